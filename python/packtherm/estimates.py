"""What every estimator takes and gives."""

from collections.abc import Iterable
from dataclasses import dataclass, field
from enum import IntFlag
from itertools import pairwise
from typing import Protocol

import numpy as np
from numpy.typing import NDArray

from packtherm.arrays import Bools, Floats, Ints
from packtherm.logs.log import Log
from packtherm.pack.pack import Pack

LIMITS = ("limit_A", "charge_limit_A", "discharge_limit_A")
"""The outputs that a pack has with `[limit]`."""

_CHUNK_VALUES, _CHUNK_ROWS = 1_000_000, 512


class Status(IntFlag):
    """What was wrong in one step of one cell. Bits 0 to 15 are the generated C's."""

    READING_MISSING = 1 << 0
    LOWER_SILENT = 1 << 1
    UPPER_SILENT = 1 << 2
    INPUT_HELD = 1 << 3
    SATURATED = 1 << 4
    UNCORRECTED = 1 << 5
    GUESSED = 1 << 6
    VOLTAGE_MISSING = 1 << 7
    SENSOR_SUSPECT = 1 << 8
    INPUT_SUSPECT = 1 << 9

    # Bits 16 to 31 come from a chain of MCUs; docs/protocol.md has their meanings.
    OWN_TIME = 1 << 16
    RESTARTED = 1 << 17
    INJECTED = 1 << 18
    WRONG_IMAGE = 1 << 19
    LINK_ERROR = 1 << 20
    NEIGHBOUR_STALE = 1 << 21
    SENSOR_OPEN = 1 << 22
    SENSOR_SHORTED = 1 << 23
    SENSOR_STUCK = 1 << 24
    ADC_FAILED = 1 << 25
    NO_REPORT = 1 << 26
    RECOVERING = 1 << 27


class Alarm(IntFlag):
    """Why a cell is in alarm. Alarms latch."""

    HOT_SPOT = 1 << 0
    HOT_READING = 1 << 1
    FAST_RISE = 1 << 2
    ABNORMAL_HEAT = 1 << 3
    VOLTAGE_DROP = 1 << 4
    SELF_DISCHARGE = 1 << 5


def _none() -> Floats:
    return np.empty(0)


@dataclass(frozen=True)
class Estimates:
    """An estimator's results, one row per row of the log. NaN where it gave none.

    time_s:       [row]
    max_C, core_C, mean_C, heat_W, extra_heat_W: [row, cell]
    max_node:     [row, cell], the index of the hottest node
    alarm:        [row, cell], `Alarm` bits
    status:       [row, cell], `Status` bits
    innovation_K: [row, sensor], reading minus prediction; for a reference sensor, minus estimate
    field_rows:   [frame], the rows whose field was kept
    field_C:      [frame, cell, x, y, z]
    min_C:        [row, cell], the coldest spot
    max_margin_K, min_margin_K: [row, cell], how far the truth may lie from either spot, either way
    limit_A:      [row], the thermal limit on a current of either sign; NaN without `[limit]`
    charge_limit_A, discharge_limit_A: [row], the lesser of that sign's thermal limit and its table
    """

    time_s: Floats
    max_C: Floats
    core_C: Floats
    mean_C: Floats
    heat_W: Floats
    extra_heat_W: Floats
    max_node: NDArray[np.uint16]
    alarm: NDArray[np.uint8]
    status: NDArray[np.uint32]
    innovation_K: NDArray[np.float32]
    field_rows: Ints
    field_C: Floats
    min_C: Floats = field(default_factory=_none)
    max_margin_K: Floats = field(default_factory=_none)
    min_margin_K: Floats = field(default_factory=_none)
    limit_A: Floats = field(default_factory=_none)
    charge_limit_A: Floats = field(default_factory=_none)
    discharge_limit_A: Floats = field(default_factory=_none)


def blank_estimates(pack: Pack, log: Log, keep_field: Bools) -> Estimates:
    """Estimates of the right shapes for an estimator to fill in."""
    shape = (len(log), len(pack.cells))
    field_rows = np.flatnonzero(keep_field)
    return Estimates(
        time_s=log.time_s,
        max_C=np.full(shape, np.nan),
        core_C=np.full(shape, np.nan),
        mean_C=np.full(shape, np.nan),
        heat_W=np.full(shape, np.nan),
        extra_heat_W=np.full(shape, np.nan),
        max_node=np.zeros(shape, np.uint16),
        alarm=np.zeros(shape, np.uint8),
        status=np.zeros(shape, np.uint32),
        innovation_K=np.full((len(log), len(pack.sensors)), np.nan, np.float32),
        field_rows=field_rows,
        field_C=np.full((len(field_rows), len(pack.cells), *pack.geometry.grid), np.nan),
        min_C=np.full(shape, np.nan),
        max_margin_K=np.full(shape, np.nan),
        min_margin_K=np.full(shape, np.nan),
        **{name: np.full(len(log), np.nan) for name in LIMITS},
    )


def chunks(pack: Pack, rows: int, breaks: Iterable[int] = ()) -> list[slice]:
    """Runs of rows short enough to hold all their fields; one starts at each of `breaks`."""
    size = min(max(1, _CHUNK_VALUES // (len(pack.cells) * pack.geometry.nodes)), _CHUNK_ROWS)
    return [slice(*ends) for ends in pairwise(sorted({*range(0, rows, size), *breaks, rows}))]


class Estimator(Protocol):
    """A reference filter, the generated C, or a chain of MCUs."""

    def advance(self, log: Log, keep_field: Bools) -> Estimates:
        """Takes one step per row, going on from the last call. `keep_field` is [row]."""
