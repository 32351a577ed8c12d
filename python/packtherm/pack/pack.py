"""The resolved pack: what every later stage starts from."""

from collections.abc import Iterable
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from packtherm.arrays import Bools
from packtherm.pack.construction import CoolingTable, CoreTable, ElectricalTable, PlateTable
from packtherm.pack.geometry import Geometry, Position
from packtherm.pack.layout import Neighbours
from packtherm.pack.schema import PackFile
from packtherm.pack.table import Face


@dataclass(frozen=True)
class Cell:
    """One cell, with its overrides applied and the plates that touch it.

    `touching` has the face that lies against each of its neighbours.
    """

    core: CoreTable
    cooling: CoolingTable
    electrical: ElectricalTable
    plates: tuple[PlateTable, ...]
    touching: tuple[Face, ...] = ()


@dataclass(frozen=True)
class Sensor:
    """One sensor. Its column in a log is `name` + "_C".

    `cell` counts from 0, `table` is the index of the `[[sensors]]` entry that made it, and
    `offset_K` is what it reads too high. A `reference` sensor is never fed to a filter.
    On a terminal it reads `joint_K_per_A2` times the square of the pack's current above the cell,
    with a first-order lag of `joint_time_s`.
    """

    name: str
    cell: int
    table: int
    face: Face | None
    position_mm: Position
    noise_K: float
    offset_K: float
    reference: bool
    joint_K_per_A2: float = 0.0
    joint_time_s: float = 60.0


@dataclass(frozen=True)
class Branch:
    """One path from a sink's inlet to its outlet.

    It meets the cells (from 0) of `stages` in order, and warms if `flow_W_per_K` is stated.
    `plates` has the indices of the `[[plates]]` entries that make up a coolant's branch.
    """

    stages: tuple[tuple[int, ...], ...]
    flow_W_per_K: float | None = None
    plates: tuple[int, ...] = ()

    @property
    def cells(self) -> list[int]:
        """The cells (from 0) in the order in which it meets them."""
        return [cell for stage in self.stages for cell in stage]


@dataclass(frozen=True)
class Sink:
    """The air or a coolant. Its columns in a log are `name` + "_C" and `name` + "_flow".

    Its `branches` run in parallel from one inlet, and no cell belongs to two of them.
    `still` is the part of its cooling that remains at flow 0: 1 for air without a fan.
    """

    name: str
    default_C: float
    branches: tuple[Branch, ...]
    still: float = 0.0

    @property
    def flow_W_per_K(self) -> float | None:
        """The flow through all branches together; `None` if the sink does not warm."""
        return sum(branch.flow_W_per_K or 0.0 for branch in self.branches) or None


@dataclass(frozen=True)
class Heater:
    """All `[[heaters]]` of one name. Its column in a log is `name` + "_W"."""

    name: str


@dataclass(frozen=True)
class Pack:
    """A validated pack file. Get one from `load_pack`.

    `source` names the file in messages, and `text` is its content. `sensors` are ordered by cell.
    `sinks` starts with the ambient air. `origins_mm` has the place in the pack of each cell's
    corner, or of the foot of a cylinder's axis. Only a design's pack can be `lumped_from` another;
    see `groups.py`.
    """

    source: str
    text: str
    spec: PackFile
    prefix: str
    geometry: Geometry
    cells: tuple[Cell, ...]
    sensors: tuple[Sensor, ...]
    sinks: tuple[Sink, ...]
    heaters: tuple[Heater, ...] = ()
    contacts: tuple[Neighbours, ...] = ()
    origins_mm: tuple[Position, ...] = ()
    lumped_from: "Pack | None" = None

    @property
    def whole(self) -> "Pack":
        """The pack with all its cells, as its file describes it."""
        return self.lumped_from or self

    @property
    def lump(self) -> int:
        """How many of the file's cells each of `cells` stands for."""
        return self.lumped_from.parallel if self.lumped_from else 1

    def members(self, cells: Iterable[int]) -> list[int]:
        """The file's cells that some of `cells` stand for; all count from 0."""
        return [cell * self.lump + place for cell in cells for place in range(self.lump)]

    @property
    def name(self) -> str:
        """The user's name for the pack: any text."""
        return self.spec.pack.name

    @property
    def step_s(self) -> float:
        """The filter's time step."""
        return self.spec.pack.step_s

    @property
    def parallel(self) -> int:
        """Consecutive cells in groups of this size share a voltage."""
        return self.spec.pack.parallel

    @property
    def module(self) -> bool:
        """Whether one filter serves all cells, in place of one for each."""
        return self.spec.filter.scope == "module"

    @property
    def robust(self) -> bool:
        """Whether the filter has a state for unexplained heat."""
        return self.spec.filter.kind == "robust"

    @cached_property
    def fed(self) -> tuple[tuple[int, ...], ...]:
        """For each cell, the indices into `sensors` of those that its filter reads, in order."""
        fed: list[list[int]] = [[] for _ in self.cells]
        for index, sensor in enumerate(self.sensors):
            if not sensor.reference:
                fed[sensor.cell].append(index)
        return tuple(map(tuple, fed))


def has_sensor(pack: Pack) -> Bools:
    """[cell]: whether the filter reads a sensor on it."""
    return np.array([bool(fed) for fed in pack.fed])
