"""`place` against the usual layouts: python -m benchmarks.filters.placement"""

import tomllib
from collections.abc import Iterator
from dataclasses import replace
from typing import Any

import numpy as np

import packtherm
from benchmarks.filters.errors import errors_against
from benchmarks.markdown import table
from packtherm.arrays import Floats
from packtherm.filters.exercise import typical_load_W
from packtherm.pack.load import pack_from_tables, pack_tables
from packtherm.pack.pack import Pack
from packtherm.placement.place import entries_of, with_sensors
from packtherm.placement.search import candidates, evenly
from packtherm.scopes import design_filter
from packtherm.simulation.loads import varying_profile
from packtherm.simulation.truth import Truth
from packtherm.studies.replay import make_estimator

Entries = list[dict[str, Any]]

# Neither these factors, this load nor this noise is among the search's trials.
UNSEEN = (
    Truth(heat=1.22, cooling=0.8, conductivity=0.85, heat_capacity=0.95),
    Truth(heat=0.85, cooling=1.25, conductivity=0.9, heat_capacity=1.07),
    Truth(heat=1.15, cooling=1.15, conductivity=1.12, heat_capacity=1.03),
    Truth(heat=0.8, cooling=0.85, conductivity=1.1, heat_capacity=0.92),
)
RANDOM_CHOICES = 7


def random_entries(pack: Pack, count: int, seed: int) -> Entries:
    """On different cells, anywhere on their faces in air."""
    random = np.random.default_rng(seed)
    cells = sorted(np.resize(random.permutation(len(pack.cells)), count).tolist())
    spots = [candidates(pack, cell, None) for cell in cells]
    return entries_of(pack, tuple(each[random.integers(len(each))] for each in spots))


def top_centre(pack: Pack, count: int) -> Entries:
    """The usual choice: the lids of evenly spaced cells."""
    cells = evenly(pack, count, range(len(pack.cells)))
    return [{"name": "top", "cells": sorted(cell + 1 for cell in cells), "face": "+z"}]


def unseen_errors(pack: Pack, layouts: list[Entries], duration_s: float) -> Floats:
    """[layout, field | hot spot]: the mean over the unseen truths, which all layouts share."""
    named = [
        [entry | {"name": f"{number}_{entry['name']}"} for entry in entries]
        for number, entries in enumerate(layouts)
    ]
    everything = with_sensors(pack, [entry for entries in named for entry in entries])
    column = {sensor.name: index for index, sensor in enumerate(everything.sensors)}
    load = varying_profile(everything, typical_load_W(pack), duration_s, seed=7)
    stated, grid = pack.spec.uncertainty, tuple(2 * nodes - 1 for nodes in pack.spec.cell.grid)
    truths = (
        replace(
            truth,
            grid=grid,
            heat_spread=stated.heat_spread_percent / 100,
            cooling_spread=stated.cooling_spread_percent / 100,
        )
        for truth in UNSEEN
    )
    # All layouts get the same noise, or chance would rank them.
    quiet = replace(everything, sensors=tuple(replace(s, noise_K=0.0) for s in everything.sensors))
    runs = [
        packtherm.simulate(quiet, load, truth=truth, seed=seed, field=True)
        for seed, truth in enumerate(truths)
    ]

    def errors(entries: Entries) -> Iterator[tuple[float, float]]:
        design = design_filter(with_sensors(pack, entries))
        own = [column[sensor.name] for sensor in design.pack.sensors]
        random = np.random.default_rng(7)
        for run in runs:
            reading_C = random.normal(run.log.reading_C[:, own], pack.spec.filter.sensor_noise_K)
            seen = replace(run, log=replace(run.log, reading_C=reading_C))
            found = errors_against(design.pack, seen, make_estimator(design, "ss-dkf"))
            yield found.pack_rms_K, float(found.hot_spot_mean_K.mean())

    return np.array([np.mean(list(errors(entries)), axis=0) for entries in named])


def compared(name: str, step_s: float) -> Iterator[list[object]]:
    """With as many sensors as the example has."""
    tables = pack_tables(packtherm.example_pack(name))
    tables["pack"]["step_s"] = step_s
    pack = pack_from_tables(tables, name)
    count = len(pack.sensors)
    placed = (packtherm.place(pack, count, minimise="field"), packtherm.place(pack, count))
    layouts = [
        *(tomllib.loads(found.lines)["sensors"] for found in placed),
        top_centre(pack, count),
        tables["sensors"],
        *(random_entries(pack, count, seed) for seed in range(RANDOM_CHOICES)),
    ]
    found = unseen_errors(pack, layouts, 3600)
    for index, goal in enumerate(("field", "hot-spot")):
        figures = (found[index, index], *found[2:4, index], np.median(found[4:, index]))
        yield [f"`{name}`", pack.spec.filter.scope, count, goal, *(f"{f:.2f}" for f in figures)]


if __name__ == "__main__":
    header = ["Pack", "Scope", "Sensors", "Error minimised", "`place`", "Top centre, evenly spaced"]
    steps_s = {"nmc-coolant": 10.0, "paper-sparse": 5.0, "block-21700": 10.0}
    rows = (row for name, step_s in steps_s.items() for row in compared(name, step_s))
    table("Error in K on unseen truths", [*header, "The example's", "Median random"], rows)
