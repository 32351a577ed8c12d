"""The alarms that compare the groups' voltages. `codegen/module/voltage.c.j2` follows this.

`blocks` averages the inputs, `regression` fits them, and `drop`, `drift` and `leak` test them.
"""

import numpy as np
from numpy.typing import NDArray

from packtherm.estimates import Alarm
from packtherm.logs.log import Log
from packtherm.module import drop
from packtherm.module.blocks import MAX_DEVIATION_V, RATE, Sampler
from packtherm.module.drift import DriftTest, fit_time
from packtherm.module.leak import LeakTest
from packtherm.module.regression import EARLIER, RECENT, LoadFit, ShapeFit
from packtherm.module.voltage_config import BLOCKS, VoltagePace

__all__ = ["VoltageAlarms", "VoltagePace"]


class VoltageAlarms:
    """The alarms of all groups. They latch. With an `eagerness` above 1, falls count for more."""

    def __init__(self, config: VoltagePace, eagerness: float = 1.0) -> None:
        self._config, self._eagerness = config, eagerness
        self._sampler, self._learnt = Sampler(config), drop.Learnt()
        self._window = self._sampler.window
        self._drift, self._leak = DriftTest(config, eagerness), LeakTest(config.groups, eagerness)
        self._latched = np.zeros(config.groups, np.uint8)
        self._tasks_left = self._clock_steps = self._next_drift = 0
        self._load = LoadFit(self._window)
        self._fit: ShapeFit = drop.fit_step(self._load, RECENT)
        self._steps: drop.Ranking | None = None

    def sleep(self, duration_s: float) -> None:
        """A short sleep only delays the tests by its length. A long one empties their window."""
        self._leak.clock_s += int(duration_s)
        self._sampler.rest(int(duration_s))

    def step(self, log: Log, row: int) -> NDArray[np.uint8]:
        """[cell] the alarms after a row."""
        config, sampler = self._config, self._sampler
        balancing = np.zeros(config.groups, bool)
        if log.balancing is not None:
            balancing = log.balancing[row].reshape(config.groups, -1).any(1)
        if (switched := balancing != sampler.balancing).any():
            sampler.switch_balancers(switched)
            self._leak.forget(switched)
        if sampler.step(float(log.current_A[row]), log.voltage_V[row, :: config.parallel]):
            self._tasks_left = config.TASKS
        self._learnt.resolution_V = sampler.resolution_V
        for _ in range(min(config.tasks_per_step, self._tasks_left)):
            self._do_task()
        self._clock_steps = (self._clock_steps + 1) % config.block_steps
        if self._clock_steps == 0:
            self._leak.clock_s += config.block_s
        return self._latched.repeat(config.parallel)

    def _do_task(self) -> None:
        """The tasks are those of the C, so that an alarm comes in the same step."""
        task, window = self._config.TASKS - self._tasks_left, self._window
        self._tasks_left -= 1
        if window.filled == BLOCKS:
            self._test_window(task)
        if task == self._config.LEAK_TASK and window.filled:
            group = self._leak.update(self._learnt, window, self._sampler.balancing)
            if group is not None:
                self._latched[group] |= np.uint8(Alarm.SELF_DISCHARGE)

    def _test_window(self, task: int) -> None:
        config, learnt, window = self._config, self._learnt, self._window
        match task:
            case 0:
                self._load = LoadFit(window)
            case 1:
                self._learn_resistance()
            case 2:
                self._fit = drop.fit_step(self._load, RECENT)
            case 3:
                self._steps = drop.find_deepest_step(window, self._fit)
                if self._steps:
                    drop.learn_noise(config, learnt, self._fit, self._steps)
                self._raise_drop(*drop.collapse_ratio(learnt, window, self._fit))
            case 4:
                self._test_step(RECENT)
                self._fit = drop.fit_step(self._load, EARLIER)
            case 5:
                self._steps = drop.find_deepest_step(window, self._fit)
            case 6:
                self._test_step(EARLIER)
                self._fit = fit_time(window, self._load)
            case _:
                self._test_drifts()

    def _learn_resistance(self) -> None:
        if self._load.shows_resistance:
            V_per_rate = -float(self._load.level_parts_V[RATE]) / self._load.basis[RATE].scale
            self._learnt.V_per_rate = min(max(V_per_rate, 0.0), MAX_DEVIATION_V)

    def _raise_drop(self, group: int, ratio: float) -> None:
        if self._eagerness * ratio > 1:
            self._latched[group] |= np.uint8(Alarm.VOLTAGE_DROP)

    def _test_step(self, onset: int) -> None:
        """It runs at both blocks between the segments, so a step that a change of load hides at
        first has a second chance."""
        if steps := self._steps:
            state = (self._config, self._learnt, self._window)
            self._raise_drop(steps.deepest, drop.step_ratio(*state, self._fit, steps, onset))

    def _test_drifts(self) -> None:
        """The groups take turns. One that is being balanced loses charge on purpose."""
        for _ in range(self._config.drifts_per_block):
            group, self._next_drift = self._next_drift, (self._next_drift + 1) % self._config.groups
            if not self._window.tested[group] or self._sampler.balancing[group]:
                continue
            if self._drift.update(self._learnt, self._window, self._fit, group):
                self._latched[group] |= np.uint8(Alarm.VOLTAGE_DROP)
