"""The finite volumes of one cell.

Nodes lie on a regular grid that includes the core's surface, so the hottest and the coldest spot
are nodes. The case is a thin shell on the surface nodes. All arrays are [node], in SI units.
"""

from dataclasses import dataclass
from functools import reduce

import numpy as np

from packtherm.arrays import Floats, Ints
from packtherm.pack.construction import CaseTable, CoreTable, PatchTable
from packtherm.pack.pack import Pack
from packtherm.pack.patches import patch_bounds_mm
from packtherm.pack.table import Face

_PRISMATIC_NODES, _CYLINDER_NODES = (9, 7, 9), (9, 1, 9)


@dataclass(frozen=True)
class Material:
    """A solid's heat capacity per volume, and its conductivity along each axis."""

    J_per_m3K: float
    W_per_mK: tuple[float, ...]


def material(table: CoreTable | CaseTable, across: int) -> Material:
    """The table's bulk properties. Layers, if it has them, are stacked along the axis `across`."""
    if not table.layers:
        given = np.atleast_1d(table.conductivity_W_per_mK or 0.0).tolist()
        J_per_m3K = (table.density_kg_per_m3 or 0.0) * (table.specific_heat_J_per_kgK or 0.0)
        return Material(J_per_m3K, tuple(given if len(given) == 3 else [given[0], *given[-1:] * 2]))
    share = np.array([layer.thickness_um for layer in table.layers])
    share /= share.sum()
    k = np.array([layer.conductivity_W_per_mK for layer in table.layers])
    rho_c = [layer.density_kg_per_m3 * layer.specific_heat_J_per_kgK for layer in table.layers]
    series, parallel = float(1 / (share @ (1 / k))), float(share @ k)
    return Material(
        float(share @ rho_c), tuple(series if axis == across else parallel for axis in range(3))
    )


def core_material(core: CoreTable) -> Material:
    """The core's bulk properties along x (or r), y and z."""
    return material(core, {"y": 1, "z": 2}.get(core.layer_axis or "x", 0))


def _product(factors: list[Floats]) -> Floats:
    return np.asarray(reduce(np.multiply.outer, factors).ravel())


class Mesh:
    """The grid that all cells of a pack share."""

    def __init__(self, pack: Pack) -> None:
        self.geometry = geometry = pack.geometry
        self.shape = _CYLINDER_NODES if geometry.cylinder else _PRISMATIC_NODES
        self.size = int(np.prod(self.shape))
        self._index = np.arange(self.size).reshape(self.shape)
        self._nodes_m = [
            np.linspace(low, high, count) / 1000
            for low, high, count in zip(
                geometry.core_low_mm, geometry.core_high_mm, self.shape, strict=True
            )
        ]
        case = pack.spec.case
        self._case = material(case, 0) if case else Material(0.0, (np.inf, 0.0, 0.0))
        self._wall_m = case.wall_mm / 1000 if case else 0.0
        self.wall_m2K_per_W = self._wall_m / self._case.W_per_mK[0]
        self._core = [self.extent(a, *self._nodes_m[a][[0, -1]]) for a in range(3)]
        self._outer = [self.extent(axis) for axis in range(3)]
        self.volume_share = _product(self._core) / _product(self._core).sum()

    def extent(self, axis: int, low_m: float = 0.0, high_m: float = np.inf) -> Floats:
        """[node along the axis] each volume's length between two bounds; its area, on a radius."""
        nodes_m, radial = self._nodes_m[axis], self.geometry.cylinder and axis == 0
        if len(nodes_m) == 1:
            return np.ones(1)
        ends_m = (nodes_m[0] if radial else 0.0, self.geometry.outer_mm[axis] / 1000)
        borders_m = np.r_[ends_m[0], (nodes_m[1:] + nodes_m[:-1]) / 2, ends_m[1]]
        borders_m = borders_m.clip(low_m, high_m)
        return np.asarray(np.diff(np.pi * borders_m**2 if radial else borders_m))

    def capacity_J_per_K(self, core: Material) -> Floats:
        """Of the core and the case."""
        core_m3 = _product(self._core)
        return core.J_per_m3K * core_m3 + self._case.J_per_m3K * (_product(self._outer) - core_m3)

    def links(self, core: Material) -> tuple[Ints, Ints, Floats]:
        """Each pair of neighbouring nodes, and the conductance between them."""
        first, second, W_per_K = [], [], []
        for axis in self.geometry.axes:
            nodes_m = self._nodes_m[axis]
            per_m = 1 / np.diff(nodes_m)
            if self.geometry.cylinder and axis == 0:
                per_m = per_m * np.pi * (nodes_m[1:] + nodes_m[:-1])
            inside, whole = (
                _product([per_m if a == axis else extents[a] for a in range(3)])
                for extents in (self._core, self._outer)
            )
            first.append(np.delete(self._index, -1, axis).ravel())
            second.append(np.delete(self._index, 0, axis).ravel())
            W_per_K.append(core.W_per_mK[axis] * inside + self._case.W_per_mK[1] * (whole - inside))
        return np.concatenate(first), np.concatenate(second), np.concatenate(W_per_K)

    def face_nodes(self, face: Face) -> Ints:
        """The nodes of a face, in the same order as those of the opposite face."""
        axis, high = self.geometry.normal(face)
        return np.asarray(self._index.take(-1 if high else 0, axis).ravel())

    def area_m2(
        self, face: Face, bounds_mm: dict[int, tuple[float, float]] | None = None
    ) -> Floats:
        """Each node's part of a face, or of the rectangle on it that `bounds_mm` gives by axis."""
        normal, high = self.geometry.normal(face)
        factors = list(self._outer)
        for axis, (low_mm, high_mm) in (bounds_mm or {}).items():
            factors[axis] = self.extent(axis, max(low_mm, 0.0) / 1000, high_mm / 1000)
        factors[normal] = np.zeros(self.shape[normal])
        circumference_m = 2 * np.pi * self.geometry.outer_mm[0] / 1000
        factors[normal][-1 if high else 0] = circumference_m if face == "side" else 1.0
        return _product(factors)

    def patch_m2(self, patch: PatchTable) -> Floats:
        """Each node's part of a patch. A disc is spread over the square around it."""
        area_m2 = self.area_m2(patch.face, patch_bounds_mm(self.geometry, patch))
        return area_m2 * (np.pi / 4 if patch.diameter_mm else 1.0)

    def point(self, at_mm: tuple[float, float, float]) -> Floats:
        """The weights that interpolate linearly at a point."""
        return _product(
            [
                np.array([np.interp(mm / 1000, nodes_m, unit) for unit in np.eye(len(nodes_m))])
                for mm, nodes_m in zip(at_mm, self._nodes_m, strict=True)
            ]
        )
