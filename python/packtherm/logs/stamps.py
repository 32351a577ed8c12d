"""Reads dates, times of day and durations."""

import math
import re
from collections.abc import Iterable
from contextlib import suppress
from datetime import date
from typing import Literal, TypeAlias

import numpy as np

from packtherm.arrays import Floats
from packtherm.logs.values import EMPTY

Form: TypeAlias = Literal["stamp", "date", "h:m:s", "h:m"]

DAY_S = 86400.0
_DATE_SLOT_S = 2.0**19  # Holds a day in any zone.
_DURATION = re.compile(r"(?:(\d+)(?:\s*d(?:ays?)?,?\s*|[.\-]))?(\d+):(\d\d?):(\d\d?(?:[.,]\d*)?)")
_TWO_PARTS = re.compile(r"(\d+):(\d\d(?:[.,]\d*)?)")
_TIME = re.compile(r"(?<!\d)(\d\d?):(\d\d?)(?::(\d\d?)(?:([.,:])(\d+))?)?(?:\s*([ap])\.?m\b\.?)?")
_COMPACT = re.compile(r"((?:19|20)\d\d)([01]\d)([0-3]\d)[t_ -]?([0-2]\d)([0-5]\d)([0-5]\d)(\D.*)?")
_OFFSET = re.compile(r"(?:utc|gmt)?\s*([-+])(\d\d?):?(\d\d)?(?!\d)")
_DATE = re.compile(r"(\d{1,4}|[a-zä]{3,9})[^\w:]{0,2}" * 3)
_IGNORED = re.compile(r"^(?:mon|tue|wed|thu|fri|sat|sun)[a-z]*|(?<=\d)(?:t|st|nd|rd|th)\b|\bat\b")
_MONTHS = ("jan", "feb", "mar mär", "apr", "may mai", "jun", "jul", "aug", "sep", "oct okt", "nov")
_MONTH = {name: n for n, names in enumerate((*_MONTHS, "dec dez"), 1) for name in names.split()}
_ZONES = (
    "0 z utc gmt wet, 1 cet mez bst west, 2 cest mesz eet, 3 eest msk, 9 jst kst, 10 aest, "
    "11 aedt, 12 nzst, 13 nzdt, -4 edt, -5 est cdt, -6 cst mdt, -7 mst pdt, -8 pst"
)
_ZONES_H = {n: int(hours) for hours, *names in map(str.split, _ZONES.split(",")) for n in names}
_EPOCH = date(1970, 1, 1)


def _days(text: str) -> dict[str, int]:
    """The days since 1970 under each order of day, month and year that makes `text` a date."""
    text = re.sub("[年月日]", " ", _IGNORED.sub(" ", text.strip())).strip(" ,-_")
    parts = re.findall(r"\d+|[^\W\d]+", text)
    if len(parts) != 3 or not _DATE.fullmatch(" ".join(parts)):
        raise ValueError(text)
    days = {}
    for order in ("dmy", "mdy", "ymd"):
        day, month, year = (parts[order.index(part)] for part in "dmy")
        with suppress(ValueError, KeyError):
            number = int(month) if month.isdigit() else _MONTH[month[:3]]
            century = {2: 1900 if year >= "70" else 2000, 4: 0}[len(year)]
            days[order] = (date(int(year) + century, number, int(day)) - _EPOCH).days
    if not days:
        raise ValueError(text)
    return days


def _zone_s(text: str) -> tuple[float | None, str]:
    """The zone that `text`, which follows a time of day, names; and the rest of the text."""
    if match := _OFFSET.search(text):
        seconds = int(match[2]) * 3600.0 + int(match[3] or 0) * 60
        rest = re.sub(r"[(\[].*[)\]]|\b[a-z]{3,4}\b", "", text[match.end() :])
        return seconds if match[1] == "+" else -seconds, rest
    if match := re.match(r"\s*([a-z]{1,5})\b(?=\s*(?:\d{4})?$)", text):
        hours = _ZONES_H.get(match[1])
        return None if hours is None else 3600.0 * hours, text[match.end() :]
    return None, text


class StampReader:
    """Reads a column's fields as seconds, which `resolve` completes once all have been seen.

    Until then a date is only numbered, as 01/02/24 may be any of three days. `lead_s` is the unit
    of the first part of `10:30`, which is refused without one.
    """

    def __init__(self, form: Form, lead_s: float | None = None) -> None:
        self.form, self.lead_s = form, lead_s
        self.zone_s: float | None = None
        self._starts_s: dict[tuple[str, str], float] = {}
        self._dates: list[dict[str, int]] = []
        self._orders = ["dmy", "mdy", "ymd"]

    def __call__(self, text: str) -> float:
        text = text.strip().lower()
        if self.form.startswith("h:m"):
            if match := _DURATION.fullmatch(text):
                days, hours, minutes, seconds = match.groups("0")
                whole_s = int(days) * DAY_S + int(hours) * 3600 + int(minutes) * 60
                return whole_s + float(seconds.replace(",", "."))
            if match := _TWO_PARTS.fullmatch(text):
                lead_s = self.lead_s if match[2].isdigit() else 60.0
                if lead_s is None:
                    raise ValueError(text)
                return lead_s * (int(match[1]) + float(match[2].replace(",", ".")) / 60)
        if (match := _TIME.search(text)) is None:
            if compact := _COMPACT.fullmatch(text):
                return self("{}-{}-{} {}:{}:{}{}".format(*compact.groups("")))
            return math.nan if EMPTY.fullmatch(text) else self._start_s(text, "")
        hours, minutes, seconds, mark, part, half = match.groups("")
        hour = int(hours) % 12 + 12 * (half == "p") if half else int(hours)
        if hour > 24 or int(minutes) > 59:
            raise ValueError(text)
        part_s = int(part) / 10 ** max(len(part), 3 * (mark == ":")) if part else 0.0
        around = text[: match.start()], text[match.end() :]
        start_s = self._starts_s[around] if around in self._starts_s else self._start_s(*around)
        return start_s + hour * 3600 + int(minutes) * 60 + int(seconds or 0) + part_s

    def _start_s(self, before: str, after: str) -> float:
        """What stands for the start of the day that the text around a time of day names."""
        if (before, after) not in self._starts_s:
            zone_s, rest = _zone_s(after)
            start_s = -(zone_s or 0.0)
            if self.form.startswith("h:m"):
                if (before + rest).strip():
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


def _form(text: str) -> Form | None:
    if len(text) > 60 or not re.search(r"\d[:/\-. 年a-zA-Z]+\d.*\d|\d:\d|\d{14}|\d, \d{4}", text):
        return None
    forms: tuple[Form, ...] = ("h:m:s", "stamp")
    for form in forms:
        with suppress(ValueError):
            day_s = StampReader(form, 1.0)(text)
            if form == "stamp":
                return "stamp" if day_s or _TIME.search(text) else "date"
            return "h:m" if re.fullmatch(r"\d+:\d\d", text) else form
    return None


def form_of(texts: Iterable[str]) -> Form | None:
    """What most of a column's first fields are, if they are dates or times."""
    texts = list(texts)
    forms = [_form(text) for text in texts]
    if 2 * forms.count(None) > len(forms) or not forms:
        return None
    if "stamp" in forms:  # A spreadsheet pads dates with a time, and strips midnight of it.
        padded = all(re.search(r"[ T]0?0:00(:00)?$", text) for text in texts)
        return "date" if padded else "stamp"
    return next(form for form in forms if form)
