"""The thermal current limit. `codegen/shared/limit.j2` follows it.

A cell may make the heat that its hot spot loses, and as much again as fills its headroom within
the horizon:

    allowed = cooling - unexplained - heaters + W_per_K (max_C - hot spot - margin)
"""

import math
from dataclasses import dataclass, replace

import numpy as np

from packtherm.arrays import Bools, Floats
from packtherm.estimates import Estimates, Status
from packtherm.filters.calibration import TERMS
from packtherm.filters.design import Design
from packtherm.filters.exercise import Row, Stepper, least_flow
from packtherm.logs.log import Log
from packtherm.model.heat import Resistances, electrical_models
from packtherm.model.limits import LOW_C, MAX_CURRENT_A
from packtherm.model.network import KELVIN

MOST_A, MOST_HALF_A, MOST_W, MOST_DROP_K = 5000.0, 2880.0, 4000.0, 200.0

FADE_K = 0.5
"""Cooling counts for less and less in the last of the headroom, so the limit reaches 0 smoothly."""

MOST_EXCESS = 16.0
"""The most that the heat is believed to exceed I² R by."""

DOUBTS = int(
    Status.READING_MISSING
    | Status.LOWER_SILENT
    | Status.UPPER_SILENT
    | Status.INPUT_HELD
    | Status.SATURATED
    | Status.VOLTAGE_MISSING
    | Status.SENSOR_SUSPECT
)

_HORIZON_ROWS, _FOREVER_S, _EXCESS_S = 24, 1e7, 240.0


@dataclass(frozen=True, eq=False)
class LimitDesign:
    """The horizon's responses. Each single number is that of the cell where it is worst.

    W_per_K:         the heat that takes hot spot and margin up by a kelvin within the horizon
    still_W_per_K, flow_W_per_K: [cell, sink] what a hot spot loses at no flow; what full flow adds
    heater_share:    [heater] the cell's own heat that equals a watt of it
    follow, excess:  the weights of a step in the cooling, and in the heat's excess over I² R
    least_W:         a heat that is too small to show that excess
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
    least_W: float
    ohm_factor: float
    entropic_V: float

    @property
    def most_drop_K(self) -> float:
        """Where the distance from a sink saturates."""
        W_per_K = float((self.still_W_per_K + self.flow_W_per_K).sum(1).max())
        return min(MOST_DROP_K, MOST_W / max(W_per_K, 1))


def _weight(step_over_time: float) -> float:
    """That of one step in a lag, as fixed point can hold it."""
    return max(round((1 - math.exp(-step_over_time)) * 2**16), 16) / 2**16


def design_limit(design: Design) -> LimitDesign | None:
    """`None` for a pack without `[limit]`."""
    pack, model = design.pack, design.trials.own.model
    if (table := pack.spec.limit) is None:
        return None
    sinks, still, step = len(pack.sinks), least_flow(pack), Stepper(model.system)
    heat = Row(_FOREVER_S, 1.0, 0.0, (0.0,) * sinks, still)

    def rise_K(row: Row, inputs: Floats | None = None, rows: int = 1) -> Floats:
        """[cell, node] after `rows` from rest."""
        state = None
        for _ in range(rows):
            state = step(state, row, row.inputs(pack) if inputs is None else inputs)
        assert state is not None
        return state[: math.prod(model.shape)].reshape(model.shape) @ model.basis.T

    def losses(flow: tuple[float, ...]) -> tuple[Floats, float]:
        """[cell, sink] in W/K at the steady hot spots, and the largest spread within a cell."""
        field_K = rise_K(row := replace(heat, flow=flow))
        spots = np.arange(len(field_K)), field_K.argmax(1)
        shares = [rise_K(replace(row, heat_W=0, sink_K=tuple(one)))[spots] for one in np.eye(sinks)]
        return (np.maximum(shares, 0) / field_K[spots]).T, float(np.ptp(field_K, axis=1).max())

    (slow, _), (full, spread_K) = losses(still), losses((1.0,) * sinks)
    # A sink without a flow has its least share when the others run.
    slow = np.where(np.equal(still, 1), full, np.minimum(slow, full))
    short = replace(heat, duration_s=max(table.horizon_s, pack.step_s) / _HORIZON_ROWS)
    K_per_W = float(rise_K(short, rows=_HORIZON_ROWS).max())
    heater_share = []
    for one in np.eye(len(pack.heaters)):
        inputs = np.r_[np.zeros(len(pack.cells)), one, np.zeros(sinks)]
        lasting = rise_K(heat, inputs).max() / rise_K(heat).max()
        heater_share.append(max(rise_K(short, inputs, _HORIZON_ROWS).max() / K_per_W, lasting))

    errors, tuning = pack.spec.uncertainty, design.tuning
    wrong = (1 + errors.heat_percent / 100) * (1 + errors.heat_spread_percent / 100)
    wrong /= 1 - min(errors.heat_capacity_percent, 90) / 100
    steps = table.horizon_s / pack.step_s
    growth = {  # Of each term of the margin, for a watt over the horizon.
        "now_W": 1.0,
        "heat_W": 1 - math.exp(-steps / 2**tuning.heat_bits),
        "load_W": 1 - math.exp(-steps / 2**tuning.load_rise_bits),
        "spread_K": min(K_per_W, spread_K),
        "rise_K": K_per_W,
    }
    widening = design.calibration.margins[:, 0, 1:] @ [growth.get(term, 0.0) for term in TERMS]
    inner_s = max(design.capacity_J_per_K * spread_K, pack.step_s)

    tables = [each for each, _ in electrical_models(pack)]
    at_C = np.linspace(-60, table.max_C, 256)
    ohm = np.array([np.interp(at_C, *each.resistance_curve) for each in tables])
    V_per_K = max(abs(slope) for each in tables for slope in each.entropic_mV_per_K) / 1000
    return LimitDesign(
        table.max_C,
        table.horizon_s,
        W_per_K=1 / max(K_per_W * wrong, K_per_W + float(widening.max())),
        still_W_per_K=slow,
        flow_W_per_K=full - slow,
        heater_share=tuple(map(float, heater_share)),
        follow=_weight(pack.step_s / inner_s),
        excess=_weight(pack.step_s / _EXCESS_S),
        least_W=tuning.typical_W / 16,
        ohm_factor=float((ohm / np.minimum.accumulate(ohm, axis=1)).max()),
        entropic_V=V_per_K * (table.max_C + KELVIN) / pack.parallel,
    )


class Limit:
    """A module has one limit. In a chain each cell has its own, and the least counts."""

    def __init__(self, design: Design, limit: LimitDesign) -> None:
        pack = design.pack
        self._limit, self._resistances, self._parallel = limit, Resistances(pack), pack.parallel
        self._units = units = 1 if pack.module else len(pack.cells)
        self._cooling_W = np.zeros(len(pack.cells))
        self._heat_W, self._ohmic_W = np.zeros((2, units))
        self._limit_A, self._had = np.full(units, MOST_A), np.zeros(units, np.uint32)

    def sleep(self) -> None:
        """How the heat leaves the cells is no longer known."""
        self._cooling_W[:] = 0

    def step(self, log: Log, found: Estimates, row: int, heater_W: Floats) -> float:
        """The limit in a row whose estimates are complete; `heater_W` [heater] is as held."""
        limit, parallel, units = self._limit, self._parallel, self._units
        status = np.bitwise_or.reduce(found.status[row].reshape(units, -1), axis=1)
        lost = status & self._had != 0
        self._had |= ~status & np.uint32(DOUBTS)
        allowed_W = self._own_W(log, found, row, lost) - heater_W @ limit.heater_share
        allowed_W = allowed_W.clip(0, MOST_W).reshape(-1, parallel).min(1)

        # The cell of least resistance takes most of a group's current: this is its heat for 1 A².
        ohm = self._resistances(found.mean_C[row]).reshape(-1, parallel)
        share = np.minimum(ohm.mean(1) / (parallel * ohm.min(1)), 1)
        ohm = (share**2 * ohm.min(1)).reshape(units, -1)
        current_A = float(log.current_A[row])
        if abs(current_A) <= MAX_CURRENT_A:
            weight = limit.excess * (status & np.uint32(Status.INPUT_HELD) == 0)
            ohmic_W = np.minimum(min(abs(current_A), MOST_A) ** 2 * ohm.mean(1), MOST_W)
            self._ohmic_W += (ohmic_W - self._ohmic_W) * weight
            heat_W = found.heat_W[row].reshape(units, -1).mean(1).clip(0, MOST_W)
            self._heat_W += (heat_W - self._heat_W) * weight
        excess = (self._heat_W + limit.least_W) / (self._ohmic_W + limit.least_W)
        factor = limit.ohm_factor * excess.clip(1, MOST_EXCESS)
        square_A2 = np.minimum((allowed_W.reshape(units, -1) / ohm).min(1), MOST_A**2) / factor
        half_A = np.minimum(limit.entropic_V / (2 * factor * ohm.min(1)), MOST_HALF_A)
        limit_A = np.sqrt(square_A2 + half_A**2) - half_A
        self._limit_A = np.where(lost, np.minimum(limit_A, self._limit_A), limit_A)
        return float(self._limit_A.min())

    def _own_W(self, log: Log, found: Estimates, row: int, lost: Bools) -> Floats:
        """[cell] the heat that is allowed without heaters."""
        limit, max_C, sink_C = self._limit, found.max_C[row], log.sink_C[row]
        flow = 1.0 if log.flow is None else np.nan_to_num(log.flow[row], posinf=0).clip(0, 1)
        known, most_K = np.isfinite(sink_C) & (sink_C >= LOW_C), limit.most_drop_K
        above_K = (max_C - limit.max_C).clip(-most_K, most_K)
        drop_K = above_K[:, None] - (sink_C - limit.max_C).clip(-most_K, most_K)
        W_per_K = limit.still_W_per_K + limit.flow_W_per_K * flow
        now_W = (np.where(known, drop_K, 0.0) * W_per_K).sum(1)
        # Cooling takes time to reach the hot spot, but one that stops is not counted on.
        self._cooling_W += (now_W - self._cooling_W) * limit.follow
        cooling_W = np.minimum(now_W, self._cooling_W)
        room_K = (-above_K - found.max_margin_K[row]).clip(0, MOST_W / limit.W_per_K)
        trust = np.minimum(room_K / FADE_K, 1) * np.where(lost, 0.5, 1.0)
        cooling_W = np.minimum(cooling_W, cooling_W * trust) - found.extra_heat_W[row].clip(0)
        return np.asarray(cooling_W + limit.W_per_K * room_K)
