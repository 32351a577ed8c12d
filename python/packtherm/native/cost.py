"""What the generated code costs on a microcontroller, measured on an emulated core."""

import os
import re
import tempfile
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from packtherm.arrays import Floats
from packtherm.cell.corrections import SteadyCorrection
from packtherm.cell.reference import ReferenceFilter
from packtherm.emit.cell.stencil import SIDES
from packtherm.emit.literals import VALUE_BITS
from packtherm.emit.sources import filter_sources, pack_context
from packtherm.emit.templates import render
from packtherm.errors import CheckError
from packtherm.native.core import FLASH_ADDRESS, RAM_ADDRESS, SCRATCH_ADDRESS, Core
from packtherm.native.library import CompiledFilter, compile_folder
from packtherm.native.opened import OpenedFolder, open_folder
from packtherm.native.scenarios import Scenario, cost_scenario
from packtherm.native.toolchain import Compiler, cross_compiler
from packtherm.native.verify import TOLERANCE_K
from packtherm.progress import Progress, silent

FLAGS = ("-std=c99", "-O2", "-ffp-contract=fast", "-ffreestanding", "-g")  # -g keeps symbols

_SOFT_FLOAT = re.compile(r"__aeabi_(c?[fd]|\w+2[fd]$)|__\w+[sd]f\w*$")


@dataclass(frozen=True)
class KindCost:
    """One kind of cell: its dearest step, and all code, tables and data that a step needs.

    `max_error_K` is against the reference, and `same_bits` is against the same C on this machine.
    """

    kind: str
    instructions: int
    flash_bytes: int
    ram_bytes: int
    stack_bytes: int
    max_error_K: float
    same_bits: bool
    soft_float: bool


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


def link(compiler: Compiler, cpu: str, scratch: Path, arguments: list[str | Path]) -> Core:
    """Builds a program with cell_init, cell_step and cell_field, and loads it."""
    script = render("harness/one_cell.ld.j2", flash_address=FLASH_ADDRESS, ram_address=RAM_ADDRESS)
    (scratch / "cell.ld").write_text(script, "utf-8")
    sections = ["-ffunction-sections", "-fdata-sections", "-Wl,--gc-sections", "-Wl,-T,cell.ld"]
    compiler.run([*FLAGS, *sections, *arguments, "-o", "cell.elf"], scratch)
    return Core(scratch / "cell.elf", cpu)


def _load(opened: OpenedFolder, compiler: Compiler, cpu: str, cell: int, scratch: Path) -> Core:
    model, folder = opened.design.model, opened.path.resolve()
    kind = model.kind_of[cell]
    cells = [index for index, of in enumerate(model.kind_of) if of == kind]
    linked = (cells[-1] > 0, cells[0] < len(model.kind_of) - 1)
    harness = render(
        "harness/one_cell.c.j2",
        **pack_context(model, opened.manifest.numeric),
        k=f"{model.pack.prefix}_kind{kind + 1}",
        cell=cell + 1,
        sides=[side for side, has in zip(SIDES, linked, strict=True) if has],
    )
    (scratch / "cell.c").write_text(harness, "utf-8")
    sources = [folder / name for name in filter_sources(model, kind)]
    return link(compiler, cpu, scratch, ["-iquote", folder, "cell.c", *sources])


def _run(
    core: Core, scenario: Scenario, cell: int, inputs: np.ndarray, fixed: bool, nodes: int
) -> tuple[int, int, Floats]:
    """The most instructions and stack of any step, and the field [row, node]."""
    electrical = np.column_stack([scenario.log.current_A, scenario.log.voltage_V[:, cell]])
    scale, dtype = (2.0**VALUE_BITS, "<i4") if fixed else (1.0, "<f4")
    if fixed:
        electrical = np.nan_to_num(np.round(electrical * scale), nan=-(2**31))
    calls, fields = [], []
    for row, struct in enumerate(inputs):
        core.write(core.symbols["cell_input"][0], struct.tobytes())
        core.write(core.symbols["cell_electrical"][0], electrical[row].astype(dtype).tobytes())
        if row == 0:
            core.call("cell_init")
        calls.append(core.call("cell_step"))
        core.call("cell_field", SCRATCH_ADDRESS)
        fields.append(np.frombuffer(core.read(SCRATCH_ADDRESS, 4 * nodes), dtype))
    instructions = max(call.instructions for call in calls)
    return instructions, max(call.stack_bytes for call in calls), np.array(fields, float) / scale


def cost(folder: str | os.PathLike[str], cpu: str, *, progress: Progress = silent) -> Cost:
    """Cross-compiles each kind in `folder`, and runs whole steps of it on an emulated `cpu`.

    A step is heat, filter, alarms and messages. Raises `CheckError` if the results on the core
    differ from the reference.
    """
    compiler = cross_compiler(cpu)
    opened = open_folder(folder, progress)
    design, numeric = opened.design, opened.manifest.numeric
    model, nodes = design.model, design.pack.geometry.nodes
    library = compile_folder(model, numeric, opened.path)
    scenario = cost_scenario(design.pack)
    arguments = (scenario.log, np.ones(len(scenario.log), bool), scenario.heard)
    expected_C = ReferenceFilter(model, SteadyCorrection(design)).advance(*arguments).field_C
    kinds = []
    for number in range(len(model.kinds)):
        progress("Measuring", number, len(model.kinds))
        cells = [index for index, of in enumerate(model.kind_of) if of == number]
        cell = cells[len(cells) // 2]
        # The neighbours' messages come from running the whole pack on this machine.
        host = CompiledFilter(library, recorded_cell=cell)
        host_C = host.advance(*arguments).field_C[:, cell].reshape(-1, nodes)
        with tempfile.TemporaryDirectory(prefix="packtherm-") as scratch:
            core = _load(opened, compiler, cpu, cell, Path(scratch))
        instructions, stack, field_C = _run(
            core, scenario, cell, host.recorded, numeric == "fixed", nodes
        )
        error_K = float(np.abs(field_C - expected_C[:, cell].reshape(-1, nodes)).max())
        name = f"{design.pack.prefix}_kind{number + 1}"
        if not error_K <= TOLERANCE_K[numeric]:
            raise CheckError(
                f"{opened.path}: on {cpu}, {name} is {error_K:.3g} K off the reference, and "
                f"{TOLERANCE_K[numeric]:g} K is allowed; packtherm verify says more"
            )
        kinds.append(
            KindCost(
                kind=name,
                instructions=instructions,
                flash_bytes=core.flash_bytes,
                ram_bytes=core.ram_bytes,
                stack_bytes=stack,
                max_error_K=error_K,
                same_bits=bool((field_C == host_C).all()),
                soft_float=any(map(_SOFT_FLOAT.match, core.symbols)),
            )
        )
    progress("Measuring", len(kinds), len(kinds))
    figures = ("instructions", "flash_bytes", "ram_bytes", "stack_bytes", "max_error_K")
    worst = {name: max(getattr(kind, name) for kind in kinds) for name in figures}
    return Cost(cpu, compiler.name, numeric, **worst, kinds=tuple(kinds))
