"""The benchmarks' independent truth, against closed forms and against `simulate`."""

from dataclasses import replace

import numpy as np
import pytest

import packtherm
from benchmarks.service import changed
from benchmarks.truth.parameters import Parameters, Short, Thermal, draw, typical_current_A
from benchmarks.truth.plant import Plant
from packtherm.logs.log import blank_log

ONE_OHM = {"resistance_mohm": [1.2, 1.2], "resistance_at_C": [0, 50]}
STOPPED = np.zeros(2)


@pytest.fixture(scope="module")
def insulated():
    """`nmc-coolant` with a constant resistance, which loses no heat while its pump is off."""
    return changed("nmc-coolant", cooling={"h_W_per_m2K": 0}, electrical=ONE_OHM)


def test_an_insulated_pack_stores_all_heat_of_its_cells_busbars_heater_and_short(insulated):
    short = Short(cell=4, power_W=30, start_s=1e6)
    true = Parameters(thermal=Thermal(hardware=True), busbar_share=0.03, short=short)
    plant = Plant(insulated, parameters=true)
    before_J = plant.stored_J
    plant.advance(np.full(300, 200.0), flow=STOPPED, heater_W=np.array([150.0]))
    assert plant.stored_J - before_J == pytest.approx(300 * (200**2 * 6 * 0.0006 + 150), rel=1e-6)

    plant = Plant(insulated, parameters=replace(true, short=replace(short, start_s=100)))
    plant.rest(700)
    assert plant.stored_J - before_J == pytest.approx(600 * 30, rel=0.002)
    assert plant.soc[2] == pytest.approx(0.8 - 600 * 30 / 3.95 / 360000, abs=2e-4)
    assert plant.advance([0.0]).max_C.argmax() == 4


def test_the_voltage_follows_two_rc_pairs_and_all_that_they_take_ends_as_heat(insulated):
    pairs = ((0.2, 10.0), (0.1, 100.0))
    plant = Plant(insulated, parameters=Parameters(rc_pairs=pairs))
    before_J, run = plant.stored_J, plant.advance(np.full(200, 100.0), flow=STOPPED)
    time_s, table = run.log.time_s, insulated.spec.electrical
    ocv_V = np.interp(0.8 - 100 * time_s / 360000, table.ocv_soc, table.ocv_V)
    share = 0.7 + sum(part * -np.expm1(-time_s / tau_s) for part, tau_s in pairs)
    assert run.log.voltage_V[:, 0] == pytest.approx(ocv_V - 0.06 * share, abs=1e-9)
    plant.rest(3000)
    full_s = 200 - sum(part * tau_s * -np.expm1(-200 / tau_s) for part, tau_s in pairs)
    assert plant.stored_J - before_J == pytest.approx(6 * 100 * 0.06 * full_s, rel=1e-6)


def test_reversible_heat_changes_its_sign_with_the_current(insulated):
    true = Parameters(entropic_mV_per_K=0.1, start_soc=0.55)
    out_W, in_W = (Plant(insulated, 0, true).advance([A]).heat_W[0] for A in (100.0, -100.0))
    assert in_W - out_W == pytest.approx(2 * 50 * 298.15 * 1e-4)


def test_a_sensor_trails_a_steady_rise_by_its_lag(insulated):
    true = Parameters(thermal=Thermal(sensor_lag_s=8.0))
    run = Plant(insulated, parameters=true).advance(np.full(200, 200.0), flow=STOPPED)
    K_per_s = 100**2 * 0.0012 / (2390 * 1000 * 0.148 * 0.027 * 0.091)
    assert run.mean_C[-1, 1] == pytest.approx(25 + 199 * K_per_s)
    assert run.mean_C[-1, 1] - run.log.reading_C[-1, 0] == pytest.approx(8 * K_per_s, rel=1e-4)


def test_a_rest_equals_as_many_steps_without_current():
    pack = packtherm.example_pack("block-21700")
    rested, stepped = Plant(pack, 3), Plant(pack, 3)
    for plant in (rested, stepped):
        plant.advance(np.full(300, 40.0))
    rested.rest(1000)
    stepped.advance(np.zeros(1000), flow=np.zeros(1))
    assert rested.time_s == stepped.time_s
    assert rested.advance([0.0]).max_C == pytest.approx(stepped.advance([0.0]).max_C, abs=0.02)


@pytest.mark.parametrize("name", ["nmc-coolant", "block-21700", "lfp280-home", "paper-sparse"])
def test_without_extras_it_agrees_with_simulate(name):
    pack = packtherm.example_pack(name)
    rows = 600
    flow = np.ones((rows, len(pack.sinks)))
    if pack.module:
        flow[200:], flow[400:] = 0.0, 0.4
    load = replace(
        blank_log(pack, rows),
        current_A=typical_current_A(pack) * np.repeat([1.0, -1.0], rows // 2),
        flow=flow,
        heater_W=np.full((rows, len(pack.heaters)), 100.0),
    )
    ours, theirs = Plant(pack, 0, Parameters()).run(load), packtherm.simulate(pack, load)
    allowed_K = 0.03 * (theirs.max_C.max() - pack.spec.pack.ambient_C)
    for spot in ("max_C", "min_C", "mean_C"):
        assert abs(getattr(ours, spot) - getattr(theirs, spot)).max() < allowed_K
    assert abs((ours.log.reading_C - theirs.log.reading_C).mean(0)).max() < allowed_K
    assert ours.log.voltage_V == pytest.approx(theirs.log.voltage_V, abs=0.002)


@pytest.mark.parametrize("name", ["nmc-coolant", "lfp280-home"])
def test_a_drawn_packs_heat_and_heat_capacity_lie_within_the_stated_errors(name):
    pack = packtherm.example_pack(name)
    stated, current_A = pack.spec.uncertainty, np.full(200, typical_current_A(pack))
    nominal = Plant(pack, 0, Parameters())
    nominal_J, nominal_W = nominal.stored_J, nominal.advance(current_A).heat_W.mean()
    for seed in range(6):
        plant = Plant(pack, seed)
        assert abs(plant.stored_J / nominal_J - 1) <= stated.heat_capacity_percent / 100
        heat_W = plant.advance(current_A).heat_W.mean()
        assert abs(heat_W / nominal_W - 1) <= (stated.heat_percent + 5) / 100


def test_each_group_has_its_own_capacity_resistance_and_charge(insulated):
    true = replace(
        draw(insulated, 0),
        resistance=1.0,
        group_resistance=(1.6, 1, 1, 1, 1, 1),
        capacity=(1, 0.7, 1, 1, 1, 1),
        start_soc=(0.8, 0.8, 0.5, 0.8, 0.8, 0.8),
        start_C=10.0,
        entropic_mV_per_K=0.0,
    )
    plant = Plant(insulated, parameters=true)
    run = plant.advance(np.full(360, 100.0))
    assert plant.soc[:3] == pytest.approx([0.7, 0.8 - 0.1 / 0.7, 0.4])
    assert run.heat_W[-1, 0] / run.heat_W[-1, 11] == pytest.approx(1.6)
    assert run.min_C[0] == pytest.approx(10.0)
