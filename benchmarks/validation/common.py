"""What the studies share."""

from dataclasses import dataclass
from pathlib import Path

import numpy as np

import packtherm
from packtherm.arrays import Floats

HERE = Path(__file__).parent


def rms(errors_K: Floats) -> float:
    """The root mean square of the values that are not missing."""
    return float(np.sqrt(np.nanmean(np.square(errors_K))))


def estimated_readings_C(pack: packtherm.Pack, log: packtherm.Log) -> Floats:
    """[row, sensor] what the generated C makes of each reference sensor."""
    return log.reading_C - packtherm.replay(pack, log, filter="c").innovation_K


@dataclass(frozen=True)
class LeftOutErrors:
    """[row, reference sensor], NaN where it has no reading.

    filter_K, nearest_K, mean_K: the error of the C, of the nearest fed sensor, and of their mean
    margin_K:                    the wider of the two margins of the sensor's cell
    """

    filter_K: Floats
    nearest_K: Floats
    mean_K: Floats
    margin_K: Floats

    @property
    def inside(self) -> float:
        """The part of the readings whose error is within the margin."""
        return float((abs(self.filter_K) <= self.margin_K)[~np.isnan(self.filter_K)].mean())

    @property
    def mean_margin_K(self) -> float:
        """Over the readings."""
        return float(self.margin_K[~np.isnan(self.filter_K)].mean())


def left_out(pack: packtherm.Pack, log: packtherm.Log) -> LeftOutErrors:
    """Replays a log through the generated C, and scores the reference sensors."""
    found, hidden = packtherm.replay(pack, log, filter="c"), [s.reference for s in pack.sensors]
    cells = np.array([sensor.cell for sensor in pack.sensors])
    where_mm = np.array(pack.origins_mm)[cells] + [sensor.position_mm for sensor in pack.sensors]
    fed = np.logical_not(hidden)
    nearest = np.linalg.norm(where_mm[hidden][:, None] - where_mm[fed], axis=2).argmin(1)
    fed_C, true_C = log.reading_C[:, fed], log.reading_C[:, hidden]
    return LeftOutErrors(
        -found.innovation_K[:, hidden].astype(float),
        fed_C[:, nearest] - true_C,
        fed_C.mean(1, keepdims=True) - true_C,
        np.maximum(found.max_margin_K, found.min_margin_K)[:, cells[hidden]].astype(float),
    )
