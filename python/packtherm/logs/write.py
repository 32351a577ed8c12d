"""Writes a log in our own form."""

import csv
from pathlib import Path
from typing import IO

import numpy as np

from packtherm.arrays import Bools, Floats
from packtherm.files import replacing
from packtherm.logs.columns.mapping import group_columns
from packtherm.logs.log import Log
from packtherm.pack.pack import Pack
from packtherm.spill import release

_CHUNK_ROWS = 4096


def _empty(values: Floats) -> bool:
    release()
    return bool(np.isnan(values).all())


def _as_text(name: str) -> str:
    """Keeps a spreadsheet from running a name as a formula."""
    return f"'{name}" if name.lstrip().startswith(("=", "+", "-", "@", "'")) else name


def _columns(pack: Pack, log: Log) -> dict[str, Floats | Bools]:
    """Every column but the time, without the optional ones that hold nothing."""
    cells = range(len(pack.cells))
    optional = {f"{sink.name}_C": log.sink_C[:, i] for i, sink in enumerate(pack.sinks)}
    optional["current_A"] = log.current_A
    optional |= {f"cell{i + 1}_V": log.voltage_V[:, i] for i in cells}
    optional |= {f"cell{i + 1}_heat_W": log.heat_W[:, i] for i in cells}
    optional |= {
        f"cell{i + 1}_ripple_W": log.ripple_W[:, i] for i in cells if log.ripple_W[:, i].any()
    }
    # Voltages of only some cells would be taken as numbered by parallel group.
    whole = pack.parallel > 1 and not all(_empty(log.voltage_V[:, i]) for i in cells)
    columns: dict[str, Floats | Bools] = {
        name: values
        for name, values in optional.items()
        if not _empty(values) or (whole and name.endswith("_V"))
    }
    for index, sensor in enumerate(pack.sensors):
        if not (sensor.reference and _empty(log.reading_C[:, index])):
            columns[f"{sensor.name}_C"] = log.reading_C[:, index]
    if log.flow is not None:
        flows = {f"{sink.name}_flow": log.flow[:, i] for i, sink in enumerate(pack.sinks)}
        columns |= {name: values for name, values in flows.items() if (values != 1).any()}
    if log.heater_W is not None:
        columns |= {f"{each.name}_W": log.heater_W[:, i] for i, each in enumerate(pack.heaters)}
    if log.soc is not None and not _empty(log.soc):
        columns["soc_percent"] = 100 * log.soc
    for suffix, shares in (("soc_percent", log.group_soc), ("soh_percent", log.group_soh)):
        if shares is not None:
            named = zip(group_columns(pack, suffix), shares.T, strict=False)
            columns |= {name: 100 * values for name, values in named if not _empty(values)}
    if log.balancing is not None:
        columns |= {f"cell{i + 1}_balancing": log.balancing[:, i] for i in cells}
    if log.asleep is not None and log.asleep.any():
        columns["asleep"] = log.asleep
    return columns


def write_log(pack: Pack, log: Log, path: Path) -> None:
    """Writes `log` as CSV that `read_log` takes back, with seven significant digits."""
    columns = _columns(pack, log)
    row_format = "%.15g" + ",%.7g" * len(columns) + "\n"
    with replacing(path) as scratch, scratch.open("w", encoding="utf-8", newline="") as stream:
        csv.writer(stream, lineterminator="\n").writerow(["time_s", *map(_as_text, columns)])
        for start in range(0, len(log), _CHUNK_ROWS):
            block = np.column_stack(
                [values[start : start + _CHUNK_ROWS] for values in (log.time_s, *columns.values())]
            )
            text = "".join(row_format % tuple(row) for row in block.tolist())
            stream.write(text.replace("nan", ""))
            release()


class LogAppender:
    """Writes a log row by row, with the columns that `write_log` would give `like`."""

    def __init__(self, pack: Pack, like: Log, stream: IO[str]) -> None:
        self._pack, self._names, self._stream = pack, list(_columns(pack, like)), stream
        csv.writer(stream, lineterminator="\n").writerow(["time_s", *map(_as_text, self._names)])

    def add(self, row: Log) -> None:
        """Appends a log of one row, and hands it to the system."""
        columns = _columns(self._pack, row)
        values = (f"{columns[name][0]:.7g}" if name in columns else "" for name in self._names)
        self._stream.write(",".join([f"{row.time_s[0]:.15g}", *values]).replace("nan", "") + "\n")
        self._stream.flush()
