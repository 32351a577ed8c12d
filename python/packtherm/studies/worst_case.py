"""A filter's error under the worst combination of the errors in `[uncertainty]`."""

import itertools
from dataclasses import replace

import numpy as np

from packtherm.arrays import Floats
from packtherm.cell.design import PackDesign
from packtherm.pack.pack import shorter_row
from packtherm.progress import Progress, silent
from packtherm.simulation.simulate import simulate
from packtherm.simulation.truth import SCALES, stated_errors
from packtherm.studies.mismatch import (
    Errors,
    affordable,
    errors_against,
    missed_grid_error_K,
    residuals_K,
    trial_profile,
    typical_load_W,
)
from packtherm.studies.replay import make_estimator

_TASK, _MOST_RUNS = "Trying wrong parameters", len(SCALES) + 5
_LONGEST_RUN_CELLS = 5
_ROW_STRIDE = 20


def _shortened(design: PackDesign) -> tuple[PackDesign, list[list[int]]]:
    """The pack with long runs of equal, sensed cells cut short, and each cell's stand-ins."""
    model, pack = design.model, design.pack
    kept: list[int] = []
    stand_ins: list[list[int]] = []
    for kind, members in itertools.groupby(range(len(pack.cells)), model.kind_of.__getitem__):
        run = list(members)
        taken = run[:_LONGEST_RUN_CELLS] if model.kinds[kind].sensors else run
        places = list(range(len(kept), len(kept) + len(taken)))
        stand_ins += [places] * len(run) if len(taken) < len(run) else [[at] for at in places]
        kept += taken
    short = shorter_row(pack, kept)
    kind_of = tuple(model.kind_of[cell] for cell in kept)
    return replace(design, model=replace(model, pack=short, kind_of=kind_of)), stand_ins


def _worst_signs(design: PackDesign, progress: Progress) -> set[tuple[int, ...]]:
    """The signs that add up worst, for the field and for the hot spot, and their reverses."""
    pack, profile = design.pack, trial_profile(design.model)
    residuals: list[list[Floats]] = []
    for done, signs in enumerate(np.eye(len(SCALES) + 1, len(SCALES), k=-1)):
        progress(_TASK, done, _MOST_RUNS)
        truth = replace(stated_errors(pack, signs), grid=None, heat_spread=0.0)
        run = simulate(pack, profile, truth=truth, field=True)
        parts = residuals_K(pack, run, make_estimator(design, "ss-dkf"))
        thinned = [[values[::_ROW_STRIDE].flatten() for values in part] for part in parts]
        residuals.append([np.concatenate(values) for values in zip(*thinned, strict=True)])
    choices = [(1, *rest) for rest in itertools.product((1, -1), repeat=len(SCALES) - 1)]
    worst: set[tuple[int, ...]] = set()
    for plain, *with_error in zip(*residuals, strict=True):
        effects = np.array(with_error) - plain
        found = choices[int(np.argmax([np.linalg.norm(choice @ effects) for choice in choices]))]
        worst |= {found, tuple(-sign for sign in found)}
    return worst


def worst_case(design: PackDesign, progress: Progress = silent) -> Errors:
    """Each cell's largest errors, under a varying load."""
    short, stand_ins = _shortened(design)
    pack, profile = short.pack, trial_profile(short.model)
    found: list[list[Floats]] = []
    for signs in _worst_signs(short, progress):
        progress(_TASK, len(SCALES) + 1 + len(found), _MOST_RUNS)
        run = simulate(
            pack, profile, truth=affordable(pack, stated_errors(pack, signs)), field=True
        )
        errors = errors_against(pack, run, make_estimator(short, "ss-dkf"))
        found.append([errors.field_rms_K, errors.hot_spot_mean_K])
    largest = np.max(found, axis=0) + missed_grid_error_K(pack, typical_load_W(short.model))
    return Errors(*np.array([largest[:, places].max(1) for places in stand_ins]).T)
