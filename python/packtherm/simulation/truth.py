"""A simulated pack that differs from the filter's model."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from packtherm.arrays import Floats
from packtherm.errors import InputError
from packtherm.model.assembly import PackNetwork, on_grid, pack_network, streams_of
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

    `at_mm` is as in the pack file; `None` is the cell's centre. The power comes out of the
    charge of the cell or its group, so it shows in the voltage.
    """

    cell: int
    power_W: float
    start_s: float = 0.0
    at_mm: tuple[float, ...] | None = None


@dataclass(frozen=True, kw_only=True)
class Truth:
    """How the simulated pack differs from its pack file. The default is: not at all.

    The four scales multiply the file's values; `cooling` covers air, plates and an enclosure, and
    `conductivity` the core, the case and the gaps. The cells' heat is spread evenly, in a seeded
    order, over ± `heat_spread` of itself. Each sensor's offset has the deviation `sensor_offset_K`.
    `process_noise` adds the filter's node noise to every node, as the paper does.

    Cooling, resistance and capacity are spread like the heat, each in an order of its own, and the
    state of charge by ± `soc_spread` of a full one, around `start_soc` or the file's. Modelled
    voltages get white noise of `voltage_noise_mV`, and are rounded to `voltage_step_mV`.

    `capacity` multiplies every cell's capacity, and `joint` the rise of the terminals' joints,
    which otherwise errs as the heat does. `entropic_mV_per_K` is added to the file's. The cells'
    air is spread like their heat, over ± `air_spread_K` around the ambient.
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
    cooling_spread: float = 0.0
    resistance_spread: float = 0.0
    capacity_spread: float = 0.0
    soc_spread: float = 0.0
    start_soc: float | None = None
    voltage_noise_mV: float = 0.0
    voltage_step_mV: float = 0.0
    capacity: float = 1.0
    joint: float | None = None
    entropic_mV_per_K: float = 0.0
    air_spread_K: float = 0.0


@dataclass(frozen=True)
class Spreads:
    """[cell] each cell's own factors, and what is added to its state of charge and its air."""

    heat: Floats
    cooling: Floats
    resistance: Floats
    capacity: Floats
    soc: Floats
    air_K: Floats


def draw_spreads(pack: Pack, truth: Truth, random: np.random.Generator) -> Spreads:
    """Which cell gets which part of the truth's spreads."""
    cells = len(pack.cells)
    even = np.linspace(-1, 1, cells) * (cells > 1)
    return Spreads(
        heat=1 + truth.heat_spread * random.permutation(even),
        cooling=1 + truth.cooling_spread * random.permutation(even),
        resistance=1 + truth.resistance_spread * random.permutation(even),
        capacity=truth.capacity * (1 + truth.capacity_spread * random.permutation(even)),
        soc=truth.soc_spread * random.permutation(even),
        air_K=truth.air_spread_K * random.permutation(even),
    )


def stated_errors(pack: Pack, signs: float | Sequence[float] | Floats) -> Truth:
    """The errors of `[uncertainty]`, on a grid twice as fine.

    `signs` is one for all of `SCALES` or one for each. 1 is more heat, less cooling, less
    conduction and more heat capacity; -1 is the reverse, and 0 no error. The errors of the
    capacity, the joints and the reversible heat take the sign of the heat's.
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
        capacity=1 + heat * table.capacity_percent / 100,
        joint=None if table.joint_percent is None else 1 + heat * table.joint_share,
        entropic_mV_per_K=-heat * table.entropic_mV_per_K,
        air_spread_K=table.air_spread_K,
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
        "cooling_spread": (0.0, 1.0),
        "resistance_spread": (0.0, 0.9),
        "capacity_spread": (0.0, 0.9),
        "soc_spread": (0.0, 0.5),
        "start_soc": (0.0, 1.0),
        "voltage_noise_mV": (0.0, 1000.0),
        "voltage_step_mV": (0.0, 1000.0),
        "capacity": (0.1, 10.0),
        "joint": (0.0, 100.0),
        "entropic_mV_per_K": (-10.0, 10.0),
        "air_spread_K": (0.0, 100.0),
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


def true_network(pack: Pack, truth: Truth, cooling: Floats | float = 1.0) -> PackNetwork:
    """The pack on the truth's grid, with its parameters and each cell's factor on `cooling`."""
    _check(pack, truth)
    network = pack_network(pack, truth.grid)
    keys = list(zip(network.bodies, np.broadcast_to(cooling, len(pack.cells)), strict=True))
    conduction = {b: b.conduction_W_per_K * truth.conductivity for b in set(network.bodies)}
    scaled = {
        (body, factor): replace(
            body,
            capacity_J_per_K=body.capacity_J_per_K * truth.heat_capacity,
            conduction_W_per_K=conduction[body],
            sink_W_per_K=body.sink_W_per_K * truth.cooling * factor,
        )
        for body, factor in set(keys)
    }
    touches = {
        touch: replace(touch, conductance_W_per_K=touch.conductance_W_per_K * truth.conductivity)
        for touch in {contact.touch for contact in network.contacts}
    }
    bodies = tuple(scaled[key] for key in keys)
    box = network.enclosure and network.enclosure.scaled(truth.cooling, truth.heat_capacity)
    return replace(
        network,
        bodies=bodies,
        contacts=tuple(replace(each, touch=touches[each.touch]) for each in network.contacts),
        streams=streams_of(pack, bodies, box),
        enclosure=box,
    )


def _cooled(networks: list[ThermalNetwork], cooling: Floats) -> list[ThermalNetwork]:
    """The networks with each cell's factor. A layer that two cells share takes their mean."""
    found = []
    for cell, network in enumerate(networks):
        factors = np.full(len(network.ownership), cooling[cell])
        for end, other in ((0, cell - 1), (-1, cell + 1)):
            if network.ownership[end] < 1:
                factors[end] = (cooling[cell] + cooling[other]) / 2
        found.append(replace(network, sink_W_per_K=network.sink_W_per_K * factors[:, None]))
    return found


def true_model(pack: Pack, truth: Truth, cooling: Floats | None = None) -> PackModel:
    """As `true_network`, but the model of a chain of cell filters."""
    _check(pack, truth)
    pack = on_grid(pack, truth.grid)
    networks = thermal_networks(pack)
    if cooling is not None and (cooling != 1).any():
        networks = _cooled(networks, cooling)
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
