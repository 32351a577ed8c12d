"""Each group's voltage against the other groups'.

A sound group's distance from the typical voltage changes slowly, or with a step of the current. The
innovation is the sum of its other jumps. It is never taken as more than the distance itself, so a
voltage that is back among the others always passes.
"""

import math
from collections.abc import Sequence
from itertools import pairwise
from statistics import fmean

from packtherm.diagnostics import thresholds as t
from packtherm.diagnostics.config import CheckConfig
from packtherm.diagnostics.current import CurrentCheck
from packtherm.diagnostics.monitor import Monitor, Reason

MIN_GROUPS = 3
"""It takes so many groups to tell which one is off."""

MAX_V = 64.0
"""A voltage of this or more is no measurement. The heat and the alarms deal with it themselves."""


class VoltageCheck:
    """One group. `_last_V` and `_distance_V` are those at its last change."""

    def __init__(self, step_s: float) -> None:
        self.monitor, self._slowest = Monitor(step_s), t.SLOWEST_SAMPLE_S.steps(step_s)
        self.restart()

    def restart(self) -> None:
        """After a start or a long sleep, the voltage is as if first seen."""
        self._last_V = self._distance_V = 0.0
        self._unchanged_steps = 0

    def test(
        self, voltage_V: float, typical_V: float, free_V: float, current: CurrentCheck
    ) -> None:
        """`free_V` is how far a sound voltage moves in a step by itself."""
        monitor, distance_V, reason = self.monitor, voltage_V - typical_V, Reason.NONE
        jump_V = distance_V - self._distance_V
        if voltage_V != self._last_V:
            # Groups may truly lie far apart when they are first seen.
            first_V = t.FIRST_DISTANCE_SHARE * typical_V
            max_jump_V = free_V + current.step_V if self._last_V else first_V
            monitor.innovation += jump_V * (abs(jump_V) > max_jump_V)
            self._last_V, self._distance_V, self._unchanged_steps = voltage_V, distance_V, 0
        elif self._unchanged_steps < self._slowest:
            self._unchanged_steps += 1
        elif abs(jump_V) > free_V / 2:
            reason = Reason.STUCK
        # Right after a step of the current, the groups may not all have been sampled yet.
        monitor.bound = free_V / 2 if monitor.suspect else free_V + 2 * current.swing_V
        monitor.innovation = min(max(monitor.innovation, min(distance_V, 0)), max(distance_V, 0))
        if not reason and abs(monitor.innovation) > monitor.bound:
            reason = Reason.HIGH if monitor.innovation > 0 else Reason.LOW
        monitor.decide(reason)


class VoltageChecks:
    """The current and all voltages of a module."""

    def __init__(self, config: CheckConfig, groups: int) -> None:
        self.current = CurrentCheck(config)
        self.groups = [VoltageCheck(config.step_s) for _ in range(groups)]

    def restart(self) -> None:
        """See `VoltageCheck`."""
        self.current.restart()
        for check in self.groups:
            check.restart()

    def step(self, current_A: float, voltage_V: Sequence[float], ohm: float) -> None:
        """`voltage_V` is [group], and `ohm` the first group's or 0. NaN is a missing value."""
        given_V = sorted(each for each in voltage_V if 0 < each < MAX_V)
        testable = len(given_V) >= MIN_GROUPS and not math.isnan(current_A)
        typical_V = fmean(given_V[1:-1]) if testable else math.nan
        free_V = self.current.free_step_V(typical_V, current_A)
        # The typical voltage is far steadier than any one.
        self.current.step(typical_V, current_A, ohm, free_V / 2)
        for check, own_V in zip(self.groups, voltage_V, strict=True):
            if testable and 0 < own_V < MAX_V:
                check.test(own_V, typical_V, free_V, self.current)
            else:
                check.monitor.ratio = 0.0
        monitors = [check.monitor for check in self.groups]
        for pair in pairwise(monitors):
            for low, high in (pair, pair[::-1]):
                # A floating tap takes from one group what it adds to the next.
                if low.failed and 2 * high.innovation > -low.innovation > 0:
                    low.decide(Reason.BAD_TAP)
                    high.decide(Reason.BAD_TAP)
        for monitor in monitors:
            monitor.update()
