"""The outline of a plate on its face."""

import math

from packtherm.pack.construction import PlateTable
from packtherm.pack.geometry import Geometry, Position


def patch_bounds_mm(geometry: Geometry, plate: PlateTable) -> dict[int, tuple[float, float]]:
    """The plate's extent along each axis of its face. Raises `ValueError` if it does not fit."""
    axes = geometry.along(plate.face)
    if not plate.given("size_mm", "diameter_mm"):
        return {axis: (0.0, geometry.outer_mm[axis]) for axis in axes}
    if plate.diameter_mm and geometry.cylinder:
        raise ValueError("on a cylinder a patch is a ring; give size_mm in place of diameter_mm")
    sizes = plate.size_mm or [plate.diameter_mm or 0.0] * len(axes)
    if len(sizes) != len(axes):
        names = ", ".join(map(geometry.axis_name, axes))
        raise ValueError(f"size_mm is {sizes}; on this face it takes [{names}]")
    centre = geometry.locate(plate.face, plate.at_mm)
    return {
        axis: (centre[axis] - size / 2, centre[axis] + size / 2)
        for axis, size in zip(axes, sizes, strict=True)
    }


def covers(geometry: Geometry, plate: PlateTable, point_mm: Position) -> bool:
    """Whether a point on the plate's face lies under the plate."""
    bounds = patch_bounds_mm(geometry, plate)
    if plate.diameter_mm:
        offsets = (point_mm[axis] - (low + high) / 2 for axis, (low, high) in bounds.items())
        return math.hypot(*offsets) <= plate.diameter_mm / 2
    return all(low <= point_mm[axis] <= high for axis, (low, high) in bounds.items())
