"""Where things are in a cell.

Points are (x, y, z) in mm from the cell's outer corner. A cylinder's points are (r, 0, z), with r
from its axis. Nodes span the core; the outermost ones also stand for the case wall beyond them.
"""

from dataclasses import dataclass
from typing import TypeAlias

import numpy as np

from packtherm.arrays import Floats
from packtherm.pack.construction import CellTable
from packtherm.pack.table import Face

Position: TypeAlias = tuple[float, float, float]

_PRISMATIC_FACES: tuple[Face, ...] = ("-x", "+x", "-y", "+y", "-z", "+z")
_CYLINDER_FACES: tuple[Face, ...] = ("side", "-z", "+z")


@dataclass(frozen=True)
class Geometry:
    """One cell's outline and grid. Cells stack along y, `pitch_mm` apart."""

    cylinder: bool
    grid: tuple[int, int, int]
    outer_mm: Position
    core_low_mm: Position
    core_high_mm: Position
    pitch_mm: float

    @property
    def nodes(self) -> int:
        """Nodes in one cell. Node (i, j, k) has the index (i * ny + j) * nz + k."""
        return self.grid[0] * self.grid[1] * self.grid[2]

    @property
    def faces(self) -> tuple[Face, ...]:
        """The names of the faces."""
        return _CYLINDER_FACES if self.cylinder else _PRISMATIC_FACES

    @property
    def axes(self) -> tuple[int, ...]:
        """The axes along which temperature varies."""
        return (0, 2) if self.cylinder else (0, 1, 2)

    @property
    def centre_mm(self) -> Position:
        """The point whose temperature is called the core temperature."""
        x, y, z = (size / 2 for size in self.outer_mm)
        return (self.core_low_mm[0], 0.0, z) if self.cylinder else (x, y, z)

    def axis_name(self, axis: int) -> str:
        """What users call an axis."""
        return ("r-z" if self.cylinder else "xyz")[axis]

    def nodes_mm(self, axis: int) -> Floats:
        """The nodes' coordinates along an axis."""
        return np.linspace(self.core_low_mm[axis], self.core_high_mm[axis], self.grid[axis])

    def node_position_mm(self, node: int) -> Position:
        """Where the node of this index lies."""
        index = np.unravel_index(node, self.grid)
        x, y, z = (float(self.nodes_mm(axis)[index[axis]]) for axis in range(3))
        return x, y, z

    def normal(self, face: Face) -> tuple[int, bool]:
        """The axis across a face, and whether the face lies at that axis's high end."""
        if face not in self.faces:
            raise ValueError(f'this shape has no face "{face}"; use {", ".join(self.faces)}')
        return (0, True) if face == "side" else ("xyz".index(face[1]), face[0] == "+")

    def along(self, face: Face | None) -> tuple[int, ...]:
        """The axes that locate a point on a face, or inside the cell for `None`."""
        across = None if face is None else self.normal(face)[0]
        return tuple(axis for axis in self.axes if axis != across)

    def locate(self, face: Face | None, at_mm: list[float] | None) -> Position:
        """The point that a user's `face` and `at_mm` mean; the face's centre without `at_mm`."""
        point = list(self.centre_mm)
        if face is not None:
            axis, high = self.normal(face)
            point[axis] = self.outer_mm[axis] if high else 0.0
        if at_mm is not None:
            axes = self.along(face)
            if len(at_mm) != len(axes):
                names = ", ".join(map(self.axis_name, axes))
                raise ValueError(f"at_mm is {at_mm}; here it takes [{names}]")
            for axis, value in zip(axes, at_mm, strict=True):
                if not 0 <= value <= self.outer_mm[axis]:
                    raise ValueError(
                        f"at_mm has {self.axis_name(axis)} = {value:g}, outside the cell; "
                        f"give 0 to {self.outer_mm[axis]:g}"
                    )
                point[axis] = value
        return point[0], point[1], point[2]

    def axis_weights(self, axis: int, coordinate_mm: float) -> Floats:
        """Linear interpolation weights on the nodes of one axis."""
        count = self.grid[axis]
        index = np.interp(coordinate_mm, self.nodes_mm(axis), np.arange(count))
        # Rounded so that a point on a node takes that node alone.
        return np.array([max(0.0, 1 - abs(node - round(float(index), 6))) for node in range(count)])

    def weights(self, point_mm: Position) -> Floats:
        """Interpolation weights [node] of a point; they sum to 1."""
        x, y, z = (self.axis_weights(axis, point_mm[axis]) for axis in range(3))
        return np.outer(np.outer(x, y), z).ravel()


def cell_geometry(cell: CellTable, wall_mm: float, gap_mm: float) -> Geometry:
    """The geometry that a `[cell]` table describes."""
    if cell.size_mm:
        x, y, z = cell.size_mm
        geometry = Geometry(
            cylinder=False,
            grid=(cell.grid[0], cell.grid[1], cell.grid[2]),
            outer_mm=(x, y, z),
            core_low_mm=(wall_mm, wall_mm, wall_mm),
            core_high_mm=(x - wall_mm, y - wall_mm, z - wall_mm),
            pitch_mm=y + gap_mm,
        )
    else:
        assert cell.diameter_mm and cell.height_mm
        radius = cell.diameter_mm / 2
        geometry = Geometry(
            cylinder=True,
            grid=(cell.grid[0], 1, cell.grid[1]),
            outer_mm=(radius, 0.0, cell.height_mm),
            core_low_mm=((cell.bore_mm or 0.0) / 2, 0.0, wall_mm),
            core_high_mm=(radius - wall_mm, 0.0, cell.height_mm - wall_mm),
            pitch_mm=cell.diameter_mm,
        )
    for axis in geometry.axes:
        if geometry.core_high_mm[axis] <= geometry.core_low_mm[axis]:
            raise ValueError(
                f"no room is left for the core along {geometry.axis_name(axis)}; "
                f"the cell's outer size must exceed its {wall_mm:g} mm case walls and any bore"
            )
    return geometry
