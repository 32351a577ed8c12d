"""Generated C as an `Estimator`, through cffi. The time loop runs in C."""

import hashlib
import sys
import tempfile
import weakref
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import cffi
import numpy as np

from packtherm.arrays import Bools
from packtherm.emit.identity import REVISION, Numeric
from packtherm.emit.manifest import digest
from packtherm.emit.sources import filter_sources, kind_names, pack_context, render_sources
from packtherm.emit.templates import render
from packtherm.estimates import LIMITS, Estimates, blank_estimates
from packtherm.files import write_folder
from packtherm.filters.design import Design
from packtherm.logs.log import Log
from packtherm.model.limits import LOW_C
from packtherm.native.toolchain import Compiler, host_compiler, library_flags
from packtherm.pack.pack import Pack
from packtherm.runtime.groups import estimates_by_cell, is_by_cell, log_by_group
from packtherm.runtime.slots import Slots

_OUTPUTS = ("max_C", "core_C", "mean_C", "heat_W", "extra_heat_W", "max_node", "alarm", "status")
_OUTPUTS_SINCE_REVISION_2 = ("min_C", "max_margin_K", "min_margin_K", *LIMITS)


@dataclass(frozen=True)
class Library:
    """The compiled filters of a pack, loaded into this process.

    `code` is the `code_digest` of all that was compiled.
    """

    pack: Pack
    compiler: str
    ffi: cffi.FFI
    functions: Any
    code: str

    def design_hash(self, kind: int) -> int:
        """What the loaded code of a kind (from 0) says it is."""
        return int(self.functions.runner_design_hash(kind))


def code_digest(files: Mapping[str, bytes]) -> str:
    """Names some C files by their code. Comments and layout do not count."""
    digests = [digest(name, files[name]) for name in sorted(files) if name.endswith((".c", ".h"))]
    return hashlib.sha256("".join(digests).encode()).hexdigest()


def compile_folder(
    design: Design,
    numeric: Numeric,
    folder: Path,
    compiler: Compiler | None = None,
    revision: int = REVISION,
) -> Library:
    """Builds the very files in `folder`, elsewhere, and loads them."""
    compiler = compiler or host_compiler()
    # A path of its own for each build, or the system would hand back an earlier library.
    scratch = tempfile.TemporaryDirectory(prefix="packtherm-", ignore_cleanup_errors=True)
    runner = Path(scratch.name) / "runner.c"
    binary = runner.with_suffix(".dll" if sys.platform == "win32" else ".so")
    ffi = cffi.FFI()
    weakref.finalize(ffi, scratch.cleanup)
    pack, context = design.pack, pack_context(design, numeric) | {"revision": revision}
    template = f"harness/{'module' if pack.module else 'chain'}_runner.c.j2"
    runner.write_text(render(template, **context), "utf-8")
    names = filter_sources(pack, kind_names(pack, max(design.kind_of) + 1))
    sources = [folder.resolve() / n for n in names + [f"{pack.prefix}_field.c"] * pack.module]
    flags = ["-std=c99", "-O2", "-ffp-contract=fast", *library_flags()]
    compiler.run([*flags, "-iquote", folder.resolve(), runner, *sources, "-o", binary])
    ffi.cdef(render("harness/runner.h.j2").replace("EXPORT ", ""))
    compiled = [runner, *sources, *folder.glob(f"{pack.prefix}*.h")]
    code = code_digest({path.name: path.read_bytes() for path in compiled})
    return Library(pack, compiler.name, ffi, ffi.dlopen(str(binary)), code)


def compile_design(design: Design, numeric: Numeric) -> Library:
    """Generates into a scratch folder, builds and loads."""
    with tempfile.TemporaryDirectory(prefix="packtherm-") as scratch:
        write_folder(Path(scratch), render_sources(design, numeric))
        return compile_folder(design, numeric, Path(scratch))


def _flags(given: Bools | None, default: bool, shape: tuple[int, ...]) -> Bools:
    return np.full(shape, default) if given is None else np.broadcast_to(given, shape)


def runner_arrays(
    pack: Pack, log: Log, found: Estimates, keep_field: Bools, heard: Bools | None = None
) -> dict[str, Any]:
    """What the members of `runner_rows_t` point to. `reading_C` is yet to be filled in."""
    count, heaters = len(log), len(pack.heaters)
    reading_C, innovation_K = np.full((2, count, *Slots(pack).used.shape), np.nan)
    unknown = np.full((count, len(pack.cells) // pack.parallel), np.nan)
    numbers = {
        "current_A": log.current_A,
        "voltage_V": log.voltage_V,
        "given_W": log.heat_W,
        "ripple_W": log.ripple_W,
        "sink_C": log.sink_C,
        "reading_C": reading_C,
        "flow": np.ones_like(log.sink_C) if log.flow is None else log.flow,
        "heater_W": np.zeros((count, heaters)) if log.heater_W is None else log.heater_W,
        "soc": np.full(count, np.nan) if log.soc is None else log.soc,
        "group_soc": unknown if log.group_soc is None else log.group_soc,
        "group_soh": unknown if log.group_soh is None else log.group_soh,
    }
    flags = {
        "heard": _flags(heard, True, (*found.max_C.shape, 2)),
        "asleep": _flags(log.asleep, False, (count,)),
        "balancing": _flags(log.balancing, False, found.max_C.shape),
        "keep_field": keep_field,
    }
    return {
        **{name: np.ascontiguousarray(values, float) for name, values in numbers.items()},
        **{name: np.ascontiguousarray(values, bool) for name, values in flags.items()},
        **{name: getattr(found, name) for name in _OUTPUTS + _OUTPUTS_SINCE_REVISION_2},
        "innovation_K": innovation_K,
        "field_C": found.field_C,
    }


class CompiledFilter:
    """An `Estimator`. It starts from its first readings, or uniformly at `start_C`.

    After a call, `recorded` [row, byte] holds the input structs of `recorded_cell` (from 0), or
    of the module.
    """

    def __init__(
        self, library: Library, start_C: float | None = None, recorded_cell: int = -1
    ) -> None:
        self._library, self._recorded_cell = library, recorded_cell
        self._slots = Slots(library.pack)
        self._memory = library.ffi.new("int64_t[]", library.functions.runner_bytes() // 8 + 1)
        library.functions.runner_init(self._memory, np.nan if start_C is None else start_C)
        self.recorded = np.empty((0, 0), np.uint8)

    def sleep(self, duration_s: int) -> None:
        """The MCU took no steps for so long, and the pack was parked."""
        self._library.functions.runner_sleep(self._memory, duration_s)

    @property
    def state(self) -> memoryview:
        """All that the filter remembers, to be read or written. It holds no pointers."""
        return memoryview(self._library.ffi.buffer(self._memory))

    def advance(self, log: Log, keep_field: Bools, heard: Bools | None = None) -> Estimates:
        """See `Estimator`. `heard` [row, cell, side] says which neighbours' messages arrived."""
        return self.bind(log, keep_field, heard)()

    def bind(
        self, log: Log, keep_field: Bools, heard: Bools | None = None
    ) -> Callable[[], Estimates]:
        """A function that does `advance`, and that is quick to call again and again.

        Each call overwrites the same `Estimates`. It reads the log's arrays anew, provided that
        they are contiguous, and of float64 or bool. With lumped groups, a log by cell gets its
        estimates by cell.
        """
        if is_by_cell(pack := self._library.pack, log):
            return lambda: estimates_by_cell(
                pack, self.advance(log_by_group(pack, log), keep_field)
            )
        ffi, functions, count = self._library.ffi, self._library.functions, len(log)
        found = blank_estimates(self._library.pack, log, keep_field)
        input_bytes = functions.runner_input_bytes() if self._recorded_cell >= 0 else 0
        self.recorded = np.empty((count, input_bytes), np.uint8)
        arrays = runner_arrays(self._library.pack, log, found, keep_field, heard)
        arrays["recorded"], innovation_K = self.recorded, arrays["innovation_K"]
        rows = ffi.new("runner_rows_t *", {"recorded_cell": self._recorded_cell})
        pointer = ffi.typeof("void *")
        for name, array in arrays.items():
            setattr(rows, name, ffi.cast(pointer, ffi.from_buffer(array)))

        def advance() -> Estimates:
            # Naming `arrays` here keeps alive all that `rows` points to.
            given_C = arrays["reading_C"]
            given_C[:] = self._slots.spread(log.reading_C)
            functions.runner_advance(self._memory, rows, count)
            innovation_K[~(np.isfinite(given_C) & (given_C >= LOW_C))] = np.nan
            self._slots.gather(innovation_K, found.innovation_K)
            return found

        return advance
