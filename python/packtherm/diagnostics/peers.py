"""A cell against its peers, the nearest measured cells.

The filter follows a sensor that drifts away slowly, so no innovation shows it. What the readings
have added to the model does show it: `own_K` in this cell, and `peer_K` in its peers.
"""

import math
from collections.abc import Sequence
from statistics import fmean
from typing import NamedTuple

from packtherm.diagnostics import thresholds as t
from packtherm.diagnostics.config import MAX_K, CheckConfig
from packtherm.diagnostics.lags import cap, follow
from packtherm.diagnostics.monitor import Reason
from packtherm.diagnostics.sensors import Findings


class Peers(NamedTuple):
    """What the peers found in this step: their typical, least and largest unexplained heat, the
    correction of their mean temperature, the heat that their model was given, and that mean."""

    extra_W: float
    min_extra_W: float
    max_extra_W: float
    correction_K: float
    heat_W: float
    mean_C: float

    @classmethod
    def of(cls, found: Sequence[Sequence[float]], abnormal_W: float) -> "Peers":
        """From the unexplained heat, correction, given heat and mean of one or two cells. One that
        seems far colder than the other may have a loose sensor, and does not count in full."""
        extras_W, *others = zip(*found, strict=True)
        min_W, max_W = min(extras_W), max(extras_W)
        extra_W = (max(min_W, max_W - abnormal_W / 2) + max_W) / 2
        return cls(extra_W, min_W, max_W, *map(fmean, others))


class Own(NamedTuple):
    """What a step found in the cell itself. `allowance_K` is for the estimate's uncertainty."""

    load_W: float
    heat_W: float
    extra_W: float
    correction_K: float
    allowance_K: float


class Comparison:
    """`verdict` is that on a cell's only sensor. `heat_gap_W` is its given heat less its peers'."""

    def __init__(self, config: CheckConfig) -> None:
        self._tuning = config.tuning
        self._rise_bits = t.LOAD_RISE_S.bits(config.step_s)
        self._fall_bits = t.MEMORY_S.bits(config.step_s)
        self.restart()

    def restart(self) -> None:
        """Forgets how the cell had parted from its peers."""
        self._own_K = self._peer_K = self._own_at_change_K = self._peer_at_change_K = 0.0
        self._deficit_K = self.heat_gap_W = 0.0
        self.verdict = Reason.NONE

    @property
    def gap_K(self) -> float:
        """How much more the readings have added to this cell than to its peers."""
        return self._own_K - self._peer_K

    def peer_short_W(self, peers: Peers, load_W: float) -> float:
        """The heat of a peer beyond what a wrong model explains: the sign of a short there."""
        tuning = self._tuning
        return max(peers.max_extra_W - tuning.model_share * load_W - tuning.abnormal_W, 0.0)

    def may_lack_W(self, peers: Peers, load_W: float) -> float:
        """The heat that a sound cell may lack: as much as a peer lacks, what a peer's short seems
        to send it, and what its own voltage has given it more than its peers."""
        apart_W = peers.max_extra_W - peers.min_extra_W - self._tuning.abnormal_W
        sent_W = min(max(self.peer_short_W(peers, load_W), apart_W), self._tuning.max_load_W)
        return sent_W - min(peers.min_extra_W, 0.0) + max(self.heat_gap_W, 0.0)

    def _parted_K(self, old_K: float, heat_W: float, added_K: float) -> float:
        """How a cell parts from its model under a heat, and under what readings add directly."""
        tuning = self._tuning
        target_K = cap(heat_W, tuning.max_load_W) * tuning.gap_K_per_W
        return cap(follow(old_K, target_K, tuning.gap_bits) + added_K, MAX_K)

    def step(self, own: Own, peers: Peers, found: Findings) -> None:
        """Sets the verdict: `COLD_CELL`, `STUCK`, or `NONE`."""
        tuning = self._tuning
        # The gap between the given heats rises quickly and falls slowly, as the load does.
        gap_W = cap(own.heat_W - peers.heat_W, tuning.max_load_W)
        bits = self._rise_bits if abs(gap_W) > abs(self.heat_gap_W) else self._fall_bits
        self.heat_gap_W = follow(self.heat_gap_W, gap_W, bits)

        self._own_K = self._parted_K(self._own_K, own.extra_W, own.correction_K)
        self._peer_K = self._parted_K(self._peer_K, peers.extra_W, peers.correction_K)
        allowed_W = self.may_lack_W(peers, own.load_W)
        allowed_W += (t.DEFICIT_SHARE + tuning.spread_share) * own.load_W
        lacking_W = own.extra_W + min(allowed_W, 2 * tuning.max_load_W)
        self._deficit_K = min(self._parted_K(self._deficit_K, lacking_W, 0.0), 0.0)

        # A stuck value is judged by what has happened since it last changed.
        peer_is_cause = self.peer_short_W(peers, own.load_W) > abs(own.extra_W)
        if found.changed or found.reset or peer_is_cause or found.in_use != 1:
            self._own_at_change_K, self._peer_at_change_K = self._own_K, self._peer_K
        own_K = self._own_K - self._own_at_change_K
        gap_K = own_K - (self._peer_K - self._peer_at_change_K)
        coarse_K = t.NOISE_SIGMAS * t.COARSE_NOISE_K + own.allowance_K / 2
        apart = abs(gap_K) > t.STUCK_GAP_K + tuning.air_gap_K + coarse_K * found.coarse
        if found.in_use == 1 and self._deficit_K + own.allowance_K < -tuning.deficit_K:
            self.verdict = Reason.COLD_CELL
        elif apart and math.copysign(1, gap_K) * own_K > t.STUCK_OWN_K:
            self.verdict = Reason.STUCK
        else:
            self.verdict = Reason.NONE
