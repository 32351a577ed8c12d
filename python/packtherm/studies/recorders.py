"""Writers that take estimates as they come, so that a log of any length fits in memory."""

import zipfile
from collections.abc import Iterator, Sequence
from contextlib import AbstractContextManager, ExitStack, contextmanager
from pathlib import Path
from typing import IO, Protocol, TypeAlias

import numpy as np

from packtherm.arrays import Bools, Floats
from packtherm.estimates import LIMITS, Estimates, Estimator
from packtherm.files import replacing
from packtherm.logs.log import Log
from packtherm.pack.pack import Pack
from packtherm.progress import Progress, silent
from packtherm.studies.replay import stream

_CELL_COLUMNS = {
    "max_C": "%.4f",
    "core_C": "%.4f",
    "mean_C": "%.4f",
    "extra_heat_W": "%.4f",
    "alarm": "%d",
}
_LATER_COLUMNS = ("min_C", "max_margin_K", "min_margin_K")


class Recorder(Protocol):
    """Takes the estimates of a log in order, a run of rows at a time."""

    def wants_field(self, rows: slice) -> Bools | bool:
        """Where in these rows of the log it needs the field."""

    def add(self, log: Log, estimates: Estimates) -> None:
        """Takes the next run. Its `field_rows` count within it, and may be more than asked for."""


OpenRecorder: TypeAlias = AbstractContextManager[Recorder]
"""Its file appears when the block ends well, and not otherwise."""


def record(
    pack: Pack,
    log: Log,
    estimator: Estimator,
    recorders: Sequence[OpenRecorder],
    progress: Progress = silent,
) -> None:
    """Runs the estimator over the log, into all the recorders."""
    with ExitStack() as stack:
        opened = [stack.enter_context(recorder) for recorder in recorders]

        def wants_field(rows: slice) -> Bools:
            wanted = np.zeros(len(log.time_s[rows]), bool)
            for recorder in opened:
                wanted |= recorder.wants_field(rows)
            return wanted

        for part, estimates in stream(pack, log, estimator, wants_field, progress):
            for recorder in opened:
                recorder.add(part, estimates)


class EstimatesWriter:
    """Estimates as CSV on an open stream. A value that the estimator did not give is left empty."""

    def __init__(self, pack: Pack, text: IO[str]) -> None:
        cells = range(1, len(pack.cells) + 1)
        names = [f"cell{cell}_{name}" for cell in cells for name in _CELL_COLUMNS]
        later = [f"cell{cell}_{name}" for cell in cells for name in _LATER_COLUMNS]
        self._limits = LIMITS if pack.spec.limit else ()
        later += self._limits
        statuses = [f"cell{cell}_status" for cell in cells]
        text.write(",".join(["time_s", *names, *statuses, *later]) + "\n")
        forms = ["%.15g", *list(_CELL_COLUMNS.values()) * len(cells), *["%d"] * len(cells)]
        forms += ["%.4f"] * len(later)
        self._text, self._row = text, ",".join(forms) + "\n"

    def wants_field(self, rows: slice) -> bool:
        """See `Recorder`."""
        return False

    def add(self, log: Log, estimates: Estimates) -> None:
        """See `Recorder`."""
        first, later = (
            np.stack([getattr(estimates, name) for name in names], axis=2).reshape(len(log), -1)
            for names in (_CELL_COLUMNS, _LATER_COLUMNS)
        )
        limit = [getattr(estimates, name) for name in self._limits]
        table = np.column_stack([estimates.time_s, first, estimates.status, later, *limit])
        self._text.write(
            "".join(self._row % tuple(row) for row in table.tolist()).replace("nan", "")
        )


@contextmanager
def estimates_file(pack: Pack, path: Path) -> Iterator[EstimatesWriter]:
    """The estimates, as a CSV file."""
    with replacing(path) as scratch, scratch.open("w", encoding="utf-8", newline="") as text:
        yield EstimatesWriter(pack, text)


class FieldWriter:
    """The rows of `temperature_C` in an NPZ file, as float32."""

    def __init__(self, entry: IO[bytes]) -> None:
        self._entry = entry

    def wants_field(self, rows: slice) -> bool:
        """See `Recorder`."""
        return True

    def add(self, log: Log, estimates: Estimates) -> None:
        """See `Recorder`."""
        self.write(estimates.field_C)

    def write(self, field_C: np.ndarray) -> None:
        """Appends rows [time, cell, x, y, z]."""
        self._entry.write(field_C.astype("<f4").tobytes())


@contextmanager
def field_file(pack: Pack, time_s: Floats, path: Path) -> Iterator[FieldWriter]:
    """An NPZ file with `time_s` and `temperature_C` [time, cell, x, y, z]."""
    shape = (len(time_s), len(pack.cells), *pack.geometry.grid)
    with replacing(path) as scratch, zipfile.ZipFile(scratch, "w") as archive:
        with archive.open("time_s.npy", "w", force_zip64=True) as entry:
            np.save(entry, np.asarray(time_s))
        with archive.open("temperature_C.npy", "w", force_zip64=True) as entry:
            header = {"descr": "<f4", "fortran_order": False, "shape": shape}
            np.lib.format.write_array_header_1_0(entry, header)
            yield FieldWriter(entry)
