"""`place` against the top centre and random positions: python -m benchmarks.filters.placement"""

import tomllib
from collections.abc import Iterator
from dataclasses import replace
from typing import Any, Literal

import numpy as np

import packtherm
from benchmarks.markdown import table
from packtherm.cell.design import design_pack
from packtherm.pack.pack import Pack
from packtherm.placement.place import evenly, with_sensors
from packtherm.placement.search import candidates
from packtherm.simulation.loads import varying_profile
from packtherm.simulation.simulate import Simulation
from packtherm.simulation.truth import Truth
from packtherm.studies.mismatch import errors_against
from packtherm.studies.replay import make_estimator

Entries = list[dict[str, Any]]

# Neither these factors, this load nor this noise is among the search's trials.
UNSEEN = (
    Truth(heat=1.22, heat_spread=0.05, cooling=0.8, conductivity=0.85, heat_capacity=0.95),
    Truth(heat=0.85, heat_spread=0.05, cooling=1.25, conductivity=0.9, heat_capacity=1.07),
)
RANDOM_CHOICES = 15


def random_entries(pack: Pack, count: int, seed: int) -> Entries:
    """On evenly spread cells, as `place` would, but anywhere on their faces in air."""
    random, cells = np.random.default_rng(seed), range(len(pack.cells))
    entries = []
    for number, cell in enumerate(evenly(count, cells)):
        spots = candidates(pack, cell, None)
        spot = spots[random.integers(len(spots))]
        at_mm = [spot.position_mm[axis] for axis in pack.geometry.along(spot.face)]
        entries.append(
            {"name": f"s{number}", "cells": [cell + 1], "face": spot.face, "at_mm": at_mm}
        )
    return entries


def top_centre(pack: Pack, count: int) -> Entries:
    """The usual choice; two sensors of one cell share the spot, and halve its noise."""
    cells = evenly(count, range(len(pack.cells)))
    return [{"name": f"s{n}", "cells": [cell + 1], "face": "+z"} for n, cell in enumerate(cells)]


def unseen_errors(pack: Pack, layouts: list[Entries], duration_s: float) -> np.ndarray:
    """[layout, field | hot spot]: the mean over the unseen truths, which all layouts share."""
    named = [
        [entry | {"name": f"{number}_{entry['name']}"} for entry in entries]
        for number, entries in enumerate(layouts)
    ]
    everything = with_sensors(pack, [entry for entries in named for entry in entries])
    column = {sensor.name: index for index, sensor in enumerate(everything.sensors)}
    grid = tuple(2 * nodes - 1 for nodes in pack.spec.cell.grid)
    load = varying_profile(everything, pack.spec.uncertainty.load_W or 0.0, duration_s, seed=7)
    runs = [
        packtherm.simulate(everything, load, truth=replace(truth, grid=grid), seed=7, field=True)
        for truth in UNSEEN
    ]

    def errors(entries: Entries) -> Iterator[tuple[float, float]]:
        design = design_pack(with_sensors(pack, entries))
        own = [column[sensor.name] for sensor in design.pack.sensors]
        for run in runs:
            seen: Simulation = replace(
                run, log=replace(run.log, reading_C=run.log.reading_C[:, own])
            )
            found = errors_against(design.pack, seen, make_estimator(design, "ss-dkf"))
            yield found.pack_rms_K, float(found.hot_spot_mean_K.mean())

    return np.array([np.mean(list(errors(entries)), axis=0) for entries in named])


def _rows() -> Iterator[list[object]]:
    goals: tuple[Literal["field", "hot-spot"], ...] = ("field", "hot-spot")
    for name, count in (("paper-sparse", 3), ("paper-sparse", 6), ("lfp280-module", 4)):
        pack = packtherm.example_pack(name)
        layouts = [
            *(
                tomllib.loads(packtherm.place(pack, count, minimise=g).lines)["sensors"]
                for g in goals
            ),
            top_centre(pack, count),
            *(random_entries(pack, count, seed) for seed in range(RANDOM_CHOICES)),
        ]
        found = unseen_errors(pack, layouts, 3600)
        for index, goal in enumerate(goals):
            figures = (found[index, index], found[2, index], np.median(found[3:, index]))
            yield [f"`{name}`", count, goal, *(f"{figure:.3f}" for figure in figures)]


if __name__ == "__main__":
    header = ["Pack", "Sensors", "Error minimised", "`place`", "Top centre", "Median random"]
    table("Error in K on unseen truths", header, _rows())
