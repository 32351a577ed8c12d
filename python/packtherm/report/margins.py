"""How far the estimate can be off under this log's load, if the pack file's figures are wrong."""

from dataclasses import dataclass, replace
from itertools import count
from typing import Any

import numpy as np

from packtherm.arrays import Floats
from packtherm.logs.log import Log, blank_log
from packtherm.model.limits import HIGH_C, LOW_C, steps_in
from packtherm.progress import Progress
from packtherm.report.bias import Bias
from packtherm.report.run import Run
from packtherm.simulation.simulate import simulate
from packtherm.simulation.truth import SCALES, Truth, stated_errors
from packtherm.studies.mismatch import affordable, missed_grid_error_K
from packtherm.studies.replay import collect, make_estimator

_SPAN_S, _MOST_ROWS, _MOST_VALUES = 3600.0, 18_000, 50_000_000
_AFTER_PEAK = 0.1
_SEED = 7919  # Not that of a simulated log, whose very noise would come back.


@dataclass(frozen=True)
class Margins:
    """The largest values that the stated errors can give under the log's load.

    hot_spot_K, core_K: [cell], the errors
    extra_heat_W, innovation_K, bias_K: over the pack; a log that shows more has other errors
    """

    hot_spot_K: Floats
    core_K: Floats
    extra_heat_W: float
    innovation_K: float
    bias_K: float


def rows_around(run: Run, peak_row: int) -> slice:
    """The stretch that is simulated: an hour, or what is affordable, ending soon after the peak."""
    states = len(run.pack.cells) * run.pack.geometry.nodes
    length = min(steps_in(_SPAN_S, run.pack.step_s), _MOST_ROWS, _MOST_VALUES // states)
    stop = min(len(run.log), max(length, peak_row + 1 + int(_AFTER_PEAK * length)))
    return slice(max(0, stop - length), stop)


def _profile(run: Run, log: Log, heat_W: Floats) -> Log:
    """The log's load, with each missing sink temperature held as the filter holds it."""
    blank = blank_log(run.pack, len(log))
    sink_C = np.vstack([blank.sink_C[:1], np.minimum(log.sink_C, HIGH_C)])
    known = np.maximum.accumulate((sink_C >= LOW_C) * np.arange(len(sink_C))[:, None])
    held_C = np.take_along_axis(sink_C, known, axis=0)[1:]
    return replace(blank, heat_W=np.nan_to_num(heat_W), sink_C=held_C)


def _trial(run: Run, rows: slice, profile: Log, truth: Truth, progress: Progress) -> list[Floats]:
    """What `Margins` holds, each [row, column], for one truth. The noise is the same each time."""
    true = simulate(run.pack, profile, truth=truth, seed=_SEED, progress=progress)
    reading_C = np.where(run.log[rows].reading_C >= LOW_C, true.log.reading_C, np.nan)
    # Later in the log, the filter is past the error of starting from its first readings.
    estimator = make_estimator(run.design, "ss-dkf", start_C=truth.start_C if rows.start else None)
    found = collect(run.pack, replace(true.log, reading_C=reading_C), estimator, progress=progress)
    fed = [index for cell in run.pack.fed for index in cell]
    return [
        found.max_C - true.max_C,
        found.core_C - true.core_C,
        np.nan_to_num(found.extra_heat_W),
        np.nan_to_num(found.innovation_K[:, fed].astype(float)),
        Bias(run.pack).advance(found.innovation_K),
    ]


def find_margins(
    run: Run, rows: slice, heat_W: Floats, start_C: float, progress: Progress
) -> Margins:
    """Simulates `heat_W` [row, cell] from a uniform `start_C`, with the log's gaps in the readings.

    Errors can cancel, and which do depends on the pack. So each is tried alone, and the sizes of
    their effects are added. The worst combination and its reverse are then tried in full, on a
    finer grid where that is affordable.
    """
    profile, stated = _profile(run, run.log[rows], heat_W), stated_errors(run.pack, 1)
    sizes = np.array([getattr(stated, name) - 1 for name in SCALES])
    exact, done = Truth(start_C=start_C, process_noise=True), count()

    def trial(base: Truth, signs: Floats) -> list[Floats]:
        number = next(done)
        scales: dict[str, Any] = dict(zip(SCALES, 1 + signs * sizes, strict=True))

        def counted(*_: object) -> None:
            progress("Trying wrong parameters", number, len(SCALES) + 3)

        return _trial(run, rows, profile, replace(base, **scales), counted)

    plain = trial(exact, np.zeros(len(SCALES)))
    bounds, hot_spot_K = [np.abs(values) for values in plain], []
    for signs in np.eye(len(SCALES)):
        effects = [values - base for values, base in zip(trial(exact, signs), plain, strict=True)]
        bounds = [bound + np.abs(effect) for bound, effect in zip(bounds, effects, strict=True)]
        hot_spot_K.append(effects[0].ravel())
    worst = np.copysign(1.0, np.array(hot_spot_K)[:, np.abs(hot_spot_K).sum(0).argmax()])
    fine = affordable(run.pack, replace(stated, start_C=start_C, process_noise=True))
    for signs in (worst, -worst):
        bounds = list(map(np.maximum, bounds, map(np.abs, trial(fine, signs))))
    hot_K, core_K, *signs_of_error = (bound.max(0) for bound in bounds)
    grid_K = missed_grid_error_K(run.pack, float(np.abs(profile.heat_W).mean(0).max()))
    return Margins(
        hot_K + grid_K,
        core_K + grid_K,
        *(float(values.max(initial=0)) for values in signs_of_error),
    )
