"""Flashing, as far as it goes without a probe."""

import subprocess

import pytest

from packtherm import CheckError, InputError
from packtherm.images.flash import flash, flash_command
from tests.images.built import built


@pytest.mark.parametrize("probe", ["stlink", "stlink-hla", "stlink-dap", "cmsis-dap", "jlink"])
@pytest.mark.parametrize("board", ["stm32f405", "stm32f100"])
def test_openocd_accepts_each_boards_configuration_and_talks_swd(board, probe):
    images = built("paper", board)
    *configuration, program = flash_command(images, 2, probe)
    assert program == "program kind2.hex verify reset exit"
    command = [*configuration, "echo [flash banks]; echo <[transport select]>; shutdown"]
    done = subprocess.run(command, cwd=images.folder, capture_output=True, text=True)
    assert done.returncode == 0, done.stderr
    assert f"{board[:7]}x.flash" in done.stderr and "swd>" in done.stderr


def test_an_openocd_that_has_moved_the_driver_for_old_stlinks_is_given_that_one(tmp_path):
    (tmp_path / "interface").mkdir()
    (tmp_path / "interface" / "stlink.cfg").write_text("error {no V1}")
    (tmp_path / "interface" / "stlink-hla.cfg").write_text("echo {reaches a V1}")
    probe = flash_command(built("paper", "stm32f100"), 1)[1:3]
    command = ["openocd", "-s", tmp_path, *probe, "-c", "shutdown"]
    assert "reaches a V1" in subprocess.run(command, capture_output=True, text=True).stderr


def test_a_probe_file_that_chooses_jtag_keeps_it(tmp_path):
    (tmp_path / "mine.cfg").write_text("adapter driver jlink\ntransport select jtag")
    images = built("paper", "stm32f100")
    command = flash_command(images, 1, str(tmp_path / "mine.cfg"))
    command[-1] = "echo <[transport select]>; shutdown"
    done = subprocess.run(command, cwd=images.folder, capture_output=True, text=True)
    assert "<jtag>" in done.stderr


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
