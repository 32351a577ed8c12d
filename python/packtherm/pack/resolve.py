"""Checks the tables against each other, and resolves them into a `Pack`."""

import re
from collections import Counter
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import replace
from typing import Any, TypeVar

from pydantic import ValidationError

from packtherm.errors import InputError
from packtherm.pack.construction import BY_TEMPERATURE, CoolingTable, CoreTable, ElectricalTable
from packtherm.pack.geometry import Geometry, cell_geometry
from packtherm.pack.groups import check_groups
from packtherm.pack.layout import OPPOSITE, Layout
from packtherm.pack.messages import explain, key_path
from packtherm.pack.pack import Cell, Heater, Pack, Sensor
from packtherm.pack.patches import patch_bounds_mm
from packtherm.pack.schema import PackFile
from packtherm.pack.sensors import expand_sensors
from packtherm.pack.sinks import resolve_sinks

MAX_NODES = 2_000_000
MAX_SENSORS_PER_CELL = 250
MAX_HEATERS = 4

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
        twice = Counter(numbers).most_common(1)[0][0]
        raise ValueError(f"cells names cell {twice} twice; name each cell once")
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
    listed = [isinstance((values | changes).get(key), list) for key in BY_TEMPERATURE]
    if not any(listed):
        values.pop("resistance_at_C", None)  # One resistance replaces a table whole.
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


def _cells(source: str, spec: PackFile, layout: Layout) -> tuple[Cell, ...]:
    geometry = layout.geometry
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
    for pair in layout.contacts():
        for number, face in ((pair.first, pair.face), (pair.second, OPPOSITE[pair.face])):
            cells[number] = replace(cells[number], touching=(*cells[number].touching, face))
    for index, plate in enumerate(spec.plates):
        with _blaming(source, "plates", index):
            patch_bounds_mm(geometry, plate)
            no_room = not geometry.cylinder and not spec.gap_at(plate.face)
            for number in _chosen(spec, plate.cells):
                if no_room and plate.face in cells[number].touching:
                    raise ValueError(
                        f"face {plate.face} of cell {number + 1} lies against its neighbour; "
                        "name the end cell in cells, or add a [gap] for a plate between cells"
                    )
                cells[number] = replace(cells[number], plates=(*cells[number].plates, plate))
    return tuple(cells) if geometry.cylinder else _with_neighbours_plates(cells, layout)


def _with_neighbours_plates(cells: list[Cell], layout: Layout) -> tuple[Cell, ...]:
    """A plate between two cells touches both, unless the other has plates of its own there."""
    found = list(cells)
    for pair in layout.contacts():
        ends = ((pair.first, pair.face), (pair.second, OPPOSITE[pair.face]))
        for (number, face), (other, opposite) in (ends, ends[::-1]):
            if all(plate.face != face for plate in cells[number].plates):
                theirs = (plate for plate in cells[other].plates if plate.face == opposite)
                mirrored = (plate.model_copy(update={"face": face}) for plate in theirs)
                found[number] = replace(found[number], plates=(*found[number].plates, *mirrored))
    return tuple(found)


def _layout(source: str, spec: PackFile, geometry: Geometry) -> Layout:
    count = spec.pack.cells
    for key, value, what in (
        ("rows", spec.pack.rows, f"{spec.pack.rows} equal rows"),
        ("parallel", spec.pack.parallel, f"groups of {spec.pack.parallel}"),
    ):
        with _blaming(source, "pack", key):
            if count % value:
                raise ValueError(
                    f"{count} cells do not fill {what}; pack.cells counts every physical cell, "
                    f"so make it a multiple of {value}, or change {key}"
                )
    for key in spec.given("gap", "row_gap"):
        with _blaming(source, key):
            if geometry.cylinder:
                raise ValueError(
                    "cylinders are modelled as standing apart, or in a [block]; remove this table"
                )
            if key == "row_gap" and spec.pack.rows == 1:
                raise ValueError("there is one row; set pack.rows, or remove this table")
    if spec.block:
        with _blaming(source, "block"):
            spec.block.check(geometry)
    if spec.enclosure:
        with _blaming(source, "enclosure"):
            spec.enclosure.check(geometry, count)
        if spec.fan and spec.fan.flow_W_per_K:
            raise InputError(
                f"{source}: fan.flow_W_per_K: no air flows through a closed [enclosure]; remove "
                "this key for a fan that stirs the air inside, or [enclosure] for a vented box"
            )
    return Layout(spec.pack.rows, count // spec.pack.rows, geometry, spec.gap_at("+x"), spec.block)


def _heaters(source: str, spec: PackFile, geometry: Geometry) -> tuple[Heater, ...]:
    names: dict[str, None] = {}
    for index, table in enumerate(spec.heaters):
        with _blaming(source, "heaters", index):
            patch_bounds_mm(geometry, table)
            _chosen(spec, table.cells)
            if re.fullmatch(r"(cell\d+_)?heat", table.name):
                raise ValueError(f"{table.name}_W is the cells' own heat; choose another name")
            names[table.name] = None
            if len(names) > MAX_HEATERS:
                raise ValueError(f"{len(names)} heaters are named; the limit is {MAX_HEATERS}")
    return tuple(map(Heater, names))


def _beyond_a_chain(spec: PackFile) -> Iterator[tuple[tuple[int | str, ...], str]]:
    """Each key that a filter of one cell cannot serve, and what it asks for."""
    if spec.pack.rows > 1:
        yield ("pack", "rows"), "several rows"
    if spec.pack.parallel > 1:
        yield ("pack", "parallel"), "cells in parallel"
    if spec.block:
        yield ("block",), "cylinders that exchange heat"
    if spec.fan:
        yield ("fan",), "a fan"
    if spec.enclosure:
        yield ("enclosure",), "the air that the cells share in a closed box"
    if spec.heaters:
        yield ("heaters",), "heaters"
    for index, plate in enumerate(spec.plates):
        if plate.flow_W_per_K:
            yield ("plates", index, "flow_W_per_K"), "a coolant that warms"
    for index, sensor in enumerate(spec.sensors):
        if sensor.joint_mohm:
            yield ("sensors", index, "joint_mohm"), "a terminal's own heat"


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
    layout = _layout(source, spec, geometry)
    if spec.filter.scope != "module":
        for location, what in _beyond_a_chain(spec):
            raise InputError(
                f"{source}: {key_path(location)}: a filter for each cell cannot model {what}; "
                'set scope = "module" under [filter]'
            )
    for index, tab in enumerate(spec.tabs):
        with _blaming(source, "tabs", index):
            patch_bounds_mm(geometry, tab)
            if sum(tab.heat_fraction for tab in spec.tabs[: index + 1]) > 1 + 1e-9:
                raise ValueError("the tabs' heat_fraction adds up to more than 1")
    cells = _cells(source, spec, layout)
    with _blaming(source, "limit"):
        if spec.limit and any(cell.electrical.resistance_mohm is None for cell in cells):
            raise ValueError("a current limit needs electrical.resistance_mohm, for every cell")
    with _blaming(source, "plates"):
        sinks = resolve_sinks(spec, cells, layout)
    sensors = _sensors(source, spec, geometry, cells, {sink.name for sink in sinks})
    built = (_heaters(source, spec, geometry), layout.contacts(), layout.origins_mm())
    pack = Pack(source, text, spec, prefix, geometry, cells, sensors, sinks, *built)
    if spec.filter.lump:
        with _blaming(source, "filter", "lump"):
            check_groups(pack)
    return pack
