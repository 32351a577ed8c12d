"""How a temperature sensor is sampled.

Many sensors are read far more often than they measure. So the period between their changes is
learnt, and a repeated value counts only when a new measurement was due.
"""

from packtherm.diagnostics import thresholds as t
from packtherm.diagnostics.config import INTERVALS

MAX_STEPS = 60_000
"""Counters of steps stop here."""

FIRST_READINGS = 3
"""It takes so many readings to tell whether one of the first two was wild."""

ROUNDING_K = 0.008
"""Two values this close are the same, in any number form that a BMS uses."""

_WHOLE_STEPS_K = (1.0, 0.5, 5 / 9)


class Sampling:
    """What has been learnt of one sensor.

    unchanged_steps, waited_steps: since its value last changed, and since its last measurement
    present:      whether it gives a temperature in this step
    every_step:   whether it is passed in every step, new or not
    fine, coarse: its resolution; neither until it has changed
    stale:        whether it may still hold its value from before a sleep
    seemed_stuck, stuck: at its present value
    """

    def __init__(self, step_s: float) -> None:
        self._slowest, self._hold, self._settle = (
            each.steps(step_s) for each in (t.SLOWEST_SAMPLE_S, t.HOLD_S, t.SETTLE_S)
        )
        self.last_C = 0.0
        self.unchanged_steps = self.waited_steps = self.period_steps = self.readings = 0
        self.present = self._was_present = self.every_step = self._after_gap = False
        self._has_changed = self.fine = self.coarse = False
        self.stale = self.seemed_stuck = self.stuck = False

    def sleep(self) -> None:
        """No step has been taken for a long while."""
        self.unchanged_steps, self.waited_steps, self.stale = 0, 0, True

    def step(self, raw_C: float) -> bool:
        """Learns from one step. Returns whether the value has changed."""
        self.unchanged_steps = min(self.unchanged_steps + 1, MAX_STEPS)
        self.waited_steps = min(self.waited_steps + 1, MAX_STEPS)
        if not self.present:
            self._was_present = False
            return False
        change_K, self.last_C = abs(raw_C - self.last_C) * (self.readings > 0), raw_C
        self._note_arrival()
        if change_K:
            self._note_change(change_K)
        return change_K > 0

    def _note_arrival(self) -> None:
        """Learns whether the sensor is passed in every step. If it is not, learns its period."""
        if self._was_present:
            self.every_step = True
        elif self.every_step and not self._after_gap:
            self.waited_steps = 1  # It has only missed some steps.
        else:
            longest = 2 * self.period_steps if self.readings > 1 else MAX_STEPS
            self.every_step, self.period_steps = False, min(self.waited_steps, longest)
        self._after_gap, self._was_present = not self._was_present, True
        self.readings = min(self.readings + 1, FIRST_READINGS)

    def _note_change(self, change_K: float) -> None:
        """Learns the resolution, and the period of a sensor that is passed in every step."""
        if self.untried:  # Its repeats have not counted, so this value stands for all that time.
            self.waited_steps = self.unchanged_steps
        if self.every_step:
            period = min(self.unchanged_steps, 2 * self.period_steps)
            self.period_steps = min(period if self._has_changed else MAX_STEPS, self._slowest)
        if not self.fine and change_K < t.MAX_RESOLUTION_K:
            self.coarse = any(abs(change_K - step_K) <= ROUNDING_K for step_K in _WHOLE_STEPS_K)
            self.fine = not self.coarse
        self.unchanged_steps, self._has_changed = 0, True
        self.seemed_stuck = self.stuck = False

    @property
    def due(self) -> bool:
        """Whether a repeated value stands for a new measurement."""
        period, seldom = self.period_steps, self.waited_steps >= self._slowest
        if not self.every_step:
            return True
        if not self._has_changed:
            return seldom or self.unchanged_steps <= self._settle
        if self.coarse or self.unchanged_steps <= self._hold + 4 * period:
            return self.waited_steps >= period + (period + 2) // 4
        return seldom  # A high-resolution sensor should have changed by now.

    @property
    def awaited(self) -> bool:
        """Between the readings of a slow sensor nothing is missing, even if it skips one."""
        latest = 2 * self.period_steps + self.period_steps // 2
        return self.readings > 1 and not self.every_step and self.waited_steps <= latest

    @property
    def moving(self) -> bool:
        """Whether the value has changed lately."""
        return self.unchanged_steps < self._slowest

    @property
    def prompt(self) -> bool:
        """Whether its measurements come so quickly that one may be skipped."""
        return self.waited_steps <= self._hold

    @property
    def overdue(self) -> bool:
        """Whether the value has repeated for longer than the sensor's sampling explains."""
        return self.unchanged_steps >= self._slowest + 3 * self.period_steps

    @property
    def untried(self) -> bool:
        """Whether it has so far repeated its first value, and may yet prove to be slow."""
        repeats = self.every_step and not self._has_changed
        return repeats and self.unchanged_steps <= self._slowest

    @property
    def interval(self) -> int:
        """The interval class of a new reading; see `INTERVALS`."""
        found = (self.waited_steps - 1).bit_length() - 1 if self.readings > 1 else 0
        return min(max(found, 0), INTERVALS - 1)
