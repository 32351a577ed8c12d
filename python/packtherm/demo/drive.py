"""The example `fast-charge`, whose charger obeys the generated C from 10 to 80 %."""

from dataclasses import fields
from typing import Any

import numpy as np

from packtherm.estimates import Estimator
from packtherm.logs.log import Log
from packtherm.model.limits import steps_in
from packtherm.pack.pack import Pack
from packtherm.progress import Progress
from packtherm.simulation.simulate import Simulation, TruePack
from packtherm.simulation.truth import Truth

EXAMPLE = "fast-charge"
CHARGER_A, PUMP_ABOVE_C, CHARGE_AH, DURATION_S = 200.0, 30.0, 56.0, 1920

TRUTH = Truth(
    grid=(9, 9, 13),
    heat=1.03,
    cooling=0.94,
    conductivity=0.95,
    heat_capacity=1.02,
    cooling_spread=0.03,
    resistance_spread=0.015,
    capacity_spread=0.005,
    start_soc=0.1,
    soc_spread=0.002,
    sensor_offset_K=0.1,
    voltage_noise_mV=0.5,
    voltage_step_mV=1.0,
)
"""The true pack errs within the file's `[uncertainty]`."""


def drive(pack: Pack, estimator: Estimator, progress: Progress) -> Simulation:
    """Each step's current keeps to the limit of the step before. A thermostat starts the pump."""
    true, rows = TruePack(pack, TRUTH), steps_in(DURATION_S, pack.step_s)
    current_A, charged_Ah, pumping, steps = 0.0, 0.0, False, []
    for row in range(rows):
        progress("Charging the module", row, rows)
        steps.append(true.step(-current_A, flow=float(pumping), field=True))
        found = estimator.advance(steps[-1].log, np.zeros(1, bool))
        charged_Ah += current_A * pack.step_s / 3600
        current_A = min(CHARGER_A, float(found.charge_limit_A[0])) * (charged_Ah < CHARGE_AH)
        pumping |= bool(steps[-1].log.reading_C.max() > PUMP_ABOVE_C)
    return _joined(steps)


def _joined(steps: list[Simulation]) -> Simulation:
    def stacked(parts: list[Log] | list[Simulation]) -> dict[str, Any]:
        names = [
            f.name for f in fields(parts[0]) if isinstance(getattr(parts[0], f.name), np.ndarray)
        ]
        return {name: np.concatenate([getattr(part, name) for part in parts]) for name in names}

    return Simulation(Log(**stacked([step.log for step in steps])), **stacked(steps))
