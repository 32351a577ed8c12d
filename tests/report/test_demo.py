"""What the demo claims, read from the files that it writes. test_install.py runs all of it."""

import re

import numpy as np
import pytest

from packtherm import Alarm, drift, load_pack
from packtherm.demo import REPORT, module_demo
from packtherm.demo.drive import PACK_FILE, TRUTH, demand_A
from tests.report.support import answers_in

PACK = load_pack(PACK_FILE)


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    module_demo(found := tmp_path_factory.mktemp("demo"))
    return found


def columns(path, ending):
    table = np.genfromtxt(path, delimiter=",", names=True)
    return np.column_stack([table[name] for name in table.dtype.names if name.endswith(ending)])


def estimated(folder, ending):
    return columns(folder / "module" / "estimates.csv", ending)


def true_C(folder):
    field_C = np.load(folder / "module" / "truth.npz")["temperature_C"]
    return field_C.reshape(*field_C.shape[:2], -1)


def test_the_inside_runs_far_hotter_than_any_sensor(folder):
    reading_C = columns(folder / "module" / "log.csv", "_can_C").max()
    assert min(true_C(folder).max(), estimated(folder, "_max_C").max()) > reading_C + 12
    assert f"Hottest reading: {reading_C:.1f} °C" in answers_in(folder / REPORT)


def test_the_margins_hold_the_truth(folder):
    for spot in ("max", "min"):
        error_K = estimated(folder, f"_{spot}_C") - getattr(true_C(folder), spot)(2)
        outside = abs(error_K) > estimated(folder, f"_{spot}_margin_K")
        assert not outside[estimated(folder, "_alarm") == 0].any()
    assert re.search(
        r"How sure ±\S+ K The truth was inside in (100|99.9) %", answers_in(folder / REPORT)
    )


def test_the_limit_acts(folder):
    current_A = columns(folder / "module" / "log.csv", "current_A")[1:, 0]
    limit_A = estimated(folder, "limit_A")[:-1, 0]
    assert (abs(current_A) <= limit_A + 0.05).all()
    assert (current_A < 0.7 * demand_A(PACK)[1:])[current_A > 0].sum() * PACK.step_s > 600
    assert PACK.spec.limit.max_C - 8 < true_C(folder).max() < PACK.spec.limit.max_C
    assert "Current limit Obeyed" in answers_in(folder / REPORT)


def test_the_short_is_named_in_a_cell_without_a_sensor(folder):
    short, alarm = TRUTH.short, estimated(folder, "_alarm")
    rows, cells = np.nonzero(alarm)
    assert set(cells) == {short.cell - 1} and not PACK.fed[short.cell - 1]
    assert set(alarm[rows, cells]) == {Alarm.VOLTAGE_DROP}
    assert 0 < rows[0] * PACK.step_s - short.start_s <= 60
    assert f"Voltage drop in cell {short.cell}, at" in answers_in(folder / REPORT)


def test_the_folder_holds_the_modules_c(folder):
    assert drift(PACK, folder / "module") == []
