"""The resolved pack: what every later stage starts from."""

from dataclasses import dataclass
from functools import cached_property

from packtherm.pack.construction import CoolingTable, CoreTable, ElectricalTable, PlateTable
from packtherm.pack.geometry import Geometry, Position
from packtherm.pack.schema import PackFile
from packtherm.pack.table import Face


@dataclass(frozen=True)
class Cell:
    """One cell, with its overrides applied and the plates that touch it."""

    core: CoreTable
    cooling: CoolingTable
    electrical: ElectricalTable
    plates: tuple[PlateTable, ...]


@dataclass(frozen=True)
class Sensor:
    """One sensor. Its column in a log is `name` + "_C".

    `cell` counts from 0, `table` is the index of the `[[sensors]]` entry that made it, and
    `offset_K` is what it reads too high. A `reference` sensor is never fed to a filter.
    """

    name: str
    cell: int
    table: int
    face: Face | None
    position_mm: Position
    noise_K: float
    offset_K: float
    reference: bool


@dataclass(frozen=True)
class Sink:
    """The air or a coolant. Its column in a log is `name` + "_C"."""

    name: str
    default_C: float


@dataclass(frozen=True)
class Pack:
    """A validated pack file. Get one from `load_pack`.

    `source` names the file in messages, and `text` is its content. `sensors` are ordered by cell.
    `sinks` starts with the ambient air.
    """

    source: str
    text: str
    spec: PackFile
    prefix: str
    geometry: Geometry
    cells: tuple[Cell, ...]
    sensors: tuple[Sensor, ...]
    sinks: tuple[Sink, ...]

    @property
    def name(self) -> str:
        """The user's name for the pack: any text."""
        return self.spec.pack.name

    @property
    def step_s(self) -> float:
        """The filter's time step."""
        return self.spec.pack.step_s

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
