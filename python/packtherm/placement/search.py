"""The search for the cells that get sensors, and for the spots on them."""

import itertools
import math
from collections.abc import Iterable, Sequence
from dataclasses import replace

import numpy as np

from packtherm.pack.pack import Pack, Sensor
from packtherm.pack.patches import covers
from packtherm.pack.resolve import MAX_SENSORS_PER_CELL
from packtherm.pack.sensors import air_faces
from packtherm.pack.table import Face
from packtherm.placement.judge import Judge
from packtherm.placement.sketch import Layout

_FIRST_LOOKS, _NEARBY, _NEARBY_CELLS, _WORST_CELLS = 12, 6, 6, 4
_MOST_SWEEPS = 6
_LEAST_GAIN = 0.002
_OWN_SPOT_GAIN = 0.03  # Sensors on like spots are easier to fit, and in a chain share their code.


def candidates(pack: Pack, cell: int, faces: Sequence[Face] | None) -> list[Sensor]:
    """Where a sensor could go on a cell (from 0): at each face's inner nodes, clear of plates."""
    geometry, found = pack.geometry, []
    for face in faces or air_faces(geometry, pack.cells, cell):
        centre = geometry.locate(face, None)
        lattice = [
            sorted({round(float(at), 2) for at in (centre[axis], *geometry.nodes_mm(axis)[1:-1])})
            for axis in geometry.along(face)
        ]
        plates = [plate for plate in pack.cells[cell].plates if plate.face == face]
        for at_mm in itertools.product(*lattice):
            point = geometry.locate(face, list(at_mm))
            if not any(covers(geometry, plate, point) for plate in plates):
                noise_K = pack.spec.filter.sensor_noise_K
                found.append(Sensor("", cell, 0, face, point, noise_K, 0.0, reference=False))
    return found


def evenly(pack: Pack, count: int, among: Sequence[int]) -> list[int]:
    """So many of some cells, each in the middle of an equal part of the pack."""
    at_mm = np.array(pack.origins_mm)[list(among)]
    if count == 1:
        return [among[np.linalg.norm(at_mm - at_mm.mean(0), axis=1).round(6).argmin()]]
    order = np.argsort(at_mm[:, np.ptp(at_mm, axis=0).argmax()], kind="stable")
    ranked, half = [among[index] for index in order], count // 2
    border = round(len(among) * half / count)
    return evenly(pack, half, ranked[:border]) + evenly(pack, count - half, ranked[border:])


def _ordered(sensors: Iterable[Sensor]) -> Layout:
    return tuple(sorted(sensors, key=lambda sensor: (sensor.cell, sensor.position_mm)))


class Search:
    """Deals sensors out in rounds of one a cell. A round starts on evenly spread cells and the best
    of a few spots; then its sensors walk downhill, together and one by one.

    `spots` are each cell's candidates.
    """

    def __init__(self, pack: Pack, spots: list[list[Sensor]], judge: Judge) -> None:
        self._pack, self._spots, self._judge = pack, spots, judge

    def _free(self, fixed: Layout, cell: int) -> list[Sensor]:
        taken = {sensor.position_mm for sensor in fixed if sensor.cell == cell}
        free = [spot for spot in self._spots[cell] if spot.position_mm not in taken]
        return free if len(taken) < MAX_SENSORS_PER_CELL else []

    def _nearest(self, fixed: Layout, cell: int, spot: Sensor) -> list[Sensor]:
        """The cell's free spots, by their distance from the like of `spot`."""
        free = self._free(fixed, cell)
        return sorted(free, key=lambda other: round(math.dist(other.position_mm, spot.position_mm)))

    def _like(self, fixed: Layout, cells: Iterable[int], spot: Sensor) -> Layout:
        return tuple(self._nearest(fixed, cell, spot)[0] for cell in cells)

    def _lowest(self, fixed: Layout, choices: list[Layout], gain: float = _LEAST_GAIN) -> Layout:
        """The first choice, unless another is better by the fraction `gain`."""
        errors_K2 = [self._judge.error_K2(_ordered(fixed + each)) for each in choices]
        return choices[int(np.argmin(errors_K2)) * (min(errors_K2) < errors_K2[0] * (1 - gain))]

    def _walk(self, fixed: Layout, group: Layout) -> Layout:
        """Moves sensors of different cells to like spots."""
        cells = [sensor.cell for sensor in group]
        while True:
            near = self._nearest(fixed, cells[0], group[0])[1 : _NEARBY + 1]
            better = self._lowest(fixed, [group, *(self._like(fixed, cells, s) for s in near)])
            if better == group:
                return group
            group = better

    def _look(self, fixed: Layout, cells: list[int], looks: int) -> Layout:
        """The best of some spots spread over the faces, for all these cells alike."""
        free = self._free(fixed, cells[0])
        faces = [[spot for spot in free if spot.face == face] for face in {s.face: 0 for s in free}]
        stride = math.ceil(len(free) / looks)
        tried = [spots[len(spots) // 2] for spots in faces] + free[stride // 2 :: stride]
        return self._walk(fixed, self._lowest(fixed, [self._like(fixed, cells, s) for s in tried]))

    def _worst(self, layout: Layout, among: list[int]) -> list[int]:
        errors_K2 = self._judge.cell_errors_K2(_ordered(layout))
        return sorted(among, key=lambda cell: -float(f"{errors_K2[cell]:.5g}"))

    def _move(self, fixed: Layout, group: Layout, index: int, among: list[int]) -> Layout:
        """Tries one sensor on the cells around it, and on the worst."""
        sensor, rest = group[index], group[:index] + group[index + 1 :]
        origins_mm, taken = self._pack.origins_mm, {each.cell for each in group}
        free = [cell for cell in among if cell not in taken]
        free.sort(key=lambda cell: round(math.dist(origins_mm[cell], origins_mm[sensor.cell])))
        cells = free[:_NEARBY_CELLS] + self._worst(fixed + group, free)[:1]
        choices = [(sensor,), *(self._like(fixed, [cell], sensor) for cell in cells)]
        return rest[:index] + self._lowest(fixed + rest, choices) + rest[index:]

    def _polish(self, fixed: Layout, group: Layout, among: list[int], moves: int) -> Layout:
        """Gives up to `moves` single sensors in turn another cell, and then a spot of their own."""
        for _ in range(min(_MOST_SWEEPS, moves // len(group))):
            before = group
            for index in range(len(group)):
                group = self._move(fixed, group, index, among)
            if group == before:
                break
        group = self._walk(fixed, group)
        for index in range(len(group) * (1 < len(group) <= moves // _MOST_SWEEPS)):
            rest = group[:index] + group[index + 1 :]
            own = self._look(fixed + rest, [group[index].cell], _NEARBY)
            own = self._lowest(fixed + rest, [group[index : index + 1], own], _OWN_SPOT_GAIN)
            group = rest[:index] + own + rest[index:]
        return group

    def best(self, count: int, moves: int) -> Layout:
        """A good layout of `count` sensors; `moves` bounds the effort on single ones."""
        layout: Layout = ()
        while left := count - len(layout):
            among = [cell for cell in range(len(self._spots)) if self._free(layout, cell)]
            cells = evenly(self._pack, min(left, len(among)), among)
            group = self._look(layout, cells, _FIRST_LOOKS if len(layout) < moves else 1)
            layout += self._polish(layout, group, among, moves if left <= len(among) else 0)
        return _ordered(layout)

    def addition(self, present: Layout) -> Sensor | None:
        """The one more sensor that helps most, if there is room for any."""
        fixed = tuple(replace(sensor, name="", table=0) for sensor in present)
        among = [cell for cell in range(len(self._spots)) if self._free(fixed, cell)]
        if not among:
            return None
        cells = self._worst(fixed, among)[:_WORST_CELLS]
        (spot,) = self._look(fixed, cells[:1], _NEARBY)
        group = self._lowest(fixed, [self._like(fixed, [cell], spot) for cell in cells])
        return self._walk(fixed, self._move(fixed, group, 0, among))[0]
