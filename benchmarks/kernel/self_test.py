"""The generated self-test: where it passes, its size, and how many changed gains it notices.

python -m benchmarks.kernel.self_test [EXAMPLE ...]
"""

import re
import subprocess
import sys
import tempfile
from pathlib import Path

from benchmarks.markdown import table
from packtherm import example_pack, generate
from packtherm.emit.identity import Numeric
from packtherm.emit.manifest import read_manifest
from packtherm.native.toolchain import CPUS

_WARNINGS = ["-Wall", "-Wextra", "-Wconversion", "-Wdouble-promotion", "-Wshadow", "-Werror"]
_CROSS = ["arm-none-eabi-gcc", "-nostdlib", "-ffreestanding", "-ffp-contract=fast"]
_R5F = ["-mcpu=cortex-r5", "-mbig-endian", "-mfpu=vfpv3-d16", "-mfloat-abi=hard"]
_BOARD = ["-Tboard.ld", "-lgcc"]
_QEMU = ["qemu-system-arm", "-nographic", "-monitor", "none", "-semihosting", "-M"]

# The compiler's command, and what runs the program.
TARGETS = {
    "host, gcc": (["gcc", "-O2", "-march=native", "-ffp-contract=fast"], []),
    "host, clang": (["clang", "-O1"], []),
    "STM32F405": (
        [*_CROSS, "-O2", *CPUS["cortex-m4f"].gcc, *_BOARD],
        [*_QEMU, "netduinoplus2", "-kernel"],
    ),
    "STM32F100": (
        [*_CROSS, "-Os", *CPUS["cortex-m3"].gcc, *_BOARD],
        [*_QEMU, "stm32vldiscovery", "-kernel"],
    ),
    "big-endian R5F": ([*_CROSS, "-O2", *_R5F], ["qemu-armeb", "-cpu", "cortex-r5f"]),
}
_SCRIPT = """SECTIONS {
    .text 0x08000000 : { KEEP(*(.vectors)) *(.text* .rodata*) }
    .bss 0x20000000 (NOLOAD) : { *(.bss*) }
    stack_top = 0x20000000 + %d;
    ASSERT(. + 768 <= stack_top, "too little RAM")
}"""
_RAM_BYTES = {"STM32F405": 128 * 1024, "STM32F100": 8 * 1024}

# Changes each gain in turn, and counts those that are not 0 and those for which the test fails.
_MUTATOR = """
#include <stdio.h>
#define const
#include "%(name)s.c"
#include "%(name)s_self_test.h"
int main(void)
{
    static %(name)s_self_test_t memory;
    int gains = 0, noticed = 0;
    for (size_t i = 0; i < sizeof %(table)s / sizeof *%(table)s; i++) {
        for (size_t j = 0; j < sizeof %(table)s->gain / sizeof *%(table)s->gain; j++) {
            const double gain = %(table)s[i].gain[j];
            %(table)s[i].gain[j] = gain * %(factor)g;
            gains += gain != 0;
            noticed += gain != 0 && !%(name)s_self_test(&memory);
            %(table)s[i].gain[j] = gain;
        }
    }
    printf("%%d %%d", gains, noticed);
    return !%(name)s_self_test(&memory);
}
"""


def _sources(folder: Path, name: str) -> list[Path]:
    """What the self-test of one filter needs."""
    others = re.compile(r".*_(example|store|field|kind\d+|self_test)$")
    shared = [path for path in folder.glob("*.c") if not others.match(path.stem)]
    return sorted({*shared, folder / f"{name}.c", folder / f"{name}_self_test.c"})


def passes(folder: Path, name: str, target: str) -> bool:
    """Builds the self-test of the filter `name` for one of the `TARGETS`, and runs it there."""
    (compiler, *options), runner = TARGETS[target]
    (folder / "board.ld").write_text(_SCRIPT % _RAM_BYTES.get(target, 0))
    main = [Path(__file__).with_name("self_test_main.c"), f"-DNAME={name}"]
    main += [f'-DHEADER="{name}_self_test.h"', "-I.", "-std=c99", *_WARNINGS]
    build = [compiler, *main, *_sources(folder, name), *options, "-o", "program"]
    subprocess.run(list(map(str, build)), cwd=folder, check=True)
    status = subprocess.run([*runner, "./program"], cwd=folder, input=b"", timeout=300).returncode
    if status not in (0, 1):
        raise RuntimeError(f"the self-test of {name} crashed on {target}")
    return status == 0


def noticed_gains(folder: Path, name: str, factor: float) -> tuple[int, int]:
    """How many gains on the temperatures there are, and for how many a change fails the test."""
    prefix, _, kind = name.rpartition("_")
    gains_table = f"{prefix}_{'tile' if kind == 'module' else 'gain'}"
    mutator = _MUTATOR % {"name": name, "table": gains_table, "factor": factor}
    (folder / "mutator.txt").write_text(mutator)
    others = [path.name for path in _sources(folder, name) if path.stem != name]
    subprocess.run(["gcc", "-O2", *others, "-xc", "mutator.txt"], cwd=folder, check=True)
    gains, noticed = map(int, subprocess.check_output([folder / "a.out"]).split())
    return gains, noticed


def _row(example: str, numeric: Numeric, folder: Path) -> list[object]:
    generate(example_pack(example), folder, numeric=numeric, self_test=True)
    kinds = read_manifest(folder).kinds
    name = kinds[len(kinds) // 2].name
    passed = sum(passes(folder, name, target) for target in TARGETS)
    source = f"{name}_self_test.c"
    subprocess.run([*_CROSS, "-Os", *CPUS["cortex-m3"].gcc, "-c", source], cwd=folder, check=True)
    sizes = subprocess.check_output(["arm-none-eabi-size", (folder / source).with_suffix(".o")])
    (gains, zeroed), (_, lowered) = (noticed_gains(folder, name, by) for by in (0.0, 0.9))
    flash_bytes = int(sizes.splitlines()[1].split()[0])
    return [
        f"`{example}`",
        numeric,
        f"{passed} of {len(TARGETS)}",
        flash_bytes,
        gains,
        zeroed,
        lowered,
    ]


def main() -> None:
    """Prints the table of docs/self-test.md. Of a chain it takes the middle kind."""
    rows = []
    numerics: tuple[Numeric, ...] = ("float", "fixed")
    for example in sys.argv[1:] or ["paper", "lfp280-home", "nmc-coolant"]:
        for numeric in numerics:
            with tempfile.TemporaryDirectory() as folder:
                rows.append(_row(example, numeric, Path(folder)))
    head = ["Pack", "Numbers", "Targets passed", "Flash, B", "Gains"]
    table("The self-test", [*head, "Noticed when set to 0", "Noticed when 10 % lower"], rows)


if __name__ == "__main__":
    main()
