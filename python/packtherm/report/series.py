"""Thins values over time to a fixed size, without losing an extreme or a flag."""

import math

import numpy as np

from packtherm.arrays import Floats, Ints
from packtherm.estimates import Estimates
from packtherm.logs.log import Log
from packtherm.model.limits import HIGH_C, LOW_C
from packtherm.pack.pack import Pack

MOST_BUCKETS = 2000
MOST_SENSORS_APART = 4

_MOST_VALUES = 2_200_000
_VALUES_PER_CELL, _VALUES_PER_TRACK = 27, 4  # In 16 bits each.


def sensor_tracks(pack: Pack) -> list[list[int]]:
    """The sensors that are drawn as one: each alone, or a cell's fed or reference ones if many."""
    groups: dict[tuple[int, bool], list[int]] = {}
    for index, sensor in enumerate(pack.sensors):
        groups.setdefault((sensor.cell, sensor.reference), []).append(index)
    return [
        track
        for group in groups.values()
        for track in ([group] if len(group) > MOST_SENSORS_APART else [[i] for i in group])
    ]


def limits_A(estimates: Estimates) -> Floats:
    """[row, 2] the limits for discharge and for charge. Older firmware gives one for both."""
    signed_A = np.column_stack([estimates.discharge_limit_A, estimates.charge_limit_A])
    return np.where(np.isnan(signed_A), estimates.limit_A[:, None], signed_A)


class Series:
    """For each bucket of `stride` rows, the lowest and highest of each value, and all its flags.

    low, high: by name, [bucket, column]; NaN where a bucket had no value
    alarm, status: [bucket, cell]
    fed: [track], whether its sensors feed the filter
    """

    def __init__(self, pack: Pack, rows: int) -> None:
        self.tracks = sensor_tracks(pack)
        self.fed = np.array([not pack.sensors[track[0]].reference for track in self.tracks], bool)
        width = _VALUES_PER_CELL * len(pack.cells) + _VALUES_PER_TRACK * len(self.tracks)
        self.stride = math.ceil(rows / min(MOST_BUCKETS, _MOST_VALUES // width))
        self.buckets = math.ceil(rows / self.stride)
        self.low: dict[str, Floats] = {}
        self.high: dict[str, Floats] = {}
        self.alarm = np.zeros((self.buckets, len(pack.cells)), np.uint8)
        self.status = np.zeros((self.buckets, len(pack.cells)), np.uint32)
        self._parallel = pack.parallel
        self._offset_K = np.array([sensor.offset_K for sensor in pack.sensors])

    def _split(self, start: int, rows: int) -> tuple[Ints, Ints]:
        """The buckets that these rows fall in, and where among the rows each begins."""
        return np.unique(np.arange(start, start + rows) // self.stride, return_index=True)

    def put(self, name: str, start: int, low: Floats, high: Floats | None = None) -> None:
        """Takes values [row, column] from row `start` on; `high` if they are ranges already."""
        buckets, firsts = self._split(start, len(low))
        for kept, pick, values in (
            (self.low, np.fmin, low),
            (self.high, np.fmax, low if high is None else high),
        ):
            if name not in kept:
                kept[name] = np.full((self.buckets, values.shape[1]), np.nan)
            finite = np.where(np.isfinite(values), values, np.nan)
            kept[name][buckets] = pick(kept[name][buckets], pick.reduceat(finite, firsts))

    def _put_tracks(self, name: str, start: int, values: Floats) -> None:
        order = [index for track in self.tracks for index in track]
        firsts = np.cumsum([0, *map(len, self.tracks)])[:-1]
        low, high = (pick.reduceat(values[:, order], firsts, axis=1) for pick in (np.fmin, np.fmax))
        self.put(name, start, low, high)

    def _put_voltages(self, start: int, voltage_V: Floats) -> None:
        """Takes [row, group] voltages, and keeps their distance from the median group too."""
        known = np.isfinite(voltage_V).any(1)
        median_V = np.full((len(voltage_V), 1), np.nan)
        median_V[known, 0] = np.nanmedian(voltage_V[known], axis=1)
        self.put("voltage_V", start, voltage_V)
        self.put("deviation_mV", start, 1000 * (voltage_V - median_V))

    def add(self, start: int, log: Log, estimates: Estimates) -> None:
        """Takes the run of rows that begins at `start`."""
        for name in ("max_C", "core_C", "min_C", "heat_W", "extra_heat_W"):
            self.put(name, start, getattr(estimates, name))
        for name, spot_C, margin_K in (
            ("max_band_C", estimates.max_C, estimates.max_margin_K),
            ("min_band_C", estimates.min_C, estimates.min_margin_K),
        ):
            self.put(name, start, spot_C - margin_K, spot_C + margin_K)
        self.put("limit_A", start, limits_A(estimates))
        self._put_voltages(start, log.voltage_V[:, :: self._parallel])
        self.put("current_A", start, log.current_A[:, None])
        if log.asleep is not None:
            self.put("asleep", start, log.asleep[:, None].astype(float))
        self.put("sink_C", start, _as_filtered(log.sink_C))
        self._put_tracks("reading_C", start, _as_filtered(log.reading_C) - self._offset_K)
        self._put_tracks("innovation_K", start, estimates.innovation_K.astype(float))
        buckets, firsts = self._split(start, len(log))
        self.alarm[buckets] |= np.bitwise_or.reduceat(estimates.alarm, firsts)
        self.status[buckets] |= np.bitwise_or.reduceat(estimates.status, firsts)

    @property
    def hottest_reading(self) -> tuple[float, int] | None:
        """The highest reading that reached the filter, and the first sensor of its track."""
        top_C = np.where(self.fed, np.fmax.reduce(self.high["reading_C"]), np.nan)
        if np.isnan(top_C).all():
            return None
        return float(np.nanmax(top_C)), self.tracks[int(np.nanargmax(top_C))][0]


def _as_filtered(given_C: Floats) -> Floats:
    return np.where(given_C >= LOW_C, np.minimum(given_C, HIGH_C), np.nan)
