"""A simulated pack that differs from the filter's model."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from packtherm.arrays import Floats
from packtherm.errors import InputError
from packtherm.model.discrete import PackModel, discretise
from packtherm.model.limits import HIGH_C, LOW_C
from packtherm.model.network import ThermalNetwork, thermal_networks
from packtherm.pack.pack import Pack

SCALES = ("heat", "cooling", "conductivity", "heat_capacity")

MAX_TRUTH_NODES_PER_CELL = 50_000
MAX_TRUTH_NODES = 5_000_000
MAX_TRUTH_SUBSTEPS = 5000


@dataclass(frozen=True, kw_only=True)
class Short:
    """An internal short: heat at one point of one cell (from 1), from `start_s` of the run on.

    `at_mm` is as in the pack file; `None` is the cell's centre.
    """

    cell: int
    power_W: float
    start_s: float = 0.0
    at_mm: tuple[float, ...] | None = None


@dataclass(frozen=True, kw_only=True)
class Truth:
    """How the simulated pack differs from its pack file. The default is: not at all.

    The four scales multiply the file's values; `cooling` covers air and plates, and `conductivity`
    the core, the case and the gaps. The cells' heat is spread evenly, in a seeded order, over
    ± `heat_spread` of itself. Each sensor's offset is drawn with the deviation `sensor_offset_K`.
    `process_noise` adds the filter's node noise to every node, as the paper does.
    """

    grid: tuple[int, ...] | None = None
    heat: float = 1.0
    heat_spread: float = 0.0
    cooling: float = 1.0
    conductivity: float = 1.0
    heat_capacity: float = 1.0
    sensor_offset_K: float = 0.0
    process_noise: bool = False
    start_C: float | None = None
    short: Short | None = None


def stated_errors(pack: Pack, signs: float | Sequence[float] | Floats) -> Truth:
    """The errors of `[uncertainty]`, on a grid twice as fine.

    `signs` is one for all of `SCALES` or one for each. 1 is more heat, less cooling, less
    conduction and more heat capacity; -1 is the reverse, and 0 no error.
    """
    table = pack.spec.uncertainty
    heat, cooling, conductivity, capacity = np.broadcast_to(signs, len(SCALES)).tolist()
    return Truth(
        grid=tuple(2 * nodes - 1 for nodes in pack.spec.cell.grid),
        heat=1 + heat * table.heat_percent / 100,
        heat_spread=table.heat_spread_percent / 100,
        cooling=1 - cooling * table.cooling_percent / 100,
        conductivity=1 - conductivity * table.conductivity_percent / 100,
        heat_capacity=1 + capacity * table.heat_capacity_percent / 100,
    )


def _check(pack: Pack, truth: Truth) -> None:
    ranges = {
        "heat": (0.0, 100.0),
        "heat_spread": (0.0, 1.0),
        "cooling": (0.0, 100.0),
        "conductivity": (0.01, 100.0),
        "heat_capacity": (0.01, 100.0),
        "sensor_offset_K": (0.0, 100.0),
        "start_C": (LOW_C, HIGH_C),
    }
    for name, (low, high) in ranges.items():
        value = getattr(truth, name)
        if value is not None and not low <= value <= high:
            raise InputError(f"the truth's {name} is {value:g}; give {low:g} to {high:g}")
    if grid := truth.grid:
        axes = pack.spec.cell.axes
        if len(grid) != len(axes) or min(grid) < 2:
            raise InputError(f"the truth's grid is {grid}; give 2 or more for {', '.join(axes)}")
        most = min(MAX_TRUTH_NODES_PER_CELL, MAX_TRUTH_NODES // len(pack.cells))
        if math.prod(grid) > most:
            raise InputError(f"the truth's grid has {math.prod(grid)} nodes; the limit is {most}")
    if short := truth.short:
        if not 1 <= short.cell <= len(pack.cells):
            raise InputError(f"the short is in cell {short.cell}; give 1 to {len(pack.cells)}")
        if not (0 <= short.power_W <= 1e5 and 0 <= short.start_s < math.inf):
            raise InputError("the short needs a power of 0 to 100000 W and a start of 0 s or later")


def true_model(pack: Pack, truth: Truth) -> PackModel:
    """The pack on the truth's grid, with its parameters."""
    _check(pack, truth)
    if grid := truth.grid:
        nodes = (grid[0], 1 if pack.geometry.cylinder else grid[1], grid[-1])
        pack = replace(pack, geometry=replace(pack.geometry, grid=nodes))
    networks = thermal_networks(pack)
    scaled: dict[ThermalNetwork, ThermalNetwork] = {
        network: replace(
            network,
            capacity_J_per_K=network.capacity_J_per_K * truth.heat_capacity,
            conductance_W_per_K=tuple(g * truth.conductivity for g in network.conductance_W_per_K),
            contact_W_per_K=network.contact_W_per_K * truth.conductivity,
            sink_W_per_K=network.sink_W_per_K * truth.cooling,
        )
        for network in set(networks)
    }
    model = discretise(pack, [scaled[network] for network in networks])
    if model.kinds[0].substeps > MAX_TRUTH_SUBSTEPS:
        raise InputError(
            f"{pack.source}: the simulation would take {model.kinds[0].substeps} sub-steps a step, "
            f"and the limit is {MAX_TRUTH_SUBSTEPS}; use a coarser grid or a shorter pack.step_s"
        )
    return model


def short_rise_K(model: PackModel, short: Short) -> Floats:
    """[cell, node] what the short adds in one sub-step."""
    geometry, kind = model.pack.geometry, model.cells[short.cell - 1]
    try:
        point_mm = geometry.locate(None, list(short.at_mm) if short.at_mm else None)
    except ValueError as error:
        raise InputError(f"the short's position: {error}") from error
    rise_K = np.zeros((len(model.cells) + 2, *geometry.grid))
    own = rise_K[short.cell] = geometry.weights(point_mm).reshape(geometry.grid) * kind.K_per_W
    if kind.network.sent_layer == 1:  # The neighbours hold copies of the end layers.
        rise_K[short.cell - 1, :, -1], rise_K[short.cell + 1, :, 0] = own[:, 0], own[:, -1]
    return short.power_W * rise_K[1:-1].reshape(len(model.cells), -1)
