"""The model against things that do not share its code."""

import numpy as np
import pytest
from scipy import optimize, sparse
from scipy.sparse.linalg import spsolve

from packtherm import Truth, example_pack, simulate
from packtherm.model.coupled import couple
from packtherm.model.discrete import build_model, longest_step_s
from packtherm.model.materials import core_material, wall_material
from packtherm.simulation.truth import true_model
from tests.support import CAN, PAD, cylinder, make_pack, steady_heat

RHO_C = 2.2e6
SIZE_M = np.array([0.12, 0.03, 0.09])
INSULATED = {"h_W_per_m2K": 0.0}


def steady_rise_K(pack, heat_W, sink_K=None):
    """[cell, x, y, z] over the ambient."""
    step = couple(true_model(pack, Truth()).cells, whole_step=False)
    drive = step.heat @ np.broadcast_to(heat_W, len(pack.cells))
    drive = drive + step.sinks @ np.array(sink_K or [0.0] * len(pack.sinks))
    rise_K = spsolve(sparse.csc_array(sparse.eye_array(len(drive)) - step.F), drive)
    return rise_K.reshape(len(pack.cells), *pack.geometry.grid)


def test_the_papers_cell_has_the_properties_of_an_independent_implementation():
    pack = example_pack("paper")
    core, model = core_material(pack.cells[0].core, pack.geometry), build_model(pack)
    assert core.conductivity_W_per_mK == pytest.approx((1.043, 24.84, 24.84), rel=1e-3)
    assert core.capacity_J_per_m3K == pytest.approx(2.456e6, rel=1e-3)
    assert wall_material(pack.spec.case).conductivity_W_per_mK == pytest.approx(99.4, rel=1e-3)
    assert longest_step_s(model.kinds[1].network) == pytest.approx(8.7, abs=0.05)
    F = couple(model.cells, whole_step=True).F
    assert F.shape == (675, 675)
    assert F.count_nonzero() == 3 * 1405
    assert np.abs(np.linalg.eigvals(F.toarray())).max() == pytest.approx(0.99956, abs=1e-5)


@pytest.mark.parametrize(("gap", "nilpotent"), [(None, True), (PAD, False)])
def test_the_off_diagonal_part_squares_to_zero_unless_there_is_a_pad(gap, nilpotent):
    F = couple(build_model(make_pack("paper", gap=gap)).cells, whole_step=True).F.toarray()
    off_diagonal = F * (1 - np.kron(np.eye(3), np.ones((225, 225))))
    assert np.count_nonzero(off_diagonal) == 4 * 45
    assert (not (off_diagonal @ off_diagonal).any()) == nilpotent


@pytest.mark.parametrize("grid", [[2, 2, 2], [4, 3, 3], [7, 6, 2], [12, 9, 11]])
@pytest.mark.parametrize("gap", [None, PAD])
def test_an_insulated_pack_gains_exactly_the_energy_put_in(grid, gap):
    tabs = [{"face": "+z", "at_mm": [20.0, 4.0], "diameter_mm": 15.0, "heat_fraction": 0.1}]
    pack = make_pack(cell={"grid": grid}, case=CAN, gap=gap, cooling=INSULATED, tabs=tabs)
    networks = [cell.network for cell in true_model(pack, Truth()).cells]
    rise_K = simulate(pack, steady_heat(pack, [5, 30, 0], 201), field=True).field_C[-1] - 25
    stored_J = sum(
        n.total(n.capacity_J_per_K * rise) for n, rise in zip(networks, rise_K, strict=True)
    )
    assert stored_J == pytest.approx(35 * 200, rel=1e-5)
    core_m3 = np.prod(SIZE_M - 0.0016)
    expected_J_per_K = 3 * (core_m3 * RHO_C + (SIZE_M.prod() - core_m3) * 2700 * 900)
    assert sum(n.total(n.capacity_J_per_K) for n in networks) == pytest.approx(expected_J_per_K)


def test_a_nearly_isothermal_pack_cools_over_its_whole_outside_by_convection_and_radiation():
    cooling = {"h_W_per_m2K": 5.0, "emissivity": 0.8}
    pack = make_pack(core={"conductivity_W_per_mK": 3000.0}, case=CAN, cooling=cooling)
    x, y, z = SIZE_M * [1, 3, 1]
    h = 5 + 4 * 0.8 * 5.670374e-8 * 298.15**3
    assert steady_rise_K(pack, 2.0) == pytest.approx(
        6 / (h * 2 * (x * y + y * z + x * z)), rel=1e-3
    )


@pytest.mark.parametrize(
    ("axis", "cells", "conductivity"), [(0, 1, 20), (1, 1, 1), (2, 2, 20), (1, 3, 1)]
)
def test_a_heated_slab_settles_on_the_parabola(axis, cells, conductivity):
    faces = {sign + "xyz"[axis]: 40.0 for sign in "+-"}
    pack = make_pack(pack={"cells": cells}, cooling=INSULATED | {"face_h_W_per_m2K": faces})
    along_y = cells if axis == 1 else 1
    half_m, density = SIZE_M[axis] * along_y / 2, 10 / SIZE_M.prod()
    for cell, rise_K in enumerate(steady_rise_K(pack, 10.0)):
        at_m = pack.geometry.nodes_mm(axis) / 1000 + (axis == 1) * cell * SIZE_M[1] - half_m
        exact_K = density * ((half_m**2 - at_m**2) / (2 * conductivity) + half_m / 40)
        assert np.moveaxis(rise_K, axis, 2)[1, 1] == pytest.approx(exact_K)


def test_a_cooling_slab_follows_the_series_solution():
    faces = {"-y": 100.0, "+y": 100.0}
    pack = make_pack(
        pack={"cells": 1},
        cell={"grid": [2, 21, 2]},
        cooling=INSULATED | {"face_h_W_per_m2K": faces},
    )
    core_C = simulate(pack, steady_heat(pack, 0, 901), truth=Truth(start_C=65), field=True).core_C
    biot, fourier = 100 * 0.015 / 1.0, np.arange(50, 901) / RHO_C / 0.015**2
    roots = [
        optimize.brentq(lambda z: z * np.tan(z) - biot, n * np.pi, (n + 0.4999) * np.pi)
        for n in range(8)
    ]
    series = sum(4 * np.sin(z) / (2 * z + np.sin(2 * z)) * np.exp(-z * z * fourier) for z in roots)
    assert core_C[50:, 0] == pytest.approx(25 + 40 * series, abs=0.05)


@pytest.mark.parametrize("bore_mm", [0.0, 6.0])
def test_a_heated_cylinder_settles_on_the_radial_solution(bore_mm):
    cooling = INSULATED | {"face_h_W_per_m2K": {"side": 30.0}}
    pack = make_pack(**cylinder(cell={"grid": [17, 3], "bore_mm": bore_mm}, cooling=cooling))
    r, inner, outer = pack.geometry.nodes_mm(0) / 1000, bore_mm / 2000, 0.016
    density = 3 / (np.pi * (outer**2 - inner**2) * 0.1)
    bore_term = inner**2 * np.log(outer / r) / 2 if inner else 0
    exact_K = 3 / (30 * 2 * np.pi * outer * 0.1) + density / 0.5 * (
        (outer**2 - r**2) / 4 - bore_term
    )
    assert steady_rise_K(pack, 3.0)[0, :, 0, 1] == pytest.approx(exact_K, abs=0.002)


def test_heat_reaches_a_cold_plate_through_the_wall_and_the_film_in_series():
    case = CAN | {"conductivity_W_per_mK": 0.4}
    plates = [{"face": "-z", "h_W_per_m2K": 1000.0}]
    pack = make_pack(
        core={"conductivity_W_per_mK": 3000.0}, case=case, cooling=INSULATED, plates=plates
    )
    expected_K = -5 + 10 * (1 / 1000 + 0.0008 / 0.4) / (0.12 * 0.03)
    assert steady_rise_K(pack, 10.0, [0.0, -5.0])[:, :, :, 0] == pytest.approx(expected_K, abs=0.01)


def test_a_pad_and_a_contact_resistance_drop_the_temperature_by_flux_times_resistance():
    cooling = INSULATED | {"face_h_W_per_m2K": {"+y": 50.0}}
    gap = PAD | {"contact_resistance_m2K_per_W": 0.002}
    rise_K = steady_rise_K(
        make_pack(pack={"cells": 2}, gap=gap, cooling=cooling), np.array([8.0, 0])
    )
    assert rise_K[0, :, -1] - rise_K[1, :, 0] == pytest.approx(8 / (0.12 * 0.09) * (0.005 + 0.002))


@pytest.mark.parametrize(
    ("outline", "area_mm2"),
    [({"diameter_mm": 24.0}, np.pi * 144), ({"size_mm": [30.0, 10.0], "at_mm": [5.0, 20.0]}, 200)],
)
def test_a_patch_has_its_true_area_on_the_face_and_takes_it_from_the_air(outline, area_mm2):
    plates = [{"face": "-y", "h_W_per_m2K": 100.0} | outline]
    sinks = build_model(make_pack(pack={"cells": 1}, plates=plates)).kinds[0].network.sink_W_per_K
    assert sinks[1].sum() / 100 == pytest.approx(area_mm2 / 1e6, rel=1e-4)
    assert sinks[0].sum() / 20 + sinks[1].sum() / 100 == pytest.approx(
        2 * (0.0036 + 0.0027 + 0.0108)
    )


def test_a_plate_between_two_cells_cools_both_and_parts_them():
    plates = [{"face": "+y", "h_W_per_m2K": 200.0, "cells": [1]}]
    pack = make_pack(pack={"cells": 2}, gap=PAD, plates=plates)
    first, second = steady_rise_K(pack, np.array([10.0, 0]))
    assert first.min() > 1
    assert not second.any()
    first, second = steady_rise_K(pack, 10.0)
    assert second[:, ::-1] == pytest.approx(first)


def test_layers_conduct_worst_along_their_stacking_axis():
    pack = make_pack("paper", core={"layer_axis": "z"})
    assert core_material(pack.cells[0].core, pack.geometry).conductivity_W_per_mK == pytest.approx(
        (24.84, 24.84, 1.043), rel=1e-3
    )


def test_a_stiff_model_gets_substeps_and_the_result_of_short_steps():
    long, short = (
        make_pack(pack={"step_s": step_s}, cell={"grid": [9, 3, 9]}) for step_s in (10.0, 0.5)
    )
    assert build_model(long).kinds[0].substeps > 1
    assert all(kind.S.min() >= 0 for kind in build_model(long).kinds)
    ends = [
        simulate(p, steady_heat(p, 20, round(600 / p.step_s) + 1)).max_C[-1] for p in (long, short)
    ]
    assert ends[0] == pytest.approx(ends[1], abs=0.02)


@pytest.mark.parametrize(
    ("changes", "kinds"),
    [
        ({}, 3),
        ({"overrides": [{"cells": [40], "electrical": {"capacity_Ah": 30.0}}]}, 3),
        ({"overrides": [{"cells": [40], "cooling": {"h_W_per_m2K": 5.0}}]}, 6),
    ],
)
def test_cells_with_equal_model_and_sensors_are_one_kind(changes, kinds):
    assert len(build_model(make_pack(pack={"cells": 96}, **changes)).kinds) == kinds
