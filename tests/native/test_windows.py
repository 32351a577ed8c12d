"""What differs on Windows, as far as it can be shown here. scripts/try-wine runs the commands."""

import re
import shutil
import subprocess
from pathlib import Path
from types import SimpleNamespace

import pytest

from packtherm import InputError, verify
from packtherm.files import replacing
from packtherm.native import toolchain
from tests.support import tool

STORED = Path(__file__).parents[1] / "stored" / "format1" / "generated"


@pytest.fixture
def on_windows(monkeypatch):
    monkeypatch.setattr(toolchain, "sys", SimpleNamespace(platform="win32"))


def test_the_harness_compiles_for_msvc_targets_and_exports_all_that_python_calls(
    on_windows, tmp_path, monkeypatch
):
    clang = [tool("clang"), "--target=x86_64-pc-windows-msvc", "-ffreestanding", "-I", tmp_path]
    (tmp_path / "string.h").write_text(
        "#define memcpy __builtin_memcpy\n#define memset __builtin_memset\n"
    )
    (tmp_path / "math.h").write_text('#define NAN __builtin_nanf("")\n')

    def assemble(_, arguments, folder=None):
        runner = next(path for path in arguments if str(path).endswith("runner.c"))
        flags = arguments[: arguments.index(runner)]
        done = subprocess.run([*clang, *flags, "-S", runner, "-o", "-"], capture_output=True)
        assert done.returncode == 0, done.stderr
        defined = set(re.findall(rb"^(runner_\w+):", done.stdout, re.M))
        assert len(defined) >= 4 and defined == set(re.findall(rb"/EXPORT:(\w+)", done.stdout))
        raise InterruptedError

    monkeypatch.setattr(toolchain.Compiler, "run", assemble)
    with pytest.raises(InterruptedError):
        verify(STORED)


@pytest.mark.parametrize(
    ("text", "command"),
    [
        (r"C:\tools\clang.exe -m64", (r"C:\tools\clang.exe", "-m64")),
        (r"C:\Program Files\clang.exe", (r"C:\Program Files\clang.exe",)),
        (r'"C:\Program Files\clang.exe" -IC:\a', (r"C:\Program Files\clang.exe", r"-IC:\a")),
        (r"\\host\O'Neil\gcc.exe -g", (r"\\host\O'Neil\gcc.exe", "-g")),
    ],
)
def test_a_windows_path_in_cc_stays_whole(on_windows, monkeypatch, text, command):
    monkeypatch.setenv("CC", text)
    monkeypatch.setattr(shutil, "which", lambda name: name == command[0])
    assert toolchain.host_compiler().command == command


def test_an_open_quote_in_cc_is_named(monkeypatch):
    monkeypatch.setenv("CC", '"gcc')
    with pytest.raises(InputError, match="quote left open"):
        toolchain.host_compiler()


def test_an_output_is_made_in_a_folder_with_the_usual_rights(tmp_path):
    (tmp_path / "usual").mkdir()
    with replacing(tmp_path / "out.csv") as scratch:
        scratch.touch()
        assert scratch.parent.stat().st_mode == (tmp_path / "usual").stat().st_mode
    assert sorted(path.name for path in tmp_path.iterdir()) == ["out.csv", "usual"]
