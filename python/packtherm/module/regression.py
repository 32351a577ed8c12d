"""The regression over the window. `codegen/module/regression.j2` follows it.

A healthy group's deviation follows the rate (by its resistance), the lagged rate (by its
polarisation) and the charge (by its capacity and state of charge). A fourth regressor is the shape
of a fault. All groups share the regressors, so these are made orthogonal once for each block.
"""

from dataclasses import dataclass

import numpy as np

from packtherm.arrays import Floats
from packtherm.diagnostics import voltage_thresholds as th
from packtherm.module.blocks import CHARGE, LAGGED, LEVEL, RATE, Window
from packtherm.module.voltage_config import BLOCKS, SEGMENT

EARLIER, RECENT = SEGMENT, 2 * SEGMENT + 1
"""The blocks between the segments. The fit leaves them out, as a step may fall within them."""

_FITTED = ~np.isin(np.arange(BLOCKS), (EARLIER, RECENT))


@dataclass(frozen=True)
class Regressor:
    """What the earlier regressors leave of one, as `scale` times `vector` [block].

    `norm` is the vector's sum of squares plus the ridge's square, and `parts` are the factors of
    the earlier vectors in it.
    """

    vector: Floats
    scale: float
    norm: float
    parts: Floats


def _explain(values: Floats, basis: list[Regressor]) -> tuple[Floats, Floats]:
    """What is left of `values` [block] without their mean and the basis; and each factor."""
    rest, parts = np.where(_FITTED, values - values[_FITTED].mean(), 0.0), []
    for regressor in basis:
        parts.append(float(rest @ regressor.vector) / regressor.norm)
        rest = rest - parts[-1] * regressor.vector
    return rest, np.array(parts)


def _regressor(values: Floats, basis: list[Regressor], ridge: float) -> Regressor:
    """Gram-Schmidt with a ridge, so that a regressor that hardly varies explains little."""
    rest, parts = _explain(values, basis)
    scale = max(float(np.abs(rest).max()), ridge)
    return Regressor(rest / scale, scale, (float(rest @ rest) + ridge**2) / scale**2, parts)


class LoadFit:
    """The regressors of the load, and the same fit of the peers' own voltage.

    `knee_V` is the fall over the window's charge on the steepest knee of an OCV curve.
    """

    def __init__(self, window: Window) -> None:
        self.basis: list[Regressor] = []
        for row in (RATE, LAGGED, CHARGE):
            ridge = th.VOLTAGE_CHARGE_RIDGE if row == CHARGE else th.VOLTAGE_CURRENT_RIDGE
            self.basis.append(_regressor(window.rows[row], self.basis, ridge))
        self.level_rest_V, self.level_parts_V = _explain(window.rows[LEVEL], self.basis)
        self.knee_V = th.VOLTAGE_KNEE_SLOPE * window.mean_V * float(np.ptp(window.rows[CHARGE]))

    @property
    def shows_resistance(self) -> bool:
        """Whether the current has varied enough for that."""
        return self.basis[RATE].scale > th.VOLTAGE_RESISTANCE_SWING


@dataclass(frozen=True)
class GroupFit:
    """One group's deviation as a `ShapeFit` sees it.

    parts_V:  the factors of the load's vectors
    fall_V:   how much of the shape there is, counted downwards
    misfit_V: the largest residual
    """

    parts_V: Floats
    fall_V: float
    misfit_V: float


class ShapeFit:
    """The load and the shape of a fault.

    `independence` is the norm of what the load leaves of the shape. The noise of a fall is that of
    a block divided by it.
    """

    def __init__(self, load: LoadFit, shape: Floats) -> None:
        self.load, self.shape = load, _regressor(shape, load.basis, th.VOLTAGE_SHAPE_RIDGE)
        self.independence: float = self.shape.scale * self.shape.norm**0.5
        self.level_fall_V = float(self.falls_V(load.level_rest_V))

    def falls_V(self, voltage_V: Floats) -> Floats:
        """How much of the shape there is in each row of [any, block], counted downwards."""
        return -voltage_V @ self.shape.vector / (self.shape.norm * self.shape.scale)

    def group(self, deviation_V: Floats) -> GroupFit:
        """The whole fit of one group's deviation [block]."""
        rest_V, parts_V = _explain(deviation_V, [*self.load.basis, self.shape])
        fall_V = -float(parts_V[-1]) / self.shape.scale
        return GroupFit(parts_V[:-1], fall_V, float(np.abs(rest_V).max()))
