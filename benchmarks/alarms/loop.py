"""The generated C in closed loop with the independent truth, with faults between the two."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, fields, replace

import numpy as np

from benchmarks.alarms.input_faults import Fault, Injector, heater_power_W
from benchmarks.truth.parameters import Parameters, typical_current_A
from benchmarks.truth.plant import Plant, Record, join, join_logs
from packtherm.arrays import Floats
from packtherm.estimates import Estimates
from packtherm.logs.log import Log
from packtherm.native.library import CompiledFilter, Library

CONTROL_S = 5.0
"""How often the load takes up a new limit."""

_OPEN_LOOP_STEPS = 10
"""The steps that pass at once where there is no limit, or no load to obey it."""

_TURN_SOC = (0.25, 0.85)
_SINK_SWING_K = 4.0
_SPELLS = 256


@dataclass(frozen=True)
class Duty:
    """What the pack is asked to do.

    A "steady" load has one size, and the flows hold. A "varying" one changes its size every 5 to
    120 s, with rests and reversals; every 2 to 7 minutes a module's flows change between full, half
    and off, and its heaters switch. Either load turns before the cells are full or empty. The air
    and the coolants swing slowly by 4 K.

    size:    the current's root mean square before the limit, in multiples of the typical one
    flow:    of a steady load
    heaters: whether they are used
    """

    load: str = "steady"
    size: float = 1.0
    flow: float = 1.0
    heaters: bool = False


REST = Duty(size=0.0)


@dataclass(frozen=True)
class Trace:
    """A whole run, without the steps that were slept through.

    truth:    the true pack, and in `truth.log` what sound sensors would have reported
    given:    what the filter was given
    found:    its estimates
    unharmed: those of a second filter that was given `truth.log`, if one was asked for
    faulty_sensors: the temperature sensors, from 0, that a fault has touched
    """

    truth: Record
    given: Log
    found: Estimates
    unharmed: Estimates | None
    faulty_sensors: frozenset[int]

    @property
    def excess_K(self) -> Floats:
        """[row, cell] how far the truth lies outside either margin; negative if inside both."""
        found, truth = self.found, self.truth
        hottest_K = abs(truth.max_C - found.max_C) - found.max_margin_K
        return np.asarray(
            np.maximum(hottest_K, abs(truth.min_C - found.min_C) - found.min_margin_K)
        )


def _join_estimates(parts: Sequence[Estimates]) -> Estimates:
    names = (member.name for member in fields(Estimates))
    return Estimates(**{name: np.concatenate([getattr(p, name) for p in parts]) for name in names})


class _Spells:
    """Values that each hold for a random time, and repeat after the last."""

    def __init__(self, values: np.ndarray, durations_s: Floats) -> None:
        self._values, self._ends_s = values, durations_s.cumsum()

    def at(self, time_s: Floats) -> Floats:
        return np.asarray(self._values[self._ends_s.searchsorted(time_s % self._ends_s[-1])])


class ClosedLoop:
    """A filter and a true pack. The load obeys `limit_A`, where the pack has one.

    `seed` decides the load, the noise, which channel fails and, without `parameters`, the true
    pack. `time_scale` stretches the load's spells and the sinks' swing. `latest` holds the
    estimates of the last few steps.
    """

    def __init__(
        self,
        library: Library,
        seed: int,
        faults: Sequence[Fault] = (),
        *,
        parameters: Parameters | None = None,
        time_scale: float = 1.0,
        unharmed: bool = False,
    ) -> None:
        self.pack = pack = library.pack.whole
        self.plant = Plant(pack, seed, parameters)
        self._filter = CompiledFilter(library)
        self._unharmed = CompiledFilter(library) if unharmed else None
        self._injectors = [
            Injector(pack, fault, np.random.default_rng([seed, 3, number]))
            for number, fault in enumerate(faults)
        ]
        self._edges_s = sorted({s for fault in faults for s in (fault.start_s, fault.end_s)})

        random = np.random.default_rng([seed, 2])
        sizes = random.uniform(0.3, 1.6, _SPELLS) * random.choice(
            [1, 0, -1], _SPELLS, p=[0.7, 0.1, 0.2]
        )
        self._sizes, self._flows, self._heating = (
            _Spells(values, time_scale * random.uniform(*range_s, _SPELLS))
            for values, range_s in (
                (sizes / np.sqrt(np.mean(sizes**2)), (5, 120)),
                (random.choice([1.0, 1.0, 0.5, 0.0], _SPELLS), (120, 420)),
                (np.arange(1, _SPELLS + 1) % 2.0, (120, 420)),
            )
        )
        self._radians_per_s = 2 * np.pi / (time_scale * random.uniform(2400, 4800, len(pack.sinks)))
        self._swing_K = _SINK_SWING_K * random.choice([-1, 1], len(pack.sinks))
        self._default_C = np.array([sink.default_C for sink in pack.sinks])
        self._driven = np.array([pack.module and sink.still < 1 for sink in pack.sinks])
        self._typical_A, self._heater_W = typical_current_A(pack), heater_power_W(pack)
        self._capacity_As = 3600 * pack.spec.electrical.capacity_Ah * pack.parallel
        self._direction, self._limit_A = 1.0, 0.0 if pack.spec.limit else math.inf
        self._records: list[Record] = []
        self._given: list[Log] = []
        self._found: list[Estimates] = []
        self._found_unharmed: list[Estimates] = []

    @property
    def time_s(self) -> float:
        """The time of the next step."""
        return self.plant.time_s

    @property
    def latest(self) -> Estimates:
        """The estimates of the last few steps."""
        return self._found[-1]

    def _sink_C(self) -> Floats:
        return np.asarray(
            self._default_C + self._swing_K * np.sin(self._radians_per_s * self.time_s)
        )

    def _take_steps(self, duty: Duty, steps: int) -> None:
        pack, soc = self.pack, self.plant.soc[0]
        time_s = self.time_s + np.arange(steps) * pack.step_s
        if not _TURN_SOC[0] < soc < _TURN_SOC[1]:
            self._direction = 1.0 if soc > 0.5 else -1.0
        size, flow, heating = np.ones(steps), duty.flow, 1.0
        if duty.load == "varying":
            size, now_s = self._sizes.at(time_s), time_s[:1]
            flow, heating = self._flows.at(now_s)[0], self._heating.at(now_s)[0]
        wanted_A = self._direction * duty.size * self._typical_A * size
        # However long a step is, it must not run the cells full or empty.
        room_A = np.maximum([soc - 0.05, 0.95 - soc], 0) * self._capacity_As / (steps * pack.step_s)
        out_A, in_A = np.minimum(room_A, self._limit_A)
        current_A = np.maximum(np.minimum(wanted_A, out_A), -in_A)
        asked_flow = np.where(self._driven, flow, 1.0)
        asked_W = np.full(len(pack.heaters), self._heater_W * heating * duty.heaters)
        true_flow, true_W = asked_flow.copy(), asked_W.copy()
        for injector in self._injectors:
            injector.actuate(self.time_s, true_flow, true_W)
        record = self.plant.advance(current_A, self._sink_C(), true_flow, true_W)

        sound, no_field = record.log, np.zeros(steps, bool)
        given = replace(
            sound,
            current_A=sound.current_A.copy(),
            voltage_V=sound.voltage_V.copy(),
            sink_C=sound.sink_C.copy(),
            reading_C=sound.reading_C.copy(),
            flow=asked_flow[None].repeat(steps, 0),
            heater_W=asked_W[None].repeat(steps, 0),
        )
        for injector in self._injectors:
            injector.corrupt(given)
        self._records.append(record)
        self._given.append(given)
        self._found.append(self._filter.advance(given, no_field))
        if self._unharmed:
            self._found_unharmed.append(self._unharmed.advance(sound, no_field))
        if pack.spec.limit:
            self._limit_A = float(self.latest.limit_A[-1])

    def run(self, duty: Duty, until_s: float) -> None:
        """Takes steps until the time `until_s`."""
        step_s, obeys = self.pack.step_s, self.pack.spec.limit and duty.size
        most = max(1, round(CONTROL_S / step_s)) if obeys else _OPEN_LOOP_STEPS
        for stop_s in [*(edge_s for edge_s in self._edges_s if edge_s < until_s), until_s]:
            while self.time_s < stop_s:
                self._take_steps(duty, min(most, math.ceil((stop_s - self.time_s) / step_s)))

    def sleep(self, duration_s: int) -> None:
        """Parks the pack, and tells the filters."""
        self.plant.rest(duration_s, self._sink_C())
        self._filter.sleep(duration_s)
        if self._unharmed:
            self._unharmed.sleep(duration_s)

    def trace(self) -> Trace:
        """All steps so far."""
        return Trace(
            truth=join(self._records),
            given=join_logs(self._given),
            found=_join_estimates(self._found),
            unharmed=_join_estimates(self._found_unharmed) if self._unharmed else None,
            faulty_sensors=frozenset(s for each in self._injectors for s in each.sensors),
        )
