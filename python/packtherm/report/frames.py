"""Chooses the moments whose whole field is kept."""

import math
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from packtherm.arrays import Bools, Floats, Ints
from packtherm.estimates import Estimates


@dataclass(frozen=True)
class Frame:
    """One moment. Fields are [cell, x, y, z], NaN for a cell that gave none; the rest [cell]."""

    row: int
    time_s: float
    field_C: Floats
    true_C: Floats | None
    max_C: Floats
    min_C: Floats
    max_node: Ints
    alarm: Ints
    status: Ints
    max_margin_K: Floats
    min_margin_K: Floats

    @property
    def peak_C(self) -> float:
        """The pack's hot spot."""
        return float(np.nan_to_num(self.max_C, nan=-np.inf).max())


def frames_in(start: int, estimates: Estimates, true_C: Floats | None) -> Iterator[Frame]:
    """A frame for each field in the run of rows from `start`; `true_C` has all its rows."""
    for field_C, row in zip(estimates.field_C, estimates.field_rows.tolist(), strict=True):
        yield Frame(
            start + row,
            float(estimates.time_s[row]),
            field_C.copy(),
            None if true_C is None else true_C[row].copy(),
            estimates.max_C[row].copy(),
            estimates.min_C[row].copy(),
            estimates.max_node[row].astype(int),
            estimates.alarm[row].astype(int),
            estimates.status[row].astype(int),
            estimates.max_margin_K[row].copy(),
            estimates.min_margin_K[row].copy(),
        )


def stride_for(rows: int, frames: int) -> int:
    """The least stride at which `on_stride` picks no more than `frames` rows."""
    return max(1, math.ceil((rows - 1) / max(1, frames - 1)))


def on_stride(rows: slice, total: int, stride: int) -> Bools:
    """Which of these rows are a multiple of `stride`, or the last of all."""
    numbers = np.arange(*rows.indices(total))
    return np.asarray((numbers % stride == 0) | (numbers == total - 1))


class HottestFrames:
    """Keeps about `most` frames: the first, the last, the first alarms, and each span's hottest."""

    def __init__(self, rows: int, most: int) -> None:
        self._last_row, self._alarms_left = rows - 1, max(1, most // 5)
        self._span = math.ceil(rows / max(1, most - self._alarms_left - 2))
        self._hottest: dict[int, Frame] = {}
        self._pinned: list[Frame] = []
        self._alarm: Ints | int = 0

    def add(self, frame: Frame) -> None:
        """Offers the next frame."""
        rival = self._hottest.setdefault(frame.row // self._span, frame)
        if frame.peak_C > rival.peak_C:
            self._hottest[frame.row // self._span] = frame
        alarms = self._alarms_left > 0 and bool((frame.alarm & ~self._alarm).any())
        if alarms or frame.row in (0, self._last_row):
            self._pinned.append(frame)
            self._alarms_left -= alarms
        self._alarm = self._alarm | frame.alarm

    @property
    def kept(self) -> list[Frame]:
        """In order of time."""
        by_row = {frame.row: frame for frame in (*self._pinned, *self._hottest.values())}
        return [by_row[row] for row in sorted(by_row)]
