"""Reads dates, times of day and durations."""

import math
import re
from collections.abc import Sequence
from contextlib import suppress
from datetime import UTC, date, datetime
from typing import Literal, TypeAlias

import numpy as np

from packtherm.arrays import Floats
from packtherm.logs.text.values import EMPTY

Form: TypeAlias = Literal["stamp", "date", "h:m:s", "h:m"]

HOUR_S, DAY_S = 3600.0, 86400.0
_DATE_SLOT_S = 2.0**19  # Holds a day in any zone.
_DURATION = re.compile(r"(?:(\d+)(?:\s*d(?:ays?)?,?\s*|[.\-]))?(\d+):(\d\d?):(\d\d?(?:[.,]\d*)?)")
_SPELLED = re.compile(r"(?:(\d+) ?d ?)?(?:(\d+) ?h ?)?(\d+) ?m(?:in)? ?(\d+(?:[.,]\d*)?) ?s(?:ec)?")
_TWO_PARTS = re.compile(r"(\d+):(\d\d(?:[.,]\d*)?)")
_TIME = re.compile(r"(?<!\d)(\d\d?):(\d\d?)(?::(\d\d?)(?:([.,:])(\d+))?)?(?:\s*([ap])\.?m\b\.?)?")
# A time of day without colons, alone or after a date: 100000, 10-00-00, 10h00m00s.
_NO_COLONS = re.compile(
    r"(\d{8}[t_ -]?|\d+[-./_][^\W_]+[-./_]\d+[t_ -]|)(\d\d?)([-._h]?)([0-5]\d)(?:\3|m)([0-5]\d)s?"
    r"([.,]\d+)?(z|[-+ ]\D.*|\+.*)?"
)
_DATE = re.compile(r"\d([-/._])\w+\1\d|\d[-/. 年]*[^\W\d]{3}.*\d\d|\d, \d{4}|\d年|\d\. \d+\. \d")
_CLOCK = re.compile(
    r"\d:\d|^(?:19|20)\d{6}[t_ -]?\d{6}|[-._]\d+[t_ -]\d\d?([-._])\d\d\1\d\d|\d ?m(?:in)? ?\d+ ?s"
)
_SHORT_DATE = re.compile(r"(?:19|20)\d\d[01]\d[0-3]\d|\d\d?[-/ ](?:\d\d?|\D{3})|\D{3}[- ]\d\d?")
_OFFSET = re.compile(r"(?:utc|gmt)?\s*([-+])(\d\d?):?(\d\d)?(?!\d)")
_MONTHS = "jan, feb fév, mar mär mrz, apr avr abr, may mai, jun juin, jul juil, aug aoû ago, sep"
_MONTH = {
    name: number
    for number, names in enumerate(f"{_MONTHS}, oct okt, nov, dec dez déc dic".split(","), 1)
    for name in names.split()
}
_ZONES = (
    "0 z utc gmt wet, 1 cet mez bst west, 2 cest mesz eet, 3 eest msk, 9 jst kst, 10 aest, "
    "11 aedt, 12 nzst, 13 nzdt, -4 edt, -5 est cdt, -6 cst mdt, -7 mst pdt, -8 pst"
)
_ZONES_H = {n: int(hours) for hours, *names in map(str.split, _ZONES.split(",")) for n in names}
_EPOCH = date(1970, 1, 1)


def _days(text: str) -> dict[str, int]:
    """The days since 1970 under each order of day, month and year that makes `text` a date.

    Words other than a month say nothing. Without a year it is 2001, and a date of zeros is 1970.
    """
    text = re.sub(r"(?<!\d)((?:19|20)\d\d)(\d\d)(\d\d)(?!\d)", r"\1-\2-\3", text)
    parts = re.findall(r"\d+|[^\W\d_]+", text)
    numbers = [part for part in parts if part.isdigit()]
    months = [part for part in parts if part[:3] in _MONTH or part[:4] in _MONTH][-1:]
    if len(numbers) < 3:
        parts = [part for part in parts if part.isdigit() or part in months]
    elif sum(not int(part) for part in numbers) > 1:
        return dict.fromkeys(("dmy", "mdy", "ymd"), 0)
    else:
        parts = numbers
    days = {}
    for order in ("dmy", "mdy", "ymd"):
        fields = order if len(parts) > 2 else order.replace("y", "")
        with suppress(ValueError, KeyError, OverflowError):
            found = {"y": "2001"} | dict(zip(fields, parts, strict=True))
            day, month, year = (found[part] for part in "dmy")
            number = int(month) if month.isdigit() else _MONTH.get(month[:4]) or _MONTH[month[:3]]
            century = {2: 1900 if year >= "70" else 2000, 4: 0}[len(year)]
            days[order] = (date(int(year) + century, number, int(day)) - _EPOCH).days
    if not days:
        raise ValueError(text)
    return days


def _zone_s(text: str) -> tuple[float | None, str]:
    """The zone that `text`, which follows a time of day, names; and the rest of the text."""
    if (match := _OFFSET.search(text)) and not re.search(r"\d", text[: match.start()]):
        seconds = int(match[2]) * 3600.0 + int(match[3] or 0) * 60
        return seconds if match[1] == "+" else -seconds, re.sub(r"\D+", " ", text[match.end() :])
    hours = [_ZONES_H[word] for word in re.findall(r"[a-z]+", text) if word in _ZONES_H]
    return 3600.0 * hours[0] if hours else None, text


class StampReader:
    """Reads a column's fields as seconds, which `resolve` completes once all have been seen.

    Until then a date is only numbered, as 01/02/24 may be any of three days. `lead_s` is the unit
    of the first part of `10:30`, which is refused without one. `zone` stands for a zone that the
    fields do not name.
    """

    def __init__(self, form: Form, lead_s: float | None = None, zone: str = "") -> None:
        self.form, self.lead_s, self._zone = form, lead_s, zone
        self.zone_s: float | None = None
        self._starts_s: dict[tuple[str, str], float] = {}
        self._dates: list[dict[str, int]] = []
        self._orders = ["dmy", "mdy", "ymd"]

    def __call__(self, text: str) -> float:
        text = text.strip().lower()
        if self.form.startswith("h:m"):
            if match := _DURATION.fullmatch(text) or _SPELLED.fullmatch(text):
                days, hours, minutes, seconds = match.groups("0")
                whole_s = int(days) * DAY_S + int(hours) * 3600 + int(minutes) * 60
                return whole_s + float(seconds.replace(",", "."))
            if match := _TWO_PARTS.fullmatch(text):
                lead_s = self.lead_s if match[2].isdigit() else 60.0
                if lead_s is None:
                    raise ValueError(text)
                return lead_s * (int(match[1]) + float(match[2].replace(",", ".")) / 60)
        if (match := _TIME.search(text)) is None:
            plain = _NO_COLONS.fullmatch(text)
            if plain and (plain[1] or self.form.startswith("h:m")):
                return self("{0} {1}:{3}:{4}{5}{6}".format(*plain.groups("")))
            return math.nan if EMPTY.fullmatch(text) else self._start_s(text, "")
        hours, minutes, seconds, mark, part, half = match.groups("")
        around = text[: match.start()], text[match.end() :]
        if "午" in around[0]:
            half = "p" if "下午" in text or "午後" in text else "a"
        hour = int(hours) % 12 + 12 * (half == "p") if half else int(hours)
        if hour > 24 or int(minutes) > 59:
            raise ValueError(text)
        part_s = int(part) / 10 ** max(len(part), 3 * (mark == ":")) if part else 0.0
        start_s = self._starts_s[around] if around in self._starts_s else self._start_s(*around)
        return start_s + hour * 3600 + int(minutes) * 60 + int(seconds or 0) + part_s

    def _start_s(self, before: str, after: str) -> float:
        """What stands for the start of the day that the text around a time of day names."""
        if (before, after) not in self._starts_s:
            zone_s, rest = _zone_s(after)
            zone_s = _zone_s(self._zone)[0] if zone_s is None else zone_s
            start_s = -(zone_s or 0.0)
            if self.form.startswith("h:m"):
                if re.search("[a-z0-9]", before) or re.search(r"\d", rest):
                    raise ValueError(before + after)
            else:
                days = _days(f"{before} {rest}")
                if not (orders := [order for order in self._orders if order in days]):
                    raise ValueError(before)
                self._orders, start_s = orders, start_s + len(self._dates) * _DATE_SLOT_S
                self._dates.append(days)
            self.zone_s = zone_s if self.zone_s is None else self.zone_s
            self._starts_s[before, after] = start_s
        return self._starts_s[before, after]

    def _days_by_order(self) -> list[Floats]:
        """The dates' days under the orders that fit them all and make the log the shortest."""
        days = [np.array([each[order] for each in self._dates], float) for order in self._orders]
        travel = [np.abs(np.diff(each)).sum() for each in days]
        return [each for each, far in zip(days, travel, strict=True) if far == min(travel)]

    def resolve(self, read: Floats) -> Floats:
        """What this reader returned, as seconds: since 1970 where there are dates."""
        if not self._dates:
            return read
        slots = np.rint(read / _DATE_SLOT_S).astype(np.int64)
        return self._days_by_order()[0][slots] * DAY_S + (read - slots * _DATE_SLOT_S)

    def shifts_s(self) -> tuple[float, ...]:
        """How much later the log lies under each order of day and month that may be meant."""
        days = self._days_by_order() if self._dates else [np.zeros(1)]
        return tuple(dict.fromkeys(float(each[0] - days[0][0]) * DAY_S for each in days))


def stamp_s(text: str) -> float:
    """One date and time as seconds since 1970, in UTC if it names a zone and else as written."""
    with suppress(ValueError):  # The ISO form, which is the usual one, is read far faster so.
        moment = datetime.fromisoformat(text)
        return moment.replace(tzinfo=moment.tzinfo or UTC).timestamp()
    reader = StampReader("stamp")
    if not math.isfinite(read := reader(text)):
        raise ValueError(text)
    return float(reader.resolve(np.array([read]))[0])


def _form(text: str) -> Form | None:
    """Bare numbers and words around numbers are not taken for times here."""
    clock = _CLOCK.search(text.lower())
    if len(text) > 80 or not (clock or _DATE.search(text)):
        return None
    if len(re.findall(r"[^\W\d]+", text)) > (8 if clock else 4):
        return None
    forms: tuple[Form, ...] = ("h:m:s", "stamp") if clock else ("stamp",)
    for form in forms:
        with suppress(ValueError):
            day_s = StampReader(form, 1.0)(text)
            if form == "stamp":
                return "stamp" if day_s or clock else "date"
            return "h:m" if re.fullmatch(r"\d+:\d\d", text) else form
    return None


def form_of(texts: Sequence[str], name: str = "") -> Form | None:
    """What most of a column's first fields are, if they are dates or times.

    Under the `name` of a date or a time, `20250614`, `14-Jun` and `10.00.00` are such too.
    """
    if texts and name in {"date", "datum"} and all(map(_SHORT_DATE.fullmatch, texts)):
        return "date"
    if texts and name in {"time", "zeit", "uhrzeit"} and _lacks_colons(texts):
        return "h:m:s"
    texts = texts[:20]
    forms = [_form(text) for text in texts]
    if 2 * forms.count(None) > len(forms) or not forms:
        return None
    if "stamp" in forms:  # A spreadsheet pads dates with a time, and strips midnight of it.
        padded = all(re.search(r"[ T]0?0:00(:00)?$", text) for text in texts)
        return "date" if padded else "stamp"
    return next(form for form in forms if form)


def _lacks_colons(texts: Sequence[str]) -> bool:
    """Digits alone are a time of day if they move by seconds, and keep skipping 60 to 99."""
    if not all(re.fullmatch(r"[0-2]?\d([-.]?)[0-5]\d\1[0-5]\d", text) for text in texts):
        return False
    return not texts[0].isdigit() or 2 < len({t[:-2] for t in texts}) <= len(set(texts)) / 2
