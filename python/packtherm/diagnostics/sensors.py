"""The test of each temperature reading.

    bound = NOISE_SIGMAS noise + allowance
    ratio = ratio + (-innovation - bound) / (CUSUM_SIGMAS noise)

The test is one-sided, because a reading that is too warm may be a short.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

from packtherm.diagnostics import thresholds as t
from packtherm.diagnostics.config import MAX_K, CheckConfig
from packtherm.diagnostics.monitor import Monitor, Reason, State
from packtherm.diagnostics.sampling import FIRST_READINGS, ROUNDING_K, Sampling

NO_PROBE_C, LOWEST_READING_C = -40.0, -50.0
"""Electronics report the first, or anything below the second, for a missing probe."""

_FIRST_WEIGHTS = (1.0, 0.0, 0.0)


class Noise(NamedTuple):
    """What follows from a sensor's noise: the bound's first term, and the factor in the ratio."""

    bound_K: float
    ratio_per_K: float


def noise_terms(noise_K: float) -> tuple[Noise, Noise]:
    """Those of a sensor with a high resolution, and of any other."""
    fine, coarse = (
        Noise(t.NOISE_SIGMAS * each_K, 1 / (t.CUSUM_SIGMAS * each_K))
        for each_K in (noise_K, noise_K + t.COARSE_NOISE_K)
    )
    return fine, coarse


class Conditions(NamedTuple):
    """What the readings of a cell are tested against in one step.

    `allowance_K` is the innovation that a wrong model can cause, and `verdict` the result of the
    comparison with the cell's peers.
    """

    noise: tuple[Noise, Noise]
    allowance_K: float
    air_C: float
    verdict: Reason


@dataclass(slots=True)
class Findings:
    """What a step found among the sensors of one cell."""

    slowness: float = 0.0  # By what share the filter is slower than designed; it fades.
    warmest_K: float = -MAX_K  # The highest innovation of those tested.
    tested: int = 0
    in_use: int = 0
    usable: bool = False  # There is a reading of a sensor that is not excluded.
    wild_start: bool = False  # One of a sensor's first readings was wild.
    renewed: bool = False  # A sensor gave its first new value since a sleep.
    reset: bool = False  # The field was compared with the readings for a reset.
    missing: bool = False
    awaited: bool = False  # A slow sensor's reading is not due yet.
    changed: bool = False
    moving: bool = False  # A value has changed lately.
    coarse: bool = False  # A sensor is not known to have a high resolution.
    proven: bool = False  # A sensor in use is not one that is still recovering.
    suspect: bool = False  # A reading was not believed.
    at_air: bool = False  # An excluded sensor reads about the air's temperature.
    excluded: bool = False  # A sensor was excluded in this step.


class Sensor:
    """One temperature sensor. Each step calls `validate`, and then `step`."""

    def __init__(self, config: CheckConfig) -> None:
        self.monitor, self.sampling = Monitor(config.step_s), Sampling(config.step_s)
        self._hot_C, self._weights = config.hot_C, config.tuning.weights.tolist()
        self._raw_C, self._sentinel = math.nan, False

    @property
    def usable(self) -> bool:
        """Whether the filter may go by its reading in this step."""
        return self.sampling.present and not self.monitor.suspect

    @property
    def set_aside(self) -> bool:
        """Whether it is excluded, or gave a sentinel value in this step."""
        return self._sentinel or self.monitor.suspect

    def _is_sentinel(self, raw_C: float, mean_C: float) -> bool:
        """Electronics also report 0 before their first result. A cell may truly be that cold."""
        if raw_C <= LOWEST_READING_C or abs(raw_C - NO_PROBE_C) <= ROUNDING_K:
            return raw_C + 2 * t.JUMP_K < mean_C
        return raw_C == 0 and self.monitor.state == State.STARTING and abs(mean_C) > t.JUMP_K

    def validate(self, raw_C: float, mean_C: float, found: Findings) -> None:
        """Finds out whether a reading is a temperature. `mean_C` is the cell's last estimate."""
        sampling, self._raw_C = self.sampling, raw_C
        self._sentinel = self._is_sentinel(raw_C, mean_C)
        sampling.present = not (math.isnan(raw_C) or self._sentinel)
        found.suspect |= self._sentinel and raw_C < 0
        if sampling.present:
            change_K = abs(raw_C - sampling.last_C)
            found.usable |= not self.monitor.suspect
            found.wild_start |= 0 < sampling.readings < FIRST_READINGS and change_K > t.JUMP_K
            found.renewed |= sampling.stale and change_K > 0 and sampling.moving

    def step(
        self, innovation_K: float, conditions: Conditions, found: Findings
    ) -> Sequence[float] | None:
        """Returns the weights with which the reading corrects the filter, if it does."""
        monitor, sampling, weights = self.monitor, self.sampling, None
        was_suspect, changed = monitor.suspect, sampling.step(self._raw_C)
        if sampling.present and (changed or sampling.due):
            noise = conditions.noise[not sampling.fine]
            monitor.bound = noise.bound_K + conditions.allowance_K
            if was_suspect:
                self._retest(innovation_K, noise)
            elif self._test(innovation_K, noise, conditions.verdict, found):
                weights = self._weights[sampling.coarse][sampling.interval]
                weights = _FIRST_WEIGHTS if sampling.untried else weights
                found.slowness = max(found.slowness, weights[2])
            sampling.waited_steps = 0
        sampling.stale &= not changed
        awaited = not sampling.present and sampling.awaited

        # A loose sensor looks sound at rest. It is healthy again only once it has followed a load.
        proven = monitor.state != State.RECOVERING
        at_air = abs(sampling.last_C - conditions.air_C) <= t.LOADED_K
        monitor.update(proven or not at_air)

        found.changed |= changed
        found.coarse |= not sampling.fine
        found.missing |= not (sampling.present or awaited)
        found.awaited |= awaited and not was_suspect
        if was_suspect or monitor.suspect:
            found.suspect = True
            found.at_air |= at_air
            found.excluded |= not was_suspect
        elif sampling.present or awaited:
            found.in_use += 1
            found.proven |= proven
            found.moving |= sampling.moving
        return weights

    def _test(self, innovation_K: float, noise: Noise, verdict: Reason, found: Findings) -> bool:
        """Tests a new reading of a sensor in use. Returns false for an outlier, which is skipped,
        and if the sensor has failed."""
        monitor, sampling = self.monitor, self.sampling
        shortfall_K, jump_K = -innovation_K - monitor.bound, monitor.bound + t.JUMP_K
        # One that jumps up is believed as soon as the next reading confirms it.
        last_K = max(monitor.innovation, 0.0)
        jumped = innovation_K - last_K > jump_K >= last_K and sampling.prompt
        monitor.innovation = innovation_K

        # A repeated value, or the first since a sleep, may be old, and does not count against it.
        # One that was an outlier when it was new does count.
        repeated = sampling.unchanged_steps > 0 and monitor.ratio < t.MAX_RATIO_STEP
        maybe_old = sampling.every_step and (sampling.stale or repeated)
        increment = (min(shortfall_K, 0.0) if maybe_old else shortfall_K) * noise.ratio_per_K
        monitor.accumulate(increment, Reason.LOW)
        if verdict == Reason.COLD_CELL:
            monitor.decide(verdict)
        if sampling.overdue:
            self._test_for_stuck(verdict)

        found.missing |= jumped
        found.suspect |= increment > 1
        if not jumped:
            found.tested += 1
            found.warmest_K = max(found.warmest_K, innovation_K)
        return not jumped and shortfall_K <= noise.bound_K and not monitor.failed

    def _test_for_stuck(self, verdict: Reason) -> None:
        """An overdue value is stuck if the model or the cell's peers have moved away from it."""
        monitor, sampling = self.monitor, self.sampling
        left_behind = abs(monitor.innovation) > monitor.bound + t.STUCK_OWN_K
        if not (left_behind or verdict == Reason.STUCK) or sampling.last_C > self._hot_C:
            return
        if sampling.fine or sampling.seemed_stuck:
            sampling.stuck = True
            monitor.decide(Reason.STUCK)
        else:  # Its next measurement may still show the change, so it is given the time for one.
            sampling.seemed_stuck, sampling.unchanged_steps = True, 3 * sampling.period_steps + 1

    def _retest(self, innovation_K: float, noise: Noise) -> None:
        """An excluded sensor passes when it is within its bound again. A stuck one must have
        changed, or else agree with the estimate to within its noise."""
        monitor, stuck = self.monitor, self.sampling.stuck
        passes = abs(innovation_K) <= noise.bound_K if stuck else innovation_K > -monitor.bound
        monitor.innovation = innovation_K
        monitor.decide(Reason.NONE if passes else monitor.reason)
