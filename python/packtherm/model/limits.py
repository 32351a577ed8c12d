"""Ranges and times that the reference and the generated C agree on."""

import math

LOW_C, HIGH_C = -100.0, 2000.0
"""A temperature below the first is taken as missing; above the second it saturates."""

MAX_CURRENT_A = 20000.0
MAX_HEAT_W = 10000.0
MAX_LOAD_W = 5000.0

MAX_INNOVATION_K = 240.0
"""A cell's filter takes a hotter reading as this much too hot. It is the span of fixed point."""

MAX_LIFT_K = 32.0
"""The most that one prediction moves a cell's whole field."""

_MAX_RISE_K_PER_SUBSTEP = 16.0
_MOST_SLEEP_STEPS, _LEAST_SLEEP_S = 2048, 900.0
_LONGEST_SLEEP_S = 4_000_000  # Its milliseconds fit 32 bits.


def steps_in(duration_s: float, step_s: float) -> int:
    """The number of steps that cover a duration."""
    return max(1, math.ceil(duration_s / step_s - 1e-9))


def most_sleep_steps(step_s: float) -> int:
    """The model runs through a sleep of up to so many steps; after a longer one it starts anew."""
    return max(_MOST_SLEEP_STEPS, steps_in(_LEAST_SLEEP_S, step_s))


def lost_after_s(step_s: float) -> int:
    """The shortest sleep, in whole seconds, that the model does not run through."""
    return min(math.ceil((most_sleep_steps(step_s) + 1) * step_s - 1e-6), _LONGEST_SLEEP_S)


def sleep_steps(duration_s: int, step_s: float) -> int:
    """The number of steps that the model runs for a sleep."""
    if duration_s >= lost_after_s(step_s):
        return most_sleep_steps(step_s)
    return duration_s * 1000 // round(step_s * 1000)


def heat_limit_W(K_per_W: float) -> float:
    """Where a heat that warms by so much a sub-step saturates; a power of two unless at its cap."""
    return min(MAX_HEAT_W, 2.0 ** math.floor(math.log2(_MAX_RISE_K_PER_SUBSTEP / K_per_W)))
