"""One closed loop: many packs charge side by side under a rule, and are judged by their truth."""

import math
from collections.abc import Callable
from dataclasses import dataclass
from typing import Protocol

import numpy as np

from packtherm.arrays import Bools, Floats
from packtherm.charging.conditions import Conditions
from packtherm.limits.table import PermittedCurrent
from packtherm.pack.pack import Pack

TOLERATED_EXCESS = 0.02
"""A current that passes the table by no more than this share counts as within it."""

TRACED = ("current_A", "permitted_A", "soc", "max_C", "min_C")


@dataclass(frozen=True)
class Now:
    """The truth at the start of a step. Each array is [pack, run] first.

    max_C, min_C: [cell], the hottest and the coldest spot
    share:        [cell] of the pack's current
    K_per_A2:     [cell], how much more a cell warms in the step for 1 A² more of that current
    soc:          [group]
    reading_C:    [sensor], with each sensor's error but without noise
    """

    max_C: Floats
    min_C: Floats
    share: Floats
    K_per_A2: Floats
    soc: Floats
    reading_C: Floats


@dataclass(frozen=True)
class Step:
    """What a step did, [pack, run] first. The current charges, and is positive.

    active:    whether the run has yet to finish
    running:   whether its pumps and fans ran
    voltage_V: [start | end, pack, run, group]
    """

    before: Now
    after: Now
    current_A: Floats
    active: Bools
    running: Bools
    heater_W: Floats
    voltage_V: Floats


class Packs(Protocol):
    """True packs at rest, each in several runs, which take the start temperatures in turn."""

    pack: Pack
    step_s: float
    sink_C: Floats
    """[run, sink]"""

    now: Now

    def max_current_A(self, max_V: float) -> Floats:
        """[pack, run] the current that takes a group to a voltage."""

    def advance(self, current_A: Floats, running: Bools, heater_W: Floats) -> Floats:
        """Takes a step, and returns the `voltage_V` of a `Step`."""


Rule = Callable[[Step], Floats]
"""Gives the current [pack, run] that is allowed after a step."""


@dataclass(frozen=True)
class Outcome:
    """Each is [pack, run].

    time_s:   to the last state of charge; extrapolated for a run that has not `finished`
    peak_C:   the true hot spot at its highest
    excess:   the largest share by which a cell's current passed its table
    trace:    [step, `TRACED`, run] of the first pack; NaN once it has finished
    held_s:   [the charger's current | the rule | the voltage], for how long each set the current
    """

    time_s: Floats
    finished: Bools
    peak_C: Floats
    excess: Floats
    trace: Floats
    held_s: Floats


def fed_readings_C(packs: Packs, now: Now) -> Floats:
    """[pack, run, sensor] the BMS's own readings less their stated offsets, or else the air's."""
    pack = packs.pack
    if fed := [sensor for cell in pack.fed for sensor in cell]:
        return now.reading_C[..., fed] - [pack.sensors[sensor].offset_K for sensor in fed]
    return np.broadcast_to(packs.sink_C[:, :1], (*now.soc.shape[:2], 1))


def charge_table(pack: Pack) -> PermittedCurrent | None:
    """That of `[limit.charge]`."""
    return PermittedCurrent.of(pack.spec.limit.charge if pack.spec.limit else None)


def permitted_A(table: PermittedCurrent | None, now: Now, colder_K: float = 0.0) -> Floats:
    """[pack, run] the largest current that keeps each cell within the table at all its spots."""
    if table is None:
        return np.full(now.soc.shape[:2], np.inf)
    soc = now.soc.repeat(now.share.shape[2] // now.soc.shape[2], axis=2)
    return np.asarray(
        (table.least_between(now.min_C - colder_K, now.max_C, soc) / now.share).min(2)
    )


def run(packs: Packs, rule: Rule, conditions: Conditions, longest_s: float) -> Outcome:
    """A step at rest, and then the charge, until all runs have finished or `longest_s` is over."""
    table, now, step_s = charge_table(packs.pack), packs.now, packs.step_s
    current_A, time_s, excess, heater_W = np.zeros((4, *now.soc.shape[:2]))
    held_s, trace = np.zeros((3, *time_s.shape)), []
    peak_C, first_soc, active = now.max_C.max(2), now.soc.mean(2), time_s == 0
    for step in range(math.ceil(longest_s / step_s) + 1):
        reading_C, running = fed_readings_C(packs, now), np.ones_like(active)
        if conditions.pump_above_C is not None:
            running = reading_C.max(2) > conditions.pump_above_C
        if step:
            heater_W = conditions.heater_W * (reading_C.min(2) < conditions.heater_below_C)
            table_A = permitted_A(table, now)
            over = current_A / np.maximum(table_A, 1e-3 * conditions.charger_A) - 1
            excess = np.maximum(excess, over)
            spots_C = now.max_C[0].max(1), now.min_C[0].min(1)
            shown = current_A[0], table_A[0], now.soc[0].mean(1), *spots_C
            trace.append(np.where(active[0], shown, np.nan))
        voltage_V = packs.advance(current_A, running, heater_W)
        taken, now = (
            Step(now, packs.now, current_A, active, running, heater_W, voltage_V),
            packs.now,
        )
        peak_C = np.where(active, np.maximum(peak_C, now.max_C.max(2)), peak_C)
        before, soc = taken.before.soc.mean(2), now.soc.mean(2)
        needed = (conditions.to_soc - before) / np.maximum(soc - before, 1e-12)
        time_s += step_s * np.minimum(needed, 1) * active * (step > 0)
        active &= soc < conditions.to_soc
        if not active.any():
            break
        bounds_A = np.full(held_s.shape, conditions.charger_A)
        bounds_A[1] = rule(taken)
        if conditions.max_V is not None:
            bounds_A[2] = packs.max_current_A(conditions.max_V)
        current_A = bounds_A.min(0).clip(0) * active
        held_s += step_s * active * (bounds_A.argmin(0) == np.arange(3)[:, None, None])
    done = (now.soc.mean(2) - first_soc) / (conditions.to_soc - first_soc)
    return Outcome(time_s / done.clip(1e-3, 1), ~active, peak_C, excess, np.array(trace), held_s)
