"""packtherm as users install it: outside the checkout, from a wheel and from a git URL.

The installed copy comes first on the path, and borrows this environment's dependencies.
"""

import os
import re
import shutil
import subprocess
import sys
import tomllib

import pytest

from tests.docs_blocks import ROOT, blocks, command_lines
from tests.support import run_cli, tool

PIP = [sys.executable, "-m", "pip", "--quiet", "--disable-pip-version-check"]
OFFLINE = ["--no-deps", "--no-build-isolation"]


def install(source, folder):
    """The environment in which `python -m packtherm` is the installed copy."""
    subprocess.run([*PIP, "install", *OFFLINE, "--target", folder / "site", source], check=True)
    env = os.environ | {"PYTHONPATH": str(folder / "site")}
    probe = "from packtherm.resources import resource; print(resource('codegen'))"
    found = subprocess.check_output([sys.executable, "-c", probe], env=env, cwd=folder, text=True)
    assert found.startswith(str(folder.resolve() / "site"))
    return env


@pytest.fixture(scope="module")
def from_wheel(tmp_path_factory):
    folder = tmp_path_factory.mktemp("wheel")
    subprocess.run([*PIP, "wheel", *OFFLINE, "--wheel-dir", folder, ROOT], check=True)
    return install(next(folder.glob("*.whl")), folder)


def test_the_demo_runs_from_a_git_url(tmp_path):
    git, repository = tool("git"), tmp_path / "repository"
    shutil.copytree(
        ROOT, repository, ignore=shutil.ignore_patterns(".git", ".venv", ".*_cache", "__pycache__")
    )
    author = ["-c", "user.name=test", "-c", "user.email=test@example.invalid"]
    for arguments in (["init", "-q"], ["add", "-A"], [*author, "commit", "-qm", "Test"]):
        subprocess.run([git, *arguments], cwd=repository, check=True)
    done = run_cli("demo", cwd=tmp_path, env=install(f"git+{repository.as_uri()}", tmp_path))
    assert done.returncode == 0
    assert float(re.search(r"Verified: .* within (\S+) K", done.stdout)[1]) < 0.001
    assert re.findall(r"^(\S*KF) ", done.stdout, re.M) == ["CKF", "DKF", "SS-DKF"]
    assert "The limit held the current back for" in done.stdout
    names = {"paper_kind2.c", "udds_log.csv", "udds_truth.npz", "udds_estimates.csv", "report.html"}
    assert names <= {path.name for path in (tmp_path / "packtherm-demo").iterdir()}


def test_the_chains_short_path_runs_from_a_wheel(from_wheel, tmp_path):
    tool("qemu-system-arm")
    said = {}
    for _, _, body in blocks(ROOT / "docs" / "chain.md", "sh"):
        for arguments in command_lines(body):
            done = run_cli(*arguments, cwd=tmp_path, env=from_wheel)
            assert done.returncode == 0, done.stderr
            said[arguments[0]] = done.stdout
    assert re.findall(r"Alarm: cell (\d)", said["emulate"])[0] == "2"
    assert "3 of 3 cells" in said["monitor"] and "program kind2.hex" in said["flash"]


def test_the_tutorial_runs_from_a_wheel(from_wheel, tmp_path):
    for language, before, body in blocks(ROOT / "docs" / "tutorial.md", "toml", "csv", "c", "sh"):
        if language != "sh":
            (tmp_path / re.search(r"as\s`(\S+)`:", before)[1]).write_text(body)
        elif not command_lines(body):
            said = subprocess.check_output(["sh", "-ec", body], cwd=tmp_path, text=True)
        for arguments in command_lines(body) if language == "sh" else ():
            done = run_cli(*arguments, cwd=tmp_path, env=from_wheel)
            assert done.returncode == 0, done.stderr
            assert arguments[0] != "replay" or not re.search("warning|Alarm", str(done))
    fitted = tomllib.loads((tmp_path / "fitted.toml").read_text())
    assert fitted["cooling"]["h_W_per_m2K"] == pytest.approx(0.8 * 15, rel=0.05)
    assert fitted["core"]["specific_heat_J_per_kgK"] == pytest.approx(1100, rel=0.05)
    found = re.fullmatch(r"cell 4: (\S+) degC .* status 0, alarm 0; limit (\d+) A\n", said)
    # 10 W for a minute warm 2.2 kJ/K by 0.3 K.
    assert float(found[1]) == pytest.approx(25.3, abs=0.2) and int(found[2]) > 100
