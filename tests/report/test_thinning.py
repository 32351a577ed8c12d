import base64
from dataclasses import replace

import numpy as np
import pytest

from packtherm import Alarm, Status, replay
from packtherm.report import digest, payload
from tests.report.support import MODULE, Altered, data_in, simulated, unpacked, write_report
from tests.support import PAD, make_pack

ROWS, STEP_S = 4101, 20.0
SPIKES = {1777: (0, 400.0), 4003: (2, 300.0)}  # row: cell, °C
ALARM_ROW, FAULT_ROW, DIP_ROW = 2501, 3302, 1025


def disturb(found):
    """Events of one step each."""
    rows = found.time_s / STEP_S
    for row, (cell, peak_C) in SPIKES.items():
        found.max_C[rows == row, cell] = peak_C
        found.field_C[rows[found.field_rows] == row, cell, 1, 1, 1] = peak_C
    found.alarm[:] = 0
    found.alarm[rows == ALARM_ROW, 1] = Alarm.FAST_RISE
    found.status[rows == FAULT_ROW, 2] = Status.ADC_FAILED


@pytest.fixture(scope="module")
def report(tmp_path_factory):
    run, _ = simulated(make_pack(pack={"step_s": STEP_S}, gap=PAD), heat_W=2.0, rows=ROWS)
    run.log.reading_C[DIP_ROW, 0] = -40.0
    path = write_report(run, tmp_path_factory.mktemp("thin"), Altered(run, disturb))
    data = data_in(path)
    assert data["series"]["stride"] > 1
    assert len(data["frames"]["time_s"]) < ROWS / 10
    return path.read_text("utf-8"), data


def test_a_peak_of_one_step_is_in_the_chart_and_on_the_slider(report):
    series, frames = report[1]["series"], report[1]["frames"]
    for row, (cell, peak_C) in SPIKES.items():
        assert unpacked(series["high"]["max_C"])[cell, row // series["stride"]] == pytest.approx(
            peak_C
        )
        assert unpacked(frames["field_C"])[
            frames["time_s"].index(row * STEP_S)
        ].max() == pytest.approx(peak_C)
    assert "400.0 °C" in report[0]


def test_a_dip_of_one_step_is_in_the_chart(report):
    assert unpacked(report[1]["series"]["low"]["reading_C"])[0].min() == pytest.approx(-40)


def test_an_alarm_or_a_fault_of_one_step_is_kept(report):
    text, data = report
    for name, kind, cell, row, flag in (
        ("alarm", "u1", 1, ALARM_ROW, Alarm.FAST_RISE),
        ("status", "<u4", 2, FAULT_ROW, Status.ADC_FAILED),
    ):
        bits = np.frombuffer(base64.b64decode(data["series"][name]), kind).reshape(3, -1)
        assert np.argwhere(bits == flag).tolist() == [[cell, row // data["series"]["stride"]]]
    assert ALARM_ROW * STEP_S in data["frames"]["time_s"]
    assert "Fast rise in cell 2, at 13 h 53 min 40 s" in text


def test_96_cells_over_24_hours_stay_under_20_MB(tmp_path):
    # The long step keeps this quick; there are still more steps than the report has room for.
    core = {"conductivity_W_per_mK": [1.0, 1.0, 1.0]}
    cell = {"size_mm": [190.0, 100.0, 100.0], "grid": [9, 5, 5]}
    tables = {"cell": cell, "core": core, "gap": PAD, "filter": {"gain": "exact"}}
    run, _ = simulated(make_pack(pack={"cells": 96, "step_s": 40.0}, **tables), rows=2160)
    path = write_report(run, tmp_path)
    data = data_in(path)
    assert data["series"]["stride"] > 1
    assert data["series"]["end_s"] == 24 * 3600 - 40
    assert path.stat().st_size < 20_000_000


def test_a_field_too_large_for_the_page_is_drawn_on_fewer_nodes(tmp_path, monkeypatch):
    for module in (digest, payload):
        monkeypatch.setattr(module, "MOST_FIELD_VALUES", 2000)
    run, _ = simulated(make_pack(cell={"grid": [9, 6, 5]}, filter=MODULE), rows=60)
    frames = data_in(write_report(run, tmp_path))["frames"]
    found, field_C = replay(run.pack, run.log, field=True), unpacked(frames["field_C"])
    assert field_C.size <= 2000 and len(field_C) >= 8
    whole_mm = [run.pack.geometry.nodes_mm(axis).tolist() for axis in range(3)]
    nodes = [list(map(a.index, b)) for a, b in zip(whole_mm, frames["nodes_mm"], strict=True)]
    assert [(at[0], at[-1]) for at in nodes] == [(0, 8), (0, 5), (0, 4)]
    assert field_C[-1] == pytest.approx(found.field_C[-1][:, *np.ix_(*nodes)].ravel(), abs=1e-3)
    assert frames["hot"]["estimate"][-1]["value_C"] == found.max_C[-1].max()


def test_many_sensors_of_a_cell_are_drawn_as_their_range(tmp_path):
    sensors = [
        {"name": "top", "face": "+z", "pattern": "five", "offset_K": 1.5},
        {"name": "core", "at_mm": [60.0, 15.0, 45.0], "reference": True},
    ]
    run, _ = simulated(make_pack(pack={"cells": 1}, sensors=sensors), rows=50)
    series = data_in(write_report(run, tmp_path))["series"]
    assert [len(track["sensors"]) for track in series["tracks"]] == [5, 1]
    fed_C = run.log.reading_C[:, :5] - 1.5
    assert unpacked(series["low"]["reading_C"])[0] == pytest.approx(fed_C.min(1), abs=1e-3)
    assert unpacked(series["high"]["reading_C"])[0] == pytest.approx(fed_C.max(1), abs=1e-3)


def test_a_log_of_one_row_makes_a_report(tmp_path):
    run, _ = simulated(make_pack(), rows=5)
    run = replace(run, log=run.log[:1])
    data = data_in(write_report(run, tmp_path))
    assert data["peak"]["max_C"] == pytest.approx(replay(run.pack, run.log).max_C.max())
