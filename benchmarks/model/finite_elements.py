"""The network against scikit-fem: python -m benchmarks.model.finite_elements

One of the paper's cells at a steady 50 W. The mesh resolves the wall, which conducts along itself
as the network assumes, and across itself without resistance to speak of.
"""

from collections.abc import Sequence
from typing import Any

import numpy as np
import skfem
from scipy import sparse
from scipy.sparse.linalg import spsolve

import packtherm
from benchmarks.markdown import table
from packtherm.arrays import Floats
from packtherm.model.coupled import couple
from packtherm.pack.load import pack_from_tables, pack_tables
from packtherm.simulation.truth import Truth, true_model

HEAT_W = 50.0
CORE_M, WALL_M = np.array([0.1908, 0.1, 0.1]), 0.0012
CORE_W_PER_MK, WALL_W_PER_MK = (1.04292, 24.8413, 24.8413), 99.4167
H_W_PER_M2K = 30 + 4 * 0.25 * 5.670374e-8 * 300**3


def _solve(elements: int) -> tuple[Any, Floats]:
    """Quadratic elements on one eighth of the cell, with the origin at its centre."""

    def in_core(w: Any) -> Any:
        return (w.x < CORE_M[:, None, None] / 2).all(0)

    def conduction(u: Any, v: Any, w: Any) -> Any:
        return sum(
            np.where(in_core(w), k, WALL_W_PER_MK) * u.grad[axis] * v.grad[axis]
            for axis, k in enumerate(CORE_W_PER_MK)
        )

    graded = np.sin(np.linspace(0, np.pi / 2, elements + 1))
    mesh = skfem.MeshHex.init_tensor(*(np.append(graded * s / 2, s / 2 + WALL_M) for s in CORE_M))
    basis = skfem.Basis(mesh, skfem.ElementHex2(), intorder=4)
    outside = mesh.facets_satisfying(lambda x: np.isclose(x, CORE_M[:, None] / 2 + WALL_M).any(0))
    skin = skfem.FacetBasis(mesh, basis.elem, facets=outside, intorder=4)
    stiffness = skfem.BilinearForm(conduction).assemble(basis)
    stiffness += skfem.BilinearForm(lambda u, v, _: H_W_PER_M2K * u * v).assemble(skin)
    load = skfem.LinearForm(lambda v, w: in_core(w) * HEAT_W / CORE_M.prod() * v).assemble(basis)
    return basis, skfem.solve(stiffness, load)


def grid_errors_K(grids: Sequence[tuple[int, ...]], elements: int) -> list[tuple[float, float]]:
    """For each grid: the rms and the largest difference at its nodes."""
    tables = pack_tables(packtherm.example_pack("paper"))
    tables["pack"]["cells"] = 1
    pack = pack_from_tables(tables, "paper")
    basis, solution = _solve(elements)
    found = []
    for grid in grids:
        step = couple(true_model(pack, Truth(grid=grid)).cells, whole_step=False)
        losses = sparse.csc_array(sparse.eye_array(step.F.shape[0]) - step.F)
        rise_K = spsolve(losses, step.heat @ np.array([HEAT_W]))
        axes = (np.abs(np.linspace(-s / 2, s / 2, n)) for s, n in zip(CORE_M, grid, strict=True))
        points = np.array(np.meshgrid(*axes, indexing="ij")).reshape(3, -1).round(9)
        distinct, index = np.unique(points, axis=1, return_inverse=True)
        error_K = rise_K - (basis.probes(distinct) @ solution)[index.ravel()]
        found.append((float(np.sqrt((error_K**2).mean())), float(np.abs(error_K).max())))
    return found


if __name__ == "__main__":
    sizes = [(5, 3, 3), (9, 5, 5), (17, 9, 9), (33, 17, 17)]
    rows = (
        [" × ".join(map(str, grid)), f"{rms:.3f}", f"{worst:.3f}"]
        for grid, (rms, worst) in zip(sizes, grid_errors_K(sizes, elements=9), strict=True)
    )
    table(f"Peak rise {_solve(9)[1].max():.1f} K", ["Grid", "rms, K", "Worst node, K"], rows)
