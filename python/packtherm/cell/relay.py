"""How cells with readings reach those without.

Each cell names a source to each neighbour: itself if it is measuring, and otherwise the source that
it heard of from the other side. Values travel one way only, so they can never circulate.
"""

import numpy as np

from packtherm.arrays import Bools, Floats
from packtherm.diagnostics.peers import Peers
from packtherm.diagnostics.thresholds import SETTLE_S
from packtherm.model.network import LOWER, UPPER

_HEAT, _CORRECTION, _DISTANCE, _SETTLED, _BOUND = range(5)


def beside(values: np.ndarray) -> np.ndarray:
    """[cell, side] the neighbours' values; what lies beyond the ends is of no meaning."""
    both = np.concatenate([values[:1], values, values[-1:]])
    return np.stack([both[:-2], both[2:]], axis=1)


class Relay:
    """The sources of all cells. Each step calls `receive`, then `send`.

    A measuring cell between two others names no heat that lies more than half of `abnormal_W`
    below both: if its sensor is coming off, that must not make a cell at the end look hot.
    """

    def __init__(self, cells: int, step_s: float, abnormal_W: float) -> None:
        self._settle_limit, self._abnormal_W = SETTLE_S.steps(step_s), abnormal_W
        self._measuring_steps = np.zeros(cells, int)
        self._sent = np.zeros((cells + 2, 2, 5))  # With a silent cell beyond each end.
        self._heard = np.zeros((cells, 2, 5))
        self._heat_W, self._mean_C = np.zeros((2, cells, 2))
        self._measuring: Bools = np.zeros(cells, bool)
        self._alike: Bools = np.zeros((cells, 2), bool)

    def receive(self, heard: Bools, measuring: Bools, heat_W: Floats, mean_C: Floats) -> None:
        """Takes in the last step's messages; `heard` is [cell, side], and the others [cell].

        `heat_W` includes the unexplained heat.
        """
        self._heard[:, LOWER], self._heard[:, UPPER] = self._sent[:-2, UPPER], self._sent[2:, LOWER]
        self._heard[~heard] = 0
        self._heat_W, self._mean_C = beside(heat_W), beside(mean_C)
        self._measuring, self._measuring_steps = measuring, (self._measuring_steps + 1) * measuring
        settled = self._measuring_steps[:, None] >= self._settle_limit
        alike = (self._heard[:, :, _SETTLED] == settled) | ~measuring[:, None]
        self._alike = (self._heard[:, :, _DISTANCE] > 0) & alike

    def fade(self, kept: float) -> None:
        """After a sleep, only a share holds of what the sources found before it."""
        self._sent[:, :, _HEAT] *= kept
        self._sent[:, :, _CORRECTION] = 0

    def borrowed(self) -> tuple[Bools, Floats, Floats]:
        """For each cell: whether it has a source, and the sources' heat and correction."""
        distance = self._heard[:, :, _DISTANCE]
        weights = np.where(distance.all(1, keepdims=True), distance[:, ::-1], distance)
        total = weights.sum(1)
        mixed = (weights[:, :, None] * self._heard).sum(1) / np.maximum(total, 1)[:, None]
        return total > 0, mixed[:, _HEAT], mixed[:, _CORRECTION]

    def bound_K(self) -> Floats:
        """[cell] what the cells up to the sources on either side add to the margins."""
        return np.asarray(self._heard[:, :, _BOUND].max(1))

    def extras_W(self, cell: int) -> list[float]:
        """The unexplained heats of a cell's sources."""
        return [each[_HEAT] for each in self._heard[cell].tolist() if each[_DISTANCE]]

    def peers(self, cell: int, extra_W: float) -> Peers | None:
        """A measured cell's peers are the sources that are as settled as it is."""
        alike = []
        for side in np.flatnonzero(self._alike[cell]).tolist():
            source = self._heard[cell, side].tolist()
            # A neighbour's unexplained heat lies between this cell's and its source's.
            between_W = extra_W + (source[_HEAT] - extra_W) / source[_DISTANCE]
            given_W, mean_C = self._heat_W[cell, side] - between_W, self._mean_C[cell, side]
            alike.append((source[_HEAT], source[_CORRECTION], float(given_W), float(mean_C)))
        return Peers.of(alike, self._abnormal_W) if alike else None

    def send(self, extra_heat_W: Floats, correction_K: Floats, bound_K: Floats) -> None:
        """Names this step's sources."""
        floor_W = self._heard[:, :, _HEAT].min(1) - self._abnormal_W / 2
        own = np.ones((len(extra_heat_W), 1, 5))
        own[:, 0, _HEAT] = np.maximum(extra_heat_W, np.where(self._alike.all(1), floor_W, -np.inf))
        own[:, 0, _CORRECTION], own[:, 0, _BOUND] = correction_K, bound_K
        own[:, 0, _SETTLED] = self._measuring_steps >= self._settle_limit
        passed = self._heard[:, ::-1].copy()
        passed[:, :, _DISTANCE] += passed[:, :, _DISTANCE] > 0
        passed[:, :, _BOUND] = np.maximum(passed[:, :, _BOUND], bound_K[:, None])
        self._sent[1:-1] = np.where(self._measuring[:, None, None], own, passed)
