"""Spends a budget of sensors on a pack."""

import math
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass
from typing import Any, Literal, cast

import numpy as np
import tomlkit

from packtherm.errors import CheckError, InputError
from packtherm.filters.calibration import wrong_errors_K
from packtherm.filters.trials import Trials
from packtherm.module.design import require_small
from packtherm.pack.load import pack_from_tables, pack_tables
from packtherm.pack.pack import Pack
from packtherm.pack.resolve import MAX_SENSORS_PER_CELL
from packtherm.pack.table import Face
from packtherm.placement.judge import Judge
from packtherm.placement.search import Search, candidates
from packtherm.placement.sketch import Layout
from packtherm.progress import Progress, silent
from packtherm.scopes import design_filter

_CURVE_POINTS = 6
_CELL_MOVES = 1200  # The effort of a search: moves of single sensors, times the pack's cells.


@dataclass(frozen=True)
class CurvePoint:
    """The errors with so many sensors, as `check` states them under `[uncertainty]`.

    `hot_spot_K` is the mean over the cells; `worst_cell` (from 1) has `worst_hot_spot_K`.
    """

    sensors: int
    field_rms_K: float
    hot_spot_K: float
    worst_hot_spot_K: float = math.nan
    worst_cell: int = 1


@dataclass(frozen=True)
class Placement:
    """`lines` are the `[[sensors]]` entries for the pack file, for the whole budget.

    If the pack has sensors, `present` has their errors. One more would help them most on
    `missing_cell` (from 1), and `missing_lines` is its entry.
    """

    lines: str
    curve: tuple[CurvePoint, ...]
    present: CurvePoint | None = None
    missing_cell: int | None = None
    missing_lines: str = ""


def with_sensors(pack: Pack, entries: list[dict[str, Any]]) -> Pack:
    """The pack with other sensors in place of all of its own."""
    return pack_from_tables(pack_tables(pack) | {"sensors": entries}, pack.source)


def entries_of(pack: Pack, layout: Layout, stem: str = "s") -> list[dict[str, Any]]:
    """The `[[sensors]]` entries of a layout."""
    cells_at: dict[tuple[Face | None, tuple[float, ...]], list[int]] = {}
    for sensor in layout:
        at_mm = tuple(sensor.position_mm[axis] for axis in pack.geometry.along(sensor.face))
        cells_at.setdefault((sensor.face, at_mm), []).append(sensor.cell + 1)
    return [
        {"name": f"{stem}{number}", "cells": cells, "face": face, "at_mm": list(at_mm)}
        for number, ((face, at_mm), cells) in enumerate(cells_at.items(), start=1)
    ]


def _point(pack: Pack) -> CurvePoint:
    design = design_filter(pack)
    field_K, hot_K = wrong_errors_K(design.trials, design.surrogate, design.noise_K2)
    worst = int(hot_K.round(6).argmax())
    return CurvePoint(
        sensors=sum(map(len, pack.fed)),
        field_rms_K=float(np.sqrt((field_K**2).mean())),
        hot_spot_K=float(hot_K.mean()),
        worst_hot_spot_K=float(hot_K[worst]),
        worst_cell=design.pack.members([worst])[0] + 1,
    )


def _search(pack: Pack, faces: list[Face] | None, budget: int, hot_spot: bool) -> Search:
    spots = [candidates(pack, cell, faces) for cell in range(len(pack.cells))]
    room = sum(min(len(each), MAX_SENSORS_PER_CELL) for each in spots)
    if budget > room:
        raise InputError(
            f"{pack.source}: these faces have room for {room} sensors on this grid, not {budget}; "
            "ask for fewer, or allow faces that no plate covers"
        )
    if pack.module:
        require_small(pack, budget)
    return Search(pack, spots, Judge(Trials(pack), hot_spot))


def _missing(pack: Pack, search: Search) -> tuple[int | None, str]:
    present = tuple(sensor for sensor in pack.sensors if not sensor.reference)
    if not (added := search.addition(present)):
        return None, ""
    stem, names = "added", "".join(table.name for table in pack.spec.sensors)
    while stem in names:
        stem += "_"
    return added.cell + 1, tomlkit.dumps({"sensors": entries_of(pack, (added,), stem)})


def place(
    pack: Pack,
    sensors: int,
    *,
    faces: Sequence[str] | None = None,
    minimise: Literal["hot-spot", "field"] = "hot-spot",
    progress: Progress = silent,
) -> Placement:
    """Chooses cells and positions for `sensors` sensors, in place of those that the pack has.

    They go on `faces`, by default on those that are open to air. The errors in the result are
    those that `check` would state. A smaller number that admits no filter is not in the curve.
    """
    if sensors < 1:
        raise InputError(f"the budget is {sensors} sensors; give 1 or more")
    if minimise not in ("hot-spot", "field"):
        raise InputError(f"cannot minimise {minimise!r}; give hot-spot or field")
    if unknown := [face for face in faces or () if face not in pack.geometry.faces]:
        raise InputError(f"there is no face {unknown[0]!r}; use {', '.join(pack.geometry.faces)}")
    allowed = cast("list[Face]", list(dict.fromkeys(faces or ()))) or None
    fewer = set(np.geomspace(1, sensors, _CURVE_POINTS).round().astype(int).tolist())
    fewer |= set(range(1, sensors)) if sensors <= _CURVE_POINTS else set()
    fewer -= {sensors}
    task, stages, moves = "Searching", len(fewer) + 2, _CELL_MOVES // len(pack.cells)

    progress(task, 0, stages)
    search = _search(pack, allowed, sensors, minimise == "hot-spot")
    entries = entries_of(pack, search.best(sensors, moves))
    last, curve, present = _point(with_sensors(pack, entries)), [], None
    for done, count in enumerate(sorted(fewer), start=1):
        progress(task, done, stages)
        with suppress(CheckError):
            layout = search.best(count, moves // _CURVE_POINTS)
            curve.append(_point(with_sensors(pack, entries_of(pack, layout))))
    progress(task, stages - 1, stages)
    with suppress(CheckError):
        present = _point(pack) if any(pack.fed) else None
    missing = _missing(pack, search) if present else (None, "")
    progress(task, stages, stages)
    return Placement(tomlkit.dumps({"sensors": entries}), (*curve, last), present, *missing)
