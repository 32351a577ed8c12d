"""The three rules that set a charge's current."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from packtherm.arrays import Floats
from packtherm.charging.loop import Packs, Rule, Step, charge_table, fed_readings_C, permitted_A
from packtherm.estimates import Estimates
from packtherm.filters.exercise import least_flow
from packtherm.logs.log import blank_log
from packtherm.native.library import CompiledFilter, Library

RESTED_S = 8 * 3600
_VOLTAGE_NOISE_V = 0.0005
_PERFECT_RESERVE_K = 0.02
_INPUTS = ("current_A", "soc", "voltage_V", "reading_C", "sink_C", "flow", "heater_W")


class GeneratedC:
    """A `Rule`: each run has its own filter, and obeys `charge_limit_A`.

    The filters get noisy readings and voltages, and the BMS's state of charge. Where the truth
    takes longer steps than they do, what it gives them is interpolated.
    """

    def __init__(self, library: Library, packs: Packs, seed: int) -> None:
        self._pack = pack = packs.pack
        self._random, self._shape = np.random.default_rng([seed, 1]), packs.now.soc.shape[:2]
        rows = round(packs.step_s / pack.step_s)
        self._parts = (np.arange(rows) / rows)[:, None]
        blank = replace(
            blank_log(pack, rows),
            flow=np.ones((rows, len(pack.sinks))),
            heater_W=np.zeros((rows, len(pack.heaters))),
            soc=np.zeros(rows),
        )
        self._inputs = {
            name: np.zeros((*self._shape, *getattr(blank, name).shape)) for name in _INPUTS
        }
        self._inputs["sink_C"][:] = packs.sink_C[:, None]
        self._steps = []
        for run in np.ndindex(self._shape):
            filter = CompiledFilter(library)
            filter.sleep(RESTED_S)
            own: dict[str, Any] = {name: each[run] for name, each in self._inputs.items()}
            log = replace(blank, **own)
            self._steps.append(filter.bind(log, np.zeros(rows, bool)))
        self._last: dict[int, Estimates] = {}
        self._margins_K: list[tuple[float, float]] = []
        self._noise_K = np.array([sensor.noise_K for sensor in pack.sensors])
        self._least_flow = np.array(least_flow(pack))

    @property
    def margins_K(self) -> Floats:
        """[hot | cold] the widest margin of any cell, on average over the first pack's runs."""
        return np.asarray(np.mean(self._margins_K, axis=0))

    @property
    def alarmed(self) -> int:
        """The number of packs in which an alarm was raised."""
        return len({run // self._shape[1] for run, last in self._last.items() if last.alarm.any()})

    def _between(self, first: Floats, last: Floats, noise: Floats | float = 0.0) -> Floats:
        """[pack, run, row, value] over a step."""
        values = first[:, :, None] + (last - first)[:, :, None] * self._parts
        return np.asarray(values + noise * self._random.standard_normal(values.shape))

    def __call__(self, step: Step) -> Floats:
        """See `Rule`."""
        inputs, before, after, pack = self._inputs, step.before, step.after, self._pack
        voltage_V = self._between(step.voltage_V[0], step.voltage_V[1], _VOLTAGE_NOISE_V)
        inputs["voltage_V"][:] = voltage_V.repeat(pack.parallel, axis=3)
        inputs["reading_C"][:] = self._between(before.reading_C, after.reading_C, self._noise_K)
        inputs["soc"][:] = self._between(before.soc, after.soc).mean(3)
        inputs["current_A"][:] = -step.current_A[..., None]
        inputs["flow"][:] = np.maximum(step.running[..., None, None], self._least_flow)
        inputs["heater_W"][:] = step.heater_W[..., None, None]
        limit_A = np.zeros(len(self._steps))
        for run in np.flatnonzero(step.active).tolist():
            found = self._last[run] = self._steps[run]()
            limit_A[run] = found.charge_limit_A[-1]
            if run < self._shape[1]:
                self._margins_K.append((found.max_margin_K.max(), found.min_margin_K.max()))
        return limit_A.reshape(self._shape)


def perfect_knowledge(packs: Packs, hot_K: float = 0.0, cold_K: float = 0.0) -> Rule:
    """The table at every cell's true spots, and the heat that halves its headroom in each step.

    `hot_K` and `cold_K` are margins, to find out what each would cost by itself.
    """
    assert packs.pack.spec.limit
    table, max_C = charge_table(packs.pack), packs.pack.spec.limit.max_C - hot_K

    def allowed_A(step: Step) -> Floats:
        now = step.after
        wanted_K = (max_C - _PERFECT_RESERVE_K - now.max_C) / 2
        more_A2 = ((wanted_K - (now.max_C - step.before.max_C)) / now.K_per_A2).min(2)
        thermal_A = np.sqrt(np.maximum(step.current_A**2 + more_A2, 0))
        return np.asarray(np.minimum(thermal_A, permitted_A(table, now, cold_K)))

    return allowed_A


@dataclass(frozen=True)
class SensorRule:
    """The table at the coldest reading less `offset_K`, and no more than a ramp on the warmest
    reading: the charger's full current at `ramp_from_C`, and none at `ramp_to_C`."""

    offset_K: float
    ramp_from_C: float
    ramp_to_C: float


def sensor_rules(packs: Packs, rules: list[SensorRule], charger_A: float) -> Rule:
    """Each of `rules` takes an equal stretch of the runs."""
    table, parallel = charge_table(packs.pack), packs.pack.parallel
    values = np.array([(each.offset_K, each.ramp_from_C, each.ramp_to_C) for each in rules])
    offset_K, from_C, to_C = values.repeat(len(packs.sink_C) // len(rules), axis=0).T

    def allowed_A(step: Step) -> Floats:
        reading_C, soc = fed_readings_C(packs, step.after), step.after.soc.mean(2)
        ramp_A: Floats = charger_A * np.maximum((to_C - reading_C.max(2)) / (to_C - from_C), 0)
        if table is None:
            return ramp_A
        return np.minimum(ramp_A, parallel * table.at(reading_C.min(2) - offset_K, soc))

    return allowed_A
