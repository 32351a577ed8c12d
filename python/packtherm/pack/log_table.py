"""The `[log]` table."""

from typing import Annotated, Literal, TypeAlias

from pydantic import Field

from packtherm.pack.table import Table

Sign: TypeAlias = Literal["charge", "discharge"]


class LogTable(Table):
    """`[log]`: how the columns of a foreign log map to this pack.

    `columns` goes from a name in our own form to the log's label, or to "" for a column that the
    log is known to lack. `units` goes from the log's label to its unit.
    """

    positive_current: Sign | None = None
    drop_backward_time: bool = False
    max_gap_s: Annotated[float, Field(gt=0)] | None = None
    columns: dict[str, str] = Field(default={})
    units: dict[str, str] = Field(default={})
