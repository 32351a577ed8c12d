"""The chain's filter as the trials run it."""

from collections.abc import Sequence

import numpy as np
from scipy import sparse

from packtherm.arrays import Floats
from packtherm.cell.blocks import source_distances
from packtherm.cell.corrections import heat_spread
from packtherm.filters.trials import Surrogate
from packtherm.model.coupled import block_diagonal
from packtherm.model.discrete import PackModel
from packtherm.model.reduced import Reduced

_NO_LEAK_S = 1e7


def surrogate_of(model: PackModel, gains: Sequence[Floats], reduced: Reduced) -> Surrogate:
    """Projects each kind's gain onto the modes. The relay acts at once, without its delays."""
    (cells, modes), nodes, robust = reduced.shape, model.pack.geometry.nodes, model.pack.robust
    weighted = reduced.basis.T * reduced.network.bodies[0].capacity_J_per_K
    onto = np.linalg.solve(weighted @ reduced.basis, weighted)
    own = [gains[kind] for kind in model.kind_of]
    sensed = np.array([bool(cell.sensors) for cell in model.cells])

    def by_cell(blocks: list[Floats]) -> sparse.csr_array:
        return block_diagonal([sparse.csr_array(block) for block in blocks])

    gain, heating = by_cell([onto @ K[:nodes] for K in own]), sparse.csr_array((cells, 0))
    if robust and sensed.any():
        spread, mean_weights = heat_spread(model), model.kinds[0].mean_weights
        lent = sparse.diags_array(1.0 * ~sensed) @ spread
        lent = lent @ by_cell([mean_weights[None] @ K[:nodes] for K in own])
        gain = gain + sparse.kron(lent, np.eye(modes, 1))
        gain = sparse.vstack([gain, by_cell([K[nodes:] for K in own if K.size])])
        heating = sparse.csr_array(spread[:, np.flatnonzero(sensed)])
    peers = sparse.lil_array((cells, cells))
    for cell, away in enumerate(source_distances(model)):
        others = [cell + sign * far for sign, far in zip((-1, 1), away, strict=True) if far]
        peers[cell, others] = 1 / max(len(others), 1)
    leak_s = np.full(heating.shape[1], _NO_LEAK_S)
    return Surrogate(reduced, sparse.csr_array(gain), heating, leak_s, peers.tocsr())
