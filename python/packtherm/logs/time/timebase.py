"""Finds the columns that hold a file's time, and makes seconds of them."""

import re
from collections.abc import Sequence
from contextlib import suppress
from itertools import pairwise

import numpy as np

from packtherm.arrays import Floats
from packtherm.errors import InputError
from packtherm.logs.columns.column import (
    Column,
    ColumnIndex,
    listing,
    only,
    stated_unit,
    unit_advice,
)
from packtherm.logs.columns.units import Unit, units_of
from packtherm.logs.formats.source import Strand
from packtherm.logs.text.values import NumberReader, Parser, excerpt
from packtherm.logs.time.clock import EPOCH_S, Dating
from packtherm.logs.time.stamps import DAY_S, StampReader
from packtherm.pack.log_table import LogTable

_SECONDS, _MILLISECONDS, *_ = _UNITS = units_of("time")
_CALENDAR = ("year", "month", "day", "hour", "minute", "second")
_USUAL_INTERVALS_MS = 1000 * np.array([15, 30, 60, 120, 180, 300, 600, 900, 1800, 3600])
_MIN_INTERVAL_US = 9500  # A pack is not logged much faster than at 100 Hz.


def _calendar_s(parts: Sequence[Floats]) -> Floats:
    """Seconds from the last three or more columns of `_CALENDAR`."""
    year, month, day, hour, minute, second = [np.ones(1)] * (6 - len(parts)) + list(parts)
    months = 12 * (np.where(year < 100, year + 2000, year) - 1970) + month - 1
    days = months.astype(np.int64).astype("M8[M]").astype("M8[D]").astype(float) * (len(parts) > 4)
    return np.asarray((days + day - 1) * DAY_S + 3600 * hour + 60 * minute + second)


def _are_milliseconds(paces: Floats) -> bool:
    """Whether intervals that are too long for seconds are unlikely to be microseconds."""
    pace = np.median(paces)
    if pace < _MIN_INTERVAL_US or np.isclose(pace, _USUAL_INTERVALS_MS, rtol=0.02).any():
        return True
    # A timer of milliseconds keeps its pace to a few counts, and a log lasts over a minute.
    steady = np.mean(np.abs(paces - pace) <= 50) > 0.9 and paces.sum() < 60e6
    return bool(pace <= 60_000 and (steady or np.mean(paces % 1000 == 0) > 0.9))


def _counts_rows(column: Column) -> bool:
    return bool((np.diff(column.numbers) == 1).all())


def _ticks(column: Column) -> int:
    """How often a column's first fields move on; never, if they wander as no clock does."""
    steps = np.diff(column.numbers)
    if not column.form and 5 * min((steps > 0).sum(), (steps < 0).sum()) > np.count_nonzero(steps):
        return 0
    return len(set(column.source.samples(column.index))) - 1


def _by_label(columns: Sequence[Column]) -> Column | None:
    """The best-named of the clocks that tick about as often as any."""
    timed = [c for c in columns if c.label.role == "time" and c.form != "date"]
    ticks = {column: _ticks(column) for column in timed if column.form or len(column.numbers)}
    timed = [column for column in ticks if 2 * ticks[column] >= max(ticks.values())]
    rank = min((column.label.rank for column in timed), default=0)
    best = [column for column in timed if column.label.rank == rank]
    # Wall clocks, and a time that each channel repeats, all tell the same.
    if best and (best[0].label.wall_clock or len({column.label.text for column in best}) == 1):
        return min(best, key=lambda column: column.form in {"h:m:s", "h:m"})
    return only(best, "time_s")


def _by_content(columns: Sequence[Column]) -> Column | None:
    """A column of dates and times; or the first, if it holds times and is named as nothing else."""
    first = columns[0]
    unnamed = first.unnamed and (first.form or len(first.numbers))
    rising = len(first.numbers) > 1 and (np.diff(first.numbers) >= 0).all()
    if unnamed and (not first.source.header_line or (rising and not _counts_rows(first))):
        return columns[1] if first.form == "date" and len(columns) > 1 else first
    stamps = [column for column in columns if column.form == "stamp"]
    times = [c for c in columns[:3] if c.form == "h:m:s" and "step" not in c.label.key]
    return next(iter(stamps + times), None)


def _wall_clock(columns: Sequence[Column], time: Column | None) -> Column | None:
    """A column beside the `time` with dates and times, or with the time of day of a date."""
    others = [column for column in columns if column is not time]
    found = [column for column in others if column.form == "stamp"]
    for date, after in pairwise(others):
        daily = after.label.role == "time" and not after.label.total_time
        found += [after] * (date.form == "date" and after.form == "h:m:s" and daily)
    return next(iter(found), None)


class Timebase:
    """A file's time: `column`, with a date and milliseconds from others; or else a row interval.

    `parsers` read those columns. `wall_clock` is a further column with dates, if there is one.
    """

    def __init__(
        self, columns: Sequence[Column], options: LogTable, column: Column | None = None
    ) -> None:
        source, label = columns[0].source, options.columns.get("time_s")
        self.column: Column | None
        self.notes: list[str] = []
        self.parsers: dict[int, Parser] = {}
        self.unit, self.assumed = _SECONDS, False
        self._interval_s = options.interval_s or source.interval_s
        self._parts: list[Column] = []
        named = {c.label.key.removesuffix("s"): c for c in columns if len(c.numbers)}
        self._calendar = [named[name] for name in _CALENDAR if name in named]
        if label is None and column is None and {"hour", "minute", "second"} <= named.keys():
            self.column, self.wall_clock = named["second"], None
            self.parsers = {c.index: NumberReader(source.decimal, _SECONDS) for c in self._calendar}
            self.notes.append(f"took the time from {listing(self._calendar)}")
            return
        self._calendar = []
        if column is None and label != "":
            column = ColumnIndex(columns).find(label, "time_s") if label else None
            column = column or (columns[0] if source.numeric_time else _by_label(columns))
            if source.header_line or not options.interval_s:
                column = column or _by_content(columns)
        self.column = column
        self.wall_clock = _wall_clock(columns, column)
        if column is None and self._interval_s is None:
            for other in columns:
                if other.label.role == "time" and (texts := source.samples(other.index)):
                    raise InputError(
                        f"{source.path}: column {other}: found {excerpt(texts[0])}; give numbers, "
                        "or dates like 2025-06-14 10:00:00. If the rows are evenly spaced, give "
                        "the time between them with --interval SECONDS"
                    )
            where = f"line {source.header_line}" if source.header_line else "without a header, it"
            raise InputError(
                f"{source.path}: {where} names no time column"
                f"{f' {excerpt(label)}' if label else ''}, only {listing(columns)}; choose one "
                'with --map "time_s=LABEL", or give the time between rows with --interval SECONDS'
            )
        if column is None:
            self.notes.append(f"no time column, so took a row every {self._interval_s:g} s")
        elif column.form:
            self._add_stamps(column, columns, options)
        else:
            unit = stated_unit(column, "time", options.units)
            self.unit, self.assumed = unit or _SECONDS, unit is None
            self.parsers[column.index] = NumberReader(source.decimal, self.unit)
        if column and column.label.wall_clock:
            self.notes.append(f"found no elapsed time, so the clock is {column}")

    def _add_stamps(self, column: Column, columns: Sequence[Column], options: LogTable) -> None:
        assert column.form
        dates = [c for c in columns if c.form == "date"]
        if column.form == "date":  # It was mapped, and the time of day stands beside it.
            times = [c for c in columns if c.form in {"h:m:s", "h:m"} and c.index > column.index]
            self._parts = [*times[:1], column]
        else:
            dated = column.form == "stamp" or column.label.total_time
            self._parts = [column] if dated else [column, *dates[:1]]
        lead_s = 3600.0 if len(self._parts) > 1 else None
        if column.form == "h:m" and lead_s is None:
            if (unit := stated_unit(column, "time", options.units)) is None or unit.scale < 60:
                raise InputError(
                    f"{column.path}: column {column}: found "
                    f"{excerpt(column.source.samples(column.index)[0])}, which may be hours and "
                    f"minutes, or minutes and seconds; {unit_advice(column, 'h', 'min')}"
                )
            lead_s = unit.scale
        zone = re.search(r"(?:utc|gmt)(?: ?[-+][\d:]+)?", column.label.text.lower())
        self.parsers = {
            c.index: StampReader(c.form or "stamp", lead_s, zone[0] if zone and c is column else "")
            for c in self._parts
        }
        after = max(part.index for part in self._parts) + 1
        for other in columns:
            if other.index == after and other.label.key == "ms" and (other.numbers < 1000).all():
                self.parsers[other.index] = NumberReader(column.source.decimal, _MILLISECONDS)

    def _wall_unit(self, column: Column) -> Unit | None:
        """The unit in which a time keeps pace with the dates beside it."""
        if clock := self.wall_clock:
            with suppress(ValueError):
                reader = StampReader("stamp")
                stamps = [reader(text) for text in clock.source.samples(clock.index)]
                wall_s, counted = np.ptp(reader.resolve(np.array(stamps))), np.ptp(column.numbers)
                fitting = (u for u in _UNITS if 0.7 < counted * u.scale / wall_s < 1.4)
                return next(fitting, None) if wall_s >= 5 else None
        return None

    def guess_unit(self, counts: Floats, filled: Floats) -> None:
        """Settles a missing unit by the `counts` of all rows, and of those that fill one column."""
        if not (self.assumed and (column := self.column)):
            return
        middle, doubt = float(np.median(counts)), f"{column.path}: column {column} states no unit"
        whole = not (counts % 1).any()
        paces = np.diff(filled)[np.diff(filled) > 0]
        pace = float(np.median(paces)) if len(paces) > 2 and whole else 0.0
        # Slow loggers keep to whole minutes, and a counter of milliseconds to round thousands.
        minutes = pace % 1000 and (
            not pace % (600 if pace <= 3600 else 1800) or np.mean(paces % 60 == 0) > 0.5
        )
        unit = next((u for u in _UNITS[:4] if EPOCH_S[0] < middle * u.scale < EPOCH_S[1]), None)
        # Microseconds after 17 minutes, and milliseconds after 12 days, look like times since 1970.
        counter = pace >= _MIN_INTERVAL_US or (pace > 950 and (pace + 20) % 1000 <= 40)
        fine = unit is _SECONDS and counter and pace % 600 and not minutes
        unit = None if fine else unit
        if unit is None and (unit := self._wall_unit(column)) and unit.scale > 1:
            raise InputError(
                f"{doubt}, and by {self.wall_clock} it is not seconds; "
                f"{unit_advice(column, unit.symbol)}"
            )
        if unit is None and column.label.wall_clock and 2e4 < middle < 1e5 and not whole:
            raise InputError(f"{doubt} and is about {middle:g}; {unit_advice(column, 'd', 's')}")
        if unit is None and pace >= 950 and not minutes:
            unit = _MILLISECONDS
            if fine or not _are_milliseconds(paces):
                raise InputError(
                    f"{doubt}, and rows {pace:g} apart may be microseconds or milliseconds; "
                    f"{unit_advice(column, 'us', 'ms', 's')}"
                )
        busy = len(counts) > 1.5 * len(filled) and np.ptp(counts) > DAY_S
        if unit is None and pace % 60 and (pace >= 95 or busy):
            raise InputError(
                f"{doubt}, and rows {pace:g} apart may be seconds or milliseconds; "
                f"{unit_advice(column, 'ms', 's')}"
            )
        self.unit, self.assumed = unit or _SECONDS, unit is None
        self.notes.append(f"no unit is stated, so took {column} as {self.unit.symbol}")

    def seconds(self, strand: Strand) -> Floats:
        """The time [row], as the file has it."""
        if self.column is None:
            return np.arange(len(strand.lines), dtype=np.float64) * (self._interval_s or 0.0)
        if self._calendar:
            return _calendar_s([strand.values[column.index] for column in self._calendar])
        total = np.zeros(len(strand.lines))
        for index, parser in self.parsers.items():
            if isinstance(parser, StampReader):
                total += parser.resolve(strand.values[index])
            else:
                total += strand.values[index] * (_MILLISECONDS if self._parts else self.unit).scale
        return total

    def dating(self, columns: Sequence[Column], time_s: Floats) -> Dating:
        """What `seconds` count from, once every row has been read."""
        source = columns[0].source
        readers = [parser for parser in self.parsers.values() if isinstance(parser, StampReader)]
        zone_s = next((r.zone_s for r in readers if r.zone_s is not None), None)
        if dated := [reader for reader in readers if reader.form in {"stamp", "date"}]:
            return Dating("dates", zone_s, dated[0].shifts_s())
        if EPOCH_S[0] < np.median(time_s) < EPOCH_S[1]:
            return Dating("dates") if self._calendar else Dating("epoch", 0.0)
        total = self.column is not None and self.column.label.total_time
        if (readers or self._calendar) and time_s.max() < DAY_S and not total:
            return Dating("day")
        return Dating("start", source.zone_s, zero_s=source.zero_s)
