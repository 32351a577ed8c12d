import csv
from dataclasses import replace

import numpy as np
import pytest

from benchmarks.alarms.healthy import trials
from benchmarks.alarms.heat import detection_s
from packtherm import Alarm, Short, Status, Truth, replay, simulate
from packtherm.native.library import compile_design
from packtherm.simulation.loads import varying_profile
from packtherm.simulation.truth import stated_errors
from tests.support import cylinder, example_design, make_pack, steady_heat

EVERY_FORM = pytest.mark.parametrize(
    "form",
    [{}, {"filter": "c"}, {"filter": "c", "numeric": "fixed"}],
    ids=["reference", "float", "fixed"],
)


@pytest.fixture(scope="module", params=["float", "fixed"])
def library(request):
    return compile_design(example_design("paper-sparse"), request.param)


def at_rest(pack, rows):
    return replace(steady_heat(pack, 0, rows), reading_C=np.full((rows, len(pack.sensors)), 25.0))


@pytest.mark.parametrize("sign", [1, -1])
@pytest.mark.parametrize("cell", [1, 2])
def test_a_30_w_short_at_the_centre_is_flagged_within_120_s_in_its_own_cell_first(
    library, cell, sign
):
    own_s, others_s = detection_s(
        library, Short(cell=cell, power_W=30, start_s=900), sign, seed=0, wait_s=200
    )
    assert 0 < own_s <= 120
    assert others_s > own_s


@pytest.mark.parametrize(
    ("name", "seed"),
    [
        ("paper-sparse", 1),
        ("lfp280-home", 40004),  # A wrong joint cools after a load.
        ("nmc-coolant", 619),
        ("nmc-coolant", 60010),  # A pulse takes one group onto the knee.
        ("nmc-coolant", 40029),  # A kink of the OCV curve at 3.6C.
        ("cylinder-32113", 20041),
        ("cylinder-32113", 50029),  # A start under load, with readings a minute apart.
    ],
)
def test_a_healthy_pack_with_wrong_parameters_and_a_bmss_sensors_raises_nothing(name, seed):
    assert [wrongs for _, wrongs, _ in trials(name, range(seed, seed + 1))] == [[]] * 6


@pytest.mark.parametrize("power_W", [0, 30])
def test_a_single_cell_is_judged_against_its_load(power_W):
    pack = make_pack("paper-sparse", pack={"cells": 1})
    truth = replace(stated_errors(pack, 1), short=Short(cell=1, power_W=power_W, start_s=900))
    found = replay(pack, simulate(pack, varying_profile(pack, 60, 1500), truth=truth).log)
    assert not found.alarm[:900].any()
    assert bool(found.alarm[-1, 0] & Alarm.ABNORMAL_HEAT) == bool(power_W)


def test_peers_are_found_across_cells_without_sensors():
    pack = make_pack(
        pack={"cells": 8},
        sensors=[{"name": "a", "face": "+z", "cells": [2, 7]}],
        alarms={"rise_K_per_min": 60.0},
    )
    truth = Truth(heat=1.3, short=Short(cell=7, power_W=12, start_s=1500))
    found = replay(pack, simulate(pack, steady_heat(pack, 8, 1800), truth=truth).log)
    assert not found.alarm[:1500].any()
    assert (found.alarm[-1] & Alarm.ABNORMAL_HEAT != 0).tolist() == [0, 0, 0, 0, 0, 0, 1, 0]


def test_a_short_that_grows_over_hours_cannot_hide_in_the_baseline():
    pack = make_pack(alarms={"limit_C": 190.0})
    heat_W = np.zeros((20000, 3))
    heat_W[:, 1] = np.linspace(0, 15, 20000)
    log = simulate(pack, steady_heat(pack, heat_W, 20000)).log
    found = replay(pack, replace(log, heat_W=0 * heat_W), filter="c")
    assert found.alarm[-1].tolist() == [0, Alarm.ABNORMAL_HEAT, 0]


@EVERY_FORM
@pytest.mark.parametrize("reading_C", [61.0, 1000.0, 1e30, np.inf])
def test_one_hot_reading_latches_an_alarm_in_its_cell(form, reading_C):
    pack = make_pack()
    log = at_rest(pack, 3000)
    log.reading_C[10, 2] = reading_C
    found = replay(pack, log, **form)
    assert (found.alarm[:, 2] & Alarm.HOT_READING != 0).tolist() == [False] * 10 + [True] * 2990
    assert not (found.alarm[:, :2] & Alarm.HOT_READING).any()
    assert found.max_C[-1] == pytest.approx(25, abs=0.5)


@EVERY_FORM
@pytest.mark.parametrize("every", [1, 10])
def test_the_rate_alarm_parts_a_rise_just_over_its_limit_from_one_just_under(form, every):
    pack = make_pack(alarms={"limit_C": 190.0})
    log = at_rest(pack, 600)
    log.reading_C[:] += np.arange(600)[:, None] / 60 * [3.8, 4.2, -5]
    log.reading_C[np.arange(600) % every != 0] = np.nan
    assert (replay(pack, log, **form).alarm[-1] & Alarm.FAST_RISE != 0).tolist() == [0, 1, 0]


@EVERY_FORM
def test_the_hot_spot_alarm_fires_while_the_sensor_is_still_under_the_limit(form):
    pack = make_pack(
        pack={"cells": 1},
        cooling={"h_W_per_m2K": 100.0},
        sensors=[{"name": "a", "face": "+y"}],
        alarms={"limit_C": 40.0, "rise_K_per_min": 60.0},
    )
    run = simulate(pack, steady_heat(pack, 40, 1500))
    found = replay(pack, run.log, **form)
    assert found.alarm[-1, 0] == Alarm.HOT_SPOT
    assert run.max_C[found.alarm[:, 0].argmax(), 0] == pytest.approx(40, abs=0.5)


@EVERY_FORM
def test_a_measured_runaway_raises_both_raw_alarms_early_and_overflows_nothing(form, data_dir):
    with (data_dir / "fsri_runaway_18650_block" / "Cell_Level_Experiment.csv").open() as file:
        rows = [row for row in csv.DictReader(file) if row["Time (s)"]]
    reading_C = np.array(
        [[float(row[f"Cell {n} Temperature (C)"]) for n in range(1, 10)] for row in rows]
    )
    pack = make_pack("paper-sparse", pack={"cells": 9})
    found = replay(pack, replace(steady_heat(pack, 0, len(rows)), reading_C=reading_C), **form)
    raw = Alarm.HOT_READING | Alarm.FAST_RISE
    assert (found.alarm[1700] & raw).tolist() == [0, 0, 0, 0, raw, 0, 0, 0, 0]
    assert reading_C.max() > 1000
    assert np.isfinite(found.max_C).all()
    burning = reading_C[:-60] > 400
    assert found.max_C[60:][burning & (reading_C[60:] > 400)].min() > 150
    assert (found.status[reading_C > 200] & Status.SATURATED).all() or form.get(
        "numeric"
    ) != "fixed"


def test_fixed_point_catches_a_weak_short_in_a_small_cell_with_a_short_step_when_float_does():
    pack = make_pack(**cylinder(pack={"cells": 2, "step_s": 0.02}, cell={"grid": [2, 2]}))
    log = at_rest(pack, 150_000)
    log.reading_C[:, 1] += np.maximum(log.time_s - 2400, 0) * 0.005
    first = [
        replay(pack, log, filter="c", numeric=n).alarm[:, 1].argmax() for n in ("float", "fixed")
    ]
    assert first[0] * 0.02 > 2400
    assert first[1] * 0.02 == pytest.approx(first[0] * 0.02, abs=5)
