"""Packs the generated C as a co-simulation FMU of FMI 2."""

import importlib.metadata
import os
import tempfile
import uuid
import zipfile
from pathlib import Path

import numpy as np

from packtherm.emit.identity import Numeric
from packtherm.emit.manifest import pack_file_name
from packtherm.emit.sources import check_numeric, pack_context, render_sources
from packtherm.emit.templates import render
from packtherm.errors import InputError
from packtherm.estimates import blank_estimates
from packtherm.export.fmu_variables import MISSING, fmu_variables
from packtherm.files import replacing, write_folder
from packtherm.filters.design import Design
from packtherm.logs.log import blank_log
from packtherm.native.library import code_digest, runner_arrays
from packtherm.native.toolchain import Compiler, host_compiler, library_flags
from packtherm.pack.load import pack_text
from packtherm.pack.pack import Pack
from packtherm.progress import Progress, silent
from packtherm.scopes import design_filter

_UNUSED = ("_example.c", "_store.c", "_store.h", "CMakeLists.txt")


def _fmi_platform() -> tuple[Path, str, str]:
    """The folder of the FMI headers, FMI's name for this platform, and its libraries' ending."""
    try:
        import fmpy
    except ImportError as error:
        raise InputError(
            "an FMU is built with the FMI headers that FMPy carries; run pip install fmpy"
        ) from error
    return Path(fmpy.__file__).parent / "c-code", fmpy.platform, fmpy.sharedLibraryExtension


def _description_and_sources(design: Design, numeric: Numeric) -> tuple[bytes, dict[str, bytes]]:
    pack, generated = design.pack, render_sources(design, numeric)
    sources = {name: text for name, text in generated.items() if not name.endswith(_UNUSED)}
    log, no_field = blank_log(pack, 1), np.zeros(1, bool)
    arrays = runner_arrays(pack, log, blank_estimates(pack, log, no_field), no_field)
    variables = fmu_variables(pack)
    context = pack_context(design, numeric) | {
        "arrays": {name: array.ravel() for name, array in arrays.items() if array.size},
        "variables": variables,
        "missing": MISSING,
        "guid": uuid.uuid5(uuid.NAMESPACE_OID, f"{code_digest(sources)} {variables}"),
    }
    sources[f"{pack.prefix}_fmu.c"] = render("fmu/fmu.c.j2", **context).encode()
    description = render(
        "fmu/modelDescription.xml.j2",
        title="".join(letter if letter.isprintable() else " " for letter in pack.name),
        files=[name for name in sorted(sources) if name.endswith(".c")],
        version=importlib.metadata.version("packtherm"),
        **context,
    )
    return description.encode(), sources


def _binary(compiler: Compiler, sources: dict[str, bytes], headers: Path, name: str) -> bytes:
    """Only the FMI functions are exported, so that FMUs of the same prefix can share a process."""
    flags = ["-std=c99", "-O2", "-ffp-contract=fast", "-fvisibility=hidden", *library_flags()]
    with tempfile.TemporaryDirectory(prefix="packtherm-") as scratch:
        write_folder(folder := Path(scratch), sources)
        files = [folder / each for each in sources if each.endswith(".c")]
        compiler.run([*flags, "-I", headers, *files, "-o", folder / name])
        return (folder / name).read_bytes()


def fmu(
    pack: Pack,
    path: str | os.PathLike[str],
    *,
    numeric: Numeric = "float",
    progress: Progress = silent,
) -> Path:
    """Writes a module's or a whole chain's filter as an FMI 2 co-simulation FMU; returns `path`.

    It holds the C sources and a binary for this machine. It needs FMPy and a C compiler.
    """
    path, numeric = Path(path), check_numeric(numeric)
    (headers, platform, ending), compiler = _fmi_platform(), host_compiler()
    with replacing(path) as scratch, zipfile.ZipFile(scratch, "w") as archive:
        description, sources = _description_and_sources(design_filter(pack, progress), numeric)
        progress("Compiling", 0, 1)
        library = pack.prefix + ending
        files = {
            "modelDescription.xml": description,
            f"binaries/{platform}/{library}": _binary(compiler, sources, headers, library),
            f"documentation/{pack_file_name(pack.prefix)}": pack_text(pack).encode(),
            **{f"sources/{name}": content for name, content in sorted(sources.items())},
        }
        progress("Compiling", 1, 1)
        for name, content in files.items():
            entry = zipfile.ZipInfo(name)  # It has no date, so equal inputs give equal files.
            entry.external_attr = 0o100644 << 16
            archive.writestr(entry, content, zipfile.ZIP_DEFLATED)
    return path
