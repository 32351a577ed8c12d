"""Sensors as each cell's filter holds them: in slots, the same number for every cell."""

import numpy as np
from numpy.typing import NDArray

from packtherm.arrays import Floats
from packtherm.pack.pack import Pack


class Slots:
    """Converts between [row, sensor] in the pack's order and [row, cell, slot]."""

    def __init__(self, pack: Pack) -> None:
        self.count = max(1, *map(len, pack.fed))
        self.used = np.arange(self.count) < np.array([[len(fed)] for fed in pack.fed])
        self._sensors = [index for fed in pack.fed for index in fed]

    def spread(self, by_sensor: Floats) -> Floats:
        """[row, cell, slot], with NaN in the unused slots."""
        by_slot = np.full((len(by_sensor), *self.used.shape), np.nan)
        by_slot[:, self.used] = by_sensor[:, self._sensors]
        return by_slot

    def gather(self, by_slot: Floats, by_sensor: NDArray[np.float32]) -> None:
        """Fills in the fed sensors of `by_sensor`."""
        by_sensor[:, self._sensors] = by_slot[:, self.used]
