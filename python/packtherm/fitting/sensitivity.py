"""The model around its fitted values, in all that `[uncertainty]` speaks of, fitted or not."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from packtherm.arrays import Bools, Floats
from packtherm.fitting.parameters import Parameter, stated_deviation
from packtherm.fitting.thermal import NUDGE, Readings, ThermalFit, Unknowns, Whitening, widened
from packtherm.model.assembly import pack_network
from packtherm.pack.estimation import COMMON_ERRORS

_PATTERNS = 4
_SENSOR_LAG_S = 10.0  # A standard deviation. A lag looks much like a lower conductivity.


@dataclass(frozen=True, eq=False)
class Sensitivity:
    """The unknowns are those of `Unknowns`, then a factor on the heat, and the offset and the lag
    that all sensors share.

    jacobian:  [bin, sensor, unknown] of the model's readings
    error_K:   [bin, sensor] the readings less the model's
    away:      [unknown] the fitted value less the prior's mean
    prior:     [unknown] the prior's standard deviation
    fitted:    [unknown] whether the fit moved it
    shares:    [error, unknown] the part that each has in each of `COMMON_ERRORS`
    whiten:    what makes evidence of `jacobian` and `error_K`
    own_share: what a cell's own heat does to its sensors, over what all cells' heat does
    rise_K:    [bin, sensor] how far the sensor's cell is from its sinks
    """

    jacobian: Floats
    error_K: Floats
    away: Floats
    prior: Floats
    fitted: Bools
    shares: Floats
    whiten: Whitening
    own_share: float
    rise_K: Floats

    def response_K(self, error: str) -> Floats:
        """[bin, sensor] what a unit of one of `COMMON_ERRORS` does to the readings."""
        return np.asarray(self.jacobian @ np.sign(self.shares[COMMON_ERRORS.index(error)]))


def _shares(parameters: Sequence[Parameter], effects_K: Floats) -> Floats:
    """[error, unknown]. A parameter counts by its effect on the hottest and coldest spots, so a
    conductivity that the sensors see does not vouch for one that sets the core's temperature."""
    shares, heat = np.zeros((len(COMMON_ERRORS), len(effects_K) + 2)), len(effects_K) - 1
    for index, parameter in enumerate(parameters):
        if parameter.error:
            sign = -1 if parameter.unit == "m²K/W" else 1
            shares[COMMON_ERRORS.index(parameter.error), index] = sign * (effects_K[index] + 1e-9)
    if shares[0].sum() < effects_K[heat] / 2 + 1e-6:  # The heat is not that of fitted resistances.
        shares[0] = np.arange(shares.shape[1]) == heat
    return np.asarray(shares / np.maximum(np.abs(shares).sum(1, keepdims=True), 1e-30))


def _rise_K(readings: Readings, mean_C: Floats) -> Floats:
    pack, on = readings.pack, [sensor.cell for sensor in readings.pack.sensors]
    bodies = pack_network(pack).bodies
    W_per_K = np.array([bodies[cell].sink_W_per_K.sum(1) for cell in on]) + 1e-12
    sink_C = np.vstack([run.sink_C for run in readings.runs])
    drops_K = np.abs(mean_C[:, on, None] - sink_C[:, None])
    return readings.binned((drops_K * W_per_K).sum(2) / W_per_K.sum(1))


def sensitivity(
    readings: Readings, parameters: Sequence[Parameter], thermal: ThermalFit
) -> Sensitivity:
    """`parameters` are those of `thermal`, and any others that make up `COMMON_ERRORS`."""
    pack, unknowns = readings.pack, Unknowns(readings, parameters)
    values = {e.parameter: e.value for e in thermal.estimates if e.interval}
    x = np.array([*(p.coordinate(values.get(p, p.start)) for p in parameters)])
    x, cells = np.r_[x, thermal.start_shifts_K], len(pack.cells)
    signs = np.resize([-1.0, 1.0], (_PATTERNS * (cells > 1), cells))
    patterns = np.vstack([np.ones(cells), np.random.default_rng(0).permuted(signs, axis=1)])
    nudges, count = np.r_[unknowns.nudges(x), np.full(len(patterns), NUDGE)], len(x)
    points = np.vstack([x, x + np.diag(nudges[:count]), np.tile(x, (len(patterns), 1))])
    found = unknowns.run(
        points, np.vstack([np.ones((1 + count, cells)), 1 + NUDGE * patterns]), True
    )

    base_C = found.readings_C[0]
    changes_K = [readings.binned(each_C - base_C) for each_C in found.readings_C[1:]]
    jacobian = np.stack(changes_K, axis=2) / nudges
    heat_K, *own_K = np.sqrt(np.square(jacobian[..., count:]).sum((0, 1))).tolist()
    effects_K = np.sqrt(np.mean((found.spots_C[1:] - found.spots_C[0]) ** 2, (1, 2))) / NUDGE
    shares = _shares(parameters, effects_K[: count + 1])
    by_log = np.split(base_C, np.cumsum([len(run.rows) for run in readings.runs])[:-1])
    K_per_s = [
        np.gradient(own_C, run.rows * pack.step_s, axis=0) if len(own_C) > 1 else 0 * own_C
        for own_C, run in zip(by_log, readings.runs, strict=True)
    ]
    jacobian = np.dstack(
        [
            jacobian[..., :count],
            jacobian[..., count] * shares[0, count],
            readings.known,
            readings.binned(np.vstack(K_per_s)),
        ]
    )
    offset_K = pack.spec.uncertainty.sensor_offset_K / np.sqrt(readings.known.any(0).sum()) + 1e-6
    away = np.r_[x - unknowns.first, 0, 0, 0]
    prior = np.r_[unknowns.deviation, stated_deviation(pack, "heat"), offset_K, _SENSOR_LAG_S]
    # Independent parts would average out, but their sum must have the stated width.
    norms = np.linalg.norm(shares, axis=1) @ (shares != 0)
    prior = widened(prior / np.where(norms > 0, norms, 1), away)
    fitted = np.r_[[p in values for p in parameters], [True] * len(readings.runs), [False] * 3] > 0
    error_K = readings.binned(readings.measured_C - base_C)
    return Sensitivity(
        jacobian,
        error_K,
        away,
        prior,
        fitted,
        shares,
        whiten=readings.whitening(jacobian[..., fitted], error_K),
        own_share=float(np.linalg.norm(own_K) / np.sqrt(_PATTERNS) / max(heat_K, 1e-9)),
        rise_K=_rise_K(readings, found.mean_C[0]),
    )
