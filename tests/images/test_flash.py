"""Flashing, as far as it goes without a probe."""

import subprocess

import pytest

from packtherm import CheckError, InputError
from packtherm.images.flash import flash, flash_command
from tests.images.built import built


@pytest.mark.parametrize("probe", ["stlink", "cmsis-dap"])
@pytest.mark.parametrize("board", ["stm32f405", "stm32f100"])
def test_openocd_accepts_each_boards_configuration(board, probe):
    images = built("paper", board)
    *configuration, program = flash_command(images, 2, probe)
    assert program == "program kind2.hex verify reset exit"
    command = [*configuration, "echo [flash banks]; shutdown"]
    done = subprocess.run(command, cwd=images.folder, capture_output=True, text=True)
    assert done.returncode == 0, done.stderr
    assert f"{board[:7]}x.flash" in done.stderr


@pytest.mark.parametrize(
    ("said", "status", "verified"),
    [("** Verified OK **", 0, True), ("** Verify Failed **", 1, False), ("shutdown", 0, False)],
)
def test_only_a_verified_image_counts_as_flashed(said, status, verified, tmp_path, monkeypatch):
    program = tmp_path / "openocd"
    program.write_text(
        f"#!/bin/sh\necho \"$@\" > '{tmp_path}/called'\necho '{said}'\nexit {status}"
    )
    program.chmod(0o755)
    images = built("paper", "stm32f100")
    monkeypatch.setenv("PATH", str(tmp_path))
    if verified:
        flash(images, 3)
    else:
        with pytest.raises(CheckError, match="cell 3: the image was not written and verified"):
            flash(images, 3)
    assert "program kind3.hex verify" in (tmp_path / "called").read_text()


@pytest.mark.parametrize(
    ("board", "cell", "probe", "cause"),
    [
        ("host", 1, "stlink", "none can be flashed"),
        ("stm32f100", 0, "stlink", "no cell 0; give 1 to 4"),
        ("stm32f100", 5, "stlink", "no cell 5"),
        ("stm32f100", 1, "stlink}; shutdown", "probe: found"),
    ],
)
def test_what_cannot_be_flashed_is_refused(board, cell, probe, cause):
    with pytest.raises(InputError, match=cause):
        flash_command(built("small", board), cell, probe)
