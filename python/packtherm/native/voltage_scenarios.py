"""Made-up voltages that take a module's voltage alarms through their branches.

Times are in blocks, and faults are parts of the voltage, so that they suit any pack. The faults are
plain, so that rounding does not decide whether they are found.
"""

from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np

from packtherm.arrays import Floats
from packtherm.logs.log import Log
from packtherm.model.heat import open_circuit_V
from packtherm.module.voltage_config import VoltagePace
from packtherm.pack.pack import Pack
from packtherm.simulation.circuit import UNSTATED_SOC

Drive = Callable[[int], Log]
"""Gives a log of so many rows, whose current and voltages are then replaced."""

_MAX_BLOCK_ROWS = 48
_UNSTATED_V, _V_PER_RATE, _NOISE_V = 3.6, 0.05, 3e-4
_RESOLUTION_V = 2.0**-10  # Every number form holds such voltages exactly.
_HOUR_S = 3600


@dataclass(frozen=True)
class VoltageRun:
    """A log, and the seconds slept before some of its rows."""

    name: str
    log: Log
    sleeps: dict[int, int]


class _Script:
    """A healthy string, to which a scenario adds its faults.

    `rate` is [row], and `fall` [row, group] is a part of the voltage that the groups lose.
    """

    def __init__(self, pack: Pack, config: VoltagePace, blocks: int) -> None:
        self._pack, self._config = pack, config
        self.block_rows = min(config.block_steps, _MAX_BLOCK_ROWS)
        self.block = np.arange(blocks * self.block_rows) / self.block_rows
        self.rate = np.zeros(len(self.block))
        self.fall = np.zeros((len(self.block), config.groups))
        self.balancing = np.zeros(self.fall.shape, bool)
        self.sleeps: dict[int, int] = {}

    def rows(self, first: int, end: int | None = None) -> slice:
        """Those of some blocks."""
        return slice(first * self.block_rows, None if end is None else end * self.block_rows)

    def pulses(self, rate: float) -> Floats:
        """[row] a load that varies from block to block, with little net charge."""
        return rate * np.sin(2.0 * np.floor(self.block))

    def sleep(self, block: int, duration_s: int) -> None:
        """The MCU sleeps before that block."""
        self.sleeps[block * self.block_rows] = duration_s

    def run(self, name: str, drive: Drive) -> VoltageRun:
        """The log that the BMS would see."""
        pack, groups = self._pack, np.arange(self._config.groups)
        known_rate = np.nan_to_num(self.rate)
        ocv_V = open_circuit_V(pack, known_rate / self._config.rate_per_A, UNSTATED_SOC)
        voltage_V = np.nan_to_num(ocv_V[:, :: pack.parallel], nan=_UNSTATED_V) * (1 - self.fall)
        voltage_V -= known_rate[:, None] * _V_PER_RATE * (1 + 0.1 * np.cos(groups))
        voltage_V += np.random.default_rng(0).normal(0, _NOISE_V, voltage_V.shape)
        voltage_V = np.round(voltage_V / _RESOLUTION_V) * _RESOLUTION_V
        log = replace(
            drive(len(self.block)),
            current_A=self.rate / self._config.rate_per_A,
            voltage_V=voltage_V.repeat(pack.parallel, 1),
            balancing=self.balancing.repeat(pack.parallel, 1),
        )
        return VoltageRun(name, log, self.sleeps)


def _short_under_load(script: _Script) -> _Script:
    """After the balancers have run, a tap goes bad and the last group is shorted. In the end
    all groups are on the knee."""
    script.rate = script.pulses(0.5)
    script.balancing[script.rows(0, 1), [0, -1]] = True
    script.fall[script.rows(14), :2] += [1 / 256, -1 / 256]
    script.fall[script.rows(29), -1] += 1 / 128
    script.fall[script.rows(43)] += 1 / 5
    if script.fall.shape[1] > 4:
        script.fall[script.rows(22, 24), 2] = np.nan
    script.sleep(20, 0)
    script.sleep(31, 1)
    script.rate[script.rows(32).start] = np.nan
    return script


def _short_from_the_start(script: _Script) -> _Script:
    """At rest the last group drifts down, and so does a tap. In the end the third collapses."""
    script.fall[:, -1] = script.block / 4096
    if script.fall.shape[1] > 4:
        script.fall[:, :2] = script.block[:, None] * [1 / 4096, -1 / 4096]
        script.balancing[:, 3] = True
    script.fall[:, 2] += np.maximum(script.block - 48, 0) / 128
    return script


def _bad_inputs(script: _Script) -> _Script:
    """Voltages are missing, implausible or far off, and the current is extreme for a moment."""
    script.fall[script.rows(0, 1), 0] = np.nan
    script.fall[script.rows(2, 4), -1] = 1
    script.fall[script.rows(4, 5), 0] = -1
    script.fall[script.rows(5).start] = np.nan
    script.fall[script.rows(6).start, ::2] = np.nan
    script.fall[script.rows(6).start + 1, 1::2] = np.nan
    script.fall[script.rows(8, 9), 1] = 3 / 4
    for block in (10, 11, 12):
        script.fall[script.rows(block), 1::3] += 1 / 5
    script.rate[script.rows(13).start] = 4
    script.sleep(14, _HOUR_S)
    script.fall[script.rows(14, 15)] = np.nan
    script.fall[script.rows(16), ::2] += 1 / 4
    return script


def _leak(script: _Script) -> _Script:
    """The pack wakes for a block at a time, at several voltages. The first group sinks over days,
    and the second seems to for a while."""
    # The hours slept, and the fall of all groups, of the first and of the second.
    visits = [(0, 0.0, 0.0, 0.0)] * 5
    visits += [(1, 0.0, 0.0, 1 / 64)] * 2 + [(1, 0.0, 1 / 64, 0.0), (1, 0.0, 0.0, 0.0)] * 2
    visits += [(0, 1 / 128, 0.0, 0.0), (0, -1 / 128, 0.0, 0.0), (2, -1 / 128, 0.0, 0.0)]
    visits += [(0, number / 40, 0.0, 0.0) for number in (1, 2, 3, -1, -2, -3)]
    visits += [(hours, 0.0, 1 / 64, 0.0) for hours in (1, 1, 1, 1)]
    visits += [(1, 0.0, 1 / 48, 0.0), (24, 0.0, 1 / 64, 0.0)]
    visits += [(1, 0.0, 1 / 256, 0.0), (24 * 60, 0.0, 1 / 32, 0.0)]
    for block, (hours, shared, first, second) in enumerate(visits):
        script.sleep(block, hours * _HOUR_S + _HOUR_S // 20)
        script.fall[script.rows(block)] = shared
        script.fall[script.rows(block), :2] += [first, second]
    return script


def voltage_runs(pack: Pack, config: VoltagePace, drive: Drive) -> list[VoltageRun]:
    """The scenarios of `verify`."""
    scenarios = (
        ("short under load", _short_under_load, 46),
        ("short from the start", _short_from_the_start, 62),
        ("bad voltages", _bad_inputs, 17),
        ("leak", _leak, 29),
    )
    return [
        make(_Script(pack, config, blocks)).run(name, drive) for name, make, blocks in scenarios
    ]


def dearest_voltage_run(pack: Pack, config: VoltagePace, drive: Drive) -> VoltageRun:
    """A full window in which every test has work: pulses, then a rest and a short."""
    script = _Script(pack, config, 20)
    script.rate = script.pulses(0.5) * (script.block < 12)
    script.fall[script.rows(13), -1] = 1 / 128
    return script.run("voltages", drive)
