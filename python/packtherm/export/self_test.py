"""Records a test that proves the generated C on the user's own target.

The expected outputs are those of the same C on this machine, without fused multiply-add, so they
are the same on any machine. `verify` holds that C against the reference.
"""

import subprocess
import tempfile
from collections.abc import Iterator
from dataclasses import dataclass
from itertools import pairwise
from pathlib import Path

import numpy as np

from packtherm.arrays import Floats
from packtherm.emit.identity import Numeric
from packtherm.emit.literals import VALUE_BITS
from packtherm.emit.sources import filter_sources, kind_names, pack_context, render_sources
from packtherm.emit.templates import render
from packtherm.errors import CheckError
from packtherm.estimates import LIMITS
from packtherm.files import write_folder
from packtherm.filters.design import Design
from packtherm.logs.log import Log
from packtherm.native.scenario import RESOLUTION
from packtherm.native.scenarios import warm_drive
from packtherm.native.toolchain import host_compiler
from packtherm.pack.pack import Pack
from packtherm.progress import Progress

_ROWS, _STEPS_PER_ROW = 17, 16
_CHECKED_ROWS = (3, 8, 16)  # The outputs are compared on reaching these.
_GAP_ROW, _SLEEP_ROW, _DROP_ROW = 9, 10, 11
_SCATTER_K, _DROP_V, _RUNAWAY_K = 1.0, 0.125, 60.0

_TOLERANCE_K, _TOLERANCE_SHARE, _MIN_SCALE = 0.00025, 0.001, 10.0
_NUDGE, _NUDGES, _ATTEMPTS = 2.0**-20, 4, 20

_CELL_OUTPUTS = ("max_C", "min_C", "max_margin_K", "min_margin_K", "core_C", "mean_C")


@dataclass(frozen=True)
class _Recording:
    """`inputs` is [row, column], and `outputs` [checkpoint, value] by name, in the C's order."""

    inputs: Floats
    outputs: dict[str, Floats]
    checksums: list[int]

    def tolerance(self, name: str) -> float:
        """What float code may differ by. A heat or a current gets a share of its largest value."""
        if name.endswith(("_C", "_K")):
            return _TOLERANCE_K
        scale = max(float(np.abs(self.outputs[name]).max()), _MIN_SCALE)
        return float(f"{_TOLERANCE_SHARE * scale:.1g}")

    def agrees(self, other: "_Recording") -> bool:
        """Whether the two are within the tolerances of each other."""
        return self.checksums == other.checksums and all(
            np.abs(values - other.outputs[name]).max() <= self.tolerance(name)
            for name, values in self.outputs.items()
        )


def _inputs(pack: Pack, log: Log, cell: int, random: np.random.Generator) -> dict[str, Floats]:
    """[row, any] by name, for a module or for one cell of a chain.

    The readings scatter, so that every gain has an effect. Towards the end, the last voltage drops
    and the first reading runs away.
    """
    sensors = [i for fed in pack.fed for i in fed] if pack.module else list(pack.fed[cell])
    reading_C = log.reading_C[:, sensors] + _SCATTER_K * random.uniform(
        -1, 1, (_ROWS, len(sensors))
    )
    reading_C[-1, :1] += _RUNAWAY_K
    groups = range(0, len(pack.cells), pack.parallel) if pack.module else [cell]
    voltage_V = np.nan_to_num(log.voltage_V[:, list(groups)])
    voltage_V[_DROP_ROW:, -1] -= _DROP_V
    inputs = {
        "current_A": log.current_A[:, None],
        "voltage_V": voltage_V,
        "reading_C": reading_C,
        "sink_C": log.sink_C,
    }
    if log.flow is not None and log.heater_W is not None:
        inputs |= {"flow": log.flow, "heater_W": log.heater_W}
    if not pack.module:
        inputs["source_W"], inputs["source_K"] = random.uniform(-1, 1, (2, _ROWS, 1)) / 16
    return {name: np.rint(values / RESOLUTION) * RESOLUTION for name, values in inputs.items()}


def _outputs(pack: Pack) -> dict[str, int]:
    """How many values each compared output has."""
    limits = dict.fromkeys(LIMITS if pack.spec.limit else (), 1)
    if pack.module:
        return dict.fromkeys([*_CELL_OUTPUTS, "heat_W", "extra_heat_W"], len(pack.cells)) | limits
    own = dict.fromkeys([*_CELL_OUTPUTS, "heat_W", "extra_heat_W"], 1)
    return own | limits | {"field_C": pack.geometry.nodes}


def _record(program: Path, inputs: Floats, outputs: dict[str, int], unit: float) -> _Recording:
    """The recorder reads and prints bare `value_t`s, of which one is `unit`."""
    given = " ".join(map(repr, (inputs / unit).ravel().tolist()))
    done = subprocess.run([program], input=given, capture_output=True, text=True)
    if done.returncode:
        raise CheckError("the generated code crashed while its self-test was being recorded")
    said = np.array(done.stdout.split(), float).reshape(len(_CHECKED_ROWS), -1)
    spans = pairwise(np.cumsum([0, *outputs.values()]))
    values = {name: said[:, a:b] * unit for name, (a, b) in zip(outputs, spans, strict=True)}
    return _Recording(inputs, values, said[:, -1].astype(np.int64).tolist())


def _steady_recording(program: Path, pack: Pack, log: Log, cell: int, fixed: bool) -> _Recording:
    """A recording in which rounding decides no test.

    Another compiler rounds float code differently, so the outputs must stay the same when each
    measurement is changed in its last bits.
    """
    random, outputs = np.random.default_rng(0), _outputs(pack)
    for _ in range(_ATTEMPTS):
        named = _inputs(pack, log, cell, random)
        inputs = np.hstack(list(named.values()))
        if fixed:
            return _record(program, inputs, outputs, 2.0**-VALUE_BITS)
        measured = np.concatenate([[name != "flow"] * len(x.T) for name, x in named.items()])
        nudges = 1 + _NUDGE * measured * random.uniform(-1, 1, (_NUDGES, len(measured)))
        recording = _record(program, inputs, outputs, 1.0)
        if all(recording.agrees(_record(program, inputs * by, outputs, 1.0)) for by in nudges):
            return recording
    raise CheckError(
        f"{pack.source}: this filter's results depend too much on rounding for a self-test in "
        "float; generate with --numeric fixed, whose self-test is exact"
    )


def _filter_files(
    design: Design, numeric: Numeric, log: Log, kind: int, scratch: Path
) -> Iterator[tuple[str, str]]:
    """The self-test of a module, or of one kind of cell. `scratch` holds the generated sources."""
    pack, cell = design.pack, design.kind_of.index(kind)
    name = kind_names(pack, kind + 1)[-1]
    shapes = _inputs(pack, log, cell, np.random.default_rng(0))
    context = pack_context(design, numeric) | {
        "k": name,
        "K": name.upper(),
        "cell": cell + 1,
        "linked": (cell > 0, cell < len(pack.cells) - 1),
        "columns": {each: len(values.T) for each, values in shapes.items() if values.size},
        "outputs": _outputs(pack),
        "limit_outputs": LIMITS,
        "rows": _ROWS,
        "steps_per_row": _STEPS_PER_ROW,
        "checked_rows": _CHECKED_ROWS,
        "gap_row": _GAP_ROW,
        "sleep_row": _SLEEP_ROW,
    }
    header = render("self_test/self_test.h.j2", **context)
    (scratch / f"{name}_self_test.h").write_text(header, "utf-8")
    recorder, program = scratch / "recorder.c", scratch / f"{name}.exe"
    recorder.write_text(render("self_test/recorder.c.j2", **context), "utf-8")
    sources = [scratch / each for each in filter_sources(pack, [name])]
    host_compiler().run(["-std=c99", "-O0", "-ffp-contract=off", recorder, *sources, "-o", program])
    recording = _steady_recording(program, pack, log, cell, numeric == "fixed")
    yield f"{name}_self_test.h", header
    yield f"{name}_self_test.c", render("self_test/self_test.c.j2", recording=recording, **context)


def self_test_files(design: Design, numeric: Numeric, progress: Progress) -> dict[str, bytes]:
    """By name: each filter's self-test, and a CMake file that also builds them."""
    sources, kinds = render_sources(design, numeric), max(design.kind_of) + 1
    log = warm_drive(design.pack, (_ROWS - 1) * _STEPS_PER_ROW + 1)[::_STEPS_PER_ROW]
    texts: dict[str, str] = {}
    with tempfile.TemporaryDirectory(prefix="packtherm-") as scratch:
        write_folder(Path(scratch), sources)
        for kind in range(kinds):
            progress("Recording the self-test", kind, kinds)
            texts.update(_filter_files(design, numeric, log, kind, Path(scratch)))
    progress("Recording the self-test", kinds, kinds)
    targets = render("self_test/targets.cmake.j2", names=kind_names(design.pack, kinds))
    texts["CMakeLists.txt"] = sources["CMakeLists.txt"].decode() + targets
    return {name: text.encode() for name, text in texts.items()}
