"""What a model that runs by itself makes of a log's rows."""

import numpy as np

from packtherm.arrays import Floats


def held(values: Floats, last: Floats) -> Floats:
    """[row, column] with each missing value replaced by the one above it, starting from `last`."""
    values = np.vstack([last, values])
    rows = np.where(np.isnan(values), 0, np.arange(len(values))[:, None])
    return np.take_along_axis(values, np.maximum.accumulate(rows), axis=0)[1:]
