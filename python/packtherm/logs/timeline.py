"""Puts the files of one log on one row of steps."""

from collections.abc import Sequence

import numpy as np

from packtherm.arrays import Bools, Floats, Ints
from packtherm.errors import InputError
from packtherm.logs.columns import Column
from packtherm.logs.gaps import SLEEP_S, find_gaps, held_s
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
        gaps = [find_gaps(clock_s, max_gap_s) for clock_s in clocks_s]
        self.parked = _parked(self.time_s, step_s, clocks_s, gaps)
        self.live: Ints | slice = np.flatnonzero(~self.parked) if self.parked.any() else slice(None)
        self._live_s = self.time_s[self.live]
        self._clocks = {
            file.layout.path: (file, Resampler(clock_s, its_gaps, self._live_s, step_s))
            for file, clock_s, its_gaps in zip(files, clocks_s, gaps, strict=True)
        }

    def asleep(self) -> Bools:
        """[step]: whether the step lies in a long gap."""
        edges = np.flatnonzero(np.diff(self.parked, prepend=False, append=False)).reshape(-1, 2)
        asleep = np.zeros_like(self.parked)
        for start, end in edges:
            asleep[start:end] = (end - start + 1) * self._step_s >= SLEEP_S
        return asleep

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

    def covariance(self, current: Column, amps: Floats, other: Column, values: Floats) -> Floats:
        """The covariance within each step of the current with itself or with a voltage."""
        one, two = self.clock(current), self.clock(other)
        if one is two:
            return one.covariance(amps, values, 0.0 if other is current else np.nan)
        both_s = np.union1d(one.time_s, two.time_s)
        gaps = one.gaps[np.searchsorted(one.time_s, both_s, side="right") - 1]
        both = Resampler(both_s, gaps, self._live_s, self._step_s)
        return both.covariance(one.held_at(amps, both_s, 0.0), two.held_at(values, both_s), np.nan)

    def notes(self, readings: bool) -> list[str]:
        """What resampling did to each file."""
        notes = []
        for path, (file, clock) in self._clocks.items():
            if clock.unchanged:
                continue
            notes.append(
                f"{path.name}: resampled {len(file.time_s)} rows to {len(self.time_s)} steps of "
                f"{self._step_s:g} s"
            )
            if len(gaps := np.flatnonzero(clock.gaps)):
                longest = gaps[np.argmax(np.diff(file.time_s)[gaps])]
                notes.append(
                    f"{path.name}: {len(gaps)} gap(s), in which the pack is taken to be parked; "
                    f"the longest, {np.diff(file.time_s)[longest]:.6g} s, follows line "
                    f"{file.lines[longest]}"
                )
        return notes
