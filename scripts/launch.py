"""What scripts/setup, scripts/demo and scripts/test do, on any system.

setup [EXTRAS]  makes .venv and installs this checkout into it, with extras such as "test,lint"
demo ...        sets up, then runs `packtherm demo` with the arguments
test ...        sets up, then runs pytest with the arguments
"""

import os
import shutil
import subprocess
import sys
from pathlib import Path

ROOT = Path(__file__).resolve().parents[1]
VENV = ROOT / ".venv"
PROGRAMS = VENV / ("Scripts" if sys.platform == "win32" else "bin")
PYTHON = PROGRAMS / ("python.exe" if sys.platform == "win32" else "python")


def _run(*command: object, folder: Path = ROOT) -> None:
    """Ends this program too if the command fails."""
    settings = dict(os.environ, PATH=os.pathsep.join([str(PROGRAMS), *os.get_exec_path()]))
    if status := subprocess.call(list(map(str, command)), cwd=folder, env=settings):
        sys.exit(status)


def setup(extras: str = "") -> None:
    """Does nothing that is already done."""
    if not shutil.which("pip", path=str(PROGRAMS)):
        if sys.version_info < (3, 11):  # noqa: UP036 (this file runs before the install)
            print("packtherm needs Python 3.11 or newer: set PYTHON to one", file=sys.stderr)
            sys.exit(2)
        _run(sys.executable, "-m", "venv", VENV)
    stamp, wanted = VENV / f"installed-{extras or 'base'}", (ROOT / "pyproject.toml").read_bytes()
    if not stamp.is_file() or stamp.read_bytes() != wanted:
        print("Installing into .venv ...", file=sys.stderr)
        install = ["-m", "pip", "install", "--quiet", "--disable-pip-version-check", "--editable"]
        _run(PYTHON, *install, f".[{extras}]" if extras else ".")
        stamp.write_bytes(wanted)


def demo(*arguments: str) -> None:
    """Without a C compiler, the embedded extra brings one."""
    setup("" if any(map(shutil.which, ("cc", "gcc", "clang"))) else "embedded")
    _run(PYTHON, "-m", "packtherm", "demo", *arguments, folder=Path.cwd())


def test(*arguments: str) -> None:
    """A test that needs a missing system program skips; scripts/system-packages has them all."""
    setup("test")
    _run(PYTHON, "-m", "pytest", "--numprocesses", "auto", "--dist", "worksteal", *arguments)


if __name__ == "__main__":
    try:
        globals()[sys.argv[1]](*sys.argv[2:])
    except KeyboardInterrupt:
        sys.exit(130)
