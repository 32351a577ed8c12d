"""The cell maker's table of permitted current. `codegen/limits/table.j2` follows it."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from numpy.typing import ArrayLike

from packtherm.arrays import Floats
from packtherm.pack.estimation import CurrentTable


def _locate(axis: Floats, at: Floats) -> tuple[np.ndarray, np.ndarray, Floats]:
    """The points on either side of each of `at`, and the weight of the upper one."""
    position = np.interp(at, axis, np.arange(len(axis)))
    lower = position.astype(int)
    return lower, np.minimum(lower + 1, len(axis) - 1), position - lower


@dataclass(frozen=True, eq=False)
class PermittedCurrent:
    """One cell's `current_A` [temperature, soc]. It is linear between points, and held beyond."""

    at_C: Floats
    soc: Floats
    current_A: Floats

    @classmethod
    def of(cls, table: CurrentTable | None) -> "PermittedCurrent | None":
        """`None` where the pack file has no such table."""
        if table is None:
            return None
        return cls(np.array(table.at_C), np.array(table.soc), np.array(table.current_A))

    def at(self, at_C: ArrayLike, soc: ArrayLike) -> Floats:
        """The current at some points."""
        colder, warmer, up = _locate(self.at_C, np.asarray(at_C))
        emptier, fuller, right = _locate(self.soc, np.asarray(soc))
        cold_A, warm_A = (
            self.current_A[row, emptier] * (1 - right) + self.current_A[row, fuller] * right
            for row in (colder, warmer)
        )
        return np.asarray(cold_A + (warm_A - cold_A) * up)

    @cached_property
    def _dips_C(self) -> list[float]:
        """The temperatures at which the table may be lower than on both sides."""
        steps_A = np.diff(self.current_A, axis=0)
        fallen = np.logical_or.accumulate((steps_A < 0).any(1))[:-1]
        return list(self.at_C[1:-1][fallen & (steps_A[1:] > 0).any(1)])

    def least_between(self, low_C: Floats, high_C: Floats, soc: Floats) -> Floats:
        """The least current between two temperatures, for many cells at once."""
        at_C = [low_C, high_C, *(np.clip(dip_C, low_C, high_C) for dip_C in self._dips_C)]
        return np.asarray(self.at(at_C, soc).min(0))

    def least(self, low_C: float, high_C: float, low_soc: float, high_soc: float) -> float:
        """The least current over a range. It lies at an end of it, or at a point of the table."""
        soc = np.r_[low_soc, self.soc, high_soc].clip(low_soc, high_soc)
        return float(self.least_between(np.array([low_C]), np.array([high_C]), soc).min())
