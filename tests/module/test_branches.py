"""Coolant in parallel branches, from the pack file to the generated C."""

from dataclasses import replace
from functools import cache

import numpy as np
import pytest

import packtherm
from benchmarks.truth.parameters import Parameters, Thermal
from benchmarks.truth.plant import Plant
from packtherm.model.assembly import pack_network
from packtherm.model.reduced import reduce_network
from packtherm.native.library import CompiledFilter, compile_design
from packtherm.report.page import _inlets
from packtherm.scopes import design_filter
from packtherm.studies.check import model_warnings
from packtherm.studies.replay import collect
from tests.support import PAD, cylinder, make_pack, steady_heat

MODULE = {"scope": "module"}
PLATE = {"face": "-z", "h_W_per_m2K": 800.0, "temperature_C": 20.0}
HEAT_W, ROWS = 2.0, 150


def plate(cells, flow=None, **more):
    return PLATE | {"cells": cells} | ({"flow_W_per_K": flow} if flow else {}) | more


def apart(*plates, **changes):
    """Four cylinders that lose heat to the coolant alone."""
    tables = {"pack": {"cells": 4, "step_s": 30.0}, "cooling": {"h_W_per_m2K": 0.0}, "sensors": []}
    return make_pack(**cylinder(**tables | {"filter": MODULE} | changes, plates=list(plates)))


@cache
def branched(*flows):
    return apart(plate([1, 2], flows[0]), plate([3, 4], flows[1]))


def steady_C(flows):
    """[cell] the cooled face of each cell of `branched`, from the effectiveness of an exchanger."""
    W_per_K, carried = 800 * np.pi * 0.016**2, np.repeat(flows, 2)
    inlet_C = 20 + HEAT_W * np.array([0, 1, 0, 1]) / carried
    return inlet_C + HEAT_W / (carried * -np.expm1(-W_per_K / carried))


def assert_steady(mean_C, flows, within_K):
    """The rise within a cell is the same in all, so the means differ as the faces do."""
    expected_C = steady_C(flows)
    assert mean_C - mean_C[0] == pytest.approx(expected_C - expected_C[0], abs=within_K)


def paths(pack):
    return [(branch.flow_W_per_K, branch.cells) for branch in pack.sinks[1].branches]


def test_a_plate_with_a_flow_starts_a_branch_and_one_without_continues_it():
    assert paths(branched(4.0, 4.0)) == [(4, [0, 1]), (4, [2, 3])]
    mixed = apart(plate([2], 4.0), plate([1]), plate([4], 1.0), plate([3]))
    assert paths(mixed) == [(4, [1, 0]), (1, [3, 2])]
    for flows in ((4.0, None), (None, 4.0)):
        assert paths(branched(*flows)) == [(4, [0, 1, 2, 3])]


@pytest.mark.parametrize("flow", [None, 4.0])
def test_two_faces_of_one_channel_stay_one_branch(flow):
    pack = apart(plate([1, 2], 4.0), plate([3, 4], 1.0), plate([1, 2], flow, face="+z"))
    assert paths(pack) == [(4, [0, 1]), (1, [2, 3])]


@pytest.mark.parametrize("flows", [(4.0, 4.0), (4.0, 0.8)])
def test_the_simulation_the_trials_and_the_independent_truth_follow_the_closed_form(flows):
    pack = branched(*flows)
    run = packtherm.simulate(pack, steady_heat(pack, HEAT_W, 2 * ROWS))
    assert_steady(run.mean_C[-1], flows, 1e-3)
    assert run.outlet_C[-1, 1] == pytest.approx(20 + 4 * HEAT_W / sum(flows), abs=1e-3)

    model = reduce_network(pack_network(pack))
    system = model.system(np.ones(2))
    state = np.linalg.solve(system.K.toarray(), system.B @ np.r_[[HEAT_W] * 4, 25, 20])
    modes = state[: np.prod(model.shape)].reshape(model.shape)
    assert_steady(modes @ (model.network.mean_weights @ model.basis), flows, 1e-3)

    true = Plant(pack, parameters=Parameters(thermal=Thermal(hardware=False))).advance(
        np.full(2 * ROWS, (HEAT_W / 0.010) ** 0.5)
    )
    assert_steady(true.mean_C[-1], flows, 1e-3)


@pytest.mark.parametrize(("flows", "numeric"), [((4.0, 4.0), "float"), ((4.0, 0.8), "fixed")])
def test_the_c_follows_the_closed_form_at_part_flow(flows, numeric):
    pack = branched(*flows)
    log = replace(steady_heat(pack, HEAT_W, 2 * ROWS), flow=np.full((2 * ROWS, 2), 0.6))
    found = collect(pack, log, CompiledFilter(compile_design(design_filter(pack), numeric)))
    assert_steady(found.mean_C[-1], 0.6 * np.array(flows), 0.02)
    if flows[0] == flows[1]:
        assert found.max_C[:, 2:] == pytest.approx(found.max_C[:, :2], abs=1e-5)


def test_unequal_branches_beside_a_fan_verify(tmp_path):
    pack = apart(
        plate([2, 1], 4.0),
        plate([3, 4], 0.8),
        cooling={"h_W_per_m2K": 10.0},
        fan={"flow_W_per_K": 3.0},
        sensors=[{"name": "can", "face": "side", "cells": [1, 4]}],
        alarms={"enabled": False},
    )
    packtherm.generate(pack, tmp_path / "generated")
    assert packtherm.verify(tmp_path / "generated", hours=0.5).failures == ()


def test_fit_finds_the_flow_of_each_branch():
    def sensed(*flows):
        sensors = [{"name": "can", "face": "side", "noise_K": 0.01}]
        return apart(plate([1, 2], flows[0]), plate([3, 4], flows[1]), sensors=sensors)

    pack = sensed(2.0, 0.8)
    log = packtherm.simulate(pack, steady_heat(pack, 2 * HEAT_W, 80)).log
    found = packtherm.fit(sensed(1.2, 1.2), log, ["flow.coolant.1", "flow.coolant.2"])
    assert [flow for flow, _ in paths(found.pack)] == pytest.approx([2.0, 0.8], rel=0.03)


def test_the_report_names_the_inlet_of_each_branch():
    pack = apart(plate([2, 1], 4.0), plate([3, 4], 1.0))
    assert list(_inlets(pack)) == ["coolant enters at cells 2 to 3"]


@pytest.mark.parametrize(("second", "warned"), [(2, True), (3, False)])
def test_a_cell_between_two_branches_is_warned_of(second, warned):
    plates = [plate([number], 4.0, face="+y") for number in (1, second)]
    pack = make_pack(pack={"cells": 4}, filter=MODULE, gap=PAD, plates=plates)
    assert any("cell 2: between two branches" in text for text in model_warnings(pack)) == warned
