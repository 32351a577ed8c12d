"""Mends a clock that passes midnight, changes for the season, restarts or is set late."""

from collections.abc import Callable
from dataclasses import dataclass, field
from datetime import UTC, datetime
from itertools import pairwise
from typing import Literal

import numpy as np

from packtherm.arrays import Bools, Floats, Ints
from packtherm.errors import InputError
from packtherm.logs.time.stamps import DAY_S, HOUR_S

EPOCH_S = (1e9, 4.1e9)
"""Numbers in this range are seconds since 1970."""

_YEAR_S = 365 * DAY_S
_STRAY_ROWS = 3
_RESOLUTIONS_S = (60.0, 1.0, 0.1, 0.01)


@dataclass(frozen=True)
class Dating:
    """What a file's times count from: its own start, midnight, or 1970 as dates or as a number.

    zone_s:   how far the file's wall clock is ahead of UTC, if it says; its times are then in UTC
    shifts_s: what to add under each order of day and month that may be meant
    zero_s:   the wall clock at the start, if the file states it
    """

    origin: Literal["start", "day", "dates", "epoch"]
    zone_s: float | None = None
    shifts_s: tuple[float, ...] = (0.0,)
    zero_s: float | None = None

    @property
    def dated(self) -> bool:
        """Whether times count from 1970."""
        return self.origin in {"dates", "epoch"}

    @property
    def local(self) -> bool:
        """Whether this is a wall clock that may change for the season."""
        return self.origin in {"day", "dates"} and self.zone_s is None


def usual_interval_s(time_s: Floats) -> float:
    """The typical time from one stamp to the next."""
    intervals_s = np.diff(time_s)
    rising_s = intervals_s[intervals_s > 0]
    return float(np.quantile(rising_s, 0.5, method="lower")) if len(rising_s) else 0.0


@dataclass
class Clock:
    """The times of one strand, which `mend` makes rise.

    `rows` picks the strand's rows that `time_s` then stands for. `alike` says which of some rows
    have the values of as many others. `season_s` is what changes of season added in all.
    """

    path: str
    time_s: Floats
    lines: Ints
    dating: Dating
    alike: Callable[[Ints, Ints], Bools]
    rows: Ints | slice = field(default_factory=lambda: slice(None))
    notes: list[str] = field(default_factory=list)
    season_s: float = 0.0
    restarted: bool = False

    def mend(self, drop: bool) -> None:
        """With `drop`, rows are left out where time falls for no reason that we know."""
        intervals_s = np.diff(self.time_s)
        if (intervals_s < 0).sum() > max(2, 4 * (intervals_s > 0).sum()):
            self.keep(np.arange(len(self.time_s))[::-1])
            self.notes.append("the newest row comes first, so read the rows in reverse")
        if len(intervals_s) and not 0 < intervals_s.min() <= intervals_s.max() < HOUR_S:
            self._usual_s = usual_interval_s(self.time_s)
            self._set_late()
            self._seasons()
            for rule in (self._repeats, self._disorder):
                if len(self._falls()):
                    rule()
            self._restarts(drop)
            self._spread()

    def _falls(self) -> Ints:
        """The rows after which time falls."""
        return np.flatnonzero(np.diff(self.time_s) < 0)

    def keep(self, rows: Ints) -> None:
        """Leaves out all other rows."""
        self.time_s, self.lines = self.time_s[rows], self.lines[rows]
        self.rows = rows if isinstance(self.rows, slice) else self.rows[rows]

    def _move(self, after: Ints, by_s: Floats | float, note: str) -> None:
        """Adds `by_s` to all that follows each of the rows `after`."""
        if len(after):
            shifts_s = np.zeros(len(self.time_s))
            shifts_s[after + 1] = by_s
            self.time_s = self.time_s + np.cumsum(shifts_s)
            more = f" and in {len(after) - 1} more place(s)" * (len(after) > 1)
            self.notes.append(note.format(f"line {self.lines[after[0] + 1]}{more}"))

    def _set_late(self) -> None:
        """Rows that lie years before a sound date, or stray years from it, are put beside it."""
        time_s, usual_s = self.time_s, self._usual_s
        edges = np.flatnonzero(np.abs(np.diff(time_s, prepend=np.inf, append=np.inf)) > _YEAR_S)
        spans, sound = list(pairwise(edges)), None
        for start, end in spans[::-1]:
            few, count = end - start <= _STRAY_ROWS, end - start
            if sound is not None and (few or time_s[end - 1] < time_s[end] - _YEAR_S):
                if time_s[start] == time_s[end - 1]:
                    time_s[start:end] = usual_s * np.arange(count)
                time_s[start:end] += time_s[end] - usual_s - time_s[end - 1]
                self.notes.append(
                    f"the clock is set on line {self.lines[end]}, so put the {count} row(s) "
                    "before it right before that time"
                )
            elif count > 1 and EPOCH_S[0] < time_s[start] < EPOCH_S[1]:
                sound = start
        leap_s = time_s[-1] - time_s[-2]
        if sound is not None and abs(leap_s) > _YEAR_S:
            note = "the date on {} is years off, so took that row to follow on"
            self._move(np.array([len(time_s) - 2]), usual_s - leap_s, note)

    def _seasons(self) -> None:
        """An hour back with rows as ever; or an hour ahead so, early on a Sunday of the season."""
        if not self.dating.local or self._usual_s > HOUR_S / 2:
            return
        time_s, intervals_s = self.time_s, np.diff(self.time_s)
        slack_s = min(3 * self._usual_s + 1, HOUR_S - 1)
        back = np.flatnonzero((intervals_s >= -HOUR_S) & (intervals_s <= slack_s - HOUR_S))
        back = back[(time_s[back] % DAY_S < 4 * HOUR_S) | (time_s[back] % DAY_S > 23 * HOUR_S)]
        back = back[time_s[back + 1] % DAY_S >= 60 * (self.dating.origin == "day")]
        ahead = np.flatnonzero((intervals_s > HOUR_S) & (intervals_s <= HOUR_S + slack_s))
        ahead = np.array([row for row in ahead if self._is_spring(time_s[row + 1], slack_s)], int)
        note = "the clock {} an hour on {{}}; took it as the {} of summer time"
        self._move(back, HOUR_S, note.format("goes back", "end"))
        self._move(ahead, -HOUR_S, note.format("skips", "start"))
        self.season_s = HOUR_S * (len(back) - len(ahead))

    def _is_spring(self, time_s: float, slack_s: float) -> bool:
        dated = self.dating.origin == "dates" and 0 < time_s < EPOCH_S[1]
        if not dated or time_s % HOUR_S > slack_s:
            return False
        moments = (datetime.fromtimestamp(time_s + each, UTC) for each in self.dating.shifts_s)
        return any(
            m.weekday() == 6 and m.month in {3, 4, 9, 10} and 1 <= m.hour <= 4 for m in moments
        )

    def _repeats(self) -> None:
        """Leaves out stretches that the file has twice, as where two exports overlap."""
        _, first, places = np.unique(self.time_s, return_index=True, return_inverse=True)
        behind = self.time_s <= np.maximum.accumulate(np.append(-np.inf, self.time_s[:-1]))
        late = np.flatnonzero(behind & (np.diff(self.time_s, prepend=-np.inf) != 0))
        earlier, rows = first[places[late]], np.arange(len(self.time_s))
        own = rows if isinstance(self.rows, slice) else self.rows
        repeated = self.dating.dated and (earlier < late).all()
        if repeated and self.alike(own[late], own[earlier]).all():
            line = self.lines[late[0]]
            self.notes.append(f"left out {len(late)} repeated row(s), from line {line}")
            self.keep(np.delete(rows, late))

    def _disorder(self) -> None:
        """Sorts rows whose times are regular but for their order."""
        order = np.argsort(self.time_s, kind="stable")
        intervals_s = np.diff(self.time_s[order])
        usual_s = min(self._usual_s, usual_interval_s(self.time_s[order]))
        regular = intervals_s.min() > 0.75 * usual_s and intervals_s.max() < 1.5 * usual_s
        if regular and usual_s > 0.6 * self._usual_s:
            line = self.lines[self._falls()[0] + 1]
            self.notes.append(f"sorted rows that are out of order, from line {line}")
            self.keep(order)

    def _strays(self, falls: Ints) -> tuple[Bools, Bools]:
        """[fall]: whether a few rows lie behind a clock that goes on; whether one lies ahead."""
        time_s, last = self.time_s, len(self.time_s) - 1
        afresh = (self.dating.origin == "start") & (0 < time_s[-1] <= time_s[0] + self._usual_s)
        behind = (falls + 1 == last) & (self.dating.origin != "day" and not afresh)
        for rows in range(1, _STRAY_ROWS + 1):
            end = np.minimum(falls + rows + 1, last)
            leaps = time_s[end] - time_s[end - 1] > 1.5 * self._usual_s
            behind |= leaps & (time_s[end] >= time_s[falls]) & (end > falls + 1)
        before_s = time_s[np.maximum(falls - 1, 0)]
        leapt = (time_s[falls] - before_s > 1.5 * self._usual_s) & (time_s[falls + 1] >= before_s)
        ahead = leapt | ((falls == 0) & (self.dating.origin != "day"))
        return behind & ~ahead, ahead

    def _restarts(self, drop: bool) -> None:
        """Where time falls and goes on from there, the rows follow on at their usual pace."""
        if not len(falls := self._falls()):
            return
        time_s = self.time_s
        behind, ahead = self._strays(falls)
        stray, from_s, to_s = behind | ahead, time_s[falls], time_s[falls + 1]
        afresh = to_s <= min(time_s[0], 0.1 * np.ptp(time_s)) + 3 * self._usual_s
        midnight = np.zeros_like(stray)
        if self.dating.origin == "day":
            counter = afresh & (time_s[0] < 60) & (from_s < DAY_S - HOUR_S)
            for turn_s in (HOUR_S, DAY_S / 2):  # Minutes and seconds alone, or a 12-hour dial.
                counter |= np.abs(to_s + turn_s - from_s) <= 3 * self._usual_s
            midnight = ~stray & ~counter & (from_s - to_s > 600)
        if stray.any() and not drop:
            row = falls[stray][0]
            raise InputError(
                f"{self.path}: line {self.lines[row + 1]}: time runs backwards, from "
                f"{time_s[row]:.12g} s to {time_s[row + 1]:.12g} s ({stray.sum()} place(s) in "
                "all), and then goes on as before; mend the file, or leave the stray rows out "
                "with --drop-backward-time or drop_backward_time = true in [log]"
            )
        restart = ~stray & ~midnight & (afresh | (from_s - to_s > _YEAR_S) | (not drop))
        self.restarted = bool(restart.any())
        self._move(
            falls[midnight], DAY_S, "took the time as a time of day that passes midnight on {}"
        )
        self._move(
            falls[restart],
            (from_s - to_s)[restart] + self._usual_s,
            "the clock restarts or is put back on {}; took the rows to follow on with no pause",
        )
        trusted_s = self.time_s.copy()
        trusted_s[falls[ahead]] = -np.inf
        kept = (trusted_s >= np.maximum.accumulate(trusted_s)) & (trusted_s > -np.inf)
        if len(lost := self.lines[~kept]):
            lines = ", ".join(map(str, lost[:5])) + " and more" * (len(lost) > 5)
            self.notes.append(f"dropped {len(lost)} row(s) whose time runs backwards: line {lines}")
            self.keep(np.flatnonzero(kept))

    def _spread(self) -> None:
        """Rows that often share a coarse stamp are spread evenly over its second or minute."""
        time_s = self.time_s
        starts = np.flatnonzero(np.diff(time_s, prepend=-np.inf) > 0)
        if len(starts) > 0.95 * len(time_s) or len(starts) < 2:
            return
        since_s = np.diff(time_s[starts])
        fits = (
            r for r in _RESOLUTIONS_S if np.abs(since_s / r - np.rint(since_s / r)).max() < 1e-3
        )
        if (width_s := next(fits, None)) is None or self._usual_s > 1.5 * width_s:
            return
        counts = np.diff(starts, append=len(time_s))
        first, last = (np.insert(since_s > 1.5 * width_s, at, True) for at in (0, len(since_s)))
        slots = np.where(first | last, np.maximum(counts, int(np.median(counts))), counts)
        skipped = np.where(first & ~last, slots - counts, 0)  # A logger starts within a stamp.
        place = np.arange(len(time_s)) - np.repeat(starts - skipped, counts)
        self.time_s = time_s + width_s * place / np.repeat(slots, counts)
        self.notes.append(
            f"several rows share a stamp, so spread them evenly over its {width_s:g} s"
        )
