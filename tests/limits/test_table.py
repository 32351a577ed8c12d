from functools import cache

import numpy as np
import pytest
from scipy.interpolate import RegularGridInterpolator

from packtherm import Filter, InputError
from packtherm.limits.table import PermittedCurrent
from tests.support import OCV, make_pack

CHARGE = {
    "at_C": [0.0, 20.0, 30.0, 40.0, 60.0],
    "soc": [0.2, 0.5, 0.8],
    "current_A": [[10, 8, 4], [60, 40, 20], [50, 30, 25], [80, 60, 30], [0, 0, 0]],
}
DISCHARGE = {"at_C": [25.0], "soc": [0.0, 0.4], "current_A": [[0, 100]]}
TABLES = {"limit": {"max_C": 70.0, "charge": CHARGE, "discharge": DISCHARGE}}
CURVE = OCV | {"entropic_mV_per_K": [-0.3, -0.2, 0.1, 0.0]}
PACKS = {
    "cell": make_pack(**TABLES, pack={"cells": 1, "step_s": 2.0}, electrical=CURVE),
    "module": make_pack(
        **TABLES, pack={"cells": 4, "parallel": 2, "step_s": 2.0}, filter={"scope": "module"}
    ),
}


def least_on_a_fine_grid(low_C, high_C, low_soc, high_soc):
    table = RegularGridInterpolator((CHARGE["at_C"], CHARGE["soc"]), CHARGE["current_A"])
    at_C = np.linspace(low_C, high_C, 400).clip(0, 60)
    soc = np.linspace(low_soc, high_soc, 100).clip(0.2, 0.8)
    return table(tuple(np.meshgrid(at_C, soc))).min()


@cache
def fresh(name):
    filter = Filter(PACKS[name], numeric="fixed")
    return filter, filter.save()


def first_step(name, at_C, **inputs):
    filter, state = fresh(name)
    filter.restore(state)
    reading_C = [at_C] * len(filter.pack.sensors)
    return filter.step(current_A=0.0, reading_C=reading_C, sink_C=[at_C], **inputs)


def test_the_least_over_a_range_is_that_of_a_fine_grid():
    table, random = PermittedCurrent.of(PACKS["cell"].spec.limit.charge), np.random.default_rng(0)
    for _ in range(40):
        ends = *np.sort(random.uniform(-10, 70, 2)), *np.sort(random.uniform(0, 1, 2))
        assert table.least(*ends) == pytest.approx(least_on_a_fine_grid(*ends), abs=0.3)


@pytest.mark.parametrize("at_C", [-20.0, 10.0, 30.0, 50.0])
def test_the_c_takes_the_least_between_the_margins(at_C):
    found = first_step("cell", at_C, soc=0.6)
    span_C = found.min_C[0] - found.min_margin_K[0], found.max_C[0] + found.max_margin_K[0]
    expected_A = least_on_a_fine_grid(*span_C, 0.6, 0.6)
    assert 0.97 * expected_A < found.charge_limit_A < 1.001 * expected_A
    assert found.discharge_limit_A == pytest.approx(100) and found.limit_A > 100


@pytest.mark.parametrize("name", PACKS)
def test_without_a_state_of_charge_the_least_over_it_applies(name):
    found, full = first_step(name, 10.0), first_step(name, 10.0, soc=1.0)
    assert found.discharge_limit_A == 0 and found.charge_limit_A == full.charge_limit_A > 0


def test_a_group_allows_for_the_cell_that_takes_most():
    # With 5 % less resistance than stated, beside one with 5 % more, a cell takes 52.5 %.
    found = first_step("module", 25.0, soc=0.9)
    assert found.discharge_limit_A == pytest.approx(100 / 0.525, rel=0.001)


def test_the_thermal_limit_caps_the_table():
    found = first_step("cell", 69.0, soc=0.9)
    assert found.discharge_limit_A == 0


@pytest.mark.parametrize(
    ("change", "words"),
    [
        ({"at_C": [0, 30, 20, 40, 60]}, "at_C goes from 30 to 20.*sort it, and the rows"),
        ({"soc": [0.2, 0.2, 0.8]}, "soc goes from 0.2 to 0.2.*sort it, and the columns"),
        ({"soc": [20, 50, 80]}, "divide percentages by 100"),
        ({"at_C": [0, 20]}, "5 rows and at_C 2 values; give one row for each"),
        ({"at_C": [0, 9], "current_A": [[1, 2, 3], [1, 2]]}, "row 2 of current_A has 2 values"),
        ({"at_C": [0], "current_A": [[1, -2, 3]]}, "row 1 of current_A has -2; give the size"),
    ],
)
def test_a_bad_table_is_refused_with_its_key_and_the_remedy(change, words):
    with pytest.raises(InputError, match=rf"limit\.charge: .*{words}"):
        make_pack(limit={"max_C": 50.0, "charge": CHARGE | change})
