"""The tables of the generated heat module."""

import math
from dataclasses import dataclass

import numpy as np

from packtherm.emit.literals import cells_text
from packtherm.errors import CheckError
from packtherm.model.heat import electrical_models, most_reverse_V, plausible_V
from packtherm.pack.pack import Pack

# Fractional bits in fixed point; the template's shifts follow from these.
_SOC, _COUNTER, _VOLTS, _ENTROPIC, _OHMS, _AMPS = 30, 48, 24, 36, 27, 16


@dataclass(frozen=True)
class ModelRow:
    """One `[electrical]` table; its OCV points are `points` rows from `first_point`."""

    cells_text: str
    resistance_ohm: float
    entropic_V_per_K: float
    initial_soc: float | None
    low_V: float
    high_V: float
    reverse_V: float
    soc_per_A: float
    soc_shift: int
    first_point: int
    points: int


@dataclass(frozen=True)
class HeatContext:
    """A point is (state of charge, OCV, dU/dT, 1 / distance to the next)."""

    models: list[ModelRow]
    model_of_cell: list[int]
    points: list[tuple[float, ...]]


def heat_context(pack: Pack, fixed: bool) -> HeatContext:
    """The tables, as integers on their scales in fixed point."""

    def scaled(value: float, bits: int) -> float:
        return round(float(value) * 2**bits) if fixed else float(value)

    context = HeatContext([], [0] * len(pack.cells), [])
    for table, cells in electrical_models(pack):
        soc = table.ocv_soc or []
        slopes = np.broadcast_to(table.entropic_mV_per_K, len(soc) or 1) / 1000
        soc_per_A = pack.step_s / (3600 * table.capacity_Ah)
        shift = min(30, math.floor(math.log2(2 ** (30 + _AMPS - _COUNTER) / soc_per_A)))
        if fixed and soc and shift < 0:
            raise CheckError(
                f"{pack.source}: a step of {pack.step_s:g} s is too long to count the charge of "
                f"{table.capacity_Ah:g} Ah in fixed point; shorten pack.step_s"
            )
        for cell in cells:
            context.model_of_cell[cell] = len(context.models)
        context.models.append(
            ModelRow(
                cells_text(cells),
                scaled((table.resistance_mohm or 0.0) / 1000, _OHMS),
                scaled(np.interp(0.5, soc or [0.0], slopes), _ENTROPIC),
                table.initial_soc,
                *(plausible_V(table) if soc else (0.0, 0.0)),
                reverse_V=scaled(most_reverse_V(table), _VOLTS) if soc else 0,
                soc_per_A=scaled(soc_per_A, _COUNTER - _AMPS + shift) if soc else 0,
                soc_shift=max(shift, 0),
                first_point=len(context.points),
                points=len(soc),
            )
        )
        per_span = np.append(1 / np.diff(soc), 0.0)
        context.points.extend(
            (
                scaled(at, _SOC),
                scaled(volts, _VOLTS),
                scaled(slope, _ENTROPIC),
                scaled(per, 48 - _SOC),
            )
            for at, volts, slope, per in zip(soc, table.ocv_V or [], slopes, per_span, strict=False)
        )
    return context
