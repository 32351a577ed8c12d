"""The reference for code of the generator's first revision, which believes every reading."""

import math

import numpy as np

from packtherm.arrays import Bools, Floats
from packtherm.cell.corrections import SteadyCorrection
from packtherm.cell.design import PackDesign
from packtherm.cell.reference import ChainReference
from packtherm.cell.relay import Relay
from packtherm.estimates import Status
from packtherm.filters.reference import Row, flag
from packtherm.model.limits import BLIND_S, steps_in


class FirstReference(ChainReference):
    """The same two equations, without the guards that judge the readings."""

    def __init__(self, design: PackDesign, start_C: float | None = None) -> None:
        super().__init__(
            design, design.model, SteadyCorrection(design.model, design.gains), start_C
        )
        cells, step_s = len(design.pack.cells), design.pack.step_s
        self._relay, self._blind_limit = Relay(cells, step_s, math.inf), steps_in(BLIND_S, step_s)
        self._blind_steps = np.full(cells, self._blind_limit)

    def _hear(self, row: Row) -> tuple[Floats, Bools, Bools]:
        present = ~np.isnan(row.raw_C)
        flag(row.status, Status.READING_MISSING, (self._slots.used & ~present).any(1))
        self._blind_steps = (self._blind_steps + 1) * ~present.any(1)
        return row.raw_C - self._offset_K, present, self._blind_steps < self._blind_limit

    def _level(self, innovation_K: Floats) -> Floats:
        return np.zeros(len(innovation_K))

    def _weigh(self, innovation_K: Floats) -> Floats:
        return np.array([~np.isnan(innovation_K)] * 2, float)

    def _close(self, row: Row, correction_K: Floats, shift_K: Floats) -> tuple[Floats, Bools]:
        return correction_K, self._blind_steps == 0
