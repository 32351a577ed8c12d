"""Builds one image for each kind of cell."""

import hashlib
import os
import re
import tempfile
from pathlib import Path

from packtherm.cell.design import PackDesign, design_pack, require_cell_scope
from packtherm.emit.folder import folder_files, write_design
from packtherm.emit.identity import REVISION
from packtherm.emit.manifest import pack_file_name
from packtherm.errors import InputError
from packtherm.files import write_folder
from packtherm.images.binary import Binary, binary_of, intel_hex
from packtherm.images.board import Board, load_board
from packtherm.images.board_file import LARGEST_MEMORY_BYTES, McuFile, MemoryTable
from packtherm.images.cmake import BuildFailed, board_compiler, run_cmake
from packtherm.images.manifest import MANIFEST, OPENOCD_CONFIG, Image, Images, Manifest, image_hash
from packtherm.images.sources import MEMORY_SCRIPT, firmware_sources, memory_script, require_fit
from packtherm.model.discrete import build_model
from packtherm.pack.pack import Pack
from packtherm.progress import Progress, silent
from packtherm.protocol.budget import chain_budget

_ROOMY = {"flash_bytes": LARGEST_MEMORY_BYTES, "ram_bytes": LARGEST_MEMORY_BYTES}
_OVERFLOW = re.compile(r"overflowed by|will not fit")
_SHOWN_LINES = 12


def _link(design: PackDesign, board: Board, sources: Path, folder: Path) -> list[bytes]:
    """Each kind's ELF file."""
    run_cmake(sources, board, folder)
    return [(folder / f"kind{kind + 1}.elf").read_bytes() for kind in range(len(design.kinds))]


def _too_large(design: PackDesign, board: Board, memory: MemoryTable, sources: Path) -> InputError:
    """Links once more, with room to spare, to learn what the images would take."""
    (sources / MEMORY_SCRIPT).write_bytes(
        memory_script(design.pack, memory.model_copy(update=_ROOMY))
    )
    binaries = [binary_of(elf, memory) for elf in _link(design, board, sources, sources / "roomy")]
    flash_bytes = max(len(binary.flash) for binary in binaries)
    ram_bytes = max(binary.ram_bytes for binary in binaries)
    return InputError(
        f"{design.pack.source} does not fit the board {board.name}: it needs {flash_bytes} bytes "
        f"of flash, of {memory.flash_bytes}, and {ram_bytes} bytes of RAM, of {memory.ram_bytes}; "
        "use a coarser cell.grid, fewer sensors or a larger board"
    )


def _compile(design: PackDesign, board: Board, files: dict[str, bytes]) -> list[bytes]:
    """Each kind's ELF file, built in a scratch folder."""
    try:
        with tempfile.TemporaryDirectory(prefix="packtherm-") as scratch:
            sources = Path(scratch)
            write_folder(sources, folder_files(design, board.spec.numeric, files))
            try:
                return _link(design, board, sources, sources / "built")
            except BuildFailed as error:
                if isinstance(board.spec, McuFile) and _OVERFLOW.search(str(error)):
                    raise _too_large(design, board, board.spec.memory, sources) from error
                raise
    except BuildFailed as error:
        lines = str(error).splitlines()
        faults = [n for n, line in enumerate(lines) if re.search(r"(?i)\berror\b|undefined", line)]
        said = [line for line in lines[min(faults, default=0) :] if len(line) < 500]
        raise InputError(
            f"{board_compiler(board).name} could not build for the board {board.name}:\n"
            + "\n".join(said[:_SHOWN_LINES])
        ) from error


def _manifest(
    design: PackDesign, board: Board, binaries: list[Binary], files: dict[str, bytes]
) -> Manifest:
    pack, spec = design.pack, board.spec
    mcu = spec if isinstance(spec, McuFile) else None
    images = [
        Image(
            image_hash=image_hash(pack, spec.numeric, kind),
            flash_bytes=len(binaries[kind].flash) if mcu else None,
            ram_bytes=binaries[kind].ram_bytes if mcu else None,
        )
        for kind in range(len(design.kinds))
    ]
    return Manifest(
        pack_file=pack_file_name(pack.prefix),
        board=board.name,
        numeric=spec.numeric,
        compiler=board_compiler(board).name,
        baud=chain_budget(design.model).baud,
        on_host=mcu is None,
        board_flash_bytes=mcu.memory.flash_bytes if mcu else None,
        board_ram_bytes=mcu.memory.ram_bytes if mcu else None,
        qemu_machine=mcu.qemu_machine if mcu else None,
        uarts=mcu.uarts if mcu else None,
        kind_of_cell=[kind + 1 for kind in design.model.kind_of],
        images=images,
        sha256={name: hashlib.sha256(content).hexdigest() for name, content in files.items()},
        revision=REVISION,
    )


def prepare(pack: Pack, board: Board, progress: Progress = silent) -> PackDesign:
    """The design to build. What can be refused without designing is refused first."""
    require_cell_scope(pack)
    require_fit(build_model(pack), board)
    board_compiler(board)
    return design_pack(pack, progress)


def build_design(design: PackDesign, board: Board, folder: Path, progress: Progress) -> Images:
    """`build`, for a design from `prepare`."""
    progress("Compiling", 0, 1)
    files = firmware_sources(design, board)
    images, binaries = {}, []
    for kind, elf in enumerate(_compile(design, board, files), 1):
        images[f"kind{kind}.elf"] = elf
        if isinstance(board.spec, McuFile):
            binaries.append(binary := binary_of(elf, board.spec.memory))
            images[f"kind{kind}.bin"] = binary.flash
            images[f"kind{kind}.hex"] = intel_hex(binary.flash, board.spec.memory.flash_origin)
    manifest = _manifest(design, board, binaries, images)
    files |= images | {MANIFEST: (manifest.model_dump_json(indent=2) + "\n").encode()}
    if config := board.file(OPENOCD_CONFIG):
        files[OPENOCD_CONFIG] = config.read_bytes()
    write_design(design, folder, board.spec.numeric, files)
    for program in (folder / name for name in images if manifest.on_host):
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
