"""The thermal network of a whole pack.

The cells' nodes come first, cell after cell. Each piece of hardware is one more node: the part of
a plate under one cell, an end plate, a busbar, the air in an enclosure, or a layer of its wall.
"""

from dataclasses import dataclass
from itertools import pairwise

import numpy as np
from scipy import sparse

from benchmarks.truth.mesh import Mesh, core_material
from benchmarks.truth.parameters import Thermal
from packtherm.arrays import Floats, Ints
from packtherm.pack.layout import OPPOSITE
from packtherm.pack.pack import Pack
from packtherm.pack.table import Face

_STEFAN_BOLTZMANN_W_PER_M2K4 = 5.670374e-8
_AIR_W_PER_MK = 0.026
_BARE_CONTACT_M2K_PER_W = 1e-4
_MIN_CYLINDER_GAP_M = 5e-5

# A cold plate is 2 mm of aluminium that holds 1.5 mm of glycol and water. Of the stated resistance
# between the cell and the coolant, the pad has 70 % and the coolant's film the rest.
_PLATE_J_PER_M2K = 0.002 * 2.43e6 + 0.0015 * 3.6e6
_PLATE_SHEET_W_PER_K = 0.002 * 170.0
_PAD_SHARE = 0.7

# An end plate has 15 % of a cell's heat capacity, which is 140 g of aluminium for a 50 Ah cell. It
# lies behind 0.5 mm of plastic.
_END_PLATE_SHARE = 0.15
_END_PLATE_M2K_PER_W = 0.0005 / 0.2

# A busbar has 1 % of its group's heat capacity. The terminals are a poor path into the jelly roll:
# 0.25 W/K each for a cell of 1 kJ/K, and in proportion to the surface for other sizes.
_BUSBAR_SHARE = 0.01
_TERMINAL_W_PER_K_AT_1_KJ_PER_K = 0.25

# An enclosure's wall has its mass spread through its thickness. Air fills half of the box.
_WALL_SHARES = (0.25, 0.5, 0.25)  # At the inner face, in the middle and at the outer face.
_THIN_WALL_M2K_PER_W = 1e-4
_AIR_J_PER_M3K, _AIR_SHARE = 1200.0, 0.5


@dataclass(frozen=True, eq=False)
class Network:
    """C dT/dt = −K T − Σ sink_W_per_K (T − sink) + heat.

    capacity_J_per_K:   [node]
    conduction_W_per_K: [node, node], K
    sink_W_per_K:       [sink, node], at full flow
    owner:              [node], the cell at which a stream meets the node
    heat_share:         [node of one cell], where a cell's heat arises
    heater_share:       [heater, node]
    busbar_share:       [node], where the heat of all busbars arises
    stirred_W_per_K:    [node, node], the part of K that goes through the air in an enclosure
    """

    mesh: Mesh
    capacity_J_per_K: Floats
    conduction_W_per_K: sparse.csr_array
    sink_W_per_K: Floats
    owner: Ints
    heat_share: Floats
    heater_share: Floats
    busbar_share: Floats
    stirred_W_per_K: sparse.csr_array


class _Builder:
    """Collects nodes and conductances."""

    def __init__(self, pack: Pack, thermal: Thermal) -> None:
        self.pack, self.thermal, self.mesh = pack, thermal, Mesh(pack)
        cells = len(pack.cells)
        self.nodes = np.arange(cells * self.mesh.size).reshape(cells, -1)
        self.cooling = np.broadcast_to(thermal.cooling, cells)
        self.cell_J_per_K = np.zeros(self.nodes.shape)
        self.hardware: list[tuple[int, float]] = []
        self.links: list[tuple[Floats, ...]] = []
        self.exposed: list[tuple[int, Ints | int, Floats | float]] = []
        self.facing_m2: dict[tuple[int, Face], Floats] = {}
        self.plate_nodes: dict[tuple[int, str, Face], tuple[int, float]] = {}

    def add_node(self, owner: int, J_per_K: float) -> int:
        self.hardware.append((owner, J_per_K))
        return self.nodes.size + len(self.hardware) - 1

    def link(self, first: Ints | int, second: Ints | int, W_per_K: Floats | float) -> None:
        ends = np.broadcast_arrays(first, second, np.atleast_1d(W_per_K))
        self.links.append(tuple(each[ends[2] > 0] for each in ends))

    def filled(self) -> Floats:
        """[z] the share of a cylinder's height at each node that lies in holders or potting."""
        block, mesh = self.pack.spec.block, self.mesh
        if block is None or block.holder_mm is None:
            return np.full(mesh.shape[2], float(block is not None and block.filler == "potting"))
        holder_m, height_m = block.holder_mm / 1000, mesh.geometry.outer_mm[2] / 1000
        return 1 - mesh.extent(2, holder_m, height_m - holder_m) / mesh.extent(2)

    def add_cell(self, number: int) -> None:
        mesh, cell, nodes = self.mesh, self.pack.cells[number], self.nodes[number]
        core, block = core_material(cell.core), self.pack.spec.block
        first, second, W_per_K = mesh.links(core)
        self.link(nodes[first], nodes[second], W_per_K * self.thermal.conductivity)
        self.cell_J_per_K[number] = mesh.capacity_J_per_K(core)
        if block and block.density_kg_per_m3 and block.specific_heat_J_per_kgK:
            free_mm2 = block.pitch_mm * block.row_pitch_mm - np.pi * mesh.geometry.outer_mm[0] ** 2
            J_per_mK = block.density_kg_per_m3 * block.specific_heat_J_per_kgK * free_mm2 / 1e6
            side = mesh.face_nodes("side")
            self.cell_J_per_K[number, side] += J_per_mK * self.filled() * mesh.extent(2)
        for face in mesh.geometry.faces:
            free_m2 = self.add_plates(number, face)
            if face == "side" and block:
                enclosed = len(cell.touching) / (6 if block.staggered else 4)
                # Without a fan, the air in a box does not move between the cylinders.
                moves = self.pack.spec.fan or not self.pack.spec.enclosure
                free_m2[mesh.face_nodes(face)] *= 1 - enclosed * (self.filled() if moves else 1.0)
            if face != "side" and face in cell.touching:
                self.facing_m2[number, face] = free_m2[mesh.face_nodes(face)]
            else:
                self.add_air(number, face, free_m2)

    def add_plates(self, number: int, face: Face) -> Floats:
        """Ties a face to its plates, and returns the area that they leave free."""
        mesh, nodes, free_m2 = self.mesh, self.nodes[number], self.mesh.area_m2(face)
        for plate in self.pack.cells[number].plates:
            if plate.face != face:
                continue
            area_m2 = np.minimum(mesh.patch_m2(plate), free_m2)
            free_m2 = free_m2 - area_m2
            sink = [each.name for each in self.pack.sinks].index(plate.name)
            h = self.cooling[number] * plate.h_W_per_m2K
            h /= 1 + plate.h_W_per_m2K * mesh.wall_m2K_per_W
            if self.thermal.hardware and sink and not plate.is_air and area_m2.any():
                node = self.add_node(number, _PLATE_J_PER_M2K * area_m2.sum())
                self.link(nodes, node, h / _PAD_SHARE * area_m2)
                self.exposed.append((sink, node, h / (1 - _PAD_SHARE) * area_m2.sum()))
                self.plate_nodes[number, plate.name, face] = node, area_m2.sum()
            else:
                self.exposed.append((sink, nodes, h * area_m2))
        return free_m2

    def add_air(self, number: int, face: Face, area_m2: Floats) -> None:
        """Ties a face to the air, through an end plate if it is the bare end of a stack."""
        pack, cell, nodes = self.pack, self.pack.cells[number], self.nodes[number]
        air_K = pack.spec.pack.ambient_C + 273.15
        h = cell.cooling.face_h_W_per_m2K.get(face, cell.cooling.h_W_per_m2K)
        h += 4 * cell.cooling.emissivity * _STEFAN_BOLTZMANN_W_PER_M2K4 * air_K**3
        h *= self.cooling[number]
        taken = {plate.face for plate in cell.plates}
        taken |= {sensor.face for sensor in pack.sensors if sensor.cell == number and sensor.face}
        stack_end = face in {"-y", "+y"} and bool({"-y", "+y"} & set(cell.touching))
        if self.thermal.hardware and stack_end and face not in taken:
            node = self.add_node(number, _END_PLATE_SHARE * self.cell_J_per_K[number].sum())
            self.link(nodes, node, area_m2 / _END_PLATE_M2K_PER_W)
            self.exposed.append((0, node, h * area_m2.sum()))
        else:
            self.exposed.append((0, nodes, h * area_m2))

    def cylinder_contact_W_per_K(self, number: int) -> Floats:
        """[z] straight across the gap between two cylinders, in series with the way round them."""
        block, radius_m = self.pack.spec.block, self.mesh.geometry.outer_mm[0] / 1000
        assert block
        half_width_m = radius_m * (np.sqrt(3) / 2 if block.staggered else 1.0)
        across_m = (np.arange(200) + 0.5) / 200 * half_width_m
        gap_m = block.pitch_mm / 1000 - 2 * np.sqrt(radius_m**2 - across_m**2)
        shape_factor = 2 * half_width_m * np.mean(1 / np.maximum(gap_m, _MIN_CYLINDER_GAP_M))
        radial, _, along = core_material(self.pack.cells[number].core).W_per_mK
        filler, air = (
            1 / (1 / (k * shape_factor) + 1 / np.sqrt(radial * along))
            for k in (block.conductivity_W_per_mK or _AIR_W_PER_MK, _AIR_W_PER_MK)
        )
        return np.asarray((air + (filler - air) * self.filled()) * self.mesh.extent(2))

    def add_contacts(self) -> None:
        pack, mesh = self.pack, self.mesh
        for pair in pack.contacts:
            opposite = OPPOSITE[pair.face]
            if mesh.geometry.cylinder:
                W_per_K = self.cylinder_contact_W_per_K(pair.first)
            else:
                gap = pack.spec.gap_at(pair.face)
                between = gap.resistance_m2K_per_W if gap else _BARE_CONTACT_M2K_PER_W
                area_m2 = np.minimum(
                    self.facing_m2[pair.first, pair.face], self.facing_m2[pair.second, opposite]
                )
                W_per_K = area_m2 / (between + 2 * mesh.wall_m2K_per_W)
            self.link(
                self.nodes[pair.first, mesh.face_nodes(pair.face)],
                self.nodes[pair.second, mesh.face_nodes(opposite)],
                W_per_K * self.thermal.conductivity,
            )
            pitch_mm = np.subtract(pack.origins_mm[pair.first], pack.origins_mm[pair.second])
            for name, face in {(plate.name, plate.face) for plate in pack.cells[pair.first].plates}:
                near, far = (
                    self.plate_nodes.get((n, name, face)) for n in (pair.first, pair.second)
                )
                if near and far:
                    squares = min(near[1], far[1]) / (pitch_mm @ pitch_mm / 1e6)
                    self.link(near[0], far[0], _PLATE_SHEET_W_PER_K * squares)

    def add_busbars(self) -> list[int]:
        """One busbar at each end of each group, on the terminals of the groups that it joins."""
        mesh, parallel = self.mesh, self.pack.parallel
        width_mm, groups = mesh.geometry.outer_mm[0], len(self.pack.cells) // parallel
        if mesh.geometry.cylinder:
            terminals = [mesh.area_m2("+z"), mesh.area_m2("-z")]
        else:
            spans = ((0.05, 0.3), (0.7, 0.95))
            terminals = [mesh.area_m2("+z", {0: (a * width_mm, b * width_mm)}) for a, b in spans]
        cell_J_per_K = self.cell_J_per_K.sum(1).mean()
        W_per_K = _TERMINAL_W_PER_K_AT_1_KJ_PER_K * (cell_J_per_K / 1000) ** (2 / 3)
        busbars = []
        for number in range(groups + 1):
            joined = self.nodes[max(number - 1, 0) * parallel : (number + 1) * parallel]
            owner = min(number, groups - 1) * parallel
            busbars.append(self.add_node(owner, _BUSBAR_SHARE * parallel * cell_J_per_K))
            terminal = terminals[number % 2]
            for nodes in joined:
                self.link(nodes, busbars[-1], W_per_K * terminal / terminal.sum())
        return busbars

    def enclose(self) -> slice:
        """Puts a box around the pack, so that all that touched the outside air touches the air in
        the box. Returns which of `links` go through that air."""
        box, first = self.pack.spec.enclosure, len(self.links)
        if box is None:
            return slice(0, 0)
        area_m2, cooling = box.surface_m2, float(self.cooling.mean())
        air = self.add_node(0, _AIR_J_PER_M3K * _AIR_SHARE * (area_m2 / 6) ** 1.5)
        J_per_K = box.mass_kg * box.specific_heat_J_per_kgK * self.thermal.heat_capacity
        layers = [self.add_node(0, J_per_K * share) for share in _WALL_SHARES]
        wall_m2K_per_W = _THIN_WALL_M2K_PER_W
        if box.wall_mm and box.conductivity_W_per_mK:
            wall_m2K_per_W = box.wall_mm / 1000 / box.conductivity_W_per_mK
        inner_W_per_K, outer_W_per_K = (
            cooling * area_m2 * h for h in (box.inside_h_W_per_m2K, box.outside_h_W_per_m2K)
        )
        for sink, nodes, W_per_K in self.exposed:
            if sink == 0:
                self.link(nodes, air, W_per_K)
        self.link(air, layers[0], inner_W_per_K)
        stirred = slice(first, len(self.links))
        for inner, outer in pairwise(layers):
            self.link(inner, outer, cooling * area_m2 / wall_m2K_per_W * (len(layers) - 1))
        self.exposed = [each for each in self.exposed if each[0]] + [(0, layers[-1], outer_W_per_K)]
        return stirred


def _conduction(links: list[tuple[Floats, ...]], size: int) -> sparse.csr_array:
    if not links:
        return sparse.csr_array((size, size))
    first, second, W_per_K = map(np.concatenate, zip(*links, strict=True))
    one_way = sparse.csr_array((W_per_K, (first, second)), shape=(size, size))
    both_ways = one_way + one_way.T
    return sparse.csr_array(sparse.diags_array(both_ways.sum(1)) - both_ways)


def _heater_share(pack: Pack, mesh: Mesh, size: int) -> Floats:
    share = np.zeros((len(pack.heaters), size))
    for table in pack.spec.heaters:
        row = share[[heater.name for heater in pack.heaters].index(table.name)]
        for cell in table.cells or range(1, len(pack.cells) + 1):
            row[(cell - 1) * mesh.size : cell * mesh.size] += mesh.patch_m2(table)
    return np.asarray(share / share.sum(1, keepdims=True))


def build_network(pack: Pack, thermal: Thermal) -> Network:
    """The network of a pack of either scope."""
    builder, cells = _Builder(pack, thermal), len(pack.cells)
    for number in range(cells):
        builder.add_cell(number)
    builder.add_contacts()
    busbars = builder.add_busbars() if thermal.hardware else []
    stirred = builder.enclose()
    mesh, size = builder.mesh, builder.nodes.size + len(builder.hardware)

    sink_W_per_K = np.zeros((len(pack.sinks), size))
    for sink, nodes, conductance in builder.exposed:
        sink_W_per_K[sink, nodes] += conductance

    heat_share = mesh.volume_share * (1 - sum(tab.heat_fraction for tab in pack.spec.tabs))
    for tab in pack.spec.tabs:
        heat_share = heat_share + tab.heat_fraction * mesh.patch_m2(tab) / mesh.patch_m2(tab).sum()
    busbar_share = np.zeros(size)
    if busbars:
        busbar_share[busbars] = 1 / (len(busbars) - 1)
        busbar_share[[busbars[0], busbars[-1]]] /= 2
    owners = np.array([owner for owner, _ in builder.hardware], int)
    return Network(
        mesh=mesh,
        capacity_J_per_K=np.r_[
            builder.cell_J_per_K.ravel() * thermal.heat_capacity,
            [J_per_K for _, J_per_K in builder.hardware],
        ],
        conduction_W_per_K=_conduction(builder.links, size),
        sink_W_per_K=sink_W_per_K,
        owner=np.r_[np.arange(cells).repeat(mesh.size), owners],
        heat_share=heat_share,
        heater_share=_heater_share(pack, mesh, size),
        busbar_share=busbar_share,
        stirred_W_per_K=_conduction(builder.links[stirred], size),
    )
