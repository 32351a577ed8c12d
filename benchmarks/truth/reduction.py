"""A few temperature shapes for each cell, by proper orthogonal decomposition.

The snapshots are the whole network's responses to its inputs, on several time scales and with the
flows on and off. A uniform shape is always kept, so the reduced network conserves energy.
"""

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import splu

from benchmarks.truth.network import Network
from packtherm.arrays import Floats
from packtherm.filters.exercise import typical_load_W
from packtherm.pack.pack import Pack

_TIME_SCALES_S = (40.0, 400.0, 4000.0)
_SHORT_TIME_SCALES_S = (3.0, 30.0, 300.0, 3000.0)
_SINK_STEP_K = 10.0
_TOLERANCE_K = 0.03
"""The shapes reproduce every node of every snapshot this closely."""


def _response(matrix: sparse.csr_array, diagonal: Floats, loads_W: Floats) -> Floats:
    """[load, node] the temperatures that solve (matrix + diagonal) T = load."""
    factors = splu(
        sparse.csc_array(matrix + sparse.diags_array(diagonal)),
        permc_spec="MMD_AT_PLUS_A",
        options={"SymmetricMode": True},
    )
    return np.asarray(factors.solve(loads_W.T).T)


def cell_shapes(pack: Pack, network: Network) -> Floats:
    """[node of one cell, shape], orthonormal, which serve all cells."""
    cells, size, load_W = len(pack.cells), network.mesh.size, typical_load_W(pack)
    uneven = np.random.default_rng(0).uniform(0.8, 1.2, cells)
    heat_W = 0.03 * load_W * cells * network.busbar_share
    heat_W[: cells * size] += load_W * np.outer(uneven, network.heat_share).ravel()
    snapshots = []
    for flow in ([1.0] * len(pack.sinks), [sink.still for sink in pack.sinks]):
        sink_W_per_K = np.array(flow)[:, None] * network.sink_W_per_K * uneven[network.owner]
        heaters_W = load_W * cells * network.heater_share
        loads_W = np.vstack([heat_W, heaters_W, _SINK_STEP_K * sink_W_per_K])
        for time_s in _TIME_SCALES_S:
            diagonal = network.capacity_J_per_K / time_s + sink_W_per_K.sum(0)
            rise_K = _response(network.conduction_W_per_K, diagonal, loads_W)
            rise_K *= 30 / np.maximum(rise_K.max(1, keepdims=True), 30)  # No pack rises further.
            snapshots.append(rise_K[:, : cells * size].reshape(-1, size))
    residual_K = np.vstack(snapshots)
    residual_K -= residual_K.mean(1, keepdims=True)
    shapes = [np.full(size, size**-0.5)]
    for shape in np.linalg.svd(residual_K, full_matrices=False)[2]:
        if abs(residual_K).max() < _TOLERANCE_K:
            break
        residual_K -= np.outer(residual_K @ shape, shape)
        shapes.append(shape)
    return np.array(shapes).T


def short_shapes(network: Network, shapes: Floats, cell: int, spot: Floats) -> Floats:
    """[node of one cell, shape] what `shapes` lack to follow a source of heat at `spot` [node]."""
    nodes = slice(cell * network.mesh.size, (cell + 1) * network.mesh.size)
    conduction, cooling = network.conduction_W_per_K[nodes, nodes], network.sink_W_per_K.sum(0)
    responses = [
        _response(conduction, (network.capacity_J_per_K / time_s + cooling)[nodes], spot[None])[0]
        for time_s in _SHORT_TIME_SCALES_S
    ]
    return np.asarray(np.linalg.qr(np.c_[shapes, np.array(responses).T])[0][:, shapes.shape[1] :])
