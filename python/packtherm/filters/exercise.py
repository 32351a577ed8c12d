"""The loads on which a design is worked out: all that a pack does in service, in a few rows."""

import math
from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from functools import lru_cache
from typing import Any, TypeAlias

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import SuperLU, splu

from packtherm.arrays import Floats
from packtherm.filters.load import LONGEST_MODE_S, design_load
from packtherm.model.basis import signs
from packtherm.model.reduced import Reduced, System
from packtherm.pack.pack import Pack

RESTING_ROWS = 6
"""`service` begins with so many rows of rest."""

_QUICK_ROW_S = 15.0
_SINK_STEP_K = 10.0
_UNEVEN_HEAT = 0.15
_MOST_DENSE_STATES, _MANY_RUNS, _KEPT_SOLVERS = 320, 16, 6
_MOST_BLOCK_STATES, _MANY_PACKS = 128, 64
_PEAK_ROWS = 24
_LIGHT_LEVEL = 0.05
_SPELLS, _LEVELS = 21, (0.0, 0.0, 0.2, 0.6, 1.0, 1.3, 1.8)  # The levels are shares of the load.

_Step: TypeAlias = Callable[[Floats, Floats, Floats | None], Floats]


@dataclass(frozen=True)
class Row:
    """A stretch of time with its inputs, as a rise over a pack that rests at zero.

    heat_W and heater_W are for each cell and each heater; sink_K and flow are [sink]. `counted`
    rows are plain operation. At a `restart` the filter begins anew.
    """

    duration_s: float
    heat_W: float
    heater_W: float
    sink_K: tuple[float, ...]
    flow: tuple[float, ...]
    counted: bool = False
    restart: bool = False

    def inputs(self, pack: Pack) -> Floats:
        """What B of a `System` takes."""
        heaters = [self.heater_W] * len(pack.heaters)
        return np.array([*[self.heat_W] * len(pack.cells), *heaters, *self.sink_K], float)


def typical_load_W(pack: Pack) -> float:
    """A cell's mean heat in hard service; see `design_load`."""
    return design_load(pack).sustained_W


def least_flow(pack: Pack) -> tuple[float, ...]:
    """[sink] with all pumps and fans stopped, where the filter can know of that."""
    return tuple(float(not pack.module or sink.still == 1) for sink in pack.sinks)


def slowest_s(model: Reduced, flow: tuple[float, ...]) -> float:
    """The time constant of the slowest mode, or half a day if it is longer."""
    system = model.leading(6).system(np.array(flow))
    solver = factorised(system.K + system.M / (10 * LONGEST_MODE_S))
    state, growth_s = np.ones(system.K.shape[0]), 0.0
    for _ in range(12):
        state = solver.solve(system.M @ state)
        state /= (growth_s := float(np.abs(state).max()))
    return 1 / max(1 / growth_s - 1 / (10 * LONGEST_MODE_S), 1 / LONGEST_MODE_S)


def exercise(model: Reduced) -> list[Row]:
    """Varying load, steady load until the slowest mode has settled, restarts, rest, a peak that the
    pack cannot sustain, a step of each sink and, in a module, spells with the pumps stopped and the
    heaters on."""
    pack = model.network.pack
    load, sinks = design_load(pack), len(pack.sinks)
    load_W = load.sustained_W
    full, still, calm = (1.0,) * sinks, least_flow(pack), (0.0,) * sinks
    slow_s = slowest_s(model, full)
    quick_s, long_s = float(np.clip(slow_s / 20, 2, _QUICK_ROW_S)), slow_s / 4
    random = np.random.default_rng(0)

    def varying(rows: int) -> list[float]:
        levels = random.permutation(np.linspace(0.2, 1.8, 8))
        return [load_W * levels[index * 8 // rows] for index in range(rows)]

    rows = [Row(quick_s, heat_W, 0, calm, full) for heat_W in varying(40)]
    rows += [Row(quick_s, heat_W, 0, calm, full, counted=True) for heat_W in varying(48)]
    rows += [Row(long_s, load_W, 0, calm, full)] * 12  # The errors count once they have settled.
    rows += [Row(long_s, load_W, 0, calm, full, counted=True)] * 4
    rows += [Row(quick_s, heat_W, 0, calm, full, counted=True) for heat_W in varying(48)]
    rows += [Row(quick_s, 0, 0, calm, full)] * 32 + [Row(long_s, 0, 0, calm, full)] * 12
    if load.peak_s:
        rows += [Row(load.peak_s / _PEAK_ROWS, load.peak_W, 0, calm, full)] * _PEAK_ROWS
        rows += [Row(quick_s, 0, 0, calm, full)] * 32 + [Row(long_s, 0, 0, calm, full)] * 16
    for sink in np.flatnonzero(model.sink_W_per_K.any(0)):
        stepped = tuple(_SINK_STEP_K * np.eye(sinks)[sink])
        rows += [Row(quick_s, 0, 0, stepped, full)] * 20 + [Row(long_s, 0, 0, stepped, full)] * 8
        rows += [Row(quick_s, 0, 0, calm, full)] * 4 + [Row(long_s, 0, 0, calm, full)] * 8
    if pack.heaters:
        power_W = load_W * len(pack.cells) / len(pack.heaters)
        rows += [Row(quick_s, 0, power_W, calm, still)] * 40
        rows += [Row(4 * quick_s, 0, power_W, calm, still)] * 10
        rows += [Row(quick_s, 0, 0, calm, still)] * 16 + [Row(4 * quick_s, 0, 0, calm, still)] * 16
        rows += [Row(quick_s, 0, 0, calm, full)] * 16 + [Row(long_s, load_W, 0, calm, full)] * 3
        rows += [Row(quick_s, load_W, power_W, calm, still)] * 32
        rows += [Row(quick_s, load_W, 0, calm, full)] * 24 + [Row(long_s, 0, 0, calm, full)] * 4
    if still != full:
        for flow in (still, full, still, full):
            rows += [Row(quick_s, heat_W, 0, calm, flow) for heat_W in varying(24)]
    rows += [Row(long_s, load_W, 0, calm, full)] * 12
    rows += [Row(quick_s, load_W, 0, calm, full, restart=True)]
    return rows + [Row(quick_s, load_W, 0, calm, full)] * 24 + [Row(long_s, 0, 0, calm, full)] * 8


def service(model: Reduced) -> list[Row]:
    """Spells of every length from seconds to the slowest mode's time constant, in which the load,
    the sinks, the pumps and the heaters change together; then a peak, and restarts.

    A margin with many terms can follow the error closely, but only where it has seen it. So it is
    fitted to these mixtures, and not to `exercise`, which tries one thing at a time. Here the rows
    that are `counted` are those that follow a restart.
    """
    pack = model.network.pack
    load, sinks = design_load(pack), len(pack.sinks)
    load_W, full, still, calm = load.sustained_W, (1.0,) * sinks, least_flow(pack), (0.0,) * sinks
    heater_W = load_W * len(pack.cells) / len(pack.heaters) if pack.heaters else 0.0
    slow_s, random = slowest_s(model, full), np.random.default_rng(0)
    quick_s, long_s = float(np.clip(slow_s / 20, 2, _QUICK_ROW_S)), slow_s / 3
    durations_s = [quick_s] * 4 + [math.sqrt(quick_s * long_s)] * 4 + [long_s] * 8

    def spell(rows: int, *inputs: Any) -> list[Row]:
        return [Row(duration_s, *inputs) for duration_s in durations_s[:rows]]

    rows = [Row(long_s, 0.0, 0.0, calm, full)] * RESTING_ROWS
    if pack.spec.uncertainty.entropic_mV_per_K or pack.spec.uncertainty.capacity_percent:
        # These errors grow with the current, so beside the heat they are largest at a light load.
        rows += spell(14, _LIGHT_LEVEL * load_W, 0.0, calm, full)
    for sink in np.flatnonzero(model.sink_W_per_K.any(0)):
        rows += spell(10, 0.0, 0.0, tuple(_SINK_STEP_K * np.eye(sinks)[sink]), full)
        rows += spell(13, 0.0, 0.0, calm, full)
    # A rested pack whose coolant is colder is loaded hard, and the pump starts later.
    cold = (0.0, *[-_SINK_STEP_K] * (sinks - 1))
    for level, flow in ((0.0, still), (_LEVELS[-1], still), (1.0, full)):
        rows += spell(8, level * load_W, 0.0, cold, flow)
    if still != full:  # A cold pack is left to warm itself.
        rows += spell(16, 0.0, 0.0, calm, full)[8:] + spell(11, load_W, 0.0, calm, still)
    for number, level in enumerate(random.permutation(np.resize(_LEVELS, _SPELLS)).tolist()):
        sink_K = tuple(random.uniform(-0.5, 0.5, sinks) * _SINK_STEP_K * (number % 3 > 0))
        standing = number % 4 == 2 and (still != full or bool(heater_W))
        length = int(random.choice([4, 8, 8, 8 if standing or level == _LEVELS[-1] else 12]))
        heater = heater_W * (number % 8 == 2 or number % 16 == 7)
        rows += spell(length, level * load_W, heater, sink_K, still if standing else full)
    rows += spell(16, load_W, 0.0, calm, full) + spell(16, 0.0, 0.0, calm, full)
    if load.peak_s:
        rows += [Row(load.peak_s / 8, load.peak_W, 0.0, calm, full)] * 8
        rows += spell(16, 0.0, 0.0, calm, full)
    restarts = [(14, load_W, 0.0, calm, full), (8, _LEVELS[-1] * load_W, 0.0, cold, full)]
    for length, *inputs in restarts + [(8, load_W, heater_W, calm, still)] * bool(heater_W):
        first, *later = (replace(row, counted=True) for row in spell(min(length, 10), *inputs))
        rows += spell(16, 0.0, 0.0, calm, full)[12:] + spell(length, *inputs)
        rows += [replace(first, restart=True), *later]
    return rows


def factorised(matrix: sparse.csc_array) -> SuperLU:
    """The LU factors of a matrix whose pattern is nearly symmetric."""
    return splu(sparse.csc_array(matrix), permc_spec="MMD_AT_PLUS_A", diag_pivot_thresh=0.01)


def _block_solver(matrix: sparse.csc_array, size: int) -> Callable[[Floats], Floats]:
    """Solves with a matrix of many small blocks on its diagonal. Reading their inverses takes most
    of the time, so they are kept in single precision."""
    entries, blocks = matrix.tocoo(), np.zeros((matrix.shape[0] // size, size, size))
    blocks[entries.row // size, entries.row % size, entries.col % size] = entries.data
    inverses = np.linalg.inv(blocks).astype(np.float32)

    def solve(drive: Floats) -> Floats:
        return np.asarray(inverses @ drive.astype(np.float32).reshape(-1, size, 1), float).ravel()

    return solve


class Stepper:
    """Implicit Euler steps of the system that `at` gives for a flow.

    It is quickest if told of how many `runs` it takes at once, each as a column of the inputs, or
    how many `packs` stand side by side in the system.
    """

    def __init__(self, at: Callable[[Floats], System], runs: int = 1, packs: int = 1) -> None:
        @lru_cache(2)
        def system(flow: tuple[float, ...]) -> System:
            return at(np.array(flow))

        @lru_cache(_KEPT_SOLVERS)
        def stepping(flow: tuple[float, ...], duration_s: float) -> _Step:
            M, B = sparse.csr_array(system(flow).M / duration_s), system(flow).B
            matrix = sparse.csc_array(system(flow).K + M)
            if (size := matrix.shape[0]) <= _MOST_DENSE_STATES * (3 if runs > _MANY_RUNS else 1):
                inverse = np.linalg.inv(matrix.toarray())
                F, G = inverse @ M, inverse @ B
                return lambda x, u, added: F @ x + G @ u + (0 if added is None else inverse @ added)
            small = packs >= _MANY_PACKS and size // packs <= _MOST_BLOCK_STATES
            solve = _block_solver(matrix, size // packs) if small else factorised(matrix).solve
            return lambda x, u, added: solve(M @ x + B @ u + (0 if added is None else added))

        self.system, self._stepping = system, stepping

    def __call__(
        self, state: Floats | None, row: Row, inputs: Floats, added: Floats | None = None
    ) -> Floats:
        """The state after a row; `None` is a pack at rest. `added` adds to B times the inputs."""
        if state is None:
            state = np.zeros((self.system(row.flow).K.shape[0], *inputs.shape[1:]))
        return np.asarray(self._stepping(row.flow, row.duration_s)(state, inputs, added), float)


def responses(model: Reduced, rows: list[Row]) -> Iterator[Floats]:
    """[cell, mode] after each row, with the pack file's values but uneven heat."""
    (cells, modes), pack = model.shape, model.network.pack
    step, state = Stepper(model.system), None
    for number, row in enumerate(rows):
        inputs = row.inputs(pack)
        inputs[:cells] *= 1 + _UNEVEN_HEAT * np.random.default_rng(number // 48).uniform(
            -1, 1, cells
        )
        state = step(state, row, inputs)
        yield state[: cells * modes].reshape(cells, modes)


def by_importance(model: Reduced, rows: list[Row]) -> Reduced:
    """The same model, with its modes mixed so that the first ones hold most of the response."""
    gram = sum(state[:, 1:].T @ state[:, 1:] for state in responses(model, rows))
    mixes = np.eye(model.shape[1])
    mixes[1:, 1:] = np.linalg.eigh(gram)[1][:, ::-1]
    return model.onto(mixes * signs(model.basis @ mixes))


def extreme_nodes(basis: Floats, states: Floats, tolerance_K: float) -> list[int]:
    """Few nodes among which the hottest and the coldest lie in all `states` [any, mode]."""
    fields_K = np.vstack([states, -states]) @ basis.T
    nodes = np.unique(fields_K.argmax(1))
    missed_K = fields_K.max(1, keepdims=True) - fields_K[:, nodes]
    left_K, chosen = np.full((len(fields_K), 1), np.inf), []
    while left_K.max() > tolerance_K:
        # Mirror images tie, and rounding errors must not decide between them.
        scores = np.maximum(np.minimum(left_K, missed_K) - tolerance_K, 0).sum(0)
        best = int(np.argmax(scores <= scores.min() * (1 + 1e-6) + 1e-12))
        left_K = np.minimum(left_K, missed_K[:, best : best + 1])
        chosen.append(int(nodes[best]))
    return sorted(chosen)
