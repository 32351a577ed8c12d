from dataclasses import replace

import numpy as np
import pytest
from playwright.sync_api import expect
from scipy.interpolate import RegularGridInterpolator

from packtherm import Short, Truth, replay
from tests.report.pages import drag, in_view, opened, picture, settle, spot
from tests.report.support import Altered, data_in, lose, simulated, write_report
from tests.support import CAN, PAD, cylinder, make_pack

PACK_NAME = '</title></script><img src="x.png"> & {{ 7 * 7 }}'
SENSOR_NAME = '<b>b</b><a href="x">&amp;%{x}$y$</script>'
NO_WEBGL = """
const getContext = HTMLCanvasElement.prototype.getContext;
HTMLCanvasElement.prototype.getContext = function (kind, ...rest) {
  return kind.includes("webgl") ? null : getContext.call(this, kind, ...rest);
};
"""


def slide(page, frame, time_s):
    page.locator("#time").fill(str(frame))
    expect(page.locator("#now")).to_have_text(f"{time_s:,.0f} s")


def surface(page, view="estimate"):
    script = "e => ['x', 'y', 'z', 'intensity'].map((key) => e.data[0][key])"
    return np.array(page.locator(f"#{view}").evaluate(script), float)


def redness(page):
    """The share of the picture that is strongly red, less the share that is strongly blue."""
    pixels = picture(page, "#estimate")
    warmth = pixels[..., 0] - pixels[..., 2]
    return (warmth > 60).mean() - (warmth < -60).mean()


def interpolated(pack, field_C, points_mm):
    """One cell's field at points [point, axis of the cell]."""
    axes = [pack.geometry.nodes_mm(axis) for axis in pack.geometry.axes]
    inside_mm = np.clip(points_mm, [a[0] for a in axes], [a[-1] for a in axes])
    return RegularGridInterpolator(axes, np.squeeze(field_C).astype(float))(inside_mm)


class TestThreeCellsWithTruth:
    @pytest.fixture(scope="class")
    @classmethod
    def case(cls, browser, tmp_path_factory):
        folder = tmp_path_factory.mktemp("three")
        pack = make_pack(
            pack={"name": PACK_NAME, "prefix": "marked"},
            case=CAN,
            gap=PAD,
            sensors=[{"name": SENSOR_NAME, "face": "+z"}],
            plates=[{"name": "<i>coolant</i>", "face": "-z", "h_W_per_m2K": 50.0}],
            alarms={"limit_C": 33.0},
        )
        run, true = simulated(pack, folder, heat_W=[15.0, 20.0, 15.0], truth=Truth(heat=1.2))
        path = write_report(replace(run, log_name="<u>log</u>.csv"), folder)
        with opened(browser, path) as page:
            yield (
                page,
                pack,
                replay(pack, run.log, field=True),
                true,
                data_in(path)["frames"]["time_s"],
            )

    def test_the_first_screen_says_how_hot_where_when_and_how_sure(self, case):
        page, _, found, _, _ = case
        row = found.max_C.max(1).argmax()
        answers = {"how-hot": f"{found.max_C.max():.1f} °C", "where": "Cell 2", "when": f"{row} s"}
        for name, text in (answers | {"how-sure": "±"}).items():
            expect(page.locator(f"#{name}")).to_contain_text(text)
            expect(page.locator(f"#{name}")).to_be_in_viewport(ratio=1)

    def test_the_slider_changes_the_rendered_field(self, case):
        page, *_, times_s = case
        slide(page, 0, times_s[0])
        assert redness(page) < -0.1
        slide(page, len(times_s) - 1, times_s[-1])
        assert redness(page) > 0.05

    def test_both_views_hold_their_field_at_each_vertex(self, case):
        page, pack, found, true, times_s = case
        slide(page, 150, times_s[150])
        for view, field_C in (("estimate", found.field_C), ("truth", true.field_C)):
            for cell, vertices in enumerate(np.split(surface(page, view).T, 3)):
                points_mm = vertices[:, :3] - [0, cell * 31.0, 0]
                assert [*points_mm.min(0), *points_mm.max(0)] == pytest.approx(
                    [0, 0, 0, 120, 30, 90]
                )
                expected_C = interpolated(pack, field_C[int(times_s[150]), cell], points_mm)
                assert vertices[:, 3] == pytest.approx(expected_C, abs=1e-3)

    def test_the_views_have_true_proportions_and_one_colour_scale(self, case):
        script = "e => [e.layout.scene, e.data[0].cmin, e.data[0].cmax]"
        (scene, *scale), (_, *true_scale) = (
            case[0].locator(view).evaluate(script) for view in ("#estimate", "#truth")
        )
        per_mm = [scene["aspectratio"][a] / np.ptp(scene[f"{a}axis"]["range"]) for a in "xyz"]
        assert per_mm == pytest.approx([per_mm[0]] * 3)
        assert scale == true_scale

    def test_turning_the_estimate_turns_the_truth(self, case):
        page = case[0]
        eye = "(id) => document.getElementById(id).layout.scene.camera.eye.x"
        before = page.evaluate(eye, "truth")
        drag(page, spot(in_view(page, "#estimate")), (50, 0))
        assert page.evaluate(eye, "truth") == pytest.approx(page.evaluate(eye, "estimate"))
        assert page.evaluate(eye, "truth") != pytest.approx(before)

    def test_names_with_markup_stay_text(self, case):
        page = case[0]
        assert page.locator("h1").inner_text() == PACK_NAME
        assert page.title().startswith(PACK_NAME)
        assert "<u>log</u>.csv" in page.locator("header").inner_text()
        legend = page.locator("#temperatures-legend .label").all_text_contents()
        assert {f"cell2_{SENSOR_NAME}", "<i>coolant</i>"} <= set(legend)
        assert page.locator("img, u, svg a").count() == 0

    def test_the_three_filters_and_the_alarm_are_drawn(self, case):
        page, _, found, _, _ = case
        legend = page.locator("#filters-legend .label").all_text_contents()
        assert legend[:3] == ["CKF", "DKF", "SS-DKF"]
        lanes = page.locator("#flags").evaluate("e => e.data.map((t) => [t.name, t.x[0]])")
        assert ["Hot spot over the limit", (found.alarm[:, 1] & 1).argmax()] in lanes


def test_a_long_pack_opens_around_its_hottest_cell(browser, tmp_path):
    short = Short(cell=70, power_W=40.0)
    run, _ = simulated(make_pack(pack={"cells": 96}, gap=PAD), rows=60, truth=Truth(short=short))

    def cells_shown():
        y_mm = surface(page)[1]
        return int(y_mm.min() // 31) + 1, int(y_mm.max() // 31) + 1

    with opened(browser, write_report(run, tmp_path)) as page:
        assert cells_shown() == (66, 74)
        page.locator("#strip button").nth(1).click()
        expect(page.locator("#temperatures-legend")).to_contain_text("cell2_top")
        expect(page.locator("#estimate-note")).to_contain_text("cells 1 to 9")
        page.check("#whole")
        expect(page.locator("#estimate-note")).not_to_contain_text("showing")
        assert cells_shown() == (1, 96)


def test_a_cylinder_is_revolved_and_each_reference_has_its_own_colour(browser, tmp_path):
    sensors = [{"name": "can", "face": "side"}]
    sensors += [{"name": f"r{r}", "at_mm": [r, 50.0], "reference": True} for r in (0.0, 8.0)]
    run, _ = simulated(make_pack(**cylinder(sensors=sensors)), heat_W=3.0)
    found = replay(run.pack, run.log, field=True)
    with opened(browser, write_report(run, tmp_path)) as page:
        x, y, z, shown_C = surface(page)
        assert redness(page) > 0.02
        script = "(all, key) => all.map((e) => e.style[key])"
        colours = page.locator("#temperatures-legend i").evaluate_all(script, "color")
        marks = page.locator(".sensor.reference").evaluate_all(script, "backgroundColor")
    assert len(set(colours)) == len(colours) and len(set(marks) & set(colours)) == 2
    assert [x.min(), x.max(), y.min(), y.max()] == pytest.approx([-16, 16, -16, 16], abs=0.1)
    field_C = found.field_C[found.max_C.argmax(), 0]
    assert shown_C == pytest.approx(
        interpolated(run.pack, field_C, np.c_[np.hypot(x, y), z]), abs=1e-3
    )
    assert shown_C.max() == pytest.approx(found.max_C.max(), abs=1e-3)


def test_without_webgl_a_section_is_shown_and_unix_times_are_dates(browser, tmp_path):
    run, _ = simulated(make_pack(pack={"cells": 1}), rows=100)
    run = replace(run, log=replace(run.log, time_s=run.log.time_s + 1_740_819_600))
    with opened(browser, write_report(run, tmp_path), NO_WEBGL) as page:
        expect(page.get_by_text("no WebGL")).to_be_visible()
        assert redness(page) > 0.1
        page.locator("#time").fill("0")
        settle(page)
        assert redness(page) < -0.1
        assert page.locator("#now").inner_text() == "2025-03-01 09:00:00"
        ticks = page.locator("#temperatures .xtick").all_text_contents()
        assert ticks[:2] == ["09:00:002025-03-01", "09:00:15"]


def test_an_emulated_run_says_so_and_leaves_a_silent_cell_uncoloured(browser, tmp_path):
    run, _ = simulated(make_pack(gap=PAD), emulated=True)
    estimator = Altered(run, lose(cell=2, from_s=300, to_s=400))
    path = write_report(run, tmp_path, estimator)
    times_s = data_in(path)["frames"]["time_s"]
    assert estimator.fields_asked == len(times_s) <= 24
    with opened(browser, path) as page:
        expect(page.locator("header")).to_contain_text("Emulated")
        expect(page.locator("#how-sure")).to_contain_text("In doubt")
        slide(page, len(times_s) - 1, 399)
        expect(page.locator("#strip button").last).to_have_text("cell 3: no estimate")
        assert surface(page)[1].max() == pytest.approx(61)
