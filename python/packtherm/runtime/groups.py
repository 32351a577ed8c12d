"""Logs and estimates by cell, for a filter whose cells are lumped groups; see `pack/groups.py`."""

from dataclasses import replace

import numpy as np

from packtherm.arrays import Floats
from packtherm.estimates import Estimates
from packtherm.logs.log import Log
from packtherm.pack.pack import Pack

_ALIKE = ("max_C", "min_C", "max_margin_K", "min_margin_K", "core_C", "mean_C", "field_C")
_ALIKE_FLAGS = ("max_node", "alarm", "status")
_SHARED_OUT = ("heat_W", "extra_heat_W")


def is_by_cell(pack: Pack, log: Log) -> bool:
    """Whether a log must be lumped before the filter of `pack` can take it."""
    return pack.lump > 1 and log.heat_W.shape[1] == len(pack.whole.cells)


def log_by_group(pack: Pack, log: Log) -> Log:
    """A group's heat counts as given only if that of each of its cells is."""
    if not is_by_cell(pack, log):
        return log
    shape = (len(log), len(pack.cells), pack.lump)

    def summed(by_cell: Floats) -> Floats:
        with np.errstate(invalid="ignore", over="ignore"):  # Either gives a heat that is unknown.
            return np.asarray(by_cell.reshape(shape).sum(2))

    return replace(
        log,
        voltage_V=log.voltage_V[:, :: pack.lump],
        heat_W=summed(log.heat_W),
        ripple_W=summed(log.ripple_W),
        balancing=None if log.balancing is None else np.any(log.balancing.reshape(shape), axis=2),
    )


def estimates_by_cell(pack: Pack, found: Estimates) -> Estimates:
    """Each cell gets its group's temperatures, margins and flags, and a share of its heat."""
    alike = {name: getattr(found, name).repeat(pack.lump, 1) for name in _ALIKE + _ALIKE_FLAGS}
    shares = {name: getattr(found, name).repeat(pack.lump, 1) / pack.lump for name in _SHARED_OUT}
    return replace(found, **alike, **shares)


def estimates_by_group(pack: Pack, found: Estimates) -> Estimates:
    """The inverse of `estimates_by_cell`."""
    if pack.lump == 1:
        return found
    alike = {name: getattr(found, name)[:, :: pack.lump] for name in _ALIKE + _ALIKE_FLAGS}
    sums = {name: getattr(found, name)[:, :: pack.lump] * pack.lump for name in _SHARED_OUT}
    return replace(found, **alike, **sums)
