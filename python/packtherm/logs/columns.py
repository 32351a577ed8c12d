"""Picks columns of a table by label or by role, and settles their units."""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass

from packtherm.errors import InputError
from packtherm.logs.labels import (
    Label,
    Quantity,
    Role,
    Unit,
    find_unit,
    name_key,
    parse_label,
    unit_symbols,
)
from packtherm.logs.layout import Layout
from packtherm.logs.rows import excerpt


@dataclass(frozen=True, eq=False)
class Column:
    """One column of one file."""

    layout: Layout
    index: int

    @property
    def label(self) -> Label:
        """Its label, taken apart."""
        return self.layout.labels[self.index]

    def __str__(self) -> str:
        return excerpt(self.label.text)


def columns_of(layout: Layout) -> list[Column]:
    """The columns that have a label."""
    return [Column(layout, index) for index, label in enumerate(layout.labels) if label.text]


def listing(columns: Iterable[object], most: int = 12) -> str:
    """Some names for a message."""
    names = [str(column) for column in columns]
    more = f" and {len(names) - most} more" if len(names) > most else ""
    return (", ".join(names[:most]) or "none") + more


def _only(found: Sequence[Column], ours: str) -> Column | None:
    if len(found) > 1:
        places = (f"{c} (column {c.index + 1} of {c.layout.path.name})" for c in found)
        raise InputError(
            f"{found[0].layout.path}: {ours} could be {listing(places)}; "
            f'give each its own label, or choose with --map "{ours}=LABEL" or in [log.columns]'
        )
    return found[0] if found else None


class ColumnIndex:
    """Finds columns by their labels: as written, else spelled otherwise, else in another unit."""

    def __init__(self, columns: Iterable[Column]) -> None:
        self._exact: dict[str, list[Column]] = {}
        self._spelled: dict[str, list[Column]] = {}
        self._named: dict[str, list[Column]] = {}
        for column in columns:
            self._exact.setdefault(column.label.text.removeprefix("'"), []).append(column)
            self._spelled.setdefault(name_key(column.label.text), []).append(column)
            self._named.setdefault(column.label.key, []).append(column)

    def find(self, text: str, ours: str) -> Column | None:
        """The column labelled `text`. `ours` is what it is wanted for, for messages."""
        wanted = parse_label(text)
        renamed = [
            column
            for column in self._named.get(wanted.key, [])
            if not (wanted.unit and column.label.unit)
            or wanted.unit.quantity == column.label.unit.quantity
        ]
        return _only(self._exact.get(text) or self._spelled.get(name_key(text)) or renamed, ours)


def best_for(role: Role, columns: Iterable[Column], ours: str) -> Column | None:
    """The column whose label best fits a role. A tie is refused."""
    fitting = [column for column in columns if column.label.role == role]
    best = min((column.label.rank for column in fitting), default=0)
    return _only([column for column in fitting if column.label.rank == best], ours)


def unit_advice(column: Column, example: str) -> str:
    """How to state a column's unit."""
    return f'state its unit with --unit "{column.label.text}={example}" or in [log.units]'


def stated_unit(column: Column, quantity: Quantity, units: Mapping[str, str]) -> Unit | None:
    """The unit that the user or else the label states, or None if neither does."""
    label = column.label
    given = [unit for name, unit in units.items() if name_key(name) == name_key(label.text)]
    text = given[-1] if given else label.unit_text
    unit = find_unit(text)
    if text and (unit is None or unit.quantity != quantity):
        symbols = unit_symbols(quantity)
        raise InputError(
            f"{column.layout.path}: column {column} is in {excerpt(text)}, but a {quantity} takes "
            f"{', '.join(symbols)}; choose another column, or {unit_advice(column, symbols[0])}"
        )
    return unit
