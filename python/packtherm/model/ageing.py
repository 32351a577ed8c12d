"""Tells a group's resistance from an error of its charge count, by comparing a module's groups.

A group that has lost capacity runs ahead of its count, so its U - V is wrong, and so is its heat.
A higher resistance also raises U - V, but that heat is real. The two differ in time: a resistance
acts as soon as the current steps, and an error of the count grows with the charge. So each group's
share of the module's U - V is learnt at steps of the current. What lies clearly beyond that share
is taken for an error of the counted OCV. `codegen/model/ageing.j2` follows this file.
"""

import numpy as np

from packtherm.arrays import Floats
from packtherm.model.charge import REST
from packtherm.pack.pack import Pack

MIN_GROUPS = 3
"""It takes so many groups to tell which one is off."""

LAG_S = 32.0
"""A step is the distance from a lag of this time, within which a count cannot go far wrong."""

MEMORY_S = 128.0
"""The shares follow the last so many seconds in which the current was stepping."""

MIN_STEP = 1 / 4
"""The current steps if it lies this share of itself from its lag."""

MAX_STEP = 64.0
"""A step of U - V counts up to so many times the error of a rested voltage."""

MIN_FACTOR, MAX_FACTOR = 0.4, 2.5
"""How far a group's resistance may differ from the others', beyond what the pack file states."""

FREE_SHARE, FREE_REST = 1 / 16, 1 / 4
"""Sound groups miss their share by these parts of U - V and of a rested voltage's error."""

MAX_A, MAX_ERROR_V = 8000.0, 4.0
"""The current and the error of an OCV saturate here, which keeps them within fixed point."""


def compares_groups(pack: Pack) -> bool:
    """Whether one MCU counts the charge of enough groups."""
    counted = sum(bool(cell.electrical.ocv_V) for cell in pack.cells[:: pack.parallel])
    return pack.module and counted >= MIN_GROUPS


def rest_V(pack: Pack) -> float:
    """How far a rested voltage may lie from the OCV curve."""
    return REST * max((cell.electrical.ocv_V or [0.0])[-1] for cell in pack.cells)


class GroupComparison:
    """`factor` [group] is each group's resistance beside the others', over the pack file's.

    The two lags take 2^bits steps.
    """

    def __init__(self, pack: Pack, lag_bits: int, memory_bits: int) -> None:
        self._rest_V, self._lag, self._memory = rest_V(pack), 2.0**-lag_bits, 2.0**-memory_bits
        self.factor = np.ones(len(pack.cells) // pack.parallel)
        self._mean_square = 0.0
        self.rest()

    def rest(self) -> None:
        """The pack has been without current for a while."""
        self._lagged_V, self._lagged_A = np.zeros(len(self.factor)), 0.0

    def step(self, current_A: float, drop_V: Floats, ohm: Floats) -> Floats:
        """[group] the part of U - V that is an error of the count.

        `drop_V` [group] is U - V, or NaN where it was not measured. `ohm` [group] is the file's.
        """
        error_V, known = np.zeros(len(drop_V)), ~np.isnan(drop_V)
        if known.sum() < MIN_GROUPS:
            return error_V
        current_A = min(max(current_A, -MAX_A), MAX_A)
        drop_V, weight = drop_V[known], (self.factor * ohm)[known]
        share, mean_V = weight / weight.mean(), float(drop_V.mean())
        beyond_V = drop_V - share * mean_V
        free_V = FREE_SHARE * abs(mean_V) + FREE_REST * self._rest_V
        error_V[known] = beyond_V - beyond_V.clip(-free_V, free_V)

        step_V, step_A = drop_V - self._lagged_V[known], current_A - self._lagged_A
        mean_step_V = float(step_V.mean())
        size = min(max(mean_step_V / self._rest_V, -MAX_STEP), MAX_STEP)
        if abs(step_A) > MIN_STEP * abs(current_A) and size * np.sign(step_A) > 1:
            # Recursive least squares, with the mean step as the regressor.
            self._mean_square += (size**2 - self._mean_square) * self._memory
            miss = ((step_V - share * mean_step_V) / self._rest_V).clip(-MAX_STEP, MAX_STEP)
            factor = self.factor[known] + miss * size * self._memory / self._mean_square
            self.factor[known] = factor.clip(MIN_FACTOR, MAX_FACTOR)
        self._lagged_V[known] += step_V * self._lag
        self._lagged_A += step_A * self._lag
        return error_V
