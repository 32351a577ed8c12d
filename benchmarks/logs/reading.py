"""Processor time and peak memory of `read_log`, each in a process of its own.

    python -m benchmarks.logs.reading text [--against CHECKOUT]
    python -m benchmarks.logs.reading formats

`text` reads a million rows, and exits with 1 if that takes a fifth longer than in another checkout.
`formats` reads two sizes of each format, and exits with 1 if ten times the rows cost over thirteen
times as much, or if a file past its limit is not refused within a second.
"""

import argparse
import os
import subprocess
import sys
import tempfile
import time
import zipfile
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Any

import numpy as np

import packtherm
from benchmarks.markdown import table
from packtherm.errors import InputError
from packtherm.logs.can import trace
from packtherm.logs.formats import workbook
from tests.logs import binary, drive

ROWS, USUAL_ROWS, RUNS = 1_000_000, 20_000, 3
FORMATS = ("long.csv", "xlsx", "parquet", "mf4", "log", "asc", "blf", "trc")

# The peak is this process's own: on Linux, `getrusage` would carry over that of its parent.
READ = """
import importlib, pathlib, re, sys, time
import packtherm
path, *modules = sys.argv[1:]
pack, read_log = packtherm.load_pack("pack.toml"), packtherm.read_log
more = {"dbc": ["bms.dbc"]} if "can" in modules else {}
options = packtherm.LogTable(columns={"cell1_top_C": "T1", "cell2_top_C": "T2"}, **more)
for module in modules:
    importlib.import_module(module)
def peak_kB():
    return int(re.search(r"VmHWM:\\s*(\\d+)", pathlib.Path("/proc/self/status").read_text())[1])
start_s, start_kB = time.process_time(), peak_kB()
rows = len(read_log(pack, path, options=options))
print(rows, time.process_time() - start_s, (peak_kB() - start_kB) / 1000)
"""
LIBRARIES = {
    "long.csv": [],
    "xlsx": ["python_calamine"],
    "parquet": ["arro3.io"],
    "mf4": ["asammdf"],
}


def columns(rows: int) -> dict[str, Any]:
    """The tests' drive, over and over, with a row a second."""
    repeated = {label: np.resize(values[:180], rows) for label, values in drive.COLUMNS.items()}
    return {"Time (s)": np.arange(rows)} | repeated


def measure(path: Path, rows: int, *modules: str, checkout: Path | None = None) -> list[float]:
    """The seconds and the MB that reading adds to a process."""
    environment = os.environ | ({"PYTHONPATH": str(checkout / "python")} if checkout else {})
    command = [sys.executable, "-c", READ, path.name, *modules]
    found = subprocess.check_output(command, cwd=path.parent, env=environment, text=True).split()
    if int(found[0]) != rows:
        raise SystemExit(f"{path.name}: read {found[0]} rows of {rows}")
    return [float(text) for text in found[1:]]


def text_rows(folder: Path, other: Path | None, faults: list[str]) -> Iterator[list[str]]:
    """The best of some runs for each form of text, here and in the `other` checkout."""
    plain = columns(ROWS)
    dates = np.datetime_as_string(np.datetime64("2025-06-14T10:00:00") + plain["Time (s)"])
    numbers = {label: values.tolist() for label, values in plain.items()}
    signals = dict(list(numbers.items())[1:])
    forms: dict[str, Callable[[], str]] = {
        "Seconds": lambda: drive.text(numbers),
        "Dates": lambda: drive.text({"Date Time": dates.tolist()} | signals),
        "Decimal commas": lambda: drive.text(numbers, ";").replace(".", ","),
    }
    for name, content in forms.items():
        (path := folder / "log.csv").write_text(content())
        checkouts = [None, other] if other else [None]
        runs = [[measure(path, ROWS, checkout=each) for each in checkouts] for _ in range(RUNS)]
        best = np.min(runs, axis=0)
        faults += [name] * bool(best[0, 0] > 1.2 * best[-1, 0])
        yield [name, *(f"{seconds:.2f} s, {size_MB:.0f} MB" for seconds, size_MB in best)]


def write(path: Path, suffix: str, rows: int) -> None:
    """The drive in one format."""
    found = columns(rows)
    time_s, amps, volts, _, *tops = found.values()
    signals = dict(list(found.items())[1:])
    if suffix == "long.csv":
        values = np.column_stack(list(signals.values())).ravel().tolist()
        names = {"Time (s)": np.repeat(time_s, len(signals)), "Signal": list(signals) * rows}
        path.write_text(drive.text(names | {"Value": values}))
    elif suffix == "xlsx":
        binary.write_xlsx(path, Log=binary.rows_of(found))
    elif suffix == "parquet":
        binary.write_parquet(path, found)
    elif suffix == "mf4":
        binary.write_mf4(path, (time_s, signals))
    else:
        binary.write_trace(path, time_s, amps, volts, *tops)


def format_rows(folder: Path, faults: list[str]) -> Iterator[list[str]]:
    """The mean of some runs for each format, at its usual size and at ten times that.

    The best run would favour the small file, which more often finds the machine quiet.
    """
    for suffix in FORMATS:
        files = {folder / f"{rows}.{suffix}": rows for rows in (USUAL_ROWS, 10 * USUAL_ROWS)}
        for path, rows in files.items():
            write(path, suffix, rows)
        modules = LIBRARIES.get(suffix, ["can"])
        runs = [[measure(*file, *modules) for file in files.items()] for _ in range(RUNS)]
        costs = np.mean(runs, axis=0)
        faults += [suffix] * any(large > 13 * small for small, large in zip(*costs, strict=True))
        yield [suffix, *(f"{seconds:.2f} s, {size_MB:.0f} MB" for seconds, size_MB in costs)]


def refusal_rows(folder: Path, faults: list[str]) -> Iterator[list[str]]:
    """How long it takes to refuse a workbook and a trace just past their limits."""
    with zipfile.ZipFile(folder / "big.xlsx", "w", zipfile.ZIP_DEFLATED, compresslevel=1) as book:
        book.writestr("xl/workbook.xml", "")
        with book.open("xl/worksheets/sheet1.xml", "w") as sheet:
            sheet.writelines(b" " * 10**6 for _ in range(workbook.MOST_BYTES // 10**6 + 1))
    write(folder / "big.log", "log", USUAL_ROWS)
    os.truncate(folder / "big.log", trace.MOST_BYTES + 1)
    for name in ("big.xlsx", "big.log"):
        start_s, cause = time.perf_counter(), ""
        try:
            packtherm.inspect_log(folder / name, packtherm.LogTable(dbc=[str(folder / "bms.dbc")]))
        except InputError as error:
            cause = str(error)
        seconds = time.perf_counter() - start_s
        faults += [name] * (seconds > 1 or "over the limit" not in cause)
        yield [name, f"{seconds:.2f} s"]


def main() -> int:
    """Prints the tables."""
    parser = argparse.ArgumentParser()
    parser.add_argument("what", choices=["text", "formats"])
    parser.add_argument("--against", type=lambda text: Path(text).resolve())
    arguments = parser.parse_args()
    faults: list[str] = []
    with tempfile.TemporaryDirectory() as scratch:
        folder, other = Path(scratch), arguments.against
        (folder / "pack.toml").write_text(drive.PACK.text)
        (folder / "bms.dbc").write_text(binary.DBC)
        if arguments.what == "text":
            header = ["Form", "Here", *["There"] * bool(other)]
            table(f"{ROWS:,} rows", header, text_rows(folder, other, faults))
        else:
            header = ["Format", f"{USUAL_ROWS:,} rows", f"{10 * USUAL_ROWS:,} rows"]
            table("Growth", header, format_rows(folder, faults))
            table("Past the limit", ["File", "Refused in"], refusal_rows(folder, faults))
    print(f"\nMissed: {', '.join(faults)}" if faults else "", end="\n" * bool(faults))
    return bool(faults)


if __name__ == "__main__":
    sys.exit(main())
