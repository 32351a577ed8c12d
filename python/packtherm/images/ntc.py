"""The table that turns an NTC's divider ratio into a temperature."""

from dataclasses import dataclass

import numpy as np

from packtherm.arrays import Floats
from packtherm.errors import InputError
from packtherm.pack.firmware_table import NtcTable
from packtherm.pack.pack import Pack

_ZERO_K = 273.15
_WIDEST_C = (-55, 200)
_NEEDED_C = (-40, 100)
_RAIL = 256
"""Of 65536. Nearer to a rail, an ADC's offset could make a broken sensor look sound."""


@dataclass(frozen=True)
class NtcCurve:
    """The divider's ratio, times 65536, at each whole degree from `first_C` up; it falls."""

    first_C: int
    ratios: tuple[int, ...]


def _resistance_ohm(ntc: NtcTable, temperature_C: Floats) -> Floats:
    per_K = 1 / (temperature_C + _ZERO_K)
    if not ntc.steinhart_hart:
        return (ntc.r25_ohm or 10e3) * np.exp((ntc.beta_K or 3435) * (per_K - 1 / (25 + _ZERO_K)))
    a, b, c = ntc.steinhart_hart
    log_ohm = np.linspace(0.0, 20.0, 20001)
    curve = a + b * log_ohm + c * log_ohm**3
    rising = slice(curve.argmax() + 1)  # A negative C bends the curve back in the end.
    return np.exp(np.interp(per_K, curve[rising], log_ohm[rising], left=-50.0, right=50.0))


def ntc_curve(pack: Pack) -> NtcCurve:
    """The table for the pack's NTCs. Raises `InputError` if the divider's range is too narrow."""
    ntc = pack.spec.firmware.ntc
    temperature_C = np.arange(_WIDEST_C[0], _WIDEST_C[1] + 1, dtype=np.float64)
    ohm = _resistance_ohm(ntc, temperature_C)
    ratios = np.rint(65536 * ohm / (ohm + ntc.pull_up_ohm))
    usable = (ratios >= _RAIL) & (ratios <= 65536 - _RAIL)
    span_C = temperature_C[usable]
    needed_C = _NEEDED_C[0], max(_NEEDED_C[1], pack.spec.alarms.limit_C)
    if not (usable.any() and span_C[0] <= needed_C[0] and span_C[-1] >= needed_C[1]):
        span = f"{span_C[0]:g} to {span_C[-1]:g} °C" if usable.any() else "no temperature"
        raise InputError(
            f"{pack.source}: firmware.ntc: with pull_up_ohm = {ntc.pull_up_ohm:g} this NTC can "
            f"read {span}, and {needed_C[0]} to {needed_C[1]:g} °C is needed; check the curve, "
            "and choose a pull-up near the NTC's resistance at 25 °C"
        )
    return NtcCurve(int(span_C[0]), tuple(ratios[usable].astype(int).tolist()))
