"""Checks the tables against each other, and resolves them into a `Pack`."""

import re
from collections import Counter
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import replace
from typing import Any, TypeVar

from pydantic import ValidationError

from packtherm.errors import InputError
from packtherm.pack.construction import CoolingTable, CoreTable, ElectricalTable
from packtherm.pack.geometry import Geometry, cell_geometry
from packtherm.pack.messages import explain, key_path
from packtherm.pack.pack import Cell, Pack, Sensor, Sink
from packtherm.pack.patches import patch_bounds_mm
from packtherm.pack.schema import PackFile
from packtherm.pack.sensors import expand_sensors, touching_faces

MAX_NODES = 2_000_000
MAX_SENSORS_PER_CELL = 250
MAX_SINKS = 5

_Part = TypeVar("_Part", CoreTable, CoolingTable, ElectricalTable)


@contextmanager
def _blaming(source: str, *location: int | str) -> Iterator[None]:
    try:
        yield
    except ValueError as error:
        raise InputError(f"{source}: {key_path(location)}: {error}") from error


def _chosen(spec: PackFile, numbers: list[int] | None) -> list[int]:
    count = spec.pack.cells
    if numbers and max(numbers) > count:
        raise ValueError(f"cells names cell {max(numbers)}, but pack.cells is {count}")
    if numbers and len(set(numbers)) < len(numbers):
        raise ValueError(f"cells is {numbers}; name each cell once")
    return [number - 1 for number in numbers or range(1, count + 1)]


def _prefix(spec: PackFile) -> str:
    prefix = spec.pack.prefix
    if prefix is None:
        prefix = re.sub(r"[- .]+", "_", spec.pack.name.lower())
    if not re.fullmatch(r"[a-z](_?[a-z0-9])*", prefix) or len(prefix) > 32:
        raise ValueError(
            f"{prefix!r} cannot start the names in C; set pack.prefix to at most 32 lower-case "
            'letters, digits and single underscores, a letter first, as in prefix = "my_pack"'
        )
    return prefix


def _overridden(source: str, base: _Part, changes: dict[str, Any], *within: int | str) -> _Part:
    if not changes:
        return base
    values = base.model_dump(exclude_none=True)
    if "layers" in changes:
        values = {key: value for key, value in values.items() if key == "layer_axis"}
    elif "layers" in values and set(changes) - {"layer_axis"}:
        values = {}  # Bulk properties replace layers whole.
    try:
        return type(base).model_validate(values | changes)
    except ValidationError as error:
        raise InputError(explain(source, type(base), error, within)) from error


def _check_cell(source: str, geometry: Geometry, cell: Cell, *within: int | str) -> None:
    names = [geometry.axis_name(axis) for axis in geometry.axes]
    with _blaming(source, *within, "core"):
        if cell.core.layer_axis not in {None, *names}:
            raise ValueError(f"layer_axis is {cell.core.layer_axis!r}; use {' or '.join(names)}")
        if len(cell.core.conductivity_W_per_mK or names) not in {1, len(names)}:
            raise ValueError(f"conductivity_W_per_mK takes one number, or [{', '.join(names)}]")
    with _blaming(source, *within, "cooling", "face_h_W_per_m2K"):
        for face in cell.cooling.face_h_W_per_m2K:
            geometry.normal(face)


def _cells(source: str, spec: PackFile, geometry: Geometry) -> tuple[Cell, ...]:
    cells = [Cell(spec.core, spec.cooling, spec.electrical, ())] * spec.pack.cells
    _check_cell(source, geometry, cells[0])
    for index, override in enumerate(spec.overrides):
        at = ("overrides", index)
        with _blaming(source, *at):
            chosen = _chosen(spec, override.cells)
        for number in chosen:
            old = cells[number]
            cells[number] = Cell(
                _overridden(source, old.core, override.core, *at, "core"),
                _overridden(source, old.cooling, override.cooling, *at, "cooling"),
                _overridden(source, old.electrical, override.electrical, *at, "electrical"),
                plates=(),
            )
            _check_cell(source, geometry, cells[number], *at)
    for index, plate in enumerate(spec.plates):
        with _blaming(source, "plates", index):
            patch_bounds_mm(geometry, plate)
            for number in _chosen(spec, plate.cells):
                if not spec.gap and plate.face in touching_faces(geometry, number, len(cells)):
                    raise ValueError(
                        f"face {plate.face} of cell {number + 1} lies against its neighbour; "
                        "name the end cell in cells, or add a [gap] for a plate between cells"
                    )
                cells[number] = replace(cells[number], plates=(*cells[number].plates, plate))
    return tuple(_with_neighbours_plates(geometry, cells, number) for number in range(len(cells)))


def _with_neighbours_plates(geometry: Geometry, cells: list[Cell], number: int) -> Cell:
    """A plate between two cells touches both, unless the other has plates of its own there."""
    cell = cells[number]
    for face in touching_faces(geometry, number, len(cells)):
        other, opposite = (number + 1, "-y") if face == "+y" else (number - 1, "+y")
        if all(plate.face != face for plate in cells[number].plates):
            theirs = (plate for plate in cells[other].plates if plate.face == opposite)
            mirrored = (plate.model_copy(update={"face": face}) for plate in theirs)
            cell = replace(cell, plates=(*cell.plates, *mirrored))
    return cell


def _sinks(spec: PackFile) -> tuple[Sink, ...]:
    given = {"ambient": spec.pack.ambient_C}
    for plate in spec.plates:
        if plate.temperature_C is None:
            continue
        if given.setdefault(plate.name, plate.temperature_C) != plate.temperature_C:
            raise ValueError(f'"{plate.name}" has two temperatures; give one, or use two names')
    names = dict.fromkeys(["ambient", *(plate.name for plate in spec.plates)])
    if len(names) > MAX_SINKS:
        raise ValueError(f"{len(names) - 1} coolants are named; the limit is {MAX_SINKS - 1}")
    return tuple(Sink(name, given.get(name, spec.pack.ambient_C)) for name in names)


def _sensors(
    source: str, spec: PackFile, geometry: Geometry, cells: tuple[Cell, ...], taken: set[str]
) -> tuple[Sensor, ...]:
    sensors: list[Sensor] = []
    counts: Counter[int] = Counter()
    for index, table in enumerate(spec.sensors):
        with _blaming(source, "sensors", index):
            for sensor in expand_sensors(spec, geometry, cells, index, _chosen(spec, table.cells)):
                if sensor.name in taken:
                    raise ValueError(f"the name {sensor.name!r} is in use; choose another")
                counts[sensor.cell] += 1
                if counts[sensor.cell] > MAX_SENSORS_PER_CELL:
                    raise ValueError(f"the limit is {MAX_SENSORS_PER_CELL} sensors a cell")
                taken.add(sensor.name)
                sensors.append(sensor)
    return tuple(sorted(sensors, key=lambda sensor: sensor.cell))


def resolve(spec: PackFile, source: str, text: str) -> Pack:
    """The pack that `spec` describes. Raises `InputError` where its tables disagree."""
    with _blaming(source, "pack", "name" if spec.pack.prefix is None else "prefix"):
        prefix = _prefix(spec)
    with _blaming(source, "pack", "step_s"):
        if abs(spec.pack.step_s * 1000 - round(spec.pack.step_s * 1000)) > 1e-6:
            raise ValueError(f"found {spec.pack.step_s}; give a whole number of milliseconds")
    with _blaming(source, "cell"):
        gap_mm = (spec.gap and spec.gap.thickness_mm) or 0.0
        geometry = cell_geometry(spec.cell, spec.case.wall_mm if spec.case else 0.0, gap_mm)
        if geometry.nodes * spec.pack.cells > MAX_NODES:
            raise ValueError(
                f"{spec.pack.cells} cells on this grid have {geometry.nodes * spec.pack.cells} "
                f"nodes; the limit is {MAX_NODES}, so use a coarser grid"
            )
    with _blaming(source, "gap"):
        if spec.gap and geometry.cylinder:
            raise ValueError("cylinders are modelled as standing apart; remove this table")
    for index, tab in enumerate(spec.tabs):
        with _blaming(source, "tabs", index):
            patch_bounds_mm(geometry, tab)
            if sum(tab.heat_fraction for tab in spec.tabs[: index + 1]) > 1 + 1e-9:
                raise ValueError("the tabs' heat_fraction adds up to more than 1")
    cells = _cells(source, spec, geometry)
    with _blaming(source, "plates"):
        sinks = _sinks(spec)
    sensors = _sensors(source, spec, geometry, cells, {sink.name for sink in sinks})
    return Pack(source, text, spec, prefix, geometry, cells, sensors, sinks)
