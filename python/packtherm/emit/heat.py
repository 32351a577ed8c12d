"""The tables of the generated heat module."""

import math
from collections.abc import Iterable
from dataclasses import dataclass
from types import ModuleType

import numpy as np

from packtherm.arrays import Floats
from packtherm.diagnostics.threshold import time_constant_bits
from packtherm.emit.literals import cells_text
from packtherm.errors import CheckError
from packtherm.model import ageing, charge
from packtherm.model.charge import Chemistry, Schedule, usual_ohm
from packtherm.model.heat import Resistances, group_capacity_Ah, pair_weights
from packtherm.model.limits import steps_in
from packtherm.pack.pack import Pack

FINE_BITS = 26
"""The fractional bits of resistances and of dU/dT in fixed point."""

_COUNTER_BITS = 24  # Beyond those of a quantity.
_MAX_SOC_PER_A = 25.0


@dataclass(frozen=True)
class ModelRow:
    """What cells share. `knots` and `points` are the first and last rows of their tables, and
    `values` are those of its first knot."""

    cells_text: str
    values: tuple[float, ...]
    ohm_known: bool
    entropic_V_per_K: float
    knots: tuple[int, int]
    points: tuple[int, int]
    curve: Chemistry | None
    soc_shift: int


@dataclass(frozen=True)
class Point:
    """A point of an OCV curve, with the slopes up to the next."""

    soc: float
    ocv_V: float
    V_per_soc: float
    width: float
    entropic_V_per_K: float
    entropic_per_soc: float


@dataclass(frozen=True)
class HeatContext:
    """A knot is a temperature, the values there and their slopes. The values are the resistance
    and, if the pack is `polarised`, the RC pair's resistance and the weight of a step in its lag.
    There are no knots if nothing depends on the temperature.

    The `_bits` are the shifts that go with each table's slopes; `entropic_bits` is 0 where dU/dT
    does not follow the charge.
    """

    models: list[ModelRow]
    model_of_cell: list[int]
    knots: list[tuple[float, Floats, Floats]]
    points: list[Point]
    knot_bits: int
    ocv_bits: int
    entropic_bits: int
    entropic: bool
    polarised: bool
    parallel: int
    given_steps: int
    schedule: Schedule
    compares_groups: bool
    rest_V: float
    usual_ohm: float
    lag_bits: int
    memory_bits: int
    ageing: ModuleType = ageing
    rest: float = charge.REST / charge.WILD
    fine_bits: int = FINE_BITS
    charge: ModuleType = charge

    @property
    def all_known(self) -> bool:
        """Whether the file gives every resistance, so that the C need not ask."""
        return all(model.ohm_known for model in self.models)


def _slopes(x: list[float], y: list[float]) -> Floats:
    return np.append(np.diff(y) / np.diff(x), 0.0)


def _room(values: Iterable[float], bits: int = 0) -> int:
    """The shift at which the largest value, which has `bits` already, fills an int32_t."""
    largest = max(map(abs, values), default=0.0)
    return min(30, math.floor(30 - bits - math.log2(largest))) if largest else 30


def heat_context(pack: Pack, fixed: bool) -> HeatContext:
    """The tables, in their units."""
    capacity_Ah = group_capacity_Ah(pack).repeat(pack.parallel).tolist()
    known = Resistances(pack).known.reshape(-1, pack.parallel).all(1).repeat(pack.parallel).tolist()
    alike: dict[tuple[str, float, bool], list[int]] = {}
    for index, cell in enumerate(pack.cells):
        alike.setdefault((repr(cell.electrical), capacity_Ah[index], known[index]), []).append(
            index
        )
    models: list[ModelRow] = []
    knots: list[tuple[float, Floats, Floats]] = []
    polarised = any(cell.electrical.polarisation_mohm for cell in pack.cells)
    points: list[Point] = []
    model_of_cell = np.zeros(len(pack.cells), int)
    for (_, group_Ah, ohm_known), cells in alike.items():
        table, first_knot, first_point = pack.cells[cells[0]].electrical, len(knots), len(points)
        at_C, ohm = table.resistance_curve if table.resistance_mohm else ([0.0], [usual_ohm(table)])
        values = [ohm]
        if polarised:
            pair_mohm = table.by_temperature("polarisation_mohm") or [0.0]
            values += [
                [each / 1000 for each in pair_mohm],
                pair_weights(table, pack.step_s) or [1.0],
            ]
        slopes = np.array([_slopes(at_C, each) for each in values]).T
        knots.extend(zip(at_C, np.array(values).T, slopes, strict=True))
        curve = Chemistry(table, group_Ah, pack.step_s) if table.ocv_V else None
        if curve:
            if fixed and curve.soc_per_A > _MAX_SOC_PER_A:
                raise CheckError(
                    f"{pack.source}: a step of {pack.step_s:g} s is too long to count the charge "
                    f"of {table.capacity_Ah:g} Ah in fixed point; shorten pack.step_s"
                )
            soc, volts, entropic = curve.soc, curve.ocv_V, curve.entropic_V_per_K
            columns = _slopes(soc, volts), [*curve.width, 0.0], entropic, _slopes(soc, entropic)
            points.extend(map(Point, soc, volts, *columns))
        model_of_cell[cells] = len(models)
        models.append(
            ModelRow(
                cells_text(cells),
                tuple(each[0] for each in values),
                ohm_known,
                curve.unknown_V_per_K if curve else table.entropic_mV_per_K[0] / 1000,
                (first_knot, len(knots) - 1),
                (first_point, len(points) - 1),
                curve,
                _room([curve.soc_per_A], _COUNTER_BITS) if curve else 0,
            )
        )
    entropic_slopes = [point.entropic_per_soc for point in points]
    return HeatContext(
        models,
        model_of_cell.tolist(),
        knots if len(knots) > len(models) else [],
        points,
        knot_bits=_room((each for _, _, slopes in knots for each in slopes), FINE_BITS - 16),
        ocv_bits=_room(point.V_per_soc for point in points),
        entropic_bits=_room(entropic_slopes, FINE_BITS - 16) if any(entropic_slopes) else 0,
        entropic=any(any(cell.electrical.entropic_mV_per_K) for cell in pack.cells),
        polarised=polarised,
        parallel=pack.parallel,
        given_steps=1 + steps_in(charge.GIVEN_SOC_S, pack.step_s),
        schedule=Schedule.of(pack.step_s),
        compares_groups=ageing.compares_groups(pack),
        rest_V=ageing.rest_V(pack),
        usual_ohm=float(np.median(Resistances(pack)(np.full(len(known), 25.0)))) / pack.parallel,
        lag_bits=time_constant_bits(ageing.LAG_S, pack.step_s),
        memory_bits=time_constant_bits(ageing.MEMORY_S, pack.step_s),
    )
