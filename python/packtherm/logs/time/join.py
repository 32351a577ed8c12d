"""Puts the files of one log on one clock: those that follow each other, and those side by side."""

from collections.abc import Iterable, Sequence
from dataclasses import replace
from itertools import islice, pairwise, product

import numpy as np

from packtherm.errors import InputError
from packtherm.logs.columns.column import Column
from packtherm.logs.formats.source import Source
from packtherm.logs.table import Piece, Table
from packtherm.logs.time.clock import Dating, usual_interval_s
from packtherm.logs.time.stamps import DAY_S, HOUR_S


def series_of(sources: Sequence[Source], labels: Iterable[str]) -> list[list[Source]]:
    """Files with the same columns follow each other, unless one of the user's `labels` names one.

    A file may lack columns of the others; the fullest comes first in its series.
    """
    named = {label.rpartition(":")[0] for label in labels}
    series: list[tuple[set[str], list[Source]]] = []
    for source in sorted(sources, key=lambda source: -len(source.labels)):
        apart = bool(named & {source.path.name, str(source.path)})
        if not (source.header_line or source.numeric_time or apart):  # The rest of a split file.
            heads = (s for s in sources if s.header_line and len(s.labels) == len(source.labels))
            source.labels = next(heads, source).labels
        own = {label.text for label in source.labels}
        earlier = [files for full, files in series if own <= full and 2 * len(own) > len(full)]
        if earlier and not apart:
            earlier[0].append(source)
        else:
            series.append((set() if apart else own, [source]))
    return sorted((files for _, files in series), key=lambda f: min(map(sources.index, f)))


def _moved(table: Table, by_s: float, note: str = "") -> Table:
    notes = (*table.notes, f"{table.path.name}: {note}") if note else table.notes
    return replace(table, time_s=table.time_s + by_s, notes=notes)


def _span_s(tables: Iterable[Table], shifts_s: Iterable[float]) -> float:
    return float(np.ptp([t.time_s[[0, -1]] + by for t, by in zip(tables, shifts_s, strict=True)]))


def _order_days(tables: list[Table]) -> list[Table]:
    """Reads dates such as 09/03 in the way that brings the files closest together."""
    options = [table.dating.shifts_s for table in tables]
    # Many files of one logger share their order; a few files may each have their own.
    choices = [tuple(each[min(n, len(each) - 1)] for each in options) for n in range(3)]
    choices += islice(product(*options), 256)
    best = min(choices, key=lambda shifts_s: _span_s(tables, shifts_s))
    note = "took the order of day and month that fits the other files"
    return [_moved(t, by_s, note) if by_s else t for t, by_s in zip(tables, best, strict=True)]


def _overlap_s(table: Table, shift_s: float, others: Sequence[Table]) -> float:
    start_s, end_s = min(t.time_s[0] for t in others), max(t.time_s[-1] for t in others)
    return float(min(table.time_s[-1] + shift_s, end_s) - max(table.time_s[0] + shift_s, start_s))


def _into_utc(table: Table, zoned: Sequence[Table], offset_h: float | None) -> Table:
    """A table whose dates name no zone, beside `zoned` ones."""
    if offset_h is None:
        zones_s = [zoned[0].dating.zone_s or 0.0, 0.0]
        zone_s = max(zones_s, key=lambda zone_s: _overlap_s(table, -zone_s, zoned))
        best_s = max(_overlap_s(table, -half * HOUR_S / 2, zoned) for half in range(-24, 29))
        if best_s > 0 and _overlap_s(table, -zone_s, zoned) < min(0.9 * best_s, best_s - 600):
            raise InputError(
                f"{table.path}: its times name no zone, and those of {zoned[0].path} do; say by "
                "how many hours its clock is ahead of UTC with --utc-offset HOURS, or with "
                "utc_offset_h in [log]"
            )
        offset_h = zone_s / HOUR_S
    note = f"its times name no zone, so took them as UTC{offset_h:+g} h; --utc-offset sets another"
    return _moved(table, -offset_h * HOUR_S, note)


def _onto_day(table: Table, dated: Table) -> Table:
    """Times of day, on the day of a `dated` table that makes the two start closest together."""
    zone_s = table.dating.zone_s
    ahead_s = (dated.dating.zone_s or 0.0) if zone_s is None else 0.0
    days = round((dated.time_s[0] + ahead_s - table.time_s[0]) / DAY_S)
    note = f"it has no dates, so took it to start on the day and in the zone of {dated.path.name}"
    return _moved(table, days * DAY_S - ahead_s, note)


def _repeated_rows(earlier: Table, later: Table) -> int:
    """How many of its first rows a file shares with the one before. Other overlap is refused."""
    count = int(np.searchsorted(later.time_s, earlier.time_s[-1], side="right"))
    rows = np.searchsorted(earlier.time_s, later.time_s[:count] - 1e-6)
    same = np.allclose(earlier.time_s[rows], later.time_s[:count], rtol=0, atol=1e-6) and all(
        np.array_equal(earlier.fields(key)[rows], later.fields(key)[:count], equal_nan=True)
        for key in later.pieces
    )
    if not same and later.time_s[0] < earlier.time_s[-1]:
        remedy = (
            "choose one sheet with --sheet"
            if later.path == earlier.path
            else "if they are two loggers, name each column's file, as in "
            f'--map "NAME={later.path.name}:LABEL"'
        )
        raise InputError(
            f"{later.path}: has the columns of {earlier.path} and other values for the same "
            f"time; {remedy}"
        )
    return count if same else 0


def _placed(piece: Piece, count: int, rows: int, start: int) -> Piece:
    """A piece of a table of `rows`, whose row `count` becomes row `start` of a longer one."""
    if not count and isinstance(piece.rows, slice):
        return replace(piece, rows=slice(start, start + rows))
    places = np.arange(rows)[piece.rows]
    picked = np.arange(len(piece.values))[piece.picked]
    return Piece(piece.values, picked[places >= count], places[places >= count] - count + start)


def _chain(tables: Sequence[Table]) -> Table:
    """One table of files that follow each other: by their dates, or else in the order given."""
    dated = tables[0].dating.dated
    if dated or len({table.time_s[0] for table in tables}) == len(tables) > 1:
        ordered = sorted(tables, key=lambda table: table.time_s[0])
        apart = all(a.time_s[-1] <= b.time_s[0] for a, b in pairwise(ordered))
        tables = ordered if dated or (apart and tables[0].dating.origin == "start") else tables
    parts, skips, season_s = [tables[0]], [0], tables[0].season_s
    for table in tables[1:]:
        end_s, table = parts[-1].time_s[-1], _moved(table, season_s)
        season_s += table.season_s
        if table.dating.origin == "day" and table.time_s[0] <= end_s and table.time_s[-1] > 0:
            days = np.floor((end_s - table.time_s[0]) / DAY_S) + 1
            if tables[0].time_s[0] >= 60 or end_s % DAY_S > DAY_S - HOUR_S:
                table = _moved(table, days * DAY_S, "took it to start on the next day")
        if not dated and table.time_s[0] < end_s and table.path != parts[-1].path:
            by_s = end_s + usual_interval_s(table.time_s) - table.time_s[0]
            table = _moved(table, by_s, "its clock starts afresh; took it to follow with no pause")
        if (skip := _repeated_rows(parts[-1], table)) < len(table.time_s):
            parts.append(table)
            skips.append(skip)
    starts = np.cumsum([0, *(len(t.time_s) - skip for t, skip in zip(parts, skips, strict=True))])
    pieces: dict[Column | str, list[Piece]] = {}
    for table, skip, start in zip(parts, skips, starts, strict=False):
        for key, own in table.pieces.items():
            placed = [_placed(piece, skip, len(table.time_s), start) for piece in own]
            pieces[key] = pieces.get(key, []) + placed
    notes = [note for table in parts for note in table.notes]
    # What each file says alike is said once.
    notes = list({note.partition(": ")[2]: note for note in notes[::-1]}.values())[::-1]
    notes.append(f"{parts[0].path.name}: joined {len(tables)} tables that follow each other")
    return replace(
        parts[0],
        time_s=np.concatenate([t.time_s[skip:] for t, skip in zip(parts, skips, strict=True)]),
        lines=np.concatenate([t.lines[skip:] for t, skip in zip(parts, skips, strict=True)]),
        files=tuple((int(start), t.path) for start, t in zip(starts, parts, strict=False)),
        pieces=pieces,
        notes=tuple(notes),
    )


def join(series: Sequence[Sequence[Table]], utc_offset_h: float | None) -> list[Table]:
    """One table for each series of files, all on one clock."""
    tables = [table for files in series for table in files]
    if len(tables) == 1:
        return tables
    if all(t.dating.zero_s is not None or t.dating.dated for t in tables):
        tables = [
            t
            if (zero_s := t.dating.zero_s) is None
            else replace(t, time_s=t.time_s + zero_s, dating=Dating("dates", t.dating.zone_s))
            for t in tables
        ]
    each = iter(_order_days(tables))
    chains = [list(islice(each, len(files))) for files in series]
    tables = [_chain(files) if len(files) > 1 else files[0] for files in chains]
    zoned = [t for t in tables if t.dating.zone_s is not None and t.dating.origin != "start"]
    naive = [t for t in tables if zoned and t.dating.origin == "dates" and t.dating.local]
    tables = [_into_utc(t, zoned, utc_offset_h) if t in naive else t for t in tables]
    if dated := [table for table in tables if table.dating.dated]:
        tables = [_onto_day(t, dated[0]) if t.dating.origin == "day" else t for t in tables]
    late, early = max(tables, key=lambda t: t.time_s[0]), min(tables, key=lambda t: t.time_s[-1])
    if late.time_s[0] > early.time_s[-1]:
        raise InputError(
            f"{late.path}: starts at {late.time_s[0]:.12g} s, after {early.path} ends at "
            f"{early.time_s[-1]:.12g} s; files with different columns must count time from the "
            "same moment"
        )
    return tables
