"""Faults and sleeps that take the run-time checks through their branches.

Each is laid over a healthy drive. Times are in rows, which suits a step of a second or more. The
faults are plain, so that rounding seldom decides in which step they are found.
"""

from collections.abc import Callable
from dataclasses import fields, replace

import numpy as np

from packtherm.emit.cell.scales import MAX_C, MIN_C
from packtherm.filters.design import Design
from packtherm.logs.log import Log
from packtherm.native.scenario import RESOLUTION, Scenario, heard_throughout
from packtherm.pack.pack import Pack
from packtherm.simulation import faults

_ROWS, _LONG_ROWS = 400, 700
_FOREVER_S = 10**7


def _copy(log: Log) -> Log:
    """A log whose arrays may be written to."""
    given = {each.name: getattr(log, each.name) for each in fields(log)}
    return replace(log, **{n: a.copy() for n, a in given.items() if isinstance(a, np.ndarray)})


def _by_cell(pack: Pack) -> list[list[int]]:
    """The sensors of each cell that has some; one empty list if none has."""
    return [list(fed) for fed in pack.fed if fed] or [[]]


def _readable(name: str, log: Log) -> Scenario:
    """With readings that every number form holds."""
    reading_C = log.reading_C.clip(MIN_C, MAX_C - 20)
    return heard_throughout(name, faults.coarse(replace(log, reading_C=reading_C), RESOLUTION))


def missing_inputs(pack: Pack, log: Log) -> Scenario:
    """Each input is missing now and then. For a good while, one cell loses its sensors, then all
    do, and then the current is missing."""
    random, rows = np.random.default_rng(0), len(log)

    def holes(values: np.ndarray, chance: float, first_row: int = 0) -> np.ndarray:
        missing = random.random(values.shape) < chance
        missing[:first_row] = False
        return np.where(missing, np.nan, values)

    log = replace(
        log,
        reading_C=holes(log.reading_C, 0.1),
        current_A=holes(log.current_A, 0.05, 1),
        voltage_V=holes(log.voltage_V, 0.05),
        sink_C=holes(log.sink_C, 0.05, 1),
        flow=None if log.flow is None else holes(log.flow, 0.05),
    )
    log.reading_C[:3] = np.nan
    log.reading_C[rows // 5 : rows * 2 // 5, _by_cell(pack)[0]] = np.nan
    log.reading_C[rows * 2 // 5 : rows * 3 // 5] = np.nan
    log.current_A[rows * 3 // 4 : rows * 19 // 20] = np.nan
    heard = random.random((rows, len(pack.cells), 2)) > 0.1
    heard[rows * 3 // 4 : rows * 7 // 8, -1] = False
    return Scenario("missing inputs", log, heard)


def slow_sensors(pack: Pack, log: Log) -> Scenario:
    """Whole degrees every fifth step: at first held, and then given once."""
    half, every_s = len(log) // 2, 5 * pack.step_s
    held, once = (faults.slow(faults.coarse(log), every_s, hold=hold) for hold in (True, False))
    reading_C = np.vstack([held.reading_C[:half], once.reading_C[half:]])
    return heard_throughout("slow sensors", replace(log, reading_C=reading_C))


def _bad_sensors(pack: Pack, log: Log) -> Scenario:
    """A wild start, single wild readings, sentinel values, and a sensor that falls for a while and
    then comes back far too warm."""
    log, (first, last) = _copy(log), (_by_cell(pack)[end][:1] for end in (0, -1))
    log.reading_C[0, last] = 0.0
    log.reading_C[0, first] += 20
    log.reading_C[60, first] += 30
    log.reading_C[80, first] -= 30
    log.reading_C[100:120, last] = -40
    log.reading_C[150:200, first] -= 40
    log.reading_C[196:200, first] += 70
    log.reading_C[300:380, first] -= 40
    scenario = _readable("bad sensors", log)
    scenario.log.reading_C[120:125, last] = -60
    return replace(scenario, sleeps={340: _FOREVER_S})


def _stuck_sensors(pack: Pack, log: Log) -> Scenario:
    """While the readings climb, one of high resolution sticks, and so does one in whole degrees. A
    third never changes from the start."""
    log, cells = _copy(log), _by_cell(pack)
    fine, coarse, constant = cells[0][:1], cells[-1][-1:], cells[len(cells) // 2][:1]
    log.reading_C[:] += np.clip(np.arange(len(log)) - 40, 0, 300)[:, None] / 25
    log.reading_C[:20, constant] = log.reading_C[0, constant]
    log.reading_C[:, coarse] = log.reading_C[:, coarse].round()
    log.reading_C[30:, coarse] = log.reading_C[30, coarse]
    log.reading_C[30:300, fine] = log.reading_C[30, fine]
    return replace(_readable("stuck sensors", log), sleeps={360: _FOREVER_S})


def _loose_sensors(pack: Pack, log: Log) -> Scenario:
    """A sensor that is read seldom drifts down and is excluded. Then the others fall in turn, until
    none is left and they are tried again."""
    log, (first, *others) = _copy(log), _by_cell(pack)
    rows = np.arange(len(log))
    log.reading_C[:, first] -= np.clip(rows - 20, 0, 130)[:, None] / 7
    log.reading_C[np.ix_(rows % 8 > 0, first)] = np.nan
    for number, sensors in enumerate(others):
        log.reading_C[170 + number % 8 * 4 :, sensors] -= 25
    return _readable("loose sensors", log)


def _wrong_sinks(design: Design, log: Log) -> Scenario:
    """Sinks that jump, flows beyond their range, and a heat that is far too high and then too low.
    The BMS passes its own state of charge and heat for a while."""
    log, rows = _copy(log), len(log)
    log.sink_C[5, -1], log.sink_C[50:53, 0] = 190.0, 190.0
    log.sink_C[100:110, -1] += 40
    if log.flow is not None:
        log.flow[60], log.flow[61] = 2.0, -1.0
    wrong_W = min(0.1 * design.capacity_J_per_K / design.pack.step_s, design.heat_limit_W / 4)
    log.ripple_W[120:200], log.ripple_W[200:300] = wrong_W, -wrong_W
    log.heat_W[20:30], log.heat_W[30, 0] = wrong_W / 10, 1.5 * design.heat_limit_W
    soc = np.where(np.arange(rows) // 10 == 1, 0.5, np.nan)
    soc[20:22] = -1.0, 2.0
    return heard_throughout("wrong sinks and heat", replace(log, soc=soc))


def _wrong_electrics(pack: Pack, log: Log) -> Scenario:
    """A floating tap, voltages that jump, stick or are no voltages, and a current that is wild for
    a step and later parts from the voltage."""
    log, groups = _copy(log), len(pack.cells) // pack.parallel
    volts = log.voltage_V.reshape(len(log), groups, -1)
    one_C_A = pack.spec.electrical.capacity_Ah * pack.parallel
    volts[0, 0] /= 2
    volts[20:30, :2] += np.array([[-1.0], [1.0]])[:groups]
    volts[70:80, -1] += 0.5
    volts[120:130, -1] -= 0.5
    volts[140, 0], volts[141, 0], volts[142, 0] = 0.0, 65.535, 8.0
    volts[150:250, 0] = volts[150, 0]
    log.current_A[260] = min(40 * one_C_A, 19000.0)
    log.current_A[280:] = 0.0
    volts[280:] = volts[280] + RESOLUTION * (np.arange(len(log) - 280) % 2)[:, None, None]
    log.current_A[380:390] = min(6 * one_C_A, 19000.0)
    volts[395:] -= 0.375
    return heard_throughout("wrong current and voltages", log)


def _sleeps(pack: Pack, log: Log) -> Scenario:
    """Sleeps before the first step, of no time and of a step; a gap in the log; a sleep after which
    the cells are cooler and the readings old; and one too long for the model."""
    log, rows, step_s = _copy(log), np.arange(len(log)), pack.step_s
    asleep = (rows < 2) | ((rows >= 80) & (rows < 100))
    log.reading_C[asleep] = np.nan
    log.reading_C[200:] -= 3
    log.reading_C[200:205] = log.reading_C[199]
    log.reading_C[250, _by_cell(pack)[0]] = np.nan
    log.reading_C[250:] -= 2
    steps = {0: 5, 30: 0, 50: 1, 200: 200, 250: 100}
    sleeps = {row: round(count * step_s) for row, count in steps.items()} | {300: _FOREVER_S}
    return replace(_readable("sleeps", replace(log, asleep=asleep)), sleeps=sleeps)


def fault_scenarios(design: Design, drive: Callable[[int], Log]) -> list[Scenario]:
    """`drive` gives a healthy log of so many rows, from a warm start."""
    pack, log = design.pack, drive(_ROWS)
    makers = (missing_inputs, _bad_sensors, slow_sensors, _stuck_sensors, _wrong_electrics, _sleeps)
    return [
        *(make(pack, log) for make in makers),
        _loose_sensors(pack, drive(_LONG_ROWS)),
        _wrong_sinks(design, log),
    ]
