"""What a column's label says: a name, a unit, and the part that the column may play."""

import re
import unicodedata
from dataclasses import dataclass
from typing import Literal, TypeAlias

Quantity: TypeAlias = Literal["time", "current", "voltage", "power", "temperature"]
Role: TypeAlias = Literal["time", "current", "voltage", "cell voltage", "temperature", "direction"]


@dataclass(frozen=True)
class Unit:
    """A value in this unit, times `scale` plus `offset`, is in s, A, V, W or °C."""

    symbol: str
    quantity: Quantity
    scale: float = 1.0
    offset: float = 0.0


_DEGREE = r"(?:deg(?:rees?)?[._ ]?|grad ?|o|[^a-z0-9/]{1,7}|a.|i.1.2)?"  # Often garbled.
_UNITS = {
    r"s|secs?|seconds?|h+:m+(?:in)?:s+(?:\.\w+)?": Unit("s", "time"),
    r"ms|msec|milliseconds?": Unit("ms", "time", 1e-3),
    r"[uμ]s|microseconds?": Unit("us", "time", 1e-6),
    r"mins?|minutes?": Unit("min", "time", 60.0),
    r"h|hrs?|hours?": Unit("h", "time", 3600.0),
    r"d|days?": Unit("d", "time", 86400.0),
    r"a|amps?|amperes?": Unit("A", "current"),
    r"ma|milliamp(?:ere)?s?": Unit("mA", "current", 1e-3),
    r"[uμ]a|microamp(?:ere)?s?": Unit("uA", "current", 1e-6),
    r"ka": Unit("kA", "current", 1e3),
    r"v|volts?": Unit("V", "voltage"),
    r"mv|millivolts?": Unit("mV", "voltage", 1e-3),
    r"w|watts?": Unit("W", "power"),
    r"mw|milliwatts?": Unit("mW", "power", 1e-3),
    r"kw|kilowatts?": Unit("kW", "power", 1e3),
    rf"{_DEGREE}(?:c|celsius)|¡æ": Unit("C", "temperature"),
    rf"{_DEGREE}(?:k|kelvin)": Unit("K", "temperature", 1.0, -273.15),
    rf"{_DEGREE}(?:f|fahrenheit)": Unit("F", "temperature", 5 / 9, -160 / 9),
}
_UNIT_PATTERNS = [(re.compile(pattern), unit) for pattern, unit in _UNITS.items()]
_WIDE_MARKS = str.maketrans("\uff08\uff09\uff3b\uff3d\uff0f\u00a0", "()[]/ ")
_BRACKETED = re.compile(r"(.*?)\s*[(\[]([^()\[\]]*)[)\]](\s*_?\d*)", re.DOTALL)
_SUFFIXED = re.compile(r"(.*?\S)\s*(/|_deg_|_| in |, | )\s*([^\s/_]+)", re.DOTALL)

# The first pattern that fits a name gives its role. Among columns of one role, the earlier wins.
_OF_PACK = r"(?:pack|batt(?:ery)?|cell|module|terminal|measured|actual|total)?"
_NAMES: tuple[tuple[Role, Quantity | None, str], ...] = (
    ("time", "time", r"(?:test|total|cumulative|elapsed|run|prog(?:ram)?)time|timeelapsed"),
    ("time", "time", r"time|t|zeit|temps|tiempo|时间|elapsed|test|sec(?:ond)?s|minutes|hours"),
    ("time", "time", r"(?:date|real|dpt|abs(?:olute)?|unix|system)time|timestamp|date|datum"),
    ("current", "current", rf"{_OF_PACK}(?:current|curr?|i|amps){_OF_PACK}|strom|courant|电流"),
    ("voltage", "voltage", rf"{_OF_PACK}(?:voltage|volts?|u|v|e){_OF_PACK}|spannung|tension|电压"),
    ("voltage", "voltage", r"ewe|potential"),
    ("cell voltage", "voltage", r"(?:cellvolt(?:age)?[a-z]?|[uv]cell|cell[uv]|[uv])\d+"),
    ("cell voltage", "voltage", r"cell\d+(?:volt(?:age)?|v)"),
    ("temperature", "temperature", r"(?!.*(?:delta|rate|rise|limit|set|attempt)).*temp.*|tc?\d+"),
    ("direction", None, r"md|mode|state|status|command|step(?:type|name|mode)"),
)
_NOT_A_MEASUREMENT = re.compile(
    r"step|cyc|charg|chg|capacity|rate|delta|^dt|limit|range|set|control|max|min|aux|ocv|^q$"
)
_AMBIENT = re.compile(
    r"(?:t|temp(?:erature)?)?(?:amb(?:ient)?|env(?:ironment)?|chamber|umgebung)(?:temp\w*)?"
)
_WALL_CLOCK_RANK = 2


def name_key(text: str) -> str:
    """A name without what spelling changes: case, spaces, punctuation, form of accents."""
    return re.sub(r"[^\w+\-]|_|(?<=[^\W_])-", "", unicodedata.normalize("NFKC", text).casefold())


def find_unit(text: str) -> Unit | None:
    """The unit that `text` spells, if we know it."""
    text = unicodedata.normalize("NFKC", text).strip(" ()[]").lower().replace("â", "a")
    text = text.replace("ï", "i")
    return next((unit for pattern, unit in _UNIT_PATTERNS if pattern.fullmatch(text)), None)


def unit_symbols(quantity: Quantity) -> list[str]:
    """The units that a quantity may come in, its usual one first."""
    return [unit.symbol for unit in _UNITS.values() if unit.quantity == quantity]


@dataclass(frozen=True)
class Label:
    """A column's label, taken apart.

    `key` is the `name_key` of the name without its unit. `unit_text` is empty where the label
    states no unit, and `unit` is also None where it states one that we do not know. Of two labels
    with one `role`, that with the lower `rank` is the better guess.
    """

    text: str
    key: str
    unit_text: str
    unit: Unit | None
    role: Role | None
    rank: int

    @property
    def ambient(self) -> bool:
        """Whether this is named as the temperature of the surroundings."""
        fits = not self.unit_text or self.role == "temperature"
        return fits and bool(_AMBIENT.fullmatch(self.key))

    @property
    def wall_clock(self) -> bool:
        """Whether this is named as a date or a time of day."""
        return self.role == "time" and self.rank == _WALL_CLOCK_RANK


def _split(text: str) -> tuple[str, str, bool]:
    """The name, the unit's text, and whether more than a space marks it as a unit."""
    if match := _BRACKETED.fullmatch(text):
        name, unit, number = match.groups()
        if unit.strip().isdigit():
            return text, "", False
        return name + number, unit if unit.strip("?\ufffd -") else "", True
    if (match := _SUFFIXED.fullmatch(text)) and (match[2] == "/" or find_unit(match[3])):
        if name_key(text) == "datetime":
            return text, "", False
        return match[1], match[3], match[2] != " " or len(match[3]) > 1
    if text.lower() in {"amps", "volts", "seconds", "secs", "minutes", "hours"}:
        return text, text, True
    return text, "", False


def parse_label(text: str) -> Label:
    """Takes apart labels such as `I/mA`, `Temp 1 (°F)`, `U[V]` and `test_time_second`."""
    name, unit_text, marked = _split(text.translate(_WIDE_MARKS))
    key, unit = name_key(name), find_unit(unit_text)
    for rank, (role, quantity, pattern) in enumerate(_NAMES):
        if re.fullmatch(pattern, key) and (unit is None or unit.quantity == quantity):
            if role == "temperature" and unit_text and unit is None:
                break
            return Label(text, key, unit_text, unit, role, rank)
    guess: Role | None = None
    if unit and unit.quantity == "voltage" and re.fullmatch(r"cell\d+", key):
        guess = "cell voltage"
    elif unit and marked and unit.quantity != "power" and not _NOT_A_MEASUREMENT.search(key):
        guess = unit.quantity
    return Label(text, key, unit_text, unit, guess, len(_NAMES))
