"""The whole fit: thermal parameters, then noise levels, then the new pack file and its scores."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from packtherm.arrays import Floats
from packtherm.errors import InputError
from packtherm.filters.noise import abnormal_heat_W, node_noise_K
from packtherm.fitting.document import rounded, with_an_entry_per_cell, with_bulk_core, with_values
from packtherm.fitting.intervals import LEVEL
from packtherm.fitting.loading import plausible_C, sensed_C
from packtherm.fitting.noise import fit_noise
from packtherm.fitting.parameters import (
    DEFAULT_CHOICE,
    NOISE,
    Estimate,
    Parameter,
    choose_parameters,
)
from packtherm.fitting.resistance import resistances_from_voltage
from packtherm.fitting.response import FreeRun
from packtherm.fitting.scores import SensorScore, score_sensors
from packtherm.fitting.thermal import (
    ThermalFit,
    first_readings_C,
    fit_thermal,
    sampling_stride,
    thinned,
)
from packtherm.logs.log import Log
from packtherm.model.discrete import build_model
from packtherm.pack.pack import Pack
from packtherm.progress import Progress, silent

_MOST_PARAMETERS = 40
_MOST_NOISE_SAMPLES = 1_000_000
_MOST_NOISE_ROWS = 20_000
_RESISTANCE_ROUNDS = 2
_UNEVEN_START_K = 2.0
_POOR_FIT = 0.25  # The model's rms error as a share of the readings' spread.


@dataclass(frozen=True)
class Fit:
    """A fitted pack; `pack.text` is the new pack file.

    `alike` names groups of parameters that the log cannot tell apart. `warnings` are for the user.
    A `poor` fit leaves much of some log unexplained, and its values should not be trusted.
    """

    pack: Pack
    estimates: tuple[Estimate, ...]
    alike: tuple[tuple[str, ...], ...]
    scores: tuple[SensorScore, ...]
    warnings: tuple[str, ...]
    poor: bool = False


def _prepared(pack: Pack, choice: Sequence[str]) -> Pack:
    """The same pack, written so that what is to be fitted has a key of its own."""
    groups = {name.split(".")[0] for name in choice}
    pack = with_bulk_core(pack) if groups & {"conductivity", "heat_capacity"} else pack
    return with_an_entry_per_cell(pack) if groups & {"offsets", "joints"} else pack


def _applied(pack: Pack, estimates: Sequence[Estimate], footnote: Sequence[str] = ()) -> Pack:
    changed = {e.parameter.path: e.value for e in estimates if e.value != e.parameter.start}
    return with_values(pack, changed, footnote)


def _written(estimates: Sequence[Estimate]) -> list[Estimate]:
    return [
        e if e.value == e.parameter.start else replace(e, value=rounded(e.value)) for e in estimates
    ]


@dataclass(frozen=True)
class _Trace:
    """[row, sensor] the readings and their excess over the model's; [row, cell] its means."""

    readings_C: Floats
    misfit_K: Floats
    mean_C: Floats


def _trace(pack: Pack, log: Log, shift_K: float, stride: int) -> _Trace:
    readings_C = thinned(log.reading_C, stride)
    start_C = first_readings_C(pack, readings_C).mean() + shift_K
    model_C, mean_C = FreeRun(pack, log, stride).run([pack], [start_C])
    return _Trace(readings_C, readings_C - model_C[0], mean_C[0])


def _poor_error_K(pack: Pack, misfit_K: Floats, readings_C: Floats) -> float:
    """The model's rms error if it explains the log poorly, else 0."""
    error_K = float(np.sqrt(np.nanmean(misfit_K**2)))
    noise_K = max(sensor.noise_K for sensor in pack.sensors)
    return error_K if error_K > max(_POOR_FIT * np.nanstd(readings_C), 2 * noise_K) else 0.0


def _log_warnings(new: Pack, misfit_K: Floats, readings_C: Floats) -> list[str]:
    warnings = []
    noise_K = max(sensor.noise_K for sensor in new.sensors)
    if (spread_K := np.ptp(first_readings_C(new, readings_C))) > _UNEVEN_START_K + 6 * noise_K:
        warnings.append(
            f"the first readings differ by {spread_K:.1f} K, but the fit takes the pack to start "
            "at one temperature; use a log that starts at rest"
        )
    if error_K := _poor_error_K(new, misfit_K, readings_C):
        warnings.append(
            f"the model explains this log poorly ({error_K:.2f} K rms); check the heat, the "
            "ambient temperature and where the sensors sit before you trust these values, and "
            'leave out a sensor that has failed with --map "NAME_C=". The noise levels are not '
            "fitted to such a log"
        )
    return warnings


def _filter_warnings(old: Pack, new: Pack) -> list[str]:
    """What other process noise does to the filter."""
    warnings = []
    if not new.robust and node_noise_K(new) < node_noise_K(old) / 3:
        warnings.append(
            "with less node noise the filter leans on the model, and is slow to follow what this "
            'log did not show, such as a fault; kind = "robust" in [filter] allows for that'
        )
    before_W, after_W = (abnormal_heat_W(p, build_model(p).capacity_J_per_K) for p in (old, new))
    if new.spec.alarms.enabled and new.robust and not 0.8 < after_W / before_W < 1.25:
        warnings.append(
            f"the alarm for abnormal heat follows heat_noise_W, and moves from {before_W:.3g} W to "
            f"{after_W:.3g} W; set alarms.abnormal_heat_W to choose it yourself"
        )
    return warnings


def _warnings(old: Pack, new: Pack, readings_C: Floats) -> list[str]:
    warnings = []
    read = np.flatnonzero(~np.isnan(readings_C).all(axis=0))
    seen = {new.sensors[index].cell for index in read}
    if len(seen) < len(new.cells):
        warnings.append(
            f"{len(new.cells) - len(seen)} of {len(new.cells)} cells have no readings, so the fit "
            "says nothing of how they differ; their error may be far above what `check` expects"
        )
    if old.spec.overrides:
        warnings.append("values in [[overrides]] were not fitted, and still go over the new ones")
    return warnings if new.module else warnings + _filter_warnings(old, new)


def _footnote(
    logs: Sequence[Log], estimates: Sequence[Estimate], alike: Sequence[Sequence[str]]
) -> list[str]:
    times_s = logs[0].time_s
    what = f"a log from {times_s[0]:.10g} s to {times_s[-1]:.10g} s"
    what = what if len(logs) == 1 else f"{len(logs)} logs"
    lines = [f"Fitted by packtherm to {what}, with {LEVEL:.0%} intervals:"]
    for e in estimates:
        interval = f" ({e.interval[0]:.4g} to {e.interval[1]:.4g})" if e.interval else ""
        name = "".join(c if c.isprintable() else " " for c in e.parameter.name)
        remark = f"; {e.remark}" if e.remark else ""
        lines.append(f"  {name} = {e.value:g} {e.parameter.unit}{interval}{remark}")
    return lines + [f"  The log cannot tell apart: {list(group)}" for group in alike]


def _before(pack: Pack, logs: Sequence[Log], until_s: float | None) -> list[Log]:
    """The part of each log that is fitted to."""
    if not pack.sensors:
        raise InputError(f"{pack.source}: has no [[sensors]], so there is nothing to fit to")
    if not logs:
        raise InputError("there is no log to fit to; give one or more")
    start_s, end_s = max(log.time_s[0] for log in logs), max(log.time_s[-1] for log in logs)
    if until_s is not None and not start_s < until_s <= end_s:
        raise InputError(
            f"--until {until_s:g} lies outside the log; give a time between {start_s:g} "
            f"and {end_s:g} s"
        )
    seen = [log if until_s is None else log[: np.searchsorted(log.time_s, until_s)] for log in logs]
    for number, log in enumerate(seen, start=1):
        if np.isnan(plausible_C(log.reading_C)).all():
            which = f"log {number}" if len(logs) > 1 else "the log"
            raise InputError(f"{pack.source}: {which} has 0 readings to fit to; check its columns")
    return seen


def _fit_model(
    base: Pack, logs: Sequence[Log], chosen: Sequence[Parameter], progress: Progress
) -> ThermalFit:
    """The resistances from the voltages if the logs have them, and the rest from the readings."""
    ohmic = [parameter for parameter in chosen if parameter.name.startswith("resistance")]
    means_C = [sensed_C(base, log) for log in logs]
    electric: list[Estimate] = []
    for _ in range(_RESISTANCE_ROUNDS):  # The count of charge leans on the resistance.
        electric = resistances_from_voltage(_applied(base, electric), logs, means_C, ohmic)
    others = [parameter for parameter in chosen if not (electric and parameter in ohmic)]
    thermal = fit_thermal(_applied(base, electric), logs, others, progress)
    if electric and base.spec.electrical.resistance_at_C:  # Now at the cells' own temperatures.
        fitted, stride = (
            _applied(base, [*electric, *thermal.estimates]),
            sampling_stride(base, logs),
        )
        means_C = [
            _trace(fitted, log, shift_K, stride).mean_C.repeat(stride, 0)[: len(log)]
            for log, shift_K in zip(logs, thermal.start_shifts_K, strict=True)
        ]
        electric = resistances_from_voltage(fitted, logs, means_C, ohmic) or electric
    found = {e.parameter: e for e in (*thermal.estimates, *electric)}
    return replace(thermal, estimates=tuple(_written([found[parameter] for parameter in chosen])))


def _fit_levels(
    pack: Pack, logs: Sequence[Log], shifts_K: Sequence[float], progress: Progress
) -> list[Estimate]:
    """The noise levels, from the start of the longest log."""
    log, shift_K = max(zip(logs, shifts_K, strict=True), key=lambda pair: len(pair[0]))
    part = log[: min(_MOST_NOISE_ROWS, _MOST_NOISE_SAMPLES // len(pack.sensors))]
    trace = _trace(pack, part, shift_K, 1)
    if _poor_error_K(pack, trace.misfit_K, trace.readings_C):
        return []
    return _written(fit_noise(pack, trace.misfit_K, trace.readings_C, progress))


def fit(
    pack: Pack,
    log: Log | Sequence[Log],
    parameters: Sequence[str] | None = None,
    *,
    until_s: float | None = None,
    progress: Progress = silent,
) -> Fit:
    """Fits the named `parameters` to one log or several, each from rest; None is the usual ones.

    With `until_s`, only the rows before that time are fitted, and the rest are scored as unseen.
    Raises `InputError` for a log that cannot serve, and `CheckError` if the result is no filter.
    """
    parameters = DEFAULT_CHOICE if parameters is None else parameters
    logs = [log] if isinstance(log, Log) else list(log)
    seen, base = _before(pack, logs, until_s), _prepared(pack, parameters)
    chosen = choose_parameters(base, parameters)
    if len(chosen) > _MOST_PARAMETERS:
        raise InputError(
            f"{pack.source}: {len(chosen)} parameters are chosen, and the limit is "
            f"{_MOST_PARAMETERS}; fit some at a time, by name"
        )
    thermal = _fit_model(base, seen, chosen, progress)
    estimates, shifts_K = list(thermal.estimates), thermal.start_shifts_K
    if all(e.interval is None for e in estimates if e.parameter.path[0] == "core"):
        base = _prepared(pack, [n for n in parameters if n.startswith(("offsets", "joints"))])

    fitted, stride = _applied(base, estimates), sampling_stride(pack, logs)
    traces = [_trace(fitted, *pair, stride) for pair in zip(logs, shifts_K, strict=True)]
    used = [
        np.arange(0, len(whole), stride) + stride // 2 < len(part) + stride * (whole is part)
        for whole, part in zip(logs, seen, strict=True)
    ]
    residuals = [
        (t.misfit_K[rows], t.readings_C[rows]) for t, rows in zip(traces, used, strict=True)
    ]
    # Noise levels that excuse a wrong model would blunt the alarm for abnormal heat.
    poor = any(_poor_error_K(fitted, *each) for each in residuals)
    if NOISE in parameters and not poor:
        estimates += _fit_levels(fitted, seen, shifts_K, progress)
    caveat = ["  The model explains the log poorly, so do not trust these values."] * poor
    fitted = _applied(base, estimates, _footnote(seen, estimates, thermal.alike) + caveat)

    misfit_K = np.vstack([trace.misfit_K for trace in traces])
    scores, alarms_s = score_sensors(fitted, logs, misfit_K, stride, np.concatenate(used), progress)
    warnings = []
    for number, (each, alarm_s) in enumerate(zip(residuals, alarms_s, strict=True), start=1):
        own = _log_warnings(fitted, *each)
        if alarm_s is not None:
            own.append(f"the fitted pack raises an alarm on this log, at {alarm_s:g} s")
        warnings += [f"log {number}: {text}" if len(logs) > 1 else text for text in own]
    warnings += _warnings(pack, fitted, np.vstack([readings_C for _, readings_C in residuals]))
    return Fit(fitted, tuple(estimates), thermal.alike, scores, tuple(warnings), poor)
