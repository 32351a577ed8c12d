"""The current against the voltage.

A step of the current makes a step of I R in the voltage. The two are seldom sampled together and R
may be far off, so only their largest recent steps, the swings, are compared:

    innovation = the larger swing
    bound      = SWING_RATIO × the smaller swing + what noise and the OCV curve can do in a step
"""

import math

from packtherm.diagnostics import thresholds as t
from packtherm.diagnostics.config import CheckConfig
from packtherm.diagnostics.lags import cap
from packtherm.diagnostics.monitor import MAX_RATIO, Monitor, Reason


class CurrentCheck:
    """It takes a group's own voltage, or the typical one of a module."""

    def __init__(self, config: CheckConfig) -> None:
        self.monitor, self._percent_per_A = Monitor(config.step_s), config.percent_per_A
        self._slowest = t.SLOWEST_SAMPLE_S.steps(config.step_s)
        self._kept = 1 - 2.0 ** -t.SWING_S.bits(config.step_s)
        self.restart()

    def restart(self) -> None:
        """After a start or a long sleep nothing is known of the last steps."""
        self._last_V, self._last_ohmic_V = math.nan, 0.0
        self._voltage_swing_V = self._ohmic_swing_V = 0.0
        self._unchanged_steps = 0

    @property
    def swing_V(self) -> float:
        """How far the current has lately moved the voltage in one step."""
        return max(self._voltage_swing_V, self._ohmic_swing_V)

    def free_step_V(self, voltage_V: float, current_A: float) -> float:
        """How far a sound voltage can move in one step without a step of the current."""
        percent = min(abs(current_A) * self._percent_per_A, 100.0)
        return voltage_V * (t.VOLTAGE_JUMP_SHARE + t.STEEPEST_OCV_SHARE * percent)

    def step(self, voltage_V: float, current_A: float, ohm: float, ohm_known: bool) -> None:
        """`voltage_V` is NaN unless both are known. Without a known resistance, only the swings are
        followed."""
        testable = not math.isnan(voltage_V)
        self._voltage_swing_V *= self._kept
        self._ohmic_swing_V *= self._kept
        self._unchanged_steps = min(self._unchanged_steps + 1, self._slowest)
        if testable and voltage_V != self._last_V:
            self._unchanged_steps = 0
        # A voltage that repeats may be an old sample, until it has done so for too long.
        if testable and self._unchanged_steps in (0, self._slowest):
            free_V = self.free_step_V(voltage_V, current_A)
            self._test(voltage_V, cap(current_A * ohm, voltage_V), free_V, ohm_known)
        elif self._unchanged_steps == self._slowest:
            self._last_V, self.monitor.ratio = math.nan, 0.0
        self.monitor.update(testable)

    def _test(self, voltage_V: float, ohmic_V: float, free_V: float, ohm_known: bool) -> None:
        if not math.isnan(self._last_V):
            self._voltage_swing_V = max(self._voltage_swing_V, abs(voltage_V - self._last_V))
            self._ohmic_swing_V = max(self._ohmic_swing_V, abs(ohmic_V - self._last_ohmic_V))
        self._last_V, self._last_ohmic_V, monitor = voltage_V, ohmic_V, self.monitor
        monitor.innovation = self.swing_V
        monitor.bound = free_V + t.SWING_RATIO * min(self._voltage_swing_V, self._ohmic_swing_V)
        # Four samples in a row fail the test, which leaves time for the later of the two.
        beyond = ohm_known and monitor.innovation > monitor.bound
        reason = Reason.HIGH if self._ohmic_swing_V > self._voltage_swing_V else Reason.LOW
        monitor.accumulate(t.MAX_RATIO_STEP / 2 if beyond else -MAX_RATIO, reason)
