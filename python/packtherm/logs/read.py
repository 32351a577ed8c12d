"""Reads a log or a load profile onto a pack's time step."""

import os
from dataclasses import replace
from pathlib import Path
from typing import TypeAlias

from packtherm.logs.assemble import Assembly
from packtherm.logs.cleaning.current import read_current
from packtherm.logs.cleaning.series import Series
from packtherm.logs.columns.column import Column, listing
from packtherm.logs.columns.coverage import coverage_notes
from packtherm.logs.columns.mapping import map_columns, own_columns, pack_options
from packtherm.logs.columns.units import Quantity
from packtherm.logs.files import open_files
from packtherm.logs.log import Log
from packtherm.logs.time.timeline import Timeline
from packtherm.pack.log_table import NO_OPTIONS, LogTable, Sign
from packtherm.pack.pack import Pack
from packtherm.progress import Progress, silent

_PathLike: TypeAlias = str | os.PathLike[str]


def read_log(
    pack: Pack,
    path: _PathLike,
    *more: _PathLike,
    options: LogTable = NO_OPTIONS,
    progress: Progress = silent,
    raw: bool = False,
) -> Log:
    """A measured log, one row per filter step. Show its `notes` to the user.

    `more` are further files of the same run: with other channels, or with the same ones at a later
    time. `options` go over the pack's `[log]` table. Raises `InputError`, naming the line or column
    and the remedy.

    Sentinel values, such as -40, 85 and 255, and implausible ones become missing, and `removed`
    names their columns. With `raw` they stay as the MCU would see them. Units, sign and time are
    still converted, and what the file or `missing` calls "no value" stays missing.
    """
    return _read(pack, [Path(each) for each in (path, *more)], options, progress, False, raw)


def read_profile(
    pack: Pack,
    path: _PathLike,
    *more: _PathLike,
    options: LogTable = NO_OPTIONS,
    progress: Progress = silent,
) -> Log:
    """A load profile: as `read_log`, but without readings, and rows hold however far apart."""
    return _read(pack, [Path(each) for each in (path, *more)], options, progress, True, False)


def _read(
    pack: Pack, paths: list[Path], given: LogTable, progress: Progress, profile: bool, raw: bool
) -> Log:
    with open_files(paths, given.over(pack_options(pack)), progress) as files:
        mapping = map_columns(pack, listing(paths), files.columns, given, not profile)
        quantities, options, found = own_columns(pack), mapping.options, mapping.found
        wanted: dict[Column, Quantity] = {c: quantities[name] for name, c in found.items()}
        wanted |= dict.fromkeys(mapping.currents, "current")
        wanted |= {column: "voltage" for column in mapping.witnesses if column not in wanted}
        sinks = [found[name] for sink in pack.sinks if (name := f"{sink.name}_C") in found]
        series: dict[Column, Series] = {}
        tables = files.read(wanted, options, profile)
        for table, (columns, *_) in zip(tables, files.series, strict=True):
            own = {column: what for column, what in wanted.items() if column in columns}
            each = Series(table, own, options, sinks, pack.spec.pack.ambient_C, not profile, raw)
            series |= dict.fromkeys(own or columns, each)
        current = None
        if mapping.currents:
            fallback: Sign | None = "discharge" if profile else None
            current = read_current(series, mapping.currents, mapping.witnesses, fallback)
        timeline = Timeline(series, current, pack.step_s)
        assembly = Assembly(pack, mapping, timeline, current)
        log = assembly.log()
        notes = [*mapping.notes, *timeline.notes(), current.note if current else ""]
        notes += coverage_notes(pack, listing(paths), mapping, assembly.counts, not profile)
    lost = {column for each in series.values() for column in each.removed}
    removed = dict.fromkeys(column.label.text for column in found.values() if column in lost)
    return replace(log, notes=tuple(filter(None, notes)), removed=tuple(removed))
