"""Control volumes: the only place where a box and a cylinder differ.

Each axis gives every node a measure, and a volume is the product of three. Along a straight axis
the measure is a length, along a radius it is the area of a ring, and a cylinder's unused y is 1.
"""

from dataclasses import dataclass

import numpy as np

from packtherm.arrays import Floats
from packtherm.pack.construction import PatchTable
from packtherm.pack.geometry import Geometry
from packtherm.pack.patches import patch_bounds_mm

_DISC_STRIPS = 2000


@dataclass(frozen=True)
class Axis:
    """One axis of the grid, in metres.

    borders_m:  [node + 1], between the control volumes, case included
    core:       [node], the measure inside the core
    whole:      [node], the same with the case
    shape:      [node - 1], the factor between neighbours: 1 / spacing, times 2 pi r on a radius
    end_area:   the factor that turns the other two measures into the area of this axis's end face
    """

    radial: bool
    borders_m: Floats
    core: Floats
    whole: Floats
    shape: Floats
    end_area: float


def _measures(borders_m: Floats, radial: bool) -> Floats:
    return np.diff(np.pi * borders_m**2 if radial else borders_m)


def grid_axis(geometry: Geometry, axis: int) -> Axis:
    """The control volumes along one axis."""
    if axis not in geometry.axes:
        return Axis(False, np.array([0.0, 1.0]), np.ones(1), np.ones(1), np.zeros(0), 0.0)
    radial = geometry.cylinder and axis == 0
    nodes_m = geometry.nodes_mm(axis) / 1000
    outer_m = geometry.outer_mm[axis] / 1000
    between_m = (nodes_m[1:] + nodes_m[:-1]) / 2
    borders_m = np.r_[nodes_m[0] if radial else 0.0, between_m, outer_m]
    return Axis(
        radial=radial,
        borders_m=borders_m,
        core=_measures(np.r_[nodes_m[0], between_m, nodes_m[-1]], radial),
        whole=_measures(borders_m, radial),
        shape=(2 * np.pi * between_m if radial else 1.0) / np.diff(nodes_m),
        end_area=2 * np.pi * outer_m if radial else 1.0,
    )


def outer_product(factors: list[Floats]) -> Floats:
    """[x, y, z] from one factor per axis."""
    return np.asarray(np.einsum("i,j,k->ijk", *factors))


def face_area_m2(axes: list[Axis], across: int, high: bool, along: dict[int, Floats]) -> Floats:
    """[x, y, z] area on one face; `along` replaces the whole measure of some axes."""
    end = np.zeros_like(axes[across].whole)
    end[-1 if high else 0] = axes[across].end_area
    chosen = along | {across: end}
    return outer_product([chosen.get(index, axis.whole) for index, axis in enumerate(axes)])


def patch_area_m2(geometry: Geometry, axes: list[Axis], patch: PatchTable) -> Floats:
    """[x, y, z] area under a patch."""
    across, high = geometry.normal(patch.face)
    bounds_m = {
        index: (low / 1000, top / 1000)
        for index, (low, top) in patch_bounds_mm(geometry, patch).items()
    }
    if not patch.diameter_mm:
        along = {
            index: _measures(np.clip(axes[index].borders_m, *bounds), axes[index].radial)
            for index, bounds in bounds_m.items()
        }
        return face_area_m2(axes, across, high, along)
    # A disc is a stack of thin rectangles.
    (first, span), (second, other) = bounds_m.items()
    cuts = np.linspace(*span, _DISC_STRIPS + 1)[:, None]
    offsets = (cuts[1:] + cuts[:-1] - sum(span)) / 2
    half_chords = np.sqrt((patch.diameter_mm / 2000) ** 2 - offsets**2)
    middle = sum(other) / 2
    widths = np.diff(np.clip(axes[first].borders_m, cuts[:-1], cuts[1:]))
    lengths = np.diff(np.clip(axes[second].borders_m, middle - half_chords, middle + half_chords))
    on_face = face_area_m2(axes, across, high, {}) > 0
    return np.asarray(on_face * np.expand_dims(widths.T @ lengths, across))
