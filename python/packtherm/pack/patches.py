"""The outline of a plate or a tab on its face."""

import math

from packtherm.pack.construction import PatchTable
from packtherm.pack.geometry import Geometry, Position


def patch_bounds_mm(geometry: Geometry, patch: PatchTable) -> dict[int, tuple[float, float]]:
    """The patch's extent along each axis of its face. Raises `ValueError` if it does not fit."""
    axes = geometry.along(patch.face)
    if patch.whole_face:
        return {axis: (0.0, geometry.outer_mm[axis]) for axis in axes}
    if patch.diameter_mm and geometry.cylinder:
        raise ValueError("on a cylinder a patch is a ring; give size_mm in place of diameter_mm")
    sizes = patch.size_mm or [patch.diameter_mm or 0.0] * len(axes)
    if len(sizes) != len(axes):
        names = ", ".join(map(geometry.axis_name, axes))
        raise ValueError(f"size_mm is {sizes}; on this face it takes [{names}]")
    centre = geometry.locate(patch.face, patch.at_mm)
    if geometry.cylinder and centre[0] + sizes[0] / 2 <= geometry.core_low_mm[0]:
        raise ValueError("the patch lies wholly over the bore; move it outward, or widen it")
    return {
        axis: (centre[axis] - size / 2, centre[axis] + size / 2)
        for axis, size in zip(axes, sizes, strict=True)
    }


def covers(geometry: Geometry, patch: PatchTable, point_mm: Position) -> bool:
    """Whether a point on the patch's face lies under the patch."""
    bounds = patch_bounds_mm(geometry, patch)
    if patch.diameter_mm:
        offsets = (point_mm[axis] - (low + high) / 2 for axis, (low, high) in bounds.items())
        return math.hypot(*offsets) <= patch.diameter_mm / 2
    return all(low <= point_mm[axis] <= high for axis, (low, high) in bounds.items())
