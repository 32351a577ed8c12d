"""Holds compiled code against the reference on one scenario."""

from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np

from packtherm.arrays import Bools, Floats
from packtherm.diagnostics import thresholds as t
from packtherm.diagnostics.alarms import Alarms
from packtherm.estimates import LIMITS, Estimates, Status, chunks
from packtherm.filters.design import Design
from packtherm.filters.noise import heat_noise_W
from packtherm.limits.current import Limit
from packtherm.logs.log import Log
from packtherm.module.reference import ModuleReference
from packtherm.module.voltage import VoltageAlarms, VoltagePace
from packtherm.native.library import CompiledFilter, Library
from packtherm.native.opened import OpenedFolder
from packtherm.native.scenario import Scenario
from packtherm.progress import Progress
from packtherm.runtime.slots import Slots
from packtherm.runtime.step import Reference

# Heat may differ by what would warm a cell by the tolerance in this time, or by what one
# innovation of that size adds to it.
_HEAT_TIME_S = 200.0
_MARGIN_TOLERANCES, _MARGIN_PART = 3, 0.02  # A margin sums many slow lags, each with its rounding.
_EAGERNESS, _LIMIT_PART, _CLOSE_RATIO = 1.25, 0.01, 0.02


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


def _heat_tolerance_W(design: Design, tolerance_K: float) -> float:
    gain_W_per_K = (
        heat_noise_W(design.pack, design.capacity_J_per_K) / design.pack.spec.filter.sensor_noise_K
    )
    return tolerance_K * max(design.capacity_J_per_K / _HEAT_TIME_S, gain_W_per_K)


class _Brackets:
    """Alarms that are a little less and a little more eager than the reference's, since rounding
    may put the C anywhere between them. The limit is judged by the C's own estimates."""

    def __init__(self, design: Design, tolerance_K: float) -> None:
        pack, config = design.pack, design.config
        self._design, self._thermal = design, list[Alarms]()
        for margin_K in (tolerance_K, -tolerance_K) if config.alarms else ():
            assert config.alarms
            shifted = replace(
                config.alarms,
                limit_C=config.alarms.limit_C + margin_K,
                rise_gap_K=config.alarms.rise_gap_K + margin_K,
                threshold_W=config.alarms.threshold_W + 2 * _heat_tolerance_W(design, margin_K),
            )
            self._thermal.append(Alarms(shifted, len(pack.cells), Slots(pack).count))
        pace = VoltagePace.of(pack)
        self._voltage = [VoltageAlarms(pace, _EAGERNESS**side) for side in (-1, 1)] if pace else []
        self._open_steps = np.zeros(len(pack.cells), int)
        self._limit = Limit(config.limit, pack) if config.limit else None

    def sleep(self, duration_s: int) -> None:
        for alarms in self._voltage:
            alarms.sleep(duration_s)

    def wrong_status(self, actual: Estimates, expected: Estimates, reference: Reference) -> Bools:
        """[row, cell] for the rows that the reference has just taken. The heat balance moves so
        slowly that rounding decides in which step it fails or passes, and so when its bit changes.
        """
        open_steps, wrong = t.RECOVERY_S.steps(self._design.pack.step_s) + 1, []
        for row, ratio in enumerate(reference.evidence.balance_ratio):
            close = np.abs(ratio - 1) < _CLOSE_RATIO
            self._open_steps = np.where(close, open_steps, self._open_steps - 1)
            excused = np.uint32(Status.INPUT_SUSPECT) * (self._open_steps > 0)
            wrong.append((actual.status[row] ^ expected.status[row]) & ~excused != 0)
        return np.array(wrong)

    def wrong_alarms(self, log: Log, actual: Estimates, reference: Reference) -> Bools:
        """[row, cell], likewise."""
        both = np.zeros((2, *actual.alarm.shape), np.uint8)
        for side, thermal in enumerate(self._thermal):
            both[side] = thermal.advance(reference.evidence)
        for side, voltage in enumerate(self._voltage):
            assert isinstance(reference, ModuleReference)
            checked = replace(log, voltage_V=np.array(reference.checked_V))
            both[side] |= np.array([voltage.step(checked, row) for row in range(len(log))])
        return np.asarray((both[0] & ~actual.alarm) | (actual.alarm & ~both[1]) != 0)

    def wrong_limits(self, log: Log, actual: Estimates, reference: Reference) -> dict[str, Bools]:
        """[row, 1] for each of `LIMITS`, likewise."""
        pack, limits_A = self._design.pack, np.full((len(log), len(LIMITS)), np.nan)
        heater_W = np.zeros((len(log), len(pack.heaters))) if log.heater_W is None else log.heater_W
        for row, slept in enumerate(reference.evidence.slept_steps.tolist()):
            if self._limit:
                charges = reference.charges[row]
                limits_A[row] = self._limit.step(log, actual, row, heater_W[row], slept, charges)
        # Squares are compared, as they are heats: near 0, a root magnifies all rounding.
        typical_W, ohm = self._design.tuning.typical_W, pack.spec.electrical.resistance_ohm(25)
        allowed_A2 = _LIMIT_PART * (limits_A**2 + typical_W / (ohm or 1) * pack.parallel**2)
        actual_A = np.column_stack([getattr(actual, name) for name in LIMITS])
        wrong = _gap(actual_A**2, limits_A**2) > np.nan_to_num(allowed_A2)
        return dict(zip(LIMITS, wrong.T[:, :, None], strict=True))


def _wrong_temperatures(
    design: Design, actual: Estimates, expected: Estimates, tolerance_K: float
) -> Iterator[tuple[str, np.ndarray]]:
    """Each output's name with [row, cell]: where it is wrong."""
    for name in ("max_C", "core_C", "mean_C", "heat_W", "extra_heat_W"):
        allowed = tolerance_K if name.endswith("C") else _heat_tolerance_W(design, tolerance_K)
        yield name, _gap(getattr(actual, name), getattr(expected, name)) > allowed
    innovation_K = _gap(actual.innovation_K.astype(float), expected.innovation_K.astype(float))
    yield (
        "innovation_K",
        np.nan_to_num(Slots(design.pack).spread(innovation_K)).max(2) > tolerance_K,
    )
    field_C = actual.field_C.reshape(*actual.max_C.shape, -1)
    named_C = np.take_along_axis(field_C, actual.max_node[:, :, None] % field_C.shape[2], 2)
    yield "max_node", np.abs(named_C[:, :, 0] - actual.max_C) > tolerance_K / 100


def _wrong_margins(
    actual: Estimates, expected: Estimates, tolerance_K: float
) -> Iterator[tuple[str, np.ndarray]]:
    """The same for the coldest spot and the margins."""
    yield "min_C", _gap(actual.min_C, expected.min_C) > tolerance_K
    for name in ("max_margin_K", "min_margin_K"):
        margin_K = getattr(expected, name)
        allowed_K = _MARGIN_TOLERANCES * tolerance_K + _MARGIN_PART * margin_K
        yield name, _gap(getattr(actual, name), margin_K) > allowed_K


def run_scenario(
    folder: OpenedFolder,
    library: Library,
    scenario: Scenario,
    tolerance_K: float,
    progress: Progress,
) -> ScenarioResult:
    """Every node of every cell at every step, and every output, status and alarm.

    Outdated code is compared in its temperatures alone, for the heat that it worked out itself.
    """
    design, log, brackets = folder.design, scenario.log, _Brackets(folder.design, tolerance_K)
    reference = design.reference(start_C=scenario.start_C)
    compiled = CompiledFilter(library, scenario.start_C)
    worst_K, where = -1.0, ""
    faults: dict[str, str] = {}
    for rows in chunks(design.pack, len(log), scenario.sleeps):
        progress(f"Verifying: {scenario.name}", rows.start, len(log))
        part = log[rows]
        keep = np.ones(len(part), bool)
        if rows.start in scenario.sleeps:
            for sleeper in (reference, compiled, brackets):
                sleeper.sleep(scenario.sleeps[rows.start])
        actual = compiled.advance(part, keep, scenario.heard[rows])
        given = replace(part, heat_W=actual.heat_W) if folder.outdated else part
        expected = reference.advance(given, keep, scenario.heard[rows])
        error_K = _gap(actual.field_C, expected.field_C)
        if error_K.max() > worst_K:
            row, cell, x, y, z = np.unravel_index(error_K.argmax(), error_K.shape)
            worst_K = float(error_K.max())
            where = f"cell {cell + 1}, node ({x}, {y}, {z}), {part.time_s[row]:g} s"
        wrong = dict(_wrong_temperatures(design, actual, expected, tolerance_K))
        if not folder.outdated:
            wrong.update(_wrong_margins(actual, expected, tolerance_K))
            wrong["the status"] = brackets.wrong_status(actual, expected, reference)
            wrong.update(brackets.wrong_limits(part, actual, reference))
            wrong["the alarm"] = brackets.wrong_alarms(part, actual, reference)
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
