"""The test of each sink temperature.

A sink can step, as when a valve opens. So a large jump is only held back until the next sample
confirms it. An error that lasts is left to the heat balance.
"""

import math

from packtherm.diagnostics import thresholds as t
from packtherm.diagnostics.monitor import Monitor, Reason, State


def step_sink(monitor: Monitor, given_C: float, held_C: float) -> float:
    """The value to hold from now on. `given_C` is NaN if it is missing."""
    known, reason = not math.isnan(given_C), Reason.NONE
    if known:
        jump_K, starting = given_C - held_C, monitor.state == State.STARTING
        confirmed = starting or abs(jump_K - monitor.innovation) <= t.SINK_JUMP_K
        monitor.innovation, monitor.bound = jump_K, float(t.SINK_JUMP_K)
        if abs(jump_K) <= monitor.bound or (confirmed and given_C <= t.SINK_MAX_C):
            held_C, monitor.innovation = given_C, 0.0
        else:
            reason = Reason.HIGH if jump_K > 0 else Reason.LOW
    monitor.decide(reason)
    monitor.update(known)
    return held_C
