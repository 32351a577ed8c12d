"""The numbers that the report's scripts draw, in a form that JSON can hold."""

import base64
import math
from collections.abc import Callable
from dataclasses import asdict
from typing import Any

import numpy as np

from packtherm.arrays import Floats, Ints
from packtherm.estimates import Alarm, Status
from packtherm.pack.construction import PatchTable
from packtherm.pack.pack import Pack
from packtherm.pack.patches import patch_bounds_mm
from packtherm.report.digest import MOST_FIELD_VALUES, Digest
from packtherm.report.rivals import FilterErrors
from packtherm.report.words import flag_name, rounded_up

_MISSING = 0xFFFF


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


def _nearest_tenth(value: float) -> float:
    return round(value, 1)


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
        "outer_mm": geometry.outer_mm,
        "origins_mm": pack.origins_mm,
        "parallel": pack.parallel,
        "rows": pack.spec.pack.rows,
        "limit_C": pack.spec.alarms.limit_C if pack.spec.alarms.enabled else None,
        "max_C": pack.spec.limit and pack.spec.limit.max_C,
        "robust": pack.robust,
        "sinks": [sink.name for sink in pack.sinks],
        "sensors": [
            {
                "label": s.name,
                "joint": s.joint_K_per_A2 > 0,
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
    }


def _series(digest: Digest, origin_s: float) -> dict[str, Any]:
    series, time_s, sensors = digest.series, digest.run.log.time_s, digest.run.pack.sensors
    return {
        "first_s": (time_s[:: series.stride] - origin_s).tolist(),
        "step_s": digest.run.pack.step_s,
        "end_s": float(time_s[-1]) - origin_s,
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


def _drawn_nodes(pack: Pack, fields: int) -> list[Ints]:
    """The nodes of each axis that there is room for: all, or an odd number from end to end."""
    counts = list(pack.geometry.grid)
    while fields * len(pack.cells) * math.prod(counts) > MOST_FIELD_VALUES and max(counts) > 3:
        counts[counts.index(max(counts))] = (max(counts) - 2) | 1
    spread = zip(pack.geometry.grid, counts, strict=True)
    return [np.linspace(0, whole - 1, count).round().astype(int) for whole, count in spread]


def _hot(pack: Pack, max_C: Floats, node: Ints) -> dict[str, Any] | None:
    """The pack's hot spot, from those of its cells."""
    if np.isnan(max_C).all():
        return None
    cell = int(np.nanargmax(max_C))
    at_mm = pack.geometry.node_position_mm(int(node[cell]))
    return {"cell": cell, "at_mm": at_mm, "value_C": float(max_C[cell])}


def _frames(digest: Digest, origin_s: float) -> dict[str, Any]:
    pack, frames = digest.run.pack, digest.frames.kept
    truths = [frame.true_C for frame in frames if frame.true_C is not None]
    nodes = _drawn_nodes(pack, len(frames) + len(truths))
    kept = np.ix_(np.arange(len(pack.cells)), *nodes)

    def drawn(fields_C: list[Floats]) -> dict[str, Any]:
        return _packed(np.array([field_C[kept].ravel() for field_C in fields_C]))

    def tenths(name: str, rounded: Callable[[float], float]) -> dict[str, Any]:
        """Rounded here, so that the scripts show the same digits as the page's text."""
        rows = [getattr(frame, name).tolist() for frame in frames]
        return _packed(np.array([[rounded(value) for value in row] for row in rows]))

    by_node = [true_C.reshape(len(true_C), -1) for true_C in truths]
    return {
        "time_s": [frame.time_s - origin_s for frame in frames],
        "nodes_mm": [pack.geometry.nodes_mm(axis)[at].tolist() for axis, at in enumerate(nodes)],
        "field_C": drawn([frame.field_C for frame in frames]),
        "true_C": drawn(truths) if truths else None,
        "hot": {
            "estimate": [_hot(pack, frame.max_C, frame.max_node) for frame in frames],
            "truth": [_hot(pack, true_C.max(1), true_C.argmax(1)) for true_C in by_node],
        },
        **{name: tenths(name, _nearest_tenth) for name in ("max_C", "min_C")},
        **{name: tenths(name, rounded_up) for name in ("max_margin_K", "min_margin_K")},
    }


def payload(digest: Digest, errors: FilterErrors | None) -> dict[str, Any]:
    """Cells count from 0 here, and times from the clock's origin."""
    peak, clock = digest.outcome.peak, digest.run.clock
    origin_s = clock.origin_s
    return {
        "clock": asdict(clock),
        "pack": _pack(digest.run.pack),
        "series": _series(digest, origin_s),
        "frames": _frames(digest, origin_s),
        "peak": peak
        and {"max_C": peak.max_C, "time_s": peak.time_s - origin_s, "cell": peak.cell - 1},
        "alarms": [(alarm.value, flag_name(alarm)) for alarm in Alarm],
        "set_aside": Status.SENSOR_SUSPECT.value,
        "events": [
            {
                "time_s": event.time_s - origin_s,
                "cells": event.cells,
                "what": event.what,
                "bit": event.flag.value,
                "chart": event.chart,
            }
            for event in digest.events.alarms
        ],
        "faults": [(bit.value, flag_name(bit)) for bit in Status if bit != Status.INJECTED],
        "filters": errors
        and {
            "time_s": (errors.time_s - origin_s).tolist(),
            "rms_K": [(name.upper(), _numbers(rms_K)) for name, rms_K in errors.rms_K.items()],
            "expected_K": float(digest.run.design.noise_K2.mean()) ** 0.5,
        },
    }
