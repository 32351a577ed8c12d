"""A pack's filter for other sensors, in milliseconds: unpruned, unchecked and on a few modes."""

from collections.abc import Callable
from dataclasses import replace
from functools import cache
from typing import TypeAlias

import numpy as np
from scipy import linalg

from packtherm.arrays import Floats
from packtherm.cell import surrogate as chain
from packtherm.cell.local import local_system
from packtherm.filters.equations import kalman_gain, solve_riccati
from packtherm.filters.trials import Surrogate, Trials
from packtherm.model.discrete import CellModel, build_model
from packtherm.model.reduced import Reduced
from packtherm.module import design as module
from packtherm.module.gain import heat_states, problem
from packtherm.module.model import discretise_module
from packtherm.module.reduction import choose_modes
from packtherm.pack.pack import Sensor

Layout: TypeAlias = tuple[Sensor, ...]
"""Fed sensors, ordered by cell."""

Sketch: TypeAlias = Callable[[Layout], Surrogate]
"""Raises `CheckError` if the sensors admit no filter."""

_MOST_MODULE_STATES, _FEWEST_MODES = 400, 3


def _gain(F: Floats, H: Floats, Q: Floats, R: Floats) -> Floats:
    return kalman_gain(solve_riccati(F, H, Q, R)[0], H, R)


def _fitted(model: Reduced) -> Callable[[Layout], Reduced]:
    """Gives the model with other sensors."""
    network, weights = model.network, cache(model.network.geometry.weights)

    def fit(layout: Layout) -> Reduced:
        pack = replace(network.pack, sensors=layout)
        probes = np.array([weights(sensor.position_mm) for sensor in layout])
        return replace(model, network=replace(network, pack=pack, sensor_weights=probes))

    return fit


def _module(trials: Trials) -> Sketch:
    most = max(_FEWEST_MODES, _MOST_MODULE_STATES // len(trials.pack.cells))
    reduced = trials.own.model.leading(choose_modes(trials, most)[0])
    bare, fit = discretise_module(reduced), _fitted(reduced)

    def sketch(layout: Layout) -> Surrogate:
        model = replace(bare, reduced=fit(layout))
        heats = heat_states(model)
        found = problem(model, heats, np.ones(len(trials.pack.sinks)))
        return module.surrogate_of(model, heats, _gain(found.F, found.H, found.Q, found.R))

    return sketch


def _chain(trials: Trials) -> Sketch:
    """Each cell's own Riccati equation is projected onto the modes."""
    bare, reduced = build_model(replace(trials.pack, sensors=())), trials.own.model
    fit, geometry = _fitted(reduced), trials.pack.geometry
    weighted = reduced.basis.T * reduced.network.bodies[0].capacity_J_per_K
    onto = np.linalg.solve(weighted @ reduced.basis, weighted)

    @cache
    def solved(number: int, sensors: Layout) -> tuple[CellModel, Floats]:
        if not sensors:
            return bare.kinds[number], np.zeros((geometry.nodes, 0))
        H = np.array([geometry.weights(sensor.position_mm) for sensor in sensors])
        kind = replace(bare.kinds[number], sensors=sensors, H=H)
        system = local_system(bare, kind)
        heat = np.eye(len(system.Q) - geometry.nodes)
        down, up = (linalg.block_diag(each, heat) for each in (onto, reduced.basis))
        return kind, up @ _gain(down @ (system.F @ up), system.H @ up, down**2 @ system.Q, system.R)

    def sketch(layout: Layout) -> Surrogate:
        model = fit(layout)
        pack = model.network.pack
        keys = [
            (kind, tuple(replace(layout[index], cell=0) for index in fed))
            for kind, fed in zip(bare.kind_of, pack.fed, strict=True)
        ]
        numbers = {key: number for number, key in enumerate(dict.fromkeys(keys))}
        kinds, gains = zip(*(solved(*key) for key in numbers), strict=True)
        fitted = replace(bare, pack=pack, kinds=kinds, kind_of=tuple(numbers[key] for key in keys))
        return chain.surrogate_of(fitted, gains, model)

    return sketch


def sketcher(trials: Trials) -> Sketch:
    """For the pack of these trials."""
    return _module(trials) if trials.pack.module else _chain(trials)
