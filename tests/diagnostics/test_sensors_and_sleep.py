"""Bad, coarse and slow sensors, sleeps and margins, in the C of both scopes."""

from dataclasses import replace
from functools import cache

import numpy as np
import pytest

from benchmarks.service import loaded
from packtherm import Alarm, Short, Status, replay, simulate
from packtherm.native.library import CompiledFilter
from packtherm.simulation import faults
from packtherm.simulation.loads import with_sleep
from packtherm.simulation.truth import stated_errors
from packtherm.studies.replay import collect
from tests.module.support import in_c, small_design, small_library
from tests.support import cylinder, make_pack, steady_heat

pytestmark = pytest.mark.parametrize("scope", ["cell", "module"])
CELL_OF = (0, 3, 6)
DETECTION_S = 120  # docs/diagnostics.md states it.


def wrong_truth(pack, sign):
    return replace(stated_errors(pack, sign), sensor_offset_K=0.1, start_soc=0.7)


@cache
def driven(scope, sign=1):
    pack = small_design(scope).pack
    load = loaded(pack, np.sqrt(1 + np.sin(np.arange(2400) / 50) / 2))
    return simulate(pack, load, truth=wrong_truth(pack, sign))


def outside(found, run, rows=slice(None)):
    hot = np.abs(found.max_C - run.max_C[rows]) > found.max_margin_K
    return hot | (np.abs(found.min_C - run.min_C[rows]) > found.min_margin_K)


def suspect(found):
    return found.status & Status.SENSOR_SUSPECT.value > 0


def thermal_alarms(found):
    return found.alarm[-1] & np.uint8(Alarm.FAST_RISE | Alarm.ABNORMAL_HEAT)


@pytest.mark.parametrize("sign", [1, -1])
def test_the_margins_hold_at_a_corner_and_follow_the_load(scope, sign):
    run = driven(scope, sign)
    found = in_c(scope, run.log)
    assert outside(found, run).mean() < 0.01
    pack = small_design(scope).pack
    resting = in_c(scope, simulate(pack, steady_heat(pack, 0, 2400)).log)
    assert (resting.max_margin_K[-1] < found.max_margin_K[-1] / 1.5).all()
    assert (resting.max_margin_K[0] > resting.max_margin_K[-1] + 1).all()


@pytest.mark.parametrize("sensor", range(3))
@pytest.mark.parametrize("fault", [faults.loose, faults.code])
def test_a_sensor_that_comes_off_or_reads_a_code_is_set_aside_and_taken_back(scope, fault, sensor):
    run, cell = driven(scope), CELL_OF[sensor]
    sound, found = in_c(scope, run.log), in_c(scope, fault(run.log, sensor, 1200, 1800))
    assert np.flatnonzero(suspect(found).any(0)).tolist() == [cell]
    assert suspect(found)[1200 + DETECTION_S : 1800, cell].all()
    assert not suspect(found)[1900:].any() and not thermal_alarms(found).any()
    assert np.abs(found.max_C - sound.max_C).max() < 2
    assert found.max_margin_K[1790, cell] > sound.max_margin_K[1790, cell]


@pytest.mark.parametrize("rest_s", [0, 100_000])
def test_a_loose_sensor_is_used_again_at_rest_and_found_again_under_load(scope, rest_s):
    pack = small_design(scope).pack
    heat_W = np.repeat([10.0, 0, 10], [900, 9000, 1200])[:, None] * np.ones(8)
    run = simulate(pack, replace(steady_heat(pack, 0, len(heat_W)), heat_W=heat_W))
    log, filter = faults.loose(run.log, 1, 700), CompiledFilter(small_library(scope, "float"))
    before = collect(pack, log[:9900], filter)
    filter.sleep(rest_s)
    after = collect(pack, log[9900:], filter)
    assert run.max_C[9899, 3] - log.sink_C[0, 0] < 1
    assert suspect(before)[700 + DETECTION_S, 3] and not before.status[-1].any()
    assert suspect(after)[-1].tolist() == [cell == 3 for cell in range(8)]
    assert not outside(after, run, slice(9900, None))[:, 3].any()
    assert not thermal_alarms(after).any()


def test_after_a_long_sleep_the_margins_are_those_of_a_start(scope):
    pack = small_design(scope).pack
    log = simulate(pack, steady_heat(pack, 0, 20)).log
    filter = CompiledFilter(small_library(scope, "float"))
    first = collect(pack, log, filter)
    filter.sleep(100_000)
    again = collect(pack, log, filter)
    assert again.max_margin_K[-1] == pytest.approx(first.max_margin_K[-1], abs=0.5)


@pytest.mark.parametrize("sensor", range(3))
def test_a_stuck_sensor_is_found_before_the_hot_spot_is_5_k_off(scope, sensor):
    run = driven(scope)
    found = in_c(scope, faults.stuck(run.log, sensor, 300))
    assert suspect(found)[-1].tolist() == [cell == CELL_OF[sensor] for cell in range(8)]
    assert np.abs(found.max_C - run.max_C).max() < 5
    assert not thermal_alarms(found).any()


def test_a_sensor_that_sticks_too_warm_is_set_aside_and_no_cell_is_blamed(scope):
    pack = small_design(scope).pack
    cooling = replace(wrong_truth(pack, 0), start_C=50.0)
    found = in_c(
        scope, faults.stuck(simulate(pack, steady_heat(pack, 0, 1500), truth=cooling).log, 1, 60)
    )
    assert suspect(found)[-1, 3]
    assert not thermal_alarms(found).any()


@pytest.mark.parametrize("cell", [3, 4])
def test_a_short_is_never_taken_for_a_bad_sensor(scope, cell):
    pack = small_design(scope).pack
    truth = replace(wrong_truth(pack, 1), short=Short(cell=cell, power_W=25, start_s=900))
    found = in_c(scope, simulate(pack, steady_heat(pack, 10, 1800), truth=truth).log)
    assert not suspect(found).any()
    assert not found.alarm[:900].any()
    assert found.alarm[-1, 3] & Alarm.ABNORMAL_HEAT or not pack.fed[cell - 1]


@pytest.mark.parametrize("sign", [1, -1])
@pytest.mark.parametrize("power_W", [3, 30])
def test_a_short_under_a_sensor_costs_no_other_cell_its_sensor(scope, power_W, sign):
    pack = small_design(scope).pack
    x, y, z = pack.sensors[1].position_mm
    short = Short(cell=4, power_W=power_W, start_s=900, at_mm=(x, y, 0.9 * z))
    run = simulate(
        pack, steady_heat(pack, 10, 1800), truth=replace(wrong_truth(pack, sign), short=short)
    )
    found = in_c(scope, run.log)
    assert not suspect(found).any() and found.alarm[-1, 3] & Alarm.ABNORMAL_HEAT


@pytest.mark.parametrize("start_s", range(200, 260, 15))
def test_a_held_value_that_lags_a_pulse_is_not_stuck(scope, start_s):
    pack = small_design(scope).pack
    load = replace(steady_heat(pack, 0, 600), heat_W=np.zeros((600, 8)))
    load.heat_W[start_s : start_s + 45] = 120
    log = faults.slow(faults.coarse(simulate(pack, load).log), 60, hold=True)
    assert not suspect(in_c(scope, log)).any()


def test_one_tick_of_a_whole_degree_at_rest_raises_nothing(scope):
    pack = small_design(scope).pack
    log = replace(steady_heat(pack, 0, 2400), reading_C=np.full((2400, 3), 25.0))
    log.reading_C[900:, 1] = 26
    found = in_c(scope, log)
    assert not found.alarm.any() and not found.status[10:].any()
    assert found.max_C.max() < 26.6


@pytest.mark.parametrize("hold", [False, True])
@pytest.mark.parametrize("every_s", [5, 30, 60])
def test_whole_degrees_now_and_then_work_by_default(scope, every_s, hold):
    run = driven(scope)
    found = in_c(
        scope, faults.slow(faults.coarse(run.log), every_s, hold=hold, in_turn=True), "fixed"
    )
    assert not thermal_alarms(found).any() and not found.status[200:].any()
    assert outside(found, run).mean() < 0.01


def test_a_held_reading_counts_once(scope):
    once, held = (in_c(scope, faults.slow(driven(scope).log, 30, hold=h)) for h in (False, True))
    assert held.max_C[900:] == pytest.approx(once.max_C[900:], abs=0.1)


@pytest.mark.parametrize("first_C", [0.0, 85.0, -40.0])
def test_a_wild_first_reading_does_not_decide_the_start(scope, first_C):
    run = driven(scope)
    reading_C = run.log.reading_C.copy()
    reading_C[0] = first_C
    found, sound = in_c(scope, replace(run.log, reading_C=reading_C)), in_c(scope, run.log)
    assert not thermal_alarms(found).any() and not suspect(found)[5:].any()
    assert found.max_C[20:, CELL_OF] == pytest.approx(sound.max_C[20:, CELL_OF], abs=1)
    assert found.max_C[20:] == pytest.approx(sound.max_C[20:], abs=1)


@pytest.mark.parametrize("told", [True, False], ids=["by the call", "as a gap"])
@pytest.mark.parametrize("slept_s", [600, 28800])
def test_after_a_sleep_the_hot_spot_is_within_1_k_and_the_margins_hold_at_once(
    scope, slept_s, told
):
    run, woken = slept(scope, slept_s), slice(1500 + slept_s, None)
    estimator, pack = CompiledFilter(small_library(scope)), small_design(scope).pack
    collect(pack, run.log[: 1500 if told else woken.start], estimator)
    if told:
        estimator.sleep(slept_s)
    found = collect(pack, run.log[woken], estimator)
    assert not outside(found, run, woken).any()
    assert np.abs(found.max_C - run.max_C[woken])[0, CELL_OF].max() < 1
    assert not thermal_alarms(found).any() and not suspect(found).any()


@cache
def slept(scope, slept_s):
    pack = small_design(scope).pack
    load = with_sleep(pack, steady_heat(pack, 10, 1800 + slept_s), 1500, slept_s)
    return simulate(pack, load, truth=replace(wrong_truth(pack, 1), grid=None))


@pytest.mark.parametrize("sign", [1, -1])
def test_after_a_restart_when_hot_the_margins_hold_or_the_field_is_called_a_guess(scope, sign):
    run, rows = driven(scope, sign), slice(1500, None)
    found = in_c(scope, run.log[rows])
    guessed = found.status & Status.GUESSED.value > 0
    assert not (outside(found, run, rows) & ~guessed)[:300].any()
    assert not guessed[3:].any() and not thermal_alarms(found).any()


def test_a_heater_that_the_file_does_not_know_blames_no_cell_at_601_s(scope):
    pack = small_design(scope).pack
    log = simulate(pack, steady_heat(pack, 20, 900)).log
    assert not thermal_alarms(in_c(scope, replace(log, heat_W=0 * log.heat_W))).any()


def test_a_fast_rise_that_the_model_foresees_is_no_alarm(scope):
    pack = small_design(scope).pack
    log = simulate(pack, steady_heat(pack, 70, 240), truth=wrong_truth(pack, 1)).log
    assert not thermal_alarms(in_c(scope, log)).any()
    unknown = in_c(scope, replace(log, heat_W=0 * log.heat_W))
    assert (unknown.alarm[-1, CELL_OF] & Alarm.FAST_RISE.value).all()


def test_a_packs_only_sensor_is_set_aside_if_it_falls_at_once_and_the_margins_grow(scope):
    pack = make_pack(**cylinder(filter={"scope": scope}))
    run = simulate(pack, steady_heat(pack, 3, 1800))
    found = replay(pack, faults.loose(run.log, 0, 1200, time_s=5), filter="c")
    assert (found.status[1220:] & (Status.SENSOR_SUSPECT | Status.UNCORRECTED).value == 288).all()
    assert not outside(found, run)[1220:].any()


def _one_fault(log, random):
    """One input goes missing, wild or stuck from some time on, for good or for a while."""
    start_s = random.uniform(300, 1500)
    end_s, sensor = start_s + random.choice([30, 300, 3000]), random.integers(3)
    kind = random.choice(
        ["loose", "stuck", "code", "reading_C", "current_A", "voltage_V", "sink_C"]
    )
    if kind in ("loose", "stuck", "code"):
        return getattr(faults, kind)(log, sensor, start_s, end_s), kind, start_s
    values, rows = getattr(log, kind).copy(), (log.time_s >= start_s) & (log.time_s < end_s)
    where = rows if values.ndim == 1 else (rows, random.integers(values.shape[1]))
    values[where] = random.choice([np.nan, np.inf, -1e6, 1e6])
    return replace(log, **{kind: values}), kind, start_s


@pytest.mark.parametrize("seed", range(40))
def test_under_any_single_fault_the_margin_holds_or_the_filter_says_so(scope, seed):
    random = np.random.default_rng(seed)
    run = driven(scope, random.choice([1, -1]))
    log, kind, start_s = _one_fault(run.log, random)
    found, sound = in_c(scope, log, ["float", "fixed"][seed % 2]), in_c(scope, run.log)
    flagged = (found.status | found.alarm).any(1)
    silent = (outside(found, run) & ~outside(sound, run)).any(1) & ~flagged
    if kind == "stuck":  # It shows only as it parts from the truth.
        assert np.abs(found.max_C - run.max_C)[silent].max(initial=0) < 5
    else:
        assert not silent[log.time_s > start_s + DETECTION_S].any()
