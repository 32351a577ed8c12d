"""Puts the files of one log on one row of steps."""

from collections.abc import Sequence

import numpy as np

from packtherm.arrays import Floats
from packtherm.errors import InputError
from packtherm.logs.columns import Column
from packtherm.logs.resample import ON_STEP, Resampler
from packtherm.logs.table import LogFile

_MOST_STEPS = 20_000_000


def _steps(files: Sequence[LogFile], clocks_s: Sequence[Floats], step_s: float) -> Floats:
    """Steps over all the clocks; the first file's own times if they are those steps."""
    start_s, end_s = min(c[0] for c in clocks_s), max(c[-1] for c in clocks_s)
    count = int((end_s - start_s) / step_s + ON_STEP) + 1
    if count > max(_MOST_STEPS, *map(len, clocks_s)):
        file = max(files, key=lambda file: np.ptp(file.time_s))
        leap = int(np.argmax(np.diff(file.time_s))) + 1
        raise InputError(
            f"{file.layout.path}: {end_s - start_s:.4g} s make over {_MOST_STEPS:,} steps of "
            f"{step_s:g} s; check the time's unit, and its largest leap, on line {file.lines[leap]}"
        )
    steps_s: Floats = start_s + step_s * np.arange(count, dtype=np.float64)
    own_s = clocks_s[0]
    if len(own_s) == count and np.abs(own_s - steps_s).max() <= ON_STEP * step_s:
        return own_s
    return steps_s


class Timeline:
    """The columns of one or more files, each with its own clock, on the filter's steps."""

    def __init__(self, files: Sequence[LogFile], step_s: float, max_gap_s: float | None) -> None:
        late, early = max(files, key=lambda f: f.time_s[0]), min(files, key=lambda f: f.time_s[-1])
        if late.time_s[0] > early.time_s[-1]:
            raise InputError(
                f"{late.layout.path}: starts at {late.time_s[0]:.12g} s, after "
                f"{early.layout.path} ends at {early.time_s[-1]:.12g} s; the files of one log "
                "must count time from the same moment"
            )
        dated = any(file.dated for file in files)
        origin_s = min(file.time_s[0] for file in files) if dated else 0.0
        clocks_s = [file.time_s - origin_s for file in files]
        self.time_s = _steps(files, clocks_s, step_s)
        self._step_s = step_s
        self._clocks = {
            file.layout.path: (file, Resampler(clock_s, self.time_s, step_s, max_gap_s))
            for file, clock_s in zip(files, clocks_s, strict=True)
        }

    def file(self, column: Column) -> LogFile:
        """The file that a column lies in."""
        return self._clocks[column.layout.path][0]

    def values(self, column: Column) -> Floats:
        """A column on its own clock."""
        return self.file(column).values(column)

    def clock(self, column: Column) -> Resampler:
        """What moves a column onto the steps."""
        return self._clocks[column.layout.path][1]

    def beside(self, column: Column, other: Column) -> Floats:
        """A column on the clock of another."""
        if self.clock(column) is self.clock(other):
            return self.values(column)
        return self.clock(column).held_at(self.values(column), self.clock(other).time_s)

    def covariance(self, first: Column, a: Floats, second: Column, b: Floats) -> Floats:
        """The covariance within each step of `a` and `b`, on the clocks of these two columns."""
        one, other = self.clock(first), self.clock(second)
        if one is other:
            return one.covariance(a, b)
        both_s = np.union1d(one.time_s, other.time_s)
        both = Resampler(both_s, self.time_s, self._step_s, np.inf)
        return both.covariance(one.held_at(a, both_s), other.held_at(b, both_s))

    def notes(self, readings: bool) -> list[str]:
        """What resampling did to each file."""
        notes = []
        for path, (file, clock) in self._clocks.items():
            if clock.unchanged:
                continue
            slow = float(np.ptp(file.time_s)) > 1.5 * self._step_s * len(file.time_s)
            notes.append(
                f"{path.name}: resampled {len(file.time_s)} rows to {len(self.time_s)} steps of "
                f"{self._step_s:g} s"
                + "; readings between rows are interpolated, so look ahead by up to a row"
                * (slow and readings)
            )
            if len(gaps := np.flatnonzero(clock.reading_gaps)):
                longest = gaps[np.argmax(np.diff(file.time_s)[gaps])]
                notes.append(
                    f"{path.name}: {len(gaps)} gap(s) without readings, {clock.input_gaps.sum()} "
                    f"of them without inputs too; the longest, {np.diff(file.time_s)[longest]:.4g} "
                    f"s, follows line {file.lines[longest]}"
                )
        return notes
