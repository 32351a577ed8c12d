"""A pack in a closed box, against closed forms, in every model that describes it."""

from dataclasses import replace
from functools import cache

import numpy as np
import pytest
from scipy import linalg

import packtherm
from benchmarks.truth.parameters import Parameters
from benchmarks.truth.plant import Plant
from packtherm.errors import InputError
from packtherm.model.assembly import pack_network
from packtherm.model.enclosure import enclosure_of
from packtherm.model.matrices import matrices
from packtherm.model.reduced import Scales, reduce_network
from packtherm.module.model import discretise_module
from packtherm.native.library import CompiledFilter, compile_design
from packtherm.scopes import design_filter
from packtherm.simulation.fields import NetworkField
from packtherm.studies.replay import collect
from tests.support import make_pack, steady_heat

# Two cylinders that conduct so well that each has one temperature, and a wall of 3 mm.
CELL = {"shape": "cylinder", "size_mm": None, "diameter_mm": 20.0, "height_mm": 60.0}
BOX = {
    "size_mm": [50.0, 30.0, 80.0],
    "mass_kg": 0.06,
    "specific_heat_J_per_kgK": 1500.0,
    "wall_mm": 3.0,
    "conductivity_W_per_mK": 0.2,
    "inside_h_W_per_m2K": 12.0,
    "outside_h_W_per_m2K": 15.0,
}
STEP_S, HEAT_W, ROWS = 10.0, 0.5, 2500
CELLS_J_PER_K, WALL_J_PER_K = 2 * np.pi * 0.01**2 * 0.06 * 2.2e6, 90.0
AREA_M2 = 2 * (0.05 * 0.03 + 0.03 * 0.08 + 0.08 * 0.05)
CELLS_W_PER_K = 2 * 20.0 * (np.pi * 0.02 * 0.06 + 2 * np.pi * 0.01**2)
INSIDE_W_PER_K, OUTSIDE_W_PER_K = 12.0 * AREA_M2, AREA_M2 / (0.003 / 0.2 + 1 / 15.0)
FAN = {"still_percent": 40.0}


def boxed(**changes):
    tables = {
        "pack": {"cells": 2, "step_s": STEP_S},
        "cell": CELL | {"grid": [2, 2]},
        "core": {"conductivity_W_per_mK": 300.0},
        "electrical": {"capacity_Ah": 500.0, "resistance_mohm": 10.0},
        "sensors": [],
        "filter": {"scope": "module"},
        "uncertainty": {"load_W": HEAT_W},
        "enclosure": BOX,
    }
    return make_pack(**(tables | changes))


@cache
def blind_design(fan=False):
    return design_filter(boxed(fan=FAN if fan else None, limit={"max_C": 60.0}))


def to_wall_W_per_K(stirring=1.0):
    return stirring / (1 / CELLS_W_PER_K + 1 / INSIDE_W_PER_K)


def settled_K(stirring=1.0):
    return 2 * HEAT_W * (1 / to_wall_W_per_K(stirring) + 1 / OUTSIDE_W_PER_K)


def rises_K(time_s, stirring=1.0):
    """[cells | wall] of two heat capacities in a row, under a steady heat from rest."""
    G = to_wall_W_per_K(stirring)
    A = np.array([[G, -G], [-G, G + OUTSIDE_W_PER_K]]) / [[CELLS_J_PER_K], [WALL_J_PER_K]]
    end_K = np.array([settled_K(stirring), 2 * HEAT_W / OUTSIDE_W_PER_K])
    return end_K - linalg.expm(-A * time_s) @ end_K


def load(pack, rows, flow=1.0):
    return replace(steady_heat(pack, HEAT_W, rows), flow=np.full((rows, 1), flow))


def assert_closed_form(mean_C, stirring, within_K):
    rows = [row for row in (30, 100, 300, ROWS - 1) if row < len(mean_C)]
    expected_C = [25 + rises_K(row * STEP_S, stirring)[0] for row in rows]
    assert mean_C[rows, 0] == pytest.approx(expected_C, abs=within_K)


@pytest.mark.parametrize(("fan", "stirring"), [(None, 1.0), (FAN, 0.4)])
def test_the_simulation_and_the_independent_truth_follow_the_closed_form(fan, stirring):
    pack = boxed(fan=fan)
    run = packtherm.simulate(pack, load(pack, 301, flow=0.0))
    assert_closed_form(run.mean_C, stirring, 0.005)
    cells_K, wall_K = rises_K(300 * STEP_S, stirring)
    air_K = np.average([cells_K, wall_K], weights=[CELLS_W_PER_K, INSIDE_W_PER_K])
    assert run.outlet_C[-1, 0] == pytest.approx(25 + air_K, abs=0.005)

    # Its wall has the mass spread through the thickness, which shows until the pack has settled.
    true = Plant(pack, parameters=Parameters())
    found = true.advance(np.full(ROWS, (HEAT_W / 0.010) ** 0.5), flow=np.zeros(1))
    assert_closed_form(found.mean_C, stirring, 0.2)
    assert found.mean_C[-1] == pytest.approx(25 + settled_K(stirring), abs=0.02)


def test_the_heat_goes_into_the_cells_the_wall_and_the_outside_air():
    pack = boxed(core={"conductivity_W_per_mK": 1.0}, cell=CELL | {"grid": [4, 3]})
    network, step_s = pack_network(pack), 1.0
    field, J_per_K = NetworkField(network, step_s), matrices(network).capacity_J_per_K
    T, walls_K = np.zeros(len(J_per_K)), [0.0]
    for _ in range(600):
        T = field.advance(T, np.array([3.0, 0.0]), np.zeros(1), np.ones(1), np.empty(0), 0.0)
        walls_K.append(field.wall_C)
    lost_J = OUTSIDE_W_PER_K * np.trapezoid(walls_K, dx=step_s)
    assert J_per_K @ T + WALL_J_PER_K * walls_K[-1] + lost_J == pytest.approx(1800, rel=1e-6)
    assert lost_J > 50 and T[len(T) // 2 :].min() > 1  # The air has warmed the idle cell.


@pytest.mark.parametrize(("fan", "open_shares"), [(None, [0.5, 0.25, 0.0]), (FAN, [1.0] * 3)])
def test_only_a_fan_takes_the_air_of_a_box_between_the_cylinders(fan, open_shares):
    pack = boxed(
        pack={"cells": 9, "rows": 3},
        block={"pitch_mm": 21.0},
        cooling={"face_h_W_per_m2K": {"-z": 0.0, "+z": 0.0}},
        enclosure={"area_m2": 0.04, "mass_kg": 0.1},
        fan=fan,
    )
    corner_edge_centre = [pack_network(pack).bodies[n].sink_W_per_K.sum() for n in (0, 1, 4)]
    assert corner_edge_centre == pytest.approx(20.0 * np.pi * 0.02 * 0.06 * np.array(open_shares))


def test_the_trials_scale_the_box_with_the_cooling():
    model, ones = reduce_network(pack_network(boxed(fan=FAN))), np.ones((2, 2))
    system = model.system(np.zeros(1), Scales(ones, ones * [[1.0], [0.5]], ones, ones))
    state = np.linalg.solve(system.K.toarray(), system.B @ [HEAT_W, HEAT_W, 0.0]).reshape(2, -1)
    assert state[:, 0] == pytest.approx([settled_K(0.4), 2 * settled_K(0.4)], rel=1e-3)
    # The margins and the heat balance go by the conductance to the outside air.
    W_per_K = model.sink_W_per_K[0, 0] * model.network.streams[0].exchange(0.0)
    assert W_per_K == pytest.approx(HEAT_W / settled_K(0.4))


@pytest.mark.parametrize(("fan", "numeric"), [(False, "fixed"), (True, "float")])
def test_the_c_follows_the_closed_form_and_cools_through_the_wall_in_a_sleep(fan, numeric):
    design, stirring = blind_design(fan), 0.4 if fan else 1.0
    pack, filter = design.pack, CompiledFilter(compile_design(design, numeric))
    assert_closed_form(collect(pack, load(pack, ROWS, 0.0), filter).mean_C, stirring, 0.04)
    filter.sleep(1000)
    left_K = settled_K(stirring) - rises_K(1000.0, stirring)[0]
    assert collect(pack, load(pack, 1), filter).mean_C[0] == pytest.approx(25 + left_K, abs=0.1)


@pytest.mark.parametrize("name", ["c", "ss-dkf"])
def test_a_saved_state_holds_the_wall(name):
    first, second = (packtherm.Filter(blind_design().pack, filter=name) for _ in range(2))
    for _ in range(50):
        first.step(heat_W=[3.0, 3.0])
    second.restore(first.save())
    assert all((first.step().mean_C == second.step().mean_C).all() for _ in range(5))


def test_the_limit_counts_only_the_heat_that_gets_through_the_box():
    limit = blind_design().config.limit
    assert limit.still_W_per_K + limit.flow_W_per_K == pytest.approx(HEAT_W / settled_K(), rel=2e-3)


def test_a_warm_start_has_the_wall_settled_between_the_cells_and_the_outside_air():
    pack, log = blind_design().pack, steady_heat(blind_design().pack, HEAT_W, 100)
    start_C = 25 + settled_K()
    true = packtherm.simulate(pack, log, truth=packtherm.Truth(start_C=start_C))
    found = collect(pack, log, blind_design().reference(start_C=start_C))
    assert true.mean_C == pytest.approx(start_C, abs=0.005)
    assert found.mean_C == pytest.approx(start_C, abs=0.005)


@pytest.mark.parametrize(
    ("wall", "key"),
    [({}, "outside_h_W_per_m2K"), ({"conductivity_W_per_mK": 0.03}, "conductivity_W_per_mK")],
)
def test_fit_finds_the_larger_resistance_and_the_heat_capacity_of_the_wall(wall, key):
    box, sensors = BOX | wall, [{"name": "can", "face": "side", "noise_K": 0.01}]
    true = boxed(enclosure=box, sensors=sensors)
    log = packtherm.simulate(true, steady_heat(true, HEAT_W, 600)).log
    wrong = box | {key: 1.25 * box[key], "specific_heat_J_per_kgK": 1000.0}
    choice = ["enclosure.wall" if wall else "enclosure.outside", "enclosure.heat_capacity"]
    found = packtherm.fit(boxed(enclosure=wrong, sensors=sensors), log, choice).pack
    assert found.spec.enclosure.model_dump(exclude_none=True) == {
        name: pytest.approx(value, rel=0.03) for name, value in box.items()
    }


def test_the_box_is_described_by_its_conductance_and_its_heat_capacity():
    through_W_per_K = 1 / (1 / INSIDE_W_PER_K + 1 / OUTSIDE_W_PER_K)
    assert f"{through_W_per_K:.2g} W/K" in (text := enclosure_of(boxed()).summary)
    assert "90 J/K" in text


def test_a_wall_that_settles_within_a_step_is_stable():
    pack = boxed(enclosure=BOX | {"mass_kg": 0.001, "specific_heat_J_per_kgK": 100.0})
    F, G = discretise_module(reduce_network(pack_network(pack)).leading(1)).matrices(np.ones(1))
    assert F.min() >= 0  # Nothing oscillates.
    cells_and_wall_K = np.linalg.solve(np.eye(3) - F, G @ [HEAT_W, HEAT_W])
    assert cells_and_wall_K == pytest.approx([settled_K()] * 2 + [2 * HEAT_W / OUTSIDE_W_PER_K])


def test_the_c_equals_the_reference_with_a_fan_a_coolant_and_lumped_groups(tmp_path):
    pack = boxed(
        pack={"cells": 4, "parallel": 2, "step_s": STEP_S},
        filter={"scope": "module", "lump": "groups"},
        core={"conductivity_W_per_mK": 1.0},
        electrical={"capacity_Ah": 3.0, "resistance_mohm": 20.0},
        sensors=[{"name": "can", "face": "side", "cells": [1]}],
        fan=FAN,
        plates=[{"face": "-z", "h_W_per_m2K": 90.0, "flow_W_per_K": 1.0}],
    )
    packtherm.generate(pack, tmp_path / "generated", numeric="fixed")
    assert packtherm.verify(tmp_path / "generated", hours=0.5).failures == ()


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"filter": {}}, 'enclosure: .* set scope = "module"'),
        ({"fan": {"flow_W_per_K": 2.0}}, "fan.flow_W_per_K: no air flows through"),
        ({"enclosure": BOX | {"size_mm": [5.0, 3.0, 8.0]}}, "the cells alone take 0.0377"),
        ({"enclosure": BOX | {"area_m2": 0.1}}, "area_m2 takes no size_mm"),
        ({"enclosure": {"mass_kg": 1.0}}, "needs size_mm"),
        ({"enclosure": {"area_m2": 1.0, "mass_kg": 1.0, "wall_mm": 2.0}}, "needs conductivity"),
    ],
)
def test_a_box_that_cannot_be_modelled_is_refused(changes, message):
    with pytest.raises(InputError, match=message):
        boxed(**changes)
