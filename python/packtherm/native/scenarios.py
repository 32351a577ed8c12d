"""The runs on which generated code is held against the reference."""

from dataclasses import replace
from functools import cache, partial

import numpy as np

from packtherm.emit.cell.scales import MAX_C, MIN_C
from packtherm.filters.design import Design
from packtherm.filters.exercise import typical_load_W
from packtherm.logs.log import Log
from packtherm.model.heat import Resistances, open_circuit_V
from packtherm.model.limits import steps_in
from packtherm.module.voltage import VoltagePace
from packtherm.native.charge_scenarios import charge_scenarios
from packtherm.native.fault_scenarios import (
    LONG_ROWS,
    ROWS,
    fault_scenarios,
    missing_inputs,
    slow_sensors,
)
from packtherm.native.scenario import RESOLUTION, Scenario, heard_throughout
from packtherm.native.voltage_scenarios import VoltageRun, dearest_voltage_run, voltage_runs
from packtherm.pack.pack import Pack
from packtherm.simulation import faults
from packtherm.simulation.circuit import UNSTATED_SOC
from packtherm.simulation.loads import udds_profile
from packtherm.simulation.simulate import UnknownHeatError, simulate
from packtherm.simulation.truth import Short, Truth

_COST_ROWS = 36
_MOST_DRIVE_ROWS = 3000
_HOTTEST_C = 160.0  # Leaves room below the 200 °C of fixed point.
_DROP_V_PER_C_RATE = 0.1  # For a cell whose resistance is not given.


def _drive(pack: Pack, rows: int, ambient_C: float, truth: Truth) -> Log:
    """UDDS with voltages, eased until truth and readings stay in the range of fixed point."""
    profile = udds_profile(pack, rows * pack.step_s)
    sink_C = profile.sink_C - profile.sink_C[0, 0] + ambient_C
    known = Resistances(pack).known.all()
    ohms = [_DROP_V_PER_C_RATE / cell.electrical.capacity_Ah for cell in pack.cells]
    if pack.module:  # Pumps and fans run, stop and crawl in turn, and heaters come and go.
        phase = np.arange(rows)[:, None] * 8 // min(rows, ROWS) % 8
        flow = np.array([1, 1, 0, 0, 0.3, 1, 0.02, 0.7])[phase] * np.ones(len(pack.sinks))
        power_W = typical_load_W(pack) * len(pack.cells) / max(1, len(pack.heaters))
        profile = replace(
            profile, flow=flow, heater_W=(phase == 2) * np.full(len(pack.heaters), power_W)
        )
    current_A = profile.current_A
    while True:
        # The simulation works out the voltage of a cell whose resistance is known.
        ocv_V = open_circuit_V(pack, current_A, UNSTATED_SOC)
        voltage_V = np.where(known, np.nan, ocv_V - current_A[:, None] * ohms / pack.parallel)
        loaded = replace(
            profile,
            current_A=current_A,
            voltage_V=voltage_V,
            sink_C=np.clip(sink_C, -35.0, _HOTTEST_C / 2),
        )
        try:
            run = simulate(pack, loaded, truth=truth)
            if run.max_C.max() <= _HOTTEST_C:
                offset_K = np.array([sensor.offset_K for sensor in pack.sensors])
                reading_C = np.clip(run.log.reading_C, MIN_C + offset_K + 1, MAX_C + offset_K - 1)
                voltage_V = np.round(run.log.voltage_V / RESOLUTION) * RESOLUTION
                log = replace(run.log, reading_C=reading_C, voltage_V=voltage_V)
                return faults.coarse(log, RESOLUTION)
        except UnknownHeatError:
            pass  # The voltage sagged out of its plausible range.
        current_A = current_A / 2
        if profile.heater_W is not None:
            profile = replace(profile, heater_W=profile.heater_W / 2)
        if truth.short:
            truth = replace(truth, short=replace(truth.short, power_W=truth.short.power_W / 2))


def _ever_changing(log: Log) -> Log:
    """Readings that never repeat, and whose first change shows that their resolution is high."""
    reading_C = faults.coarse(log, 2 * RESOLUTION).reading_C
    reading_C[1:2] = reading_C[0]
    return replace(log, reading_C=reading_C + RESOLUTION * (np.arange(len(log)) % 2)[:, None])


def warm_drive(pack: Pack, rows: int) -> Log:
    """A healthy drive from 45 °C, with more heat than the file says."""
    return _drive(pack, rows, pack.spec.pack.ambient_C, Truth(heat=1.3, start_C=45.0))


def _voltage_scenario(run: VoltageRun) -> Scenario:
    return replace(heard_throughout(run.name, run.log), sleeps=run.sleeps)


def cost_scenarios(pack: Pack) -> list[Scenario]:
    """Short runs through the dear paths: a late start, whole inputs and then gaps; coarse readings
    that come back after a while; and the steepest gradients, either way along the search."""
    log = warm_drive(pack, _COST_ROWS)
    gappy, whole = missing_inputs(pack, log), slice(3, _COST_ROWS // 3)
    for name in ("reading_C", "current_A", "voltage_V", "sink_C"):
        getattr(gappy.log, name)[whole] = getattr(log, name)[whole]
    gappy.heard[whole] = True
    runs, short = [gappy, slow_sensors(pack, log[: _COST_ROWS // 2])], log[: _COST_ROWS // 3]
    along_mm = np.array([sum(sensor.position_mm) for sensor in pack.sensors])
    slope_K = 20 * along_mm / sum(pack.geometry.outer_mm) - 10
    for sign in (1, -1):
        sink_C = short.sink_C + sign * 60 * (1 + np.arange(len(pack.sinks)) % 2) / 2
        steep = replace(short, reading_C=short.reading_C + sign * slope_K, sink_C=sink_C.clip(-35))
        runs.append(heard_throughout("steep gradient", steep))
    if pace := VoltagePace.of(pack):  # Their work starts once their window is full.
        runs.append(_voltage_scenario(dearest_voltage_run(pack, pace, partial(warm_drive, pack))))
    return runs


def scenarios(design: Design, drive_s: float | None = None, plain: bool = False) -> list[Scenario]:
    """The drive cycle lasts `drive_s`, or one UDDS. The truth is wrong enough to work the gains.

    `plain` gives only runs in which no check acts, which the code of any revision can pass.
    """
    pack, ambient_C = design.pack, design.pack.spec.pack.ambient_C
    rows = min(len(udds_profile(pack)), _MOST_DRIVE_ROWS)
    rows = steps_in(drive_s, pack.step_s) if drive_s else rows
    short = Short(cell=(len(pack.cells) + 1) // 2, power_W=min(0.02 * design.capacity_J_per_K, 1e4))
    cold = _drive(pack, ROWS, -30.0, Truth(cooling=0.7, start_C=-30.0))
    healthy = {
        "drive cycle": _drive(pack, rows, ambient_C, Truth(heat=1.3)),
        "cold start": cold,
        "hot soak": _drive(pack, ROWS, 45.0, Truth(start_C=85.0)),
    }
    if plain:
        return [heard_throughout(name, _ever_changing(log)) for name, log in healthy.items()]
    cool = _drive(pack, LONG_ROWS, ambient_C, Truth())
    warm, pace = cache(partial(warm_drive, pack)), VoltagePace.of(pack)
    return [
        *(heard_throughout(n, log, -10.0 if log is cold else None) for n, log in healthy.items()),
        heard_throughout("internal short", _drive(pack, ROWS, ambient_C, Truth(short=short))),
        *fault_scenarios(design, warm(ROWS), cool),
        *charge_scenarios(design, cool),
        *map(_voltage_scenario, voltage_runs(pack, pace, warm) if pace else []),
    ]
