"""Steps variants of a pack side by side, in steps that lengthen while the pack is parked."""

from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import lru_cache
from typing import Protocol

import numpy as np
from scipy import sparse

from packtherm.arrays import Floats, Ints
from packtherm.filters.exercise import by_importance, exercise, factorised
from packtherm.fitting.loading import Loading
from packtherm.model.assembly import pack_network
from packtherm.model.coupled import block_diagonal, couple
from packtherm.model.discrete import build_model
from packtherm.model.heat import Resistances
from packtherm.model.reduced import System, reduce_network
from packtherm.pack.pack import Pack

_SPAN_S = 8.0
_PARKED_SPANS_S = (64.0, 512.0)
_CALM_SPANS = 4  # A long step comes only after so many of its lengths without a change.
_CALM_HEAT, _CALM_SINK_K, _CALM_FLOW = 0.002, 1.0, 0.1  # The first is a share of the peak.
_FLOW_LEVELS = 32  # Each level of a flow costs a factorisation.
_MOST_FACTORISED_STATES = 250_000  # About 200 MB.
_MOST_STATES, _FEWEST_MODES = 1000, 12
_GAMMA = 1 - np.sqrt(0.5)


def span_rows(pack: Pack) -> int:
    """The rows that a step under load covers. A cell's filter is fitted at its own step."""
    return max(1, int(_SPAN_S / pack.step_s)) if pack.module else 1


def step_starts(pack: Pack, inputs: Loading) -> Ints:
    """The first row of each step."""
    rows, span = len(inputs.flow), span_rows(pack)
    ohm = Resistances(pack)(np.full(len(pack.cells), 25.0)) / pack.parallel
    group_W = np.abs(inputs.measured_W) + inputs.ohmic_A2 * ohm
    heat_W = (np.abs(inputs.fixed_W) + group_W / pack.parallel).sum(1) + inputs.heater_W.sum(1)
    loaded = heat_W > _CALM_HEAT * heat_W.max()
    starts = np.arange(rows) % span == 0
    for span_s in _PARKED_SPANS_S:
        span *= max(1, int(span_s / pack.step_s / span))
        for first in range(_CALM_SPANS * span, rows - span, span):
            window = slice(first - _CALM_SPANS * span, first + span)
            if not (
                loaded[window].any()
                or np.ptp(inputs.sink_C[window], axis=0).max() > _CALM_SINK_K
                or np.ptp(inputs.flow[window], axis=0).max() > _CALM_FLOW
            ):
                starts[first + 1 : first + span] = False
    return np.flatnonzero(starts)


def _implicit(system: System, duration_s: float) -> Callable[[Floats, Floats], Floats]:
    """A step from a state and inputs, by the L-stable Runge-Kutta method of two implicit stages."""
    M = sparse.csr_array(system.M / (_GAMMA * duration_s))
    solve = factorised(sparse.csc_array(M + system.K)).solve

    def step(state: Floats, inputs: Floats) -> Floats:
        drive = system.B @ inputs
        stage = solve(M @ state + drive)
        return np.asarray(solve(M @ (state + (stage - state) * (1 / _GAMMA - 1)) + drive), float)

    return step


class Variants(Protocol):
    """Variants of a pack as one system."""

    def uniform(self, start_C: Floats, air_C: float) -> Floats:
        """The state in which the cells of each variant are at one temperature."""

    def cells(self, state: Floats) -> Floats:
        """[variant, cell, node or mode] the cells' part of a state."""

    def advance(
        self, state: Floats, heat_W: Floats, inputs: Loading, step: int, rows: int
    ) -> Floats:
        """The state after a step of so many rows. `heat_W` is [variant, cell]."""


class Chains:
    """The cell filters' own models, with one number of sub-steps, so that they differ smoothly."""

    def __init__(self, packs: Sequence[Pack]) -> None:
        models = [build_model(pack) for pack in packs]
        substeps = max(model.kinds[0].substeps for model in models)
        parts = []
        for model in models:
            kinds = [replace(kind, substeps=substeps) for kind in model.kinds]
            parts.append(couple([kinds[number] for number in model.kind_of], whole_step=True))
        F, heating = block_diagonal([p.F for p in parts]), block_diagonal([p.heat for p in parts])
        G = sparse.csr_array(sparse.hstack([heating, sparse.vstack([p.sinks for p in parts])]))
        self._step = sparse.csr_array(sparse.hstack([F, G]))
        self._shape = len(packs), len(packs[0].cells), packs[0].geometry.nodes
        unit = sparse.csc_array(sparse.eye_array(F.shape[0]))
        in_rows = System(unit, sparse.csc_array(unit - F), G)
        self._long_step = lru_cache(lambda rows: _implicit(in_rows, rows))

    def uniform(self, start_C: Floats, air_C: float) -> Floats:
        """See `Variants`."""
        return start_C.repeat(self._shape[1] * self._shape[2])

    def cells(self, state: Floats) -> Floats:
        """See `Variants`."""
        return state.reshape(self._shape)

    def advance(
        self, state: Floats, heat_W: Floats, inputs: Loading, step: int, rows: int
    ) -> Floats:
        """See `Variants`."""
        given = heat_W.ravel(), inputs.sink_C[step]
        if rows > 1:
            return self._long_step(rows)(state, np.concatenate(given))
        return np.asarray(self._step @ np.concatenate([state, *given]))


def module_basis(pack: Pack) -> Floats:
    """[node, mode] the shapes on which all variants of a module are stepped."""
    model, modes = reduce_network(pack_network(pack)), _MOST_STATES // len(pack.cells)
    if model.shape[1] > (modes := max(modes, _FEWEST_MODES)):
        model = by_importance(model, exercise(model)).leading(modes)
    return model.basis


class Modules:
    """Reduced models on one `basis`, so that they differ smoothly."""

    def __init__(self, packs: Sequence[Pack], basis: Floats) -> None:
        self._networks = [pack_network(pack) for pack in packs]
        models = [reduce_network(network, basis) for network in self._networks]
        self._shape = len(packs), *models[0].shape
        self._size = models[0].system(np.ones(len(packs[0].sinks))).M.shape[0]

        @lru_cache(4)
        def system(levels: tuple[int, ...]) -> System:
            each = [model.system(np.array(levels) / _FLOW_LEVELS) for model in models]
            M, K, B = (sparse.block_diag([getattr(s, name) for s in each]) for name in "MKB")
            return System(sparse.csc_array(M), sparse.csc_array(K), sparse.csr_array(B))

        @lru_cache(max(6, _MOST_FACTORISED_STATES // (len(packs) * self._size)))
        def stepper(levels: tuple[int, ...], rows: int) -> Callable[[Floats, Floats], Floats]:
            return _implicit(system(levels), rows * packs[0].step_s)

        self._stepper = stepper

    def uniform(self, start_C: Floats, air_C: float) -> Floats:
        """See `Variants`. The first mode is the uniform one, and all but modes are temperatures."""
        _, cells, modes = self._shape
        place = np.arange(self._size)
        state = np.outer(start_C, (place % modes == 0) | (place >= cells * modes))
        for own, network in zip(state, self._networks, strict=True):
            if network.enclosure:  # Its wall, which comes last, has settled.
                own[-1] = air_C + network.streams[0].outer_share * (own[-1] - air_C)
        return state.ravel()

    def cells(self, state: Floats) -> Floats:
        """See `Variants`."""
        variants, cells, modes = self._shape
        return state.reshape(variants, -1)[:, : cells * modes].reshape(self._shape)

    def advance(
        self, state: Floats, heat_W: Floats, inputs: Loading, step: int, rows: int
    ) -> Floats:
        """See `Variants`."""
        levels = tuple(round(flow * _FLOW_LEVELS) for flow in inputs.flow[step].tolist())
        shared = np.concatenate([inputs.heater_W[step], inputs.sink_C[step]])
        given = np.hstack([heat_W, shared[None].repeat(len(heat_W), 0)])
        return self._stepper(levels, rows)(state, given.ravel())
