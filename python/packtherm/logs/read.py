"""Reads a log or a load profile onto a pack's time step."""

import os
from contextlib import ExitStack
from dataclasses import replace
from pathlib import Path
from typing import TypeAlias

import numpy as np

from packtherm.errors import InputError
from packtherm.logs.assemble import Assembly
from packtherm.logs.columns import Column, columns_of, listing
from packtherm.logs.coverage import coverage_notes
from packtherm.logs.labels import Quantity
from packtherm.logs.layout import find_layout
from packtherm.logs.log import Log
from packtherm.logs.mapping import ColumnMap, map_columns, own_columns
from packtherm.logs.table import read_file
from packtherm.logs.timeline import Timeline
from packtherm.pack.log_table import LogTable
from packtherm.pack.pack import Pack
from packtherm.progress import Progress, silent
from packtherm.text import open_text

_PathLike: TypeAlias = str | os.PathLike[str]
_NO_OPTIONS = LogTable()


def read_log(
    pack: Pack,
    path: _PathLike,
    *more: _PathLike,
    options: LogTable = _NO_OPTIONS,
    progress: Progress = silent,
) -> Log:
    """A measured log, one row per filter step. Show its `notes` to the user.

    `more` are files with further channels of the same run, each on its own clock. `options` go
    over the pack's `[log]` table. Raises `InputError`, naming the line or column and the remedy.
    """
    return _read(pack, [Path(each) for each in (path, *more)], options, progress, readings=True)


def read_profile(
    pack: Pack,
    path: _PathLike,
    *more: _PathLike,
    options: LogTable = _NO_OPTIONS,
    progress: Progress = silent,
) -> Log:
    """A load profile: as `read_log`, but without readings, and rows hold however far apart."""
    return _read(pack, [Path(each) for each in (path, *more)], options, progress, readings=False)


def _open(
    pack: Pack, paths: list[Path], options: LogTable, progress: Progress, readings: bool
) -> tuple[ColumnMap, Timeline, list[str]]:
    if len(set(paths)) < len(paths):
        raise InputError(f"{listing(paths)}: a file is given twice")
    time_label = (pack.spec.log.columns | options.columns).get("time_s", "")
    with ExitStack() as stack:
        streams = [stack.enter_context(open_text(path)) for path in paths]
        layouts = [find_layout(p, s, time_label) for p, s in zip(paths, streams, strict=True)]
        columns = [column for layout in layouts for column in columns_of(layout)]
        mapping = map_columns(pack, listing(paths), columns, options, readings)
        quantities = own_columns(pack)
        wanted: dict[Column, Quantity] = {c: quantities[name] for name, c in mapping.found.items()}
        if mapping.sign_witness:
            wanted.setdefault(mapping.sign_witness, "voltage")
        files = []
        for stream, layout in zip(streams, layouts, strict=True):
            own = {column: what for column, what in wanted.items() if column.layout is layout}
            if not own and len(paths) > 1:
                raise InputError(
                    f"{layout.path}: the pack uses none of its columns, "
                    f"{listing(columns_of(layout))}; map one with --map or in [log.columns]"
                )
            files.append(read_file(stream, layout, own, mapping.options, progress))
    max_gap_s = mapping.options.max_gap_s or (None if readings else np.inf)
    timeline = Timeline(files, pack.step_s, max_gap_s)
    notes = [note for file in files for note in file.notes]
    return mapping, timeline, [*mapping.notes, *notes, *timeline.notes(readings)]


def _read(
    pack: Pack, paths: list[Path], options: LogTable, progress: Progress, readings: bool
) -> Log:
    mapping, timeline, notes = _open(pack, paths, options, progress, readings)
    assembly = Assembly(pack, mapping, timeline, readings)
    log = assembly.log()
    notes += assembly.notes
    notes += coverage_notes(pack, listing(paths), mapping, assembly.known, readings)
    return replace(log, notes=tuple(notes))
