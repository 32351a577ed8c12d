"""What the demo claims, read from the files that it writes. test_install.py runs all of it."""

import re

import numpy as np
import pytest

from packtherm import drift, example_pack
from packtherm.demo import REPORT, module_demo
from packtherm.demo.drive import CHARGE_AH, EXAMPLE, TRUTH
from packtherm.limits.table import PermittedCurrent
from tests.report.support import answers_in

PACK = example_pack(EXAMPLE)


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


def test_the_coldest_spot_runs_far_colder_than_any_sensor(folder):
    reading_C = columns(folder / "module" / "log.csv", "_lid_C")
    for coldest_C in (true_C(folder).min((1, 2)), estimated(folder, "_min_C").min(1)):
        assert (reading_C.min(1) - coldest_C).max() > 10
    assert f"Hottest reading: {reading_C.max():.1f} °C" in answers_in(folder / REPORT)


def test_the_margins_hold_the_truth(folder):
    for spot in ("max", "min"):
        error_K = estimated(folder, f"_{spot}_C") - getattr(true_C(folder), spot)(2)
        outside = abs(error_K) > estimated(folder, f"_{spot}_margin_K")
        assert not outside.any()
    assert re.search(
        r"How sure ±\S+ K The truth was inside in (100|99.9) %", answers_in(folder / REPORT)
    )


def test_the_charge_keeps_close_under_the_table_and_raises_no_alarm(folder):
    current_A = -columns(folder / "module" / "log.csv", "current_A")[:, 0]
    charged_Ah = np.cumsum(current_A) * PACK.step_s / 3600
    soc = TRUTH.start_soc + charged_Ah / PACK.spec.electrical.capacity_Ah
    table_A = PermittedCurrent.of(PACK.spec.limit.charge).at(true_C(folder).min((1, 2)), soc)
    share = (current_A / table_A)[current_A > 0]
    assert charged_Ah[-1] >= CHARGE_AH and share.min() > 0.85 and share.max() <= 1
    assert true_C(folder).max() < PACK.spec.limit.max_C and not estimated(folder, "_alarm").any()
    assert "Current limit Obeyed" in answers_in(folder / REPORT)


def test_the_folder_holds_the_modules_c(folder):
    assert drift(PACK, folder / "module") == []
