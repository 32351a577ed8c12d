"""The charge count over months, and from a poor start: python -m benchmarks.model.charge

The generated C of one cell. The truth has two RC branches and 3 % less capacity than the file.
"""

import os
from collections.abc import Iterator
from dataclasses import replace
from pathlib import Path

import numpy as np
from scipy.signal import lfilter

import packtherm
from benchmarks.markdown import table
from benchmarks.service import changed
from benchmarks.validation.chamber import drive_log
from benchmarks.validation.common import estimated_readings_C, rms
from packtherm.estimates import Status
from packtherm.fitting.document import with_values
from packtherm.logs.log import blank_log

_DAYS, _STEP_S, _OFFSET = 90, 20.0, 0.006
_DAY_ROWS = round(86400 / _STEP_S)


def _rates(random: np.random.Generator) -> np.ndarray:
    """[row] each day a discharge and a charge, between any depths and never to full or empty."""
    rate, soc = np.zeros((2 * _DAYS, _DAY_ROWS // 2)), 0.8
    for half, target in enumerate(random.uniform([0.12, 0.65], [0.45, 0.95], (_DAYS, 2)).ravel()):
        shape = random.uniform(0.3, 1.7, round(random.uniform(1, 5) * 3600 / _STEP_S))
        rate[half, : len(shape)] = shape / shape.sum() * (soc - target) * 3600 / _STEP_S
        soc = target
    return rate.ravel()


def drift(name: str) -> Iterator[tuple[str, ...]]:
    """The heat's mean error under load, in the first, second and last ten days."""
    cell = packtherm.example_pack(name).spec.electrical
    assert cell.ocv_soc and cell.ocv_V
    ohm, rate = cell.resistance_ohm(25), _rates(np.random.default_rng(0))
    electrical = cell.model_dump(exclude_none=True) | {"resistance_mohm": 1000 * ohm}
    del electrical["resistance_at_C"]
    tables = {"pack": {"cells": 1, "step_s": _STEP_S}, "cell": {"grid": [3, 3, 3]}}
    pack = changed("lfp280-module", **tables, electrical=electrical, sensors=[])
    current_A, soc = 0.97 * cell.capacity_Ah * rate, 0.8 - (rate.cumsum() - rate) * _STEP_S / 3600
    kept = np.exp(-_STEP_S / np.array([30, 600]))
    drop_V = ohm * (current_A + 0.3 * sum(lfilter([0, 1 - k], [1, -k], current_A) for k in kept))
    voltage_V = (np.interp(soc, cell.ocv_soc, cell.ocv_V) - drop_V).round(3)[:, None]
    loaded, true_W = rate.reshape(_DAYS // 10, -1) != 0, current_A * drop_V
    for sign, numeric in ((1, "float"), (-1, "fixed")):
        given_A = current_A + sign * _OFFSET * cell.capacity_Ah
        log = replace(blank_log(pack, len(rate)), current_A=given_A, voltage_V=voltage_V)
        found = packtherm.replay(pack, log, filter="c", numeric="fixed" if sign < 0 else "float")
        error_W = np.abs(found.heat_W[:, 0] - true_W).reshape(loaded.shape).mean(1, where=loaded)
        unused = (found.status & np.uint32(Status.VOLTAGE_MISSING) != 0).mean()
        figures = (true_W[rate != 0].mean(), *error_W[[0, 1, -1]])
        words = (name, f"{sign * _OFFSET:+.1%}, {numeric}")
        yield *words, *(f"{figure:.2f}" for figure in figures), f"{unused:.2%}"


def cold_start(data: Path) -> Iterator[tuple[str, str]]:
    """The measured drive at -20 °C, which begins under load, with no reading fed."""
    pack = with_values(
        packtherm.example_pack("cylinder-18650"), {("sensors", 0, "reference"): True}
    )
    log, full = drive_log(data, -20), with_values(pack, {("electrical", "initial_soc"): 1.0})
    wild_V = np.array(log.voltage_V)
    wild_V[0] = 2.0
    for words, each, given in (
        ("Known to be full", full, log),
        ("From the voltage", pack, log),
        ("The first voltage 2 V", pack, replace(log, voltage_V=wild_V)),
    ):
        yield words, f"{rms(estimated_readings_C(each, given) - log.reading_C):.2f}"


def main() -> None:
    """The measured drive needs PACKTHERM_DATA."""
    header = [
        "Cell",
        "Offset of 1C",
        "True heat W",
        "Error W, days 1 to 10",
        "11 to 20",
        "81 to 90",
    ]
    rows = (row for name in ("nmc-coolant", "lfp280-home") for row in drift(name))
    table("90 days", [*header, "Voltages unused"], rows)
    if data := os.environ.get("PACKTHERM_DATA"):
        table("A drive at -20 °C", ["State of charge", "Can, K rms"], cold_start(Path(data)))


if __name__ == "__main__":
    main()
