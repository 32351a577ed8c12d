"""A filter's errors on a full simulation."""

from dataclasses import dataclass

import numpy as np

from packtherm.arrays import Floats
from packtherm.estimates import Estimator
from packtherm.pack.pack import Pack
from packtherm.simulation.simulate import Simulation
from packtherm.studies.replay import stream


@dataclass(frozen=True)
class Errors:
    """Each is [cell]: rms over the field, and the mean size of the hot spot's error."""

    field_rms_K: Floats
    hot_spot_mean_K: Floats

    @property
    def pack_rms_K(self) -> float:
        """The field error over all cells."""
        return float(np.sqrt((self.field_rms_K**2).mean()))


def errors_against(
    pack: Pack, run: Simulation, estimator: Estimator, from_s: float = 600.0
) -> Errors:
    """The errors from `from_s` on. The simulation must have kept its field."""
    assert run.field_C is not None
    start, parts = 0, []
    for part, found in stream(pack, run.log, estimator, lambda _: True):
        rows, start = slice(start, start + len(part)), start + len(part)
        field_K = (found.field_C - run.field_C[rows]).reshape(len(part), len(pack.cells), -1)
        parts.append([(field_K**2).mean(2), np.abs(found.max_C - run.max_C[rows])])
    squares_K2, hot_K = np.hstack(parts)[:, run.log.time_s >= from_s].mean(1)
    return Errors(np.sqrt(squares_K2), hot_K)
