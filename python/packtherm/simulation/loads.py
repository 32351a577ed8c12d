"""Built-in load profiles."""

from dataclasses import replace
from pathlib import Path

import numpy as np

from packtherm.arrays import Floats
from packtherm.logs.log import Log, blank_log
from packtherm.model.limits import steps_in
from packtherm.pack.pack import Pack

# A plug-in hybrid car in electric mode. These figures are ours.
_MASS_KG = 1800.0
_DRAG_AREA_M2 = 0.65
_ROLLING_RESISTANCE = 0.009
_DRIVE_EFFICIENCY, _REGENERATED = 0.88, 0.6
_AUXILIARY_W = 500.0
_BATTERY_WH = 16000.0

_AIR_KG_PER_M3, _GRAVITY_M_PER_S2, _M_PER_S_PER_MPH = 1.2, 9.81, 0.44704


def udds_speed_m_per_s() -> Floats:
    """The EPA's Urban Dynamometer Driving Schedule, one value a second."""
    lines = Path(__file__).with_name("udds_mph.txt").read_text("utf-8").splitlines()
    mph = [float(word) for line in lines if not line.startswith("#") for word in line.split()]
    return np.array([value * _M_PER_S_PER_MPH for value in mph])


def c_rate(speed_m_per_s: Floats) -> Floats:
    """The car's battery current over each second, in capacities per hour; discharge positive."""
    following = np.append(speed_m_per_s[1:], speed_m_per_s[-1])
    speed = (speed_m_per_s + following) / 2
    force_N = (
        _MASS_KG * (following - speed_m_per_s + _ROLLING_RESISTANCE * _GRAVITY_M_PER_S2)
        + _AIR_KG_PER_M3 * _DRAG_AREA_M2 * speed**2 / 2
    )
    wheels_W = force_N * speed
    drawn_W = np.where(wheels_W > 0, wheels_W / _DRIVE_EFFICIENCY, wheels_W * _REGENERATED)
    return (drawn_W + _AUXILIARY_W) / _BATTERY_WH


def udds_profile(pack: Pack, duration_s: float | None = None) -> Log:
    """One UDDS at the pack's step. Over a longer `duration_s`, recharges and drives alternate."""
    rate = c_rate(udds_speed_m_per_s())
    rows = steps_in(duration_s or len(rate), pack.step_s)
    borders_s = np.arange(rows + 1) * pack.step_s
    seconds = np.resize(np.r_[rate, np.full(len(rate), -rate.mean())], int(borders_s[-1]) + 1)
    charge = np.interp(borders_s, np.arange(len(seconds) + 1), np.r_[0.0, np.cumsum(seconds)])
    current_A = np.diff(charge) / pack.step_s * pack.spec.electrical.capacity_Ah * pack.parallel
    return replace(blank_log(pack, rows), current_A=current_A)


def varying_profile(pack: Pack, mean_W: float, duration_s: float, seed: int = 0) -> Log:
    """Heat that jumps every 20 to 200 s to between 0.2 and 1.8 times `mean_W`, in all cells."""
    rows = steps_in(duration_s, pack.step_s)
    random = np.random.default_rng(seed)
    ends_s = np.cumsum(random.uniform(20, 200, int(rows * pack.step_s / 20) + 1))
    levels = random.uniform(0.2, 1.8, len(ends_s))[
        np.searchsorted(ends_s, np.arange(rows) * pack.step_s)
    ]
    heat_W = np.broadcast_to(mean_W * levels[:, None] / levels.mean(), (rows, len(pack.cells)))
    return replace(blank_log(pack, rows), heat_W=heat_W)


def with_sleep(pack: Pack, profile: Log, start_s: float, duration_s: float) -> Log:
    """The profile with the pack parked for a while: no load, heaters or, in a module, flow."""
    rows = (profile.time_s >= start_s) & (profile.time_s < start_s + duration_s)

    def stopped(values: Floats) -> Floats:
        return np.where(rows[:, None], 0.0, values)

    flow = np.ones_like(profile.sink_C) if profile.flow is None else profile.flow
    return replace(
        profile,
        current_A=np.where(rows, 0.0, profile.current_A),
        heat_W=stopped(profile.heat_W),
        ripple_W=stopped(profile.ripple_W),
        flow=stopped(flow) if pack.module else profile.flow,
        heater_W=None if profile.heater_W is None else stopped(profile.heater_W),
        asleep=rows if profile.asleep is None else rows | profile.asleep,
    )
