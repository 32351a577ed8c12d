"""The scales of fixed-point code, and the range analysis behind them.

A node holds 16 bits of 1/256 K, so no difference between two temperatures exceeds `SPAN_COUNTS`.
Every bound follows from that and from the limits at which the inputs saturate.
"""

import math

import numpy as np

from packtherm.arrays import Floats
from packtherm.cell.prune import Gain
from packtherm.errors import CheckError
from packtherm.model.discrete import CellModel
from packtherm.model.limits import MAX_LIFT_K

MIN_C, MAX_C = -40.0, 200.0
COUNT_ZERO_C = -48.0
COUNTS_PER_K = 256
SPAN_COUNTS = 2**16 - 1
WEIGHT_SUM = 2**15

INT32_LIMIT = 2**31


def weight_as_shift(weight: float, terms: int, remainder_bits: int) -> tuple[int, int]:
    """(m, shift) with weight * 2^remainder_bits = m / 2^shift, m as long as `terms` spans allow."""
    room = (INT32_LIMIT - 1) // (terms * SPAN_COUNTS)
    scaled = weight * 2**remainder_bits
    shift = min(30, math.floor(math.log2(room / scaled)))
    mantissa = round(scaled * 2**shift)
    while mantissa % 2 == 0 and mantissa and shift:
        mantissa, shift = mantissa // 2, shift - 1
    return mantissa, shift


def integer_weights(weights: Floats) -> list[int]:
    """Weights that sum to 1 as integers that sum to `WEIGHT_SUM`, so a uniform field is exact."""
    scaled = weights * WEIGHT_SUM
    whole = np.floor(scaled + 1e-6).astype(int)
    by_loss = np.argsort(np.round(whole - scaled, 6), kind="stable")
    whole[by_loss[: WEIGHT_SUM - whole.sum()]] += 1
    return [int(weight) for weight in whole]


def remainder_bits(kind: CellModel, gain: Gain, heat_limit_W: float) -> int:
    """The most bits below a count with which a sub-step's change still fits in 32 bits."""
    heat_K = 2 * heat_limit_W * kind.network.heat_share.sum(0) * kind.K_per_W
    change = ((1 - kind.own_weight) * SPAN_COUNTS + (heat_K + MAX_LIFT_K) * COUNTS_PER_K).max()
    return min(16, gain.bits, math.floor(math.log2(0.99 * INT32_LIMIT / change)))


def require_room(bounds: dict[str, int]) -> dict[str, float]:
    """Each bound as a part of 2^31. Raises `CheckError` if one could overflow."""
    for name, bound in bounds.items():
        if bound >= INT32_LIMIT:
            raise CheckError(f"fixed point could overflow in {name}; use --numeric float")
    return {name: math.floor(bound / INT32_LIMIT * 1000) / 1000 for name, bound in bounds.items()}
