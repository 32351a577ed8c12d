"""Six series elements of a Nissan Leaf: fitted at 1 C, and validated at 2.75 C."""

from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np

import packtherm
from benchmarks.validation.common import HERE
from packtherm.fitting.document import with_values
from packtherm.fitting.validate import Score, Validation

SENSORS = ("A1", "A2", "A3")


@dataclass(frozen=True)
class Study:
    """The 2.75 C run with the file as it is and as fitted. In `never_seen`, each sensor was also
    withheld from the fit."""

    assumed: Validation
    fitted: Validation
    never_seen: list[Score]


def read_run(data: Path, rate: str) -> tuple[packtherm.Pack, packtherm.Log]:
    """The logs have no ambient temperature, so it is the mean of the first readings."""
    pack = packtherm.load_pack(HERE / "leaf.toml")
    path = data / "ornl_leaf_3module_pack" / f"module123-irdischarge-65ah-{rate}.csv"
    first_C = float(packtherm.read_log(pack, path).reading_C[0].mean())
    pack = with_values(pack, {("pack", "ambient_C"): first_C})
    return pack, packtherm.read_log(pack, path)


def fit_and_validate(data: Path, hidden: int | None = None) -> Validation:
    """A plain fit, without the readings of the sensor `hidden`."""
    pack, log = read_run(data, "1_0c")
    seen_C = np.where(np.arange(len(SENSORS)) == hidden, np.nan, log.reading_C)
    fitted = packtherm.fit(pack, replace(log, reading_C=seen_C)).pack
    return packtherm.validate(fitted, read_run(data, "2_75c")[1])


def study(data: Path) -> Study:
    """See `Study`."""
    never_seen = [fit_and_validate(data, each).sensors[each] for each in range(len(SENSORS))]
    return Study(packtherm.validate(*read_run(data, "2_75c")), fit_and_validate(data), never_seen)
