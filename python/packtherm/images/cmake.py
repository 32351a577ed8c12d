"""Runs the top-level CMakeLists.txt."""

import importlib.util
import os
import shutil
import subprocess
import sys
import sysconfig
from pathlib import Path

from packtherm.errors import InputError
from packtherm.images.board import Board
from packtherm.native.toolchain import INSTALL_EXTRA, Compiler, cross_compiler, host_compiler
from packtherm.resources import resource


class BuildFailed(Exception):
    """CMake, the compiler or the linker failed; the message is what they said."""


def _tool(name: str) -> str | None:
    """A program that pip installed beside this Python, or one on the PATH."""
    return shutil.which(name, path=sysconfig.get_path("scripts")) or shutil.which(name)


def board_compiler(board: Board) -> Compiler:
    """The compiler for a board. Raises `InputError` if it or another build tool is missing."""
    if not (_tool("cmake") and (_tool("ninja") or _tool("make"))):
        raise InputError(f"building needs cmake, and ninja or make; {INSTALL_EXTRA}")
    if board.spec.cpu == "host" and sys.platform == "win32":
        raise InputError("a host board needs Linux; on Windows, build for an MCU or use WSL")
    return host_compiler() if board.spec.cpu == "host" else cross_compiler(board.spec.cpu)


def _path_option(name: str, path: str | Path | None) -> str:
    """With forward slashes, as CMake may read a backslash as an escape."""
    assert path
    return f"-D{name}={Path(path).as_posix()}"


def _compiler_option(board: Board) -> str:
    compiler = board_compiler(board)
    if compiler.name.startswith("ziglang"):
        package = importlib.util.find_spec("ziglang")
        assert package and package.origin
        return _path_option("PACKTHERM_ZIG", shutil.which("zig", path=Path(package.origin).parent))
    # For an MCU, the core's flags come from fw_build.cmake.
    command = compiler.command if board.spec.cpu == "host" else compiler.command[:1]
    return ";".join([_path_option("CMAKE_C_COMPILER", command[0]), *command[1:]])


def run_cmake(sources: Path, board: Board, folder: Path) -> None:
    """Builds the images for `sources` in `folder`."""
    cmake, ninja = _tool("cmake"), _tool("ninja")
    assert cmake
    configure = [cmake, "-S", str(resource()), "-B", str(folder)]
    configure += [_path_option("PACKTHERM_SOURCES", sources), _compiler_option(board)]
    configure += ["-G", "Ninja", _path_option("CMAKE_MAKE_PROGRAM", ninja)] if ninja else []
    configure += [_path_option("PACKTHERM_BOARD_DIR", board.own_folder)] if board.own_folder else []
    # Flags meant for this computer's programs must not reach an image.
    settings = {name: os.environ[name] for name in os.environ.keys() - {"CFLAGS", "LDFLAGS"}}
    for command in (configure, [cmake, "--build", str(folder), "--parallel"]):
        done = subprocess.run(
            command,
            stdout=subprocess.PIPE,
            stderr=subprocess.STDOUT,
            errors="replace",
            env=settings,
        )
        if done.returncode:
            raise BuildFailed(done.stdout)
