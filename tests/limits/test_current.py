from dataclasses import replace
from functools import cache

import numpy as np
import pytest

from benchmarks.limit import thermal
from packtherm import generate, verify
from packtherm.errors import InputError
from packtherm.logs.log import blank_log
from packtherm.native.library import CompiledFilter, compile_design
from packtherm.scopes import design_filter
from packtherm.simulation.simulate import TruePack, simulate
from packtherm.simulation.truth import Truth, stated_errors
from tests.limits.test_table import CURVE, TABLES
from tests.support import OCV, make_pack

MAX_C, HORIZON = 45.0, 12
COMMON = {
    "electrical": {"resistance_mohm": [6.0, 2.0, 1.5], "resistance_at_C": [-10.0, 25.0, 45.0]},
    "plates": [{"name": "coolant", "face": "-z", "h_W_per_m2K": 400.0, "temperature_C": 25.0}],
    "limit": {"max_C": MAX_C, "horizon_s": 5.0 * HORIZON},
}
MODULE = {
    "pack": {"cells": 4, "parallel": 2, "step_s": 5.0},
    "filter": {"scope": "module"},
    "heaters": [{"name": "foil", "face": "-z"}],
}
WARM = COMMON["electrical"] | {"entropic_mV_per_K": -0.3}
PACKS = {
    "cell": make_pack(**COMMON, pack={"step_s": 5.0}),
    "module": make_pack(**COMMON, **MODULE),
    "entropic": make_pack(**COMMON | {"electrical": WARM}, **MODULE),
    "voltages": make_pack(**COMMON | {"electrical": COMMON["electrical"] | OCV}, **MODULE),
}
SCOPES = pytest.mark.parametrize("name", ["cell", "module"])


@cache
def library(name):
    return compile_design(design_filter(PACKS[name]), "float")


def estimate(name, log, filter=None):
    return (filter or CompiledFilter(library(name))).advance(log, np.zeros(len(log), bool))


def obey(name, truth, rows, hold=1, flow=lambda row: 1.0):
    """The true hot spot and the margin, when the load takes the limit every `hold` rows."""
    true, filter, found, current_A = (
        TruePack(PACKS[name], truth),
        CompiledFilter(library(name)),
        [],
        0,
    )
    for row in range(rows):
        run = true.step(current_A, flow=flow(row))
        estimates = estimate(name, run.log, filter)
        current_A = estimates.limit_A[0] if row % hold == 0 else current_A
        found.append((run.max_C.max(), estimates.max_margin_K.max()))
    return np.array(found).T


def loaded(name, rows=200, truth=None, **columns):
    pack = PACKS[name]
    profile = replace(
        blank_log(pack, rows), **{"current_A": np.full(rows, 70.0 * pack.parallel)} | columns
    )
    return simulate(pack, profile, truth=truth).log


@pytest.mark.parametrize("name", ["cell", "module", "entropic"])
@pytest.mark.parametrize("hold", [1, HORIZON])
def test_a_load_that_obeys_keeps_the_worst_pack_under_the_limit(name, hold):
    hot_C, _ = obey(name, stated_errors(PACKS[name], (1, 1, 1, -1)), 240, hold)
    assert MAX_C - 10 < hot_C.max() <= MAX_C


@SCOPES
def test_a_right_model_settles_within_its_margin_and_half_a_kelvin(name):
    hot_C, margin_K = obey(name, Truth(), 400)
    assert MAX_C - margin_K[-1] - 0.5 < hot_C[-1] <= MAX_C


def test_half_the_flow_wastes_no_more_than_that():
    hot_C, margin_K = obey("module", Truth(), 400, flow=lambda row: 0.5)
    assert MAX_C - margin_K[-1] - 0.5 < hot_C[-1] <= MAX_C


def test_it_holds_while_the_pump_stops_and_starts():
    truth = stated_errors(PACKS["module"], (1, 1, 1, -1))
    assert obey("module", truth, 300, HORIZON, lambda row: row // 50 % 2)[0].max() <= MAX_C


def test_without_cooling_the_first_limit_is_near_the_adiabatic_one():
    found = estimate("module", loaded("module", 1))
    room_K, J_per_K = MAX_C - (found.max_C + found.max_margin_K).max(), 2200e3 * 0.12 * 0.03 * 0.09
    adiabatic_A = 2 * np.sqrt(room_K * J_per_K / 60 / 0.002)
    assert 0.5 * adiabatic_A < found.limit_A[0] < adiabatic_A


@SCOPES
def test_a_cold_pack_with_the_same_headroom_is_allowed_less_by_the_root_of_its_resistance(name):
    def allowed_W_per_K(at_C, ohm):
        log = loaded(name, 1, sink_C=np.full((1, 2), at_C))
        found = estimate(
            name, replace(log, current_A=np.zeros(1), reading_C=0 * log.reading_C + at_C)
        )
        return found.limit_A[0] ** 2 * ohm / (MAX_C - (found.max_C + found.max_margin_K).max())

    assert allowed_W_per_K(-10.0, 0.006) == pytest.approx(allowed_W_per_K(25.0, 0.002), rel=0.01)


@SCOPES
def test_it_is_zero_once_the_margin_reaches_the_limit(name):
    assert estimate(name, loaded(name, 3, Truth(start_C=MAX_C))).limit_A.tolist() == [0, 0, 0]


def test_a_stopped_pump_or_a_heater_lowers_it_at_once():
    log = loaded("module")
    last = np.arange(len(log))[:, None] == len(log) - 1
    usual_A = estimate("module", log).limit_A[-1]
    for change in ({"flow": np.ones(2) - last}, {"heater_W": 40.0 * last}):
        assert estimate("module", replace(log, **change)).limit_A[-1] < 0.98 * usual_A


def test_heat_that_the_voltages_show_beyond_the_resistance_lowers_it():
    log = loaded("voltages", 40, current_A=np.tile([140.0, -140], 20))
    aged = replace(log, voltage_V=log.voltage_V - 0.002 * log.current_A[:, None] / 2)
    found = [estimate("voltages", each) for each in (log, aged)]
    new, old = (f.limit_A[-1] ** 2 / (MAX_C - (f.max_C + f.max_margin_K)[-1].max()) for f in found)
    assert old / new == pytest.approx(0.5, abs=0.1)


@SCOPES
@pytest.mark.parametrize("column", ["reading_C", "current_A", "sink_C"])
def test_it_is_lower_while_an_input_is_missing_and_then_recovers(name, column):
    log = loaded(name, current_A=np.repeat([70.0 * PACKS[name].parallel, 0], 100))
    values = np.array(getattr(log, column))
    values[100:160] = np.nan
    usual_A, limit_A = (
        estimate(name, each).limit_A for each in (log, replace(log, **{column: values}))
    )
    assert 0 < limit_A[159] < usual_A[159]
    assert limit_A[-1] == pytest.approx(usual_A[-1], rel=0.1)


def test_reversible_heat_counts_with_its_sign():
    found = estimate("entropic", loaded("entropic", 1))
    charge_A, discharge_A = found.charge_limit_A[-1] / 2, found.discharge_limit_A[-1] / 2
    assert found.limit_A[-1] == 2 * discharge_A
    # A cell makes the same heat at both limits: R c² - V c = R d² + V d, so c - d = V / R.
    # Without a state of charge, V is taken at its largest, which is at max_C.
    ohm = PACKS["entropic"].spec.electrical.resistance_ohm(25.0)
    assert charge_A - discharge_A == pytest.approx(0.0003 * (MAX_C + 273.15) / ohm, rel=0.02)


def test_heat_that_cools_is_no_reason_to_charge_a_pack_that_is_too_hot():
    assert not estimate(
        "entropic", loaded("entropic", 3, Truth(start_C=MAX_C))
    ).charge_limit_A.any()


@pytest.mark.parametrize(
    "spoil", [thermal.dropped(0.02), thermal.every_second_voltage, thermal.wild(10.0)]
)
def test_gaps_and_wild_readings_move_it_by_at_most_3_percent_a_step(spoil):
    run = thermal.obey(library("voltages"), thermal.right_model(PACKS["voltages"]), 2000, spoil)
    assert thermal.largest_move(run, 5.0) <= 0.03


def test_one_warm_reading_that_the_filter_accepts_widens_no_margin():
    log = loaded("module")
    reading_C = log.reading_C.copy()
    reading_C[-2, 0] += 3
    usual, found = estimate("module", log), estimate("module", replace(log, reading_C=reading_C))
    assert (found.max_margin_K - usual.max_margin_K).max() < 0.05


@SCOPES
@pytest.mark.parametrize("sink_C", [np.nan, 1900.0])
def test_one_dropped_or_wild_sink_temperature_does_not_move_it(name, sink_C):
    log = loaded(name)
    spoilt = np.array(log.sink_C)
    spoilt[-1, 1] = sink_C
    usual_A = estimate(name, log).limit_A[-1]
    assert estimate(name, replace(log, sink_C=spoilt)).limit_A[-1] == pytest.approx(usual_A, 0.02)


def test_it_falls_at_once_and_rises_at_a_bounded_rate_unless_the_pack_has_slept():
    log, filter = loaded("module", 80, current_A=np.zeros(80)), CompiledFilter(library("module"))
    heated = replace(log, heater_W=800.0 * (np.arange(80) == 1)[:, None])
    limit_A = estimate("module", heated).limit_A
    assert limit_A[1] == 0 and limit_A[-1] > 0.8 * limit_A[0]
    assert np.diff(limit_A).max() <= 0.025 * limit_A[0]
    estimate("module", heated[:2], filter)
    filter.sleep(3600)
    assert estimate("module", log[2:3], filter).limit_A[0] > 0.5 * limit_A[0]


@pytest.mark.parametrize(
    ("electrical", "scope"), [(CURVE, {"pack": {"step_s": 5.0}}), ({}, MODULE)]
)
def test_the_c_agrees_with_the_reference(tmp_path, electrical, scope):
    tables = {"limit": TABLES["limit"] | COMMON["limit"], "electrical": WARM | electrical}
    generate(make_pack(**COMMON | tables, **scope), tmp_path, numeric="fixed")
    assert verify(tmp_path).passed


def test_a_limit_without_a_resistance_is_refused():
    with pytest.raises(InputError, match=r"limit: .* needs electrical\.resistance_mohm"):
        make_pack(electrical=OCV | {"resistance_mohm": None}, limit={"max_C": 50.0})
