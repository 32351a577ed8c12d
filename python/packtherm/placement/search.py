"""The search for good positions on one cell."""

import itertools
import math
from collections.abc import Callable, Sequence
from functools import cache

from packtherm.pack.pack import Pack, Sensor
from packtherm.pack.patches import covers
from packtherm.pack.sensors import air_faces
from packtherm.pack.table import Face

_FIRST_LOOKS = 20
_NEARBY = 8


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


class Search:
    """Adds sensors one by one. Each starts at the best of a few candidates and walks downhill."""

    def __init__(
        self, spots: list[Sensor], error_K2: Callable[[tuple[Sensor, ...]], float]
    ) -> None:
        self._spots, self._error_K2 = spots, cache(error_K2)
        self._sets: list[tuple[Sensor, ...]] = [()]
        self.room = len(spots)

    def best(self, count: int) -> tuple[Sensor, ...]:
        """The set of so many sensors."""
        while len(self._sets) <= count:
            earlier = self._sets[-1]
            chosen = (*earlier, self._add(earlier))
            if earlier:  # The last one was placed without knowing of this one.
                rest = (*earlier[:-1], chosen[-1])
                chosen = (*rest, self._walk(rest, earlier[-1]))
            self._sets.append(chosen)
        return self._sets[count]

    def gain_K2(self, count: int) -> float:
        """What the sensor after `count` would take off the error."""
        return self._error_K2(self.best(count)) - self._error_K2(self.best(count + 1))

    def _lowest(self, fixed: tuple[Sensor, ...], spots: list[Sensor]) -> Sensor:
        # Mirror images tie, and rounding errors must not decide between them.
        return min(spots, key=lambda spot: float(f"{self._error_K2((*fixed, spot)):.6g}"))

    def _add(self, fixed: tuple[Sensor, ...]) -> Sensor:
        free = [spot for spot in self._spots if spot not in fixed]
        faces = [[spot for spot in free if spot.face == face] for face in {s.face: 0 for s in free}]
        middles = [spots[len(spots) // 2] for spots in faces]
        stride = math.ceil(len(free) / _FIRST_LOOKS)
        return self._walk(fixed, self._lowest(fixed, middles + free[stride // 2 :: stride]))

    def _walk(self, fixed: tuple[Sensor, ...], spot: Sensor) -> Sensor:
        free = [other for other in self._spots if other not in fixed]
        while True:
            distances = {other: math.dist(other.position_mm, spot.position_mm) for other in free}
            better = self._lowest(fixed, sorted(free, key=distances.__getitem__)[: _NEARBY + 1])
            if better == spot:
                return spot
            spot = better
