"""Six series elements of a Nissan Leaf, with each of three sensors left out in turn."""

from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np

import packtherm
from benchmarks.validation.common import HERE, LeftOutErrors, left_out
from packtherm.fitting.document import with_estimates, with_values
from packtherm.pack.load import pack_from_tables, pack_tables

SENSORS = ("A1", "A2", "A3")


@dataclass(frozen=True)
class LeftOut:
    """One sensor in the 2.75 C run, under the file's `[uncertainty]` and under the default one."""

    name: str
    log: packtherm.Log
    stated: LeftOutErrors
    default: LeftOutErrors


def _load(data: Path, rate: str, hidden: int) -> tuple[packtherm.Pack, packtherm.Log]:
    """The logs have no ambient temperature, so it is taken from the two sensors at the start."""
    pack = packtherm.load_pack(HERE / "leaf.toml")
    path = data / "ornl_leaf_3module_pack" / f"module123-irdischarge-65ah-{rate}.csv"
    first_C = np.delete(packtherm.read_log(pack, path).reading_C[0], hidden).mean()
    changes = {("pack", "ambient_C"): float(first_C), ("sensors", hidden, "reference"): True}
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
    plain = pack_from_tables(pack_tables(pack) | {"uncertainty": {}}, pack.source)
    return LeftOut(SENSORS[sensor], log, left_out(pack, log), left_out(plain, log))
