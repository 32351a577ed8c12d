"""Judges each reading: is it news, and can it be believed?"""

import math
from dataclasses import dataclass

from packtherm.filters.tuning import PACES
from packtherm.model.limits import SETTLE_S, steps_in
from packtherm.pack.pack import Pack

LEAST_NOISE_K, COARSE_NOISE_K = 0.3, 0.2
"""The checks take a sensor's noise as at least the first, and a coarse one's as higher."""

LEAP_K = 5.0
STUCK_K = 1.0
RETURN_S, RETURN_SLACK_K = 30.0, 2.0
LOOSE_K = 3.0
"""A sensor that falls in a cell so far above the air may have come off. It would fit whenever the
cell has cooled, so it must read half as far above the air again to be taken back."""
MOST_STEPS = 2**15 - 1


@dataclass(frozen=True)
class Times:
    """In steps. A value that stays is believed for `hold`, and then again once in `refresh`. One
    that has never changed is believed for `settle`. Zeros are no readings for the first `boot`."""

    hold: int
    refresh: int
    settle: int
    boot: int

    @classmethod
    def of(cls, pack: Pack) -> "Times":
        """At a pack's step."""
        times_s = (16, 64, SETTLE_S, 30)
        return cls(*(min(steps_in(time_s, pack.step_s), MOST_STEPS // 5) for time_s in times_s))


@dataclass(slots=True)
class Round:
    """One step of the sensors of one cell: what they are judged by, and what came of it.

    slack_K:   how far below its prediction a sound reading may lie, besides its noise
    verdict:   of the cell's `Watch`: "cold", or "low" or "high" for a value that should have moved
    warmest_K: the highest innovation among the `judged` readings
    """

    slack_K: float = 0.0
    verdict: str = ""
    air_C: float = 0.0
    in_use: int = 0
    judged: int = 0
    warmest_K: float = -math.inf
    slowness: float = 0.0
    awaited: bool = False
    changed: bool = False
    missing: bool = False
    set_aside: bool = False
    dropped: bool = False
    stuck_hot: bool = False


def noise_K(pack: Pack, cell: int) -> float:
    """The noise that the checks allow the sensors of a cell (from 0)."""
    return max([LEAST_NOISE_K, *(pack.sensors[index].noise_K for index in pack.fed[cell])])


def is_code(raw_C: float, mean_C: float) -> bool:
    """Whether a reading is what electronics report for a missing probe."""
    return (abs(raw_C + 40) < 0.01 or raw_C <= -50) and raw_C < mean_C - 2 * LEAP_K


def _is_whole_step(change_K: float) -> bool:
    """Whether it is a half or whole degree Celsius, or one Fahrenheit."""
    return any(abs(change_K - step_K) < 0.008 for step_K in (0.5, 1.0, 5 / 9))


class Sensor:
    """What is known of one sensor's habits and health.

    Many are read far more often than they measure. So the `period` between their changes is
    learnt, and a repeated value counts only when a new one was due.
    """

    def __init__(self, pack: Pack, cell: int) -> None:
        self._times, self._step_s = Times.of(pack), pack.step_s
        self._noise_K, self._can_alarm = noise_K(pack, cell), pack.spec.alarms.enabled
        self._last_C = self._doubt = 0.0
        self._age = self._waited = self._period = self._readings = 0
        self._was_present = self._streaming = self._moved = self.fine = self._stuck = False
        self._loose = False
        self._stale = self._warned = self._after_gap = self.coarse = self.suspect = False

    def sleep(self) -> None:
        """No step has been taken for a while."""
        self._age = self._waited = 0
        self._stale = True

    def renews(self, raw_C: float) -> bool:
        """Whether this is its first new value since a sleep, after which it may hold an old one."""
        return self._stale and abs(raw_C - self._last_C) > 0 and self._age < self._times.refresh

    @property
    def untried(self) -> bool:
        """Whether it has so far repeated its first value, so that it may yet prove to be slow."""
        return self._streaming and not self._moved and self._age <= self._times.refresh

    def leaps(self, raw_C: float) -> bool:
        """Whether this reading shows that one of the first two was wild."""
        return 0 < self._readings < 3 and abs(raw_C - self._last_C) > LEAP_K

    def forgive(self) -> None:
        """It was judged against an estimate that was wrong. A loose one stays so."""
        self.suspect, self._doubt = self._loose, 0.0

    def absent(self, round: Round) -> None:
        """A step without a reading. Between the readings of a slow sensor nothing is missing."""
        self._tick()
        self._was_present = False
        awaited = self._readings > 1 and not self._streaming
        awaited = awaited and self._waited <= 2 * self._period + self._period // 2
        round.missing |= not awaited
        round.awaited |= awaited and not self.suspect
        round.in_use += awaited and not self.suspect
        round.set_aside |= self.suspect

    def judge(self, raw_C: float, innovation_K: float, round: Round) -> int | None:
        """A step with a reading. Returns its pace (see `PACES`) if it is to be fed."""
        self._tick()
        change_K = abs(raw_C - self._last_C) if self._readings else 0.0
        due = self._learn(change_K)
        mistimed = self._streaming and (self._stale or not change_K)
        self._stale &= raw_C == self._last_C
        self._last_C, waited, was_suspect = raw_C, self._waited, self.suspect
        if due:
            self._waited = 0
            if was_suspect:
                self._readmit(innovation_K, waited, round)
            else:
                due = self._doubt_it(innovation_K, mistimed, round)
        round.set_aside |= was_suspect or self.suspect
        round.changed |= change_K > 0
        if was_suspect or self.suspect:
            return None
        round.in_use += 1
        if not due:
            return None
        return min(max(0, (waited - 1).bit_length() - 1), PACES - 1) if self._readings > 1 else 0

    def _tick(self) -> None:
        self._age += self._age < MOST_STEPS
        self._waited += self._waited < MOST_STEPS

    def _learn(self, change_K: float) -> bool:
        """Follows the sensor's period and resolution, and says whether this reading counts."""
        times = self._times
        if self._was_present:
            self._streaming, self._after_gap = True, False
        else:
            self._streaming &= not self._after_gap
            self._waited = 1 if self._streaming else self._waited
            self._after_gap = self._was_present = True
        self._readings += self._readings < 3
        if not self._streaming:
            longest = min(self._waited, MOST_STEPS // 5)
            self._period = min(longest, 2 * self._period) if self._readings > 2 else longest
        elif change_K:
            longest = min(self._age, times.refresh)
            self._period = min(longest, 2 * self._period) if self._moved else times.refresh
        if change_K:
            if not self.fine and change_K < 1.5:
                self.coarse = _is_whole_step(change_K)
                self.fine = not self.coarse
            self._age, self._moved, self._stuck, self._warned = 0, True, False, False
        if change_K or not self._streaming:
            return True
        if not self._moved:
            return self._age <= times.settle or self._waited >= times.refresh
        if self.coarse or self._age <= times.hold + 4 * self._period:
            return self._waited >= self._period + (self._period + 2) // 4
        return self._waited >= times.refresh

    def _doubt_it(self, innovation_K: float, mistimed: bool, round: Round) -> bool:
        """Sums up what readings lack beyond noise and slack. Too warm is no cause by itself.

        A `mistimed` one may be an old value, or be held against old ones. It adds no doubt, and
        if it lacks much it is not believed.
        """
        own_K = self._noise_K + COARSE_NOISE_K * (not self.fine)
        allowed_K = 3 * own_K + round.slack_K
        lack_K = -innovation_K - allowed_K
        believed = not (mistimed and lack_K > 3 * own_K)
        self._doubt = max(0.0, self._doubt + (min(lack_K, 0.0) if mistimed else lack_K))
        round.judged += 1
        round.warmest_K = max(round.warmest_K, innovation_K)
        still = self._age >= self._times.refresh + 3 * self._period
        low = still and (innovation_K < -allowed_K - STUCK_K or round.verdict == "low")
        high = still and (innovation_K > allowed_K + STUCK_K or round.verdict == "high")
        high = high and self._can_alarm
        cold = self._doubt > 8 * own_K or round.verdict == "cold"
        if (low or high) and not (cold or self.fine or self._warned):
            # Its next measurement may still show the change, so it is given the time for one.
            low = high = False
            self._warned, self._age = True, 3 * self._period + 1
        if cold or low or high:
            self.suspect, self._stuck, self._doubt = True, still, 0.0
            warm = self._last_C - innovation_K - round.air_C > LOOSE_K
            self._loose = cold and warm and self._readings > 2  # Before, the start may be at fault.
            round.dropped = True
            round.stuck_hot |= high
        return believed

    def _readmit(self, innovation_K: float, waited: int, round: Round) -> None:
        """Takes it back once it has moved, and has not been too cold for a while."""
        allowed_K = 3 * self._noise_K + min(round.slack_K / 2, RETURN_SLACK_K)
        fits = not self._stuck and innovation_K > -allowed_K
        if self._loose:
            fits &= self._last_C - round.air_C > LOOSE_K / 2 + 1.5 * max(-innovation_K, 0)
        self._doubt = self._doubt + min(waited * self._step_s, RETURN_S / 2) if fits else 0.0
        if self._doubt > RETURN_S - min(self._step_s, RETURN_S) / 2:
            self.suspect, self._loose, self._doubt = False, False, 0.0
