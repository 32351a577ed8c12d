"""The whole fit: thermal parameters, then noise levels, then the new pack file and its scores."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from packtherm.arrays import Floats
from packtherm.cell.local import node_noise_K
from packtherm.errors import InputError
from packtherm.filters.alarms import alarm_limits
from packtherm.fitting.document import rounded, with_an_entry_per_cell, with_bulk_core, with_values
from packtherm.fitting.intervals import LEVEL
from packtherm.fitting.noise import fit_noise
from packtherm.fitting.parameters import DEFAULT_CHOICE, NOISE, Estimate, choose_parameters
from packtherm.fitting.resistance import resistance_from_voltage
from packtherm.fitting.response import predict_readings
from packtherm.fitting.scores import SensorScore, score_sensors
from packtherm.fitting.thermal import (
    first_readings_C,
    fit_thermal,
    sampling_stride,
    usable_readings,
)
from packtherm.logs.log import Log
from packtherm.model.discrete import build_model
from packtherm.pack.pack import Pack
from packtherm.progress import Progress, silent

_MOST_PARAMETERS = 40
_MOST_NOISE_SAMPLES = 1_000_000
_MOST_NOISE_ROWS = 20_000
_UNEVEN_START_K = 2.0
_POOR_FIT = 0.25  # The model's rms error as a share of the readings' spread.


@dataclass(frozen=True)
class Fit:
    """A fitted pack; `pack.text` is the new pack file.

    `alike` names groups of parameters that the log cannot tell apart. `warnings` are for the user.
    """

    pack: Pack
    estimates: tuple[Estimate, ...]
    alike: tuple[tuple[str, ...], ...]
    scores: tuple[SensorScore, ...]
    warnings: tuple[str, ...]


def _prepared(pack: Pack, choice: Sequence[str]) -> Pack:
    """The same pack, written so that what is to be fitted has a key of its own."""
    groups = {name.split(".")[0] for name in choice}
    pack = with_bulk_core(pack) if groups & {"conductivity", "heat_capacity"} else pack
    return with_an_entry_per_cell(pack) if "offsets" in groups else pack


def _applied(pack: Pack, estimates: Sequence[Estimate], footnote: Sequence[str] = ()) -> Pack:
    changed = {e.parameter.path: e.value for e in estimates if e.value != e.parameter.start}
    return with_values(pack, changed, footnote)


def _written(estimates: Sequence[Estimate]) -> list[Estimate]:
    return [
        e if e.value == e.parameter.start else replace(e, value=rounded(e.value)) for e in estimates
    ]


def _misfit_K(pack: Pack, log: Log, shift_K: float, stride: int) -> tuple[Floats, Floats]:
    """[row, sensor] the readings less the model's, and the readings."""
    readings_C = usable_readings(log, stride)
    start_C = first_readings_C(pack, readings_C).mean() + shift_K
    return readings_C - predict_readings([pack], [start_C], log, stride)[0], readings_C


def _poor_error_K(pack: Pack, misfit_K: Floats, readings_C: Floats) -> float:
    """The model's rms error if it explains the log poorly, else 0."""
    error_K = float(np.sqrt(np.nanmean(misfit_K**2)))
    noise_K = max(sensor.noise_K for sensor in pack.sensors)
    return error_K if error_K > max(_POOR_FIT * np.nanstd(readings_C), 2 * noise_K) else 0.0


def _warnings(old: Pack, new: Pack, misfit_K: Floats, readings_C: Floats) -> list[str]:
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
            "ambient temperature and where the sensors sit before you trust these values. The "
            "noise levels are not fitted to such a log"
        )
    if not new.robust and node_noise_K(build_model(new)) < node_noise_K(build_model(old)) / 3:
        warnings.append(
            "with less node noise the filter leans on the model, and is slow to follow what this "
            'log did not show, such as a fault; kind = "robust" in [filter] allows for that'
        )
    read = np.flatnonzero(~np.isnan(readings_C).all(axis=0))
    seen = {new.sensors[index].cell for index in read}
    if len(seen) < len(new.cells):
        warnings.append(
            f"{len(new.cells) - len(seen)} of {len(new.cells)} cells have no readings, so the fit "
            "says nothing of how they differ; their error may be far above what `check` expects"
        )
    if old.spec.overrides:
        warnings.append("values in [[overrides]] were not fitted, and still go over the new ones")
    before_W, after_W = (alarm_limits(build_model(p)).abnormal_heat_W for p in (old, new))
    if new.spec.alarms.enabled and new.robust and not 0.8 < after_W / before_W < 1.25:
        warnings.append(
            f"the alarm for abnormal heat follows heat_noise_W, and moves from {before_W:.3g} W to "
            f"{after_W:.3g} W; set alarms.abnormal_heat_W to choose it yourself"
        )
    return warnings


def _footnote(log: Log, estimates: Sequence[Estimate], alike: Sequence[Sequence[str]]) -> list[str]:
    lines = [
        f"Fitted by packtherm to a log from {log.time_s[0]:.10g} s to {log.time_s[-1]:.10g} s, "
        f"with {LEVEL:.0%} intervals:"
    ]
    for e in estimates:
        interval = f" ({e.interval[0]:.4g} to {e.interval[1]:.4g})" if e.interval else ""
        name = "".join(c if c.isprintable() else " " for c in e.parameter.name)
        remark = f"; {e.remark}" if e.remark else ""
        lines.append(f"  {name} = {e.value:g} {e.parameter.unit}{interval}{remark}")
    return lines + [f"  The log cannot tell apart: {list(group)}" for group in alike]


def fit(
    pack: Pack,
    log: Log,
    parameters: Sequence[str] | None = None,
    *,
    until_s: float | None = None,
    progress: Progress = silent,
) -> Fit:
    """Fits the named `parameters` to a log that starts at rest; None is the usual ones.

    With `until_s`, only the rows before that time are fitted, and the rest are scored as unseen.
    Raises `InputError` for a log that cannot serve, and `CheckError` if the result is no filter.
    """
    parameters = DEFAULT_CHOICE if parameters is None else parameters
    rows = len(log) if until_s is None else int(np.searchsorted(log.time_s, until_s))
    if not 0 < rows <= len(log) - (until_s is not None):
        raise InputError(
            f"--until {until_s:g} lies outside the log; give a time between {log.time_s[0]:g} "
            f"and {log.time_s[-1]:g} s"
        )
    if not pack.sensors:
        raise InputError(f"{pack.source}: has no [[sensors]], so there is nothing to fit to")
    seen, base = log[:rows], _prepared(pack, parameters)
    chosen = choose_parameters(base, parameters)
    if len(chosen) > _MOST_PARAMETERS:
        raise InputError(
            f"{pack.source}: {len(chosen)} parameters are chosen, and the limit is "
            f"{_MOST_PARAMETERS}; fit some at a time, by name"
        )
    thermal = fit_thermal(base, seen, chosen, progress)
    estimates = _written(
        [
            (
                e.parameter.name == "resistance"
                and not e.interval
                and resistance_from_voltage(base, seen, e.parameter)
            )
            or e
            for e in thermal.estimates
        ]
    )
    if all(e.interval is None for e in estimates if e.parameter.path[0] == "core"):
        base = _prepared(pack, [name for name in parameters if name.startswith("offsets")])

    if NOISE in parameters:
        fitted = _applied(base, estimates)
        part = seen[: min(_MOST_NOISE_ROWS, _MOST_NOISE_SAMPLES // len(pack.sensors))]
        residuals = _misfit_K(fitted, part, thermal.start_shift_K, 1)
        # Noise levels that excuse a wrong model would blunt the alarm for abnormal heat.
        if not _poor_error_K(fitted, *residuals):
            estimates += _written(fit_noise(fitted, *residuals, progress))
    fitted = _applied(base, estimates, _footnote(seen, estimates, thermal.alike))

    stride = sampling_stride(pack, log)
    misfit_K, readings_C = _misfit_K(fitted, log, thermal.start_shift_K, stride)
    scores, alarm_s = score_sensors(fitted, log, misfit_K, stride, rows, progress)
    cut = -(-rows // stride)
    warnings = _warnings(pack, fitted, misfit_K[:cut], readings_C[:cut])
    if alarm_s is not None:
        warnings.append(f"the fitted pack raises an alarm on this log, at {alarm_s:g} s")
    return Fit(fitted, tuple(estimates), thermal.alike, scores, tuple(warnings))
