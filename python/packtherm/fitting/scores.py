"""How far a fitted pack is from the readings, on the rows it was fitted to and on the others."""

from collections.abc import Callable, Sequence
from contextlib import suppress
from dataclasses import dataclass

import numpy as np

from packtherm.arrays import Bools, Floats, Ints
from packtherm.errors import InputError
from packtherm.estimates import Estimator
from packtherm.filters.design import Design
from packtherm.fitting.response import thinned
from packtherm.limits.margins import LONG_REST_S
from packtherm.logs.log import Log
from packtherm.native.library import CompiledFilter, compile_design
from packtherm.pack.pack import Pack
from packtherm.progress import Progress
from packtherm.scopes import design_filter
from packtherm.studies.replay import stream

_WORTH_COMPILING_ROWS = 5000
_CELLS_PER_STEP_OVERHEAD = 20


@dataclass(frozen=True)
class SensorScore:
    """Rms errors at one sensor; None where there is no reading.

    `model` is the model run by itself. `filter` is the filter's estimate, and is given only for a
    reference sensor, since the filter has seen the others.
    """

    name: str
    model_rms_K: float | None
    filter_rms_K: float | None
    unseen_model_rms_K: float | None
    unseen_filter_rms_K: float | None


def _rms(errors_K: Floats) -> float | None:
    known = errors_K[~np.isnan(errors_K)]
    return float(np.sqrt(np.mean(known**2))) if len(known) else None


def quick_estimators(design: Design, rows: int, rested: bool = False) -> Callable[[], Estimator]:
    """Makes fresh filters for so many rows in all. They are the generated C if compiling saves
    time and there is a compiler, and else the reference, which gives the same."""
    library = None
    if rows * (1 + len(design.pack.cells) / _CELLS_PER_STEP_OVERHEAD) > _WORTH_COMPILING_ROWS:
        with suppress(InputError):
            library = compile_design(design, "float")

    def new_estimator() -> Estimator:
        estimator = CompiledFilter(library) if library else design.reference()
        if rested:
            estimator.sleep(LONG_REST_S)
        return estimator

    return new_estimator


def score_sensors(
    pack: Pack,
    logs: Sequence[Log],
    misfit_K: Floats,
    rows: Sequence[Ints],
    fitted: Bools,
    progress: Progress,
) -> tuple[tuple[SensorScore, ...], list[float | None]]:
    """Each sensor's score, and for each log the time of the first alarm that the pack raises.

    `misfit_K` [row, sensor] is the model's in the `rows` of each log, log after log, and `fitted`
    [row] says which of them the fit saw. Raises `CheckError` if the pack gives no stable filter.
    """
    new_estimator = quick_estimators(design_filter(pack, progress), sum(map(len, logs)))
    errors_K, alarms_s = [], []
    for log, own in zip(logs, rows, strict=True):
        innovations_K, alarm_s = [], None
        for part, found in stream(pack, log, new_estimator(), lambda _: False, progress):
            innovations_K.append(found.innovation_K)
            if alarm_s is None and found.alarm.any():
                alarm_s = float(part.time_s[found.alarm.any(1).argmax()])
        errors_K.append(thinned(np.vstack(innovations_K), own))
        alarms_s.append(alarm_s)
    filter_K = np.where([sensor.reference for sensor in pack.sensors], np.vstack(errors_K), np.nan)
    parts = misfit_K[fitted], filter_K[fitted], misfit_K[~fitted], filter_K[~fitted]
    return tuple(
        SensorScore(sensor.name, *(_rms(part[:, index]) for part in parts))
        for index, sensor in enumerate(pack.sensors)
    ), alarms_s
