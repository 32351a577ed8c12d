"""The heat balance: all inputs together, against the temperature readings.

A short warms one cell and a bad sensor misleads one. A wrong current, sink temperature, flow or
heater power leaves unexplained heat of one sign in all cells. That shared heat is the innovation:

    bound = common share × load + BALANCE_FLOOR_SHARE × abnormal heat
    sum   = sum + (innovation, moved towards 0 by the bound) × step / heat capacity
    ratio = |sum| / (BALANCE_K + allowance)
"""

from collections.abc import Sequence

from packtherm.diagnostics import thresholds as t
from packtherm.diagnostics.config import CheckConfig
from packtherm.diagnostics.lags import cap
from packtherm.diagnostics.monitor import Monitor, Reason


class Balance:
    """`offset_K` is the part of the sum that may be an error of the terminals' joints."""

    def __init__(self, config: CheckConfig) -> None:
        self._tuning, self.monitor = config.tuning, Monitor(config.step_s)
        self._sum_K = self.offset_K = 0.0

    @property
    def input_error_W(self) -> float:
        """The heat that the inputs miss, while the test fails."""
        return self.monitor.innovation * self.monitor.failed

    def step(
        self, extras_W: Sequence[float], load_W: float, allowance_K: float, max_offset_K: float
    ) -> None:
        """`extras_W` are the measured cells' unexplained heats, and `allowance_K` the error that
        their readings may show for other reasons.

        `max_offset_K` is the largest error that can hide in the readings for good: the rise of a
        terminal's joint, which the filter works out from the current and subtracts.
        """
        monitor, tuning = self.monitor, self._tuning
        shared_W = max(min(extras_W), 0.0) + min(max(extras_W), 0.0) if extras_W else 0.0
        monitor.innovation = shared_W = cap(shared_W, tuning.max_load_W)
        monitor.bound = tuning.common_share * load_W + t.BALANCE_FLOOR_SHARE * tuning.abnormal_W

        # Heat beyond the bound adds to the sum, and heat within it drains the sum.
        threshold_K, K_per_W = t.BALANCE_K + allowance_K, tuning.step_K_per_W
        moved_K = self._sum_K + shared_W * K_per_W
        sum_K = moved_K - cap(moved_K, monitor.bound * K_per_W)
        beyond_W = shared_W - cap(shared_W, monitor.bound)
        self._sum_K = cap(sum_K, threshold_K)
        self.offset_K = cap(self.offset_K + beyond_W * K_per_W, max_offset_K)
        monitor.ratio = abs(self._sum_K) / threshold_K
        if abs(sum_K) > threshold_K and beyond_W:
            monitor.decide(Reason.HIGH if shared_W > 0 else Reason.LOW)
        monitor.update()
