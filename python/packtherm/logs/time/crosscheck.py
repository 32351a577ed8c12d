"""Holds a table's time against what else it has: dates, a cycler's step time, its charge counter.

Those columns are read in a second pass, and only if a quick test shows that they matter.
"""

import re
from collections.abc import Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass
from functools import partial

import numpy as np

from packtherm.arrays import Floats
from packtherm.errors import InputError
from packtherm.logs.columns.column import Column
from packtherm.logs.columns.units import units_of
from packtherm.logs.formats.source import Strand
from packtherm.logs.text.values import Parser, number
from packtherm.logs.time.clock import EPOCH_S, Clock
from packtherm.logs.time.stamps import StampReader
from packtherm.logs.time.timebase import Timebase
from packtherm.pack.log_table import LogTable
from packtherm.progress import silent

_MIN_PAUSE_S = 61.0  # Dates may be written to the minute.
_CHARGE_TOLERANCE = 0.01
_MIN_ERROR_S = 2.0  # Less charge than the peak current moves in this time is of no account.
_STEP_TIME = re.compile(r"(?:step|relative)(?:time|duration)?|time(?:in)?step|schrittzeit")
_COUNTER = re.compile(r".*(?:capacity|cap|charge|amphrs?|ahaccu|ahstep|^ah|^q)")


def _or_nan(parse: Parser, text: str) -> float:
    with suppress(ValueError):
        return parse(text)
    return np.nan


def _tells_time(column: Column) -> bool:
    """Whether it is a wall clock: a time of day, a count from 1970 or a spreadsheet's date."""
    first = column.numbers[:1].sum()
    in_days = "date" in column.label.key and 2e4 < first < 1e5
    return column.label.wall_clock and (column.form == "h:m:s" or first > EPOCH_S[0] or in_days)


@dataclass(frozen=True)
class CrossCheck:
    """For a table of one `strand`. `clock` has its time, and takes the notes."""

    columns: Sequence[Column]
    options: LogTable
    timebase: Timebase
    strand: Strand
    clock: Clock

    def _read(self, parsers: Mapping[int, Parser]) -> Strand:
        """Further columns, in the rows of the clock. A field that cannot be read is NaN."""
        others = {index: partial(_or_nan, parse) for index, parse in parsers.items()}
        (found,), _ = self.columns[0].source.read(self.timebase.parsers, others, silent)
        rows = np.minimum(np.searchsorted(found.lines, self.clock.lines), len(found.lines) - 1)
        return Strand({index: found.values[index][rows] for index in others}, self.clock.lines)

    def _wall(self, column: Column) -> Timebase:
        wall = Timebase(self.columns, self.options, column)
        if wall.assumed and column.numbers[0] < EPOCH_S[0]:
            wall.unit = units_of("time")[-1]  # A spreadsheet counts days.
        else:
            wall.guess_unit(column.numbers, column.numbers[:0])
        return wall

    def pauses(self) -> Floats | None:
        """[row]: 1 where the time stands still over a pause that dates show. Adds those pauses."""
        witnesses = (c for c in self.columns if c is not self.timebase.column and _tells_time(c))
        column, clock = self.timebase.wall_clock or next(witnesses, None), self.clock
        if not column or not self.timebase.column or clock.dating.dated:
            return None
        with suppress(ValueError, IndexError, InputError):  # Flawed dates show nothing.
            wall, source = self._wall(column), column.source
            ends = {
                i: np.array([parse(source.samples(i)[0]), parse(self.strand.last_row[i])])
                for i, parse in wall.parsers.items()
            }
            if np.isfinite([*ends.values()]).all():
                span_s = np.ptp(wall.seconds(Strand(ends, np.arange(2))))
                if abs(span_s - np.ptp(clock.time_s)) < _MIN_PAUSE_S:
                    return None
        with suppress(InputError):
            return self._add_pauses(self._wall(column))
        return None

    def _add_pauses(self, wall: Timebase) -> Floats | None:
        clock, found = self.clock, self._read(wall.parsers)
        rows = np.flatnonzero(np.isfinite([*found.values.values()]).all(axis=0))
        if len(rows) < 2:
            return None
        wall_s = wall.seconds(Strand({i: v[rows] for i, v in found.values.items()}, rows))
        dating = wall.dating(self.columns, wall_s)
        dates = Clock(clock.path, wall_s, rows, dating, lambda some, _: np.zeros(len(some), bool))
        dates.mend(drop=True)
        rows = dates.lines
        # One late date is no pause: the dates must stay ahead.
        lead_s = dates.time_s - clock.time_s[rows]
        ahead_s = np.minimum.accumulate(lead_s[::-1])[::-1]
        pauses_s = np.zeros(len(clock.time_s))
        pauses_s[rows[1:]] = np.diff(ahead_s) * (np.diff(ahead_s) >= _MIN_PAUSE_S)
        # Dates that do not keep pace otherwise, such as each step's start, are no clock.
        astray = (lead_s - ahead_s > _MIN_PAUSE_S) | (pauses_s[rows] > 0)
        if not pauses_s.any() or astray.mean() > 0.2:
            return None
        note = (
            f"{self.timebase.column} stands still for {pauses_s.sum():.6g} s that {wall.column} "
            f"shows, first before line {clock.lines[np.argmax(pauses_s > 0)]}"
        )
        if "time_s" in self.options.columns:
            clock.notes.append(f"{note}; kept it, since you chose it as time_s")
            return None
        clock.notes.append(f"{note}; added that as a pause")
        clock.time_s = clock.time_s + np.cumsum(pauses_s)
        return np.append(pauses_s[1:] > 0, False).astype(np.float64)

    def _numbers(self, column: Column, scale: float) -> Floats:
        decimal = column.source.decimal
        parse = StampReader("h:m:s") if column.form else lambda text: scale * number(text, decimal)
        return self._read({column.index: parse}).values[column.index]

    def _by_step_time(self, column: Column, intervals_s: Floats) -> Floats | None:
        step_s = self._numbers(column, (column.label.unit or self.timebase.unit).scale)
        slack_s = 0.01 * intervals_s + 0.01
        runs_on = np.abs(np.diff(step_s) - intervals_s) <= slack_s
        # A step that was interrupted goes on from about where it was.
        resumes = (np.diff(step_s) >= 0) & (np.diff(step_s) <= 2 * np.roll(intervals_s, 1))
        at_row = np.abs(step_s[1:] - intervals_s) <= slack_s
        restarts = ~runs_on & (at_row | (~resumes & (step_s[1:] < intervals_s)))
        return np.where(restarts, step_s[1:] / intervals_s, 0.0) if runs_on.mean() > 0.5 else None

    def _by_counter(self, column: Column, intervals_s: Floats, size_A: Floats) -> Floats | None:
        milli = column.label.unit_text.lower().startswith("m")
        count_As = self._numbers(column, 3.6 if milli else 3600.0)
        rise_A, counted_A = np.diff(size_A), np.abs(np.diff(count_As)) / intervals_s
        changes = np.abs(rise_A) > 0.1 * size_A.max()
        steady = ~changes & (size_A[1:] > 0.1 * size_A.max())
        if not (steady.any() and abs(np.median(counted_A[steady] / size_A[1:][steady]) - 1) < 0.1):
            return None
        # The counter goes on, or else starts from 0 with the step.
        shares = (np.array([counted_A, np.abs(count_As[1:]) / intervals_s]) - size_A[:-1]) / rise_A
        fitting = changes & (np.abs(shares - 0.5) < 0.6)
        return np.asarray(np.select(list(fitting), list(shares.round(1)), 0.0))

    def next_step(self, current_A: Floats) -> Floats | None:
        """[row]: the share of the interval after the row that belongs to the cycler's next step.

        A cycler writes a row as a step ends, and the next one perhaps much later. None if holding
        each row's current makes little difference to the charge, or nothing shows the steps.
        """
        columns = [c for c in self.columns if c.index not in self.timebase.parsers]
        timers = [c for c in columns if _STEP_TIME.fullmatch(c.label.key)]
        timers = [c for c in timers if c.label.key != "step" or c.label.unit]
        counters = [c for c in columns if _COUNTER.fullmatch(c.label.key) and len(c.numbers)]
        if not (timers or counters):
            return None
        intervals_s = np.diff(self.clock.time_s)
        size_A = np.abs(np.where(np.isfinite(current_A), current_A, 0.0))
        errors_As = np.diff(size_A) * intervals_s
        least_As = max(_CHARGE_TOLERANCE * size_A[:-1] @ intervals_s, size_A.max() * _MIN_ERROR_S)
        for column in [*timers[:1], *counters[:3]] if abs(errors_As.sum()) > least_As else ():
            with np.errstate(all="ignore"):
                share = (
                    self._by_step_time(column, intervals_s)
                    if column in timers
                    else self._by_counter(column, intervals_s, size_A)
                )
            if share is not None:
                share = np.nan_to_num(share).clip(0, 1)
                if abs(share @ errors_As) > least_As:
                    self.clock.notes.append(
                        f"steps end between rows, so took the time of each change from {column}"
                    )
                    return np.append(share, 0.0)
                if column in timers:
                    break
        return None
