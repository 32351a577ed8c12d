"""The scales of a module's fixed-point code, and the range analysis behind them."""

import math
from dataclasses import dataclass

import numpy as np

from packtherm.arrays import Floats
from packtherm.errors import CheckError
from packtherm.filters.watch import MOST_GAP_K
from packtherm.module.design import ModuleDesign
from packtherm.module.reference import MOST_FED_K

LOW_C, HIGH_C, MOST_MODE_K = -48, 208, 64
VIEW_BITS = 10

_MOST_STATE_BITS, _FEWEST_STATE_BITS = 22, 18
_FEWEST_SHAPE_BITS, _MOST_ROW_BITS = 8, 40
_MOST_HEAT_CHANGE_W = 20000.0


def _reach_K(modes: int) -> Floats:
    """[mode] the largest operands of a block."""
    return np.array([HIGH_C - LOW_C] + [MOST_MODE_K] * (modes - 1), float)


def weight_bits(rows: Floats, reach_K: Floats) -> int:
    """The most fractional bits with which `rows` [any, operand] fit 16 bits and their sums 32."""
    widest = float((np.abs(rows) @ reach_K).max(initial=0)) * 2**VIEW_BITS
    room = min(2**31 / (widest + 1e-30), 2**15 / (float(np.abs(rows).max(initial=0)) + 1e-30))
    return min(_MOST_ROW_BITS, math.floor(math.log2(0.98 * room)))


@dataclass(frozen=True)
class Scales:
    """Fractional bits of the modes, of shapes and of surfaces; the bits that a heat is shifted by;
    and the part of 2^31 that a mode can reach."""

    state_bits: int
    shape_bits: int
    surface_bits: int
    heat_shift: int
    headroom: float

    def row(self, weights: Floats) -> list[int]:
        """A row of a block, ending with its shift."""
        bits = weight_bits(weights[None], _reach_K(len(weights)))
        whole = np.round(weights * 2.0**bits).astype(int).tolist()
        return [*whole, bits + VIEW_BITS - self.state_bits - 1]


def scales(design: ModuleDesign) -> Scales:
    """Raises `CheckError` if fixed point cannot hold the design."""
    model, gain, modes = design.model, design.gain, design.model.reduced.shape[1]
    reach_K, basis = _reach_K(modes), model.reduced.basis
    change_K = np.abs(model.heat) * 2 * design.heat_limit_W
    change_K += np.abs(model.heater).sum(0) * design.heater_limit_W
    np.add.at(change_K, model.links[:, 0], np.abs(model.blocks) @ reach_K)
    for each in model.passages:
        change_K[each.cells] += np.abs(each.blocks) @ reach_K * max(1, each.exchange.max())
    corrected_K = (np.abs(gain.own).sum(2) + np.abs(gain.shared) * gain.own.shape[2]) * MOST_FED_K
    corrected_K[:, 0] += 2 * MOST_GAP_K  # Moving to the readings, and undoing a sensor.
    most_K = float((np.maximum(change_K, corrected_K) + np.r_[HIGH_C, reach_K[1:]]).max())
    blocks = np.vstack([model.blocks, *(each.blocks for each in model.passages)])
    row_bits = weight_bits(blocks.reshape(-1, modes), reach_K)
    state_bits = min(_MOST_STATE_BITS, math.floor(31 - math.log2(most_K)), row_bits + VIEW_BITS - 1)
    shape_bits = min(15, weight_bits(basis[:, 1:], reach_K[1:]))
    surfaces = [each.surfaces for each in model.passages if each.surfaces is not None]
    surface_bits = min(20, weight_bits(np.vstack([np.zeros(modes), *surfaces]), reach_K))
    if (
        state_bits < _FEWEST_STATE_BITS
        or min(shape_bits, surface_bits) < _FEWEST_SHAPE_BITS
        or np.abs(gain.heat).sum(1).max(initial=0) * MOST_FED_K > _MOST_HEAT_CHANGE_W
    ):
        raise CheckError(
            f"{design.pack.source}: fixed point could overflow; shorten pack.step_s, lower the "
            "process noise in [filter], or use --numeric float"
        )
    per_W = float(np.abs(model.heat).max()) * 2**state_bits
    heat_shift = int(np.clip(16 - math.ceil(math.log2(per_W)), 0, 10))
    return Scales(
        state_bits, shape_bits, surface_bits, heat_shift, most_K * 2.0 ** (state_bits - 31)
    )
