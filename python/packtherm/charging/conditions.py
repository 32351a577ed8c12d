"""What a charge starts from and ends at, and what the charger and the thermostats do."""

import math
from dataclasses import dataclass, replace
from numbers import Integral, Real

import numpy as np

from packtherm.arrays import Floats
from packtherm.errors import InputError
from packtherm.filters.exercise import least_flow
from packtherm.pack.pack import Pack

_RATE_WITHOUT_TABLE = 3.0
_MAX_STARTS, _MAX_PACKS = 12, 2000


@dataclass(frozen=True, kw_only=True)
class Conditions:
    """The arguments of `packtherm.charge`, which says what each means."""

    from_soc: float = 0.1
    to_soc: float = 0.8
    start_C: tuple[float, ...] = (0.0, 10.0, 25.0, 40.0)
    charger_A: float = math.inf
    max_V: float | None = None
    coolant_C: float | None = None
    pump_above_C: float | None = None
    heater_W: float = 0.0
    heater_below_C: float = 20.0
    weak_cell: int | None = None
    weak_percent: float = 40.0
    packs: int = 100
    seed: int = 0

    def checked(self, pack: Pack) -> "Conditions":
        """The same with a finite charger's current. Raises `InputError`."""
        if (limit := pack.spec.limit) is None:
            raise InputError(f"{pack.source}: a charge needs a limit; add [limit] with max_C")
        self._check_ranges(pack, limit.max_C)
        if self.pump_above_C is not None and min(least_flow(pack)) == 1:
            raise InputError(
                f"{pack.source}: this pack has no pump or fan to switch, which takes "
                '[[plates]] or [fan], and scope = "module"; leave the pump\'s thermostat out'
            )
        if self.coolant_C is not None and len(pack.sinks) == 1:
            raise InputError(f"{pack.source}: no coolant is named in [[plates]]; leave it out")
        if self.heater_W and not pack.heaters:
            raise InputError(f"{pack.source}: there are no [[heaters]]; leave the heater out")
        if self.max_V is not None and not all(cell.electrical.ocv_V for cell in pack.cells):
            raise InputError(
                f"{pack.source}: a voltage limit needs electrical.ocv_V; add it, or leave that out"
            )
        if (self.heater_W or self.pump_above_C is not None) and not any(pack.fed):
            raise InputError(f"{pack.source}: a thermostat needs a reading; add [[sensors]]")
        if self.charger_A < math.inf:
            return self
        cell_A = _RATE_WITHOUT_TABLE * pack.spec.electrical.capacity_Ah
        if limit.charge:
            cell_A = max(map(max, limit.charge.current_A))
        return replace(self, charger_A=cell_A * pack.parallel)

    def _check_ranges(self, pack: Pack, max_C: float) -> None:
        if not 1 <= len(self.start_C) <= _MAX_STARTS:
            raise InputError(f"give 1 to {_MAX_STARTS} start temperatures")
        ranges: list[tuple[str, object, float, float]] = [
            ("the first state of charge", self.from_soc, 0, 1),
            ("the last state of charge", self.to_soc, 0, 1),
            *(("a start temperature", each, -40, 150) for each in self.start_C),
            ("the charger's current", self.charger_A, 0.001, math.inf),
            ("one cell's voltage limit", self.max_V, 0.1, 60),
            ("the coolant's temperature", self.coolant_C, -40, 150),
            ("the pump's thermostat", self.pump_above_C, -40, 150),
            ("the heater's power", self.heater_W, 0, 30000),
            ("the heater's thermostat", self.heater_below_C, -40, 150),
            ("the weak cell", self.weak_cell, 1, len(pack.cells)),
            ("the weak cell's added resistance in percent", self.weak_percent, 0, 400),
            ("the number of packs", self.packs, 1, _MAX_PACKS),
            ("the seed", self.seed, 0, math.inf),
        ]
        for name, value, low, high in ranges:
            if value is not None and not (isinstance(value, Real) and low <= float(value) <= high):
                end = f"to {high:g}" if high < math.inf else "or more"
                raise InputError(f"{name} is {value!r:.40}; give {low:g} {end}")
        if not all(isinstance(n, Integral) for n in (self.weak_cell or 1, self.packs, self.seed)):
            raise InputError("the weak cell, the number of packs and the seed take whole numbers")
        if self.to_soc - self.from_soc < 0.00999:
            raise InputError(
                f"the charge goes from {self.from_soc:g} to {self.to_soc:g}; give a last state of "
                "charge that is at least 0.01 above the first"
            )
        if max(self.start_C) >= max_C:
            raise InputError(
                f"{pack.source}: a start at {max(self.start_C):g} °C is not below limit.max_C = "
                f"{max_C:g}; give lower start temperatures"
            )

    def sink_C(self, pack: Pack) -> Floats:
        """[start, sink]. The pack has rested in air at its start temperature."""
        coolants_C = [sink.default_C for sink in pack.sinks[1:]]
        if self.coolant_C is not None:
            coolants_C = [self.coolant_C] * len(coolants_C)
        return np.array([[air_C, *coolants_C] for air_C in self.start_C], float)
