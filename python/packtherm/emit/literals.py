"""Numbers and users' text, spelt so that C reads them as meant."""

from urllib.parse import quote

import numpy as np

from packtherm.errors import InputError
from packtherm.pack.geometry import Geometry, Position

VALUE_BITS = 16
"""The fractional bits of a quantity in fixed-point code."""


def float32(value: float) -> str:
    """The shortest literal that gives back the same float32."""
    single = np.float32(value) + np.float32(0)
    if single and not 1e-4 <= abs(single) < 1e7:
        return np.format_float_scientific(single, trim="0") + "f"
    return np.format_float_positional(single, trim="0") + "f"


def quantity(value: float, fixed: bool) -> str:
    """A constant of the generated `value_t`, in brackets if it is negative."""
    if not fixed:
        return f"({float32(value)})" if value < 0 else float32(value)
    scaled = round(value * 2**VALUE_BITS)
    if abs(scaled) >= 2**31:
        raise InputError(f"{value:g} is beyond the range of fixed point; use --numeric float")
    return f"({scaled} /* {value:g} */)"


def hex32(value: int) -> str:
    """An unsigned 32-bit literal."""
    return f"0x{value:08x}u"


def comment(text: str) -> str:
    """Text for a C or CMake comment. What could end the comment or the line is percent-encoded."""
    return quote(text, safe=" !#&'()+,:;<=>@")


def place_text(geometry: Geometry, position_mm: Position) -> str:
    """A point in a cell, as in "x 10.0, y 5.0, z 0.0"."""
    return ", ".join(f"{geometry.axis_name(a)} {position_mm[a]:.1f}" for a in geometry.axes)


def cells_text(cells: list[int]) -> str:
    """Cells (from 0) in words, as in "cells 2 to 5, 7"."""
    runs = np.split(np.array(cells) + 1, np.flatnonzero(np.diff(cells) != 1) + 1)
    parts = [f"{run[0]} to {run[-1]}" if len(run) > 1 else str(run[0]) for run in runs]
    shown = ", ".join(parts[:6]) + (" and more" if len(parts) > 6 else "")
    return f"cell{'s' if len(cells) > 1 else ''} {shown}"
