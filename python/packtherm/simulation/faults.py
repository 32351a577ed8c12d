"""Gives a simulated log the sensors of a real BMS. Each function returns a new log.

`sensor` counts from 0 in `Pack.sensors`. A fault lasts from `start_s` until `end_s`.
"""

import math
from dataclasses import replace

import numpy as np

from packtherm.arrays import Bools, Floats
from packtherm.logs.log import Log
from packtherm.simulation.inputs import held


def coarse(log: Log, step_K: float = 1.0) -> Log:
    """All readings rounded to a step."""
    return replace(log, reading_C=np.round(log.reading_C / step_K) * step_K)


def slow(log: Log, every_s: float, *, hold: bool = False, in_turn: bool = False) -> Log:
    """A reading every so often, and between them NaN or, with `hold`, the last one again.

    `in_turn` spreads the sensors over the interval, as a multiplexer does.
    """
    count = log.reading_C.shape[1]
    ahead = np.arange(count) / count * in_turn
    turn = np.floor((log.time_s - log.time_s[0])[:, None] / every_s + ahead + 1e-9)
    reading_C = np.where(np.diff(turn, axis=0, prepend=-1) > 0, log.reading_C, np.nan)
    if hold:
        again_C = held(reading_C, np.full(count, np.nan))
        reading_C = np.where(np.isnan(log.reading_C), np.nan, again_C)
    return replace(log, reading_C=reading_C)


def _during(log: Log, start_s: float, end_s: float) -> Bools:
    return (log.time_s >= start_s) & (log.time_s < end_s)


def _reading(log: Log, sensor: int, rows: Bools, values_C: Floats | float) -> Log:
    """The log with other values in those of `rows` that have a reading."""
    reading_C = log.reading_C.copy()
    own_C = reading_C[:, sensor]
    reading_C[:, sensor] = np.where(rows & ~np.isnan(own_C), values_C, own_C)
    return replace(log, reading_C=reading_C)


def loose(
    log: Log,
    sensor: int,
    start_s: float,
    end_s: float = math.inf,
    *,
    time_s: float = 20.0,
    noise_K: float = 0.1,
    seed: int = 0,
) -> Log:
    """The sensor comes off, and goes to the air's temperature with the time constant `time_s`."""
    air_C = held(log.sink_C[:, :1], np.full(1, np.nan))[:, 0]
    gone = -np.expm1(-np.maximum(log.time_s - start_s, 0) / time_s)
    air_C = air_C + np.random.default_rng(seed).normal(0, noise_K, len(log))
    values_C = (1 - gone) * log.reading_C[:, sensor] + gone * air_C
    return _reading(log, sensor, _during(log, start_s, end_s), values_C)


def stuck(log: Log, sensor: int, start_s: float, end_s: float = math.inf) -> Log:
    """The sensor repeats its first reading from `start_s` on."""
    rows = _during(log, start_s, end_s) & ~np.isnan(log.reading_C[:, sensor])
    return _reading(log, sensor, rows, float(log.reading_C[rows.argmax(), sensor]))


def code(
    log: Log, sensor: int, start_s: float, end_s: float = math.inf, *, value_C: float = -40.0
) -> Log:
    """The sensor reads a BMS's code for a broken wire."""
    return _reading(log, sensor, _during(log, start_s, end_s), value_C)
