"""`SELF_DISCHARGE`. `codegen/module/leak.j2` follows it.

How far a healthy group lies from its peers depends on the state of charge. So distances are
recorded at a few voltages, the stations, and compared only when the pack rests there again.
"""

from dataclasses import dataclass

import numpy as np

from packtherm.arrays import Bools, Floats

STATIONS = 6
"""The last one moves to wherever the pack stays, and the others keep their place."""

REST_RATE = 0.1
"""The most current at a visit and just before it, in capacities per hour."""

WINDOW, SPACING, LEAST_SINK = 1 / 256, 1 / 64, 1 / 256
"""As parts of the voltage: a station's reach, the way to the next, and the least that counts."""

KNEE = 1024
"""Below a station, a low group may be on a knee: it is allowed its distance again for each such
part of the voltage."""

LEARNT, LEAST_SCORE, MOST_SCORE = 4, 4, 8
HOUR_S, DAY_S = 3600, 86400
STALE_S, FOLLOW_DAYS = 45 * DAY_S, 128

SINKING_S, SUNK_S = 12 * HOUR_S, 3 * DAY_S
"""How long a group must have been too low: while it goes on sinking, and otherwise."""


def rank(groups: int) -> int:
    """A group is set against the one that has sunk the second or third most."""
    return 3 if groups >= 8 else 2


@dataclass
class _Station:
    ocv_V: float
    distance_V: Floats
    seen_s: int
    followed_s: int
    visits: int = 0
    suspect: int = 0
    score: int = 0
    since_s: int = 0
    first_V: float = 0.0


class Leaks:
    """The stations. Their owner moves `clock_s` on."""

    def __init__(self, groups: int, eagerness: float) -> None:
        self.clock_s, self._groups, self._eagerness = 0, groups, eagerness
        self._stations: list[_Station | None] = [None] * STATIONS

    def forget(self, groups: Bools) -> None:
        """The charge of some groups is being changed on purpose."""
        for station in filter(None, self._stations):
            station.distance_V[groups] = np.nan

    def _station_at(self, ocv_V: float) -> _Station | None:
        free, crowded = None, False
        for index, station in enumerate(self._stations):
            last = index == STATIONS - 1
            away_V = abs(ocv_V - station.ocv_V) if station else np.inf
            if away_V <= WINDOW * ocv_V:
                return station
            life_s = HOUR_S if last else STALE_S if station and station.visits >= LEARNT else DAY_S
            if station and self.clock_s - station.seen_s < life_s:
                crowded |= away_V < SPACING * ocv_V and not last
            elif free is None or (last and crowded):
                free = index
        if free is None or (crowded and free < STATIONS - 1):
            return None
        unknown_V = np.full(self._groups, np.nan)
        self._stations[free] = _Station(ocv_V, unknown_V, self.clock_s, self.clock_s)
        return self._stations[free]

    def visit(self, mean_V: float, load_V: float, distance_V: Floats, tick_V: float) -> int | None:
        """The group that leaks, if any. `load_V` is what the current takes off `mean_V`, and
        `distance_V` [group] is NaN where it is not known."""
        if abs(load_V) > WINDOW * mean_V or not (station := self._station_at(mean_V + load_V)):
            return None
        station.seen_s, known_V = self.clock_s, station.distance_V
        # Only what lies below the peers counts: a balancer may bring a high group down unannounced.
        sunk_V = np.nan_to_num(np.minimum(known_V, 0) - np.minimum(distance_V, 0)).clip(0)
        worst = int(sunk_V.argmax())
        beyond_V = self._eagerness * float(sunk_V[worst] - np.sort(sunk_V)[-rank(self._groups)])
        below = (max(station.ocv_V - mean_V - load_V, 0) + abs(load_V) / 4) * KNEE / mean_V
        bar_V = (
            LEAST_SINK * mean_V + tick_V + abs(load_V) / 2 + max(mean_V + load_V - station.ocv_V, 0)
        )
        bar_V += max(-np.nan_to_num(known_V[worst]), 0) * (0.25 + below)
        learnt, weight = station.visits >= LEARNT, 0.0
        if not learnt:
            station.visits += 1
            weight = 1 / station.visits
        elif days := (self.clock_s - station.followed_s) // DAY_S:
            station.followed_s, weight = self.clock_s, min(days, 16) / FOLLOW_DAYS
        moved_V = known_V + np.nan_to_num(distance_V - known_V) * weight
        station.distance_V = np.where(np.isnan(known_V), distance_V, moved_V)
        if not learnt:
            return None
        if beyond_V > bar_V and station.score == 0:
            station.suspect, station.since_s, station.first_V = worst, self.clock_s, beyond_V
        if beyond_V <= bar_V or station.suspect != worst:
            station.score -= station.score > 0 and (
                station.suspect != worst or beyond_V < bar_V / 2
            )
            return None
        station.score = min(station.score + 1, MOST_SCORE)
        sinking = beyond_V > station.first_V + LEAST_SINK * station.ocv_V / 4
        lasting = self.clock_s - station.since_s >= (SINKING_S if sinking else SUNK_S)
        return worst if lasting and station.score >= LEAST_SCORE else None
