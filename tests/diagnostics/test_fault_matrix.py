"""A seeded sample of the fault matrix. `python -m benchmarks.alarms.matrix` runs all of it."""

import numpy as np
import pytest

from benchmarks.alarms.input_faults import INPUTS
from benchmarks.alarms.matrix import find_row, rows, run_row, score
from packtherm import Alarm, Status

PACK = "nmc-coolant"
NUMERICS = ("float", "fixed")


def _sample(name, each):
    """So many rows of each input, drawn at random, in the two number forms by turns."""
    random, found = np.random.default_rng(0), []
    for input_name in INPUTS:
        own = [row for row in rows(name) if row.input == input_name]
        found += [own[index] for index in random.permutation(len(own))[:each]]
    return [(row, NUMERICS[number % 2]) for number, row in enumerate(found)]


LONE_FALL = find_row(PACK, "voltage", "scaled-down", "steady")
HEATER_OFFSET = find_row(PACK, "heater", "offset-up", "steady")
CASES = [
    (find_row(PACK, "none", "none", "steady"), "float"),
    (find_row(PACK, "coolant", "1900C-once"), "float"),
    (find_row(PACK, "voltage", "tap-1V-for-45s"), "fixed"),
    (find_row("lfp280-home", "current", "double"), "float"),
    (find_row("lfp280-home", "current", "stuck-at-0"), "float"),
    *(case for case in _sample(PACK, 1) if case[0] not in (LONE_FALL, HEATER_OFFSET)),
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


@pytest.mark.parametrize("row", [find_row(PACK, "none", "none", "varying"), HEATER_OFFSET])
def test_margins_for_every_corner_hold_all_cells_at_once(row):
    assert not score(row, run_row(row, "float", corners=True)).failures


def test_without_a_fault_the_margins_keep_their_coverage_under_a_varying_load():
    """The coverage is that of each cell's margins, not of all cells' at once."""
    trace = run_row(find_row(PACK, "none", "none", "varying"), "fixed")
    assert (trace.excess_K <= 0).mean() >= 0.99 and trace.excess_K.max() < 0.25
    assert not trace.found.status.any() and not trace.found.alarm.any()


# The next three rows fail in the matrix, and docs/diagnostics.md lists them as blind spots.


def test_a_blocked_pump_is_flagged_in_ten_minutes_and_the_hot_spot_is_inside_until_then():
    row = find_row(PACK, "flow", "stopped")
    trace = run_row(row, "float")
    found, late = trace.found, trace.found.time_s >= row.onset_s + 600
    assert (found.status[late] == Status.INPUT_SUSPECT).all() and not found.alarm.any()
    assert (np.abs(found.max_C - trace.truth.max_C) < found.max_margin_K)[~late].all()


def test_a_heater_that_is_reported_a_little_too_strong_takes_the_truth_about_1_K_outside():
    result = score(HEATER_OFFSET, run_row(HEATER_OFFSET, "float"))
    assert set(result.failures) <= {"outside"} and result.excess_K < 1.25


def test_a_voltage_that_falls_alone_is_flagged_and_is_also_taken_for_a_short():
    result = score(LONE_FALL, run_row(LONE_FALL, "fixed"))
    assert (result.flagged, result.excess_K, result.alarms) == (1, 0, Alarm.VOLTAGE_DROP)
