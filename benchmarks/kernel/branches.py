"""The branches that `verify` takes, by gcov: python -m benchmarks.kernel.branches [--list] [PACK]

A pack is an example's name or a file. The generated C is built without optimisation, so that each
branch of the source is one of the program.
"""

import json
import subprocess
import sys
import tempfile
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from pathlib import Path

import numpy as np

import packtherm
from benchmarks.alarms.subjects import subject
from benchmarks.markdown import table
from packtherm.emit.folder import write_design
from packtherm.emit.identity import Numeric
from packtherm.estimates import chunks
from packtherm.filters.design import Design
from packtherm.native.library import CompiledFilter, compile_folder
from packtherm.native.scenarios import scenarios
from packtherm.native.toolchain import Compiler, host_compiler
from packtherm.scopes import design_filter


@dataclass(frozen=True)
class Counting(Compiler):
    """The host's GCC, with counters whose files go to `folder`."""

    folder: Path = Path()

    def run(self, arguments: Sequence[str | Path], folder: Path | None = None) -> None:
        """See `Compiler`."""
        super().run([*arguments, "-O0", "--coverage", "-dumpdir", f"{self.folder}/"], folder)


def branches(design: Design, numeric: Numeric) -> dict[str, list[bool]]:
    """For each line with branches, whether each was taken. A line that stands in several files, as
    those of a header or of a chain's kinds do, counts once."""
    found: dict[str, list[bool]] = {}
    with tempfile.TemporaryDirectory(prefix="packtherm-") as scratch:
        folder, host = Path(scratch), host_compiler()
        write_design(design, folder / "c", numeric)
        library = compile_folder(
            design, numeric, folder / "c", Counting(**vars(host), folder=folder)
        )
        for run in scenarios(design):
            filter = CompiledFilter(library, run.start_C)
            for rows in chunks(design.pack, len(run.log), run.sleeps):
                if rows.start in run.sleeps:
                    filter.sleep(run.sleeps[rows.start])
                filter.advance(
                    run.log[rows], np.ones(rows.stop - rows.start, bool), run.heard[rows]
                )
        library.ffi.dlclose(library.functions)  # This writes the counters.
        command = ["gcov", "--branch-probabilities", "--json-format", "--stdout"]
        for counters in sorted(folder.glob(f"{design.pack.prefix}*.gcda")):
            said = subprocess.run([*command, counters], capture_output=True, check=True).stdout
            for file in json.loads(said)["files"]:
                text = Path(file["file"]).read_text().splitlines()
                for line in (line for line in file["lines"] if line["branches"]):
                    function = line["function_name"].removeprefix(design.pack.prefix + "_")
                    key = f"{function}: {text[line['line_number'] - 1].strip()}"
                    taken = [each["count"] > 0 for each in line["branches"]]
                    known = found.get(key := f"{key} [{len(taken)}]", taken)
                    found[key] = [one or other for one, other in zip(taken, known, strict=True)]
    return found


def _rows(names: Sequence[str], listed: bool) -> Iterator[list[object]]:
    for name in names:
        pack = packtherm.load_pack(name) if name.endswith(".toml") else subject(name)
        for numeric in ("float", "fixed"):
            found = branches(design_filter(pack), numeric)
            taken = [each for line in found.values() for each in line]
            yield [name, numeric, len(taken), len(taken) - sum(taken), f"{np.mean(taken):.1%}"]
            for key, line in found.items() if listed else ():
                if not all(line):
                    print("   ", "".join("-x"[not each] for each in line), key[:150])


if __name__ == "__main__":
    given = [each for each in sys.argv[1:] if each != "--list"] or ["nmc-coolant", "lfp280-module"]
    heads = ["Pack", "Numbers", "Branches", "Not taken", "Taken"]
    table("Branches that verify takes", heads, _rows(given, "--list" in sys.argv))
