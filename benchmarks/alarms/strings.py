"""Voltages of a string of unlike cells in service, from a model of its own.

Each group has an OCV, a resistance that follows temperature and rises when empty, and two RC
branches. Half of the strings have a smooth OCV curve, and half the pack file's straight segments.
"""

from dataclasses import dataclass
from typing import Self

import numpy as np
from scipy.interpolate import PchipInterpolator
from scipy.signal import lfilter

from packtherm.arrays import Bools, Floats
from packtherm.pack.pack import Pack
from packtherm.simulation.loads import c_rate, udds_speed_m_per_s

_UDDS = c_rate(udds_speed_m_per_s())


@dataclass(frozen=True)
class Service:
    """[row] and [row, group]. The MCU sleeps for `slept_s` before a row."""

    current_A: Floats
    voltage_V: Floats
    balancing: Bools
    slept_s: Floats
    time_s: Floats


def _lagged(values: Floats, time_s: float, step_s: float, slept_s: Floats) -> Floats:
    kept, found, state = np.exp(-step_s / time_s), np.empty_like(values), np.zeros(1)
    starts = np.union1d(0, np.flatnonzero(slept_s))
    for start, end in zip(starts, [*starts[1:], len(values)], strict=True):
        state *= np.exp(-slept_s[start] / time_s)
        found[start:end], state = lfilter([0, 1 - kept], [1, -kept], values[start:end], zi=state)
    return found


class String:
    """`unlike` scales all differences between the groups; one group in each is an outlier."""

    def __init__(self, pack: Pack, seed: int, unlike: float, polarised: bool = True) -> None:
        self.pack, self.random = pack, np.random.default_rng(seed)
        self.groups, self._table = len(pack.cells) // pack.parallel, pack.spec.electrical
        self.capacity_Ah, self._unlike = self._table.capacity_Ah * pack.parallel, unlike
        self._alike_peers = self.random.random() < 0.25
        self.capacity, self.lead = 1 + self._spread(0.03), self._spread(0.02)
        self._ohm, self._warmer_K = 1 + self._spread(0.1), self._spread(3)
        self._branches = [
            (polarised * self.random.uniform(0.1, 0.4) * (1 + self._spread(0.1)), time_s)
            for time_s in (self.random.uniform(5, 40), self.random.uniform(100, 1000))
        ]
        self._smooth = self.random.random() < 0.5

    def _spread(self, size: float) -> Floats:
        spread = self.random.uniform(-1, 1, self.groups) * (not self._alike_peers)
        spread[self.random.integers(self.groups)] = self.random.uniform(-2, 2)
        return spread * size * self._unlike

    def age(self) -> Self:
        """Gives the groups 70 to 100 % of their capacity and 1 to 1.6 times their resistance.

        In half of the strings all groups differ. In the others, one lies at an end of both ranges
        and the rest at the opposite end. The groups are balanced at some state of charge.
        """
        random = self.random
        fade, growth = random.random((2, self.groups))
        if random.random() < 0.5:
            single = np.arange(self.groups) == random.integers(self.groups)
            fade, growth = (1.0 * (single ^ (random.random() < 0.3)) for _ in range(2))
        self.capacity, self._ohm = 1 - 0.3 * fade, 1 + 0.6 * growth
        self.lead = self.lead + random.uniform(-0.1, 0.45) * (1 - 1 / self.capacity)
        return self

    def _usable_soc(self) -> tuple[float, float]:
        """Where the first group is empty, and where the first is full."""
        low = np.max(0.5 - (0.495 + self.lead) * self.capacity)
        return float(low), float(np.min(0.5 + (0.5 - self.lead) * self.capacity))

    def drive(self, rows: int, scale: float = 1.0) -> Floats:
        """[row] capacities per hour, from anywhere in the UDDS."""
        second = self.random.integers(len(_UDDS)) + np.arange(rows) * self.pack.step_s
        return np.asarray(scale * _UDDS[second.astype(int) % len(_UDDS)])

    def _duty(self, hours: float, soc: float) -> tuple[Floats, Floats]:
        """Drives, steady loads, rests and sleeps, until the first group is full or empty."""
        random, step_s, rates, sleeps = self.random, self.pack.step_s, list[Floats](), []
        low, high = self._usable_soc()
        while sum(len(each) for each in rates) * step_s < 3600 * hours:
            rows, kind = int(random.uniform(300, 7200) / step_s), random.integers(7)
            steady = np.full(rows, np.exp(random.uniform(-3, 0.7 if step_s < 5 else 0)))
            rate = [self.drive(rows, random.uniform(0.5, 2)), steady, -steady, 0 * steady][
                [0, 0, 1, 2, 2, 3, 3][kind]
            ]
            path = soc - np.cumsum(rate) * step_s / 3600
            rate = np.r_[rate[np.cumsum((path < low) | (path > high)) == 0], 0]
            soc -= rate.sum() * step_s / 3600
            rates.append(rate)
            sleeps.append(np.r_[0 * rate[1:], (kind == 6) * np.exp(random.uniform(4, 12))])
        return np.concatenate(rates), np.concatenate(sleeps).round()

    def voltage_V(
        self, rate: Floats, slept_s: Floats, soc: float, at_C: Floats, inner: Floats, lost: Floats
    ) -> Floats:
        """`inner` [row, group] is a rate drawn within, and `lost` the charge that has leaked."""
        table, step_s = self._table, self.pack.step_s
        assert table.ocv_soc and table.ocv_V
        rates = rate[:, None] + inner
        drawn = (np.cumsum(rates, 0) - rates) * step_s / 3600 + lost
        own = (0.5 + self.lead + (soc - 0.5 - drawn) / self.capacity).clip(0, 1)
        grid = np.linspace(0, 1, 2001) if self._smooth else table.ocv_soc
        ocv_V = np.interp(own, grid, PchipInterpolator(table.ocv_soc, table.ocv_V)(grid))
        ohm = np.interp(at_C[:, None] + self._warmer_K, *table.resistance_curve) * self._ohm
        ohm *= table.capacity_Ah * (1 + np.exp(-own / 0.07))
        load = rates.copy()
        for size, time_s in self._branches:
            load += size * _lagged(rate, time_s, step_s, slept_s)[:, None]
            for group in np.flatnonzero(inner.any(0)):
                load[:, group] += size[group] * _lagged(inner[:, group], time_s, step_s, slept_s)
        return np.asarray(ocv_V - ohm * load)

    def measured(self, voltage_V: Floats, noise_mV: float, step_mV: float) -> Floats:
        """As a converter gives it."""
        noisy_mV = 1000 * voltage_V + self.random.normal(0, noise_mV, voltage_V.shape)
        return np.asarray((noisy_mV / step_mV).round() * step_mV / 1000)

    def service(self, hours: float, leak_per_day: float = 0.0) -> Service:
        """Any use between -15 and 45 °C, with balancing, glitches and a current that is off.

        The first group leaks `leak_per_day` of its charge.
        """
        random, step_s, (low, high) = self.random, self.pack.step_s, self._usable_soc()
        soc = min(max(random.uniform(0.2, 0.8), low + 0.01), high - 0.01)
        rate, slept_s = self._duty(hours, soc)
        rows, time_s = len(rate), np.cumsum(slept_s + step_s)
        knots_s = np.arange(0, time_s[-1] + 7200, 7200)
        at_C = np.interp(time_s, knots_s, random.triangular(-15, 28, 45, len(knots_s)))
        balancing, lost = np.zeros((rows, self.groups), bool), np.zeros((rows, self.groups))
        lost[:, 0] = leak_per_day * time_s / 86400
        for start in random.integers(rows, size=int(hours / 20)):
            balancing[
                start : start + int(random.uniform(30, 3000) / step_s), self.lead.argmax()
            ] = 1
        voltage_V = self.voltage_V(rate, slept_s, soc, at_C, balancing / 1000, lost)
        wire_V = random.uniform(0, 0.02) * balancing
        voltage_V -= 2 * wire_V
        voltage_V[:, 1:] += wire_V[:, :-1]
        voltage_V[:, :-1] += wire_V[:, 1:]
        converter = [(0.5, 1), (0.5, 1), (0.1, 1), (0.2, 0.1), (2, 1), (1, 5)][random.integers(6)]
        voltage_V = self.measured(voltage_V, *converter)
        for row in random.integers(rows, size=int(hours)):
            first = random.integers(self.groups)
            hit = np.s_[row : row + random.integers(1, 4), first : first + random.choice([1, 1, 4])]
            shifted_V = voltage_V[hit] + random.normal(0, 0.1)
            kind = random.integers(6)
            voltage_V[hit] = (0, np.nan, 65.535, 5)[kind] if kind < 4 else shifted_V
        current_A = self.capacity_Ah * (rate * random.uniform(0.98, 1.02) + random.normal(0, 0.004))
        return Service(current_A, voltage_V, balancing, slept_s, time_s)
