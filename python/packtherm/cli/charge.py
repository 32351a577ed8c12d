"""The charge study."""

import math
from contextlib import nullcontext
from typing import TYPE_CHECKING, Annotated

import typer

import packtherm
from packtherm.cli.console import print_json, progress_bar, say, table
from packtherm.cli.options import (
    JsonOption,
    NumericChoice,
    NumericOption,
    PackArgument,
    ReportOption,
    SeedOption,
    keep_apart,
)
from packtherm.errors import InputError
from packtherm.files import replacing

if TYPE_CHECKING:
    from packtherm.charging.results import ChargeStudy
    from packtherm.pack.pack import Pack


def _temperatures_C(text: str) -> list[float]:
    try:
        return [float(each) for each in text.split(",")]
    except ValueError:
        raise InputError(f"--start is {text!r}; give temperatures such as 0,10,25") from None


def _show(pack: "Pack", found: "ChargeStudy") -> None:
    from packtherm.charging.results import describe_conditions, describe_sensor_rule

    say(describe_conditions(pack, found.conditions) + "\n")
    table(
        ["rule", "start °C", "minutes", "true peak °C", "over the table %"],
        (
            [
                rule.name,
                f"{start_C:g}",
                f"{rule.time_s[start] / 60:.1f}" if math.isfinite(rule.time_s[start]) else "never",
                f"{rule.peak_C[start]:.1f}",
                f"{rule.excess_percent[start]:.1f}",
            ]
            for start, start_C in enumerate(found.conditions.start_C)
            for rule in found.rules
        ),
    )
    say("Times are means over the packs; the peak and the excess are those of the worst pack.")
    counts = ", ".join(f"{rule.name} {rule.unsafe_packs}" for rule in found.rules)
    say(f"Packs over max_C, or over the table by more than 2 %: {counts}.")
    say(describe_sensor_rule(pack, found.sensor_settings))
    say("\n" + "\n".join(found.verdict))
    say("\nWhat would help most:\n  " + "\n  ".join(found.advice))


def charge(
    pack_file: PackArgument,
    from_soc: Annotated[
        float, typer.Option(metavar="0..1", help="The first state of charge.")
    ] = 0.1,
    to_soc: Annotated[float, typer.Option(metavar="0..1", help="The last one.")] = 0.8,
    start: Annotated[
        str, typer.Option(metavar="C,...", help="Temperatures of the rested pack and the air.")
    ] = "0,10,25,40",
    current: Annotated[
        float | None,
        typer.Option(metavar="A", help="The charger's; by default the table's largest, or 3C."),
    ] = None,
    voltage: Annotated[
        float | None, typer.Option(metavar="V", help="The charger holds the highest cell at this.")
    ] = None,
    coolant: Annotated[
        float | None, typer.Option(metavar="C", help="The coolant's; by default the pack file's.")
    ] = None,
    pump_above: Annotated[
        float | None,
        typer.Option(metavar="C", help="Pumps and fans run only above this warmest reading."),
    ] = None,
    heater: Annotated[float, typer.Option(metavar="W", help="Each heater's power.")] = 0.0,
    heater_below: Annotated[
        float, typer.Option(metavar="C", help="Heaters run only below this coldest reading.")
    ] = 20.0,
    weak_cell: Annotated[
        int | None, typer.Option(metavar="N", help="Gives this cell more resistance.")
    ] = None,
    weak_percent: Annotated[float, typer.Option(metavar="P", help="How much more.")] = 40.0,
    packs: Annotated[int, typer.Option(metavar="N", help="The number of random packs.")] = 100,
    seed: SeedOption = 0,
    numeric: NumericOption = NumericChoice.FLOAT,
    report: ReportOption = None,
    json: JsonOption = False,
) -> None:
    """Fast-charge random packs under the generated C, perfect knowledge and a sensor rule.

    \b
    Example:
      packtherm charge pack.toml --start 0,25 --pump-above 30 --report charge.html
    """
    keep_apart([pack_file], [report])
    pack = packtherm.load_pack(pack_file)
    with replacing(report) if report else nullcontext() as scratch, progress_bar() as progress:
        found = packtherm.charge(
            pack,
            from_soc=from_soc,
            to_soc=to_soc,
            start_C=_temperatures_C(start),
            charger_A=current,
            max_V=voltage,
            coolant_C=coolant,
            pump_above_C=pump_above,
            heater_W=heater,
            heater_below_C=heater_below,
            weak_cell=weak_cell,
            weak_percent=weak_percent,
            packs=packs,
            seed=seed,
            numeric=numeric.literal,
            progress=progress,
        )
        if scratch:
            from packtherm.report.charges import charges_page

            scratch.write_bytes(charges_page(pack, found))
    if json:
        print_json({name: value for name, value in vars(found).items() if name != "traces"})
    else:
        _show(pack, found)
