"""Simulated packs with wrong parameters, on which sensor positions are tried."""

import math
from dataclasses import dataclass, replace

import numpy as np

from packtherm.arrays import Floats
from packtherm.cell.design import solve_kind
from packtherm.cell.local import local_system
from packtherm.model.discrete import CellModel, PackModel
from packtherm.model.network import LOWER, UPPER
from packtherm.pack.pack import Sensor
from packtherm.progress import Progress
from packtherm.simulation.simulate import simulate
from packtherm.simulation.truth import stated_errors
from packtherm.studies.mismatch import affordable, first_counted_row, trial_profile

# Signs for heat, cooling, conductivity and heat capacity: half of all 16, no pair in step.
_SIGNS = [(a, b, c, a * b * c) for a in (1, -1) for b in (1, -1) for c in (1, -1)]
_STRIDE_S = 16.0
_MOST_CELLS_POOLED = 3
_MINOR_WEIGHT = 0.05


@dataclass(frozen=True)
class Trials:
    """Every `stride`-th row of all trials, as [row, trial, cell, ...].

    `model_C` is what the pack file predicts with no sensor, and `missed_K` what the truth adds.
    Errors count from row `first`.
    """

    stride: int
    first: int
    model_C: np.ndarray
    missed_K: np.ndarray
    max_C: Floats


def run_trials(model: PackModel, progress: Progress) -> Trials:
    """Simulates corners of the box in `[uncertainty]`, each under a load of its own."""
    pack = model.pack
    stride = max(1, round(_STRIDE_S / pack.step_s))
    predicted, missed, peaks = [], [], []
    for number, signs in enumerate(_SIGNS):
        progress("Simulating trials", number, len(_SIGNS))
        truth = affordable(pack, stated_errors(pack, signs))
        profile = trial_profile(model, seed=100 + number)
        nominal = simulate(pack, profile, field=True).field_C
        run = simulate(pack, profile, truth=truth, seed=100 + number, field=True)
        assert nominal is not None and run.field_C is not None
        shape = (-1, len(pack.cells), pack.geometry.nodes)
        predicted.append(nominal[::stride].reshape(shape).copy())
        missed.append(run.field_C[::stride].reshape(shape) - predicted[-1])
        peaks.append(run.max_C[::stride])
    first = first_counted_row(pack, len(profile)) // stride
    return Trials(stride, first, np.stack(predicted, 1), np.stack(missed, 1), np.stack(peaks, 1))


class CellJudge:
    """Scores sensors on cells of one build by running their real filter over the trials.

    To be quick, the neighbours are taken to be as wrong as the cell itself, and the filter takes
    `stride` steps at a time.
    """

    def __init__(self, model: PackModel, cells: list[int], trials: Trials, hot_spot: bool) -> None:
        self._model, self._kind, self._trials = model, model.cells[cells[0]], trials
        pooled = cells[:: math.ceil(len(cells) / _MOST_CELLS_POOLED)]
        rows, nodes = len(trials.max_C), self._kind.nodes
        self._model_C = trials.model_C[:, :, pooled].reshape(rows, -1, nodes)
        self._missed_K = trials.missed_K[:, :, pooled].reshape(rows, -1, nodes).astype(float)
        self._max_C = trials.max_C[:, :, pooled].reshape(rows, -1)
        self._weights = (_MINOR_WEIGHT, 1.0) if hot_spot else (1.0, _MINOR_WEIGHT)

    def error_K2(self, sensors: tuple[Sensor, ...]) -> float:
        """The mean square of the chosen error, with a little of the other; infinite if unstable."""
        H = np.array([self._model.pack.geometry.weights(s.position_mm) for s in sensors])
        kind: CellModel = replace(self._kind, sensors=sensors, H=H)
        K = solve_kind(self._model, kind).K
        system = local_system(self._model, kind, (LOWER, UPPER))
        F, stride = system.F.toarray(), self._trials.stride
        step, gain = F - K @ (system.H @ F), K
        for _ in range(stride - 1):
            gain = step @ gain + K
        step = np.linalg.matrix_power(step, stride)

        noise = np.random.default_rng(0).standard_normal((len(sensors), *self._max_C.shape))
        seen_K = self._missed_K @ H.T + np.moveaxis(noise, 0, 2) * np.sqrt(system.R / stride)
        added = np.zeros((*self._max_C.shape, len(F)))
        counted = slice(self._trials.first, None)
        with np.errstate(all="ignore"):
            for row in range(1, len(added)):
                added[row] = added[row - 1] @ step.T + (seen_K[row - 1] + seen_K[row]) / 2 @ gain.T
            added_K = added[counted, :, : kind.nodes]
            field_K2 = ((added_K - self._missed_K[counted]) ** 2).mean()
            hot_K2 = (
                ((self._model_C[counted] + added_K).max(2) - self._max_C[counted]) ** 2
            ).mean()
        return float(np.nan_to_num(np.dot(self._weights, (field_K2, hot_K2)), nan=np.inf))
