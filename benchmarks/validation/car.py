"""A car's pack, fitted on two bench logs and then judged on other packs of its make.

All packs are those of `benchmarks.truth`. Run as `python -m benchmarks.validation.car`.
"""

import argparse
import time
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np

import packtherm
from benchmarks.markdown import table
from benchmarks.truth.parameters import Parameters, draw
from benchmarks.truth.plant import Plant, Record
from benchmarks.validation.common import HERE
from packtherm.arrays import Floats
from packtherm.fitting.document import with_values
from packtherm.limits.margins import LONG_REST_S
from packtherm.logs.log import blank_log
from packtherm.native.library import CompiledFilter, compile_design
from packtherm.pack.estimation import COMMON_ERRORS
from packtherm.scopes import design_filter
from packtherm.simulation.loads import udds_profile

PACK_TO_PACK_PERCENT = 3.0
"""How far the four common factors of a pack may lie from those of its make."""


@dataclass(frozen=True)
class Load:
    """`c_rates` has (seconds, capacities per hour, discharge positive); `drive` scales a UDDS."""

    start_C: float
    coolant_C: float
    start_soc: float
    c_rates: tuple[tuple[float, float], ...] = ()
    drive: float = 0.0


BENCH = (
    Load(25, 20, 0.1, ((60, 0), (1200, -2), (400, -1), (1940, 0))),
    Load(25, 25, 0.9, ((60, 0), *((120, 2.5), (120, 0.3)) * 7, (1860, 0))),
)
SERVICE = (
    Load(35, 20, 0.1, ((600, -2.5), (600, -1.5), (600, -0.7), (600, 0))),
    Load(0, 15, 0.15, ((600, -0.7), (1200, -1.5), (600, 0))),
    Load(15, 15, 0.9, drive=2.5),
)


def run(pack: packtherm.Pack, parameters: Parameters, load: Load, seed: int) -> Record:
    """One true pack under one load, from rest."""
    if load.drive:
        current_A = load.drive * udds_profile(pack, 2400).current_A
    else:
        seconds, rates = np.array(load.c_rates, float).T
        current_A = rates.repeat((seconds / pack.step_s).astype(int))
        current_A *= pack.spec.electrical.capacity_Ah * pack.parallel
    sinks_C = [load.start_C] + [load.coolant_C] * (len(pack.sinks) - 1)
    profile = replace(
        blank_log(pack, len(current_A)),
        current_A=current_A,
        sink_C=np.tile(np.array(sinks_C, float), (len(current_A), 1)),
    )
    started = replace(parameters, start_C=load.start_C, start_soc=load.start_soc)
    return Plant(pack, seed, started).run(profile)


def _without_errors(pack: packtherm.Pack, errors: Sequence[str]) -> packtherm.Pack:
    return with_values(pack, {("uncertainty", f"{name}_percent"): 0 for name in errors})


def member(pack: packtherm.Pack, make: int, number: int) -> Parameters:
    """A pack of a make. The make has the common errors and the chemistry. Each pack adds small
    common errors of its own, and has its own spreads, offsets and lags."""
    common = draw(_without_errors(pack, ("heat_spread", "cooling_spread")), make)
    own = draw(_without_errors(pack, COMMON_ERRORS), 1000 * (make + 1) + number)
    heat, cooling, conductivity, capacity = (
        1 + np.random.default_rng([make, number]).uniform(-1, 1, 4) * PACK_TO_PACK_PERCENT / 100
    ).tolist()
    thermal = replace(
        own.thermal,
        cooling=tuple(cooling * np.multiply(common.thermal.cooling, own.thermal.cooling)),
        conductivity=conductivity * common.thermal.conductivity,
        heat_capacity=capacity * common.thermal.heat_capacity,
    )
    return replace(
        own,
        thermal=thermal,
        resistance=tuple(heat * np.multiply(common.resistance, own.resistance)),
        rc_pairs=common.rc_pairs,
        entropic_mV_per_K=common.entropic_mV_per_K,
    )


def judge(pack: packtherm.Pack, records: list[Record]) -> Floats:
    """[hottest | coldest, share inside | mean margin | rms error], with the generated C."""
    library, found = compile_design(design_filter(pack), "float"), []
    for record in records:
        estimator = CompiledFilter(library)
        estimator.sleep(LONG_REST_S)
        e = estimator.advance(record.log, np.zeros(len(record.log), bool))
        errors_K = np.abs([e.max_C - record.max_C, e.min_C - record.min_C])
        margins_K = np.array([e.max_margin_K, e.min_margin_K])
        found.append(np.mean([errors_K <= margins_K, margins_K, errors_K**2], axis=(2, 3)).T)
    return np.asarray(np.mean(found, axis=0) ** [1, 1, 0.5])


def _rows(pack: packtherm.Pack, makes: range, others: int, cores: bool) -> Iterator[list[str]]:
    for make in makes:
        logs = [run(pack, member(pack, make, 0), load, make).log for load in BENCH]
        for log in logs * (not cores):
            log.reading_C[:, [sensor.reference for sensor in pack.sensors]] = np.nan
        started_s = time.process_time()
        fitted = packtherm.fit(pack, logs).pack
        fit_s = time.process_time() - started_s
        records = [
            run(pack, member(pack, make, number), load, number)
            for number in range(1, others + 1)
            for load in SERVICE
        ]
        inside, margin_K, error_K = judge(fitted, records).T
        yield [
            str(make),
            *(f"{100 * share:.1f}" for share in inside),
            *(f"{each:.2f}" for each in (*margin_K, *error_K)),
            f"{fit_s:.0f}",
        ]


def main() -> None:
    """Prints the table of docs/fit.md."""
    parser = argparse.ArgumentParser("python -m benchmarks.validation.car", description=__doc__)
    parser.add_argument("pack", nargs="?", type=Path, default=HERE / "car.toml")
    parser.add_argument("--makes", type=int, nargs=2, default=(11, 13), metavar=("FIRST", "LAST"))
    parser.add_argument("--others", type=int, default=1, help="packs of each make that are judged")
    parser.add_argument("--no-cores", action="store_true", help="fit without the reference sensors")
    given = parser.parse_args()
    columns = ("inside, %", "mean margin, K", "rms error, K")
    header = [f"{spot} {column}" for column in columns for spot in ("Hottest:", "Coldest:")]
    makes = range(given.makes[0], given.makes[1] + 1)
    rows = _rows(packtherm.load_pack(given.pack), makes, given.others, not given.no_cores)
    table("Other packs on other loads", ["Make", *header, "CPU time of the fit, s"], rows)


if __name__ == "__main__":
    main()
