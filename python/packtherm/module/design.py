"""Designs the central steady-state Kalman filter of a module."""

import math
from collections.abc import Sequence
from dataclasses import replace
from functools import cached_property

import numpy as np
from scipy import sparse

from packtherm.arrays import Floats, Ints
from packtherm.errors import CheckError, InputError
from packtherm.filters.design import Design, Facts
from packtherm.filters.equations import kalman_gain, solve_riccati
from packtherm.filters.exercise import least_flow
from packtherm.filters.trials import Surrogate, Trials
from packtherm.filters.tuning import offset_responses
from packtherm.model.limits import heat_limit_W
from packtherm.module.gain import Gain, Heats, Problem, heat_states, problem, pruned
from packtherm.module.model import ModuleModel, discretise_module
from packtherm.module.reduction import by_rate, choose_modes, choose_spots
from packtherm.module.reference import ModuleReference
from packtherm.module.stability import Stability, stability
from packtherm.pack.pack import Pack
from packtherm.progress import Progress, silent

MAX_CELLS, MAX_SENSORS, MAX_STATES = 256, 128, 2048

_THRESHOLDS = (0.1, 0.03, 0.01)
_NUDGE_K, _NUDGES = 0.5, 32


def require_small(pack: Pack, sensors: int) -> None:
    """Raises `InputError` if the pack with so many fed sensors is too large for one module."""
    cells = len(pack.cells)
    states = cells * (pack.spec.filter.modes or 1)
    for count, most, what in (
        (cells, MAX_CELLS, "cells"),
        (sensors, MAX_SENSORS, "sensors"),
        (states, MAX_STATES, "states (cells times filter.modes)"),
    ):
        if count > most:
            raise InputError(
                f"{pack.source}: a module is limited to {most} {what}, and this one has {count}; "
                f"split it into {math.ceil(count / most)} or more. Modules that are alike share "
                "one pack file and one code, with a state each; others get a pack.name each"
            )


class ModuleDesign(Design):
    """Raises `CheckError` unless the filter is stable with its gain as it will be emitted."""

    def __init__(self, pack: Pack, progress: Progress = silent) -> None:
        require_small(pack, sum(map(len, pack.fed)))
        progress("Designing", 0, 4)
        self._pack, self.trials = pack, Trials(pack)
        modes, self._reduction_K = choose_modes(self.trials, MAX_STATES // len(pack.cells))
        leading = self.trials.own.model.leading(modes)
        self._mixes = by_rate(leading)
        self.model: ModuleModel = discretise_module(leading.onto(self._mixes))
        self.heats: Heats = heat_states(self.model)
        self.problem: Problem = problem(self.model, self.heats, np.ones(len(pack.sinks)))
        progress("Designing", 1, 4)
        self._exact, least, self._residual = self._solve()
        progress("Designing", 2, 4)
        self.gain, self._variance_K2 = self._prune(least)
        self._loss = float(self._variance_K2.mean() / least.mean() - 1)
        progress("Designing", 3, 4)
        self._radius = self._require_stable()
        progress("Designing", 4, 4)

    def _by_node(self, covariance: Floats) -> Floats:
        """[cell, node] variances."""
        (cells, modes), basis = self.model.reduced.shape, self.model.reduced.basis
        own = covariance[: cells * modes, : cells * modes].reshape(cells, modes, cells, modes)
        return np.asarray(((basis @ np.einsum("cicj->cij", own)) * basis).sum(2))

    def _solve(self) -> tuple[Floats, Floats, float]:
        """The best gain, its variances and its residual."""
        F, H, Q, R = self.problem.F, self.problem.H, self.problem.Q, self.problem.R
        try:
            P, residual = solve_riccati(F, H, Q, R)
        except CheckError as error:
            raise CheckError(
                f"{self.pack.source}: not detectable, or badly scaled: {error}; give each group of "
                "cells that touch a sensor or cooling, and look at the noise levels in [filter]"
            ) from error
        K = kalman_gain(P, H, R)
        return K, self._by_node(P - K @ (H @ P)), residual

    def _prune(self, least_K2: Floats) -> tuple[Gain, Floats]:
        """The sparsest gain within the budget of error, and its variances."""
        table, shape = self.pack.spec.filter, self.model.reduced.shape
        walls = int(self.model.wall is not None)
        for threshold in _THRESHOLDS * (table.gain == "pruned"):
            gain = pruned(self._exact, shape, threshold, walls)
            if gain.kept.all():
                break
            try:
                variance_K2 = self._by_node(self.problem.covariance(gain.K))
            except CheckError:
                continue
            if variance_K2.mean() <= least_K2.mean() * (1 + table.prune_error_percent / 100):
                return gain, variance_K2
        gain = pruned(self._exact, shape, 0, walls)
        return gain, self._by_node(self.problem.covariance(gain.K)) if walls else least_K2

    def _require_stable(self) -> float:
        """The spectral radius at full flow."""
        pack, still = self.pack, np.array(least_flow(self.pack))
        found: dict[str, Stability] = {"": stability(self.problem, self.gain.K)}
        if self.model.passages:
            stopped = problem(self.model, self.heats, still)
            found[" and with the flow stopped"] = stability(stopped, self.gain.K)
        names = [pack.sensors[index].name for fed in pack.fed for index in fed]
        for when, each in found.items():
            unstable = each.spectral_radius >= (1 + 1e-9 if when else 1 - 1e-12)
            cases = ["with all its sensors"] * unstable
            cases += [f"without the sensor {names[index]}" for index in each.needed]
            for case in cases + ["without sensors"] * (not each.stable_alone):
                raise CheckError(
                    f"{pack.source}: the filter is not stable {case}{when}; add sensors or "
                    "cooling, shorten pack.step_s, or lower filter.heat_noise_W"
                )
        return found[""].spectral_radius

    @property
    def pack(self) -> Pack:
        """See `Design`."""
        return self._pack

    @cached_property
    def facts(self) -> Facts:
        """See `Design`."""
        (cells, modes), F, H = self.model.reduced.shape, self.problem.F, self.problem.H
        best = self._radius
        if not self.gain.kept.all():
            best = float(np.abs(np.linalg.eigvals(F - self._exact @ (H @ F))).max())
        settling, quickest = (-1 / math.log(max(each, 1e-9)) for each in (self._radius, best))
        return Facts(
            states=cells * modes,
            substeps=self.model.substeps,
            spectral_radius=self._radius,
            settling_s=settling * self.pack.step_s,
            riccati_residual=self._residual,
            variance_K2=self._variance_K2,
            gains=self.gain.tiles * modes + self.gain.heat.size,
            exact_gains=self.gain.own.size + self.gain.heat.size,
            pruning_error_percent=100 * self._loss,
            pruning_settling_percent=100 * (settling / quickest - 1),
            modes=modes,
            reduction_K=self._reduction_K,
        )

    @property
    def noise_K2(self) -> Floats:
        """See `Design`."""
        return np.asarray(self._variance_K2.mean(1))

    @cached_property
    def _unsearched(self) -> Surrogate:
        return surrogate_of(self.model, self.heats, self.gain.K)

    @cached_property
    def exercised(self) -> Floats:
        """[row, cell, mode] the states that the trials' loads lead to."""
        return np.asarray(self.trials.own.states[:, :, : len(self._mixes)] @ self._mixes)

    @cached_property
    def spots(self) -> list[Ints]:
        """For each cell, the nodes among which its hottest and coldest are sought."""
        offsets_K = np.random.default_rng(0).standard_normal((len(self.problem.R), _NUDGES))
        nudged, _ = offset_responses(self._unsearched, offsets_K * _NUDGE_K)
        return choose_spots(self.model.reduced.basis, self.exercised, nudged)

    @cached_property
    def surrogate(self) -> Surrogate:
        """See `Design`."""
        most = max(map(len, self.spots))
        return replace(self._unsearched, spots=np.array([np.resize(s, most) for s in self.spots]))

    @cached_property
    def nearest_sensed(self) -> Ints:
        """[cell] the nearest cell with a sensor, as an index into `Heats.sensed`."""
        origins_mm = np.array(self.pack.origins_mm)
        away_mm = np.linalg.norm(origins_mm[:, None] - origins_mm[self.heats.sensed], axis=2)
        return np.round(away_mm, 3).argmin(1) if away_mm.size else np.zeros(len(origins_mm), int)

    @cached_property
    def heat_limit_W(self) -> float:
        """See `Design`."""
        return heat_limit_W(float(np.abs(self.model.heat).max()))

    @cached_property
    def heater_limit_W(self) -> float:
        """Where the heaters' powers saturate."""
        return heat_limit_W(float(np.abs(self.model.heater).sum(0).max(initial=1e-9)))

    @property
    def kind_of(self) -> tuple[int, ...]:
        """See `Design`."""
        return (0,) * len(self.pack.cells)

    @property
    def margin_groups(self) -> Sequence[Sequence[int]]:
        """See `Design`."""
        return [[cell] for cell in range(len(self.pack.cells))]

    def reference(self, name: str = "ss-dkf", start_C: float | None = None) -> ModuleReference:
        """See `Design`."""
        if name == "dkf":
            raise InputError(
                f"{self.pack.source}: a module has one filter, so no distributed one; use ss-dkf "
                "for the filter that is emitted, or ckf for one whose covariance moves"
            )
        return ModuleReference(self, name == "ckf", start_C)


def surrogate_of(model: ModuleModel, heats: Heats, K: Floats) -> Surrogate:
    """The filter with the gain K as the trials run it. Peers are the next cells with sensors."""
    pack, sensed = model.reduced.network.pack, heats.sensed
    peers = np.zeros((len(pack.cells),) * 2)
    for side in (-1, 1) * (len(sensed) > 1):
        peers[sensed, np.roll(sensed, side)] += 0.5
    leak_s = pack.step_s * 2.0**heats.leak_bits
    gain = sparse.csr_array(K[: model.heat.size + len(leak_s)])  # A wall has none.
    heating = sparse.csr_array(heats.heating)
    return Surrogate(model.reduced, gain, heating, leak_s, sparse.csr_array(peers))
