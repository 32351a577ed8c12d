"""The Kalman filter with a covariance that moves: the rival of the steady gains."""

import numpy as np
from scipy import sparse

from packtherm.arrays import Bools, Floats
from packtherm.filters.equations import kalman_gain

FIRST_HEAT_ERROR_STEPS = 1000
"""The unexplained heat starts as unsure as after so many steps."""


class Kalman:
    """A covariance and the gain that follows from it. It rests once it has stopped changing."""

    def __init__(
        self, F: sparse.csr_array, H: Floats, Q: sparse.csr_array, R: Floats, P: Floats
    ) -> None:
        self._F, self._H, self._Q, self._R, self._P = F, H, Q.tocoo(), R, P
        self._gain = np.zeros((len(P), 0))
        self._resting_for: bytes | None = None

    def gain(self, valid: Bools) -> Floats:
        """K [state, valid sensor] for this step. `valid` may be longer than the sensors."""
        valid = valid[: len(self._H)]
        if valid.tobytes() == self._resting_for:
            return self._gain
        H, P = self._H[valid], self._P
        self._gain = kalman_gain(P, H, self._R[valid])
        ahead = self._F @ (self._F @ (P - self._gain @ (H @ P))).T
        ahead = (ahead + ahead.T) / 2
        ahead[self._Q.row, self._Q.col] += self._Q.data
        rests = np.allclose(np.diag(ahead), np.diag(P), rtol=1e-10, atol=0)
        self._P, self._resting_for = ahead, valid.tobytes() if rests else None
        return self._gain
