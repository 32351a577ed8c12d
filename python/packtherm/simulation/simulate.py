"""Runs a true pack under a load, and logs what its sensors read."""

from dataclasses import dataclass, field, replace
from functools import cached_property

import numpy as np
from numpy.typing import NDArray
from scipy import sparse

from packtherm.arrays import Floats
from packtherm.errors import InputError
from packtherm.filters.noise import node_noise_K
from packtherm.logs.log import Log, blank_log
from packtherm.model.joints import Joints
from packtherm.model.matrices import sensing_matrix
from packtherm.model.network import KELVIN
from packtherm.pack.pack import Pack
from packtherm.progress import Progress, silent
from packtherm.simulation.circuit import Circuit
from packtherm.simulation.fields import ChainField, Field, NetworkField
from packtherm.simulation.inputs import held
from packtherm.simulation.loads import udds_profile
from packtherm.simulation.truth import Truth, draw_spreads, true_model, true_network

MAX_FIELD_VALUES = 1_000_000_000


class UnknownHeatError(InputError):
    """A profile leaves the heat open in some row."""


@dataclass(frozen=True)
class Simulation:
    """A log, and the truth behind it.

    max_C, core_C, mean_C, min_C: [row, cell], taken on the truth's own grid
    field_C:                      [row, cell, x, y, z] on the pack's grid; None unless asked for
    outlet_C:                     [row, sink], where the air and each coolant leave
    """

    log: Log
    max_C: Floats
    core_C: Floats
    mean_C: Floats
    field_C: NDArray[np.float32] | None
    min_C: Floats = field(default_factory=lambda: np.empty((0, 0)))
    outlet_C: Floats = field(default_factory=lambda: np.empty((0, 0)))


class TruePack:
    """A simulated pack that goes on from one call to the next, so that a loop can close on it.

    It starts at the truth's `start_C`, or at the ambient temperature of its first row.
    """

    def __init__(self, pack: Pack, truth: Truth | None = None, seed: int = 0) -> None:
        if seed < 0:
            raise InputError(f"the seed is {seed}; give 0 or more")
        self.pack, self._truth, self._rows = pack, truth or Truth(), 0
        truth, random = self._truth, np.random.default_rng(seed)
        order, offsets, self._readings, self._process, self._volts = random.spawn(5)
        spreads = draw_spreads(pack, truth, order)
        self._network = network = true_network(pack, truth, spreads.cooling)
        self._field: Field = (
            NetworkField(network, pack.step_s)
            if pack.module
            else ChainField(true_model(pack, truth, spreads.cooling))
        )
        self._circuit, self._heat_scale = Circuit(pack, truth, spreads), truth.heat * spreads.heat
        self._probes, self._joints = sensing_matrix(network), Joints(pack)
        self._offset_K = offsets.normal([s.offset_K for s in pack.sensors], truth.sensor_offset_K)
        self._noise_K = np.array([sensor.noise_K for sensor in pack.sensors])
        self._joint_scale = self._heat_scale[[sensor.cell for sensor in pack.sensors]]
        if truth.joint is not None:
            self._joint_scale[:] = truth.joint
        self._short, self._uneven_air = self._short_spot(), self._air_spots(spreads.air_K)
        self._sink_C, self._flow = np.full(len(pack.sinks), np.nan), np.ones(len(pack.sinks))
        self._T = np.empty(0)

    def _short_spot(self) -> Floats:
        short, geometry = self._truth.short, self._network.geometry
        if short is None:
            return np.zeros(1)
        try:
            point_mm = geometry.locate(None, list(short.at_mm) if short.at_mm else None)
        except ValueError as error:
            raise InputError(f"the short's position: {error}") from error
        return self._field.spot(short.cell - 1, geometry.weights(point_mm))

    def _air_spots(self, air_K: Floats) -> Floats | float:
        """Warmer air at a cell acts as a heat at its surface. This is it at the full exchange."""
        bodies = self._network.bodies
        return sum(
            self._field.spot(cell, bodies[cell].sink_W_per_K[0] * air_K[cell])
            for cell in np.flatnonzero(air_K).tolist()
        )

    def _inputs(self, profile: Log) -> tuple[Floats, Floats, Floats, Floats]:
        """Sinks, flows, heaters and the short's power, row by row. What is missing holds."""
        pack, short, rows = self.pack, self._truth.short, len(profile)
        sink_C = held(profile.sink_C, self._sink_C)
        if np.isnan(sink_C[0]).any():
            name = pack.sinks[int(np.isnan(sink_C[0]).argmax())].name
            raise InputError(f"the profile has no {name}_C at {profile.time_s[0]:g} s")
        flow = np.ones_like(sink_C) if profile.flow is None else held(profile.flow, self._flow)
        if not pack.module and (flow[:, 1:] != 1).any():
            raise InputError(
                f"{pack.source}: the profile changes a coolant's flow, which a filter for each "
                'cell cannot model; set scope = "module" under [filter]'
            )
        heater_W = np.zeros((rows, len(pack.heaters)))
        if profile.heater_W is not None:
            heater_W = np.nan_to_num(profile.heater_W)
        elapsed_s = (self._rows + np.arange(rows)) * pack.step_s
        short_W = short.power_W * (elapsed_s >= short.start_s) if short else np.zeros(rows)
        self._sink_C, self._flow, self._rows = sink_C[-1], flow[-1], self._rows + rows
        return sink_C, np.clip(flow, 0, 1), heater_W, np.asarray(short_W, float)

    def _heat_W(self, profile: Log, row: int, mean_C: Floats) -> Floats:
        given_W = profile.heat_W[row]
        heat_W = np.where(np.isnan(given_W), self._circuit.heat_W(row, mean_C), given_W)
        if not np.isfinite(heat_W.sum()):
            raise UnknownHeatError(
                f"{self.pack.source}: the heat of cell {np.isfinite(heat_W).argmin() + 1} at "
                f"{profile.time_s[row]:g} s is not known; a simulation needs heat in every row of "
                "its profile, or a current together with voltages or electrical.resistance_mohm"
            )
        heat_W = self._heat_scale * heat_W
        if slope_V_per_K := self._truth.entropic_mV_per_K / 1000:
            cell_A = np.nan_to_num(profile.current_A[row]) / self.pack.parallel
            heat_W -= cell_A * slope_V_per_K * (mean_C + KELVIN)
        return heat_W

    def _logged(self, profile: Log, sensed_C: Floats) -> Log:
        """What the BMS would have written down."""
        truth, voltage_V = self._truth, self._circuit.voltage_V()
        if truth.voltage_noise_mV:
            voltage_V += self._volts.normal(0, truth.voltage_noise_mV / 1000, voltage_V.shape)
        if truth.voltage_step_mV:
            voltage_V = (
                np.round(voltage_V * 1000 / truth.voltage_step_mV) * truth.voltage_step_mV / 1000
            )
        given = ~np.isnan(profile.voltage_V).all(0)
        voltage_V = np.where(given, profile.voltage_V, voltage_V.repeat(self.pack.parallel, 1))
        reading_C = self._readings.standard_normal(sensed_C.shape) * self._noise_K + self._offset_K
        reading_C += sensed_C + self._joint_scale * self._joints.excess_K(profile.current_A)
        if profile.asleep is not None:
            reading_C[profile.asleep] = voltage_V[profile.asleep] = np.nan
        return replace(profile, voltage_V=voltage_V, reading_C=reading_C)

    @cached_property
    def _resampling(self) -> sparse.csr_array:
        fine, coarse = self._network.geometry, self.pack.geometry
        x, y, z = (
            sparse.csr_array([fine.axis_weights(axis, at) for at in coarse.nodes_mm(axis)])
            for axis in range(3)
        )
        return sparse.csr_array(sparse.kron(sparse.kron(x, y), z))

    def run(self, profile: Log, field: bool = False, progress: Progress = silent) -> Simulation:
        """Goes through the rows of `profile`. A row's temperatures precede its inputs."""
        pack, network, truth = self.pack, self._network, self._truth
        rows, cells, grid = len(profile), len(pack.cells), pack.geometry.grid
        if field and rows * cells * pack.geometry.nodes > MAX_FIELD_VALUES:
            raise InputError(
                f"the field would pass {MAX_FIELD_VALUES} values; use a shorter profile"
            )
        sink_C, flow, heater_W, short_W = self._inputs(profile)
        self._circuit.load(profile, short_W)
        if not len(self._T):
            start_C = sink_C[0, 0] if truth.start_C is None else truth.start_C
            self._T = np.full(cells * network.geometry.nodes, float(start_C))
        max_C, core_C, mean_C, min_C = np.empty((4, rows, cells))
        sensed_C, outlet_C = np.empty((rows, len(pack.sensors))), np.empty_like(sink_C)
        field_C = np.empty((rows, cells, *grid), np.float32) if field else None
        resampling = self._resampling if field else None
        noise_K = truth.process_noise and node_noise_K(pack)
        for row in range(rows):
            if row % 256 == 0:
                progress("Simulating", row, rows)
            T, by_cell = self._T, self._T.reshape(cells, -1)
            max_C[row], core_C[row] = by_cell.max(1), by_cell @ network.core_weights
            min_C[row], mean_C[row] = by_cell.min(1), by_cell @ network.mean_weights
            sensed_C[row] = self._probes @ T
            outlet_C[row] = self._field.outlets_C(T, sink_C[row], flow[row])
            if field_C is not None and resampling is not None:
                field_C[row] = (resampling @ by_cell.T).T.reshape(cells, *grid)
            inputs = (
                self._heat_W(profile, row, mean_C[row]),
                sink_C[row],
                flow[row],
                heater_W[row],
            )
            extra = short_W[row] and short_W[row] * self._short
            if truth.air_spread_K:
                extra = extra + self._uneven_air * network.streams[0].exchange(flow[row, 0])
            self._T = self._field.advance(T, *inputs, extra)
            if noise_K:
                self._T += self._process.normal(0, noise_K, len(T))
        progress("Simulating", rows, rows)
        log = self._logged(profile, sensed_C)
        return Simulation(log, max_C, core_C, mean_C, field_C, min_C, outlet_C)

    def step(
        self, current_A: float, *, flow: float = 1.0, heater_W: float = 0.0, field: bool = False
    ) -> Simulation:
        """One row with the sinks at their defaults; `flow` and `heater_W` hold for all of them."""
        pack = self.pack
        row = replace(
            blank_log(pack, 1),
            time_s=np.array([self._rows * pack.step_s]),
            current_A=np.array([current_A], float),
            flow=np.full((1, len(pack.sinks)), flow) if pack.module else None,
            heater_W=np.full((1, len(pack.heaters)), heater_W) if pack.heaters else None,
        )
        return self.run(row, field)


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

    The log holds what a BMS would know: the truth's extra heat does not show in it, and a short
    only in the voltages.
    """
    true = TruePack(pack, truth, seed)
    return true.run(udds_profile(pack) if profile is None else profile, field, progress)
