"""Random packs within `[uncertainty]`: the population that `coverage_percent` speaks of."""

from dataclasses import dataclass

import numpy as np
from scipy.special import ndtr, ndtri

from packtherm.arrays import Floats
from packtherm.model.reduced import Scales
from packtherm.pack.estimation import COMMON_ERRORS, UncertaintyTable
from packtherm.pack.pack import Pack


@dataclass(frozen=True, eq=False)
class RandomPacks:
    """Each factor is the true value over the pack file's.

    common:                      [run, error] the factors that all cells share; see `COMMON_ERRORS`
    heat_spread, cooling_spread: [run, cell] each cell's own factor on top of those
    offset_K:                    [run, sensor] what each of the pack's sensors reads too high
    """

    common: Floats
    heat_spread: Floats
    cooling_spread: Floats
    offset_K: Floats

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


def _stratified(random: np.random.Generator, runs: int, columns: int) -> Floats:
    """[run, column] uniform from 0 to 1, as a Latin hypercube: few runs then fill the range."""
    ranks = random.permuted(np.tile(np.arange(runs)[:, None], columns), axis=0)
    return np.asarray((ranks + random.uniform(1e-9, 1, ranks.shape)) / runs)


def _correlated(stated: UncertaintyTable, uniform: Floats) -> Floats:
    """Gives independent uniform columns the stated correlation, through a Gaussian copula."""
    if not stated.correlation:
        return uniform
    variances, axes = np.linalg.eigh(stated.correlation)
    root = (axes * np.sqrt(np.maximum(variances, 0))) @ axes.T
    return np.asarray(ndtr(ndtri(uniform) @ (root / np.linalg.norm(root, axis=0))))


def random_packs(pack: Pack, runs: int, seed: int) -> RandomPacks:
    """`runs` packs. Each error is uniform within its stated range, but the offsets are normal."""
    stated, cells = pack.spec.uncertainty, len(pack.cells)
    random = np.random.default_rng([seed, runs])
    percent = np.array([getattr(stated, f"{name}_percent") for name in COMMON_ERRORS])
    common = 2 * _correlated(stated, _stratified(random, runs, len(COMMON_ERRORS))) - 1
    heat, cooling = ((2 * _stratified(random, runs, cells) - 1) * (cells > 1) for _ in range(2))
    return RandomPacks(
        common=1 + common * percent / 100,
        heat_spread=1 + heat * stated.heat_spread_percent / 100,
        cooling_spread=1 + cooling * stated.cooling_spread_percent / 100,
        offset_K=stated.sensor_offset_K * ndtri(_stratified(random, runs, len(pack.sensors))),
    )
