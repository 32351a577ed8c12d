"""The seeded faults of benchmarks/chain/faults.py, on a small pack with a cell without sensors."""

from functools import cache

import numpy as np
import pytest

from benchmarks.chain.faults import BEGINS, CLEAN, ENDS, FAULTS, RECOVERED_K, run
from packtherm import Status
from packtherm.simulation.loads import udds_profile
from packtherm.simulation.simulate import simulate
from tests.chain.support import nodes_of

ROWS = 500  # In the first two, the cell without sensors still runs on a guess.


@cache
def outcome(title, rows):
    nodes = nodes_of("small")
    pack = nodes.images.pack
    return run(
        nodes, simulate(pack, udds_profile(pack, rows)).log, FAULTS.get(title, CLEAN), seed=1
    )


def test_a_clean_run_has_every_field_and_no_fault():
    clean = outcome("clean", ROWS)
    assert np.isfinite(clean.field_C).all() and not clean.status[2:].any() and not clean.alarm.any()


@pytest.mark.parametrize("title", FAULTS)
def test_a_fault_shows_raises_no_alarm_and_is_recovered_from(title):
    rows = 2500 if "rebooted" in title else ROWS  # One sensor takes long to rebuild a field.
    found, clean = outcome(title, rows), outcome("clean", rows)
    assert not found.status[2:BEGINS].any()
    assert (found.status[BEGINS : ENDS + 5] & FAULTS[title].shows).any()
    assert not found.alarm.any()
    assert (found.error_K(clean)[-30:] <= RECOVERED_K).all()


def test_a_rebooted_node_says_so_for_as_long_as_it_is_off_the_clean_run():
    found, clean = outcome("cell 2 rebooted", 2500), outcome("clean", 2500)
    off = np.abs(found.field_C - clean.field_C)[:, 1].max(1) > RECOVERED_K
    assert off.sum() > 100 and (found.status[off, 1] & Status.RESTARTED).all()


def test_a_corrupted_frame_has_exactly_the_effect_of_a_lost_one():
    corrupted, dropped = outcome("10 % corrupted", ROWS), outcome("10 % dropped", ROWS)
    assert np.isnan(dropped.max_C).sum() > 50
    np.testing.assert_array_equal(corrupted.field_C, dropped.field_C)
    np.testing.assert_array_equal(corrupted.max_C, dropped.max_C)


def test_repeated_frames_change_no_estimate():
    np.testing.assert_array_equal(
        outcome("10 % repeated", ROWS).max_C, outcome("clean", ROWS).max_C
    )
