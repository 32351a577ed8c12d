"""The whole pack as one network: bodies, the contacts between them, and the streams."""

from collections import defaultdict
from collections.abc import Sequence
from dataclasses import astuple, dataclass, replace
from functools import cache

import numpy as np
from scipy import sparse

from packtherm.arrays import Floats, Ints
from packtherm.model.block import side_W_per_K
from packtherm.model.enclosure import Enclosure, enclosure_of
from packtherm.model.materials import core_material, wall_material
from packtherm.model.network import Solid, builds, solid
from packtherm.model.streams import Exchanger, Stream, stream
from packtherm.model.volumes import grid_axis, outer_product, patch_area_m2
from packtherm.pack.geometry import Geometry
from packtherm.pack.layout import OPPOSITE, Neighbours
from packtherm.pack.pack import Pack

_LEAST_CONTACT = 0.01
"""Of a cell's own resistance across it: what stands in for a perfect contact."""


@dataclass(frozen=True, eq=False)
class Body:
    """One cell, which owns all its nodes. Cells built alike share one object.

    capacity_J_per_K:   [node]
    conduction_W_per_K: [node, node], the Laplacian of the insulated cell
    sink_W_per_K:       [sink, node], at full flow
    heat_share:         [node], the part of the cell's heat
    heater_share:       [heater, node], the part of a heater's power; it sums to 1 over the pack
    """

    capacity_J_per_K: Floats
    conduction_W_per_K: sparse.csr_array
    sink_W_per_K: Floats
    heat_share: Floats
    heater_share: Floats


@dataclass(frozen=True, eq=False)
class Touch:
    """Pairs of nodes [pair] of two cells, and the conductance of each pair."""

    first_nodes: Ints
    second_nodes: Ints
    conductance_W_per_K: Floats


@dataclass(frozen=True)
class Contact:
    """Two cells (from 0) that exchange heat. Contacts built alike share their `touch`."""

    first: int
    second: int
    touch: Touch


@dataclass(frozen=True, eq=False)
class PackNetwork:
    """A body for each cell, and a stream for each of `Pack.sinks`, on the grid of `geometry`.

    mean_weights, core_weights: [node]
    sensor_weights:             [sensor, node], for all of `Pack.sensors`, each on its own cell
    enclosure:                  with one, the first stream is the air inside it
    """

    pack: Pack
    geometry: Geometry
    bodies: tuple[Body, ...]
    contacts: tuple[Contact, ...]
    streams: tuple[Stream, ...]
    mean_weights: Floats
    core_weights: Floats
    sensor_weights: Floats
    enclosure: Enclosure | None = None

    @property
    def branches(self) -> list[Exchanger]:
        """The branches of all streams, sink after sink."""
        return [branch for each in self.streams for branch in each.branches]


def laplacian(first: Ints, second: Ints, W_per_K: Floats, size: int) -> sparse.csr_array:
    """The matrix that gives each node's outflow from conductances between pairs of nodes."""
    rows, columns = np.r_[first, second, first, second], np.r_[first, second, second, first]
    values = np.r_[W_per_K, W_per_K, -W_per_K, -W_per_K]
    return sparse.csr_array((values, (rows, columns)), shape=(size, size))


def _conduction(part: Solid) -> sparse.csr_array:
    index = np.arange(part.capacity_J_per_K.size).reshape(part.capacity_J_per_K.shape)
    low, high = (
        np.concatenate([np.delete(index, end, axis).ravel() for axis in range(3)])
        for end in (-1, 0)
    )
    values = np.concatenate([each.ravel() for each in part.conductance_W_per_K])
    return laplacian(low, high, values, index.size)


def _bodies(pack: Pack, solids: list[Solid]) -> tuple[Body, ...]:
    geometry = pack.geometry
    axes = [grid_axis(geometry, index) for index in range(3)]
    names = [heater.name for heater in pack.heaters]
    patches = np.zeros((len(pack.spec.heaters), len(names), geometry.nodes))
    on = np.zeros((len(solids), len(patches)))
    for index, table in enumerate(pack.spec.heaters):
        patches[index, names.index(table.name)] = patch_area_m2(geometry, axes, table).ravel()
        on[np.array(table.cells) - 1 if table.cells else slice(None), index] = 1
    patches /= (on.sum(0) @ patches.sum(2))[:, None]
    conduction = {part: _conduction(part) for part in dict.fromkeys(solids)}
    keys = [(part, tuple(heated)) for part, heated in zip(solids, on, strict=True)]
    made = {
        (part, heated): Body(
            part.capacity_J_per_K.ravel(),
            conduction[part],
            part.sink_W_per_K.reshape(len(pack.sinks), -1),
            part.heat_share.ravel(),
            np.tensordot(np.array(heated), patches, 1),
        )
        for part, heated in dict.fromkeys(keys)
    }
    return tuple(made[key] for key in keys)


def _touch(pack: Pack, pair: Neighbours, first: Solid, second: Solid) -> Touch:
    geometry, cells = pack.geometry, (pack.cells[pair.first], pack.cells[pair.second])
    index = np.arange(geometry.nodes).reshape(geometry.grid)
    axis, _ = geometry.normal(pair.face)
    near = index.take(-1, axis).ravel()
    if geometry.cylinder:
        one, other = (side_W_per_K(pack, cell) for cell in cells)
        return Touch(near, near, 2 / (1 / one + 1 / other))
    far = index.take(0, axis).ravel()
    resistance = 2 * wall_material(pack.spec.case).resistance_m2K_per_W
    if gap := pack.spec.gap_at(pair.face):
        resistance += gap.resistance_m2K_per_W
    else:
        across = core_material(cells[0].core, geometry).conductivity_W_per_mK[axis]
        resistance = max(resistance, _LEAST_CONTACT * geometry.outer_mm[axis] / 1000 / across)
    area_m2 = np.minimum(
        first.facing_m2[pair.face].ravel()[near], second.facing_m2[OPPOSITE[pair.face]].ravel()[far]
    )
    return Touch(near, far, area_m2 / resistance)


def _contacts(pack: Pack, solids: list[Solid]) -> tuple[Contact, ...]:
    made: dict[object, Touch] = {}
    alike: dict[object, Touch] = {}
    contacts = []
    for pair in pack.contacts:
        key = (pair.face, solids[pair.first], solids[pair.second])
        if key not in made:
            touch = _touch(pack, pair, *key[1:])
            made[key] = alike.setdefault((pair.face, touch.conductance_W_per_K.tobytes()), touch)
        contacts.append(Contact(pair.first, pair.second, made[key]))
    return tuple(contacts)


def streams_of(pack: Pack, bodies: Sequence[Body], box: Enclosure | None) -> tuple[Stream, ...]:
    """The pack's sinks, as these bodies warm them."""
    totals = {body: body.sink_W_per_K.sum(1) for body in set(bodies)}
    W_per_K = np.array([totals[body] for body in bodies])
    air, *coolants = (stream(n, sink, W_per_K[:, n]) for n, sink in enumerate(pack.sinks))
    if box:
        air = replace(air, outer_share=box.wall_share(float(W_per_K[:, 0].sum())))
    return air, *coolants


def on_grid(pack: Pack, grid: Sequence[int] | None) -> Pack:
    """The pack on another grid, given as in the pack file."""
    if not grid:
        return pack
    nodes = (grid[0], 1 if pack.geometry.cylinder else grid[1], grid[-1])
    return replace(pack, geometry=replace(pack.geometry, grid=nodes))


def _summed_body(bodies: Sequence[Body], inner: Sequence[Touch]) -> Body:
    """Some cells that all have the same field, with the contacts among them."""
    nodes = len(bodies[0].capacity_J_per_K)
    conduction = [body.conduction_W_per_K for body in bodies]
    conduction += [
        laplacian(t.first_nodes, t.second_nodes, t.conductance_W_per_K, nodes) for t in inner
    ]
    return Body(
        np.sum([body.capacity_J_per_K for body in bodies], axis=0),
        sum(conduction[1:], conduction[0]),
        np.sum([body.sink_W_per_K for body in bodies], axis=0),
        np.mean([body.heat_share for body in bodies], axis=0),
        np.sum([body.heater_share for body in bodies], axis=0),
    )


def _summed_touch(touches: Sequence[Touch]) -> Touch:
    first, second, W_per_K = map(np.concatenate, zip(*map(astuple, touches), strict=True))
    pairs, same = np.unique([first, second], axis=1, return_inverse=True)
    return Touch(pairs[0], pairs[1], np.bincount(same.ravel(), W_per_K).astype(float))


def _lumped(pack: Pack, whole: PackNetwork) -> PackNetwork:
    """The network of a lumped pack. All cells of a group are given one field, so their capacities
    and conductances add up, and the pack stores and loses the same heat as before."""
    count, between = pack.lump, defaultdict[tuple[int, int], list[Touch]](list)
    for each in whole.contacts:
        between[each.first // count, each.second // count].append(each.touch)
    summed_body, summed_touch = cache(_summed_body), cache(_summed_touch)  # Like ones stay shared.
    bodies = tuple(
        summed_body(whole.bodies[n * count : (n + 1) * count], tuple(between.pop((n, n), ())))
        for n in range(len(pack.cells))
    )
    return replace(
        whole,
        pack=pack,
        bodies=bodies,
        contacts=tuple(Contact(*pair, summed_touch(tuple(own))) for pair, own in between.items()),
        streams=streams_of(pack, bodies, whole.enclosure),
    )


def pack_network(pack: Pack, grid: Sequence[int] | None = None) -> PackNetwork:
    """The network of a pack of either scope, on its own grid or on `grid`."""
    if pack.lumped_from:
        return _lumped(pack, pack_network(pack.lumped_from, grid))
    gridded = on_grid(pack, grid)
    geometry, build = gridded.geometry, builds(pack)
    made = {number: solid(gridded, pack.cells[number]) for number in set(build)}
    solids = [made[number] for number in build]
    bodies, box = _bodies(gridded, solids), enclosure_of(pack)
    weights = {at: geometry.weights(at) for at in {sensor.position_mm for sensor in pack.sensors}}
    sensor_weights = np.array([weights[sensor.position_mm] for sensor in pack.sensors])
    return PackNetwork(
        pack=pack,
        geometry=geometry,
        bodies=bodies,
        contacts=_contacts(gridded, solids),
        streams=streams_of(pack, bodies, box),
        mean_weights=outer_product(list(solids[0].mean_weights)).ravel(),
        core_weights=geometry.weights(geometry.centre_mm),
        sensor_weights=sensor_weights.reshape(len(pack.sensors), geometry.nodes),
        enclosure=box,
    )
