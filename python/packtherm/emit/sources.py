"""Renders the C sources of a design."""

import math

import numpy as np

from packtherm.cell.design import PackDesign
from packtherm.diagnostics import sampling, sensors, voltages
from packtherm.diagnostics.config import MAX_K
from packtherm.diagnostics.current import MAX_A
from packtherm.diagnostics.monitor import MAX_RATIO
from packtherm.emit.cell import scales
from packtherm.emit.cell.kind import kind_context
from packtherm.emit.heat import heat_context
from packtherm.emit.identity import REVISION, Numeric, pack_hash
from packtherm.emit.module.tables import module_context
from packtherm.emit.resolution import require_resolution
from packtherm.emit.runtime import own_cells_context, runtime_context
from packtherm.emit.templates import render
from packtherm.emit.thresholds import used_thresholds
from packtherm.errors import InputError
from packtherm.estimates import Alarm, Status
from packtherm.filters.design import Design
from packtherm.limits import current
from packtherm.model import limits
from packtherm.model.network import KELVIN
from packtherm.module import blocks, leak, voltage
from packtherm.module.design import ModuleDesign
from packtherm.pack.pack import Pack, has_sensor
from packtherm.runtime.slots import Slots


def check_numeric(numeric: str) -> Numeric:
    """The name, if it is one that the generator knows."""
    if numeric == "float":
        return "float"
    if numeric == "fixed":
        return "fixed"
    raise InputError(f"numeric is {numeric!r}; give float or fixed")


def kind_names(pack: Pack, kinds: int) -> list[str]:
    """What starts the names of each filter's files and functions."""
    parts = ["module"] if pack.module else [f"kind{number + 1}" for number in range(kinds)]
    return [f"{pack.prefix}_{part}" for part in parts]


def _own_units(pack: Pack) -> list[str]:
    """The files that only some packs of a scope have. A module's limit is within its filter."""
    if pack.module:
        return ["voltage"] * (voltage.VoltagePace.of(pack) is not None)
    return ["limit"] * (pack.spec.limit is not None)


def filter_sources(pack: Pack, kinds: list[str]) -> list[str]:
    """The C files that a step of some of the `kind_names` needs; those of the kinds come first."""
    parts = ["heat"] + ["alarm"] * (pack.spec.alarms.enabled and not pack.module)
    parts += _own_units(pack)
    return [f"{name}.c" for name in kinds] + [f"{pack.prefix}_{part}.c" for part in parts]


def pack_context(design: Design, numeric: Numeric) -> dict[str, object]:
    """What every template may use."""
    pack, fixed, names = design.pack, numeric == "fixed", kind_names(design.pack, 1)
    step_ms, sleep_steps = round(pack.step_s * 1000), limits.most_sleep_steps(pack.step_s)
    return {
        "name": pack.name,
        "p": pack.prefix,
        "P": pack.prefix.upper(),
        "k": names[0],
        "K": names[0].upper(),
        "pack_hash": pack_hash(pack, numeric),
        "revision": REVISION,
        "numeric": numeric,
        "fixed": fixed,
        "module": pack.module,
        "robust": pack.robust,
        "tuning": design.tuning,
        "alarms": design.config.alarms,
        "voltage": voltage.VoltagePace.of(pack),
        "limit": design.config.limit,
        "rise_K_per_min": pack.spec.alarms.rise_K_per_min,
        "cells": len(pack.cells),
        "parallel": pack.parallel,
        "lump": pack.lump,
        "sensed": int(has_sensor(pack).sum()),
        "kind_of": design.kind_of,
        "kinds": range(1, max(design.kind_of) + 2),
        "step_s": pack.step_s,
        "step_ms": step_ms,
        "grid": pack.geometry.grid,
        "nodes": pack.geometry.nodes,
        "face_nodes": design.model.kinds[0].face_nodes if isinstance(design, PackDesign) else 0,
        "max_sensors": Slots(pack).count,
        "slots": np.flatnonzero(Slots(pack).used).tolist(),
        "sinks": pack.sinks,
        "heaters": pack.heaters,
        "Status": Status,
        "Alarm": Alarm,
        "limits": {
            "missing_C": limits.LOW_C,
            "low_C": scales.MIN_C if fixed else limits.LOW_C,
            "high_C": scales.MAX_C if fixed else limits.HIGH_C,
            "raw_high_C": limits.HIGH_C,
            "count_zero_C": round(scales.COUNT_ZERO_C),
            "innovation_K": limits.MAX_INNOVATION_K,
            "lift_K": limits.MAX_LIFT_K,
            "heat_W": design.heat_limit_W,
            "current_A": limits.MAX_CURRENT_A,
            "kelvin": KELVIN,
            "gap_K": MAX_K,
            "ratio": MAX_RATIO,
            "counter_steps": sampling.MAX_STEPS,
            "first_readings": sampling.FIRST_READINGS,
            "rounding_K": sampling.ROUNDING_K,
            "no_probe_C": sensors.NO_PROBE_C,
            "lowest_reading_C": sensors.LOWEST_READING_C,
            "tested_A": MAX_A,
            "voltage_V": voltages.MAX_V,
            "sleep_steps": sleep_steps,
            "lost_s": limits.lost_after_s(pack.step_s),
        },
    }


def _store(pack: Pack, kinds: list[str]) -> dict[str, object]:
    """The headers of the states that can be saved, and each kind's parts as (type, name)."""
    others = [] if pack.module else ["heat"] + ["alarm"] * pack.spec.alarms.enabled
    parts = [(f"{pack.prefix}_{part}_t", part) for part in others]
    return {
        "headers": sorted([*kinds, *(f"{pack.prefix}_{part}" for part in others)]),
        "kinds": {name: [(f"{name}_t", "filter"), *parts] for name in kinds},
    }


def render_sources(design: Design, numeric: Numeric) -> dict[str, bytes]:
    """The C files and their CMake file, by name. Raises `CheckError` if `numeric` will not do."""
    pack, prefix, fixed = design.pack, design.pack.prefix, numeric == "fixed"
    if fixed:
        require_resolution(design)
    names, scope = kind_names(pack, max(design.kind_of) + 1), pack.spec.filter.scope
    shared = pack_context(design, numeric) | runtime_context(design.config, fixed)
    shared |= {
        "heat": heat_context(pack, fixed),
        "blocks": blocks,
        "leak": leak,
        "limiting": current,
        "store": _store(pack, names),
        "sources": [*filter_sources(pack, names), f"{prefix}_field.c"],
        "example_A": math.ceil(pack.spec.electrical.capacity_Ah * pack.parallel),
    }
    parts = ["shared/math.h", "shared/store.h", "shared/store.c", "diagnostics/monitor.h"]
    parts += ["model/heat.h", "model/heat.c"]
    texts = {}
    if isinstance(design, ModuleDesign):
        shared["m"] = module_context(design, numeric)
        shared |= own_cells_context(design.config, range(len(pack.cells)))
        parts += ["module/module.h", "module/module.c", "module/field.c"]
    elif isinstance(design, PackDesign):
        parts += ["cell/alarm.h", "cell/alarm.c"] * pack.spec.alarms.enabled
        for number, name in enumerate(names):
            own = {"kind": kind_context(design, number, numeric), "k": name, "K": name.upper()}
            own |= own_cells_context(design.config, [design.kind_of.index(number)])
            for ending in "hc":
                texts[f"{name}.{ending}"] = render(f"cell/kind.{ending}.j2", **shared | own)
    parts += [f"{scope}/{unit}.{ending}" for unit in _own_units(pack) for ending in "hc"]
    for part in [*parts, f"{scope}/example.c"]:
        texts[f"{prefix}_{part.split('/')[1]}"] = render(f"{part}.j2", **shared)
    texts[f"{prefix}.h"] = render(f"{scope}/pack.h.j2", **shared)
    used = list(used_thresholds(pack, fixed, texts.values()))
    texts[f"{prefix}_thresholds.h"] = render(
        "diagnostics/thresholds.h.j2", thresholds=used, **shared
    )
    texts["CMakeLists.txt"] = render("shared/CMakeLists.txt.j2", **shared)
    return {name: texts[name].encode() for name in sorted(texts)}
