"""The ways in which each input of a filter can fail, applied to a few rows at a time.

Most faults change what the BMS reports. `ACTUATOR_KINDS` change what a pump, fan or heater does,
while the BMS goes on reporting what it asked for.
"""

import math
from dataclasses import dataclass

import numpy as np

from benchmarks.truth.parameters import typical_current_A
from packtherm.arrays import Floats
from packtherm.filters.exercise import typical_load_W
from packtherm.logs.log import Log
from packtherm.pack.pack import Pack

INPUTS = ("current", "voltage", "sensor", "air", "coolant", "flow", "heater")
KINDS = (
    "missing",
    "stuck",
    "offset-up",
    "offset-down",
    "scaled-up",
    "scaled-down",
    "wild",
    "intermittent",
    "swapped",
)
ACTUATOR_KINDS = ("stopped", "runs-unreported")
_FURTHER_KINDS = {
    "voltage": ("floating-tap",),
    "sensor": ("loose",),
    "flow": ACTUATOR_KINDS,
    "heater": ACTUATOR_KINDS,
}
_LOOSE_TIME_S = 20.0
_DROPOUT_STEPS, _DROPOUT_SHARE = 5, 0.3


@dataclass(frozen=True)
class Fault:
    """One fault, from `start_s` until `end_s`.

    `index` is the group, sensor, sink or heater, from 0; `None` leaves it to the seed. `size`
    replaces the default of `_sizes`:

    | Kind | What is reported | `size` |
    | --- | --- | --- |
    | missing | Nothing | |
    | stuck | The first value, or `size` | The value |
    | sentinel | A BMS's value for a broken wire | The value |
    | offset-up, offset-down | The value ± `size` | The offset |
    | scaled-up, scaled-down | The value × (1 ± `size`); temperatures in °C | The gain's error |
    | wild | The value + `size`, for one step; by default of either sign | The error |
    | intermittent | Nothing in 30 % of the time, five steps at once | |
    | dropped | Nothing in single steps, for all sensors or groups | The share of the values |
    | alternating | Nothing in every second step, for all sensors or groups | |
    | swapped | See `Injector._swap` | |
    | floating-tap | One group less `size`, and the next one plus `size` | Volts |
    | loose | The air's temperature, which the sensor nears in about 20 s | |
    | stopped | What was asked for, though the pump or heater is off | |
    | runs-unreported | Off, though the pump or heater runs in full | |
    """

    input: str
    kind: str
    start_s: float = 0.0
    end_s: float = math.inf
    index: int | None = None
    size: float | None = None


def heater_power_W(pack: Pack) -> float:
    """The power of a heater that is on: three quarters of the cells' typical heat."""
    return 0.75 * typical_load_W(pack) * len(pack.cells)


def _sizes(pack: Pack, name: str) -> tuple[float, float, float]:
    """An input's default offset, error in its gain, and error for one step."""
    current_A, heater_W = typical_current_A(pack), heater_power_W(pack)
    return {
        "current": (0.3 * current_A, 0.5, 5 * current_A),
        "voltage": (0.1, 0.05, 1.0),
        "sensor": (5.0, 0.25, 50.0),
        "air": (10.0, 0.5, 100.0),
        "coolant": (10.0, 0.5, 100.0),
        "flow": (0.4, 0.7, 5.0),
        "heater": (0.5 * heater_W, 0.5, 10 * heater_W),
    }[name]


def channels(pack: Pack, name: str) -> list[int]:
    """The groups, sensors, sinks or heaters whose failure this pack's filter could notice."""
    sinks, groups = range(len(pack.sinks)), range(len(pack.cells) // pack.parallel)
    return {
        "current": [0],
        "voltage": list(groups) if pack.spec.electrical.ocv_V else [],
        "sensor": [sensor for fed in pack.fed for sensor in fed],
        "air": [0],
        "coolant": list(sinks[1:]),
        "flow": [sink for sink in sinks if pack.sinks[sink].still < 1],
        "heater": list(range(len(pack.heaters))),
    }[name]


def possible_faults(pack: Pack) -> list[tuple[str, str]]:
    """Each input that the pack has, with each way to fail."""
    found = []
    for name in (name for name in INPUTS if channels(pack, name)):
        kinds = (*KINDS, *_FURTHER_KINDS.get(name, ()))
        if name == "flow" and not pack.module:
            kinds = ("stopped",)  # A chain is told of no flow, but its pump can fail.
        found += [(name, kind) for kind in kinds]
    return found


class Injector:
    """Applies one fault. `sensors` are the temperature sensors that it makes wrong."""

    def __init__(self, pack: Pack, fault: Fault, random: np.random.Generator) -> None:
        self.fault, self._pack, self._random = fault, pack, random
        choices = channels(pack, fault.input)
        self.index = int(random.choice(choices)) if fault.index is None else fault.index
        place = choices.index(self.index)
        self._other = choices[place + 1 if place + 1 < len(choices) else place - 1]
        offset, gain, wild = _sizes(pack, fault.input)
        sentinel = -40.0 if fault.input == "sensor" else float(random.choice([0.0, 65.535]))
        defaults = {"offset": offset, "scaled": gain, "floating": 0.3, "sentinel": sentinel}
        defaults["wild"] = wild * float(random.choice([-1, 1]))
        default = defaults.get(fault.kind.split("-")[0], math.nan)
        self._size = default if fault.size is None else fault.size
        self._dropouts = random.random(1009) < _DROPOUT_SHARE
        self._heater_W, self._begun = heater_power_W(pack), False
        self.sensors = {self.index} if fault.input == "sensor" else set()
        if fault.kind == "swapped" and fault.input == "sensor":
            self._other = choices[(place + len(choices) // 2) % len(choices)]
            self.sensors.add(self._other)
        elif fault.kind == "swapped" and fault.input == "air" and len(pack.sinks) == 1:
            self._other = int(random.choice(channels(pack, "sensor")))
            self.sensors.add(self._other)

    def _values(self, log: Log) -> Floats:
        """[row, channel, copy] a view of the input. A group's voltage has a copy for each cell."""
        if self.fault.input == "voltage":
            return log.voltage_V.reshape(len(log), -1, self._pack.parallel)
        columns = {
            "current": log.current_A,
            "sensor": log.reading_C,
            "flow": log.flow,
            "heater": log.heater_W,
        }.get(self.fault.input, log.sink_C)
        assert columns is not None
        return columns.reshape(len(log), -1, 1)

    def actuate(self, time_s: float, flow: Floats, heater_W: Floats) -> None:
        """Changes the true flows [sink] and heaters [heater], which start as what was asked for."""
        fault = self.fault
        if fault.kind in ACTUATOR_KINDS and fault.start_s <= time_s < fault.end_s:
            values, full = (flow, 1.0) if fault.input == "flow" else (heater_W, self._heater_W)
            values[self.index] = 0.0 if fault.kind == "stopped" else full

    def _swap(self, log: Log, values: Floats) -> None:
        """The current's sign is wrong, a flow or heater is inverted, or two wires are crossed.

        Those are of neighbouring groups, of two sensors far apart, or of the air and the coolant.
        Without a coolant, the air is crossed with a cell's sensor.
        """
        name, own = self.fault.input, values[:, self.index].copy()
        if name in {"current", "flow", "heater"}:
            values[:, self.index] = {"current": 0.0, "flow": 1.0}.get(name, self._heater_W) - own
            return
        if name in {"voltage", "sensor"}:
            other = values[:, self._other]
        elif len(self._pack.sinks) > 1:
            other = values[:, int(name == "air")]
        else:
            other = log.reading_C[:, self._other, None]
        values[:, self.index], other[:] = other, own

    def corrupt(self, log: Log) -> None:
        """Changes a log in place. Its rows must lie wholly inside the fault, or wholly outside."""
        fault = self.fault
        if not fault.start_s <= log.time_s[0] < fault.end_s:
            return
        values, steps = self._values(log), np.rint(log.time_s / self._pack.step_s).astype(int)
        own, sign = values[:, self.index], -1 if fault.kind.endswith("-down") else 1
        match fault.kind:
            case "missing":
                own[:] = np.nan
            case "stuck" | "sentinel":
                self._size = float(own[0, 0]) if math.isnan(self._size) else self._size
                own[:] = self._size
            case "offset-up" | "offset-down":
                own += sign * self._size
            case "scaled-up" | "scaled-down":
                own *= 1 + sign * self._size
            case "wild":
                own[0] += 0.0 if self._begun else self._size
            case "intermittent":
                own[self._dropouts[steps // _DROPOUT_STEPS % len(self._dropouts)]] = np.nan
            case "dropped":
                values[self._random.random(values.shape[:2]) < self._size] = np.nan
            case "alternating":
                values[steps % 2 == 1] = np.nan
            case "swapped":
                self._swap(log, values)
            case "floating-tap":
                own -= self._size
                values[:, self._other] += self._size
            case "loose":
                gone = -np.expm1((fault.start_s - log.time_s[:, None]) / _LOOSE_TIME_S)
                own += gone * (log.sink_C[:, :1] - own)
            case "runs-unreported":
                own[:] = 0.0
            case "stopped":
                pass
            case _:
                raise ValueError(f"there is no fault {fault.kind!r}")
        if fault.input in {"flow", "heater"} and fault.kind != "wild":
            # A BMS keeps these within their range, so a lasting fault does not show by its value.
            own[:] = own.clip(0.0, 1.0 if fault.input == "flow" else np.inf)
        self._begun = True
