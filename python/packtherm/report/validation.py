"""The page that shows the result of `validate`."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from packtherm.fitting.evidence import Evidence
from packtherm.fitting.validate import Validation
from packtherm.pack.pack import Pack
from packtherm.report.shell import render_page

_MOST_POINTS, _MOST_POINTS_IN_ALL = 600, 100_000


def _curve(pack: Pack, evidence: Evidence, points: int) -> dict[str, Any]:
    """Of each stretch of time, the reading that comes nearest to its margin or furthest beyond."""
    beyond_K = np.abs(evidence.error_K) - evidence.margin_K
    stretches = np.array_split(np.arange(len(beyond_K)), min(points, len(beyond_K)))
    kept = [rows[beyond_K[rows].argmax()] for rows in stretches]
    columns = ("reading_C", "error_K", "margin_K")
    return {
        "sensor": pack.sensors[evidence.sensor].name,
        "log": evidence.log,
        "time_s": (evidence.time_s[kept] - evidence.time_s[0]).round(2).tolist(),
        **{name: getattr(evidence, name)[kept].astype(float).round(2).tolist() for name in columns},
    }


def validation_page(pack: Pack, log_names: Sequence[str], found: Validation) -> bytes:
    """One HTML file that needs nothing else."""
    points = max(2, min(_MOST_POINTS, _MOST_POINTS_IN_ALL // len(found.evidence)))
    sensors = sorted(found.sensors, key=lambda s: (s.inside_percent, -s.max_K / s.margin_K))
    return render_page(
        "validation.html.j2",
        data={"logs": list(log_names), "curves": [_curve(pack, e, points) for e in found.evidence]},
        scripts=["validation.js"],
        pack=pack,
        found=found,
        sensors=sensors,
        errors=pack.spec.uncertainty.model_dump(exclude={"load_W", "coverage_percent"}),
    )
