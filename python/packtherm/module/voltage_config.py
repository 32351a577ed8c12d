"""What the voltage alarms need to know of a pack."""

import math
from collections.abc import Iterator
from dataclasses import dataclass
from typing import ClassVar, Self

import numpy as np
from scipy.special import ndtr

from packtherm.arrays import Bools, Floats
from packtherm.diagnostics import voltage_thresholds as th
from packtherm.model.heat import electrical_models, group_capacity_Ah
from packtherm.model.limits import steps_in
from packtherm.pack.pack import Pack

MIN_GROUPS = 3
"""With fewer groups, no majority says which one is wrong."""

SEGMENT = int(th.VOLTAGE_SEGMENT_BLOCKS)
BLOCKS = 3 * SEGMENT + 2
"""The window has three segments, with one block between each two."""

MAX_GROUP_V = 64.0
"""A higher voltage counts as missing, which keeps the sums within the range of fixed point."""


def _expected_range(count: int) -> float:
    """That of so many independent normal values, in standard deviations."""
    x, dx = np.linspace(-8, 8, 321, retstep=True)
    return float((1 - ndtr(x) ** count - ndtr(-x) ** count).sum() * dx)


def _ocv_curves(pack: Pack) -> Iterator[tuple[Floats, Floats, Bools]]:
    """Each table's voltages, each segment's slope in V per percent, and whether that is flat."""
    for table, _ in electrical_models(pack):
        if table.ocv_soc and table.ocv_V:
            ocv_V = np.array(table.ocv_V)
            slope_V = np.diff(ocv_V) / (100 * np.diff(table.ocv_soc))
            yield ocv_V, slope_V, slope_V < th.VOLTAGE_FLAT_SLOPE * ocv_V[1:]


def _knees_V(pack: Pack) -> tuple[float, float]:
    """Just inside where the OCV tables turn steep, towards empty and full, if anywhere."""
    low_V, high_V = 0.0, MAX_GROUP_V
    for ocv_V, _, flat in _ocv_curves(pack):
        low_V = max(low_V, float(ocv_V[flat.argmax()]) * (1 + th.DROP_NEAR))
        if steep_at_top := int(flat[::-1].argmax()):
            high_V = min(high_V, float(ocv_V[-1 - steep_at_top]) * (1 - th.VOLTAGE_MIN_FALL))
    return low_V, high_V


def _plateau_factor(pack: Pack) -> float:
    """By how many times the slopes between the knees spread more than is usual; at least 1."""
    factor = 1.0
    for ocv_V, slope_V, flat in _ocv_curves(pack):
        if flat.any():
            # A level segment counts as rising by the least fall that counts, over the whole charge.
            slopes_V = np.maximum(slope_V, th.VOLTAGE_MIN_FALL * ocv_V[1:] / 100)[flat]
            factor = max(factor, float(slopes_V.max() / slopes_V.min()) / th.DRIFT_SLOPE_SPREAD)
    return factor


@dataclass(frozen=True)
class VoltagePace:
    """A rate is a current in capacities per hour, and a charge is in percent.

    knees_V:        the open-circuit voltages between which the curve is flat
    plateau_factor: widens the drift test's allowance, as a group can outrun peers on a plateau
    """

    groups: int
    parallel: int
    step_s: float
    rate_per_A: float
    knees_V: tuple[float, float]
    plateau_factor: float

    TASKS: ClassVar[int] = 8
    """The generated C splits the work on a block into so many tasks, and spreads them over its
    steps."""

    LEAK_TASK: ClassVar[int] = 2
    """The task that has room for the leak test."""

    @classmethod
    def of(cls, pack: Pack) -> Self | None:
        """`None` for a pack that has no voltage alarms."""
        capacity_Ah, table = group_capacity_Ah(pack), pack.spec.alarms
        if not (pack.module and table.enabled and table.voltage and len(capacity_Ah) >= MIN_GROUPS):
            return None
        rate_per_A = 1 / float(capacity_Ah.min())
        curve = (_knees_V(pack), _plateau_factor(pack))
        return cls(len(capacity_Ah), pack.parallel, pack.step_s, rate_per_A, *curve)

    @property
    def block_steps(self) -> int:
        """The steps that are averaged into a block."""
        return max(1, math.floor(th.VOLTAGE_BLOCK_S / self.step_s + 1e-9))

    @property
    def block_s(self) -> int:
        """By so many whole seconds a block moves the leak test's clock on."""
        return round(self.block_steps * self.step_s)

    @property
    def gap_steps(self) -> int:
        """The steps after which unchanged voltages are a new sample."""
        return steps_in(th.VOLTAGE_GAP_S, self.step_s)

    @property
    def tasks_per_step(self) -> int:
        """Enough to finish them all before the next block closes."""
        return math.ceil(self.TASKS / self.block_steps)

    @property
    def drifts_per_block(self) -> int:
        """The groups that are tested for a drift after each block. Every group has its turn at
        least twice while the window passes."""
        return 2 * math.ceil(self.groups / BLOCKS)

    @property
    def drift_weight(self) -> float:
        """The part of a window that passes between two turns of a group."""
        return self.groups / (self.drifts_per_block * BLOCKS)

    @property
    def charge_per_rate(self) -> float:
        """The charge that a rate of 1 takes in a step."""
        return 100 * self.step_s / 3600

    @property
    def lag_weight(self) -> float:
        """The weight of a step in the lagged rate."""
        return 1 - math.exp(-self.step_s / th.VOLTAGE_POLARISATION_S)

    @property
    def sigma_per_range(self) -> float:
        """The standard deviation of normal noise over its range in all groups but one."""
        return 1 / _expected_range(self.groups - 1)
