"""Says what a log lacks, and refuses one from which no heat can be had."""

import re
from collections.abc import Iterator, Mapping

from packtherm.errors import InputError
from packtherm.logs.columns.column import listing
from packtherm.logs.columns.mapping import CURRENT, ColumnMap, cell_columns
from packtherm.pack.pack import Pack


def _heat_notes(
    pack: Pack, source: str, mapping: ColumnMap, known: Mapping[str, int], readings: bool
) -> list[str]:
    heats, volts = cell_columns(pack, "heat_W"), cell_columns(pack, "V")
    computed = [cell for cell, name in enumerate(heats) if not known.get(name)]
    if computed and mapping.options.columns.get(CURRENT) == "":
        return []
    if computed and not known.get(CURRENT):
        found = "is empty" if CURRENT in known else "is not there"
        raise InputError(
            f"{source}: the heat needs a current or {heats[computed[0]]}, and the current {found}; "
            'choose it with --map "current_A=LABEL", add its file with --with, or, if no current '
            'flows, use --map "current_A="'
        )
    ohmic = [c for c in computed if pack.cells[c].electrical.ocv_V and not known.get(volts[c])]
    for cell in ohmic:
        if not pack.cells[cell].electrical.resistance_mohm:
            raise InputError(
                f"{source}: no values for {volts[cell]}, and {pack.source} has no resistance_mohm "
                f'to work without; add it to [electrical], or use --map "{volts[cell]}=LABEL"'
            )
    names = listing((volts[cell] for cell in ohmic), 4)
    return [f"no values for {names}, so the heat is I² R"] if ohmic and readings else []


def _offer(mapping: ColumnMap, name: str, words: str) -> str:
    """The remedy, if the log has unused columns whose labels or roles have such words."""
    alike = [c for c in mapping.spare if re.search(words, f"{c.label.role} {c.label.text}", re.I)]
    if not alike or name in mapping.options.columns:
        return ""
    return f'; if it is {listing(alike, 4)}, say so with --map "{name}=LABEL" or in [log.columns]'


def _default_notes(pack: Pack, mapping: ColumnMap, known: Mapping[str, int]) -> Iterator[str]:
    """The inputs that stand at their defaults, which the margins know nothing of."""
    for number, sink in enumerate(pack.sinks):
        if not known.get(name := f"{sink.name}_C"):
            offer = _offer(mapping, name, "^temperature")
            yield f"no values for {name}, so it is {sink.default_C:g} °C throughout{offer}"
        name, words = f"{sink.name}_flow", "pump|flow" if number else "fan|blower"
        if pack.module and not known.get(name) and (offer := _offer(mapping, name, words)):
            yield f"no values for {name}, so it is full throughout{offer}"
        elif not pack.module and number and (known.get(name) or _offer(mapping, name, words)):
            yield (
                f"a filter for each cell takes {name} as full throughout; if the pump stops or "
                'slows, set scope = "module" under [filter]'
            )
    for heater in pack.heaters:
        if not known.get(name := f"{heater.name}_W"):
            offer = _offer(mapping, name, f"heat|ptc|{re.escape(heater.name)}")
            yield f"no values for {name}, so it is off, or else the estimates are wrong{offer}"


def coverage_notes(
    pack: Pack,
    source: str,
    mapping: ColumnMap,
    counts: Mapping[str, tuple[int, int]],
    readings: bool,
) -> list[str]:
    """Notes on what is absent. `counts` has each column's number of values and of rows."""
    known = {name: values for name, (values, _) in counts.items()}
    notes = _heat_notes(pack, source, mapping, known, readings)
    if readings:
        notes += _default_notes(pack, mapping, known)
    fed = [f"{sensor.name}_C" for sensor in pack.sensors if readings and not sensor.reference]
    if silent := [name for name in fed if not known.get(name)]:
        notes.append(
            f"no readings at all for {listing(silent, 6)}; the estimate is worse than `check` says"
        )
    holed = [
        f"{name} in {rows - n} of {rows} rows" for name, (n, rows) in counts.items() if 0 < n < rows
    ]
    if holed:
        notes.append(f"values are missing for {listing(holed, 4)}")
    return notes
