"""The packs on which faults are tried, and their compiled filters."""

from functools import cache
from pathlib import Path

import packtherm
from benchmarks.service import changed
from packtherm.emit.identity import Numeric
from packtherm.filters.design import Design
from packtherm.native.library import Library, compile_design
from packtherm.pack.load import pack_from_tables, pack_tables
from packtherm.pack.pack import Pack
from packtherm.scopes import design_filter

PACKS = ("nmc-coolant", "block-21700", "lfp280-home", "lfp280-module")
"""The three module examples, and one chain."""

NUMERICS: tuple[Numeric, ...] = ("float", "fixed")


@cache
def subject(name: str, step_s: float | None = None) -> Pack:
    """An example, perhaps at another step, or the pack file at the path `name`.

    The chains get a `[limit]`. `lfp280-module` also gets the OCV table of `lfp280-home`, which has
    the same cells, so that its voltages count.
    """
    if Path(name).suffix == ".toml":
        return packtherm.load_pack(name)
    changes: dict[str, object] = {"pack": {"step_s": step_s}} if step_s else {}
    if name in {"lfp280-module", "paper-sparse"}:
        changes["limit"] = {"max_C": 45.0}
    if name == "lfp280-module":
        home = packtherm.example_pack("lfp280-home").spec.electrical
        changes["electrical"] = {"ocv_soc": home.ocv_soc, "ocv_V": home.ocv_V}
    return changed(name, **changes)


@cache
def _design(name: str, step_s: float | None, corners: bool) -> Design:
    pack = subject(name, step_s)
    if corners:
        tables = pack_tables(pack)
        for key in ("coverage_percent", "correlation"):
            tables.get("uncertainty", {}).pop(key, None)
        pack = pack_from_tables(tables, pack.source)
    return design_filter(pack)


@cache
def library(
    name: str, numeric: Numeric, step_s: float | None = None, corners: bool = False
) -> Library:
    """The generated C of `subject(name, step_s)`, perhaps with margins that cover every corner."""
    return compile_design(_design(name, step_s, corners), numeric)


def time_scale(name: str) -> float:
    """How many times longer a run must be for this pack to warm. A home battery takes hours."""
    return 8.0 if name == "lfp280-home" else 1.0
