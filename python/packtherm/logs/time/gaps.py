"""Tells a pack that was parked from a logger that is slow. No rule here knows the filter's step."""

import numpy as np

from packtherm.arrays import Bools, Floats

SLEEP_S = 300.0
"""In a gap at least this long, the MCU is taken to have slept."""

_SHORTEST_GAP_S = 60.0
_PARKED_S = 900.0
_SLOWER = 10.0
_NEIGHBOURS = 8
_LAST_ROW_S = 1.0


def find_gaps(time_s: Floats, max_gap_s: float | None, current_A: Floats | None = None) -> Bools:
    """[row]: whether a gap follows the row.

    A gap is an interval longer than `max_gap_s`. Without that, it is one of over a minute that is
    many times longer than those around it: loggers change their pace, and that makes no gap.
    """
    intervals_s = np.diff(time_s, append=time_s[-1])
    if max_gap_s is not None:
        return intervals_s > max_gap_s
    gaps = intervals_s > _SHORTEST_GAP_S
    moving = np.flatnonzero(intervals_s > 0)
    if len(moving) < 2 or not gaps.any():
        return np.zeros_like(gaps)
    usual_s = np.quantile(intervals_s[moving], 0.5, method="lower")
    padded = np.pad(intervals_s[moving], _NEIGHBOURS, constant_values=usual_s)
    windows = np.lib.stride_tricks.sliding_window_view(padded, 2 * _NEIGHBOURS + 1)
    places = np.flatnonzero(gaps[moving])
    rest_A = 0.0 if current_A is None else 0.02 * np.nanmax(np.abs(current_A), initial=0.0)
    for part in np.array_split(places, len(places) // 50_000 + 1):
        rows, around = moving[part], windows[part]
        share_s = intervals_s[rows] / _SLOWER
        before_s = np.median(around[:, :_NEIGHBOURS], axis=1)
        after_s = np.median(around[:, -_NEIGHBOURS:], axis=1)
        if current_A is not None:  # A parked BMS that wakes now and then does not prolong the load.
            stops = (np.abs(current_A[rows]) > rest_A) & (np.abs(current_A[rows + 1]) <= rest_A)
            after_s[stops] = 0.0
        # Three slow rows are a pace, unless they are slow enough to be three stops.
        parked = (intervals_s[rows] > _PARKED_S) & (share_s > np.maximum(before_s, after_s))
        gaps[rows] = parked | (share_s > np.sort(around)[:, -3])
    return gaps


def falls_silent(time_s: Floats, values: Floats) -> Bools:
    """[value]: whether a pause after it says that a signal stopped. `time_s` ends with the log.

    A signal that never repeats a value may be written only as it changes. That has stopped only
    if it used to change at a steady pace, and then is silent for long.
    """
    intervals_s = np.diff(time_s)
    if np.count_nonzero(values[1:] == values[:-1]) > len(values) // 50:
        return np.ones(len(values), bool)
    low_s, high_s = np.quantile(intervals_s, [0.25, 0.75])
    return (intervals_s > _PARKED_S) & (len(values) > _NEIGHBOURS and high_s < 1.5 * low_s)


def held_s(time_s: Floats, gaps: Bools) -> Floats:
    """[row]: how long each row's inputs last. Before a gap that is a second at most."""
    intervals_s = np.diff(time_s, append=time_s[-1])
    return np.where(gaps, np.minimum(intervals_s, _LAST_ROW_S), intervals_s)
