"""Decides which column of a log feeds which input and sensor of a pack."""

import re
from collections.abc import Sequence
from dataclasses import dataclass
from difflib import get_close_matches

from packtherm.errors import InputError
from packtherm.logs.columns import Column, ColumnIndex, best_for, listing
from packtherm.logs.labels import Quantity, name_key
from packtherm.logs.rows import excerpt
from packtherm.pack.log_table import LogTable
from packtherm.pack.pack import Pack

CURRENT = "current_A"


def cell_columns(pack: Pack, suffix: str) -> list[str]:
    """The names `cell<N>_<suffix>`."""
    return [f"cell{number}_{suffix}" for number in range(1, len(pack.cells) + 1)]


def own_columns(pack: Pack) -> dict[str, Quantity]:
    """Every column that a log of this pack can have in our own form."""
    names: dict[str, Quantity] = {"time_s": "time"}
    names |= {f"{sink.name}_C": "temperature" for sink in pack.sinks}
    names[CURRENT] = "current"
    names |= dict.fromkeys(cell_columns(pack, "V"), "voltage")
    names |= dict.fromkeys(cell_columns(pack, "heat_W") + cell_columns(pack, "ripple_W"), "power")
    return names | {f"{sensor.name}_C": "temperature" for sensor in pack.sensors}


@dataclass(frozen=True)
class ColumnMap:
    """`found` goes from our name to the log's column, and `options` are those in force.

    `sign_witness` is a voltage, of a cell or of the pack, to hold the current's sign against.
    """

    found: dict[str, Column]
    sign_witness: Column | None
    options: LogTable
    notes: tuple[str, ...]


def _check_names(pack: Pack, table: LogTable, where: str) -> None:
    ours = own_columns(pack)
    for name in table.columns.keys() - ours.keys():
        close = get_close_matches(name, ours, 1)
        hint = f"did you mean {close[0]}?" if close else f"it has {listing(ours)}"
        raise InputError(f"{where}: {excerpt(name)} is no column of this pack; {hint}")


def _options(pack: Pack, columns: Sequence[Column], given: LogTable, notes: list[str]) -> LogTable:
    """The pack's `[log]` table under the caller's options, unless it is for another kind of log."""
    table = pack.spec.log
    _check_names(pack, table, f"{pack.source}: log.columns")
    _check_names(pack, given, "--map")
    foreign = [theirs for ours, theirs in table.columns.items() if theirs not in {"", ours}]
    if foreign and not {name_key(label) for label in foreign} & {
        name_key(column.label.text) for column in columns
    }:
        notes.append(f"[log] of {pack.source} names no column of this log, so it is not used")
        table = LogTable()
    return LogTable(
        positive_current=given.positive_current or table.positive_current,
        drop_backward_time=given.drop_backward_time or table.drop_backward_time,
        max_gap_s=given.max_gap_s or table.max_gap_s,
        columns=table.columns | given.columns,
        units=table.units | given.units,
    )


def _cell_voltages(pack: Pack, free: Sequence[Column]) -> list[Column]:
    """One column for each cell, if the labels leave no doubt."""
    if len(pack.cells) == 1 and (column := best_for("voltage", free, "cell1_V")):
        return [column]
    numbered = [column for column in free if column.label.role == "cell voltage"]
    numbers = [int(re.findall(r"\d+", column.label.key)[-1]) for column in numbered]
    if len(set(numbers)) == len(numbers) == len(pack.cells):
        return [numbered[numbers.index(number)] for number in sorted(numbers)]
    return []


def _guess(pack: Pack, free: Sequence[Column], open_names: set[str]) -> dict[str, Column]:
    """The inputs that foreign labels name beyond doubt. Where a sensor sits is never guessed."""
    guessed = {}
    if CURRENT in open_names and (column := best_for("current", free, CURRENT)):
        guessed[CURRENT] = column
    volts = cell_columns(pack, "V")
    if open_names.issuperset(volts):
        guessed |= dict(zip(volts, _cell_voltages(pack, free), strict=False))
    ambient = [column for column in free if column.label.ambient]
    if "ambient_C" in open_names and len(ambient) == 1:
        guessed["ambient_C"] = ambient[0]
    return guessed


def _refuse_missing(
    pack: Pack, source: str, missing: list[str], options: LogTable, free: list[Column]
) -> None:
    name = missing[0]
    label = options.columns.get(name) or pack.spec.log.columns.get(name)
    wanted = f"{excerpt(label)} for {name}" if label else listing(missing, 6)
    quantity = own_columns(pack)[name]
    alike = [column for column in free if quantity in (column.label.role or "")]
    seen = (
        f"its unused {quantity} columns are {listing(alike)}"
        if alike
        else f"the log has no {quantity} column to spare" + f" among {listing(free)}" * bool(free)
    )
    raise InputError(
        f'{source}: no column {wanted}; {seen}. Choose one with --map "{name}=LABEL" or in '
        f'[log.columns], add a second file with --with, or go without it with --map "{name}="'
    )


def map_columns(
    pack: Pack, source: str, columns: Sequence[Column], given: LogTable, readings: bool
) -> ColumnMap:
    """Looks for each of our names: as mapped, as itself, and for inputs by the label's meaning.

    Without `readings`, as for a load profile, sensors are left aside.
    """
    notes: list[str] = []
    index = ColumnIndex(columns)
    options = _options(pack, columns, given, notes)
    sensors = {f"{sensor.name}_C": sensor for sensor in pack.sensors}
    names = [
        name
        for name in own_columns(pack)
        if name != "time_s"
        and options.columns.get(name) != ""
        and (readings or name not in sensors)
    ]
    mapped = {
        name: index.find(options.columns[name], name) for name in names if name in options.columns
    }
    found = {name: column for name, column in mapped.items() if column}
    taken = set(found.values())
    for name in names:
        if name not in found and name not in given.columns:
            column = index.find(name, name)
            if column and column not in taken:
                found[name] = column
    taken = set(found.values())
    free = [column for column in columns if column not in taken and column.label.role != "time"]
    guessed = _guess(pack, free, set(names) - found.keys() - options.columns.keys())
    found |= guessed
    free = [column for column in free if column not in guessed.values()]
    if guessed:
        notes.append(f"read {listing((f'{c} as {name}' for name, c in guessed.items()), 8)}")

    absent = [name for name in names if name not in found]
    references = [name for name in absent if name in sensors and sensors[name].reference]
    needed = [
        name
        for name in absent
        if name in given.columns
        or (name not in references and (name in sensors or name in options.columns))
    ]
    if needed:
        _refuse_missing(pack, source, needed, options, free)
    if references:
        notes.append(f"no column, and so no score, for the reference {listing(references, 6)}")
    volts = [found[name] for name in cell_columns(pack, "V") if name in found]
    volts += [column for column in free if column.label.role == "voltage" and column.label.unit]
    return ColumnMap(found, volts[0] if volts else None, options, tuple(notes))
