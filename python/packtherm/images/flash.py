"""Writes an image to a cell's MCU with OpenOCD."""

import re
import shutil
import subprocess
from pathlib import Path

from packtherm.errors import CheckError, InputError
from packtherm.images.manifest import OPENOCD_CONFIG, Images

_TIMEOUT_S = 300

# OpenOCD 0.12's stlink.cfg reaches every ST-LINK. Later ones moved that driver to stlink-hla.cfg,
# and their stlink.cfg reaches neither a V1, as on the STM32VLDISCOVERY, nor an early V2.
_ANY_STLINK = (
    "if {[catch {find interface/stlink-hla.cfg} file]} {set file [find interface/stlink.cfg]}; "
    "source $file"
)
# Left alone, OpenOCD takes JTAG where a probe has both. ST-LINKs start in SWD, an FTDI probe's
# file says what its wiring allows, and a file's own choice stands, as a second one fails.
_PREFER_SWD = "if {[adapter name] ni {hla st-link ftdi}} {catch {transport select swd}}"


def _probe_options(probe: str) -> list[str]:
    if probe in {"stlink", "stlink-hla"}:
        return ["-c", _ANY_STLINK]
    return ["-f", _probe_file(probe), "-c", _PREFER_SWD]


def _probe_file(probe: str) -> str:
    if re.fullmatch(r"\w[\w-]*(/[\w-]+)*", probe, re.ASCII):
        return f"interface/{probe}.cfg"
    path = Path(probe).resolve()
    if not path.is_file() or re.search(r"[{}\\]", path.as_posix()):  # OpenOCD quotes it in braces.
        raise InputError(
            f"probe: found {probe!r}; give the name of one of OpenOCD's interface files, such as "
            "stlink, cmsis-dap or jlink, or the path of a .cfg file without braces in it"
        )
    return path.as_posix()


def flash_command(images: Images, cell: int, probe: str = "stlink") -> list[str]:
    """The command that flashes a cell (from 1) and verifies it, when run in the images' folder."""
    manifest = images.manifest
    if manifest.on_host:
        raise InputError(f"{images.folder}: these images run on this computer; none can be flashed")
    if not (images.folder / OPENOCD_CONFIG).is_file():
        raise InputError(
            f"{images.folder}: there is no {OPENOCD_CONFIG}; add one to the board "
            f"{manifest.board} and build again, or flash the .hex files with another tool"
        )
    if not 1 <= cell <= len(manifest.kind_of_cell):
        raise InputError(f"there is no cell {cell}; give 1 to {len(manifest.kind_of_cell)}")
    program = f"program {images.file(cell - 1, '.hex').name} verify reset exit"
    return ["openocd", *_probe_options(probe), "-f", OPENOCD_CONFIG, "-c", program]


def flash(images: Images, cell: int, probe: str = "stlink") -> None:
    """Flashes the MCU that the probe is on with the image of a cell (from 1), and verifies it."""
    command = flash_command(images, cell, probe)
    if not shutil.which(command[0]):
        raise InputError("openocd is not installed; install it, or add it to PATH")
    try:
        done = subprocess.run(
            command,
            cwd=images.folder,
            stdin=subprocess.DEVNULL,
            stdout=subprocess.PIPE,
            stderr=subprocess.STDOUT,
            errors="replace",
            timeout=_TIMEOUT_S,
        )
    except subprocess.TimeoutExpired as error:
        raise CheckError(f"cell {cell}: OpenOCD did not finish in {_TIMEOUT_S} s") from error
    if done.returncode or "** Verified OK **" not in done.stdout:
        last = "\n".join(done.stdout.expandtabs().strip().splitlines()[-8:])
        raise CheckError(
            f"cell {cell}: the image was not written and verified; check the probe and the "
            f"board's power. OpenOCD said:\n{last}"
        )
