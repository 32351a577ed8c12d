"""Temperature-field estimation for battery packs.

The names in `__all__` are the public API, and stay as they are from release to release. Everything
in the sub-packages is private. Names load on first use, so that the command line starts quickly.
"""

import importlib
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from packtherm.chain.emulate import emulate
    from packtherm.charging.study import charge
    from packtherm.errors import CheckError, InputError, PackthermError
    from packtherm.estimates import Alarm, Estimates, Status
    from packtherm.export.fmu import fmu
    from packtherm.export.generate import drift, generate
    from packtherm.fitting.fit import fit
    from packtherm.fitting.validate import validate
    from packtherm.images.build import build
    from packtherm.logs.log import Log
    from packtherm.logs.read import read_log, read_profile
    from packtherm.logs.summary import inspect_log
    from packtherm.native.cost import cost
    from packtherm.native.filter import Filter, FilterOutput
    from packtherm.native.verify import verify
    from packtherm.pack.examples import example_pack
    from packtherm.pack.load import load_pack
    from packtherm.pack.log_table import LogTable
    from packtherm.pack.pack import Pack
    from packtherm.placement.place import place
    from packtherm.simulation.simulate import simulate
    from packtherm.simulation.truth import Short, Truth
    from packtherm.studies.check import check
    from packtherm.studies.compare import compare
    from packtherm.studies.replay import replay

_HOMES = {
    "Alarm": "estimates",
    "CheckError": "errors",
    "Estimates": "estimates",
    "Filter": "native.filter",
    "FilterOutput": "native.filter",
    "InputError": "errors",
    "Log": "logs.log",
    "LogTable": "pack.log_table",
    "Pack": "pack.pack",
    "PackthermError": "errors",
    "Short": "simulation.truth",
    "Status": "estimates",
    "Truth": "simulation.truth",
    "build": "images.build",
    "charge": "charging.study",
    "check": "studies.check",
    "compare": "studies.compare",
    "cost": "native.cost",
    "drift": "export.generate",
    "emulate": "chain.emulate",
    "example_pack": "pack.examples",
    "fit": "fitting.fit",
    "fmu": "export.fmu",
    "generate": "export.generate",
    "inspect_log": "logs.summary",
    "load_pack": "pack.load",
    "place": "placement.place",
    "read_log": "logs.read",
    "read_profile": "logs.read",
    "replay": "studies.replay",
    "simulate": "simulation.simulate",
    "validate": "fitting.validate",
    "verify": "native.verify",
}

__all__ = [
    "Alarm",
    "CheckError",
    "Estimates",
    "Filter",
    "FilterOutput",
    "InputError",
    "Log",
    "LogTable",
    "Pack",
    "PackthermError",
    "Short",
    "Status",
    "Truth",
    "build",
    "charge",
    "check",
    "compare",
    "cost",
    "drift",
    "emulate",
    "example_pack",
    "fit",
    "fmu",
    "generate",
    "inspect_log",
    "load_pack",
    "place",
    "read_log",
    "read_profile",
    "replay",
    "simulate",
    "validate",
    "verify",
]


def __getattr__(name: str) -> Any:
    if name not in _HOMES:
        raise AttributeError(f"module 'packtherm' has no attribute {name!r}")
    return getattr(importlib.import_module(f"packtherm.{_HOMES[name]}"), name)


def __dir__() -> list[str]:
    return __all__
