"""How sure the peak is: the filter's margin, and each reason in the run not to trust it."""

import math
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from packtherm.emit.literals import cells_text
from packtherm.estimates import Alarm, Status
from packtherm.pack.pack import has_sensor
from packtherm.report.digest import Digest
from packtherm.report.words import FAULTS, flag_name
from packtherm.studies.outcome import Peak

_LASTING = 0.05
_MOST_OUTSIDE = 0.01
_UNNOTICED_S = 300.0  # How long a fault may have acted before its alarm.
_SHORT = Alarm.ABNORMAL_HEAT | Alarm.FAST_RISE | Alarm.VOLTAGE_DROP
_GRAVE = (
    Status.SATURATED
    | Status.NO_REPORT
    | Status.WRONG_IMAGE
    | Status.SENSOR_SHORTED
    | Status.SENSOR_STUCK
)
_IN_THE_MARGINS = Status.READING_MISSING | Status.UNCORRECTED | Status.SENSOR_SUSPECT
_HARMLESS = Status.INJECTED | Status.LINK_ERROR


@dataclass(frozen=True)
class Verdict:
    """`margin_K` is the peak's own, and `reach_C` the top of any margin in the run; NaN if none.

    `shorted` are the cells (from 0) whose alarms point to a short. If those came well after the
    peak, they are no `doubts`, and the margin stands until then.
    """

    margin_K: float
    reach_C: float
    doubts: tuple[str, ...]
    shorted: tuple[int, ...] = ()


def _status_doubts(digest: Digest, peak: Peak) -> Iterator[str]:
    series, outcome = digest.series, digest.outcome
    at_peak = np.searchsorted(digest.run.log.time_s, peak.time_s) // series.stride, peak.cell - 1
    for bit, steps in outcome.faults.items():
        raised = series.status & bit.value != 0
        counts = raised[at_peak] or steps > _LASTING * outcome.cell_steps
        if bit & _GRAVE or (counts and not bit & (_IN_THE_MARGINS | _HARMLESS)):
            where = cells_text(np.flatnonzero(raised.any(0)).tolist())
            yield f"{flag_name(bit)} in {where}. {FAULTS[bit]}"


def _truth_doubts(digest: Digest, peak: Peak, reach_C: float) -> Iterator[str]:
    if not digest.judged.any():
        return
    true_C = digest.series.high["true_max_C"].max()
    if true_C < peak.max_C - peak.margin_K or true_C > reach_C:
        yield f"The true peak, {true_C:.1f} °C, lies outside the margin."
    share = digest.outside / np.maximum(digest.judged, 1)
    if cells := np.flatnonzero(share > _MOST_OUTSIDE).tolist():
        yield (
            f"The truth leaves the margins of {cells_text(cells)}, "
            f"in up to {100 * share.max():.0f} % of the steps."
        )


def _fit_doubts(digest: Digest) -> Iterator[str]:
    """Signs that the pack differs from its file by more than `[uncertainty]` states."""
    series, set_aside = digest.series, digest.events.set_aside
    if series.hottest_reading is None:
        yield "No reading reached the filter: this is the model's prediction alone."
    yield from digest.outcome.balance.doubts()
    if len(set_aside) > max(1, has_sensor(digest.run.pack).sum() / 2):
        yield "Most sensed cells set a sensor aside; the pack file or the log may be at fault."
    if poor := digest.outcome.poor_fits:
        worst = max(poor, key=lambda error: error.rms_K)
        yield (
            f"The model misses {worst.name} by {worst.rms_K:.2f} K rms, far more than its noise"
            + (f", and {len(poor) - 1} more like it." if len(poor) > 1 else ".")
        )
    yield from digest.misfit.doubts(set_aside, digest.run.clock)


def judge(digest: Digest) -> Verdict:
    """Weighs a run whose rows are all in."""
    if (peak := digest.outcome.peak) is None:
        return Verdict(math.nan, math.nan, ("No cell gave an estimate.",))
    reach_C = float(np.fmax.reduce(digest.series.high["max_band_C"], axis=None))
    doubts = [*_truth_doubts(digest, peak, reach_C), *_status_doubts(digest, peak)]
    doubts += _fit_doubts(digest)
    shorts = [event for event in digest.events.alarms if event.flag & _SHORT]
    shorted = sorted({cell for event in shorts for cell in event.cells})
    if shorts and (doubts or shorts[0].time_s < peak.time_s + _UNNOTICED_S):
        doubts.insert(
            0,
            f"An alarm points to a fault in {cells_text(shorted)}, from "
            f"{digest.run.clock.moment(shorts[0].time_s)}. The model spreads heat over the whole "
            "cell, so the spot of a short is hotter than shown.",
        )
    return Verdict(peak.margin_K, reach_C, tuple(doubts), tuple(shorted))
