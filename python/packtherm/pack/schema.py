"""The pack file as a whole, as written."""

from typing import Any, Literal

from pydantic import Field

from packtherm.pack.construction import (
    CaseTable,
    CellTable,
    CoolingTable,
    CoreTable,
    ElectricalTable,
    FanTable,
    GapTable,
    HeaterTable,
    PlateTable,
    TabTable,
)
from packtherm.pack.enclosure import EnclosureTable
from packtherm.pack.estimation import (
    AlarmsTable,
    FilterTable,
    LimitTable,
    SensorTable,
    UncertaintyTable,
)
from packtherm.pack.firmware_table import FirmwareTable
from packtherm.pack.layout import BlockTable, RowGapTable
from packtherm.pack.log_table import LogTable
from packtherm.pack.table import MAX_CELLS, CellNumbers, Celsius, Face, Name, Table

FORMAT = 1


class PackTable(Table):
    """`[pack]`: what holds for the whole pack."""

    name: Name = "pack"
    prefix: str | None = None
    cells: int = Field(ge=1, le=MAX_CELLS)
    step_s: float = Field(default=1.0, ge=0.01, le=600)
    ambient_C: Celsius = 25.0
    rows: int = Field(default=1, ge=1)
    parallel: int = Field(default=1, ge=1)


class OverrideTable(Table):
    """`[[overrides]]`: keys of `[core]`, `[cooling]` and `[electrical]` for some cells only."""

    cells: CellNumbers
    core: dict[str, Any] = Field(default={})
    cooling: dict[str, Any] = Field(default={})
    electrical: dict[str, Any] = Field(default={})


class PackFile(Table):
    """Every table, each valid by itself."""

    format: Literal[1]
    pack: PackTable
    cell: CellTable
    core: CoreTable
    case: CaseTable | None = None
    electrical: ElectricalTable
    cooling: CoolingTable
    plates: list[PlateTable] = Field(default=[], max_length=16)
    gap: GapTable | None = None
    row_gap: RowGapTable | None = None
    block: BlockTable | None = None
    fan: FanTable | None = None
    heaters: list[HeaterTable] = Field(default=[], max_length=16)
    tabs: list[TabTable] = Field(default=[], max_length=16)
    overrides: list[OverrideTable] = Field(default=[])
    sensors: list[SensorTable] = Field(default=[])
    filter: FilterTable = FilterTable()
    uncertainty: UncertaintyTable = UncertaintyTable()
    alarms: AlarmsTable = AlarmsTable()
    firmware: FirmwareTable = FirmwareTable()
    log: LogTable = LogTable()
    limit: LimitTable | None = None
    enclosure: EnclosureTable | None = None

    def gap_at(self, face: Face) -> GapTable | None:
        """What lies between a face and the neighbour there."""
        return (self.row_gap or self.gap) if face in {"-x", "+x"} else self.gap
