"""The one way in which a report writes time, in its text and on its axes."""

from dataclasses import dataclass
from typing import Literal

from packtherm.arrays import Floats
from packtherm.report import words

_LONGEST_IN_SECONDS_S = 4 * 3600


@dataclass(frozen=True)
class Clock:
    """Seconds for a short log, hours for a long one, and dates for one in Unix time.

    The page's scripts count from `origin_s`. assets/words.js mirrors the two methods.
    """

    kind: Literal["seconds", "hours", "date"]
    origin_s: float = 0.0

    @classmethod
    def of(cls, time_s: Floats) -> "Clock":
        """The clock for a log with these times."""
        first_s, last_s = float(time_s[0]), float(time_s[-1])
        if words.is_date(first_s):
            return cls("date", first_s)
        return cls("hours" if last_s - first_s > _LONGEST_IN_SECONDS_S else "seconds")

    def moment(self, time_s: float) -> str:
        """A time of the log."""
        return words.seconds(time_s) if self.kind == "date" else self.span(time_s)

    def span(self, span_s: float) -> str:
        """A length of time. Parts that are zero are left out."""
        size_ms = round(1000 * abs(span_s))
        hours, minutes = (0, 0) if self.kind == "seconds" else divmod(size_ms // 60_000, 60)
        rest_s = (size_ms - 60_000 * (60 * hours + minutes)) / 1000
        parts = zip((hours, minutes, rest_s), ("h", "min", "s"), strict=True)
        text = " ".join(f"{count:,.15g} {unit}" for count, unit in parts if count)
        sign = "-" if span_s < 0 else ""
        return sign + text if text else "0 s"
