"""The numbers that the report's scripts draw, in a form that JSON can hold."""

import base64
import html
from typing import Any

import numpy as np

from packtherm.arrays import Floats
from packtherm.filters.estimates import Alarm, Status
from packtherm.pack.construction import PatchTable
from packtherm.pack.pack import Pack
from packtherm.pack.patches import patch_bounds_mm
from packtherm.report.digest import Digest
from packtherm.report.rivals import FilterErrors
from packtherm.report.verdict import Verdict
from packtherm.report.words import flag_name

_MISSING = 0xFFFF
_INERT = str.maketrans({"%": "&#37;", "$": "&#36;"})


def _label(text: str) -> str:
    """Plotly reads tags, entities, %{templates} and $TeX$ in any text that it is given."""
    return html.escape(text, quote=False).translate(_INERT)


def _bytes(values: np.ndarray, dtype: str) -> str:
    return base64.b64encode(values.astype(dtype).tobytes()).decode("ascii")


def _packed(rows: Floats) -> dict[str, Any]:
    """[row, value] in 16 bits each, spread over each row's own range, whose ends are exact."""
    low = np.nan_to_num(np.fmin.reduce(rows, axis=1))[:, None]
    step = (np.nan_to_num(np.fmax.reduce(rows, axis=1))[:, None] - low) / (_MISSING - 1)
    counts = np.nan_to_num(np.rint((rows - low) / np.where(step, step, 1)), nan=_MISSING)
    return {"low": low[:, 0].tolist(), "step": step[:, 0].tolist(), "counts": _bytes(counts, "<u2")}


def _numbers(values: Floats) -> list[float | None]:
    return [round(value, 4) if np.isfinite(value) else None for value in values.tolist()]


def _patch(pack: Pack, patch: PatchTable) -> dict[str, Any]:
    return {
        "normal": pack.geometry.normal(patch.face),
        "bounds_mm": patch_bounds_mm(pack.geometry, patch),
        "round": bool(patch.diameter_mm),
    }


def _pack(pack: Pack) -> dict[str, Any]:
    geometry = pack.geometry
    return {
        "cells": len(pack.cells),
        "cylinder": geometry.cylinder,
        "nodes_mm": [geometry.nodes_mm(axis).tolist() for axis in range(3)],
        "outer_mm": geometry.outer_mm,
        "origins_mm": pack.origins_mm,
        "rows": pack.spec.pack.rows,
        "limit_C": pack.spec.alarms.limit_C if pack.spec.alarms.enabled else None,
        "robust": pack.robust,
        "sinks": [_label(sink.name) for sink in pack.sinks],
        "sensors": [
            {
                "label": _label(s.name),
                "cell": s.cell,
                "at_mm": s.position_mm,
                "reference": s.reference,
            }
            for s in pack.sensors
        ],
        "plates": [
            [_patch(pack, plate) for plate in cell.plates if not plate.is_air]
            for cell in pack.cells
        ],
        "heaters": [
            _patch(pack, table) | {"cells": table.cells and [number - 1 for number in table.cells]}
            for table in pack.spec.heaters
        ],
        "inlets": [
            {"label": _label(sink.name) if index else "air", "cells": sink.stages[0]}
            for index, sink in enumerate(pack.sinks)
            if len(sink.stages) > 1
        ],
    }


def _series(digest: Digest) -> dict[str, Any]:
    series, time_s, sensors = digest.series, digest.run.log.time_s, digest.run.pack.sensors
    return {
        "first_s": time_s[:: series.stride].tolist(),
        "step_s": digest.run.pack.step_s,
        "end_s": float(time_s[-1]),
        "stride": series.stride,
        "low": {name: _packed(values.T) for name, values in series.low.items()},
        "high": {name: _packed(values.T) for name, values in series.high.items()},
        "alarm": _bytes(series.alarm.T, "u1"),
        "status": _bytes(series.status.T, "<u4"),
        "tracks": [
            {"sensors": track, "noise_K": max(sensors[index].noise_K for index in track)}
            for track in series.tracks
        ],
    }


def _frames(digest: Digest) -> dict[str, Any]:
    frames = digest.frames.kept
    truths = [frame.true_C.ravel() for frame in frames if frame.true_C is not None]
    return {
        "time_s": [frame.time_s for frame in frames],
        "field_C": _packed(np.array([frame.field_C.ravel() for frame in frames])),
        "true_C": _packed(np.array(truths)) if truths else None,
        "max_C": _packed(np.array([frame.max_C for frame in frames])),
        "max_node": _bytes(np.array([frame.max_node for frame in frames]), "<u2"),
        "alarm": _bytes(np.array([frame.alarm for frame in frames]), "u1"),
        "status": _bytes(np.array([frame.status for frame in frames]), "<u4"),
    }


def payload(digest: Digest, verdict: Verdict, errors: FilterErrors | None) -> dict[str, Any]:
    """Cells count from 0 here. Each `label` is escaped for Plotly."""
    peak = digest.outcome.peak
    return {
        "pack": _pack(digest.run.pack),
        "series": _series(digest),
        "frames": _frames(digest),
        "peak": peak and {"max_C": peak.max_C, "time_s": peak.time_s, "cell": peak.cell - 1},
        "margins": {
            "ideal_K": _numbers(verdict.ideal_K),
            "hot_spot_K": _numbers(verdict.hot_spot_K),
            "core_K": _numbers(verdict.core_K),
        },
        "alarms": [(alarm.value, flag_name(alarm)) for alarm in Alarm],
        "faults": [(bit.value, flag_name(bit)) for bit in Status if bit != Status.INJECTED],
        "filters": errors
        and {
            "time_s": errors.time_s.tolist(),
            "rms_K": [(name.upper(), _numbers(rms_K)) for name, rms_K in errors.rms_K.items()],
            "expected_K": float(digest.run.design.noise_K2.mean()) ** 0.5,
        },
    }
