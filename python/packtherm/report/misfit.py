"""Finds where the pack differs from its file by more than the margins were designed for."""

from collections.abc import Iterator

import numpy as np
from scipy.signal import lfilter

from packtherm.arrays import Bools, Floats
from packtherm.filters.design import Design
from packtherm.filters.estimates import Estimates, Status
from packtherm.logs.log import Log
from packtherm.report.words import seconds

_MEMORY_S, _LEAST_STEPS = 300.0, 20
_READING_NOISES, _OFFSETS = 5.0, 2.6
_WHOLE_DEGREE_K = 0.5


class _Mean:
    """A running mean of [row, column], which goes on from the last call. NaN counts as zero."""

    def __init__(self, share: float, columns: int) -> None:
        self._share, self._state = share, np.zeros((1, columns))

    def __call__(self, values: Floats) -> Floats:
        lag = [self._share], [1, self._share - 1]
        means, self._state = lfilter(*lag, np.nan_to_num(values), axis=0, zi=self._state)
        return np.asarray(means)


class _Worst:
    """The value that lay farthest beyond what was allowed."""

    def __init__(self) -> None:
        self.beyond = self.size = self.allowed = self.time_s = 0.0
        self.column = 0

    def offer(self, time_s: Floats, values: Floats, allowed: Floats) -> None:
        """Both are [row, column]; a NaN in either counts for nothing."""
        beyond = np.nan_to_num(np.abs(values) - allowed)
        if beyond.max(initial=0) > self.beyond:
            at = np.unravel_index(beyond.argmax(), beyond.shape)
            self.beyond, self.size, self.allowed = beyond[at], abs(values[at]), allowed[at]
            self.time_s, self.column = float(time_s[at[0]]), int(at[1])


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
        self._surprise, self._bias, self._extra, self._reference = (_Worst() for _ in range(4))

    def _load_W(self, log: Log, estimates: Estimates) -> Floats:
        """[row, cell] the heat that arises, and that which the sinks exchange."""
        drops_K = np.nan_to_num(np.abs(estimates.mean_C[:, :, None] - log.sink_C[:, None, :]))
        load_W = np.abs(estimates.heat_W) + (drops_K * self._sink_W_per_K).sum(2)
        if log.heater_W is not None:
            load_W += np.nan_to_num(log.heater_W) @ self._heater.T
        return np.asarray(load_W)

    def add(self, log: Log, estimates: Estimates) -> None:
        """Takes the next run of rows. The margins allow for a sensor that is set aside."""
        design, time_s, cell = self._design, log.time_s, self._cell
        scored = np.where(time_s >= self._from_s, 1.0, np.nan)[:, None]
        offset_K = _OFFSETS * design.pack.spec.uncertainty.sensor_offset_K
        given_W = self._load_W(log, estimates)
        load_W = np.maximum(self._mean_load(given_W), self._quick_load(given_W))
        slack_K = design.calibration.slack_K_per_W * load_W[:, cell] + offset_K
        margin_K = np.maximum(estimates.max_margin_K, estimates.min_margin_K)[:, cell]
        noise_K = _READING_NOISES * self._noise_K

        error_K = estimates.innovation_K * scored
        used = self._fed & (estimates.status[:, cell] & Status.SENSOR_SUSPECT.value == 0)
        fed_K = np.where(used, error_K, np.nan)
        self._surprise.offer(time_s, fed_K, slack_K + noise_K + _WHOLE_DEGREE_K)
        self._bias.offer(time_s, self._mean_innovation(fed_K), slack_K + self._noise_K / 2)
        self._reference.offer(time_s, np.where(self._fed, np.nan, error_K), margin_K + noise_K)
        tuning = design.tuning
        allowed_W = tuning.model_share * load_W + tuning.abnormal_W + offset_K / tuning.gap_K_per_W
        self._extra.offer(time_s, self._mean_extra(estimates.extra_heat_W * scored), allowed_W)

    def doubts(self) -> Iterator[str]:
        """One sentence for each kind of sign."""
        names = [sensor.name for sensor in self._design.pack.sensors]
        if (worst := self._reference).beyond:
            yield (
                f"The estimate is {worst.size:.1f} K off the reference sensor "
                f"{names[worst.column]} at {seconds(worst.time_s)}, which is beyond its margins."
            )
        if (worst := self._bias).beyond:
            yield (
                f"{names[worst.column]} stays {worst.size:.2f} K off its prediction for minutes; "
                f"the stated errors explain {worst.allowed:.2f} K. A short or a sensor's offset "
                "would do that."
            )
        elif (worst := self._surprise).beyond:
            yield (
                f"{names[worst.column]} is {worst.size:.1f} K off its prediction at "
                f"{seconds(worst.time_s)}; noise and the stated errors explain "
                f"{worst.allowed:.1f} K."
            )
        if (worst := self._extra).beyond:
            yield (
                f"Cell {worst.column + 1} shows {worst.size:.3g} W of unexplained heat for "
                f"minutes, up to {seconds(worst.time_s)}; the stated errors explain "
                f"{worst.allowed:.3g} W."
            )
