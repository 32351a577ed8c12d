"""Moves signals from a file's clock to the filter's steps."""

from functools import cached_property

import numpy as np

from packtherm.arrays import Bools, Floats, Ints

ON_STEP = 1e-3
"""A row this close to a step, as a share of the step, is taken to be on it."""

_INPUT_GAP = 10.0
_READING_GAP = 3.0
_NEIGHBOURS = 8
_LEAP_K = 20.0


class Resampler:
    """From rows at `time_s`, which never falls, to the even `steps_s`.

    A gap is an interval longer than `max_gap_s`. Without that, it is one that is several times
    longer than both the step and the intervals around it, since cyclers change their pace.
    """

    def __init__(
        self, time_s: Floats, steps_s: Floats, step_s: float, max_gap_s: float | None
    ) -> None:
        nearest = np.clip(np.rint((time_s - steps_s[0]) / step_s), 0, len(steps_s) - 1)
        nearest_s = steps_s[nearest.astype(np.int64)]
        self.time_s: Floats = np.where(
            np.abs(time_s - nearest_s) <= ON_STEP * step_s, nearest_s, time_s
        )
        self.steps_s, self.step_s, self.max_gap_s = steps_s, step_s, max_gap_s
        self.unchanged = np.array_equal(self.time_s, steps_s)

    def _gaps(self, factor: float) -> Bools:
        """[row]: whether a gap follows the row."""
        intervals_s = np.diff(self.time_s, append=self.time_s[-1])
        if self.max_gap_s is not None:
            return intervals_s > self.max_gap_s
        gaps = intervals_s > factor * self.step_s
        if gaps.any() and len(intervals_s) > 3:
            padded = np.pad(intervals_s[:-1], _NEIGHBOURS)
            around = np.lib.stride_tricks.sliding_window_view(padded, 2 * _NEIGHBOURS + 1)
            rows = np.flatnonzero(gaps)
            for part in np.array_split(rows, len(rows) // 50_000 + 1):
                # The third longest, so that two gaps close together do not excuse each other.
                gaps[part] = intervals_s[part] > factor * np.sort(around[part])[:, -3]
            return gaps
        return np.zeros_like(gaps)

    @cached_property
    def input_gaps(self) -> Bools:
        """[row]: whether the row's inputs do not last until the next row."""
        return self._gaps(_INPUT_GAP)

    @cached_property
    def reading_gaps(self) -> Bools:
        """[row]: whether readings are missing between this row and the next."""
        return self._gaps(_READING_GAP)

    def _rows_in_force(self, at_s: Floats) -> Ints:
        """The row whose inputs hold at each time, or -1. A row before a gap lasts one step."""
        rows = np.searchsorted(self.time_s, at_s, side="right") - 1
        open_ended = self.input_gaps[rows] | (rows == len(self.time_s) - 1)
        stale = open_ended & (at_s - self.time_s[rows] >= (1 - ON_STEP) * self.step_s)
        return np.where(stale, -1, rows)

    def held_at(self, values: Floats, at_s: Floats) -> Floats:
        """An input [row] at other times."""
        rows = self._rows_in_force(at_s)
        return np.where(rows < 0, np.nan, values[rows])

    @cached_property
    def _pieces(self) -> tuple[Ints, Ints, Floats]:
        """The row, the step and the length of each stretch that lies in one row and one step."""
        end_s = self.steps_s[-1] + self.step_s
        starts_s = np.union1d(self.time_s[self.time_s < end_s], self.steps_s)
        rows = self._rows_in_force(starts_s)
        steps = np.searchsorted(self.steps_s, starts_s, side="right") - 1
        return rows, steps, np.diff(starts_s, append=end_s) * (rows >= 0)

    def mean(self, values: Floats) -> Floats:
        """An input's mean over each step, or over the part of the step for which it is known."""
        if self.unchanged:
            return values
        rows, steps, lengths_s = self._pieces
        held = values[rows]
        weights_s = np.where(np.isnan(held), 0.0, lengths_s)
        known_s = np.bincount(steps, weights_s, len(self.steps_s))
        total = np.bincount(steps, np.nan_to_num(held, copy=False) * weights_s, len(self.steps_s))
        return total / np.where(known_s > 0, known_s, np.nan)

    def covariance(self, a: Floats, b: Floats) -> Floats:
        """mean(a b) - mean(a) mean(b) in each step; 0 where that is unknown."""
        unknown = 0.0 * (a + b)
        return np.nan_to_num(self.mean(a * b) - self.mean(a + unknown) * self.mean(b + unknown))

    @cached_property
    def _brackets(self) -> tuple[Ints, Ints, Floats]:
        """The rows around each step and the later one's weight: NaN in a gap or off either end."""
        before = np.searchsorted(self.time_s, self.steps_s, side="right") - 1
        after = np.minimum(before + 1, len(self.time_s) - 1)
        since_s = self.steps_s - self.time_s[before]
        span_s = self.time_s[after] - self.time_s[before]
        bridged = (before >= 0) & (span_s > 0) & ~self.reading_gaps[before]
        share = np.divide(since_s, span_s, out=np.full(len(before), np.nan), where=bridged)
        return before, after, share

    def sample(self, values: Floats) -> Floats:
        """A reading at each step, interpolated between the rows around it.

        Beside an empty reading or a gap, a step takes the nearest reading within half a step.
        Nothing is invented halfway up a leap, which is how a probe breaks: the earlier value holds.
        """
        if self.unchanged:
            return values
        before, after, share = self._brackets
        rise = values[after] - values[before]
        sampled: Floats = values[before] + share * np.where(np.abs(rise) > _LEAP_K, 0.0, rise)
        holes, known = np.flatnonzero(np.isnan(sampled)), np.flatnonzero(~np.isnan(values))
        if len(holes) and len(known):
            known_s, holes_s = self.time_s[known], self.steps_s[holes]
            nearest = np.searchsorted((known_s[1:] + known_s[:-1]) / 2, holes_s)
            close = np.abs(known_s[nearest] - holes_s) <= self.step_s / 2
            sampled[holes[close]] = values[known[nearest[close]]]
        return sampled
