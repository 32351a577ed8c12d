"""Holds compiled code against the reference on one scenario."""

from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np

from packtherm.arrays import Floats
from packtherm.cell.corrections import SteadyCorrection
from packtherm.cell.design import PackDesign
from packtherm.cell.local import heat_noise_W
from packtherm.cell.reference import ReferenceFilter
from packtherm.cell.slots import Slots
from packtherm.filters.alarms import Alarms, alarm_limits
from packtherm.filters.estimates import Estimates, chunks
from packtherm.model.discrete import PackModel
from packtherm.native.library import CompiledFilter, Library
from packtherm.native.scenarios import Scenario
from packtherm.progress import Progress

# Heat may differ by what would warm a cell by the tolerance in this time, or by what one
# innovation of that size adds to it.
_HEAT_TIME_S = 200.0


@dataclass(frozen=True)
class ScenarioResult:
    """The largest difference at any node and step, where it was, and all else that differed."""

    name: str
    steps: int
    max_error_K: float
    where: str
    faults: tuple[str, ...]


def _gap(actual: Floats, expected: Floats) -> Floats:
    """The difference; infinite where only one side is a number."""
    gap = np.abs(actual - expected)
    return np.where(np.isnan(gap), np.where(np.isnan(actual) & np.isnan(expected), 0, np.inf), gap)


def _heat_tolerance_W(model: PackModel, tolerance_K: float) -> float:
    gain_W_per_K = heat_noise_W(model) / model.pack.spec.filter.sensor_noise_K
    return tolerance_K * max(model.capacity_J_per_K / _HEAT_TIME_S, gain_W_per_K)


def _bracket(model: PackModel, tolerance_K: float) -> list[Alarms]:
    """Alarms a little less and a little more eager. Rounding may put the C anywhere between."""
    limits = alarm_limits(model)
    return [
        Alarms(
            replace(
                limits,
                limit_C=limits.limit_C + margin_K,
                rise_gap_K=limits.rise_gap_K + margin_K,
                abnormal_heat_W=limits.abnormal_heat_W + 2 * _heat_tolerance_W(model, margin_K),
            ),
            len(model.cells),
            Slots(model.pack).count,
        )
        for margin_K in (tolerance_K, -tolerance_K)
    ]


def _wrong_outputs(
    model: PackModel, actual: Estimates, expected: Estimates, tolerance_K: float
) -> Iterator[tuple[str, np.ndarray]]:
    """Each output's name with [row, cell]: where it is wrong."""
    for name in ("max_C", "core_C", "mean_C", "heat_W", "extra_heat_W"):
        allowed = tolerance_K if name.endswith("C") else _heat_tolerance_W(model, tolerance_K)
        yield name, _gap(getattr(actual, name), getattr(expected, name)) > allowed
    innovation_K = _gap(actual.innovation_K.astype(float), expected.innovation_K.astype(float))
    yield "innovation_K", np.nan_to_num(Slots(model.pack).spread(innovation_K)).max(2) > tolerance_K
    field_C = actual.field_C.reshape(*actual.max_C.shape, -1)
    named_C = np.take_along_axis(field_C, actual.max_node[:, :, None] % field_C.shape[2], 2)
    yield "max_node", named_C[:, :, 0] != field_C.max(2)
    yield "the status", actual.status != expected.status


def run_scenario(
    design: PackDesign, library: Library, scenario: Scenario, tolerance_K: float, progress: Progress
) -> ScenarioResult:
    """Every node of every cell at every step, and every output, status and alarm."""
    model, log = design.model, scenario.log
    reference = ReferenceFilter(model, SteadyCorrection(design), scenario.start_C)
    compiled, bracket = CompiledFilter(library, scenario.start_C), _bracket(model, tolerance_K)
    worst_K, where = -1.0, ""
    faults: dict[str, str] = {}
    for rows in chunks(model.pack, len(log)):
        progress(f"Verifying: {scenario.name}", rows.start, len(log))
        part = log[rows]
        keep = np.ones(len(part), bool)
        expected = reference.advance(part, keep, scenario.heard[rows])
        actual = compiled.advance(part, keep, scenario.heard[rows])
        error_K = _gap(actual.field_C, expected.field_C)
        if error_K.max() > worst_K:
            row, cell, x, y, z = np.unravel_index(error_K.argmax(), error_K.shape)
            worst_K = float(error_K.max())
            where = f"cell {cell + 1}, node ({x}, {y}, {z}), {part.time_s[row]:g} s"
        wrong = dict(_wrong_outputs(model, actual, expected, tolerance_K))
        if reference.watched:
            least, most = (alarms.advance(reference.watched) for alarms in bracket)
            wrong["the alarm"] = ((least & ~actual.alarm) | (actual.alarm & ~most)) != 0
        for name, mask in wrong.items():
            for row, cell in np.argwhere(mask)[:1]:
                faults.setdefault(
                    name, f"{name} differs in cell {cell + 1} at {part.time_s[row]:g} s"
                )
    progress(f"Verifying: {scenario.name}", len(log), len(log))
    found = list(faults.values())
    if worst_K > tolerance_K:
        found.insert(
            0, f"the field is {worst_K:.3g} K off at {where}; allowed is {tolerance_K:g} K"
        )
    return ScenarioResult(scenario.name, len(log), worst_K, where, tuple(found))
