"""Puts the files of one log on one row of steps."""

from collections.abc import Mapping, Sequence

import numpy as np

from packtherm.arrays import Bools, Floats, Ints
from packtherm.errors import InputError
from packtherm.logs.cleaning.current import Current
from packtherm.logs.cleaning.series import Series
from packtherm.logs.columns.column import Column
from packtherm.logs.table import Table
from packtherm.logs.time.gaps import SLEEP_S, held_s
from packtherm.logs.time.resample import ON_STEP, Resampler

_MOST_STEPS = 20_000_000


def _steps(tables: Sequence[Table], clocks_s: Sequence[Floats], step_s: float) -> Floats:
    """Steps over all the clocks; the first file's own times if they are those steps."""
    start_s, end_s = min(c[0] for c in clocks_s), max(c[-1] for c in clocks_s)
    if start_s + step_s / 10 == start_s:
        advice = f"check its unit, or count from 0: it is too large for steps of {step_s:g} s"
        raise InputError(f"{tables[0].path}: the time starts at {start_s:g} s; {advice}")
    count = int((end_s - start_s) / step_s + ON_STEP) + 1
    if count > max(_MOST_STEPS, *map(len, clocks_s)):
        table = max(tables, key=lambda table: np.ptp(table.time_s))
        leap = int(np.argmax(np.diff(table.time_s))) + 1
        raise InputError(
            f"{table.path}: {end_s - start_s:.4g} s make over {_MOST_STEPS:,} steps of "
            f"{step_s:g} s; check the time's unit, and its largest leap, on {table.where(leap)}; "
            "if both are right, lengthen step_s"
        )
    steps_s: Floats = start_s + step_s * np.arange(count, dtype=np.float64)
    own_s = clocks_s[0]
    if len(own_s) == count and np.abs(own_s - steps_s).max() <= ON_STEP * step_s:
        return own_s
    return steps_s


def _parked(
    steps_s: Floats, step_s: float, clocks_s: Sequence[Floats], gaps: Sequence[Bools]
) -> Bools:
    """[step]: whether no file has an input in the step, or a reading for it."""
    parked = np.full(len(steps_s), any(each.any() for each in gaps))
    for clock_s, its_gaps in zip(clocks_s, gaps, strict=True):
        last = np.append(np.flatnonzero(its_gaps), len(clock_s) - 1)
        first = np.append(0, last[:-1] + 1)
        ends_s = clock_s[last] + held_s(clock_s, its_gaps)[last]
        starts = np.searchsorted(steps_s, clock_s[first] + ON_STEP * step_s, side="right") - 1
        ends = np.searchsorted(steps_s, ends_s - ON_STEP * step_s)
        nearest = np.searchsorted(steps_s, clock_s[last] + 0.5 * step_s, side="right")
        for start, end in zip(starts, np.maximum(ends, nearest), strict=True):
            parked[start:end] = False
    return parked


def _gaps(own: Series, every: Sequence[Series], current: Current | None) -> Bools:
    """[row]. Files that log only changes are silent at will: all of them must be, for a gap."""
    time_s = own.table.time_s
    gaps = current.gaps if current and current.series is own else own.gaps(time_s)
    for other in every:
        if own.changes_only and other.changes_only and other is not own:
            theirs_s = other.table.time_s
            between = np.diff(np.searchsorted(theirs_s, time_s), append=len(theirs_s))
            gaps = gaps & (between <= 2)
    return gaps


class Timeline:
    """The columns of one or more files, each with its own clock, on the filter's steps.

    `parked` [step] marks the steps that lie in a gap of every file. `live` picks the others, and
    is all that a `clock` gives values for.
    """

    def __init__(
        self, series: Mapping[Column, Series], current: Current | None, step_s: float
    ) -> None:
        self.series, every = series, list(dict.fromkeys(series.values()))
        tables = [each.table for each in every]
        dated = any(table.dating.origin == "dates" for table in tables)
        origin_s = min(table.time_s[0] for table in tables) if dated else 0.0
        clocks_s = [table.time_s - origin_s for table in tables]
        self.time_s = _steps(tables, clocks_s, step_s)
        self._step_s = step_s
        gaps = [_gaps(each, every, current) for each in every]
        self.parked = _parked(self.time_s, step_s, clocks_s, gaps)
        self.live: Ints | slice = np.flatnonzero(~self.parked) if self.parked.any() else slice(None)
        self._live_s = self.time_s[self.live]
        self._clocks = {
            each: Resampler(clock_s, its_gaps, self._live_s, step_s)
            for each, clock_s, its_gaps in zip(every, clocks_s, gaps, strict=True)
        }

    def asleep(self) -> Bools:
        """[step]: whether the step lies in a long gap."""
        edges = np.flatnonzero(np.diff(self.parked, prepend=False, append=False)).reshape(-1, 2)
        asleep = np.zeros_like(self.parked)
        for start, end in edges:
            asleep[start:end] = (end - start + 1) * self._step_s >= SLEEP_S
        return asleep

    def clock(self, column: Column) -> Resampler:
        """What moves a column onto the live steps."""
        return self._clocks[self.series[column]]

    def covariance(self, current: Column, amps: Floats, other: Column, values: Floats) -> Floats:
        """The covariance within each step of the current with itself or with a voltage."""
        one, two = self.clock(current), self.clock(other)
        if one is two:
            return one.covariance(amps, values, 0.0 if other is current else np.nan)
        both_s = np.union1d(one.time_s, two.time_s)
        gaps = one.gaps[np.searchsorted(one.time_s, both_s, side="right") - 1]
        both = Resampler(both_s, gaps, self._live_s, self._step_s)
        return both.covariance(one.held_at(amps, both_s, 0.0), two.held_at(values, both_s), np.nan)

    def notes(self) -> list[str]:
        """What was done to each file."""
        notes = []
        for series, clock in self._clocks.items():
            table = series.table
            notes += series.notes()
            if not clock.unchanged:
                notes.append(
                    f"{table.path.name}: resampled {len(table.time_s)} rows to {len(self.time_s)} "
                    f"steps of {self._step_s:g} s"
                )
            notes += table.gap_notes(clock.gaps)
        return notes
