"""What the lines above a table say: labels, units and the rows' interval; and its decimal mark."""

import re
from collections.abc import Sequence
from contextlib import suppress
from pathlib import Path
from typing import TypeAlias

from packtherm.errors import InputError
from packtherm.logs.columns.labels import Label, composed, parse_label
from packtherm.logs.columns.units import find_unit
from packtherm.logs.text.values import split_unit
from packtherm.logs.time.stamps import StampReader

Record: TypeAlias = tuple[int, list[str]]
"""The number of a row's last line, from 1, and its fields."""

_MARKED = re.compile(r"[-+]?[\d.,]*([.,])\d+(?:[eE][-+]?\d+)?")
_EITHER = re.compile(r"[-+]?[1-9]\d{0,2}[.,]\d{3}")
_INTERVAL = re.compile(
    r"(?:(?:sampl\w+|log\w*|scan|record\w*|meas\w+|time|^)[ _]?(?:period|rate|frequency|step)"
    r"|intervall?|delta[ _]?[xt]|\bdt)(?:\s*[(\[_](\w+)[)\]]?)?[\s:=]*(?:every )?"
    r"((?:\d+ ?[dh] ?)*\d+ ?m(?:in)? ?\d+ ?s|\d[\d.,:]*(?:e[-+]?\d+)?) *([a-zμ]*)"
)


def _unit_text(field: str) -> str:
    """A field of the header without its brackets, if it is a unit."""
    text = field.strip("#~[]() ")
    text = text if text == "%" else text.strip("% ")
    bracketed = field[:1] + field[-1:] in {"[]", "()"} and not re.search(r"\d:\d", text)
    number = re.match(r"[\d.,]+$|[^\W\d]\d|(?!0[.,]0*1\D|10*[^\d.,])\d", text)
    return text if bracketed or (find_unit(text) and not number) else ""


def is_units(row: list[str]) -> bool:
    """Whether a row mostly holds units."""
    filled = [field for field in row if field.strip("-")]
    words = not any(re.fullmatch(r"[-+]?[\d.,]+\s?\D{0,3}", field) for field in row[:1])
    return words and 2 * sum(bool(_unit_text(field)) for field in filled) >= max(len(filled), 1)


def _unit(path: Path, name: str, index: int, rows: Sequence[Record]) -> str:
    """The unit that other rows give a column. In a row of units any text is one."""
    for line, row in rows:
        field = row[index] if index < len(row) else ""
        if text := _unit_text(field) or (field.strip("#~%- ") if is_units(row) else ""):
            stated = label.unit if (label := parse_label(name)).states_unit else None
            if stated and find_unit(text) not in {None, stated} and name[-2:-1] != " ":
                raise InputError(
                    f'{path}: line {line} gives "{name}" the unit {text}, which its label '
                    "contradicts; correct one of them"
                )
            return text
    return ""


def header_labels(
    path: Path,
    names: list[str],
    above: Sequence[Record],
    below: Sequence[Record],
    preamble: Sequence[Record],
) -> tuple[Label, ...]:
    """The labels of a table whose header has the rows `above` and `below` its `names`.

    Those give units, further names, and the device that tells columns of one name apart. A row of
    the `preamble` that is captioned as units gives them too. All are ordered nearest first.
    """
    captioned = [(n, ["", *row[1:]]) for n, row in preamble if re.search("(?i)unit", row[0])]
    unit_rows = [*below, *(r for r in [*above, *captioned] if is_units(r[1]) and len(r[1]) > 2)]
    name_rows = [row for _, row in [*above, *below] if not is_units(row)]
    labels, group = [], ""
    for index, name in enumerate(names):
        others = [row[index] for row in name_rows if index < len(row)]
        others = [text for text in others if not _unit_text(text)]
        group = (others[0] if others else "") or group  # Merged cells name only their first column.
        if not name:
            name = next(filter(None, others), "")
        unit = _unit(path, name, index, unit_rows) if name else ""
        if unit and not parse_label(name).states_unit:
            name, others = f"{name} ({unit})", [name, *others]
        repeated = bool(names[index]) and names.count(names[index]) > 1 and group != name
        labels.append(composed(name, unit, group if repeated else "", others))
    while labels and not labels[-1].text:
        labels.pop()
    return tuple(labels)


def decimal_mark(separator: str, labels: Sequence[Label], rows: Sequence[list[str]]) -> str:
    """The mark that most numbers show. `1,005` alone shows it only by the rest of its column."""
    votes = {".": 0.0, ",": 0.0}
    beside = [index for index, label in enumerate(labels) if label.holds_units]
    for index in set(range(max(map(len, rows)))) - set(beside):
        filled = [row for row in rows if index < len(row)]
        fields = [split_unit(row[index]) for row in filled]
        stated = labels[index].unit_text if index < len(labels) else ""
        # Milliamperes and millivolts run to thousands, and so does a column that passes 999.
        passes = any(re.fullmatch(r"-?[5-9]\d\d", text) for text, _ in fields) and not beside
        for row, (text, symbol) in zip(filled, fields, strict=True):
            unit = find_unit(
                symbol or stated or "".join(row[i] for i in beside[:1] if i < len(row))
            )
            large = passes or bool(unit and unit.scale < 1)
            if match := _MARKED.fullmatch(text):
                mark, other = match[1], ".,"[match[1] == "."]
                if _EITHER.fullmatch(text):
                    grouped = large and (mark == "," or separator == ";")
                    votes[other if grouped else mark] += 1e-6
                elif text.count(mark) == 1:
                    votes[mark] += 1
                elif re.fullmatch(r"[-+]?\d{1,3}(?:[.,]\d{3})+", text):
                    votes[other] += 1
    if votes["."] == votes[","]:
        return "," if separator == ";" else "."
    return max(votes, key=votes.__getitem__)


def stated_interval_s(rows: Sequence[list[str]]) -> float | None:
    """The time between rows, if a line above the table states it with its unit."""
    for row in rows:
        if match := _INTERVAL.search(" ".join(row).lower()):
            symbol, text = match[1] or match[3], match[2].replace(",", ".")
            unit = find_unit("s" if "delta" in match[0] and not symbol.isalpha() else symbol)
            with suppress(ValueError, ZeroDivisionError):
                if text.count(":") == 2 or "m" in text:
                    return StampReader("h:m:s")(text) or None
                if symbol in {"hz", "khz"}:
                    return (1.0 if symbol == "hz" else 1e-3) / float(text)
                if unit and unit.quantity == "time":
                    return float(text) * unit.scale or None
    return None
