"""What `charge` finds, and what follows from it in words."""

from dataclasses import dataclass, field

import numpy as np

from packtherm.arrays import Floats
from packtherm.charging.conditions import Conditions
from packtherm.charging.loop import TOLERATED_EXCESS, Outcome, charge_table
from packtherm.charging.rules import SensorRule
from packtherm.pack.pack import Pack

_LEVEL = 0.01  # Times that differ by less than this share are called level.


@dataclass(frozen=True)
class RuleResult:
    """How the packs fared under one rule. The tuples are by start temperature.

    time_s:         the mean over the packs; infinite if one of them did not finish
    peak_C:         the highest true hot spot of any pack
    excess_percent: the most by which any cell's current passed the table
    unsafe_packs:   how many passed `max_C`, or the table by more than 2 %, from any start
    """

    name: str
    time_s: tuple[float, ...]
    peak_C: tuple[float, ...]
    excess_percent: tuple[float, ...]
    unsafe_packs: int

    @classmethod
    def of(cls, name: str, outcome: Outcome, max_C: float) -> "RuleResult":
        """Sums an outcome up."""
        unsafe = (outcome.peak_C > max_C) | (outcome.excess > TOLERATED_EXCESS)
        return cls(
            name,
            tuple(np.where(outcome.finished, outcome.time_s, np.inf).mean(0).tolist()),
            tuple(outcome.peak_C.max(0).tolist()),
            tuple((100 * outcome.excess.max(0)).tolist()),
            int(unsafe.any(1).sum()),
        )

    @property
    def mean_time_s(self) -> float:
        """Over the start temperatures."""
        return float(np.mean(self.time_s))


@dataclass(frozen=True)
class ChargeStudy:
    """The result of `charge`.

    sensor_settings: the offset and the ramp of the sensor rule
    verdict:         which rule wins, in sentences
    advice:          what would shorten the charge, with the most useful first
    traces:          [step, quantity, start] of the first pack under each rule, for the report
    """

    conditions: Conditions
    step_s: float
    packtherm: RuleResult
    perfect: RuleResult
    sensor_rule: RuleResult
    sensor_settings: SensorRule
    verdict: tuple[str, ...]
    advice: tuple[str, ...]
    traces: tuple[Floats, ...] = field(repr=False, compare=False)

    @property
    def rules(self) -> tuple[RuleResult, ...]:
        """All three, in the order of `traces`."""
        return self.packtherm, self.perfect, self.sensor_rule


def describe_conditions(pack: Pack, given: Conditions) -> str:
    """What was simulated, in sentences."""
    assert pack.spec.limit
    volts = "" if given.max_V is None else f" and {given.max_V:g} V a cell"
    found = [
        f"{given.packs} simulated packs within [uncertainty] charge from {100 * given.from_soc:g} "
        f"to {100 * given.to_soc:g} %, at up to {given.charger_A:g} A{volts}, under a max_C of "
        f"{pack.spec.limit.max_C:g} °C."
    ]
    for sink, at_C in zip(pack.sinks[1:], given.sink_C(pack)[0, 1:], strict=True):
        found.append(f"The {sink.name} is at {at_C:g} °C.")
    if given.pump_above_C is not None:
        found.append(f"Pumps and fans run above a reading of {given.pump_above_C:g} °C.")
    if given.heater_W:
        found.append(f"Each heater gives {given.heater_W:g} W below {given.heater_below_C:g} °C.")
    if given.weak_cell:
        found.append(f"Cell {given.weak_cell} has {given.weak_percent:g} % more resistance.")
    return " ".join(found)


def describe_sensor_rule(pack: Pack, rule: SensorRule) -> str:
    """Its settings, in a sentence."""
    lookup = f"reads the table {rule.offset_K:.1f} K below the coldest reading, and "
    return (
        f"The sensor rule {lookup * bool(charge_table(pack))}ramps the charger's current to 0 as "
        f"the warmest reading goes from {rule.ramp_from_C:.1f} to {rule.ramp_to_C:.1f} °C."
    )


def _temperatures(start_C: Floats) -> str:
    *others, last = (f"{each:g}" for each in start_C)
    return f"{', '.join(others)} and {last} °C" if others else f"{last} °C"


def verdict(
    conditions: Conditions, own: RuleResult, perfect: RuleResult, sensor: RuleResult, alarmed: int
) -> tuple[str, ...]:
    """`alarmed` is the number of packs in which the generated C raised an alarm."""
    start_C, own_s, sensor_s = np.array([conditions.start_C, own.time_s, sensor.time_s])
    found, rival = [], "the quickest sensor rule that is as safe"
    if np.isinf(own_s).any():
        found.append(f"packtherm does not finish from {_temperatures(start_C[np.isinf(own_s)])}.")
    else:
        behind = 100 * (own.mean_time_s / perfect.mean_time_s - 1)
        found.append(f"packtherm takes {max(behind, 0):.1f} % longer than perfect knowledge.")
    wins = sensor_s < (1 - _LEVEL) * own_s
    if np.isinf(sensor_s).any():
        found.append(
            f"No safe sensor rule finishes from {_temperatures(start_C[np.isinf(sensor_s)])}."
        )
    elif (ratio := own.mean_time_s / sensor.mean_time_s) < 1 - _LEVEL:
        found.append(f"It takes {100 * (1 - ratio):.1f} % less time than {rival}.")
    elif 1 / ratio < 1 - _LEVEL:
        saved = f": it takes {100 * (1 - 1 / ratio):.1f} % less time" * (ratio < np.inf)
        found.append(f"The sensor rule wins{saved}, and is as safe on these packs.")
        wins[:] = False
    else:
        found.append(f"It is level with {rival}.")
    if wins.any():
        found.append(f"From {_temperatures(start_C[wins])} the sensor rule wins.")
    if own.unsafe_packs:
        found.append(
            f"Under packtherm {own.unsafe_packs} of {conditions.packs} packs passed max_C or the "
            "table, and the sensor rule was allowed to go as far."
        )
    if alarmed:
        found.append(f"packtherm raised an alarm in {alarmed} packs; the charge went on.")
    return tuple(found)


def advice(
    pack: Pack, margins_K: Floats, costs: Floats, held: Floats, by_table: float
) -> tuple[str, ...]:
    """`margins_K` [hot | cold] add the shares `costs` to the time. `held` is the share of the time
    for which each bound of `Outcome.held_s` set the current under perfect knowledge, and
    `by_table` that for which the table did."""
    stated, found = pack.spec.uncertainty, []
    if not stated.coverage_percent:
        remedy = "Set uncertainty.coverage_percent, or run packtherm fit, which also sets it."
    elif not stated.fitted:
        remedy = "Narrow [uncertainty] with packtherm fit, or add sensors with packtherm place."
    else:
        remedy = "More sensors would narrow it; see packtherm place."
    if costs.max() > _LEVEL:
        worst = int(costs.argmax())
        found.append(
            f"The margin of the {('hottest', 'coldest')[worst]} spot, {margins_K[worst]:.1f} K on "
            f"average, adds {100 * costs[worst]:.0f} % to the time. {remedy}"
        )
    bounds = {
        "the charger's current": (held[0], "use a stronger charger"),
        "the table": (by_table, "warm the pack first, or start the pump later"),
        "max_C": (held[1] - by_table, "cool earlier or harder"),
        "the voltage limit": (held[2], "end the charge sooner, or warm the pack"),
    }
    name, (share, cure) = max(bounds.items(), key=lambda item: item[1][0])
    found.append(
        f"With perfect knowledge, {name} sets the current for {100 * share:.0f} % of the time. "
        f"To beat that, {cure}."
    )
    return tuple(found)
