"""Faults of the measurements, for healthy strings. No voltage alarm should blame a cell for one."""

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from benchmarks.alarms.strings import Service, String
from packtherm.arrays import Floats

Fault = Callable[[Floats, Floats, String], object]
"""Changes the current [row] and the voltages [row, group] of the rows that it lasts for."""


def _stuck_current(current_A: Floats, _: Floats, string: String) -> None:
    current_A[:] = current_A[0] * string.random.integers(2)


def _offset_current(current_A: Floats, _: Floats, string: String) -> None:
    current_A += string.capacity_Ah * string.random.uniform(-0.5, 0.5)


def _scaled_current(current_A: Floats, _: Floats, string: String) -> None:
    current_A *= string.random.choice([0.1, 0.5, 1.3, 2])


def _reversed_current(current_A: Floats, _: Floats, __: String) -> None:
    current_A *= -1


def _erratic_current(current_A: Floats, _: Floats, string: String) -> None:
    random = string.random
    current_A[random.random(len(current_A)) < 0.2] = random.choice([0, np.nan])
    current_A[0] = string.capacity_Ah * random.uniform(-10, 10)


def _bad_tap(_: Floats, voltage_V: Floats, string: String) -> None:
    """The error of 2 to 50 mV comes at once, or grows."""
    random = string.random
    below, error_V = random.integers(string.groups - 1), np.exp(random.uniform(-6.2, -3))
    shape = np.linspace(random.integers(2), 1, len(voltage_V)) * random.choice([-1, 1])
    voltage_V[:, below : below + 2] += error_V * shape[:, None] * [1, -1]


def _swapped_voltages(_: Floats, voltage_V: Floats, string: String) -> None:
    pair = string.random.choice(string.groups, 2, replace=False)
    voltage_V[:, pair] = voltage_V[:, pair[::-1]]


def _stuck_voltage(_: Floats, voltage_V: Floats, string: String) -> None:
    """For at most a minute. A voltage that is stuck for longer counts as missing."""
    group = string.random.integers(string.groups)
    voltage_V[: round(60 / string.pack.step_s), group] = voltage_V[0, group]


def _erratic_voltage(_: Floats, voltage_V: Floats, string: String) -> None:
    random, group = string.random, string.random.integers(string.groups)
    voltage_V[random.random(len(voltage_V)) < 0.2, group] = random.choice([0, np.nan])
    voltage_V[0, group] += random.normal(0, 0.5)


FAULTS: dict[str, Fault] = {
    "Current stuck, at 0 or its last value": _stuck_current,
    "Current offset by up to 0.5C": _offset_current,
    "Current scaled by 0.1 to 2": _scaled_current,
    "Current of the wrong sign": _reversed_current,
    "Current wild, then intermittent": _erratic_current,
    "Tap off by 2 to 50 mV, at once or growing": _bad_tap,
    "Two voltages swapped": _swapped_voltages,
    "Voltage stuck for up to a minute": _stuck_voltage,
    "Voltage wild, then intermittent": _erratic_voltage,
}


def with_faults(fault: Fault, string: String, service: Service) -> Service:
    """The fault comes every 20 minutes, and lasts for 30 to 700 s."""
    current_A, voltage_V = service.current_A.copy(), service.voltage_V.copy()
    step_s = string.pack.step_s
    for start in range(round(300 / step_s), len(current_A), round(1200 / step_s)):
        rows = slice(start, start + round(string.random.uniform(30, 700) / step_s))
        fault(current_A[rows], voltage_V[rows], string)
    return replace(service, current_A=current_A, voltage_V=voltage_V)
