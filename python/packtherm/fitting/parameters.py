"""The values in a pack file that can be fitted, and the names that choose them."""

import math
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from difflib import get_close_matches
from typing import Any, TypeAlias

import numpy as np

from packtherm.errors import InputError
from packtherm.pack.construction import GapTable
from packtherm.pack.load import pack_from_tables, pack_tables
from packtherm.pack.pack import Pack
from packtherm.pack.sensors import air_faces

KeyPath: TypeAlias = tuple[str | int, ...]

NOISE, POLARISATION = "noise", "polarisation"
THERMAL = ("cooling", "plates", "enclosure", "gap", "conductivity", "heat_capacity")
"""The groups whose errors `[uncertainty]` states, besides the heat's."""

UNIFORM = math.sqrt(3)
"""The half-width of a uniform distribution, in standard deviations."""

_ERRORS = {
    "cooling": "cooling",
    "plates": "cooling",
    "enclosure": "cooling",
    "enclosure.heat_capacity": None,  # Far less well known than the cells'.
    "gap": "conductivity",
    "row_gap": "conductivity",
    "block": "conductivity",
    "conductivity": "conductivity",
    "heat_capacity": "heat_capacity",
    "resistance": "heat",
}
"""By a parameter's name or its first part, the error in `[uncertainty]` that is its prior."""

_UNSTATED_PERCENT, _LEAST_PERCENT, _LEAST_OFFSET_K = 50.0, 1.0, 0.1
_ENTROPIC_UNIT_MV_PER_K = 0.5
_ENTROPIC_KNOTS = (0.0, 0.1, 0.25, 0.45, 0.65, 0.85, 1.0)  # Closer where the curve is steep.

# What is physically plausible, with room for the hardware that a fitted value stands in for.
_AIR_W_PER_M2K, _PLATE_W_PER_M2K = (0.5, 5000.0), (5.0, 5e4)
_ACROSS_LAYERS_W_PER_MK, _ALONG_LAYERS_W_PER_MK = (0.1, 5.0), (2.0, 100.0)
_SPECIFIC_HEAT_J_PER_KGK = (600.0, 2000.0)
_BOX_W_PER_M2K, _BOX_J_PER_KGK = (1.0, 300.0), (200.0, 5000.0)
_INSULATION_W_PER_MK = (0.005, 2.0)
_ENTROPIC_MV_PER_K = (-1.5, 1.5)


@dataclass(frozen=True)
class Parameter:
    """One number in a pack file. It is fitted in a coordinate in which 1 is a large change.

    With `linear_unit` that is the value over this unit; without, the value's logarithm.

    low, high: the plausible range
    error:     the one of `COMMON_ERRORS` that it is part of, if any
    deviation: the standard deviation of its prior, in the coordinate
    shape:     for a knot of a list, the share of its change that goes to each point of the list
    """

    name: str
    path: KeyPath
    unit: str
    start: float
    low: float
    high: float
    linear_unit: float | None = None
    error: str | None = None
    deviation: float = _UNSTATED_PERCENT / 100 / UNIFORM
    shape: tuple[float, ...] = ()

    def coordinate(self, value: float) -> float:
        """Where a value lies; one out of range counts as at the limit."""
        value = min(max(value, self.low), self.high)
        return value / self.linear_unit if self.linear_unit else math.log(value)

    def value(self, coordinate: float) -> float:
        """The value at a coordinate, within the range."""
        value = coordinate * self.linear_unit if self.linear_unit else math.exp(min(coordinate, 99))
        return min(max(value, self.low), self.high)


@dataclass(frozen=True)
class Estimate:
    """A parameter's value, and its interval. `remark` says what is amiss, or why it has none."""

    parameter: Parameter
    value: float
    interval: tuple[float, float] | None
    remark: str = ""


def assign(tables: Any, path: KeyPath, value: object) -> None:
    """Sets a key in plain tables or in a TOML document, making the tables that lead to it."""
    for key in path[:-1]:
        if isinstance(key, str) and key not in tables:
            tables[key] = {}
        tables = tables[key]
    tables[path[-1]] = value


def key_values(pack: Pack, values: Mapping[Parameter, float]) -> dict[KeyPath, object]:
    """What to write for the parameters that have moved. The knots of a list make it together."""
    found: dict[KeyPath, Any] = {}
    for parameter, value in values.items():
        if value == parameter.start:
            continue
        if parameter.shape:
            points = found.get(parameter.path, pack.spec.electrical.entropic_mV_per_K)
            moved = points + (value - parameter.start) * np.array(parameter.shape)
            found[parameter.path] = moved.tolist()
        else:
            found[parameter.path] = value
    return found


def variant(pack: Pack, values: Mapping[Parameter, float]) -> Pack:
    """The pack with other values, and without its text."""
    tables = pack_tables(pack)
    for path, value in key_values(pack, values).items():
        assign(tables, path, value)
    return pack_from_tables(tables, pack.source)


def _cooling(pack: Pack, choice: Sequence[str]) -> Iterator[tuple[str, Parameter]]:
    """Faces without a coefficient of their own share one, unless they are named."""
    cooling, geometry = pack.spec.cooling, pack.geometry
    shared = False
    for face in geometry.faces:
        open_to_air = any(
            face in air_faces(geometry, pack.cells, n) for n in range(len(pack.cells))
        )
        name, path = f"cooling.{face}", ("cooling", "face_h_W_per_m2K", face)
        start = cooling.face_h_W_per_m2K.get(face, cooling.h_W_per_m2K)
        own = face in cooling.face_h_W_per_m2K or name in choice or "faces" in choice
        if open_to_air:
            # A face set to 0 is insulated on purpose, and is fitted only by its own name.
            group = ("faces" if "faces" in choice else "cooling") if own and start else name
            yield group, Parameter(name, path, "W/m²K", start, *_AIR_W_PER_M2K)
            shared |= not own
    if shared:
        path_of_all, start = ("cooling", "h_W_per_m2K"), cooling.h_W_per_m2K
        yield "cooling", Parameter("cooling", path_of_all, "W/m²K", start, *_AIR_W_PER_M2K)


def _enclosure(pack: Pack) -> Iterator[tuple[str, Parameter]]:
    """The wall and the film outside it act as one resistance, so only the larger is fitted."""
    if (box := pack.spec.enclosure) is None:
        return
    outer = "outside", "outside_h_W_per_m2K", "W/m²K", _BOX_W_PER_M2K
    if box.wall_m2K_per_W * box.outside_h_W_per_m2K > 1:
        outer = "wall", "conductivity_W_per_mK", "W/mK", _INSULATION_W_PER_MK
    for name, key, unit, limits in (
        ("inside", "inside_h_W_per_m2K", "W/m²K", _BOX_W_PER_M2K),
        outer,
        ("heat_capacity", "specific_heat_J_per_kgK", "J/kgK", _BOX_J_PER_KGK),
    ):
        path, start = ("enclosure", key), getattr(box, key)
        yield "enclosure", Parameter(f"enclosure.{name}", path, unit, start, *limits)


def _between(pack: Pack) -> Iterator[tuple[str, Parameter]]:
    """What lies between the cells, and the flows."""
    spec = pack.spec
    for key, gap in (("gap", spec.gap), ("row_gap", spec.row_gap), ("block", spec.block)):
        if isinstance(gap, GapTable) and (contact := gap.contact_resistance_m2K_per_W):
            path = (key, "contact_resistance_m2K_per_W")
            yield "gap", Parameter(key, path, "m²K/W", contact, 1e-6, 100)
        elif gap and (pad := gap.conductivity_W_per_mK):
            yield "gap", Parameter(key, (key, "conductivity_W_per_mK"), "W/mK", pad, 1e-3, 3000)
    flows: dict[str, tuple[KeyPath, float | None]] = {
        "ambient": (("fan",), spec.fan.flow_W_per_K if spec.fan else None)
    }
    for sink in pack.sinks[1:]:
        for number, branch in enumerate(sink.branches, 1):
            stated = [index for index in branch.plates if spec.plates[index].flow_W_per_K]
            if len(stated) == 1:  # Two entries with one flow could not change one at a time.
                name = f"{sink.name}.{number}" if len(sink.branches) > 1 else sink.name
                flows[name] = ("plates", stated[0]), branch.flow_W_per_K
    for name, (table, flow) in flows.items():
        if flow:
            yield (
                "flow",
                Parameter(f"flow.{name}", (*table, "flow_W_per_K"), "W/K", flow, 1e-3, 1e6),
            )


def _joints(pack: Pack) -> Iterator[tuple[str, Parameter]]:
    for index, table in enumerate(pack.spec.sensors):
        if table.joint_mohm:
            sensor = next(sensor for sensor in pack.sensors if sensor.table == index)
            name, at = f"joints.cell{sensor.cell + 1}_{table.name}", ("sensors", index)
            yield "joints", Parameter(name, (*at, "joint_mohm"), "mΩ", table.joint_mohm, 1e-4, 100)
            path, lag_s = (*at, "joint_time_s"), sensor.joint_time_s
            yield "joints", Parameter(f"{name}.time", path, "s", lag_s, 0.1, 1e4)


def _resistances(pack: Pack) -> Iterator[tuple[str, Parameter]]:
    table = pack.spec.electrical
    for group in ("resistance", POLARISATION):
        path, stated = ("electrical", f"{group}_mohm"), getattr(table, f"{group}_mohm")
        if isinstance(stated, list):
            points = zip(table.resistance_at_C or [], stated, strict=True)
            for place, (at_C, start) in enumerate(points):
                yield group, Parameter(f"{group}.{at_C:g}", (*path, place), "mΩ", start, 1e-3, 1e4)
        elif stated:
            yield group, Parameter(group, path, "mΩ", stated, 1e-3, 1e4)
    if isinstance(time_s := table.polarisation_s, float):
        path = ("electrical", "polarisation_s")
        yield POLARISATION, Parameter(f"{POLARISATION}.time", path, "s", time_s, 0.1, 1e4)


def _entropic(pack: Pack) -> Iterator[tuple[str, Parameter]]:
    """One number or, with an OCV table, a few knots among its states of charge."""
    table, path = pack.spec.electrical, ("electrical", "entropic_mV_per_K")
    first = table.entropic_mV_per_K[0]
    whole = Parameter(
        "entropic", path, "mV/K", first, *_ENTROPIC_MV_PER_K, _ENTROPIC_UNIT_MV_PER_K, deviation=0.5
    )
    if not table.ocv_soc:
        yield "entropic", whole
        return
    soc = np.array(table.ocv_soc)
    knots = np.unique(np.abs(soc[:, None] - _ENTROPIC_KNOTS).argmin(0))
    starts = np.broadcast_to(table.entropic_mV_per_K, len(soc))[knots].tolist()
    for at, start, one in zip(soc[knots], starts, np.eye(len(knots)), strict=True):
        shape = tuple(np.interp(soc, soc[knots], one).tolist())
        yield "entropic", replace(whole, name=f"entropic.{100 * at:g}", start=start, shape=shape)


def _available(pack: Pack, choice: Sequence[str]) -> Iterator[tuple[str, Parameter]]:
    """Each parameter with its group; those that users tend to know best come last."""
    spec, geometry = pack.spec, pack.geometry
    yield from _cooling(pack, choice)
    path: KeyPath
    for index, plate in enumerate(spec.plates):
        name, path = f"plates.{index + 1}", ("plates", index, "h_W_per_m2K")
        yield "plates", Parameter(name, path, "W/m²K", plate.h_W_per_m2K, *_PLATE_W_PER_M2K)
    yield from _enclosure(pack)
    yield from _between(pack)
    for place, start in enumerate(spec.core.conductivity_W_per_mK or []):
        name = f"conductivity.{geometry.axis_name(geometry.axes[place])}"
        path = ("core", "conductivity_W_per_mK", place)
        across = start < _ACROSS_LAYERS_W_PER_MK[1]
        limits = _ACROSS_LAYERS_W_PER_MK if across else _ALONG_LAYERS_W_PER_MK
        yield "conductivity", Parameter(name, path, "W/mK", start, *limits)
    for index, sensor in enumerate(pack.sensors):
        if all(other.table != sensor.table for other in pack.sensors[:index]):
            table = spec.sensors[sensor.table]
            name, path = (
                f"offsets.cell{sensor.cell + 1}_{table.name}",
                ("sensors", sensor.table, "offset_K"),
            )
            group = name if table.reference else "offsets"
            deviation_K = max(spec.uncertainty.sensor_offset_K, _LEAST_OFFSET_K)
            offset = Parameter(name, path, "K", table.offset_K, -20, 20, 1.0)
            yield group, replace(offset, deviation=deviation_K)
    yield from _entropic(pack)
    yield from _joints(pack)
    yield from _resistances(pack)
    if specific := spec.core.specific_heat_J_per_kgK:
        path = ("core", "specific_heat_J_per_kgK")
        limits = _SPECIFIC_HEAT_J_PER_KGK
        yield "heat_capacity", Parameter("heat_capacity", path, "J/kgK", specific, *limits)


def stated_deviation(pack: Pack, error: str) -> float:
    """The standard deviation of the logarithm of one of `COMMON_ERRORS`."""
    percent: float = getattr(pack.spec.uncertainty, f"{error}_percent")
    return max(percent, _LEAST_PERCENT) / 100 / UNIFORM


def _with_prior(pack: Pack, parameter: Parameter) -> Parameter:
    """With the deviation that `[uncertainty]` states, and a range that holds the file's value."""
    start, low, high = parameter.start, parameter.low, parameter.high
    if start or parameter.linear_unit:
        parameter = replace(parameter, low=min(low, start), high=max(high, start))
    if error := _ERRORS.get(parameter.name, _ERRORS.get(parameter.name.split(".")[0])):
        return replace(parameter, error=error, deviation=stated_deviation(pack, error))
    return parameter


def choose_parameters(pack: Pack, choice: Sequence[str], strict: bool = True) -> list[Parameter]:
    """The parameters that `choice` names, singly or by group. The core must be in bulk form.

    Unless `strict`, a name that the pack does not have is passed over.
    """
    available = list(_available(pack, choice))
    groups = [group for group, _ in available if "." not in group]
    known = dict.fromkeys([*groups, "faces", NOISE, *(p.name for _, p in available)])
    for name in choice if strict else ():
        if name not in known:
            close = get_close_matches(name, known, 1)
            needs = "; give electrical.resistance_mohm a first guess" * (
                name in {"resistance", POLARISATION}
            )
            raise InputError(
                f'{pack.source}: has no parameter "{name}" to fit{needs}'
                + (f'; did you mean "{close[0]}"?' if close and not needs else ".")
                + f" It has {', '.join(list(known)[:24])}"
            )
    chosen = [p for group, p in available if group in choice or p.name in choice]
    # No error in percent moves a value of 0, such as the cooling of an insulated pack.
    return [_with_prior(pack, p) for p in chosen if strict or p.start or p.linear_unit]
