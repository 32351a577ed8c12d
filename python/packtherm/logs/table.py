"""Chosen columns of a file as numbers, on the file's own mended clock."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import partial
from pathlib import Path

import numpy as np

from packtherm.arrays import Bools, Floats, Ints
from packtherm.errors import InputError
from packtherm.logs.columns.column import Column, listing
from packtherm.logs.columns.units import Unit
from packtherm.logs.formats.source import Strand
from packtherm.logs.text.values import NumberReader, Parser, direction, excerpt
from packtherm.logs.time.clock import Clock, Dating
from packtherm.logs.time.crosscheck import CrossCheck
from packtherm.logs.time.gaps import SLEEP_S, find_gaps
from packtherm.logs.time.timebase import Timebase
from packtherm.pack.log_table import LogTable
from packtherm.progress import Progress
from packtherm.spill import release

STATE = "state"
"""The key of a cycler's state: 1 where it discharges, and -1 where it charges."""

PAUSE = "pause"
"""The key of what is 1 in a row after which the test was paused."""

NEXT_STEP = "next step"
"""The key of the share of each row's interval that belongs to the cycler's next step."""


@dataclass(frozen=True)
class Piece:
    """`values[picked]` belong in the table's `rows`."""

    values: Floats
    picked: Ints | slice
    rows: Ints | slice


@dataclass(frozen=True, eq=False)
class Table:
    """The rows of one file, or of files that follow each other. `time_s` never falls.

    `lines` [row] says where each row stands, and `files` from which row on each file does.
    `season_s` is what changes of season have added to the clock by its end.
    """

    timebase: Timebase
    dating: Dating
    time_s: Floats
    lines: Ints
    files: tuple[tuple[int, Path], ...]
    pieces: Mapping[Column | str, Sequence[Piece]]
    season_s: float
    notes: tuple[str, ...]

    @property
    def path(self) -> Path:
        """Its first file."""
        return self.files[0][1]

    def where(self, row: int) -> str:
        """A row's place, for messages."""
        path = [path for start, path in self.files if start <= row][-1]
        return f"line {self.lines[row]}" + f" of {path.name}" * (len(self.files) > 1)

    def gap_notes(self, gaps: Bools) -> list[str]:
        """A note on the `gaps` [row], if there are any."""
        if not gaps.any():
            return []
        lengths_s = np.diff(self.time_s) * gaps[:-1]
        return [
            f"{self.path.name}: {gaps.sum()} gap(s), in which the pack is taken to be parked; the "
            f"longest, {lengths_s.max():.6g} s, follows {self.where(int(lengths_s.argmax()))}. "
            "--max-gap sets how far apart rows may be"
        ]

    def fields(self, key: Column | str) -> Floats:
        """A column [row] as written: NaN where it is empty, infinite where it says "no value"."""
        values = np.full(len(self.time_s), np.nan)
        for piece in self.pieces.get(key, ()):
            values[piece.rows] = piece.values[piece.picked]
        release()
        return values


def _alike(strand: Strand, times: Mapping[int, Parser], rows: Ints, others: Ints) -> Bools:
    same = np.ones(len(rows), bool)
    for index, values in strand.values.items():
        if index not in times:
            same &= np.isclose(values[rows], values[others], rtol=0, atol=0, equal_nan=True)
    return same


def _clocks(
    columns: Sequence[Column], strands: Sequence[Strand], timebase: Timebase, guess: bool
) -> list[Clock]:
    longest = max(strands, key=lambda strand: len(strand.lines))
    if timebase.column and timebase.assumed:
        counts = longest.values[timebase.column.index]
        others = [values for i, values in longest.values.items() if i not in timebase.parsers]
        filled = counts[~np.isnan(others[0])] if others else counts
        timebase.guess_unit(counts, filled if guess else counts[:0])
    times_s = [timebase.seconds(strand) for strand in strands]
    dating = timebase.dating(columns, times_s[strands.index(longest)])
    return [
        Clock(columns[0].path, time_s, each.lines, dating, partial(_alike, each, timebase.parsers))
        for each, time_s in zip(strands, times_s, strict=True)
    ]


def _open_gaps(clock: Clock, columns: Sequence[Floats], options: LogTable) -> None:
    """Leaves out rows without any value, where a logger went on through a parked pack's sleep."""
    void = np.ones(len(clock.time_s), bool)
    for values in columns:
        void &= ~np.isfinite(values[clock.rows])
        if not void.any():
            return
    if len(filled := np.flatnonzero(~void)):
        time_s = clock.time_s[filled]
        sleeps = find_gaps(time_s, options.max_gap_s) & (np.diff(time_s, append=0) >= SLEEP_S)
        if (void := void & sleeps[np.cumsum(~void) - 1]).any():
            clock.notes.append(f"took {void.sum()} row(s) without any value as a gap")
            clock.keep(np.flatnonzero(~void))


def _merged(clocks: Sequence[Clock]) -> tuple[Floats, Ints, list[Ints | slice]]:
    """The times of all strands, their lines, and each strand's rows among them."""
    if len(clocks) == 1:
        return clocks[0].time_s, clocks[0].lines, [slice(None)]
    time_s = np.unique(np.concatenate([clock.time_s for clock in clocks]))
    places: list[Ints | slice] = [np.searchsorted(time_s, clock.time_s) for clock in clocks]
    lines = np.zeros(len(time_s), np.int64)
    for clock, rows in zip(clocks, places, strict=True):
        lines[rows] = clock.lines
    return time_s, lines, places


def _holds_states(column: Column) -> bool:
    """Whether a column has a cycler's state: by its label, or without one by words like DCHG."""
    if column.label.role != "direction" and not column.unnamed:
        return False
    texts = column.source.samples(column.index)
    telling = not column.unnamed or any(len(text) > 1 and direction(text) for text in texts)
    return bool(texts) and not len(column.numbers) and telling


def read_table(
    columns: Sequence[Column],
    wanted: Mapping[int, tuple[Column, Unit]],
    options: LogTable,
    progress: Progress,
    profile: bool,
    time: Column | None = None,
) -> Table:
    """Reads the file that has `columns`. `wanted` gives the key and the unit for some indices.

    The rows of a `profile` may be any time apart, so their pace says nothing of the time's unit.
    """
    source, timebase = columns[0].source, Timebase(columns, options, time)
    words = {code.strip().lower() for code in options.missing if isinstance(code, str)}
    words |= {word.rpartition("=")[2] for word in words}
    readers = {i: NumberReader(source.decimal, unit, words) for i, (_, unit) in wanted.items()}
    keys: dict[int, Column | str] = {index: column for index, (column, _) in wanted.items()}
    parsers: dict[int, Parser] = {i: r for i, r in readers.items() if i not in timebase.parsers}
    states = [c for c in columns if c.index not in keys and _holds_states(c)]
    if states and not source.by_signal:
        parsers[states[0].index], keys[states[0].index] = direction, STATE
    strands, notes = source.read(timebase.parsers, parsers, progress)
    if not strands:
        raise InputError(f"{source.path}: {listing(c for c, _ in wanted.values())} hold no values")
    clocks = _clocks(columns, strands, timebase, not profile)
    for clock in clocks:
        clock.mend(options.drop_backward_time)
    if any(clock.restarted for clock in clocks) and timebase.wall_clock and time is None:
        # The dates know how long the counter was off.
        return read_table(columns, wanted, options, progress, profile, timebase.wall_clock)

    pieces: dict[Column | str, list[Piece]] = {}
    if len(strands) == 1 and not profile:
        values, clock = strands[0].values, clocks[0]
        filled = [index for index in wanted if index in values]  # A channel may hold no numbers.
        if currents := [index for index in filled if wanted[index][1].quantity == "current"]:
            _open_gaps(clock, [values[index] for index in filled], options)
        if not source.by_signal:
            check = CrossCheck(columns, options, timebase, strands[0], clock)
            amps = [values[i][clock.rows] * wanted[i][1].scale for i in currents[:1]]
            checks = {NEXT_STEP: check.next_step(amps[0]) if amps else None, PAUSE: check.pauses()}
            every = slice(None)
            pieces = {key: [Piece(v, every, every)] for key, v in checks.items() if v is not None}
    time_s, lines, places = _merged(clocks)
    for strand, clock, rows in zip(strands, clocks, places, strict=True):
        for index in keys.keys() & strand.values.keys():
            pieces.setdefault(keys[index], []).append(Piece(strand.values[index], clock.rows, rows))
    notes += [f"the counter of time restarts, so the clock is {time}"] if time else []
    notes += timebase.notes + max((clock.notes for clock in clocks), key=len)
    for index, reader in readers.items():
        if reader.words:
            found = listing(map(excerpt, reader.words), 3)
            notes.append(f"took {found} in {wanted[index][0]} as no value")
    return Table(
        timebase=timebase,
        dating=clocks[0].dating,
        time_s=time_s,
        lines=lines,
        files=((0, source.path),),
        pieces=pieces,
        season_s=max((clock.season_s for clock in clocks), key=abs),
        notes=tuple(f"{source.path.name}: {note}" for note in notes),
    )
