"""A small module with all that a module can have."""

from functools import cache

from packtherm.native.library import CompiledFilter, compile_design
from packtherm.scopes import design_filter
from packtherm.studies.replay import collect
from tests.support import OCV, PAD, make_pack

MODULE = {
    "pack": {"cells": 8, "rows": 2, "parallel": 2},
    "cell": {"grid": [4, 5, 5]},
    "electrical": OCV,
    "gap": PAD,
    "cooling": {"h_W_per_m2K": 5.0},
    "plates": [{"face": "-z", "h_W_per_m2K": 300.0, "flow_W_per_K": 20.0}],
    "heaters": [{"face": "-z"}],
    "sensors": [{"name": "top", "face": "+z", "cells": [1, 4, 7]}],
    "filter": {"scope": "module"},
    "uncertainty": {"load_W": 10.0},
}
CHAIN = {
    "pack": {"cells": 8},
    "gap": PAD,
    "sensors": MODULE["sensors"],
    "uncertainty": {"load_W": 10.0},
}


@cache
def small_design(scope="module"):
    return design_filter(make_pack(**(MODULE if scope == "module" else CHAIN)))


@cache
def small_library(scope="module", numeric="float"):
    return compile_design(small_design(scope), numeric)


def in_c(scope, log, numeric="float"):
    return collect(small_design(scope).pack, log, CompiledFilter(small_library(scope, numeric)))
