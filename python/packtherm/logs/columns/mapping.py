"""Decides which column of a log feeds which input and sensor of a pack."""

import re
from collections.abc import Sequence
from dataclasses import dataclass
from difflib import get_close_matches
from pathlib import Path

from packtherm.errors import InputError
from packtherm.logs.columns.column import Column, ColumnIndex, best_for, listing, only, pack_current
from packtherm.logs.columns.labels import name_key
from packtherm.logs.columns.units import Quantity
from packtherm.logs.text.values import excerpt
from packtherm.pack.log_table import LogTable, split_bus
from packtherm.pack.pack import Pack

CURRENT, SOC, SOH, ASLEEP = "current_A", "soc_percent", "soh_percent", "asleep"

_CHARGING = "the charging current"
_WITNESSES = 8


def cell_columns(pack: Pack, suffix: str) -> list[str]:
    """The names `cell<N>_<suffix>`."""
    return [f"cell{number}_{suffix}" for number in range(1, len(pack.cells) + 1)]


def group_columns(pack: Pack, suffix: str) -> list[str]:
    """The names `group<N>_<suffix>`, one for each parallel group or lone cell."""
    return [f"group{number + 1}_{suffix}" for number in range(len(pack.cells) // pack.parallel)]


def own_columns(pack: Pack) -> dict[str, Quantity]:
    """Every column that a log of this pack can have in our own form."""
    names: dict[str, Quantity] = {"time_s": "time"}
    names |= {f"{sink.name}_C": "temperature" for sink in pack.sinks}
    names[CURRENT] = "current"
    names |= dict.fromkeys(cell_columns(pack, "V"), "voltage")
    names |= dict.fromkeys(cell_columns(pack, "heat_W") + cell_columns(pack, "ripple_W"), "power")
    names |= {f"{sensor.name}_C": "temperature" for sensor in pack.sensors}
    names |= {f"{sink.name}_flow": "share" for sink in pack.sinks}
    names |= {f"{heater.name}_W": "power" for heater in pack.heaters}
    names |= dict.fromkeys([SOC, *group_columns(pack, SOC), *group_columns(pack, SOH)], "share")
    return names | dict.fromkeys([*cell_columns(pack, "balancing"), ASLEEP], "flag")


def pack_options(pack: Pack) -> LogTable:
    """The pack's `[log]` table, whose files are named from the pack file's folder."""
    folder, table = Path(pack.source).parent, pack.spec.log
    entries = (("", e) if (folder / e).is_file() else split_bus(e) for e in table.dbc)
    dbc = [f"{bus}=" * bool(bus) + str(folder / name) for bus, name in entries]
    return table.model_copy(update={"dbc": dbc})


def voltage_witnesses(columns: Sequence[Column]) -> list[Column]:
    """The voltages to hold the current's sign against, the likeliest first."""
    usable = [c for c in columns if c.label.role in {"voltage", "cell voltage"}]
    usable = [c for c in usable if (c.label.unit or not c.label.unit_text) and c.numbers.any()]
    return sorted(usable, key=lambda column: column.label.rank)[:_WITNESSES]


@dataclass(frozen=True)
class ColumnMap:
    """`found` goes from our name to the log's column, and `options` are those in force.

    `witnesses` are voltages, of a cell or of the pack, to hold the current's sign against.
    `currents` are the current's column, and that of the charging current if it has its own.
    `spare` are the columns that nothing uses.
    """

    found: dict[str, Column]
    currents: Sequence[Column]
    witnesses: Sequence[Column]
    options: LogTable
    notes: tuple[str, ...]
    spare: Sequence[Column]


def _check_names(pack: Pack, table: LogTable, where: str) -> None:
    ours = own_columns(pack)
    for name in table.columns.keys() - ours.keys():
        close = get_close_matches(name, ours, 1)
        hint = f"did you mean {close[0]}?" if close else f"it has {listing(ours)}"
        if (other := table.columns[name]) in ours:
            hint = f'our name comes first, as in "{other}={name}"'
        raise InputError(f"{where}: {excerpt(name)} is no column of this pack; {hint}")


def _options(pack: Pack, index: ColumnIndex, given: LogTable, notes: list[str]) -> LogTable:
    """The pack's `[log]` table under the caller's options, unless it is for another kind of log."""
    table = pack_options(pack)
    _check_names(pack, table, f"{pack.source}: log.columns")
    _check_names(pack, given, "--map")
    foreign = {ours: theirs for ours, theirs in table.columns.items() if theirs not in {"", ours}}
    # Every log has a time and a current, so only a temperature counts with another unit, or none.
    if foreign and not any(
        index.matches(theirs, renamed=ours.endswith("_C") and not index.matches(ours, False))
        for ours, theirs in foreign.items()
    ):
        notes.append(f"[log] of {pack.source} names no column of this log, so it is not used")
        table = LogTable()
    return given.over(table)


def _cell_voltages(pack: Pack, free: Sequence[Column]) -> list[Column]:
    """One column for each cell or each parallel group, if the labels leave no doubt."""
    groups = len(pack.cells) // pack.parallel
    if groups == 1 and (column := best_for("voltage", free, "cell1_V")):
        return [column]
    numbered = [column for column in free if column.label.role == "cell voltage"]
    if len(numbered) not in {groups, len(pack.cells)}:  # A BMS logs its unused inputs too.
        numbered = [column for column in numbered if column.holds_cell_voltages]
    # Cells may be numbered module by module.
    numbers = [tuple(map(int, re.findall(r"\d{1,9}", column.label.key))) for column in numbered]
    if len(set(numbers)) == len(numbers) and len(numbers) in {groups, len(pack.cells)}:
        return [numbered[numbers.index(number)] for number in sorted(numbers)]
    return []


def _share_in_groups(pack: Pack, found: dict[str, Column], suffix: str) -> None:
    """Gives each cell of a parallel group its group's column.

    The columns are numbered by group, unless one's number is beyond the last group.
    """
    names, size = cell_columns(pack, suffix), pack.parallel
    columns = [found.pop(name, None) for name in names]
    by_cell = any(columns[len(names) // size :])
    for cell, name in enumerate(names):
        mates = columns[cell - cell % size :][:size]
        own = columns[cell] or next(filter(None, mates), None)
        if column := own if by_cell else columns[cell // size]:
            found[name] = column


def _by_own_name(index: ColumnIndex, name: str, quantity: Quantity) -> Column | None:
    """A state of charge or a flow is taken only under our very name, as its scale is in doubt."""
    if quantity in {"voltage", "current"}:  # A BMS may count from 0, or log other currents.
        exact = [column for column in index.matches(name) if column.label.text == name]
        return None if quantity == "voltage" and index.matches("cell0_V") else only(exact, name)
    if quantity not in {"share", "flag"}:
        return index.find(name, name)
    for column in index.matches(name):
        label = column.label
        percent = name != SOC and label.unit is not None and label.unit.quantity == "share"
        spelled = quantity == "flag" and name_key(label.text) == name_key(name)
        if label.text.removeprefix("'") == name or percent or spelled:
            return column
    return None


def _counted_from_zero(pack: Pack, index: ColumnIndex) -> dict[str, str]:
    """The log's name for each of our numbered shares and flags, if it numbers them from 0."""
    theirs: dict[str, str] = {}
    for names in (
        group_columns(pack, SOC),
        group_columns(pack, SOH),
        cell_columns(pack, "balancing"),
    ):
        lower = [re.sub(r"\d+", str(number), name) for number, name in enumerate(names)]
        if index.matches(lower[0]) and not index.matches(names[-1]):
            theirs |= dict(zip(names, lower, strict=True))
    return theirs


def _guess(pack: Pack, free: Sequence[Column], open_names: set[str]) -> dict[str, Column]:
    """The inputs that foreign labels name beyond doubt. Where a sensor sits is never guessed."""
    guessed: dict[str, Column] = {}
    if CURRENT in open_names:
        guessed |= dict(zip((CURRENT, _CHARGING), pack_current(free, CURRENT), strict=False))
    volts = cell_columns(pack, "V")
    if open_names.issuperset(volts):
        guessed |= dict(zip(volts, _cell_voltages(pack, free), strict=False))
    index = ColumnIndex(free)
    if not guessed.keys() & volts and not index.matches("cell0_V"):
        guessed |= {n: column for n in volts if n in open_names and (column := index.find(n, n))}
    ambient = [column for column in free if column.label.ambient]
    if "ambient_C" in open_names and len(ambient) == 1:
        guessed["ambient_C"] = ambient[0]
    heaters = [column for column in free if column.label.heater]
    if len(pack.heaters) == len(heaters) == 1 and f"{pack.heaters[0].name}_W" in open_names:
        guessed[f"{pack.heaters[0].name}_W"] = heaters[0]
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
    options = _options(pack, index, given, notes)
    sensors = {f"{sensor.name}_C": sensor for sensor in pack.sensors}
    quantities = own_columns(pack)
    unwanted = {"time_s", *(() if readings else sensors)}
    names = [n for n in quantities if n not in unwanted and options.columns.get(n) != ""]
    labels = {name: options.columns[name] for name in names if name in options.columns}
    found: dict[str, Column] = {}
    for name in sorted(labels, key=lambda name: len(index.matches(labels[name]))):
        if column := index.find(labels[name], name, found.values()):
            found[name] = column
    taken, lower = set(found.values()), _counted_from_zero(pack, index)
    for name in names:
        if name not in found and name not in given.columns:
            column = _by_own_name(index, lower.get(name, name), quantities[name])
            if column and column not in taken:
                found[name] = column
    taken = set(found.values())
    free = [column for column in columns if column not in taken and column.label.role != "time"]
    guessed = _guess(pack, free, set(names) - found.keys() - options.columns.keys())
    found |= guessed
    free = [column for column in free if column not in guessed.values()]
    if guessed := guessed | {name: found[name] for name in lower if name in found}:
        notes.append(f"read {listing((f'{c} as {name}' for name, c in guessed.items()), 8)}")

    absent = [name for name in names if name not in found]
    references = [name for name in absent if name in sensors and sensors[name].reference]
    required = given.columns.keys() | ({*sensors, *options.columns} - {*references})
    if needed := [name for name in absent if name in required]:
        _refuse_missing(pack, source, needed, options, free)
    if references:
        notes.append(f"no column, and so no score, for the reference {listing(references, 6)}")
    for suffix in ("V", "balancing") if pack.parallel > 1 else ():
        _share_in_groups(pack, found, suffix)
    volts = dict.fromkeys(found[name] for name in cell_columns(pack, "V") if name in found)
    sound = [column for column in list(volts)[:_WITNESSES] if column.numbers.any()]
    witnesses = (sound or list(volts)[:1] + voltage_witnesses(free)[:3]) if CURRENT in found else []
    currents = [found[name] for name in (CURRENT, _CHARGING) if name in found]
    found.pop(_CHARGING, None)
    return ColumnMap(found, currents, witnesses, options, tuple(notes), free)
