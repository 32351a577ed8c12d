"""The `[log]` table."""

import re
from pathlib import Path
from typing import Annotated, Literal, TypeAlias

from pydantic import BeforeValidator, Field

from packtherm.pack.table import Table

Sign: TypeAlias = Literal["charge", "discharge"]


def _listed(value: object) -> object:
    return [value] if isinstance(value, str) else value


def split_bus(entry: str) -> tuple[str, str]:
    """The bus, or "" for any, and the file that an entry of `dbc` names, as in `can1=bms.dbc`."""
    match = re.fullmatch(r"([\w-]+)=(.+)", entry)
    return (match[1], match[2]) if match and not Path(entry).is_file() else ("", entry)


class LogTable(Table):
    """`[log]`: how the columns of a foreign log map to this pack.

    `columns` goes from a name in our own form to the log's label, or to "" for a column that the
    log is known to lack. `units` goes from the log's label to its unit. `missing` are the numbers
    and words that mean "no value", and `dbc` the files that decode a CAN trace, each as
    `FILE` or `BUS=FILE`.
    """

    positive_current: Sign | None = None
    drop_backward_time: bool = False
    max_gap_s: Annotated[float, Field(gt=0)] | None = None
    columns: dict[str, str] = Field(default={})
    units: dict[str, str] = Field(default={})
    missing: list[float | str] = Field(default=[])
    dbc: Annotated[list[str], BeforeValidator(_listed)] = Field(default=[])
    sheet: str | None = None
    interval_s: Annotated[float, Field(gt=0)] | None = None
    utc_offset_h: Annotated[float, Field(ge=-14, le=14)] | None = None
    skip_bad_lines: bool = False

    def over(self, other: "LogTable") -> "LogTable":
        """These options, and those of `other` where these say nothing. Codes add up."""
        given = {key: value for key, value in self if value != getattr(NO_OPTIONS, key)}
        given |= {"columns": other.columns | self.columns, "units": other.units | self.units}
        return other.model_copy(update=given | {"missing": [*other.missing, *self.missing]})


NO_OPTIONS = LogTable()
