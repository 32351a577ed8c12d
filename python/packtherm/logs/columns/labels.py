"""What a column's label says: a name, a unit, and the part that the column may play."""

import re
import unicodedata
from collections.abc import Iterable
from dataclasses import dataclass, replace
from typing import Literal, TypeAlias

from packtherm.logs.columns.units import Quantity, Unit, find_unit

Role: TypeAlias = Literal["time", "current", "voltage", "cell voltage", "temperature", "direction"]
MEASURED = {"current", "voltage", "cell voltage", "temperature"}

_WIDE_MARKS = str.maketrans("\uff08\uff09\uff3b\uff3d\uff0f\u00a0", "()[]/ ")
_BRACKETED = re.compile(r"(.*?)\s*[(\[]([^()\[\]]*)[)\]](\s*_?\d*)", re.DOTALL)
_SUFFIXED = re.compile(r"(.*?\S)\s*(/|_deg_|_| in |, | )\s*([^\s/_]+)", re.DOTALL)
_REMARK = re.compile(
    r"current|voltage|temp(?:erature)?|time|av[eg]\w*\.?|mean|measured|local(?: time)?|epoch|unix"
    r"|(?:utc|gmt)?(?:[-+]\d[\d:]*)?"
)
_UNIT_ALONE = re.compile(r"amps|volts|seconds|secs|minutes|hours|ms|millis(?:econds)?|micros")
_FACTOR = re.compile(r"(.*\S)[ _]([x*×] ?(?:10+|0\.0*1))")
_CAMEL = re.compile(r"(?i:(.*(?:time|stamp|current|voltage|temp\w*?)\d*))(M[sSaAvV]|U[sS]|Deg[CF])")
_NAMES_QUANTITY = re.compile(r"(?:^|[ _])(?:amps|volts)$", re.I)
_UNIT_FIRST = re.compile(r"(ms|millis|secs?|seconds)[ _](?:today|since.*|elapsed|from.*)")

# The first pattern that fits a name gives its role. Among columns of one role, the earlier wins.
_PACK = r"(?:pack|batt?(?:ery)?|bms|hv|string|stack|shunt)"
_OF = rf"(?:{_PACK}|cell|module|terminal|measured|actual|total)?"
_CURRENT, _VOLTAGE = r"(?:current|curr?|i|amps|amperage)", r"(?:voltage|volts?|u|v|e)"
_CELL = r"(?:cell|group|brick|block)"
_WALL_CLOCK = (
    r"(?:date(?:and)?|real|dpt|abs(?:olute)?|unix|epoch|system|local|utc|log|record|sample)time"
    r"(?:stamp)?|timestamp(?:utc)?|date|datum|epoch|ts|utc|last(?:changed|updated)|createdat"
)
_NAMES: tuple[tuple[Role, Quantity | None, str], ...] = (
    ("time", "time", r"(?:test|total|cumulative|elapsed|run|prog(?:ram)?)time|timeelapsed"),
    ("time", "time", r"time|t|zeit|temps|tiempo|时间|elapsed|test|sec(?:ond)?s|minutes|hours"),
    ("time", "time", _WALL_CLOCK),
    ("time", "time", r"uptime|xvalue|millis(?:econds)?|micros|ms(?:today|since.*)?|uhrzeit"),
    ("current", "current", rf"(?!string)(?:{_PACK}|total)+{_CURRENT}|{_CURRENT}{_PACK}"),
    ("current", "current", rf"{_OF}{_CURRENT}{_OF}|strom|courant|(?:总)?电流"),
    ("voltage", "voltage", rf"{_OF}{_VOLTAGE}{_OF}|spannung|tension|(?:总)?电压"),
    ("voltage", "voltage", r"ewe|potential"),
    ("cell voltage", "voltage", rf"(?:{_CELL}volt(?:age)?s?[a-z]?|[uv]cell|cell[uv]|[uv]|cp)\d+"),
    ("cell voltage", "voltage", rf"{_CELL}\d+(?:volt(?:age)?s?|v)|volt(?:age)?{_CELL}\d+"),
    ("temperature", "temperature", r"(?!.*(?:delta|rate|rise|limit|set|attempt)).*temp.*"),
    ("temperature", "temperature", rf"(?:{_PACK}|cell|module)?(?:tc?|ntc)\d+"),
    (
        "direction",
        None,
        rf"md|{_PACK}?(?:mode|state|status)|command|dir(?:ection)?|step(?:type|name|mode)",
    ),
)
_TOTAL_TIME_RANK, _WALL_CLOCK_RANK = 0, 2

# Names that no pattern fits are judged by their words.
_WORD = re.compile(r"[A-Z]+(?![a-z])|[A-Z]?[a-z]+|\d+[vV](?![a-z])|\d+")
_NOT_A_MEASUREMENT = re.compile(
    r"step|cyc|charg|chg|capacity|rate|delta|^dt|limit|range|set|control|max|min|aux|ocv|^q$"
    r"|request|demand|target|allow|leak|^[cd]cl$"
)
_NOT_THE_PACK = re.compile(
    r"\b(?:motor|phase|solar|pv|mppt|grid|ac|12v|lv|fan|pump|heater|balanc\w*|open|[dq] axis)\b"
)
_FLAG = re.compile(
    r"\b(?:ok|flags?|fault|err(?:or)?|alarm|warn(?:ing)?|status|(?:in)?valid"
    r"|(?:over|under) ?temp\w*|sensors? count)\b"
)
_NOT_A_CLOCK = re.compile(r"\b(?:per|speed|velocity|flow|to|remaining|left)\b| (?:[ck]?m|l|rad)$")
_WORDS_OF: dict[Role, str] = {
    "cell voltage": rf".*\b{_CELL} (?:volt\w* \d+|\d+ volt\w*)",
    "current": r".*\b(?:current|curr|amps|amperage)(?: in| dc)?",
    "voltage": r".*\b(?:voltage|volts?)(?: in| dc)?",
    "time": r".*\b(?:timestamp|uptime)",
}
_AMBIENT = re.compile(
    r"(?:t|temp(?:erature)?)?(?:amb(?:ient)?|env(?:ironment)?|chamber|air|room|umgebung)(?:temp\w*)?"
)


def name_key(text: str) -> str:
    """A name without what spelling changes: case, spaces, punctuation, form of accents."""
    return re.sub(r"[^\w+\-]|_|(?<=[^\W_])-", "", unicodedata.normalize("NFKC", text).casefold())


def words_of(text: str) -> str:
    """A name as lower-case words, however it joins them: `PackTemp_1` is `pack temp 1`."""
    return " ".join(_WORD.findall(text)).lower()


@dataclass(frozen=True)
class Label:
    """A column's label, taken apart.

    `key` is the `name_key` of the name without its unit. `unit_text` is empty where the label
    states no unit, and `unit` is also None where it states one that we do not know. Of two labels
    with one `role`, that with the lower `rank` is the better guess. `aliases` are other texts that
    the file has for the column.
    """

    text: str
    key: str
    unit_text: str
    unit: Unit | None
    role: Role | None
    rank: int
    aliases: tuple[str, ...] = ()

    @property
    def states_unit(self) -> bool:
        """Whether it has a unit that is more than part of a name, as in `Pack Amps`."""
        return bool(self.unit_text) and not _NAMES_QUANTITY.search(self.text)

    @property
    def holds_units(self) -> bool:
        """Whether the column gives the units of another."""
        return bool(re.fullmatch(r"unit.*|.*units?|einheit", self.key)) and not self.role

    @property
    def ambient(self) -> bool:
        """Whether this is named as the temperature of the surroundings."""
        fits = not self.unit_text or self.role == "temperature"
        return fits and bool(_AMBIENT.fullmatch(self.key))

    @property
    def heater(self) -> bool:
        """Whether this is named as the power that a heater takes."""
        power = self.unit is not None and self.unit.quantity == "power"
        return power and bool(re.fullmatch(rf"{_PACK}?(?:heater|ptc)(?:power|pwr)?", self.key))

    @property
    def may_be_cell_voltage(self) -> bool:
        """Whether this is named as one of several voltages or cells, and as nothing else."""
        numbered = re.fullmatch(r"(?:.*(?:cell|zelle|volt(?:age)?s?|电压)|(?:m\d+)?c)\d+", self.key)
        volts = not self.unit_text or (self.unit and self.unit.quantity == "voltage")
        other = self.role not in {None, "voltage"} or re.search("open|aux|ocv|bal|res", self.key)
        return bool(numbered and volts and not other)

    @property
    def wall_clock(self) -> bool:
        """Whether this is named as a date or a time of day."""
        return self.role == "time" and self.rank == _WALL_CLOCK_RANK

    @property
    def total_time(self) -> bool:
        """Whether this is named as the time since the start."""
        return self.role == "time" and self.rank == _TOTAL_TIME_RANK


def _split(text: str) -> tuple[str, str, bool]:
    """The name, the unit's text, and whether more than a space marks it as a unit."""
    if match := _BRACKETED.fullmatch(text):
        name, unit, number = match.groups()
        if unit.strip().isdigit():
            return text, "", False
        inner = _split(name + number)
        stated = not find_unit(unit) and inner[2] and find_unit(inner[1])
        if stated or _REMARK.fullmatch(unit.strip().lower()):
            return inner
        return name + number, unit if unit.strip("?\ufffd -") else "", True
    if match := _FACTOR.fullmatch(text):
        name, unit, _ = _split(match[1])
        return name, f"{unit} {match[2]}".strip(), True
    if match := _CAMEL.fullmatch(text):
        return match[1], match[2], True
    if match := _UNIT_FIRST.fullmatch(text.lower()):
        return text, match[1], True
    if (match := _SUFFIXED.fullmatch(text)) and name_key(text) != "datetime":
        # OK, OC and OF are flags; degrees are written oC, or follow the name of a temperature.
        flags = "(?i:ok)" if "temp" in text.lower() else "O[CF]|o[cf]|[Oo][Kk]"
        unit = not (match[3].isdigit() or re.fullmatch(flags, match[3])) and find_unit(match[3])
        # In "Cell 1A" the number belongs to the name; a scale is a power of ten.
        numbered = re.match(r"(?!0[.,]0*1|10+\D)\d", match[3])
        path = re.search(r"(?i)curr|volt|temp|cell|^[tv]\d+$", match[3])  # As in bms/current.
        if (match[2] == "/" and not path) or (unit and not numbered):
            return match[1], match[3], match[2] != " " or len(match[3]) > 1
    if _UNIT_ALONE.fullmatch(text.lower()):
        return text, text, True
    return text, "", False


def _by_words(name: str, unit_text: str, unit: Unit | None) -> tuple[Role | None, int]:
    """The role that a name's words or its unit suggest, and how far down it ranks."""
    words, key = words_of(name), name_key(name)
    if unit and unit.quantity == "voltage" and re.fullmatch(rf"(?:.* )?{_CELL} \d+", words):
        return (None if _NOT_THE_PACK.search(words) else "cell voltage"), 0
    role = next((role for role, form in _WORDS_OF.items() if re.fullmatch(form, words)), None)
    if unit_text and (unit is None or (role and not role.endswith(unit.quantity))):
        role = None
    if unit and unit.symbol[0].isalpha() and unit.quantity != "power":
        role = role or unit.quantity  # type: ignore[assignment]
    doubtful = _NOT_A_CLOCK if role == "time" else _NOT_THE_PACK
    key = key.replace("aux", "") if role == "temperature" else key  # A cycler's probes.
    if _NOT_A_MEASUREMENT.search(key) or (role != "temperature" and doubtful.search(words)):
        return None, 0
    return role, 0 if re.search(rf"\b{_PACK}\b", words) else 1 if unit else 2


def parse_label(text: str, unit_text: str = "") -> Label:
    """Takes apart labels such as `I/mA`, `Temp 1 (°F)`, `U[V]` and `test_time_second`.

    `unit_text` is a unit that the file states elsewhere. It counts if the label has none.
    """
    name, own_unit, marked = _split(text.translate(_WIDE_MARKS))
    marked = marked and not (unit_text and _NAMES_QUANTITY.search(text))
    if unit_text and not (own_unit and (marked or find_unit(own_unit) == find_unit(unit_text))):
        name, own_unit, marked = text if own_unit else name, unit_text, True
    key, unit = name_key(name), find_unit(own_unit)
    keys = {key, name_key(text)} if _UNIT_ALONE.fullmatch(own_unit.lower()) else {key}
    for rank, (role, quantity, pattern) in enumerate(_NAMES):
        fits = unit is None or unit.quantity == quantity or unit.is_factor
        if fits and any(re.fullmatch(pattern, each) for each in keys):
            other = own_unit or _FLAG.search(words_of(name))
            if role == "temperature" and unit is None and other:
                break
            return Label(text, key, own_unit, unit, role, rank)
    guess, rank = _by_words(name, own_unit, unit if marked else None)
    return Label(text, key, own_unit, unit, guess, len(_NAMES) + rank)


def composed(name: str, unit_text: str = "", group: str = "", others: Iterable[str] = ()) -> Label:
    """The label of a column whose unit, device and other names stand apart from its name."""
    text = f"{group} {name}".strip()
    label = parse_label(text, unit_text)
    if group and not _NOT_THE_PACK.search(words_of(group)):
        alone = parse_label(name, unit_text)
        if alone.role and (not label.role or alone.role == "cell voltage"):
            label = replace(label, role=alone.role, rank=len(_NAMES) + 2)
    aliases = tuple({name, *others} - {"", text})
    return replace(label, aliases=aliases)
