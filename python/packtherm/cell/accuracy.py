"""The steady error of the coupled filter: the Lyapunov equation of the paper's Theorem 1.

A small pack is solved whole. Otherwise each cell's own equation is solved in full, and what the
coupling adds is solved on the cell's dominant error modes, in windows of neighbouring cells.
"""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from scipy import linalg

from packtherm.arrays import Floats
from packtherm.cell.blocks import Block, coupled_matrix
from packtherm.filters.equations import solve_gramians, solve_lyapunov

WINDOW_STATES = 700
_CELLS_PER_WINDOW = 8
_MARGIN_CELLS, _MOST_MARGIN_CELLS = 4, 24
_FEWEST_MODES = 16
_HEAT_WEIGHT = 1e3  # Heat and correction from a neighbour are large, and all but cancel.


@dataclass(frozen=True)
class _Reduced:
    """A block on the modes `basis` [node, mode], and the variance [node] that those miss."""

    block: Block
    basis: Floats
    missed_K2: Floats


def _variance_K2(basis: Floats, covariance: Floats) -> Floats:
    modes = basis.shape[1]
    return np.asarray(((basis @ covariance[:modes, :modes]) * basis).sum(1))


def _unit_trace(vectors: Floats) -> Floats:
    """The Gramian of the directions of some columns."""
    lengths = np.linalg.norm(vectors, axis=0)
    directions = vectors[:, lengths > 0] / lengths[lengths > 0]
    return np.asarray(directions @ directions.T / max(directions.shape[1], 1))


def _reduce(block: Block, modes: int) -> _Reduced:
    """Balanced truncation of the temperatures; the other states stay."""
    nodes, others = block.nodes, np.eye(len(block.A) - block.nodes)
    if modes >= nodes:
        return _Reduced(block, np.eye(nodes), np.zeros(nodes))
    counted = linalg.block_diag(np.eye(nodes), 0 * others)
    gramians = solve_gramians(block.A, block.noise @ block.noise.T, counted)
    alone, seen = (gramian[:nodes, :nodes] for gramian in gramians)
    # Neighbours' errors change slowly, so their steady responses stand for them.
    steady = np.linalg.solve(np.eye(len(block.A)) - block.A, np.hstack(list(block.B)))[:nodes]
    is_face = np.tile(block.C[0, :, :nodes].any(1), 2)
    reached = alone / np.trace(alone) + _unit_trace(steady[:, is_face])
    reached += _HEAT_WEIGHT * _unit_trace(steady[:, ~is_face])
    _, left = linalg.eigh(seen, reached, type=2, subset_by_index=(nodes - modes, nodes - 1))
    basis = reached @ left
    U, V = linalg.block_diag(left, others).T, linalg.block_diag(basis, others)
    small = Block(modes, U @ block.A @ V, U @ block.B, block.C @ V, U @ block.noise)
    kept = solve_lyapunov(small.A, small.noise @ small.noise.T)
    return _Reduced(small, basis, np.diag(alone) - _variance_K2(basis, kept))


def _window_variance_K2(window: Sequence[_Reduced]) -> Floats:
    blocks = [cell.block for cell in window]
    noise = linalg.block_diag(*(block.noise @ block.noise.T for block in blocks))
    covariance = solve_lyapunov(coupled_matrix(blocks), noise)
    starts = np.arange(len(blocks)) * len(blocks[0].A)
    return np.array(
        [
            cell.missed_K2 + _variance_K2(cell.basis, covariance[start:, start:])
            for cell, start in zip(window, starts, strict=True)
        ]
    )


def _windows(sensed: Sequence[bool]) -> list[tuple[range, range]]:
    """Runs of cells, each with the wider run that is solved for it: up to the next sensors."""
    count = len(sensed)
    if count <= _CELLS_PER_WINDOW + 2 * _MARGIN_CELLS:
        return [(range(count), range(count))]

    def margin(outward: Sequence[bool]) -> int:
        reach = list(outward[:_MOST_MARGIN_CELLS])
        nearest = reach.index(True) + 1 if True in reach else len(reach) * any(outward)
        return min(len(outward), max(_MARGIN_CELLS, nearest))

    windows = []
    for start in range(0, count, _CELLS_PER_WINDOW):
        stop = min(count, start + _CELLS_PER_WINDOW)
        wide = range(start - margin(sensed[:start][::-1]), stop + margin(sensed[stop:]))
        windows.append((range(start, stop), wide))
    return windows


def steady_variance_K2(
    blocks: Sequence[Block], sensed: Sequence[bool], window_states: int = WINDOW_STATES
) -> Floats:
    """[cell, node] variance of the estimate's error. Raises `CheckError` if it does not settle."""
    windows = _windows(sensed)
    distinct = {tuple(blocks[index] for index in wide) for _, wide in windows}
    # Several windows share the effort that one would get.
    states = window_states / len(distinct) ** (1 / 3)
    modes = max(_FEWEST_MODES, int(states / max(map(len, distinct))))
    reduced = {block: _reduce(block, modes) for block in set(blocks)}
    solved = {key: _window_variance_K2([reduced[block] for block in key]) for key in distinct}
    variance = np.empty((len(blocks), blocks[0].nodes))
    for cells, wide in windows:
        found = solved[tuple(blocks[index] for index in wide)]
        variance[cells] = found[cells.start - wide.start : cells.stop - wide.start]
    return variance
