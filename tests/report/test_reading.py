"""A reader finds the right cell, the evidence and the way, on a desktop and on a phone.

The estimates are made up, so that each cell has a colour of its own. Which cell a mark lies on is
then read from a screenshot, and not from the page's own geometry.
"""

import re
from dataclasses import replace
from itertools import combinations

import numpy as np
import pytest

from packtherm import Alarm
from packtherm.estimates import blank_estimates
from packtherm.logs.log import blank_log
from packtherm.report.run import Run
from packtherm.scopes import design_filter
from tests.report.pages import (
    DESKTOP,
    PHONE,
    drag,
    has_touch,
    in_view,
    opened,
    picture,
    press,
    press_at,
    settle,
    spot,
)
from tests.report.support import MODULE, write_report
from tests.support import cylinder, make_pack

ROWS, STEP_S, CELLS = 151, 120.0, 12
DROP_ROW, HEAT_ROW, HOT_ROW, COOL_ROW = 20, 23, 26, 40
WARM_C = np.array([20, 24, 28, 64, 32, 36, 40, 44, 48, 52, 56, 60.0])  # Cell 4 is in the back row.
MARGIN_K = 2.52
ALARM_RGB, INK_RGB = (194, 0, 138), (27, 36, 48)
NO_MARKS = ".marks, .tip { visibility: hidden }"


class MadeUp:
    """Cells 5 to 8 lose voltage, cell 6 raises two more alarms, and then all cool to 25 °C."""

    def __init__(self, pack):
        self._pack = pack

    def advance(self, log, keep_field):
        found, row = blank_estimates(self._pack, log, keep_field), log.time_s / STEP_S
        cell_C = np.where(row[:, None] < COOL_ROW, WARM_C, 25.0)
        cell_C[row == DROP_ROW, 3] += 0.01  # The page opens here. Drawing another moment is slow.
        found.max_C[:] = found.core_C[:] = found.min_C[:] = cell_C
        found.field_C[:] = cell_C[keep_field, :, None, None, None]
        found.max_margin_K[:] = found.min_margin_K[:] = MARGIN_K
        found.heat_W[:] = found.extra_heat_W[:] = 0.0
        found.alarm[row >= DROP_ROW, 4:8] = Alarm.VOLTAGE_DROP
        found.alarm[row >= HEAT_ROW, 5] |= np.uint8(Alarm.ABNORMAL_HEAT)
        found.alarm[row >= HOT_ROW, 5] |= np.uint8(Alarm.HOT_SPOT)
        found.discharge_limit_A[:] = np.where(row < COOL_ROW, 6.0, 900.0)
        found.charge_limit_A[:] = found.limit_A[:] = 5.0
        return found


@pytest.fixture(scope="module")
def report(tmp_path_factory):
    tables = {
        "pack": {"cells": CELLS, "rows": 3, "parallel": 4, "step_s": STEP_S},
        "block": {"arrangement": "square", "pitch_mm": 33.0, "filler": "air"},
        "sensors": [{"name": "can", "face": "side", "cells": [2, 6, 11]}],
        "limit": {"max_C": 70.0, "horizon_s": STEP_S},
    }
    pack, row = make_pack(**cylinder(**tables, filter=MODULE)), np.arange(ROWS)
    voltage_V = np.full((ROWS, CELLS), 3.7)
    voltage_V[DROP_ROW:COOL_ROW, 4:8] -= 0.012
    log = replace(
        blank_log(pack, ROWS),
        current_A=np.select([row < 30, row < 60], [10.0, -4.0]),
        voltage_V=voltage_V,
        reading_C=np.full((ROWS, 3), 25.0),
    )
    run = Run(design_filter(pack), log, "log.csv", "made up")
    return write_report(run, tmp_path_factory.mktemp("block"), MadeUp(pack))


@pytest.fixture(scope="module", params=[DESKTOP, PHONE], ids=["1280px", "390px-touch"])
def shared_page(request, browser, report):
    with opened(browser, report, device=request.param) as found:
        yield found


@pytest.fixture
def page(shared_page):
    """At the peak, in cell 4, with the whole run in view."""
    shared_page.mouse.move(0, 0)
    shared_page.evaluate(
        "['to-peak', 'reset-zoom'].map((id) => document.getElementById(id).click())"
    )
    settle(shared_page)
    return shared_page


@pytest.fixture(scope="module")
def pictured(shared_page):
    """`cells_pictured` as the page opens."""
    go_to(shared_page, DROP_ROW * STEP_S, 4)
    return cells_pictured(shared_page)


def text(page, selector):
    return " ".join(page.locator(selector).first.inner_text().split())


def state(page):
    return text(page, "#now"), int(page.input_value("#cell")) + 1


def go_to(page, time_s, cell):
    """Through a link like those in the table of alarms, so that the page draws only once."""
    script = """([time, cell]) => {
      const link = document.body.appendChild(document.createElement("a"));
      Object.assign(link.dataset, { time, cell });
      link.click();
      link.remove();
    }"""
    page.evaluate(script, [time_s, cell - 1])
    settle(page)


def marks(page, selector="[data-cell]"):
    """(cell, x, y) of these marks in the 3-D view."""
    script = "all => all.map((e) => [e.dataset.cell, e.offsetLeft, e.offsetTop].map(Number))"
    return page.locator(f"#estimate-marks {selector}").evaluate_all(script)


def cells_pictured(page):
    """[y, x] the cell, from 1, whose colour each pixel of the bare 3-D view has; else 0."""
    script = "all => all.map((e) => e.style.backgroundColor.match(/\\d+/g).map(Number))"
    colours = np.array(page.locator("#strip button").evaluate_all(script), np.int16)
    apart = abs(picture(page, "#estimate", NO_MARKS)[:, :, None] - colours).max(3)
    return np.where(apart.min(2) < 10, apart.argmin(2) + 1, 0)


def commonest_cell(pictured, x, y):
    return np.bincount(pictured[y - 2 : y + 3, x - 2 : x + 3].ravel(), minlength=2)[1:].argmax() + 1


def outlined(shot, pictured, rgb):
    """The cells on which a line of this colour is drawn."""
    counts = np.bincount(pictured[(shot == rgb).all(2)], minlength=CELLS + 1)
    return [cell for cell in range(1, CELLS + 1) if counts[cell] > 40]


def traces(page, chart):
    return page.locator(f"#{chart}").evaluate("e => e.data.filter((t) => t.name)")


def layout(page, chart):
    return page.locator(f"#{chart}").evaluate("e => e.layout")


def boxes(page, selector):
    return page.locator(selector).evaluate_all(
        "a => a.map((e) => e.getBoundingClientRect().toJSON())"
    )


def assert_apart(found):
    for a, b in combinations(found, 2):
        across = min(a["right"], b["right"]) - max(a["left"], b["left"])
        assert min(across, min(a["bottom"], b["bottom"]) - max(a["top"], b["top"])) < 1


class TestTheViewMarksItsCells:
    def test_the_chosen_cell_and_the_alarmed_ones_are_outlined(self, page, pictured):
        for cell in (4, 10):
            go_to(page, DROP_ROW * STEP_S, cell)
            shot = picture(page, "#estimate", ".marks > span { visibility: hidden }")
            assert outlined(shot, pictured, INK_RGB) == [cell]
            assert outlined(shot, pictured, ALARM_RGB) == [5, 6, 7, 8]

    def test_a_press_chooses_the_cell_under_it_and_the_mouse_names_it(self, page, pictured):
        rows, columns = np.nonzero(pictured == 11)
        box = in_view(page, "#estimate")
        at = box["x"] + np.median(columns), box["y"] + np.median(rows)
        if not has_touch(page):
            page.mouse.move(*at)
            assert text(page, "#estimate-tip") == "Cell 11: 56.0 °C here"
        press_at(page, *at)
        assert state(page) == ("40 min", 11)
        assert text(page, "#readout").startswith("Hot spot of cell 11 56.0 °C")


class TestMarksPointAtTheRightCell:
    def test_each_mark_is_on_its_cell_after_a_turn_too_which_reset_undoes(self, page, pictured):
        first = marks(page)
        drag(page, spot(in_view(page, "#estimate"), 0.1), (270, 0))
        assert marks(page) != first
        for seen, found in ((pictured, first), (cells_pictured(page), marks(page))):
            assert (
                len({cell for cell, _, _ in found}) >= CELLS - 2
            )  # None is under the label's line.
            assert [commonest_cell(seen, x, y) for _, x, y in found] == [m[0] for m in found]
        assert state(page) == ("40 min", 4)
        press(page, "#reset-view")
        assert marks(page) == first

    def test_a_hidden_hot_spot_gets_no_dot_and_its_line_ends_on_its_cell(self, page):
        assert text(page, ".hot-label") == "64.0 °C inside cell 4"
        assert marks(page, ".hot-spot") == []
        (line,), (number,) = boxes(page, ".leader"), boxes(page, ".cell-number[data-cell='4']")
        assert number["left"] < line["left"] < number["right"]
        assert number["top"] <= line["bottom"] < number["bottom"]
        assert_apart([line, *boxes(page, ".cell-number:not(.chosen, .alarmed)")])

    def test_an_alarm_names_its_whole_group_and_not_the_hottest_cell(self, page):
        assert text(page, "#estimate-note") == "hottest in cell 4, 64.0 °C"
        assert text(page, "#now-flags") == "Voltage drop in cells 5 to 8 is raised now."
        assert "cannot tell which one is at fault" in text(page, "#first-alarm")
        names = [note["text"] for note in layout(page, "temperatures")["annotations"]]
        assert names == ["Voltage drop, cells 5 to 8"]


class TestTheEvidenceIsShown:
    def test_a_voltage_alarm_leads_to_the_voltage_of_its_group(self, page):
        press(page, "#first-alarm .evidence")
        (chart,), (bar,) = boxes(page, "#deviation-figure"), boxes(page, "#bar")
        assert bar["bottom"] <= chart["top"] < chart["bottom"] <= page.viewport_size["height"]
        assert text(page, "#deviation-legend") == "At 40 min cells 5 to 8 -12.0 mV others 0.0 mV"
        assert text(page, "#voltage-legend") == "At 40 min cells 5 to 8 3.688 V others 3.700 V"
        own = traces(page, "deviation")[-1]
        assert own["y"][own["x"].index(DROP_ROW * STEP_S)] == pytest.approx(-12)
        assert np.ptp(layout(page, "deviation")["xaxis"]["range"]) < ROWS * STEP_S / 2

    def test_both_limits_stay_on_the_axis_without_flattening_the_current(self, page):
        low, high = layout(page, "current")["yaxis"]["range"]
        drawn = {trace["name"]: np.array(trace["y"]) for trace in traces(page, "current")}
        assert set(drawn) == {"current", "discharge limit", "charge limit"}
        assert all(low < y.min() and y.max() < high for y in drawn.values())
        assert np.ptp(drawn["current"]) > 0.3 * (high - low)
        assert drawn["discharge limit"][0] == pytest.approx(6)
        assert drawn["charge limit"] == pytest.approx(-5)
        over = layout(page, "current")["shapes"][0]
        assert (over["x0"], over["x1"]) == (STEP_S, 30 * STEP_S)
        assert "current 10.0 A discharge limit 6.0 A" in text(page, "#current-legend")

    def test_old_alarms_are_told_as_latched_and_each_has_its_mark(self, page):
        go_to(page, 4 * 3600, 6)
        assert page.locator("#now-flags li").all_inner_texts()[::2] == [
            "Voltage drop in cells 5 to 8 was raised at 40 min, 3 h 20 min earlier, and stays "
            "latched. The voltage minus the median is now 0.0 mV.",
            "Hot spot over the limit in cell 6 was raised at 52 min, 3 h 8 min earlier, and stays "
            "latched. The hot spot is now 25.0 °C.",
        ]
        lines = [s["x0"] for s in layout(page, "temperatures")["shapes"] if s["x0"] == s["x1"]]
        assert lines == [row * STEP_S for row in (DROP_ROW, HEAT_ROW, HOT_ROW)]
        (chart,), names = (
            boxes(page, "#temperatures"),
            boxes(page, "#temperatures .annotation-text"),
        )
        assert len(names) == 3
        assert all(chart["left"] <= n["left"] and n["right"] <= chart["right"] for n in names)
        assert_apart(names)


class TestItFitsTheScreen:
    def test_the_pack_is_large_with_its_numbers_apart_and_its_sliders_in_view(self, page, pictured):
        assert np.ptp(np.nonzero(pictured)[1]) > 230
        in_view(page, "#estimate")
        assert_apart(boxes(page, ".cell-number"))
        width, height = page.viewport_size.values()
        for box in boxes(page, "#time, #now, #cut-across, #cut-z, #readout, #estimate"):
            assert min(box["left"], box["top"]) >= 0
            assert box["right"] <= width and box["bottom"] <= height
        assert page.evaluate("document.documentElement.scrollWidth") == width

    @pytest.mark.parametrize("over", ["#all-cells", "#estimate"])
    def test_scrolling_over_a_chart_changes_nothing_else(self, page, over):
        start = spot(in_view(page, over), 0.7, 0.8)
        before, top = (state(page), marks(page)), page.evaluate("scrollY")
        if has_touch(page):
            drag(page, start, (-8, -150))
        else:
            page.mouse.move(*start)
            page.mouse.wheel(0, 150)
        page.wait_for_function("(top) => scrollY > top + 60", arg=top)
        assert (state(page), marks(page)) == before

    def test_a_press_on_a_chart_picks_a_moment_and_every_readout_follows_the_cell(self, page):
        press_at(page, *spot(in_view(page, "#all-cells"), 0.05, 0.06))
        moment, cell = state(page)
        assert moment != "40 min" and cell == 12
        assert marks(page, ".alarmed") == []
        assert f"At {moment} hot spot 60.0 °C" in text(page, "#temperatures-legend")
        press(page, "#strip button")
        assert f"At {moment} hot spot 20.0 °C" in text(page, "#temperatures-legend")
        assert text(page, "#readout").startswith("Hot spot of cell 1 20.0 °C")

    def test_the_table_of_alarms_shows_all_of_its_rows(self, page):
        (panel,), cells = boxes(page, "#events"), boxes(page, "#alarms td")
        assert len(cells) == 3 * 4
        assert all(c["width"] > 0 and c["right"] <= panel["right"] for c in cells)
        assert all(c["bottom"] <= panel["bottom"] for c in cells)


class TestGettingAround:
    def test_text_and_axes_tell_time_alike(self, page):
        assert text(page, "#when b") == text(page, "#now") == "40 min"
        ticks = page.locator(".xtick").all_text_contents()
        assert {"2 h", "4 h"} <= set(ticks)
        assert not re.search(r"\d{3} s\b", text(page, "body"))

    def test_an_alarms_link_goes_to_its_cell_and_moment(self, page):
        press(page, "#alarm-count a")
        assert state(page) == ("40 min", 5)
        press(page, "#alarms tr:last-child a")
        assert state(page) == ("52 min", 6)
        (scene,), (bar,) = boxes(page, "#estimate"), boxes(page, "#bar")
        assert bar["bottom"] <= scene["top"] < scene["bottom"] <= page.viewport_size["height"]

    def test_a_zoom_is_shared_and_can_be_reset(self, page):
        whole = layout(page, "voltage")["xaxis"]["range"]
        if has_touch(page):
            press(page, "#zoom-in")
        else:
            drag(page, spot(in_view(page, "#current")), (120, 0))
        assert np.ptp(layout(page, "voltage")["xaxis"]["range"]) < np.ptp(whole) / 2
        assert state(page) == ("40 min", 4)
        press(page, "#reset-zoom")
        assert layout(page, "voltage")["xaxis"]["range"] == whole

    def test_play_is_a_few_tab_presses_away_and_the_strip_is_one_stop(self, page):
        press(page, "h1")
        stops = []
        for _ in range(8):
            page.keyboard.press("Tab")
            stops.append(page.evaluate("document.activeElement.id"))
        assert "play" in stops
        assert page.locator("#strip button:not([tabindex='-1'])").count() == 1
        page.locator("#strip button").nth(3).press("ArrowRight")
        settle(page)
        assert state(page) == ("40 min", 5)

    def test_a_margin_is_rounded_up_wherever_it_stands(self, page):
        assert text(page, "#readout-max") == "64.0 °C ±2.6 K"
        assert "±2.6 K" in text(page, "#how-sure")
        assert text(page, "#cells tr:nth-child(2)") == "4 0 64.0 66.6 25.0 22.4"
