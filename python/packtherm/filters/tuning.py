"""The numbers behind the sensor checks, margins and alarms, in both scopes."""

import math
from dataclasses import dataclass

import numpy as np
from scipy import sparse
from scipy.sparse import csgraph

from packtherm.arrays import Floats
from packtherm.filters.exercise import factorised, least_flow, slowest_s, typical_load_W
from packtherm.filters.noise import abnormal_heat_W
from packtherm.filters.trials import Surrogate
from packtherm.model.limits import MAX_LOAD_W
from packtherm.pack.estimation import MAX_ABNORMAL_HEAT_W
from packtherm.pack.pack import Pack, has_sensor

PACES = 13
"""A reading's pace is p if up to 2^(p + 1) steps have passed since the last one that counted."""

_COARSE_BANDWIDTH = 0.3
_MOST_HEAT_LOOP_GAIN = 0.3
_MOST_DRIFT_K = 12000.0  # Keeps products within fixed point.
_GAP_S = 3600.0
_TREND_S = 64.0
_START_PART = 0.4
_ALARM_DEVIATIONS, _NOISE_ROW_S = 6.8, 128.0


def bits(pack: Pack, time_s: float) -> int:
    """A time constant as 2^bits steps, which any core divides by cheaply."""
    return min(24, max(0, round(math.log2(time_s / pack.step_s))))


@dataclass(frozen=True, eq=False)
class Tuning:
    """What follows from the model and the gain. The `_bits` are time constants; see `bits`.

    thermal_bits, blind_bits: of the slowest mode, with pumps running and stopped
    recover_bits:    of an error that the readings see
    gap_bits, gap_K_per_W: how a cell parts from its peers under a heat that they do not have
    blind_K_per_W, lone_K_per_W: how far a load takes a cell whose pack, or which alone, is unread
    model_share:     the part of the load that a wrong model can leave unexplained
    cold_share, cold_K: a cell may lack this part of the load against its peers, and this much more
    trend_bits, trend_K_per_W: of a reading's trend, and how far a heat takes a cell ahead of it
    rise_gap_K:      how far a reading that rises at the alarm's rate runs ahead of its trend
    start_K:         the drift at a start; what depends on the load comes on top
    paces:           [fine | coarse, pace, 3], a reading's weight on temperatures and on heat, and
                     by what part the filter is slower than designed
    """

    heat_bits: int
    load_rise_bits: int
    load_fall_bits: int
    thermal_bits: int
    blind_bits: int
    recover_bits: int
    gap_bits: int
    gap_K_per_W: float
    blind_K_per_W: float
    lone_K_per_W: float
    typical_W: float
    most_load_W: float
    abnormal_W: float
    model_share: float
    cold_share: float
    cold_K: float
    trend_bits: int
    trend_K_per_W: float
    rise_gap_K: float
    start_K: float
    paces: Floats


def _spectral_radius(matrix: sparse.csr_array) -> float:
    """Block by block: a long chain has thousands of sensors, but each cell's act on it alone."""
    count, block_of = csgraph.connected_components(abs(matrix), connection="strong")
    blocks = (np.flatnonzero(block_of == number) for number in range(count))
    radii = (np.abs(np.linalg.eigvals(matrix[own][:, own].toarray())).max() for own in blocks)
    return float(max(radii, default=0.0))


def _paces(filter: Surrogate) -> Floats:
    """A sensor that is read once in n steps tells as much as one with n times the variance. The
    best filter for that is the same one, slower by the fourth root of n; a reading then gets the
    weight of all the steps that it stands for."""
    (cells, modes), pack = filter.model.shape, filter.model.network.pack
    direct = sparse.csr_array(filter.H @ filter.gain[: cells * modes])
    pull = float(np.clip(_spectral_radius(direct), 1e-6, 1 - 1e-6))
    heat_W_per_K = np.abs((filter.heating @ filter.gain[cells * modes :]).toarray()).sum(1)
    heat_rate = max(float((heat_W_per_K / filter.model.cell_J_per_K).max()) * pack.step_s, 1e-30)
    steps = np.r_[1, 1.5 * 2.0 ** np.arange(1, PACES)]
    bandwidth = np.minimum(steps**-0.25, [[1.0], [_COARSE_BANDWIDTH]])
    weight = (1 - (1 - bandwidth * pull) ** steps) / pull
    on_heat = np.minimum(
        bandwidth * weight, np.maximum(_MOST_HEAT_LOOP_GAIN / heat_rate, 1) / steps
    )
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


def tune(filter: Surrogate) -> Tuning:
    """The numbers for a filter."""
    model, pack = filter.model, filter.model.network.pack
    stated, capacity_J_per_K = pack.spec.uncertainty, float(model.cell_J_per_K.min())
    slow_s = slowest_s(model, (1.0,) * len(pack.sinks))
    blind_bits = bits(pack, 1.4 * slowest_s(model, least_flow(pack)))
    K_per_W = 2**blind_bits * pack.step_s / capacity_J_per_K
    spread = (stated.heat_spread_percent + stated.cooling_spread_percent) / 100
    wrong = (max(stated.heat_percent, stated.cooling_percent) + stated.heat_capacity_percent) / 100
    spread, wrong = min(spread, 1.0), min(wrong, 1.0)
    gap_W_per_K = _gap_W_per_K(filter)
    trend_s = 2 ** bits(pack, _TREND_S) * pack.step_s
    # With no peer to share it, a wrong heat figure shows at once, so the load must not lag it.
    alone = has_sensor(pack).sum() <= 1
    return Tuning(
        heat_bits=bits(pack, 128),
        load_rise_bits=bits(pack, 8 if alone else 32),
        load_fall_bits=bits(pack, 256),
        thermal_bits=bits(pack, slow_s),
        blind_bits=blind_bits,
        recover_bits=bits(pack, _recovery_s(filter, slow_s)),
        gap_bits=bits(pack, capacity_J_per_K / gap_W_per_K),
        gap_K_per_W=1 / gap_W_per_K,
        blind_K_per_W=K_per_W * (wrong + spread),
        lone_K_per_W=K_per_W * spread,
        typical_W=typical_load_W(pack),
        most_load_W=min(
            MAX_LOAD_W, _MOST_DRIFT_K / max(K_per_W, 1 / gap_W_per_K, trend_s / capacity_J_per_K)
        ),
        abnormal_W=_abnormal_W(filter, gap_W_per_K),
        model_share=wrong + spread,
        cold_share=0.2 + spread,
        cold_K=1.0 + 4 * stated.sensor_offset_K,
        trend_bits=bits(pack, _TREND_S),
        trend_K_per_W=trend_s / capacity_J_per_K,
        rise_gap_K=pack.spec.alarms.rise_K_per_min / 60 * trend_s,
        start_K=_START_PART * pack.spec.filter.initial_error_K,
        paces=_paces(filter),
    )
