"""Fits the margins to the trials, and sums up what else the trials show."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from itertools import islice

import numpy as np
from scipy.optimize import linprog

from packtherm.arrays import Floats
from packtherm.diagnostics import thresholds as t
from packtherm.diagnostics.config import Tuning
from packtherm.filters.population import corner_signs
from packtherm.filters.trials import Sample, Surrogate, Trials
from packtherm.filters.tuning import offset_responses
from packtherm.limits.margins import TERMS
from packtherm.pack.pack import has_sensor

CAUSES = ("heat", "cooling", "conductivity", "heat_capacity", "spread")

_DEVIATIONS = 2.6  # 99 % of a normal error
_FINER_STILL = 1 / 3  # Halving the spacing removes three quarters of a grid's error.
_MIN_K, _FREE_INNOVATION_K = 0.25, 0.1
_MAX_INNOVATION_K = 8000.0
_OFFSET_RUNS = 48
_ADDED_PER_ROUND = 24


@dataclass(frozen=True, eq=False)
class Calibration:
    """The errors are [cell], in plain operation at the typical load and in the worst trial.

    margins:        [cell, hot | cold, 1 + term], a constant and a factor for each of `TERMS`
    innovation_K_per_W: the innovation that a watt of load can cause through a wrong model
    field_rms_K:    over the field
    hot_mean_K:     the mean size of the hot spot's error
    hot_rms_K, cold_rms_K: the errors of the two spots
    margin_K:       [cell, hot | cold], the mean margins, in the trial and load with the widest
    grid_K:         what the hot spot reads too high with a right model, where that is most
    random_K:       the deviation from noise and the sensors' offsets, which the errors leave out
    causes_K:       [cell, cause], the mean size of what each of `CAUSES` does to the hot spot
    start_bits:     the time constant with which the margins forget a start
    """

    margins: Floats
    innovation_K_per_W: float
    field_rms_K: Floats
    hot_mean_K: Floats
    hot_rms_K: Floats
    cold_rms_K: Floats
    margin_K: Floats
    grid_K: float
    random_K: Floats
    causes_K: Floats
    start_bits: int

    @property
    def wrong_field_K(self) -> Floats:
        """[cell] the field's error with noise and offsets."""
        return np.asarray(np.hypot(self.field_rms_K, self.random_K))

    @property
    def wrong_hot_spot_K(self) -> Floats:
        """[cell] the hot spot's, and with what a grid finer than the trials' would add."""
        return _wrong_hot_spot_K(self.hot_mean_K, self.grid_K, self.random_K)


def _wrong_hot_spot_K(hot_mean_K: Floats, grid_K: float, random_K: Floats) -> Floats:
    unseen_K = abs(grid_K) * _FINER_STILL / (1 + _FINER_STILL)
    return np.asarray(np.hypot(hot_mean_K + unseen_K, random_K))


def _grid_K(samples: list[Sample]) -> float:
    right_K = np.ravel([each.hot_error_K[-1] for each in samples if each.row.counted])
    return (1 + _FINER_STILL) * float(right_K[np.abs(right_K).argmax()])


def worst_errors(samples: Iterable[Sample]) -> Floats:
    """[field rms | hot mean | hot rms | cold rms, cell] in the worst run, under a varying or a
    steady load, whichever is worse."""
    by_pace: dict[float, list[Floats]] = {}
    for each in samples:
        if each.row.counted:
            hot, cold = each.hot_error_K, each.cold_error_K
            found = np.array([each.field_K2, np.abs(hot), hot**2, cold**2])
            by_pace.setdefault(each.row.duration_s, []).append(found)
    worst = np.max([np.mean(found, axis=0) for found in by_pace.values()], axis=(0, 2))
    return np.asarray(worst ** np.array([[0.5], [1], [0.5], [0.5]]))


def _terms(filter: Surrogate, tuning: Tuning, samples: list[Sample]) -> Floats:
    """[row, run, cell, term] as `Margins` would work them out, but for the fading of the last."""
    model, pack = filter.model, filter.model.network.pack
    heater_share = model.heater[model.body_of, :, 0].sum(1)
    found = np.zeros((len(samples) + 1, *samples[0].mean_K.shape, len(TERMS)), np.float32)
    for number, sample in enumerate(samples):
        row, (heat_W, load_W, _, rise_K, _, _, start_K) = (
            sample.row,
            np.moveaxis(found[number], 2, 0),
        )

        def follow(
            old: Floats, new: Floats | float, bits: int, row_s: float = row.duration_s
        ) -> Floats:
            return np.asarray(new + (old - new) / (1 + row_s / (2**bits * pack.step_s)))

        exchange = [s.exchange(f) for s, f in zip(model.network.streams, row.flow, strict=True)]
        drops_K = np.abs(sample.mean_K[:, :, None] - row.sink_K)
        warmer_K = np.maximum(np.array(row.sink_K) - sample.mean_K[:, :, None], 0)
        given_W = row.heat_W + row.heater_W * heater_share
        flow_W = given_W + (drops_K * model.sink_W_per_K) @ exchange
        away_K = (drops_K * model.sink_shares).sum(2)
        found[number + 1] = np.stack(
            [
                follow(heat_W, given_W, t.HEAT_S.bits(pack.step_s)),
                np.maximum(
                    follow(load_W, flow_W, tuning.load_rise_bits),
                    follow(load_W, flow_W, t.MEMORY_S.bits(pack.step_s)),
                ),
                sample.spread_K,
                np.maximum(away_K, follow(rise_K, 0, tuning.thermal_bits)),
                np.full(rise_K.shape, row.heat_W),
                given_W - row.heat_W + (warmer_K * model.sink_W_per_K) @ exchange,
                away_K if row.restart else start_K,
            ],
            axis=2,
        )
    return found[1:].astype(float)


def _cover(terms: Floats, error_K: Floats) -> Floats:
    """The factors [term] with which `terms` [sample, term] cover `error_K` and are least on
    average. The linear programme holds only the samples that turn out to matter."""
    scale = terms.mean(0) + 1e-9
    terms, held = terms / scale + 1e-4, np.zeros(len(terms), bool)
    factors = np.zeros(len(scale))
    while (beyond_K := error_K - terms @ factors).max() > 1e-3:
        stride = max(1, len(terms) // _ADDED_PER_ROUND)
        worst = np.pad(beyond_K, (0, -len(terms) % stride), constant_values=-1).reshape(-1, stride)
        held[np.minimum(worst.argmax(1) + np.arange(len(worst)) * stride, len(terms) - 1)] = True
        factors = np.asarray(linprog(np.ones(len(scale)), -terms[held], -error_K[held]).x)
    return np.asarray(factors / scale)


def _random_K(filter: Surrogate, trials: Trials, variance_K2: Floats) -> Floats:
    """[cell] the deviation from noise and the sensors' offsets."""
    offsets_K = np.random.default_rng(0).standard_normal((filter.H.shape[0], _OFFSET_RUNS))
    modes, _ = offset_responses(filter, offsets_K * trials.pack.spec.uncertainty.sensor_offset_K)
    offset_K2 = ((modes @ filter.model.basis[trials.own.spots[0]].T) ** 2).mean(0).max(1)
    return np.asarray(np.sqrt(offset_K2 + variance_K2))


def _causes_K(trials: Trials, error_K: Floats) -> Floats:
    """[cell, cause] by regression of `error_K` [row, run, cell] on the runs' signs."""
    corners, ends = corner_signs(trials.pack)
    sensed = has_sensor(trials.pack)
    apart = ends - (ends[:, sensed].mean(1, keepdims=True) if sensed.any() else 0)
    found = []
    for own, own_K in zip(apart.T, error_K.transpose(2, 1, 0), strict=True):
        signs = np.column_stack([corners, own, np.ones(len(own))])
        effects_K = np.abs(np.linalg.lstsq(signs, own_K)[0]).mean(1)
        found.append((effects_K * np.abs(signs).max(0))[:-1])
    return np.array(found)


def wrong_errors_K(trials: Trials, filter: Surrogate, noise_K2: Floats) -> tuple[Floats, Floats]:
    """`wrong_field_K` and `wrong_hot_spot_K` alone, in a third of the time of `calibrate`."""
    rows = len(np.trim_zeros([row.counted for row in trials.rows], "b"))
    samples = list(islice(trials.run(filter), rows))
    field_K, hot_K, *_ = worst_errors(samples)
    random_K = _random_K(filter, trials, noise_K2)
    return np.hypot(field_K, random_K), _wrong_hot_spot_K(hot_K, _grid_K(samples), random_K)


def calibrate(
    trials: Trials,
    filter: Surrogate,
    tuning: Tuning,
    noise_K2: Floats,
    groups: Sequence[Sequence[int]],
) -> Calibration:
    """`noise_K2` [cell] is the variance with a right model; each of `groups` shares its margins."""
    samples = list(trials.run(filter))
    terms = _terms(filter, tuning, samples)
    errors_K = np.array([(each.hot_error_K, each.cold_error_K) for each in samples])
    # A restart is fitted last and by itself, or its errors would widen the margins for good.
    restart = next(number for number, each in enumerate(samples) if each.row.restart)
    margins = np.zeros((len(noise_K2), 2, 1 + len(TERMS)))
    random_K = _random_K(filter, trials, noise_K2)
    constant_K = np.maximum(_DEVIATIONS * random_K, _MIN_K)
    # Noise and offsets are seldom at their worst when the model is, so half of theirs serves both.
    needed_K = np.abs(errors_K) + _FINER_STILL * np.abs(errors_K[:, :, -1:]) - constant_K / 2
    durations_s = [each.row.duration_s for each in samples[restart:]]
    steps = (np.cumsum(durations_s) - durations_s[0])[:, None, None] / trials.pack.step_s
    first_K = tuning.start_K * np.exp(-steps / 2**tuning.recover_bits)
    start_bits = np.maximum(tuning.thermal_bits - np.arange(4), 0)
    fading = np.exp(-steps / 2.0 ** start_bits[:, None, None, None]) + 1e-12
    starts = np.zeros((len(start_bits), len(noise_K2), 2))
    for cells, side in ((list(group), side) for group in groups for side in range(2)):
        few = cells[:: 1 + len(cells) // 24]
        own, need_K = terms[:, :, few], needed_K[:, side][:, :, few]
        usual = _cover(
            own[:restart, ..., :-1].reshape(-1, len(TERMS) - 1), need_K[:restart].ravel()
        )
        margins[cells, side, :-1] = np.r_[constant_K[cells].max(), usual]
        left_K = need_K[restart:] - own[restart:, ..., :-1] @ usual - first_K
        needed = (left_K / np.maximum(own[restart:, ..., -1], 0.5) / fading).max(
            (1, 2, 3), initial=0
        )
        starts[:, cells, side] = needed[:, None]
    quickest = int(np.argmin(starts.mean((1, 2)) * 2.0 ** (start_bits / 2)))
    margins[:, :, -1] = starts[quickest]
    margins = np.ceil(margins * 2**14 - 1e-3) / 2**14

    counted = np.array([each.row.counted for each in samples])
    paces_s = np.array([each.row.duration_s for each in samples])
    paces = [counted & (paces_s == each) for each in np.unique(paces_s[counted])]
    by_pace = [terms[rows].mean(0) for rows in paces]
    causes_K = np.array([_causes_K(trials, errors_K[rows, 0]) for rows in paces])
    on = [cell for cell, fed in enumerate(trials.pack.fed) for _ in fed]
    loads_W = np.maximum(terms[:restart, :, :, TERMS.index("load_W")], tuning.typical_W)
    innovation_K_per_W = max(
        ((np.abs(each.innovation_K) - _FREE_INNOVATION_K) / load_W[:, on]).max(initial=0)
        for each, load_W in zip(samples, loads_W, strict=False)
    )
    field_rms_K, hot_mean_K, hot_rms_K, cold_rms_K = worst_errors(samples)
    return Calibration(
        margins,
        min(float(innovation_K_per_W), _MAX_INNOVATION_K / tuning.max_load_W),
        field_rms_K,
        hot_mean_K,
        hot_rms_K,
        cold_rms_K,
        margin_K=margins[:, :, 0]
        + np.einsum("prct,cst->prcs", by_pace, margins[:, :, 1:]).max((0, 1)),
        grid_K=_grid_K(samples),
        random_K=random_K,
        start_bits=int(start_bits[quickest]),
        causes_K=causes_K[causes_K.sum(2).argmax(0), np.arange(len(margins))],
    )
