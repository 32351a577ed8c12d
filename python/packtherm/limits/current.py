"""The thermal current limit. `codegen/limits/current.j2` follows it.

A cell may make the heat that its hot spot loses, and as much again as fills its headroom within
the horizon:

    allowed = cooling - unexplained - heaters + W_per_K (max_C - hot spot - margin)
"""

import math
from dataclasses import dataclass

import numpy as np

from packtherm.arrays import Floats
from packtherm.diagnostics import thresholds as t
from packtherm.estimates import Estimates, Status
from packtherm.logs.log import Log
from packtherm.model.heat import Resistances
from packtherm.model.limits import LOW_C, MAX_CURRENT_A
from packtherm.pack.pack import Pack

MAX_A, MAX_HALF_A, MAX_W, MAX_DROP_K = 5000.0, 2880.0, 4000.0, 200.0

MAX_EXCESS = 16.0
"""The most that the heat is believed to exceed I² R by."""


@dataclass(frozen=True, eq=False)
class LimitConfig:
    """The horizon's responses. Each single number is that of the cell where it is worst.

    W_per_K:         the heat that takes hot spot and margin up by a kelvin within the horizon
    still_W_per_K, flow_W_per_K: [cell, sink] what a hot spot loses at no flow; what full flow adds
    heater_share:    [heater] the cell's own heat that equals a watt of it
    follow, excess:  the weights of a step in the cooling, and in the heat's excess over I² R
    min_W:         a heat that is too small to show that excess
    ohm_factor:      how far the resistance can rise as a cell warms
    entropic_V:      the most reversible heat for one ampere of the pack
    """

    max_C: float
    horizon_s: float
    W_per_K: float
    still_W_per_K: Floats
    flow_W_per_K: Floats
    heater_share: tuple[float, ...]
    follow: float
    excess: float
    min_W: float
    ohm_factor: float
    entropic_V: float

    @property
    def max_drop_K(self) -> float:
        """Where the distance from a sink saturates."""
        W_per_K = float((self.still_W_per_K + self.flow_W_per_K).sum(1).max())
        return min(MAX_DROP_K, MAX_W / max(W_per_K, 1))

    @property
    def settle_steps(self) -> int:
        """A sleep of so many steps leaves nothing of the cooling."""
        return math.ceil(1 / self.follow)


class Limit:
    """A module has one limit. In a chain each cell has its own, and the least counts."""

    def __init__(self, limit: LimitConfig, pack: Pack) -> None:
        self._limit, self._resistances, self._parallel = limit, Resistances(pack), pack.parallel
        self._units = units = 1 if pack.module else len(pack.cells)
        self._cooling_W = np.zeros(len(pack.cells))
        self._heat_W, self._ohmic_W = np.zeros((2, units))

    def step(
        self, log: Log, found: Estimates, row: int, heater_W: Floats, slept_steps: int
    ) -> float:
        """The limit in a row whose estimates are complete; `heater_W` [heater] is as held."""
        limit, parallel, units = self._limit, self._parallel, self._units
        # The flow of heat to the sinks dies away in a sleep as quickly as it builds up.
        self._cooling_W *= max(1 - slept_steps * limit.follow, 0.0)
        status = np.bitwise_or.reduce(found.status[row].reshape(units, -1), axis=1)
        allowed_W = self._own_W(log, found, row) - heater_W @ limit.heater_share
        allowed_W = allowed_W.clip(0, MAX_W).reshape(-1, parallel).min(1)

        # The cell of least resistance takes most of a group's current: this is its heat for 1 A².
        ohm = self._resistances(found.mean_C[row]).reshape(-1, parallel)
        share = np.minimum(ohm.mean(1) / (parallel * ohm.min(1)), 1)
        ohm = (share**2 * ohm.min(1)).reshape(units, -1)
        current_A = float(log.current_A[row])
        if abs(current_A) <= MAX_CURRENT_A:
            weight = limit.excess * (status & np.uint32(Status.INPUT_HELD) == 0)
            ohmic_W = np.minimum(min(abs(current_A), MAX_A) ** 2 * ohm.mean(1), MAX_W)
            self._ohmic_W += (ohmic_W - self._ohmic_W) * weight
            heat_W = found.heat_W[row].reshape(units, -1).mean(1).clip(0, MAX_W)
            self._heat_W += (heat_W - self._heat_W) * weight
        excess = (self._heat_W + limit.min_W) / (self._ohmic_W + limit.min_W)
        factor = limit.ohm_factor * excess.clip(1, MAX_EXCESS)
        square_A2 = np.minimum((allowed_W.reshape(units, -1) / ohm).min(1), MAX_A**2) / factor
        half_A = np.minimum(limit.entropic_V / (2 * factor * ohm.min(1)), MAX_HALF_A)
        return float((np.sqrt(square_A2 + half_A**2) - half_A).min())

    def _own_W(self, log: Log, found: Estimates, row: int) -> Floats:
        """[cell] the heat that is allowed without heaters."""
        limit, max_C, sink_C = self._limit, found.max_C[row], log.sink_C[row]
        flow = 1.0 if log.flow is None else np.nan_to_num(log.flow[row], posinf=0).clip(0, 1)
        known, max_K = (sink_C >= LOW_C) & (sink_C <= t.SINK_MAX_C), limit.max_drop_K
        above_K = (max_C - limit.max_C).clip(-max_K, max_K)
        drop_K = above_K[:, None] - (sink_C - limit.max_C).clip(-max_K, max_K)
        W_per_K = limit.still_W_per_K + limit.flow_W_per_K * flow
        now_W = (np.where(known, drop_K, 0.0) * W_per_K).sum(1)
        # Cooling takes time to reach the hot spot, but one that stops is not counted on.
        self._cooling_W += (now_W - self._cooling_W) * limit.follow
        cooling_W = np.minimum(now_W, self._cooling_W)
        room_K = (-above_K - found.max_margin_K[row]).clip(0, MAX_W / limit.W_per_K)
        faded_W = cooling_W * np.minimum(room_K / t.LIMIT_FADE_K, 1)
        cooling_W = np.minimum(cooling_W, faded_W) - found.extra_heat_W[row].clip(0)
        return np.asarray(cooling_W + limit.W_per_K * room_K)
