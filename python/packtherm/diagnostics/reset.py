"""The reset to the measurement.

After a time without readings, the steady gain would take minutes to catch up. So the field is moved
to the first readings at once. It goes up all the way, but down only as far as the model may have
drifted, because a sensor may have come off in the meantime.
"""

from packtherm.diagnostics import thresholds as t
from packtherm.diagnostics.config import CheckConfig


class Reset:
    """`shift_K` is how far this step moves the field, and `error_K` how far off it proved to be."""

    def __init__(self, config: CheckConfig) -> None:
        self._first_error_K = config.first_error_K
        self._kept = 1 - 2.0**-config.tuning.thermal_bits
        self.max_fall_K = self.shift_K = self.error_K = 0.0
        self.pending = self._keeps_guess = self._first = True

    def request(self, fall_K: float = 0.0) -> None:
        """Asks for a reset at the next readings, which may lie `fall_K` further below the field."""
        self.max_fall_K, self.pending, self._keeps_guess = max(self.max_fall_K, fall_K), True, False

    def wait(self, steps: int = 1) -> None:
        """Some steps have passed without readings."""
        self.max_fall_K = t.MAX_FALL_K + (self.max_fall_K - t.MAX_FALL_K) * self._kept**steps

    def apply(
        self, mean_K: float, noise_bound_K: float, error_bound_K: float, wild_start: bool
    ) -> None:
        """`mean_K` is the readings' mean innovation. After a wild reading it goes all the way."""
        drifted, self._first = self.max_fall_K > t.JUMP_K and not self._first, False
        if wild_start:
            self.shift_K = mean_K
        elif self._keeps_guess:  # The user's own first guess stands.
            self.error_K = abs(mean_K) + self._first_error_K
        elif abs(mean_K) > noise_bound_K or drifted:
            self.shift_K = max(mean_K, -(self.max_fall_K + error_bound_K + noise_bound_K))
        self.error_K += abs(self.shift_K)
        self.max_fall_K, self.pending, self._keeps_guess = max(self.shift_K, 0.0), False, False
