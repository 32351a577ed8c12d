"""Everything that the templates need to know about one kind of cell."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import TypeAlias

import numpy as np

from packtherm.arrays import Floats
from packtherm.cell.design import PackDesign
from packtherm.cell.prune import grid_bits
from packtherm.emit.cell import scales
from packtherm.emit.cell.stencil import SIDES, Stencil, build_stencil, stencil_bounds
from packtherm.emit.identity import Numeric, design_hash
from packtherm.emit.literals import cells_text, place_text
from packtherm.errors import CheckError

_FEWEST_GAIN_BITS = 9

Taps: TypeAlias = list[tuple[int, float]]


@dataclass(frozen=True)
class SensorRow:
    """`source_gains` are its gain on the unexplained heat and its mean gain on the nodes."""

    label: str
    place: str
    taps: Taps
    source_gains: Sequence[float]


@dataclass(frozen=True)
class LineRow:
    """A line of nodes along z: its share of the volume, and its tiles as (sensor, gains)."""

    x: int
    y: int
    share: float
    tiles: list[tuple[int, Sequence[float]]]


@dataclass(frozen=True)
class KindContext:
    """Numbers are integers on their scales in fixed point, and plain values otherwise."""

    cells_text: str
    design_hash: int
    substeps: int
    touches: list[str]
    sent_layer: dict[str, int]
    stencil: Stencil
    predict_products: int
    sensors: list[SensorRow]
    offsets_K: list[float]
    taps: int
    lines: list[LineRow]
    tiles: int
    gains: int
    z_shares: list[tuple[float, list[int]]]
    core_taps: Taps
    remainder_bits: int
    gain_bits: int
    heat_bits: int
    mean_bits: int
    headroom: dict[str, float]


def _weights(weights: Floats, fixed: bool) -> list[float]:
    return [*scales.integer_weights(weights)] if fixed else weights.round(12).tolist()


def _taps(weights: Floats, count: int, fixed: bool) -> Taps:
    nodes = np.flatnonzero(weights)
    taps = list(zip(nodes.tolist(), _weights(weights[nodes], fixed), strict=True))
    return taps + [(taps[0][0], 0)] * (count - len(taps))


def kind_context(design: PackDesign, number: int, numeric: Numeric) -> KindContext:
    """The numbers for one kind (from 0). Raises `CheckError` if fixed point cannot hold them."""
    model, fixed = design.model, numeric == "fixed"
    geometry, kind, gain = model.pack.geometry, model.kinds[number], design.kinds[number].gain
    cells = [cell for cell, of in enumerate(model.kind_of) if of == number]
    _, ny, nz = geometry.grid

    field_K = gain.K[: kind.nodes]
    source_K = np.vstack([gain.K[kind.nodes :].sum(0), kind.mean_weights @ field_K])
    mean_bits = grid_bits(source_K[1:])
    bits, headroom = 0, {}
    if fixed and min(gain.bits, gain.heat_bits, mean_bits) < _FEWEST_GAIN_BITS:
        raise CheckError(
            f"{model.pack.source}: the gain is too large for fixed point; lower the process noise "
            "in [filter], or use --numeric float"
        )
    if fixed:
        bits = scales.remainder_bits(kind, gain, design.heat_limit_W)
        field_K = np.round(field_K * 2**gain.bits).astype(int)
        source_K = np.round(source_K * 2.0 ** np.array([[gain.heat_bits], [mean_bits]])).astype(int)
    stencil = build_stencil(kind, bits or None)
    if fixed:
        bounds = stencil_bounds(stencil, bits, design.heat_limit_W)
        for name, rows, carried in (
            ("a node's correction", field_K, bits),
            ("the correction of heat and mean", source_K, gain.heat_bits - 8),
        ):
            bounds[name] = int(np.abs(rows).sum(1).max()) * scales.SPAN_COUNTS + (1 << carried)
        headroom = scales.require_room(bounds)

    taps = int(np.count_nonzero(kind.H, axis=1).max(initial=0))
    x_share, y_share, z_share = kind.network.mean_weights
    lines = [
        LineRow(
            *divmod(index, ny),
            share,
            [(sensor, gains) for sensor, gains in enumerate(block.T.tolist()) if any(gains)],
        )
        for index, (share, block) in enumerate(
            zip(
                _weights(np.outer(x_share, y_share).ravel(), fixed),
                np.split(field_K, len(field_K) // nz),
                strict=True,
            )
        )
    ]
    z_shares: dict[float, list[int]] = {}
    for z, share in enumerate(_weights(z_share, fixed)):
        z_shares.setdefault(share, []).append(z)
    touching = model.pack.cells[cells[0]].touching
    depth = kind.network.sent_layer or 0
    offsets_K = [sensor.offset_K for sensor in kind.sensors]
    tiles = sum(len(line.tiles) for line in lines)
    return KindContext(
        cells_text=cells_text(cells),
        design_hash=design_hash(model.pack, numeric, number),
        substeps=kind.substeps,
        touches=[side for side, face in zip(SIDES, ("-y", "+y"), strict=True) if face in touching],
        sent_layer=dict(zip(SIDES, (depth, ny - 1 - depth), strict=True)),
        stencil=stencil,
        predict_products=kind.substeps * sum(len(n.groups) + (not fixed) for n in stencil.nodes),
        sensors=[
            SensorRow(
                label=sensor.name.partition("_")[2],
                place=place_text(geometry, sensor.position_mm),
                taps=_taps(weights, taps, fixed),
                source_gains=gains,
            )
            for sensor, weights, gains in zip(
                kind.sensors, kind.H, source_K.T.tolist(), strict=True
            )
        ],
        offsets_K=offsets_K if any(offsets_K) else [],
        taps=taps,
        lines=lines,
        tiles=tiles,
        gains=tiles * nz,
        z_shares=list(z_shares.items()),
        core_taps=_taps(model.core_weights, 0, fixed),
        remainder_bits=bits,
        gain_bits=gain.bits,
        heat_bits=gain.heat_bits,
        mean_bits=mean_bits,
        headroom=headroom,
    )
