"""Sparse matrices of the whole pack. The state is the temperatures, cell after cell."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from scipy import sparse

from packtherm.arrays import Ints
from packtherm.model.discrete import CellModel
from packtherm.model.network import LOWER, OWN, UPPER


@dataclass(frozen=True)
class Coupled:
    """T <- F T + heat (each cell's heat in W) + sinks (each sink's temperature)."""

    F: sparse.csr_array
    heat: sparse.csr_array
    sinks: sparse.csr_array


def selection(indices: Ints, size: int) -> sparse.csr_array:
    """The matrix that picks `indices` from a vector; a row is empty where the index is outside."""
    rows = np.flatnonzero((indices >= 0) & (indices < size))
    return sparse.csr_array((np.ones(len(rows)), (rows, indices[rows])), (len(indices), size))


def block_diagonal(blocks: Sequence[sparse.csr_array]) -> sparse.csr_array:
    """One block for each cell."""
    return sparse.csr_array(sparse.block_diag(blocks, format="csr"))


def couple(cells: Sequence[CellModel], whole_step: bool) -> Coupled:
    """The pack over one sub-step, or over a whole step with neighbours' values held."""
    own = {kind: kind.whole_step() if whole_step else (kind.S, kind.G) for kind in set(cells)}
    count, nodes, faces = len(cells), cells[0].nodes, cells[0].face_nodes
    number = np.arange(count)[:, None]
    sent = cells[0].sent
    facing = np.hstack([(number - 1) * nodes + sent[UPPER], (number + 1) * nodes + sent[LOWER]])
    heated_by = number + np.array([-1, 1, 0])
    first_sink = 2 * faces + OWN + 1

    def columns(start: int, stop: int | None) -> list[sparse.csr_array]:
        sliced = {kind: G[:, start:stop] for kind, (_, G) in own.items()}
        return [sliced[kind] for kind in cells]

    across = block_diagonal(columns(0, 2 * faces)) @ selection(facing.ravel(), count * nodes)
    heat = block_diagonal(columns(2 * faces, first_sink)) @ selection(heated_by.ravel(), count)
    return Coupled(
        F=sparse.csr_array(block_diagonal([own[kind][0] for kind in cells]) + across),
        heat=sparse.csr_array(heat),
        sinks=sparse.csr_array(sparse.vstack(columns(first_sink, None))),
    )
