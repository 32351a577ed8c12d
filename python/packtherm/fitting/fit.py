"""The whole fit: parameters, noise levels and uncertainty, then the new file and its scores."""

from collections.abc import Sequence
from dataclasses import dataclass, field, replace

import numpy as np

from packtherm.arrays import Floats
from packtherm.errors import InputError
from packtherm.fitting.circuit import CircuitFit
from packtherm.fitting.document import (
    rounded,
    with_a_pair,
    with_an_entry_per_cell,
    with_bulk_core,
    with_estimates,
    with_values,
)
from packtherm.fitting.intervals import LEVEL
from packtherm.fitting.judgement import log_warnings, pack_warnings, poor_error_K, shared_misfit_K
from packtherm.fitting.loading import plausible_C, sensed_C
from packtherm.fitting.noise import fit_noise
from packtherm.fitting.parameters import (
    NOISE,
    POLARISATION,
    THERMAL,
    Estimate,
    Parameter,
    choose_parameters,
)
from packtherm.fitting.response import FreeRun
from packtherm.fitting.scores import SensorScore, score_sensors
from packtherm.fitting.thermal import AT_LIMIT, Readings, ThermalFit, fit_thermal
from packtherm.fitting.uncertainty import remaining_uncertainty
from packtherm.logs.log import Log
from packtherm.pack.pack import Pack
from packtherm.progress import Progress, silent

_MOST_PARAMETERS = 40
_MOST_NOISE_SAMPLES = 1_000_000
_MOST_NOISE_ROWS = 20_000
_RESISTANCE_ROUNDS = 2
_ENTROPIC_SWING = 0.2  # Of the capacity, each way.


@dataclass(frozen=True)
class Fit:
    """A fitted pack; `pack.text` is the new pack file.

    `alike` names groups of parameters that the log cannot tell apart. `warnings` are for the user.
    A `poor` fit leaves much of some log unexplained, and its values should not be trusted.
    `uncertainty` has the keys of `[uncertainty]` that were written, with their values.
    """

    pack: Pack
    estimates: tuple[Estimate, ...]
    alike: tuple[tuple[str, ...], ...]
    scores: tuple[SensorScore, ...]
    warnings: tuple[str, ...]
    poor: bool = False
    uncertainty: dict[str, object] = field(default_factory=dict)


def _usual_choice(pack: Pack, logs: Sequence[Log]) -> list[str]:
    """All that the logs might determine. Reversible heat changes its sign with the current, so only
    charges and discharges together tell it from the other heat."""
    capacity_As = 3600 * pack.spec.electrical.capacity_Ah * pack.parallel
    drawn = [np.nancumsum(log.current_A) * pack.step_s / capacity_As for log in logs]
    discharged = max((each - np.minimum.accumulate(each)).max() for each in drawn)
    charged = max((np.maximum.accumulate(each) - each).max() for each in drawn)
    both_ways = bool(min(discharged, charged) > _ENTROPIC_SWING)
    return [*THERMAL, "resistance", POLARISATION, *["entropic"] * both_ways, NOISE]


def _written(estimates: Sequence[Estimate]) -> list[Estimate]:
    return [
        e if e.value == e.parameter.start else replace(e, value=rounded(e.value)) for e in estimates
    ]


def _misfit_K(pack: Pack, run: FreeRun, shift_K: float) -> Floats:
    """[row of `run`, sensor] the readings less the model's."""
    return np.asarray(run.measured_C - run.from_rest(pack, shift_K).readings_C[0])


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


def _with_the_pair_shown(pack: Pack, logs: Sequence[Log], named: bool) -> Pack:
    """The pack with an RC pair to fit, if the user has `named` one or the voltages show one."""
    table = pack.spec.electrical
    if not table.resistance_mohm or (table.polarisation_s and not named):
        return pack
    circuit = CircuitFit(pack, logs, [sensed_C(pack, log) for log in logs])
    if named and not circuit.measured:
        raise InputError(
            f"{pack.source}: the RC pair is fitted to the voltage, so it needs an OCV table "
            "(ocv_soc, ocv_V) and logs with the cells' voltages under load"
        )
    return with_a_pair(pack) if named or circuit.shows_a_pair() else pack


def _from_voltage(
    pack: Pack, logs: Sequence[Log], means_C: Sequence[Floats], chosen: Sequence[Parameter]
) -> list[Estimate]:
    return CircuitFit(pack, logs, means_C).estimates(chosen) if chosen else []


def _cells_C(pack: Pack, run: FreeRun, shift_K: float) -> Floats:
    """[row of the log, cell] the model's mean temperatures, moved by its error at the sensors."""
    found = run.from_rest(pack, shift_K)
    misfit_K = np.ma.masked_invalid(run.measured_C - found.readings_C[0]).mean(1).filled(0.0)
    mean_C: Floats = found.mean_C[0] + misfit_K[:, None]
    return mean_C.repeat(np.diff(run.rows, append=len(run.log)), 0)


def _fit_model(
    base: Pack, logs: Sequence[Log], chosen: Sequence[Parameter], named: bool, progress: Progress
) -> tuple[list[Estimate], Readings, ThermalFit]:
    """The circuit from the voltages if the logs have them, and the rest from the readings.

    Temperatures cannot tell more heat from less capacity, cooling and conduction. So unless the
    user has `named` them, resistances are fitted to the readings only if nothing plausible fits.
    """
    ohmic = [p for p in chosen if p.name.startswith(("resistance", POLARISATION))]
    by_heat = [p for p in chosen if not p.name.startswith(POLARISATION)]
    means_C = [sensed_C(base, log) for log in logs]
    electric: list[Estimate] = []
    for done in range(_RESISTANCE_ROUNDS):  # The count of charge leans on the resistance.
        progress("Working out the heat", done, _RESISTANCE_ROUNDS + 1)
        electric = _from_voltage(with_estimates(base, electric), logs, means_C, ohmic)
    pack = with_estimates(base, electric)
    readings = Readings(pack, [FreeRun(pack, log) for log in logs])
    others = [p for p in by_heat if p not in ohmic or (named and not electric)]
    thermal = fit_thermal(readings, others, progress)
    if not (named or electric) and any(e.remark == AT_LIMIT for e in thermal.estimates):
        thermal = fit_thermal(readings, by_heat, progress)
    if electric and base.spec.electrical.resistance_at_C:  # Now at the cells' own temperatures.
        fitted = with_estimates(pack, thermal.estimates)
        runs = zip(readings.runs, thermal.start_shifts_K, strict=True)
        means_C = [_cells_C(fitted, run, shift_K) for run, shift_K in runs]
        electric = _from_voltage(fitted, logs, means_C, ohmic) or electric
    found = {e.parameter: e for e in (*thermal.estimates, *electric)}
    return _written([found[p] for p in chosen if p in found]), readings, thermal


def _fit_levels(
    pack: Pack, logs: Sequence[Log], shifts_K: Sequence[float], progress: Progress
) -> list[Estimate]:
    """The noise levels, from the start of the longest log."""
    log, shift_K = max(zip(logs, shifts_K, strict=True), key=lambda pair: len(pair[0]))
    run = FreeRun(pack, log[: min(_MOST_NOISE_ROWS, _MOST_NOISE_SAMPLES // len(pack.sensors))], 1)
    misfit_K = _misfit_K(pack, run, shift_K)
    if not pack.module and poor_error_K(pack, misfit_K, run.measured_C):
        return []
    return _written(fit_noise(pack, misfit_K, run.measured_C, progress))


def _uncertainty(
    readings: Readings, choice: Sequence[str], thermal: ThermalFit, poor: bool
) -> dict[str, object]:
    """Parameters that were not chosen are uncertain too."""
    chosen = [estimate.parameter for estimate in thermal.estimates]
    others = choose_parameters(readings.pack, [*choice, *THERMAL], strict=False)
    others = [p for p in others if p.error not in (None, "heat") and p not in chosen]
    return remaining_uncertainty(readings, chosen + others, thermal, poor)


def fit(
    pack: Pack,
    log: Log | Sequence[Log],
    parameters: Sequence[str] | None = None,
    *,
    until_s: float | None = None,
    progress: Progress = silent,
) -> Fit:
    """Fits the named `parameters` to one log or several, each from rest, and writes what is left
    of `[uncertainty]`. None chooses the parameters that the logs can determine.

    With `until_s`, only the rows before that time are fitted, and the rest are scored as unseen.
    Raises `InputError` for a log that cannot serve, and `CheckError` if the result is no filter.
    """
    logs = [log] if isinstance(log, Log) else list(log)
    seen = _before(pack, logs, until_s)
    named = parameters is not None
    choice = _usual_choice(pack, seen) if parameters is None else parameters
    if any(name.startswith(("offsets", "joints")) for name in choice):
        pack = with_an_entry_per_cell(pack)
    if any(name.startswith(POLARISATION) for name in choice):
        pack = _with_the_pair_shown(pack, seen, named)
    base = with_bulk_core(pack)
    chosen = choose_parameters(base, choice, strict=named)
    if named and len(chosen) > _MOST_PARAMETERS:
        raise InputError(
            f"{pack.source}: {len(chosen)} parameters are chosen, and the limit is "
            f"{_MOST_PARAMETERS}; fit some at a time, by name"
        )
    estimates, readings, thermal = _fit_model(base, seen, chosen, named, progress)
    bulk = any(e.interval for e in estimates if e.parameter.path[0] == "core")
    fitted, shifts_K = with_estimates(base if bulk else pack, estimates), thermal.start_shifts_K

    runs = readings.runs if until_s is None else [FreeRun(fitted, whole) for whole in logs]
    misfits_K = [_misfit_K(fitted, *pair) for pair in zip(runs, shifts_K, strict=True)]
    used = [  # A row's reading is a mean that reaches towards the next.
        np.r_[run.rows[1:], len(run.log)] <= len(part) for run, part in zip(runs, seen, strict=True)
    ]
    residuals = [
        (misfit_K[rows], run.measured_C[rows])
        for misfit_K, run, rows in zip(misfits_K, runs, used, strict=True)
    ]
    # Noise levels that excuse a wrong model would blunt the alarm for abnormal heat.
    poor = any(poor_error_K(fitted, shared_misfit_K(fitted, e), own) for e, own in residuals)
    progress("Working out the uncertainty", 0, 1)
    uncertainty = _uncertainty(readings, choice, thermal, poor)
    if NOISE in choice and not poor and (named or any(pack.fed)):
        levels = _fit_levels(fitted, seen, shifts_K, progress)
        fitted, estimates = with_estimates(fitted, levels), estimates + levels
    caveat = ["  The model explains the log poorly, so do not trust these values."] * poor
    fitted = with_values(
        fitted,
        {("uncertainty", key): value for key, value in uncertainty.items()},
        _footnote(seen, estimates, thermal.alike) + caveat,
    )

    scores, alarms_s = score_sensors(
        fitted, logs, np.vstack(misfits_K), [r.rows for r in runs], np.concatenate(used), progress
    )
    warnings = []
    for number, (each, alarm_s) in enumerate(zip(residuals, alarms_s, strict=True), start=1):
        own = log_warnings(fitted, *each)
        if alarm_s is not None:
            own.append(f"the fitted pack raises an alarm on this log, at {alarm_s:g} s")
        warnings += [f"log {number}: {text}" if len(logs) > 1 else text for text in own]
    warnings += pack_warnings(pack, fitted, np.vstack([readings_C for _, readings_C in residuals]))
    if not uncertainty and not poor:
        warnings.append(
            "the log determines none of the errors in [uncertainty], which is left as it was; "
            "use a log that heats the cells by several kelvin and lets them cool"
        )
    return Fit(fitted, tuple(estimates), thermal.alike, scores, tuple(warnings), poor, uncertainty)
