"""Healthy packs in varied service, as wrong as `[uncertainty]` allows."""

from dataclasses import fields, replace
from typing import Any

import numpy as np

import packtherm
from packtherm.arrays import Floats
from packtherm.filters.exercise import typical_load_W
from packtherm.logs.log import Log, blank_log
from packtherm.model.heat import Resistances
from packtherm.pack.load import pack_from_tables, pack_tables
from packtherm.pack.pack import Pack
from packtherm.simulation.loads import udds_profile
from packtherm.simulation.simulate import Simulation
from packtherm.simulation.truth import SCALES, Truth

_TWIN_STEP_S = 10.0


def changed(name: str, **changes: Any) -> Pack:
    """An example with some keys of its tables changed."""
    tables = pack_tables(packtherm.example_pack(name))
    for key, value in changes.items():
        tables[key] = tables.get(key, {}) | value if isinstance(value, dict) else value
    return pack_from_tables(tables, name)


def lfp280_as_module(**changes: Any) -> Pack:
    """`lfp280-module` on one MCU, with a fine grid."""
    tables = {"cell": {"grid": [9, 9, 7]}, "filter": {"scope": "module"}}
    return changed("lfp280-module", **tables | changes)


def random_truth(pack: Pack, random: np.random.Generator, ends: float = 0.0) -> Truth:
    """On the pack's own grid. Each error is uniform, but lies at an end with the chance `ends`."""
    table = pack.spec.uncertainty
    signs = np.clip(random.uniform(-1, 1, len(SCALES)) / max(1 - ends, 1e-9), -1, 1)
    scales: dict[str, Any] = {
        name: 1 + sign * getattr(table, f"{name}_percent") / 100
        for name, sign in zip(SCALES, signs, strict=True)
    }
    return Truth(
        heat_spread=table.heat_spread_percent / 100,
        cooling_spread=table.cooling_spread_percent / 100,
        sensor_offset_K=table.sensor_offset_K,
        **scales,
    )


def _shape(pack: Pack, kind: str, rows: int, random: np.random.Generator) -> Floats:
    """[row] a current whose mean square is 1."""
    time_s = np.arange(rows) * pack.step_s
    shape: np.ndarray
    if kind == "drive":
        shape = udds_profile(pack, rows * pack.step_s).current_A
    elif kind == "pulses":
        shape = 1.0 * (time_s / random.uniform(20, 400) % 1 < random.uniform(0.4, 0.8))
    elif kind == "waves":
        shape = np.sin(2 * np.pi * time_s / random.uniform(60, 1800) + 1)
    else:
        shape = np.ones(rows)
    return np.asarray(shape / np.sqrt(np.mean(shape**2)))


def loaded(pack: Pack, part: Floats) -> Log:
    """Discharge or charge with `part` [row] of the current that gives the typical heat at 25 °C.

    The current turns before the cells are full or empty. A pack without a resistance is given
    the heat itself.
    """
    resistances, log = Resistances(pack), blank_log(pack, len(part))
    heat_W = typical_load_W(pack) * part**2
    if not resistances.known.all():
        return replace(log, heat_W=heat_W[:, None] * np.ones(len(pack.cells)))
    ohm = np.median(resistances(np.full(len(pack.cells), 25.0)))
    size_A = np.sqrt(heat_W / ohm)
    swings = np.cumsum(size_A) * pack.step_s / 3600 / (0.4 * pack.spec.electrical.capacity_Ah)
    return replace(log, current_A=pack.parallel * size_A * (-1.0) ** np.floor(swings))


def service(pack: Pack, hours: float, random: np.random.Generator, rests: bool = True) -> Log:
    """Spells of driving, pulses, waves, steady load and rest, at 0.2 to 1.2 times the typical heat.

    The air drifts, and a coolant steps by up to 4 K. In a module, pumps and heaters switch too.
    """
    rows, sinks = round(hours * 3600 / pack.step_s), len(pack.sinks)
    part, step_K = np.zeros(rows), np.zeros((rows, sinks))
    flow, heater_W, start = np.ones((rows, sinks)), np.zeros((rows, len(pack.heaters))), 0
    while start < rows:
        spell = slice(start, min(rows, start + int(random.uniform(300, 2400) / pack.step_s) + 2))
        kind = random.choice(["drive", "pulses", "waves", "steady", "rest"][: 4 + rests])
        size = np.sqrt(random.uniform(0.2, 1.2)) * (kind != "rest")
        part[spell] = (
            size * _shape(pack, kind, max(spell.stop - start, 60), random)[: spell.stop - start]
        )
        step_K[spell, 1:] = random.uniform(-4, 4, sinks - 1)
        if pack.module and random.random() < 0.25:
            short = slice(start, min(spell.stop, start + round(600 / pack.step_s)))
            flow[short] = random.choice([0.0, 0.0, random.random()])
            heater_W[short] = typical_load_W(pack) * len(pack.cells) * random.random()
        start = spell.stop
    log = loaded(pack, part)
    phase = 2 * np.pi * (log.time_s / random.uniform(3600, 86400) + random.random())
    step_K[:, 0] = random.uniform(0, 5) * np.sin(phase)
    return replace(
        log,
        sink_C=log.sink_C + step_K + random.uniform(-10, 5),
        flow=flow if pack.module else None,
        heater_W=heater_W if pack.heaters else None,
    )


class Twin:
    """A pack as the whole-pack simulator sees it, whatever its scope, in steps of about 10 s.

    That is ten times as quick. `load` must be given on `Twin.pack`, and so changes every `stride`
    rows of the pack's own log. A chain whose cells touch perfectly stays as it is, since a module
    would put their walls between them.
    """

    def __init__(self, pack: Pack) -> None:
        self.own, self.stride, tables = pack, 1, pack_tables(pack)
        if pack.module or pack.spec.gap or len(pack.cells) == 1:
            self.stride = max(1, round(_TWIN_STEP_S / pack.step_s))
            tables["pack"]["step_s"] = pack.step_s * self.stride
            tables["filter"] = {"scope": "module"}
        twin = pack_from_tables(tables, pack.source)
        quiet = tuple(replace(sensor, noise_K=0.0) for sensor in twin.sensors)
        self.pack = replace(twin, sensors=quiet)

    def service(self, hours: float, random: np.random.Generator, rests: bool = True) -> Log:
        """`service`, with no more than the pack's own scope can follow."""
        load = service(self.pack, hours, random, rests)
        return load if self.own.module else replace(load, flow=None)

    def log(self, run: Simulation, random: np.random.Generator) -> Log:
        """The run at the pack's own step, with noise on its readings and 0.5 mV on its voltages."""
        rows = (len(run.log) - 1) * self.stride + 1
        given = {name: getattr(run.log, name) for name in (f.name for f in fields(Log))}
        held: dict[str, Any] = {
            name: values.repeat(self.stride, 0)[:rows]
            for name, values in given.items()
            if isinstance(values, np.ndarray)
        }
        time_s = held["time_s"] = np.arange(rows) * self.own.step_s
        noise_K = [sensor.noise_K for sensor in self.own.sensors]
        between_C = [np.interp(time_s, run.log.time_s, each) for each in run.log.reading_C.T]
        held["reading_C"] = random.normal(np.reshape(between_C, (-1, rows)).T, noise_K)
        groups_V = random.normal(held["voltage_V"][:, :: self.own.parallel], 0.0005)
        held["voltage_V"] = groups_V.round(3).repeat(self.own.parallel, 1)
        return replace(run.log, **held)
