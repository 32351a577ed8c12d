"""The embedded extra alone, in a new environment outside the checkout, with no system compiler."""

import json
import subprocess
import sys
from pathlib import Path

import pytest

from tests.docs_blocks import ROOT
from tests.support import tool


@pytest.mark.parametrize("source", ["wheel", "git URL"])
def test_the_extra_suffices_for_verify_cost_and_build(source, tmp_path):
    """The git URL is this clone's, so it holds what is committed."""
    programs = tmp_path / "venv" / "bin"
    subprocess.run([sys.executable, "-m", "venv", programs.parent], check=True)
    pip = [programs / "python", "-m", "pip", "--quiet"]
    if source == "wheel":
        subprocess.run([*pip, "wheel", "--no-deps", "--wheel-dir", tmp_path, ROOT], check=True)
        url = next(tmp_path.glob("*.whl")).as_uri()
    else:
        head = subprocess.check_output([tool("git"), "rev-parse", "HEAD"], cwd=ROOT, text=True)
        url = f"git+file://localhost{ROOT}@{head.strip()}"
    bare = {"PATH": str(programs), "HOME": str(Path.home())}  # ziglang keeps its runtime there.
    install = [*pip, "install", "--no-compile", "--ignore-installed"]
    subprocess.run([*install, f"packtherm[embedded] @ {url}"], check=True)

    def packtherm(line):
        command = [programs / "packtherm", *line.split()]
        done = subprocess.run(command, cwd=tmp_path, env=bare, capture_output=True, text=True)
        assert done.returncode == 0, done.stderr
        return done.stdout

    packtherm("init pack.toml")
    packtherm("generate pack.toml -o generated")
    for line in (
        "verify generated",
        "cost generated --cpu cortex-m4f",
        "build pack.toml --board stm32f405 -o f405",
        "build pack.toml --board stm32f100 -o f100",
    ):
        assert json.loads(packtherm(f"{line} --json"))["compiler"].startswith("ziglang")
