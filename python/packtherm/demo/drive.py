"""A module whose load obeys the generated C, until a cell shorts."""

from dataclasses import fields
from pathlib import Path
from typing import Any

import numpy as np

from packtherm.arrays import Floats
from packtherm.estimates import Estimator
from packtherm.logs.log import Log
from packtherm.model.limits import steps_in
from packtherm.pack.pack import Pack
from packtherm.progress import Progress
from packtherm.simulation.simulate import Simulation, TruePack
from packtherm.simulation.truth import Short, Truth

PACK_FILE = Path(__file__).with_name("pack.toml")
LEGS = ((60, 0), (240, 45), (1140, 75), (1380, -20), (1620, 20), (1866, -15))
"""Until each time in seconds, the current that the load asks for."""

TRUTH = Truth(
    grid=(25, 13),
    heat=1.06,
    cooling=0.94,
    conductivity=0.95,
    heat_capacity=1.03,
    cooling_spread=0.03,
    resistance_spread=0.02,
    capacity_spread=0.01,
    soc_spread=0.005,
    sensor_offset_K=0.1,
    voltage_noise_mV=0.5,
    voltage_step_mV=1.0,
    short=Short(cell=7, power_W=5.0, start_s=1800.0, at_mm=(18.0, 40.0)),
)
"""The true pack errs within the file's `[uncertainty]`. The shorted cell has no sensor."""


def demand_A(pack: Pack) -> Floats:
    """[row] what the load would draw without a limit."""
    ends_s, currents_A = np.array(LEGS, float).T
    time_s = np.arange(steps_in(ends_s[-1], pack.step_s)) * pack.step_s
    return np.asarray(currents_A[np.searchsorted(ends_s, time_s, "right")])


def drive(pack: Pack, estimator: Estimator, progress: Progress) -> Simulation:
    """Each step's current keeps to the limit of the step before. An alarm opens the contactor."""
    true, wanted_A = TruePack(pack, TRUTH), demand_A(pack)
    limit_A, steps = 0.0, []
    for row, asked_A in enumerate(wanted_A):
        progress("Driving the module", row, len(wanted_A))
        steps.append(true.step(np.clip(asked_A, -limit_A, limit_A), field=True))
        found = estimator.advance(steps[-1].log, np.zeros(1, bool))
        limit_A = 0.0 if found.alarm.any() else float(found.limit_A[0])
    return _joined(steps)


def _joined(steps: list[Simulation]) -> Simulation:
    def stacked(parts: list[Log] | list[Simulation]) -> dict[str, Any]:
        names = [
            f.name for f in fields(parts[0]) if isinstance(getattr(parts[0], f.name), np.ndarray)
        ]
        return {name: np.concatenate([getattr(part, name) for part in parts]) for name in names}

    return Simulation(Log(**stacked([step.log for step in steps])), **stacked(steps))
