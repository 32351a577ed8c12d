"""The report's words for times, places and flags."""

import math
from datetime import UTC, datetime
from typing import NamedTuple

from packtherm.estimates import Alarm, Status
from packtherm.pack.geometry import Geometry, Position


class AlarmWords(NamedTuple):
    """What an alarm is called, what it tells, and the id of the chart with its evidence."""

    name: str
    meaning: str
    chart: str = "temperatures"


ALARMS = {
    Alarm.HOT_SPOT: AlarmWords("Hot spot over the limit", "No sensor need show that."),
    Alarm.HOT_READING: AlarmWords("Reading over the limit", "Inside, the cell can be hotter."),
    Alarm.FAST_RISE: AlarmWords("Fast rise", "The load does not explain so fast a rise."),
    Alarm.ABNORMAL_HEAT: AlarmWords(
        "Abnormal heat",
        "It is warmer than its load and its peers explain, as with a short, a bad joint or a "
        "sensor that sticks high.",
        "heat",
    ),
    Alarm.VOLTAGE_DROP: AlarmWords(
        "Voltage drop",
        "Resistance, capacity and charge do not explain that fall; an internal short would.",
        "deviation",
    ),
    Alarm.SELF_DISCHARGE: AlarmWords(
        "Self-discharge",
        "Charge has been leaking for days, faster than in the others, as through a soft short.",
        "deviation",
    ),
}

FAULTS = {
    Status.READING_MISSING: "A sensor gave no reading.",
    Status.LOWER_SILENT: "The cell before was not heard, and was taken as equally warm.",
    Status.UPPER_SILENT: "The cell after was not heard, and was taken as equally warm.",
    Status.INPUT_HELD: "Heat, ambient or coolant was missing, and its last value was used.",
    Status.SATURATED: "A value passed the filter's range, so the cell can be hotter than shown.",
    Status.UNCORRECTED: "No reading corrected the model's prediction.",
    Status.GUESSED: "No reading had come yet, so the field is a guess.",
    Status.VOLTAGE_MISSING: "The voltage was missing for the heat.",
    Status.SENSOR_SUSPECT: "A sensor was not believed, and the margins were wider for it.",
    Status.INPUT_SUSPECT: "The current, a voltage, a sink, a flow or a heater disagreed with the "
    "other measurements.",
    Status.OWN_TIME: "No tick came from the host, so the current was unknown.",
    Status.RESTARTED: "The node had restarted, and may still have been settling.",
    Status.INJECTED: "The readings came from the log over the link, not from sensors.",
    Status.WRONG_IMAGE: "The image does not belong on this cell.",
    Status.LINK_ERROR: "A frame was damaged, repeated or late.",
    Status.NEIGHBOUR_STALE: "A neighbour's values were not those of the last step.",
    Status.SENSOR_OPEN: "A sensor read colder than its table.",
    Status.SENSOR_SHORTED: "A sensor read hotter than its table.",
    Status.SENSOR_STUCK: "A sensor's reading had stopped changing.",
    Status.ADC_FAILED: "A conversion did not end.",
    Status.NO_REPORT: "The node gave no estimate, so a peak can have been missed.",
    Status.RECOVERING: "Ticks had been lost, and the error from that may have lingered.",
}


def flag_name(flag: Alarm | Status) -> str:
    """A few words for one alarm or status bit."""
    if isinstance(flag, Alarm):
        return ALARMS[flag].name
    spelled = (flag.name or "").replace("_", " ").capitalize()
    return spelled.replace("Adc", "ADC").replace("Sensor suspect", "Sensor set aside")


def is_date(time_s: float) -> bool:
    """Whether a log's time counts from 1970."""
    return 9e8 < time_s < 5e9


def seconds(time_s: float) -> str:
    """A time as the log has it: in seconds, or a Unix time as a date."""
    if is_date(time_s):
        return f"{datetime.fromtimestamp(time_s, UTC):%Y-%m-%d %H:%M:%S}"
    return f"{time_s:,.12g} s"


def duration(span_s: float) -> str:
    """A span in its two largest units."""
    minutes, rest_s = divmod(round(span_s), 60)
    if minutes >= 60:
        return f"{minutes // 60} h {minutes % 60} min".removesuffix(" 0 min")
    return f"{minutes} min {rest_s} s".removesuffix(" 0 s") if minutes else f"{span_s:.3g} s"


def rounded_up(value: float) -> float:
    """To tenths. Margins and their ends are rounded outwards, so none looks narrower than it is."""
    return math.ceil(value * 10) / 10 if math.isfinite(value) else math.nan


def margin(margin_K: float) -> str:
    """A margin, rounded up."""
    return f"±{rounded_up(margin_K):.1f} K"


def place(geometry: Geometry, position_mm: Position) -> str:
    """A point in a cell, as the pack file would give it."""
    parts = (f"{geometry.axis_name(a)} {round(position_mm[a], 1):g}" for a in geometry.axes)
    return f"{', '.join(parts)} mm"


def size(geometry: Geometry) -> str:
    """A cell's outer size."""
    first, second, height = (round(length, 1) for length in geometry.outer_mm)
    across = (
        f"⌀ {round(2 * geometry.outer_mm[0], 1):g}"
        if geometry.cylinder
        else f"{first:g} × {second:g}"
    )
    return f"{across} × {height:g} mm"


def depth(geometry: Geometry, position_mm: Position) -> str:
    """How far a node lies below the nearest face."""
    below_mm = {}
    for face in geometry.faces:
        axis, high = geometry.normal(face)
        name = "the side" if face == "side" else f"the {face.replace('-', '−')} face"
        outermost_mm = (geometry.core_high_mm if high else geometry.core_low_mm)[axis]
        if abs(position_mm[axis] - outermost_mm) < 1e-6:
            return f"at {name}"
        below_mm[name] = abs(position_mm[axis] - geometry.outer_mm[axis] * high)
    nearest = min(below_mm, key=below_mm.__getitem__)
    return f"inside, {below_mm[nearest]:.0f} mm under {nearest}"
