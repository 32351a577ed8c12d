"""Builds one image for each kind of cell."""

import hashlib
import os
import re
import struct
import tempfile
from pathlib import Path

from packtherm.emit.folder import folder_files, write_design
from packtherm.emit.manifest import pack_file_name
from packtherm.errors import InputError
from packtherm.files import write_folder
from packtherm.gains.design import PackDesign, design_pack
from packtherm.images.board import Board, load_board
from packtherm.images.board_file import McuFile, MemoryTable
from packtherm.images.cmake import BuildFailed, board_compiler, run_cmake
from packtherm.images.manifest import MANIFEST, OPENOCD_CONFIG, Image, Images, Manifest, image_hash
from packtherm.images.sources import MEMORY_SCRIPT, firmware_sources, memory_script, require_fit
from packtherm.model.discrete import build_model
from packtherm.native.toolchain import Compiler
from packtherm.pack.pack import Pack
from packtherm.progress import Progress, silent
from packtherm.protocol.budget import chain_budget

_ROOMY = {"flash_bytes": 2**26, "ram_bytes": 2**26}
_OVERFLOW = re.compile(r"overflowed by|will not fit")
_SHOWN_LINES = 12
_PT_LOAD = 1


def _sizes(elf: Path, memory: MemoryTable) -> tuple[int, int]:
    """Flash and RAM in use: from each one's origin to the end of the last segment in it."""
    content = elf.read_bytes()
    table, entry_bytes, entries = struct.unpack_from("<I10xHH", content, 28)
    flash_bytes = ram_bytes = 0
    for at in range(table, table + entries * entry_bytes, entry_bytes):
        kind, _, runs_at, stored_at, stored, occupied = struct.unpack_from("<6I", content, at)
        if kind == _PT_LOAD and stored and 0 <= stored_at - memory.flash_origin < 2**26:
            flash_bytes = max(flash_bytes, stored_at + stored - memory.flash_origin)
        if kind == _PT_LOAD and 0 <= runs_at - memory.ram_origin < 2**26:
            ram_bytes = max(ram_bytes, runs_at + occupied - memory.ram_origin)
    return flash_bytes, ram_bytes


def _too_large(design: PackDesign, board: Board, memory: MemoryTable, built: Path) -> InputError:
    kinds = range(1, len(design.kinds) + 1)
    flash_bytes, ram_bytes = map(
        max, zip(*(_sizes(built / f"kind{kind}.elf", memory) for kind in kinds), strict=True)
    )
    return InputError(
        f"{design.pack.source} does not fit the board {board.name}: it needs {flash_bytes} bytes "
        f"of flash, of {memory.flash_bytes}, and {ram_bytes} bytes of RAM, of {memory.ram_bytes}; "
        "use a coarser cell.grid, fewer sensors or a larger board"
    )


def _compile(design: PackDesign, board: Board, compiler: Compiler, scratch: Path) -> Path:
    """Builds `scratch`/sources, and returns the folder that has the images."""
    sources, built = scratch / "sources", scratch / "built"
    try:
        try:
            run_cmake(sources, board, compiler, built)
        except BuildFailed as error:
            if not (isinstance(board.spec, McuFile) and _OVERFLOW.search(str(error))):
                raise
            # Linked once more with room to spare, to learn what it would take.
            memory = board.spec.memory
            roomy = memory_script(design.pack, memory.model_copy(update=_ROOMY))
            (sources / MEMORY_SCRIPT).write_bytes(roomy)
            run_cmake(sources, board, compiler, scratch / "roomy")
            raise _too_large(design, board, memory, scratch / "roomy") from error
    except BuildFailed as error:
        lines = str(error).splitlines()
        faults = [n for n, line in enumerate(lines) if re.search(r"(?i)\berror\b|undefined", line)]
        said = [line for line in lines[min(faults, default=0) :] if len(line) < 500]
        raise InputError(
            f"{compiler.name} could not build for the board {board.name}:\n"
            + "\n".join(said[:_SHOWN_LINES])
        ) from error
    return built


def _manifest(
    design: PackDesign, board: Board, compiler: Compiler, built: Path, binaries: dict[str, bytes]
) -> Manifest:
    pack, spec = design.pack, board.spec
    mcu = spec if isinstance(spec, McuFile) else None
    images = []
    for kind in range(len(design.kinds)):
        flash, ram = _sizes(built / f"kind{kind + 1}.elf", mcu.memory) if mcu else (None, None)
        named = image_hash(pack, spec.numeric, kind)
        images.append(Image(image_hash=named, flash_bytes=flash, ram_bytes=ram))
    return Manifest(
        pack_file=pack_file_name(pack.prefix),
        board=board.name,
        numeric=spec.numeric,
        compiler=compiler.name,
        baud=chain_budget(design.model).baud,
        on_host=mcu is None,
        board_flash_bytes=mcu.memory.flash_bytes if mcu else None,
        board_ram_bytes=mcu.memory.ram_bytes if mcu else None,
        qemu_machine=mcu.qemu_machine if mcu else None,
        uarts=mcu.uarts if mcu else None,
        kind_of_cell=[kind + 1 for kind in design.model.kind_of],
        images=images,
        sha256={name: hashlib.sha256(content).hexdigest() for name, content in binaries.items()},
    )


def prepare(pack: Pack, board: Board, progress: Progress = silent) -> PackDesign:
    """The design to build. What can be refused without designing is refused first."""
    require_fit(build_model(pack), board)
    board_compiler(board)
    return design_pack(pack, progress)


def build_design(design: PackDesign, board: Board, folder: Path, progress: Progress) -> Images:
    """`build`, for a design from `prepare`."""
    compiler = board_compiler(board)
    numeric, on_host = board.spec.numeric, not isinstance(board.spec, McuFile)
    progress("Compiling", 0, 1)
    files = firmware_sources(design.model, board)
    with tempfile.TemporaryDirectory(prefix="packtherm-") as scratch:
        write_folder(Path(scratch, "sources"), folder_files(design, numeric, files))
        built = _compile(design, board, compiler, Path(scratch))
        suffixes = [".elf"] if on_host else [".elf", ".hex", ".bin"]
        names = [f"kind{kind + 1}{end}" for kind in range(len(design.kinds)) for end in suffixes]
        binaries = {name: (built / name).read_bytes() for name in names}
        manifest = _manifest(design, board, compiler, built, binaries)
    files |= binaries | {MANIFEST: (manifest.model_dump_json(indent=2) + "\n").encode()}
    if config := board.file(OPENOCD_CONFIG):
        files[OPENOCD_CONFIG] = config.read_bytes()
    write_design(design, folder, numeric, files)
    for program in (folder / name for name in binaries if on_host):
        program.chmod(program.stat().st_mode | 0o111)
    progress("Compiling", 1, 1)
    return Images(folder, design.pack, manifest)


def build(
    pack: Pack,
    board: str | os.PathLike[str],
    folder: str | os.PathLike[str],
    *,
    progress: Progress = silent,
) -> Images:
    """Designs the filter and builds each kind's image for a board, given by name or as a folder.

    `folder` gets all that `generate` writes, the firmware's settings, and `kind<N>.elf`, `.hex` and
    `.bin`; or, on any failure, nothing.
    """
    found = load_board(board)
    return build_design(prepare(pack, found, progress), found, Path(folder), progress)
