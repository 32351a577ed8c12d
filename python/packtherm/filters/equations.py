"""The Riccati and Lyapunov equations, solved by doubling: iteration n covers 2^n steps."""

from collections.abc import Iterator
from contextlib import suppress

import numpy as np

from packtherm.arrays import Floats
from packtherm.errors import CheckError

MAX_DOUBLINGS = 40
RESIDUAL_LIMIT = 1e-8
_LEAST_INFORMATION = 1e-14


def kalman_gain(P: Floats, H: Floats, R: Floats) -> Floats:
    """K [state, sensor] for the prediction covariance P and the sensors' variances R [sensor]."""
    PHt = P @ H.T
    return np.linalg.solve(H @ PHt + np.diag(R), PHt.T).T.astype(np.float64)


def riccati_residual(P: Floats, F: Floats, H: Floats, Q: Floats, R: Floats) -> float:
    """How far one more step of the filter moves P; Q and R are diagonals."""
    updated = P - kalman_gain(P, H, R) @ (H @ P)
    change = F @ updated @ F.T + np.diag(Q) - P
    # Each state is measured in its own standard deviation, as they do not share a unit.
    deviation = np.sqrt(np.diag(P))
    return float(np.abs(change / np.outer(deviation, deviation)).max())


def _informative(L: Floats, P: Floats) -> tuple[Floats, Floats]:
    """Orthogonal mixes of L's columns that make L' P L diagonal, and that diagonal.

    Each entry is what a column tells beside what is known; columns that tell nothing are left out.
    """
    information, mixes = np.linalg.eigh(L.T @ (P @ L))
    kept = information > _LEAST_INFORMATION * min(1, information.max(initial=0))
    return L @ mixes[:, kept], information[kept]


def solve_riccati(F: Floats, H: Floats, Q: Floats, R: Floats) -> tuple[Floats, float]:
    """The steady prediction covariance P, and its residual. Q and R are diagonals.

    This is the structure-preserving doubling algorithm. Sensors see few directions of the state, so
    its G is held as a thin L L'. Raises `CheckError` with the residual if P is no solution.
    """
    A, L, P = F.T, H.T / np.sqrt(R), np.diag(Q)
    residual = np.inf
    with np.errstate(all="ignore"), suppress(np.linalg.LinAlgError):
        for _ in range(MAX_DOUBLINGS):
            L, information = _informative(L, P)
            damped = L / np.sqrt(1 + information)
            solved = A - damped @ ((damped.T @ P) @ A)  # (I + G P)⁻¹ A
            growth = A.T @ (P @ solved)
            P = P + (growth + growth.T) / 2
            # Convergence is quadratic, so what remains is about the square of this.
            if not (np.diag(growth) > 1e-6 * np.diag(P)).any():
                break
            A, L = A @ solved, np.hstack([L, A @ damped])
        if np.isfinite(P).all():
            residual = riccati_residual(P, F, H, Q, R)
    if not residual <= RESIDUAL_LIMIT:
        raise CheckError(
            f"the Riccati equation was not solved: its residual is {residual:.2g}, "
            f"and the limit is {RESIDUAL_LIMIT:g}"
        )
    return P, residual


def _squares(A: Floats) -> Iterator[Floats]:
    """A, A², A⁴ and so on, until they vanish. Raises `CheckError` unless they do."""
    for _ in range(MAX_DOUBLINGS):
        yield A
        A = A @ A
        size = np.linalg.norm(A)
        if size < 1e-3:  # What remains of a sum is at most its square, relative to that sum.
            return
        if not np.isfinite(size):
            break
    raise CheckError("the error of this filter does not settle")


def solve_lyapunov(A: Floats, B: Floats) -> Floats:
    """The X of X = A X A' + B. Raises `CheckError` unless A is stable."""
    X = B
    with np.errstate(all="ignore"):
        for power in _squares(A):
            X = X + power @ X @ power.T
    return X


def solve_gramians(A: Floats, B: Floats, C: Floats) -> tuple[Floats, Floats]:
    """The X of X = A X A' + B and the Y of Y = A' Y A + C, which share the powers of A."""
    X, Y = B, C
    with np.errstate(all="ignore"):
        for power in _squares(A):
            X, Y = X + power @ X @ power.T, Y + power.T @ Y @ power
    return X, Y
