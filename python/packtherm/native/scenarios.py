"""The runs on which generated code is held against the reference."""

from dataclasses import dataclass, field, replace
from functools import partial

import numpy as np

from packtherm.arrays import Bools
from packtherm.emit.cell.scales import MAX_C, MIN_C
from packtherm.filters.design import Design
from packtherm.filters.exercise import typical_load_W
from packtherm.logs.log import Log
from packtherm.model.heat import open_circuit_V
from packtherm.model.limits import BLIND_S, steps_in
from packtherm.module.voltage import VoltagePace
from packtherm.native.voltage_scenarios import VoltageRun, dearest_voltage_run, voltage_runs
from packtherm.pack.pack import Pack
from packtherm.simulation import faults
from packtherm.simulation.circuit import UNSTATED_SOC
from packtherm.simulation.loads import udds_profile
from packtherm.simulation.simulate import UnknownHeatError, simulate
from packtherm.simulation.truth import Short, Truth

_ROWS = 400
_COST_ROWS = 36
_READING_K = 2.0**-10  # Every number form holds such readings exactly, so all see the same changes.
_MOST_DRIVE_ROWS = 3000
_HOTTEST_C = 160.0  # Leaves room below the 200 °C of fixed point.
_DROP_V_PER_C_RATE = 0.1  # For a cell whose resistance is not given.


@dataclass(frozen=True)
class Scenario:
    """A log, which messages arrive ([row, cell, side]), a first guess if one is given, and the
    seconds slept before some rows."""

    name: str
    log: Log
    heard: Bools
    start_C: float | None = None
    sleeps: dict[int, int] = field(default_factory=dict)


def _drive(pack: Pack, rows: int, ambient_C: float, truth: Truth) -> Log:
    """UDDS with voltages, eased until truth and readings stay in the range of fixed point."""
    profile = udds_profile(pack, rows * pack.step_s)
    sink_C = profile.sink_C - profile.sink_C[0, 0] + ambient_C
    ohms = [
        cell.electrical.resistance_ohm(ambient_C)
        or _DROP_V_PER_C_RATE / cell.electrical.capacity_Ah
        for cell in pack.cells
    ]
    if pack.module:  # Pumps and fans run, stop and crawl in turn, and heaters come and go.
        phase = np.arange(rows)[:, None] * 8 // min(rows, _ROWS) % 8
        flow = np.array([1, 1, 0, 0, 0.3, 1, 0.02, 0.7])[phase] * np.ones(len(pack.sinks))
        power_W = typical_load_W(pack) * len(pack.cells) / max(1, len(pack.heaters))
        profile = replace(
            profile, flow=flow, heater_W=(phase == 2) * np.full(len(pack.heaters), power_W)
        )
    current_A = profile.current_A
    while True:
        ocv_V = open_circuit_V(pack, current_A, UNSTATED_SOC)
        loaded = replace(
            profile,
            current_A=current_A,
            voltage_V=ocv_V - current_A[:, None] * ohms / pack.parallel,
            sink_C=np.clip(sink_C, -35.0, _HOTTEST_C / 2),
        )
        try:
            run = simulate(pack, loaded, truth=truth)
            if run.max_C.max() <= _HOTTEST_C:
                offset_K = np.array([sensor.offset_K for sensor in pack.sensors])
                reading_C = np.clip(run.log.reading_C, MIN_C + offset_K + 1, MAX_C + offset_K - 1)
                return faults.coarse(replace(run.log, reading_C=reading_C), _READING_K)
        except UnknownHeatError:
            pass  # The voltage sagged out of its plausible range.
        current_A = current_A / 2
        if profile.heater_W is not None:
            profile = replace(profile, heater_W=profile.heater_W / 2)
        if truth.short:
            truth = replace(truth, short=replace(truth.short, power_W=truth.short.power_W / 2))


def _with_gaps(pack: Pack, log: Log) -> Scenario:
    """Each input is missing now and then, and one cell loses its sensors for a good while."""
    random = np.random.default_rng(0)

    def holes(values: np.ndarray, chance: float) -> np.ndarray:
        return np.where(random.random(values.shape) < chance, np.nan, values)

    reading_C = holes(log.reading_C, 0.1)
    reading_C[:3] = np.nan
    first_sensed = next((list(fed) for fed in pack.fed if fed), [])
    blackout = slice(len(log) // 3, len(log) // 3 + steps_in(BLIND_S, pack.step_s) + len(log) // 10)
    reading_C[blackout, first_sensed] = np.nan
    heard = random.random((len(log), len(pack.cells), 2)) > 0.1
    heard[len(log) * 3 // 4 : len(log) * 7 // 8, -1] = False
    gappy = replace(
        log,
        reading_C=reading_C,
        current_A=np.r_[log.current_A[0], holes(log.current_A[1:], 0.05)],
        voltage_V=holes(log.voltage_V, 0.05),
        sink_C=np.vstack([log.sink_C[0], holes(log.sink_C[1:], 0.05)]),
    )
    return Scenario("missing inputs", gappy, heard)


def _heard_throughout(name: str, log: Log, start_C: float | None = None) -> Scenario:
    heard = np.broadcast_to(True, (*log.voltage_V.shape, 2))
    return Scenario(name, log, heard, start_C)


def _warm_drive(pack: Pack, rows: int) -> Log:
    return _drive(pack, rows, pack.spec.pack.ambient_C, Truth(heat=1.3, start_C=45.0))


def _bad_sensors(pack: Pack, log: Log) -> Scenario:
    """A wild start; later one sensor jumps down for a while and another reads a code. The faults
    are plain, so that rounding does not decide in which step they are found."""
    fed = [index for cell in pack.fed for index in cell]
    reading_C, third = log.reading_C.copy(), len(log) // 3
    reading_C[0, fed[:1]] += 20
    reading_C[2 * third : 2 * third + third // 4, fed[:1]] -= 40
    reading_C[third : third + third // 4, fed[-1:]] = -40
    return _heard_throughout("bad sensors", replace(log, reading_C=np.maximum(reading_C, MIN_C)))


def _slow_sensors(pack: Pack, log: Log) -> Scenario:
    """Whole degrees every fifth step: at first held, and then given once."""
    half, every_s = len(log) // 2, 5 * pack.step_s
    held, once = (faults.slow(faults.coarse(log), every_s, hold=hold) for hold in (True, False))
    reading_C = np.vstack([held.reading_C[:half], once.reading_C[half:]])
    return _heard_throughout("slow sensors", replace(log, reading_C=reading_C))


def _sleeps(pack: Pack, log: Log) -> Scenario:
    """A gap in the log, a short sleep, and one too long for the model."""
    rows = len(log)
    asleep = (np.arange(rows) >= rows // 5) & (np.arange(rows) < rows // 4)
    parked = replace(log, reading_C=np.where(asleep[:, None], np.nan, log.reading_C), asleep=asleep)
    sleeps = {rows // 2: round(200 * pack.step_s), rows * 3 // 4: 10**7}
    return replace(_heard_throughout("sleeps", parked), sleeps=sleeps)


def _voltage_scenario(run: VoltageRun) -> Scenario:
    return replace(_heard_throughout(run.name, run.log), sleeps=run.sleeps)


def cost_scenarios(pack: Pack) -> list[Scenario]:
    """Short runs through the dear paths: a late start, whole inputs and then gaps; coarse readings
    that come back after a while; and the steepest gradients, either way along the search."""
    log = _warm_drive(pack, _COST_ROWS)
    gappy, whole = _with_gaps(pack, log), slice(3, _COST_ROWS // 3)
    for name in ("reading_C", "current_A", "voltage_V", "sink_C"):
        getattr(gappy.log, name)[whole] = getattr(log, name)[whole]
    gappy.heard[whole] = True
    runs, short = [gappy, _slow_sensors(pack, log[: _COST_ROWS // 2])], log[: _COST_ROWS // 3]
    along_mm = np.array([sum(sensor.position_mm) for sensor in pack.sensors])
    slope_K = 20 * along_mm / sum(pack.geometry.outer_mm) - 10
    for sign in (1, -1):
        sink_C = short.sink_C + sign * 60 * (1 + np.arange(len(pack.sinks)) % 2) / 2
        steep = replace(short, reading_C=short.reading_C + sign * slope_K, sink_C=sink_C.clip(-35))
        runs.append(_heard_throughout("steep gradient", steep))
    if pace := VoltagePace.of(pack):  # Their work starts once their window is full.
        runs.append(_voltage_scenario(dearest_voltage_run(pack, pace, partial(_warm_drive, pack))))
    return runs


def scenarios(design: Design, drive_s: float | None = None, plain: bool = False) -> list[Scenario]:
    """The drive cycle lasts `drive_s`, or one UDDS. The truth is wrong enough to work the gains.

    `plain` leaves out the runs that only code with sensor checks can pass.
    """
    pack, ambient_C = design.pack, design.pack.spec.pack.ambient_C
    rows = min(len(udds_profile(pack)), _MOST_DRIVE_ROWS)
    rows = steps_in(drive_s, pack.step_s) if drive_s else rows
    short = Short(cell=(len(pack.cells) + 1) // 2, power_W=min(0.02 * design.capacity_J_per_K, 1e4))
    cold, warm = (
        _drive(pack, _ROWS, -30.0, Truth(cooling=0.7, start_C=-30.0)),
        _warm_drive(pack, _ROWS),
    )
    pace = VoltagePace.of(pack)
    voltages = voltage_runs(pack, pace, partial(_warm_drive, pack)) if pace else []
    return [
        _heard_throughout("drive cycle", _drive(pack, rows, ambient_C, Truth(heat=1.3))),
        _heard_throughout("cold start", cold, start_C=-10.0),
        _heard_throughout("hot soak", _drive(pack, _ROWS, 45.0, Truth(start_C=85.0))),
        _with_gaps(pack, warm),
        _heard_throughout("internal short", _drive(pack, _ROWS, ambient_C, Truth(short=short))),
        *(make(pack, warm) for make in (_bad_sensors, _slow_sensors, _sleeps) if not plain),
        *map(_voltage_scenario, voltages),
    ]
