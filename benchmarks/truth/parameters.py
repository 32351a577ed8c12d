"""The values of one true pack, and how they are drawn within `[uncertainty]`."""

from dataclasses import dataclass

import numpy as np

from packtherm.filters.exercise import typical_load_W
from packtherm.pack.pack import Pack

Values = float | tuple[float, ...]
"""One number for all cells, groups or sensors, or one for each."""

_ROOM_K = 298.15
_MAX_UNSTATED_ENTROPIC_MV_PER_K = 0.1  # Usual in the middle of the charge, for NMC and LFP.
_BUSBAR_SHARE = 0.03
_ADDED_HEAT_CAPACITY = 0.08  # About what plates, end plates and busbars add to a module's cells.


@dataclass(frozen=True, kw_only=True)
class Short:
    """An internal short in one cell (from 0), which takes its power from that cell's group.

    `at_mm` is (x, y, z), or (r, 0, z) in a cylinder. `None` is the cell's centre.
    """

    cell: int
    power_W: float
    start_s: float = 0.0
    at_mm: tuple[float, float, float] | None = None


@dataclass(frozen=True, kw_only=True)
class Thermal:
    """Factors on the pack file's thermal values, and the parts that it leaves out.

    cooling:      [cell], on the air and the plates
    conductivity: on the core, the case and the gaps
    joint:        [sensor], on the rise of a terminal's joint
    sensor_lag_s: [sensor], a first-order lag
    hardware:     whether there are plates with mass, end plates and busbars
    """

    cooling: Values = 1.0
    conductivity: float = 1.0
    heat_capacity: float = 1.0
    joint: Values = 1.0
    sensor_lag_s: Values = 0.0
    hardware: bool = False


@dataclass(frozen=True, kw_only=True)
class Parameters:
    """A true pack. The defaults are the pack file exactly, with ideal measurements.

    resistance:        [cell], a factor on the file's, which is taken as the DC resistance
    group_resistance:  [group], a further factor, as from ageing
    capacity:          [group], a factor on the file's
    start_soc:         [group], 0 to 1; `None` is the file's `initial_soc`, or else 0.8
    start_C:           the uniform temperature at the start; `None` is the file's ambient
    rc_pairs:          each pair's share of the DC resistance, and its time constant in seconds
    busbar_share:      the share of the DC resistance that lies in busbars, inside the voltage taps
    loose_joint_mohm:  [cell], a resistance outside the voltage taps, whose heat enters the cell
    entropic_mV_per_K: the amplitude of a dU/dT curve that is added to the file's
    sensor_offset_K:   [sensor], added to the offset that the file states
    sensor_noise:      a factor on each sensor's stated noise
    """

    thermal: Thermal = Thermal()
    resistance: Values = 1.0
    group_resistance: Values = 1.0
    capacity: Values = 1.0
    start_soc: Values | None = None
    start_C: float | None = None
    rc_pairs: tuple[tuple[float, float], ...] = ()
    busbar_share: float = 0.0
    loose_joint_mohm: Values = 0.0
    entropic_mV_per_K: float = 0.0
    short: Short | None = None
    sensor_offset_K: Values = 0.0
    sensor_noise: float = 0.0
    sink_noise_K: float = 0.0
    current_noise_A: float = 0.0
    voltage_noise_mV: float = 0.0
    voltage_step_mV: float = 0.0


def typical_current_A(pack: Pack) -> float:
    """The pack's current at which a cell at 25 °C makes its typical heat."""
    ohm = pack.spec.electrical.resistance_ohm(25.0)
    if not ohm:
        raise ValueError(f"{pack.source}: the truth needs electrical.resistance_mohm")
    return pack.parallel * float(np.sqrt(typical_load_W(pack) / ohm))


def draw(pack: Pack, seed: int) -> Parameters:
    """A healthy pack with all the extras. Change single values with `dataclasses.replace`.

    Errors are uniform within `[uncertainty]`. Half of `heat_percent` goes to the resistance, and
    up to half, at the typical current, to reversible heat that the file does not state. The cells'
    heat capacity leaves room for that of the hardware, so that the sum is within its error too.
    """
    random, stated = np.random.default_rng([seed, 0]), pack.spec.uncertainty
    cells, sensors = len(pack.cells), len(pack.sensors)
    groups = cells // pack.parallel

    def factors(common_percent: float, spread_percent: float, count: int) -> tuple[float, ...]:
        common = 1 + random.uniform(-1, 1) * common_percent / 100
        return tuple((common * (1 + random.uniform(-1, 1, count) * spread_percent / 100)).tolist())

    capacity_error = stated.heat_capacity_percent / 100
    highest_capacity = max(1 - capacity_error, 1 + capacity_error - _ADDED_HEAT_CAPACITY)
    thermal = Thermal(
        cooling=factors(stated.cooling_percent, stated.cooling_spread_percent, cells),
        conductivity=factors(stated.conductivity_percent, 0, 1)[0],
        heat_capacity=random.uniform(1 - capacity_error, highest_capacity),
        joint=factors(stated.heat_percent / 2, stated.heat_spread_percent, sensors),
        sensor_lag_s=tuple(random.uniform(3, 10, sensors).tolist()),
        hardware=True,
    )
    cell_A = typical_current_A(pack) / pack.parallel
    overpotential_mV = 1000 * typical_load_W(pack) / cell_A
    allowed_mV_per_K = stated.heat_percent / 200 * overpotential_mV / _ROOM_K
    initial_soc = pack.spec.electrical.initial_soc
    soc = random.uniform(0.7, 0.85) if initial_soc is None else initial_soc
    return Parameters(
        thermal=thermal,
        resistance=factors(stated.heat_percent / 2, stated.heat_spread_percent, cells),
        capacity=factors(0, 1, groups),
        start_soc=tuple(np.clip(soc + random.uniform(-0.005, 0.005, groups), 0, 1).tolist()),
        rc_pairs=(
            (random.uniform(0.12, 0.2), random.uniform(5, 20)),
            (random.uniform(0.08, 0.15), random.uniform(100, 300)),
        ),
        busbar_share=_BUSBAR_SHARE,
        entropic_mV_per_K=random.uniform(0.5, 1)
        * min(_MAX_UNSTATED_ENTROPIC_MV_PER_K, allowed_mV_per_K),
        sensor_offset_K=tuple(random.normal(0, stated.sensor_offset_K, sensors).tolist()),
        sensor_noise=1.0,
        sink_noise_K=0.05,
        current_noise_A=0.001 * pack.spec.electrical.capacity_Ah * pack.parallel,
        voltage_noise_mV=0.5,
        voltage_step_mV=1.0,
    )
