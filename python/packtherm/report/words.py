"""The report's words for times, places and flags."""

from packtherm.filters.estimates import Alarm, Status
from packtherm.pack.geometry import Geometry, Position

ALARMS = {
    Alarm.HOT_SPOT: "Hot spot over the limit",
    Alarm.HOT_READING: "Reading over the limit",
    Alarm.FAST_RISE: "Fast rise",
    Alarm.ABNORMAL_HEAT: "Abnormal heat",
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
    spelled = (flag.name or "").replace("_", " ").capitalize().replace("Adc", "ADC")
    return ALARMS.get(flag, spelled) if isinstance(flag, Alarm) else spelled


def seconds(time_s: float) -> str:
    """A time as the log has it."""
    return f"{time_s:,.12g} s"


def duration(span_s: float) -> str:
    """A span in its two largest units."""
    minutes, rest_s = divmod(round(span_s), 60)
    if minutes >= 60:
        return f"{minutes // 60} h {minutes % 60} min".removesuffix(" 0 min")
    return f"{minutes} min {rest_s} s".removesuffix(" 0 s") if minutes else f"{span_s:.3g} s"


def place(geometry: Geometry, position_mm: Position) -> str:
    """A point in a cell, as the pack file would give it."""
    parts = (f"{geometry.axis_name(a)} {round(position_mm[a], 1):g}" for a in geometry.axes)
    return f"{', '.join(parts)} mm"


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
