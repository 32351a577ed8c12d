"""Turns pydantic's findings into messages that name the key and the remedy."""

import difflib
import reprlib
import typing
from collections.abc import Iterator, Sequence
from typing import Any

from pydantic import BaseModel, ValidationError
from pydantic_core import ErrorDetails

_MOST_SHOWN = 8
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


def _unknown_key(table: type[BaseModel], location: Sequence[int | str]) -> str:
    for part in location[:-1]:
        if isinstance(part, str) and part in table.model_fields:
            table = next(_tables_in(table.model_fields[part].annotation), table)
    known = list(table.model_fields)
    if close := difflib.get_close_matches(str(location[-1]), known, n=1, cutoff=0.7):
        return f"unknown key; did you mean {close[0]}?"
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
