"""Real exports. Expected values are read off the files."""

import pytest

from packtherm import replay
from packtherm.errors import InputError
from packtherm.logs.read import read_log, read_profile
from packtherm.logs.summary import inspect_log
from packtherm.pack.load import parse_pack
from packtherm.pack.log_table import LogTable
from tests.logs.drive import ELECTRICAL
from tests.logs.support import read, small_pack

SINTEF = "sintef_3tc_time_bug.bdf.csv"
SINTEF_PROBES = [f"temperature_t{n}_celsius" for n in (1, 2, 3)]

# Rows, duration, temperature columns, the first temperature, and the last current as discharge.
EXPORTS = {
    "arbin_aux.csv": (13, 301.214 - 30.0005, ["Aux_Temperature_1 (C)"], 24.66422, -2.650138),
    "arbin_beep.csv": (287, 1022.8913, ["Temperature"], 25.174374, -1.1000),
    "basytec.txt": (74, 70.2358037, ["T1[\ufffdC]"], 25.47953, -0.4496),
    "biologic_btlab.txt": (397, 39.524002, ["Temperature/\ufffdC"], 22.185871, 0.89985),
    "maccor.csv": (15, 13.06, ["Temp 1"], 22.2591, -28.798),
    "neware_nested.csv": (392, 54 * 60 + 15, ["T1(?)"], 26.61, 0.0),
    SINTEF: (13086 - 19, 125628.17, SINTEF_PROBES, 26.5, 59.4591),
}


@pytest.mark.parametrize("name", EXPORTS)
def test_an_export_reads_as_it_stands_in_the_file(data_dir, name):
    rows, duration_s, probes, first_C, last_A = EXPORTS[name]
    path = data_dir / "cycler_exports" / name
    options = LogTable(columns={"cell1_top_C": probes[0]}, drop_backward_time=name == SINTEF)
    summary = inspect_log(path, options)
    assert (summary.rows, list(summary.temperature_columns)) == (rows, probes)
    assert summary.duration_s == pytest.approx(duration_s)
    log = read_log(small_pack(step_s=1.0 if name == SINTEF else 0.01), path, options=options)
    assert log.reading_C[0, 0] == pytest.approx(first_C)
    assert log.current_A[-1] == pytest.approx(last_A, rel=1e-3)


@pytest.mark.parametrize(
    ("name", "counter_Ah", "peak_A"),
    [
        ("cycler_exports/arbin_beep.csv", 0.005178 - 0.608270, 6.6006),
        ("cycler_exports/basytec.txt", -0.00124892, 0.45351),
        ("cycler_exports/biologic_btlab.txt", 0.00737496, 0.90006),
        ("cycler_exports/maccor.csv", -0.024, 28.844),
        ("cycler_exports/neware_nested.csv", 0.33067 - 0.02256, 0.5),
        ("ornl_leaf_3module_pack/module123-irdischarge-65ah-2_75c.csv", 54.88, 180),
    ],
)
def test_the_charge_agrees_with_the_cyclers_own_counter(data_dir, name, counter_Ah, peak_A):
    summary = inspect_log(data_dir / name)
    assert summary.discharged_Ah == pytest.approx(counter_Ah, rel=1e-3)
    assert summary.max_abs_current_A == pytest.approx(peak_A, rel=1e-4)


def test_an_export_without_a_temperature_is_a_profile_but_no_log(data_dir):
    path = data_dir / "cycler_exports" / "neware_flat_no_temperature.csv"
    summary = inspect_log(path)
    assert (summary.rows, summary.duration_s) == (399, 6 * 3600 + 38 * 60)
    assert (summary.max_abs_current_A, summary.temperature_columns) == (0, ())
    assert read_profile(small_pack(), path).voltage_V[-1] == pytest.approx(2.9495)
    with pytest.raises(InputError, match="no column cell1_top_C; the log has no temperature"):
        read_log(small_pack(), path)


def test_time_that_runs_backwards_is_refused_with_its_line(data_dir):
    with pytest.raises(InputError, match=r"line 724: time runs backwards.*19 place"):
        inspect_log(data_dir / "cycler_exports" / SINTEF)


def test_a_drive_cycle_with_its_header_in_a_comment_is_a_profile(data_dir):
    log = read_profile(small_pack(), data_dir / "drive_cycles" / "udds_current.csv")
    assert (len(log), log.current_A[0], log.current_A.max()) == (1370, 0.030392, 8.1)


def test_rows_without_a_time_are_left_out_and_a_fire_is_not(data_dir):
    summary = inspect_log(data_dir / "fsri_runaway_18650_block" / "Cell_Level_Experiment.csv")
    assert (summary.rows, len(summary.temperature_columns)) == (5946, 9)
    assert round(max(column.high for column in summary.columns[1:])) == 1079


@pytest.mark.parametrize(
    ("name", "cells", "probes"),
    [
        ("car1_every15.csv", 96, 24),
        ("car1_first4500_full_rate.csv", 96, 24),
        ("car2_every3.csv", 88, 19),
    ],
)
def test_a_cars_log_is_read_without_its_glitches(data_dir, name, cells, probes):
    found = inspect_log(data_dir / "baticm_ev_field" / name)
    volts = [column for column in found.columns if column.unit == "mV"]
    degrees = [column for column in found.columns if column.quantity == "temperature"]
    assert (len(volts), len(degrees)) == (cells, probes)
    assert all(3 < column.low < column.high < 4.3 for column in volts)
    assert all(0 < column.low <= column.high < 60 for column in degrees)


@pytest.mark.parametrize(
    ("name", "step_s", "rows", "voltage", "probe"),
    [
        ("car1_every15.csv", 15, slice(None), "V3", "T1"),
        ("car2_every3.csv", 30, slice(2500, 2620), "V18", "T18"),
    ],
)
def test_a_cars_glitches_do_not_reach_the_estimate(
    data_dir, tmp_path, name, step_s, rows, voltage, probe
):
    header, *lines = (data_dir / "baticm_ev_field" / name).read_text().splitlines(keepends=True)
    tables = small_pack(step_s=step_s, electrical=ELECTRICAL.replace("1.2", "0.3")).text
    tables = tables.replace("[100, 30, 80]", "[148, 79, 97]").replace("Ah = 50", "Ah = 150")
    pack, names = parse_pack(tables, "car.toml"), {"cell1_V": voltage, "cell1_top_C": probe}
    log = read(tmp_path, "".join([header, *lines[rows]]), pack=pack, columns=names)
    assert any("as no value" in note for note in log.notes)
    estimates = replay(pack, log)
    assert 0 < estimates.max_C.min() < estimates.max_C.max() < 55
