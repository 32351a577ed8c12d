"""Holds compiled code against the reference on one scenario."""

from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np

from packtherm.arrays import Bools, Floats
from packtherm.estimates import Alarm, Estimates, Status, chunks
from packtherm.filters.alarms import Alarms, alarm_limits
from packtherm.filters.design import Design
from packtherm.filters.limit import Limit, design_limit
from packtherm.filters.noise import heat_noise_W
from packtherm.logs.log import Log
from packtherm.module.voltage import VoltageAlarms, VoltagePace
from packtherm.native.library import CompiledFilter, Library
from packtherm.native.opened import OpenedFolder
from packtherm.native.scenarios import Scenario
from packtherm.progress import Progress
from packtherm.runtime.slots import Slots

# Heat may differ by what would warm a cell by the tolerance in this time, or by what one
# innovation of that size adds to it.
_HEAT_TIME_S = 200.0
_MARGIN_TOLERANCES, _MARGIN_PART = 3, 0.02  # A margin sums many slow lags, each with its rounding.
_EAGERNESS, _LIMIT_PART = 1.25, 0.01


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


def _bracket(design: Design, tolerance_K: float) -> list[Alarms]:
    """Alarms a little less and a little more eager. Rounding may put the C anywhere between."""
    limits = alarm_limits(design)
    return [
        Alarms(
            replace(
                limits,
                limit_C=limits.limit_C + margin_K,
                rise_gap_K=limits.rise_gap_K + margin_K,
                abnormal_heat_W=limits.abnormal_heat_W + 2 * _heat_tolerance_W(design, margin_K),
            ),
            len(design.pack.cells),
            Slots(design.pack).count,
        )
        for margin_K in (tolerance_K, -tolerance_K)
    ]


class _Electrical:
    """Judges the limit by the estimates that the C itself had, and brackets the voltage alarms."""

    def __init__(self, design: Design) -> None:
        self._design, limit, pace = design, design_limit(design), VoltagePace.of(design.pack)
        self._limit = Limit(design, limit) if limit else None
        self._alarms = [VoltageAlarms(pace, _EAGERNESS**side) for side in (-1, 1)] if pace else []

    def sleep(self, duration_s: int) -> None:
        if self._limit:
            self._limit.sleep()
        for alarms in self._alarms:
            alarms.sleep(duration_s)

    def advance(self, log: Log, actual: Estimates) -> tuple[Bools, np.ndarray]:
        """[row] where the limit is wrong, and [least | most, row, cell] the alarms."""
        pack, limit_A = self._design.pack, np.full(len(log), np.nan)
        bracket, no_W = np.zeros((2, *actual.alarm.shape), np.uint8), np.zeros(len(pack.heaters))
        for row in range(len(log) if self._limit or self._alarms else 0):
            if log.asleep is not None and log.asleep[row]:
                self.sleep(0)
            for side, alarms in enumerate(self._alarms):
                bracket[side, row] = alarms.step(log, row)
            if self._limit:
                heater_W = no_W if log.heater_W is None else log.heater_W[row]
                limit_A[row] = self._limit.step(log, actual, row, heater_W)
        # Squares are compared, as they are heats: near 0, a root magnifies all rounding.
        typical_W, ohm = self._design.tuning.typical_W, pack.spec.electrical.resistance_ohm(25)
        allowed_A2 = _LIMIT_PART * (limit_A**2 + typical_W / (ohm or 1) * pack.parallel**2)
        return _gap(actual.limit_A**2, limit_A**2) > np.nan_to_num(allowed_A2), bracket


def _wrong_outputs(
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
    if not np.isnan(actual.min_C).all():  # The first revision has none of these.
        yield "min_C", _gap(actual.min_C, expected.min_C) > tolerance_K
        for name in ("max_margin_K", "min_margin_K"):
            margin_K = getattr(expected, name)
            allowed_K = _MARGIN_TOLERANCES * tolerance_K + _MARGIN_PART * margin_K
            yield name, _gap(getattr(actual, name), margin_K) > allowed_K
    yield "the status", actual.status != expected.status


def with_heat_of(log: Log, found: Estimates) -> Log:
    """The log with the heat that outdated code worked out, so that the rest can be compared."""
    return replace(log, heat_W=found.heat_W)


def _without_corrected(found: Estimates) -> None:
    found.status[:] &= ~np.uint32(Status.VOLTAGE_MISSING | Status.INPUT_HELD)


def run_scenario(
    folder: OpenedFolder,
    library: Library,
    scenario: Scenario,
    tolerance_K: float,
    progress: Progress,
) -> ScenarioResult:
    """Every node of every cell at every step, and every output, status and alarm."""
    design, log, reference = folder.design, scenario.log, folder.reference(scenario.start_C)
    compared = np.uint8(Alarm.HOT_SPOT | Alarm.HOT_READING if folder.outdated else 0xFF)
    compiled, bracket = CompiledFilter(library, scenario.start_C), _bracket(design, tolerance_K)
    electrical = _Electrical(design)
    worst_K, where = -1.0, ""
    faults: dict[str, str] = {}
    for rows in chunks(design.pack, len(log), scenario.sleeps):
        progress(f"Verifying: {scenario.name}", rows.start, len(log))
        part = log[rows]
        keep = np.ones(len(part), bool)
        if rows.start in scenario.sleeps:
            for sleeper in (reference, compiled, electrical):
                sleeper.sleep(scenario.sleeps[rows.start])
        actual = compiled.advance(part, keep, scenario.heard[rows])
        given = with_heat_of(part, actual) if folder.outdated else part
        expected = reference.advance(given, keep, scenario.heard[rows])
        for each in (actual, expected) * folder.outdated:
            _without_corrected(each)
        error_K = _gap(actual.field_C, expected.field_C)
        if error_K.max() > worst_K:
            row, cell, x, y, z = np.unravel_index(error_K.argmax(), error_K.shape)
            worst_K = float(error_K.max())
            where = f"cell {cell + 1}, node ({x}, {y}, {z}), {part.time_s[row]:g} s"
        wrong = dict(_wrong_outputs(design, actual, expected, tolerance_K))
        wrong_limit, voltage = electrical.advance(part, actual)
        wrong["limit_A"] = wrong_limit[:, None]
        if reference.watched:
            least, most = (alarms.advance(reference.watched) for alarms in bracket)
            least, most = least | voltage[0], most | voltage[1]
            wrong["the alarm"] = ((least & ~actual.alarm) | (actual.alarm & ~most)) & compared != 0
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
