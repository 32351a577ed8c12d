"""Works out the responses that the thermal current limit goes by."""

import math
from dataclasses import replace

import numpy as np

from packtherm.arrays import Floats
from packtherm.diagnostics import thresholds as t
from packtherm.diagnostics.config import Tuning
from packtherm.filters.exercise import Row, Stepper, least_flow
from packtherm.limits.current import LimitConfig
from packtherm.limits.margins import TERMS
from packtherm.limits.table import PermittedCurrent
from packtherm.model.heat import Resistances, electrical_models
from packtherm.model.network import KELVIN
from packtherm.model.reduced import Reduced
from packtherm.pack.pack import Pack

_HORIZON_ROWS, _FOREVER_S, _EXCESS_S = 24, 1e7, 240.0
_MIN_BEND, _SLOW_STEP_S = 0.05, 10.0


def _weight(step_over_time: float) -> float:
    """That of one step in a lag, as fixed point can hold it."""
    return max(round((1 - math.exp(-step_over_time)) * 2**16), 16) / 2**16


def _rate(step_s: float) -> float:
    """`LIMIT_RISE_SHARE` for one step, as fixed point can hold it."""
    steps = max(min(step_s, 1.0), step_s / _SLOW_STEP_S)
    return max(round(min(t.LIMIT_RISE_SHARE * steps, 2.0) * 2**16), 16) / 2**16


def _flow_bend(still: Floats, half: Floats, full: Floats) -> Floats:
    """[sink] from the losses [cell, sink] at three flows, for the cell that half the flow helps
    least. It is 1 if the loss is linear in the flow."""
    helped = full - still > 1e-3 * full.sum(1, keepdims=True)
    effect = np.divide(half - still, full - still, out=np.ones_like(full), where=helped).min(0)
    return np.asarray(np.round(1 / effect.clip(0.5, 1 / (1 + _MIN_BEND)) - 1, 3))


def _quickest_rise(pack: Pack) -> float:
    """How much more quickly than its model a cell may warm, by the errors of `[uncertainty]`."""
    stated = pack.spec.uncertainty
    heat, spread = stated.heat_percent / 100, stated.heat_spread_percent / 100
    capacity = stated.heat_capacity_percent / 100
    if stated.coverage_percent:  # The errors are independent, and seldom at their worst together.
        return 1 + math.hypot(heat, spread, capacity / (1 - capacity))
    return (1 + heat) * (1 + spread) / (1 - capacity)


def design_limit(model: Reduced, tuning: Tuning, margins: Floats) -> LimitConfig | None:
    """`None` for a pack without `[limit]`. `margins` are the fitted factors."""
    pack = model.network.pack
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
    half, _ = losses(tuple((1 + each) / 2 for each in still))
    short = replace(heat, duration_s=max(table.horizon_s, pack.step_s) / _HORIZON_ROWS)
    K_per_W = float(rise_K(short, rows=_HORIZON_ROWS).max())
    heater_share, heater_settled = [], []
    for one in np.eye(len(pack.heaters)):
        inputs = np.r_[np.zeros(len(pack.cells)), one, np.zeros(sinks)]
        lasting = rise_K(heat, inputs).max() / rise_K(heat).max()
        heater_share.append(max(rise_K(short, inputs, _HORIZON_ROWS).max() / K_per_W, lasting))
        heater_settled.append(heater_share[-1] - lasting)

    steps = table.horizon_s / pack.step_s
    growth = {  # Of each term of the margin, for a watt over the horizon.
        "now_W": 1.0,
        "heat_W": 1 - math.exp(-steps / 2 ** t.HEAT_S.bits(pack.step_s)),
        "load_W": 1 - math.exp(-steps / 2**tuning.load_rise_bits),
        "spread_K": min(K_per_W, spread_K),
        "rise_K": K_per_W,
        **dict.fromkeys(("heated_K", "drawn_K", "stored_K", "root_K", "unmeasured_K"), K_per_W),
    }
    widening = margins[:, 0, 1:] @ [growth.get(term, 0.0) for term in TERMS]
    inner_s = max(float(model.cell_J_per_K.min()) * spread_K, pack.step_s)

    at_C = np.linspace(-60, 200, 521)
    ohm = Resistances(pack)(np.repeat(at_C[:, None], len(pack.cells), 1))
    # A resistance may rise as the cell warms through its headroom.
    warming_ohm = ohm[at_C <= table.max_C]
    ohm_factor = float((warming_ohm / np.minimum.accumulate(warming_ohm)).max())
    slopes = [slope for each, _ in electrical_models(pack) for slope in each.entropic_mV_per_K]
    V_per_mV_per_K = -(table.max_C + KELVIN) / 1000
    with_margin_K_per_W = max(K_per_W * _quickest_rise(pack), K_per_W + float(widening.max()))
    return LimitConfig(
        table.max_C,
        table.horizon_s,
        W_per_K=1 / (with_margin_K_per_W * ohm_factor),
        still_W_per_K=slow,
        flow_W_per_K=full - slow,
        flow_bend=_flow_bend(slow, half, full),
        heater_share=tuple(map(float, heater_share)),
        heater_settled=tuple(map(float, heater_settled)),
        follow=_weight(pack.step_s / inner_s),
        excess=_weight(pack.step_s / _EXCESS_S),
        min_W=tuning.typical_W / 16,
        max_ohm=float(ohm.max()),
        reversible_V=(max(slopes) * V_per_mV_per_K, min(slopes) * V_per_mV_per_K),
        rate=_rate(pack.step_s),
        tables=(PermittedCurrent.of(table.charge), PermittedCurrent.of(table.discharge)),
        split=pack.spec.uncertainty.uneven_split(pack.parallel),
    )
