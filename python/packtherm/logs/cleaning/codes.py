"""Finds the numbers that stand for "no value", and the rows that no pack can have made.

Each function takes a column's values without its empty rows, and marks those that are none.
"""

from collections.abc import Callable, Sequence

import numpy as np

from packtherm.arrays import Bools, Floats, Ints

POSSIBLE_C = (-100.0, 1800.0)
KELVIN_RANGE = (233.0, 353.0)  # -40 to 80 °C

_LEAP_K = 10.0
_FAR_K = 15.0
_CROSSING_K = 3.0
_COLD_C, _HOT_C, _TOP_C = -30.0, 80.0, 150.0
_HOT_CODES_C = (85.0, 99.9, 125.0, 127.0, 127.5, 128.0, 255.0)
_BRIEF_ROWS = 2
_BRIEF_S = 120.0
_COOLING_S = 1800.0
_HUGE_A = 999.0


def is_full_scale(values: Floats) -> Bools:
    """Whether values are the end of a 16-bit or 32-bit range, in any decimal scale."""
    with np.errstate(divide="ignore", invalid="ignore"):
        digits = np.abs(values) / 10 ** np.floor(np.log10(np.abs(values)))
    ends = (6.5535, 3.2767, 3.2768, 2.147483647, 2.147483648, 4.294967295)
    return np.isin(np.round(digits, 9), ends)


def _plateaus(values: Floats, least: float, way: int) -> tuple[Ints, Ints]:
    """The starts and ends of runs of one value a leap above (`way` 1) or below the rest."""
    rises = np.diff(values) * way
    starts = np.append(0, np.flatnonzero(rises) + 1)
    ends = np.append(starts[1:], len(values))
    rises = np.concatenate([[np.inf], rises, [-np.inf]])
    apart = (rises[starts] >= least) & (rises[ends] <= -least) & (ends - starts < len(values))
    return starts[apart], ends[apart]


def _marked(count: int, starts: Ints, ends: Ints) -> Bools:
    edges = np.bincount(starts, minlength=count + 1) - np.bincount(ends, minlength=count + 1)
    return np.cumsum(edges)[:-1] > 0


def _is_hot_code(values: Floats) -> Bools:
    return np.isin(np.round(values, 6), _HOT_CODES_C) | (values >= _TOP_C)


def _is_cold_code(values: Floats, zero_C: float) -> Bools:
    code: Bools = (values <= _COLD_C) | (values == zero_C) | (np.abs(values) < 1e-9)
    return code


def _hot(time_s: Floats, values: Floats) -> tuple[Ints, Ints]:
    """Hot plateaus that the reading leaps back from, to go on as calmly as it came."""
    starts, ends = _plateaus(values, _LEAP_K, 1)
    returns = (ends < len(values)) & (values[starts] >= _HOT_C)
    starts, ends = starts[returns], ends[returns]
    rest = np.flatnonzero(~_marked(len(values), starts, ends))
    after = np.searchsorted(rest, ends)
    around = values[rest[np.clip(after[:, None] + np.arange(-2, 2), 0, len(rest) - 1)]]
    leap_K = values[starts] - around[:, 1:3].max(axis=1)
    steps_K = np.abs(np.diff(around, axis=1))
    calm = (leap_K > 4 * steps_K[:, ::2].max(axis=1)) & (leap_K > steps_K[:, 1])
    lasts_s = time_s[ends] - time_s[np.maximum(starts - 1, 0)]
    brief = (ends - starts <= _BRIEF_ROWS) & (lasts_s <= _BRIEF_S)
    cool = around.max(axis=1) < _HOT_C  # In a fire, readings leap by nature.
    known = np.isin(np.round(values[starts], 6), _HOT_CODES_C)
    code = calm & (known | (cool & (brief | _is_hot_code(values[starts]))))
    return starts[code], ends[code]


def _cold(
    time_s: Floats, values: Floats, zero_C: float, steady: bool, far: Callable[[float], bool]
) -> tuple[Ints, Ints]:
    """Plateaus at a cold code, or at the file's zero. A fall is no heating, so they may last."""
    starts, ends = _plateaus(values, _LEAP_K / 2, -1)
    level_C, brief = values[starts], ends - starts <= _BRIEF_ROWS + 1
    soon = np.diff(time_s, prepend=-np.inf, append=np.inf) < _COOLING_S  # Or it froze overnight.
    sudden = (level_C <= _COLD_C) | soon[starts] | soon[ends]
    code = _is_cold_code(level_C, zero_C) & (brief | (steady & sudden))
    if len(starts) and starts[0] == 0 and code[0] and not brief[0]:
        code[0] = far(level_C[0])  # Or the pack really was that cold, until something heated it.
    return starts[code], ends[code]


def false_start(time_s: Floats, values: Floats, leap: float) -> bool:
    """Whether the first value lies a `leap` from the next ones, which are calm and come soon."""
    if len(values) < 5 or time_s[1] - time_s[0] > _BRIEF_S:
        return False
    return bool(abs(values[1] - values[0]) > max(leap, 5 * np.ptp(values[1:5])))


def temperature_codes(
    time_s: Floats,
    values_C: Floats,
    zero_C: float,
    sensor: bool,
    others_C: Callable[[], Sequence[float]],
) -> Bools:
    """Impossible values, and codes that the reading leaps to. `zero_C` is what a 0 in the file is.

    A hot value that the reading stays at, or comes down from by degrees, is always kept. What is
    no `sensor` may be a set value, which leaps by nature. `others_C` are the levels of other
    temperatures, against which a column that never moves is held.
    """

    def far(level_C: float) -> bool:
        return bool(others := others_C()) and all(abs(level_C - c) > _FAR_K for c in others)

    bad = np.zeros(len(values_C), bool)
    if values_C.min() <= max(0.0, zero_C) + 1e-9 or values_C.max() >= _HOT_C:
        bad = _codes(time_s, values_C, zero_C, sensor, far)
    if sensor and len(rows := np.flatnonzero(~bad[:10_000])):
        first_C = values_C[rows[0]]
        code = _is_cold_code(values_C[rows[:1]], zero_C)[0]  # A BMS may write it until it is up.
        count = max(int(np.argmax(values_C[rows] != first_C)), 1) if code else 1
        start = rows[count - 1 : count + 4]
        if false_start(time_s[start], values_C[start], _LEAP_K / 2):
            # One far below the rest is true if other sensors agree: the next ones are a heating.
            next_C = values_C[start[1]]
            alone = all(abs(other_C - next_C) < abs(other_C - first_C) for other_C in others_C())
            bad[rows[:count]] = code or first_C > next_C or alone
    return bad


def _codes(
    time_s: Floats, values_C: Floats, zero_C: float, sensor: bool, far: Callable[[float], bool]
) -> Bools:
    bad = (values_C < POSSIBLE_C[0]) | (values_C > POSSIBLE_C[1])
    bad[values_C > 300] |= is_full_scale(values_C[values_C > 300])
    for hot in (True, True, False, False):  # One code may lie beside another.
        if len(rows := np.flatnonzero(~bad)) > 1:
            values = values_C[rows]
            measured = sensor or len(np.unique(values[:: len(values) // 5000 + 1])) > 4
            at_s = time_s[rows]
            runs = _hot(at_s, values) if hot else _cold(at_s, values, zero_C, measured, far)
            bad[rows] = _marked(len(rows), *runs)
    rest = values_C[~bad]
    if len(rest) > _BRIEF_ROWS and rest.min() == rest.max():
        level_C = float(rest[0])
        code = level_C <= _COLD_C or level_C == zero_C or bool(_is_hot_code(rest[:1])[0])
        code &= not KELVIN_RANGE[0] < level_C < KELVIN_RANGE[1] or level_C in {254, 255}
        bad |= code and (sensor or level_C >= _TOP_C) and far(level_C)
    return bad


def lasting_code(values_C: Floats) -> float | None:
    """A value that looks like a code, and at which a reading stays from a leap to the end."""
    last_C = values_C[-1:]
    if len(values_C) > _BRIEF_ROWS and (last_C[0] == -40 or _is_hot_code(last_C)[0]):
        others = np.flatnonzero(values_C != last_C[0])
        if not len(others) or (
            others[-1] < len(values_C) - 2 and abs(values_C[others[-1]] - last_C[0]) > _LEAP_K
        ):
            return float(last_C[0])
    return None


def below_zero(fields: Floats, scale: float) -> tuple[Ints, Floats] | None:
    """The rows, and the signed values, of a temperature that leaps whenever it passes 0 °C.

    BMSs write -1 as 101, as 129 (a sign bit), or as 255 or 65535 (a signed number read unsigned).
    `fields` may have empty rows, and are in steps of `scale` K.
    """
    if not ((fields >= 100).any() and (np.abs(fields) <= _CROSSING_K / scale).any()):
        return None
    values = fields[rows := np.flatnonzero(np.isfinite(fields))]
    for base, way in ((100, -1), (128, -1), (256, 1), (6553.6, 1), (655.36, 1), (65536, 1)):
        signed = way * (values - base)
        high = (signed <= 0) & (signed * scale > -40) & (np.abs(values * scale) > 20)
        steps_K = np.abs(np.diff(np.where(high, signed, values))) * scale
        crossings_K = steps_K[high[1:] != high[:-1]]
        varied = len(crossings_K) > 2 or len(np.unique(values[high])) > 1
        if varied and len(crossings_K) and np.quantile(crossings_K, 0.8) <= _CROSSING_K:
            return rows[high], signed[high]
    return None


def out_of_range(fields: Floats, low: float, high: float) -> tuple[Bools, bool]:
    """The rows outside a stated range that are no measurement, and whether others lie outside.

    A signal that leaves the range gradually, or goes on moving outside it, is measured: the cell
    may be that hot, or the range wrong. `fields` may have empty rows.
    """
    rows, bad = np.flatnonzero(np.isfinite(fields)), np.zeros(len(fields), bool)
    outside = (fields[rows] < low) | (fields[rows] > high)
    if outside.any():
        steps = np.abs(np.diff(fields[rows], prepend=np.inf))
        small = outside & (steps > 0) & (steps <= 0.05 * (high - low))
        enters = outside & np.diff(outside, prepend=False)
        runs = np.cumsum(enters) * outside
        moving = np.bincount(runs, small + 2 * (small & enters)) >= 3
        # A heating may be fast, but it keeps rising. A sentinel value is reached in one leap.
        rises = np.diff(fields[rows], prepend=np.inf) > 0
        moving |= np.bincount(runs, outside & rises & np.roll(rises, 1) & np.roll(rises, 2)) >= 2
        bad[rows] = outside & ~moving[runs]
    return bad, bool(outside.sum() > bad.sum())


def voltage_codes(values_V: Floats) -> Bools:
    """Values far above the rest, and zeros that the voltage comes back from."""
    if 0.6 * values_V.max() < values_V.min() and values_V.min() < values_V.max():
        return np.zeros(len(values_V), bool)
    bad = is_full_scale(values_V) & (values_V > 6)
    if not len(sound_V := values_V[~bad & (values_V > 0)]):
        return bad
    level_V = float(np.quantile(sound_V, 0.5, method="lower"))
    for way in (1, -1):
        rows = np.flatnonzero(~bad)
        starts, ends = _plateaus(values_V[rows], 0.4 * level_V, way)
        at_V = values_V[rows[starts]]
        code = at_V > 1.5 * level_V if way > 0 else (at_V < 0.05 * level_V) & (ends < len(rows))
        bad[rows] = _marked(len(rows), starts[code], ends[code])
    return bad


def despiked(values: Floats) -> Floats:
    """Each value but the first and last as the median of itself and its neighbours."""
    low, high = np.minimum(values[:-2], values[2:]), np.maximum(values[:-2], values[2:])
    np.minimum(high, np.maximum(low, values[1:-1], out=low), out=high)
    return np.concatenate([values[:1], high, values[1:][-1:]])


def wild_currents(current_A: Floats, voltage_V: Floats) -> Bools:
    """Codes, and lone rows many times the rest, unless the voltage shows that they flowed."""
    size_A = np.abs(current_A)
    bad = np.zeros(len(size_A), bool)
    if len(size_A) < 5:
        return bad
    if len(rows := np.flatnonzero(size_A > 300)):
        bad[rows] = is_full_scale(size_A[rows]) | (size_A[rows] > 1e9)
        bad &= size_A > 2 * size_A[~bad].max(initial=0.0)
    usual_A = despiked(np.pad(np.where(bad, 0.0, size_A), 1))[1:-1].max()
    wild = ~bad & (size_A > 5 * usual_A)
    if wild.sum() > max(2, len(size_A) // 100):
        return bad
    lasting = not wild.any() and usual_A >= _HUGE_A
    if lasting:  # One huge value in several rows is a code as well, if the voltage ignores it.
        wild = size_A == usual_A
        usual_A = size_A[~wild & ~bad].max(initial=0.0)
        wild &= size_A > 5 * usual_A
    if len(rows := np.flatnonzero(wild)):
        steps_V = np.pad(np.nan_to_num(np.abs(np.diff(voltage_V))), (1, 2))
        near = rows[:, None] + np.arange(3)
        answer_V, steps_V[near] = steps_V[near].max(axis=1), 0.0
        witnessed = ~np.isnan(voltage_V[rows]) & (steps_V.max() > 0)
        huge = (size_A[rows] > 10 * usual_A) & (size_A[rows] >= _HUGE_A) & (not lasting)
        unseen = (answer_V.max() if lasting else answer_V) <= 1.5 * steps_V.max()
        bad[rows] = np.where(witnessed, unseen & (huge | (usual_A > 0)), huge)
    return bad


def unwrapped(current_A: Floats, voltage_V: Floats, scale: float) -> Floats | None:
    """The current with its sign, if the voltage shows that 16 bits were written without one."""
    both = np.isfinite(current_A + voltage_V)
    amps, steps_V = current_A[both], np.diff(voltage_V[both])
    for span_A in (65536 * scale, 6553.6 * scale, 655.36 * scale) if both.any() else ():
        if amps.min() >= 0 and 0.75 * span_A < amps.max() < span_A:
            signed_A = np.where(current_A > span_A / 2, current_A - span_A, current_A)
            steps_A = np.diff([amps, signed_A[both]])
            sizes = np.linalg.norm(steps_A, axis=1) * np.linalg.norm(steps_V)
            as_written, as_signed = np.abs(steps_A @ steps_V) / (sizes + 1e-12)
            if as_signed > max(0.8, as_written + 0.05) and len(np.unique(amps[amps > 0])) > 1:
                return signed_A
    return None
