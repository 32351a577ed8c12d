"""How well a least-squares fit is determined."""

import numpy as np
from scipy import special

from packtherm.arrays import Floats

LEVEL = 0.95
NO_EFFECT_K = 1e-4
"""A parameter whose unit change moves the readings by less than this, rms, has no effect."""

BLOCKS = 8
_ALIKE = 0.02  # Others can mimic all but this share of the parameter's effect.


def block_half_widths(shifts: Floats) -> Floats:
    """The jackknife's intervals, from how estimates move [block, parameter] without each block."""
    deviation: Floats = np.sqrt((BLOCKS - 1) * np.var(shifts, axis=0))
    return float(special.stdtrit(BLOCKS - 1, (1 + LEVEL) / 2)) * deviation


def effects_K(jacobian: Floats) -> Floats:
    """[parameter] rms change of the readings for a unit change of each coordinate."""
    effects: Floats = np.sqrt(np.square(jacobian).sum(axis=(0, 1)))
    return effects


def alike(jacobian: Floats) -> list[list[int]]:
    """Groups of parameters whose effects on the readings nearly cancel in some combination."""
    if jacobian.shape[2] < 2:
        return []
    effects = effects_K(jacobian)
    acting = np.flatnonzero(effects >= NO_EFFECT_K)
    J = jacobian.reshape(-1, len(effects))[:, acting] / effects[acting]
    strengths, directions = np.linalg.eigh(J.T @ J)
    groups: list[set[int]] = []
    for direction in directions.T[strengths < _ALIKE**2]:
        group = set(acting[np.abs(direction) > 0.15 * np.abs(direction).max()].tolist())
        joined = group.union(*(other for other in groups if other & group))
        groups = [other for other in groups if not other & group] + [joined]
    return [sorted(group) for group in groups if len(group) > 1]
