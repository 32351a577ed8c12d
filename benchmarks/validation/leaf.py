"""Six series elements of a Nissan Leaf, with each of three sensors left out in turn."""

from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np

import packtherm
from benchmarks.validation.common import HERE, estimated_readings_C, with_estimates
from packtherm.arrays import Floats
from packtherm.cell.design import design_pack
from packtherm.fitting.document import with_values
from packtherm.fitting.fit import Fit

SENSORS = ("A1", "A2", "A3")


@dataclass(frozen=True)
class LeftOut:
    """Errors [row] at one sensor in the 2.75 C run: the filter's, and the other two's mean's.

    `expected_K` is the error that the filter expects in that cell if its model is right.
    """

    name: str
    fit: Fit
    log: packtherm.Log
    filter_error_K: Floats
    mean_error_K: Floats
    expected_K: float


def _load(data: Path, rate: str, left_out: int) -> tuple[packtherm.Pack, packtherm.Log]:
    """The logs have no ambient temperature, so it is taken from the two sensors at the start."""
    pack = packtherm.load_pack(HERE / "leaf.toml")
    path = data / "ornl_leaf_3module_pack" / f"module123-irdischarge-65ah-{rate}.csv"
    first_C = np.delete(packtherm.read_log(pack, path).reading_C[0], left_out).mean()
    changes = {("pack", "ambient_C"): float(first_C), ("sensors", left_out, "reference"): True}
    pack = with_values(pack, changes)
    return pack, packtherm.read_log(pack, path)


def leave_out(data: Path, sensor: int) -> LeftOut:
    """Fits to the other two sensors in the 1 C run, and feeds them to the filter at 2.75 C."""
    pack, log = _load(data, "1_0c", sensor)
    hidden_C = np.where(np.arange(len(SENSORS)) == sensor, np.nan, log.reading_C)
    found = packtherm.fit(
        pack, replace(log, reading_C=hidden_C), ("cooling", "resistance", "noise")
    )
    pack, log = _load(data, "2_75c", sensor)
    pack = with_estimates(pack, found.estimates)
    estimate_C = estimated_readings_C(pack, log)[:, sensor]
    variance_K2 = design_pack(pack).performance.variance_K2[pack.sensors[sensor].cell]
    true_C, others_C = log.reading_C[:, sensor], np.delete(log.reading_C, sensor, axis=1)
    errors_K = estimate_C - true_C, others_C.mean(1) - true_C
    return LeftOut(SENSORS[sensor], found, log, *errors_K, float(np.sqrt(variance_K2.mean())))
