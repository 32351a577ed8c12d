"""A pack's network as matrices over all its nodes, cell after cell, without an enclosure."""

from dataclasses import dataclass

import numpy as np
from scipy import sparse

from packtherm.arrays import Floats
from packtherm.model.assembly import PackNetwork, laplacian
from packtherm.model.coupled import block_diagonal
from packtherm.model.streams import Exchanger


@dataclass(frozen=True, eq=False)
class Matrices:
    """C dT/dt = -K T - what the streams take + heat (each cell's W) + heaters (each heater's W).

    capacity_J_per_K:   [node]
    conduction_W_per_K: [node, node], within the cells and between them
    stages_W_per_K:     for each of `PackNetwork.branches`, [stage, node] at full flow
    heat, heaters:      [node, cell] and [node, heater]
    means, sensors:     [cell, node] and [sensor, node]
    """

    capacity_J_per_K: Floats
    conduction_W_per_K: sparse.csr_array
    stages_W_per_K: tuple[sparse.csr_array, ...]
    heat: sparse.csr_array
    heaters: sparse.csr_array
    means: sparse.csr_array
    sensors: sparse.csr_array


def _by_cell(values: Floats, cells: list[int], count: int) -> sparse.csr_array:
    """[row, node of the pack] from `values` [row, node], each row on one of `cells`."""
    rows, nodes = np.nonzero(values)
    columns = np.array(cells, int)[rows] * values.shape[1] + nodes
    shape = (len(values), count * values.shape[1])
    return sparse.csr_array((values[rows, nodes], (rows, columns)), shape=shape)


def _stage_of_cells(branch: Exchanger, count: int) -> sparse.csr_array:
    pairs = [(stage, cell) for stage, cells in enumerate(branch.stages) for cell in cells]
    stages, cells = np.array(pairs).T
    return sparse.csr_array((np.ones(len(pairs)), (stages, cells)), (len(branch.stages), count))


def sensing_matrix(network: PackNetwork) -> sparse.csr_array:
    """[sensor, node of the pack] for all sensors, reference ones too."""
    cells = [sensor.cell for sensor in network.pack.sensors]
    return _by_cell(network.sensor_weights, cells, len(network.bodies))


def matrices(network: PackNetwork) -> Matrices:
    """The matrices of a network."""
    bodies, nodes, count = network.bodies, network.geometry.nodes, len(network.bodies)

    def each_cell(values: list[Floats]) -> sparse.csr_array:
        return _by_cell(np.array(values), list(range(count)), count)

    conduction = block_diagonal([body.conduction_W_per_K for body in bodies])
    if contacts := network.contacts:
        conduction = conduction + laplacian(
            np.concatenate([c.first * nodes + c.touch.first_nodes for c in contacts]),
            np.concatenate([c.second * nodes + c.touch.second_nodes for c in contacts]),
            np.concatenate([c.touch.conductance_W_per_K for c in contacts]),
            count * nodes,
        )
    tied = [
        each_cell([body.sink_W_per_K[sink] for body in bodies])
        for sink in range(len(network.streams))
    ]
    return Matrices(
        capacity_J_per_K=np.concatenate([body.capacity_J_per_K for body in bodies]),
        conduction_W_per_K=conduction,
        stages_W_per_K=tuple(
            _stage_of_cells(branch, count) @ tied[branch.sink] for branch in network.branches
        ),
        heat=sparse.csr_array(each_cell([body.heat_share for body in bodies]).T),
        heaters=sparse.csr_array(np.hstack([body.heater_share for body in bodies]).T),
        means=each_cell([network.mean_weights] * count),
        sensors=sensing_matrix(network),
    )
