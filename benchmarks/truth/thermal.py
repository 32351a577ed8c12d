"""The reduced network with its streams and sensors, as a linear system that is stepped exactly."""

from functools import lru_cache

import numpy as np
from scipy import linalg, sparse

from benchmarks.truth.network import build_network
from benchmarks.truth.parameters import Thermal
from benchmarks.truth.reduction import cell_shapes, short_shapes
from packtherm.arrays import Floats
from packtherm.pack.pack import Pack

_FAN_EXPONENT = 0.6
_IDEAL_SENSOR_LAG_S = 1e-3

ShortSpot = tuple[int, tuple[float, float, float]]
"""The cell (from 0) and the point, in mm, of a short."""


class _Key:
    """A pack as the key of a cache. A `Pack` itself holds lists, and so has no hash."""

    def __init__(self, pack: Pack) -> None:
        self.pack = pack

    def __hash__(self) -> int:
        return id(self.pack)

    def __eq__(self, other: object) -> bool:
        return isinstance(other, _Key) and other.pack is self.pack


@lru_cache(maxsize=16)
def _shapes(key: _Key, hardware: bool) -> Floats:
    return cell_shapes(key.pack, build_network(key.pack, Thermal(hardware=hardware)))


class ThermalSystem:
    """dx/dt = A(flow) x + B(flow) u.

    x is each cell's shapes, a short's further shapes, the hardware's temperatures, each sensor's
    joint and each sensor's reading. u is each cell's heat, the short's heat, the busbars' heat,
    the square of the pack's current, each heater's power and each sink's inlet temperature.

    uniform:       [state], the pack at 1 °C throughout
    mean:          [state, cell], gives each core's mean temperature
    stored_J:      [state], gives the heat in the pack above 0 °C
    """

    def __init__(self, pack: Pack, thermal: Thermal, short: ShortSpot | None) -> None:
        network, self._pack = build_network(pack, thermal), pack
        mesh, cells, sensors = network.mesh, len(pack.cells), len(pack.sensors)
        nodes, cell_nodes = len(network.owner), cells * mesh.size
        self._shapes = shapes = _shapes(_Key(pack), thermal.hardware)
        self._short_cell, spot = (short[0], mesh.point(short[1])) if short else (0, None)
        self._short_shapes = np.zeros((mesh.size, 0))
        if spot is not None:
            self._short_shapes = short_shapes(network, shapes, self._short_cell, spot)
        one_cell = sparse.csr_array(np.eye(cells)[:, [self._short_cell]])
        in_cells = [
            sparse.kron(sparse.eye_array(cells), sparse.csr_array(shapes)),
            sparse.kron(one_cell, sparse.csr_array(self._short_shapes)),
        ]
        basis = sparse.csr_array(
            sparse.block_diag([sparse.hstack(in_cells), sparse.eye_array(nodes - cell_nodes)])
        )
        self._size = size = basis.shape[1]
        self.states = size + 2 * sensors
        self._owner = np.r_[
            np.arange(cells).repeat(shapes.shape[1]),
            np.full(self._short_shapes.shape[1], self._short_cell),
            network.owner[cell_nodes:],
        ]

        def project(matrix: sparse.csr_array | sparse.dia_array) -> Floats:
            return np.asarray((basis.T @ (matrix @ basis)).toarray())

        def in_cell(cell: int, weights: Floats) -> Floats:
            found = np.zeros(size)
            own = weights @ np.c_[shapes, self._short_shapes]
            count = shapes.shape[1]
            found[cell * count : (cell + 1) * count] = own[:count]
            if cell == self._short_cell:
                found[cells * count : (cells - 1) * count + len(own)] = own[count:]
            return found

        self._capacity = project(sparse.diags_array(network.capacity_J_per_K))
        self._conduction = project(network.conduction_W_per_K)
        self._stirred = project(network.stirred_W_per_K)
        self._sinks = [project(sparse.diags_array(each)) for each in network.sink_W_per_K]
        self._ones: Floats = np.asarray(basis.T @ np.ones(nodes))
        self._sources = np.c_[
            np.array([in_cell(cell, network.heat_share) for cell in range(cells)]).T,
            np.zeros(size) if spot is None else in_cell(self._short_cell, spot),
            basis.T @ network.busbar_share,
            np.zeros(size),
            basis.T @ network.heater_share.T,
        ]
        self._probes = np.reshape(
            [in_cell(each.cell, mesh.point(each.position_mm)) for each in pack.sensors], (-1, size)
        )
        self._lag_s = np.maximum(
            np.broadcast_to(thermal.sensor_lag_s, sensors), _IDEAL_SENSOR_LAG_S
        )
        self._joint_K_per_A2 = np.multiply([s.joint_K_per_A2 for s in pack.sensors], thermal.joint)
        self.uniform = np.r_[self._ones, np.zeros(sensors), np.ones(sensors)]
        self.stored_J = np.r_[self._capacity @ self._ones, np.zeros(2 * sensors)]
        self.mean = np.zeros((self.states, cells))
        self.mean[:size] = np.array([in_cell(n, mesh.volume_share) for n in range(cells)]).T
        self._propagators: dict[tuple[tuple[float, ...], float], tuple[Floats, Floats]] = {}

    def _cooling(self, number: int, flow: float) -> tuple[Floats, Floats]:
        """The heat that one sink gives the pack: a matrix on the state, and a vector on its inlet.

        Each branch starts at the inlet, and each of its stages is a heat exchanger with the
        effectiveness 1 − exp(−NTU).
        """
        sink, matrix = self._pack.sinks[number], self._sinks[number]
        exposure = matrix @ self._ones
        film = flow**_FAN_EXPONENT if number == 0 else 1.0 if sink.flow_W_per_K else flow
        direct = sink.still * (1 - film) + (0.0 if sink.flow_W_per_K else film)
        if number == 0 and self._pack.spec.enclosure:  # The fan is inside the box.
            return (1 - direct) * self._stirred - matrix, exposure
        on_state, on_inlet = -direct * matrix, direct * exposure
        if not sink.flow_W_per_K or not flow:
            return on_state, on_inlet
        for branch in sink.branches:
            assert branch.flow_W_per_K
            carried_W_per_K = flow * branch.flow_W_per_K
            fluid_by_state, fluid_by_inlet = np.zeros(self._size), 1.0
            for stage in branch.stages:
                rows = np.isin(self._owner, stage)
                own = exposure * rows
                if (W_per_K := own @ self._ones) <= 0:
                    continue
                effectiveness = -np.expm1(-film * W_per_K / carried_W_per_K)
                factor = effectiveness * carried_W_per_K / W_per_K
                on_state[rows] += factor * (np.outer(own[rows], fluid_by_state) - matrix[rows])
                on_inlet += factor * own * fluid_by_inlet
                fluid_by_state += effectiveness * (own / W_per_K - fluid_by_state)
                fluid_by_inlet *= 1 - effectiveness
        return on_state, on_inlet

    def propagator(self, flow: tuple[float, ...], step_s: float) -> tuple[Floats, Floats]:
        """F and G of x ← F x + G u, for inputs that hold over the step."""
        if (flow, step_s) not in self._propagators:
            size, states, sensors = self._size, self.states, self._pack.sensors
            on_state, on_inlet = zip(*map(self._cooling, range(len(flow)), flow), strict=True)
            heat = np.c_[sum(on_state) - self._conduction, self._sources, np.array(on_inlet).T]
            rates = linalg.solve(self._capacity, heat, assume_a="pos")
            system = np.zeros((states + heat.shape[1] - size,) * 2)
            system[:size, :size], system[:size, states:] = rates[:, :size], rates[:, size:]
            joints = size + np.arange(len(sensors))
            readings, joint_s = joints + len(sensors), np.array([s.joint_time_s for s in sensors])
            system[joints, joints] = -1 / joint_s
            system[joints, states + len(self._pack.cells) + 2] = self._joint_K_per_A2 / joint_s
            system[readings, :size] = self._probes / self._lag_s[:, None]
            system[readings, joints], system[readings, readings] = 1 / self._lag_s, -1 / self._lag_s
            stepped = linalg.expm(system * step_s)[:states]
            stepped[abs(stepped) < 1e-30] = 0.0  # Products of such entries are subnormal, and slow.
            self._propagators[flow, step_s] = stepped[:, :states].copy(), stepped[:, states:].copy()
        return self._propagators[flow, step_s]

    def readings_C(self, states: Floats) -> Floats:
        """[row, sensor] for `states` [row, state], without noise and offsets."""
        return states[:, self.states - len(self._lag_s) :]

    def spots_C(self, states: Floats) -> tuple[Floats, Floats]:
        """[row, cell] the hottest and the coldest node, for `states` [row, state]."""
        rows, cells, count = len(states), len(self._pack.cells), self._shapes.shape[1]
        field_C = states[:, : cells * count].reshape(-1, count) @ self._shapes.T
        field_C = field_C.reshape(rows, cells, -1)
        if further := self._short_shapes.shape[1]:
            short = states[:, cells * count : cells * count + further]
            field_C[:, self._short_cell] += short @ self._short_shapes.T
        return field_C.max(2), field_C.min(2)


@lru_cache(maxsize=8)
def _system(key: _Key, thermal: Thermal, short: ShortSpot | None) -> ThermalSystem:
    return ThermalSystem(key.pack, thermal, short)


def thermal_system(pack: Pack, thermal: Thermal, short: ShortSpot | None) -> ThermalSystem:
    """The system of a true pack. Runs on the same `Pack` object share the work of building it."""
    return _system(_Key(pack), thermal, short)
