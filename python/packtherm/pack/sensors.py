"""Expands `[[sensors]]` entries into single sensors."""

import re
from collections.abc import Iterator

from packtherm.pack.construction import PlateTable
from packtherm.pack.estimation import SensorTable
from packtherm.pack.geometry import Geometry, Position
from packtherm.pack.pack import Cell, Sensor
from packtherm.pack.patches import covers
from packtherm.pack.schema import PackFile
from packtherm.pack.table import Face

# Fractions of the core's extent along the face's two axes.
_FIVE = ((0.5, 0.5), (0.25, 0.25), (0.25, 0.75), (0.75, 0.25), (0.75, 0.75))


def _hides(plate: PlateTable, face: Face) -> bool:
    return plate.face == face and plate.whole_face and not plate.is_air


def air_faces(geometry: Geometry, cells: tuple[Cell, ...], cell: int) -> list[Face]:
    """The faces of a cell (from 0) that neither a neighbour nor a plate covers whole."""
    plates, touching = cells[cell].plates, set(cells[cell].touching) - {"side"}
    return [
        face
        for face in geometry.faces
        if face not in touching and not any(_hides(plate, face) for plate in plates)
    ]


def _points(geometry: Geometry, table: SensorTable, face: Face | None) -> list[Position]:
    centre = geometry.locate(face, table.at_mm)
    if table.pattern != "five":
        return [centre]
    if geometry.cylinder:
        raise ValueError('pattern "five" needs a flat face of a prismatic cell; give at_mm')
    points = []
    for fractions in _FIVE:
        point = list(centre)
        for axis, fraction in zip(geometry.along(face), fractions, strict=True):
            low, high = geometry.core_low_mm[axis], geometry.core_high_mm[axis]
            point[axis] = low + fraction * (high - low)
        points.append((point[0], point[1], point[2]))
    return points


def _face_label(face: Face) -> str:
    return re.sub(r"([-+])(.)", lambda m: m[2] + ("min" if m[1] == "-" else "max"), face)


def expand_sensors(
    spec: PackFile, geometry: Geometry, cells: tuple[Cell, ...], index: int, on: list[int]
) -> Iterator[Sensor]:
    """The sensors that entry `index` puts on the cells `on` (from 0). Raises `ValueError`."""
    table = spec.sensors[index]
    joint_K_per_A2 = (table.joint_mohm or 0.0) / 1000 * (table.joint_K_per_W or 0.0)
    for cell in on:
        faces: list[Face | None] = (
            [*air_faces(geometry, cells, cell)] if table.face == "air" else [table.face]
        )
        for face in faces:
            for number, point in enumerate(_points(geometry, table, face), start=1):
                name = f"cell{cell + 1}_{table.name}"
                name += f"_{_face_label(face)}" if face and table.face == "air" else ""
                name += f"_{number}" if table.pattern == "five" else ""
                for plate in cells[cell].plates:
                    if plate.face == face and not plate.is_air and covers(geometry, plate, point):
                        raise ValueError(
                            f'{name} lies under the plate "{plate.name}", where it reads the plate '
                            "more than the cell; move it to a spot that is open to air"
                        )
                yield Sensor(
                    name=name,
                    cell=cell,
                    table=index,
                    face=face,
                    position_mm=point,
                    noise_K=table.noise_K or spec.filter.sensor_noise_K,
                    offset_K=table.offset_K,
                    reference=table.reference,
                    joint_K_per_A2=joint_K_per_A2 / spec.pack.parallel**2,
                    joint_time_s=table.joint_time_s or Sensor.joint_time_s,
                )
