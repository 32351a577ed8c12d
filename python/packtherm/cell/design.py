"""Designs the steady-state distributed Kalman filter of a pack."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from packtherm.arrays import Floats
from packtherm.cell.accuracy import steady_variance_K2
from packtherm.cell.blocks import Block, pack_blocks
from packtherm.cell.corrections import (
    CentralCorrection,
    Correction,
    DistributedCorrection,
    SteadyCorrection,
)
from packtherm.cell.local import detectable, local_system
from packtherm.cell.prune import Gain, Pruner, rounded
from packtherm.cell.reference import ChainReference
from packtherm.cell.stability import STABLE_BELOW, recovery_steps, spectral_radius
from packtherm.cell.surrogate import surrogate_of
from packtherm.errors import CheckError, InputError
from packtherm.filters.design import Design, Facts
from packtherm.filters.equations import kalman_gain, solve_riccati
from packtherm.filters.trials import Surrogate
from packtherm.model.discrete import CellModel, PackModel, build_model
from packtherm.model.limits import heat_limit_W
from packtherm.model.network import LOWER, UPPER
from packtherm.pack.pack import Pack
from packtherm.progress import Progress, silent

# A cell's own estimate of the loss leaves out the coupling, so it aims below the budget.
_FIRST_AIM = 0.52
_TRIES = 5


@dataclass(frozen=True, eq=False)
class Settling:
    """How fast the coupled filter forgets an error.

    `recovery_steps` is how long a uniform first error takes to fall to 3 %.
    """

    spectral_radius: float
    recovery_steps: float

    @property
    def settling_steps(self) -> float:
        """The steps in which the slowest error falls to 1 / e."""
        return -1 / math.log(max(self.spectral_radius, 1e-9))

    @property
    def settled_steps(self) -> float:
        """The steps in which it falls to 5 %."""
        return 3 * self.settling_steps

    def delay(self, exact: "Settling") -> float:
        """The fraction by which the slowest mode or the recovery takes longer than in `exact`."""
        slowest = self.settling_steps / exact.settling_steps
        return max(slowest, self.recovery_steps / exact.recovery_steps) - 1


@dataclass(frozen=True, eq=False)
class Performance(Settling):
    """How the coupled filter does with one set of gains; `variance_K2` is [cell, node]."""

    variance_K2: Floats

    @property
    def mean_squared_error_K2(self) -> float:
        """The steady error over all nodes."""
        return float(self.variance_K2.mean())

    def loss(self, exact: "Performance") -> tuple[float, float]:
        """The fractions by which error and settling time exceed those of `exact`."""
        return self.mean_squared_error_K2 / exact.mean_squared_error_K2 - 1, self.delay(exact)


@dataclass(frozen=True, eq=False)
class CellDesign:
    """One kind's gain as emitted, and the residual of the Riccati solution behind it."""

    model: CellModel
    gain: Gain
    residual: float


@dataclass(frozen=True, eq=False)
class PackDesign(Design):
    """A stable filter for a pack. `exact` is how it would do with unpruned gains."""

    model: PackModel
    kinds: tuple[CellDesign, ...]
    performance: Performance
    exact: Performance

    @property
    def pack(self) -> Pack:
        """The pack that it was designed for."""
        return self.model.pack

    @property
    def gains(self) -> list[Floats]:
        """K of each kind."""
        return [kind.gain.K for kind in self.kinds]

    @cached_property
    def facts(self) -> Facts:
        """See `Design`."""
        found, gains = self.performance, [self.gains[kind] for kind in self.model.kind_of]
        error, settling = found.loss(self.exact)
        return Facts(
            states=found.variance_K2.size,
            substeps=self.model.kinds[0].substeps,
            spectral_radius=found.spectral_radius,
            settling_s=found.settling_steps * self.pack.step_s,
            riccati_residual=max(kind.residual for kind in self.kinds),
            variance_K2=found.variance_K2,
            gains=sum(int(np.count_nonzero(K)) for K in gains),
            exact_gains=sum(K.size for K in gains),
            pruning_error_percent=100 * error,
            pruning_settling_percent=100 * settling,
        )

    @cached_property
    def surrogate(self) -> Surrogate:
        """See `Design`."""
        return surrogate_of(self.model, self.gains, self.trials.own.model)

    @cached_property
    def heat_limit_W(self) -> float:
        """See `Design`."""
        kinds = self.model.kinds
        return heat_limit_W(max((k.network.heat_share.sum(0) * k.K_per_W).max() for k in kinds))

    @property
    def kind_of(self) -> tuple[int, ...]:
        """See `Design`."""
        return self.model.kind_of

    @property
    def margin_groups(self) -> Sequence[Sequence[int]]:
        """See `Design`."""
        kind_of = np.array(self.model.kind_of)
        return [np.flatnonzero(kind_of == kind).tolist() for kind in range(len(self.kinds))]

    def reference(self, name: str = "ss-dkf", start_C: float | None = None) -> ChainReference:
        """See `Design`."""
        correction: Correction = (
            SteadyCorrection(self.model, self.gains)
            if name == "ss-dkf"
            else (CentralCorrection if name == "ckf" else DistributedCorrection)(self.model)
        )
        return ChainReference(self.config, self.model, correction, start_C)


@dataclass(frozen=True, eq=False)
class Solution:
    """A kind's optimal K [state, sensor], and prediction covariance P if it has sensors."""

    K: Floats
    P: Floats | None
    residual: float


def solve_kind(model: PackModel, kind: CellModel) -> Solution:
    """Solves one kind's Riccati equation. Raises `CheckError` if it has no usable solution."""
    cell = kind.sensors[0].cell if kind.sensors else model.cells.index(kind)
    where = f"{model.pack.source}: cell {cell + 1}"
    if not detectable(model, kind):
        raise CheckError(
            f"{where}: not detectable: it has no sensor and loses no heat, so an error would stay "
            "for ever; add a sensor or cooling"
        )
    if not kind.sensors:
        return Solution(np.zeros((kind.nodes, 0)), None, 0.0)
    system = local_system(model, kind)
    try:
        P, residual = solve_riccati(system.F.toarray(), system.H, system.Q, system.R)
    except CheckError as error:
        raise CheckError(f"{where}: {error}; look at the noise levels in [filter]") from error
    return Solution(kalman_gain(P, system.H, system.R), P, residual)


def _settling(model: PackModel, blocks: Sequence[Block]) -> Settling:
    radius = spectral_radius(blocks)
    if not radius < STABLE_BELOW:
        raise CheckError(
            f"{model.pack.source}: the coupled filter is not stable: its spectral radius is "
            f"{radius:.6f}, and must be below 1; add sensors or cooling, or lower "
            "filter.heat_noise_W"
        )
    return Settling(radius, recovery_steps(blocks))


def _performance(model: PackModel, blocks: Sequence[Block], settling: Settling) -> Performance:
    variance_K2 = steady_variance_K2(blocks, [bool(cell.sensors) for cell in model.cells])
    return Performance(settling.spectral_radius, settling.recovery_steps, variance_K2)


def assess(model: PackModel, gains: Sequence[Floats]) -> Performance:
    """Stability and steady error of the whole pack. Raises `CheckError` if it is not stable."""
    blocks = pack_blocks(model, gains)
    return _performance(model, blocks, _settling(model, blocks))


def _pruned(
    model: PackModel, solutions: list[Solution], gains: list[Gain], exact: Performance
) -> tuple[list[Gain], Performance]:
    """The first gains that keep both budgets in the coupled filter; the exact ones failing that."""
    table = model.pack.spec.filter
    budgets = np.array([table.prune_error_percent, table.prune_settling_percent]) / 100
    # Errors linger longest when the neighbours share them, so tiles are weighed for that case.
    systems = (local_system(model, kind, (LOWER, UPPER)) for kind in model.kinds)
    pruners = [
        None
        if solved.P is None
        else Pruner(system, solved.P, solved.K, model.pack.geometry.grid[2])
        for system, solved in zip(systems, solutions, strict=True)
    ]
    aim = _FIRST_AIM * budgets[0]
    for _ in range(_TRIES if any(pruners) and budgets.all() else 0):
        trial = [p.gain(aim) if p else gain for p, gain in zip(pruners, gains, strict=True)]
        blocks = pack_blocks(model, [gain.K for gain in trial])
        try:
            settling = _settling(model, blocks)
            excess = settling.delay(exact) / budgets[1]
            if excess <= 1:  # The steady error costs ten times as much to find.
                performance = _performance(model, blocks, settling)
                excess = (performance.loss(exact) / budgets).max()
                if excess <= 1:
                    return trial, performance
            aim *= 0.8 / excess
        except CheckError:
            aim /= 4
    return gains, exact


def require_cell_scope(pack: Pack) -> None:
    """Raises `InputError` for a module, which has no chain."""
    if pack.module:
        raise InputError(
            f'{pack.source}: with scope = "module" there is no chain of MCUs, and no image to '
            "build or run: a module's code goes into your own firmware. Run packtherm generate, "
            "and see docs/integrations.md"
        )


def design_pack(pack: Pack, progress: Progress = silent) -> PackDesign:
    """Builds the model, and gives each kind its gain.

    Raises `CheckError` unless every Riccati equation is solved and the whole filter is stable with
    the gains as they will be emitted.
    """
    require_cell_scope(pack)
    model = build_model(pack)
    stages = len(model.kinds) + 2
    solutions = []
    for done, kind in enumerate(model.kinds):
        progress("Designing", done, stages)
        solutions.append(solve_kind(model, kind))
    progress("Designing", stages - 2, stages)
    gains = [rounded(solved.K, pack.geometry.nodes) for solved in solutions]
    performance = exact = assess(model, [gain.K for gain in gains])
    progress("Designing", stages - 1, stages)
    if pack.spec.filter.gain == "pruned":
        gains, performance = _pruned(model, solutions, gains, exact)
    progress("Designing", stages, stages)
    kinds = tuple(
        CellDesign(kind, gain, solved.residual)
        for kind, gain, solved in zip(model.kinds, gains, solutions, strict=True)
    )
    return PackDesign(model, kinds, performance, exact)
