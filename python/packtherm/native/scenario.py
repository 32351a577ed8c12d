"""One run on which generated code is held against the reference."""

from dataclasses import dataclass, field, replace

import numpy as np

from packtherm.arrays import Bools
from packtherm.logs.log import Log

RESOLUTION = 2.0**-10
"""Every number form holds such readings and voltages exactly, so all see the same changes."""

_NUDGE_K, _NUDGE_SHARE = 0.125, 0.02


@dataclass(frozen=True)
class Scenario:
    """A log, which messages arrive ([row, cell, side]), a first guess if one is given, and the
    seconds slept before some rows."""

    name: str
    log: Log
    heard: Bools
    start_C: float | None = None
    sleeps: dict[int, int] = field(default_factory=dict)

    def nudged(self) -> "Scenario":
        """The same faults under a slightly different load, so each test fails at another point."""
        log = self.log
        current_A, sink_C = log.current_A * (1 - _NUDGE_SHARE), log.sink_C + _NUDGE_K
        return replace(self, log=replace(log, current_A=current_A, sink_C=sink_C))


def heard_throughout(name: str, log: Log, start_C: float | None = None) -> Scenario:
    """A scenario in which every message arrives."""
    return Scenario(name, log, np.broadcast_to(True, (*log.voltage_V.shape, 2)), start_C)
