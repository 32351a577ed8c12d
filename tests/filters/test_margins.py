"""The margins at a stated coverage, held against the whole-pack simulator."""

from dataclasses import replace
from functools import cache

import numpy as np
import pytest
from scipy import stats

from packtherm import InputError, Status, Truth, check, replay, simulate
from packtherm.filters.factors import quantile
from packtherm.filters.population import random_packs
from packtherm.limits.margins import LONG_REST_S, UNKNOWN_SLEEP_S
from packtherm.logs.log import blank_log
from packtherm.scopes import design_filter
from packtherm.simulation.truth import stated_errors
from packtherm.studies.replay import collect
from tests.support import OCV, PAD, make_pack, steady_heat

ROWS, LOAD_W = 120, 15.0
PLATE = {"face": "-z", "h_W_per_m2K": 300.0, "temperature_C": 25.0}
LID = {"name": "lid", "face": "+z", "cells": [2]}
TOGETHER = [[1, 0.98, 0, 0], [0.98, 1, 0, 0], [0, 0, 1, 0], [0, 0, 0, 1]]
NARROW = {
    "heat_percent": 3,
    "cooling_percent": 3,
    "conductivity_percent": 3,
    "heat_spread_percent": 1,
}


def module(sensors=(LID,), electrical=None, **stated):
    """Three cells on a plate, in steps so long that a run has few."""
    return make_pack(
        pack={"step_s": 15.0},
        electrical=electrical or {},
        cooling={"h_W_per_m2K": 5.0},
        plates=[PLATE],
        gap=PAD,
        sensors=list(sensors),
        filter={"scope": "module"},
        uncertainty={"load_W": LOAD_W, "coverage_percent": 99.0} | stated,
    )


def run_filter(design, log, rest_s=LONG_REST_S):
    reference = design.reference()
    reference.sleep(rest_s)
    return collect(design.pack, log, reference)


def errors_and_margins(run, found, first=0):
    errors_K = np.array([found.max_C - run.max_C[first:], found.min_C - run.min_C[first:]])
    return np.abs(errors_K), np.array([found.max_margin_K, found.min_margin_K])


def at_current(pack, current_A, rows=ROWS):
    return replace(blank_log(pack, rows), current_A=np.full(rows, current_A))


@cache
def usual():
    return design_filter(module())


def settled_margin_K(pack):
    run = simulate(pack, steady_heat(pack, LOAD_W, ROWS))
    return run_filter(design_filter(pack), run.log).max_margin_K[-1]


@pytest.mark.parametrize("share", [0.9, 0.99])
@pytest.mark.parametrize("error", [stats.norm(), stats.uniform(-1, 2), stats.triang(0.5, -1, 2)])
def test_the_quantile_of_200_runs_is_near_that_of_the_distribution(error, share):
    sizes = np.abs(error.rvs((400, 200), random_state=0))
    assert quantile(share)(sizes).mean() == pytest.approx(error.ppf(0.5 + share / 2), rel=0.06)


def test_random_packs_are_uniform_within_their_errors_and_keep_the_correlation():
    common = random_packs(module(correlation=TOGETHER), 2000, 1).common
    for factors, share in zip(common.T, (0.3, 0.3, 0.2, 0.1), strict=True):
        assert stats.kstest(factors, stats.uniform(1 - share, 2 * share).cdf).statistic < 0.03
    assert np.corrcoef(common.T) == pytest.approx(np.array(TOGETHER), abs=0.07)


@pytest.mark.parametrize(
    ("stated", "words"),
    [
        ({"correlation": TOGETHER}, "needs coverage_percent"),
        ({"correlation": [[1.0]]}, "4 rows of 4"),
        ({"correlation": (np.eye(4) * 1.9 - 0.9).round(2).tolist()}, "contradict"),
        ({"fitted": ["heat"]}, "heat_percent"),
        ({"coverage_percent": 100.0}, "99.9"),
    ],
)
def test_a_wrong_key_is_refused_with_what_would_do(stated, words):
    with pytest.raises(InputError, match=words):
        make_pack(uncertainty=stated)


def test_the_margins_hold_random_packs_and_lie_within_half_of_their_largest_error():
    pack, random, found = usual().pack, np.random.default_rng(1), []
    load = steady_heat(pack, np.repeat([[1.2], [0.3], [0.9]], ROWS // 3, 0) * LOAD_W, ROWS)
    for seed in range(30):
        heat, cooling, conductivity, capacity = 1 + random.uniform(-1, 1, 4) * [0.3, 0.3, 0.2, 0.1]
        truth = Truth(heat=heat, cooling=cooling, conductivity=conductivity, heat_capacity=capacity)
        truth = replace(truth, heat_spread=0.05, cooling_spread=0.05, sensor_offset_K=0.2)
        run = simulate(pack, load, truth=replace(truth, grid=(7, 5, 5)), seed=seed)
        found.append(errors_and_margins(run, run_filter(usual(), run.log)))
    errors_K, margins_K = np.swapaxes(found, 0, 1)
    assert ((errors_K <= margins_K).mean((0, 2, 3)) >= 0.99).all()
    assert (margins_K.mean((0, 2, 3)) <= 1.5 * errors_K.max(0).mean((1, 2))).all()


def test_the_margins_narrow_with_the_coverage_and_widen_to_the_models_own_error():
    at_99 = settled_margin_K(module())
    assert (settled_margin_K(module(coverage_percent=80.0)) < 0.8 * at_99).all()
    assert (settled_margin_K(module(model_K=6.0)) >= 6.0).all()


def test_errors_that_cancel_each_other_leave_a_narrower_margin():
    errors = {"sensors": (), "conductivity_percent": 0}
    apart, together = (module(**errors, **more) for more in ({}, {"correlation": TOGETHER}))
    assert (settled_margin_K(together) < 0.8 * settled_margin_K(apart)).all()


def test_the_spread_in_heat_counts_only_while_the_voltages_do_not_show_it():
    pack = module(electrical=OCV | {"capacity_Ah": 200.0}, heat_spread_percent=30)
    design, load = design_filter(pack), at_current(pack, 85.0)
    load.current_A[0] = 0.0
    run = simulate(pack, load, truth=Truth(resistance_spread=0.3))
    no_volts = replace(run.log, voltage_V=np.full_like(run.log.voltage_V, np.nan))
    measured, missing = (
        errors_and_margins(run, run_filter(design, log)) for log in (run.log, no_volts)
    )
    # A charge count that starts under load takes a cell's higher resistance for less charge.
    miscounted = errors_and_margins(run, run_filter(design, run.log[1:]), 1)
    assert all(np.less_equal(*each).all() for each in (measured, missing, miscounted))
    assert min(missing[0][0, -1, 0], miscounted[0][0, -1, 0]) > 2 * measured[1][0, -1, 0]


def test_a_start_is_the_narrower_the_longer_the_rest_before_it_and_wide_if_that_is_unknown():
    log = simulate(usual().pack, steady_heat(usual().pack, LOAD_W, 2)).log
    never, short, long, unknown = (
        run_filter(usual(), log, rest_s).min_margin_K[0].max()
        for rest_s in (0, 200, 8 * 3600, UNKNOWN_SLEEP_S)
    )
    assert long < 1.5 < short < never == unknown
    assert replay(usual().pack, log, rested=True).min_margin_K[0].max() == pytest.approx(long)


@pytest.mark.parametrize("joint", [{}, {"joint_mohm": 0.2, "joint_K_per_W": 5.0}])
def test_after_a_restart_under_load_the_truth_is_inside_from_the_first_step(joint):
    pack = module(sensors=[LID | joint])
    run = simulate(pack, at_current(pack, 85.0), truth=Truth(heat=1.2, conductivity=0.9))
    found = run_filter(design_filter(pack), run.log[60:], 0)
    errors_K, margins_K = errors_and_margins(run, found, 60)
    assert errors_K[:, 0].max() > 4 and (errors_K <= margins_K).all()


def test_without_a_sensor_a_short_load_gets_the_margin_of_its_worst_case():
    pack = make_pack(pack={"cells": 1, "step_s": 5.0}, sensors=[], filter={"scope": "module"})
    load, design = steady_heat(pack, 150.0, 24), design_filter(pack)
    run = simulate(pack, load, truth=stated_errors(pack, (1, 1, 1, -1)))
    errors_K, margins_K = errors_and_margins(run, run_filter(design, run.log))
    assert (errors_K <= margins_K).all() and (margins_K[:, -1] < 1.5 * errors_K[:, -1]).all()


def test_a_wrong_coolant_temperature_widens_the_margins_before_it_is_flagged():
    pack = module(**NARROW)
    run, design = simulate(pack, steady_heat(pack, LOAD_W, ROWS)), design_filter(pack)
    sound = run_filter(design, run.log)
    wrong = run_filter(design, replace(run.log, sink_C=run.log.sink_C + np.array([0, 7])))
    errors_K, margins_K = errors_and_margins(run, wrong)
    assert not wrong.status.any() and (errors_K[1, -1] > sound.min_margin_K[-1]).all()
    assert (errors_K[:, -1] <= margins_K[:, -1]).all()


def test_two_sensors_that_disagree_widen_the_margins_of_cells_far_from_both():
    sensors = [LID | {"cells": [1, 2, 6]}]
    tables = {"pack": {"cells": 7, "step_s": 15.0}, "filter": {"scope": "module"}}
    pack = make_pack(**tables, sensors=sensors, uncertainty={"coverage_percent": 99.0})
    design, log = design_filter(pack), simulate(pack, steady_heat(pack, 5.0, ROWS)).log
    apart = replace(log, reading_C=log.reading_C + np.linspace(0, [6, 0, 0], ROWS))
    sound_K, wide_K = (run_filter(design, each).max_margin_K[-1, 6] for each in (log, apart))
    assert wide_K > sound_K + 3


def test_uneven_air_that_the_file_states_blames_no_sensor_and_is_inside_the_margins():
    tables = {"pack": {"cells": 6, "step_s": 15.0}, "filter": {"scope": "module"}}
    tables |= {"sensors": [LID | {"cells": [1, 3, 6]}], "cooling": {"h_W_per_m2K": 60.0}}
    tables |= {"gap": {"thickness_mm": 5.0, "conductivity_W_per_mK": 0.01}}
    even, uneven = (make_pack(**tables, uncertainty={"air_spread_K": K}) for K in (0.0, 6.0))
    run = simulate(uneven, steady_heat(uneven, 0.0, 300), truth=Truth(air_spread_K=6.0))
    assert np.ptp(run.mean_C[-1]) == pytest.approx(12, abs=1)
    found = replay(uneven, run.log)
    assert not found.status.any() and not found.alarm.any()
    assert np.less_equal(*errors_and_margins(run, found)).all()
    assert not np.less_equal(*errors_and_margins(run, replay(even, run.log))).all()


@pytest.mark.parametrize(
    ("stated", "truth", "tables"),
    [
        ({"entropic_mV_per_K": 0.5}, Truth(entropic_mV_per_K=-0.45), {"sensors": ()}),
        (
            {"capacity_percent": 30.0},
            Truth(capacity=0.75),
            {"sensors": (), "electrical": OCV | {"capacity_Ah": 35.0, "initial_soc": 0.95}},
        ),
        (
            {"joint_percent": 90.0},
            Truth(joint=0.2),
            {"sensors": [LID | {"joint_mohm": 0.6, "joint_K_per_W": 5.0}]},
        ),
    ],
    ids=["reversible heat", "capacity", "joints"],
)
def test_an_error_that_leaves_the_margins_is_inside_them_once_the_file_states_it(
    stated, truth, tables
):
    silent, told = (module(**tables, **NARROW, **more) for more in ({}, stated))
    run = simulate(told, at_current(told, 40.0), truth=truth)
    found = run_filter(design_filter(told), run.log)
    assert np.less_equal(*errors_and_margins(run, found)).all()
    assert not found.alarm.any() and not (found.status & Status.INPUT_SUSPECT).any()
    unaware = run_filter(design_filter(silent), run.log)
    assert not np.less_equal(*errors_and_margins(run, unaware)).all()


def test_check_tells_fitted_errors_from_assumed_ones_and_advises_no_second_fit():
    everywhere = [LID | {"cells": [1, 2, 3]}]
    before = check(module(everywhere, conductivity_percent=70))
    after = check(
        module(everywhere, conductivity_percent=70, fitted=["heat_percent", "cooling_percent"])
    )
    assert "all assumed" in before.margins and "packtherm fit" in before.next_step
    assert after.fitted == ("heat_percent", "cooling_percent") and after.coverage_percent == 99
    assert "conductivity_percent" in after.assumed and "heat_percent" not in after.assumed
    assert "(packtherm fit)" not in " ".join([after.next_step, *after.warnings])


def test_a_first_reading_that_noise_has_moved_does_not_widen_a_resting_packs_margins():
    """The filter works that error off as heat, which a weakly cooled pack could not lose."""
    tables = {"pack": {"step_s": 2.0}, "cooling": {"h_W_per_m2K": 2.0}}
    pack = make_pack(**tables, filter={"scope": "module"}, sensors=[LID | {"cells": [1, 3]}])
    log = simulate(pack, steady_heat(pack, 0.0, ROWS)).log
    log.reading_C[0] = 25.6
    margin_K = replay(pack, log).max_margin_K.max(1)
    assert margin_K[5:].max() <= margin_K[:5].max()
