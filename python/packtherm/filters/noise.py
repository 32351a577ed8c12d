"""The process noise that the gains are designed for."""

import math

from packtherm.pack.estimation import MAX_ABNORMAL_HEAT_W
from packtherm.pack.pack import Pack

_NODE_NOISE_K = {"paper": 0.05, "robust": 0.01}
_ABNORMAL_HEAT_PER_NOISE = 44.0
_HEAT_NOISE_K_PER_S = 6e-5  # 0.3 W in a cell of 5 kJ/K


def node_noise_K(pack: Pack) -> float:
    """The standard deviation of each node's process noise in one step."""
    table = pack.spec.filter
    return table.node_noise_K or _NODE_NOISE_K[table.kind] * math.sqrt(pack.step_s)


def heat_noise_W(pack: Pack, capacity_J_per_K: float) -> float:
    """The standard deviation of the unexplained heat's random walk in one step."""
    default = _HEAT_NOISE_K_PER_S * capacity_J_per_K * math.sqrt(pack.step_s)
    return pack.spec.filter.heat_noise_W or default


def abnormal_heat_W(pack: Pack, capacity_J_per_K: float) -> float:
    """The alarm's threshold: as stated, or far above that noise."""
    noise_W = heat_noise_W(pack, capacity_J_per_K) / math.sqrt(pack.step_s)
    default_W = min(_ABNORMAL_HEAT_PER_NOISE * noise_W, MAX_ABNORMAL_HEAT_W)
    return pack.spec.alarms.abnormal_heat_W or default_W
