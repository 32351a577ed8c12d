"""The most probable parameters, given `[uncertainty]` and the model's error at every sensor.

The model runs by itself. Its errors drift slowly, so many readings are little more evidence than
a few: a change of the parameters counts as seen only if it moves the readings by about as much as
the errors that no parameter can remove. That decides which parameters the logs determine, and how
well. Those are then fitted almost by least squares, so that the prior costs little accuracy.
"""

import itertools
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from scipy import optimize, sparse, special

from packtherm.arrays import Floats, Ints
from packtherm.errors import CheckError, InputError
from packtherm.fitting.intervals import LEVEL, NO_EFFECT_K, alike, effects_K
from packtherm.fitting.parameters import UNIFORM, Estimate, Parameter, variant
from packtherm.fitting.response import FreeRun, Response, first_readings_C
from packtherm.pack.pack import Pack
from packtherm.progress import Progress

UNDETERMINED = 0.85
"""The logs do not determine a value if they leave more than this share of its prior width."""

NUDGE = 1e-4
AT_LIMIT = "at the end of its plausible range"

_BIN_S, _FEWEST_BINS = 30.0, 100
# How many independent samples the model's error is worth: as evidence, and for the final values.
_SAMPLES, _FINAL_SAMPLES = 4, 64
_LEAST_REST = 0.15  # Of the error, what is taken to lie outside its main pattern at the least.
_LEAST_ERROR_K = 1e-3  # No model is better, though a simulated log can make it seem so.
_MOST_ROUNDS, _MOST_HALVINGS = 40, 5
_SETTLED = 0.1  # A step's length, in standard deviations of the posterior.
_SIGNIFICANT = 2.0
_TOO_WIDE = np.log(2)


def places(pack: Pack) -> Ints:
    """[sensor] a number for its position on its cell. Sensors at one place share a model error."""
    positions_mm = [sensor.position_mm for sensor in pack.sensors]
    return np.unique(positions_mm, axis=0, return_inverse=True)[1].ravel()


@dataclass(frozen=True, eq=False)
class Whitening:
    """Turns kelvin into standard deviations of evidence: the errors are multiplied by `scale`
    [bin, sensor], and then lose the share `discount` of their part along `pattern` [sensor]."""

    scale: Floats
    pattern: Floats
    discount: float

    def __call__(self, values_K: Floats) -> Floats:
        """`values_K` is [bin, sensor] or [bin, sensor, unknown], and so is the result."""
        scaled = values_K.reshape(*self.scale.shape, -1) * self.scale[..., None]
        along = self.pattern[:, None] * (self.pattern @ scaled)[:, None]
        return np.asarray(scaled - self.discount * along).reshape(values_K.shape)


class Readings:
    """The logs' readings in bins of half a minute, log after log.

    weights: [bin, sensor], 0 without a reading; their squares sum to 1. Each place on a cell counts
    alike however many sensors it has, and a noisy sensor counts less.
    """

    def __init__(self, pack: Pack, runs: Sequence[FreeRun]) -> None:
        self.pack, self.runs = pack, runs
        self.measured_C = np.vstack([run.measured_C for run in runs])
        self._read = ~np.isnan(self.measured_C)
        bins, count = [], 0
        for run in runs:
            width = max(1.0, min(_BIN_S / pack.step_s, len(run.log) / _FEWEST_BINS))
            bins.append(count + np.unique(run.rows // width, return_inverse=True)[1])
            count = bins[-1][-1] + 1
        rows = np.arange(len(self._read))
        self._sum = sparse.csr_array((np.ones(len(rows)), (np.concatenate(bins), rows)))
        self._counts = self._sum @ self._read.astype(float)
        self.known, self.places = self._counts > 0, places(pack)
        alike_in_place = np.bincount(self.places, self.known.any(0))[self.places]
        noise_K = np.array([sensor.noise_K for sensor in pack.sensors])
        weights = self.known / noise_K / np.sqrt(np.maximum(alike_in_place, 1))
        self.weights: Floats = weights / np.linalg.norm(weights)

    def binned(self, values: Floats) -> Floats:
        """[bin, sensor] the means of `values` [row, sensor] where there are readings, else 0."""
        sums = self._sum @ np.where(self._read, values, 0.0)
        return np.asarray(sums / np.maximum(self._counts, 1))

    def run(
        self,
        packs: Sequence[Pack],
        shifts_K: Floats,
        heat: Floats | None = None,
        spots: bool = False,
    ) -> Response:
        """All logs. `shifts_K` [variant, log] is each start less the first readings."""
        parts = []
        for run, own_K in zip(self.runs, shifts_K.T, strict=True):
            first_C = [first_readings_C(pack, run.measured_C).mean() for pack in packs]
            parts.append(vars(run.run(packs, (first_C + own_K).tolist(), heat, spots)).values())
        return Response(*(np.concatenate(each, axis=1) for each in zip(*parts, strict=True)))

    def whitening(self, jacobian: Floats, error_K: Floats, samples: float = _SAMPLES) -> Whitening:
        """From the errors [bin, sensor] that no step along `jacobian` removes.

        Most of them follow one pattern over the sensors, as a wrong heat or air moves all of them.
        Differences between sensors, such as that from surface to core, are then better evidence.
        What the sensors of a place do not have in common averages out over them. The rest is worth
        so many independent `samples`.
        """
        J = (jacobian * self.weights[..., None]).reshape(-1, jacobian.shape[2])
        best = np.linalg.lstsq(J, (error_K * self.weights).ravel(), rcond=1e-4)[0]
        left_K = (error_K - jacobian @ best) * self.known
        same = self.places[:, None] == self.places
        shared_K = left_K @ same / np.maximum(self.known @ same.astype(float), 1)
        own_K2 = np.sum((self.weights * (left_K - shared_K)) ** 2) * np.sum(self.weights**2, 0)
        _, sizes_K, patterns = np.linalg.svd(self.weights * shared_K, full_matrices=False)
        whole_K2 = np.sum(sizes_K**2)
        rest_K2 = max(whole_K2 - sizes_K[0] ** 2, _LEAST_REST**2 * whole_K2)
        along_K, across_K = (
            np.sqrt(np.maximum(each / samples + own_K2, _LEAST_ERROR_K**2))
            for each in (whole_K2, rest_K2)
        )
        discount = 1 - float(patterns[0] ** 2 @ (across_K / along_K))
        return Whitening(self.weights / across_K, patterns[0], discount)


def widened(deviation: Floats, away: Floats) -> Floats:
    """The priors' deviations. A range that the logs contradict is widened until it holds the
    value, so that a rough first guess does not hold the fit back."""
    return np.maximum(deviation, np.abs(away) / UNIFORM)


class Unknowns:
    """The parameters' coordinates, and then each log's start less its first readings."""

    def __init__(self, readings: Readings, parameters: Sequence[Parameter]) -> None:
        self.readings, self.parameters, pack = readings, parameters, readings.pack
        counts = [len(first_readings_C(pack, run.measured_C)) for run in readings.runs]
        start_K = max(sensor.noise_K for sensor in pack.sensors) / np.sqrt(counts)
        self.first = np.array([*(p.coordinate(p.start) for p in parameters), *(0 * start_K)])
        self.deviation = np.array([*(p.deviation for p in parameters), *start_K])
        # Left free, the start would be bent to hide the model's faults.
        self.low = np.array([*(p.coordinate(p.low) for p in parameters), *(-3 * start_K)])
        self.high = np.array([*(p.coordinate(p.high) for p in parameters), *(3 * start_K)])

    def _variant(self, x: Floats) -> Pack:
        moved = zip(self.parameters, x, self.first, strict=False)
        values = {p: p.value(float(at)) for p, at, first in moved if at != first or not p.start}
        return variant(self.readings.pack, values)

    def run(self, points: Floats, heat: Floats | None = None, spots: bool = False) -> Response:
        """The model at `points` [variant, unknown]."""
        packs = [self._variant(x) for x in points]
        return self.readings.run(packs, points[:, len(self.parameters) :], heat, spots)

    def nudges(self, x: Floats) -> Floats:
        """[unknown] the steps of the finite differences, which stay within the range."""
        return np.where(x + NUDGE > self.high, -NUDGE, NUDGE)

    def error_K(self, x: Floats) -> Floats:
        """[bin, sensor] the readings less the model's."""
        return self.readings.binned(self.readings.measured_C - self.run(x[None]).readings_C[0])

    def linearise(self, x: Floats, free: Ints) -> tuple[Floats, Floats]:
        """The Jacobian [bin, sensor, free unknown] of the model's readings, and `error_K`."""
        nudges, readings = self.nudges(x), self.readings
        base_C, *moved = self.run(np.vstack([x, x + np.diag(nudges)[free]])).readings_C
        changes_K = np.stack([readings.binned(each_C - base_C) for each_C in moved], axis=2)
        return changes_K / nudges[free], readings.binned(readings.measured_C - base_C)


@dataclass(frozen=True, eq=False)
class _Solution:
    """The unknowns, with the results of the last `Unknowns.linearise`."""

    x: Floats
    jacobian: Floats
    error_K: Floats


def _solve(unknowns: Unknowns, x: Floats, free: Ints, progress: Progress) -> _Solution:
    """Gauss-Newton steps from `x`, which move only the `free` unknowns."""
    first = unknowns.first
    for number in itertools.count():
        progress("Fitting", number, number + 3)
        jacobian, error_K = unknowns.linearise(x, free)
        if number < _MOST_ROUNDS / 4:  # Later it stays, or it could keep the steps from settling.
            whiten = unknowns.readings.whitening(jacobian, error_K, _FINAL_SAMPLES)
        prior = widened(unknowns.deviation, x - first)
        J = whiten(jacobian).reshape(-1, len(free))
        A = np.vstack([J, np.diag(1 / prior[free])])
        b = np.r_[whiten(error_K).ravel(), ((first - x) / prior)[free]]
        low, high = np.maximum(unknowns.low - x, -1), np.minimum(unknowns.high - x, 1)
        step = np.zeros(len(x))
        step[free] = optimize.lsq_linear(A, b, (low[free], high[free]), "bvls").x
        for _ in range(_MOST_HALVINGS):
            if np.linalg.norm(A @ step[free]) < _SETTLED:
                break
            try:
                trial = float(np.sum(whiten(unknowns.error_K(x + step)) ** 2))
            except InputError:  # The trial is too stiff for the pack's step.
                trial = np.inf
            if trial + np.sum(((x + step - first) / prior)[free] ** 2) < b @ b:
                break
            step /= 2
        else:
            step[:] = 0
        x = x + step
        if np.linalg.norm(A @ step[free]) < _SETTLED:
            return _Solution(x, jacobian, error_K)
        if number == _MOST_ROUNDS:
            break
    raise CheckError(
        f"{unknowns.readings.pack.source}: the fit did not settle in {_MOST_ROUNDS} rounds; "
        "fit fewer parameters, or start from better values"
    )


@dataclass(frozen=True)
class ThermalFit:
    """`alike` names the groups that the logs cannot tell apart. Each log has its start."""

    estimates: tuple[Estimate, ...]
    alike: tuple[tuple[str, ...], ...]
    start_shifts_K: tuple[float, ...]


def fit_thermal(
    readings: Readings, parameters: Sequence[Parameter], progress: Progress
) -> ThermalFit:
    """Fits `parameters`. One that the logs cannot determine keeps the value that the pack has."""
    count, given = len(parameters), np.count_nonzero(~np.isnan(readings.measured_C))
    if given < (needed := 10 * (min(count, 5) + 1)):
        raise InputError(
            f"{readings.pack.source}: the log has {given} readings to fit to; "
            f"{count} parameter(s) need at least {needed}"
        )
    unknowns = Unknowns(readings, parameters)
    first, everything = unknowns.first, np.arange(len(unknowns.first))
    best = _solve(unknowns, first, everything, progress)
    J = readings.whitening(best.jacobian, best.error_K)(best.jacobian).reshape(-1, len(first))
    away = np.abs(best.x - first)
    stated, prior = unknowns.deviation, widened(unknowns.deviation, away)
    of_stated, left = (
        np.sqrt(np.diag(np.linalg.inv(J.T @ J + np.diag(each**-2)))) for each in (stated, prior)
    )
    # Errors of the model's form readily bend a conductivity that the sensors hardly see, and the
    # core would suffer. So that takes evidence; other values need only move by their deviation.
    hidden = np.r_[[p.error == "conductivity" for p in parameters], np.zeros(len(first) - count)]
    evidence = away * np.sqrt(np.maximum(left**-2 - prior**-2, 0))
    contradicted = np.where(hidden, evidence > _SIGNIFICANT, away > stated)
    kept = (of_stated > UNDETERMINED * stated) & ~contradicted & (everything < count)
    weighted = best.jacobian * readings.weights[..., None]
    idle, x = effects_K(weighted) < NO_EFFECT_K, np.where(kept, first, best.x)
    if (kept & ~idle).any():
        x = _solve(unknowns, x, everything[~kept], progress).x

    estimates, widths = [], special.ndtri((1 + LEVEL) / 2) * left
    for index, parameter in enumerate(parameters):
        if kept[index]:
            why = "it has no effect on this log" if idle[index] else "the log cannot determine it"
            estimates.append(Estimate(parameter, parameter.start, None, f"kept: {why}"))
            continue
        low, value, high = (parameter.value(x[index] + k * widths[index]) for k in (-1, 0, 1))
        remark = "poorly determined" if widths[index] > _TOO_WIDE else ""
        if min(x[index] - unknowns.low[index], unknowns.high[index] - x[index]) < 1e-3:
            remark = AT_LIMIT
        estimates.append(Estimate(parameter, float(value), (float(low), float(high)), remark))
    groups = [tuple(parameters[i].name for i in g) for g in alike(weighted[..., :count])]
    return ThermalFit(tuple(estimates), tuple(groups), tuple(x[count:].tolist()))
