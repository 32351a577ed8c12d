"""The prediction as a stencil: nodes with equal weights share a statement."""

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from itertools import groupby
from typing import Generic, TypeAlias, TypeVar

import numpy as np

from packtherm.emit.cell.scales import COUNTS_PER_K, SPAN_COUNTS, weight_as_shift
from packtherm.emit.literals import VALUE_BITS
from packtherm.model.discrete import CellModel
from packtherm.model.limits import MAX_LIFT_K

SIDES = ("lower", "upper")

_OFFSETS = ((" - PLANE", " + PLANE"), (" - NZ", " + NZ"), (" - 1", " + 1"))
_HEAT_NAMES = ("lower_heat_W", "upper_heat_W", "heat_W")
# Shorter runs along z are written out. That pays with an FPU, whose registers hold a whole line;
# the small cores that run fixed point have too few, and less flash.
_SHORTEST_FLOAT_LOOP, _SHORTEST_FIXED_LOOP = 8, 3

_Item = TypeVar("_Item")


@dataclass(frozen=True)
class Run(Generic[_Item]):
    """Consecutive indices along one axis that are computed alike."""

    first: int
    last: int
    item: _Item


@dataclass(frozen=True)
class Term:
    """An operand: an adjacent "node" at an offset, a "sink" by number, or a side's face value."""

    kind: str
    offset: str = ""


@dataclass(frozen=True)
class Group:
    """Operands with one weight; in fixed point that is `mantissa` / 2^`shift`."""

    terms: tuple[Term, ...]
    weight: float
    mantissa: int = 0
    shift: int = 0


@dataclass(frozen=True)
class Node:
    """A class of node: its row in the drives, its own weight, and its operands."""

    drive: int
    own: float
    groups: tuple[Group, ...]


Line: TypeAlias = tuple[Run[Node], ...]
Plane: TypeAlias = tuple[Run[Line], ...]


@dataclass(frozen=True)
class Stencil:
    """`drives` has a row per class and a column per name; `sinks` are those that the cell feels."""

    planes: tuple[Run[Plane], ...]
    nodes: tuple[Node, ...]
    drive_names: tuple[str, ...]
    drives: tuple[tuple[float, ...], ...]
    drive_shift: int
    sinks: tuple[int, ...]


def _runs(items: Sequence[_Item], shortest: int = 1) -> tuple[Run[_Item], ...]:
    runs: list[Run[_Item]] = []
    for item, members in groupby(range(len(items)), items.__getitem__):
        indices = list(members)
        if len(indices) >= shortest:
            runs.append(Run(indices[0], indices[-1], item))
        else:
            runs.extend(Run(index, index, item) for index in indices)
    return tuple(runs)


def _single(value: float) -> float:
    """Rounded to float32 by way of 12 digits, so that weights equal in theory are equal here."""
    return float(np.float32(f"{value:.12g}"))


def _operands(kind: CellModel, at: tuple[int, ...]) -> Iterator[tuple[Term, float]]:
    for axis, offsets in enumerate(_OFFSETS):
        for high, offset in enumerate(offsets):
            at_end = at[axis] == (kind.K_per_W.shape[axis] - 1 if high else 0)
            term = Term(SIDES[high]) if at_end else Term("node", offset)
            yield term, kind.coupling[(axis, high, *at)]


def _groups(operands: list[tuple[Term, float]], bits: int | None) -> tuple[Group, ...]:
    by_weight: dict[float, list[Term]] = {}
    for term, weight in operands:
        if weight:
            by_weight.setdefault(_single(weight), []).append(term)
    return tuple(
        Group(tuple(terms), weight, *(weight_as_shift(weight, len(terms), bits) if bits else ()))
        for weight, terms in by_weight.items()
    )


def build_stencil(kind: CellModel, remainder_bits: int | None) -> Stencil:
    """The stencil for float code or, given `remainder_bits`, for fixed point."""
    network = kind.network
    sinks = tuple(index for index, sink in enumerate(network.sink_W_per_K) if sink.any())
    columns = {
        name: share * kind.K_per_W
        for name, share in zip(_HEAT_NAMES, network.heat_share, strict=True)
        if share.any()
    }
    cooling = {sink: network.sink_W_per_K[sink] * kind.K_per_W for sink in sinks}
    drive_shift, scale = 0, 1.0
    if remainder_bits:
        # Sinks enter as differences, like neighbours, so that a uniform field stays exactly so.
        scale = COUNTS_PER_K * 2.0 ** (remainder_bits - VALUE_BITS)
        largest = max(float(column.max()) for column in columns.values())
        drive_shift = min(62, math.floor(math.log2(2**30 / (largest * scale))))
    else:
        columns |= {f"sink{sink}_K": weights for sink, weights in cooling.items()}
    drives: dict[tuple[float, ...], int] = {}
    nodes = []
    for at in np.ndindex(kind.K_per_W.shape):
        row = tuple(_single(float(column[at])) for column in columns.values())
        operands = list(_operands(kind, at))
        if remainder_bits:
            row = tuple(round(value * scale * 2**drive_shift) for value in row)
            operands += [(Term("sink", str(sink)), cooling[sink][at]) for sink in sinks]
        own = 0.0 if remainder_bits else _single(float(kind.own_weight[at]))
        nodes.append(
            Node(drives.setdefault(row, len(drives)), own, _groups(operands, remainder_bits))
        )

    _, ny, nz = kind.K_per_W.shape
    shortest = _SHORTEST_FIXED_LOOP if remainder_bits else _SHORTEST_FLOAT_LOOP
    lines = [_runs(nodes[at : at + nz], shortest) for at in range(0, len(nodes), nz)]
    planes = [_runs(lines[at : at + ny]) for at in range(0, len(lines), ny)]
    return Stencil(_runs(planes), tuple(nodes), tuple(columns), tuple(drives), drive_shift, sinks)


def stencil_bounds(stencil: Stencil, remainder_bits: int, heat_limit_W: float) -> dict[str, int]:
    """The largest magnitudes in the fixed-point prediction, from the very integers emitted."""
    heat = round(2 * heat_limit_W * 2**VALUE_BITS)
    lift = round(MAX_LIFT_K * COUNTS_PER_K) << remainder_bits
    product = change = 0
    for node in set(stencil.nodes):
        products = [(g.mantissa * len(g.terms) * SPAN_COUNTS, g.shift) for g in node.groups]
        drive = int(sum(stencil.drives[node.drive])) * heat >> stencil.drive_shift
        flows = sum((value >> shift) + 1 for value, shift in products)
        product = max(product, *(value for value, _ in products))
        change = max(change, drive + 1 + lift + flows + (1 << remainder_bits))
    return {"a weight times its differences": product, "a node's change in a sub-step": change}
