"""Finds where the pack differs from its file by more than the margins were designed for."""

from collections.abc import Callable, Iterator, Sequence
from typing import NamedTuple

import numpy as np
from scipy.signal import lfilter

from packtherm.arrays import Bools, Floats
from packtherm.emit.literals import cells_text
from packtherm.estimates import Estimates
from packtherm.filters.design import Design
from packtherm.filters.tuning import offset_responses
from packtherm.logs.log import Log
from packtherm.report.clock import Clock
from packtherm.report.events import Event
from packtherm.runtime.groups import estimates_by_group

_MEMORY_S, _LEAST_STEPS = 300.0, 20
_READING_NOISES, _OFFSETS, _CELL_OFFSETS = 5.0, 2.6, 4.0
_OFFSET_RUNS = 32
_WHOLE_DEGREE_K = 0.5
_NOTICED_S = 120.0  # The time that the filter takes to set a sensor aside.


class _Mean:
    """A running mean of [row, column], which goes on from the last call. NaN counts as zero."""

    def __init__(self, share: float, columns: int) -> None:
        self._share, self._state = share, np.zeros((1, columns))

    def __call__(self, values: Floats) -> Floats:
        lag = [self._share], [1, self._share - 1]
        means, self._state = lfilter(*lag, np.nan_to_num(values), axis=0, zi=self._state)
        return np.asarray(means)


class _Sign(NamedTuple):
    column: int
    time_s: float
    size: float
    allowed: float


class _Worst:
    """For each column, the value that lay farthest beyond what was allowed."""

    def __init__(self) -> None:
        self._signs: dict[int, _Sign] = {}

    def offer(self, time_s: Floats, values: Floats, allowed: Floats) -> None:
        """Both are [row, column]; a NaN in either counts for nothing."""
        beyond = np.nan_to_num(np.abs(values) - allowed)
        for column in np.flatnonzero((beyond > 0).any(0)).tolist():
            at = beyond[:, column].argmax(), column
            old = self._signs.get(column)
            if old is None or beyond[at] > old.size - old.allowed:
                self._signs[column] = _Sign(column, time_s[at[0]], abs(values[at]), allowed[at])

    def sign(self, excused: Callable[[_Sign], bool] = lambda _: False) -> _Sign | None:
        """The worst of all columns."""
        signs = (sign for sign in self._signs.values() if not excused(sign))
        return max(signs, key=lambda sign: sign.size - sign.allowed, default=None)


class Misfit:
    """Holds innovations and unexplained heat against what `[uncertainty]` explains at the load, and
    reference sensors against the margins. Rows count from `from_s`."""

    def __init__(self, design: Design, from_s: float) -> None:
        pack, model = design.pack, design.trials.own.model
        self._design, self._from_s = design, from_s
        self._sink_W_per_K, self._heater = model.sink_W_per_K, model.heater[model.body_of, :, 0]
        self._cell = np.array([sensor.cell for sensor in pack.sensors], int)
        self._fed: Bools = np.array([not sensor.reference for sensor in pack.sensors], bool)
        self._noise_K = np.array([sensor.noise_K for sensor in pack.sensors])
        share, cells = 1 / max(_MEMORY_S / pack.step_s, _LEAST_STEPS), len(pack.cells)
        self._mean_load, self._mean_extra = _Mean(share, cells), _Mean(share, cells)
        self._quick_load = _Mean(2.0**-design.tuning.load_rise_bits, cells)
        self._mean_innovation = _Mean(share, len(pack.sensors))
        feeds = self._fed[:, None] & (self._cell[:, None] == np.arange(cells))
        self._averaging = feeds / np.maximum(feeds.sum(0), 1)
        noise_K = np.sqrt((self._noise_K / 2) ** 2 @ self._averaging**2)
        self._shared_K = np.hypot(noise_K, self._left_by_offsets_K())
        self._surprise, self._bias, self._cell_bias = _Worst(), _Worst(), _Worst()
        self._extra, self._reference = _Worst(), _Worst()

    def _left_by_offsets_K(self) -> Floats:
        """[cell] the mean innovation that sensors' offsets can leave. The filter follows most of
        what a cell's sensors share, so a short shows here before it does in any one."""
        pack, filter = self._design.pack, self._design.surrogate
        if not (fed := [index for cell in pack.fed for index in cell]):
            return np.zeros(len(pack.cells))
        offsets_K = np.random.default_rng(0).standard_normal((len(fed), _OFFSET_RUNS))
        modes, _ = offset_responses(filter, offsets_K)
        left_K = offsets_K - filter.H @ modes.reshape(_OFFSET_RUNS, -1).T
        deviation = np.sqrt(((left_K.T @ self._averaging[fed]) ** 2).mean(0))
        return np.asarray(_CELL_OFFSETS * pack.spec.uncertainty.sensor_offset_K * deviation)

    def _load_W(self, log: Log, estimates: Estimates) -> Floats:
        """[row, cell] the heat that arises, and that which the sinks exchange."""
        drops_K = np.nan_to_num(np.abs(estimates.mean_C[:, :, None] - log.sink_C[:, None, :]))
        load_W = np.abs(estimates.heat_W) + (drops_K * self._sink_W_per_K).sum(2)
        if log.heater_W is not None:
            load_W += np.nan_to_num(log.heater_W) @ self._heater.T
        return np.asarray(load_W)

    def add(self, log: Log, estimates: Estimates) -> None:
        """Takes the next run of rows."""
        design, time_s, cell = self._design, log.time_s, self._cell
        estimates = estimates_by_group(design.pack, estimates)
        scored = np.where(time_s >= self._from_s, 1.0, np.nan)[:, None]
        offset_K = _OFFSETS * design.pack.spec.uncertainty.sensor_offset_K
        given_W = self._load_W(log, estimates)
        load_W = np.maximum(self._mean_load(given_W), self._quick_load(given_W))
        slack_K = design.calibration.innovation_K_per_W * load_W
        margin_K = np.maximum(estimates.max_margin_K, estimates.min_margin_K)[:, cell]
        noise_K = _READING_NOISES * self._noise_K

        error_K = estimates.innovation_K * scored
        self._reference.offer(time_s, np.where(self._fed, np.nan, error_K), margin_K + noise_K)
        fed_K, own_K = np.where(self._fed, error_K, np.nan), slack_K[:, cell]
        self._surprise.offer(time_s, fed_K, own_K + offset_K + noise_K + _WHOLE_DEGREE_K)
        bias_K = self._mean_innovation(fed_K)
        self._bias.offer(time_s, bias_K, own_K + offset_K + self._noise_K / 2)
        self._cell_bias.offer(time_s, bias_K @ self._averaging, slack_K + self._shared_K)
        tuning = design.tuning
        allowed_W = tuning.model_share * load_W + tuning.abnormal_W + offset_K / tuning.gap_K_per_W
        self._extra.offer(time_s, self._mean_extra(estimates.extra_heat_W * scored), allowed_W)

    def doubts(self, set_aside: Sequence[Event], clock: Clock) -> Iterator[str]:
        """One sentence for each kind of sign, but none for what got a sensor `set_aside`."""
        names = [sensor.name for sensor in self._design.pack.sensors]
        pack = self._design.pack
        dropped_s = {event.cells[0] // pack.lump: event.time_s for event in set_aside}

        def cell(sign: _Sign) -> str:
            cells = cells_text(pack.members([sign.column]))
            return f"The group of {cells}" if pack.lump > 1 else cells.capitalize()

        def of_cell(sign: _Sign) -> bool:
            return abs(dropped_s.get(sign.column, np.inf) - sign.time_s) < _NOTICED_S

        def of_sensor(sign: _Sign) -> bool:
            return of_cell(sign._replace(column=int(self._cell[sign.column])))

        if sign := self._reference.sign():
            yield (
                f"The estimate is {sign.size:.1f} K off the reference sensor "
                f"{names[sign.column]} at {clock.moment(sign.time_s)}, which is beyond its margins."
            )
        one = self._bias.sign(of_sensor)
        if sign := one or self._cell_bias.sign(of_cell):
            yield (
                f"{names[sign.column] if one else cell(sign)} stays "
                f"{sign.size:.2f} K off its prediction for minutes; the stated errors explain "
                f"{sign.allowed:.2f} K. A short or a sensor's offset would do that."
            )
        elif sign := self._surprise.sign(of_sensor):
            yield (
                f"{names[sign.column]} is {sign.size:.1f} K off its prediction at "
                f"{clock.moment(sign.time_s)}; noise and the stated errors explain "
                f"{sign.allowed:.1f} K."
            )
        if sign := self._extra.sign(of_cell):
            yield (
                f"{cell(sign)} shows {sign.size:.3g} W of unexplained heat for minutes, "
                f"most at {clock.moment(sign.time_s)}; the stated errors explain "
                f"{sign.allowed:.3g} W."
            )
