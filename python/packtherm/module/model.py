"""The reduced pack in discrete time, as small dense blocks between cells that touch.

With M dz/dt = r(z, u), a sub-step of length h is z <- z + (M / h + W)⁻¹ r. W makes that exact for a
shape that decays by itself, however fast. It leaves the mean alone, so energy is kept.
"""

from dataclasses import dataclass
from functools import cached_property, lru_cache

import numpy as np
from scipy import linalg, sparse

from packtherm.arrays import Floats, Ints
from packtherm.errors import InputError
from packtherm.model.discrete import MAX_SUBSTEPS
from packtherm.model.reduced import Reduced
from packtherm.model.streams import Exchanger
from packtherm.module.wall import Wall, discretise_wall

FLOWS = (np.arange(17) / 16) ** 2
"""The flows at which a stream's behaviour is tabulated."""

# The most of a difference that a sub-step may even out, against a sink and against all.
_MOST_COOLING, _MOST_EXCHANGE = 0.03, 0.5


@dataclass(frozen=True, eq=False)
class Passage:
    """How one branch of a sink whose flow can change meets the cells.

    cells, stage_of: [visit], in the stream's order
    blocks:   [visit, mode, mode], the change at full flow for (mean − inlet, the other modes)
    surfaces: [visit, mode], for the same: the stream's rise at most; `None` if it never warms
    exchange, warming: [flow], the factors on the two at `FLOWS`
    """

    sink: int
    cells: Ints
    stage_of: Ints
    blocks: Floats
    surfaces: Floats | None
    exchange: Floats
    warming: Floats

    @lru_cache(4)  # noqa: B019 - four small arrays
    def _mixing(self, flow: float) -> Floats:
        """[visit, visit] how far each inlet lies above the first, for each visit's heat."""
        assert self.surfaces is not None
        part = np.interp(flow, FLOWS, self.warming)
        mixing, level = np.zeros((len(self.cells),) * 2), np.zeros(len(self.cells))
        for stage in np.unique(self.stage_of):
            here = self.stage_of == stage
            mixing[here] = level
            level = level + part * (here - self.surfaces[here, 0].sum() * level)
        return mixing

    def change(self, state: Floats, inlet_C: Floats, flow: float) -> Floats:
        """[run, visit, mode] for a state [run, cell, mode] and an inlet [run or 1]."""
        operands = state[:, self.cells]
        operands[:, :, 0] -= inlet_C[:, None]
        if self.surfaces is not None:
            operands[:, :, 0] -= (operands * self.surfaces).sum(2) @ self._mixing(flow).T
        change = (self.blocks @ operands.transpose(1, 2, 0)).transpose(2, 0, 1)
        return np.asarray(np.interp(flow, FLOWS, self.exchange) * change)


@dataclass(frozen=True, eq=False)
class ModuleModel:
    """All changes are those of one sub-step.

    links:  [link, 2], a cell and one that acts on it: itself, or one that it touches
    blocks: [link, mode, mode], for (the other's mean − own mean, the other's other modes); in a
            cell's link with itself the first operand is own mean − air
    heat:   [cell, mode] for a watt in the cell, and `heater` [heater, cell, mode] for one of each
    wall:   that of an enclosure; the air is then the one inside it
    """

    reduced: Reduced
    substeps: int
    links: Ints
    blocks: Floats
    passages: tuple[Passage, ...]
    heat: Floats
    heater: Floats
    wall: Wall | None = None

    @cached_property
    def _still(self) -> tuple[sparse.csr_array, Floats]:
        """The links as one matrix, and the change for a kelvin of the air."""
        (cells, modes), (cell, other) = self.reduced.shape, self.links.T
        state, own = np.arange(cells * modes).reshape(cells, modes), cell == other
        rows = np.broadcast_to(state[cell, :, None], self.blocks.shape)
        columns = np.broadcast_to(state[other, None, :], self.blocks.shape)
        values = np.r_[self.blocks.ravel(), -self.blocks[~own, :, 0].ravel()]
        where = (
            np.r_[rows.ravel(), state[cell[~own]].ravel()],
            np.r_[columns.ravel(), state[cell[~own], 0].repeat(modes)],
        )
        return sparse.csr_array((values, where), (state.size,) * 2), -self.blocks[own, :, 0]

    def advance(
        self,
        state: Floats,
        heat_W: Floats,
        heater_W: Floats,
        sink_C: Floats,
        flow: Floats,
        wall_C: Floats | None = None,
    ) -> Floats:
        """[run, cell, mode] one step on; `heat_W` is [run, cell]. With an enclosure, `wall_C`
        [run] is advanced in place; without `wall_C`, the first of `sink_C` is the air inside."""
        (matrix, air), inlets_C = self._still, list(sink_C[:, None])
        drive = heat_W[:, :, None] * self.heat
        if len(heater_W):
            drive += np.tensordot(heater_W, self.heater, 1)
        for _ in range(self.substeps):
            if self.wall and wall_C is not None:
                fan = [each.exchange for each in self.passages if each.sink == 0]
                exchange = float(np.interp(flow[0], FLOWS, fan[0])) if fan else 1.0
                inlets_C[0], wall_C[:] = self.wall.substep(state, wall_C, sink_C[0], exchange)
            change = drive + air * inlets_C[0][:, None, None]
            change += (matrix @ state.reshape(len(state), -1).T).T.reshape(state.shape)
            for each in self.passages:
                change[:, each.cells] += each.change(state, inlets_C[each.sink], flow[each.sink])
            state = state + change
        return state

    def matrices(self, flow: Floats) -> tuple[Floats, Floats]:
        """F [state, state] and G [state, cell] of a whole step, for the modes and then a wall."""
        (cells, modes), walls = self.reduced.shape, int(self.wall is not None)
        start = np.eye(cells * modes + walls + cells)
        state, heat_W = start[:, : cells * modes].reshape(-1, cells, modes), start[:, -cells:]
        wall_C = start[:, cells * modes].copy()
        found = self.advance(state, heat_W, np.empty(0), np.zeros(len(flow)), flow, wall_C)
        both = np.vstack([found.reshape(len(start), -1).T, *[wall_C] * walls])
        return both[:, :-cells], both[:, -cells:]

    @cached_property
    def sink_exchange(self) -> dict[int, Floats]:
        """For each sink with passages, [flow] the factor on its settled conductance."""
        streams = self.reduced.network.streams
        return {
            each.sink: np.array([streams[each.sink].exchange(flow) for flow in FLOWS])
            for each in self.passages
        }

    def exchange(self, flow: Floats) -> Floats:
        """[sink] the part of each sink's conductance that acts at `flow` [sink]."""
        found = np.ones(len(flow))
        for sink, factors in self.sink_exchange.items():
            found[sink] = np.interp(flow[sink], FLOWS, factors)
        return found


def _envelope(matrices: list[Floats], capacity: Floats) -> Floats:
    """A small matrix that is at least each of some symmetric ones."""
    found = matrices[0]
    for matrix in matrices[1:]:
        rates, shapes = linalg.eigh(matrix - found, capacity)
        found = found + capacity @ (shapes * np.maximum(rates, 0)) @ shapes.T @ capacity
    return found


def _stepper(capacity: Floats, stiffness: list[Floats], substep_s: float) -> Floats:
    """(M / h + W)⁻¹, for cells whose shapes decay at most as fast as `stiffness` says."""
    mass = capacity / substep_s
    if len(capacity) > 1:
        inner = capacity[1:, 1:]
        rates, shapes = linalg.eigh(_envelope([K[1:, 1:] for K in stiffness], inner), inner)
        rates = np.maximum(rates, 1e-9)
        added = rates / -np.expm1(-rates * substep_s) - 1 / substep_s
        mass[1:, 1:] += inner @ (shapes * added) @ shapes.T @ inner
    return np.asarray(np.linalg.inv(mass), float)


def _substeps(reduced: Reduced, stiffness: Floats) -> int:
    pack, per_J = reduced.network.pack, reduced.network.pack.step_s / reduced.cell_J_per_K
    cooling = (reduced.sink[reduced.body_of, :, 0, 0].sum(1) * per_J).max() / _MOST_COOLING
    count = int(max(cooling, (stiffness[:, 0, 0] * per_J).max() / _MOST_EXCHANGE)) + 1
    if count > MAX_SUBSTEPS:
        raise InputError(
            f"{pack.source}: pack.step_s: {pack.step_s:g} s is too long: it would take {count} "
            f"sub-steps, and the limit is {MAX_SUBSTEPS}; use "
            f"{0.9 * pack.step_s * MAX_SUBSTEPS / count:.2g} s or less"
        )
    return count


def _passage(reduced: Reduced, branch: Exchanger, steppers: Floats) -> Passage:
    sink, W_per_K = branch.sink, reduced.sink_W_per_K[:, branch.sink]
    visits = [(c, n) for n, stage in enumerate(branch.stages) for c in stage if W_per_K[c] > 0]
    cells, stage_of = np.array(visits).T
    conductance, largest = reduced.sink[reduced.body_of[cells], sink], branch.largest_W_per_K
    return Passage(
        sink=sink,
        cells=cells,
        stage_of=stage_of,
        blocks=-steppers[cells] @ conductance,
        surfaces=conductance[:, 0] / largest if branch.warms else None,
        exchange=np.array([branch.exchange(flow) for flow in FLOWS]),
        warming=np.array([branch.warming_K_per_W(flow) * largest for flow in FLOWS]),
    )


def discretise_module(reduced: Reduced) -> ModuleModel:
    """Raises `InputError` if the pack's step is far too long."""
    (cells, modes), body_of = reduced.shape, reduced.body_of
    pairs, touch = reduced.pairs, reduced.touch[reduced.touch_of]
    contact = np.zeros((cells, modes, modes))
    for side in range(2):
        np.add.at(contact, pairs[:, side], touch[:, side, side])
    conduction = reduced.conduction[body_of]
    stiffness = conduction + reduced.sink[body_of].sum(1) + 2 * contact
    substeps = _substeps(reduced, stiffness)

    # Cells of one make share a stepper, and so most of their blocks.
    makes: dict[bytes, list[int]] = {}
    for cell, body in enumerate(body_of):
        makes.setdefault(np.round(reduced.capacity[body], 6).tobytes(), []).append(cell)
    steppers = np.empty_like(contact)
    for members in makes.values():
        distinct = list({stiffness[cell].tobytes(): stiffness[cell] for cell in members}.values())
        capacity = reduced.capacity[body_of[members[0]]]
        steppers[members] = _stepper(capacity, distinct, reduced.network.pack.step_s / substeps)

    air, *coolants = reduced.network.branches
    air_moves = air.still != 1 or air.warms
    contact[:, :, 0] = 0  # That column acts on differences of means, in the links with others.
    own = conduction + contact + (0 if air_moves else reduced.sink[body_of, 0])
    links = np.vstack([np.arange(cells).repeat(2).reshape(-1, 2), pairs, pairs[:, ::-1]])
    blocks = -steppers[links[:, 0]] @ np.vstack([own, touch[:, 0, 1], touch[:, 1, 0]])
    order = np.argsort(links[:, 0], kind="stable")
    cooled = [each for each in [air] * air_moves + coolants if each.largest_W_per_K > 0]
    return ModuleModel(
        reduced=reduced,
        substeps=substeps,
        links=links[order],
        blocks=blocks[order],
        passages=tuple(_passage(reduced, branch, steppers) for branch in cooled),
        heat=np.einsum("cij,cj->ci", steppers, reduced.heat[body_of]),
        heater=np.einsum("cij,chj->hci", steppers, reduced.heater[body_of]),
        wall=discretise_wall(reduced, reduced.network.pack.step_s / substeps),
    )
