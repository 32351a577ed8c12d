"""Moves signals from a file's clock to the filter's steps."""

from functools import cached_property

import numpy as np

from packtherm.arrays import Bools, Floats, Ints
from packtherm.logs.time.gaps import held_s

ON_STEP = 1e-3
"""A row this close to a step, as a share of the step, is taken to be on it."""

_BRIDGED_STEPS = 1.5
_LEAP_K = 20.0


class Resampler:
    """From rows at `time_s`, which never falls, to the steps that start at `steps_s`.

    `gaps` [row] says which rows a gap follows. Steps that lie in a gap may be left out.
    """

    def __init__(self, time_s: Floats, gaps: Bools, steps_s: Floats, step_s: float) -> None:
        self.gaps, self.steps_s, self.step_s = gaps, steps_s, step_s
        self.time_s = self._snapped(time_s)
        self.unchanged = np.array_equal(self.time_s, steps_s) and not gaps.any()

    def _snapped(self, time_s: Floats) -> Floats:
        near = np.searchsorted(self.steps_s, time_s - ON_STEP * self.step_s)
        near_s = self.steps_s[np.minimum(near, len(self.steps_s) - 1)]
        return np.where(np.abs(time_s - near_s) <= ON_STEP * self.step_s, near_s, time_s)

    @cached_property
    def _ends_s(self) -> Floats:
        """[row]: when the row's inputs end. The last row lasts one step."""
        ends_s = np.append(self.time_s[1:], self.time_s[-1] + (1 - ON_STEP) * self.step_s)
        if self.gaps.any():
            cut_s = (self.time_s + held_s(self.time_s, self.gaps))[self.gaps]
            ends_s[self.gaps] = self._snapped(cut_s)
        return ends_s

    def _rows_at(self, at_s: Floats) -> Ints:
        """The row whose inputs hold at each time; -1 in a gap, and -2 off either end."""
        rows = np.searchsorted(self.time_s, at_s, side="right") - 1
        over = at_s >= self._ends_s[rows]
        return np.where(rows < 0, -2, np.where(over, np.where(self.gaps[rows], -1, -2), rows))

    def held_at(self, values: Floats, at_s: Floats, parked: float = np.nan) -> Floats:
        """An input [row] at other times. It is `parked` in a gap."""
        return np.append(values, [np.nan, parked])[self._rows_at(at_s)]

    @cached_property
    def _pieces(self) -> tuple[Ints, Ints, Floats]:
        """The row, the step and the length of each stretch that lies in one row and one step."""
        starts_s = np.union1d(np.append(self.time_s, self._ends_s[self.gaps]), self.steps_s)
        steps = np.searchsorted(self.steps_s, starts_s, side="right") - 1
        ends_s = np.minimum(np.append(starts_s[1:], np.inf), self.steps_s[steps] + self.step_s)
        real = ends_s - starts_s > 1e-6 * self.step_s
        return self._rows_at(starts_s[real]), steps[real], (ends_s - starts_s)[real]

    @property
    def splits_steps(self) -> bool:
        """Whether an input can change within a step."""
        return not self.unchanged and len(self._pieces[0]) > len(self.steps_s)

    def mean(self, values: Floats, parked: float = np.nan) -> Floats:
        """An input's mean over the part of each step in which it is known; `parked` in a gap."""
        if self.unchanged:
            return values
        rows, steps, lengths_s = self._pieces
        held: Floats = np.append(values, [np.nan, parked])[rows]
        if not self.splits_steps:
            return held
        weights_s = np.where(np.isnan(held), 0.0, lengths_s)
        known_s = np.bincount(steps, weights_s, len(self.steps_s))
        total = np.bincount(steps, np.nan_to_num(held, copy=False) * weights_s, len(self.steps_s))
        return total / np.where(known_s > 0, known_s, np.nan)

    def covariance(self, current: Floats, other: Floats, parked: float) -> Floats:
        """mean(a b) - mean(a) mean(b) in each step, or 0. In a gap `other` is `parked`."""
        unknown = 0.0 * (current + other)
        apart = self.mean(current + unknown, 0.0) * self.mean(other + unknown, parked)
        return np.nan_to_num(self.mean(current * other, 0.0) - apart)

    @cached_property
    def _brackets(self) -> tuple[Ints, Ints, Floats]:
        """The rows around each step and the later one's weight: NaN unless they are close."""
        before = np.searchsorted(self.time_s, self.steps_s, side="right") - 1
        after = np.minimum(before + 1, len(self.time_s) - 1)
        since_s = self.steps_s - self.time_s[before]
        span_s = self.time_s[after] - self.time_s[before]
        close = (span_s > 0) & (span_s <= _BRIDGED_STEPS * self.step_s) & ~self.gaps[before]
        share = np.divide(since_s, span_s, out=np.full(len(before), np.nan), where=close)
        return before, after, share

    @cached_property
    def _nearest(self) -> tuple[Ints, Floats]:
        """[row]: the nearest step, and how far off it is."""
        middles_s = (self.steps_s[1:] + self.steps_s[:-1]) / 2
        steps = np.searchsorted(middles_s, self.time_s, side="right")
        return steps, np.abs(self.time_s - self.steps_s[steps])

    def sample(self, values: Floats) -> Floats:
        """Readings on the steps. Those of rows slower than the step appear once, at the nearest.

        Faster rows are interpolated, but not halfway up a leap, which is how a probe breaks.
        """
        if self.unchanged:
            return values
        before, after, share = self._brackets
        rise = values[after] - values[before]
        sampled: Floats = values[before] + share * np.where(np.abs(rise) > _LEAP_K, 0.0, rise)
        steps, off_s = self._nearest
        rows = np.flatnonzero(np.isnan(sampled)[steps] & ~np.isnan(values))
        rows = rows[np.argsort(-off_s[rows], kind="stable")]  # The nearest is written last.
        sampled[steps[rows]] = values[rows]
        return sampled
