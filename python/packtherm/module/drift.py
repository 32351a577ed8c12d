"""The drift test of `VOLTAGE_DROP`, for a short whose onset was not seen.

`codegen/module/drift.j2` follows it. A shorted group loses charge with time, whereas a group of low
capacity loses it with the charge that passes. So the shape in this fit is the time. One window says
little, and each group has a cumulative sum (CUSUM) of its test statistic.
"""

import numpy as np

from packtherm.diagnostics import voltage_thresholds as th
from packtherm.module.blocks import CHARGE, COUNT_V, MINUTES, RATE, Window
from packtherm.module.drop import Learnt, knee_allowance_V
from packtherm.module.regression import GroupFit, LoadFit, ShapeFit
from packtherm.module.voltage_config import BLOCKS, VoltagePace


def _window_minutes(window: Window) -> float:
    return -float(window.rows[MINUTES, 0])


def fit_time(window: Window, load: LoadFit) -> ShapeFit:
    """The shape rises by 1 over the window."""
    return ShapeFit(load, window.rows[MINUTES] / _window_minutes(window))


def _net_fall_V(fit: ShapeFit, own: GroupFit) -> float:
    """The group's fall if the charge were no regressor: by time and charge together."""
    by_charge, by_time = fit.shape.parts[CHARGE] * fit.load.basis[CHARGE].norm, fit.independence**2
    product_V = by_time * own.fall_V - by_charge * own.parts_V[CHARGE]
    return float(product_V / (by_time + by_charge * fit.shape.parts[CHARGE]))


def _peer_drift_allowance_V(groups: int, fit: ShapeFit, own: GroupFit) -> float:
    """The peers drift too: their polarisation settles, or the current reads wrong.

    A healthy group follows by its own factor. Under a varying load, its resistance shows how large
    that is. Otherwise it may be a small group on a steeper part of the OCV curve.
    """
    peers_V = fit.level_fall_V - own.fall_V / (groups - 1)  # Without this group's share.
    drop_V, own_V = abs(float(fit.load.level_parts_V[RATE])), abs(float(own.parts_V[RATE]))
    if fit.load.shows_resistance and own_V < drop_V:
        return (th.VOLTAGE_USUAL_MISMATCH + own_V / drop_V) * abs(peers_V)
    return th.DRIFT_STEADY_MISMATCH * abs(peers_V)


class DriftTest:
    """Each group's sums of the evidence that it falls, and that it rises."""

    def __init__(self, config: VoltagePace, eagerness: float) -> None:
        self._config, self._eagerness = config, eagerness
        self._threshold = th.DRIFT_THRESHOLD / eagerness
        self._fall_sum, self._rise_sum = np.zeros((2, config.groups))

    def update(self, learnt: Learnt, window: Window, fit: ShapeFit, group: int) -> bool:
        """Takes a group's turn, and says whether it is shorted."""
        config, own = self._config, fit.group(window.deviation_V[group])
        drift_V = th.DRIFT_MIN_V_PER_MIN * _window_minutes(window)
        drift_V += _peer_drift_allowance_V(config.groups, fit, own)
        knee_V = knee_allowance_V(config, learnt, window, fit.load, group, BLOCKS - 1)
        allowance_V = config.plateau_factor * drift_V + knee_V
        error_V = max(learnt.noise_V, own.misfit_V, COUNT_V) / fit.independence
        falls_V = (own.fall_V, th.DRIFT_NET_FACTOR * _net_fall_V(fit, own))
        for sums, shown_V in (
            (self._fall_sum, min(falls_V) * self._eagerness),
            (self._rise_sum, -max(falls_V) / self._eagerness),
        ):
            sums[group] = self._accumulate(sums[group], (shown_V - allowance_V) / error_V)
        return self._fall_sum[group] >= self._threshold and not self._neighbour_rises(group)

    def _accumulate(self, total: float, statistic: float) -> float:
        """The statistic is limited, so that no single event can fill the sum."""
        limited = min(max(statistic, -th.DRIFT_MAX_STATISTIC), th.DRIFT_MAX_STATISTIC)
        return min(max(total + limited * self._config.drift_weight, 0.0), self._threshold)

    def _neighbour_rises(self, group: int) -> bool:
        """A neighbour that rises as this group falls shows a drifting tap."""
        beside = np.abs(np.arange(self._config.groups) - group) == 1
        return bool(self._rise_sum[beside].max() > th.DRIFT_THRESHOLD / 2)
