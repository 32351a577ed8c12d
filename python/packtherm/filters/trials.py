"""Packs that are as wrong as `[uncertainty]` allows, and how a filter does on them.

Truth and filter both run reduced and in long implicit steps, so that days of many packs take a
second. The truth is on a grid twice as fine as the filter's.
"""

import itertools
import math
from collections.abc import Iterable, Iterator
from dataclasses import dataclass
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
from packtherm.model.assembly import pack_network
from packtherm.model.coupled import selection
from packtherm.model.reduced import Reduced, Scales, System, reduce_network
from packtherm.pack.estimation import MAX_MODES
from packtherm.pack.pack import Pack, has_sensor

_MODES, _FEWER_MODES = 14, 10
_MANY_CELLS, _VERY_MANY_CELLS = 48, 300
_SPOT_TOLERANCE_K = 0.005
_LESSER_SPREAD = 1 / 3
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

    The errors are estimate minus truth; `field_K2` is the mean square over the filter's nodes.
    """

    row: Row
    hot_error_K: Floats
    cold_error_K: Floats
    field_K2: Floats
    mean_K: Floats
    spread_K: Floats
    extra_W: Floats
    innovation_K: Floats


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
    fields_K = basis[spots] @ states.transpose(1, 2, 0)
    return fields_K.max(1).T, fields_K.min(1).T


def corner_signs(pack: Pack, blind_spots: bool = True) -> tuple[Floats, Floats]:
    """The corners [run, 4] of the four errors, and each cell's end [run, cell] of both spreads.

    The ends are drawn at random. With `blind_spots` the corners come again, with all cells without
    a sensor at the same end. The last run has no error.
    """
    cells = len(pack.cells)
    corners = np.array(list(itertools.product((1, -1), repeat=4)))
    corners = corners[corners[:, :3].prod(1) > 0] if cells > _VERY_MANY_CELLS else corners
    ends = np.random.default_rng(0).choice([-1.0, 1.0], (len(corners), cells)) * (cells > 1)
    unsensed = ~has_sensor(pack)
    if pack.module:  # Cells without a sensor go by the mean of those with, which varies less.
        ends[:, ~unsensed] /= math.sqrt(max(1, (~unsensed).sum()))
    if blind_spots and unsensed.any() and cells <= _VERY_MANY_CELLS:
        ends = np.vstack([ends, np.tile(unsensed, (len(corners), 1))])
        corners = np.vstack([corners, corners])
    return np.pad(corners * 1.0, ((0, 1), (0, 0))), np.pad(ends, ((0, 1), (0, 0)))


def _corners(pack: Pack, blind_spots: bool) -> Scales:
    table, (corners, ends) = pack.spec.uncertainty, corner_signs(pack, blind_spots)
    heat, cooling, conductivity, capacity = corners.T[:, :, None] * np.ones(len(pack.cells)) / 100
    # Both spreads act the same way in a trial, which in a pack they seldom do in full.
    spreads = np.array([table.cooling_spread_percent, table.heat_spread_percent]) / 100
    spreads[spreads.argmin()] *= _LESSER_SPREAD
    return Scales(
        (1 + heat * table.heat_percent) * (1 + ends * spreads[1]),
        (1 + cooling * table.cooling_percent) * (1 - ends * spreads[0]),
        1 + conductivity * table.conductivity_percent,
        1 + capacity * table.heat_capacity_percent,
    )


class Trials:
    """`own` is the pack on its own grid, and `true` on the finer one."""

    def __init__(self, pack: Pack) -> None:
        self.pack = pack
        rich = reduce_network(pack_network(pack))
        self.rows = exercise(rich)
        self.own = Ranked.of(rich, self.rows, MAX_MODES if pack.module else 0)

    @cached_property
    def true(self) -> Ranked:
        """See the class."""
        fine = [2 * nodes - 1 for nodes in self.pack.spec.cell.grid]
        return Ranked.of(reduce_network(pack_network(self.pack, fine)), self.rows)

    @property
    def duration_s(self) -> float:
        """The simulated time of one run."""
        return math.fsum(row.duration_s for row in self.rows)

    def truths(self, blind_spots: bool = True) -> Iterator[Floats]:
        """[run, cell, mode] after each row."""
        scales, model = _corners(self.pack, blind_spots), self.true.model
        step, state = Stepper(lambda flow: model.system(flow, scales)), None
        for row in self.rows:
            state = step(state, row, row.inputs(self.pack))
            by_run = state.reshape(len(scales.heat), -1)
            yield by_run[:, : math.prod(model.shape)].reshape(-1, *model.shape)

    def run(self, filter: Surrogate, truths: Iterable[Floats] | None = None) -> Iterator[Sample]:
        """The filter on all truths. Readings are free of noise and offsets."""
        true, basis, pack = self.true.model, filter.model.basis, filter.model.network.pack
        fed = [pack.sensors[index] for cell in pack.fed for index in cell]
        on = [sensor.cell for sensor in fed]
        probes = np.array([true.network.geometry.weights(s.position_mm) @ true.basis for s in fed])
        probes = probes.reshape(len(fed), true.shape[1])
        on_nodes = true.basis.reshape(*true.network.geometry.grid, -1)[::2, ::2, ::2]
        both = np.hstack([basis, -on_nodes.reshape(len(basis), -1)])
        gram = both.T @ both / len(both)
        spots = self.own.spots if filter.spots is None else filter.spots
        step, state = Stepper(filter.system), None
        for row, truth in zip(self.rows, self.truths() if truths is None else truths, strict=True):
            reading_K = (truth[:, on] * probes).sum(2).T
            if row.restart and state is not None and fed:
                state = np.zeros_like(state)
                state[: math.prod(filter.model.shape) : basis.shape[1]] = reading_K.mean(0)
            known = np.tile(row.inputs(pack)[:, None], len(truth))
            state = step(state, row, np.vstack([known, reading_K]))
            modes, extra_W = filter.split(state)
            hot_K, cold_K = extremes_K(basis, spots, modes)
            true_hot_K, true_cold_K = extremes_K(true.basis, self.true.spots, truth)
            joined = np.concatenate([modes, truth], axis=2)
            yield Sample(
                row,
                hot_error_K=hot_K - true_hot_K,
                cold_error_K=cold_K - true_cold_K,
                field_K2=np.maximum(((joined @ gram) * joined).sum(2), 0),
                mean_K=modes @ (filter.model.network.mean_weights @ basis),
                spread_K=hot_K - cold_K,
                extra_W=extra_W,
                innovation_K=(reading_K - filter.H @ state[: filter.H.shape[1]]).T,
            )
