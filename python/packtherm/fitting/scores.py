"""How far a fitted pack is from the readings, on the rows it was fitted to and on the others."""

from dataclasses import dataclass

import numpy as np

from packtherm.arrays import Floats
from packtherm.cell.design import design_pack
from packtherm.logs.log import Log
from packtherm.pack.pack import Pack
from packtherm.progress import Progress
from packtherm.studies.replay import make_estimator, stream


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


def score_sensors(
    pack: Pack, log: Log, misfit_K: Floats, stride: int, fitted_rows: int, progress: Progress
) -> tuple[tuple[SensorScore, ...], float | None]:
    """Each sensor's score, and the time of the first alarm that the pack raises on the log.

    `misfit_K` [row, sensor] is the model's in every `stride`-th row. Raises `CheckError` if the
    pack gives no stable filter.
    """
    estimator = make_estimator(design_pack(pack, progress), "ss-dkf")
    errors_K, alarm_s, first = [], None, 0
    for part, found in stream(pack, log, estimator, lambda _: False, progress):
        errors_K.append(found.innovation_K[-first % stride :: stride].astype(np.float64))
        first += len(part)
        if alarm_s is None and found.alarm.any():
            alarm_s = float(part.time_s[found.alarm.any(1).argmax()])
    filter_K = np.where([sensor.reference for sensor in pack.sensors], np.vstack(errors_K), np.nan)
    cut = -(-fitted_rows // stride)
    parts = misfit_K[:cut], filter_K[:cut], misfit_K[cut:], filter_K[cut:]
    return tuple(
        SensorScore(sensor.name, *(_rms(part[:, index]) for part in parts))
        for index, sensor in enumerate(pack.sensors)
    ), alarm_s
