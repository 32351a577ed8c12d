"""`VOLTAGE_DROP`. `codegen/module/drop.j2` follows it.

Over a window of blocks, each group's distance from its peers is fitted by the current (its
resistance), the lagged current (its polarisation), the charge (its capacity and state of charge)
and a step. All groups share these regressors, so one set of weights gives every group's step.
"""

import math

import numpy as np

from packtherm.arrays import Bools, Floats
from packtherm.model.heat import electrical_models
from packtherm.pack.pack import Pack

BEFORE, AFTER = 10, 5
BLOCKS = BEFORE + 1 + AFTER
"""The block between the two parts is left out, since a step may fall within it."""

_KEPT = np.arange(BLOCKS) != BEFORE

RIDGES = (0.02, 0.05, 0.01, 0.05)
"""For each regressor, the size below which it explains less and less."""

LEAST_V, TICKS = 0.0026, 2.25
"""The least step, also in steps of the converter: rounding alone can make two."""

OVER_NOISE, OVER_SCATTER, OVER_MISFIT, OVER_BEND = 11, 5, 6, (2, 8)
"""A step must be so many times: the usual and the present scatter of the others' steps, the worst
residual of its own fit, and the mean residual of the peers' voltage, which shows a knee. The last
grows with the charge that passed during the step."""

LEAST_NEWS = 0.15
"""How much of the step's regressor the others must leave unexplained."""

FIRST_NOISE_V, NOISE_BLOCKS, SLOPE_BLOCKS, FIRST_V_PER_RATE = 0.0005, 32, 8, 0.1

UNLIKE, OVER_ODD = 0.5, 4
"""A group's other terms may be this part of the peers'. Beyond it, they raise the bar."""

FLAT, STEEP, STEEPEST = 1 / 256, 1 / 64, 1 / 16
"""Slopes of an OCV curve: the part of the voltage that one percent of charge takes."""

KINK = 1 / 512
"""By how much the slope may turn within the flat part of the curve."""

NOW_FLAT = 1.5
"""One window's slope may be so many times `FLAT`, since it is noisy."""

NEAR, GRADUAL = 1 / 128, 1 / 512
"""As parts of the voltage: a group further below its peers may be on a knee by itself, and the
least fall of any shape that counts."""


def scatter_per_range(groups: int) -> float:
    """The mean size of normal values over their range, for all groups but one."""
    return 0.8 / (2.6 * math.sqrt(math.log(groups - 1)) - 0.95)


def knees_V(pack: Pack) -> tuple[float, float]:
    """Just inside where the OCV tables turn steep, towards empty and full; 0 and inf if nowhere."""
    low_V, high_V = 0.0, math.inf
    for table, _ in electrical_models(pack):
        if table.ocv_soc and table.ocv_V:
            ocv_V = np.array(table.ocv_V)
            flat = np.diff(ocv_V) < FLAT * 100 * np.diff(table.ocv_soc) * ocv_V[1:]
            low_V = max(low_V, float(ocv_V[flat.argmax()]) * (1 + NEAR))
            if steep_at_top := int(flat[::-1].argmax()):
                high_V = min(high_V, float(ocv_V[-1 - steep_at_top]) * (1 - FLAT))
    return low_V, high_V


class _Fit:
    """Gram-Schmidt with a ridge. Each vector of the basis is scaled to a peak of 1."""

    def __init__(self) -> None:
        self.basis: list[Floats] = []
        self.per_norm: list[float] = []
        self.scale: list[float] = []

    def explain(self, values: Floats) -> tuple[Floats, Floats]:
        """What is left of `values` [block], and the factor of each vector."""
        rest, parts = np.where(_KEPT, values - values[_KEPT].mean(), 0.0), []
        for vector, per_norm in zip(self.basis, self.per_norm, strict=True):
            parts.append(float(rest @ vector) * per_norm)
            rest = rest - parts[-1] * vector
        return rest, np.array(parts)

    def add(self, values: Floats) -> Floats:
        """Takes the next regressor, and returns the factors of the earlier ones in it."""
        (vector, parts), ridge = self.explain(values), RIDGES[len(self.basis)]
        self.scale.append(scale := max(float(np.abs(vector).max()), ridge))
        self.basis.append(vector / scale)
        self.per_norm.append(scale**2 / (float(vector @ vector) + ridge**2))
        return parts


class Drops:
    """`V_per_rate` is the groups' resistance, as last seen."""

    def __init__(self, groups: int, knees_V: tuple[float, float], eagerness: float) -> None:
        self._eagerness = eagerness
        self.V_per_rate, self._noise_V, self._knees_V = FIRST_V_PER_RATE, FIRST_NOISE_V, knees_V
        self._per_range, self._slope_V, self._slope_charge = scatter_per_range(groups), 0.0, 0.0

    def judge(
        self, shared: Floats, distance_V: Floats, judged: Bools, tick_V: float, offset_V: float
    ) -> set[int]:
        """The groups that have dropped, from the window, oldest first.

        `shared` is [rate | lagged rate | charge | peers' level, block], and `distance_V`
        [group, block] is from that level, which lies `offset_V` above the typical group's voltage.
        """
        fit, (rate, _, charge, level_V) = _Fit(), shared
        for values in shared[:3]:
            fit.add(values)
        bent_V, level_parts_V = fit.explain(level_V)
        step_parts = fit.add(np.where(np.arange(BLOCKS) > BEFORE, 1.0, 0.0))
        mean_V, span = float(level_V[-1] - offset_V), float(np.ptp(charge))
        steep = self._learn(fit, level_parts_V, FLAT * mean_V)
        if np.count_nonzero(judged) < 3:
            return set()

        groups = np.flatnonzero(judged)
        fallen_V = distance_V[groups, :1] - distance_V[groups]
        steps_V = fallen_V @ fit.basis[3] * fit.per_norm[3] / fit.scale[3]
        order, news = np.argsort(steps_V, kind="stable"), fit.scale[3] ** 2 / fit.per_norm[3]
        others_V, worst = steps_V[order[[0, -2]]], int(groups[order[-1]])
        middle_V, range_V = float(others_V.mean()), float(np.ptp(others_V))
        scatter_V, noise_V = range_V * self._per_range * news**0.5, OVER_NOISE * self._noise_V
        heard_V = min(scatter_V, 4 * self._noise_V + LEAST_V / 8)
        self._noise_V += (heard_V - self._noise_V) / NOISE_BLOCKS

        misfit_V, parts_V = fit.explain(distance_V[worst])
        own_V, was_V = -parts_V[3] / fit.scale[3], distance_V[worst, BEFORE - 1]
        pulse_V, after_V = FLAT * mean_V * np.abs(np.diff(charge[[BEFORE - 1, BEFORE + 1, -1]]))
        ocv_V = level_V[BEFORE - 1] + was_V + rate[BEFORE - 1] * self.V_per_rate
        slope = steep * STEEP if self._knees_V[0] <= ocv_V <= self._knees_V[1] else STEEPEST
        apart_V = np.abs(distance_V[groups, BEFORE - 1] + offset_V).max()
        least_V, found = max(LEAST_V, TICKS * tick_V), set()
        bars_V = (
            least_V,
            max(noise_V, OVER_SCATTER * scatter_V) / news**0.5,
            OVER_MISFIT * np.abs(misfit_V).max(),
            # A fit that needs a resistance or a slope far from the peers' has bent around a glitch.
            *OVER_ODD * (abs(parts_V[:3] + own_V * step_parts) - UNLIKE * abs(level_parts_V)),
            # A group far from its peers may be on a knee by itself.
            (abs(was_V + offset_V) - NEAR * mean_V) / 2,
            # On a knee, a pulse makes a step, and so does a small lead over peers that follow.
            pulse_V - after_V,
            np.clip(pulse_V, *np.multiply(OVER_BEND, np.abs(bent_V[_KEPT]).mean())),
            slope * mean_V * span,
            # Groups that differ in charge pass a kink one after the other.
            min(apart_V, KINK * mean_V * abs(charge[-1] - charge[BEFORE - 1])),
        )
        if self._eagerness * min(news / LEAST_NEWS, (own_V - middle_V) / max(bars_V)) > 1:
            found.add(worst)

        # A fall of any shape counts once it is more than the steepest knee could make.
        worst = int(groups[fallen_V[:, -1].argmax()])
        before_V = min(distance_V[worst, :AFTER].min(), -offset_V)
        peers_V = np.ptp(level_V) / 2 + abs(middle_V) + range_V
        bar_V = mean_V * (GRADUAL + STEEPEST * span) + peers_V + least_V + noise_V
        if self._eagerness * (before_V - distance_V[worst, -AFTER:].max()) > bar_V:
            found.add(worst)
        return found

    def _learn(self, fit: _Fit, level_parts_V: Floats, flat: float) -> bool:
        """Takes the resistance from the peers' voltage, and says whether their OCV is steep."""
        (load_V, _, fall_V), (rate, _, charge, _) = (-level_parts_V).tolist(), fit.scale
        if rate > 0.25:
            self.V_per_rate = min(max(load_V / rate, 0), 2)
        self._slope_V += (fall_V - self._slope_V) / SLOPE_BLOCKS
        self._slope_charge += (charge - self._slope_charge) / SLOPE_BLOCKS
        return bool(self._slope_V > flat * self._slope_charge or fall_V > NOW_FLAT * flat * charge)
