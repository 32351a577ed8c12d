"""One cell's estimation problem, with its neighbours taken as known."""

from dataclasses import dataclass

import numpy as np
from scipy import sparse

from packtherm.arrays import Floats
from packtherm.filters.noise import heat_noise_W, node_noise_K
from packtherm.model.discrete import CellModel, PackModel
from packtherm.model.network import OWN


@dataclass(frozen=True, eq=False)
class LocalSystem:
    """x <- F x + w, y = H x + v; Q and R are the diagonals of the covariances of w and v.

    The state is the `nodes` temperatures. Under the robust filter, a cell with sensors has the
    unexplained heat in watts as one more.
    """

    nodes: int
    F: sparse.csr_array
    H: Floats
    Q: Floats
    R: Floats


def with_heat_states(F: sparse.csr_array, heating: sparse.csr_array) -> sparse.csr_array:
    """F with one constant state for each column of `heating`, through which it acts."""
    nodes, extra = heating.shape
    constant = sparse.csr_array(np.eye(extra, nodes + extra, k=nodes))
    return sparse.csr_array(
        sparse.vstack([sparse.csr_array(sparse.hstack([F, heating])), constant])
    )


def local_system(model: PackModel, kind: CellModel, silent: tuple[int, ...] = ()) -> LocalSystem:
    """The problem whose Riccati equation gives a kind's gain."""
    F, G = kind.whole_step(silent)
    H, Q = kind.H, np.full(kind.nodes, node_noise_K(model.pack) ** 2)
    if model.pack.robust and kind.sensors:
        heating = G[:, [2 * kind.face_nodes + OWN]]
        F = with_heat_states(F, heating)
        H, Q = (
            np.pad(H, ((0, 0), (0, 1))),
            np.append(Q, heat_noise_W(model.pack, model.capacity_J_per_K) ** 2),
        )
    R = np.array([sensor.noise_K**2 for sensor in kind.sensors])
    return LocalSystem(kind.nodes, F, H, Q, R)


def detectable(model: PackModel, kind: CellModel) -> bool:
    """Whether every mode of the cell that does not decay shows in its sensors.

    The nodes form a connected network with non-negative weights, so the one mode that can fail to
    decay is the uniform one, and only if no heat leaves. Any sensor sees that mode.
    """
    network = kind.network
    return bool(kind.sensors or network.sink_W_per_K.any() or network.contact_W_per_K.any())
