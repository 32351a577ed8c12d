"""A filter's errors at sensors that it does not read."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from packtherm.arrays import Floats, Ints
from packtherm.estimates import Estimator
from packtherm.fitting.loading import plausible_C
from packtherm.logs.log import Log
from packtherm.model.joints import Joints
from packtherm.pack.pack import Pack
from packtherm.progress import Progress
from packtherm.simulation.inputs import held
from packtherm.studies.replay import stream


@dataclass(frozen=True, eq=False)
class Evidence:
    """One sensor's readings in one log (from 0). The arrays are [reading].

    reading_C:    less its stated offset and the rise of its joint
    error_K:      the estimate at its place less that
    mean_error_K: the mean of the fed sensors less that; NaN without any
    margin_K:     the wider of its cell's two margins
    joint_K:      the rise of its joint
    """

    sensor: int
    log: int
    time_s: Floats
    reading_C: Floats
    error_K: Floats
    mean_error_K: Floats
    margin_K: Floats
    joint_K: Floats


def without(pack: Pack, sensors: Sequence[int]) -> Pack:
    """The pack with some of its fed sensors as references."""
    changed = (
        replace(s, reference=True) if i in sensors else s for i, s in enumerate(pack.sensors)
    )
    return replace(pack, sensors=tuple(changed))


def gather(
    pack: Pack, log: Log, number: int, estimator: Estimator, sensors: Ints, progress: Progress
) -> tuple[list[Evidence], float | None]:
    """Replays a log. Returns the evidence of those of the reference `sensors` that have readings,
    and the time of the first alarm."""
    fed = [index for cell in pack.fed for index in cell]
    cells = [pack.sensors[index].cell for index in sensors]
    offset_K, joints = np.array([sensor.offset_K for sensor in pack.sensors]), Joints(pack)
    latest_C, alarm_s, parts = np.full((1, len(fed)), np.nan), None, []
    for part, found in stream(pack, log, estimator, lambda _: False, progress):
        joint_K = joints.excess_K(part.current_A)
        reading_C = plausible_C(part.reading_C) - offset_K - joint_K
        latest_C = held(reading_C[:, fed], latest_C[-1])
        counts = (~np.isnan(latest_C)).sum(1, keepdims=True)
        mean_C = np.nansum(latest_C, 1, keepdims=True) / np.where(counts, counts, np.nan)
        own_C, error_K = reading_C[:, sensors], (joint_K - found.innovation_K)[:, sensors]
        margin_K = np.maximum(found.max_margin_K, found.min_margin_K)[:, cells]
        columns = own_C, error_K, mean_C - own_C, margin_K, joint_K[:, sensors]
        parts.append(np.array(columns, np.float32))
        if alarm_s is None and found.alarm.any():
            alarm_s = float(part.time_s[found.alarm.any(1).argmax()])
    evidence = []
    for place, sensor in enumerate(sensors.tolist()):
        own = np.concatenate([each[..., place] for each in parts], axis=1)
        if (read := ~np.isnan(own[0] + own[1])).any():
            evidence.append(Evidence(sensor, number, log.time_s[read], *own[:, read]))
    return evidence, alarm_s
