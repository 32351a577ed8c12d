"""The heat of the joints under sensors that sit on terminals."""

import numpy as np

from packtherm.arrays import Floats
from packtherm.model.limits import MAX_CURRENT_A
from packtherm.pack.pack import Pack

MOST_JOINT_K = 150.0


class Joints:
    """How far each sensor on a terminal lies above its cell, from one call to the next."""

    def __init__(self, pack: Pack) -> None:
        self._K_per_A2 = np.array([sensor.joint_K_per_A2 for sensor in pack.sensors])
        self._kept = np.exp([-pack.step_s / sensor.joint_time_s for sensor in pack.sensors])
        self._now_K, self.any = np.zeros(len(pack.sensors)), bool(self._K_per_A2.any())

    def excess_K(self, current_A: Floats) -> Floats:
        """[row, sensor] at the start of each row of the pack's current."""
        found_K = np.zeros((len(current_A), len(self._now_K)))
        if self.any:
            for row, amps in enumerate(np.where(abs(current_A) <= MAX_CURRENT_A, current_A, 0.0)):
                found_K[row], steady_K = (
                    self._now_K,
                    np.minimum(self._K_per_A2 * amps**2, MOST_JOINT_K),
                )
                self._now_K = steady_K + self._kept * (self._now_K - steady_K)
        return found_K
