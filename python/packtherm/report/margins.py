"""How far the estimate can be off under this log's load, if the pack file's figures are wrong."""

from dataclasses import dataclass, replace

import numpy as np

from packtherm.arrays import Floats
from packtherm.logs.log import Log, blank_log
from packtherm.model.limits import HIGH_C, LOW_C, steps_in
from packtherm.progress import Progress
from packtherm.report.run import Run
from packtherm.simulation.simulate import simulate
from packtherm.simulation.truth import stated_errors
from packtherm.studies.mismatch import affordable
from packtherm.studies.replay import collect, make_estimator

_SPAN_S, _MOST_ROWS, _MOST_VALUES = 3600.0, 18_000, 80_000_000
_AFTER_PEAK = 0.1


@dataclass(frozen=True)
class Margins:
    """The largest values in two simulations of `rows` of the log, with the stated errors each way.

    hot_spot_K, core_K: [cell], the errors
    extra_heat_W, innovation_K: over the pack; a log that shows more has larger errors than stated
    """

    rows: slice
    hot_spot_K: Floats
    core_K: Floats
    extra_heat_W: float
    innovation_K: float


def rows_around(run: Run, peak_row: int) -> slice:
    """The stretch that is simulated: an hour, or what is affordable, ending soon after the peak."""
    states = len(run.pack.cells) * run.pack.geometry.nodes
    count = min(steps_in(_SPAN_S, run.pack.step_s), _MOST_ROWS, _MOST_VALUES // states)
    stop = min(len(run.log), max(count, peak_row + 1 + int(_AFTER_PEAK * count)))
    return slice(max(0, stop - count), stop)


def _profile(run: Run, log: Log, heat_W: Floats) -> Log:
    """The log's load, with each missing sink temperature held as the filter holds it."""
    blank = blank_log(run.pack, len(log))
    sink_C = np.vstack([blank.sink_C[:1], np.minimum(log.sink_C, HIGH_C)])
    known = np.maximum.accumulate((sink_C >= LOW_C) * np.arange(len(sink_C))[:, None])
    held_C = np.take_along_axis(sink_C, known, axis=0)[1:]
    return replace(blank, heat_W=np.nan_to_num(heat_W), sink_C=held_C)


def find_margins(
    run: Run, rows: slice, heat_W: Floats, start_C: float, progress: Progress
) -> Margins:
    """Simulates `heat_W` [row, cell] from a uniform `start_C`, missing the log's missing readings."""
    pack, log = run.pack, run.log[rows]
    profile, fed = _profile(run, log, heat_W), [i for cell in pack.fed for i in cell]
    hot_K, core_K = np.zeros((2, len(pack.cells)))
    extra_W = innovation_K = 0.0

    def named(_: str, done: int, total: int) -> None:
        progress("Trying wrong parameters", done, total)

    for seed, sign in enumerate((1, -1), 1):
        truth = replace(
            affordable(pack, stated_errors(pack, sign)), start_C=start_C, process_noise=True
        )
        true = simulate(pack, profile, truth=truth, seed=seed, progress=named)
        heard = replace(
            true.log, reading_C=np.where(log.reading_C >= LOW_C, true.log.reading_C, np.nan)
        )
        # Later in the log, the filter is past the error of starting from its first readings.
        estimator = make_estimator(run.design, "ss-dkf", start_C=start_C if rows.start else None)
        found = collect(pack, heard, estimator, progress=named)
        hot_K = np.maximum(hot_K, np.abs(found.max_C - true.max_C).max(0))
        core_K = np.maximum(core_K, np.abs(found.core_C - true.core_C).max(0))
        extra_W = max(extra_W, float(np.nan_to_num(np.abs(found.extra_heat_W)).max()))
        surprise_K = np.nan_to_num(np.abs(found.innovation_K[:, fed]))
        innovation_K = max(innovation_K, float(surprise_K.max(initial=0)))
    return Margins(rows, hot_K, core_K, extra_W, innovation_K)
