"""The field as a time series for ParaView: a .pvd file, and a folder of .vtu frames beside it."""

import math
import os
import re
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from xml.etree import ElementTree

import numpy as np

from packtherm.arrays import Bools
from packtherm.errors import InputError
from packtherm.estimates import Estimates
from packtherm.files import replacing
from packtherm.logs.log import Log
from packtherm.report.frames import Frame, frames_in, on_stride, stride_for
from packtherm.report.run import MOST_DEAR_FIELDS, Run
from packtherm.report.truth import TrueField, open_truth
from packtherm.report.vtu import Grid

DEFAULT_FRAMES = 200

_FRAME_NAME = re.compile(r"step_\d+\.vtu")


def _frame_name(row: int) -> str:
    return f"step_{row:07d}.vtu"


class SeriesWriter:
    """A `Recorder` that writes a frame every `stride` rows, the last, and the hottest it saw."""

    def __init__(self, run: Run, truth: TrueField | None, stride: int, folder: Path) -> None:
        self._run, self._truth, self._stride, self._folder = run, truth, stride, folder
        self._grid, self._start = Grid(run.pack), 0
        self._hottest: Frame | None = None
        self._time_s: dict[int, float] = {}

    def wants_field(self, rows: slice) -> Bools:
        """See `Recorder`."""
        return on_stride(rows, len(self._run.log), self._stride if self._run.emulated else 1)

    def add(self, log: Log, estimates: Estimates) -> None:
        """See `Recorder`."""
        start, self._start = self._start, self._start + len(log)
        due = on_stride(slice(start, self._start), len(self._run.log), self._stride)
        true_C = self._truth.read(len(log)) if self._truth else None
        for frame in frames_in(start, estimates, true_C):
            if due[frame.row - start]:
                self._write(frame)
            if self._hottest is None or frame.peak_C > self._hottest.peak_C:
                self._hottest = frame

    def _write(self, frame: Frame) -> None:
        fields = {"temperature_C": frame.field_C}
        if frame.true_C is not None:
            fields |= {"true_temperature_C": frame.true_C, "error_K": frame.field_C - frame.true_C}
        numbers = np.arange(len(frame.status)) + 1
        flags = {"cell": numbers, "alarm": frame.alarm, "status": frame.status}
        margins = {"max_margin_K": frame.max_margin_K, "min_margin_K": frame.min_margin_K}
        text = self._grid.text(frame.time_s, fields, flags, margins)
        (self._folder / _frame_name(frame.row)).write_text(text, "ascii")
        self._time_s[frame.row] = frame.time_s

    def finish(self, folder_name: str) -> bytes:
        """Writes the hottest frame, and gives the content of the .pvd file."""
        if self._hottest:
            self._write(self._hottest)
        root = ElementTree.Element("VTKFile", type="Collection", version="1.0")
        collection = ElementTree.SubElement(root, "Collection")
        for row, time_s in sorted(self._time_s.items()):
            file = f"{folder_name}/{_frame_name(row)}"
            ElementTree.SubElement(collection, "DataSet", timestep=repr(time_s), file=file)
        ElementTree.indent(root)
        return bytes(ElementTree.tostring(root, "utf-8", xml_declaration=True)) + b"\n"


def _stride(run: Run, every_s: float | None) -> int:
    if every_s is None:
        return stride_for(len(run.log), MOST_DEAR_FIELDS if run.emulated else DEFAULT_FRAMES)
    if not 0 < every_s < math.inf:
        raise InputError(f"the time between VTK frames is {every_s:g} s; give more than 0")
    return max(1, round(min(every_s / run.pack.step_s, len(run.log))))


def _frames_folder(path: Path) -> Path:
    """Where the frames go. It is replaced whole, so it must hold nothing else."""
    if path.suffix != ".pvd":
        raise InputError(
            f"{path}: ParaView knows a time series by its ending; end the name in .pvd"
        )
    if not path.name.isprintable():
        raise InputError(f"{str(path)!r}: XML cannot hold this name; use printable characters")
    folder = Path(os.path.realpath(path)).with_name(f"{path.stem}_frames")
    ours = folder.is_dir() and all(_FRAME_NAME.fullmatch(f.name) for f in folder.iterdir())
    if folder.is_symlink() or (folder.exists() and not ours):
        raise InputError(
            f"{folder}: the frames of {path.name} go here, and would replace something else; "
            "move it, or choose another name"
        )
    return folder


@contextmanager
def vtk_series(run: Run, path: Path, every_s: float | None = None) -> Iterator[SeriesWriter]:
    """A `Recorder` for the series. `every_s` is rounded to whole steps."""
    stride = _stride(run, every_s)
    _frames_folder(path)
    with open_truth(run) as truth, replacing(path) as scratch:
        new, old = scratch.with_name("new"), scratch.with_name("old")
        new.mkdir()
        writer = SeriesWriter(run, truth, stride, new)
        yield writer
        folder = _frames_folder(path)
        scratch.write_bytes(writer.finish(folder.name))
        if folder.exists():
            folder.replace(old)
        new.replace(folder)
