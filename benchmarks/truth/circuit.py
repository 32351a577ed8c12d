"""The charge, voltage and heat of a true pack.

Each parallel group is an open-circuit voltage in series with a resistance, RC pairs and a busbar.
Its cells share the current in proportion to their conductances.
"""

from dataclasses import dataclass
from functools import lru_cache

import numpy as np

from benchmarks.truth.parameters import Parameters
from packtherm.arrays import Floats
from packtherm.pack.pack import Pack

_KELVIN, _OCV_TABLE_C = 273.15, 25.0
_UNSTATED_SOC = 0.8
_NOMINAL_V = 3.5  # Turns a short's power into a current, where the file has no OCV table.

# The usual course of dU/dT with a graphite anode: negative when empty, positive past the middle.
_ENTROPIC_SOC = (0.0, 0.15, 0.35, 0.55, 0.75, 1.0)
_ENTROPIC_SHAPE = (-1.0, -1.0, 0.0, 1.0, 0.5, -0.2)


@dataclass(frozen=True)
class Response:
    """What the circuit did in some steps.

    voltage_V, soc: [step, group], at the start of the step, with its current flowing
    heat_W:         [step, cell], the mean over the step, without the short's
    busbar_W:       [step], the heat of all busbars
    """

    voltage_V: Floats
    soc: Floats
    heat_W: Floats
    busbar_W: Floats


@lru_cache(maxsize=256)
def _lags(times_s: tuple[float, ...], step_s: float, steps: int) -> tuple[Floats, Floats, Floats]:
    """First-order lags over some steps.

    The first is [pair, steps + 1, 1 + steps], which takes the start and each step's target to the
    value at each step's start and at the end. The others are [pair, 1, 1]: the mean over a step of
    the remaining distance to the target, and of its square, as shares of those at the start.
    """
    ratio = step_s / np.reshape(times_s, (-1, 1, 1))
    age = np.arange(steps + 1)[:, None] - np.arange(steps + 1)
    weights = np.exp(-ratio * np.maximum(age, 0)) * (age >= 0)
    weights[:, :, 1:] *= -np.expm1(-ratio)
    return weights, -np.expm1(-ratio) / ratio, -np.expm1(-2 * ratio) / (2 * ratio)


class Circuit:
    """`soc` [group] is the present state of charge."""

    def __init__(self, pack: Pack, parameters: Parameters) -> None:
        tables, self._parallel = [cell.electrical for cell in pack.cells], pack.parallel
        if any(table.resistance_mohm is None for table in tables):
            raise ValueError(f"{pack.source}: the truth needs electrical.resistance_mohm")
        self._groups = groups = len(tables) // pack.parallel
        self._parameters = parameters
        ageing = np.broadcast_to(parameters.group_resistance, groups).repeat(pack.parallel)
        self._factor = ageing * parameters.resistance
        capacity_Ah = np.reshape([table.capacity_Ah for table in tables], (groups, -1)).sum(1)
        self._capacity_As = 3600 * capacity_Ah * parameters.capacity
        firsts = tables[:: pack.parallel]
        stated = [_UNSTATED_SOC if t.initial_soc is None else t.initial_soc for t in firsts]
        start = stated if parameters.start_soc is None else parameters.start_soc
        self.soc: Floats = np.broadcast_to(start, groups).astype(float)

        # All cells' curves lie end to end on one axis, so that one call interpolates them all.
        self._cell_shift, self._group_shift = 1e4 * np.arange(len(tables)), 4.0 * np.arange(groups)
        at_C = np.unique([-1e3, 1e3, *(C for t in tables for C in t.resistance_curve[0])])
        self._at_C = np.add.outer(self._cell_shift, at_C).ravel()
        self._ohm = np.concatenate([np.interp(at_C, *t.resistance_curve) for t in tables])
        soc = np.unique([-1.5, 2.4, *_ENTROPIC_SOC, *(s for t in firsts for s in t.ocv_soc or [])])
        self._at_soc = np.add.outer(self._group_shift, soc).ravel()
        added = parameters.entropic_mV_per_K * np.interp(soc, _ENTROPIC_SOC, _ENTROPIC_SHAPE)
        ocv_V, mV_per_K = [], []
        for table in firsts:
            points = table.ocv_soc or [0.0]
            ocv_V.append(np.interp(soc, points, table.ocv_V or [_NOMINAL_V]))
            slopes = np.broadcast_to(table.entropic_mV_per_K, len(points))
            mV_per_K.append(added + np.interp(soc, points, slopes))
        self._ocv_V, self._V_per_K = np.concatenate(ocv_V), np.concatenate(mV_per_K) / 1000
        self._no_table = np.array([0.0 if table.ocv_V else np.nan for table in firsts])

        self._times_s = tuple(time_s for _, time_s in parameters.rc_pairs)
        self._shares = np.reshape([share for share, _ in parameters.rc_pairs], (-1, 1, 1))
        self._series_share = 1 - self._shares.sum() - parameters.busbar_share
        self._busbar_ohm = parameters.busbar_share / self._siemens(np.array(25.0)).sum(1)
        loose_mohm = np.broadcast_to(parameters.loose_joint_mohm, len(tables))
        self._loose_ohm = loose_mohm.reshape(groups, -1) / 1000 if loose_mohm.any() else None
        self._pair_V = np.zeros((len(self._times_s), 1, groups))

    def _siemens(self, mean_C: Floats) -> Floats:
        """[group, cell of the group] the DC conductances."""
        ohm = self._factor * np.interp(mean_C + self._cell_shift, self._at_C, self._ohm)
        return np.asarray(1 / ohm.reshape(self._groups, -1))

    def advance(
        self, current_A: Floats, short_W: Floats, mean_C: Floats, step_s: float
    ) -> Response:
        """Takes a step for each of `current_A` and `short_W`, with the cells at `mean_C` [cell]."""
        siemens, steps = self._siemens(mean_C), len(current_A)
        ohm = 1 / siemens.sum(1)
        split = siemens * ohm[:, None]
        inner_A = current_A[:, None].repeat(self._groups, 1)
        if short := self._parameters.short:
            group = short.cell // self._parallel
            at = self.soc[group] + self._group_shift[group]
            inner_A[:, group] += short_W / np.interp(at, self._at_soc, self._ocv_V)
        drawn = inner_A * (step_s / self._capacity_As)
        after = self.soc - drawn.cumsum(0)
        soc, self.soc = after + drawn, after[-1].clip(-1.0, 2.0)
        at = soc + self._group_shift
        V_per_K = np.interp(at, self._at_soc, self._V_per_K)
        voltage_V = np.interp(at, self._at_soc, self._ocv_V) + self._no_table
        if self._parameters.entropic_mV_per_K:
            voltage_V += V_per_K * (mean_C[:: self._parallel] - _OCV_TABLE_C)

        steady_V = inner_A * ohm
        voltage_V -= self._series_share * steady_V + current_A[:, None] * self._busbar_ohm
        heat_W = self._series_share * steady_V * inner_A
        if self._times_s:
            weights, mean, mean_square = _lags(self._times_s, step_s, steps)
            target_V = self._shares * steady_V
            pair_V = weights @ np.concatenate([self._pair_V, target_V], 1)
            self._pair_V, left_V = pair_V[:, -1:], pair_V[:, :-1] - target_V
            voltage_V -= pair_V[:, :-1].sum(0)
            square_V2 = target_V**2 + left_V * (2 * mean * target_V + mean_square * left_V)
            heat_W += (square_V2 / self._shares).sum(0) / ohm
        absolute_K = (mean_C + _KELVIN).reshape(split.shape)
        cell_W = split * (heat_W[:, :, None] - (inner_A * V_per_K)[:, :, None] * absolute_K)
        if self._loose_ohm is not None:
            cell_W += np.multiply.outer(current_A**2, split**2 * self._loose_ohm)
        busbar_W = current_A**2 * self._busbar_ohm.sum()
        if not self._parameters.thermal.hardware:
            cell_W += split * np.multiply.outer(current_A**2, self._busbar_ohm)[:, :, None]
            busbar_W = 0 * busbar_W
        return Response(voltage_V, soc, cell_W.reshape(steps, -1), busbar_W)
