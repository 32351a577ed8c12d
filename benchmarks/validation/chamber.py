"""An 18650 cell's can at five ambients, from current and voltage alone."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np

import packtherm
from benchmarks.validation.common import estimated_readings_C, rms
from packtherm.fitting.document import with_values
from packtherm.fitting.fit import Fit
from packtherm.fitting.parameters import KeyPath

RUNS = {25: "25C", 10: "10C", 0: "0C", -10: "n10C", -20: "n20C"}

_FITTED = ("cooling", "heat_capacity", "resistance", "polarisation")
_PULSES_MOHM = (217, 130, 80, 52, 37)  # The record's own, after 10 s at half charge.
_FIRST: dict[KeyPath, object] = {
    ("core", "specific_heat_J_per_kgK"): 1000,
    ("cooling", "h_W_per_m2K"): 20,
    ("electrical", "resistance_mohm"): list(_PULSES_MOHM),
    ("electrical", "polarisation_mohm"): [mohm / 2 for mohm in _PULSES_MOHM],
    ("electrical", "polarisation_s"): 60.0,
    ("uncertainty", "heat_capacity_percent"): 40,  # The holder's mass is not known.
    ("filter", "scope"): "module",  # Its longer steps make the fit quicker.
}


@dataclass(frozen=True)
class Drive:
    """Rms errors at the can with no reading fed: with the voltage, and from the circuit alone."""

    rise_K: float
    voltage_K: float
    table_K: float


def drive_log(data: Path, ambient_C: int) -> packtherm.Log:
    """One drive from its start, in air as warm as the rested cell."""
    path = data / "panasonic_18650pf" / f"{RUNS[ambient_C]}_US06.csv"
    log = packtherm.read_log(packtherm.example_pack("cylinder-18650"), path)
    log = log[int(np.argmax(abs(log.current_A) > 0.01)) :]
    return replace(log, sink_C=np.full_like(log.sink_C, log.reading_C[0, 0]))


def fit_to(data: Path, ambients_C: Sequence[int]) -> Fit:
    """A fit to some drives, from values that owe nothing to any drive."""
    pack = with_values(packtherm.example_pack("cylinder-18650"), _FIRST)
    return packtherm.fit(pack, [drive_log(data, each) for each in ambients_C], _FITTED)


def score(data: Path, pack: packtherm.Pack, ambient_C: int) -> Drive:
    """Replays a drive through the generated C, with the can as a reference."""
    pack, log = with_values(pack, {("sensors", 0, "reference"): True}), drive_log(data, ambient_C)
    logs = (log, replace(log, voltage_V=np.full_like(log.voltage_V, np.nan)))
    voltage_K, table_K = (rms(estimated_readings_C(pack, each) - log.reading_C) for each in logs)
    return Drive(float(np.nanmax(log.reading_C) - log.reading_C[0, 0]), voltage_K, table_K)


def unseen(data: Path, ambient_C: int) -> Drive:
    """One drive, after a fit to the other four."""
    return score(data, fit_to(data, [each for each in RUNS if each != ambient_C]).pack, ambient_C)
