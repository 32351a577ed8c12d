"""Fits the margins to the trials: to the corners of `[uncertainty]`, or at its stated coverage."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np
from scipy.special import ndtri

from packtherm.arrays import Floats
from packtherm.diagnostics.config import Tuning
from packtherm.filters.exercise import RESTING_ROWS, service
from packtherm.filters.factors import Statistic, cover, fit_factors, quantile, trial_terms, worst
from packtherm.filters.population import TruePacks, corner_packs, random_packs, right_pack, spanning
from packtherm.filters.trials import Sample, Surrogate, Trials
from packtherm.filters.tuning import own_heat_share
from packtherm.limits.margins import TERMS
from packtherm.pack.pack import Pack

FINER_STILL = 1 / 3  # Halving the spacing removes three quarters of a grid's error.
MIN_K = 0.25  # The narrowest margin.

_CORNER_DEVIATIONS = 2.6  # 99 % of a normal error
_CELL_RUNS, _MIN_RUNS, _MAX_RUNS = 1600, 64, 200
_FEW_MODES = 6
_UNSEEN_STARTS = 1.2  # The trials have three restarts, and a real one may follow any load.
_SELDOM_HEATED = 8  # A start with the heaters on counts so much less in choosing the fading.
_UNSEEN_LOADS = 1.05  # The terms follow the error of other loads a little less well.
_MAX_FITTED_CELLS = 24
_START, _RISE = 1 + TERMS.index("start_K"), 1 + TERMS.index("rise_K")


@dataclass(frozen=True, eq=False)
class FittedMargins:
    """factors: [cell, hot | cold, 1 + term], a constant and a factor for each of `TERMS`
    start_bits: the time constant with which they forget a start
    """

    factors: Floats
    start_bits: int


@dataclass(frozen=True, eq=False)
class Runs:
    """A set of trials as a fit takes it.

    terms:     [row, run, cell, 1 + term]
    statistic: what a margin must reach in a row
    """

    samples: list[Sample]
    terms: Floats
    statistic: Statistic

    @property
    def restart(self) -> int:
        """The first row at which the filter begins anew."""
        return next(number for number, each in enumerate(self.samples) if each.row.restart)

    @property
    def errors_K(self) -> Floats:
        """[row, hot | cold, run, cell]."""
        return _errors_K(self.samples)

    @property
    def within_K(self) -> Floats:
        """What the differences within a lumped group add to the size of each of `errors_K`."""
        return np.array([each.within_K for each in self.samples])


def _errors_K(samples: Sequence[Sample]) -> Floats:
    return np.array([(each.hot_error_K, each.cold_error_K) for each in samples])


def deviations(pack: Pack) -> float:
    """How many standard deviations of a normal error the margins cover."""
    percent = pack.spec.uncertainty.coverage_percent
    return float(ndtri(0.5 + percent / 200)) if percent else _CORNER_DEVIATIONS


def at_corners(pack: Pack) -> bool:
    """Whether the margins come from the same trials as the checks' numbers. Without a sensor they
    need the terms that follow the slow warming of the pack, and so trials of their own."""
    return not pack.spec.uncertainty.coverage_percent and any(pack.fed)


def removes_heat_spread(pack: Pack) -> bool:
    """Whether the margins count on each group's heat being worked out from its own voltage. A cell
    of a chain is not told where its heat comes from."""
    measured = all(cell.electrical.ocv_V for cell in pack.cells) and len(pack.cells) > pack.parallel
    return measured and pack.module and pack.spec.uncertainty.coverage_percent is not None


def _few(cells: Sequence[int]) -> list[int]:
    return list(cells[:: 1 + len(cells) // _MAX_FITTED_CELLS])


def _with_start(
    factors: Floats,
    left_K: Sequence[tuple[list[int], int, Floats]],
    tried: Runs,
    tuning: Tuning,
    step_s: float,
) -> FittedMargins:
    """Fits the factors on `start_K` and `start_W`, and their time constant. A restart is
    fitted last and by itself, or its errors would widen the margins for good.

    `left_K` has, for some cells and a side, the error [row, run, cell] that the other terms leave
    from the first restart on, in the `_few` of those cells.
    """
    rows = [each.row for each in tried.samples[tried.restart :]]
    since_s: list[float] = []
    for row in rows:
        since_s.append(0.0 if row.restart else since_s[-1] + row.duration_s)
    steps = np.array(since_s)[:, None, None] / step_s
    first_K = tuning.start_K * np.exp(-steps / 2**tuning.recover_bits)
    start_bits = np.maximum(tuning.thermal_bits - np.arange(4), 0)
    fading = np.exp(-steps / 2.0 ** start_bits[:, None, None, None]) + 1e-12
    heated = np.array([row.heater_W > 0 for row in rows])[:, None, None]
    starts = np.zeros((len(start_bits), len(factors), 2, 2))
    for cells, side, own_K in left_K:
        terms = tried.terms[tried.restart :, :, _few(cells)].astype(float)
        terms = terms if own_K.shape[1] > 1 else terms.mean(1, keepdims=True)
        beyond_K, start_K = (own_K - first_K) / fading, np.maximum(terms[..., _START], 0.5)
        per_K = (beyond_K / start_K * ~heated).max((1, 2, 3), initial=0)
        starts[:, cells, side, 0] = per_K[:, None]
        if heated.any():
            beyond_K = (beyond_K - per_K[:, None, None, None] * start_K) * heated
            start_W = np.maximum(terms[..., _START + 1], tuning.typical_W / 16)
            starts[:, cells, side, 1] = (beyond_K / start_W).max((1, 2, 3), initial=0)[:, None]
    sizes = starts.mean((1, 2)) @ [1, 1 / tuning.K_per_W(tuning.thermal_bits) / _SELDOM_HEATED]
    quickest = int(np.argmin(sizes * 2.0 ** (start_bits / 2)))
    factors[:, :, _START : _START + 2] = starts[quickest]
    return FittedMargins(np.ceil(factors * 2**14 - 1e-3) / 2**14, int(start_bits[quickest]))


def fit_corners(
    pack: Pack, tried: Runs, tuning: Tuning, random_K: Floats, groups: Sequence[Sequence[int]]
) -> FittedMargins:
    """Margins that cover every run. `random_K` [cell] is the deviation from noise and offsets."""
    stated, errors_K, restart = pack.spec.uncertainty, tried.errors_K, tried.restart
    factors, left_K = np.zeros((len(random_K), 2, 1 + len(TERMS))), []
    constant_K = np.maximum(_CORNER_DEVIATIONS * random_K, MIN_K)
    # Noise and offsets are seldom at their worst when the model is, so half of theirs serves both.
    needed_K = np.abs(errors_K) + FINER_STILL * np.abs(errors_K[:, :, -1:]) - constant_K / 2
    needed_K += tried.within_K
    free = slice(0 if stated.air_spread_K else 1, _START)  # Uneven air acts without a load too.
    for cells, side in ((list(group), side) for group in groups for side in range(2)):
        terms = tried.terms[:, :, _few(cells), free].astype(float)
        need_K = needed_K[:, side][:, :, _few(cells)]
        usual = cover(terms[:restart].reshape(-1, terms.shape[-1]), need_K[:restart].ravel())
        factors[cells, side, free] = usual
        factors[cells, side, 0] += constant_K[cells].max() + stated.model_K
        left_K.append((cells, side, need_K[restart:] - terms[restart:] @ usual))
    factors[:, :, _RISE] += stated.model_percent / 100
    return _with_start(factors, left_K, tried, tuning, pack.step_s)


def _population(pack: Pack) -> tuple[TruePacks, Statistic]:
    """The last pack has the file's own values."""
    if not (percent := pack.spec.uncertainty.coverage_percent):
        return corner_packs(pack), worst
    packs = random_packs(pack, min(max(_CELL_RUNS // len(pack.cells), _MIN_RUNS), _MAX_RUNS), 0)
    packs = spanning(pack, packs)
    if removes_heat_spread(pack):  # What is left is how a parallel group shares its heat out.
        by_group = packs.heat_spread.reshape(len(packs.common), -1, pack.parallel)
        within = by_group / by_group.mean(2, keepdims=True)
        packs = replace(packs, heat_spread=within.reshape(packs.heat_spread.shape))
    return packs.joined(right_pack(pack)), quantile(percent / 100)


def _add_heat_spread(factors: Floats, tried: Runs, filter: Surrogate, tuning: Tuning) -> None:
    """Sets the factors on `unmeasured_K`. The spread in heat is one more independent error, so it
    joins the margin as a root sum of squares, at the trials' mean rise."""
    pack, heated = filter.model.network.pack, 1 + TERMS.index("heated_K")
    unheated = [not each.row.heater_W for each in tried.samples[: tried.restart]]
    terms = tried.terms[: tried.restart, -1][unheated].mean(0, dtype=float)
    per_K = np.einsum("cst,ct->cs", factors, terms) / terms[:, [heated]]
    deviation = pack.spec.uncertainty.heat_spread_percent / 100 / (3 * pack.whole.parallel) ** 0.5
    spread = deviations(pack) * deviation * own_heat_share(filter, tuning)
    factors[:, :, 1 + TERMS.index("unmeasured_K")] = np.hypot(per_K, spread[:, None]) - per_K


def fit_in_service(
    trials: Trials,
    filter: Surrogate,
    tuning: Tuning,
    noise_K2: Floats,
    groups: Sequence[Sequence[int]],
) -> tuple[FittedMargins, Runs]:
    """Margins at the stated coverage, or for the corners of a pack without sensors.

    So many packs run on few modes each. What that leaves out is found on the file's own values.
    """
    pack, stated = trials.pack, trials.pack.spec.uncertainty
    rows, (packs, statistic) = service(trials.own.model), _population(pack.whole)
    few = replace(trials.true, model=trials.true.model.leading(_FEW_MODES))
    samples = list(trials.samples(filter, packs, rows, few))
    tried = Runs(samples, trial_terms(filter, tuning, samples, at_corners=False), statistic)
    right_K = _errors_K(list(trials.samples(filter, right_pack(pack.whole), rows, trials.true)))
    errors_K = tried.errors_K
    errors_K += (1 + FINER_STILL) * right_K - errors_K[:, :, -1:]
    runs, restart = len(packs.common), tried.restart
    model_K = stated.model_K + stated.model_percent / 100 * tried.terms[:, None, :, :, _RISE]
    if stated.coverage_percent:
        # Noise and the model's form add one more normal error. The margins are then raised by about
        # half the standard error of a quantile of so many runs.
        normal = ndtri((np.random.default_rng(0).permutation(runs) + 0.5) / runs)[:, None]
        errors_K += normal * np.sqrt(noise_K2 + (model_K / deviations(pack)) ** 2)
        sizes_K, raised = np.abs(errors_K), 1 + 0.5 * runs**-0.5
    else:
        sizes_K, raised = np.abs(errors_K) + model_K, _UNSEEN_LOADS
    sizes_K += tried.within_K

    least = np.zeros(1 + len(TERMS))
    least_K, least[_RISE] = max(MIN_K, stated.model_K), stated.model_percent / 100
    # An error builds up, so terms that jump with the load would only widen the margins too early.
    unused = ["now_W", "load_W", *["root_K"] * (not packs.heat_V.any())]
    used = np.array([True, *(term not in unused for term in TERMS)], np.float32)
    restarted = np.array([row.counted for row in rows[restart:]])
    factors, left_K = np.zeros((len(noise_K2), 2, len(least))), []
    for cells, side in ((list(group), side) for group in groups for side in range(2)):
        # Each cell of a group counts as further rows.
        terms = np.moveaxis(tried.terms[:, :, _few(cells)], 2, 1) * used
        size_K = np.moveaxis(sizes_K[:, side][:, :, _few(cells)], 2, 1)
        before = np.concatenate(terms[:restart]), raised * np.concatenate(size_K[:restart])
        # The rows begin with a rest, whose error is the constant's to cover.
        least[0] = max(least_K, raised * float(statistic(size_K[RESTING_ROWS - 1]).max()))
        factors[cells, side] = usual = fit_factors(*before, least, statistic)
        beyond_K = statistic(size_K[restart:] - terms[restart:] @ usual)
        left_K.append((cells, side, _UNSEEN_STARTS * (beyond_K * restarted[:, None])[:, None]))
    if removes_heat_spread(pack):
        _add_heat_spread(factors, tried, filter, tuning)
    return _with_start(factors, left_K, tried, tuning, pack.step_s), tried
