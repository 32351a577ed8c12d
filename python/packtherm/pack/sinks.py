"""The air and the coolants: their temperatures, their flows and their paths."""

from collections import Counter
from dataclasses import replace
from itertools import chain, pairwise

from packtherm.pack.construction import PlateTable
from packtherm.pack.layout import OPPOSITE, Layout
from packtherm.pack.pack import Branch, Cell, Sink
from packtherm.pack.schema import PackFile

MAX_SINKS = 5


def _temperature_C(plates: list[PlateTable], given_C: float | None) -> float | None:
    """The one temperature among the plates of one name."""
    values = {given_C, *(plate.temperature_C for plate in plates)} - {None}
    if len(values) > 1:
        raise ValueError(f'"{plates[0].name}" has two temperatures; give one, or use two names')
    return values.pop() if values else None


def _channels(spec: PackFile, name: str) -> dict[tuple[int, ...], list[int]]:
    """The indices of a coolant's plates, by the cells (from 0) that they list. Plates that list the
    same cells in the same order are faces of one channel."""
    found: dict[tuple[int, ...], list[int]] = {}
    for index, plate in enumerate(spec.plates):
        if plate.name == name:
            numbers = plate.cells or range(1, spec.pack.cells + 1)
            found.setdefault(tuple(number - 1 for number in numbers), []).append(index)
    twice = [cell for cell, count in Counter(chain(*found)).items() if count > 1]
    if twice:
        raise ValueError(
            f'the path of "{name}" names cell {twice[0] + 1} twice; name each cell once in '
            "cells, or give the second pass a name of its own"
        )
    return found


def _listed_branches(spec: PackFile, name: str) -> list[Branch]:
    """A channel with a flow starts a branch. One without continues the branch before it."""
    channels = []
    for cells, indices in _channels(spec, name).items():
        faces = [spec.plates[index] for index in indices]
        flows = {face.flow_W_per_K for face in faces} - {None}
        if len(flows) > 1:
            raise ValueError(
                f'"{name}" has two flows on plates that list the same cells, and so are faces of '
                "one channel; give flow_W_per_K once, or use two names"
            )
        count = faces[-1].abreast
        stages = tuple(cells[first : first + count] for first in range(0, len(cells), count))
        channels.append(Branch(stages, flows.pop() if flows else None, tuple(indices)))
    starts = [number for number, each in enumerate(channels) if each.flow_W_per_K]
    if starts[0] and len(starts) > 1:
        raise ValueError(
            f'"{name}" has parallel branches, but its first plate has no flow_W_per_K and so '
            "belongs to none; give it a flow, or move it after the plate that feeds it"
        )
    bounds = [0, *starts[1:], len(channels)]
    return [
        Branch(
            tuple(stage for each in channels[first:end] for stage in each.stages),
            channels[start].flow_W_per_K,
            tuple(index for each in channels[first:end] for index in each.plates),
        )
        for start, (first, end) in zip(starts, pairwise(bounds), strict=True)
    ]


def _branches(
    spec: PackFile, name: str, cells: tuple[Cell, ...], layout: Layout
) -> tuple[Branch, ...]:
    """The branches of a coolant that warms. A plate between two cells cools the unnamed one too."""
    listed = _listed_branches(spec, name)
    stages = [[list(stage) for stage in branch.stages] for branch in listed]
    stage_of = {cell: stage for stage in chain(*stages) for cell in stage}
    for pair in layout.contacts():
        ends = ((pair.first, pair.face), (pair.second, OPPOSITE[pair.face]))
        for (cell, face), (other, _) in (ends, ends[::-1]):
            cooled = any((plate.name, plate.face) == (name, face) for plate in cells[cell].plates)
            if cooled and cell not in stage_of and other in stage_of:
                stage_of[cell] = stage_of[other]
                stage_of[cell].append(cell)
    return tuple(
        replace(branch, stages=tuple(map(tuple, own)))
        for branch, own in zip(listed, stages, strict=True)
    )


def _air(spec: PackFile, layout: Layout) -> Sink:
    fan, branch = spec.fan, Branch((tuple(range(spec.pack.cells)),))
    if fan and fan.flow_W_per_K:
        branch = Branch(layout.ranks(fan.towards), fan.flow_W_per_K)
    return Sink("ambient", spec.pack.ambient_C, (branch,), fan.still_percent / 100 if fan else 1.0)


def resolve_sinks(spec: PackFile, cells: tuple[Cell, ...], layout: Layout) -> tuple[Sink, ...]:
    """The air, then each coolant. Raises `ValueError`."""
    named: dict[str, list[PlateTable]] = {"ambient": []}
    for plate in spec.plates:
        named.setdefault(plate.name, []).append(plate)
    if len(named) > MAX_SINKS:
        raise ValueError(f"{len(named) - 1} coolants are named; the limit is {MAX_SINKS - 1}")
    in_air = named.pop("ambient")
    _temperature_C(in_air, spec.pack.ambient_C)
    flowing = {plate.name for plate in spec.plates if plate.flow_W_per_K}
    if any(plate.abreast > 1 and plate.name not in flowing for plate in spec.plates):
        raise ValueError("abreast orders a coolant that warms; add flow_W_per_K, or remove it")
    if "ambient" in flowing:
        raise ValueError('the flow of "ambient" belongs in [fan]; move it, or use another name')
    sinks = [_air(spec, layout)]
    for name, plates in named.items():
        given_C = _temperature_C(plates, None)
        met = tuple(n for n, cell in enumerate(cells) if any(p.name == name for p in cell.plates))
        branches = _branches(spec, name, cells, layout) if name in flowing else (Branch((met,)),)
        sinks.append(Sink(name, spec.pack.ambient_C if given_C is None else given_C, branches))
    return tuple(sinks)
