"""Packs that are as wrong as `[uncertainty]` allows, and how a filter does on them.

Truth and filter both run reduced and in long implicit steps, so that days of many packs take a
second. The truth is on a grid twice as fine as the filter's.
"""

import math
from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from scipy import sparse

from packtherm.arrays import Floats, Ints
from packtherm.filters.exercise import (
    Row,
    Stepper,
    by_importance,
    exercise,
    extreme_nodes,
    responses,
)
from packtherm.filters.population import TruePacks, amperes_per_root_watt, corner_packs
from packtherm.model.assembly import pack_network
from packtherm.model.coupled import selection
from packtherm.model.reduced import Reduced, System, reduce_network
from packtherm.pack.estimation import MAX_MODES
from packtherm.pack.pack import Pack, Sensor

_MODES, _FEWER_MODES = 14, 10
_MANY_CELLS = 48
_SPOT_TOLERANCE_K = 0.005
_MOST_SAMPLES = 2000


@dataclass(frozen=True, eq=False)
class Surrogate:
    """A filter as the trials run it. Its state is the modes of all cells, then its heat states.

    gain:    [state, fed sensor], for one step
    heating: [cell, heat state], each cell's unexplained heat
    leak_s:  [heat state], the time in which each fades
    peers:   [cell, cell], the weights of the cells that a sensed one is judged against
    spots:   [cell or 1, spot], the nodes that it searches; `None` for all
    """

    model: Reduced
    gain: sparse.csr_array
    heating: sparse.csr_array
    leak_s: Floats
    peers: sparse.csr_array
    spots: Ints | None = None

    @cached_property
    def H(self) -> sparse.csr_array:
        """[fed sensor, cell and mode]."""
        return self.model.probes([index for fed in self.model.network.pack.fed for index in fed])

    def system(self, flow: Floats) -> System:
        """The model's `System` with the heat states after its own, and readings as last inputs."""
        plain, (cells, modes) = self.model.system(flow), self.model.shape
        heats, own = len(self.leak_s), plain.K.shape[0]
        M = sparse.csc_array(sparse.block_diag([plain.M, sparse.eye_array(heats)]))
        K = sparse.block_array(
            [
                [plain.K, -plain.B[:, :cells] @ self.heating],
                [sparse.csr_array((heats, own)), sparse.diags_array(1 / self.leak_s)],
            ]
        )
        rows = np.r_[np.arange(cells * modes), own + np.arange(heats)]
        placed = selection(rows, own + heats)
        pull = M @ placed.T @ self.gain / self.model.network.pack.step_s
        B = sparse.vstack([plain.B, sparse.csr_array((heats, plain.B.shape[1]))])
        return System(
            M,
            sparse.csc_array(K + pull @ self.H @ selection(rows[: cells * modes], own + heats)),
            sparse.csr_array(sparse.hstack([B, pull])),
        )

    def split(self, state: Floats) -> tuple[Floats, Floats]:
        """Modes [run, cell, mode] and unexplained heat [run, cell], from a state [state, run]."""
        cells, modes = self.model.shape
        extra_W = self.heating @ state[len(state) - len(self.leak_s) :]
        return state[: cells * modes].T.reshape(-1, cells, modes), extra_W.T


@dataclass(frozen=True)
class Sample:
    """All runs after one row. Each is [run, cell], but `innovation_K` [run, fed sensor].

    The errors are estimate minus truth; `field_K2` is the mean square over the filter's nodes,
    if that was asked for. `correction_K` is how far the readings move a cell's mean in one step,
    and `joint_K` the largest rise of a terminal's joint. For a lumped group the truth is the mean
    over its cells, and `within_K` [hot | cold, run, cell] is how much larger the worst
    cell's error is.
    """

    row: Row
    hot_error_K: Floats
    cold_error_K: Floats
    field_K2: Floats
    mean_K: Floats
    spread_K: Floats
    extra_W: Floats
    innovation_K: Floats
    correction_K: Floats
    joint_K: float
    within_K: Floats


@dataclass(frozen=True, eq=False)
class Ranked:
    """A model whose modes stand by importance, its `states` [row, cell, mode] in the exercise, and
    nodes among which its hottest and coldest lie."""

    model: Reduced
    states: Floats
    spots: Ints

    @classmethod
    def of(cls, model: Reduced, rows: list[Row], modes: int = 0) -> "Ranked":
        """Keeps `modes`, or as many as a trial needs."""
        usual = _MODES if model.shape[0] <= _MANY_CELLS else _FEWER_MODES
        model = by_importance(model, rows).leading(modes or usual)
        states = np.array(list(responses(model, rows)))
        pool = states.reshape(-1, model.shape[1])
        pool = np.random.default_rng(0).permutation(pool)[:_MOST_SAMPLES]
        return cls(model, states, np.array([extreme_nodes(model.basis, pool, _SPOT_TOLERANCE_K)]))


def extremes_K(basis: Floats, spots: Ints, states: Floats) -> tuple[Floats, Floats]:
    """[run, cell] the highest and lowest of `states` [run, cell, mode] at `spots` [cell, spot]."""
    if len(spots) == 1:  # One product serves all cells.
        fields_K = basis[spots[0]] @ states.reshape(-1, states.shape[2]).T
        return fields_K.max(0).reshape(states.shape[:2]), fields_K.min(0).reshape(states.shape[:2])
    fields_K = basis[spots] @ np.ascontiguousarray(states.transpose(1, 2, 0))
    return fields_K.max(1).T, fields_K.min(1).T


def _shared_out(rows: list[Row], cells: int) -> list[Row]:
    """The rows for each of the cells that share a lumped group's heat."""
    return [replace(row, heat_W=row.heat_W / cells) for row in rows]


def _truths(model: Reduced, packs: TruePacks, rows: list[Row]) -> Iterator[Floats]:
    """[run, cell, mode] after each row."""
    pack, scales, states = model.network.pack, packs.scales, math.prod(model.shape)
    runs = len(scales.heat)
    step, state = Stepper(lambda flow: model.system(flow, scales), packs=runs), None
    # The heat that the inputs miss grows with the current, and uneven air acts as a heat too.
    per_root_W = amperes_per_root_watt(pack) * packs.heat_V[:, :, None] * model.heat[model.body_of]
    by_air = (packs.air_K * scales.cooling)[:, :, None] * model.sink[model.body_of, 0, :, 0]
    missed = per_root_W.any() or by_air.any()
    for row in rows:
        added = None
        if missed:
            exchange = model.network.streams[0].exchange(row.flow[0])
            both = (per_root_W * math.sqrt(row.heat_W) + by_air * exchange).reshape(runs, states)
            others = step.system(row.flow).K.shape[0] // runs - states
            added = np.pad(both, ((0, 0), (0, others))).ravel()
        state = step(state, row, row.inputs(pack), added)
        yield state.reshape(runs, -1)[:, :states].reshape(runs, *model.shape)


def _joints_K(pack: Pack, fed: list[Sensor], rows: list[Row]) -> Iterator[Floats]:
    """[fed sensor] the rise of the terminals' joints after each row, by the pack file."""
    A2_per_W = (pack.parallel * amperes_per_root_watt(pack)) ** 2
    K_per_W = np.array([sensor.joint_K_per_A2 for sensor in fed]) * A2_per_W
    lag_s, rise_K = np.array([sensor.joint_time_s for sensor in fed]), np.zeros(len(fed))
    for row in rows:
        rise_K = rise_K + (K_per_W * row.heat_W - rise_K) * -np.expm1(-row.duration_s / lag_s)
        yield rise_K


class Trials:
    """`own` is the pack on its own grid, and `true` on the finer one and with no group lumped."""

    def __init__(self, pack: Pack) -> None:
        self.pack = pack
        rich = reduce_network(pack_network(pack))
        self.rows = exercise(rich)
        self.own = Ranked.of(rich, self.rows, MAX_MODES if pack.module else 0)

    @cached_property
    def true(self) -> Ranked:
        """See the class."""
        return self.finer(self.pack.whole)

    def finer(self, pack: Pack) -> Ranked:
        """The filter's pack or its `whole`, on the finer grid."""
        fine = [2 * nodes - 1 for nodes in pack.spec.cell.grid]
        rows = _shared_out(self.rows, len(pack.cells) // len(self.pack.cells))
        return Ranked.of(reduce_network(pack_network(pack, fine)), rows)

    @property
    def duration_s(self) -> float:
        """The simulated time of one run."""
        return math.fsum(row.duration_s for row in self.rows)

    def run(self, filter: Surrogate, correlated: bool = False) -> Iterator[Sample]:
        """The filter at the corners of `[uncertainty]`; see `corner_packs`."""
        return self.samples(
            filter, corner_packs(self.pack.whole, correlated), self.rows, self.true, field=True
        )

    def samples(
        self,
        filter: Surrogate,
        packs: TruePacks,
        rows: list[Row],
        true: Ranked,
        field: bool = False,
    ) -> Iterator[Sample]:
        """The filter on some packs, whose model is `true`. Readings are free of noise."""
        model, basis, pack = true.model, filter.model.basis, filter.model.network.pack
        indices = [index for cell in pack.fed for index in cell]
        fed = [pack.sensors[index] for index in indices]
        runs, lump = len(packs.common), model.shape[0] // len(pack.cells)
        on = [(pack.whole if lump > 1 else pack).sensors[index].cell for index in indices]
        probes = [model.network.geometry.weights(s.position_mm) @ model.basis for s in fed]
        probe = np.reshape(probes, (len(fed), model.shape[1]))
        offset_K = packs.offset_K[:, indices].T if packs.offset_K.any() else 0.0
        on_nodes = model.basis.reshape(*model.network.geometry.grid, -1)[::2, ::2, ::2]
        both = np.hstack([basis, -on_nodes.reshape(len(basis), -1)])
        gram, mean = both.T @ both / len(both), filter.model.network.mean_weights @ basis
        spots = self.own.spots if filter.spots is None else filter.spots
        on_means = filter.gain[: math.prod(filter.model.shape) : basis.shape[1]]
        step, state = Stepper(filter.system, runs), None
        truths, joints = _truths(model, packs, _shared_out(rows, lump)), _joints_K(pack, fed, rows)
        for row, truth, joint_K in zip(rows, truths, joints, strict=True):
            reading_K = (truth[:, on] * probe).sum(2).T + offset_K
            reading_K += np.outer(joint_K, packs.joint - 1)
            if row.restart and state is not None and fed:
                state = np.zeros_like(state)
                state[: math.prod(filter.model.shape) : basis.shape[1]] = reading_K.mean(0)
                if model.network.enclosure:  # Its wall starts settled.
                    share = filter.model.network.streams[0].outer_share
                    state[-1 - len(filter.leak_s)] = share * reading_K.mean(0)
            known = np.tile(row.inputs(pack)[:, None], runs)
            state = step(state, row, np.vstack([known, reading_K]))
            modes, extra_W = filter.split(state)
            hot_K, cold_K = extremes_K(basis, spots, modes)
            members_K = np.reshape(extremes_K(model.basis, true.spots, truth), (2, runs, -1, lump))
            errors_K = np.array([hot_K, cold_K])[..., None] - members_K
            error_K, within_K = (
                errors_K.mean(3) if lump > 1 else errors_K[..., 0],
                np.zeros((2, 1, 1)),
            )
            if lump > 1:
                within_K = np.abs(errors_K).max(3) - np.abs(error_K)
            innovation_K = reading_K - filter.H @ state[: filter.H.shape[1]]
            field_K2 = np.zeros(0)
            if field:
                joined = np.concatenate([modes.repeat(lump, 1), truth], axis=2)
                field_K2 = np.maximum(((joined @ gram) * joined).sum(2), 0)
                field_K2 = field_K2.reshape(runs, -1, lump).mean(2)
            yield Sample(
                row,
                hot_error_K=error_K[0],
                cold_error_K=error_K[1],
                field_K2=field_K2,
                mean_K=modes @ mean,
                spread_K=hot_K - cold_K,
                extra_W=extra_W,
                innovation_K=innovation_K.T,
                correction_K=(on_means @ innovation_K).T,
                joint_K=float(joint_K.max(initial=0)),
                within_K=within_K,
            )
