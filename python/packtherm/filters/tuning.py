"""Works out the numbers behind the checks, margins and alarms from the model and the gain."""

import math
from dataclasses import replace

import numpy as np
from scipy import sparse
from scipy.sparse import csgraph

from packtherm.arrays import Floats
from packtherm.diagnostics import thresholds as t
from packtherm.diagnostics.config import INTERVALS, Tuning
from packtherm.diagnostics.threshold import time_constant_bits
from packtherm.filters.exercise import factorised, least_flow, slowest_s, typical_load_W
from packtherm.filters.load import LONGEST_MODE_S
from packtherm.filters.noise import abnormal_heat_W
from packtherm.filters.population import (
    amperes_per_root_watt,
    capacity_error_V,
    entropic_error_V,
    learns_capacities,
)
from packtherm.filters.trials import Surrogate
from packtherm.model.limits import MAX_LOAD_W
from packtherm.model.reduced import Reduced
from packtherm.pack.estimation import MAX_ABNORMAL_HEAT_W
from packtherm.pack.pack import Pack, has_sensor

_COARSE_BANDWIDTH = 0.3
_MAX_HEAT_LOOP_GAIN = 0.3
_MAX_DRIFT_K = 12000.0  # Keeps products within fixed point.
_GAP_S = 3600.0
_START_SHARE = 0.4
_ALARM_DEVIATIONS, _NOISE_ROW_S = 6.8, 128.0


def bits(pack: Pack, time_s: float) -> int:
    """A time constant as 2^bits steps, which any core divides by cheaply."""
    return time_constant_bits(time_s, pack.step_s)


def _spectral_radius(matrix: sparse.csr_array) -> float:
    """Block by block: a long chain has thousands of sensors, but each cell's act on it alone."""
    count, block_of = csgraph.connected_components(abs(matrix), connection="strong")
    blocks = (np.flatnonzero(block_of == number) for number in range(count))
    radii = (np.abs(np.linalg.eigvals(matrix[own][:, own].toarray())).max() for own in blocks)
    return float(max(radii, default=0.0))


def _weights(filter: Surrogate) -> Floats:
    """A sensor that is read once in n steps tells as much as one with n times the variance. The
    best filter for that is the same one, slower by the fourth root of n; a reading then gets the
    weight of all the steps that it stands for."""
    (cells, modes), pack = filter.model.shape, filter.model.network.pack
    direct = sparse.csr_array(filter.H @ filter.gain[: cells * modes])
    pull = float(np.clip(_spectral_radius(direct), 1e-6, 1 - 1e-6))
    heat_W_per_K = np.abs((filter.heating @ filter.gain[cells * modes :]).toarray()).sum(1)
    heat_rate = max(float((heat_W_per_K / filter.model.cell_J_per_K).max()) * pack.step_s, 1e-30)
    steps = np.r_[1, 1.5 * 2.0 ** np.arange(1, INTERVALS)]
    bandwidth = np.minimum(steps**-0.25, [[1.0], [_COARSE_BANDWIDTH]])
    weight = (1 - (1 - bandwidth * pull) ** steps) / pull
    on_heat = np.minimum(bandwidth * weight, np.maximum(_MAX_HEAT_LOOP_GAIN / heat_rate, 1) / steps)
    table = np.stack([np.minimum(weight, 64), np.minimum(on_heat, 64), 1 / bandwidth - 1], axis=2)
    return np.asarray(np.round(table * 4096) / 4096)


def _recovery_s(filter: Surrogate, slow_s: float) -> float:
    """How long the worst cell takes to shed most of a uniform error."""
    (cells, modes), system = filter.model.shape, filter.system(np.ones(filter.model.sink.shape[1]))
    state, time_s, row_s = np.zeros(system.K.shape[0]), 0.0, 16.0
    state[: cells * modes : modes] = 1
    while time_s < slow_s and np.abs(state[: cells * modes : modes]).max() > 1 / math.e:
        state = factorised(system.K + system.M / row_s).solve(system.M @ state / row_s)
        time_s, row_s = time_s + row_s, row_s * 1.5
    return max(min(time_s, slow_s), min(slow_s, 256.0))


def offset_responses(filter: Surrogate, offsets_K: Floats) -> tuple[Floats, Floats]:
    """What sensors' offsets [fed sensor, run] do in an hour; see `Surrogate.split`."""
    system = filter.system(np.ones(filter.model.sink.shape[1]))
    drive = sparse.csc_array(system.B)[:, system.B.shape[1] - len(offsets_K) :] @ offsets_K
    return filter.split(factorised(system.K + system.M / _GAP_S).solve(drive))


def _response(filter: Surrogate, inputs: Floats, time_s: float) -> tuple[Floats, Floats]:
    """What errors [input, run] do to the filter in a time, at full flow; see `Surrogate.split`."""
    system = filter.system(np.ones(filter.model.sink.shape[1]))
    drive = sparse.csc_array(system.B)[:, : len(inputs)] @ inputs
    return filter.split(factorised(system.K + system.M / time_s).solve(drive))


def own_heat_share(filter: Surrogate, tuning: Tuning) -> Floats:
    """[cell] how wrong its field is, in rms, if each group's heat is a watt off either way, as a
    share of the margins' slow rise for that watt. Early on, the share is at its largest."""
    pack, slow_bits = filter.model.network.pack, tuning.open_loop_bits[0]
    signs = np.random.default_rng(0).choice([-1.0, 1.0], (len(pack.cells) // pack.parallel, 32))
    slow_s = 2**slow_bits * pack.step_s / tuning.slow_leak(np.ones(len(pack.sinks)))
    modes, _ = _response(filter, signs.repeat(pack.parallel, 0), slow_s / 4)
    rise_K = tuning.step_K_per_W / pack.step_s * slow_s / (1 + 4)  # One implicit step, likewise.
    return np.asarray(np.sqrt((np.abs(modes @ filter.model.basis.T).max(2) ** 2).mean(0)) / rise_K)


def wrong_sink_K_per_W(filter: Surrogate) -> float:
    """How wrong the field ends up when the main sink's temperature is wrong, for each watt of
    unexplained heat that this leaves in the cells with sensors."""
    pack, sink = filter.model.network.pack, int(filter.model.sink_W_per_K.sum(0).argmax())
    wrong = np.eye(len(pack.cells) + len(pack.heaters) + sink + 1)[:, -1:]
    modes, extra_W = _response(filter, wrong, LONGEST_MODE_S)
    error_K = float(np.abs(modes @ filter.model.basis.T).max())
    return error_K / max(abs(float(extra_W[:, has_sensor(pack)].mean())), 1e-9)


def _slow_leak(model: Reduced, bits_s: float, running_s: float, standing_s: float) -> Floats:
    """[1 + sink] see `Tuning`. The rate of leaking runs linearly with the sinks' conductance, from
    that of the slowest mode with the pumps stopped to that with them running."""
    pack, W_per_K = model.network.pack, model.sink_W_per_K.mean(0)
    full, still = (
        W_per_K @ [each.exchange(f) for each, f in zip(model.network.streams, flow, strict=True)]
        for flow in ((1.0,) * len(pack.sinks), least_flow(pack))
    )
    running, standing = (bits_s / (t.SLOWER_COOLING * each_s) for each_s in (running_s, standing_s))
    slope = max(running - standing, 0) / (full - still) if full > still * (1 + 1e-6) else 0.0
    return np.asarray(np.round(np.r_[standing - slope * still, slope * W_per_K] * 2**16) / 2**16)


def air_error_W(model: Reduced) -> float:
    """The most heat that `air_spread_K` can leave unexplained in a cell."""
    return model.network.pack.spec.uncertainty.air_spread_K * float(model.sink_W_per_K[:, 0].max())


def _gap_W_per_K(filter: Surrogate) -> float:
    """The heat beyond its peers' that it takes to hold a typical cell's readings 1 K higher."""
    pack = filter.model.network.pack
    on = np.array([cell for cell, fed in enumerate(pack.fed) for _ in fed], int)
    sensed = np.unique(on)[:: 1 + len(set(on)) // 16]
    least = float(filter.model.cell_J_per_K.min()) / _GAP_S
    if not len(sensed):
        return least
    _, extra_W = offset_responses(filter, (on[:, None] == sensed).astype(float))
    surplus_W = extra_W.T - filter.peers @ extra_W.T
    return max(least, float(np.median(surplus_W[sensed, np.arange(len(sensed))])))


def _surplus_noise_W(filter: Surrogate) -> float:
    """The deviation of a cell's unexplained heat from its peers' that noise alone causes."""
    pack, system = filter.model.network.pack, filter.system(np.ones(filter.model.sink.shape[1]))
    noise_K = np.array([pack.sensors[index].noise_K for fed in pack.fed for index in fed])
    draws_K = np.random.default_rng(0).choice([-1, 1], (len(noise_K), 24)) * noise_K[:, None]
    inputs = sparse.csc_array(system.B)[:, system.B.shape[1] - len(noise_K) :]
    drive, sum_W2, row_s = inputs @ draws_K * pack.step_s, np.zeros(len(pack.cells)), pack.step_s
    while row_s <= max(_NOISE_ROW_S, pack.step_s):
        solver = factorised(system.K + system.M / row_s)
        for _ in range(8):
            state = solver.solve(drive / row_s)
            drive, extra_W = system.M @ state, filter.split(state)[1].T
            sum_W2 += ((extra_W - filter.peers @ extra_W) ** 2).mean(1) * row_s / pack.step_s
        row_s *= 2
    return float(np.sqrt(np.median(sum_W2[has_sensor(pack)])))


def _abnormal_W(filter: Surrogate, gap_W_per_K: float) -> float:
    """As stated, or beyond what noise can cause, and what an offset can when a flow changes."""
    pack = filter.model.network.pack
    usual_W = abnormal_heat_W(pack, float(filter.model.cell_J_per_K.min()))
    if pack.spec.alarms.abnormal_heat_W or not len(filter.leak_s):
        return usual_W
    offset_W = min(3 * pack.spec.uncertainty.sensor_offset_K * gap_W_per_K, usual_W)
    noise_W = float(f"{_ALARM_DEVIATIONS * _surplus_noise_W(filter):.3g}")
    return min(max(usual_W + offset_W * (min(least_flow(pack)) < 1), noise_W), MAX_ABNORMAL_HEAT_W)


def drift_K_per_W(tuning: Tuning) -> list[list[float]]:
    """[by peers | not at all, running | standing] how far a watt of load takes an estimate that is
    corrected so. A steady load counts its heat twice, and peers correct all but the spread."""
    shares = tuning.spread_share / 2, tuning.model_share
    return [[share * tuning.K_per_W(each) for each in tuning.open_loop_bits] for share in shares]


def tune(filter: Surrogate) -> Tuning:
    """The numbers for a filter."""
    model, pack = filter.model, filter.model.network.pack
    stated, capacity_J_per_K = pack.spec.uncertainty, float(model.cell_J_per_K.min())
    running_s, standing_s = (
        slowest_s(model, f) for f in ((1.0,) * len(pack.sinks), least_flow(pack))
    )
    common = max(stated.heat_percent, stated.cooling_percent) + stated.heat_capacity_percent
    spread = stated.heat_spread_percent + stated.cooling_spread_percent
    # Errors that grow with the current count here as their share of the typical heat.
    percent_per_V = 100 * amperes_per_root_watt(pack) / math.sqrt(typical_load_W(pack))
    common += percent_per_V * (entropic_error_V(pack) + capacity_error_V(pack))
    spread += percent_per_V * capacity_error_V(pack) * (not learns_capacities(pack))
    slow_bits, air_gap_K = bits(pack, t.SLOWER_COOLING * running_s), 2 * stated.air_spread_K
    gap_W_per_K, trend_bits = _gap_W_per_K(filter), t.TREND_S.bits(pack.step_s)
    # With no peer to share it, a wrong heat figure shows at once, so the load must not lag it.
    load_rise = t.EXCESS_S if has_sensor(pack).sum() <= 1 else t.LOAD_RISE_S
    tuning = Tuning(
        load_rise_bits=load_rise.bits(pack.step_s),
        thermal_bits=bits(pack, running_s),
        open_loop_bits=(slow_bits, bits(pack, t.SLOWER_COOLING * standing_s)),
        leak=_slow_leak(model, 2**slow_bits * pack.step_s, running_s, standing_s),
        recover_bits=bits(pack, _recovery_s(filter, running_s)),
        gap_bits=bits(pack, capacity_J_per_K / gap_W_per_K),
        gap_K_per_W=1 / gap_W_per_K,
        step_K_per_W=pack.step_s / capacity_J_per_K,
        typical_W=typical_load_W(pack),
        max_load_W=MAX_LOAD_W,
        abnormal_W=min(
            _abnormal_W(filter, gap_W_per_K) + 2 * air_error_W(model), MAX_ABNORMAL_HEAT_W
        ),
        common_share=min(common / 100, 1.0),
        spread_share=min(spread / 100, 1.0),
        deficit_K=t.DEFICIT_K + 4 * stated.sensor_offset_K + air_gap_K,
        air_gap_K=air_gap_K,
        rise_gap_K=pack.spec.alarms.rise_K_per_min / 60 * 2**trend_bits * pack.step_s,
        start_K=_START_SHARE * pack.spec.filter.initial_error_K + air_gap_K,
        weights=_weights(filter),
    )
    slowest_bits = max(*tuning.open_loop_bits, trend_bits, tuning.recover_bits)
    K_per_W = max(tuning.K_per_W(slowest_bits), tuning.gap_K_per_W)
    return replace(tuning, max_load_W=min(MAX_LOAD_W, _MAX_DRIFT_K / K_per_W))
