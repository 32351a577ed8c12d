"""Finds and runs C compilers: for this machine, and for the microcontrollers."""

import importlib.metadata
import importlib.util
import os
import shlex
import shutil
import subprocess
import sys
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path

from packtherm.errors import CheckError, InputError

INSTALL_EXTRA = 'install packtherm with its embedded extra: pip install ".[embedded]" in its clone'

_SHOWN_LINES = 12


@dataclass(frozen=True)
class Compiler:
    """A command that compiles and links C, with the libraries that go last on its line."""

    name: str
    command: tuple[str, ...]
    libraries: tuple[str, ...] = ()

    def run(self, arguments: Sequence[str | Path], folder: Path | None = None) -> None:
        """Raises `CheckError` with the compiler's own words if it fails."""
        line = [*self.command, *map(str, arguments), *self.libraries]
        done = subprocess.run(line, cwd=folder, capture_output=True, text=True, errors="replace")
        if done.returncode:
            said = "\n".join(done.stderr.splitlines()[:_SHOWN_LINES])
            raise CheckError(f"{self.name} could not build the code:\n{said}")


@dataclass(frozen=True)
class Cpu:
    """How to ask gcc and ziglang for one core; gcc serves the Arm cores only."""

    gcc: tuple[str, ...]
    zig: tuple[str, ...]


def _cortex(core: str, *fpu: str) -> Cpu:
    zig_core = core.replace("-", "_") + ("+vfp4d16sp" if fpu else "")
    target = "thumb-freestanding-eabi" + ("hf" if fpu else "")
    return Cpu((f"-mcpu={core}", "-mthumb", *fpu), ("-target", target, f"-mcpu={zig_core}"))


CPUS = {
    "cortex-m4f": _cortex("cortex-m4", "-mfpu=fpv4-sp-d16", "-mfloat-abi=hard"),
    "cortex-m3": _cortex("cortex-m3"),
    "cortex-m0plus": _cortex("cortex-m0plus"),
    "rv32imac": Cpu((), ("-target", "riscv32-freestanding-none", "-mcpu=generic_rv32+m+a+c")),
}


def zig_compiler(*flags: str) -> Compiler | None:
    """The clang that the ziglang package carries, if it is installed."""
    if importlib.util.find_spec("ziglang") is None:
        return None
    name = f"ziglang {importlib.metadata.version('ziglang')}"
    return Compiler(name, (sys.executable, "-m", "ziglang", "cc", *flags))


def library_flags() -> list[str]:
    """What makes a library that this process can load. On Windows, clang refuses -fPIC."""
    return ["-shared"] if sys.platform == "win32" else ["-shared", "-fPIC"]


def _words(command: str) -> list[str]:
    """A program and its options. On Windows a backslash is part of a path, and no escape."""
    if shutil.which(command):  # A bare path, which may hold spaces.
        return [command]
    words = shlex.shlex(command, posix=True)
    words.whitespace_split, words.commenters = True, ""
    if sys.platform == "win32":
        words.escape, words.quotes = "", '"'
    try:
        return list(words)
    except ValueError as error:
        raise InputError(f"CC is {command!r}, with a quote left open; unset or fix it") from error


def host_compiler() -> Compiler:
    """The one named by CC, else cc, gcc or clang, else ziglang."""
    if chosen := _words(os.environ.get("CC", "")):
        if not shutil.which(chosen[0]):
            raise InputError(
                f"CC names {chosen[0]!r}, which is not a program here; unset or fix it"
            )
        return Compiler(Path(chosen[0]).name, tuple(chosen))
    for name in ("cc", "gcc", "clang"):
        if path := shutil.which(name):
            return Compiler(name, (path,))
    if zig := zig_compiler():
        return zig
    raise InputError(f"no C compiler was found; install gcc or clang, or {INSTALL_EXTRA}")


def cross_compiler(cpu: str) -> Compiler:
    """arm-none-eabi-gcc where it is present and serves the core, else ziglang."""
    if cpu not in CPUS:
        raise InputError(f"there is no cpu {cpu!r}; choose from {', '.join(CPUS)}")
    if CPUS[cpu].gcc and (path := shutil.which("arm-none-eabi-gcc")):
        version = subprocess.run([path, "-dumpversion"], capture_output=True, text=True).stdout
        command = (path, *CPUS[cpu].gcc, "-nostdlib")
        return Compiler(f"arm-none-eabi-gcc {version.strip()}", command, ("-lgcc",))
    if zig := zig_compiler(*CPUS[cpu].zig):
        return zig
    raise InputError(f"no compiler for {cpu} was found; {INSTALL_EXTRA}")
