"""The sensors of one cell together: their allowance, and what they add to the margins."""

import math
from collections.abc import Sequence
from statistics import fmean
from typing import NamedTuple

from packtherm.diagnostics import thresholds as t
from packtherm.diagnostics.config import MAX_K, CheckConfig, disagreement_K
from packtherm.diagnostics.lags import cap, follow
from packtherm.diagnostics.monitor import Monitor, Reason
from packtherm.diagnostics.peers import Comparison, Own, Peers
from packtherm.diagnostics.reset import Reset
from packtherm.diagnostics.sampling import MAX_STEPS
from packtherm.diagnostics.sensors import Conditions, Findings, Sensor, noise_terms


class Load(NamedTuple):
    """Two terms of a cell's margins: the smoothed heat, and all heat that flows."""

    heat_W: float
    load_W: float


class CellCheck:
    """The checks of one cell. A step calls `validate`, `reset_to`, `test` and `conclude`.

    joint_K:  set by a module: how wrong the rise of a terminal's joint may be
    peers:    those of the last step, if any other cell is measured
    margin_K: what these sensors add to the margins of all cells that go by them
    disagreement_K: the gap to its peers, if that is beyond what `[uncertainty]` allows
    error_K:  how far the last step showed that the estimate may be off
    foreseen: whether the model accounts for the way that the readings have lately risen
    """

    def __init__(self, config: CheckConfig, cell: int, sensors: int) -> None:
        self._config, self._noise = config, noise_terms(config.noise_K[cell])
        self._slowest = self._unmeasured_steps = t.SLOWEST_SAMPLE_S.steps(config.step_s)
        self._retry = t.RETRY_S.steps(config.step_s)
        self._memory_bits = t.MEMORY_S.bits(config.step_s)
        self._trend_bits = t.TREND_S.bits(config.step_s)
        self.sensors = [Sensor(config) for _ in range(sensors)]
        self.found, self.reset, self._comparison = Findings(), Reset(config), Comparison(config)
        self._model_allowance_K = self._allowance_K = self._unforeseen_K = self._lowered_K = 0.0
        self.joint_K = self.margin_K = self.disagreement_K = self.error_K = 0.0
        self._too_warm_K = 0.0
        self.peers: Peers | None = None
        self.foreseen = False

    @property
    def measuring(self) -> bool:
        """Whether a sensor has been in use lately."""
        return self._unmeasured_steps < self._slowest

    @property
    def proven(self) -> bool:
        """Whether the cell is measured by a sensor that is known to be attached."""
        return self.measuring and (self.found.proven or not self.found.in_use)

    @property
    def lost(self) -> bool:
        """Whether this step has excluded the cell's last sensor."""
        return self.found.excluded and not self.found.in_use

    def restart(self, fall_K: float = 0.0) -> None:
        """The field has been initialised. The readings may lie `fall_K` below it."""
        self._comparison.restart()
        self.reset.max_fall_K = 0.0
        self.reset.request(fall_K)
        for sensor in self.sensors:
            if not sensor.sampling.stuck:
                sensor.monitor.readmit()  # It was tested against a wrong estimate.

    def sleep(self, steps: int) -> None:
        """The model has run alone for so long that old values mean nothing."""
        self._comparison.restart()
        self.reset.request()
        self.reset.wait(steps)
        self._unmeasured_steps *= not self.measuring
        for sensor in self.sensors:
            sensor.sampling.sleep()

    def validate(self, raw_C: Sequence[float], mean_C: float) -> None:
        """Finds the readings that are temperatures, and whether a reset is due."""
        last, self.found = self.found, Findings(self.found.slowness)
        retry = self._unmeasured_steps >= self._retry
        for sensor, each_C in zip(self.sensors, raw_C, strict=False):
            if retry and self._deserves_retry(sensor.monitor, mean_C):
                sensor.monitor.readmit()
                self.reset.request(MAX_K)
            sensor.validate(each_C, mean_C, self.found)
        measured = self.found.usable or last.awaited
        self._unmeasured_steps = 0 if measured else min(self._unmeasured_steps + 1, MAX_STEPS)
        self.reset.pending |= self.found.renewed or not self.measuring
        if self.reset.pending and not self.found.usable:
            self.reset.wait()

    def _deserves_retry(self, monitor: Monitor, mean_C: float) -> bool:
        """A sensor that has failed for long is used again if the estimate may be what is wrong:
        there are no peers, or the reading lies nearer to them than the estimate does."""
        if not (monitor.suspect and self.peers):
            return monitor.suspect
        above_K = mean_C - self.peers.mean_C
        return abs(above_K + monitor.innovation) < abs(above_K)

    def reset_to(self, innovation_K: Sequence[float], error_bound_K: float) -> None:
        """Decides whether the field is to be moved to the readings, and how far."""
        reset, found = self.reset, self.found
        reset.shift_K = reset.error_K = 0.0
        if found.usable and (reset.pending or found.wild_start):
            pairs = zip(innovation_K, self.sensors, strict=False)
            mean_K = cap(fmean(each for each, sensor in pairs if sensor.usable), MAX_K)
            reset.apply(mean_K, self._noise[0].bound_K, error_bound_K, found.wild_start)
            found.reset = True
            self._lowered_K = max(-reset.shift_K, 0.0) * self._config.module

    def test(
        self, innovation_K: Sequence[float], error_bound_K: float, shared_K: float, air_C: float
    ) -> list[Sequence[float] | None]:
        """Each reading's weights. The less sure the estimate is, the further a sound reading may
        lie from it; `shared_K` adds to that allowance."""
        found, bound_K = self.found, max(error_bound_K, self.reset.error_K)
        self._allowance_K = max(bound_K / 2, bound_K - self._config.first_error_K)
        self._allowance_K += shared_K + self._joint_allowance_K()
        found.slowness = follow(found.slowness, 0.0, self._memory_bits + 1)
        allowance_K = self._model_allowance_K + self._allowance_K
        conditions = Conditions(self._noise, allowance_K, air_C, self._comparison.verdict)
        pairs = zip(self.sensors, innovation_K, strict=False)
        return [sensor.step(each_K, conditions, found) for sensor, each_K in pairs]

    def conclude(
        self, load: Load, heat_W: float, extra_W: float, correction_K: float, peers: Peers | None
    ) -> float:
        """Ends a step in which the readings moved the mean by `correction_K`. If the last sensor
        was excluded, returns what to add to the field to undo its effect."""
        config, comparison, slowness = self._config, self._comparison, self.found.slowness
        load_W = load.load_W
        gap_K, self.peers = comparison.gap_K - self._lowered_K, peers
        self._lowered_K = follow(self._lowered_K, 0.0, self._memory_bits)
        comparison.verdict = Reason.NONE
        if self.lost or not self.measuring:
            comparison.restart()
        elif peers and config.robust:
            # A chain's peers tell only the sum of correction and reset.
            moved_K = correction_K + self.reset.shift_K * (not config.module)
            own = Own(load_W, heat_W, extra_W, moved_K, self._allowance_K)
            comparison.step(own, peers, self.found)
        self._model_allowance_K = self._wrong_model_K(load_W, extra_W)

        # The margins widen for slow sensors, and for a cell that has parted from its peers.
        model_K = min(load_W * config.innovation_K_per_W, MAX_K)
        self.margin_K = slowness * (model_K + t.COARSE_NOISE_K) + config.joint_factor * self.joint_K
        self.disagreement_K = disagreement_K(
            abs(gap_K), config.agreement.gap, *load, self._allowance_K
        )
        dropped = not (self.found.in_use or self.found.suspect)
        if self.found.moving or self.found.coarse or dropped:
            beyond_K = (abs(gap_K) - t.FREE_GAP_K) * config.covers_corners
            self.margin_K += max(self.disagreement_K, beyond_K)
        else:  # It may be stuck.
            self.margin_K += abs(gap_K)

        # So does the error bound for two readings in a row that are warmer than noise and a wrong
        # model explain. One alone may be wild.
        surprise_K = self.found.warmest_K - self._noise[1].bound_K - self._joint_allowance_K()
        too_warm_K = surprise_K - model_K * (1 + slowness)
        self.error_K = max(self.reset.error_K, min(too_warm_K, self._too_warm_K))
        self._too_warm_K = too_warm_K if self.found.tested else self._too_warm_K
        self._foresee(load_W, extra_W, correction_K, surprise_K)
        if self.lost or not self.measuring:  # It now goes by the peers, from which it had parted.
            self.error_K = max(self.error_K, abs(gap_K) + t.EXCLUSION_K * self.lost)
        # With no peers to ask, a heated cell whose sensor reads the air gets no retry.
        heated = config.one_sensed_cell and heat_W > config.tuning.loaded_W
        if heated and self.found.at_air and not self.measuring:
            self.exclude()
        return cap(-gap_K, MAX_K) if self.lost else 0.0

    def exclude(self) -> None:
        """The cell has lost its last sensor, and counts as not measured from now on."""
        self._unmeasured_steps = self._slowest

    def _joint_allowance_K(self) -> float:
        """The error of the joints' rise as a reading shows it. A slow reading lags its joint."""
        return min(self.joint_K * (1 + 2 * self.found.slowness), MAX_K)

    def _wrong_model_K(self, load_W: float, extra_W: float) -> float:
        """The innovation that a wrong model can cause in the next step, the more so in a filter
        that is read seldom. Readings also fall behind when heat that was found goes away."""
        tuning, lacking_W = self._config.tuning, max(extra_W, 0.0)
        allowance_K = t.LONE_ALLOWANCE_K * (self.found.in_use < 2)
        if self.peers:
            short_W = min(self._comparison.peer_short_W(self.peers, load_W), tuning.max_load_W)
            lacking_W += self._comparison.may_lack_W(self.peers, load_W)
            allowance_K = min(short_W * tuning.gap_K_per_W, MAX_K)
        wrong_W = load_W + min(2 * lacking_W, tuning.max_load_W)
        wrong_K = min(wrong_W * self._config.innovation_K_per_W, MAX_K)
        return allowance_K + wrong_K * (1 + self.found.slowness)

    def _foresee(
        self, load_W: float, extra_W: float, correction_K: float, surprise_K: float
    ) -> None:
        """Sums up how far the cell has lately risen beyond what the known heat explains."""
        tuning, found = self._config.tuning, self.found
        K_per_W = tuning.K_per_W(self._trend_bits)
        target_K = cap(extra_W, tuning.max_load_W) * K_per_W
        lagged_K = follow(self._unforeseen_K, target_K, self._trend_bits)
        self._unforeseen_K = cap(lagged_K + correction_K, MAX_K)
        model_K = min(load_W * tuning.model_share * K_per_W, MAX_K)
        allowed_K = t.UNFORESEEN_SHARE * tuning.rise_gap_K + self.joint_K
        allowed_K += model_K * (1 + t.SLOW_CAUTION * found.slowness)
        within = self._unforeseen_K + max(surprise_K, 0.0) < allowed_K
        self.foreseen = within and not found.missing

    def alarm_allowance_W(self, load_W: float) -> float:
        """The unexplained heat that wrong inputs may cause in this cell and not in its peers.

        Peers that the model cannot explain point to a wrong input, which acts on no two cells
        alike. And a voltage that gives a cell far less heat than its peers leaves that much.
        The errors of `[uncertainty]` that grow with the current come on top.
        """
        tuning, peer_W = self._config.tuning, self.peers.extra_W if self.peers else 0.0
        wrong_W = abs(peer_W) - tuning.common_share * load_W - tuning.abnormal_W
        less_W = -self._comparison.heat_gap_W - tuning.abnormal_W / 2
        missed_V = self._config.heat_error_V[self.peers is not None]
        missed_W = missed_V * self._config.A_per_root_W * math.sqrt(load_W)
        return min(max(wrong_W, 0.0), tuning.max_load_W) + max(less_W, 0.0) + missed_W
