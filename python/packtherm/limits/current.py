"""The current limits. `codegen/limits/current.j2` follows it.

A cell may make the heat that its hot spot loses, and as much again as fills its headroom within
the horizon. The thermal limit of each sign is the current I that makes this heat:

    allowed = cooling - unexplained - heaters + W_per_K (max_C - hot spot - margin)
    allowed = R I² ∓ I T dU/dT

The charge and the discharge limit are each the lesser of that and the cell maker's table.
"""

import math
from dataclasses import dataclass

import numpy as np

from packtherm.arrays import Floats
from packtherm.diagnostics import thresholds as t
from packtherm.estimates import Estimates, Status
from packtherm.limits.table import PermittedCurrent
from packtherm.logs.log import Log
from packtherm.model.heat import Resistances
from packtherm.model.limits import LOW_C
from packtherm.model.network import KELVIN
from packtherm.pack.pack import Pack

MAX_A, MAX_HALF_A, MAX_W, MAX_DROP_K = 5000.0, 2880.0, 4000.0, 200.0

MIN_EXCESS, MAX_EXCESS = 0.5, 16.0
"""The range of the factor by which a group's heat is believed to differ from I² R."""

_IN_DOUBT = np.uint32(Status.INPUT_HELD | Status.INPUT_SUSPECT)


@dataclass(frozen=True, eq=False)
class LimitConfig:
    """The horizon's responses. Each single number is that of the cell where it is worst.

    W_per_K:         the heat that takes hot spot and margin up by a kelvin within the horizon
    still_W_per_K, flow_W_per_K: [cell, sink] what a hot spot loses at no flow; what full flow adds
    flow_bend:       [sink] the flow f gives f / (f + bend (1 - f)) of what full flow adds
    heater_share:    [heater] the cell's own heat that equals a watt of it, when it is switched on
    heater_settled:  [heater] how much less that is once the heated face has warmed
    follow, excess:  the weights of a step in the cooling, and in the heat's excess over I² R
    min_W:           a heat that is too small to show that excess
    max_ohm:         the largest resistance of any cell
    reversible_V:    the least and the most of -T dU/dT, for a state of charge that is not known
    rate:            the share of itself by which a limit may rise in a step
    tables:          of the charge and of the discharge
    split:           how much the stated spread of resistance adds to a cell's share of its group
    """

    max_C: float
    horizon_s: float
    W_per_K: float
    still_W_per_K: Floats
    flow_W_per_K: Floats
    flow_bend: Floats
    heater_share: tuple[float, ...]
    heater_settled: tuple[float, ...]
    follow: float
    excess: float
    min_W: float
    max_ohm: float
    reversible_V: tuple[float, float]
    rate: float
    tables: tuple[PermittedCurrent | None, PermittedCurrent | None]
    split: float

    @property
    def max_drop_K(self) -> float:
        """Where the distance from a sink saturates."""
        W_per_K = float((self.still_W_per_K + self.flow_W_per_K).sum(1).max())
        return min(MAX_DROP_K, MAX_W / max(W_per_K, 1))

    @property
    def max_room_K(self) -> float:
        """Where the headroom saturates."""
        return max(min(MAX_W / self.W_per_K, self.max_drop_K), t.LIMIT_FADE_K)

    @property
    def settle_steps(self) -> int:
        """A sleep of so many steps leaves nothing of the cooling, nor of the last limit."""
        return math.ceil(max(1 / self.follow, 2 / self.rate))

    @property
    def max_learnt_A(self) -> float:
        """The excess is learnt from currents up to this, so that I² R fits fixed point."""
        return min(MAX_A, math.sqrt(30000 / self.max_ohm))

    @property
    def max_excess(self) -> float:
        """`MAX_EXCESS`, or less if the resistance would then not fit fixed point."""
        return min(MAX_EXCESS, max(30 / self.max_ohm, 1.0))

    @property
    def reversible(self) -> bool:
        """Whether the pack file states any reversible heat."""
        return any(self.reversible_V)

    @property
    def has_table(self) -> bool:
        """Whether it has `[limit.charge]` or `[limit.discharge]`."""
        return any(self.tables)

    @property
    def uses_soc(self) -> bool:
        """Whether any limit may depend on the state of charge."""
        return self.reversible or self.has_table


class _Sinks:
    """The sinks' temperatures and flows, with single dropped or wild samples left out."""

    def __init__(self, sinks: int, step_s: float) -> None:
        self._lost = t.SLOWEST_SAMPLE_S.steps(step_s) + 1
        self._missed = np.full((2, sinks), self._lost)
        self._last_C, self._flow = np.zeros((2, sinks)), np.zeros(sinks)

    def step(self, given_C: Floats, flow: Floats, slept_steps: int) -> tuple[Floats, Floats]:
        """[sink] the median of the last three temperatures, and the flow. One that has been
        missing for long is NaN, and such a flow has stopped."""
        known = np.array([(given_C >= LOW_C) & (given_C <= t.SINK_MAX_C), np.isfinite(flow)])
        new_C = np.where(known[0], given_C, self._last_C[0])
        self._last_C = np.where(self._missed[0] + slept_steps >= self._lost, new_C, self._last_C)
        sink_C = np.clip(new_C, self._last_C.min(0), self._last_C.max(0))
        self._last_C = np.array([new_C, self._last_C[0]])
        self._flow = np.where(known[1], flow, self._flow).clip(0, 1)
        self._missed = np.minimum(self._missed + slept_steps + 1, self._lost) * ~known
        lost = self._missed >= self._lost
        return np.where(lost[0], np.nan, sink_C), self._flow * ~lost[1]


class Limit:
    """A module has one set of limits. In a chain each cell has its own, and the least counts.

    Arrays are by MCU first, and then by its groups or by sign, with the charge first.
    """

    def __init__(self, limit: LimitConfig, pack: Pack) -> None:
        self._limit, self._resistances = limit, Resistances(pack)
        mcus = 1 if pack.module else len(pack.cells)
        self._shape = mcus, len(pack.cells) // pack.parallel // mcus, pack.parallel
        self._sinks = _Sinks(len(pack.sinks), pack.step_s)
        self._cooling_W, self._heated_W = np.zeros(len(pack.cells)), np.zeros(len(pack.heaters))
        self._surplus_W, self._ohmic_W = np.zeros(self._shape[:2]), np.zeros((mcus, 1))
        self._thermal_A = np.full((mcus, 2), MAX_A)
        self._table_A = self._thermal_A.copy()

    def step(
        self,
        log: Log,
        found: Estimates,
        row: int,
        heater_W: Floats,
        slept_steps: int,
        charges: Floats,
    ) -> tuple[float, float, float]:
        """The `LIMITS` of a row whose estimates are complete. `heater_W` [heater] is as held.

        `charges` is [soc | its error bound | dU/dT, group]; the first is NaN if it is not known.
        """
        limit, shape = self._limit, self._shape
        soc, soc_bound, V_per_K = charges.reshape(3, *shape[:2])
        rise = min(limit.rate * (1 + slept_steps), 2.0)

        # The cell of least resistance takes most of a group's current, and at most this share.
        ohm = self._resistances(found.mean_C[row]).reshape(shape)
        share = np.minimum(ohm.mean(2) / (shape[2] * ohm.min(2)), 1)
        ohm = share**2 * ohm.min(2)  # Its heat for 1 A² of the pack.
        reversible_V = -V_per_K * (found.mean_C[row].reshape(shape)[..., 0] + KELVIN) * share
        excess = self._excess(log, found, row, ohm, reversible_V)
        low_V, high_V = (
            np.where(np.isnan(soc), end_V * share, reversible_V) for end_V in limit.reversible_V
        )

        room_K = (limit.max_C - found.max_C[row]).clip(-limit.max_drop_K, limit.max_drop_K)
        room_K = (room_K - found.max_margin_K[row]).clip(-t.LIMIT_FADE_K, limit.max_room_K)
        room_K = room_K.reshape(shape)
        spare_W = self._spare_W(log, found, row, slept_steps) - self._heaters_W(
            heater_W, slept_steps
        )
        # Less heat than I² R is counted on to hold a temperature, but not to fill the headroom.
        holding_W = spare_W.reshape(shape).clip(0)
        filling_W = spare_W.reshape(shape) - holding_W + limit.W_per_K * room_K
        allowed_W = (holding_W + filling_W * np.minimum(excess, 1)[..., None]).min(2)
        worst_V = np.column_stack([-low_V.min(1), high_V.max(1)])
        self._follow_thermal(allowed_W, ohm * excess, worst_V, room_K.min((1, 2)), rise)

        low_soc = np.nan_to_num(soc - soc_bound, nan=0.0).min(1)
        high_soc = np.nan_to_num(soc + soc_bound, nan=1.0).max(1)
        self._follow_tables(found, row, low_soc, high_soc, share.max(1), rise)
        charge_A, discharge_A = np.minimum(self._thermal_A, self._table_A).min(0).tolist()
        return float(self._thermal_A.min()), charge_A, discharge_A

    def _excess(
        self, log: Log, found: Estimates, row: int, ohm: Floats, reversible_V: Floats
    ) -> Floats:
        """[mcu, group] the recent irreversible heat over I² R. A rest makes it 1."""
        limit, current_A = self._limit, float(log.current_A[row])
        excess = 1 + self._surplus_W / (self._ohmic_W + limit.min_W)
        if abs(current_A) <= limit.max_learnt_A:
            status = np.bitwise_or.reduce(found.status[row].reshape(len(ohm), -1), axis=1)
            sound = (status & _IN_DOUBT == 0)[:, None]
            ohmic_W = np.minimum(current_A**2 * ohm, MAX_W)
            heat_W = found.heat_W[row].reshape(self._shape).max(2) - current_A * reversible_V
            surplus_W = heat_W.clip(0, MAX_W) - ohmic_W
            self._surplus_W += (surplus_W - self._surplus_W) * limit.excess * sound
            self._ohmic_W += (ohmic_W.mean(1, keepdims=True) - self._ohmic_W) * limit.excess * sound
        return np.asarray(excess.clip(MIN_EXCESS, limit.max_excess))

    def _heaters_W(self, heater_W: Floats, slept_steps: int) -> float:
        """A heated face rises quickly at first. Later that rise is part of the estimate."""
        limit = self._limit
        heated_W = self._heated_W * (slept_steps == 0)
        self._heated_W = np.minimum(heated_W + (heater_W - heated_W) * limit.follow, heater_W)
        return float(heater_W @ limit.heater_share - self._heated_W @ limit.heater_settled)

    def _spare_W(self, log: Log, found: Estimates, row: int, slept_steps: int) -> Floats:
        """[cell] the cooling less the unexplained heat."""
        limit, max_K = self._limit, self._limit.max_drop_K
        flow = np.ones_like(limit.flow_bend) if log.flow is None else log.flow[row]
        sink_C, flow = self._sinks.step(log.sink_C[row], flow, slept_steps)
        above_K = (found.max_C[row] - limit.max_C).clip(-max_K, max_K)
        drop_K = np.nan_to_num(above_K[:, None] - (sink_C - limit.max_C).clip(-max_K, max_K))
        effect = flow / (flow + limit.flow_bend * (1 - flow))
        now_W = (drop_K * (limit.still_W_per_K + limit.flow_W_per_K * effect)).sum(1)
        # The flow of heat to the sinks dies away in a sleep as quickly as it builds up.
        self._cooling_W *= max(1 - slept_steps * limit.follow, 0.0)
        # Cooling takes time to reach the hot spot, but one that stops is not counted on.
        self._cooling_W += (now_W - self._cooling_W) * limit.follow
        cooling_W = np.minimum(now_W, self._cooling_W)
        # A pack that runs cooler than its model may count on at most twice the model's cooling.
        return np.asarray(cooling_W - found.extra_heat_W[row].clip(-cooling_W.clip(0), MAX_W))

    def _follow_thermal(
        self, allowed_W: Floats, ohm: Floats, worst_V: Floats, room_K: Floats, rise: float
    ) -> None:
        """`allowed_W` and `ohm` are [mcu, group]. `worst_V` [mcu, sign] is the most reversible heat
        for an ampere, and `room_K` [mcu] the least headroom."""
        limit, last_A = self._limit, self._thermal_A
        fade = (1 + room_K / t.LIMIT_FADE_K).clip(0, 1)[:, None]
        min_ohm, max_ohm = ohm.min(1, keepdims=True), ohm.max(1, keepdims=True)
        square_A2 = (allowed_W.clip(0, MAX_W) / ohm).min(1, keepdims=True).clip(0, MAX_A**2) * fade
        # The target leaves a band of the headroom free, for the noise of the estimates.
        band_A2 = np.minimum(limit.W_per_K * t.LIMIT_BAND_K / max_ohm, square_A2)
        square_A2 -= band_A2
        half_A = np.where(worst_V > 0, worst_V / min_ohm, fade * worst_V / max_ohm) / 2
        half_A = half_A.clip(-MAX_HALF_A, MAX_HALF_A)
        target_A = np.minimum(np.sqrt(square_A2 + half_A**2) - half_A, MAX_A)
        # A fall within that band is spread over some steps. Any greater one is not.
        slowed_A = np.minimum(last_A * max(1 - rise, 0), np.sqrt(target_A**2 + band_A2))
        self._thermal_A = np.maximum(_risen(last_A, target_A, rise), slowed_A)

    def _follow_tables(
        self,
        found: Estimates,
        row: int,
        low_soc: Floats,
        high_soc: Floats,
        share: Floats,
        rise: float,
    ) -> None:
        """Looks both tables up over the range that any cell of an MCU may span."""
        limit, mcus = self._limit, len(share)
        low_C = (found.min_C[row] - found.min_margin_K[row]).reshape(mcus, -1).min(1)
        high_C = (found.max_C[row] + found.max_margin_K[row]).reshape(mcus, -1).max(1)
        for sign, table in enumerate(limit.tables):
            if table:
                cell_A = np.array(list(map(table.least, low_C, high_C, low_soc, high_soc)))
                target_A = np.minimum(cell_A / np.minimum(share * limit.split, 1), MAX_A)
                self._table_A[:, sign] = _risen(self._table_A[:, sign], target_A, rise)


def _risen(last_A: Floats, target_A: Floats, rise: float) -> Floats:
    """The target, or as near it as a limit may rise. Half the target gets it going from 0."""
    return np.minimum(target_A, last_A + rise * np.maximum(last_A, target_A / 2))
