"""Pruning and rounding of a gain.

A gain K + D in place of the optimal K adds trace(W D S D') to the summed squared error, to first
order. S is the innovations' covariance, and W the closed loop's Gramian: how long and how widely an
error in each state lingers. The gain is kept or dropped in tiles, each one sensor's gains on one
line of nodes along z, because the generated code updates a line at a time. Tiles are picked
greedily, and the kept ones are refitted to make up for the rest.
"""

import math
from dataclasses import dataclass

import numpy as np

from packtherm.arrays import Bools, Floats
from packtherm.cell.local import LocalSystem
from packtherm.filters.equations import solve_lyapunov

ROW_SUM_LIMIT = 30000
"""The most that the magnitudes in one row of a rounded gain add up to, in units of its grid."""

_MAX_BITS = 30

# After a wrong start all innovations have one sign, and the dropped gains would have added up. The
# refit counts such a common innovation as this many times the variance of one sensor's.
_COMMON_WEIGHT = 0.8


@dataclass(frozen=True, eq=False)
class Gain:
    """K [state, sensor]. Its temperature rows are multiples of 2^-bits, and its row for the
    unexplained heat of 2^-heat_bits, so float and fixed-point code hold the very same numbers."""

    K: Floats
    bits: int
    heat_bits: int


def grid_bits(rows: Floats) -> int:
    """The finest binary grid on which `rows` stay within `ROW_SUM_LIMIT`."""
    largest = float(np.abs(rows).sum(1).max(initial=0.0))
    room = ROW_SUM_LIMIT - rows.shape[1] / 2
    return min(_MAX_BITS, math.floor(math.log2(room / largest))) if largest else _MAX_BITS


def rounded(K: Floats, nodes: int) -> Gain:
    """The gain as it is emitted."""
    bits, heat_bits = grid_bits(K[:nodes]), grid_bits(K[nodes:])
    scale = 2.0 ** np.where(np.arange(len(K)) < nodes, bits, heat_bits)[:, None]
    return Gain(np.round(K * scale) / scale + 0.0, bits, heat_bits)


def _first_of_best(values: Floats) -> int:
    """Symmetric cells have ties; rounding errors must not decide them."""
    return int(np.argmax(values >= values.max() * (1 - 1e-6)))


class _Column:
    """Forward selection of one sensor's tiles, as a block Cholesky factorisation of W."""

    def __init__(self, W: Floats, gain: Floats, nodes: int, line: int) -> None:
        self._W, self._nodes, self._line = W, nodes, line
        self._factor = np.zeros((len(W), 0))
        self._gradient = W @ gain
        tiles = np.arange(nodes).reshape(-1, line)
        self._blocks = W[tiles[:, :, None], tiles[:, None, :]]
        self.kept: Bools = np.zeros(len(W), bool)
        self.loss = float(gain @ self._gradient)
        self._keep(np.arange(nodes, len(W)))

    def keep_best(self) -> None:
        """Adds the tile that is worth most."""
        self._keep(self._best * self._line + np.arange(self._line))

    def _keep(self, states: np.ndarray) -> None:
        columns = self._W[:, states] - self._factor @ self._factor[states].T
        root = np.linalg.cholesky(columns[states])
        new = np.linalg.solve(root, columns.T).T
        step = np.linalg.solve(root, self._gradient[states])
        self._factor = np.hstack([self._factor, new])
        self._gradient = self._gradient - new @ step
        self.loss -= float(step @ step)
        self.kept[states] = True

        lines = new[: self._nodes].reshape(len(self._blocks), self._line, -1)
        self._blocks = self._blocks - lines @ lines.transpose(0, 2, 1)
        free = ~self.kept[: self._nodes : self._line]
        gradients = self._gradient[: self._nodes].reshape(-1, self._line, 1)[free]
        worth = np.zeros(len(free))
        worth[free] = (gradients * np.linalg.solve(self._blocks[free], gradients)).sum((1, 2))
        self._best, self.worth = _first_of_best(worth), float(worth.max())


class Pruner:
    """Gives ever denser gains for ever smaller budgets."""

    def __init__(self, system: LocalSystem, P: Floats, K: Floats, line: int) -> None:
        self._K, self._nodes = K, system.nodes
        F = system.F.toarray()
        counted = np.diag((np.arange(len(F)) < system.nodes).astype(float))
        self._W = solve_lyapunov((F - K @ (system.H @ F)).T, counted)
        self._variance = np.diag(system.H @ P @ system.H.T) + system.R
        self._squared_error = float(np.diag(P - K @ (system.H @ P))[: system.nodes].sum())
        self._columns = [_Column(self._W, gain, system.nodes, line) for gain in K.T]

    def gain(self, budget: float) -> Gain:
        """A gain whose mean squared error is larger by about the fraction `budget`."""
        columns = self._columns
        while self._variance @ [column.loss for column in columns] > budget * self._squared_error:
            worth = self._variance * [column.worth for column in columns]
            if not worth.max() > 0:
                break
            columns[_first_of_best(worth)].keep_best()
        return rounded(self._refitted([column.kept for column in columns]), self._nodes)

    def _refitted(self, kept: list[Bools]) -> Floats:
        """The best gain with entries only where `kept` [sensor][state].

        Each column is the W-orthogonal projection of the exact one, less its share of `missed`:
        what all columns together fail to do about a common innovation.
        """
        W, K = self._W, np.zeros_like(self._K)
        shares = _COMMON_WEIGHT * self._variance.mean() / self._variance
        projections = [np.linalg.solve(W[np.ix_(rows, rows)], W[rows]) for rows in kept]
        coupling, missed = np.eye(len(W)), -self._K.sum(1)
        for rows, projection, share, exact in zip(
            kept, projections, shares, self._K.T, strict=True
        ):
            coupling[rows] += share * projection
            missed[rows] += projection @ exact
        missed = np.linalg.solve(coupling, missed)
        for sensor, (rows, projection) in enumerate(zip(kept, projections, strict=True)):
            K[rows, sensor] = projection @ (self._K[:, sensor] - shares[sensor] * missed)
        return K
