"""Fits the margins to the trials, and sums up what else the trials show."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from itertools import islice

import numpy as np

from packtherm.arrays import Floats
from packtherm.diagnostics.config import Agreement, Tuning
from packtherm.filters.agreement import fit_agreement
from packtherm.filters.factors import trial_terms, worst
from packtherm.filters.margins import FINER_STILL, Runs, at_corners, fit_corners, fit_in_service
from packtherm.filters.population import corner_signs, right_pack
from packtherm.filters.trials import Sample, Surrogate, Trials
from packtherm.filters.tuning import offset_responses
from packtherm.limits.margins import TERMS
from packtherm.pack.pack import has_sensor

CAUSES = ("heat", "cooling", "conductivity", "heat_capacity", "spread")

_FREE_INNOVATION_K = 0.1
_MAX_INNOVATION_K = 8000.0
_OFFSET_RUNS = 48


@dataclass(frozen=True, eq=False)
class Calibration:
    """The errors are [cell], in plain operation at the typical load and in the worst trial.

    margins:        [cell, hot | cold, 1 + term], a constant and a factor for each of `TERMS`
    innovation_K_per_W: the innovation that a watt of load can cause through a wrong model
    field_rms_K:    over the field
    hot_mean_K:     the mean size of the hot spot's error
    hot_rms_K, cold_rms_K: the errors of the two spots
    margin_K:       [cell, hot | cold], the mean margins under the load with the widest, in the
                    trial with the widest or, at a stated coverage, on the pack file's own values
    grid_K:         what the hot spot reads too high with a right model, where that is most
    random_K:       the deviation from noise and the sensors' offsets, which the errors leave out
    causes_K:       [cell, cause], the mean size of what each of `CAUSES` does to the hot spot
    start_bits:     the time constant with which the margins forget a start
    agreement:      how far the sensors of such packs differ from the model and from each other
    lumping_K:      the hot spot's error in the worst cell of a lumped group, with a right model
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
    agreement: Agreement
    lumping_K: Floats

    @property
    def wrong_field_K(self) -> Floats:
        """[cell] the field's error with noise and offsets."""
        return np.asarray(np.hypot(self.field_rms_K, self.random_K))

    @property
    def wrong_hot_spot_K(self) -> Floats:
        """[cell] the hot spot's, and with what a grid finer than the trials' would add."""
        return _wrong_hot_spot_K(self.hot_mean_K, self.grid_K, self.random_K)


def _wrong_hot_spot_K(hot_mean_K: Floats, grid_K: float, random_K: Floats) -> Floats:
    unseen_K = abs(grid_K) * FINER_STILL / (1 + FINER_STILL)
    return np.asarray(np.hypot(hot_mean_K + unseen_K, random_K))


def _grid_K(trials: Trials, filter: Surrogate, samples: list[Sample]) -> float:
    if (
        pack := trials.pack
    ).lumped_from:  # A truth that is lumped too leaves the grid's error alone.
        rows = [each.row for each in samples]
        samples = list(trials.samples(filter, right_pack(pack), rows, trials.finer(pack)))
    right_K = np.ravel([each.hot_error_K[-1] for each in samples if each.row.counted])
    return (1 + FINER_STILL) * float(right_K[np.abs(right_K).argmax()])


def _lumping_K(samples: list[Sample]) -> Floats:
    """[cell] the most that a cell's hot spot is off with the pack file's own values."""
    counted = [each for each in samples if each.row.counted]
    sizes_K = [np.abs(each.hot_error_K[-1]) + each.within_K[0, -1] for each in counted]
    return np.asarray(np.max(sizes_K, axis=0))


def worst_errors(samples: Iterable[Sample]) -> Floats:
    """[field rms | hot mean | hot rms | cold rms, cell] in the worst run, under a varying or a
    steady load, whichever is worse."""
    by_pace: dict[float, list[Floats]] = {}
    for each in samples:
        if each.row.counted:
            hot, cold = np.abs([each.hot_error_K, each.cold_error_K]) + each.within_K
            found = np.array([each.field_K2, hot, hot**2, cold**2])
            by_pace.setdefault(each.row.duration_s, []).append(found)
    worst = np.max([np.mean(found, axis=0) for found in by_pace.values()], axis=(0, 2))
    return np.asarray(worst ** np.array([[0.5], [1], [0.5], [0.5]]))


def _random_K(filter: Surrogate, trials: Trials, variance_K2: Floats) -> Floats:
    """[cell] the deviation from noise and the sensors' offsets."""
    offsets_K = np.random.default_rng(0).standard_normal((filter.H.shape[0], _OFFSET_RUNS))
    modes, _ = offset_responses(filter, offsets_K * trials.pack.spec.uncertainty.sensor_offset_K)
    offset_K2 = ((modes @ filter.model.basis[trials.own.spots[0]].T) ** 2).mean(0).max(1)
    return np.asarray(np.sqrt(offset_K2 + variance_K2))


def _causes_K(trials: Trials, error_K: Floats) -> Floats:
    """[cell, cause] by regression of `error_K` [row, run, cell] on the runs' signs."""
    corners, ends = corner_signs(trials.pack.whole)
    ends = ends.reshape(len(ends), -1, trials.pack.lump).mean(2)
    sensed = has_sensor(trials.pack)
    apart = ends - (ends[:, sensed].mean(1, keepdims=True) if sensed.any() else 0)
    found = []
    for own, own_K in zip(apart.T, error_K.transpose(2, 1, 0), strict=True):
        signs = np.column_stack([corners, own, np.ones(len(own))])
        effects_K = np.abs(np.linalg.lstsq(signs, own_K)[0]).mean(1)
        found.append((effects_K * np.abs(signs).max(0))[:-1])
    return np.array(found)


def _plain_operation(trials: Trials, filter: Surrogate) -> list[Sample]:
    """The samples up to the last that is counted, at the corners that the correlation allows."""
    rows = len(np.trim_zeros([row.counted for row in trials.rows], "b"))
    return list(islice(trials.run(filter, correlated=True), rows))


def wrong_errors_K(trials: Trials, filter: Surrogate, noise_K2: Floats) -> tuple[Floats, Floats]:
    """`wrong_field_K` and `wrong_hot_spot_K` alone, in a third of the time of `calibrate`."""
    samples = _plain_operation(trials, filter)
    field_K, hot_K, *_ = worst_errors(samples)
    random_K = _random_K(filter, trials, noise_K2)
    return np.hypot(field_K, random_K), _wrong_hot_spot_K(
        hot_K, _grid_K(trials, filter, samples), random_K
    )


def calibrate(
    trials: Trials,
    filter: Surrogate,
    tuning: Tuning,
    noise_K2: Floats,
    groups: Sequence[Sequence[int]],
) -> Calibration:
    """`noise_K2` [cell] is the variance with a right model; each of `groups` shares its margins."""
    samples = list(trials.run(filter))
    corners = Runs(samples, trial_terms(filter, tuning, samples, at_corners(trials.pack)), worst)
    terms, restart = corners.terms, corners.restart
    random_K = _random_K(filter, trials, noise_K2)
    if at_corners(trials.pack):
        fitted, tried = fit_corners(trials.pack, corners, tuning, random_K, groups), corners
    else:
        fitted, tried = fit_in_service(trials, filter, tuning, noise_K2, groups)

    counted = np.array([each.row.counted for each in samples])
    paces_s = np.array([each.row.duration_s for each in samples])
    paces = [counted & (paces_s == each) for each in np.unique(paces_s[counted])]
    shown = slice(-1 if trials.pack.spec.uncertainty.coverage_percent else 0, None)
    by_pace = [terms[rows, shown].mean(0, dtype=float) for rows in paces]
    # The checks keep to all corners, so that a fit cannot bring false alarms by its correlation.
    plain = (
        _plain_operation(trials, filter) if trials.pack.spec.uncertainty.correlation else samples
    )
    hot_K = np.array([each.hot_error_K for each in plain])
    causes_K = np.array([_causes_K(trials, hot_K[rows[: len(plain)]]) for rows in paces])
    on = [cell for cell, fed in enumerate(trials.pack.fed) for _ in fed]
    loads_W = np.maximum(terms[:restart, :, :, 1 + TERMS.index("load_W")], tuning.typical_W)
    innovation_K_per_W = max(
        ((np.abs(each.innovation_K) - _FREE_INNOVATION_K) / load_W[:, on]).max(initial=0)
        for each, load_W in zip(samples, loads_W, strict=False)
    )
    field_rms_K, hot_mean_K, hot_rms_K, cold_rms_K = worst_errors(plain)
    return Calibration(
        fitted.factors,
        min(float(innovation_K_per_W), _MAX_INNOVATION_K / tuning.max_load_W),
        field_rms_K,
        hot_mean_K,
        hot_rms_K,
        cold_rms_K,
        margin_K=np.einsum("prct,cst->prcs", by_pace, fitted.factors[..., : terms.shape[-1]]).max(
            (0, 1)
        ),
        grid_K=_grid_K(trials, filter, samples),
        random_K=random_K,
        start_bits=fitted.start_bits,
        causes_K=causes_K[causes_K.sum(2).argmax(0), np.arange(len(random_K))],
        agreement=fit_agreement(filter, tuning, tried),
        lumping_K=_lumping_K(samples) * (trials.pack.lump > 1),
    )
