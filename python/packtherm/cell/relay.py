"""How cells with readings reach those without.

Each cell names a source to each neighbour: itself if it is measuring, and otherwise the source that
it heard of from the other side. Values travel one way only, so they can never circulate.
"""

import numpy as np

from packtherm.arrays import Bools, Floats
from packtherm.model.limits import BLIND_S, SETTLE_S, steps_in
from packtherm.model.network import LOWER, UPPER

_HEAT, _CORRECTION, _DISTANCE, _SETTLED = range(4)


class Relay:
    """The sources of all cells. Each step calls `receive`, then `send`."""

    def __init__(self, cells: int, step_s: float) -> None:
        self._blind_limit = steps_in(BLIND_S, step_s)
        self._settle_limit = steps_in(SETTLE_S, step_s)
        self._blind_steps = np.full(cells, self._blind_limit)
        self._measuring_steps = np.zeros(cells, int)
        self._sent = np.zeros((cells + 2, 2, 4))  # With a silent cell beyond each end.
        self._heard = np.zeros((cells, 2, 4))
        self.measuring: Bools = np.zeros(cells, bool)

    def receive(self, heard: Bools, has_reading: Bools) -> None:
        """Takes in the last step's sources; `heard` is [cell, side] and `has_reading` [cell]."""
        self._heard[:, LOWER], self._heard[:, UPPER] = self._sent[:-2, UPPER], self._sent[2:, LOWER]
        self._heard[~heard] = 0
        self._blind_steps = (self._blind_steps + 1) * ~has_reading
        self.measuring = self._blind_steps < self._blind_limit
        self._measuring_steps = (self._measuring_steps + 1) * self.measuring

    def borrowed(self) -> tuple[Bools, Floats, Floats]:
        """For each cell: whether it has a source, and the sources' heat and correction."""
        distance = self._heard[:, :, _DISTANCE]
        weights = np.where(distance.all(1, keepdims=True), distance[:, ::-1], distance)
        total = weights.sum(1)
        mixed = (weights[:, :, None] * self._heard).sum(1) / np.maximum(total, 1)[:, None]
        return total > 0, mixed[:, _HEAT], mixed[:, _CORRECTION]

    def peer_heat_W(self) -> Floats:
        """The mean unexplained heat of the sources that are as settled as the cell; NaN if none."""
        settled = self._measuring_steps >= self._settle_limit
        alike = (self._heard[:, :, _DISTANCE] > 0) & (
            self._heard[:, :, _SETTLED] == settled[:, None]
        )
        count = alike.sum(1)
        return np.asarray(
            (alike * self._heard[:, :, _HEAT]).sum(1) / np.where(count, count, np.nan)
        )

    def send(self, extra_heat_W: Floats, correction_K: Floats) -> None:
        """Names this step's sources."""
        own = np.ones((len(extra_heat_W), 1, 4))
        own[:, 0, _HEAT], own[:, 0, _CORRECTION] = extra_heat_W, correction_K
        own[:, 0, _SETTLED] = self._measuring_steps >= self._settle_limit
        passed = self._heard[:, ::-1].copy()
        passed[:, :, _DISTANCE] += passed[:, :, _DISTANCE] > 0
        self._sent[1:-1] = np.where(self.measuring[:, None, None], own, passed)
