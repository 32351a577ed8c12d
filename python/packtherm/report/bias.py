"""Finds a lasting bias in innovations, which can lie well inside the noise of single readings."""

import numpy as np

from packtherm.arrays import Floats
from packtherm.pack.pack import Pack

_MEMORY_S, _LEAST_STEPS = 300.0, 20


class Bias:
    """The running mean of each sensor's innovation. A missing one counts as zero."""

    def __init__(self, pack: Pack) -> None:
        self._share = 1 / max(_MEMORY_S / pack.step_s, _LEAST_STEPS)
        self._fed = np.array([not sensor.reference for sensor in pack.sensors], bool)
        self._mean_K = np.zeros(len(pack.sensors))

    def advance(self, innovation_K: np.ndarray) -> Floats:
        """[row, sensor] in and out, going on from the last call; 0 for a reference sensor."""
        means_K: Floats = np.nan_to_num(innovation_K).astype(float) * self._fed
        for row_K in means_K:
            self._mean_K += self._share * (row_K - self._mean_K)
            row_K[:] = self._mean_K
        return means_K
