"""The resistance and the RC pair from the voltage, where the heat does not depend on them.

U - V = R I + R_p I_p is linear in the points of both tables, once the pair's time constant has
given I_p. So the time constant is searched, and the rest is least squares. Only rows under load
count, since only they make heat. Near the ends of the charge a cell's polarisation can be ten times
the usual, which a table by temperature cannot follow, so rows that lie far off get less weight.
"""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from scipy import optimize, signal

from packtherm.arrays import Floats, Ints
from packtherm.fitting.intervals import BLOCKS, block_half_widths
from packtherm.fitting.loading import voltage_terms
from packtherm.fitting.parameters import Estimate, Parameter
from packtherm.logs.log import Log
from packtherm.model.heat import lagged, pair_weights
from packtherm.model.limits import MAX_CURRENT_A
from packtherm.pack.construction import ElectricalTable
from packtherm.pack.pack import Pack

_KEYS = ("resistance_mohm", "polarisation_mohm")
_MIN_MEASURED = 0.5  # Of I², summed over the logs.
_MIN_SHARE = (
    0.002  # Of the same: a point of the table that the logs hardly came near is not fitted.
)
_MIN_LOAD = 0.05  # Of the current's root mean square.
_OUTLIER, _REWEIGHTINGS = 0.3, 3  # The scale of Cauchy's weights, as a share of the model's U - V.
_SMOOTHING = 0.3  # To change a point by its own size beside its neighbour costs this much misfit.
_TIMES_S = np.geomspace(4, 300, 19)  # A slower pair would only follow the state of charge.
_MIN_PART = 0.01  # Of a point's first resistance, for either of its parts.
_MIN_GAIN = 0.25  # A new pair must take away this share of the squared error.


@dataclass(frozen=True)
class _Samples:
    """[row] of one log, for the mean of the groups that have the file's own values.

    `amps` is one cell's, and `drop_mV` is NaN where no voltage was believed.
    """

    amps: Floats
    drop_mV: Floats
    at_C: Floats


def _samples(pack: Pack, log: Log, mean_C: Floats) -> _Samples:
    own = pack.spec.electrical
    alike = np.array([c.electrical.resistance_curve == own.resistance_curve for c in pack.cells])
    alike = alike.reshape(-1, pack.parallel).all(1).repeat(pack.parallel)
    drop_V = voltage_terms(pack, log, mean_C)[0]
    used = ~np.isnan(drop_V) & alike
    count = np.where(used.any(1), used.sum(1), np.nan)
    at_C = np.where(used.any(1), np.sum(mean_C, 1, where=used) / count, mean_C.mean(1))
    amps = np.where(np.abs(log.current_A) <= MAX_CURRENT_A, log.current_A, 0.0) / pack.parallel
    return _Samples(amps, 1000 * np.sum(drop_V, 1, where=used) / count, at_C)


class CircuitFit:
    """`means_C` has the cells' temperatures [row, cell] in each log. `measured` says whether the
    logs have voltages for most of their load."""

    def __init__(self, pack: Pack, logs: Sequence[Log], means_C: Sequence[Floats]) -> None:
        self._table: ElectricalTable = pack.spec.electrical
        self._step_s = pack.step_s
        self._logs = [_samples(pack, *each) for each in zip(logs, means_C, strict=True)]
        amps, drop_mV, at_C = (
            np.concatenate([getattr(each, name) for each in self._logs])
            for name in ("amps", "drop_mV", "at_C")
        )
        loaded = np.abs(amps) > _MIN_LOAD * np.sqrt(np.mean(amps**2))
        self._rows = rows = loaded & ~np.isnan(drop_mV)
        self.measured = bool(amps[rows] @ amps[rows] > _MIN_MEASURED * (amps @ amps))
        self._amps, self._drop_mV = amps[rows], drop_mV[rows]
        self._block = np.concatenate([np.arange(len(g)) * BLOCKS // len(g) for g in logs])[rows]
        points_C = self._table.resistance_curve[0]
        self._hats = np.array([np.interp(at_C[rows], points_C, e) for e in np.eye(len(points_C))])
        self._first = np.concatenate([self._table.by_temperature(key) for key in _KEYS])
        self._whole = np.tile(self._first.reshape(2, -1).sum(0), 2)
        load_A2 = self._hats**2 @ self._amps**2
        self._near = np.tile(load_A2 > _MIN_SHARE * (self._amps @ self._amps), 2)

    def _pair_A(self, time_s: float | None) -> Floats:
        """[row] the current through the pair's resistor; `None` is the file's time constant."""
        parts = []
        for each in self._logs:
            if time_s is None:
                weights = pair_weights(self._table, self._step_s)
                by_row = np.interp(each.at_C, self._table.resistance_curve[0], weights)
                pair_A = lagged(each.amps, by_row)
            else:
                weight = self._step_s / (self._step_s + time_s)
                pair_A = signal.lfilter([weight], [1, weight - 1], each.amps)
            parts.append(pair_A)
        return np.asarray(np.concatenate(parts)[self._rows])

    def _columns(self, time_s: float | None) -> Floats:
        """[point and then U - V, row], all in parts of the first resistance at the row."""
        X = [self._hats * self._amps, self._hats * self._pair_A(time_s), self._drop_mV]
        return np.asarray(np.vstack(X) / (self._whole[: len(self._hats)] @ self._hats))

    def _solve(self, gram: Floats, free: Ints, pull: float) -> tuple[Floats, float]:
        """Both tables' points and the squared error, from the Gram matrix of `_columns`. A `pull`
        keeps each table's shape where the logs say little."""
        A, b, points = gram[:-1, :-1], gram[:-1, -1], len(self._hats)
        bend = np.kron(np.eye(2), np.diff(np.eye(points), axis=0)) / self._whole
        stiff = A + pull * bend.T @ bend + np.diag(1e-9 * (1 + gram[-1, -1]) / self._whole**2)
        values = self._first.copy()
        if len(free):
            root = np.linalg.cholesky(stiff[np.ix_(free, free)])
            target = np.linalg.solve(root, (b - A @ values)[free])
            low = (_MIN_PART * self._whole - values)[free]
            values[free] += optimize.lsq_linear(root.T, target, (low, np.inf), "bvls").x
        return values, float(gram[-1, -1] - 2 * values @ b + values @ A @ values)

    def _weights(self, free: Ints, times_s: Sequence[float | None]) -> tuple[Floats, float]:
        """[row] the roots of the weights, by iterative reweighting; and the pull. A model that
        fits worse says less about the tables' shapes, so the pull grows with the misfit."""
        weight, pull, typical_A = np.ones(len(self._amps)), 0.0, np.sqrt(np.mean(self._amps**2))
        columns = [self._columns(time_s) for time_s in times_s[:: -(1 + len(times_s) // 8)]]
        for _ in range(_REWEIGHTINGS):
            found = [self._solve((X * weight**2) @ X.T, free, pull) for X in columns]
            best = int(np.argmin([error for _, error in found]))
            model = found[best][0] @ columns[best][:-1]
            error = columns[best][-1] - model
            weight = 1 / np.hypot(1, error / np.maximum(np.abs(model), typical_A / 2) / _OUTLIER)
            pull = _SMOOTHING * float(error**2 @ weight**2)
        return weight, pull

    def _search(
        self, free: Ints, times_s: Sequence[float | None], weight: Floats, pull: float
    ) -> tuple[Floats, Floats]:
        """[each block left out | none, point and then the time constant] the best values, and
        [the same] their squared errors."""
        values, errors = [], []
        for time_s in times_s:
            X = self._columns(time_s) * weight
            grams = [(own := X[:, self._block == block]) @ own.T for block in range(BLOCKS)]
            whole = np.sum(grams, axis=0)
            found = [self._solve(whole - gram, free, pull) for gram in (*grams, 0.0)]
            values.append([[*points, time_s or 1.0] for points, _ in found])
            errors.append([error for _, error in found])
        best = np.argmin(errors, axis=0)
        return np.array(values)[best, np.arange(len(best))], np.min(errors, axis=0)

    def shows_a_pair(self) -> bool:
        """Whether an RC pair explains the voltage clearly better, whichever block is left out."""
        if not self.measured:
            return False
        free, times_s = np.arange(len(self._first)), _TIMES_S[::3].tolist()
        weighting = self._weights(free, times_s)
        _, without = self._search(free[: len(self._hats)], [1.0], *weighting)
        _, errors = self._search(free, times_s, *weighting)
        # A voltage that the resistance already explains to within a percent needs nothing more.
        floor = _MIN_PART**2 * (self._amps @ self._amps)
        return bool((errors + floor < (1 - _MIN_GAIN) * without).all())

    def _place(self, parameter: Parameter) -> int:
        if parameter.path[1] not in _KEYS:
            return len(self._first)
        point = parameter.path[-1] if isinstance(parameter.path[-1], int) else 0
        return point + len(self._hats) * _KEYS.index(parameter.path[1])

    def estimates(self, parameters: Sequence[Parameter]) -> list[Estimate]:
        """The values for which the model comes closest to U - V; none unless it is `measured`."""
        if not self.measured:
            return []
        place_of, points = {p: self._place(p) for p in parameters}, len(self._hats)
        free = np.array([at for at in place_of.values() if at < 2 * points], int)
        times_s: list[float | None] = [None] if self._table.polarisation_s else [1.0]
        if 2 * points in place_of.values():
            times_s = _TIMES_S.tolist()
        found = np.log(
            np.maximum(self._search(free, times_s, *self._weights(free, times_s))[0], 1e-9)
        )
        best, widths = found[-1], block_half_widths(found[:-1])
        widths[-1] = max(widths[-1], np.log(_TIMES_S[1] / _TIMES_S[0]) / 2)
        lowest = np.log(1.01 * _MIN_PART * self._whole)
        estimates = []
        for parameter, at in place_of.items():
            low, value, high = (parameter.value(best[at] + k * widths[at]) for k in (-1, 0, 1))
            if at < 2 * points and not self._near[at]:
                # With a pair, the resistance changes its meaning, so the whole table must follow.
                how, value = (
                    ("scaled", value) if free.max() >= points else ("kept", parameter.start)
                )
                remark = f"{how}: no log has a load near this temperature"
                estimates.append(Estimate(parameter, value, None, remark))
            elif at < points and (best[at::points][:2] <= lowest[at]).all():
                remark = "kept: the voltage does not fall with the current"
                estimates.append(Estimate(parameter, parameter.start, None, remark))
            else:
                estimates.append(Estimate(parameter, value, (low, high), "from the voltage"))
        return estimates
