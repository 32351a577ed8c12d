"""Spends a budget of sensors on a pack."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, Literal, cast

import numpy as np
import tomlkit

from packtherm.cell.design import design_pack
from packtherm.errors import InputError
from packtherm.model.discrete import build_model
from packtherm.pack.load import pack_from_tables, pack_tables
from packtherm.pack.pack import Pack
from packtherm.pack.resolve import MAX_SENSORS_PER_CELL
from packtherm.pack.table import Face
from packtherm.placement.search import Search, candidates
from packtherm.placement.trials import CellJudge, run_trials
from packtherm.progress import Progress, silent
from packtherm.studies.worst_case import worst_case

_MOST_SEARCH_NODES = 400
_CURVE_POINTS = 6


@dataclass(frozen=True)
class CurvePoint:
    """The errors with so many sensors, as `check` states them under `[uncertainty]`."""

    sensors: int
    field_rms_K: float
    hot_spot_K: float


@dataclass(frozen=True)
class Placement:
    """`lines` are the `[[sensors]]` entries for the pack file, for the whole budget."""

    lines: str
    curve: tuple[CurvePoint, ...]


def with_sensors(pack: Pack, entries: list[dict[str, Any]], grid: list[int] | None = None) -> Pack:
    """The pack with other sensors in place of all of its own."""
    tables = pack_tables(pack)
    tables["sensors"] = entries
    tables["cell"]["grid"] = grid or pack.spec.cell.grid
    return pack_from_tables(tables, pack.source)


def _search_grid(pack: Pack) -> list[int]:
    grid = list(pack.spec.cell.grid)
    while math.prod(grid) > _MOST_SEARCH_NODES:
        finest = grid.index(max(grid))
        grid[finest] -= 2
    return grid


def evenly(count: int, among: Sequence[int]) -> list[int]:
    """So many of some cells, each in the middle of an equal stretch."""
    return [among[int((index + 0.5) * len(among) / count)] for index in range(count)]


def _counts(budget: int, searches: list[Search]) -> list[int]:
    """Sensors per cell. No cell gets another while one that has room has fewer."""
    counts = [0] * len(searches)
    while left := budget - sum(counts):
        level = max(counts)
        open_cells = [cell for cell, search in enumerate(searches) if search.room > level]
        if left < len(open_cells) and level:
            gains = {cell: round(searches[cell].gain_K2(level), 9) for cell in open_cells}
            least = sorted(gains.values())[-left]
            sure = [cell for cell in open_cells if gains[cell] > least]
            tied = [cell for cell in open_cells if gains[cell] == least]
            open_cells = sure + evenly(left - len(sure), tied)
        elif left < len(open_cells):
            open_cells = evenly(left, open_cells)
        for cell in open_cells:
            counts[cell] += 1
    return counts


def _entries(pack: Pack, searches: list[Search], budget: int) -> list[dict[str, Any]]:
    cells_at: dict[tuple[Face | None, tuple[float, ...]], list[int]] = {}
    for cell, count in enumerate(_counts(budget, searches)):
        for sensor in searches[cell].best(count):
            at_mm = tuple(sensor.position_mm[axis] for axis in pack.geometry.along(sensor.face))
            cells_at.setdefault((sensor.face, at_mm), []).append(cell + 1)
    return [
        {"name": f"s{number}", "cells": cells, "face": face, "at_mm": list(at_mm)}
        for number, ((face, at_mm), cells) in enumerate(cells_at.items(), start=1)
    ]


def _searches(
    pack: Pack, faces: list[Face] | None, budget: int, hot_spot: bool, progress: Progress
) -> list[Search]:
    """One for each cell; cells of one build share theirs."""
    model = build_model(with_sensors(pack, [], _search_grid(pack)))
    members = [
        [cell for cell, kind in enumerate(model.kind_of) if kind == number]
        for number in range(len(model.kinds))
    ]
    spots = [candidates(model.pack, cells[0], faces) for cells in members]
    room = sum(min(len(spots[kind]), MAX_SENSORS_PER_CELL) for kind in model.kind_of)
    if budget > room:
        raise InputError(
            f"{pack.source}: these faces have room for {room} sensors on this grid, not {budget}; "
            "ask for fewer, or allow faces that no plate covers"
        )
    trials = run_trials(model, progress)
    searches = [
        Search(found, CellJudge(model, cells, trials, hot_spot).error_K2)
        for found, cells in zip(spots, members, strict=True)
    ]
    depth = math.ceil(budget / len(pack.cells))
    for done, (count, search) in enumerate((c + 1, s) for c in range(depth) for s in searches):
        progress("Searching", done, depth * len(searches))
        search.best(min(count, search.room))
    return [searches[kind] for kind in model.kind_of]


def place(
    pack: Pack,
    sensors: int,
    *,
    faces: Sequence[str] | None = None,
    minimise: Literal["hot-spot", "field"] = "hot-spot",
    progress: Progress = silent,
) -> Placement:
    """Chooses positions for `sensors` sensors in the whole pack, in place of those it has.

    They go on `faces`, by default on those that are open to air. The errors in the result are
    those that `check` would state, under a load that the search did not use.
    """
    if sensors < 1:
        raise InputError(f"the budget is {sensors} sensors; give 1 or more")
    if minimise not in ("hot-spot", "field"):
        raise InputError(f"cannot minimise {minimise!r}; give hot-spot or field")
    if unknown := [face for face in faces or () if face not in pack.geometry.faces]:
        raise InputError(f"there is no face {unknown[0]!r}; use {', '.join(pack.geometry.faces)}")
    allowed = cast("list[Face]", list(dict.fromkeys(faces or ()))) or None
    searches = _searches(pack, allowed, sensors, minimise == "hot-spot", progress)

    counts = set(np.geomspace(1, sensors, _CURVE_POINTS).round().astype(int).tolist())
    counts |= set(range(1, sensors + 1)) if sensors <= _CURVE_POINTS else set()
    curve = []
    for done, count in enumerate(sorted(counts)):
        progress("Scoring", done, len(counts))
        entries = _entries(pack, searches, count)
        errors = worst_case(design_pack(with_sensors(pack, entries)))
        curve.append(CurvePoint(count, errors.pack_rms_K, float(errors.hot_spot_mean_K.mean())))
    return Placement(tomlkit.dumps({"sensors": entries}), tuple(curve))
