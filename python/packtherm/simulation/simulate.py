"""Runs a true pack under a load, and logs what its sensors read."""

from dataclasses import dataclass, replace

import numpy as np
from numpy.typing import NDArray
from scipy import sparse

from packtherm.arrays import Floats
from packtherm.cell.local import node_noise_K
from packtherm.errors import InputError
from packtherm.logs.log import Log
from packtherm.model.coupled import couple
from packtherm.model.discrete import PackModel
from packtherm.model.heat import HeatModel, open_circuit_V, split_current
from packtherm.pack.geometry import Geometry
from packtherm.pack.pack import Pack
from packtherm.progress import Progress, silent
from packtherm.simulation.loads import udds_profile
from packtherm.simulation.truth import Truth, short_rise_K, true_model

MAX_FIELD_VALUES = 1_000_000_000
UNSTATED_SOC = 0.8


class UnknownHeatError(InputError):
    """A profile leaves the heat open in some row."""


@dataclass(frozen=True)
class Simulation:
    """A log, and the truth behind it.

    max_C, core_C, mean_C: [row, cell], taken on the truth's own grid
    field_C:               [row, cell, x, y, z] on the pack's grid; None unless asked for
    """

    log: Log
    max_C: Floats
    core_C: Floats
    mean_C: Floats
    field_C: NDArray[np.float32] | None


def _check_known(pack: Pack, time_s: float, heat_W: Floats, sink_C: Floats) -> None:
    for cell in np.flatnonzero(~np.isfinite(heat_W)):
        raise UnknownHeatError(
            f"{pack.source}: the heat of cell {cell + 1} at {time_s:g} s is not known; a "
            "simulation needs heat in every row of its profile, or a current together with "
            "voltages or electrical.resistance_mohm"
        )
    for sink in np.flatnonzero(np.isnan(sink_C)):
        raise InputError(f"the profile has no {pack.sinks[sink].name}_C at {time_s:g} s")


def _resampling(fine: Geometry, coarse: Geometry) -> sparse.csr_array:
    x, y, z = (
        sparse.csr_array([fine.axis_weights(axis, at) for at in coarse.nodes_mm(axis)])
        for axis in range(3)
    )
    return sparse.csr_array(sparse.kron(sparse.kron(x, y), z))


def _probes(model: PackModel) -> sparse.csr_array:
    """The sensors' true readings, from all cells' temperatures."""
    pack, nodes = model.pack, model.pack.geometry.nodes
    probes = sparse.lil_array((len(pack.sensors), len(pack.cells) * nodes))
    for index, sensor in enumerate(pack.sensors):
        weights = pack.geometry.weights(sensor.position_mm)
        probes[index, sensor.cell * nodes + np.flatnonzero(weights)] = weights[weights != 0]
    return probes.tocsr()


def simulate(
    pack: Pack,
    profile: Log | None = None,
    *,
    truth: Truth | None = None,
    seed: int = 0,
    field: bool = False,
    progress: Progress = silent,
) -> Simulation:
    """Simulates the pack under `profile` (one UDDS by default), from the ambient temperature.

    The log holds what a BMS would know: the truth's extra heat and its short do not show in it.
    """
    truth = truth or Truth()
    if seed < 0:
        raise InputError(f"the seed is {seed}; give 0 or more")
    model = true_model(pack, truth)
    log = udds_profile(pack) if profile is None else profile
    log, heat = replace(log, voltage_V=np.array(log.voltage_V)), HeatModel(pack)
    ocv_V = open_circuit_V(pack, log.current_A, UNSTATED_SOC)
    ocv_V[:, ~heat.resistances.known] = np.nan
    rows, cells = ocv_V.shape
    if field and rows * cells * pack.geometry.nodes > MAX_FIELD_VALUES:
        raise InputError(f"the field would pass {MAX_FIELD_VALUES} values; use a shorter profile")
    order, offsets, readings, process = np.random.default_rng(seed).spawn(4)
    spread = order.permutation(np.linspace(-1, 1, cells)) if cells > 1 else 0.0
    heat_scale = truth.heat * (1 + truth.heat_spread * spread)
    reading_C = readings.standard_normal(log.reading_C.shape) * [s.noise_K for s in pack.sensors]
    reading_C += offsets.normal([s.offset_K for s in pack.sensors], truth.sensor_offset_K)
    found = Simulation(
        replace(log, reading_C=reading_C),
        max_C=np.empty((rows, cells)),
        core_C=np.empty((rows, cells)),
        mean_C=np.empty((rows, cells)),
        field_C=np.empty((rows, cells, *pack.geometry.grid), np.float32) if field else None,
    )

    step, probes = couple(model.cells, whole_step=False), _probes(model)
    drive = sparse.csr_array(sparse.hstack([step.heat, step.sinks]))
    resampling = _resampling(model.pack.geometry, pack.geometry)
    short_K = short_rise_K(model, truth.short).ravel() if truth.short else 0.0
    start_C = log.sink_C[0, 0] if truth.start_C is None else truth.start_C
    state = np.full(step.F.shape[0], float(start_C))
    for row in range(rows):
        if row % 256 == 0:
            progress("Simulating", row, rows)
        field_C = state.reshape(cells, -1)
        found.max_C[row], found.core_C[row] = field_C.max(1), field_C @ model.core_weights
        found.mean_C[row] = field_C @ model.kinds[0].mean_weights
        reading_C[row] += probes @ state
        if found.field_C is not None:
            found.field_C[row] = (resampling @ field_C.T).T.reshape(cells, *pack.geometry.grid)
        amps, volts, mean_C = log.current_A[row], log.voltage_V[row], found.mean_C[row]
        ohm = split_current(amps, heat.resistances(mean_C), pack.parallel)[1]
        np.copyto(volts, ocv_V[row] - amps * ohm.repeat(pack.parallel), where=np.isnan(volts))
        worked_W = heat.step(amps, volts, mean_C)[0] + log.ripple_W[row]
        watts = heat_scale * np.where(np.isnan(log.heat_W[row]), worked_W, log.heat_W[row])
        _check_known(pack, log.time_s[row], watts, log.sink_C[row])
        rise_K = drive @ np.concatenate([watts, log.sink_C[row]])
        if truth.short and row * pack.step_s >= truth.short.start_s:
            rise_K += short_K
        for _ in range(model.kinds[0].substeps):
            state = step.F @ state + rise_K
        if truth.process_noise:
            state += process.normal(0, node_noise_K(model), len(state))
    progress("Simulating", rows, rows)
    return found
