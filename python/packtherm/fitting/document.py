"""Changes a pack file's text, and keeps its comments."""

import tomllib
from collections.abc import Iterable, Mapping, Sequence
from difflib import SequenceMatcher
from typing import Any

import tomlkit

from packtherm.errors import InputError
from packtherm.fitting.parameters import POLARISATION, Estimate, KeyPath, assign, key_values
from packtherm.model.materials import core_material
from packtherm.pack.load import pack_text, parse_pack
from packtherm.pack.pack import Pack

_FIRST_PAIR, _FIRST_PAIR_S = 0.5, 60.0  # Usual beside a resistance from pulses of 1 to 10 s.


def rounded(value: float, digits: int = 4) -> float:
    """A value with no more digits than a person would write."""
    return float(f"{value:.{digits}g}")


def _parse(pack: Pack) -> Any:
    return tomlkit.parse(pack_text(pack))


def _commented(lines: Sequence[str]) -> str:
    return "\n" + "".join(f"# {line}".rstrip() + "\n" for line in "\n".join(lines).splitlines())


def _finish(pack: Pack, document: Any, footnote: Sequence[str] = ()) -> Pack:
    text = document.as_string().rstrip("\n") + "\n" + (_commented(footnote) if footnote else "")
    try:
        intact = tomllib.loads(text) == document.unwrap()
    except tomllib.TOMLDecodeError:
        intact = False
    if not intact:
        raise InputError(
            f"{pack.source}: cannot put the fitted values into this file as it is laid out; "
            "write each table in one piece, under its own [heading]"
        )
    return parse_pack(text, pack.source)


def with_bulk_core(pack: Pack) -> Pack:
    """The same pack with a core of bulk properties, one conductivity for each axis."""
    core, geometry = pack.spec.core, pack.geometry
    if len(core.conductivity_W_per_mK or []) == len(geometry.axes):
        return pack
    document, material = _parse(pack), core_material(core, geometry)
    conductivity = [rounded(material.conductivity_W_per_mK[axis], 6) for axis in geometry.axes]
    footnote = []
    if core.layers:
        # The text that goes, found by what is left, since its comments must stay.
        before = document.as_string().splitlines()
        del document["core"]["layers"], document["core"]["layer_axis"]
        after = document.as_string().splitlines()
        footnote = [
            "The core's layers, which the fitted bulk values replace:",
            *_lost(before, after),
        ]
        total_um = sum(layer.thickness_um for layer in core.layers)
        density = (
            sum(layer.thickness_um * layer.density_kg_per_m3 for layer in core.layers) / total_um
        )
        document["core"]["density_kg_per_m3"] = rounded(density, 6)
        specific_heat = material.capacity_J_per_m3K / density
        document["core"]["specific_heat_J_per_kgK"] = rounded(specific_heat, 6)
        for index, override in enumerate(pack.spec.overrides):
            if "layers" in override.core and "layer_axis" not in override.core:
                assign(document, ("overrides", index, "core", "layer_axis"), core.layer_axis)
    document["core"]["conductivity_W_per_mK"] = conductivity
    return _finish(pack, document, footnote)


def _lost(before: list[str], after: list[str]) -> list[str]:
    """The lines of `before` that `after` lacks."""
    matcher = SequenceMatcher(None, before, after, autojunk=False)
    changes = (change for change in matcher.get_opcodes() if change[0] != "equal")
    return [line for _, start, end, _, _ in changes for line in before[start:end]]


def with_an_entry_per_cell(pack: Pack) -> Pack:
    """The same pack with each `[[sensors]]` entry on one cell, so that each has its own offset."""
    document = _parse(pack)
    for index, table in reversed(list(enumerate(pack.spec.sensors))):
        first, *others = table.cells or range(1, len(pack.cells) + 1)
        for number in reversed(others):
            copy = table.model_dump(exclude_unset=True) | {"cells": [number]}
            document["sensors"].insert(index + 1, copy)
        if others:
            document["sensors"][index]["cells"] = [first]
    return _finish(pack, document)


def with_values(pack: Pack, values: Mapping[KeyPath, object], footnote: Sequence[str] = ()) -> Pack:
    """The pack with new values in its text, and lines of comment at its end."""
    document = _parse(pack)
    for path, value in values.items():
        if path[:2] == ("cooling", "face_h_W_per_m2K") and path[1] not in document["cooling"]:
            document["cooling"][path[1]] = tomlkit.inline_table()
        assign(document, path, value)
    return _finish(pack, document, footnote)


def with_a_pair(pack: Pack) -> Pack:
    """The pack with a first guess at an RC pair, which has a point for each of the resistance's."""
    table = pack.spec.electrical
    if table.polarisation_s or not table.resistance_mohm:
        return pack
    first = [rounded(_FIRST_PAIR * mohm) for mohm in table.by_temperature("resistance_mohm")]
    mohm = first if table.resistance_at_C else first[0]
    values: dict[KeyPath, object] = {
        ("electrical", "polarisation_mohm"): mohm,
        ("electrical", "polarisation_s"): _FIRST_PAIR_S,
    }
    # A cell with resistances of its own gets a pair in proportion to them.
    for index, override in enumerate(pack.spec.overrides):
        own = pack.cells[override.cells[0] - 1].electrical
        if "resistance_mohm" in override.electrical and not own.polarisation_s:
            first = [rounded(_FIRST_PAIR * mohm) for mohm in own.by_temperature("resistance_mohm")]
            path = ("overrides", index, "electrical", "polarisation_mohm")
            values[path] = first if own.resistance_at_C else first[0]
    return with_values(pack, values)


def with_estimates(pack: Pack, estimates: Iterable[Estimate]) -> Pack:
    """The pack with the values that were fitted to it, or to one that differs in its sensors."""
    found = {estimate.parameter: estimate.value for estimate in estimates}
    if any(parameter.name.startswith(POLARISATION) for parameter in found):
        pack = with_a_pair(pack)
    values = key_values(pack, found)
    for path, value in values.items():
        if isinstance(value, list):
            values[path] = [round(point, 4) for point in value]
    return with_values(pack, values)
