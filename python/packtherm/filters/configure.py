"""Sums up a design in the frozen configuration that the run-time code takes."""

import math

import numpy as np

from packtherm.diagnostics import thresholds as t
from packtherm.diagnostics.alarms import AlarmConfig
from packtherm.diagnostics.config import MAX_K, BalanceBound, CheckConfig, Tuning
from packtherm.diagnostics.threshold import time_constant_bits
from packtherm.filters.calibration import Calibration
from packtherm.filters.exercise import Row, Stepper, least_flow
from packtherm.filters.limit import design_limit
from packtherm.filters.margins import MIN_K, at_corners, deviations
from packtherm.filters.population import (
    amperes_per_root_watt,
    capacity_error_V,
    entropic_error_V,
    learns_capacities,
)
from packtherm.filters.tuning import air_error_W, drift_K_per_W
from packtherm.limits.margins import TERMS, MarginConfig, RestConfig
from packtherm.model.heat import group_capacity_Ah
from packtherm.model.reduced import Reduced
from packtherm.pack.pack import Pack, has_sensor
from packtherm.runtime.config import Config

_STEADY_S = 1e7
_MAX_FLOOR_W, _MAX_JOINT_K = 1000.0, 12000.0  # Keep their products within fixed point.
_USUAL_SPREADS = 10.0  # In percent; what cells differ by beyond that adds to the peers' tolerance.


def _balance_bound(model: Reduced, tuning: Tuning, flow: tuple[float, ...]) -> BalanceBound:
    """The load counts a sink's conductance times its distance from the cell's mean. The surface is
    nearer to the sink than that, the more so the more of the resistance lies inside the cell."""
    pack, stated = model.network.pack, model.network.pack.spec.uncertainty
    row = Row(_STEADY_S, 1.0, 0.0, (0.0,) * len(flow), flow)
    state = Stepper(model.system)(None, row, row.inputs(pack))
    rise_K = state[: math.prod(model.shape) : model.shape[1]]
    exchange = [each.exchange(f) for each, f in zip(model.network.streams, flow, strict=True)]
    W_per_K = model.sink_W_per_K @ exchange
    true_share = min(1 / max(float(np.mean(W_per_K * rise_K)), 1e-9), 1.0)
    percent = true_share * stated.cooling_percent + (1 - true_share) * stated.conductivity_percent
    offset_W = t.NOISE_SIGMAS * stated.sensor_offset_K * true_share * float(W_per_K.mean())
    noise_W = t.BALANCE_FLOOR_SHARE * tuning.abnormal_W
    floor_W = min(offset_W + noise_W + air_error_W(model), _MAX_FLOOR_W)
    return BalanceBound(*(round(each, 4) for each in (true_share, percent / 100, floor_W)))


def _checks(
    model: Reduced, tuning: Tuning, fitted: Calibration, heat_limit_W: float
) -> CheckConfig:
    pack, stated = model.network.pack, model.network.pack.spec.uncertainty
    apart_V = 2 * capacity_error_V(pack) * (not learns_capacities(pack))
    flows = (1.0,) * len(pack.sinks), least_flow(pack)
    running, standing = (_balance_bound(model, tuning, flow) for flow in flows)
    noises_K = ([pack.sensors[index].noise_K for index in fed] for fed in pack.fed)
    # The trials correct continuously. A filter with a long step errs for a whole step first.
    K_per_W = max(fitted.innovation_K_per_W, tuning.model_share * tuning.step_K_per_W)
    return CheckConfig(
        step_s=pack.step_s,
        module=pack.module,
        robust=pack.robust,
        one_sensed_cell=sum(map(bool, pack.fed)) == 1,
        tuning=tuning,
        noise_K=tuple(max([float(t.MIN_NOISE_K), *each]) for each in noises_K),
        innovation_K_per_W=K_per_W,
        first_error_K=pack.spec.filter.initial_error_K,
        heat_limit_W=heat_limit_W,
        hot_C=pack.spec.alarms.limit_C,
        heat_share=stated.heat_percent / 100,
        capacity_share=stated.heat_capacity_percent / 100,
        joint_share=stated.joint_share,
        joint_factor=t.JOINT_FACTOR * at_corners(pack),
        heat_error_V=(entropic_error_V(pack) + capacity_error_V(pack), apart_V),
        covers_corners=not stated.coverage_percent,
        agreement=fitted.agreement,
        A_per_root_W=amperes_per_root_watt(pack),
        balance=(running, standing),
        percent_per_A=100 * pack.step_s / 3600 / float(group_capacity_Ah(pack).min()),
    )


def _rest(model: Reduced, tuning: Tuning) -> RestConfig:
    """A cell evens out in about its heat capacity times its steady spread for a watt."""
    pack, stated = model.network.pack, model.network.pack.spec.uncertainty
    row = Row(_STEADY_S, 1.0, 0.0, (0.0,) * len(pack.sinks), (1.0,) * len(pack.sinks))
    state = Stepper(model.system)(None, row, row.inputs(pack))
    field_K = state[: math.prod(model.shape)].reshape(model.shape) @ model.basis.T
    even_s = max(float((np.ptp(field_K, axis=1) * model.cell_J_per_K).max()), t.MEMORY_S)
    settled_s = max(2 ** tuning.open_loop_bits[1] * pack.step_s, even_s)
    # The first readings have their whole noise, which the constant allows for only once filtered.
    noises_K = [[pack.sensors[index].noise_K for index in fed] for fed in pack.fed if fed]
    noise_K = max((max(each) / len(each) ** 0.5 for each in noises_K), default=0.0)
    first_K = deviations(pack) * math.hypot(noise_K, stated.sensor_offset_K) * bool(noises_K)
    even_bits, settled_bits = (
        time_constant_bits(4 * each_s, 1.0) for each_s in (even_s, settled_s)
    )
    error_K = max(math.hypot(first_K, stated.model_K) + tuning.air_gap_K, MIN_K)
    K_per_A2 = max(
        (pack.sensors[index].joint_K_per_A2 for fed in pack.fed for index in fed), default=0
    )
    K_per_W = (
        K_per_A2 * (pack.parallel * amperes_per_root_watt(pack)) ** 2 * (1 + stated.joint_share)
    )
    K_per_W = min(K_per_W * pack.module, _MAX_JOINT_K / tuning.max_load_W)
    return RestConfig(even_bits, settled_bits, round(error_K, 3), round(K_per_W, 4))


def _margins(model: Reduced, tuning: Tuning, fitted: Calibration) -> MarginConfig:
    # While an input is missing, the heat may be off by all of a typical load.
    of_heat = [1 + TERMS.index(term) for term in ("heat_W", "load_W", "now_W")]
    of_rise = [1 + TERMS.index(term) for term in ("heated_K", "drawn_K")]
    heated = fitted.margins[:, 0, of_rise].sum(1) * tuning.K_per_W(tuning.thermal_bits)
    usual_K = (fitted.margins[:, 0, of_heat].sum(1) + heated).max() * tuning.typical_W
    return MarginConfig(
        fitted.margins,
        fitted.start_bits,
        held_input_K=round(t.HELD_INPUT_K + min(float(usual_K), MAX_K), 2),
        drift_K_per_W=np.array(drift_K_per_W(tuning)),
        sink_W_per_K=model.sink_W_per_K,
        sink_shares=model.sink_shares,
        rest=_rest(model, tuning),
    )


def _alarms(pack: Pack, tuning: Tuning) -> AlarmConfig:
    table, stated = pack.spec.alarms, pack.spec.uncertainty
    unlike = max(0, stated.heat_spread_percent + stated.cooling_spread_percent - _USUAL_SPREADS)
    return AlarmConfig(
        step_s=pack.step_s,
        limit_C=table.limit_C,
        rise_gap_K=tuning.rise_gap_K,
        abnormal_W=tuning.abnormal_W,
        threshold_W=tuning.abnormal_W,
        peer_tolerance=min(table.peer_tolerance_percent + unlike, 200) / 100,
        alone_tolerance=table.alone_tolerance_percent / 100,
        grace_steps=math.ceil(t.SLOWEST_SAMPLE_S / pack.step_s) + len(pack.cells),
        sensed_cells=int(has_sensor(pack).sum()),
    )


def configure(model: Reduced, tuning: Tuning, fitted: Calibration, heat_limit_W: float) -> Config:
    """`model` is the pack on its own grid."""
    pack = model.network.pack
    return Config(
        pack,
        _checks(model, tuning, fitted, heat_limit_W),
        _margins(model, tuning, fitted),
        _alarms(pack, tuning) if pack.spec.alarms.enabled else None,
        design_limit(model, tuning, fitted.margins),
    )
