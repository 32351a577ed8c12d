"""What the studies share."""

from collections.abc import Iterable
from pathlib import Path

import numpy as np

import packtherm
from packtherm.arrays import Floats
from packtherm.fitting.document import with_values
from packtherm.fitting.parameters import Estimate

HERE = Path(__file__).parent


def rms(errors_K: Floats) -> float:
    """The root mean square of the values that are not missing."""
    return float(np.sqrt(np.nanmean(np.square(errors_K))))


def with_estimates(pack: packtherm.Pack, estimates: Iterable[Estimate]) -> packtherm.Pack:
    """A pack with the values that were fitted on a sibling of it."""
    return with_values(pack, {estimate.parameter.path: estimate.value for estimate in estimates})


def estimated_readings_C(pack: packtherm.Pack, log: packtherm.Log) -> Floats:
    """[row, sensor] what the generated C makes of each reference sensor."""
    return log.reading_C - packtherm.replay(pack, log, filter="c").innovation_K
