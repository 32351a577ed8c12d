"""Settles the sign of a logged current."""

import numpy as np

from packtherm.arrays import Floats
from packtherm.errors import InputError
from packtherm.logs.columns import Column
from packtherm.logs.sign import lacks_sign, signed_by_state, voltage_response
from packtherm.logs.table import LogFile
from packtherm.pack.log_table import Sign

_BY_FORMAT: dict[tuple[str, str], tuple[Sign, str]] = {
    ("time_s", "current_a"): ("discharge", "packtherm's own form"),
    ("test time / s", "current / a"): ("charge", "the Battery Data Format"),
    ("test_time_second", "current_ampere"): ("charge", "the Battery Data Format"),
}


def _by_format(file: LogFile, column: Column) -> tuple[Sign | None, str]:
    labels = file.time_column.label.text.lower(), column.label.text.lower()
    return _BY_FORMAT.get(labels, (None, ""))


def _advice(sign: str) -> str:
    return f'--positive-current {sign}, or positive_current = "{sign}" in [log]'


def discharge_positive(
    file: LogFile,
    column: Column,
    voltage_V: Floats,
    declared: Sign | None,
    fallback: Sign | None,
) -> tuple[Floats, str]:
    """The current [row] with discharge positive, and a note on how its sign was found.

    The user's word comes first, then the file format's, then the voltage's, then `fallback`. The
    voltage [row] may be all missing. Whatever it contradicts is refused.
    """
    current_A, path = file.values(column), file.layout.path
    if not np.nan_to_num(current_A).any():
        return current_A, ""
    if (signed_A := signed_by_state(current_A, file.direction)) is not None:
        if voltage_response(signed_A, voltage_V) == "charge":
            raise InputError(
                f"{path}: the voltage rises in the steps that are marked as discharge; check "
                "which columns are the current and the voltage"
            )
        return signed_A, f"took the direction of {column} from the cycler's state column"
    if lacks_sign(current_A, voltage_V):
        raise InputError(
            f"{path}: {column} has no sign: the voltage shows both charge and discharge, but the "
            "current never changes sign; export a signed current, or the state column (C, D) too"
        )
    shown = voltage_response(current_A, voltage_V)
    sign, authority = (declared, "your setting") if declared else _by_format(file, column)
    if sign and shown and sign != shown:
        raise InputError(
            f"{path}: by {authority} a positive {column} is {sign}, but the voltage "
            f"{'rises' if shown == 'charge' else 'falls'} with it, as in {shown}; "
            f"use {_advice(shown)}"
        )
    if sign:
        note = f"took a positive {column} as {sign}, by {authority}; no voltage confirms it"
        note = note if sign == "charge" and not shown else ""
    elif shown:
        sign, note = shown, f"a positive {column} is {shown}, as the voltage's response shows"
    elif fallback:
        sign = fallback
        note = f"took a positive {column} as {sign}; if it is not, use {_advice('charge')}"
    else:
        raise InputError(
            f"{path}: no voltage shows whether a positive {column} is charge or discharge; "
            f"declare it, for example with {_advice('charge')}"
        )
    return (0.0 - current_A if sign == "charge" else current_A), note
