"""What the generated code costs on a microcontroller, measured on an emulated core."""

import os
import re
import tempfile
from dataclasses import dataclass
from itertools import chain
from pathlib import Path
from typing import Literal

import numpy as np

from packtherm.arrays import Floats
from packtherm.emit.cell.stencil import SIDES
from packtherm.emit.literals import VALUE_BITS
from packtherm.emit.sources import filter_sources, pack_context
from packtherm.emit.templates import render
from packtherm.errors import CheckError, InputError
from packtherm.estimates import Estimates
from packtherm.native.core import FLASH_ADDRESS, RAM_ADDRESS, SCRATCH_ADDRESS, Call, Core
from packtherm.native.library import CompiledFilter, Library
from packtherm.native.opened import OpenedFolder, open_folder
from packtherm.native.parts import PartCost, PartMap
from packtherm.native.scenario import Scenario
from packtherm.native.scenarios import cost_scenarios
from packtherm.native.toolchain import Compiler, cross_compiler
from packtherm.native.verify import TOLERANCE_K
from packtherm.progress import Progress, silent

FLAGS = ("-std=c99", "-O2", "-ffp-contract=fast", "-ffreestanding", "-gdwarf-4")
OPTIMISATIONS = {"speed": "-O2", "size": "-Os"}

_SOFT_FLOAT = re.compile(r"__aeabi_(c?[fd]|\w+2[fd]$)|__\w+[sd]f\w*$")


@dataclass(frozen=True)
class KindCost:
    """One kind of cell, or a module: its dearest step, and all the code and data that it needs.

    `max_error_K` is against the reference, and `same_bits` is against the same C on this machine.
    The `parts` add up to `instructions` and `flash_bytes`.
    """

    kind: str
    instructions: int
    flash_bytes: int
    ram_bytes: int
    stack_bytes: int
    max_error_K: float
    same_bits: bool
    soft_float: bool
    parts: tuple[PartCost, ...] = ()


@dataclass(frozen=True)
class Cost:
    """Each figure is that of the kind where it is worst. `ram_bytes` is without the stack."""

    cpu: str
    compiler: str
    numeric: str
    instructions: int
    flash_bytes: int
    ram_bytes: int
    stack_bytes: int
    max_error_K: float
    kinds: tuple[KindCost, ...]
    optimise: str = "speed"


def link(compiler: Compiler, cpu: str, scratch: Path, arguments: list[str | Path]) -> Core:
    """Builds a program with cell_init, cell_step and cell_field, and loads it."""
    script = render("harness/one_cell.ld.j2", flash_address=FLASH_ADDRESS, ram_address=RAM_ADDRESS)
    (scratch / "cell.ld").write_text(script, "utf-8")
    sections = ["-ffunction-sections", "-fdata-sections", "-Wl,--gc-sections", "-Wl,-T,cell.ld"]
    compiler.run([*FLAGS, *sections, *arguments, "-o", "cell.elf"], scratch)
    return Core(scratch / "cell.elf", cpu)


def _load(
    opened: OpenedFolder, compiler: Compiler, cpu: str, level: str, cell: int, scratch: Path
) -> tuple[Core, PartMap]:
    design, folder, pack = opened.design, opened.path.resolve(), opened.design.pack
    name = opened.manifest.kinds[design.kind_of[cell]].name
    cells = [index for index, of in enumerate(design.kind_of) if of == design.kind_of[cell]]
    linked = (cells[-1] > 0, cells[0] < len(pack.cells) - 1)
    context = pack_context(design, opened.manifest.numeric) | {
        "k": name,
        "cell": cell + 1,
        "sides": [side for side, has in zip(SIDES, linked, strict=True) if has],
    }
    harness = render(f"harness/one_{pack.spec.filter.scope}.c.j2", **context)
    (scratch / "cell.c").write_text(harness, "utf-8")
    sources = [scratch / "cell.c", *(folder / each for each in filter_sources(pack, [name]))]
    core = link(compiler, cpu, scratch, [level, "-iquote", folder, *sources])
    return core, PartMap(core, sources, pack.prefix)


def _shown_C(found: Estimates, cell: int | None) -> Floats:
    """[row, any] what `cell_field` gives: one cell's field, or the spots of a whole module."""
    if cell is None:
        return np.hstack([found.max_C, found.min_C, found.core_C])
    return found.field_C[:, cell].reshape(len(found.field_C), -1)


def _run(
    core: Core, scenario: Scenario, cell: int, inputs: np.ndarray, fixed: bool, values: int
) -> tuple[Call, int, Floats]:
    """The dearest step, the most stack of any step, and the temperatures [row, value]."""
    electrical = np.column_stack([scenario.log.current_A, scenario.log.voltage_V[:, cell]])
    scale, dtype = (2.0**VALUE_BITS, "<i4") if fixed else (1.0, "<f4")
    if fixed:
        electrical = np.nan_to_num(np.round(electrical * scale), nan=-(2**31))
    calls, fields = [], []
    for row, struct in enumerate(inputs):
        core.write(core.symbols["cell_input"][0], struct.tobytes())
        if "cell_electrical" in core.symbols:
            core.write(core.symbols["cell_electrical"][0], electrical[row].astype(dtype).tobytes())
        if row == 0:
            core.call("cell_init")
        calls.append(core.call("cell_step"))
        core.call("cell_field", SCRATCH_ADDRESS)
        fields.append(np.frombuffer(core.read(SCRATCH_ADDRESS, 4 * values), dtype))
    dearest = max(calls, key=lambda call: call.instructions)
    return dearest, max(call.stack_bytes for call in calls), np.array(fields, float) / scale


def _measure(
    opened: OpenedFolder,
    library: Library,
    core: Core,
    parts: PartMap,
    cell: int,
    runs: list[Scenario],
) -> KindCost:
    """The kind of `cell`, over all the runs."""
    shown, fixed = None if opened.design.pack.module else cell, opened.manifest.numeric == "fixed"
    calls, found = [], []
    for run in runs:
        arguments = (np.full(len(run.log), shown is not None), run.heard)
        # A cell's messages come from running the whole pack on this machine.
        host = CompiledFilter(library, recorded_cell=cell)
        on_host = host.advance(run.log, *arguments)
        # These runs have faults, which only the present revision treats as the reference does.
        reference = None if opened.outdated else opened.design.reference()
        expected_C = _shown_C(
            reference.advance(run.log, *arguments) if reference else on_host, shown
        )
        call, stack, field_C = _run(core, run, cell, host.recorded, fixed, expected_C.shape[1])
        other_bits = (field_C != _shown_C(on_host, shown)).any()
        calls.append(call)
        found.append((stack, np.abs(field_C - expected_C).max(), other_bits))
    dearest = max(calls, key=lambda call: call.instructions)
    stack_bytes, error_K, other_bits = np.max(found, axis=0)
    return KindCost(
        kind=opened.manifest.kinds[opened.design.kind_of[cell]].name,
        instructions=dearest.instructions,
        flash_bytes=core.flash_bytes,
        ram_bytes=core.ram_bytes,
        stack_bytes=int(stack_bytes),
        max_error_K=float(error_K),
        same_bits=not other_bits,
        soft_float=any(map(_SOFT_FLOAT.match, core.symbols)),
        parts=parts.costs([*chain(*dearest.blocks)]),
    )


def cost(
    folder: str | os.PathLike[str],
    cpu: str,
    *,
    optimise: Literal["speed", "size"] = "speed",
    progress: Progress = silent,
) -> Cost:
    """Cross-compiles each kind in `folder`, and runs whole steps of it on an emulated `cpu`.

    A step is heat, filter, margins, alarms and messages; a module's is that of all its cells.
    `optimise` chooses -O2 or -Os. Raises `CheckError` if the results on the core differ from the
    reference.
    """
    if optimise not in OPTIMISATIONS:
        raise InputError(f"optimise is {optimise!r}; give speed or size")
    compiler = cross_compiler(cpu)
    opened = open_folder(folder, progress)
    design, numeric, library = opened.design, opened.manifest.numeric, opened.compile()
    count, runs, kinds = max(design.kind_of) + 1, cost_scenarios(design.pack), []
    for number in range(count):
        progress("Measuring", number, count)
        cells = [index for index, of in enumerate(design.kind_of) if of == number]
        cell = cells[len(cells) // 2]
        with tempfile.TemporaryDirectory(prefix="packtherm-") as scratch:
            core, parts = _load(opened, compiler, cpu, OPTIMISATIONS[optimise], cell, Path(scratch))
        kinds.append(kind := _measure(opened, library, core, parts, cell, runs))
        if not kind.max_error_K <= TOLERANCE_K[numeric]:
            raise CheckError(
                f"{opened.path}: on {cpu}, {kind.kind} is {kind.max_error_K:.3g} K off the "
                f"reference, and {TOLERANCE_K[numeric]:g} K is allowed; packtherm verify says more"
            )
    progress("Measuring", count, count)
    figures = ("instructions", "flash_bytes", "ram_bytes", "stack_bytes", "max_error_K")
    worst = {name: max(getattr(kind, name) for kind in kinds) for name in figures}
    return Cost(cpu, compiler.name, numeric, **worst, kinds=tuple(kinds), optimise=optimise)
