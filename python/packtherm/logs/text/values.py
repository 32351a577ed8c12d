"""Turns the text of one field into a number. Each parser raises ValueError for other text.

An empty field is NaN. One that says "no value" is infinite, so that it is never bridged.
"""

import math
import re
from collections import Counter
from collections.abc import Callable, Collection
from dataclasses import dataclass, field
from typing import TypeAlias

from packtherm.logs.columns.units import Unit, find_unit

Parser: TypeAlias = Callable[[str], float]

EMPTY = re.compile(r"|-+|nan|n/?a|null|none|#(?:n/a|n/v|div/0!|value!|num!|ref!|name\?)")
_WITH_UNIT = re.compile(r"([-+−]?\s?[.,]?\d(?:[\d.,'’\s]*\d)?(?:[eE][-+]?\d+)?)\s*(\D{1,12})")  # noqa: RUF001
_GROUPED = {
    mark: re.compile(rf"[-+]?[1-9]\d{{0,2}}(?:[{other}'’\s]\d{{3}})+(?:\{mark}\d*)?")  # noqa: RUF001
    for mark, other in (".,", ",.")
}
_WORD = re.compile(r"\D*|(?:e|err\w*?|fault)\W*\d+|-?1[.,]#\w+", re.I)
_SWITCH = {"on": 1.0, "true": 1.0, "yes": 1.0, "off": 0.0, "false": 0.0, "no": 0.0}


def excerpt(text: str) -> str:
    """A user's text in quotes, cut short and safe to print."""
    shown = "".join(c if c.isprintable() else " " for c in text[:60])
    return f'"{shown}{"..." if len(text) > 60 else ""}"'


def split_unit(text: str) -> tuple[str, str]:
    """A field such as `25.3 °C` as its number and its unit; any other as itself and ""."""
    match = _WITH_UNIT.fullmatch(text)
    return (match[1], match[2]) if match and find_unit(match[2]) else (text, "")


def number(text: str, decimal: str) -> float:
    """A number with the decimal mark `decimal` and any thousands mark, or NaN for an empty one."""
    text = text.strip().replace("−", "-")
    if EMPTY.fullmatch(text.lower()):
        return math.nan
    if _GROUPED[decimal].fullmatch(text):
        text = re.sub(rf"[^-\d\{decimal}]", "", text)
    if "_" in text or (decimal == "," and "." in text):
        raise ValueError(text)
    return float(re.sub(r"^([-+]) +", r"\1", text).replace(decimal, "."))


@dataclass
class NumberReader:
    """Reads a column that is in `unit`. `words` counts those that it took for "no value".

    Any word does, and an error's number. Other text must be among `codes`, in lower case.
    """

    decimal: str
    unit: Unit
    codes: Collection[str] = ()
    words: Counter[str] = field(default_factory=Counter)

    def __call__(self, text: str) -> float:
        if self.decimal == "." and "_" not in text:
            try:
                return float(text)
            except ValueError:
                pass
        digits, symbol = split_unit(text)
        if symbol and text.lower() not in self.codes:
            return self._converted(number(digits, self.decimal), symbol)
        if self.unit.quantity in {"share", "flag"} and text.lower() in _SWITCH:
            return _SWITCH[text.lower()] / self.unit.scale
        try:
            return number(text, self.decimal)
        except ValueError:
            if text.lower() not in self.codes and not _WORD.fullmatch(text):
                raise
        self.words[text] += 1
        return math.inf

    def _converted(self, value: float, symbol: str) -> float:
        stated = find_unit(symbol)
        if stated is None or stated.quantity != self.unit.quantity:
            raise ValueError(symbol)
        if stated == self.unit:
            return value
        return (value * stated.scale + stated.offset - self.unit.offset) / self.unit.scale


def direction(text: str) -> float:
    """1 where a cycler's state means discharge, -1 for charge, and 0 for anything else."""
    text = text.strip().lower()
    if re.search(r"^d$|dis?ch|dchg|dsg|dsch|entlad", text):
        return 1.0
    return -1.0 if re.search(r"^c$|charg|chg|chrg|^lad", text) else 0.0
