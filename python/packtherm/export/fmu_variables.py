"""An FMU's variables. Inputs are named like a log's columns, and outputs like the estimates'."""

import io
import re
from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import Literal

import numpy as np

from packtherm.estimates import Alarm, Status
from packtherm.logs.columns.mapping import group_columns
from packtherm.pack.pack import Pack
from packtherm.runtime.slots import Slots
from packtherm.studies.recorders import EstimatesWriter

MISSING = -1e9
"""Stands for a value that is not given, since not every importer can pass NaN."""

_UNITS = {"C": "degC", "K": "K", "A": "A", "V": "V", "W": "W", "percent": "%", "s": "s"}
_OPTIONAL = "If it is missing"


def _bits(flags: type[Alarm] | type[Status]) -> str:
    return ", ".join(f"{bit.value} {bit.name}" for bit in flags if bit < 2**16)


_OUTPUTS = {
    "max_C": "The hottest spot of {cell}",
    "core_C": "The temperature at the centre of {cell}",
    "mean_C": "The mean temperature of the core of {cell}",
    "extra_heat_W": "The heat in {cell} that the model does not explain",
    "alarm": "The latched alarms of {cell}, as the sum of " + _bits(Alarm),
    "status": "What was wrong for {cell} in this step, as the sum of " + _bits(Status),
    "min_C": "The coldest spot of {cell}",
    "max_margin_K": "How far the true hottest spot of {cell} may lie from its estimate",
    "min_margin_K": "How far the true coldest spot of {cell} may lie from its estimate",
    "limit_A": "The largest current of either sign that the temperatures allow",
    "charge_limit_A": "The largest charge current, as a positive number",
    "discharge_limit_A": "The largest discharge current",
}


@dataclass(frozen=True)
class Variable:
    """One variable. Its value times `scale` is element `index` of the runner's `array`."""

    name: str
    description: str
    array: str
    index: int = 0
    start: float = MISSING
    scale: float = 1.0
    type: Literal["Real", "Integer", "Boolean"] = "Real"
    causality: Literal["input", "output", "parameter"] = "input"
    unit: str = ""


def _measurements(pack: Pack) -> Iterator[Variable]:
    yield Variable("current_A", "The pack's current; discharge is positive", "current_A")
    shared = pack.whole.parallel if pack.module else 1  # A module takes one voltage for each group.
    for cell in range(len(pack.whole.cells)):
        first = cell - cell % shared
        text = f"The voltage of cell {cell + 1}"
        if shared > 1:
            text = f"The voltage of cells {first + 1} to {first + shared}; the first given counts"
        yield Variable(f"cell{cell + 1}_V", text, "voltage_V", first // pack.lump)
    fed = [pack.whole.sensors[index] for indices in pack.fed for index in indices]
    for sensor, slot in zip(fed, np.flatnonzero(Slots(pack).used).tolist(), strict=True):
        text = f"The reading of a sensor on cell {sensor.cell + 1}, as measured"
        yield Variable(f"{sensor.name}_C", text, "reading_C", slot)
    for index, sink in enumerate(pack.sinks):
        text = "The coolant's temperature at its inlet" if index else "The ambient temperature"
        yield Variable(f"{sink.name}_C", text, "sink_C", index, sink.default_C)


def _further_inputs(pack: Pack) -> Iterator[Variable]:
    unit = "group" if pack.lump > 1 else "cell"  # A lumped group has one heat.
    cells = {f"{unit}{cell + 1}": cell for cell in range(len(pack.cells))}
    for index, sink in enumerate(pack.sinks if pack.module else ()):
        text = f"The {'pump' if index else 'fan'}, from 0 for stopped to 1 for the stated flow"
        yield Variable(f"{sink.name}_flow", text, "flow", index, 1.0, unit="1")
    for index, heater in enumerate(pack.heaters):
        yield Variable(f"{heater.name}_W", "The heater's power", "heater_W", index, 0.0)
    text = f"The BMS's own state of charge. {_OPTIONAL}, the filter counts the charge"
    yield Variable("soc_percent", text, "soc", scale=0.01)
    for group, name in enumerate(group_columns(pack, "soc_percent")):
        text = f"The state of charge of group {group + 1}. {_OPTIONAL}, soc_percent counts"
        yield Variable(name, text, "group_soc", group, scale=0.01)
    for group, name in enumerate(group_columns(pack, "soh_percent")):
        text = f"The capacity of group {group + 1} over the pack file's. {_OPTIONAL}, it is learnt"
        yield Variable(name, text, "group_soh", group, scale=0.01)
    for name, cell in cells.items():
        text = f"All heat of {unit} {cell + 1}. {_OPTIONAL}, it comes from the current and voltage"
        yield Variable(f"{name}_heat_W", text, "given_W", cell)
    for name, cell in cells.items():
        text = f"Adds to the heat that the current and voltage give for {unit} {cell + 1}"
        yield Variable(f"{name}_ripple_W", text, "ripple_W", cell, 0.0)
    for name, cell in cells.items() if pack.module else ():
        text = f"Whether the BMS drains or feeds {unit} {cell + 1} to balance it"
        yield Variable(f"{name}_balancing", text, "balancing", cell, 0.0, type="Boolean")
    text = "Whether the pack is parked and the BMS measures nothing"
    yield Variable("asleep", text, "asleep", start=0.0, type="Boolean")


def _parameters() -> Iterator[Variable]:
    text = f"The temperature of all cells at the start. {_OPTIONAL}, the first readings give it"
    yield Variable("start_C", text, "start_C", causality="parameter")
    text = "For how long the pack has rested before the start. The longer, the narrower the margins"
    yield Variable("rested_s", text, "rested_s", start=0.0, causality="parameter")


def _outputs(pack: Pack) -> Iterator[Variable]:
    EstimatesWriter(pack.whole, header := io.StringIO())
    for name in header.getvalue().strip().split(",")[1:]:
        cell, array = re.findall(r"^(?:cell(\d+)_)?(.+)", name)[0]
        yield Variable(
            name,
            _OUTPUTS.get(array, name).format(cell=f"cell {cell}"),
            array,
            (int(cell or 1) - 1) // pack.lump,
            start=0.0,
            scale=pack.lump if array.endswith("_W") else 1.0,
            type="Integer" if array in ("alarm", "status") else "Real",
            causality="output",
        )


def fmu_variables(pack: Pack) -> list[Variable]:
    """The parameters, the inputs and the outputs; a variable's place is its value reference.

    An input whose name is taken, as by a sensor called "core", gets the ending "_input".
    """
    parameters, outputs = list(_parameters()), list(_outputs(pack))
    taken, variables = {each.name for each in parameters + outputs}, []
    for each in (*parameters, *_measurements(pack), *_further_inputs(pack), *outputs):
        name = "".join(letter if letter.isprintable() else "_" for letter in each.name)
        while each.causality == "input" and name in taken:
            name += "_input"
        taken.add(name)
        unit = each.unit or _UNITS.get(each.name.rpartition("_")[2], "")
        variables.append(replace(each, name=name, unit=unit))
    return variables
