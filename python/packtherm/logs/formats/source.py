"""What a file of any format offers: labelled columns, and the values of those asked for."""

from abc import ABC, abstractmethod
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path

from packtherm.arrays import Floats, Ints
from packtherm.logs.columns.labels import Label
from packtherm.logs.text.values import Parser
from packtherm.progress import Progress


@dataclass(frozen=True, eq=False)
class Strand:
    """Rows that share their times: a whole table, or one entity, message or channel group.

    `values` goes from a column's index to its fields [row] as parsed, the time's among them.
    `lines` [row] says where in the file each row stands. `last_row` has all the fields of a
    plain table's last row, as written.
    """

    values: Mapping[int, Floats]
    lines: Ints
    last_row: Sequence[str] = ()


class Source(ABC):
    """An open file.

    format:       its name for users
    by_signal:    whether each column has rows of its own, and holds its value between them
    numeric_time: whether the format itself says that column 0 is the time in s
    zero_s:       the wall clock at time 0, since 1970, if the file states it
    zone_s:       how far that clock is ahead of UTC, if known
    interval_s:   the time between rows, if the file states it
    limits:       the range that the file states for some columns, by index
    notes:        how the file was opened, and what of it is left out
    """

    path: Path
    labels: tuple[Label, ...]
    format = "text"
    header_line = 0
    separator = ""
    decimal = "."
    by_signal = False
    numeric_time = False
    zero_s: float | None = None
    zone_s: float | None = None
    interval_s: float | None = None
    limits: Mapping[int, tuple[float, float]] = {}
    notes: list[str]

    @abstractmethod
    def samples(self, index: int) -> Sequence[str]:
        """A column's first fields that hold anything."""

    @abstractmethod
    def read(
        self, times: Mapping[int, Parser], others: Mapping[int, Parser], progress: Progress
    ) -> tuple[list[Strand], list[str]]:
        """The columns with these indices, and notes. Rows that lack the `times` are left out."""
