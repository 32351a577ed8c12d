"""The true pack in closed loop: inputs in, measurements and true temperatures out."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from benchmarks.truth.circuit import Circuit, Response
from benchmarks.truth.parameters import Parameters, draw
from benchmarks.truth.thermal import thermal_system
from packtherm.arrays import Floats
from packtherm.logs.log import Log
from packtherm.pack.pack import Pack

_UPDATE_STEPS, _UPDATE_S = 10, 60.0
"""The resistances follow the temperature at least this often, in steps and in seconds."""

_MAX_REST_STEPS = 256
"""A rest passes in strides of up to this many steps."""


@dataclass(frozen=True)
class Record:
    """Some steps of a true pack. A row's temperatures precede its inputs, as in a `Log`.

    log:                  what a BMS with sound sensors measures; its arrays may be written to
    max_C, min_C, mean_C: [row, cell], the true hottest spot, coldest spot and mean of the core
    heat_W:               [row, cell], the true heat, without that of a short and the busbars
    soc:                  [row, group]
    """

    log: Log
    max_C: Floats
    min_C: Floats
    mean_C: Floats
    heat_W: Floats
    soc: Floats


def join_logs(logs: Sequence[Log]) -> Log:
    """The rows of several logs that have the same columns."""
    names = [name for name, value in vars(logs[0]).items() if isinstance(value, np.ndarray)]
    columns: dict[str, Any] = {n: np.concatenate([getattr(log, n) for log in logs]) for n in names}
    return Log(**columns)


def join(records: Sequence[Record]) -> Record:
    """The rows of several records."""
    names = [name for name in vars(records[0]) if name != "log"]
    columns = {name: np.concatenate([getattr(each, name) for each in records]) for name in names}
    return Record(join_logs([each.log for each in records]), **columns)


class Plant:
    """A true pack that goes on from one call to the next, at the pack's step.

    `seed` decides the noise and, unless `parameters` are given, the pack. Sinks, flows and heaters
    are the true ones, [sink] and [heater]; they default to the file's, to full flow and to off.
    """

    def __init__(self, pack: Pack, seed: int = 0, parameters: Parameters | None = None) -> None:
        self.pack, self.parameters = pack, parameters or draw(pack, seed)
        short, start_C = self.parameters.short, self.parameters.start_C
        spot = (short.cell, short.at_mm or pack.geometry.centre_mm) if short else None
        self._system = thermal_system(pack, self.parameters.thermal, spot)
        self._circuit = Circuit(pack, self.parameters)
        self._random = np.random.default_rng([seed, 1])
        self._default_C = np.array([sink.default_C for sink in pack.sinks])
        self._state = self._system.uniform * (self._default_C[0] if start_C is None else start_C)
        stated_K = [sensor.offset_K for sensor in pack.sensors]
        self._offset_K = np.add(stated_K, self.parameters.sensor_offset_K)
        self._noise = np.r_[
            self.parameters.current_noise_A,
            np.full(len(pack.sinks), self.parameters.sink_noise_K),
            np.multiply([sensor.noise_K for sensor in pack.sensors], self.parameters.sensor_noise),
            np.full(len(self.soc), self.parameters.voltage_noise_mV / 1000),
        ]
        self._steps = 0

    @property
    def time_s(self) -> float:
        """The time of the next step."""
        return self._steps * self.pack.step_s

    @property
    def soc(self) -> Floats:
        """[group] the true state of charge, 0 to 1."""
        return self._circuit.soc

    @property
    def stored_J(self) -> float:
        """The heat in the cells and the hardware, above 0 °C."""
        return float(self._system.stored_J @ self._state)

    def temperatures_C(self) -> tuple[Floats, Floats, Floats, Floats]:
        """Before the next step: [cell] the hottest spot, the coldest and the mean, and [sensor]
        the readings without their noise."""
        system, states = self._system, self._state[None]
        (max_C,), (min_C,) = system.spots_C(states)
        reading_C = system.readings_C(states)[0] + self._offset_K
        return max_C, min_C, self._state @ system.mean, reading_C

    def _take_steps(
        self, current_A: Floats, stride: int, sink_C: Floats, flow: Floats, heater_W: Floats | float
    ) -> tuple[Floats, Response]:
        """Steps of `stride` times the pack's. Returns the state before each, [step, state]."""
        system, short, steps = self._system, self.parameters.short, len(current_A)
        step_s, cells = stride * self.pack.step_s, len(self.pack.cells)
        inputs = np.zeros((steps, cells + 3 + len(self.pack.heaters) + len(sink_C)))
        if short:
            active = (self.time_s - short.start_s) / step_s + np.arange(1, steps + 1)
            inputs[:, cells] = short.power_W * active.clip(0, 1)
        response = self._circuit.advance(
            current_A, inputs[:, cells], self._state @ system.mean, step_s
        )
        inputs[:, :cells], inputs[:, cells + 1] = response.heat_W, response.busbar_W
        inputs[:, cells + 2] = current_A**2
        inputs[:, cells + 3 : -len(sink_C)], inputs[:, -len(sink_C) :] = heater_W, sink_C
        F, G = system.propagator(tuple(flow.tolist()), step_s)
        states, state = np.empty((steps, system.states)), self._state
        for step, driven in enumerate(inputs @ G.T):
            states[step] = state
            state = F @ state + driven
        self._state, self._steps = state, self._steps + steps * stride
        return states, response

    def advance(
        self,
        current_A: Floats | Sequence[float],
        sink_C: Floats | None = None,
        flow: Floats | None = None,
        heater_W: Floats | None = None,
    ) -> Record:
        """Takes a step for each of `current_A`, discharge positive. The other inputs hold."""
        pack, current_A = self.pack, np.asarray(current_A, float)
        rows, most = len(current_A), max(1, min(_UPDATE_STEPS, int(_UPDATE_S / pack.step_s)))
        if rows > most:
            parts = (current_A[row : row + most] for row in range(0, rows, most))
            return join([self.advance(part, sink_C, flow, heater_W) for part in parts])
        sink_C = self._default_C if sink_C is None else sink_C
        flow = np.ones(len(sink_C)) if flow is None else flow
        heater_W = np.zeros(len(pack.heaters)) if heater_W is None else heater_W
        time_s = (self._steps + np.arange(rows, dtype=float)) * pack.step_s
        states, response = self._take_steps(current_A, 1, sink_C, flow, heater_W)

        noise = self._random.standard_normal((rows, len(self._noise))) * self._noise
        first_sensor, first_group = 1 + len(sink_C), len(self._noise) - len(self.soc)
        voltage_V = response.voltage_V + noise[:, first_group:]
        if step_V := self.parameters.voltage_step_mV / 1000:
            voltage_V = np.rint(voltage_V / step_V) * step_V
        reading_C = self._system.readings_C(states) + self._offset_K
        log = Log(
            time_s=time_s,
            current_A=current_A + noise[:, 0],
            voltage_V=voltage_V.repeat(pack.parallel, 1),
            heat_W=np.full(response.heat_W.shape, np.nan),
            ripple_W=np.zeros(response.heat_W.shape),
            sink_C=sink_C + noise[:, 1:first_sensor],
            reading_C=reading_C + noise[:, first_sensor:first_group],
            flow=flow[None].repeat(rows, 0),
            heater_W=heater_W[None].repeat(rows, 0),
        )
        max_C, min_C = self._system.spots_C(states)
        return Record(log, max_C, min_C, states @ self._system.mean, response.heat_W, response.soc)

    def rest(
        self, duration_s: float, sink_C: Floats | None = None, flow: Floats | None = None
    ) -> None:
        """Passes the nearest whole number of steps without current or heaters, as in a sleep.

        A module's pumps and fan stop, unless `flow` says otherwise. A chain's keep running, since
        its filter knows no other flow. A short goes on, and may begin.
        """
        sink_C = self._default_C if sink_C is None else sink_C
        flow = np.full(len(sink_C), float(not self.pack.module)) if flow is None else flow
        left, stride = round(duration_s / self.pack.step_s), _MAX_REST_STEPS
        while left:
            steps, left = divmod(left, stride)
            for first in range(0, steps, 32):
                self._take_steps(np.zeros(min(32, steps - first)), stride, sink_C, flow, 0.0)
            stride //= 16

    def run(self, profile: Log) -> Record:
        """Follows a profile's current, sinks, flows and heaters in open loop."""
        flow = np.ones_like(profile.sink_C) if profile.flow is None else profile.flow
        off_W = np.zeros((len(profile), len(self.pack.heaters)))
        heater_W = off_W if profile.heater_W is None else profile.heater_W
        held = np.c_[profile.sink_C, flow, heater_W]
        starts = np.flatnonzero(np.r_[True, np.diff(held, axis=0).any(1)])
        currents_A = np.split(profile.current_A, starts[1:])
        return join(
            [
                self.advance(current_A, profile.sink_C[row], flow[row], heater_W[row])
                for row, current_A in zip(starts, currents_A, strict=True)
            ]
        )
