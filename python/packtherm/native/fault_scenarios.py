"""Faults and sleeps that take the run-time checks through their branches.

Each is laid over a healthy drive. Times are in rows, which suits a step of a second or more. The
faults are plain, so that rounding seldom decides in which step they are found.
"""

from copy import deepcopy
from dataclasses import replace

import numpy as np

from packtherm.emit.cell.scales import MAX_C, MIN_C
from packtherm.filters.design import Design
from packtherm.limits.margins import UNKNOWN_SLEEP_S
from packtherm.logs.log import Log
from packtherm.model.joints import Joints
from packtherm.native.scenario import RESOLUTION, Scenario, heard_throughout
from packtherm.pack.pack import Pack
from packtherm.simulation import faults

ROWS, LONG_ROWS = 400, 680
_FOREVER_S, _WILD_RISE_K = 10**7, 20.0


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
    log.reading_C[:3] = log.sink_C[0, 0] = np.nan
    log.reading_C[rows // 5 : rows * 2 // 5, _by_cell(pack)[0]] = np.nan
    log.reading_C[rows * 2 // 5 : rows * 3 // 5] = np.nan
    log.current_A[rows * 3 // 4 : rows * 19 // 20] = np.nan
    heard = random.random((rows, len(pack.cells), 2)) > 0.1
    heard[rows * 3 // 4 : rows * 7 // 8, -1] = False
    return Scenario("missing inputs", log, heard)


def slow_sensors(pack: Pack, log: Log) -> Scenario:
    """Whole degrees that are held for five steps, and then half degrees that are given once in
    five. In the end these pause, and come back far warmer."""
    half, every_s = len(log) // 2, 5 * pack.step_s
    held = faults.slow(faults.coarse(log), every_s, hold=True)
    once = faults.slow(faults.coarse(log, 0.5), every_s)
    reading_C = np.vstack([held.reading_C[:half], once.reading_C[half:]])
    reading_C[340:370] = np.nan
    reading_C[370:] = np.minimum(reading_C[370:] + 15, MAX_C - 20)
    return heard_throughout("slow sensors", replace(log, reading_C=reading_C))


def _bad_sensors(pack: Pack, log: Log) -> Scenario:
    """A wild start, single wild readings, sentinel values, and a sensor that falls for a while and
    then comes back far too warm."""
    log, (first, last) = deepcopy(log), (_by_cell(pack)[end][:1] for end in (0, -1))
    log.reading_C[0, last] = 0.0
    log.reading_C[0, first] += 20
    log.reading_C[60, first] += 30
    log.reading_C[80, first] -= 30
    log.reading_C[100:120, last] = -40
    log.reading_C[290, last] = 0.0
    log.reading_C[150:200, first] -= 40
    log.reading_C[196:200, first] += 70
    log.reading_C[300:380, first] -= 40
    scenario = _readable("bad sensors", log)
    scenario.log.reading_C[120:125, last] = -60
    scenario.log.reading_C[125, last] = -200
    return replace(scenario, sleeps={340: _FOREVER_S})


def _with_known_heat(design: Design, log: Log, K_per_row: float) -> Log:
    """A further heat that the filter is told of, and that the readings follow."""
    log, rows = deepcopy(log), np.arange(len(log))[:, None]
    heat_W = min(K_per_row * design.capacity_J_per_K / design.pack.step_s, design.heat_limit_W / 4)
    log.ripple_W[:] = heat_W
    log.reading_C[:] += rows * heat_W * design.pack.step_s / design.capacity_J_per_K
    return log


def _stuck_sensors(design: Design, log: Log) -> Scenario:
    """While the cells warm, a sensor of high resolution sticks, and so does one in whole degrees.
    The second stays stuck through a sleep that is too long for the model."""
    log, cells = _with_known_heat(design, log, 0.05), _by_cell(design.pack)
    fine, coarse = cells[0][:1], cells[-1][-1:]
    log.reading_C[:, coarse] = log.reading_C[:, coarse].round()
    log.reading_C[20:, coarse] = log.reading_C[20, coarse]
    log.reading_C[20:400, fine] = log.reading_C[20, fine]
    return replace(_readable("stuck sensors", log), sleeps={560: _FOREVER_S})


def at_rest(log: Log) -> Log:
    """No current, and voltages and readings that only flicker about their first values."""
    log, flicker = deepcopy(log), RESOLUTION * (np.arange(len(log)) % 2)[:, None]
    log.current_A[:], log.sink_C[:] = 0.0, log.sink_C[0, 0]
    log.voltage_V[:] = log.voltage_V[0] + flicker
    log.reading_C[:] = log.sink_C[0, 0].round() + 64 * flicker
    return replace(log, flow=None, heater_W=None)


def _drifting_sensor(pack: Pack, log: Log) -> Scenario:
    """At rest, a sensor that is read seldom drifts down too slowly for its innovations to show it.
    Another never changes. One wild current then stays unexplained."""
    log, rows, cells = at_rest(log), np.arange(len(log)), _by_cell(pack)
    log.reading_C[:, cells[-1][-1:]] = log.reading_C[0, cells[-1][-1:]]
    log.reading_C[:, cells[0]] -= (rows[:, None] / len(log)) ** 1.5 * 9
    log.reading_C[np.ix_(rows[rows % 4 > 0], np.array(cells[0], int))] = np.nan
    log.current_A[10] = _wild_A(pack) / 8
    return _readable("drifting sensor", log)


def _loose_sensors(pack: Pack, log: Log) -> Scenario:
    """At rest, the sensors fall in turn until none is left, and are later tried again. The first
    has read too warm before, so that its cell's estimate is what is wrong."""
    log, (first, *others) = at_rest(log), _by_cell(pack)
    log.reading_C[:60, first] += 20
    for number, sensors in enumerate(others):
        log.reading_C[70 + number % 8 * 4 :, sensors] -= 25
    return _readable("loose sensors", log)


def _wild_A(pack: Pack) -> float:
    return min(40 * pack.spec.electrical.capacity_Ah * pack.parallel, 19000.0)


def _wrong_sinks(design: Design, log: Log) -> Scenario:
    """Sinks that jump, and flows beyond their range. The BMS passes its own state of charge and
    heat for a while. Then the heat is far too high, and far too low, each with wrong voltages."""
    log, rows = deepcopy(log), np.arange(len(log))
    log.sink_C[5, -1], log.sink_C[50:53, 0] = 190.0, 190.0
    log.sink_C[100:110, -1] += 40
    if log.flow is not None:
        log.flow[60], log.flow[61] = 2.0, -1.0
    wrong_W = min(0.1 * design.capacity_J_per_K / design.pack.step_s, design.heat_limit_W / 4)
    log.ripple_W[120:300], log.ripple_W[300:] = wrong_W, -wrong_W
    log.heat_W[20:30], log.heat_W[30, 0] = wrong_W / 10, 1.5 * design.heat_limit_W
    log.voltage_V[:] += np.abs(np.maximum(rows[:, None] - 120, 0) % 32 - 16) * 8 * RESOLUTION
    soc = np.where(rows // 10 == 1, 0.5, np.nan)
    soc[20:22] = -1.0, 2.0
    scenario = heard_throughout("wrong sinks and heat", replace(log, soc=soc))
    return replace(scenario, sleeps={len(log) - 20: round(100 * design.pack.step_s)})


def _wrong_electrics(design: Design, log: Log) -> Scenario:
    """First voltages beyond the OCV curve; a floating tap; voltages that jump, stick or are none;
    and a current that is wild for a step, is followed by the voltage again, and then is not."""
    pack = design.pack
    log, groups, wild_A = deepcopy(log), len(pack.cells) // pack.parallel, _wild_A(pack)
    volts = log.voltage_V.reshape(len(log), groups, -1)
    curve_V = pack.spec.electrical.ocv_V or [3.0, 4.0]
    volts[0, 0], volts[0, 1::2], volts[0, 2::2] = curve_V[0] / 2, curve_V[0], curve_V[-1] * 1.01
    volts[20:30, :2] += np.array([[-1.0], [1.0]])[:groups]
    volts[70:80, -1] += 0.5
    volts[120:130, -1] -= 0.5
    volts[140, 0], volts[141, 0], volts[142, 0] = 0.0, 65.535, 8.0
    volts[150:240, 0] = volts[150, 0]
    volts[250:] = volts[250] + RESOLUTION * (np.arange(len(log) - 250) % 2)[:, None, None]
    log.current_A[250:] = 0.0
    log.current_A[260], log.current_A[280:290] = wild_A, wild_A
    volts[280:290] -= 0.75
    # The BMS passes the heat where that of the wild current could leave the range of fixed point.
    bearable = _WILD_RISE_K * design.capacity_J_per_K / (design.heat_limit_W * pack.step_s)
    log.heat_W[[260, *range(280, 290)][int(bearable) :]] = 0.0
    volts[300:370] = volts[300]
    log.current_A[375:395] = wild_A / 40
    volts[375:] += 0.09375
    volts[:] = np.round(volts / RESOLUTION) * RESOLUTION
    # A terminal's reading less the rise of its joint must stay in that range too.
    beyond_K = Joints(pack).excess_K(np.where(np.arange(len(log)) == 260, 0, log.current_A))
    log.reading_C[:] += (beyond_K - _WILD_RISE_K).clip(0, MAX_C / 2).round()
    return heard_throughout("wrong current and voltages", log)


def _sleeps(pack: Pack, log: Log) -> Scenario:
    """Sleeps before the first step, of no time and of a step; a gap in the log; a sleep after which
    the cells are cooler and the readings old; and one too long for the model."""
    log, rows, step_s = deepcopy(log), np.arange(len(log)), pack.step_s
    asleep = (rows < 2) | ((rows >= 80) & (rows < 100))
    log.reading_C[asleep] = np.nan
    log.reading_C[200:] -= 3
    log.reading_C[200:205] = log.reading_C[199]
    log.reading_C[250, _by_cell(pack)[0]] = np.nan
    log.reading_C[250:] -= 2
    log.reading_C[300:370, _by_cell(pack)[-1]] = log.reading_C[299, _by_cell(pack)[-1]]
    steps = {0: 5, 30: 0, 50: 1, 200: 200, 250: 100}
    sleeps = {row: round(count * step_s) for row, count in steps.items()} | {300: _FOREVER_S}
    return replace(_readable("sleeps", replace(log, asleep=asleep)), sleeps=sleeps)


def _rested_start(pack: Pack, log: Log) -> Scenario:
    """A start after a rest that has left part of the past, with readings that come late. Then the
    main sink reads wrongly, by little enough that only the margins answer at first."""
    log = deepcopy(log[: ROWS // 2])
    log.reading_C[:2] = np.nan
    log.sink_C[20:, -1] -= 8
    return replace(heard_throughout("rested start", log), sleeps={0: 600})


def _rare_inputs(design: Design, log: Log) -> Scenario:
    """After a sleep of unknown length, a load without readings in frost. Then come readings of
    0 °C that are true, in half degrees; one that jumps twice; and long gaps in the sinks and flows.
    """
    log, first = at_rest(log[: ROWS // 2]), _by_cell(design.pack)[0][:1]
    log.sink_C[:], log.reading_C[:] = 0.0, 0.0
    log.reading_C[:90] = np.nan
    log.ripple_W[:80] = design.tuning.typical_W
    log.reading_C[90:100], log.reading_C[100:125] = 1.0, 0.5
    log.reading_C[150:, first] += 10
    log.reading_C[151:, first] += 10
    log.sink_C[130:, 1:] = np.nan
    flow = np.where(np.arange(len(log))[:, None] < 130, np.ones_like(log.sink_C), np.nan)
    log = replace(log, flow=flow if design.pack.module else None)
    return replace(heard_throughout("rare inputs", log), sleeps={0: UNKNOWN_SLEEP_S})


def _stuck_when_hot(design: Design, log: Log) -> Scenario:
    """A sensor sticks above the alarms' limit while the cells warm, and must stay in use."""
    log, first = at_rest(log[: ROWS // 2]), _by_cell(design.pack)[0][:1]
    hotter_K = min(design.pack.spec.alarms.limit_C + 2, MAX_C - 60) - log.sink_C[0, 0]
    log.sink_C[:] += hotter_K
    log.reading_C[:] += hotter_K
    log = _with_known_heat(design, log, 0.1)
    log.reading_C[20:, first] = log.reading_C[20, first]
    return _readable("stuck when hot", log)


def fault_scenarios(design: Design, warm: Log, cool: Log) -> list[Scenario]:
    """`warm` and `cool` are healthy drives of `ROWS` and `LONG_ROWS`, from a warm start and from
    the ambient temperature."""
    pack = design.pack
    return [
        *(make(pack, warm) for make in (missing_inputs, _bad_sensors, slow_sensors, _sleeps)),
        _wrong_electrics(design, warm),
        *(make(pack, cool) for make in (_drifting_sensor, _loose_sensors, _rested_start)),
        *(make(design, cool) for make in (_stuck_sensors, _wrong_sinks)),
        *(make(design, cool) for make in (_rare_inputs, _stuck_when_hot)),
    ]
