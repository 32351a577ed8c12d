"""Every example, in both number forms, with every supported compiler, and warnings as errors."""

import pytest

from packtherm.emit.folder import write_design
from packtherm.native.toolchain import CPUS, zig_compiler
from packtherm.resources import example_names
from tests.emit.test_c import NUMERICS, STRICT, filter_files, run
from tests.support import example_design, tool

ESP32_C3 = ("-target", "riscv32-freestanding-none", "-mcpu=generic_rv32+m+c")


@NUMERICS
@pytest.mark.parametrize("name", example_names())
def test_it_builds_without_a_warning(tmp_path, name, numeric):
    """Some of gcc's warnings come from its optimizer, which is slow: it gets the largest kind."""
    design = example_design(name)
    write_design(design, tmp_path, numeric)
    sources = filter_files(tmp_path)
    kinds = sorted(tmp_path.glob("*_kind*.c"), key=lambda path: path.stat().st_size)
    chosen = [path for path in sources if path not in kinds[:-1]]
    cpu = CPUS["cortex-m4f" if numeric == "float" else "cortex-m0plus"]
    for compiler in ("gcc", "clang"):
        run(tool(compiler), *STRICT, "-fsyntax-only", *tmp_path.glob("*.c"))
    run(tool("arm-none-eabi-gcc"), *cpu.gcc, *STRICT, "-ffreestanding", "-c", *chosen, cwd=tmp_path)
    zig = zig_compiler(*(ESP32_C3 if name == "lfp280-home" else cpu.zig))
    zig.run([*STRICT, "-O0", "-fno-sanitize=undefined", "-ffreestanding", "-c", *chosen], tmp_path)
