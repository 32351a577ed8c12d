"""The alarms that compare the groups' voltages. `codegen/module/voltage.c.j2` follows this.

Samples are averaged into blocks, on which `drop` and `leak` work. Currents are in capacities per
hour ("rate"), and charges in percent.
"""

import math
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from packtherm.arrays import Floats
from packtherm.estimates import Alarm
from packtherm.logs.log import Log
from packtherm.model.heat import group_capacity_Ah
from packtherm.model.limits import MAX_CURRENT_A, steps_in
from packtherm.module.drop import BLOCKS, Drops, knees_V
from packtherm.module.leak import REST_RATE, Leaks
from packtherm.pack.pack import Pack

LEAST_GROUPS, MOST_SAMPLES = 3, 255
MOST_V, MOST_DISTANCE_V, MOST_RATE, MOST_CHARGE = 64.0, 1.99, 16.0, 100.0
FIRST_TICK_V, MOST_OFFSET_V = 0.02, 0.25

JUMP = 1 / 16
"""A group that leaps by this part of the voltage has no say in its peers' level."""

PHASES = 8
"""The generated C spreads the work on a block over its steps, in so many parts. The last two
judge drops and leaks."""

_BLOCK_S, _LAG_S, _REPEAT_S = 8.0, 25.0, 120.0


@dataclass(frozen=True)
class VoltagePace:
    """What depends on the pack file.

    block, repeat: the steps of a block, and those after which unchanged voltages are news again
    phases:        how many are done in a step
    lag:           the weight of a step in the lagged current
    """

    groups: int
    parallel: int
    rate_per_A: float
    charge_per_rate: float
    block: int
    block_s: int
    repeat: int
    phases: int
    lag: float
    knees_V: tuple[float, float]

    @staticmethod
    def of(pack: Pack) -> "VoltagePace | None":
        """`None` for a pack that has no voltage alarms."""
        capacity_Ah, step_s = group_capacity_Ah(pack), pack.step_s
        if not (pack.module and pack.spec.alarms.enabled and len(capacity_Ah) >= LEAST_GROUPS):
            return None
        block = max(1, math.floor(_BLOCK_S / step_s + 1e-9))
        return VoltagePace(
            len(capacity_Ah),
            pack.parallel,
            rate_per_A=1 / float(capacity_Ah.min()),
            charge_per_rate=step_s / 36,
            block=block,
            block_s=round(block * step_s),
            repeat=steps_in(_REPEAT_S, step_s),
            phases=math.ceil(PHASES / block),
            lag=1 - math.exp(-step_s / _LAG_S),
            knees_V=knees_V(pack),
        )


class VoltageAlarms:
    """The alarms of all groups. They latch. With an `eagerness` above 1, falls count for more."""

    def __init__(self, pace: VoltagePace, eagerness: float = 1.0) -> None:
        self._pace, self._leaks = pace, Leaks(pace.groups, eagerness)
        self._drops = Drops(pace.groups, pace.knees_V, eagerness)
        self._latched = np.zeros(pace.groups, np.uint8)
        self._shared, self._distance_V = np.zeros((4, BLOCKS)), np.zeros((pace.groups, BLOCKS))
        self._sums, self._sum_V, self._last_V = np.zeros(3), *np.zeros((2, pace.groups))
        self._missed, self._shifted, self._balancing = np.zeros((3, pace.groups), bool)
        self._absent, self._settling = np.zeros((2, pace.groups), int)
        self._mean_V = self._offset_V = self._first_V = self._lagged = self._charge = 0.0
        self._tick_V, self._wait = FIRST_TICK_V, pace.block
        self._samples = self._age = self._filled = self._work = self._repeats = 0

    def sleep(self, duration_s: float) -> None:
        """Time has passed without steps."""
        self._restart()
        self._leaks.clock_s += int(duration_s)
        self._lagged *= duration_s < _REPEAT_S
        self._repeats, self._age = self._pace.repeat, self._pace.block

    def step(self, log: Log, row: int) -> NDArray[np.uint8]:
        """[cell] the alarms after a row."""
        pace, alarm, current_A = self._pace, self._latched, float(log.current_A[row])
        voltage_V, balancing = log.voltage_V[row, :: pace.parallel], np.zeros(pace.groups, bool)
        if log.balancing is not None:
            balancing = log.balancing[row].reshape(pace.groups, -1).any(1)
        if (changed := balancing != self._balancing).any():
            # A balancer's current also shifts what the neighbours read on the shared wires.
            self._shifted = self._shifted | (np.convolve(changed, np.ones(3), "same") > 0)
            self._balancing = np.array(balancing)
            self._leaks.forget(changed)
        self._age = min(self._age + 1, pace.block)
        if abs(current_A) <= MAX_CURRENT_A:
            rate = min(max(current_A * pace.rate_per_A, -MOST_RATE), MOST_RATE)
            if self._sample(rate, voltage_V) and self._age == pace.block:
                self._close()
            self._lagged += (rate - self._lagged) * pace.lag
            charge = self._charge + rate * pace.charge_per_rate
            self._charge = min(max(charge, -MOST_CHARGE), MOST_CHARGE)
        else:
            self._restart()
        if 1 < self._work <= pace.phases + 1 and self._filled == BLOCKS:
            window = (self._shared, self._distance_V, self._settling == 0)
            for group in self._drops.judge(*window, self._tick_V, self._offset_V):
                alarm[group] |= np.uint8(Alarm.VOLTAGE_DROP)
        if 0 < self._work <= pace.phases and (leaking := self._visit()) is not None:
            alarm[leaking] |= np.uint8(Alarm.SELF_DISCHARGE)
        self._work, self._wait = max(self._work - pace.phases, 0), self._wait - 1
        if self._wait == 0:
            self._wait = pace.block
            self._leaks.clock_s += pace.block_s
        return alarm.repeat(pace.parallel)

    def _restart(self) -> None:
        self._filled = self._samples = self._work = 0

    def _sample(self, rate: float, voltage_V: Floats) -> bool:
        """Adds to the block, unless there are too few voltages or they only repeat the last."""
        high_V = min(1.5 * self._mean_V, MOST_V) or MOST_V
        valid = (voltage_V > self._mean_V / 8) & (voltage_V <= high_V)
        if np.count_nonzero(valid) < LEAST_GROUPS:
            self._mean_V = 0.0
            return False
        voltage_V = np.where(valid, voltage_V, 0.0)
        if (voltage_V == self._last_V).all() and self._repeats < self._pace.repeat:
            self._repeats += 1
            return False
        first_V = float(voltage_V[valid.argmax()])
        self._tick_V = min(self._tick_V, abs(first_V - self._first_V) or MOST_V)
        self._last_V, self._first_V, self._repeats = voltage_V, first_V, 0
        if self._samples == 0:
            self._sums[:], self._sum_V[:], self._missed[:] = 0, 0, False
        if self._samples < MOST_SAMPLES:
            self._sums += rate, self._lagged, self._charge
            self._sum_V += voltage_V
            self._missed |= ~valid
            self._samples += 1
        return True

    def _close(self) -> None:
        """Puts the block into the window. The peers' level moves as their mean does."""
        voltage_V, present = self._sum_V / self._samples, ~self._missed
        sums, self._samples, self._age = self._sums / self._samples, 0, 0
        if np.count_nonzero(present) < LEAST_GROUPS:
            return
        self._mean_V = float(np.sort(voltage_V[present])[1:-1].mean())
        if self._filled == 0 or abs(self._offset_V) > MOST_OFFSET_V:
            self._filled, self._offset_V = 0, 0.0
        self._absent = np.minimum(self._absent + 1, 2) * ~present
        unsettled = self._shifted | (self._absent > (self._filled > 0))
        level_V, last_V = self._mean_V + self._offset_V, self._distance_V[:, -1]
        moved_V = voltage_V - last_V - level_V
        peers = present & (np.abs(moved_V) < JUMP * self._mean_V) & ~self._shifted
        peers &= self._settling < BLOCKS - 1
        if self._filled and np.count_nonzero(peers) >= LEAST_GROUPS - 1:
            level_V += float(moved_V[peers].mean())
        self._settling = np.where(unsettled, BLOCKS, np.maximum(self._settling - 1, 0))
        distance_V = (voltage_V - level_V).clip(-MOST_DISTANCE_V, MOST_DISTANCE_V)
        self._distance_V = np.c_[self._distance_V[:, 1:], np.where(present, distance_V, last_V)]
        self._shared = np.c_[self._shared[:, 1:], [*sums, level_V]]
        self._shared[2] = (self._shared[2] - self._charge).clip(-MOST_CHARGE, MOST_CHARGE)
        self._offset_V, self._charge = level_V - self._mean_V, 0.0
        self._shifted = np.zeros_like(present)
        self._filled, self._work = min(self._filled + 1, BLOCKS), PHASES

    def _visit(self) -> int | None:
        rate, lagged, _, level_V = self._shared[:, -1].tolist()
        if max(abs(rate), abs(lagged)) > REST_RATE:
            return None
        usable = (self._absent == 0) & (self._settling < BLOCKS) & ~self._balancing
        distance_V = np.where(usable, self._distance_V[:, -1] + self._offset_V, np.nan)
        load_V = rate * self._drops.V_per_rate
        return self._leaks.visit(level_V - self._offset_V, load_V, distance_V, self._tick_V)
