"""The scales of a module's fixed-point code, and the range analysis behind them."""

import math
from dataclasses import dataclass, replace

import numpy as np

from packtherm.arrays import Floats
from packtherm.diagnostics.config import MAX_K
from packtherm.errors import CheckError
from packtherm.module.design import ModuleDesign
from packtherm.module.reference import MAX_FED_K

LOW_C, HIGH_C, MOST_MODE_K = -48, 208, 64
VIEW_BITS = 10

_MOST_STATE_BITS, _FEWEST_STATE_BITS = 22, 18
_FEWEST_SHAPE_BITS, _MOST_ROW_BITS = 8, 40
_MOST_HEAT_CHANGE_W = 20000.0
_WIDER_BITS, _MOST_WALL_BITS = 15, 30
_MOST_ROUNDING, _ROUNDING_S = 7e-4, 3600.0  # Of a cell's rise, and the time that it may add up in.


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
    and the part of 2^31 that a mode can reach. `wide` blocks have weights of 32 bits."""

    state_bits: int
    shape_bits: int
    surface_bits: int
    heat_shift: int
    headroom: float
    wide: bool = False

    def row(self, weights: Floats) -> list[int]:
        """A row of a block, ending with its shift."""
        bits = weight_bits(weights[None], _reach_K(len(weights))) + _WIDER_BITS * self.wide
        whole = np.round(weights * 2.0**bits).astype(int).tolist()
        return [*whole, bits + VIEW_BITS - self.state_bits - 1]


def wall_bits(surfaces: Floats) -> int:
    """The fractional bits of the weights [cell, mode] of the surfaces in an enclosure's air."""
    return min(_MOST_WALL_BITS, weight_bits(surfaces, _reach_K(surfaces.shape[1])))


def _rounded(blocks: Floats) -> Floats:
    rows, reach_K = blocks.reshape(-1, blocks.shape[2]), _reach_K(blocks.shape[2])
    steps = 2.0 ** -np.array([[weight_bits(row[None], reach_K)] for row in rows])
    return np.asarray(np.round(rows / steps) * steps).reshape(blocks.shape)


def _rounding_error(design: ModuleDesign) -> float:
    """What weights of 16 bits would do to the field, as a part of its rise. Between cells in close
    contact, large flows cancel, and their rounding does not."""
    model, sinks, states = design.model, len(design.pack.sinks), design.exercised[::16]
    passages = tuple(replace(each, blocks=_rounded(each.blocks)) for each in model.passages)
    rough = replace(model, blocks=_rounded(model.blocks), passages=passages)
    inputs = (np.zeros(states.shape[:2]), np.empty(0), np.zeros(sinks), np.ones(sinks))
    pushed = (rough.advance(states, *inputs) - model.advance(states, *inputs)).reshape(
        len(states), -1
    )
    modes = pushed.shape[1]
    thermal = np.delete(np.arange(len(design.problem.F)), modes + np.arange(len(design.heats.kept)))
    F = design.problem.F[np.ix_(thermal, thermal)]
    pushed = np.pad(pushed, ((0, 0), (0, len(F) - modes)))
    error = np.linalg.solve(np.eye(len(F)) * (1 + design.pack.step_s / _ROUNDING_S) - F, pushed.T)
    error_K = (
        error[:modes].T.reshape(states.shape) @ model.reduced.basis[design.trials.own.spots[0]].T
    )
    return float(np.abs(error_K).max() / np.abs(states[:, :, 0]).max())


def scales(design: ModuleDesign) -> Scales:
    """Raises `CheckError` if fixed point cannot hold the design."""
    model, gain, modes = design.model, design.gain, design.model.reduced.shape[1]
    reach_K, basis = _reach_K(modes), model.reduced.basis
    change_K = np.abs(model.heat) * 2 * design.heat_limit_W
    change_K += np.abs(model.heater).sum(0) * design.heater_limit_W
    np.add.at(change_K, model.links[:, 0], np.abs(model.blocks) @ reach_K)
    for each in model.passages:
        change_K[each.cells] += np.abs(each.blocks) @ reach_K * max(1, each.exchange.max())
    corrected_K = (np.abs(gain.own).sum(2) + np.abs(gain.shared) * gain.own.shape[2]) * MAX_FED_K
    corrected_K[:, 0] += 2 * MAX_K  # Moving to the readings, and undoing a sensor.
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
        or np.abs(gain.heat).sum(1).max(initial=0) * MAX_FED_K > _MOST_HEAT_CHANGE_W
    ):
        raise CheckError(
            f"{design.pack.source}: fixed point could overflow; shorten pack.step_s, lower the "
            "process noise in [filter], or use --numeric float"
        )
    per_W = float(np.abs(model.heat).max()) * 2**state_bits
    heat_shift = int(np.clip(16 - math.ceil(math.log2(per_W)), 0, 10))
    headroom, wide = most_K * 2.0 ** (state_bits - 31), _rounding_error(design) > _MOST_ROUNDING
    return Scales(state_bits, shape_bits, surface_bits, heat_shift, headroom, wide)
