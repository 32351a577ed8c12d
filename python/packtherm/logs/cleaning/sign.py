"""Which way a logged current flows, judged by the voltage: it falls when discharge sets in."""

import numpy as np

from packtherm.arrays import Floats
from packtherm.logs.cleaning.codes import despiked
from packtherm.pack.log_table import Sign

_FEW_ROWS = 20
_STEP_SHARE = 0.2  # A step is a change of this share of the largest current.
_AGREEMENT = 0.6  # Four fifths of the steps, by size, must point one way.


def _usable(current_A: Floats, voltage_V: Floats) -> tuple[Floats, Floats, float, float]:
    """The rows that have both values, the least step in A, and the voltage's noise."""
    both = ~np.isnan(current_A + voltage_V)
    current_A, voltage_V = current_A[both], voltage_V[both]
    inner, steps_V = slice(None), np.abs(np.diff(voltage_V))
    if len(current_A) > _FEW_ROWS:  # No lone row has a say, unless the load is made of them.
        calm_A, inner = despiked(current_A), slice(1, -1)
        if np.count_nonzero(np.abs(current_A - calm_A) > np.ptp(calm_A[inner])) <= 2:
            current_A, voltage_V = calm_A, despiked(voltage_V)
    step_A = _STEP_SHARE * np.abs(current_A[inner]).max(initial=0.0)
    steady = np.abs(np.diff(current_A)) <= 0.1 * step_A
    noise_V = np.median(steps_V[steady]) if steady.sum() > 2 else 0.0
    return current_A, voltage_V, float(step_A), float(noise_V)


def voltage_response(current_A: Floats, voltage_V: Floats, prompt: bool = False) -> Sign | None:
    """What a positive current does, going by the voltage; None if the log does not show it.

    With `prompt`, only the response within two rows of a step counts. That is strong evidence,
    whereas a slower change may come from the state of charge or the temperature.
    """
    current_A, voltage_V, step_A, noise_V = _usable(current_A, voltage_V)
    if not step_A:
        return None
    # Two rows apart, as many a logger takes the voltage a moment before the current.
    for lag in (min(2, len(current_A) - 1) or 1, *(() if prompt else (8, 32, 128))):
        change_A, change_V = current_A[lag:] - current_A[:-lag], voltage_V[lag:] - voltage_V[:-lag]
        steps = np.abs(change_A) > step_A
        if lag > 2:  # The charge that passes must move the voltage the same way as the step does.
            passed = np.cumsum(current_A)
            steps &= change_A * (passed[lag:] - passed[:-lag]) >= 0
        answers = np.sign(change_V) * (np.abs(change_V) > max(1e-3, 5 * noise_V))
        if answers[steps].any():
            most_A = np.median(np.abs(change_A[steps]))
            weights_A = np.clip(change_A[steps], -most_A, most_A)
            vote = weights_A @ answers[steps] / np.abs(weights_A).sum()
            if abs(vote) >= _AGREEMENT:
                return "charge" if vote > 0 else "discharge"
            if answers[steps].all():
                return None
    if len(current_A) > _FEW_ROWS:
        current_A, voltage_V = current_A[1:-1], voltage_V[1:-1]
    drift_V = voltage_V[-1] - voltage_V[0]
    steady = not prompt and np.ptp(current_A) <= step_A
    if steady and abs(drift_V) > max(0.03 * voltage_V[0], 10 * noise_V):
        return "charge" if drift_V * current_A[0] > 0 else "discharge"
    return None


def lacks_sign(current_A: Floats, voltage_V: Floats) -> bool:
    """Whether a current of one sign now raises and now lowers the voltage as it leaves rest."""
    current_A, voltage_V, step_A, noise_V = _usable(current_A, voltage_V)
    rest_A = 0.1 * step_A
    if len(current_A) < 4 or (current_A.min() < -rest_A and current_A.max() > rest_A):
        return False
    resting, loaded = np.abs(current_A) <= rest_A, np.abs(current_A) > step_A
    starts = np.flatnonzero(resting[:-3] & resting[1:-2] & loaded[2:-1] & loaded[3:])
    change_V = voltage_V[starts + 3] - voltage_V[starts + 1]
    least_V = max(0.01, 10 * noise_V)
    return bool((change_V > least_V).any() and (change_V < -least_V).any())


def by_state(current_A: Floats, direction: Floats) -> Floats | Sign | None:
    """What a cycler's state says: each row's sign for a magnitude, or what a positive one does."""
    loaded = np.abs(current_A) > 0.01 * np.nanmax(np.abs(current_A), initial=0.0)
    agreement = np.sign(current_A[loaded]) * direction[loaded]
    if not loaded.any() or np.count_nonzero(agreement == 0) > loaded.sum() // _FEW_ROWS:
        return None
    if (current_A[loaded] > 0).all():
        return np.where(direction == 0, 1.0, direction)
    if abs(vote := agreement.mean()) < 0.9:
        return None
    return "discharge" if vote > 0 else "charge"
