"""Least squares on the thermal model, run by itself against every sensor that the log has."""

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from scipy import optimize

from packtherm.arrays import Floats
from packtherm.errors import CheckError, InputError
from packtherm.fitting.intervals import NO_EFFECT_K, alike, effects_K, half_widths, partners
from packtherm.fitting.loading import plausible_C
from packtherm.fitting.parameters import Estimate, Parameter, variant
from packtherm.fitting.response import FreeRun, span_rows
from packtherm.logs.log import Log
from packtherm.pack.pack import Pack
from packtherm.progress import Progress

_MOST_SAMPLES = 200_000
_MOST_RUNS = 60
_NUDGE = 1e-4
_TETHER_K = 1e-3  # What a unit change must gain; it keeps idle parameters from wandering.
_TOO_WIDE = math.log(2)
_WORSE = 1.05  # Keeping a parameter at its first value may cost this much in rms error.


@dataclass(frozen=True)
class ThermalFit:
    """`alike` names the groups that the logs cannot tell apart. Each log has its start."""

    estimates: tuple[Estimate, ...]
    alike: tuple[tuple[str, ...], ...]
    start_shifts_K: tuple[float, ...]


def thinned(readings_C: Floats, stride: int) -> Floats:
    """[row, sensor] in every `stride`-th row, with NaN for what no temperature can be.

    A slow sensor may never report in those very rows, so each reading goes to the nearest.
    """
    found = np.full((-(-len(readings_C) // stride), readings_C.shape[1]), np.nan)
    for sensor, column in enumerate(readings_C.T):
        if len(rows := np.flatnonzero(~np.isnan(plausible_C(column)))):
            nearest = np.unique(np.minimum(np.rint(rows / stride).astype(int), len(found) - 1))
            found[nearest, sensor] = np.interp(nearest * stride, rows, column[rows])
    return found


def sampling_stride(pack: Pack, logs: Sequence[Log]) -> int:
    """How many rows apart the readings are compared, to keep a long fit within memory and time."""
    span = span_rows(pack)
    return span * math.ceil(sum(map(len, logs)) * len(pack.sensors) / _MOST_SAMPLES / span)


def first_readings_C(pack: Pack, readings_C: Floats) -> Floats:
    """The first row that has readings, less the sensors' offsets."""
    first = readings_C[np.argmax(~np.isnan(readings_C).all(axis=1))]
    corrected: Floats = first - [sensor.offset_K for sensor in pack.sensors]
    return corrected[~np.isnan(corrected)]


@dataclass(frozen=True, eq=False)
class _Solution:
    """`widths` has the half-width of the interval of each unknown that was free."""

    x: Floats
    jacobian: Floats
    rms_K: float
    widths: dict[int, float]
    settled: bool


class _Problem:
    """The unknowns are the parameters' coordinates, then each start less its first readings."""

    def __init__(
        self, pack: Pack, logs: Sequence[Log], parameters: Sequence[Parameter], progress: Progress
    ):
        self.pack, self.parameters, self.progress = pack, parameters, progress
        stride = sampling_stride(pack, logs)
        self.free_runs = [FreeRun(pack, log, stride) for log in logs]
        self.each_C = [thinned(log.reading_C, stride) for log in logs]
        self.measured_C = np.vstack(self.each_C)
        weights = ~np.isnan(self.measured_C) / np.array([s.noise_K for s in pack.sensors])
        if np.count_nonzero(weights) < 10 * (len(parameters) + 1):
            raise InputError(
                f"{pack.source}: the log has {np.count_nonzero(weights)} readings to fit to; "
                f"{len(parameters)} parameter(s) need at least {10 * (len(parameters) + 1)}"
            )
        self.weights = weights / np.linalg.norm(weights)
        self.runs = 0
        # Left free, the start would be bent to hide the model's faults.
        slack_K = 3 * max(sensor.noise_K for sensor in pack.sensors)
        slacks_K = slack_K / np.sqrt([len(first_readings_C(pack, each)) for each in self.each_C])
        self.first = np.array([*(p.coordinate(p.start) for p in parameters), *(0 * slacks_K)])
        self.low = np.array([*(p.coordinate(p.low) for p in parameters), *-slacks_K])
        self.high = np.array([*(p.coordinate(p.high) for p in parameters), *slacks_K])

    def _variant(self, x: Floats) -> Pack:
        moved = zip(self.parameters, x, self.first, strict=False)
        values = {p: p.start if at == first else p.value(float(at)) for p, at, first in moved}
        return variant(self.pack, values)

    def residuals(self, points: Sequence[Floats]) -> Floats:
        """[point, row, sensor], weighted so that each point's norm is its rms error in K."""
        packs = [self._variant(x) for x in points]
        parts = []
        for place, (run, each_C) in enumerate(zip(self.free_runs, self.each_C, strict=True)):
            starts_C = [
                first_readings_C(pack, each_C).mean() + x[len(self.parameters) + place]
                for pack, x in zip(packs, points, strict=True)
            ]
            parts.append(run.run(packs, starts_C)[0])
        predicted_C = np.concatenate(parts, axis=1)
        return np.where(self.weights > 0, (predicted_C - self.measured_C) * self.weights, 0.0)

    def linearise(self, x: Floats, free: list[int]) -> tuple[Floats, Floats]:
        """The Jacobian [row, sensor, free unknown] and the residual [row, sensor]."""
        nudges = np.where(x + _NUDGE > self.high, -_NUDGE, _NUDGE)
        base, *moved = self.residuals([x, *(x + np.diag(nudges)[free])])
        return np.stack(moved - base, axis=2) / nudges[free], base

    def solve(self, start: Floats, free: list[int]) -> _Solution:
        """The best point, with all but the `free` unknowns as in `start`."""

        def point(change: Floats) -> Floats:
            x = start.copy()
            x[free] += change
            return x

        def residual(change: Floats) -> Floats:
            x = point(change)
            try:
                misfit = self.residuals([x]).ravel()
            except InputError:  # The trial is too stiff for the pack's step: step back.
                if not self.runs:
                    raise
                misfit = np.full(self.weights.size, np.inf)
            self.runs += 1
            self.progress("Fitting", self.runs, self.runs + 10)
            return np.concatenate([misfit, _TETHER_K * (x - self.first)[free]])

        def jacobian(change: Floats) -> Floats:
            J = self.linearise(point(change), free)[0].reshape(-1, len(free))
            return np.vstack([J, _TETHER_K * np.eye(len(free))])

        bounds = (self.low - start)[free], (self.high - start)[free]
        result = optimize.least_squares(
            residual,
            np.zeros(len(free)),
            jacobian,
            bounds,
            ftol=1e-4,
            xtol=1e-5,
            gtol=None,
            max_nfev=_MOST_RUNS,
        )
        x = point(result.x)
        misfit = result.fun[: -len(free)].reshape(self.weights.shape)
        J = np.asarray(result.jac)[: -len(free)].reshape(*self.weights.shape, len(free))
        widths = dict(zip(free, half_widths(J, misfit).tolist(), strict=True))
        return _Solution(x, J, float(np.linalg.norm(misfit)), widths, bool(result.success))


def _solve_for_all_that_tell(problem: _Problem) -> _Solution:
    """Leaves out what has no effect. A point of a table may gain one as the others move."""
    starts = list(range(len(problem.parameters), len(problem.first)))

    def telling(x: Floats, among: list[int]) -> list[int]:
        effects = effects_K(problem.linearise(x, among)[0]) if among else np.empty(0)
        return [i for i, effect_K in zip(among, effects, strict=True) if effect_K >= NO_EFFECT_K]

    everything = list(range(len(problem.parameters)))
    free = telling(problem.first, everything)
    solution = problem.solve(problem.first, free + starts)
    while more := telling(solution.x, [index for index in everything if index not in free]):
        free = sorted(free + more)
        solution = problem.solve(solution.x, free + starts)
    return solution


def _vaguest(problem: _Problem, solution: _Solution, spared: set[int]) -> int | None:
    """The next parameter to give up: its interval is very wide, and holds the user's own value."""
    worst, widest = None, _TOO_WIDE
    for index, width in list(solution.widths.items())[: -len(problem.free_runs)]:
        away = problem.first[index] - solution.x[index]
        # A coefficient near zero is vague in its logarithm, yet the log may rule the first out.
        away = away if problem.parameters[index].linear_unit else math.expm1(away)
        if index not in spared and min(width, 10.0) >= widest and abs(away) <= width:
            worst, widest = index, min(width, 10.0)
    return worst


def fit_thermal(
    pack: Pack, logs: Sequence[Log], parameters: Sequence[Parameter], progress: Progress
) -> ThermalFit:
    """Fits `parameters`. One that the log cannot determine keeps the value that `pack` has."""
    problem = _Problem(pack, logs, parameters, progress)
    but_starts = slice(-len(logs))
    best = solution = _solve_for_all_that_tell(problem)
    free = list(best.widths)
    kept = {i: "it has no effect on this log" for i in range(len(parameters)) if i not in free}
    names = [parameters[index].name for index in free[but_starts]]
    groups = [tuple(names[i] for i in group) for group in alike(best.jacobian[..., but_starts])]
    spared: set[int] = set()
    resting: dict[int, str] = {}
    while (index := _vaguest(problem, solution, spared)) is not None:
        others = [other for other in solution.widths if other != index]
        # From the user's values again: the last solution may lie far along a flat valley.
        trial = problem.solve(problem.first, others)
        if trial.rms_K <= _WORSE * best.rms_K + _TETHER_K:
            order = list(solution.widths)[but_starts]
            jacobian = solution.jacobian[..., but_starts]
            tied = [order[i] for i in partners(jacobian, order.index(index))]
            resting |= dict.fromkeys(tied, parameters[index].name)
            group = tuple(parameters[i].name for i in sorted([index, *tied]))
            if tied and not any(set(group) <= set(known) for known in groups):
                groups.append(group)
            solution, kept[index] = trial, "the log cannot determine it"
        else:
            spared.add(index)
    if not solution.settled:
        raise CheckError(
            f"{pack.source}: the fit did not settle in {_MOST_RUNS} runs of the model; "
            "fit fewer parameters, or start from better values"
        )
    x = solution.x

    estimates = []
    for index, parameter in enumerate(parameters):
        if index in kept:
            estimates.append(Estimate(parameter, parameter.start, None, f"kept: {kept[index]}"))
            continue
        width = solution.widths[index]
        low, value, high = (parameter.value(float(x[index]) + k * width) for k in (-1, 0, 1))
        remark = "poorly determined" if width > _TOO_WIDE else ""
        if index in resting:
            remark = f"only as good as the value kept for {resting[index]}"
        if min(x[index] - problem.low[index], problem.high[index] - x[index]) < 1e-3:
            remark = "at the end of its range"
        estimates.append(Estimate(parameter, value, (low, high), remark))
    return ThermalFit(tuple(estimates), tuple(groups), tuple(x[len(parameters) :].tolist()))
