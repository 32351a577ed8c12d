"""One Riccati equation for the whole module, and its gain in the form that is emitted."""

from dataclasses import dataclass

import numpy as np

from packtherm.arrays import Bools, Floats, Ints
from packtherm.filters.equations import solve_lyapunov
from packtherm.filters.noise import heat_noise_W, node_noise_K
from packtherm.filters.tuning import bits
from packtherm.module.model import ModuleModel
from packtherm.pack.pack import has_sensor

_COMMON_LEAK_S, _OWN_LEAK_S = 2048.0, 1024.0
_COMMON_NOISE = 0.7
_USUAL_NODES = 225  # The default node noise is meant for so many; the grid must not change a gain.


@dataclass(frozen=True, eq=False)
class Heats:
    """The states of unexplained heat: one that all cells share and, if several cells have sensors,
    one for each of those. A cell without a sensor has the first and the mean of the others.

    All leak, as no sensor can tell the shared one from the sum of the rest.

    sensed: [sensed cell]; heating: [cell, heat]; leak_bits, noise_W: [heat]
    """

    sensed: Ints
    heating: Floats
    leak_bits: Ints
    noise_W: Floats

    @property
    def kept(self) -> Floats:
        """[heat] what is left after a step."""
        return np.asarray(1 - 2.0**-self.leak_bits)


def heat_states(model: ModuleModel) -> Heats:
    """None for the paper's filter, or without sensors."""
    pack = model.reduced.network.pack
    sensed = np.flatnonzero(has_sensor(pack))
    own = len(sensed) * (len(sensed) > 1)
    count = (1 + own) * (pack.robust and len(sensed) > 0)
    heating = np.full((len(pack.cells), 1 + own), 1 / max(own, 1))
    heating[:, 0] = 1
    heating[sensed[:own], 1:] = np.eye(own)
    leak_bits = np.array([bits(pack, _COMMON_LEAK_S)] + [bits(pack, _OWN_LEAK_S)] * own)
    noise = np.r_[_COMMON_NOISE if own else 1.0, np.ones(own)]
    noise_W = noise * heat_noise_W(pack, float(model.reduced.cell_J_per_K.min()))
    return Heats(sensed, heating[:, :count], leak_bits[:count], noise_W[:count])


@dataclass(frozen=True, eq=False)
class Problem:
    """x <- F x + w, y = H x + v, for the modes, then the heats, then an enclosure's wall.

    Q and R are diagonals.
    """

    F: Floats
    H: Floats
    Q: Floats
    R: Floats

    def covariance(self, K: Floats) -> Floats:
        """Of the steady error after a correction with K."""
        kept = np.eye(len(K)) - K @ self.H
        return solve_lyapunov(kept @ self.F, (kept * self.Q) @ kept.T + (K * self.R) @ K.T)


def problem(model: ModuleModel, heats: Heats, flow: Floats) -> Problem:
    """The estimation problem at `flow` [sink]."""
    pack, (F, G) = model.reduced.network.pack, model.matrices(flow)
    fed = [index for cell in pack.fed for index in cell]
    modes, size = model.heat.size, len(F) + len(heats.kept)
    of_heat = modes + np.arange(len(heats.kept))
    thermal, whole = np.delete(np.arange(size), of_heat), np.zeros((size, size))
    whole[np.ix_(thermal, thermal)], whole[np.ix_(thermal, of_heat)] = F, G @ heats.heating
    whole[of_heat, of_heat] = heats.kept
    stated = pack.spec.filter.node_noise_K or not pack.robust
    mode_K2 = node_noise_K(pack) ** 2 / (pack.geometry.nodes if stated else _USUAL_NODES)
    return Problem(
        F=whole,
        H=np.pad(model.reduced.probes(fed).toarray(), ((0, 0), (0, size - modes))),
        Q=np.insert(np.full(len(F), mode_K2), modes, heats.noise_W**2),
        R=np.array([pack.sensors[index].noise_K ** 2 for index in fed]),
    )


@dataclass(frozen=True, eq=False)
class Gain:
    """Far sensors act on a cell much alike, so they share a tile, for the sum of all innovations.

    shared: [cell, mode]; own: [cell, mode, sensor], beyond that; kept: [cell, sensor]
    heat:   [heat, sensor]
    walls:  1 with an enclosure. Its wall has no gain, as it follows the cells, which are corrected
    """

    shared: Floats
    own: Floats
    kept: Bools
    heat: Floats
    walls: int = 0

    @property
    def K(self) -> Floats:
        """[state, sensor]."""
        field = self.own + self.shared[:, :, None]
        wall = np.zeros((self.walls, field.shape[2]))
        return np.vstack([field.reshape(self.shared.size, field.shape[2]), self.heat, wall])

    @property
    def tiles(self) -> int:
        """The number of rows of modes that are stored."""
        return int(self.kept.sum() + self.shared.any(1).sum())


def pruned(K: Floats, shape: tuple[int, int], threshold: float, walls: int = 0) -> Gain:
    """Keeps the tiles that stand out by `threshold` of a cell's strongest. The sum over the sensors
    stays, so an error that all of them see is corrected as before."""
    field = K[: shape[0] * shape[1]].reshape(*shape, K.shape[1])
    kept = np.ones((shape[0], K.shape[1]), bool)
    if threshold and K.shape[1] > 2:
        apart = np.linalg.norm(field - np.median(field, axis=2, keepdims=True), axis=1)
        kept = apart > threshold * np.linalg.norm(field, axis=1).max(1, keepdims=True)
        kept |= (~kept).sum(1, keepdims=True) < 2
    dropped = ~kept[:, None, :]
    shared = (field * dropped).sum(2) / np.maximum(dropped.sum(2), 1)
    heat = K[shape[0] * shape[1] : len(K) - walls]
    return Gain(shared, (field - shared[:, :, None]) * ~dropped, kept, heat, walls)
