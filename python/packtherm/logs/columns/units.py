"""Units as labels, fields and users spell them."""

import re
import unicodedata
from dataclasses import dataclass, replace
from functools import lru_cache
from typing import Literal, TypeAlias

Quantity: TypeAlias = Literal["time", "current", "voltage", "power", "temperature", "share", "flag"]


@dataclass(frozen=True)
class Unit:
    """A value in this unit, times `scale` plus `offset`, is in s, A, V, W, °C or parts of one."""

    symbol: str
    quantity: Quantity
    scale: float = 1.0
    offset: float = 0.0

    @property
    def is_factor(self) -> bool:
        """Whether this is a bare power of ten, such as `x10`, which scales any quantity."""
        return bool(re.fullmatch(r"10+|0\.0*1", self.symbol))

    def times(self, factor: float) -> "Unit":
        """The unit of an integer that counts in steps of `factor` of this one."""
        return replace(self, symbol=f"{factor:g}{self.symbol}", scale=self.scale * factor)


_DEGREE = r"(?:deg(?:rees?)?[._ ]?|grad ?|o|[^a-z0-9/]{1,7}|a[^a-np-z]|i.1.2)?"  # Often garbled.
_UNITS = {
    r"s|secs?|seconds?|h+:m+(?:in)?:s+(?:\.\w+)?": Unit("s", "time"),
    r"ms|msecs?|millis(?:econds?)?": Unit("ms", "time", 1e-3),
    r"[uμ]s|[uμ]secs?|micros(?:econds?)?": Unit("us", "time", 1e-6),
    r"ns|nsecs?|nanoseconds?": Unit("ns", "time", 1e-9),
    r"mins?|minutes?": Unit("min", "time", 60.0),
    r"h|hrs?|hours?": Unit("h", "time", 3600.0),
    r"d|days?": Unit("d", "time", 86400.0),
    r"a|amps?|amperes?|a ?dc": Unit("A", "current"),
    r"ma|milliamp(?:ere)?s?": Unit("mA", "current", 1e-3),
    r"[uμ]a|microamp(?:ere)?s?": Unit("uA", "current", 1e-6),
    r"ka": Unit("kA", "current", 1e3),
    r"v|volts?|v ?dc": Unit("V", "voltage"),
    r"mv|millivolts?": Unit("mV", "voltage", 1e-3),
    r"[uμ]v|microvolts?": Unit("uV", "voltage", 1e-6),
    r"w|watts?": Unit("W", "power"),
    r"mw|milliwatts?": Unit("mW", "power", 1e-3),
    r"kw|kilowatts?": Unit("kW", "power", 1e3),
    rf"{_DEGREE}(?:c|celsius)|¡æ|°": Unit("C", "temperature"),
    rf"{_DEGREE}(?:k|kelvin)": Unit("K", "temperature", 1.0, -273.15),
    rf"{_DEGREE}(?:f|fahrenheit)": Unit("F", "temperature", 5 / 9, -160 / 9),
    r"1|fraction": Unit("1", "share"),
    r"%|percent|pct": Unit("%", "share", 0.01),
}
_PATTERNS = [(re.compile(pattern), unit) for pattern, unit in _UNITS.items()]
_LONGEST = 40
_NUMBER = r"(\d*[.,]?\d+(?:e-?\d+)?)"
_STEPS_OF = re.compile(rf"(?:[x*]\s*)?(1/)?{_NUMBER}\s*[x*]?\s*(\D*)")
_MULTIPLIED = re.compile(r"(\D+?)\s*[x*×/]\s*(10+)")
_SHIFTED = re.compile(r"(.*[^\s\d])\s*([-+]\s*\d+(?:\.\d+)?)")
_PREFIXED = re.compile(r"([dcm])((?:deg|°)?[CK]|A|V)")  # Its case tells dC from DC.
_PREFIXES = {"d": 0.1, "c": 0.01, "m": 0.001}


def _plain(text: str) -> Unit | None:
    text = text.strip().lower().replace("â", "a").replace("ï", "i")
    return next((unit for pattern, unit in _PATTERNS if pattern.fullmatch(text)), None)


@lru_cache(maxsize=4096)
def find_unit(text: str) -> Unit | None:
    """The unit that `text` spells, if known: `mA`, `0.1 C`, `dC`, `C x10`, `C-40`."""
    text = unicodedata.normalize("NFKC", text).strip(" ()[]")
    if len(text) > _LONGEST:
        return None
    if (match := _MULTIPLIED.fullmatch(text)) and (unit := _plain(match[1])):
        return unit.times(1 / float(match[2]))
    if (match := _STEPS_OF.fullmatch(text)) and text != "1":
        factor = float(match[2].replace(",", "."))
        unit = _plain(match[3]) if match[3] else Unit("", "share")
        sound = 1e-30 < factor < 1e30
        return unit.times(1 / factor if match[1] else factor) if unit and sound else None
    if unit := _plain(text):
        return unit
    if (match := _PREFIXED.fullmatch(text)) and (unit := _plain(match[2])):
        return unit.times(_PREFIXES[match[1]])
    if (match := _SHIFTED.fullmatch(text)) and (unit := find_unit(match[1])):
        shift = float(match[2].replace(" ", ""))
        return replace(unit, symbol=f"{unit.symbol}{shift:+g}", offset=unit.offset + shift)
    return None


def units_of(quantity: Quantity) -> list[Unit]:
    """The units that a quantity may come in, its usual one first."""
    return [unit for unit in _UNITS.values() if unit.quantity == quantity] or [Unit("1", quantity)]
