"""The update step: the only part in which CKF, DKF and SS-DKF differ.

Innovations are [cell, slot], with a cell's sensors in its first slots and 0 for a missing reading.
Their weights are [temperatures | heat, cell, slot]; a covariance asks only whether they are 0.
A correction is [cell, node + 1]; the last entry is the unexplained heat's.
"""

import copy
from collections.abc import Sequence
from typing import Protocol

import numpy as np
from scipy import sparse

from packtherm.arrays import Floats
from packtherm.cell.blocks import source_distances, source_weights
from packtherm.cell.local import (
    LocalSystem,
    local_system,
    with_heat_states,
)
from packtherm.errors import InputError
from packtherm.filters.kalman import FIRST_HEAT_ERROR_STEPS, Kalman
from packtherm.filters.noise import heat_noise_W, node_noise_K
from packtherm.model.coupled import block_diagonal, couple
from packtherm.model.discrete import PackModel

MAX_CKF_STATES = 6000
MAX_DKF_COVARIANCE_ENTRIES = 200_000_000


class Correction(Protocol):
    """`borrows` says whether cells without readings take their correction from their neighbours."""

    borrows: bool

    def __call__(self, innovation_K: Floats, weights: Floats) -> Floats:
        """The correction for one step."""


class SteadyCorrection:
    """SS-DKF: each cell applies its fixed gain."""

    def __init__(self, model: PackModel, gains: Sequence[Floats]) -> None:
        self.borrows = model.pack.robust
        kind_of = np.array(model.kind_of)
        self._shape = (len(kind_of), model.pack.geometry.nodes + 1)
        self._kinds = [
            (np.flatnonzero(kind_of == number), np.pad(K, ((0, self._shape[1] - len(K)), (0, 0))).T)
            for number, K in enumerate(gains)
            if K.size
        ]

    def __call__(self, innovation_K: Floats, weights: Floats) -> Floats:
        correction = np.zeros(self._shape)
        for cells, gain in self._kinds:
            on_field_K, on_heat_K = (innovation_K * weights)[:, cells, : len(gain)]
            correction[cells, :-1] = on_field_K @ gain[:, :-1]
            correction[cells, -1] = on_heat_K @ gain[:, -1]
        return correction


def _local_kalman(model: PackModel, system: LocalSystem) -> Kalman:
    first = system.Q * FIRST_HEAT_ERROR_STEPS
    first[: system.nodes] = model.pack.spec.filter.initial_error_K**2
    Q = sparse.csr_array(sparse.diags_array(system.Q))
    return Kalman(system.F, system.H, Q, system.R, np.diag(first))


class DistributedCorrection:
    """DKF: each cell carries a covariance. Cells of a kind share it while their readings agree."""

    def __init__(self, model: PackModel) -> None:
        self.borrows = model.pack.robust
        self._shape = (len(model.cells), model.pack.geometry.nodes + 1)
        sensed = sum(bool(cell.sensors) for cell in model.cells)
        if sensed * self._shape[1] ** 2 > MAX_DKF_COVARIANCE_ENTRIES:
            raise InputError(
                f"{model.pack.source}: the DKF's {sensed} covariances could pass the limit of "
                f"{MAX_DKF_COVARIANCE_ENTRIES} entries; use ss-dkf, or a coarser cell.grid"
            )
        kind_of = np.array(model.kind_of)
        self._groups = [
            (np.flatnonzero(kind_of == number), _local_kalman(model, local_system(model, kind)))
            for number, kind in enumerate(model.kinds)
            if kind.sensors
        ]

    def __call__(self, innovation_K: Floats, weights: Floats) -> Floats:
        groups, valid = [], weights[0] > 0
        for cells, kalman in self._groups:
            alike: dict[bytes, list[int]] = {}
            for cell in cells:
                alike.setdefault(valid[cell].tobytes(), []).append(int(cell))
            groups += [(np.array(members), copy.copy(kalman)) for members in alike.values()]
        self._groups = groups
        correction = np.zeros(self._shape)
        for cells, kalman in groups:
            read = valid[cells[0]]
            gain = kalman.gain(read)
            correction[cells, : len(gain)] = innovation_K[cells][:, read] @ gain.T
        return correction


def heat_spread(model: PackModel) -> sparse.csr_array:
    """[cell, cell]: unexplained heat in cells without sensors lies between that of those with."""
    spread = sparse.lil_array((len(model.cells), len(model.cells)))
    for cell, (kind, away) in enumerate(zip(model.cells, source_distances(model), strict=True)):
        if kind.sensors:
            spread[cell, cell] = 1.0
        else:
            spread[cell, cell - away[0]], spread[cell, cell + away[1]] = source_weights(away)
    return spread.tocsr()


class CentralCorrection:
    """CKF: one covariance for the whole pack."""

    borrows = False

    def __init__(self, model: PackModel) -> None:
        cells, nodes = len(model.cells), model.pack.geometry.nodes
        if cells * nodes > MAX_CKF_STATES:
            raise InputError(
                f"{model.pack.source}: the CKF is limited to {MAX_CKF_STATES} states, and this "
                f"pack has {cells * nodes}; use dkf or ss-dkf, fewer cells or a coarser cell.grid"
            )
        coupled = couple(model.cells, whole_step=True)
        spread = (
            heat_spread(model)
            * heat_noise_W(model.pack, model.capacity_J_per_K)
            * model.pack.robust
        )
        walk = sparse.csr_array(spread @ spread.T)
        each_node = sparse.csr_array(sparse.eye_array(cells * nodes))
        F = with_heat_states(coupled.F, coupled.heat)
        H = block_diagonal([sparse.csr_array(kind.H) for kind in model.cells]).toarray()
        Q = block_diagonal([each_node * node_noise_K(model.pack) ** 2, walk])
        R = np.array([sensor.noise_K**2 for kind in model.cells for sensor in kind.sensors])
        first_K2 = model.pack.spec.filter.initial_error_K**2
        P = block_diagonal([each_node * first_K2, walk * FIRST_HEAT_ERROR_STEPS]).toarray()
        self._kalman = Kalman(F, np.pad(H, ((0, 0), (0, cells))), Q, R, P)
        self._counts = np.array([[len(kind.sensors)] for kind in model.cells])

    def __call__(self, innovation_K: Floats, weights: Floats) -> Floats:
        valid, (cells, slots) = weights[0] > 0, innovation_K.shape
        flat = self._kalman.gain(valid[np.arange(slots) < self._counts]) @ innovation_K[valid]
        return np.column_stack([flat[:-cells].reshape(cells, -1), flat[-cells:]])
