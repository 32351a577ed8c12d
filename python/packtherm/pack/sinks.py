"""The air and the coolants: their temperatures, their flows and their paths."""

from packtherm.pack.construction import PlateTable
from packtherm.pack.layout import OPPOSITE, Layout
from packtherm.pack.pack import Cell, Sink
from packtherm.pack.schema import PackFile

MAX_SINKS = 5


def _shared(plates: list[PlateTable], key: str, plural: str, given: float | None) -> float | None:
    """The one value of a key among the plates of one name."""
    values = {given, *(getattr(plate, key) for plate in plates)} - {None}
    if len(values) > 1:
        raise ValueError(f'"{plates[0].name}" has two {plural}; give one, or use two names')
    return values.pop() if values else None


def _path(plates: list[PlateTable], cells: tuple[Cell, ...], layout: Layout) -> list[list[int]]:
    """The stages of one coolant. Plates that list the same cells are faces of one channel."""
    name = plates[0].name
    stages: list[list[int]] = []
    stage_of: dict[int, int] = {}
    channels = {tuple(plate.cells or range(1, len(cells) + 1)): plate for plate in plates}
    for numbers, plate in channels.items():
        for place, number in enumerate(numbers):
            if number - 1 in stage_of:
                raise ValueError(
                    f'the path of "{name}" names cell {number} twice; name each cell once in '
                    "cells, or give the second pass a name of its own"
                )
            if place % plate.abreast == 0:
                stages.append([])
            stage_of[number - 1] = len(stages) - 1
    for pair in layout.contacts():  # A plate between two cells cools the unnamed one too.
        ends = ((pair.first, pair.face), (pair.second, OPPOSITE[pair.face]))
        for (cell, face), (other, _) in (ends, ends[::-1]):
            cooled = any((plate.name, plate.face) == (name, face) for plate in cells[cell].plates)
            if cooled and cell not in stage_of and other in stage_of:
                stage_of[cell] = stage_of[other]
    for cell, stage in stage_of.items():
        stages[stage].append(cell)
    return stages


def _air(spec: PackFile, layout: Layout) -> Sink:
    fan, everywhere = spec.fan, (tuple(range(spec.pack.cells)),)
    if fan is None:
        return Sink("ambient", spec.pack.ambient_C, None, everywhere, still=1.0)
    stages = layout.ranks(fan.towards) if fan.flow_W_per_K else everywhere
    return Sink("ambient", spec.pack.ambient_C, fan.flow_W_per_K, stages, fan.still_percent / 100)


def resolve_sinks(spec: PackFile, cells: tuple[Cell, ...], layout: Layout) -> tuple[Sink, ...]:
    """The air, then each coolant. Raises `ValueError`."""
    named: dict[str, list[PlateTable]] = {"ambient": []}
    for plate in spec.plates:
        named.setdefault(plate.name, []).append(plate)
    if len(named) > MAX_SINKS:
        raise ValueError(f"{len(named) - 1} coolants are named; the limit is {MAX_SINKS - 1}")
    in_air = named.pop("ambient")
    _shared(in_air, "temperature_C", "temperatures", spec.pack.ambient_C)
    flowing = {plate.name for plate in spec.plates if plate.flow_W_per_K}
    if any(plate.abreast > 1 and plate.name not in flowing for plate in spec.plates):
        raise ValueError("abreast orders a coolant that warms; add flow_W_per_K, or remove it")
    if "ambient" in flowing:
        raise ValueError('the flow of "ambient" belongs in [fan]; move it, or use another name')
    sinks = [_air(spec, layout)]
    for name, plates in named.items():
        given_C = _shared(plates, "temperature_C", "temperatures", None)
        flow = _shared(plates, "flow_W_per_K", "flows", None)
        met = [n for n, cell in enumerate(cells) if any(p.name == name for p in cell.plates)]
        stages = tuple(map(tuple, _path(plates, cells, layout) if flow else [met]))
        sinks.append(Sink(name, spec.pack.ambient_C if given_C is None else given_C, flow, stages))
    return tuple(sinks)
