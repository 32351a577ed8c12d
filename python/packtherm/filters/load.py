"""The heat that a design assumes in each cell."""

import math
from dataclasses import dataclass

import numpy as np
from scipy.sparse.linalg import spsolve

from packtherm.model.assembly import pack_network
from packtherm.model.heat import Resistances
from packtherm.model.reduced import reduce_network
from packtherm.pack.pack import Pack

LONGEST_MODE_S = 43200.0
"""A pack that would take longer to settle is treated as if it settled in this time."""

SUSTAINED_RISE_K = 40.0
"""The most that the default load may warm the hottest spot above the air and the coolants."""

_PEAK_RISE_K = 80.0  # From a cold start to the highest temperature that cells are run at.
_MAX_C_RATE, _ONE_C_AH = 3.5, 200.0


@dataclass(frozen=True)
class DesignLoad:
    """Each cell's mean heat in hard service, and the heat that it can make for `peak_s` only.

    `peak_s` is 0 where the file states the load, or where the pack can sustain the peak.
    """

    sustained_W: float
    peak_W: float
    peak_s: float = 0.0


def _two_digits(value: float) -> float:
    return float(f"{value:.2g}")


def _thermal_response(pack: Pack) -> tuple[float, float]:
    """The hottest spot's settled rise for a watt in each cell at full flow, and the lightest cell's
    heat capacity. A coarse grid is accurate enough for choosing a load."""
    model = reduce_network(pack_network(pack, [3] * len(pack.spec.cell.grid)))
    system, cells = model.system(np.ones(len(pack.sinks))), len(pack.cells)
    drive = system.B @ (np.arange(system.B.shape[1]) < cells)
    state = spsolve(system.K + system.M / LONGEST_MODE_S, drive)
    field_K = state[: math.prod(model.shape)].reshape(model.shape) @ model.basis.T
    return float(field_K.max()), float(model.cell_J_per_K.min())


def _rated_c_rate(pack: Pack) -> float:
    return min(_MAX_C_RATE, math.cbrt(_ONE_C_AH / pack.spec.electrical.capacity_Ah))


def rated_heat_W(pack: Pack) -> float:
    """A cell's heat at 25 °C and a current that cells of its size are built for.

    That is 1C at 200 Ah, and rises with the cube root of smallness to 3.5C.
    """
    if pack.lumped_from:
        return pack.lump * rated_heat_W(pack.lumped_from)
    ohm = np.median(Resistances(pack)(np.full(len(pack.cells), 25.0)))
    return _two_digits((pack.spec.electrical.capacity_Ah * _rated_c_rate(pack)) ** 2 * ohm)


def design_load(pack: Pack) -> DesignLoad:
    """`uncertainty.load_W`, or else `rated_heat_W`. A pack that is cooled too weakly for that
    sustains less, and delivers the rated current only until it is empty or hot."""
    if stated_W := pack.spec.uncertainty.load_W:
        return DesignLoad(stated_W, stated_W)
    if pack.lumped_from:
        load = design_load(pack.lumped_from)
        return DesignLoad(pack.lump * load.sustained_W, pack.lump * load.peak_W, load.peak_s)
    peak_W = rated_heat_W(pack)
    K_per_W, J_per_K = _thermal_response(pack)
    if (sustained_W := _two_digits(SUSTAINED_RISE_K / K_per_W)) >= peak_W:
        return DesignLoad(peak_W, peak_W)
    empty_s, hot_s = 3600 / _rated_c_rate(pack), _PEAK_RISE_K * J_per_K / peak_W
    return DesignLoad(sustained_W, peak_W, min(empty_s, hot_s))
