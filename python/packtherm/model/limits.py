"""Ranges and times that the reference and the generated C agree on."""

import math

from packtherm.model.discrete import PackModel

LOW_C, HIGH_C = -100.0, 2000.0
"""A temperature below the first is taken as missing; above the second it saturates."""

MAX_CURRENT_A = 20000.0
MAX_HEAT_W = 10000.0
MAX_LOAD_W = 5000.0

BLIND_S = 60.0
"""After this long without a reading, a cell takes its correction from its neighbours."""

SETTLE_S = 600.0
"""After this long of measuring, a cell's unexplained heat has left its start behind."""

_MAX_RISE_K_PER_SUBSTEP = 16.0


def steps_in(duration_s: float, step_s: float) -> int:
    """The number of steps that cover a duration."""
    return max(1, math.ceil(duration_s / step_s - 1e-9))


def heat_limit_W(model: PackModel) -> float:
    """Where heat inputs and the unexplained heat saturate; a power of two unless at its cap."""
    K_per_W = max((kind.network.heat_share.sum(0) * kind.K_per_W).max() for kind in model.kinds)
    return min(MAX_HEAT_W, 2.0 ** math.floor(math.log2(_MAX_RISE_K_PER_SUBSTEP / K_per_W)))
