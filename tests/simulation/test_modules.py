from dataclasses import replace

import numpy as np
import pytest
from scipy.linalg import expm

from packtherm import InputError, Short, Truth, simulate
from packtherm.logs.log import blank_log
from packtherm.model.assembly import pack_network
from packtherm.model.matrices import matrices
from packtherm.simulation import faults
from packtherm.simulation.loads import udds_profile, with_sleep
from packtherm.simulation.simulate import TruePack
from tests.support import CAN, OCV, PAD, cylinder, make_pack, steady_heat

MODULE = {"scope": "module"}
INSULATED = {"h_W_per_m2K": 0.0}
PLATE = {"face": "-z", "h_W_per_m2K": 800.0, "temperature_C": 20.0}


def module(**changes):
    return make_pack(filter=MODULE, **changes)


def steady_current(pack, current_A, rows):
    return replace(blank_log(pack, rows), current_A=np.full(rows, float(current_A)))


def random_pack(random):
    rows, per_row = (int(n) for n in random.integers(1, 4, 2))
    cells = rows * per_row
    path = (random.permutation(cells)[: random.integers(1, cells + 1)] + 1).tolist()
    tables = {
        "pack": {"cells": cells, "rows": rows, "step_s": 0.5},
        "fan": {
            "flow_W_per_K": random.uniform(1, 9),
            "towards": random.choice(["-x", "+y"]).item(),
        },
        "plates": [PLATE | {"cells": path, "flow_W_per_K": random.uniform(2, 40)}],
        "heaters": [{"face": "+z", "cells": path[:2]}, {"face": "-z"}],
        "case": CAN if random.random() < 0.5 else None,
    }
    if random.random() < 0.5:
        grid = {"grid": random.integers(2, 6, 3).tolist()}
        return module(cell=grid, gap=PAD if random.random() < 0.5 else None, **tables)
    block = {"pitch_mm": 34.0, "filler": "holders", "holder_mm": 17.0, "conductivity_W_per_mK": 0.9}
    block["arrangement"] = random.choice(["square", "staggered"]).item()
    return module(
        **cylinder(cell={"grid": random.integers(2, 7, 2).tolist()}, block=block, **tables)
    )


@pytest.mark.parametrize("seed", range(16))
def test_what_enters_a_random_pack_is_stored_or_leaves_with_the_air_and_the_coolant(seed):
    random = np.random.default_rng(seed)
    pack, rows = random_pack(random), 601
    flow = np.column_stack([np.ones(rows), np.resize(np.repeat([1, 0, 0.3], 70), rows)])
    load = steady_heat(pack, random.uniform(1, 9, len(pack.cells)), rows)
    run = simulate(pack, replace(load, flow=flow, heater_W=np.full((rows, 1), 12.0)), field=True)
    capacity = matrices(pack_network(pack)).capacity_J_per_K
    stored_J = capacity @ (run.field_C[-1].ravel() - 25.0)
    carried_W = (run.outlet_C - load.sink_C) * flow * [sink.flow_W_per_K for sink in pack.sinks]
    entered_J = (load.heat_W[0].sum() + 12) * 300
    assert stored_J + carried_W[:-1].sum() * 0.5 == pytest.approx(entered_J, rel=0.002)


@pytest.mark.parametrize("flow", [1.0, 0.2])
def test_coolant_leaves_cells_of_one_temperature_as_it_leaves_a_heat_exchanger(flow):
    plate = PLATE | {"flow_W_per_K": 12.0, "cells": [3, 1, 2]}
    pack = module(plates=[plate])
    load = replace(steady_heat(pack, 0, 1), flow=np.full((1, 2), flow))
    units = 3 * 800 * 0.12 * 0.03 / (12 * flow)
    outlet_C = simulate(pack, load, truth=Truth(start_C=50)).outlet_C[0, 1]
    assert outlet_C == pytest.approx(50 - 30 * np.exp(-units))


def test_cells_apart_are_warmer_by_what_the_coolant_took_up_before_them():
    plate = PLATE | {"flow_W_per_K": 4.0, "cells": [3, 1, 2]}
    pack = module(**cylinder(pack={"cells": 3, "step_s": 60.0}, plates=[plate], cooling=INSULATED))
    run = simulate(pack, steady_heat(pack, 2, 120))
    assert run.mean_C[-1] - run.mean_C[-1, 2] == pytest.approx([0.5, 1.0, 0.0], abs=1e-3)
    assert run.outlet_C[-1, 1] == pytest.approx(20 + 6 / 4, abs=1e-3)


def test_a_stopped_pump_takes_nothing_and_a_stopped_fan_leaves_still_air():
    def rise_K(pack, flow):
        load = replace(steady_heat(pack, 5, 200), flow=np.full((200, len(pack.sinks)), flow))
        return simulate(pack, load).mean_C[-1]

    bare = rise_K(module(cooling=INSULATED), 1)
    for plate in (PLATE, PLATE | {"flow_W_per_K": 9.0}):
        assert rise_K(module(cooling=INSULATED, plates=[plate]), 0) == pytest.approx(bare)
    fan = module(fan={"flow_W_per_K": 2.0, "still_percent": 25.0})
    assert rise_K(fan, 0) == pytest.approx(rise_K(module(cooling={"h_W_per_m2K": 5.0}), 0))


def test_a_stiff_pack_at_a_long_step_follows_the_matrix_exponential():
    pack = module(pack={"cells": 4, "rows": 2, "step_s": 30.0}, case=CAN, cell={"grid": [4, 5, 3]})
    whole, heat_W = matrices(pack_network(pack)), np.array([30.0, 0, 5, 0])
    K = whole.conduction_W_per_K.toarray() + np.diag(whole.stages_W_per_K[0].sum(0))
    steady_K = np.linalg.solve(K, whole.heat @ heat_W)
    exact_K = steady_K - expm(-K / whole.capacity_J_per_K[:, None] * 300) @ steady_K
    run = simulate(pack, steady_heat(pack, heat_W, 11), field=True)
    assert run.field_C[-1].ravel() - 25 == pytest.approx(exact_K, abs=0.005)
    assert run.min_C[-1] - 25 == pytest.approx(exact_K.reshape(4, -1).min(1), abs=0.005)


@pytest.mark.parametrize(("gap", "within_K"), [(PAD, 0.01), (None, 0.1)])
def test_both_scopes_simulate_one_row_alike(gap, within_K):
    """Without a gap a module's contact has 0.03 K/W, and some 4 W cross it."""
    packs = [make(gap=gap, case=CAN, plates=[PLATE]) for make in (make_pack, module)]
    truth = Truth(cooling_spread=0.3, short=Short(cell=1, power_W=5))
    chain, whole = (simulate(p, steady_heat(p, [12, 6, 9], 600), truth=truth) for p in packs)
    assert whole.max_C == pytest.approx(chain.max_C, abs=within_K)


def test_the_current_of_a_group_divides_by_each_cells_resistance_at_its_temperature():
    table = OCV | {"resistance_at_C": [0.0, 50.0], "resistance_mohm": [30.0, 10.0]}
    heater = {"face": "side", "cells": [1]}
    apart = cylinder(pack={"cells": 2, "parallel": 2}, cooling=INSULATED, electrical=table)
    pack = module(**apart, heaters=[heater])
    true = TruePack(pack)
    true.run(replace(steady_current(pack, 0, 100), heater_W=np.full((100, 1), 30.0)))
    run = true.run(steady_current(pack, 10, 2))
    ohm = 0.03 - 0.0004 * run.mean_C[0]
    drop_V = 10 / (1 / ohm).sum()
    capacity_J_per_K = 2.2e6 * np.pi * 0.016**2 * 0.1
    assert ohm[0] < 0.7 * ohm[1]
    assert np.diff(run.mean_C, axis=0)[0] * capacity_J_per_K == pytest.approx(drop_V**2 / ohm)
    assert run.log.voltage_V[0] == pytest.approx([4.0 - drop_V] * 2)


def test_a_short_drains_its_group_and_pulls_its_voltage_down():
    pack = module(pack={"cells": 4, "parallel": 2}, electrical=OCV)
    truth = Truth(short=Short(cell=3, power_W=40, start_s=10))
    voltage_V = simulate(pack, steady_current(pack, 0, 731), truth=truth).log.voltage_V
    assert (voltage_V[:, :2] == 4.0).all() and (voltage_V[:10] == 4.0).all()
    assert voltage_V[10, 2:] == pytest.approx(4.0 - 10 * 0.001)
    assert voltage_V[10, 2] - voltage_V[-1, 2] == pytest.approx(2 / 80, rel=0.01)  # 2 of 80 Ah


def test_unlike_cells_show_it_in_their_voltages():
    pack = module(electrical=OCV)

    def spread_V(current_A, row, **truth):
        run = simulate(pack, steady_current(pack, current_A, row + 1), truth=Truth(**truth))
        return np.ptp(run.log.voltage_V[row])

    assert spread_V(0, 0, soc_spread=0.05) == pytest.approx(0.1)
    assert spread_V(40, 0, resistance_spread=0.1) == pytest.approx(40 * 0.002 * 0.2)
    assert spread_V(40, 360, capacity_spread=0.2) == pytest.approx(0.1 / 0.8 - 0.1 / 1.2)


def test_a_terminal_reads_its_own_joint_with_a_lag():
    joint = {"joint_mohm": 0.1, "joint_K_per_W": 8.0, "joint_time_s": 50.0}
    top = {"face": "+z", "cells": [1], "noise_K": 0.001}
    sensors = [top | {"name": "lid"}, top | joint | {"name": "pole"}]
    pack = module(pack={"cells": 2, "parallel": 2}, sensors=sensors)
    excess_K = np.diff(simulate(pack, steady_current(pack, 200, 200)).log.reading_C)[:, 0]
    assert excess_K == pytest.approx(8 * -np.expm1(-np.arange(200) / 50), abs=0.01)


def test_row_by_row_is_the_same_as_all_at_once():
    pack = make_pack("nmc-coolant", cell={"grid": [3, 3, 3]})
    load = udds_profile(pack, 60)
    truth = Truth(short=Short(cell=3, power_W=30, start_s=20), soc_spread=0.1, voltage_noise_mV=1)
    whole, true = simulate(pack, load, truth=truth), TruePack(pack, truth)
    rows = [true.step(amps).log for amps in load.current_A]
    assert np.vstack([row.reading_C for row in rows]) == pytest.approx(whole.log.reading_C)
    assert np.vstack([row.voltage_V for row in rows]) == pytest.approx(whole.log.voltage_V)


def test_a_sleeping_pack_logs_nothing_and_makes_no_heat():
    pack = module(electrical=OCV, cooling=INSULATED, plates=[PLATE])
    run = simulate(pack, with_sleep(pack, steady_current(pack, 80, 300), 100, 100))
    assert np.isnan(run.log.reading_C).all(1).tolist() == run.log.asleep.tolist()
    assert np.isnan(run.log.voltage_V[100:200]).all()
    assert run.mean_C[200].sum() == pytest.approx(run.mean_C[100].sum())


def test_a_chain_refuses_a_pump_that_stops():
    pack = make_pack(plates=[PLATE])
    with pytest.raises(InputError, match='scope = "module"'):
        simulate(pack, replace(steady_heat(pack, 1, 5), flow=np.zeros((5, 2))))


def test_each_fault_changes_only_its_sensor_and_its_rows():
    pack = make_pack()
    log = replace(blank_log(pack, 9), reading_C=np.repeat(30.2 + np.arange(9.0)[:, None], 3, 1))

    def middle(changed):
        return changed.reading_C[:, 1].round(1).tolist()

    assert middle(faults.coarse(log)) == list(range(30, 39))
    assert middle(faults.slow(log, 4, hold=True)) == [30.2] * 4 + [34.2] * 4 + [38.2]
    read = ~np.isnan(faults.slow(log, 3, in_turn=True).reading_C)
    assert read.sum(1).tolist() == [3] + [1] * 8
    assert middle(faults.stuck(log, 1, 2, 5))[1:6] == [31.2, 32.2, 32.2, 32.2, 35.2]
    assert middle(faults.code(log, 1, 7))[6:] == [36.2, -40, -40]
    off = faults.loose(log, 1, 2, time_s=0.5, noise_K=0)
    assert (middle(off)[2], middle(off)[-1]) == (32.2, 25.0)
    assert (off.reading_C[:, ::2] == log.reading_C[:, ::2]).all()
