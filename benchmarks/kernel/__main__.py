"""Our step beside CMSIS-DSP and a CSR loop, and each example's cost: python -m benchmarks.kernel

CMSIS-DSP's sources are fetched with pip. They need the C library's headers (libnewlib-dev).
"""

import subprocess
import sys
import tarfile
import tempfile
from collections.abc import Iterator
from pathlib import Path

import numpy as np
from scipy import sparse

import packtherm
from benchmarks.markdown import table
from benchmarks.service import lfp280_as_module
from packtherm.arrays import Floats
from packtherm.cell.design import design_pack, solve_kind
from packtherm.emit.folder import write_design
from packtherm.emit.identity import Numeric
from packtherm.emit.literals import float32
from packtherm.module.design import ModuleDesign
from packtherm.native.cost import link
from packtherm.native.toolchain import cross_compiler
from packtherm.scopes import design_filter

CORES = ("cortex-m4f", "cortex-m0plus")
TARGETS: tuple[tuple[Numeric, str], ...] = (
    ("float", "cortex-m4f"),
    ("fixed", "cortex-m0plus"),
)


def _cmsis_arguments(scratch: Path) -> list[str | Path]:
    fetch = [
        "download",
        "-q",
        "--no-deps",
        "--no-binary",
        "cmsisdsp",
        "cmsisdsp",
        "-d",
        str(scratch),
    ]
    subprocess.run([sys.executable, "-m", "pip", *fetch], check=True, capture_output=True)
    with tarfile.open(next(scratch.glob("cmsisdsp*.tar.gz"))) as archive:
        archive.extractall(scratch, filter="data")
    root = next(scratch.glob("cmsisdsp*/"))
    names = ("arm_mat_vec_mult_f32.c", "arm_sub_f32.c", "arm_add_f32.c")
    includes = [f"-I{root / folder}" for folder in ("Include", "PrivateInclude")]
    sources = [next(root.glob(f"Source/*/{name}")) for name in names]
    return ["-D__GNUC_PYTHON__", "-DARM_MATH_LOOPUNROLL", *includes, *sources]


def _tables(matrices: dict[str, Floats], dense: bool) -> str:
    sensors, nodes = matrices["H"].shape
    sizes = {"DENSE": int(dense), "NODES": nodes, "SENSORS": sensors}
    sizes["INPUTS"] = matrices["FG"].shape[1] - nodes
    lines = [f"#define {name} {size}" for name, size in sizes.items()]
    for name, matrix in matrices.items():
        csr = sparse.csr_array(matrix)
        values = ", ".join(map(float32, matrix.ravel() if dense else csr.data))
        lines.append(f"static const float {name}[] = {{{values}}};")
        for part, indices in (("start", csr.indptr), ("column", csr.indices)):
            lines.append(
                f"static const uint16_t {name}_{part}[] = {{{', '.join(map(str, indices))}}};"
            )
    return "\n".join(lines)


def _baseline(
    FG: Floats, H: Floats, K: Floats, cpu: str, more: list[str | Path], scratch: Path
) -> list[str]:
    """Instructions and flash of the two equations, once their result has been checked."""
    FG = FG[:, FG.any(0)]
    (scratch / "tables.h").write_text(_tables({"FG": FG, "H": H, "K": K}, dense=bool(more)))
    source = Path(__file__).resolve().with_name("baselines.c")
    core = link(cross_compiler(cpu), cpu, scratch, ["-I.", source, *more])
    x, y = (np.random.default_rng(0).uniform(25, 35, size) for size in (FG.shape[1], len(H)))
    core.write(core.symbols["cell_x"][0], x.astype("<f4").tobytes())
    core.write(core.symbols["cell_y"][0], y.astype("<f4").tobytes())
    call = core.call("cell_step")
    found = np.frombuffer(core.read(core.symbols["cell_x"][0], 4 * len(K)), "<f4")
    np.testing.assert_allclose(found, FG @ x + K @ (y - H @ FG @ x), atol=1e-3)
    return [f"{call.instructions:,}", f"{core.flash_bytes:,}"]


def _against_baselines(scratch: Path, cmsis: list[str | Path]) -> Iterator[list[str]]:
    design = design_pack(packtherm.example_pack("paper"))
    kind = design.model.kinds[0]
    exact, FG = solve_kind(design.model, kind).K, sparse.hstack(kind.whole_step()).toarray()
    for name, K, more in (
        ("CMSIS-DSP, dense", exact, cmsis),
        ("CSR loops, exact gain", exact, []),
        ("CSR loops, our pruned gain", design.gains[0], []),
    ):
        yield [
            name,
            *(cell for cpu in CORES for cell in _baseline(FG, kind.H, K, cpu, more, scratch)),
        ]
    numerics: tuple[Numeric, ...] = ("float", "fixed")
    for numeric in numerics:
        write_design(design, scratch / numeric, numeric)
        ours = [packtherm.cost(scratch / numeric, cpu).kinds[0] for cpu in CORES]
        yield [
            f"packtherm, {numeric}",
            *(f"{n:,}" for c in ours for n in (c.instructions, c.flash_bytes)),
        ]


def _module_against_baselines(scratch: Path, cmsis: list[str | Path]) -> Iterator[list[str]]:
    design = ModuleDesign(lfp280_as_module())
    F, G = design.model.matrices(np.ones(len(design.pack.sinks)))
    FG = np.hstack([design.problem.F, np.pad(G, ((0, len(design.problem.F) - len(F)), (0, 0)))])
    dense = (_baseline(FG, design.problem.H, design.gain.K, cpu, cmsis, scratch) for cpu in CORES)
    yield ["CMSIS-DSP, the same reduced filter, dense", *(n for pair in dense for n in pair)]
    chain, sums = design_pack(packtherm.example_pack("lfp280-module")), []
    for numeric, cpu in TARGETS:
        write_design(chain, scratch / "chain", numeric)
        kinds = packtherm.cost(scratch / "chain", cpu).kinds
        sums += [f"{sum(kinds[kind].instructions for kind in chain.kind_of):,}", ""]
    yield ["The sum of the 16 cell kernels", *sums]


def _examples(scratch: Path) -> Iterator[list[str]]:
    names = ("paper", "paper-sparse", "cylinder-18650", "nmc-coolant", "block-21700")
    packs = {
        "`lfp280-module` as a module": lfp280_as_module(),
        "The same with `[limit]`": lfp280_as_module(limit={"max_C": 55.0}),
        **{f"`{name}`": packtherm.example_pack(name) for name in names},
    }
    for name, pack in packs.items():
        design, figures = design_filter(pack), []
        for numeric, cpu in TARGETS:
            write_design(design, scratch / pack.prefix, numeric)
            c = packtherm.cost(scratch / pack.prefix, cpu)
            figures.append((c.instructions, c.flash_bytes, c.ram_bytes, c.stack_bytes))
        yield [name, *(f"{one:,} / {other:,}" for one, other in zip(*figures, strict=True))]


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as name:
        folder, header = Path(name), ["Pack", "Instructions", "Flash", "RAM", "Stack"]
        table("Cortex-M4F in float / M0+ in fixed point", header, _examples(folder))
        header = ["Kernel", "M4F instructions", "M4F flash", "M0+ instructions", "M0+ flash"]
        sources = _cmsis_arguments(folder)
        table("The module", header, _module_against_baselines(folder, sources))
        table("The paper's first cell", header, _against_baselines(folder, sources))
