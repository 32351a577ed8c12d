"""Judges the readings of a whole cell against the model and against its peers."""

import math
from dataclasses import dataclass

from packtherm.filters.design import Design
from packtherm.filters.sensors import COARSE_NOISE_K, LEAP_K, Round, Sensor, Times, is_code, noise_K
from packtherm.model.limits import BLIND_S, steps_in

ALONE_SLACK_K = 3.0
MOST_AGREED_K = 5.0
START_PARTS = 8
"""After a start, a reading may lack one in so many parts of the distance from the sinks."""
STUCK_GAP_K, STUCK_COARSE_K, STUCK_OWN_K = 2.2, 0.6, 1.0
FREE_GAP_K, DROPPED_K = 0.7, 2.0
SLOW_NOISE_K = 0.2
MOST_GAP_K = 200.0
UNFORESEEN_PART = 0.4
SLOW_CAUTION = 0.25
JOINT_DOUBT = 1.5
"""How much larger an error at a terminal's joint shows inside the cell."""
STRAY_K = 40.0
"""How far an unread cell may stray in the end, as the surroundings may have changed too."""


@dataclass(frozen=True)
class Peers:
    """What other measuring cells found in this step: unexplained heat, typical, least and
    largest, and the correction of their mean."""

    heat_W: float
    least_W: float
    most_W: float
    correction_K: float

    @classmethod
    def of(cls, heats_W: list[float], corrections_K: list[float], abnormal_W: float) -> "Peers":
        """From one or two. One that seems far colder than the other does not count in full."""
        least_W, most_W = min(heats_W), max(heats_W)
        heat_W = (max(least_W, most_W - abnormal_W / 2) + most_W) / 2
        return cls(heat_W, least_W, most_W, sum(corrections_K) / len(corrections_K))


def follow(value: float, target: float, bits: int) -> float:
    """One step of a lag with the time constant 2^bits steps."""
    return value + (target - value) / (1 << bits)


def agreed_K(before_K: float, judged: int, warmest_K: float) -> float:
    """The slack for readings that are all too cold together: then the model is at fault. It lasts
    until the next readings."""
    if not judged:
        return before_K
    return min(max(-1.5 * warmest_K, 0.0), MOST_AGREED_K) if judged > 1 else 0.0


def _bounded(value_K: float) -> float:
    return min(max(value_K, -MOST_GAP_K), MOST_GAP_K)


class Watch:
    """The sensors of one cell. A step calls `hear`, `level`, `judge` and `close`.

    The filter follows a sensor that drifts away slowly, so no innovation shows it. What the
    readings have added to the model does: `own_K` here, and `peer_K` in the peers.

    round:     of the last step
    joint_K:   set by a module: how wrong the rise of a terminal's joint may be
    doubt_K:   what these sensors add to the margins of all cells that go by them
    undo_K:    after a step in which the last sensor was set aside, what to add to the field
    unsure_K:  how far the last step showed that the estimate may be off
    foreseen:  whether the model accounts for the way that the readings have lately risen
    waking:    whether the next readings are the first after a time without
    restarted: whether the last step moved the field to its readings
    """

    def __init__(self, design: Design, cell: int) -> None:
        pack, self._tuning = design.pack, design.tuning
        self.sensors = [Sensor(pack, cell) for _ in pack.fed[cell]]
        self._slack_K_per_W, self._robust = design.calibration.slack_K_per_W, pack.robust
        self._heat_limit_W = design.heat_limit_W
        self._paces, self._module = design.tuning.paces.tolist(), pack.module
        self._noise_K, self._first_K = noise_K(pack, cell), pack.spec.filter.initial_error_K
        self._blind_steps = self._blind_limit = steps_in(BLIND_S, pack.step_s)
        self._boot_steps = Times.of(pack).boot
        self._gate_K, self._stray_K, self.waking = math.inf, 0.0, True
        self._slack_K = self._lowered_K = self._more_K = self._unforeseen_K = 0.0
        self.joint_K = self.slowness = self.doubt_K = self.undo_K = self.unsure_K = 0.0
        self.round, self.foreseen, self.restarted = Round(), False, False
        self._raw_C: list[float] = []
        self._codes: list[bool] = []
        self._coded: list[bool] = []
        self._heard = False
        self._forget()

    def _forget(self) -> None:
        """Forgets how the cell had parted from its peers."""
        self._own_K = self._peer_K = self._own_then_K = self._peer_then_K = self._cold_K = 0.0
        self._verdict = ""

    @property
    def measuring(self) -> bool:
        """Whether a sensor has been in use lately."""
        return self._blind_steps < self._blind_limit

    @property
    def usable(self) -> list[bool]:
        """For each sensor, whether the filter may go by its reading in this step."""
        pairs = zip(self._raw_C, self.sensors, strict=True)
        return [raw_C == raw_C and not sensor.suspect for raw_C, sensor in pairs]

    @property
    def set_aside(self) -> list[bool]:
        """For each sensor, whether it is suspect or gave a code in this step."""
        return [coded or s.suspect for coded, s in zip(self._coded, self.sensors, strict=True)]

    @property
    def leaps(self) -> bool:
        """Whether one of the first readings was wild."""
        return any(s.leaps(raw_C) for s, raw_C in zip(self.sensors, self._raw_C, strict=True))

    def anchor(self, stray_K: float = 0.0) -> None:
        """The field has been set from readings; these may lie `stray_K` below it."""
        self._forget()
        self.waking, self._gate_K, self._stray_K = True, 3 * self._noise_K, stray_K
        for sensor in self.sensors:
            sensor.forgive()

    def sleep(self, steps: int) -> None:
        """The model has run alone for so many steps."""
        self._forget()
        for sensor in self.sensors:
            sensor.sleep()
        for _ in range(steps):
            self._stray_K = follow(self._stray_K, STRAY_K, self._tuning.thermal_bits)
        self._blind_steps = 0 if self.measuring else self._blind_limit
        self.waking, self._gate_K = True, self._noise_K

    def hear(self, raw_C: list[float], mean_C: float) -> list[float]:
        """Begins a step. Returns the readings without those that are no temperatures."""
        booting = self._boot_steps > 0 and abs(mean_C) > LEAP_K
        self._boot_steps -= self._boot_steps > 0
        self._codes = [is_code(each_C, mean_C) for each_C in raw_C]
        self._coded = [c or (booting and r == 0) for c, r in zip(self._codes, raw_C, strict=True)]
        self._raw_C = [math.nan if c else r for c, r in zip(self._coded, raw_C, strict=True)]
        self._heard = any(self.usable)
        lapsed = min(self._blind_steps + 1, self._blind_limit)
        self._blind_steps = 0 if self._heard or self.round.awaited else lapsed
        renewed = [s.renews(r) for s, r in zip(self.sensors, self._raw_C, strict=True)]
        self.waking |= any(renewed) or not self.measuring
        if self.waking and not self._heard:
            self._stray_K = follow(self._stray_K, STRAY_K, self._tuning.thermal_bits)
        return self._raw_C

    def level(self, innovation_K: list[float], drift_K: float) -> float | None:
        """How far to move the field to the first readings after a time without; else `None`.

        It goes up all the way, but down only as far as the model may have strayed: a sensor may
        have come off in the meantime.
        """
        leaps = self.leaps
        self.restarted, self.unsure_K = self._heard and (self.waking or leaps), 0.0
        if not self.restarted:
            return None
        found_K = [each for each, usable in zip(innovation_K, self.usable, strict=True) if usable]
        mean_K = _bounded(sum(found_K) / len(found_K))
        shift_K = max(mean_K, -(self._stray_K + drift_K + 3 * self._noise_K))
        shift_K = mean_K if leaps else shift_K * (abs(mean_K) > self._gate_K)
        self.unsure_K, self._lowered_K = abs(shift_K), max(-shift_K, 0.0) * self._module
        if self._gate_K == math.inf and not leaps:  # The user's own first guess stands.
            self.unsure_K = abs(mean_K) + self._first_K
        self.waking, self._gate_K, self._stray_K = False, 3 * self._noise_K, max(shift_K, 0.0)
        return shift_K

    def judge(
        self, innovation_K: list[float], drift_K: float, more_K: float, air_C: float
    ) -> tuple[list[float], list[float]]:
        """Each reading's weight on the temperatures and on the heat. `more_K` adds to the slack."""
        drift_K = max(drift_K, self.unsure_K)
        self._more_K = max(drift_K / 4, drift_K - self._first_K) + more_K
        self._more_K += self.joint_K * (1 + 2 * self.slowness)  # A slow reading lags its joint.
        self.round = round = Round(self._slack_K + self._more_K, self._verdict, air_C)
        on_field, on_heat = [0.0] * len(self.sensors), [0.0] * len(self.sensors)
        for slot, (sensor, raw_C) in enumerate(zip(self.sensors, self._raw_C, strict=True)):
            if raw_C != raw_C:
                sensor.absent(round)
            elif (pace := sensor.judge(raw_C, innovation_K[slot], round)) is not None:
                on_field[slot], on_heat[slot], slowness = self._paces[sensor.coarse][pace]
                on_heat[slot] *= not sensor.untried
                round.slowness = max(round.slowness, slowness)
        round.set_aside |= any(self._codes)
        return on_field, on_heat

    def close(
        self,
        load_W: float,
        extra_W: float,
        correction_K: float,
        shift_K: float,
        peers: Peers | None,
    ) -> None:
        """Ends a step in which the readings moved the mean by `correction_K` and `shift_K`.

        A chain's peers tell only the sum of the two. A module keeps shifts out of the comparison,
        and passes 0.
        """
        tuning, round = self._tuning, self.round
        self.slowness = max(round.slowness, follow(self.slowness, 0, tuning.load_fall_bits + 1))
        gap_K, self.undo_K = self._own_K - self._peer_K - self._lowered_K, 0.0
        self._lowered_K = follow(self._lowered_K, 0, tuning.load_fall_bits)
        if round.dropped and not round.in_use:
            self._blind_steps, self.undo_K = self._blind_limit, -gap_K
            self.unsure_K = abs(gap_K) + DROPPED_K
        if peers and self.measuring and self._robust:
            self._compare(load_W, extra_W, correction_K + shift_K, peers)
        elif not self.measuring:
            self._forget()
        else:
            self._verdict = ""
        usual_K = self._slack_K_per_W * load_W
        # Readings also fall behind when heat that was found goes away.
        cooled_W = max(extra_W, 0.0) + (self._excused_W(load_W, peers) if peers else 0.0)
        cooled_W = min(2 * cooled_W, tuning.most_load_W)
        self._slack_K = (usual_K + self._slack_K_per_W * cooled_W) * (1 + self.slowness)
        if peers:
            shorted_W = min(self._shorted_W(load_W, peers), tuning.most_load_W)
            self._slack_K += _bounded(shorted_W * tuning.gap_K_per_W)
        elif round.in_use < 2:
            self._slack_K += ALONE_SLACK_K
        self.doubt_K = self.slowness * (SLOW_NOISE_K + usual_K) + max(0.0, abs(gap_K) - FREE_GAP_K)
        self.doubt_K += JOINT_DOUBT * self.joint_K

        surprise_K = round.warmest_K - 3 * (self._noise_K + COARSE_NOISE_K)
        surprise_K -= self.joint_K * (1 + 2 * self.slowness)
        self.unsure_K = max(self.unsure_K, surprise_K - usual_K * (1 + self.slowness))
        target_K = min(max(extra_W, -tuning.most_load_W), tuning.most_load_W) * tuning.trend_K_per_W
        self._unforeseen_K = _bounded(
            follow(self._unforeseen_K, target_K, tuning.trend_bits) + correction_K
        )
        allowed_K = UNFORESEEN_PART * tuning.rise_gap_K + self.joint_K
        wrong_K = _bounded(tuning.model_share * tuning.trend_K_per_W * load_W)
        allowed_K += wrong_K * (1 + SLOW_CAUTION * self.slowness)
        self.foreseen = not round.missing and self._unforeseen_K + max(surprise_K, 0) < allowed_K

    def _shorted_W(self, load_W: float, peers: Peers) -> float:
        """The heat of a peer beyond what a wrong model explains."""
        return max(0.0, peers.most_W - self._tuning.model_share * load_W - self._tuning.abnormal_W)

    def _excused_W(self, load_W: float, peers: Peers) -> float:
        """What a sound cell may lack: as much as a peer does, and what a peer's short seems to
        send it."""
        apart_W = peers.most_W - peers.least_W - self._tuning.abnormal_W
        sent_W = min(max(self._shorted_W(load_W, peers), apart_W), self._heat_limit_W)
        return sent_W - min(peers.least_W, 0.0)

    def _compare(self, load_W: float, extra_W: float, correction_K: float, peers: Peers) -> None:
        tuning, most_W, round = self._tuning, self._tuning.most_load_W, self.round

        def parted(old_K: float, heat_W: float, added_K: float) -> float:
            target_K = min(max(heat_W, -most_W), most_W) * tuning.gap_K_per_W
            return _bounded(follow(old_K, target_K, tuning.gap_bits) + added_K)

        self._own_K = parted(self._own_K, extra_W, correction_K)
        self._peer_K = parted(self._peer_K, peers.heat_W, peers.correction_K)
        lacking_W = extra_W + tuning.cold_share * load_W + self._excused_W(load_W, peers)
        self._cold_K = min(0.0, parted(self._cold_K, lacking_W, 0.0))
        shorted = self._shorted_W(load_W, peers) > abs(extra_W)  # Or this cell is the cause.
        if round.changed or self.restarted or shorted or round.in_use != 1:
            self._own_then_K, self._peer_then_K = self._own_K, self._peer_K
        own_K = self._own_K - self._own_then_K
        moved_K = own_K - (self._peer_K - self._peer_then_K)
        coarse = any(not sensor.fine for sensor in self.sensors)  # A fine one has no excuse.
        most_K = STUCK_GAP_K + coarse * (STUCK_COARSE_K + self._more_K / 2)
        if round.in_use == 1 and self._cold_K < -tuning.cold_K - self._more_K:
            self._verdict = "cold"
        elif moved_K < -most_K and own_K < -STUCK_OWN_K:
            self._verdict = "low"
        else:
            high = moved_K > most_K and own_K > STUCK_OWN_K
            self._verdict = "high" if high else ""
