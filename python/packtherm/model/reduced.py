"""The pack with a few modes in place of each cell's nodes.

Galerkin projection keeps the network's form, so energy is kept and the model stays stable.
"""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from scipy import sparse

from packtherm.arrays import Floats, Ints
from packtherm.model.assembly import PackNetwork, Touch
from packtherm.model.basis import rich_basis


@dataclass(frozen=True)
class Scales:
    """Factors on the pack file's values, for some runs side by side. Each is [run, cell]."""

    heat: Floats
    cooling: Floats
    conductivity: Floats
    heat_capacity: Floats


@dataclass(frozen=True)
class System:
    """M dx/dt + K x = B [each cell's heat, each heater's power, each sink's temperature].

    For each run, x has the modes of all cells and then the inlet temperature of each stage of each
    branch of each stream. Those have no capacity. In an enclosure the air's inlet is the air
    inside, and the wall's temperature comes last.
    """

    M: sparse.csc_array
    K: sparse.csc_array
    B: sparse.csr_array


@dataclass(frozen=True, eq=False)
class Reduced:
    """A cell's field is `basis` z. Mode 0 is uniform, so row 0 of each matrix is in watts.

    basis:                [node, mode]
    body_of:              [cell]
    capacity, conduction: [body, mode, mode]
    sink:                 [body, sink, mode, mode], at full flow
    heat:                 [body, mode]
    heater:               [body, heater, mode]
    pairs, touch_of:      [contact, 2] and [contact]
    touch:                [touch, 2, 2, mode, mode], what leaves either cell through either's modes
    """

    network: PackNetwork
    basis: Floats
    body_of: Ints
    capacity: Floats
    conduction: Floats
    sink: Floats
    heat: Floats
    heater: Floats
    pairs: Ints
    touch_of: Ints
    touch: Floats

    @property
    def shape(self) -> tuple[int, int]:
        """The numbers of cells and of modes."""
        return len(self.body_of), self.basis.shape[1]

    @cached_property
    def cell_J_per_K(self) -> Floats:
        """[cell] heat capacity."""
        return np.asarray(self.capacity[self.body_of, 0, 0])

    @cached_property
    def sink_W_per_K(self) -> Floats:
        """[cell, sink] conductance at full flow. That to the air includes an enclosure, with all
        cells equally warm and the wall settled."""
        W_per_K = np.array(self.sink[self.body_of, :, 0, 0])
        if box := self.network.enclosure:
            W_per_K[:, 0] *= box.cooling_share(float(W_per_K[:, 0].sum()))
        return W_per_K

    @cached_property
    def sink_shares(self) -> Floats:
        """[cell, sink] each sink's part of a cell's conductance."""
        return np.asarray(self.sink_W_per_K / (self.sink_W_per_K.sum(1, keepdims=True) + 1e-30))

    def probes(self, sensors: list[int]) -> sparse.csr_array:
        """H [sensor, cell and mode] for some of `Pack.sensors`."""
        cells, modes = self.shape
        on = np.array([self.network.pack.sensors[index].cell for index in sensors], int)
        values = (self.network.sensor_weights[sensors] @ self.basis).ravel()
        columns = (on[:, None] * modes + np.arange(modes)).ravel()
        rows = np.arange(len(on)).repeat(modes)
        return sparse.csr_array((values, (rows, columns)), shape=(len(on), cells * modes))

    def onto(self, mixes: Floats) -> "Reduced":
        """The model on the modes `basis` times `mixes` [mode, new mode]; the first must stay."""
        square = ("capacity", "conduction", "sink", "touch")
        return replace(
            self,
            **{name: mixes.T @ getattr(self, name) @ mixes for name in square},
            **{name: getattr(self, name) @ mixes for name in ("basis", "heat", "heater")},
        )

    def leading(self, modes: int) -> "Reduced":
        """The model on its first modes."""
        return self.onto(np.eye(self.shape[1])[:, :modes])

    def system(self, flow: Floats, scales: Scales | None = None) -> System:
        """The equations at `flow` [sink], for the pack file's values or for several runs."""
        (cells, modes), branches = self.shape, self.network.branches
        scales = scales or Scales(*np.ones((4, 1, cells)))
        ends = cells * modes + np.cumsum([len(branch.stages) for branch in branches])
        boxed = self.network.enclosure is not None
        size, runs = int(ends[-1]) + boxed, len(scales.heat)
        state = np.arange(cells * modes).reshape(cells, modes)
        M, K, B = (_Entries(runs, size, size * (name != "B")) for name in "MKB")

        def by_cell(scale: Floats, blocks: Floats) -> Floats:
            return scale[:, :, None, None] * blocks[self.body_of]

        M.add(state, state, by_cell(scales.heat_capacity, self.capacity))
        K.add(state, state, by_cell(scales.conductivity, self.conduction))
        for one, other in np.ndindex(2, 2):
            scale = scales.conductivity[:, self.pairs[:, 0], None, None]
            blocks = scale * self.touch[self.touch_of, one, other]
            K.add(state[self.pairs[:, one]], state[self.pairs[:, other]], blocks)
        heaters = self.heater.shape[1]
        B.add(state, np.arange(cells)[:, None], by_cell(scales.heat, self.heat[:, :, None]))
        B.add(state, cells + np.arange(heaters)[None], self.heater[self.body_of].swapaxes(1, 2))
        for branch, end in zip(branches, ends, strict=True):
            sink, stages = branch.sink, np.arange(end - len(branch.stages), end)[:, None]
            met = np.concatenate(branch.stages)
            own, inlet = state[met], stages.repeat([len(each) for each in branch.stages], axis=0)
            G = scales.cooling[:, met, None, None] * self.sink[self.body_of[met], sink]
            K.add(own, own, branch.exchange(flow[sink]) * G)
            K.add(own, inlet, -branch.exchange(flow[sink]) * G[..., :1])
            if boxed and sink == 0:
                outside = cells + heaters
                self._enclose((M, K, B), G, branch.exchange(flow[0]), scales, (size - 1, outside))
                continue
            K.add(stages, stages, np.ones((len(stages), 1, 1)))
            K.add(stages[1:], stages[:-1], -np.ones((len(stages) - 1, 1, 1)))
            B.add(stages[:1], np.array([[cells + heaters + sink]]), np.ones((1, 1, 1)))
            upstream = inlet[:, 0] < end - 1
            rise = branch.warming_K_per_W(flow[sink]) * G[:, upstream, :1]
            K.add(inlet[upstream] + 1, own[upstream], -rise)
            K.add(inlet[upstream] + 1, inlet[upstream], rise[..., :1])
        inputs = cells + heaters + len(self.network.streams)
        return System(M.matrix(runs * size), K.matrix(runs * size), B.matrix(inputs).tocsr())

    def _enclose(
        self,
        matrices: tuple["_Entries", "_Entries", "_Entries"],
        G: Floats,
        exchange: float,
        scales: Scales,
        places: tuple[int, int],
    ) -> None:
        """Adds the heat balances of the inside air and of the wall. `G` [run, cell, mode, mode]
        ties the cells to that air, and `places` are the wall's in x and the outside air's in B."""
        (M, K, B), box, (cells, modes) = matrices, self.network.enclosure, self.shape
        assert box
        air, wall, outside = (np.array([[each]]) for each in (cells * modes, *places))
        cooling, capacity = (
            each.mean(1)[:, None, None, None] for each in (scales.cooling, scales.heat_capacity)
        )
        inside_W_per_K, outside_W_per_K = (
            box.inside_W_per_K * cooling,
            box.outside_W_per_K * cooling,
        )
        all_W_per_K = G[..., :1, :1].sum(1, keepdims=True) + inside_W_per_K
        K.add(air, air, np.ones((1, 1, 1)))
        K.add(air, np.arange(cells * modes).reshape(cells, modes), -G[:, :, :1] / all_W_per_K)
        K.add(air, wall, -inside_W_per_K / all_W_per_K)
        M.add(wall, wall, box.capacity_J_per_K * capacity)
        K.add(wall, wall, exchange * inside_W_per_K + outside_W_per_K)
        K.add(wall, air, -exchange * inside_W_per_K)
        B.add(wall, outside, outside_W_per_K)


class _Entries:
    """Collects blocks of a matrix whose runs lie `rows` and `columns` apart."""

    def __init__(self, runs: int, rows: int, columns: int) -> None:
        self._run = np.arange(runs)[:, None, None, None]
        self._rows, self._columns = rows, columns
        self._parts: list[list[np.ndarray]] = []

    def add(self, rows: Ints, columns: Ints, values: Floats) -> None:
        """`values` are [run, block, row, column], or the same in every run."""
        where = (
            self._run * self._rows + rows[:, :, None],
            self._run * self._columns + columns[:, None, :],
        )
        *where_, values = np.broadcast_arrays(*where, values)
        kept = values != 0
        self._parts.append([each[kept] for each in (*where_, values)])

    def matrix(self, width: int) -> sparse.csc_array:
        """Their sum."""
        rows, columns, values = map(np.concatenate, zip(*self._parts, strict=True))
        shape = (len(self._run) * self._rows, width)
        return sparse.csc_array((values, (rows, columns)), shape=shape)


def _touch_blocks(touch: Touch, basis: Floats) -> Floats:
    sides = np.array([basis[touch.first_nodes], -basis[touch.second_nodes]])
    weighted = sides * touch.conductance_W_per_K[:, None]
    return np.asarray(weighted.swapaxes(1, 2)[:, None] @ sides[None])


def reduce_network(network: PackNetwork, basis: Floats | None = None) -> Reduced:
    """The network on `basis` or else on `rich_basis`, which loses next to nothing."""
    basis = rich_basis(network) if basis is None else basis
    bodies = {body: number for number, body in enumerate(dict.fromkeys(network.bodies))}
    touches = dict.fromkeys(contact.touch for contact in network.contacts)
    numbers = {touch: number for number, touch in enumerate(touches)}
    modes = basis.shape[1]

    def weighed(per_node: Floats) -> Floats:
        return np.asarray(basis.T * per_node[..., None, :] @ basis)

    conduction = np.array([basis.T @ (body.conduction_W_per_K @ basis) for body in bodies])
    conduction[:, 0] = conduction[:, :, 0] = 0
    return Reduced(
        network=network,
        basis=basis,
        body_of=np.array([bodies[body] for body in network.bodies]),
        capacity=np.array([weighed(body.capacity_J_per_K) for body in bodies]),
        conduction=conduction,
        sink=np.array([weighed(body.sink_W_per_K) for body in bodies]),
        heat=np.array([body.heat_share @ basis for body in bodies]),
        heater=np.array([body.heater_share @ basis for body in bodies]),
        pairs=np.array([(each.first, each.second) for each in network.contacts], int).reshape(
            -1, 2
        ),
        touch_of=np.array([numbers[contact.touch] for contact in network.contacts], int),
        touch=np.array([_touch_blocks(t, basis) for t in touches]).reshape(-1, 2, 2, modes, modes),
    )
