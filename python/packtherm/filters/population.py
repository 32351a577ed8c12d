"""True packs within `[uncertainty]`: at its corners, or drawn at random.

The random ones are the population that `coverage_percent` speaks of.
"""

import itertools
import math
from dataclasses import dataclass, fields, replace

import numpy as np
from scipy.special import ndtr, ndtri

from packtherm.arrays import Floats
from packtherm.diagnostics.voltages import MIN_GROUPS
from packtherm.model.heat import Resistances
from packtherm.model.network import KELVIN
from packtherm.model.reduced import Scales
from packtherm.pack.estimation import COMMON_ERRORS, UncertaintyTable
from packtherm.pack.pack import Pack, has_sensor

_VERY_MANY_CELLS = 300
_LESSER_SPREAD = 1 / 3
_USUAL_SOC = (0.15, 0.85)
_ROOM_C = 25.0


@dataclass(frozen=True, eq=False)
class TruePacks:
    """Some packs side by side. Each factor is the true value over the pack file's.

    common:                      [run, error] the factors that all cells share; see `COMMON_ERRORS`
    heat_spread, cooling_spread: [run, cell] each cell's own factor on top of those
    offset_K:                    [run, sensor] what each of the pack's sensors reads too high
    air_K:                       [run, cell] how much warmer a cell's air is than the ambient
    heat_V:                      [run, cell] the heat that the inputs miss for each ampere
    joint:                       [run] the factor on the rise of the terminals' joints
    """

    common: Floats
    heat_spread: Floats
    cooling_spread: Floats
    offset_K: Floats
    air_K: Floats
    heat_V: Floats
    joint: Floats

    def joined(self, other: "TruePacks") -> "TruePacks":
        """These packs, and then the others."""
        names = (each.name for each in fields(self))
        return TruePacks(*(np.concatenate([getattr(self, n), getattr(other, n)]) for n in names))

    @property
    def scales(self) -> Scales:
        """The whole factors [run, cell], as `Reduced.system` takes them."""
        heat, cooling, conductivity, capacity = self.common.T[:, :, None]
        alike = np.ones_like(self.heat_spread)
        return Scales(
            heat * self.heat_spread,
            cooling * self.cooling_spread,
            conductivity * alike,
            capacity * alike,
        )


def amperes_per_root_watt(pack: Pack) -> float:
    """A cell's current over the root of its heat, at room temperature."""
    return float(np.median(Resistances(pack)(np.full(len(pack.cells), _ROOM_C))) ** -0.5)


def entropic_error_V(pack: Pack) -> float:
    """The reversible heat for each ampere that `entropic_mV_per_K` allows."""
    return pack.spec.uncertainty.entropic_mV_per_K / 1000 * (_ROOM_C + KELVIN)


def capacity_error_V(pack: Pack) -> float:
    """The heat for each ampere that `capacity_percent` allows. A count with the wrong capacity
    reads the OCV curve at the wrong place; this is that error halfway through a usual swing."""
    table, share = pack.spec.electrical, pack.spec.uncertainty.capacity_percent / 100
    if not (table.ocv_soc and table.ocv_V):
        return 0.0
    return (
        float(np.ptp(np.interp(_USUAL_SOC, table.ocv_soc, table.ocv_V))) / 2 * share / (1 - share)
    )


def learns_capacities(pack: Pack) -> bool:
    """Whether the filter learns how its groups differ in capacity, by comparing their voltages."""
    return pack.module and len(pack.cells) >= MIN_GROUPS * pack.parallel


def _heat_V(pack: Pack, entropic: Floats, capacity: Floats, own_capacity: Floats) -> Floats:
    """[run, cell] from errors between -1 and 1: two that all cells share, and one for each."""
    capacity = np.clip(capacity[:, None] + own_capacity * (not learns_capacities(pack)), -1, 1)
    return entropic[:, None] * entropic_error_V(pack) + capacity * capacity_error_V(pack)


def _common(stated: UncertaintyTable, errors: Floats) -> Floats:
    """[run, error] the factors for errors between -1 and 1."""
    percent = np.array([getattr(stated, f"{name}_percent") for name in COMMON_ERRORS])
    return np.asarray(1 + errors * percent / 100)


def _mixes(stated: UncertaintyTable) -> Floats:
    """[error, error] gives independent errors the stated correlation, and keeps their size."""
    variances, axes = np.linalg.eigh(stated.correlation or np.eye(len(COMMON_ERRORS)))
    root = (axes * np.sqrt(np.maximum(variances, 0))) @ axes.T
    return np.asarray(root / np.linalg.norm(root, axis=0))


def corner_signs(pack: Pack) -> tuple[Floats, Floats]:
    """The corners [run, 4] of the four errors, and each cell's end [run, cell] of both spreads.

    The ends are drawn at random. Then the corners come again, with all cells without a sensor at
    the same end. The last run has no error.
    """
    cells = len(pack.cells)
    corners = np.array(list(itertools.product((1, -1), repeat=4)))
    corners = corners[corners[:, :3].prod(1) > 0] if cells > _VERY_MANY_CELLS else corners
    ends = np.random.default_rng(0).choice([-1.0, 1.0], (len(corners), cells)) * (cells > 1)
    unsensed = ~has_sensor(pack)
    if pack.module:  # Cells without a sensor go by the mean of those with, which varies less.
        ends[:, ~unsensed] /= math.sqrt(max(1, (~unsensed).sum()))
    if unsensed.any() and cells <= _VERY_MANY_CELLS:
        ends = np.vstack([ends, np.tile(unsensed, (len(corners), 1))])
        corners = np.vstack([corners, corners])
    return np.pad(corners * 1.0, ((0, 1), (0, 0))), np.pad(ends, ((0, 1), (0, 0)))


def corner_packs(pack: Pack, correlated: bool = False) -> TruePacks:
    """The packs of `corner_signs`. Their sensors and joints are right.

    If `correlated`, the corners that the stated correlation rules out are drawn in.
    """
    stated, (corners, ends) = pack.spec.uncertainty, corner_signs(pack)
    # Both spreads act the same way in a trial, which in a pack they seldom do in full.
    spreads = np.array([stated.cooling_spread_percent, stated.heat_spread_percent]) / 100
    spreads[spreads.argmin()] *= _LESSER_SPREAD
    # Cells differ in their air as they do otherwise. A lone cell's air errs with its heat.
    air = ends if len(pack.cells) > 1 else corners[:, :1]
    return TruePacks(
        common=_common(stated, (corners @ _mixes(stated)).clip(-1, 1) if correlated else corners),
        heat_spread=1 + ends * spreads[1],
        cooling_spread=1 - ends * spreads[0],
        offset_K=np.zeros((len(ends), len(pack.sensors))),
        air_K=np.sign(air) * stated.air_spread_K,
        heat_V=_heat_V(pack, corners[:, 0], corners[:, 0], ends),
        joint=np.ones(len(ends)),
    )


def right_pack(pack: Pack) -> TruePacks:
    """One pack, with the pack file's own values."""
    corners = corner_packs(pack)
    return TruePacks(*(getattr(corners, each.name)[-1:] for each in fields(corners)))


def _stratified(random: np.random.Generator, runs: int, columns: int) -> Floats:
    """[run, column] uniform from 0 to 1, as a Latin hypercube: few runs then fill the range."""
    ranks = random.permuted(np.tile(np.arange(runs)[:, None], columns), axis=0)
    return np.asarray((ranks + random.uniform(1e-9, 1, ranks.shape)) / runs)


def _correlated(stated: UncertaintyTable, uniform: Floats) -> Floats:
    """Gives independent uniform columns the stated correlation, through a Gaussian copula."""
    return np.asarray(ndtr(ndtri(uniform) @ _mixes(stated))) if stated.correlation else uniform


def random_packs(pack: Pack, runs: int, seed: int) -> TruePacks:
    """`runs` packs. Each error is uniform within its stated range, but the offsets are normal."""
    stated, cells = pack.spec.uncertainty, len(pack.cells)
    random = np.random.default_rng([seed, runs])

    def uniform(columns: int) -> Floats:
        return 2 * _stratified(random, runs, columns) - 1

    common = 2 * _correlated(stated, _stratified(random, runs, len(COMMON_ERRORS))) - 1
    heat, cooling, own_capacity = (uniform(cells) * (cells > 1) for _ in range(3))
    entropic, capacity, joint = uniform(3).T
    return TruePacks(
        common=_common(stated, common),
        heat_spread=1 + heat * stated.heat_spread_percent / 100,
        cooling_spread=1 + cooling * stated.cooling_spread_percent / 100,
        offset_K=stated.sensor_offset_K * ndtri(_stratified(random, runs, len(pack.sensors))),
        air_K=uniform(cells) * stated.air_spread_K,
        heat_V=_heat_V(pack, entropic, capacity, own_capacity),
        joint=1 + joint * stated.joint_share,
    )


def spanning(pack: Pack, packs: TruePacks) -> TruePacks:
    """In every second pack, the cells are spaced evenly from one end of each spread to the other.

    A few cells that are drawn independently seldom reach both ends, but whoever states a spread may
    have measured just that. For many cells it makes no difference.
    """
    stated, cells = pack.spec.uncertainty, len(pack.cells)

    def spaced(factors: Floats, percent: float) -> Floats:
        even = 1 + np.linspace(-1, 1, cells)[factors.argsort(1).argsort(1)] * percent / 100
        return np.where((np.arange(len(even)) % 2 == 0)[:, None] & (cells > 1), even, factors)

    return replace(
        packs,
        heat_spread=spaced(packs.heat_spread, stated.heat_spread_percent),
        cooling_spread=spaced(packs.cooling_spread, stated.cooling_spread_percent),
    )
