"""A fast charge on the independent truth, after `fit`: python -m benchmarks.limit.independent

One true pack of the example `fast-charge` gives two bench logs, with thermocouples inside two cells
and on the face that an end plate covers. The pack file starts from the default `[uncertainty]`, and
is fitted to them. Other packs of the same make are then charged, each with and without a weak cell
that has no sensor. The sensor rule is the quickest that is safe in all of them.
"""

import sys
from dataclasses import replace
from functools import partial

import numpy as np

import packtherm
from benchmarks.markdown import table
from benchmarks.truth.parameters import Parameters, draw
from benchmarks.truth.plant import Plant, Record, join
from packtherm.arrays import Bools, Floats
from packtherm.charging.conditions import Conditions
from packtherm.charging.loop import TOLERATED_EXCESS, Now, Outcome, run
from packtherm.charging.results import describe_sensor_rule
from packtherm.charging.rules import GeneratedC, SensorRule, perfect_knowledge, sensor_rules
from packtherm.charging.search import Safety, made_safe, quickest_rule
from packtherm.logs.log import Log
from packtherm.model.heat import Resistances
from packtherm.native.library import compile_design
from packtherm.pack.load import pack_from_tables, pack_tables
from packtherm.pack.pack import Pack
from packtherm.scopes import design_filter

WEAK_CELL, WEAK_FACTOR, PACKS = 4, 1.4, 3
CONDITIONS = Conditions(start_C=(10.0, 25.0, 40.0), charger_A=200.0, pump_above_C=30.0)
_STEP_S, _SEARCH_STEP_S, _LONGEST_S = 6.0, 24.0, 5400.0
_CELL_J_PER_K = 1200.0  # Only sets how perfect knowledge nears max_C.


def _example(step_s: float, stated: bool) -> Pack:
    """With the bench's thermocouples, and with its `[uncertainty]` only if that is `stated`."""
    tables = pack_tables(packtherm.example_pack("fast-charge"))
    tables["pack"]["step_s"] = step_s
    for name, height_mm in (("top", 90.0), ("bottom", 10.0)):
        inside = {"at_mm": [74.0, 17.0, height_mm], "cells": [3, 8], "reference": True}
        tables["sensors"].append({"name": name, **inside})
    tables["sensors"].append({"name": "end", "face": "-y", "cells": [1], "reference": True})
    if not stated:
        tables["uncertainty"] = {"load_W": tables["uncertainty"]["load_W"]}
    return pack_from_tables(tables, "fast-charge")


def of_one_make(make: int, seed: int) -> Parameters:
    """The make's errors lie within the default `[uncertainty]`. The cells' spreads and the sensors'
    offsets are each pack's own, and lie within the example's."""
    common, own = draw(_example(_STEP_S, False), make), draw(_example(_STEP_S, True), seed)

    def spread(around: object, like: object) -> tuple[float, ...]:
        values = np.asarray(like, float)
        return tuple((np.asarray(around, float).mean() * values / values.mean()).tolist())

    return replace(
        common,
        thermal=replace(
            common.thermal, cooling=spread(common.thermal.cooling, own.thermal.cooling)
        ),
        resistance=spread(common.resistance, own.resistance),
        capacity=own.capacity,
        sensor_offset_K=own.sensor_offset_K,
    )


def bench_logs(pack: Pack, parameters: Parameters) -> list[Log]:
    """A warm and a cold log. Each leg is minutes, amperes and the pump's flow."""
    warm = [(2, 0, 0), (8, -160, 0), (14, -110, 1), (12, 0, 1), (16, 150, 1), (12, 0, 0)]
    cold = [(2, 0, 0), (12, 130, 0), (8, 0, 0), (10, 150, 1), (22, -100, 1), (12, 0, 1)]
    logs = []
    for start_C, soc, legs in ((25.0, 0.15, warm), (5.0, 0.85, cold)):
        plant = Plant(pack, 0, replace(parameters, start_C=start_C, start_soc=soc))
        sink_C = np.array([start_C, pack.sinks[1].default_C])
        records = [
            plant.advance([amps] * round(60 * minutes / pack.step_s), sink_C, np.array([1.0, flow]))
            for minutes, amps, flow in legs
        ]
        logs.append(join(records).log)
    return logs


class Plants:
    """`Packs` made of the independent truth. Noise is left to the rule that reads them."""

    def __init__(self, pack: Pack, packs: list[Parameters], repeats: int = 1) -> None:
        self.pack, self.step_s = pack, pack.step_s
        self.sink_C = np.tile(CONDITIONS.sink_C(pack), (repeats, 1))
        quiet = [
            replace(each, start_soc=CONDITIONS.from_soc, sensor_noise=0.0, voltage_noise_mV=0.0)
            for each in packs
        ]
        self._plants = [
            Plant(pack, 0, replace(each, start_C=sink_C[0]))
            for each in quiet
            for sink_C in self.sink_C
        ]
        self._shape, self._resistances = (len(packs), len(self.sink_C)), Resistances(pack)
        self._factor = np.array([np.multiply(p.resistance, p.group_resistance) for p in packs])
        self._observe()

    def _observe(self) -> None:
        max_C, min_C, mean_C, reading_C, soc = (
            np.reshape(each, (*self._shape, -1))
            for each in zip(*((*p.temperatures_C(), p.soc) for p in self._plants), strict=True)
        )
        ohm = self._resistances(mean_C) * self._factor[:, None]
        K_per_A2 = ohm * self.step_s / _CELL_J_PER_K
        self.now = Now(max_C, min_C, np.ones_like(ohm), K_per_A2, soc, reading_C)

    def max_current_A(self, max_V: float) -> Floats:
        """This study has no voltage limit."""
        return np.full(self._shape, np.inf)

    def advance(self, current_A: Floats, running: Bools, heater_W: Floats) -> Floats:
        """See `Packs`."""
        records: list[Record] = [
            plant.advance([-float(current_A[at])], self.sink_C[at[1]], np.array([1.0, running[at]]))
            for plant, at in zip(self._plants, np.ndindex(self._shape), strict=True)
        ]
        self._observe()
        voltage_V = np.reshape([each.log.voltage_V for each in records], (*self._shape, -1))
        return np.array([voltage_V, voltage_V])


def _under_sensor_rules(pack: Pack, packs: list[Parameters], rules: list[SensorRule]) -> Outcome:
    true = Plants(pack, packs, len(rules))
    return run(true, sensor_rules(true, rules, CONDITIONS.charger_A), CONDITIONS, _LONGEST_S)


def study(make: int) -> None:
    """Fits one make, and prints its charges."""
    pack = _example(_STEP_S, False)
    logs = bench_logs(pack, of_one_make(make, 100))
    sound = [of_one_make(make, 101 + number) for number in range(PACKS)]
    weak = tuple(np.where(np.arange(len(pack.cells)) == WEAK_CELL - 1, WEAK_FACTOR, 1.0).tolist())
    packs = sound + [replace(each, group_resistance=weak) for each in sound]

    library = compile_design(design_filter(packtherm.fit(pack, logs).pack), "float")
    true = Plants(pack, packs)
    outcomes = {"packtherm": run(true, GeneratedC(library, true, make), CONDITIONS, _LONGEST_S)}
    true = Plants(pack, packs)
    outcomes["Perfect knowledge"] = run(true, perfect_knowledge(true), CONDITIONS, _LONGEST_S)
    assert pack.spec.limit
    safety = Safety(pack.spec.limit.max_C, TOLERATED_EXCESS)
    coarse = partial(_under_sensor_rules, _example(_SEARCH_STEP_S, False), packs[::PACKS])
    rule = quickest_rule(coarse, safety, generations=12)
    rule, outcomes["Sensor rule"] = made_safe(
        partial(_under_sensor_rules, pack, packs), safety, rule
    )

    rows = [
        (
            which,
            name,
            f"{each.time_s[half].mean() / 60:.1f}",
            f"{each.peak_C[half].max():.1f}",
            f"{100 * each.excess[half].max():.1f}",
        )
        for which, half in (("Sound", slice(PACKS)), ("One weak cell", slice(PACKS, None)))
        for name, each in outcomes.items()
    ]
    header = ["Packs", "Rule", "Minutes", "True peak, °C", "Over the table, %"]
    table(f"Make {make}. {describe_sensor_rule(pack, rule)}", header, rows)


if __name__ == "__main__":
    for each in sys.argv[1:] or ["1", "2"]:
        study(int(each))
