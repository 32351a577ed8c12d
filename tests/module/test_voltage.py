from dataclasses import replace
from functools import cache, partial
from itertools import pairwise

import numpy as np
import pytest

from benchmarks.alarms.voltage import car
from packtherm import example_pack
from packtherm.estimates import Alarm
from packtherm.logs.log import blank_log
from packtherm.module.voltage import VoltageAlarms, VoltagePace
from packtherm.native.library import CompiledFilter, compile_design
from packtherm.native.voltage_scenarios import voltage_runs
from packtherm.scopes import design_filter
from packtherm.simulation.loads import udds_profile
from packtherm.simulation.simulate import simulate
from packtherm.simulation.truth import Short, Truth
from tests.support import OCV, make_pack

DROP, LEAK = Alarm.VOLTAGE_DROP, Alarm.SELF_DISCHARGE
BOTH = int(DROP | LEAK)
UNLIKE = Truth(
    resistance_spread=0.1,
    capacity_spread=0.03,
    soc_spread=0.02,
    voltage_noise_mV=0.5,
    voltage_step_mV=1.0,
)


def module(**changes):
    tables = {
        "pack": {"cells": 12, "parallel": 2},
        "filter": {"scope": "module"},
        "electrical": {"resistance_mohm": 1.2},
        "sensors": [{"name": "top", "face": "+z", "cells": [1]}],
    }
    return make_pack(**tables | changes)


PACK, WITH_CURVE = module(), module(electrical=OCV | {"resistance_mohm": 1.2})


@cache
def design():
    return design_filter(PACK)


@cache
def library(numeric):
    return compile_design(design(), numeric)


@pytest.fixture(params=["reference", "float", "fixed"])
def alarms(request):
    """[row, cell] for logs, with seconds of sleep between them. The pack file has no OCV table."""

    def run(*parts):
        reference, found = VoltageAlarms(VoltagePace.of(PACK)), []
        unit = reference if request.param == "reference" else CompiledFilter(library(request.param))
        for part in parts:
            if isinstance(part, int):
                unit.sleep(part)
            elif unit is reference:
                found += [unit.step(part, row) for row in range(len(part))]
            else:
                found += list(unit.advance(part, np.zeros(len(part), bool)).alarm & BOTH)
        return np.array(found)

    return run


@cache
def drive(short=None):
    return simulate(WITH_CURVE, udds_profile(PACK, 900), truth=replace(UNLIKE, short=short)).log


def rest(rows, groups_V=3.8, seed=0):
    noise_V = np.random.default_rng(seed).normal(0, 5e-4, (rows, 6))
    voltage_V = (groups_V + noise_V).round(3).repeat(2, 1)
    return replace(blank_log(PACK, rows), current_A=np.zeros(rows), voltage_V=voltage_V)


def shifted(log, rows, cells, by_V):
    voltage_V = log.voltage_V.copy()
    voltage_V[rows, cells] += by_V
    return replace(log, voltage_V=voltage_V)


def test_a_short_under_a_drive_names_its_group_within_a_minute(alarms):
    found = alarms(drive(Short(cell=7, power_W=30.0, start_s=600.0)))
    assert not found[:600].any()
    assert found[660].tolist() == found[-1].tolist() == [0] * 6 + [DROP] * 2 + [0] * 4


def test_a_simulated_short_lowers_its_groups_voltage_by_its_current_times_the_resistance():
    fall_V = drive().voltage_V - drive(Short(cell=7, power_W=30.0, start_s=600.0)).voltage_V
    assert fall_V[600:610, 6].mean() == pytest.approx(30 / 3.95 * 0.0006, rel=0.2)
    assert not fall_V[:, :6].any()


@pytest.mark.parametrize("by_V", [np.nan, -10, -0.5, -0.02, 0.02, 1.0, 60])
def test_a_glitch_is_no_alarm(alarms, by_V):
    log = drive()
    for start, rows, cells in ((250, 1, 2), (450, 20, 4), (700, 3, slice(0, 6))):
        log = shifted(log, slice(start, start + rows), cells, by_V)
    assert not alarms(log).any()


def test_a_glitch_that_a_slow_log_holds_for_90_s_is_no_alarm(alarms):
    log = rest(40)
    log = shifted(log, 30, 2, -0.3)
    held = replace(rest(3600), voltage_V=log.voltage_V.repeat(90, 0))
    assert not alarms(held).any()


def test_a_balancer_is_no_alarm_if_it_is_announced(alarms):
    log = shifted(rest(700), slice(300, None), 4, -0.02)
    balancing = np.zeros((700, 12), bool)
    balancing[300:, 4] = True
    assert alarms(log)[-1, 4] == DROP
    assert not alarms(replace(log, balancing=balancing)).any()


def test_a_dead_channel_does_not_hide_a_short_in_another_group(alarms):
    log = shifted(shifted(rest(500), slice(None), 0, np.nan), slice(400, None), 8, -0.01)
    assert np.flatnonzero(alarms(log)[-1]).tolist() == [8, 9]


def test_a_gradual_fall_at_rest_is_a_drop(alarms):
    log = shifted(rest(500), slice(300, None), 8, -0.0006 * np.arange(200))
    assert np.flatnonzero(alarms(log)[-1]).tolist() == [8, 9]


def test_the_threshold_follows_the_noise(alarms):
    noise_V = np.random.default_rng(1).normal(0, 0.01, (3000, 6)).repeat(2, 1)
    log = shifted(rest(3000), slice(None), slice(None), noise_V)
    found = alarms(shifted(log, slice(2900, None), 2, -0.1))
    assert not found[:2900].any() and found[-1, 2] == DROP


def test_the_emptiest_group_on_the_knee_of_the_curve_is_no_alarm(alarms):
    profile = replace(blank_log(PACK, 900), current_A=np.full(900, 60.0))
    log = simulate(WITH_CURVE, profile, truth=replace(UNLIKE, start_soc=0.22)).log
    assert np.ptp(log.voltage_V[-1]) > 3 * np.ptp(log.voltage_V[0])
    assert not alarms(log).any()


@pytest.mark.parametrize("current_A", [300.0, 400.0, -350.0])
def test_groups_that_pass_the_kinks_of_a_curve_in_turn_are_no_alarm(alarms, current_A):
    curve = example_pack("nmc-coolant").spec.electrical
    pack = module(
        electrical={"ocv_soc": curve.ocv_soc, "ocv_V": curve.ocv_V, "resistance_mohm": 1.2}
    )
    wave = 1 + 0.2 * np.sin(np.arange(600) / 60)
    profile = replace(blank_log(PACK, 600), current_A=current_A * wave)
    for seed in range(8):
        truth = replace(UNLIKE, resistance_spread=0, start_soc=0.8 if current_A > 0 else 0.15)
        assert not alarms(simulate(pack, profile, truth=truth, seed=seed).log).any()


def days(voltages_V):
    return [part for day, V in enumerate(voltages_V) for part in (rest(48, V, day), 86400)]


def test_a_group_that_sinks_over_days_is_found_across_sleeps(alarms):
    found = alarms(*days(3.8 - 0.004 * day * np.eye(6)[2] for day in range(10)))[47::48]
    assert not found[:4].any()
    assert found[-1].tolist() == [0] * 4 + [LEAK] * 2 + [0] * 6


def test_a_small_group_that_lies_lower_as_the_pack_empties_is_no_leak(alarms):
    used = np.r_[0:10, 10:0:-1, 0:10] / 10
    assert not alarms(*days(4.1 - part * (0.5 + 0.1 * np.eye(6)[2]) for part in used)).any()


def test_a_high_group_that_is_brought_down_to_its_peers_is_no_leak(alarms):
    assert not alarms(*days(3.8 + 0.006 * (10 - day) * np.eye(6)[2] for day in range(11))).any()


@pytest.mark.parametrize(
    ("name", "expected"),
    [
        ("short under load", [0, 0, 0, 0, 0, DROP]),
        ("short from the start", [0, 0, DROP, 0, 0, DROP]),
        ("bad voltages", [0] * 6),
        ("leak", [LEAK, 0, 0, 0, 0, 0]),
    ],
)
def test_the_scenarios_of_verify_name_the_groups_that_are_faulty(alarms, name, expected):
    runs = voltage_runs(PACK, VoltagePace.of(PACK), partial(blank_log, PACK))
    (run,) = (run for run in runs if run.name == name)
    edges, parts = sorted({0, *run.sleeps, len(run.log)}), []
    for start, end in pairwise(edges):
        parts += [run.sleeps.get(start, 0), run.log[start:end]]
    assert alarms(*parts)[-1, ::2].tolist() == expected


def test_two_groups_or_a_chain_have_no_voltage_alarms():
    assert VoltagePace.of(module(pack={"cells": 4, "parallel": 2})) is None
    assert VoltagePace.of(make_pack()) is None


def test_measured_cars_raise_one_alarm_for_the_cell_that_leaks(data_dir):
    assert car(data_dir, "car1_first4500_full_rate") == {}
    ((key, time_s),) = car(data_dir, "car2_every3").items()
    assert key == (81, LEAK) and time_s > 77 * 86400


def test_the_knees_of_a_curve_are_where_it_turns_steep():
    lfp, nmc = (VoltagePace.of(make_pack(name)).knees_V for name in ("lfp280-home", "nmc-coolant"))
    assert 3.2 < lfp[0] < 3.25 and 3.34 < lfp[1] < 3.38
    assert 3.43 < nmc[0] < 3.47 and nmc[1] > 4.2


def test_a_short_at_rest_is_found_though_the_current_reads_an_offset(alarms):
    log = replace(shifted(rest(500), slice(400, None), 8, -0.005), current_A=np.full(500, 0.6))
    assert np.flatnonzero(alarms(log)[-1]).tolist() == [8, 9]


def named(found):
    return np.flatnonzero(found[-1, ::2]).tolist()


def with_sleeps(log, every, seconds):
    """The rows of each sleep are left out."""
    starts = range(0, len(log), every + seconds)
    return [part for start in starts for part in (log[start : start + every], seconds)]


def test_a_sleep_of_no_time_changes_nothing(alarms):
    log = drive(Short(cell=7, power_W=30.0, start_s=600.0))
    assert (alarms(*with_sleeps(log, 7, 0)) == alarms(log)).all()


@pytest.mark.parametrize("every", [30, 120, 300])
def test_a_sleep_of_one_step_hardly_delays_the_alarm(alarms, every):
    log = drive(Short(cell=7, power_W=30.0, start_s=600.0))
    found, awake_s = alarms(*with_sleeps(log, every, 1)), np.arange(900)
    awake_s = awake_s[awake_s % (every + 1) < every]
    usual_s = alarms(log)[:, 6].argmax() - 600
    assert named(found) == [3]
    assert 0 < awake_s[found[:, 6].argmax()] - 600 <= 1.5 * usual_s


def test_a_missing_current_now_and_then_does_not_hide_a_short(alarms):
    log = drive(Short(cell=7, power_W=30.0, start_s=600.0))
    current_A = np.where(np.arange(900) % 50, log.current_A, np.nan)
    assert named(alarms(replace(log, current_A=current_A))[:675]) == [3]


@pytest.mark.parametrize(("seconds", "expected"), [(60, [4]), (600, [])])
def test_a_step_is_seen_across_a_short_gap_but_not_a_long_one(alarms, seconds, expected):
    before, after = rest(304), shifted(rest(120, seed=1), slice(None), 8, -0.01)
    assert named(alarms(before, seconds, after)) == expected
    assert named(alarms(before, rest(seconds, np.nan), after)) == expected


def test_a_step_too_early_for_the_first_look_is_found_by_the_second(alarms):
    assert named(alarms(shifted(rest(150), slice(48, None), 8, -0.01))) == [4]


@pytest.mark.parametrize("profile", [rest(900), udds_profile(PACK, 900)], ids=["rest", "drive"])
def test_a_short_from_the_first_step_is_named_within_15_minutes(alarms, profile):
    truth = replace(UNLIKE, short=Short(cell=7, power_W=30.0, start_s=0.0))
    profile = replace(blank_log(PACK, 900), current_A=profile.current_A)
    assert named(alarms(simulate(WITH_CURVE, profile, truth=truth).log)) == [3]


@pytest.mark.parametrize("rate", [None, 0.02, 0.1, 0.5], ids=str)
def test_a_group_of_low_capacity_that_falls_as_fast_as_a_short_is_no_alarm(alarms, rate):
    capacity_Ah = PACK.spec.electrical.capacity_Ah * 2
    current_A = np.full(1370, rate * capacity_Ah) if rate else udds_profile(PACK, 1370).current_A
    aged = np.eye(6)[3]
    used = np.cumsum(current_A)[:, None] / 3600 / (capacity_Ah * (1 - 0.3 * aged))
    voltage_V = 4.0 - 0.9 * used - current_A[:, None] * 0.0006 * (1 + 0.6 * aged)
    assert not alarms(replace(rest(1370, voltage_V), current_A=current_A)).any()


@pytest.mark.parametrize("by_V", [0.005, 0.04, np.linspace(0, 0.04, 600)], ids=["5", "40", "slow"])
def test_a_fall_that_a_neighbour_matches_with_a_rise_is_no_alarm(alarms, by_V):
    lone = shifted(rest(900), slice(300, None), 4, -by_V)
    assert named(alarms(lone)) == [2]
    assert not alarms(shifted(lone, slice(300, None), 6, by_V)).any()


def test_two_swapped_channels_are_no_alarm(alarms):
    voltage_V = drive().voltage_V.copy()
    low, high = 2 * np.argsort(voltage_V[400, ::2])[[0, -1]]
    voltage_V[400:, [low, high]] = voltage_V[400:, [high, low]]
    assert not alarms(replace(drive(), voltage_V=voltage_V)).any()


@pytest.mark.parametrize(("factor", "offset_A"), [(0, 0), (0, 50), (1, 30), (2, 0), (-1, 0)])
def test_a_current_that_reads_wrong_is_no_alarm(alarms, factor, offset_A):
    current_A = drive().current_A.copy()
    current_A[250:] = factor * current_A[250:] + offset_A
    assert not alarms(replace(drive(), current_A=current_A)).any()


def test_a_voltage_that_sticks_during_a_pulse_is_no_alarm(alarms):
    current_A = 60.0 * np.isin(np.arange(400) // 8, [28, 30, 33, 36])
    log = replace(rest(400, 3.8 - 0.0006 * current_A[:, None]), current_A=current_A)
    log.voltage_V[295:, 4] = log.voltage_V[295, 4]
    assert not alarms(log[:355]).any()


def test_only_a_curve_with_a_plateau_widens_the_drift_allowance():
    lfp, nmc = (VoltagePace.of(make_pack(name)) for name in ("lfp280-home", "nmc-coolant"))
    assert lfp.plateau_factor > 5 and nmc.plateau_factor == pytest.approx(1)


@pytest.mark.parametrize("fall_V", [0.0, 0.02, 0.5])
def test_a_fall_is_named_in_voltages_that_have_no_noise_at_all(alarms, fall_V):
    voltage_V = np.full((600, 12), 3.3)
    voltage_V[50:, :2] += 0.001  # One change shows the resolution of the converter.
    voltage_V[400:, 4:6] -= fall_V
    found = alarms(replace(blank_log(PACK, 600), current_A=np.zeros(600), voltage_V=voltage_V))
    assert not found[399].any()
    assert np.flatnonzero(found[-1]).tolist() == ([4, 5] if fall_V else [])
