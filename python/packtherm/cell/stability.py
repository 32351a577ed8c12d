"""How fast the errors of the whole coupled filter decay, without a matrix of the whole pack."""

import math
from collections.abc import Sequence
from functools import partial

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import ArpackError, LinearOperator, eigs

from packtherm.arrays import Floats
from packtherm.cell.blocks import Block, coupled_matrix
from packtherm.errors import CheckError
from packtherm.model.network import LOWER, UPPER

STABLE_BELOW = 1 - 1e-8

_RECOVERED, _MOST_RECOVERY_STEPS = 0.03, 800
_DENSE_STATES = 300
_MANY_STATES = 10000
_KRYLOV_VECTORS = 30
_FIRST_POWER, _LAST_POWER = 16, 1024
# The eigenpair's residual, as a fraction of the radius's distance from 1. A long pack has a band
# of nearly equal eigenvalues, and telling them apart would be slow and of no use.
_RESOLUTION, _COARSE_RESOLUTION = 0.001, 0.3


class _Transition:
    """One step of every cell's error at once; cells with equal blocks are one matrix product."""

    def __init__(self, blocks: Sequence[Block]) -> None:
        self.shape = (len(blocks), len(blocks[0].A))
        members: dict[Block, list[int]] = {}
        for index, block in enumerate(blocks):
            members.setdefault(block, []).append(index)
        self._groups = []
        for block, cells in members.items():
            sent = block.C.argmax(2)
            reads = np.array(cells)[:, None] * self.shape[1]
            # The state is padded with a cell of zeros at each end.
            gather = np.hstack(
                [
                    reads + self.shape[1] + np.arange(self.shape[1]),
                    reads + sent[UPPER],
                    reads + 2 * self.shape[1] + sent[LOWER],
                ]
            )
            matrix = np.hstack([block.A, *block.B])
            # A sparse product wins for large cells, where the dense one waits on memory.
            is_sparse = np.count_nonzero(matrix) < 0.05 * matrix.size
            step = sparse.csr_array(matrix) if is_sparse else matrix
            self._groups.append((np.array(cells) + 1, gather, step))

    def power(self, vector: Floats, steps: int) -> Floats:
        """The errors after some steps."""
        old = np.pad(vector.reshape(self.shape), ((1, 1), (0, 0)))
        new = np.zeros_like(old)
        for _ in range(steps):
            for cells, gather, step in self._groups:
                new[cells] = old.take(gather) @ step.T
            old, new = new, old
        return old[1:-1].ravel()


def spectral_radius(blocks: Sequence[Block]) -> float:
    """The largest magnitude among the eigenvalues of the coupled blocks.

    Arnoldi's method runs on a power of the transition, which spreads the eigenvalues near 1 apart.
    Its tolerance is tightened until the residual is well below the radius's distance from 1.
    """
    size = len(blocks) * len(blocks[0].A)
    if size <= _DENSE_STATES:
        return float(np.abs(np.linalg.eigvals(coupled_matrix(blocks))).max())
    transition = _Transition(blocks)
    vector = np.random.default_rng(0).standard_normal(size)
    resolution = _RESOLUTION if size <= _MANY_STATES else _COARSE_RESOLUTION
    steps, tolerance = _FIRST_POWER, resolution / 100
    while True:
        operator = LinearOperator(
            (size, size), partial(transition.power, steps=steps), dtype=np.float64
        )
        try:
            values, vectors = eigs(operator, 1, v0=vector, ncv=_KRYLOV_VECTORS, tol=tolerance)
        except ArpackError as error:
            raise CheckError(f"the filter's stability could not be shown: {error}") from error
        radius = math.pow(abs(values[0]), 1 / steps)
        margin = max(abs(1 - radius), 1 - STABLE_BELOW)
        if tolerance / steps <= resolution * margin:
            return radius
        vector = vectors[:, 0].real + vectors[:, 0].imag
        steps = min(4 * steps, _LAST_POWER)
        tolerance = min(tolerance, resolution * margin * steps / 2)


def recovery_steps(blocks: Sequence[Block]) -> float:
    """The steps in which an equal error at all nodes falls to 3 % rms; extrapolated if many."""
    transition, nodes = _Transition(blocks), blocks[0].nodes
    error = np.zeros(transition.shape)
    error[:, :nodes] = 1
    steps, stride, rms = 0, 1, 1.0
    while True:
        error = transition.power(error.ravel(), stride).reshape(transition.shape)
        before, rms = rms, max(float(np.sqrt((error[:, :nodes] ** 2).mean())), 1e-12)
        if rms <= _RECOVERED:
            return steps + stride * math.log(before / _RECOVERED) / math.log(before / rms)
        steps, stride = steps + stride, 1 + steps // 20
        if steps >= _MOST_RECOVERY_STEPS:
            return steps * math.log(_RECOVERED) / math.log(min(rms, STABLE_BELOW))
