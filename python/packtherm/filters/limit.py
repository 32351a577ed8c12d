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
from packtherm.model.heat import electrical_models
from packtherm.model.network import KELVIN
from packtherm.model.reduced import Reduced

_HORIZON_ROWS, _FOREVER_S, _EXCESS_S = 24, 1e7, 240.0


def _weight(step_over_time: float) -> float:
    """That of one step in a lag, as fixed point can hold it."""
    return max(round((1 - math.exp(-step_over_time)) * 2**16), 16) / 2**16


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
    short = replace(heat, duration_s=max(table.horizon_s, pack.step_s) / _HORIZON_ROWS)
    K_per_W = float(rise_K(short, rows=_HORIZON_ROWS).max())
    heater_share = []
    for one in np.eye(len(pack.heaters)):
        inputs = np.r_[np.zeros(len(pack.cells)), one, np.zeros(sinks)]
        lasting = rise_K(heat, inputs).max() / rise_K(heat).max()
        heater_share.append(max(rise_K(short, inputs, _HORIZON_ROWS).max() / K_per_W, lasting))

    errors = pack.spec.uncertainty
    wrong = (1 + errors.heat_percent / 100) * (1 + errors.heat_spread_percent / 100)
    wrong /= 1 - min(errors.heat_capacity_percent, 90) / 100
    steps = table.horizon_s / pack.step_s
    growth = {  # Of each term of the margin, for a watt over the horizon.
        "now_W": 1.0,
        "heat_W": 1 - math.exp(-steps / 2 ** t.HEAT_S.bits(pack.step_s)),
        "load_W": 1 - math.exp(-steps / 2**tuning.load_rise_bits),
        "spread_K": min(K_per_W, spread_K),
        "rise_K": K_per_W,
    }
    widening = margins[:, 0, 1:] @ [growth.get(term, 0.0) for term in TERMS]
    inner_s = max(float(model.cell_J_per_K.min()) * spread_K, pack.step_s)

    tables = [each for each, _ in electrical_models(pack)]
    at_C = np.linspace(-60, table.max_C, 256)
    ohm = np.array([np.interp(at_C, *each.resistance_curve) for each in tables])
    V_per_K = max(abs(slope) for each in tables for slope in each.entropic_mV_per_K) / 1000
    return LimitConfig(
        table.max_C,
        table.horizon_s,
        W_per_K=1 / max(K_per_W * wrong, K_per_W + float(widening.max())),
        still_W_per_K=slow,
        flow_W_per_K=full - slow,
        heater_share=tuple(map(float, heater_share)),
        follow=_weight(pack.step_s / inner_s),
        excess=_weight(pack.step_s / _EXCESS_S),
        min_W=tuning.typical_W / 16,
        ohm_factor=float((ohm / np.minimum.accumulate(ohm, axis=1)).max()),
        entropic_V=V_per_K * (table.max_C + KELVIN) / pack.parallel,
    )
