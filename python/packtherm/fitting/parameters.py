"""The values in a pack file that can be fitted, and the names that choose them."""

import math
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from difflib import get_close_matches
from typing import Any, TypeAlias

from packtherm.errors import InputError
from packtherm.pack.construction import GapTable
from packtherm.pack.load import pack_from_tables, pack_tables
from packtherm.pack.pack import Pack
from packtherm.pack.sensors import air_faces

KeyPath: TypeAlias = tuple[str | int, ...]

NOISE = "noise"
DEFAULT_CHOICE = ("cooling", "plates", "conductivity", "heat_capacity", NOISE)

_ENTROPIC_UNIT_MV_PER_K = 0.5


@dataclass(frozen=True)
class Parameter:
    """One number in a pack file. It is fitted in a coordinate in which 1 is a large change.

    With `linear_unit` that is the value over this unit; without, the value's logarithm.
    """

    name: str
    path: KeyPath
    unit: str
    start: float
    low: float
    high: float
    linear_unit: float | None = None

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


def variant(pack: Pack, values: Mapping[Parameter, float]) -> Pack:
    """The pack with other values, and without its text."""
    tables = pack_tables(pack)
    for parameter, value in values.items():
        assign(tables, parameter.path, value)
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
            yield group, Parameter(name, path, "W/m²K", start, 0.01, 1e4)
            shared |= not own
    if shared:
        path_of_all = ("cooling", "h_W_per_m2K")
        yield "cooling", Parameter("cooling", path_of_all, "W/m²K", cooling.h_W_per_m2K, 0.01, 1e4)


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
    table, path = pack.spec.electrical, ("electrical", "resistance_mohm")
    if isinstance(table.resistance_mohm, list):
        points = zip(table.resistance_at_C or [], table.resistance_mohm, strict=True)
        for place, (at_C, start) in enumerate(points):
            name = f"resistance.{at_C:g}"
            yield "resistance", Parameter(name, (*path, place), "mΩ", start, 1e-3, 1e4)
    elif table.resistance_mohm:
        yield "resistance", Parameter("resistance", path, "mΩ", table.resistance_mohm, 1e-3, 1e4)


def _available(pack: Pack, choice: Sequence[str]) -> Iterator[tuple[str, Parameter]]:
    """Each parameter with its group; those that users tend to know best come last."""
    spec, geometry = pack.spec, pack.geometry
    yield from _cooling(pack, choice)
    path: KeyPath
    for index, plate in enumerate(spec.plates):
        path = ("plates", index, "h_W_per_m2K")
        yield "plates", Parameter(f"plates.{index + 1}", path, "W/m²K", plate.h_W_per_m2K, 0.1, 1e5)
    yield from _between(pack)
    for place, start in enumerate(spec.core.conductivity_W_per_mK or []):
        name = f"conductivity.{geometry.axis_name(geometry.axes[place])}"
        path = ("core", "conductivity_W_per_mK", place)
        yield "conductivity", Parameter(name, path, "W/mK", start, 0.01, 400)
    for index, sensor in enumerate(pack.sensors):
        if all(other.table != sensor.table for other in pack.sensors[:index]):
            table = spec.sensors[sensor.table]
            name, path = (
                f"offsets.cell{sensor.cell + 1}_{table.name}",
                ("sensors", sensor.table, "offset_K"),
            )
            group = name if table.reference else "offsets"
            yield group, Parameter(name, path, "K", table.offset_K, -20, 20, 1.0)
    if len(slopes := spec.electrical.entropic_mV_per_K) == 1:
        path = ("electrical", "entropic_mV_per_K")
        unit = _ENTROPIC_UNIT_MV_PER_K
        yield "entropic", Parameter("entropic", path, "mV/K", slopes[0], -5, 5, unit)
    yield from _joints(pack)
    yield from _resistances(pack)
    if specific := spec.core.specific_heat_J_per_kgK:
        path = ("core", "specific_heat_J_per_kgK")
        yield "heat_capacity", Parameter("heat_capacity", path, "J/kgK", specific, 50, 1e4)


def choose_parameters(pack: Pack, choice: Sequence[str]) -> list[Parameter]:
    """The parameters that `choice` names, singly or by group. The core must be in bulk form."""
    available = list(_available(pack, choice))
    groups = [group for group, _ in available if "." not in group]
    known = dict.fromkeys([*groups, "faces", NOISE, *(p.name for _, p in available)])
    for name in choice if choice is not DEFAULT_CHOICE else ():
        if name not in known:
            close = get_close_matches(name, known, 1)
            needs = "; give electrical.resistance_mohm a first guess" * (name == "resistance")
            raise InputError(
                f'{pack.source}: has no parameter "{name}" to fit{needs}'
                + (f'; did you mean "{close[0]}"?' if close and not needs else ".")
                + f" It has {', '.join(list(known)[:24])}"
            )
    return [p for group, p in available if group in choice or p.name in choice]
