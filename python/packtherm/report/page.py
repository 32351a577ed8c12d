"""Writes the report: one HTML file that needs nothing else."""

import math
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import jinja2
import numpy as np
from plotly.offline import get_plotlyjs

from packtherm.emit.literals import cells_text
from packtherm.files import replacing
from packtherm.filters.estimates import Status
from packtherm.progress import Progress, silent
from packtherm.report import words
from packtherm.report.digest import Digest
from packtherm.report.payload import payload
from packtherm.report.rivals import FilterErrors, Rivals, compared
from packtherm.report.run import Run
from packtherm.report.truth import open_truth
from packtherm.report.verdict import Verdict, judge
from packtherm.studies.check import POOR_ERROR_K
from packtherm.studies.compare import Comparison

_ASSETS = Path(__file__).with_name("assets")
_SCRIPTS = ("data.js", "solid.js", "scene.js", "charts.js", "main.js")


def _margin(margin_K: float) -> str:
    """Rounded up, so that a margin is never shown smaller than it is."""
    return f"±{math.ceil(margin_K * 10) / 10:.1f} K" if math.isfinite(margin_K) else "unknown"


def _cell_rows(digest: Digest, verdict: Verdict) -> list[dict[str, Any]]:
    high, pack = digest.series.high, digest.run.pack
    peak_C, core_C = np.fmax.reduce(high["max_C"]), np.fmax.reduce(high["core_C"])
    return [
        {
            "number": cell + 1,
            "rank": -np.nan_to_num(
                peak_C[cell], nan=np.inf
            ),  # A cell without a figure comes first.
            "sensors": len(pack.fed[cell]),
            "peak_C": peak_C[cell],
            "core_C": core_C[cell],
            "true_C": high["true_max_C"][:, cell].max() if digest.run.truth else math.nan,
            "ideal_K": verdict.ideal_K[cell],
            "margin_K": verdict.hot_spot_K[cell],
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
                "first_s": time_s[buckets[0] * series.stride],
                "last_s": time_s[: (buckets[-1] + 1) * series.stride][-1],
                "steps": steps,
                "meaning": words.FAULTS.get(bit, ""),
            }


def _render(digest: Digest, verdict: Verdict, errors: FilterErrors | None) -> str:
    environment = jinja2.Environment(
        loader=jinja2.FileSystemLoader(_ASSETS),
        autoescape=True,
        undefined=jinja2.StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
    )
    environment.policies["json.dumps_kwargs"] = {"separators": (",", ":"), "allow_nan": False}
    environment.filters.update(
        seconds=words.seconds,
        duration=words.duration,
        flag=words.flag_name,
        margin=_margin,
        tenths=lambda value: f"{value:.1f}" if math.isfinite(value) else "–",
    )
    run, outcome, frames = digest.run, digest.outcome, digest.frames.kept
    return environment.get_template("report.html.j2").render(
        run=run,
        pack=run.pack,
        time_s=run.log.time_s,
        outcome=outcome,
        verdict=verdict,
        errors=errors,
        words=words,
        wide=verdict.peak_K > POOR_ERROR_K,
        injected=Status.INJECTED in outcome.faults,
        alarms=sorted((time_s, cell, alarm) for (cell, alarm), time_s in outcome.alarms.items()),
        faults=list(_fault_rows(digest)),
        cells=_cell_rows(digest, verdict),
        frames=len(frames),
        stride=digest.series.stride,
        data=payload(digest, verdict, errors),
        style=(_ASSETS / "report.css").read_text("utf-8"),
        plotly=get_plotlyjs(),
        scripts=[(_ASSETS / name).read_text("utf-8") for name in _SCRIPTS],
    )


@contextmanager
def report_file(
    run: Run, path: Path, progress: Progress = silent, comparison: Comparison | None = None
) -> Iterator[Digest]:
    """A `Recorder` for the report. Given a truth and no `comparison`, it runs the filters."""
    with open_truth(run) as truth, replacing(path) as scratch:
        rivals = Rivals(run) if truth and not comparison else None
        digest = Digest(run, truth, rivals)
        yield digest
        errors = compared(comparison) if comparison else rivals.errors if rivals else None
        page = _render(digest, judge(digest, progress), errors)
        scratch.write_bytes(page.encode("utf-8", "replace"))  # A file's name may not be Unicode.
