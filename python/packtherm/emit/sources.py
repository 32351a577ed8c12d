"""Renders the C sources of a design."""

import math

from packtherm.cell.design import PackDesign
from packtherm.cell.slots import Slots
from packtherm.emit.cell import scales
from packtherm.emit.cell.kind import kind_context
from packtherm.emit.heat import heat_context
from packtherm.emit.identity import Numeric, pack_hash
from packtherm.emit.templates import render
from packtherm.errors import InputError
from packtherm.filters.alarms import alarm_limits
from packtherm.filters.estimates import Alarm, Status
from packtherm.model import limits
from packtherm.model.discrete import PackModel
from packtherm.model.network import KELVIN


def check_numeric(numeric: str) -> Numeric:
    """The name, if it is one that the generator knows."""
    if numeric == "float":
        return "float"
    if numeric == "fixed":
        return "fixed"
    raise InputError(f"numeric is {numeric!r}; give float or fixed")


def pack_context(model: PackModel, numeric: Numeric) -> dict[str, object]:
    """What every template may use."""
    pack, fixed = model.pack, numeric == "fixed"
    return {
        "name": pack.name,
        "p": pack.prefix,
        "P": pack.prefix.upper(),
        "pack_hash": pack_hash(pack, numeric),
        "numeric": numeric,
        "fixed": fixed,
        "module": pack.spec.filter.scope == "module",
        "robust": pack.robust,
        "alarms": alarm_limits(model) if pack.spec.alarms.enabled else None,
        "rise_K_per_min": pack.spec.alarms.rise_K_per_min,
        "cells": len(pack.cells),
        "kind_of": model.kind_of,
        "kinds": range(1, len(model.kinds) + 1),
        "step_ms": round(pack.step_s * 1000),
        "grid": pack.geometry.grid,
        "nodes": pack.geometry.nodes,
        "face_nodes": model.kinds[0].face_nodes,
        "max_sensors": Slots(pack).count,
        "sinks": pack.sinks,
        "Status": Status,
        "Alarm": Alarm,
        "limits": {
            "missing_C": limits.LOW_C,
            "low_C": scales.MIN_C if fixed else limits.LOW_C,
            "high_C": scales.MAX_C if fixed else limits.HIGH_C,
            "raw_high_C": limits.HIGH_C,
            "count_zero_C": round(scales.COUNT_ZERO_C),
            "lift_K": scales.MAX_LIFT_K,
            "heat_W": limits.heat_limit_W(model),
            "load_W": limits.MAX_LOAD_W,
            "current_A": limits.MAX_CURRENT_A,
            "kelvin": KELVIN,
            "blind_s": round(limits.BLIND_S),
            "blind_steps": limits.steps_in(limits.BLIND_S, pack.step_s),
            "settle_s": round(limits.SETTLE_S),
            "settle_steps": limits.steps_in(limits.SETTLE_S, pack.step_s),
        },
    }


def filter_sources(model: PackModel, kind: int | None = None) -> list[str]:
    """The C files that make up the filter of one kind (from 0), or of all."""
    kinds = range(len(model.kinds)) if kind is None else [kind]
    parts = [f"kind{number + 1}" for number in kinds] + ["heat"]
    parts += ["alarm"] if model.pack.spec.alarms.enabled else []
    return [f"{model.pack.prefix}_{part}.c" for part in parts]


def render_sources(design: PackDesign, numeric: Numeric) -> dict[str, bytes]:
    """The C files and their CMake file, by name."""
    pack, prefix = design.pack, design.pack.prefix
    shared = pack_context(design.model, numeric) | {
        "heat": heat_context(pack, numeric == "fixed"),
        "example_A": math.ceil(pack.spec.electrical.capacity_Ah),
    }
    parts = ["shared/math.h", "shared/heat.h", "shared/heat.c", "cell/example.c"]
    parts += ["cell/alarm.h", "cell/alarm.c"] if pack.spec.alarms.enabled else []
    texts = {f"{prefix}_{part.split('/')[1]}": render(f"{part}.j2", **shared) for part in parts}
    texts[f"{prefix}.h"] = render("cell/pack.h.j2", **shared)
    texts["CMakeLists.txt"] = render("shared/CMakeLists.txt.j2", **shared)
    for number in range(len(design.kinds)):
        name = f"{prefix}_kind{number + 1}"
        own = {"kind": kind_context(design, number, numeric), "k": name, "K": name.upper()}
        for ending in "hc":
            texts[f"{name}.{ending}"] = render(f"cell/kind.{ending}.j2", **shared, **own)
    return {name: texts[name].encode() for name in sorted(texts)}
