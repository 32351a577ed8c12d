"""All that the run-time code knows of a design, besides the model and the gain."""

from dataclasses import dataclass

from packtherm.diagnostics.alarms import AlarmConfig
from packtherm.diagnostics.config import CheckConfig
from packtherm.diagnostics.voltages import MIN_GROUPS
from packtherm.limits.current import LimitConfig
from packtherm.limits.margins import MarginConfig
from packtherm.pack.pack import Pack


@dataclass(frozen=True, eq=False)
class Config:
    """`alarms` and `limit` are `None` where the pack file switches them off."""

    pack: Pack
    checks: CheckConfig
    margins: MarginConfig
    alarms: AlarmConfig | None
    limit: LimitConfig | None

    @property
    def compares_voltages(self) -> bool:
        """Whether one MCU sees enough voltages to compare, and has a use for them."""
        pack = self.pack
        used = self.alarms is not None or any(cell.electrical.ocv_V for cell in pack.cells)
        return pack.module and used and len(pack.cells) >= MIN_GROUPS * pack.parallel

    @property
    def balances(self) -> bool:
        """Whether the heat balance is checked, which takes an estimate of the unexplained heat."""
        return self.pack.robust and any(self.pack.fed)
