"""Says which part of the filter each instruction and each byte of flash belongs to.

The debug information names the function behind every address, also where it was inlined, and the
template that defines a function or a table decides its part.
"""

import re
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from fnmatch import fnmatch
from pathlib import Path
from typing import Any

import numpy as np

from packtherm.native.core import FLASH_ADDRESS, Core
from packtherm.resources import resource

_ARITHMETIC, _REST = "shared arithmetic", "inputs and sequencing"

# Two lists for each part, with spaces between their items: its templates, and the functions and
# tables that it has in the templates of other parts.
_PARTS = {
    "heat and charge count": ("model/*", ""),
    "prediction": ("*/predict.j2 */wall.j2", "advance"),
    "correction": ("*/correct.j2", ""),
    "hot and cold spots": ("", "spot spot_of find_spots extremes core"),
    "margins": ("limits/margin*", "margin_table find_margins correction_of measured_bound_K"),
    "sensor checks": (
        "diagnostics/sampling.j2 diagnostics/sensors.j2 diagnostics/reset.j2 "
        "diagnostics/peers.j2 diagnostics/cell.j2",
        "validate_readings reset_to_readings test_readings compare_cells find_peers restart_checks",
    ),
    "other input checks": (
        "diagnostics/sinks.j2 diagnostics/balance.j2 diagnostics/current.j2 "
        "diagnostics/voltages.j2",
        "check_balance",
    ),
    "thermal alarms": ("*/alarm*", "raise_thermal_alarms"),
    "voltage alarms": (
        "module/voltage.c.j2 module/blocks.j2 module/regression.j2 module/drop.j2 "
        "module/drift.j2 module/leak.j2",
        "raise_voltage_alarms",
    ),
    "current limit": ("limits/* */limit*", ""),
    "messages": ("cell/relay.j2", "heard take_messages"),
    _REST: ("", ""),
    _ARITHMETIC: ("cell/numbers_* module/shapes.j2", ""),
}
_NAMES = list(_PARTS)
_DEFINITION = re.compile(r"^(?:[a-z}]|\{\{)[^(=\n]*?\{\{ [pk] \}\}_(\w+)(?:[(\[]| =)", re.M)
_DW_OP_ADDR = 3


@dataclass(frozen=True)
class PartCost:
    """One part's instructions in the dearest step, and its code and tables."""

    part: str
    instructions: int
    flash_bytes: int


def _part_of(template: str, name: str) -> str:
    by_name = [part for part, (_, names) in _PARTS.items() if name in names.split()]
    by_template = [
        part
        for part, (patterns, _) in _PARTS.items()
        if any(fnmatch(template, pattern) for pattern in patterns.split())
    ]
    return [*by_name, *by_template, _REST][0]


def _definitions(template: str) -> dict[str, str]:
    """The part of each name, without its prefix, that a template or its includes define."""
    path = resource("codegen") / template
    text = path.read_text("utf-8") if path.is_file() else ""  # An earlier release's may be gone.
    found = {name: _part_of(template, name) for name in _DEFINITION.findall(text)}
    for included in re.findall(r'\{% include "([^"]+)" %\}', text):
        found |= _definitions(included)
    return found


def _name(entry: Any) -> str:
    """An inlined or specialised copy of a function has its name from the original."""
    while "DW_AT_abstract_origin" in entry.attributes:
        entry = entry.get_DIE_from_attribute("DW_AT_abstract_origin")
    name = entry.attributes.get("DW_AT_name")
    return str(name.value.decode(errors="replace")) if name else ""


def _spans(entry: Any, sizes: dict[int, int]) -> Iterator[tuple[int, int]]:
    """The addresses of a function or a table, in DWARF 4. `sizes` are the symbols', by address."""
    has = {name.removeprefix("DW_AT_"): each.value for name, each in entry.attributes.items()}
    if entry.tag == "DW_TAG_variable":
        if isinstance(place := has.get("location"), list) and place[:1] == [_DW_OP_ADDR]:
            address = int.from_bytes(place[1:5], "little")
            yield address, address + sizes.get(address, 0)
    elif "high_pc" in has:
        yield has["low_pc"] & ~1, (has["low_pc"] & ~1) + has["high_pc"]
    elif "ranges" in has:
        base = entry.cu.get_top_DIE().attributes["DW_AT_low_pc"].value
        for each in entry.dwarfinfo.range_lists().get_range_list_at_offset(has["ranges"], entry.cu):
            if hasattr(each, "base_address"):
                base = each.base_address
            else:
                yield base + each.begin_offset, base + each.end_offset


class PartMap:
    """The part of each byte of a program's flash. `sources` are its generated C files."""

    def __init__(self, core: Core, sources: Sequence[Path], prefix: str) -> None:
        self._prefix, self._sizes = prefix, dict(each for each in core.symbols.values() if each[1])
        # What has no debug information comes from the compiler's support library.
        self._owner = np.full(core.flash_bytes, _NAMES.index(_ARITHMETIC))
        templates = {
            path.name: re.findall(rb"template (\S+\.j2)", path.read_bytes()) for path in sources
        }
        for unit in core.debug_info.iter_CUs():
            top = unit.get_top_DIE()
            if (file := re.split(r"[/\\]", _name(top))[-1]) in templates:
                named = [each.decode(errors="replace") for each in templates[file]] or [""]
                self._mark(top, _definitions(named[-1]), None)

    def _mark(self, parent: Any, defined: dict[str, str], caller: str | None) -> None:
        """A helper that was inlined, or a table within a function, keeps the part of `caller`."""
        for entry in parent.iter_children():
            part = caller
            if entry.tag in ("DW_TAG_subprogram", "DW_TAG_inlined_subroutine", "DW_TAG_variable"):
                name = _name(entry)
                short = re.sub(rf"^{self._prefix}_(module_|kind\d+_)?", "", name)
                own = defined.get(short, _ARITHMETIC) if short != name else caller or _REST
                part = caller if caller and own == _ARITHMETIC else own
                for start, end in _spans(entry, self._sizes):
                    if start >= FLASH_ADDRESS:  # The linker has dropped the others.
                        span = slice(start - FLASH_ADDRESS, end - FLASH_ADDRESS)
                        self._owner[span] = _NAMES.index(part)
            self._mark(entry, defined, part)

    def costs(self, addresses: Sequence[int]) -> tuple[PartCost, ...]:
        """For a step that ran the instructions at `addresses`, in that order.

        A call of the shared arithmetic counts for the part that made it.
        """
        owner = self._owner[np.array(addresses) - FLASH_ADDRESS]
        own = np.where(owner != _NAMES.index(_ARITHMETIC), np.arange(len(owner)), 0)
        instructions = np.bincount(owner[np.maximum.accumulate(own)], minlength=len(_NAMES))
        flash_bytes = np.bincount(self._owner, minlength=len(_NAMES))
        rows = zip(_NAMES, instructions.tolist(), flash_bytes.tolist(), strict=True)
        return tuple(PartCost(*row) for row in rows if row[2])
