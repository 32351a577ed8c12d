"""Whether a pack's margins hold on measured logs."""

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field

import numpy as np
from scipy import special

from packtherm.arrays import Floats
from packtherm.errors import CheckError, InputError
from packtherm.fitting.evidence import Evidence, gather, without
from packtherm.fitting.loading import plausible_C
from packtherm.fitting.scores import quick_estimators
from packtherm.fitting.uncertainty import USUAL_COVERAGE_PERCENT
from packtherm.logs.log import Log
from packtherm.pack.pack import Pack
from packtherm.progress import Progress, silent
from packtherm.scopes import design_filter
from packtherm.studies.replay import check_log

MOST_FOLDS = 8
"""With more fed sensors than this, several are left out at a time, as each turn takes a design."""

_NAMED_SENSORS = 3
_STEADY = 0.9  # An error whose mean is this share of its rms is much like an offset.
_NEEDLESSLY_WIDE = 3.0
_LEAST_RISE_K = 2.0


@dataclass(frozen=True)
class Score:
    """Errors at one sensor, or at a group of them; each is the estimate less the reading.

    left_out:           whether the filter usually reads it, and was designed without it for this
    mean_of_fed_rms_K:  the error of the plain mean of the fed sensors; NaN without any
    margin_K:           the mean of the wider of the cell's two margins
    inside_percent:     the readings whose error is within that margin
    consistent_percent: the same, allowing for the sensor's own stated noise and offset
    """

    name: str
    left_out: bool
    readings: int
    rms_K: float
    mean_of_fed_rms_K: float
    max_K: float
    bias_K: float
    margin_K: float
    inside_percent: float
    consistent_percent: float


@dataclass(frozen=True)
class Validation:
    """It has `passed` if each of `groups` is consistent in `required_percent` of its readings.

    The groups are the reference sensors and the fed ones. `advice` says what to change, and `notes`
    what the result does not show.
    """

    passed: bool
    required_percent: float
    groups: tuple[Score, ...]
    sensors: tuple[Score, ...]
    advice: tuple[str, ...]
    notes: tuple[str, ...]
    evidence: tuple[Evidence, ...] = field(repr=False)


def _joined(evidence: Sequence[Evidence], name: str) -> Floats:
    return np.concatenate([getattr(each, name) for each in evidence]).astype(float)


def _excess_K2(pack: Pack, evidence: Sequence[Evidence], percent: float) -> Floats:
    """[reading] the squared error, less the squares of the margin and of the sensor's own error."""
    stated, deviations = pack.spec.uncertainty, special.ndtri((1 + percent / 100) / 2)
    own_K2 = [
        deviations**2 * (pack.sensors[each.sensor].noise_K ** 2 + stated.sensor_offset_K**2)
        + (stated.joint_share * each.joint_K) ** 2
        for each in evidence
    ]
    error_K, margin_K = _joined(evidence, "error_K"), _joined(evidence, "margin_K")
    return np.asarray(error_K**2 - margin_K**2 - np.concatenate(own_K2))


def _score(pack: Pack, name: str, evidence: Sequence[Evidence], percent: float) -> Score:
    error_K, margin_K = _joined(evidence, "error_K"), _joined(evidence, "margin_K")
    plain_K = _joined(evidence, "mean_error_K")
    plain_K = plain_K[~np.isnan(plain_K)]
    return Score(
        name=name,
        left_out=not pack.sensors[evidence[0].sensor].reference,
        readings=len(error_K),
        rms_K=float(np.sqrt(np.mean(error_K**2))),
        mean_of_fed_rms_K=float(np.sqrt(np.mean(plain_K**2))) if len(plain_K) else math.nan,
        max_K=float(np.abs(error_K).max()),
        bias_K=float(error_K.mean()),
        margin_K=float(margin_K.mean()),
        inside_percent=100 * float(np.mean(np.abs(error_K) <= margin_K)),
        consistent_percent=100 * float(np.mean(_excess_K2(pack, evidence, percent) <= 0)),
    )


def _remedies(
    pack: Pack, groups: Sequence[Sequence[Evidence]], sensors: Sequence[Score], percent: float
) -> Iterator[str]:
    """For margins that fall short."""
    stated = pack.spec.uncertainty
    short = [score for score in sensors if score.consistent_percent < percent]
    worst = sorted(short, key=lambda score: score.consistent_percent)[:_NAMED_SENSORS]
    for score in worst:
        if abs(score.bias_K) > _STEADY * score.rms_K:
            side = "above" if score.bias_K < 0 else "below"
            yield (
                f"{score.name} reads {abs(score.bias_K):.1f} K {side} its estimate most of the "
                "time. Check where it sits, its offset_K, and what heats or cools its cell."
            )
    names = ", ".join(score.name for score in worst)
    yield f"The coverage is lowest at {names}. " + (
        "These logs show errors that the fitted ones did not. Fit the original pack file to all "
        "the logs with `packtherm fit`, and validate on another."
        if stated.fitted
        else "The errors in [uncertainty] are assumed, and too small for this pack. Learn them "
        "with `packtherm fit`, and validate on another log."
    )
    lacking_K2 = max(
        np.quantile(_excess_K2(pack, group, percent), percent / 100, method="higher")
        for group in groups
    )
    needed_K = math.ceil(10 * math.sqrt(stated.model_K**2 + lacking_K2)) / 10
    yield (
        f"To cover these logs without a fit, set model_K = {needed_K:g} in [uncertainty]. That "
        "widens every margin, at rest too."
    )


def _advice(pack: Pack, groups: Sequence[Score], passed: bool) -> Iterator[str]:
    """For margins that hold needlessly well, and for estimates that a plain mean beats."""
    wide = all(score.margin_K > _NEEDLESSLY_WIDE * score.max_K for score in groups)
    if passed and wide and not pack.spec.uncertainty.fitted:
        yield "The margins are far wider than these errors, and `packtherm fit` may narrow them."
    for score in groups:
        if score.rms_K > 1.2 * score.mean_of_fed_rms_K:
            yield (
                f"At the {score.name} the mean of the fed sensors is closer than the filter. The "
                "pack file misses how these cells differ; check the layout and the cooling."
            )


def _limits(pack: Pack, evidence: Sequence[Evidence]) -> Iterator[str]:
    """What the logs cannot show."""
    if all(pack.sensors[each.sensor].face for each in evidence):
        yield "No scored sensor lies inside a cell, so the core's temperature is not checked."
    if (rise_K := max(float(np.ptp(each.reading_C)) for each in evidence)) < _LEAST_RISE_K:
        yield f"No reading moves by more than {rise_K:.1f} K, so the logs hardly test the margins."


def _collect(
    pack: Pack, logs: Sequence[Log], rested: bool, notes: list[str], progress: Progress
) -> list[Evidence]:
    """First with the pack's own filter, and then with one for each fold of fed sensors."""
    read = np.any([~np.isnan(plausible_C(log.reading_C)).all(0) for log in logs], axis=0)
    reference = np.array([sensor.reference for sensor in pack.sensors], bool)
    if not read.any():
        raise InputError(
            f"{pack.source}: the logs have no readings of its [[sensors]], so there is nothing to "
            "score; check their columns with `packtherm inspect`"
        )
    if unread := [sensor.name for sensor, has in zip(pack.sensors, read, strict=True) if not has]:
        notes.append(f"{len(unread)} sensor(s) have no readings, such as {unread[0]}.")
    fed = np.flatnonzero(read & ~reference)
    if len(fed) > MOST_FOLDS:
        notes.append(f"The {len(fed)} fed sensors were left out in {MOST_FOLDS} groups.")
    folds = [fed[first::MOST_FOLDS] for first in range(min(len(fed), MOST_FOLDS))]
    evidence: list[Evidence] = []
    for turn, sensors in enumerate([np.flatnonzero(read & reference), *folds]):

        def step(task: str, done: int, total: int, turn: int = turn) -> None:
            progress("Validating", turn, 1 + len(folds))

        own = without(pack, sensors.tolist()) if turn else pack
        try:
            new_estimator = quick_estimators(design_filter(own, step), sum(map(len, logs)), rested)
        except CheckError:
            if not turn:
                raise
            names = ", ".join(pack.sensors[index].name for index in sensors)
            notes.append(f"There is no stable filter without {names}, so that was not scored.")
            continue
        for number, log in enumerate(logs):
            found, alarm_s = gather(own, log, number, new_estimator(), sensors, step)
            evidence += found
            if alarm_s is not None and not turn:
                notes.append(f"The filter raises an alarm in log {number + 1}, at {alarm_s:g} s.")
    if not evidence:
        raise InputError(
            f"{pack.source}: no sensor could be scored, as the filter needs all that the logs "
            "have; add one with reference = true"
        )
    return evidence


def validate(
    pack: Pack,
    log: Log | Sequence[Log],
    *,
    coverage_percent: float | None = None,
    rested: bool = False,
    progress: Progress = silent,
) -> Validation:
    """Scores the filter at the reference sensors, and at each fed sensor left out in turn.

    Use logs that the pack was not fitted to. The coverage that is required is `coverage_percent`,
    or else the pack file's, or else 99 %. `rested` is as for `replay`.
    Raises `InputError` if there is nothing to score.
    """
    logs = [log] if isinstance(log, Log) else list(log)
    if not logs:
        raise InputError("there is no log to validate on; give one or more")
    if coverage_percent is not None and not 50 <= coverage_percent <= 99.9:
        raise InputError(f"the coverage is {coverage_percent:g} %; give 50 to 99.9")
    for each in logs:
        check_log(pack, each)
    percent = coverage_percent or pack.spec.uncertainty.coverage_percent or USUAL_COVERAGE_PERCENT
    notes: list[str] = []
    evidence = _collect(pack, logs, rested, notes, progress)
    by_kind = {
        name: own
        for name, reference in (("reference sensors", True), ("left-out sensors", False))
        if (own := [e for e in evidence if pack.sensors[e.sensor].reference == reference])
    }
    groups = [_score(pack, name, own, percent) for name, own in by_kind.items()]
    sensors = [
        _score(pack, pack.sensors[index].name, [e for e in evidence if e.sensor == index], percent)
        for index in sorted({each.sensor for each in evidence})
    ]
    passed = all(score.consistent_percent >= percent for score in groups)
    advice = [] if passed else list(_remedies(pack, list(by_kind.values()), sensors, percent))
    return Validation(
        passed,
        percent,
        tuple(groups),
        tuple(sensors),
        advice=(*advice, *_advice(pack, groups, passed)),
        notes=(*notes, *_limits(pack, evidence)),
        evidence=tuple(evidence),
    )
