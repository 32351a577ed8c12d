"""The current against the voltage.

A step of the current makes a step of I R in the voltage. The two are seldom sampled together and R
may be far off, so only their largest recent steps, the swings, are compared:

    innovation = the larger swing
    bound      = SWING_RATIO × the smaller swing + what noise and the OCV curve can do in a step

A steady load says nothing, so a failed test stands until both swing together, or for `RETRY_S`.
"""

import math

from packtherm.diagnostics import thresholds as t
from packtherm.diagnostics.config import CheckConfig
from packtherm.diagnostics.lags import cap
from packtherm.diagnostics.monitor import MAX_RATIO, Monitor, Reason

MAX_A = 16000.0
"""Currents saturate here, so that their differences fit fixed point."""


class CurrentCheck:
    """It takes a group's own voltage, or the typical one of a module.

    `step_V` is the larger of this step's two steps. `jumped` says that the current has just made a
    step which the voltage has not followed. `miscounted` says that it has just become usable again,
    after a long gap or a failed test.
    """

    def __init__(self, config: CheckConfig) -> None:
        step_s = config.step_s
        self.monitor, self._percent_per_A = Monitor(step_s), config.percent_per_A
        self._slowest, self._retry = t.SLOWEST_SAMPLE_S.steps(step_s), t.RETRY_S.steps(step_s)
        self._kept = 1 - 2.0 ** -t.SWING_S.bits(step_s)
        self._increment = MAX_RATIO / t.SKEW_S.steps(step_s)
        self._missing_steps, self.miscounted = 0, False
        self.restart()

    def restart(self) -> None:
        """After a start or a long sleep nothing is known of the last steps."""
        self._last_V, self._last_A, self.monitor.ratio = math.nan, 0.0, 0.0
        self._voltage_swing_V = self._ohmic_swing_V = self.step_V = 0.0
        self._unchanged_steps = self._quiet_steps = 0
        self.jumped = False

    @property
    def swing_V(self) -> float:
        """How far the current has lately moved the voltage in one step."""
        return max(self._voltage_swing_V, self._ohmic_swing_V)

    def free_step_V(self, voltage_V: float, current_A: float) -> float:
        """How far a sound voltage can move in one step without a step of the current."""
        percent = min(abs(current_A) * self._percent_per_A, 100.0)
        return voltage_V * (t.VOLTAGE_JUMP_SHARE + t.STEEPEST_OCV_SHARE * percent)

    def step(self, voltage_V: float, current_A: float, ohm: float, free_V: float) -> None:
        """NaN is a missing value. Without a resistance, `ohm` is 0, and only the voltage's swing is
        followed."""
        has_current, had_failed = not math.isnan(current_A), self.monitor.failed
        testable, was_missing = not math.isnan(voltage_V + current_A), self._missing_steps
        self._missing_steps = 0 if has_current else min(was_missing + 1, self._slowest)
        self.step_V, self.jumped = 0.0, False
        self._voltage_swing_V *= self._kept
        self._ohmic_swing_V *= self._kept
        self._unchanged_steps = min(self._unchanged_steps + 1, self._slowest)
        self._quiet_steps = min(self._quiet_steps + 1, self._retry)
        if testable and voltage_V != self._last_V:
            self._unchanged_steps = 0
        # A voltage that repeats may be an old sample, until it has done so for too long.
        if testable and self._unchanged_steps in (0, self._slowest):
            self._follow_swings(voltage_V, cap(current_A, MAX_A), ohm)
            if ohm:
                self._test(free_V)
        elif self._unchanged_steps == self._slowest:
            self.restart()
        returned = has_current and was_missing == self._slowest
        self.miscounted = returned or (had_failed and not self.monitor.failed)
        self.monitor.update(testable)

    def _follow_swings(self, voltage_V: float, current_A: float, ohm: float) -> None:
        if not math.isnan(self._last_V):
            own_V = abs(voltage_V - self._last_V)
            ohmic_V = min(abs(current_A - self._last_A) * ohm, voltage_V)
            self._voltage_swing_V = max(self._voltage_swing_V, own_V)
            self._ohmic_swing_V = max(self._ohmic_swing_V, ohmic_V)
            self.step_V = max(own_V, ohmic_V)
        self._last_V, self._last_A = voltage_V, current_A

    def _test(self, free_V: float) -> None:
        monitor, smaller_V = self.monitor, min(self._voltage_swing_V, self._ohmic_swing_V)
        monitor.innovation, monitor.bound = self.swing_V, free_V + t.SWING_RATIO * smaller_V
        if monitor.innovation > monitor.bound:
            high = self._ohmic_swing_V > self._voltage_swing_V
            self.jumped, self._quiet_steps = high and self.step_V > monitor.bound, 0
            monitor.accumulate(self._increment, Reason.HIGH if high else Reason.LOW)
        elif not monitor.failed or smaller_V > free_V or self._quiet_steps == self._retry:
            monitor.ratio = 0.0
