"""The options of `simulate` that make the truth differ from the pack file."""

from typing import Annotated, Any

import typer

import packtherm
from packtherm.errors import InputError

_SCALES = ("heat", "cooling", "conductivity", "heat_capacity", "capacity", "joint")
_SPREADS = ("heat", "cooling", "resistance", "capacity", "soc")
_VOLTAGE = ("noise_mV", "step_mV")
_START = ("C", "soc")
_COORDINATES = ("x_mm", "r_mm", "y_mm", "z_mm")
_SHORT = ("cell", "power_W", "start_s", *_COORDINATES)

GridOption = Annotated[
    str | None, typer.Option(metavar="NX,NY,NZ", help="Simulate on this grid, such as 17,9,9.")
]
ScaleOption = Annotated[
    list[str] | None,
    typer.Option(metavar="NAME=FACTOR", help=f"Scale one of {', '.join(_SCALES)}. Repeatable."),
]
SpreadOption = Annotated[
    list[str] | None,
    typer.Option(
        metavar="NAME=FRACTION",
        help=f"Let the cells differ by ± this much in one of {', '.join(_SPREADS)}. Repeatable.",
    ),
]
VoltageOption = Annotated[
    str | None,
    typer.Option(metavar="KEY=VALUE,...", help="How voltages are measured: noise_mV, step_mV."),
]
StartOption = Annotated[
    str | None,
    typer.Option(metavar="KEY=VALUE,...", help="How the cells start: C, and soc from 0 to 1."),
]
ShortOption = Annotated[
    str | None,
    typer.Option(
        metavar="KEY=VALUE,...",
        help="An internal short: cell, power_W, start_s, and x_mm, y_mm, z_mm (r_mm, z_mm in a "
        "cylinder) if not at the centre.",
    ),
]


def _pairs(option: str, text: str, keys: tuple[str, ...]) -> dict[str, float]:
    pairs = {}
    for pair in filter(None, text.split(",")):
        key, _, value = (part.strip() for part in pair.partition("="))
        if key not in keys or key in pairs:
            raise InputError(
                f"{option}: found {key!r}; give each of {', '.join(keys)} once at most"
            )
        try:
            pairs[key] = float(value)
        except ValueError as error:
            raise InputError(f"{option}: found {pair!r}; write {key}=NUMBER") from error
    return pairs


def _short(text: str) -> "packtherm.Short":
    pairs = _pairs("--short", text, _SHORT)
    if not ("power_W" in pairs and pairs.get("cell", 0.5).is_integer()):
        raise InputError("--short needs a cell and a power, as in cell=2,power_W=30")
    return packtherm.Short(
        cell=int(pairs["cell"]),
        power_W=pairs["power_W"],
        start_s=pairs.get("start_s", 0.0),
        at_mm=tuple(pairs[key] for key in _COORDINATES if key in pairs) or None,
    )


def parse_truth(
    grid: str | None,
    scales: list[str] | None,
    short: str | None,
    sensor_offset_K: float,
    spreads: list[str] | None = None,
    voltage: str | None = None,
    start: str | None = None,
) -> "packtherm.Truth":
    """The truth that the options describe."""
    try:
        nodes = tuple(int(part) for part in grid.replace("x", ",").split(",")) if grid else None
    except ValueError as error:
        raise InputError(f"--grid: found {grid!r}; give whole numbers, as in 17,9,9") from error
    factors: dict[str, Any] = _pairs("--scale", ",".join(scales or []), _SCALES)
    for option, text, keys, field in (
        ("--spread", ",".join(spreads or []), _SPREADS, "{}_spread"),
        ("--voltage", voltage or "", _VOLTAGE, "voltage_{}"),
        ("--start", start or "", _START, "start_{}"),
    ):
        factors |= {field.format(key): value for key, value in _pairs(option, text, keys).items()}
    return packtherm.Truth(
        grid=nodes,
        short=_short(short) if short else None,
        sensor_offset_K=sensor_offset_K,
        **factors,
    )
