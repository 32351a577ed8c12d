"""Finds loose sense wires. Two cells share each, so one reads too high and the other too low."""

import numpy as np

from packtherm.arrays import Floats, Ints
from packtherm.spill import release

_MIN_ERROR_V = 0.1
_CHUNK_STEPS = 20_000


def _opposite(one_V: Floats, other_V: Floats, least_V: float) -> Ints:
    """Where two changes are at least so large, and nearly cancel."""
    apart_V = np.abs(one_V - other_V)
    return np.flatnonzero((apart_V > 2 * least_V) & (np.abs(one_V + other_V) < 0.1 * apart_V))


def loose_wires(voltage_V: Floats, full_V: float) -> list[tuple[int, Ints]]:
    """The lower cell of each such pair in `voltage_V` [step, cell], and the steps of the fault.

    The two must lie equally far to either side of the other cells, and either leap there or back
    together, or have one well above `full_V`. A short or an imbalance moves only one cell.
    """
    found = []
    for cell in range(voltage_V.shape[1] - 1):
        one_V, other_V = voltage_V[:, cell], voltage_V[:, cell + 1]
        steps = np.flatnonzero(np.abs(one_V - other_V) > 2 * _MIN_ERROR_V)
        release()
        if not len(steps):
            continue
        parts = np.array_split(steps, len(steps) // _CHUNK_STEPS + 1)
        usual_V = np.concatenate([np.nanmedian(voltage_V[part], axis=1) for part in parts])
        steps = steps[_opposite(one_V[steps] - usual_V, other_V[steps] - usual_V, _MIN_ERROR_V)]
        leaps = _opposite(np.diff(one_V), np.diff(other_V), _MIN_ERROR_V / 2)
        evidence = np.isin(steps, np.append(leaps, leaps + 1))
        if voltage_V.shape[1] > 2:
            evidence |= np.maximum(one_V[steps], other_V[steps]) > full_V + 3 * _MIN_ERROR_V
        runs = np.cumsum(np.diff(steps, prepend=-2) > 1)
        if evidence.any():
            found.append((cell, steps[np.isin(runs, runs[evidence])]))
    return found
