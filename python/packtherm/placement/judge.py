"""Scores layouts of sensors on wrong packs.

`check` looks for the worst of a few packs. A search would learn their accidents, so this takes the
mean square over all that `[uncertainty]` allows, whose independent parts add.
"""

import itertools
import math
from dataclasses import replace
from functools import cache

import numpy as np

from packtherm.arrays import Floats
from packtherm.errors import CheckError
from packtherm.filters.exercise import Row, Stepper, extreme_nodes
from packtherm.filters.trials import Trials, extremes_K
from packtherm.model.reduced import Scales
from packtherm.pack.geometry import Position
from packtherm.pack.pack import Pack
from packtherm.placement.sketch import Layout, sketcher

# Signs for heat, cooling, conductivity and heat capacity: half of all 16, no pair in step.
_CORNERS = np.array([(a, b, c, a * b * c) for a, b, c in itertools.product((1, -1), repeat=3)])
_MOST_PATTERNS, _MOST_OFFSETS = 48, 8
_UNUSUAL_WEIGHT = 0.25  # Of rows with a heater on or a pump off.
_MINOR_WEIGHT = 0.05
_SPOT_K = 0.03


def _rows(trials: Trials) -> tuple[list[Row], Floats]:
    """The exercise in fewer and longer rows, up to the last that counts; and their
    weights. Varying and steady load weigh the same."""
    rows: list[Row] = []
    for row, same in itertools.groupby(r for r in trials.rows if not any(r.sink_K)):
        count = len(list(same))
        stride = 3 if count <= 12 else 8  # Few different lengths, as each costs a factorisation.
        rows += [replace(row, duration_s=row.duration_s * stride)] * math.ceil(count / stride)
    lengths_s = np.array([row.duration_s * row.counted for row in rows])
    alike = (lengths_s[:, None] == lengths_s).sum(1)
    unusual = np.array([row.heater_W > 0 or min(row.flow) < 1 for row in rows])
    weights = (lengths_s > 0) / alike + _UNUSUAL_WEIGHT * unusual / max(unusual.sum(), 1)
    weights = np.trim_zeros(weights, "b")
    return rows[: len(weights)], weights / weights.sum()


def _patterns(pack: Pack) -> Floats:
    """[pattern, cell] independent ways in which cells differ, whose squares sum to 1 in each cell:
    each by itself, with those near it, and inner against outer."""
    cells, at_mm = len(pack.cells), np.array(pack.origins_mm)
    if cells == 1:
        return np.zeros((0, 1))
    apart = np.linalg.norm(at_mm[:, None] - at_mm, axis=2)
    touches = np.bincount(
        [cell for pair in pack.contacts for cell in (pair.first, pair.second)], minlength=cells
    )
    inner = np.where(touches == touches.max(), 1, -1)
    covariance = (2 * np.eye(cells) + np.exp(-4 * apart / apart.max()) + np.outer(inner, inner)) / 4
    sizes, shapes = np.linalg.eigh(covariance)
    return np.asarray((shapes * np.sqrt(sizes)).T[-_MOST_PATTERNS:])


def _scales(pack: Pack) -> Scales:
    """The corners, the patterns, and last the pack file's values."""
    table, patterns = pack.spec.uncertainty, _patterns(pack)
    corners = np.pad(_CORNERS / 100, ((0, len(patterns) + 1), (0, 0)))
    ends = np.pad(patterns / 100, ((len(_CORNERS), 1), (0, 0)))
    heat, cooling, conductivity, capacity = corners.T[:, :, None] * np.ones(len(pack.cells))
    return Scales(
        1 + heat * table.heat_percent + ends * table.heat_spread_percent,
        1 + cooling * table.cooling_percent - ends * table.cooling_spread_percent,
        1 + conductivity * table.conductivity_percent,
        1 + capacity * table.heat_capacity_percent,
    )


class Judge:
    """Runs each layout's filter over the same truths. `hot_spot` says which error counts most."""

    def __init__(self, trials: Trials, hot_spot: bool) -> None:
        self._trials, self._sketch = trials, sketcher(trials)
        self._rows, self._weights = _rows(trials)
        self._shares = np.array([_MINOR_WEIGHT, 1.0] if hot_spot else [1.0, _MINOR_WEIGHT])
        true, scales, own = trials.true.model, _scales(trials.pack), trials.own
        step, state, truths = Stepper(lambda flow: true.system(flow, scales)), None, []
        for row in self._rows:
            state = step(state, row, row.inputs(trials.pack))
            by_run = state.reshape(len(scales.heat), -1)[:, : math.prod(true.shape)]
            truths.append(by_run.reshape(-1, *true.shape))
        self._truths = np.array(truths)
        self._hot_K = [extremes_K(true.basis, trials.true.spots, each)[0] for each in truths]
        on_nodes = true.basis.reshape(*true.network.geometry.grid, -1)[::2, ::2, ::2]
        on_nodes = on_nodes.reshape(len(own.model.basis), -1)
        # In an orthonormal basis of the filter's modes, and the mean square that lies outside it.
        shapes, self._mixes = np.linalg.qr(own.model.basis / math.sqrt(len(on_nodes)))
        self._within = self._truths @ (on_nodes.T @ shapes / math.sqrt(len(on_nodes)))
        gram = on_nodes.T @ on_nodes / len(on_nodes)
        self._square_K2 = ((self._truths @ gram) * self._truths).sum(3)
        states = own.states[:: 1 + len(own.states) // 64, :: 1 + len(trials.pack.cells) // 16]
        self._spots = extreme_nodes(own.model.basis, np.concatenate(list(states)), _SPOT_K)
        self._probe = cache(self._probe_at)
        self.cell_errors_K2 = cache(self._cell_errors_K2)

    def _probe_at(self, position_mm: Position) -> Floats:
        true = self._trials.true.model
        return true.network.geometry.weights(position_mm) @ true.basis

    def _readings_K(self, layout: Layout) -> Floats:
        """[row, sensor, run]: of the truths, and then of the last again with offsets and noise."""
        true_K = np.stack(
            [self._truths[:, :, each.cell] @ self._probe(each.position_mm) for each in layout], 1
        )
        pack, random = self._trials.pack, np.random.default_rng(0)
        steps = np.array([[row.duration_s / pack.step_s] for row in self._rows])
        noise_K = random.choice([-1, 1], steps.shape) / np.sqrt(steps) * [s.noise_K for s in layout]
        own = np.eye(_MOST_OFFSETS)[np.arange(len(layout)) % _MOST_OFFSETS, : len(layout)]
        wrong_K = (noise_K + pack.spec.uncertainty.sensor_offset_K)[:, :, None] * own
        return np.concatenate([true_K, true_K[:, :, -1:] + wrong_K], axis=2)

    def _cell_errors_K2(self, layout: Layout) -> Floats:
        """[cell] the mean square of the chosen error, with a little of the other."""
        pack, corners, right = self._trials.pack, len(_CORNERS), self._truths.shape[1] - 1
        try:
            filter = self._sketch(layout)
        except CheckError:
            return np.full(len(pack.cells), np.inf)
        readings_K, count = self._readings_K(layout), filter.model.shape[1]
        runs = np.minimum(np.arange(readings_K.shape[2]), right)
        mixes, spots = self._mixes[:count, :count], filter.model.basis[self._spots]
        step, state, found = Stepper(filter.system), None, np.zeros((2, len(pack.cells)))
        for number, (row, weight) in enumerate(zip(self._rows, self._weights, strict=True)):
            known = np.tile(row.inputs(pack)[:, None], len(runs))
            state = step(state, row, np.vstack([known, readings_K[number]]))
            if not weight:
                continue
            modes = filter.split(state)[0].reshape(-1, count)
            hot_K = (spots @ modes.T).max(0).reshape(len(runs), -1) - self._hot_K[number][runs]
            within = self._within[number, runs, :, :count]
            off_K = (modes @ mixes.T).reshape(within.shape) - within
            # What the patterns and offsets add is their difference from the run without error.
            hot_K[corners:] -= hot_K[right].copy()
            off_K[corners:] -= off_K[right].copy()
            outside_K2 = self._square_K2[number, :corners] - (within[:corners] ** 2).sum(2)
            errors_K2 = np.array([np.einsum("rcm,rcm->rc", off_K, off_K), hot_K**2])
            errors_K2[0, :corners] += outside_K2
            found += weight * (errors_K2[:, :corners].mean(1) + errors_K2[:, corners:].sum(1))
        return np.asarray(np.nan_to_num(self._shares @ found, nan=np.inf, posinf=np.inf))

    def error_K2(self, layout: Layout) -> float:
        """Of the pack, with most weight on its worst cells."""
        # Mirror images tie, and rounding errors must not decide between them.
        return float(f"{np.sqrt((self.cell_errors_K2(layout) ** 2).mean()):.5g}")
