"""The error dynamics of the whole coupled filter, as one block per cell.

    e <- A e + B[LOWER] (lower neighbour's message) + B[UPPER] (upper neighbour's message) + noise

A block's state is the errors of its temperatures. The robust filter adds five: the unexplained
heat, then the source (unexplained heat, correction) that it names to each neighbour.
"""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from packtherm.arrays import Floats
from packtherm.filters.noise import heat_noise_W, node_noise_K
from packtherm.model.discrete import CellModel, PackModel
from packtherm.model.network import LOWER, OWN, UPPER


@dataclass(frozen=True, eq=False)
class Block:
    """A [state, state], B [side, state, message], C [side, message, state], noise [state, any].

    The message to a side is C[side] e, and the noise's covariance is noise noise'. The first
    `nodes` states are temperatures.
    """

    nodes: int
    A: Floats
    B: Floats
    C: Floats
    noise: Floats


def source_distances(model: PackModel) -> list[tuple[int, int]]:
    """For each cell, the distance to the nearest one with sensors on each side; 0 if none."""
    sensed = [bool(cell.sensors) for cell in model.cells]
    distances = []
    for order in (sensed, sensed[::-1]):
        run = [0]
        for has_sensors in order[:-1]:
            run.append(1 if has_sensors else run[-1] and run[-1] + 1)
        distances.append(run)
    return list(zip(distances[LOWER], distances[UPPER][::-1], strict=True))


def source_weights(distances: tuple[int, int]) -> tuple[float, float]:
    """The shares of the lower and the upper source: linear interpolation between them."""
    lower, upper = distances
    if lower and upper:
        return upper / (lower + upper), lower / (lower + upper)
    return float(lower > 0), float(upper > 0)


def cell_block(model: PackModel, kind: CellModel, K: Floats, weights: tuple[float, float]) -> Block:
    """The block of a cell with the gain K; `weights` matter only if it has no sensors."""
    n, m, robust = kind.nodes, kind.face_nodes, model.pack.robust
    states, message = (n + 5, m + 3) if robust else (n, m)
    F, G = (matrix.toarray() for matrix in kind.whole_step())
    A, B = np.zeros((states, states)), np.zeros((2, states, message))
    C = np.zeros((2, message, states))
    A[:n, :n] = F
    process = np.eye(states, n + robust) * node_noise_K(model.pack)
    gain = np.zeros((states, len(kind.sensors)))
    gain[: len(K)] = K
    for side in (LOWER, UPPER):
        B[side, :n, :m] = G[:, side * m : (side + 1) * m]
        C[side, np.arange(m), kind.sent[side]] = 1
    if robust:
        A[:n, n] = G[:, 2 * m + OWN]
        process[n, n] = 0
        for side in (LOWER, UPPER):
            heat, correction = n + 1 + 2 * side, n + 2 + 2 * side
            B[side, :n, m] = G[:, 2 * m + side]
            C[side, [m, m + 1, m + 2], [n, heat, correction]] = 1
            if kind.sensors:
                A[[n, heat], n] = 1
                process[[n, heat], n] = heat_noise_W(model.pack, model.capacity_J_per_K)
                gain[heat], gain[correction] = K[n], kind.mean_weights @ K[:n]
            else:
                B[side, n, m + 1] = B[side, :n, m + 2] = weights[side]
                B[1 - side, [heat, correction], [m + 1, m + 2]] = 1

    def corrected(prediction: Floats) -> Floats:
        return prediction - gain @ (kind.H @ prediction[..., :n, :])

    readings = gain * [sensor.noise_K for sensor in kind.sensors]
    return Block(n, corrected(A), corrected(B), C, np.hstack([corrected(process), readings]))


def pack_blocks(model: PackModel, gains: Sequence[Floats]) -> list[Block]:
    """Each cell's block, for one K per kind. Equal blocks are one object."""
    made: dict[tuple[int, tuple[float, float]], Block] = {}
    blocks = []
    for number, distances in zip(model.kind_of, source_distances(model), strict=True):
        kind = model.kinds[number]
        borrows = model.pack.robust and not kind.sensors
        key = (number, source_weights(distances) if borrows else (0.0, 0.0))
        if key not in made:
            made[key] = cell_block(model, kind, gains[number], key[1])
        blocks.append(made[key])
    return blocks


def coupled_matrix(blocks: Sequence[Block]) -> Floats:
    """The dense transition matrix of a few neighbouring blocks; cells beyond have no error."""
    starts = np.cumsum([0, *(len(block.A) for block in blocks)])
    spans = [
        slice(start, start + len(block.A)) for start, block in zip(starts, blocks, strict=False)
    ]
    A = np.zeros((starts[-1], starts[-1]))
    for index, block in enumerate(blocks):
        A[spans[index], spans[index]] = block.A
        for side, other in ((LOWER, index - 1), (UPPER, index + 1)):
            if 0 <= other < len(blocks):
                A[spans[index], spans[other]] = block.B[side] @ blocks[other].C[1 - side]
    return A
