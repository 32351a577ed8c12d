"""Turns pydantic's findings into messages that name the key and the remedy."""

import difflib
import re
import reprlib
import typing
from collections.abc import Iterator, Sequence
from typing import Any

from pydantic import BaseModel, ValidationError
from pydantic_core import ErrorDetails

_MOST_SHOWN, _MOST_HOMES = 8, 2
_UNIT = re.compile(r"_([^_]*[A-Z][^_]*|s|mm|um|mohm|percent)$")
_EXPECTED = {
    "bool_type": "true or false",
    "dict_type": "a table",
    "finite_number": "a finite number",
    "float_type": "a number, without quotes",
    "int_type": "a whole number, without quotes or a decimal point",
    "list_type": "a list in [ ], or [[double brackets]] around a table's name",
    "model_type": "a table",
    "string_type": "text in quotes",
    "greater_than": "more than {gt:g}",
    "greater_than_equal": "{ge:g} or more",
    "less_than": "less than {lt:g}",
    "less_than_equal": "{le:g} or less",
    "literal_error": "{expected}",
    "too_short": "at least {min_length} values",
    "too_long": "at most {max_length} values",
}


def key_path(location: Sequence[int | str]) -> str:
    """A key as users would write it. Entries of a list count from 1."""
    parts = (f"[{part + 1}]" if isinstance(part, int) else f".{part}" for part in location)
    return "".join(part for part in parts if part != ".[key]").lstrip(".")


def _tables_in(annotation: Any) -> Iterator[type[BaseModel]]:
    if isinstance(annotation, type) and issubclass(annotation, BaseModel):
        yield annotation
    for argument in typing.get_args(annotation):
        yield from _tables_in(argument)


def _nearest(key: str, known: Sequence[str]) -> list[str]:
    """The known keys that `key` is with another case, unit or spelling, or is a part of."""
    spelt = {name.lower(): name for name in known}
    key = re.sub(r"[- ]", "_", key.lower())
    if close := difflib.get_close_matches(key, spelt, n=1, cutoff=0.8):
        return [spelt[close[0]]]
    if longer := [name for low, name in spelt.items() if low.startswith(f"{key}_")]:
        return longer
    words = [word.removesuffix("s") for word in key.split("_")]
    for word in words[:1] + [word for word in words[1:] if len(word) > 3]:
        if kin := [name for low, name in spelt.items() if word in re.split(r"s?(?:_|$)", low)]:
            return kin
    return [spelt[name] for name in difflib.get_close_matches(key, spelt, n=1, cutoff=0.7)]


def _homes(root: type[BaseModel], key: str) -> Iterator[str]:
    """The heading of each table that has this very key."""
    for name, field in root.model_fields.items():
        if any(key in table.model_fields for table in _tables_in(field.annotation)):
            yield f"[[{name}]]" if typing.get_origin(field.annotation) is list else f"[{name}]"


def _unknown_key(root: type[BaseModel], location: Sequence[int | str]) -> str:
    table, key = root, str(location[-1])
    for part in location[:-1]:
        if isinstance(part, str) and part in table.model_fields:
            table = next(_tables_in(table.model_fields[part].annotation), table)
    known = list(table.model_fields)
    guess = " or ".join(_nearest(key, known))
    if 0 < len(homes := list(_homes(root, key))) <= _MOST_HOMES:
        instead = f", or did you mean {guess}?" if guess else ""
        return f"unknown key; it belongs under {' or '.join(homes)}{instead}"
    if guess:
        unit = _UNIT.search(guess)
        other_unit = unit and "_" in key and not key.lower().endswith(unit[0].lower())
        return f"unknown key; did you mean {guess}?" + " Mind its unit." * bool(other_unit)
    return f"unknown key; the keys here are {', '.join(known)}"


def _finding(table: type[BaseModel], error: ErrorDetails) -> str:
    if error["type"] == "extra_forbidden":
        return _unknown_key(table, error["loc"])
    if error["type"] == "missing":
        return "missing; add it"
    if error["type"] == "value_error":
        return str(error["ctx"]["error"])
    found = reprlib.repr(error["input"])
    if expected := _EXPECTED.get(error["type"]):
        return f"found {found}; give {expected.format(**error.get('ctx', {}))}"
    return f"found {found}; {error['msg'][0].lower()}{error['msg'][1:]}"


def explain(
    source: str, table: type[BaseModel], error: ValidationError, within: Sequence[int | str] = ()
) -> str:
    """One line per finding, unknown keys first: a misspelt key also shows as a missing one."""
    findings = sorted(error.errors(), key=lambda found: found["type"] != "extra_forbidden")
    lines = [
        ": ".join(filter(None, (source, key_path([*within, *at["loc"]]), _finding(table, at))))
        for at in findings[:_MOST_SHOWN]
    ]
    if len(findings) > _MOST_SHOWN:
        lines.append(f"{source}: and {len(findings) - _MOST_SHOWN} more")
    return "\n".join(lines)
