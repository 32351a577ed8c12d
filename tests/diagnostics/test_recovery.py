"""Recovery from faults and sleeps. `python -m benchmarks.alarms.recovery` tries more seeds."""

import math

import pytest

from benchmarks.alarms import recovery
from benchmarks.alarms.input_faults import Fault
from benchmarks.alarms.loop import REST, ClosedLoop, Duty
from benchmarks.alarms.subjects import library

PACK = "nmc-coolant"
NUMERICS = ("float", "fixed")


@pytest.mark.parametrize("loaded", [False, True], ids=["rest", "load"])
@pytest.mark.parametrize(
    ("name", "seed"), [*((PACK, seed) for seed in range(3)), ("paper-sparse", 3)]
)
def test_sound_inputs_clear_the_status_and_restore_the_limit(name, seed, loaded):
    numeric = NUMERICS[seed % 2]
    run = recovery.recover(name, seed, numeric, loaded=loaded)
    assert run.clear_s <= recovery.MAX_CLEAR_S, (run.faults, run.sleeps)
    assert run.limit_share == pytest.approx(1, abs=recovery.MAX_LIMIT_ERROR), (
        run.faults,
        run.sleeps,
    )


def test_a_sensor_that_came_off_is_used_again_in_a_pack_that_has_cooled():
    loose = Fault("sensor", "loose", 600, 3000, index=1)
    loop = ClosedLoop(library(PACK, "float"), 0, [loose])
    loop.run(Duty(), 1200)
    assert loop.latest.status.any()
    loop.run(REST, loose.end_s + recovery.MAX_CLEAR_S)
    assert not loop.latest.status.any()
    assert loop.latest.limit_A[-1] > 0


@pytest.mark.parametrize(("seed", "dead"), list(enumerate(recovery.DEAD_INPUTS)), ids=str)
def test_a_cool_pack_keeps_most_of_its_limit_with_one_input_dead(seed, dead):
    share, _ = recovery.dead_input(PACK, *dead, seed, NUMERICS[seed % 2])
    assert share >= recovery.MIN_LIMIT_KEPT


@pytest.mark.parametrize(("seed", "every_s"), list(enumerate(recovery.SLEEP_PERIODS_S)))
def test_sleeps_of_one_step_hardly_delay_the_alarm_for_a_short(seed, every_s):
    numeric = NUMERICS[seed % 2]
    usual_s = recovery.short_delay_s(PACK, seed, numeric)
    assert usual_s < math.inf
    delay_s = recovery.short_delay_s(PACK, seed, numeric, every_s=every_s)
    assert delay_s <= recovery.MAX_DELAY_RATIO * usual_s


@pytest.mark.parametrize("numeric", NUMERICS)
def test_a_sleep_of_no_time_does_not_delay_the_alarm_for_a_short(numeric):
    usual_s = recovery.short_delay_s(PACK, 0, numeric)
    assert usual_s < math.inf
    assert recovery.short_delay_s(PACK, 0, numeric, every_s=30, steps=0) == usual_s
