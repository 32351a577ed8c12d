"""One drive, written in random combinations of the forms, reads back the same."""

import random

import numpy as np
import pytest

from packtherm.logs.read import read_log
from packtherm.logs.summary import inspect_log
from packtherm.pack.log_table import LogTable
from tests.logs.binary import rows_of, write_parquet, write_xlsx
from tests.logs.drive import (
    AMPS,
    NET_AH,
    PACK,
    ROWS,
    SENSORS,
    TOP1,
    TOP2,
    VOLTS,
    assert_is_the_drive,
    put,
    stamps,
    text,
)
from tests.logs.test_time import CLOCKS, FORMS, LATE, MENDED

# A unit, its scale and its offset.
CURRENTS = [("A", 1, 0), ("mA", 1000, 0), ("0.1A", 10, 0)]
VOLTAGES = [("V", 1, 0), ("mV", 1000, 0)]
TEMPERATURES = [("°C", 1, 0), ("degC", 1, 0), ("°F", 1.8, 32), ("K", 1, 273.15), ("0.1C", 10, 0)]


def signals(pick, lost):
    """Each signal's name, unit and values."""
    current = (
        pick(["Current", "Pack Amps", "Battery Current"]),
        pick([1, -1]) * AMPS,
        pick(CURRENTS),
    )
    cell, volts, degrees = (
        pick(["Cell {}", "Cell Voltage {}", "V{}"]),
        pick(VOLTAGES),
        pick(TEMPERATURES),
    )
    code = pick([-40, 85, 255, -127, "OPEN", "unavailable"])
    found = [current, ("T1", put(TOP1, lost, code), degrees), ("T2", TOP2, degrees)]
    found += [(cell.format(n), VOLTS * (n < 3), volts) for n in range(1, pick([3, 5]))]
    found += [("Motor Current", ROWS % 7, CURRENTS[0])] * pick([0, 1])
    return [
        (name, unit, [v if isinstance(v, str) else round(v * scale + offset, 3) for v in values])
        for name, values, (unit, scale, offset) in found
    ]


def write(folder, seed):
    """The files, and the rows that have a code."""
    generator = random.Random(seed)
    pick = generator.choice
    start, shape = pick([0, 1, 50, 170]), pick(["label", "label", "row", "field", "long"])
    lost = slice(start, start + pick([0, 1, 6]))
    container, separator = pick(["csv", "csv", "csv", "xlsx", "parquet"]), pick(",;\t")
    thousands, decimal = pick([("", "."), (",", "."), ("", ","), (".", ","), (" ", ",")])
    separator = ";" if thousands == "." else separator  # Or 3.950 mV might be just that.
    container = "csv" if thousands == "." else container
    marks = {ord(","): thousands, ord("."): decimal}
    kind = pick(["form", "clock", "mended"])
    clock = {
        "form": {"Time": stamps(pick(FORMS), LATE)},
        "clock": pick(list(CLOCKS.values())[:3] if shape == "long" else list(CLOCKS.values())),
        "mended": {"Time": pick(MENDED)[1]},
    }[kind]
    clock = {
        k: [
            str(v).replace(".", decimal) if isinstance(v, float) else str(v)
            for v in np.broadcast_to(values, 181).tolist()
        ]
        for k, values in clock.items()
    }
    written = []
    for name, unit, values in signals(pick, lost):
        fields = [v if isinstance(v, str) else f"{v:,g}".translate(marks) for v in values]
        if shape == "field" and not unit.startswith("0"):
            fields, unit = [f if f[-1].isalpha() else f"{f} {unit}" for f in fields], ""
        written.append((name, unit, fields))
    generator.shuffle(written)
    if shape == "long":
        columns = {label: np.repeat(values, len(written)) for label, values in clock.items()}
        names, units, fields = zip(*written, strict=True)
        columns |= {"Signal": names * 181, "Value": np.ravel(fields, "F"), "Unit": units * 181}
    elif shape == "row":
        columns = {label: ["", *values] for label, values in clock.items()}
        columns |= {name: [unit, *fields] for name, unit, fields in written}
    else:
        columns = clock | {f"{n} ({unit})" if unit else n: fields for n, unit, fields in written}
    cut = generator.randrange(20, 160) if kind == "form" and shape in {"label", "field"} else None
    cut = cut and cut - cut % 6
    parts = [slice(cut), slice(cut, None)] if cut else [slice(None)]
    paths = [folder / f"{number}.{container}" for number in range(len(parts))]
    for path, rows in zip(paths, parts, strict=True):
        part = {label: list(map(str, values[rows])) for label, values in columns.items()}
        if container == "csv":
            content = pick(["", "Logger 7\nSerial: 1234\n\n"]) + text(part, separator)
            path.write_text(
                content,
                pick(["utf-8", "utf-8-sig", "utf-16", "cp1252"]),
                newline=pick(["\n", "\r\n"]),
            )
        elif container == "xlsx":
            write_xlsx(path, Log=rows_of(part))
        else:
            write_parquet(path, part)
    return paths, lost


@pytest.mark.parametrize("seed", range(150))
def test_the_drive_reads_back(tmp_path, seed):
    (path, *more), lost = write(tmp_path, seed)
    log = read_log(PACK, path, *more, options=LogTable(columns=SENSORS))
    assert_is_the_drive(log, lost=lost)
    found = inspect_log(path, more=more)
    assert (found.rows, found.discharged_Ah) == (181, pytest.approx(NET_AH))
