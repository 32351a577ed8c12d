"""The filter's noise levels, by maximum likelihood.

The gain depends only on the ratios of the levels, so the search is over those, and the best common
scale follows in closed form. The filter is linear, so it can run on what the model alone leaves
unexplained, for many trial gains at once.
"""

import itertools
import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from scipy import sparse

from packtherm.arrays import Floats
from packtherm.cell.design import solve_kind
from packtherm.errors import CheckError, InputError
from packtherm.filters.noise import heat_noise_W, node_noise_K
from packtherm.fitting.intervals import BLOCKS, block_half_widths
from packtherm.fitting.parameters import Estimate, Parameter, variant
from packtherm.model.assembly import pack_network
from packtherm.model.coupled import block_diagonal, couple
from packtherm.model.discrete import PackModel, build_model
from packtherm.model.matrices import sensing_matrix
from packtherm.pack.pack import Pack
from packtherm.progress import Progress

_FEWEST = 100
_FINEST_SENSOR_K = 0.01
_NODE_RATIOS = (1e-3, 1.0)  # Node noise over sensor noise.
_HEAT_RATIOS = (1e-6, 0.1)  # What the heat noise warms a cell by in one step, over sensor noise.
_SEARCH_STEPS = (3, 1)
_LATTICE = math.log(10) / 3
_TETHER = (
    2e-4  # What a move of one lattice step must gain, per reading, in twice the log-likelihood.
)


@dataclass(frozen=True)
class _Score:
    """[block] means of error² / variance, and the mean of log(variance), at a scale of 1."""

    squares: Floats
    log_variance: float

    def cost(self, log_scale: float) -> Floats:
        """[block] minus twice the log-likelihood per reading, with all levels scaled."""
        return self.squares * math.exp(-2 * log_scale) + self.log_variance + 2 * log_scale


def _gain(model: PackModel) -> tuple[sparse.csr_array, Floats]:
    """K [cell's nodes and heat, sensor] of the pack, and each sensor's error variance.

    The variance is NaN for a reference sensor in a cell that has no sensor to feed its filter.
    """
    pack, nodes = model.pack, model.pack.geometry.nodes
    solutions = [solve_kind(model, kind) for kind in model.kinds]
    blocks, variances = [], []
    for cell, number in enumerate(model.kind_of):
        K, P = solutions[number].K, solutions[number].P
        sensors = [sensor for sensor in pack.sensors if sensor.cell == cell]
        block = np.zeros((nodes + 1, len(sensors)))
        block[: len(K), [not sensor.reference for sensor in sensors]] = K
        blocks.append(sparse.csr_array(block))
        if P is None:
            variances += [np.nan] * len(sensors)
            continue
        before = P[:nodes, :nodes]
        after = before - K[:nodes] @ (model.kinds[number].H @ before)
        for sensor in sensors:
            h = pack.geometry.weights(sensor.position_mm)
            covariance = after if sensor.reference else before
            variances.append(float(h @ covariance @ h) + sensor.noise_K**2)
    return block_diagonal(blocks), np.array(variances)


def _scores(packs: Sequence[Pack], misfit_K: Floats) -> list[_Score | None]:
    """Runs each pack's filter on `misfit_K` [row, sensor]. None where it has no usable gain."""
    model = build_model(packs[0])
    cells, nodes = len(model.cells), model.pack.geometry.nodes
    # The state is each cell's nodes, then its unexplained heat.
    to_nodes = block_diagonal([sparse.csr_array(sparse.eye_array(nodes, nodes + 1))] * cells)
    to_heat = block_diagonal([sparse.csr_array(sparse.eye_array(1, nodes + 1, k=nodes))] * cells)
    coupled = couple(model.cells, whole_step=True)
    step = to_nodes.T @ (coupled.F @ to_nodes + coupled.heat @ to_heat) + to_heat.T @ to_heat
    designed = {}
    for index, pack in enumerate(packs):
        try:
            designed[index] = _gain(build_model(pack))
        except CheckError:
            continue
    count = len(designed)
    if not count:
        return [None] * len(packs)
    F = block_diagonal([sparse.csr_array(step)] * count)
    H = block_diagonal(
        [sparse.csr_array(sensing_matrix(pack_network(packs[0])) @ to_nodes)] * count
    )
    K = block_diagonal([gain for gain, _ in designed.values()])
    variance = np.array([variance for _, variance in designed.values()])

    reference = np.array([sensor.reference for sensor in packs[0].sensors])
    known = ~np.isnan(misfit_K) & ~np.isnan(variance[0])
    misfit_K = np.nan_to_num(misfit_K)
    state, squares = np.zeros(F.shape[0]), np.zeros((BLOCKS, *variance.shape))
    with np.errstate(all="ignore"):
        for row, (misfit, seen) in enumerate(zip(misfit_K, known, strict=True)):
            error = (misfit - (H @ state).reshape(count, -1)) * seen
            state += K @ error.ravel()
            if reference.any():
                error = np.where(reference, (misfit - (H @ state).reshape(count, -1)) * seen, error)
            squares[row * BLOCKS // len(misfit_K)] += error**2
            state = F @ state
        # Fed and reference sensors count alike as groups, however many there are of each.
        readings = known.sum(0)
        totals = np.where(reference, readings[reference].sum(), readings[~reference].sum())
        weight = np.where(readings > 0, 1 / totals, 0.0)
        weight /= weight @ readings
        variance = np.nan_to_num(variance, nan=1.0)
        means = BLOCKS * (squares / variance) @ weight
    logs = np.log(variance) @ (weight * readings)
    found = {index: _Score(means[:, i], logs[i]) for i, index in enumerate(designed)}
    return [
        s if (s := found.get(i)) and np.isfinite(s.squares).all() else None
        for i in range(len(packs))
    ]


def _resolution_K(readings_C: Floats) -> float:
    """The step of a coarse converter, seen in readings that keep returning to the same values."""
    values, counts = np.unique(readings_C[~np.isnan(readings_C)], return_counts=True)
    common = counts >= max(5, 0.01 * counts.sum())
    coarse = common.sum() > 1 and counts[common].sum() > counts.sum() / 2
    return float(np.diff(values[common]).min()) if coarse else 0.0


def _sensor_levels(pack: Pack) -> list[Parameter]:
    sensor_K = pack.spec.filter.sensor_noise_K
    sensors = [Parameter("noise.sensor", ("filter", "sensor_noise_K"), "K", sensor_K, 1e-3, 10)]
    sensors += [
        Parameter(f"noise.{table.name}", ("sensors", index, "noise_K"), "K", own_K, 1e-3, 10)
        for index, table in enumerate(pack.spec.sensors)
        if (own_K := table.noise_K)
    ]
    return sensors


def _process_levels(pack: Pack) -> list[Parameter]:
    model, path = build_model(pack), ("filter", "node_noise_K")
    process = [Parameter("noise.node", path, "K", node_noise_K(model.pack), 1e-5, 10)]
    if pack.robust:
        path = ("filter", "heat_noise_W")
        process.append(
            Parameter(
                "noise.heat",
                path,
                "W",
                heat_noise_W(model.pack, model.capacity_J_per_K),
                1e-6,
                1000,
            )
        )
    return process


class _Search:
    """A pattern search on a lattice of the process levels' logarithms, with the sensors' held."""

    def __init__(self, pack: Pack, misfit_K: Floats, readings_C: Floats, progress: Progress):
        self.pack, self.misfit_K, self.progress = pack, misfit_K, progress
        self.sensors, self.process = _sensor_levels(pack), _process_levels(pack)
        fed = [index for cell in pack.fed for index in cell]
        sensor_K = min(pack.sensors[index].noise_K for index in fed)
        finest_K = max(_FINEST_SENSOR_K, _resolution_K(readings_C[:, fed]) / math.sqrt(12))
        self.finest_log_scale = math.log(finest_K / sensor_K)
        unit_W = build_model(pack).capacity_J_per_K / pack.step_s
        ranges = sensor_K * np.array([_NODE_RATIOS, unit_W * np.array(_HEAT_RATIOS)])
        starts = np.array([[level.start] for level in self.process])
        self.limits = np.log(ranges[: len(starts)] / starts) / _LATTICE
        self.scores: dict[tuple[int, ...], _Score | None] = {}

    def around(self, centre: tuple[int, ...], step: int) -> list[tuple[int, ...]]:
        """The points up to `step` away that are within the limits; scores those that are new."""
        axes = [
            [at + k * step for k in (0, -1, 1) if min(low, 0) <= at + k * step <= max(high, 0)]
            for at, (low, high) in zip(centre, self.limits, strict=True)
        ]
        points = list(itertools.product(*axes))
        if new := [point for point in points if point not in self.scores]:
            self.progress("Fitting the noise", len(self.scores), len(self.scores) + 12)
            packs = [
                variant(self.pack, self.values(self.process, _LATTICE * np.array(p))) for p in new
            ]
            self.scores |= zip(new, _scores(packs, self.misfit_K), strict=True)
        return points

    @staticmethod
    def values(levels: list[Parameter], shifts: Floats) -> dict[Parameter, float]:
        """The levels with their logarithms shifted."""
        pairs = zip(levels, shifts, strict=True)
        return {level: level.value(level.coordinate(level.start) + by) for level, by in pairs}

    def least_log_scale(self, point: tuple[int, ...]) -> float:
        """The heat noise never falls: a healthy log says nothing of how fast a fault may come."""
        return max([self.finest_log_scale, *(-_LATTICE * heat for heat in point[1:])])

    def log_scale(self, point: tuple[int, ...], score: _Score) -> float:
        """The best common scale."""
        return max(self.least_log_scale(point), math.log(max(score.squares.mean(), 1e-30)) / 2)

    def cost(self, point: tuple[int, ...]) -> float:
        """What the search makes small."""
        score = self.scores[point]
        tether = _TETHER * sum(map(abs, point))
        return (
            math.inf
            if score is None
            else float(score.cost(self.log_scale(point, score)).mean()) + tether
        )

    def half_widths(self, best: tuple[int, ...], log_scale: float) -> Floats:
        """Of the logarithms of the sensors' level and each process level, by a local parabola."""
        size = len(best) + 1
        where, costs = [], []
        for point, shift in itertools.product(self.around(best, 1), (-0.1, 0.0, 0.1)):
            if score := self.scores[point]:
                where.append([shift, *(shift + _LATTICE * np.subtract(point, best))])
                costs.append(score.cost(log_scale + shift))
        if len(where) < 3**size or log_scale == self.least_log_scale(best):
            return np.full(size, np.inf)
        x, upper = np.array(where), np.triu_indices(size)
        terms = np.column_stack([np.ones(len(x)), x, x[:, upper[0]] * x[:, upper[1]]])
        coefficients = np.linalg.lstsq(terms, np.array(costs))[0]
        curvature = np.zeros((size, size))
        curvature[upper] = coefficients[size + 1 :].mean(axis=1)
        curvature += curvature.T
        if np.linalg.eigvalsh(curvature)[0] <= 0:
            return np.full(size, np.inf)
        return block_half_widths(
            np.linalg.solve(curvature, coefficients[1 : size + 1]).T / (BLOCKS - 1)
        )


def _scatter(pack: Pack, misfit_K: Floats, readings_C: Floats) -> list[Estimate]:
    """The sensors' levels from the jumps between readings, in which no slow error shows."""
    estimates = []
    for level in _sensor_levels(pack):
        table = level.path[1] if level.path[0] == "sensors" else None
        chosen = [
            index
            for index, sensor in enumerate(pack.sensors)
            if table == (sensor.table if pack.spec.sensors[sensor.table].noise_K else None)
        ]
        jumps_K = [j for own in misfit_K.T[chosen] for j in np.diff(own[~np.isnan(own)]).tolist()]
        if len(jumps_K) >= _FEWEST // 2:
            finest_K = max(_FINEST_SENSOR_K, _resolution_K(readings_C[:, chosen]) / math.sqrt(12))
            found_K = max(finest_K, float(np.sqrt(np.mean(np.square(jumps_K)) / 2)))
            remark = "from the scatter between readings"
            estimates.append(Estimate(level, level.value(math.log(found_K)), None, remark))
    return estimates


def fit_noise(
    pack: Pack, misfit_K: Floats, readings_C: Floats, progress: Progress
) -> list[Estimate]:
    """The noise levels under which the fed and the reference readings are most likely.

    `misfit_K` [row, sensor] is `readings_C` less what the model gives by itself.
    """
    if np.count_nonzero(~np.isnan(readings_C[:, [i for cell in pack.fed for i in cell]])) < _FEWEST:
        raise InputError(
            f"{pack.source}: the noise levels need {_FEWEST} readings of sensors that are not "
            "reference ones; use a longer log, or name the other parameters with --fit"
        )
    if pack.module:  # The search below is over the gains of single cells.
        return _scatter(pack, misfit_K, readings_C)
    search = _Search(pack, misfit_K, readings_C, progress)
    best = (0,) * len(search.process)
    for step in _SEARCH_STEPS:
        while (better := min(search.around(best, step), key=search.cost)) != best:
            best = better
    if (score := search.scores[best]) is None:
        raise CheckError(f"{pack.source}: no noise levels near those in [filter] give a filter")
    log_scale = search.log_scale(best, score)
    sensor_width, *widths = search.half_widths(best, log_scale)
    count = len(search.sensors)
    shifts = log_scale + np.r_[np.zeros(count), _LATTICE * np.array(best)]
    values = search.values(search.sensors + search.process, shifts)
    estimates = []
    for (level, value), width in zip(values.items(), [sensor_width] * count + widths, strict=True):
        low, high = (level.value(level.coordinate(value) + k * width) for k in (-1, 1))
        if level.name == "noise.heat" and value < 1.001 * level.start:
            estimates.append(Estimate(level, level.start, None, "kept: a fit never lowers it"))
        elif math.isinf(width):
            estimates.append(Estimate(level, value, None, "tuned; the log gives it no interval"))
        else:
            estimates.append(Estimate(level, value, (low, high)))
    return estimates
