"""How well a least-squares fit is determined, when its residuals are far from independent."""

from collections.abc import Iterator

import numpy as np
from scipy import special

from packtherm.arrays import Floats

LEVEL = 0.95
NO_EFFECT_K = 1e-4
"""A parameter whose unit change moves the readings by less than this, rms, has no effect."""

BLOCKS = 8
_ALIKE = 0.02  # Others can mimic all but this share of the parameter's effect.
_IN_STEP = 0.95  # A correlation.
_RIDGE_K2 = 1e-14


def _blocks(jacobian: Floats, residual: Floats) -> Iterator[list[tuple[Floats, Floats]]]:
    """Ways to cut the data in parts: by time, and by sensor where there are many."""
    for axis in (0, 1):
        used = np.flatnonzero(jacobian.any(axis=(1 - axis, 2)))
        if len(used) >= BLOCKS:
            yield [
                (
                    jacobian.take(part, axis).reshape(-1, jacobian.shape[2]),
                    residual.take(part, axis).ravel(),
                )
                for part in np.array_split(used, BLOCKS)
            ]


def block_half_widths(shifts: Floats) -> Floats:
    """The jackknife's intervals, from how estimates move [block, parameter] without each block."""
    deviation: Floats = np.sqrt((BLOCKS - 1) * np.var(shifts, axis=0))
    return float(special.stdtrit(BLOCKS - 1, (1 + LEVEL) / 2)) * deviation


def half_widths(jacobian: Floats, residual: Floats) -> Floats:
    """[parameter] half-widths of the confidence intervals, in the fit's coordinates.

    `jacobian` is [row, sensor, parameter] and `residual` [row, sensor]; both are 0 where there is
    no reading, and scaled so that the residual's norm is its rms. The textbook interval takes each
    sample as news, and is far too narrow for a thermal log. So each part of the data is also left
    out in turn (a block jackknife, linearised), and the widest interval counts.
    """
    count = jacobian.shape[2]
    J, r = jacobian.reshape(-1, count), residual.ravel()
    normal = J.T @ J + _RIDGE_K2 * np.eye(count)
    freedom = max(int(J.any(axis=1).sum()) - count, 1)
    # No model is better than a millikelvin, though a simulated log can make it seem so.
    variance = max(float(r @ r), 1e-6) / freedom * np.abs(np.diag(np.linalg.inv(normal)))
    widths: Floats = special.stdtrit(freedom, (1 + LEVEL) / 2) * np.sqrt(variance)
    for parts in _blocks(jacobian, residual):
        shifts = [np.linalg.solve(normal - Jb.T @ Jb, J.T @ r - Jb.T @ rb) for Jb, rb in parts]
        widths = np.maximum(widths, block_half_widths(np.array(shifts)))
    return widths


def effects_K(jacobian: Floats) -> Floats:
    """[parameter] rms change of the readings for a unit change of each coordinate."""
    effects: Floats = np.sqrt(np.square(jacobian).sum(axis=(0, 1)))
    return effects


def partners(jacobian: Floats, index: int) -> list[int]:
    """The parameters whose estimates move almost in step with that of one."""
    J = jacobian.reshape(-1, jacobian.shape[2])
    covariance = np.linalg.inv(J.T @ J + _RIDGE_K2 * np.eye(J.shape[1]))
    tied = covariance[index] ** 2 > _IN_STEP**2 * covariance[index, index] * np.diag(covariance)
    return [int(other) for other in np.flatnonzero(tied) if other != index]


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
