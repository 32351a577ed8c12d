"""A filter's error on a simulated pack whose parameters are not those of the pack file."""

import math
from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import spsolve

from packtherm.arrays import Floats
from packtherm.filters.estimates import Estimator
from packtherm.logs.log import Log
from packtherm.model.coupled import couple
from packtherm.model.discrete import PackModel
from packtherm.pack.pack import Pack, shorter_row
from packtherm.progress import Progress, silent
from packtherm.simulation.loads import varying_profile
from packtherm.simulation.simulate import Simulation
from packtherm.simulation.truth import Truth, stated_errors, true_model
from packtherm.studies.replay import stream

COUNTED_FROM_S = 600.0

_RUN_S, _MOST_ROWS, _MOST_VALUES = 1800.0, 18000, 200_000_000
_TYPICAL_RISE_K_PER_S = 0.012  # 60 W in a cell of 5 kJ/K
_MOST_RISE_K = 40.0
_MOST_NODE_UPDATES = 150_000  # In one step of the truth.


@dataclass(frozen=True)
class Errors:
    """Each is [cell]: rms over the field, and the mean size of the hot spot's error."""

    field_rms_K: Floats
    hot_spot_mean_K: Floats

    @property
    def pack_rms_K(self) -> float:
        """The field error over all cells."""
        return float(np.sqrt((self.field_rms_K**2).mean()))


def typical_load_W(model: PackModel) -> float:
    """`uncertainty.load_W`, or a heat per cell that warms it briskly but within reason."""
    networks = [kind.network for kind in model.kinds]
    cooling_W_per_K = min(network.total(network.sink_W_per_K.sum(0)) for network in networks)
    bearable_W = _MOST_RISE_K * (cooling_W_per_K + model.capacity_J_per_K / 3600)
    default_W = min(_TYPICAL_RISE_K_PER_S * model.capacity_J_per_K, bearable_W)
    return model.pack.spec.uncertainty.load_W or float(f"{default_W:.2g}")


def affordable(pack: Pack, truth: Truth) -> Truth:
    """The truth, on the pack's own grid if its finer one would take minutes to simulate."""
    nodes = len(pack.cells) * math.prod(truth.grid or pack.geometry.grid)
    if nodes <= _MOST_NODE_UPDATES / 3:
        substeps = true_model(pack, replace(truth, grid=None)).kinds[0].substeps
        if nodes * 4 * substeps <= _MOST_NODE_UPDATES:  # Half the spacing, a quarter of the step.
            return truth
    return replace(truth, grid=None)


def _ramp_rise_K(pack: Pack, truth: Truth, heat_W: float) -> Floats:
    """[cell, node] after one implicit step of half an hour; it needs no steady state."""
    model = true_model(pack, truth)
    step = couple(model.cells, whole_step=False)
    keep = 1 + pack.step_s / model.kinds[0].substeps / _RUN_S
    losses = sparse.csc_array(keep * sparse.eye_array(step.F.shape[0]) - step.F)
    rise_K = spsolve(losses, step.heat @ np.full(len(pack.cells), heat_W))
    return np.asarray(rise_K, float).reshape(len(pack.cells), -1)


def missed_grid_error_K(pack: Pack, heat_W: float) -> float:
    """What a truth that is not `affordable` leaves out: the grid's error in the field (rms) or at
    the hot spot, whichever is larger. It is found on the first cells alone, without a filter."""
    stated = stated_errors(pack, 1)
    if affordable(pack, stated).grid:
        return 0.0
    few = shorter_row(pack, range(len(pack.cells))[: 2 if pack.geometry.nodes < 1500 else 1])
    fine_K, coarse_K = (_ramp_rise_K(few, t, heat_W) for t in (stated, replace(stated, grid=None)))
    shape = (len(fine_K), *(2 * nodes - 1 for nodes in pack.geometry.grid))
    error_K = fine_K.reshape(shape)[:, ::2, ::2, ::2].reshape(coarse_K.shape) - coarse_K
    return float(max(np.sqrt((error_K**2).mean()), abs(fine_K.max() - coarse_K.max())))


def trial_profile(model: PackModel, seed: int = 0) -> Log:
    """Half an hour of varying heat around the typical load; less if the fields would not fit."""
    pack = model.pack
    rows = min(_MOST_ROWS, _MOST_VALUES // (len(pack.cells) * pack.geometry.nodes))
    return varying_profile(pack, typical_load_W(model), min(_RUN_S, rows * pack.step_s), seed)


def first_counted_row(pack: Pack, rows: int) -> int:
    """Errors count from 600 s on; in a run under 1200 s, over its second half."""
    return min(round(COUNTED_FROM_S / pack.step_s), rows // 2)


def residuals_K(
    pack: Pack, run: Simulation, estimator: Estimator, progress: Progress = silent
) -> Iterator[tuple[Floats, Floats]]:
    """Estimate minus truth where it counts: field [row, cell, node] and hot spot [row, cell]."""
    assert run.field_C is not None
    first, start = first_counted_row(pack, len(run.log)), 0
    for part, found in stream(pack, run.log, estimator, lambda _: True, progress):
        rows, counted = slice(start, start + len(part)), slice(max(0, first - start), None)
        field_K = (found.field_C - run.field_C[rows]).reshape(len(part), len(pack.cells), -1)
        yield field_K[counted], (found.max_C - run.max_C[rows])[counted]
        start += len(part)


def errors_against(
    pack: Pack, run: Simulation, estimator: Estimator, progress: Progress = silent
) -> Errors:
    """The errors of an estimator on a simulation that kept its field."""
    parts = residuals_K(pack, run, estimator, progress)
    squares_K2, hot_K = np.hstack([[(field**2).mean(2), np.abs(hot)] for field, hot in parts])
    return Errors(np.sqrt(squares_K2.mean(0)), hot_K.mean(0))
