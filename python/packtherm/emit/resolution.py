"""Whether fixed point resolves a pack's heat and current. Overflow is each scope's `scales`.

A quantity has 16 fractional bits, whatever the size of the cell. Each function here compares what
that rounding does to one result with what the result can tolerate.
"""

import math
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from packtherm.emit.literals import VALUE_BITS
from packtherm.errors import CheckError
from packtherm.filters.design import Design
from packtherm.filters.load import rated_heat_W
from packtherm.filters.noise import heat_noise_W
from packtherm.model.heat import Resistances
from packtherm.module.design import ModuleDesign

_LSB = 2.0**-VALUE_BITS
_LSB_A2 = 32**2 * _LSB  # The limit counts currents in units of 32 A.

# What `verify` allows fixed point: a temperature, the time in which a heat may add as much, and a
# part of the limit's square.
_TOLERANCE_K, _HEAT_TIME_S, _LIMIT_PART = 0.05, 200.0, 0.01

# These are from runs of `verify` on cells of 10 mAh to 3 Ah.
_MAX_DEAD_BAND = 0.025  # Of a cell's heat.
_ENTROPIC_FACTOR = 10.0  # Reversible heat makes a low limit depend far less on the rounded square.
_MIN_HEAT_W = 1000 * _LSB
_MARGINAL = 0.45  # Of a tolerance; other rounding errors may make up the rest.


@dataclass(frozen=True)
class _Shortfall:
    """A result that fixed point gets wrong if `certain`, and otherwise may get wrong."""

    cause: str
    certain: bool


def _unexplained_heat(design: Design) -> Iterator[_Shortfall]:
    """A module's heat states leak by at least one bit a step. For a small heat that is far more
    than the model's leak, and acts on the filter as a constant disturbance."""
    if not isinstance(design, ModuleDesign) or not design.gain.heat.size:
        return
    pack, reduced, F = design.pack, design.model.reduced, design.problem.F
    modes, closed_loop = math.prod(reduced.shape), F - design.gain.K @ (design.problem.H @ F)
    of_heat = np.isin(np.arange(len(F)) - modes, range(len(design.heats.kept)))
    error = np.linalg.solve(np.eye(len(F)) - closed_loop, _LSB * of_heat)
    error_K = float(np.abs(error[:modes].reshape(reduced.shape) @ reduced.basis.T).max())
    error_W = float(np.abs(design.heats.heating @ error[of_heat]).max())
    J_per_K = design.capacity_J_per_K
    gain_W_per_K = heat_noise_W(pack, J_per_K) / pack.spec.filter.sensor_noise_K
    allowed_W = _TOLERANCE_K * max(J_per_K / _HEAT_TIME_S, gain_W_per_K)
    if (ratio := max(error_K / _TOLERANCE_K, error_W / allowed_W)) > _MARGINAL:
        yield _Shortfall(
            f"heat has a resolution of {1e6 * _LSB:.0f} µW, which in a cell of {J_per_K:.3g} J/K "
            f"(from [cell] and [core]) at pack.step_s = {pack.step_s:g} puts the unexplained heat "
            f"{1000 * error_W:.2g} mW off and the temperatures {error_K:.2g} K; allowed are "
            f"{1000 * allowed_W:.2g} mW and {_TOLERANCE_K:g} K",
            certain=ratio > 1,
        )


def _margins(design: Design) -> Iterator[_Shortfall]:
    """The margins and the sensor checks follow the heat through lags, each with its rounding."""
    if (heat_W := _highest_heat_W(design)) < _MIN_HEAT_W:
        yield _Shortfall(
            f"the margins and the sensor checks resolve a cell's heat of {1000 * heat_W:.2g} mW "
            f"(uncertainty.load_W) in only {heat_W / _LSB:.0f} steps",
            certain=False,
        )


def _highest_heat_W(design: Design) -> float:
    return max(design.tuning.typical_W, rated_heat_W(design.pack))


def _limit(design: Design) -> Iterator[_Shortfall]:
    """The limit is the root of a rounded square, and corrects I²R by the ratio of two lags. A lag
    stops where its change in a step rounds to 0."""
    pack, limit = design.pack, design.config.limit
    if limit is None:
        return
    ohm = float(np.median(Resistances(pack)(np.full(len(pack.cells), 25.0))))
    heat_W, min_A2 = _highest_heat_W(design), _LSB_A2 / _LIMIT_PART
    typical_A2, highest_A2 = (pack.parallel**2 * W / ohm for W in (design.tuning.typical_W, heat_W))
    if min_A2 > _MARGINAL * typical_A2:
        certain = min_A2 > highest_A2 * (_ENTROPIC_FACTOR if limit.reversible else 1)
        yield _Shortfall(
            f"[limit] resolves the square of the current to 1/{1 / _LSB_A2:.0f} A², which is too "
            f"coarse below {min_A2**0.5:.3g} A, and this pack carries about "
            f"{(highest_A2 if certain else typical_A2) ** 0.5:.2g} A (electrical.capacity_Ah, "
            "uncertainty.load_W)",
            certain,
        )
    dead_band_W = _LSB / 2 / limit.excess
    # This matters only while the heat exceeds I²R, which depends on the run.
    may_exceed = limit.reversible or any(cell.electrical.ocv_V for cell in pack.cells)
    if may_exceed and dead_band_W > _MAX_DEAD_BAND * heat_W:
        yield _Shortfall(
            f"[limit] misses changes of a cell's heat below {1000 * dead_band_W:.2g} mW at "
            f"pack.step_s = {pack.step_s:g}, and a cell makes only {1000 * heat_W:.3g} mW",
            certain=False,
        )


def require_resolution(design: Design) -> None:
    """Raises `CheckError` if fixed point is too coarse for the design."""
    of_heat, of_limit = (
        [each.cause for each in found(design) if each.certain]
        for found in (_unexplained_heat, _limit)
    )
    if causes := of_heat + of_limit:
        remedy = "use --numeric float" + ", or remove [limit]" * (not of_heat)
        raise CheckError(
            "\n  ".join(
                [
                    f"{design.pack.source}: fixed point is too coarse for this pack; {remedy}",
                    *causes,
                ]
            )
        )


def resolution_warnings(design: Design) -> Iterator[str]:
    """Where fixed point is near the end of its resolution, so that only a run can tell."""
    for each in (*_unexplained_heat(design), *_margins(design), *_limit(design)):
        yield (
            f"fixed point may be too coarse: {each.cause}; run packtherm verify, and use "
            "--numeric float if it fails"
        )
