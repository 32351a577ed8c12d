"""Picks columns of a table by label or by role, and settles their units."""

import re
from collections import Counter
from collections.abc import Collection, Iterable, Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from packtherm.arrays import Floats
from packtherm.errors import InputError
from packtherm.logs.columns.labels import Label, Role, name_key, parse_label
from packtherm.logs.columns.units import Quantity, Unit, find_unit, units_of
from packtherm.logs.formats.source import Source
from packtherm.logs.text.values import excerpt, number, split_unit
from packtherm.logs.time.stamps import Form, form_of

_ONE_WAY_CURRENTS = [
    rf"(?:batt\w*|pack)?(?:{way})(?:current|amps)"
    for way in ("discharg(?:e|ing)|dsg|dchg", "charg(?:e|ing)|chg")
]


@dataclass(frozen=True, eq=False)
class Column:
    """One column of one file."""

    source: Source
    index: int

    @cached_property
    def label(self) -> Label:
        """Its label, with what its first fields add: a unit, or that `Cell 1` is a voltage."""
        label = self._with_unit()
        if label.role == "temperature" and label.unit and label.unit.symbol in {"K", "F"}:
            # Relay_K and Fan_F, which hold only 0 and 1, are flags.
            return replace(label, role=None) if {0, 1} >= set(self.numbers) != set() else label
        if label.may_be_cell_voltage and self.holds_cell_voltages:
            return replace(label, role="cell voltage")
        return label

    def _with_unit(self) -> Label:
        label = self.source.labels[self.index]
        if label.states_unit or self.source.numeric_time:
            return label
        texts = self.source.samples(self.index)[:20]
        units = Counter(split_unit(text)[1] for text in texts if re.search(r"\d", text))
        hexadecimal = not label.role and re.fullmatch(r"(?:[\dA-F]{2})*", "".join(texts))
        if (unit := max(units, key=units.__getitem__, default="")) and not hexadecimal:
            return replace(parse_label(label.text, unit), aliases=label.aliases)
        return label

    @cached_property
    def form(self) -> Form | None:
        """What kind of date or time it holds, if any."""
        name = "" if self.label.unit else self.label.key
        return None if self.source.numeric_time else form_of(self.source.samples(self.index), name)

    @cached_property
    def numbers(self) -> Floats:
        """Those of its first fields that are numbers, as written."""
        found = []
        for text in self.source.samples(self.index):
            with suppress(ValueError):
                found.append(number(split_unit(text)[0], self.source.decimal))
        return np.array([value for value in found if np.isfinite(value)])

    @property
    def holds_cell_voltages(self) -> bool:
        """Whether its first fields are a cell's voltage, in V or mV."""
        size = np.median(np.abs(self.numbers)) if len(self.numbers) else 0.0
        return bool(1 < size < 5 or 1000 < size < 5000)

    @property
    def unnamed(self) -> bool:
        """Whether the file gives it no label, so that it goes by its place."""
        return self.label.text.startswith(f"{self.source.path.name}:")

    @property
    def path(self) -> str:
        """Its file, for messages."""
        return str(self.source.path)

    def __str__(self) -> str:
        return excerpt(self.label.text)


def columns_of(source: Source) -> list[Column]:
    """The columns that have a label."""
    return [Column(source, index) for index, label in enumerate(source.labels) if label.text]


def listing(columns: Iterable[object], most: int = 12) -> str:
    """Some names for a message."""
    names = [str(column) for column in columns]
    more = f" and {len(names) - most} more" if len(names) > most else ""
    return (", ".join(names[:most]) or "none") + more


def only(found: Sequence[Column], ours: str) -> Column | None:
    """The one column that was found for `ours`, if any. Several are refused."""
    if len(found) > 1:
        first, texts = found[0], [column.label.text for column in found]
        label = first.label.text
        if texts.count(label) > 1:
            place = label if first.source.by_signal else first.index + 1
            label = f"{first.source.path.name}:{place}"
        places = (f"{c} (column {c.index + 1} of {c.source.path.name})" for c in found)
        raise InputError(
            f"{first.path}: {ours} could be {listing(places)}; choose one, as with "
            f'--map "{ours}={label}", or in [log.columns]'
        )
    return found[0] if found else None


class ColumnIndex:
    """Finds columns by their labels: as written, else spelled otherwise, else in another unit.

    `FILE:LABEL` looks in one file, and `FILE:2` is its second column.
    """

    def __init__(self, columns: Iterable[Column]) -> None:
        self._found: dict[tuple[str, str], list[Column]] = {}
        for column in columns:
            label, source = column.label, column.source
            keys = {("exact", label.text.removeprefix("'")), ("spelled", name_key(label.text))}
            keys |= {("named", label.key), *(("alias", name_key(text)) for text in label.aliases)}
            for file in (source.path.name, str(source.path)):
                keys |= {("exact", f"{file}:{column.index + 1}")} if not source.by_signal else set()
                keys |= {("filed", name_key(f"{file}:{t}")) for t in (label.text, *label.aliases)}
            for key in keys:
                self._found.setdefault(key, []).append(column)

    def matches(self, text: str, renamed: bool = True) -> list[Column]:
        """The columns that `text` may mean; with `renamed`, in another unit too."""
        wanted, key = parse_label(text), name_key(text)
        for lookup in (("exact", text), ("spelled", key), ("alias", key), ("filed", key)):
            if lookup in self._found:
                return self._found[lookup]
        return [
            column
            for column in self._found.get(("named", wanted.key), []) * renamed
            if not (wanted.unit and column.label.unit)
            or wanted.unit.quantity == column.label.unit.quantity
        ]

    def find(self, text: str, ours: str, taken: Collection[Column] = ()) -> Column | None:
        """The column that `text` means; of several, the one not `taken`. `ours` is for messages."""
        found = self.matches(text)
        return only([column for column in found if column not in taken] or found, ours)


def best_for(role: Role, columns: Iterable[Column], ours: str) -> Column | None:
    """The column whose label best fits a role. A tie is refused."""
    fitting = [column for column in columns if column.label.role == role]
    best = min((column.label.rank for column in fitting), default=0)
    return only([column for column in fitting if column.label.rank == best], ours)


def pack_current(columns: Sequence[Column], ours: str) -> list[Column]:
    """The pack's current: one column, or those of discharge and of charge, which take turns."""
    halves = [[c for c in columns if re.fullmatch(name, c.label.key)] for name in _ONE_WAY_CURRENTS]
    exact = only([column for column in columns if column.label.text == ours], ours)
    if column := exact or best_for("current", columns, ours):
        return [column]
    if all(len(half) == 1 for half in halves):
        (one,), (other,) = halves
        both = [a and b for a, b in zip(one.numbers, other.numbers, strict=False)]
        return [one, other] if 5 * np.count_nonzero(both) < len(both) else []
    return []


def unit_advice(column: Column, *examples: str) -> str:
    """How to state a column's unit."""
    flags = " or ".join(f'--unit "{column.label.text}={example}"' for example in examples)
    return f"state its unit with {flags}, or in [log.units]"


def declared_unit(column: Column, units: Mapping[str, str]) -> str:
    """The unit that the user gave a column, or ""."""
    if not units:
        return ""
    names = (column.label.text, *column.label.aliases)
    keys = {name_key(f"{file}{n}") for n in names for file in ("", f"{column.source.path.name}:")}
    given = [unit for name, unit in units.items() if name_key(name) in keys]
    given = given or [unit for name, unit in units.items() if name_key(name) == column.label.key]
    return given[-1] if given else ""


def stated_unit(column: Column, quantity: Quantity, units: Mapping[str, str]) -> Unit | None:
    """The unit that the user or else the file states, or None if neither does."""
    if quantity == "flag":
        return units_of(quantity)[0]
    text = declared_unit(column, units) or column.label.unit_text
    unit = find_unit(text)
    if unit and unit.is_factor and quantity != "share":  # Both x10 and x0.1 mean tenths.
        unit = units_of(quantity)[0].times(min(unit.scale, 1 / unit.scale))
    if text and (unit is None or unit.quantity != quantity):
        symbols = [unit.symbol for unit in units_of(quantity)]
        raise InputError(
            f"{column.path}: column {column} is in {excerpt(text)}, but a {quantity} takes "
            f"{', '.join(symbols)}, or steps such as 0.1{symbols[0].strip('1')}; choose another "
            f"column, or {unit_advice(column, 'UNIT')}"
        )
    return unit
