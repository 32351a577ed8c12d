"""A seeded sample of the fault matrix. `python -m benchmarks.alarms.matrix` runs all of it."""

import numpy as np
import pytest

from benchmarks.alarms.input_faults import INPUTS
from benchmarks.alarms.matrix import find_row, rows, run_row, score

PACK = "nmc-coolant"
NUMERICS = ("float", "fixed")


def _sample(name, each):
    """So many rows of each input, drawn at random, in the two number forms by turns."""
    random, found = np.random.default_rng(0), []
    for input_name in INPUTS:
        own = [row for row in rows(name) if row.input == input_name]
        found += [own[index] for index in random.permutation(len(own))[:each]]
    return [(row, NUMERICS[number % 2]) for number, row in enumerate(found)]


CASES = [
    (find_row(PACK, "none", "none", "steady"), "float"),
    (find_row(PACK, "none", "none", "varying"), "fixed"),
    (find_row(PACK, "flow", "stopped"), "float"),
    (find_row(PACK, "coolant", "1900C-once"), "float"),
    (find_row(PACK, "voltage", "tap-1V-for-45s"), "fixed"),
    (find_row("lfp280-home", "current", "double"), "float"),
    (find_row("lfp280-home", "current", "stuck-at-0"), "float"),
    *_sample(PACK, 1),
    *((row, "float") for row, _ in _sample("paper-sparse", 1)),
]


@pytest.mark.parametrize(
    ("row", "numeric"),
    CASES,
    ids=[f"{r.pack}-{r.input}-{r.kind}-{r.duty.load}-{numeric}" for r, numeric in CASES],
)
def test_the_truth_is_inside_the_margins_or_flagged_and_nothing_sound_is_blamed(row, numeric):
    result = score(row, run_row(row, numeric))
    assert not result.failures, result
