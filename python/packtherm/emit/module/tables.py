"""Everything that the templates need to know about a module."""

from collections.abc import Sequence

import numpy as np

from packtherm.arrays import Floats
from packtherm.emit.identity import Numeric, design_hash
from packtherm.emit.literals import place_text
from packtherm.emit.module import scales
from packtherm.model.joints import MOST_JOINT_K
from packtherm.module import reference
from packtherm.module.design import ModuleDesign
from packtherm.module.model import Passage

_NEGLIGIBLE = 1e-9  # Of a row's largest entry: what rounding leaves of a zero.


class _Distinct:
    """A table that holds equal entries once."""

    def __init__(self) -> None:
        self.entries: list[object] = []
        self._numbers: dict[str, int] = {}

    def number(self, entry: object) -> int:
        if (key := repr(entry)) not in self._numbers:
            self._numbers[key] = len(self.entries)
            self.entries.append(entry)
        return self._numbers[key]


def _factors(exchange: Floats, warming: Floats) -> list[list[float]]:
    return [list(pair) for pair in np.column_stack([exchange, warming]).round(9).tolist()]


class _Tables:
    """Numbers are integers on their scales in fixed point, and plain values otherwise."""

    def __init__(self, design: ModuleDesign, fixed: bool) -> None:
        self._design, self._model, self._fixed = design, design.model, fixed
        self.scales = scales.scales(design) if fixed else scales.Scales(0, 0, 0, 0, 0.0)
        self.blocks, self.columns, self.surfaces = _Distinct(), _Distinct(), _Distinct()
        self.branch_factors = _Distinct()

    def row(self, values: Floats, bits: int) -> list[float]:
        if self._fixed:
            return [int(value) for value in np.round(values * 2.0**bits)]
        kept = np.abs(values) > _NEGLIGIBLE * np.abs(values).max(initial=0)
        return [float(f"{value:.7g}") + 0.0 for value in values * kept]

    def shape(self, values: Floats) -> list[float]:
        """For the values [mode] of all modes at a point."""
        return self.row(values[1:], self.scales.shape_bits) or [0]

    def block(self, block: Floats) -> int:
        block = block * (np.abs(block) > _NEGLIGIBLE * np.abs(block).max())
        rows = [self.scales.row(row) if self._fixed else self.row(row, 0) for row in block]
        return self.blocks.number(rows)

    def column(self, per_W: Floats) -> int:
        return self.columns.number(self.row(per_W, self.scales.state_bits + self.scales.heat_shift))

    def links(self) -> list[list[tuple[int, int]]]:
        found: list[list[tuple[int, int]]] = [[] for _ in self._model.heat]
        for (cell, other), block in zip(self._model.links, self._model.blocks, strict=True):
            found[cell].append((int(other), self.block(block)))
        return found

    def passages(self) -> list[dict[str, object]]:
        """For each sink whose flow can change, its factors by flow and its branches.

        Branches that differ in their factors have rows of `branch_factors`, and so has the air of
        an enclosure, whose sink lies beyond the wall. All others go by their sink's.
        """
        found, first = [], 0
        for sink, exchange in self._model.sink_exchange.items():
            passages = [each for each in self._model.passages if each.sink == sink]
            factors = [_factors(each.exchange, each.warming) for each in passages]
            enclosed, branches = sink == 0 and self._model.wall is not None, []
            alike = all(own == factors[0] for own in factors) and not enclosed
            for each, own in zip(passages, factors, strict=True):
                row = None if alike else self.branch_factors.number(own)
                branches.append({"first": first, "visits": self._visits(each), "factors": row})
                first += len(each.cells)
            shared = factors[0] if alike else _factors(exchange, np.zeros(len(exchange)))
            found.append({"sink": sink, "factors": shared, "branches": branches})
        return found

    def _visits(self, passage: Passage) -> list[tuple[int, int, int, bool]]:
        warm = any(each.surfaces is not None for each in self._model.passages)
        rows = np.zeros(passage.blocks.shape[:2]) if passage.surfaces is None else passage.surfaces
        surfaces = [
            self.surfaces.number(self.row(row, self.scales.surface_bits)) if warm else 0
            for row in rows
        ]
        blocks, last = map(self.block, passage.blocks), np.diff(passage.stage_of, append=-1) != 0
        return list(zip(passage.cells, blocks, surfaces, last, strict=True))

    def wall(self) -> dict[str, object] | None:
        """`fan` is the row of `branch_factors` for a fan in the enclosure; the air comes first."""
        if (wall := self._model.wall) is None:
            return None
        bits, surfaces = scales.wall_bits(wall.surfaces), _Distinct()
        return vars(wall) | {
            "bits": bits,
            "surface_of": [surfaces.number(self.row(row, bits)) for row in wall.surfaces],
            "surfaces": surfaces.entries,
            "fan": 0 if 0 in self._model.sink_exchange else None,
        }

    def tiles(self) -> list[list[tuple[int, list[float]]]]:
        gain = self._design.gain
        both = np.concatenate([gain.own, gain.shared[:, :, None]], axis=2)
        kept = np.column_stack([gain.kept, gain.shared.any(1)])
        return [
            [(int(n), self.row(own[:, n], self.scales.state_bits)) for n in np.flatnonzero(keep)]
            for own, keep in zip(both, kept, strict=True)
        ]


def _joints(design: ModuleDesign, fed: Sequence[int]) -> list[tuple[float, float]]:
    sensors, step_s = [design.pack.sensors[index] for index in fed], design.pack.step_s
    joints = [(s.joint_K_per_A2**0.5, float(-np.expm1(-step_s / s.joint_time_s))) for s in sensors]
    return joints if any(root for root, _ in joints) else []


def module_context(design: ModuleDesign, numeric: Numeric) -> dict[str, object]:
    """Raises `CheckError` if fixed point cannot hold the design."""
    pack, model, reduced = design.pack, design.model, design.model.reduced
    tables, network, basis = _Tables(design, numeric == "fixed"), reduced.network, reduced.basis
    fed = [index for cell in pack.fed for index in cell]
    links, passages, tiles = tables.links(), tables.passages(), tables.tiles()
    spots = np.unique(np.concatenate(design.spots))
    visits = sum(len(each.cells) for each in model.passages)
    return vars(tables.scales) | {
        "design_hash": design_hash(pack, numeric, 0),
        "modes": reduced.shape[1],
        "substeps": model.substeps,
        "predict_products": model.substeps * (len(model.links) + visits) * reduced.shape[1] ** 2,
        "gains": design.gain.tiles * reduced.shape[1] + design.gain.heat.size,
        "cells": [
            (len(own), len(nodes), len(gains), tables.column(per_W))
            for own, nodes, gains, per_W in zip(links, design.spots, tiles, model.heat, strict=True)
        ],
        "heaters": [
            [(tables.column(per_W), share) for per_W, share in zip(own, shares, strict=True)]
            for own, shares in zip(
                model.heater.swapaxes(0, 1), reduced.heater[reduced.body_of, :, 0], strict=True
            )
        ],
        "links": links,
        "passages": passages,
        "wall": tables.wall(),
        "branch_factors": tables.branch_factors.entries,
        "blocks": tables.blocks.entries,
        "columns": tables.columns.entries,
        "surfaces": tables.surfaces.entries,
        "tiles": tiles,
        "heats": [tables.row(row, 0) if numeric == "float" else row for row in design.gain.heat],
        "leak_bits": design.heats.leak_bits,
        "nearest_sensed": design.nearest_sensed.tolist(),
        "sensors": [
            {
                "label": pack.sensors[index].name,
                "cell": pack.sensors[index].cell,
                "place": place_text(pack.geometry, pack.sensors[index].position_mm),
                "node": int(network.sensor_weights[index].argmax()),
                "shape": tables.shape(network.sensor_weights[index] @ basis),
                "offset_K": pack.sensors[index].offset_K,
            }
            for index in fed
        ],
        "joints": _joints(design, fed),
        "spots": [(int(node), tables.shape(basis[node])) for node in spots],
        "spots_of": [np.searchsorted(spots, own).tolist() for own in design.spots],
        "nodes": [tables.shape(values) for values in basis],
        "mean": tables.shape(network.mean_weights @ basis),
        "core": tables.shape(network.core_weights @ basis),
        "heater_limit_W": design.heater_limit_W,
        "most_joint_K": MOST_JOINT_K,
        "max_fed_K": reference.MAX_FED_K,
        "view_bits": scales.VIEW_BITS,
        "low_C": scales.LOW_C,
        "high_C": scales.HIGH_C,
        "most_mode_K": scales.MOST_MODE_K,
    }
