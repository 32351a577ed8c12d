"""Writes the report: one HTML file that needs nothing else."""

import math
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import numpy as np

from packtherm.emit.literals import cells_text
from packtherm.estimates import Status
from packtherm.files import replacing
from packtherm.pack.estimation import UncertaintyTable
from packtherm.pack.pack import Pack
from packtherm.report import words
from packtherm.report.digest import Digest
from packtherm.report.payload import payload
from packtherm.report.rivals import FilterErrors, Rivals, compared
from packtherm.report.run import Run
from packtherm.report.shell import render_page
from packtherm.report.truth import open_truth
from packtherm.report.verdict import Verdict, judge
from packtherm.studies.compare import Comparison

_SCRIPTS = [
    f"{name}.js"
    for name in (
        *("data", "words"),
        *("solid", "sight", "scene", "marks"),
        *("timeline", "lines", "charts"),
        *("readout", "main"),
    )
]


def _cell_rows(digest: Digest) -> list[dict[str, Any]]:
    """`reach_C` and `floor_C` are the ends of the cell's margins over the run, rounded outwards."""
    pack = digest.run.pack
    high = {name: np.fmax.reduce(values) for name, values in digest.series.high.items()}
    low = {name: np.fmin.reduce(values) for name, values in digest.series.low.items()}
    return [
        {
            "number": cell + 1,
            "rank": -np.nan_to_num(high["max_C"][cell], nan=np.inf),  # No figure comes first.
            "sensors": len(pack.fed[cell]),
            "peak_C": high["max_C"][cell],
            "reach_C": words.rounded_up(high["max_band_C"][cell]),
            "true_C": high["true_max_C"][cell] if digest.run.truth else math.nan,
            "coldest_C": low["min_C"][cell],
            "floor_C": 0.0 - words.rounded_up(-low["min_band_C"][cell]),
        }
        for cell in range(len(pack.cells))
    ]


def _fault_rows(digest: Digest) -> Iterator[dict[str, Any]]:
    series, time_s = digest.series, digest.run.log.time_s
    for bit, steps in digest.outcome.faults.items():
        if bit != Status.INJECTED:
            buckets, cells = np.nonzero(series.status & bit.value)
            yield {
                "bit": bit,
                "cells": cells_text(np.unique(cells).tolist()),
                "first_cell": int(cells[0]),
                "first_s": time_s[buckets[0] * series.stride],
                "last_s": time_s[: (buckets[-1] + 1) * series.stride][-1],
                "steps": steps,
                "meaning": words.FAULTS[bit],
            }


def _error_rows(stated: UncertaintyTable) -> list[dict[str, Any]]:
    """The errors that the margins cover. One that is assumed to be zero is left out."""
    return [
        {"key": key, "value": value, "fitted": key in stated.fitted}
        for key, value in stated
        if key.endswith(("_percent", "_K"))
        and key != "coverage_percent"
        and (value or key in stated.fitted)
    ]


def _inlets(pack: Pack) -> Iterator[str]:
    """Where each stream that warms up on its way enters."""
    for index, sink in enumerate(pack.sinks):
        cells = {c for branch in sink.branches if len(branch.stages) > 1 for c in branch.stages[0]}
        if cells and (index or not pack.spec.enclosure):
            yield f"{sink.name if index else 'air'} enters at {cells_text(sorted(cells))}"


def _render(digest: Digest, verdict: Verdict, errors: FilterErrors | None) -> bytes:
    run, outcome, frames = digest.run, digest.outcome, digest.frames.kept
    return render_page(
        "report.html.j2",
        run=run,
        pack=run.pack,
        time_s=run.log.time_s,
        outcome=outcome,
        verdict=verdict,
        errors=errors,
        words=words,
        clock=run.clock,
        stated_errors=_error_rows(run.pack.spec.uncertainty),
        inlets=list(_inlets(run.pack)),
        has_voltage=bool(np.isfinite(digest.series.low["voltage_V"]).any()),
        digest=digest,
        limited=bool(np.isfinite(digest.series.low["limit_A"]).any()),
        injected=Status.INJECTED in outcome.faults,
        alarms=digest.events.alarms,
        set_aside=digest.events.set_aside,
        faults=list(_fault_rows(digest)),
        cells=_cell_rows(digest),
        frames=len(frames),
        stride=digest.series.stride,
        data=payload(digest, errors),
        scripts=_SCRIPTS,
        styles=["replay.css"],
    )


@contextmanager
def report_file(
    run: Run, path: Path, comparison: Comparison | None = None, rivals: bool = True
) -> Iterator[Digest]:
    """A `Recorder` for the report. Given a truth and no `comparison`, it runs the `rivals`."""
    with open_truth(run) as truth, replacing(path) as scratch:
        others = Rivals(run) if rivals and truth and not comparison else None
        digest = Digest(run, truth, others)
        yield digest
        errors = compared(comparison) if comparison else others.errors if others else None
        scratch.write_bytes(_render(digest, judge(digest), errors))
