"""The step test and the collapse test of `VOLTAGE_DROP`. `codegen/module/drop.j2` follows them.

A short draws a current through the cell's own resistance, so the group's voltage steps down against
its peers. The step must exceed every allowance below.
"""

from dataclasses import dataclass

import numpy as np

from packtherm.arrays import Floats
from packtherm.diagnostics import voltage_thresholds as th
from packtherm.module.blocks import CHARGE, COUNT_V, LEVEL, RATE, Window
from packtherm.module.regression import GroupFit, LoadFit, ShapeFit
from packtherm.module.voltage_config import BLOCKS, MIN_GROUPS, SEGMENT, VoltagePace


@dataclass
class Learnt:
    """What the tests have learnt about the pack.

    noise_V:      the standard deviation of a block's deviation in a healthy group
    resolution_V: the converter's step
    V_per_rate:   the groups' resistance
    """

    noise_V: float = th.VOLTAGE_NOISE_V
    resolution_V: float = th.VOLTAGE_COARSEST_V
    V_per_rate: float = th.VOLTAGE_FIRST_RESISTANCE


@dataclass(frozen=True)
class Ranking:
    """The group that has fallen most, and the middle and the range of the others' falls."""

    deepest: int
    middle_V: float
    range_V: float


def _rank(window: Window, falls_V: Floats) -> Ranking | None:
    """`None` if too few groups can be tested."""
    groups = np.flatnonzero(window.tested)
    if len(groups) < MIN_GROUPS:
        return None
    highest_V, second_V = np.sort(falls_V[groups])[[0, -2]].tolist()
    deepest = int(groups[falls_V[groups].argmax()])
    return Ranking(deepest, (second_V + highest_V) / 2, second_V - highest_V)


def fit_step(load: LoadFit, onset: int) -> ShapeFit:
    """The shape is a step at the given block."""
    return ShapeFit(load, np.where(np.arange(BLOCKS) > onset, 1.0, 0.0))


def find_deepest_step(window: Window, fit: ShapeFit) -> Ranking | None:
    """`None` if too few groups can be tested."""
    return _rank(window, fit.falls_V(window.deviation_V))


def learn_noise(config: VoltagePace, learnt: Learnt, fit: ShapeFit, steps: Ranking) -> None:
    """The scatter of the others' steps is a sample of the noise. A glitch counts only so far."""
    seen_V = steps.range_V * fit.independence * config.sigma_per_range
    limit_V = th.VOLTAGE_NOISE_GROWTH * learnt.noise_V + th.VOLTAGE_NOISE_V
    learnt.noise_V += (min(seen_V, limit_V) - learnt.noise_V) / th.VOLTAGE_NOISE_BLOCKS


def _noise_allowance_V(learnt: Learnt, fit: ShapeFit) -> float:
    """What noise and the converter's rounding can make."""
    noise_V = th.DROP_NOISE_FACTOR * learnt.noise_V / fit.independence
    return max(noise_V, th.DROP_MIN_V, th.DROP_RESOLUTION_FACTOR * learnt.resolution_V)


def _misfit_allowance_V(own: GroupFit) -> float:
    """A step must stand out from what the group's own fit leaves unexplained."""
    return th.DROP_MISFIT_FACTOR * own.misfit_V


def _scatter_allowance_V(ranking: Ranking) -> float:
    """A step must stand out from the range of the other groups. So a fall that another group
    matches with a rise, as a bad tap or two swapped channels do, is no short."""
    return th.DROP_SCATTER_FACTOR * ranking.range_V


def _mismatch_allowance_V(peers_V: float) -> float:
    """A change that the peers show too is larger in a group with more resistance or less capacity.
    This covers a current that reads wrong, and the polarisation that the lagged rate misses."""
    return th.VOLTAGE_MAX_MISMATCH * peers_V


def _parameter_allowance_V(fit: ShapeFit, own: GroupFit) -> float:
    """A fit that needs a resistance or slope far from the peers' has bent around a glitch."""
    needed_V = np.abs(own.parts_V + own.fall_V * fit.shape.parts)
    excess_V = needed_V - th.VOLTAGE_USUAL_MISMATCH * np.abs(fit.load.level_parts_V)
    return th.DROP_MISFIT_FACTOR * float(excess_V.max())


def _outlier_allowance_V(window: Window, group: int, before: int) -> float:
    """A group that was far from its peers may be on a knee by itself, or be returning from a
    glitch."""
    apart_V = abs(float(window.deviation_V[group, before]) + window.offset_V)
    return apart_V - th.DROP_NEAR * window.mean_V


def _stuck_allowance_V(window: Window, group: int) -> float:
    """A reading that has not changed in the last segment may be stuck, while its peers have moved
    on."""
    level_V = window.rows[LEVEL]
    own_V = (level_V + window.deviation_V[group])[-SEGMENT:]
    range_V, stuck = float(np.ptp(level_V)), np.abs(own_V - own_V[-1]).max() <= COUNT_V
    return range_V + _mismatch_allowance_V(range_V) if stuck else 0.0


def _bend_allowance_V(window: Window, load: LoadFit) -> float:
    """Where the peers' own OCV falls more steeply than a flat curve, a group may be further down
    the bend."""
    flat_V = th.VOLTAGE_FLAT_SLOPE * window.mean_V * load.basis[CHARGE].scale
    return th.DROP_BEND_FACTOR * (-float(load.level_parts_V[CHARGE]) - flat_V)


def knee_allowance_V(
    config: VoltagePace, learnt: Learnt, window: Window, load: LoadFit, group: int, block: int
) -> float:
    """A group may fall with the steepest slope if it was on a knee of the OCV curve at `block`, or
    would be now had it kept its deviation."""
    level_V = (window.rows[LEVEL] + window.rows[RATE] * learnt.V_per_rate)[[block, -1]]
    ocv_V, (low_V, high_V) = level_V + window.deviation_V[group, block], config.knees_V
    return 0.0 if low_V <= ocv_V.min() and ocv_V.max() <= high_V else load.knee_V


def _kink_allowance_V(window: Window, before: int) -> float:
    """Groups that differ in charge pass a kink of the OCV curve one after the other. That changes
    their deviations by no more than these were."""
    apart_V = float(np.abs(window.deviation_V[window.tested, before] + window.offset_V).max())
    charge = abs(float(window.rows[CHARGE, -1] - window.rows[CHARGE, before]))
    return min(apart_V, th.DROP_KINK_SLOPE * window.mean_V * charge)


def step_ratio(
    config: VoltagePace, learnt: Learnt, window: Window, fit: ShapeFit, steps: Ranking, onset: int
) -> float:
    """The step test: the deepest step over its largest allowance."""
    group, before, peers_V = steps.deepest, onset - 1, abs(fit.level_fall_V)
    own = fit.group(window.deviation_V[group])
    error_V = max(_noise_allowance_V(learnt, fit), _misfit_allowance_V(own))
    return (own.fall_V - steps.middle_V) / max(
        error_V + th.VOLTAGE_USUAL_MISMATCH * peers_V,
        _mismatch_allowance_V(peers_V),
        _scatter_allowance_V(steps),
        _parameter_allowance_V(fit, own),
        _outlier_allowance_V(window, group, before),
        _stuck_allowance_V(window, group),
        _bend_allowance_V(window, fit.load),
        knee_allowance_V(config, learnt, window, fit.load, group, before),
        _kink_allowance_V(window, before) * max(th.DROP_MIN_INDEPENDENCE / fit.independence, 1.0),
    )


def _lasting_fall_V(window: Window, group: int) -> float:
    """How far all of a group's last segment lies below all of its first, and below its peers."""
    deviation_V = window.deviation_V[group]
    return float(min(deviation_V[:SEGMENT].min(), -window.offset_V) - deviation_V[-SEGMENT:].max())


def collapse_ratio(learnt: Learnt, window: Window, fit: ShapeFit) -> tuple[int, float]:
    """The collapse test: the group that has fallen most, and its fall over its allowance.

    A fall of any shape counts once it is more than the steepest knee could make.
    """
    falls = _rank(window, window.deviation_V[:, 0] - window.deviation_V[:, -1])
    if falls is None:
        return 0, 0.0
    allowance_V = (
        th.VOLTAGE_MIN_FALL * window.mean_V
        + fit.load.knee_V
        + _noise_allowance_V(learnt, fit)
        + _mismatch_allowance_V(float(np.ptp(window.rows[LEVEL])))
        + _scatter_allowance_V(falls)
    )
    return falls.deepest, _lasting_fall_V(window, falls.deepest) / allowance_V
