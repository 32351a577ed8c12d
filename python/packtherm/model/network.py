"""The physics of one cell, and its network as a link of a chain."""

from dataclasses import dataclass

import numpy as np

from packtherm.arrays import Floats
from packtherm.model.block import filler_J_per_K, open_part
from packtherm.model.materials import core_material, wall_material
from packtherm.model.volumes import face_area_m2, grid_axis, outer_product, patch_area_m2
from packtherm.pack.pack import Cell, Pack
from packtherm.pack.table import Face

KELVIN = 273.15
STEFAN_BOLTZMANN_W_PER_M2K4 = 5.670374419e-8

LOWER, UPPER, OWN = 0, 1, 2
"""The two sides of a cell along y; with OWN, the three cells whose heat can reach its nodes."""

_END = (0, -1)  # The y index of the layer on each side.
_SIDE_FACES: tuple[Face, Face] = ("-y", "+y")


@dataclass(frozen=True, eq=False)
class Solid:
    """One cell by itself. The fields are those of `ThermalNetwork`, but for:

    heat_share: [x, y, z], the part of its own heat in each node
    facing_m2:  for each flat face against a neighbour, [x, y, z] area that no plate takes
    """

    capacity_J_per_K: Floats
    conductance_W_per_K: tuple[Floats, ...]
    sink_W_per_K: Floats
    heat_share: Floats
    facing_m2: dict[Face, Floats]
    mean_weights: tuple[Floats, ...]


@dataclass(frozen=True, eq=False)
class ThermalNetwork:
    """One cell's nodes, and what ties them to each other, to the sinks and to the neighbours.

    Where cells touch without a gap, the nodes of the common face exist in both. Each copy has the
    capacity and the heat of both halves, and conducts to the other cell's second layer.

    capacity_J_per_K:    [x, y, z]
    conductance_W_per_K: for each axis, [x, y, z] with one entry less along that axis
    sink_W_per_K:        [sink, x, y, z]
    heat_share:          [LOWER | UPPER | OWN, x, y, z], the part of that cell's heat in each node
    contact_W_per_K:     [LOWER | UPPER, x, z], from the end layer to the layer the neighbour sends
    sent_layer:          which layer, counted from the face, goes to a neighbour; None if apart
    ownership:           [y], 0.5 for a layer that the neighbour holds too, else 1
    mean_weights:        for each axis, [node]; their product weighs the nodes by core volume
    """

    capacity_J_per_K: Floats
    conductance_W_per_K: tuple[Floats, ...]
    sink_W_per_K: Floats
    heat_share: Floats
    contact_W_per_K: Floats
    sent_layer: int | None
    ownership: Floats
    mean_weights: tuple[Floats, ...]

    def total(self, per_node: Floats) -> float:
        """The sum of an [x, y, z] quantity over this cell, without its neighbours' halves."""
        return float((per_node * self.ownership[:, None]).sum())


def air_h_W_per_m2K(pack: Pack, cell: Cell, face: Face) -> float:
    """Convection plus radiation, the latter linearised at the pack's ambient temperature."""
    ambient_K = pack.spec.pack.ambient_C + KELVIN
    radiation = 4 * cell.cooling.emissivity * STEFAN_BOLTZMANN_W_PER_M2K4 * ambient_K**3
    return cell.cooling.face_h_W_per_m2K.get(face, cell.cooling.h_W_per_m2K) + radiation


def solid(pack: Pack, cell: Cell) -> Solid:
    """A cell's capacities, conductances and shares of heat, on the pack's grid."""
    geometry, block = pack.geometry, pack.spec.block
    core, wall = core_material(cell.core, geometry), wall_material(pack.spec.case)
    axes = [grid_axis(geometry, index) for index in range(3)]

    def blend(in_core: float, in_wall: float, along: int | None = None) -> Floats:
        inner = outer_product([a.shape if i == along else a.core for i, a in enumerate(axes)])
        whole = outer_product([a.shape if i == along else a.whole for i, a in enumerate(axes)])
        return in_core * inner + in_wall * (whole - inner)

    sink = np.zeros((len(pack.sinks), *geometry.grid))
    facing_m2: dict[Face, Floats] = {}
    for face in geometry.faces:
        free_m2 = face_area_m2(axes, *geometry.normal(face), {})
        for plate in (plate for plate in cell.plates if plate.face == face):
            covered_m2 = np.minimum(patch_area_m2(geometry, axes, plate), free_m2)
            free_m2 = free_m2 - covered_m2
            h = plate.h_W_per_m2K / (1 + plate.h_W_per_m2K * wall.resistance_m2K_per_W)
            sink[[known.name for known in pack.sinks].index(plate.name)] += h * covered_m2
        if block and face == "side":
            free_m2 = free_m2 * open_part(pack, cell)
        if face == "side" or face not in cell.touching:
            sink[0] += air_h_W_per_m2K(pack, cell, face) * free_m2
        else:
            facing_m2[face] = free_m2

    mean_weights = [axis.core / axis.core.sum() for axis in axes]
    in_tabs = sum(tab.heat_fraction for tab in pack.spec.tabs)
    heat_share = max(0.0, 1 - in_tabs) * outer_product(mean_weights)
    for tab in pack.spec.tabs:
        area_m2 = patch_area_m2(geometry, axes, tab)
        heat_share += tab.heat_fraction * area_m2 / area_m2.sum()

    capacity = blend(core.capacity_J_per_m3K, wall.capacity_J_per_m3K)
    if block:
        capacity[-1] += filler_J_per_K(block, geometry)
    conductance = tuple(
        blend(core.conductivity_W_per_mK[index], wall.conductivity_W_per_mK, index)
        for index in range(3)
    )
    return Solid(capacity, conductance, sink, heat_share, facing_m2, tuple(mean_weights))


def builds(pack: Pack) -> list[int]:
    """For each cell, the first (from 0) that has the same `Solid`."""
    firsts: dict[str, int] = {}
    return [
        firsts.setdefault(repr((cell.core, cell.cooling, cell.plates, sorted(cell.touching))), n)
        for n, cell in enumerate(pack.cells)
    ]


def _lone_network(pack: Pack, cell: Cell) -> ThermalNetwork:
    """A cell before it is joined; `contact_W_per_K` is what its faces offer across the gap."""
    part, gap, grid = solid(pack, cell), pack.spec.gap, pack.geometry.grid
    contact = np.zeros((2, grid[0], grid[2]))
    for side, face in enumerate(_SIDE_FACES):
        if gap and face in cell.touching:
            walls = 2 * wall_material(pack.spec.case).resistance_m2K_per_W
            contact[side] = part.facing_m2[face][:, _END[side]] / (gap.resistance_m2K_per_W + walls)
    heat_share = np.zeros((3, *grid))
    heat_share[OWN] = part.heat_share
    return ThermalNetwork(
        capacity_J_per_K=part.capacity_J_per_K,
        conductance_W_per_K=part.conductance_W_per_K,
        sink_W_per_K=part.sink_W_per_K,
        heat_share=heat_share,
        contact_W_per_K=contact,
        sent_layer=None if not pack.contacts else 0 if gap else 1,
        ownership=np.ones(grid[1]),
        mean_weights=part.mean_weights,
    )


def _join(own: ThermalNetwork, side: int, other: ThermalNetwork) -> None:
    """Adds to `own` what the lone neighbour on one side contributes."""
    near, far = _END[side], _END[1 - side]
    if own.sent_layer == 0:
        own.contact_W_per_K[side] = np.minimum(
            own.contact_W_per_K[side], other.contact_W_per_K[1 - side]
        )
        return
    own.capacity_J_per_K[:, near] += other.capacity_J_per_K[:, far]
    for axis in (0, 2):
        own.conductance_W_per_K[axis][:, near] += other.conductance_W_per_K[axis][:, far]
    own.sink_W_per_K[:, :, near] += other.sink_W_per_K[:, :, far]
    own.heat_share[side, :, near] = other.heat_share[OWN, :, far]
    own.contact_W_per_K[side] = other.conductance_W_per_K[1][:, far]
    own.ownership[near] = 0.5


def thermal_networks(pack: Pack) -> list[ThermalNetwork]:
    """Each cell's network. Cells built alike, with neighbours built alike, share one object."""
    alike: dict[str, int] = {}
    build = [
        alike.setdefault(repr((cell.core, cell.cooling, cell.plates)), len(alike))
        for cell in pack.cells
    ]
    made: dict[object, ThermalNetwork] = {}
    networks = []
    for index, cell in enumerate(pack.cells):
        neighbours = {
            side: index + 2 * side - 1
            for side, face in enumerate(_SIDE_FACES)
            if face in cell.touching
        }
        key = (build[index], *((side, build[other]) for side, other in neighbours.items()))
        if key not in made:
            made[key] = _lone_network(pack, cell)
            for side, other in neighbours.items():
                _join(made[key], side, _lone_network(pack, pack.cells[other]))
        networks.append(made[key])
    return networks
