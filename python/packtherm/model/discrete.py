"""The discrete-time model of each kind of cell."""

import math
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import sparse

from packtherm.arrays import Floats, Ints
from packtherm.errors import InputError
from packtherm.model.network import ThermalNetwork, thermal_networks
from packtherm.model.volumes import outer_product
from packtherm.pack.pack import Pack, Sensor

MAX_SUBSTEPS = 200
MAX_HOLD_ERROR = 0.2


@dataclass(frozen=True, eq=False)
class CellModel:
    """One kind of cell. A step is `substeps` explicit Euler steps, with all inputs held:

        T <- S T + G [lower face, upper face, lower heat, upper heat, own heat, sinks]

    `sensors` are the fed ones of the kind's first cell, and H [sensor, node] reads them.
    """

    network: ThermalNetwork
    step_s: float
    substeps: int
    sensors: tuple[Sensor, ...]
    H: Floats

    @property
    def nodes(self) -> int:
        """The number of temperatures."""
        return self.network.capacity_J_per_K.size

    @property
    def face_nodes(self) -> int:
        """The number of temperatures that go to each neighbour."""
        return 0 if self.network.sent_layer is None else self.network.contact_W_per_K[0].size

    @cached_property
    def K_per_W(self) -> Floats:
        """[x, y, z] rise in one sub-step per watt."""
        return self.step_s / self.substeps / self.network.capacity_J_per_K

    @cached_property
    def coupling(self) -> Floats:
        """[axis, low | high, x, y, z] weight of each adjacent node in one sub-step."""
        return _adjacent_W_per_K(self.network) * self.K_per_W

    @cached_property
    def own_weight(self) -> Floats:
        """[x, y, z] weight of a node itself in one sub-step."""
        return 1 - _outflow_W_per_K(self.network) * self.K_per_W

    def layer(self, side: int, depth: int) -> Ints:
        """[face node] indices of the layer `depth` in from one side."""
        index = np.arange(self.nodes).reshape(self.K_per_W.shape)
        return index[:, -1 - depth if side else depth].ravel()[: self.face_nodes]

    @cached_property
    def sent(self) -> Ints:
        """[side, face node] indices of the temperatures that go to each neighbour."""
        return np.array([self.layer(side, self.network.sent_layer or 0) for side in range(2)])

    @cached_property
    def S(self) -> sparse.csr_array:
        """[node, node] transition of one sub-step."""
        index = np.arange(self.nodes).reshape(self.K_per_W.shape)
        rows, columns, values = [index.ravel()], [index.ravel()], [self.own_weight.ravel()]
        for axis in range(3):
            ends = [np.delete(index, end, axis).ravel() for end in (0, -1)]
            for high in range(2):
                rows.append(ends[high])
                columns.append(ends[1 - high])
                values.append(self.coupling[axis, high].ravel()[ends[high]])
        entries = (np.concatenate(values), (np.concatenate(rows), np.concatenate(columns)))
        return sparse.csr_array(entries, shape=(self.nodes, self.nodes))

    @cached_property
    def G(self) -> sparse.csr_array:
        """[node, input] drive of one sub-step."""
        faces = np.zeros((self.nodes, 2, self.face_nodes))
        for side in range(2):
            rows = self.layer(side, 0)
            faces[rows, side, np.arange(len(rows))] = self.coupling[1, side].ravel()[rows]
        others = np.concatenate([self.network.heat_share, self.network.sink_W_per_K]) * self.K_per_W
        columns = [faces.reshape(self.nodes, -1), others.reshape(-1, self.nodes).T]
        return sparse.csr_array(np.hstack(columns))

    @cached_property
    def mean_weights(self) -> Floats:
        """[node] weights of the mean temperature."""
        return outer_product(list(self.network.mean_weights)).ravel()

    def whole_step(self, silent: tuple[int, ...] = ()) -> tuple[sparse.csr_array, sparse.csr_array]:
        """F and G over all sub-steps. A neighbour on a `silent` side counts as equally warm."""
        S, drive = self.S, self.G
        for side in silent:
            columns = side * self.face_nodes + np.arange(self.face_nodes)
            mirror = sparse.csr_array(
                (np.ones(self.face_nodes), (columns, self.sent[side])),
                shape=(drive.shape[1], self.nodes),
            )
            S = sparse.csr_array(S + drive @ mirror)
            drive = sparse.csr_array(drive - drive @ mirror @ mirror.T)
        F, G = S, drive
        for _ in range(self.substeps - 1):
            F, G = sparse.csr_array(S @ F), sparse.csr_array(S @ G + drive)
        return F, G


@dataclass(frozen=True, eq=False)
class PackModel:
    """A pack's kinds of cell, and each cell's index into them."""

    pack: Pack
    kinds: tuple[CellModel, ...]
    kind_of: tuple[int, ...]

    @property
    def cells(self) -> list[CellModel]:
        """Each cell's model."""
        return [self.kinds[kind] for kind in self.kind_of]

    @cached_property
    def core_weights(self) -> Floats:
        """[node] weights of the core temperature."""
        return self.pack.geometry.weights(self.pack.geometry.centre_mm)

    @cached_property
    def capacity_J_per_K(self) -> float:
        """The heat capacity of the lightest cell."""
        return min(kind.network.total(kind.network.capacity_J_per_K) for kind in self.kinds)


def _adjacent_W_per_K(network: ThermalNetwork) -> Floats:
    adjacent = np.zeros((3, 2, *network.capacity_J_per_K.shape))
    for axis, conductance in enumerate(network.conductance_W_per_K):
        adjacent[axis, 0] = np.insert(conductance, 0, 0.0, axis)
        adjacent[axis, 1] = np.insert(conductance, conductance.shape[axis], 0.0, axis)
    adjacent[1, 0, :, 0] += network.contact_W_per_K[0]
    adjacent[1, 1, :, -1] += network.contact_W_per_K[1]
    return adjacent


def _outflow_W_per_K(network: ThermalNetwork) -> Floats:
    return np.asarray(_adjacent_W_per_K(network).sum((0, 1)) + network.sink_W_per_K.sum(0))


def longest_step_s(network: ThermalNetwork) -> float:
    """The longest explicit step that leaves no weight negative."""
    return float((network.capacity_J_per_K / _outflow_W_per_K(network)).min())


def hold_error(kind: CellModel) -> float:
    """By what fraction a steady rise lags because neighbours' values are held over sub-steps."""
    network = kind.network
    lag_s = kind.step_s * (1 - 1 / kind.substeps) / 2
    contact_W_per_K = float(network.contact_W_per_K.sum((1, 2)) @ network.ownership[[0, -1]])
    return lag_s * contact_W_per_K / network.total(network.capacity_J_per_K)


def discretise(pack: Pack, networks: list[ThermalNetwork]) -> PackModel:
    """Sorts the cells into kinds, with as many sub-steps as the stiffest needs."""
    longest_s = min(longest_step_s(network) for network in set(networks))
    substeps = math.floor(pack.step_s / longest_s) + 1
    numbers: dict[object, int] = {}
    kinds: list[CellModel] = []
    kind_of = []
    for network, fed in zip(networks, pack.fed, strict=True):
        sensors = tuple(pack.sensors[index] for index in fed)
        key = (network, *((s.position_mm, s.noise_K, s.offset_K) for s in sensors))
        if key not in numbers:
            numbers[key] = len(kinds)
            H = np.array([pack.geometry.weights(sensor.position_mm) for sensor in sensors])
            H = H.reshape(len(sensors), pack.geometry.nodes)
            kinds.append(CellModel(network, pack.step_s, substeps, sensors, H))
        kind_of.append(numbers[key])
    return PackModel(pack, tuple(kinds), tuple(kind_of))


def build_model(pack: Pack) -> PackModel:
    """The model for a filter. Raises `InputError` if the step is too long for one."""
    model = discretise(pack, thermal_networks(pack))
    substeps = model.kinds[0].substeps
    error = max(map(hold_error, model.kinds))
    if substeps > MAX_SUBSTEPS or error > MAX_HOLD_ERROR:
        cause = (
            f"it would take {substeps} sub-steps, and the limit is {MAX_SUBSTEPS}"
            if substeps > MAX_SUBSTEPS
            else f"neighbours would exchange values so seldom that a rise lags by {error:.0%}"
        )
        shrink = min(MAX_SUBSTEPS / substeps, MAX_HOLD_ERROR / max(error, 1e-12))
        raise InputError(
            f"{pack.source}: pack.step_s: {pack.step_s:g} s is too long: {cause}; "
            f"use {0.9 * shrink * pack.step_s:.2g} s or less, or a coarser cell.grid"
        )
    return model
