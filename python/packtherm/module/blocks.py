"""Averages the inputs into blocks, and keeps a window of the last blocks.

`codegen/module/blocks.j2` follows this. A rate is a current in capacities per hour, a charge is in
percent, and a deviation is a group's voltage less that of its peers.
"""

import math

import numpy as np

from packtherm.arrays import Bools, Floats
from packtherm.diagnostics import voltage_thresholds as th
from packtherm.model.limits import MAX_CURRENT_A
from packtherm.module.voltage_config import BLOCKS, MAX_GROUP_V, MIN_GROUPS, VoltagePace

# These ranges keep all sums within those of the C's number types.
MAX_DEVIATION_V, MAX_RATE, MAX_SAMPLES = 1.99, 16.0, 255
MAX_ELAPSED = 100.0  # Percent, or minutes.

COUNT_V = 2.0**-14
"""The C stores a deviation as a multiple of this."""

LAG_KEPT_PER_S = math.exp(-1 / th.VOLTAGE_POLARISATION_S)

RATE, LAGGED, CHARGE, MINUTES, LEVEL = range(5)
"""The rows of the window. Charge and minutes count from the step that closed the newest block."""


class Window:
    """The last blocks, oldest first.

    rows:        [row, block] what all groups share, down to the peers' level
    deviation_V: [group, block] from that level
    mean_V:      the typical group's voltage in the newest block; the level lies `offset_V` above it
    absent:      [group] whether the newest block lacked one of its voltages
    settling:    [group] the blocks until it is tested again
    """

    def __init__(self, groups: int) -> None:
        self.rows, self.deviation_V = np.zeros((LEVEL + 1, BLOCKS)), np.zeros((groups, BLOCKS))
        self.absent, self.settling = np.zeros(groups, bool), np.zeros(groups, int)
        self.filled, self.mean_V, self.offset_V = 0, 0.0, 0.0

    @property
    def tested(self) -> Bools:
        """[group] those whose deviations can be trusted throughout the window."""
        return np.equal(self.settling, 0)

    def append(self, shared: Floats, voltage_V: Floats, complete: Bools, shifted: Bools) -> None:
        """Takes a block's means: `shared` [row] without the level, and the others [group].

        A group keeps its deviation through one incomplete block. After two, or after a balancer
        has shifted it, it is not tested until that has left the window.
        """
        self.mean_V = float(np.sort(voltage_V[complete])[1:-1].mean())
        jump_V = th.VOLTAGE_JUMP * self.mean_V
        if self.filled == 0 or abs(self.offset_V) > jump_V:
            self.filled, self.offset_V = 0, 0.0
        level_V = self._level_V(voltage_V, complete & ~shifted, jump_V)
        deviation_V = (voltage_V - level_V).clip(-MAX_DEVIATION_V, MAX_DEVIATION_V)
        deviation_V = np.where(complete, deviation_V, self.deviation_V[:, -1])
        unsettled = shifted | (~complete & (self.absent | (self.filled == 0)))
        self.settling = np.where(unsettled, BLOCKS, np.maximum(self.settling - 1, 0))
        self.deviation_V = np.c_[self.deviation_V[:, 1:], deviation_V]
        self.rows = np.c_[self.rows[:, 1:], [*shared, level_V]]
        self.absent, self.offset_V = ~complete, level_V - self.mean_V
        self.filled = min(self.filled + 1, BLOCKS)

    def _level_V(self, voltage_V: Floats, usable: Bools, jump_V: float) -> float:
        """The peers' level moves by the mean change of the groups, so it does not jump when one
        goes missing. A group that has jumped is left out."""
        level_V = self.mean_V + self.offset_V
        moved_V = voltage_V - level_V - self.deviation_V[:, -1]
        peers = usable & (self.settling < BLOCKS - 1) & (np.abs(moved_V) < jump_V)
        if self.filled and np.count_nonzero(peers) > 1:
            level_V += float(moved_V[peers].mean())
        return level_V


class Sampler:
    """Fills `window`. `resolution_V` is the smallest change seen in any voltage."""

    def __init__(self, config: VoltagePace) -> None:
        self._config, self.window = config, Window(config.groups)
        self.resolution_V = float(th.VOLTAGE_COARSEST_V)
        self._now, self._sums = np.zeros((2, LEVEL))
        self._last_V, self._sum_V = np.zeros((2, config.groups))
        self.balancing, self._shifted, self._incomplete = np.zeros((3, config.groups), bool)
        self._samples = self._age = self._repeats = 0
        self._gap_s = self._expected_V = 0.0

    def switch_balancers(self, switched: Bools) -> None:
        """A balancer's current also shifts what the neighbours read on the shared wires."""
        self._shifted |= np.convolve(switched, np.ones(3), "same") > 0
        self.balancing ^= switched

    def rest(self, duration_s: int) -> None:
        """In a sleep no current flows, so the polarisation fades."""
        slept_s = min(duration_s, th.VOLTAGE_GAP_S)
        self._now[LAGGED] *= LAG_KEPT_PER_S**slept_s
        self._now[MINUTES] = min(self._now[MINUTES] + slept_s / 60, MAX_ELAPSED)
        self._widen_gap(slept_s)

    def step(self, current_A: float, voltage_V: Floats) -> bool:
        """Takes one step's inputs, and says whether a block has entered the window."""
        config, now, closed = self._config, self._now, False
        self._age = min(self._age + 1, config.block_steps)
        if abs(current_A) <= MAX_CURRENT_A:
            now[RATE] = min(max(current_A * config.rate_per_A, -MAX_RATE), MAX_RATE)
            if self._read_voltages(voltage_V):
                self._add_sample()
                closed = self._age == config.block_steps and self._close_block()
        else:  # The recent mean stands in for a missing current.
            now[RATE] = now[LAGGED]
            self._widen_gap(config.step_s)
        now[LAGGED] += (now[RATE] - now[LAGGED]) * config.lag_weight
        elapsed = now[CHARGE:] + np.array([now[RATE] * config.charge_per_rate, config.step_s / 60])
        now[CHARGE:] = elapsed.clip(-MAX_ELAPSED, MAX_ELAPSED)
        return closed

    def _widen_gap(self, duration_s: float) -> None:
        """Time has passed without usable inputs. The window spans a short gap, and is emptied by
        a long one."""
        self._gap_s += duration_s
        if self._gap_s >= th.VOLTAGE_GAP_S:
            self.window.filled = self._samples = 0
            self._age, self._repeats = self._config.block_steps, self._config.gap_steps

    def _read_voltages(self, voltage_V: Floats) -> bool:
        """Whether the plausible voltages make a new sample. They do not if there are too few, or
        if a slow source only repeats them. No source is slower than the longest gap, so voltages
        that repeat for longer under a steady current are merely quiet, and all their samples count.
        """
        high_V = min(th.VOLTAGE_MAX_RATIO * self._expected_V, MAX_GROUP_V) or MAX_GROUP_V
        plausible = (voltage_V > th.VOLTAGE_MIN_RATIO * self._expected_V) & (voltage_V <= high_V)
        read_V = np.where(plausible, voltage_V, 0.0)
        changes_V, self._last_V = np.abs(read_V - self._last_V), read_V
        if np.count_nonzero(plausible) < MIN_GROUPS:
            self._expected_V = 0.0
            self._widen_gap(self._config.step_s)
            return False
        fresh = bool(changes_V.any()) or self._repeats >= self._config.gap_steps
        steady = abs(self._now[RATE] - self._now[LAGGED]) <= th.VOLTAGE_CURRENT_RIDGE
        if changes_V.any() or not (fresh and steady):
            self._repeats = 0 if fresh else self._repeats + 1
        self._gap_s = 0.0
        self.resolution_V = float(changes_V.min(where=changes_V > 0, initial=self.resolution_V))
        return fresh

    def _add_sample(self) -> None:
        if self._samples == 0:
            self._sums[:], self._sum_V[:], self._incomplete[:] = 0, 0, False
        if self._samples < MAX_SAMPLES:
            self._sums += self._now
            self._sum_V += self._last_V
            self._incomplete |= self._last_V == 0
            self._samples += 1

    def _close_block(self) -> bool:
        """The block enters the window if enough groups are complete."""
        samples, complete, window = self._samples, ~self._incomplete, self.window
        self._samples = self._age = 0
        if np.count_nonzero(complete) < MIN_GROUPS:
            return False
        window.append(self._sums / samples, self._sum_V / samples, complete, self._shifted)
        self._expected_V = window.mean_V
        elapsed = window.rows[CHARGE:LEVEL] - self._now[CHARGE:, None]
        window.rows[CHARGE:LEVEL] = elapsed.clip(-MAX_ELAPSED, MAX_ELAPSED)
        self._now[CHARGE:], self._shifted[:] = 0, False
        return True
