"""What the residuals say of the sensors' offsets, the cells' spread and the model's form.

Each sensor's residual is regressed on a constant, and on its responses to heat and to cooling. How
those three coefficients scatter among sensors at the same place on different cells gives the
offsets and the spreads. What is left is the error of the model's form.
"""

import itertools
from dataclasses import dataclass

import numpy as np

from packtherm.arrays import Floats
from packtherm.fitting.intervals import BLOCKS
from packtherm.fitting.parameters import UNIFORM
from packtherm.fitting.sensitivity import Sensitivity
from packtherm.fitting.thermal import UNDETERMINED, Readings

SCATTERS = ("sensor_offset_K", "heat_spread_percent", "cooling_spread_percent")

_LEAST_STATED = (0.05, 1.0, 1.0)  # A stated 0 must leave the logs room to contradict it.
_LOG_FACTORS = np.linspace(-3.5, 3.5, 15)  # On a stated scatter, whose prior is log-normal.
_LEAST_ERROR_K = 0.01


def left_out_error_K(readings: Readings, model: Sensitivity) -> Floats:
    """[bin, sensor] each block of time, as a fit to the other blocks predicts it (linearised)."""
    jacobian = model.jacobian[..., model.fitted]
    J, r = model.whiten(jacobian), model.whiten(model.error_K)
    precision = model.prior[model.fitted] ** -2
    normal, drive = np.einsum("bsi,bsj->bij", J, J), np.einsum("bsi,bs->bi", J, r)
    error_K = model.error_K.copy()
    for block in np.array_split(np.flatnonzero(readings.known.any(1)), BLOCKS):
        A = normal.sum(0) - normal[block].sum(0) + np.diag(precision)
        b = drive.sum(0) - drive[block].sum(0) - precision * model.away[model.fitted]
        error_K[block] -= jacobian[block] @ np.linalg.solve(A, b)
    return error_K


@dataclass(frozen=True, eq=False)
class Scatter:
    """`values` has those of `SCATTERS` that the logs determine, and `explained_K` [bin, sensor] is
    the part of the residuals that the offsets and the spreads account for."""

    values: dict[str, float]
    explained_K: Floats


def scatter(readings: Readings, model: Sensitivity) -> Scatter:
    """The posterior means of the three variances, over a grid of their values."""
    pack, known, read = readings.pack, readings.known, readings.known.any(0)
    same = (readings.places[:, None] == readings.places) & read
    peers = same.sum(1)
    if not (compared := read & (peers > 1)).any():
        return Scatter({}, np.zeros(known.shape))
    # A spread of 1 % is uniform, and neighbours even out part of it.
    per_percent = model.own_share / 100 / UNIFORM
    X = np.dstack([known, *(per_percent * model.response_K(e) for e in ("heat", "cooling"))])
    shared_K = model.error_K @ same.T / np.maximum(known @ same.T.astype(float), 1)
    error_K = ((model.error_K - shared_K) * known)[:, compared]
    X, bins = X[:, compared], known[:, compared].sum(0)
    normal, drive = np.einsum("bsi,bsj->sij", X, X), np.einsum("bsi,bs->si", X, error_K)
    best = np.einsum("sij,sj->si", np.linalg.pinv(normal, 1e-10), drive)
    left_K2 = np.sum((error_K - np.einsum("bsi,si->bs", X, best)) ** 2) / bins.sum()
    # What is left drifts slowly, so each block of time is one independent sample of it.
    weight = np.minimum(BLOCKS / bins, 1) / (left_K2 + _LEAST_ERROR_K**2)
    kept = 1 - 1 / peers[compared]  # Taking out the mean removed the rest of the variance.
    normal, drive = normal * weight[:, None, None], drive * (weight / np.sqrt(kept))[:, None]

    stated = np.maximum([getattr(pack.spec.uncertainty, key) for key in SCATTERS], _LEAST_STATED)
    grid = np.array(list(itertools.product(_LOG_FACTORS, repeat=len(SCATTERS))))
    log_prior = -0.5 * (grid**2).sum(1)
    prior = np.exp(log_prior) / np.exp(log_prior).sum()
    squares = np.exp(2 * grid) * stated**2 / (prior @ np.exp(2 * grid))
    precision = normal + np.eye(len(SCATTERS)) / squares[:, None, None]
    effects = np.linalg.solve(
        precision, np.broadcast_to(drive[..., None], (*precision.shape[:3], 1))
    )
    twice_log = (effects[..., 0] * drive).sum(2) - np.linalg.slogdet(precision)[1]
    twice_log -= np.log(squares).sum(1, keepdims=True)
    # Sensors on one cell share its spread, so they are one sample between them.
    cells = np.array([sensor.cell for sensor in pack.sensors])[compared]
    log_posterior = log_prior + twice_log @ (kept / np.bincount(cells)[cells]) / 2
    posterior = np.exp(log_posterior - log_posterior.max())
    posterior /= posterior.sum()

    found = np.sqrt(posterior @ squares)
    changed = np.abs(np.log(found / stated)) > -np.log(UNDETERMINED)
    left = np.sqrt(posterior @ grid**2 - (posterior @ grid) ** 2)
    determined = changed | (left < 0.5)
    explained_K = np.zeros(known.shape)
    mean = np.einsum("g,gsi->si", posterior, effects[..., 0]) * np.sqrt(kept)[:, None]
    explained_K[:, compared] = np.einsum("bsi,si->bs", X, mean)
    pairs = zip(SCATTERS, found.tolist(), determined, strict=True)
    return Scatter({key: value for key, value, wanted in pairs if wanted}, explained_K)


def form_error(
    readings: Readings, error_K: Floats, rise_K: Floats, coverage: float
) -> tuple[float, float]:
    """A constant, and a share of the rise, that hold the share `coverage` of `error_K`.

    The error is put down to the rise as far as it can be, since service may heat the cells far
    more than the logs did.
    """
    known = readings.known
    weights, size_K, rise_K = readings.weights[known] ** 2, np.abs(error_K[known]), rise_K[known]

    def quantile(values: Floats) -> float:
        return float(np.quantile(values, coverage, weights=weights, method="inverted_cdf"))

    share = min(quantile(size_K) / max(quantile(rise_K), _LEAST_ERROR_K), 1.0)
    return max(quantile(size_K - share * rise_K), 0.0), share
