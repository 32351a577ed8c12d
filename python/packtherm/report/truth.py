"""Reads a true field in step with the log, so that a long one need not fit in memory."""

import math
import zipfile
import zlib
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from pathlib import Path
from typing import IO

import numpy as np

from packtherm.arrays import Floats
from packtherm.errors import InputError
from packtherm.report.run import Run

_REMEDY = "give the file that `packtherm simulate --field` wrote together with this log"


@contextmanager
def _reading(path: Path) -> Iterator[None]:
    try:
        yield
    except OSError as error:
        raise InputError(f"{path}: cannot read: {error.strerror or error}") from error
    except (zipfile.BadZipFile, zlib.error, EOFError, KeyError, ValueError, RuntimeError) as error:
        raise InputError(
            f"{path}: this is not a whole NPZ file with time_s and temperature_C; {_REMEDY}"
        ) from error


class TrueField:
    """The rows of `temperature_C`, from the first on."""

    def __init__(self, run: Run, path: Path, entry: IO[bytes]) -> None:
        with _reading(path):
            old = np.lib.format.read_magic(entry) == (1, 0)
            read = (
                np.lib.format.read_array_header_1_0 if old else np.lib.format.read_array_header_2_0
            )
            shape, column_major, self._dtype = read(entry)
        wanted = (len(run.log), len(run.pack.cells), *run.pack.geometry.grid)
        if shape != wanted:
            raise InputError(
                f"{path}: temperature_C [time, cell, x, y, z] has the shape {shape}, and this pack "
                f"and log need {wanted}; {_REMEDY}"
            )
        if column_major or self._dtype.kind != "f":
            raise InputError(f"{path}: temperature_C must hold floats in C order; {_REMEDY}")
        self._path, self._entry, self._shape = path, entry, wanted[1:]

    def read(self, rows: int) -> Floats:
        """The next rows, [row, cell, x, y, z]."""
        with _reading(self._path):
            content = self._entry.read(rows * math.prod(self._shape) * self._dtype.itemsize)
            field_C = np.frombuffer(content, self._dtype).reshape(rows, *self._shape)
        if not np.isfinite(field_C).all():
            raise InputError(f"{self._path}: temperature_C holds values that are not finite")
        return field_C.astype(np.float64)


@contextmanager
def open_truth(run: Run) -> Iterator[TrueField | None]:
    """The run's truth, if it has one. Raises `InputError` unless that fits its pack and log."""
    if run.truth is None:
        yield None
        return
    with ExitStack() as stack:
        with _reading(run.truth):
            archive = stack.enter_context(zipfile.ZipFile(run.truth))
            entry = stack.enter_context(archive.open("temperature_C.npy"))
            time_s = np.load(stack.enter_context(archive.open("time_s.npy"))).astype(float)
        truth, log_s = TrueField(run, run.truth, entry), run.log.time_s
        if time_s.shape != log_s.shape or not (abs(time_s - log_s) < run.pack.step_s / 100).all():
            raise InputError(
                f"{run.truth}: its times are not the log's, {log_s[0]:.10g} to {log_s[-1]:.10g} s "
                f"in steps of {run.pack.step_s:g} s; {_REMEDY}"
            )
        yield truth
