"""Turns the text of one field into a number. Each function raises ValueError for other text."""

import math
import re
from datetime import UTC, date, datetime

_MISSING = re.compile(r"|-+|nan|n/?a|null|none|#(?:n/a|n/v|div/0!|value!|num!|ref!|name\?)")
_DURATION = re.compile(r"(?:(\d+)(?:\s*d(?:ays?)?,?\s*|[.\-]))?(\d+):(\d\d?):(\d\d?(?:\.\d*)?)")
_STAMP = re.compile(
    r"(\d{1,4})([./\-])(\d\d?|[a-z]{3})\2(\d{1,4}),?\s+(\d\d?):(\d\d):(\d\d(?:\.\d*)?)\s*([ap]m)?"
)
_ISO_STAMP = re.compile(r"\d{4}-\d\d-\d\d[ t]\d\d:\d\d.*")
_MONTHS = ("jan", "feb", "mar", "apr", "may", "jun", "jul", "aug", "sep", "oct", "nov", "dec")
_EPOCH = date(1970, 1, 1)


def number(text: str, decimal: str) -> float:
    """A number written with the decimal mark `decimal`, or NaN for a missing one."""
    text = text.strip().replace("−", "-")
    if _MISSING.fullmatch(text.lower()):
        return math.nan
    if "_" in text or (decimal == "," and "." in text):
        raise ValueError(text)
    return float(text.replace(decimal, "."))


def direction(text: str) -> float:
    """1 where a cycler's state means discharge, -1 for charge, and 0 for anything else."""
    text = text.strip().lower()
    if re.search(r"^d$|dis?ch|dchg|dsch|entlad", text):
        return 1.0
    return -1.0 if re.search(r"^c$|charg|chg|chrg|^lad", text) else 0.0


def is_date(text: str) -> bool:
    """Whether `text` has the shape of a date with a time of day."""
    text = text.strip().lower()
    return bool(_ISO_STAMP.fullmatch(text) or _STAMP.fullmatch(text.replace(",", ".")))


class ClockReader:
    """Reads `h:m:s` as seconds, and a date with a time as seconds since 1970.

    For 01/02/2024 it keeps both orders of day and month until a date rules one out, and until then
    takes the order that makes the log the shorter.
    """

    def __init__(self) -> None:
        self._first_days: dict[bool, int] = {}
        self._origin = 0

    def __call__(self, text: str) -> float:
        text = text.strip().lower()
        if _MISSING.fullmatch(text):
            return math.nan
        if _ISO_STAMP.fullmatch(text):
            moment = datetime.fromisoformat(text.upper())
            return moment.replace(tzinfo=moment.tzinfo or UTC).timestamp()
        text = text.replace(",", ".")
        if match := _DURATION.fullmatch(text):
            days, hours, minutes, seconds = match.groups("0")
            return int(days) * 86400 + int(hours) * 3600 + int(minutes) * 60 + float(seconds)
        if match := _STAMP.fullmatch(text):
            hour = int(match[5]) % 12 + 12 * (match[8] == "pm") if match[8] else int(match[5])
            day = self._day(match[1], match[3], match[4])
            return day * 86400 + hour * 3600 + int(match[6]) * 60 + float(match[7])
        raise ValueError(text)

    def _day(self, first: str, middle: str, last: str) -> int:
        second = _MONTHS.index(middle) + 1 if middle.isalpha() else int(middle)
        if len(first) == 4:
            return (date(int(first), second, int(last)) - _EPOCH).days
        year = int(last) + 2000 * (len(last) <= 2)
        days = {}
        for day_first in self._first_days or ((True,) if middle.isalpha() else (True, False)):
            month, day = (second, int(first)) if day_first else (int(first), second)
            try:
                days[day_first] = (date(year, month, day) - _EPOCH).days
            except ValueError:
                continue
        if not self._first_days:
            self._first_days, self._origin = days, min(days.values())
        elapsed = min((days[order] - self._first_days[order] for order in days), key=abs)
        self._first_days = {order: self._first_days[order] for order in days}
        return self._origin + elapsed
