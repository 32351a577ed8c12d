"""build, flash, emulate and monitor, as users run them."""

import csv
import json
import os
import pty
import select
import shlex
import sys
import threading
from contextlib import contextmanager
from pathlib import Path

import numpy as np
import pytest

import packtherm
from packtherm import Status
from packtherm.chain import monitor
from packtherm.chain.emulator import emulated_port
from packtherm.cli import main
from packtherm.cli.live import show_rounds
from packtherm.logs.write import write_log
from packtherm.resources import example_names
from tests.chain.support import Rig
from tests.images.built import SINGLE, built, pack_of


@pytest.fixture
def cli(monkeypatch, capsys, tmp_path):
    """Runs a command line in a folder with a space in its name; gives status, output and errors."""
    (tmp_path / "my päck").mkdir()
    monkeypatch.chdir(tmp_path / "my päck")

    def run(*arguments):
        monkeypatch.setattr(sys, "argv", ["packtherm", *map(str, arguments)])
        with pytest.raises(SystemExit) as exit:
            main()
        return (exit.value.code, *capsys.readouterr())

    return run


def columns(path):
    with open(path, encoding="utf-8") as text:  # noqa: PTH123
        header, *rows = csv.reader(text)
    table = np.array([[float(value or "nan") for value in row] for row in rows])
    return dict(zip(header, table.T, strict=True))


def test_build_prints_each_images_size(cli, tmp_path):
    (tmp_path / "pack.toml").write_text(SINGLE)
    status, out, _ = cli("build", "../pack.toml", "--board", "stm32f100", "-o", "the images")
    size = (tmp_path / "my päck" / "the images" / "kind1.bin").stat().st_size
    assert status == 0 and f"{size} of 131072" in out and "of 8192" in out


@pytest.mark.parametrize("example", example_names())
def test_init_switches_injection_off(cli, example):
    assert cli("init", "pack.toml", "--example", example)[0] == 0
    firmware = packtherm.load_pack("pack.toml").spec.firmware
    assert not (firmware.chain and firmware.injection)


@pytest.mark.parametrize("injection", ["true", "false"])
def test_build_and_flash_warn_while_injection_is_on_and_either_can_be_watched(cli, injection):
    Path("pack.toml").write_text(f"{SINGLE}[firmware]\ninjection = {injection}")
    for command in ("build pack.toml --board stm32f100 -o images", "flash images --dry-run"):
        assert ("warning: these images accept" in cli(*command.split())[2]) == (injection == "true")
    status, out, _ = cli("monitor", "images", "--emulate", "--steps", 1)
    assert status == 0 and "1 of 1 cells" in out and "injected" in out


def test_emulate_writes_what_replay_writes(cli, tmp_path):
    pack = pack_of("single")
    (tmp_path / "pack.toml").write_text(pack.text)
    write_log(pack, packtherm.simulate(pack).log[:200], tmp_path / "log.csv")
    inputs = ["../pack.toml", "../log.csv"]
    assert cli("replay", *inputs, "-o", "r.csv", "--field", "r.npz")[0] == 0
    status, out, _ = cli("emulate", *inputs, "--board", "host", "-o", "e.csv", "--field", "e.npz")
    assert status == 0 and "injected readings" in out
    expected = columns("r.csv") | {"cell1_status": np.full(200, Status.INJECTED)}
    assert list(columns("e.csv")) == list(expected)
    for name, values in columns("e.csv").items():
        rounded_K = 1 / 256 if "margin" in name else 0
        np.testing.assert_allclose(values, expected[name], rtol=0, atol=0.002 + rounded_K)
    fields = [np.load(name)["temperature_C"] for name in ("e.npz", "r.npz")]
    np.testing.assert_allclose(*fields, rtol=0, atol=0.002)


def test_replay_emulate_and_build_print_one_json_object(cli, tmp_path):
    pack = pack_of("small")
    log = packtherm.simulate(pack).log[:20]
    log.reading_C[15:, 1] = 75.0
    (tmp_path / "pack.toml").write_text(pack.text)
    write_log(pack, log, tmp_path / "log.csv")
    for command in (["replay"], ["emulate", "--board", "host"]):
        found = json.loads(cli(*command, "../pack.toml", "../log.csv", "-o", "e.csv", "--json")[1])
        hottest_C = max(columns("e.csv")[f"cell{n}_max_C"].max() for n in "1234")
        assert found["peak"]["max_C"] == pytest.approx(hottest_C, abs=1e-4)
        assert {"cell": 2, "alarm": "HOT_READING", "time_s": 15} in found["alarms"]
        assert (found["rows"], found["files"]) == (20, ["e.csv"])
        assert found["emulated"] == (command[0] == "emulate")
    (tmp_path / "pack.toml").write_text(SINGLE)
    found = json.loads(cli("build", "../pack.toml", "--board", "stm32f100", "-o", "i", "--json")[1])
    assert found["images"][0]["flash_bytes"] == Path("i/kind1.bin").stat().st_size


@pytest.mark.parametrize("command", ["build", "emulate"])
def test_a_module_is_told_that_its_code_goes_into_the_users_firmware(cli, command):
    assert cli("init", "pack.toml", "--example", "lfp280-home")[0] == 0
    assert cli("simulate", "pack.toml", "-o", "log.csv")[0] == 0
    log = ["log.csv"] * (command == "emulate")
    status, _, said = cli(command, "pack.toml", *log, "--board", "stm32f100", "-o", "out")
    assert status == 2 and "into your own firmware" in said and not Path("out").exists()


def test_a_dry_run_prints_commands_that_a_shell_takes(cli):
    folder = built("paper", "stm32f100").folder
    status, out, _ = cli("flash", folder, "--dry-run")
    first, *commands = (shlex.split(line, comments=True) for line in out.splitlines())
    assert status == 0 and first == ["cd", str(folder)]
    assert [line[-1] for line in commands] == [
        f"program kind{n}.hex verify reset exit" for n in "123"
    ]


def test_flash_walks_through_the_cells_and_stops_when_nobody_answers(cli, monkeypatch):
    flashed, answers = [], ["", ""]

    def answer(prompt):
        if not answers:
            raise EOFError
        return answers.pop()

    monkeypatch.setattr("builtins.input", answer)
    monkeypatch.setattr("packtherm.images.flash.flash", lambda _, cell, __: flashed.append(cell))
    status, _, errors = cli("flash", built("paper", "stm32f100").folder)
    assert (status, flashed) == (2, [1, 2]) and "stopped before cell 3" in errors


def test_monitor_watches_the_emulator_and_its_readings_are_a_log(cli, tmp_path, monkeypatch):
    monkeypatch.setattr(monitor.time, "sleep", lambda _: None)
    images = built("small", "host")
    log = packtherm.simulate(images.pack).log[:6]
    log.reading_C[4:, 1] = 75.0
    write_log(images.pack, log, tmp_path / "log.csv")
    outputs = ["-o", "out.csv", "--readings", "seen.csv", "--field", "field.npz"]
    status, out, _ = cli("monitor", images.folder, "--emulate", "--log", "../log.csv", *outputs)
    lines = out.splitlines()
    assert status == 0 and len(lines) == 6 and all("injected" in line for line in lines)
    assert ["ALARM cell 2" in line for line in lines] == [False] * 4 + [True] * 2
    expected = packtherm.replay(images.pack, log, field=True)
    np.testing.assert_allclose(columns("out.csv")["cell2_max_C"], expected.max_C[:, 1], atol=0.002)
    np.testing.assert_allclose(
        np.load("field.npz")["temperature_C"], expected.field_C[-1:], atol=0.002
    )
    seen = packtherm.read_log(images.pack, "seen.csv")
    np.testing.assert_allclose(seen.reading_C, log.reading_C, atol=1e-4)


def test_on_a_terminal_monitor_shows_a_table_that_names_a_broken_sensor(monkeypatch, capsys):

    rig = Rig()
    rig.forced[3, 1] = 0
    monkeypatch.setattr(sys.stdout, "isatty", lambda: True)
    monkeypatch.setenv("COLUMNS", "200")
    show_rounds(rig.client.pack, iter([(2.0, rig.after(3))]))
    row = next(line for line in capsys.readouterr().out.splitlines() if "cell4_top" in line)
    assert "hot reading" in row and "sensor shorted" in row


@contextmanager
def on_a_serial_port(images):
    """The name of a pseudo-terminal that has the images at its far end."""
    ours, theirs = pty.openpty()
    done = threading.Event()

    def carry(chain):
        while not done.is_set():
            if select.select([ours], [], [], 0.005)[0]:
                chain.write(os.read(ours, 4096))
            os.write(ours, chain.read(0))

    with emulated_port(images) as chain:
        carrier = threading.Thread(target=carry, args=[chain])
        carrier.start()
        try:
            yield os.ttyname(theirs)
        finally:
            done.set()
            carrier.join()
            os.close(ours)
            os.close(theirs)


# With a step of ten minutes the one round ends when all have answered, however busy the machine.
SLOW = SINGLE.replace("cells = 1", "cells = 1\nstep_s = 600")


def test_monitor_is_the_host_on_a_serial_port(cli, tmp_path):
    (tmp_path / "pack.toml").write_text(SLOW)
    images = packtherm.build(packtherm.load_pack("../pack.toml"), "host", "images")
    with on_a_serial_port(images) as port:
        status, out, _ = cli("monitor", "images", "--port", port, "--steps", 1, "-o", "out.csv")
    assert status == 0 and "1 of 1 cells" in out and "adc failed" in out
    assert int(columns("out.csv")["cell1_status"][0]) & Status.ADC_FAILED


def test_monitor_fails_if_a_cell_never_reports_or_runs_a_wrong_image():

    rig = Rig()
    rig.chain.cut(2)
    with pytest.raises(packtherm.CheckError, match="cell 3 never reported"):
        show_rounds(rig.client.pack, enumerate(rig.rounds(2)))
    rig.chain.boot(0, image=rig.nodes.kinds[1])
    with pytest.raises(packtherm.CheckError, match="cell 1 runs kind2"):
        show_rounds(rig.client.pack, enumerate(rig.rounds(2)))


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        ([], "either --port DEVICE or --emulate"),
        (["--port", "no such port"], "cannot open it as a serial port"),
        (["--port", "p", "--inject"], "--inject needs a --log"),
        (["--port", "p", "--current", "nan"], "the current is nan"),
    ],
)
def test_monitor_refuses_bad_options_and_writes_nothing(cli, options, cause):
    status, _, errors = cli("monitor", built("small", "host").folder, *options, "-o", "out.csv")
    assert status == 2 and cause in errors and os.listdir() == []  # noqa: PTH208


@pytest.mark.parametrize("command", ["flash", "monitor"])
def test_a_folder_without_images_is_refused(cli, command):
    status, _, errors = cli(command, ".", "--dry-run" if command == "flash" else "--emulate")
    assert status == 2 and "make one with packtherm build" in errors
