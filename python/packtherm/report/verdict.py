"""How sure the peak is: a margin, and each reason in the run not to trust that margin."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from packtherm.arrays import Floats
from packtherm.emit.literals import cells_text
from packtherm.errors import InputError
from packtherm.filters.estimates import Alarm, Status
from packtherm.model.limits import HIGH_C, LOW_C
from packtherm.progress import Progress
from packtherm.report.digest import Digest
from packtherm.report.margins import Margins, find_margins, rows_around
from packtherm.report.words import FAULTS, duration, flag_name, seconds

_BEYOND_SIMULATED = 1.5
_READING_NOISES = 5.0
_AT_REST_K = 2.0
_LASTING = 0.05
_GRAVE = (
    Status.SATURATED
    | Status.NO_REPORT
    | Status.WRONG_IMAGE
    | Status.SENSOR_SHORTED
    | Status.SENSOR_STUCK
)
# Missing readings are missing in the margin's simulations too.
_ALLOWED_FOR = Status.READING_MISSING | Status.UNCORRECTED | Status.INJECTED | Status.LINK_ERROR


@dataclass(frozen=True)
class Verdict:
    """`ideal_K` is two standard deviations at each cell's least certain node if the model is right.

    `hot_spot_K` and `core_K` [cell] are the simulated margins, the first at least `ideal_K`.
    `peak_K` is the margin of the pack's peak, which allows for another cell being the hottest.
    Where nothing could be simulated, `rows` is `None` and the margins are NaN.
    """

    rows: slice | None
    ideal_K: Floats
    hot_spot_K: Floats
    core_K: Floats
    peak_K: float
    doubts: tuple[str, ...]


def _status_doubts(digest: Digest, peak_row: int, peak_cell: int) -> Iterator[str]:
    series, outcome = digest.series, digest.outcome
    for bit, steps in outcome.faults.items():
        raised = series.status & bit.value != 0
        counts = (
            raised[peak_row // series.stride, peak_cell] or steps > _LASTING * outcome.cell_steps
        )
        if bit & _GRAVE or (counts and not bit & _ALLOWED_FOR):
            where = cells_text(np.flatnonzero(raised.any(0)).tolist())
            yield f"{flag_name(bit)} in {where}. {FAULTS.get(bit, '')}"


def _fit_doubts(digest: Digest, margins: Margins, margin_K: float) -> Iterator[str]:
    """Signs that the pack differs from its file by more than the simulations did."""
    run, series, outcome = digest.run, digest.series, digest.outcome
    time_s, sensors = run.log.time_s[:: series.stride], run.pack.sensors
    counted = time_s >= outcome.scored_from_s
    surprise_K = series.magnitude("innovation_K") * counted[:, None] * series.fed
    # Beside a wide margin, a small excess of a quiet sensor tells nothing.
    telling_K = max(_BEYOND_SIMULATED * margins.innovation_K, margins.innovation_K + margin_K / 2)
    floor_K = np.array([sensor.noise_K / 2 for sensor in sensors])
    bias_K = digest.bias_K * (digest.bias_K > floor_K)
    if poor := outcome.poor_fits:
        worst = max(poor, key=lambda error: error.rms_K)
        yield (
            f"The model misses {worst.name} by {worst.rms_K:.2f} K rms, far more than its noise"
            + (f", and {len(poor) - 1} more like it." if len(poor) > 1 else ".")
        )
    elif surprise_K.max(initial=0) > telling_K:
        bucket, track = np.unravel_index(surprise_K.argmax(), surprise_K.shape)
        yield (
            f"A reading of cell {sensors[series.tracks[track][0]].cell + 1} is "
            f"{surprise_K.max():.1f} K off its prediction near {seconds(float(time_s[bucket]))}; "
            f"the stated errors explain {margins.innovation_K:.1f} K."
        )
    elif bias_K.max(initial=0) > _BEYOND_SIMULATED * margins.bias_K:
        yield (
            f"{sensors[bias_K.argmax()].name} stays {bias_K.max():.2f} K off its "
            f"prediction for minutes; the stated errors explain {margins.bias_K:.2f} K. A short or "
            "a sensor's offset would do that."
        )
    extra_W = (series.magnitude("extra_heat_W") * counted[:, None]).max(0)
    if extra_W.max() > _BEYOND_SIMULATED * margins.extra_heat_W:
        yield (
            f"Cell {extra_W.argmax() + 1} shows {extra_W.max():.3g} W of unexplained heat; the "
            f"stated errors explain {margins.extra_heat_W:.3g} W."
        )


def _evidence_doubts(digest: Digest, peak_C: float, margin_K: float) -> Iterator[str]:
    """What a truth or a reference sensor shows directly."""
    if "true_max_C" in digest.series.high:
        true_C = digest.series.high["true_max_C"].max()
        if abs(true_C - peak_C) > margin_K:
            yield f"The true peak, {true_C:.1f} °C, lies outside the margin."
    noise_K = {sensor.name: sensor.noise_K for sensor in digest.run.pack.sensors}
    beyond = [
        error
        for error in digest.outcome.references
        if error.max_K > margin_K + _READING_NOISES * noise_K[error.name]
    ]
    if beyond:
        worst = max(beyond, key=lambda error: error.max_K)
        yield f"The estimate is up to {worst.max_K:.1f} K off the reference sensor {worst.name}."


def _run_doubts(digest: Digest, peak_row: int) -> Iterator[str]:
    """What the model leaves out: heat at one point, and gradients before the first row."""
    run, series = digest.run, digest.series
    yield from digest.outcome.balance.doubts()
    local = Alarm.ABNORMAL_HEAT | Alarm.FAST_RISE
    if cells := sorted({cell - 1 for cell, alarm in digest.outcome.alarms if alarm & local}):
        yield (
            f"An alarm points to a fault in {cells_text(cells)}. The model spreads heat through a "
            "cell, so the spot of a short is hotter than shown."
        )
    if np.isnan(series.high["reading_C"][:, series.fed]).all():
        yield "No reading reached the filter: this is the model's prediction alone."
    settled_rows = 3 * run.design.facts.settling_s / run.pack.step_s
    first = run.log[:1]
    around_C = np.r_[first.sink_C[0, 0], first.reading_C[0]]
    noise_K = np.array([0.0, *(sensor.noise_K for sensor in run.pack.sensors)])
    astray = np.abs(around_C - digest.mean_C[0]) > _AT_REST_K + _READING_NOISES * noise_K
    if peak_row < settled_rows and astray.any():
        yield (
            "The filter started from a uniform temperature that the first readings or the ambient "
            "do not bear out, and the peak falls in the "
            f"{duration(settled_rows * run.pack.step_s)} that it needs to settle."
        )


def judge(digest: Digest, progress: Progress) -> Verdict:
    """Weighs a run whose rows are all in."""
    run, peak = digest.run, digest.outcome.peak
    ideal_K = 2 * run.design.facts.variance_K2.max(1) ** 0.5
    unknown_K = np.full(len(ideal_K), np.nan)
    if peak is None:
        return Verdict(None, ideal_K, unknown_K, unknown_K, np.nan, ("No cell gave an estimate.",))
    peak_row = int(np.searchsorted(run.log.time_s, peak.time_s))
    doubts = [*_run_doubts(digest, peak_row), *_status_doubts(digest, peak_row, peak.cell - 1)]
    rows = rows_around(run, peak_row)
    mean_C = digest.mean_C[rows]
    start_C = float(np.clip(mean_C[np.isfinite(mean_C)][0], LOW_C, HIGH_C))
    try:
        margins = find_margins(run, rows, digest.heat_W[rows].astype(float), start_C, progress)
    except InputError as error:
        doubts.append(f"The margin could not be simulated: {error}.")
        return Verdict(None, ideal_K, unknown_K, unknown_K, np.nan, tuple(doubts))
    hot_spot_K = np.maximum(margins.hot_spot_K, ideal_K)
    reach_C = np.nanmax(np.fmax.reduce(digest.series.high["max_C"]) + hot_spot_K)
    peak_K = float(reach_C - peak.max_C)
    doubts = [
        *_evidence_doubts(digest, peak.max_C, peak_K),
        *doubts,
        *_fit_doubts(digest, margins, peak_K),
    ]
    return Verdict(rows, ideal_K, hot_spot_K, margins.core_K, peak_K, tuple(doubts))
