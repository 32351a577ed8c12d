"""The temperatures of many random packs at once, on a grid twice as fine as the filter's."""

import math
from collections.abc import Callable

import numpy as np
from scipy import sparse

from packtherm.arrays import Bools, Floats
from packtherm.filters.exercise import factorised, least_flow
from packtherm.filters.trials import Ranked
from packtherm.model.reduced import Scales, System

_MAX_DENSE_STATES, _MAX_DENSE_VALUES = 320, 10_000_000
_DENSE_SUBSTEPS = 4


def _stepper(system: System, packs: int, step_s: float) -> Callable[[np.ndarray], Floats]:
    """Takes states and then inputs [pack, run, both] to the next states, by implicit Euler."""
    size = system.K.shape[0] // packs
    own = [slice(pack * size, (pack + 1) * size) for pack in range(packs)]
    if size > _MAX_DENSE_STATES or packs * size**2 > _MAX_DENSE_VALUES:
        solve = factorised(system.K + system.M / step_s).solve
        blocks = [sparse.hstack([system.M[rows, rows] / step_s, system.B[rows]]) for rows in own]
        drive = sparse.csr_array(sparse.block_diag(blocks))

        def step(both: Floats) -> Floats:
            states = solve(drive @ both.swapaxes(1, 2).reshape(-1, both.shape[1]))
            return np.asarray(states.reshape(packs, size, -1).swapaxes(1, 2))

        return step
    M, K = (np.array([each[rows, rows].toarray() for rows in own]) for each in (system.M, system.K))
    M, B = M * _DENSE_SUBSTEPS / step_s, system.B.toarray().reshape(packs, size, -1)
    whole = substep = np.linalg.solve(K + M, np.concatenate([M, B], axis=2))
    for _ in range(_DENSE_SUBSTEPS - 1):
        whole = substep[:, :, :size] @ whole
        whole[:, :, size:] += substep[:, :, size:]
    # Single precision is twice as quick, as long as no product is subnormal.
    transposed = np.ascontiguousarray((whole * (abs(whole) > 1e-12)).swapaxes(1, 2), np.float32)
    return lambda both: both @ transposed


class Fields:
    """Some packs, each with its `scales`. Their states are [pack, run, state]."""

    def __init__(self, true: Ranked, scales: Scales, step_s: float) -> None:
        self._model = model = true.model
        network, packs = model.network, len(scales.heat)
        flows = least_flow(network.pack), (1.0,) * len(network.pack.sinks)
        systems = [model.system(np.array(flow), scales) for flow in flows]
        self._steppers = [_stepper(system, packs, step_s) for system in systems]
        self._size = systems[0].K.shape[0] // packs
        self._shapes = np.vstack([network.mean_weights @ model.basis, model.basis[true.spots[0]]])
        self._probes = model.probes(list(range(len(network.pack.sensors)))).toarray().T
        self.K_per_J: Floats = scales.heat / (scales.heat_capacity * model.cell_J_per_K)
        """[pack, cell] how far a joule of the circuit's heat warms each cell."""

    def uniform(self, at_C: Floats) -> Floats:
        """The states of packs that rest at `at_C` [pack, run]."""
        cells, modes = self._model.shape
        shape = np.ones(self._size)
        shape[: cells * modes] = np.arange(cells * modes) % modes == 0
        return at_C[..., None] * shape

    def advance(self, states: Floats, inputs: Floats, running: Bools) -> Floats:
        """`inputs` [pack, run, input] are a `System`'s; `running` [pack, run] is the pumps'."""
        both, (stopped, full) = (
            np.concatenate([states, inputs], axis=2, dtype=np.float32),
            self._steppers,
        )
        if running.all() or not running.any():
            return (full if running.all() else stopped)(both)
        return np.where(running[..., None], full(both), stopped(both))

    def temperatures_C(self, states: Floats) -> tuple[Floats, Floats, Floats, Floats]:
        """[pack, run, cell] the mean, the hottest and the coldest spot, and then by sensor."""
        cells = states[..., : math.prod(self._model.shape)]
        found_C = self._shapes.astype(cells.dtype) @ cells.reshape(-1, self._model.shape[1]).T
        by_cell = found_C[0], found_C[1:].max(0), found_C[1:].min(0)
        mean_C, max_C, min_C = (
            each.reshape(*states.shape[:2], -1).astype(float) for each in by_cell
        )
        return mean_C, max_C, min_C, cells @ self._probes
