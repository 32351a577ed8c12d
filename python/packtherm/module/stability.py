"""Whether a module's filter is stable with all sensors, with any one missing, and with none."""

from dataclasses import dataclass

import numpy as np
from scipy import linalg

from packtherm.arrays import Floats
from packtherm.module.gain import Problem

_MARGINAL = 1 + 1e-9  # A pack that loses no heat keeps an error, which is no instability.
_ANGLES = np.r_[0.0, np.geomspace(1e-11, np.pi, 240)]


@dataclass(frozen=True)
class Stability:
    """The spectral radius with all sensors; and the fed sensors (from 0) that it cannot lose."""

    spectral_radius: float
    needed: tuple[int, ...]
    stable_alone: bool


def stability(problem: Problem, K: Floats) -> Stability:
    """Losing a sensor changes the loop by rank one, so Nyquist's criterion decides for all of them
    from one Schur form."""
    seen = problem.H @ problem.F
    alone = float(np.abs(linalg.eigvals(problem.F)).max())
    if not K.size:
        return Stability(alone, (), alone < _MARGINAL)
    T, U = linalg.rsf2csf(*linalg.schur(problem.F - K @ seen))
    poles, into, out_of = np.diag(T).copy(), U.conj().T @ K, seen @ U
    T, ratios = np.asfortranarray(-T), []
    for angle in _ANGLES:
        np.fill_diagonal(T, _MARGINAL * np.exp(1j * angle) - poles)
        response = linalg.solve_triangular(T, into, check_finite=False)
        ratios.append(1 - np.einsum("sn,ns->s", out_of, response))
    turned = np.diff(np.unwrap(np.angle(ratios), axis=0)[[0, -1]], axis=0)[0]
    needed = np.flatnonzero((np.abs(turned) > np.pi / 2) & (K.shape[1] > 1))
    return Stability(float(np.abs(poles).max()), tuple(map(int, needed)), alone < _MARGINAL)
