"""The heat balance: all inputs together, against the temperature readings.

A short warms one cell and a bad sensor misleads one. A wrong current, sink temperature, flow or
heater power leaves unexplained heat in all cells. Its mean, without the cell that has most, is the
innovation. With Q for the heat that arises and X for the heat that the sinks exchange:

    bound = max(heat share × Q, REVERSIBLE_V × I) + heat error × I + exchange share × X
            + capacity share × |Q - X| + floor
    sum   = (sum + innovation × step / C), moved towards 0 by bound × step / C
    ratio = |sum| / (BALANCE_K + what a start or a joint may add)

Coarse and slow sensors raise the floor and the divisor by as much as they slow the filter.
"""

import math
from collections.abc import Sequence
from typing import NamedTuple

from packtherm.diagnostics import thresholds as t
from packtherm.diagnostics.config import MAX_K, CheckConfig, disagreement_K
from packtherm.diagnostics.lags import cap, follow
from packtherm.diagnostics.monitor import MAX_RATIO, Monitor, Reason, State


class View(NamedTuple):
    """The measured cells' unexplained heats, and the largest of their other values. `unsure_K` is
    how far off the estimate may be just now."""

    extras_W: Sequence[float]
    heat_W: float
    load_W: float
    unsure_K: float
    slowness: float
    joint_K: float


def _shared_W(extras_W: Sequence[float]) -> float:
    """No single cell decides it, unless there is only one."""
    if len(extras_W) < 2:
        return sum(extras_W)
    low_W, high_W = (sum(extras_W) - each for each in (max(extras_W), min(extras_W)))
    return (max(low_W, 0.0) + min(high_W, 0.0)) / (len(extras_W) - 1)


class Balance:
    """`offset_K` is the part of the sum that may be an error of the terminals' joints.
    `disagreement_K` is what the shared heat adds to the margins, long before the test fails."""

    def __init__(self, config: CheckConfig) -> None:
        self._config, self.monitor = config, Monitor(config.step_s)
        self._sum_K = self._settling_K = self.offset_K = self.disagreement_K = 0.0
        self._memory_bits = t.MEMORY_S.bits(config.step_s)

    def restart(self) -> None:
        """The field has been initialised, or the MCU has slept for long."""
        if not self.monitor.suspect:
            self.monitor.enter(State.STARTING)

    @property
    def input_error_W(self) -> float:
        """The heat that the inputs miss, once the test is halfway to failing."""
        return self.monitor.innovation * (2 * self.monitor.ratio > 1)

    def _bound_W(self, view: View, running: bool) -> float:
        config, heat_W, bound = self._config, view.heat_W, self._config.balance[not running]
        exchange_W = bound.true_share * max(view.load_W - heat_W, 0.0)
        current_A = config.A_per_root_W * math.sqrt(heat_W)
        wrong_W = max(config.heat_share * heat_W, t.REVERSIBLE_V * current_A)
        wrong_W += config.heat_error_V[0] * current_A + bound.exchange_share * exchange_W
        wrong_W += config.capacity_share * abs(heat_W - exchange_W)
        wrong_W += t.DEFICIT_SHARE * view.load_W * config.one_sensed_cell  # No mean evens it out.
        return wrong_W + bound.floor_W * (1 + view.slowness)

    def step(self, view: View, running: bool, max_offset_K: float) -> None:
        """`max_offset_K` is the largest error that can hide in the readings for good: the rise of a
        terminal's joint, which the filter works out from the current and subtracts."""
        monitor, tuning = self.monitor, self._config.tuning
        monitor.innovation = shared_W = cap(_shared_W(view.extras_W), tuning.max_load_W)
        monitor.bound = min(self._bound_W(view, running), tuning.max_load_W)

        # The filter takes its own error for heat: that of a start or a long sleep, and that of a
        # joint. As the allowance for these fades, it takes as much out of the sum.
        last_K, slower = self._settling_K, 1 + view.slowness
        unsure_K = view.joint_K + view.unsure_K * (monitor.state == State.STARTING)
        self._settling_K = max(follow(last_K, 0.0, self._memory_bits), unsure_K)
        self._sum_K -= cap(self._sum_K, max(last_K - self._settling_K, 0.0) * slower)
        threshold_K = (t.BALANCE_K + self._settling_K) * slower
        agreement = self._config.agreement
        size_K, noise_K = abs(shared_W) * agreement.K_per_W, agreement.shared[0] * view.slowness
        settling_K = min(self._settling_K, MAX_K) * self._config.settling_gain
        self.disagreement_K = disagreement_K(
            size_K, agreement.shared, view.heat_W, view.load_W, settling_K + noise_K
        )

        # Heat beyond the bound adds to the sum, and heat within it drains the sum.
        K_per_W = tuning.step_K_per_W
        moved_K = self._sum_K + shared_W * K_per_W
        self._sum_K = cap(moved_K - cap(moved_K, monitor.bound * K_per_W), MAX_RATIO * threshold_K)
        beyond_W = shared_W - cap(shared_W, monitor.bound)
        self.offset_K = cap(self.offset_K + beyond_W * K_per_W, max_offset_K)
        monitor.ratio = abs(self._sum_K) / threshold_K
        if monitor.failed:
            monitor.reason = Reason.HIGH if self._sum_K > 0 else Reason.LOW
        monitor.update()
