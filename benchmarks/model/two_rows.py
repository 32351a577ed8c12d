"""A pack of two rows against scikit-fem: python -m benchmarks.model.two_rows

Six bare cells with unequal heat stand on a plate, with one pad between cells and another between
rows. The mesh resolves the pads: first as the network takes them, conducting only across, and then
as isotropic solids.
"""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np
import skfem
from scipy.sparse.linalg import splu

import packtherm
from benchmarks.markdown import table
from packtherm.arrays import Floats
from packtherm.logs.log import blank_log
from packtherm.pack.load import pack_from_tables

SIZE_MM, PADS_MM, COUNTS = np.array([120.0, 30.0, 90.0]), np.array([2.0, 1.0, 0.0]), (2, 3, 1)
CORE_W_PER_MK, PADS_W_PER_MK, J_PER_M3K = (20.0, 1.0, 20.0), (0.5, 0.1), 2.2e6
AIR_W_PER_M2K, PLATE_W_PER_M2K = 10.0, 300.0
HEAT_W = np.array([30.0, 10.0, 20.0, 5.0, 0.0, 15.0])
DURATION_S, STEP_S = 1800, 10


def _pack(grid: Sequence[int]) -> packtherm.Pack:
    row_gap, gap = (
        {"thickness_mm": mm, "conductivity_W_per_mK": k}
        for mm, k in zip(PADS_MM.tolist(), PADS_W_PER_MK, strict=False)
    )
    tables = {
        "format": 1,
        "pack": {"cells": 6, "rows": 2, "step_s": STEP_S},
        "cell": {"size_mm": SIZE_MM.tolist(), "grid": list(grid)},
        "core": {
            "density_kg_per_m3": J_PER_M3K / 1000,
            "specific_heat_J_per_kgK": 1000,
            "conductivity_W_per_mK": list(CORE_W_PER_MK),
        },
        "electrical": {"capacity_Ah": 40, "resistance_mohm": 2},
        "cooling": {"h_W_per_m2K": AIR_W_PER_M2K},
        "plates": [{"face": "-z", "h_W_per_m2K": PLATE_W_PER_M2K}],
        "gap": gap,
        "row_gap": row_gap,
        "filter": {"scope": "module"},
    }
    return pack_from_tables(tables, "two rows")


def _solve(elements: int, isotropic: bool) -> tuple[Any, Floats]:
    """The rise at the end, by quadratic elements and the second-order backward formula."""
    pitch_m, size_m = (SIZE_MM + PADS_MM) / 1000, SIZE_MM / 1000

    def in_pad(w: Any, axis: int) -> Any:
        return w.x[axis] % pitch_m[axis] > size_m[axis] + 1e-9

    def in_cell(w: Any) -> Any:
        return ~(in_pad(w, 0) | in_pad(w, 1))

    def conduction(u: Any, v: Any, w: Any) -> Any:
        total = 0
        for axis, k in enumerate(CORE_W_PER_MK):
            pad = np.where(in_pad(w, 0), *PADS_W_PER_MK)
            across = in_pad(w, axis) & ~(in_pad(w, 0) & in_pad(w, 1))
            pad = pad * np.where(across | isotropic, 1.0, 1e-6)
            total += np.where(in_cell(w), k, pad) * u.grad[axis] * v.grad[axis]
        return total

    def cooling(u: Any, v: Any, w: Any) -> Any:
        return np.where(w.x[2] < 1e-9, PLATE_W_PER_M2K, AIR_W_PER_M2K) * in_cell(w) * u * v

    def heating(v: Any, w: Any) -> Any:
        row, place = ((w.x[axis] // pitch_m[axis]).astype(int) for axis in range(2))
        return in_cell(w) * HEAT_W[row * COUNTS[1] + place] / size_m.prod() * v

    lines = (
        np.concatenate([n * pitch + np.linspace(0, size, elements + 1) for n in range(count)])
        for count, pitch, size in zip(COUNTS, pitch_m, size_m, strict=True)
    )
    mesh = skfem.MeshHex.init_tensor(*lines)
    basis = skfem.Basis(mesh, skfem.ElementHex2(), intorder=4)
    skin = skfem.FacetBasis(mesh, basis.elem, intorder=4)
    K = skfem.BilinearForm(conduction).assemble(basis) + skfem.BilinearForm(cooling).assemble(skin)
    M = skfem.BilinearForm(lambda u, v, w: in_cell(w) * J_PER_M3K / STEP_S * u * v).assemble(basis)
    load, solver = skfem.LinearForm(heating).assemble(basis), splu((1.5 * M + K).tocsc())
    before, now = np.zeros(basis.N), splu((M + K).tocsc()).solve(load)
    for _ in range(DURATION_S // STEP_S - 1):
        before, now = now, solver.solve(load + M @ (2 * now - before / 2))
    return basis, now


def two_row_errors_K(
    grids: Sequence[Sequence[int]], elements: int, isotropic: bool = False
) -> tuple[float, Floats]:
    """The peak rise, and [grid, rms | worst] errors at the corners, edges and centres of cells."""
    basis, solution = _solve(elements, isotropic)
    found, rows = [], DURATION_S // STEP_S + 1
    pack = _pack((3, 3, 3))
    own_mm = np.array([pack.geometry.node_position_mm(node) for node in range(27)])
    inside_mm = np.clip(own_mm, 1e-4, SIZE_MM - 1e-4)
    points_m = (np.array(pack.origins_mm)[:, None] + inside_mm).reshape(-1, 3) / 1000
    exact_K = basis.probes(points_m.T) @ solution
    load = replace(blank_log(pack, rows), heat_W=np.tile(HEAT_W, (rows, 1)))
    for grid in grids:
        run = packtherm.simulate(pack, load, truth=packtherm.Truth(grid=tuple(grid)), field=True)
        assert run.field_C is not None
        error_K = run.field_C[-1].ravel() - pack.spec.pack.ambient_C - exact_K
        found.append((np.sqrt((error_K**2).mean()), np.abs(error_K).max()))
    return float(solution.max()), np.array(found)


if __name__ == "__main__":
    sizes = [(3, 3, 3), (5, 5, 5), (9, 9, 7), (17, 17, 13)]
    for solid in (False, True):
        peak_K, errors_K = two_row_errors_K(sizes, 4, solid)
        lines = (
            [" × ".join(map(str, grid)), f"{rms:.3f}", f"{worst:.3f}"]
            for grid, (rms, worst) in zip(sizes, errors_K, strict=True)
        )
        title = f"{'Isotropic pads' if solid else 'Pads as resistances'}; rise {peak_K:.1f} K"
        table(title, ["Grid", "rms, K", "Worst point, K"], lines)
