"""The monitor's live inputs, and its files while it runs."""

import os
import signal
import subprocess
import sys
import time

import numpy as np
import pytest

import packtherm
from packtherm.chain.inputs import LiveValues, live_inputs, log_inputs
from packtherm.chain.monitor import Monitor
from packtherm.logs.log import blank_log
from tests.chain.support import Rig
from tests.images.built import built, pack_of


def test_a_step_gets_the_mean_of_the_live_current_which_holds_and_then_lapses():
    pack, warnings, now_s = pack_of("small"), [], 0.0
    values, row = LiveValues(pack, warnings.append, lambda: now_s), blank_log(pack, 1)
    assert np.isnan(values.update(row).current_A[0])
    for line in ("10", " 30 ", "", f"current_A=50 {pack.sinks[1].name}_C=12 soc=0.5"):
        values.hear(line)
    found = values.update(row)
    assert (found.current_A[0], found.sink_C[0].tolist(), found.soc[0]) == (30, [25, 12], 0.5)
    now_s = 4.0
    assert values.update(row).current_A[0] == 50 and warnings == []
    now_s = 6.0
    assert np.isnan(values.update(row).current_A[0]) and values.update(row).sink_C[0, 1] == 12
    assert warnings == ["no live current_A has come for 5 s, so it is unknown"]


@pytest.mark.parametrize("line", ["12,5", "1 2", "nan", "1e9", "amps=3", "soc=80", "current_A=1=2"])
def test_a_line_that_could_be_misread_is_left_out_with_one_warning(line):
    pack, warnings = pack_of("small"), []
    values = LiveValues(pack, warnings.append)
    values.hear(line)
    values.hear(line)
    assert np.isnan(values.update(blank_log(pack, 1)).current_A[0])
    assert len(warnings) == 1 and repr(line) in warnings[0]


@pytest.mark.parametrize("kind", ["pipe", "file"])
def test_a_live_current_heats_the_cells_and_is_recorded(kind, tmp_path):
    source, rig = tmp_path / "current", Rig()
    if kind == "pipe":
        os.mkfifo(source)
    else:
        source.write_text("999\n")  # What is past is not played.
    inputs = live_inputs(rig.client.pack, source, print)
    with source.open("a") as stream:
        stream.write("20\r\n")
    for _ in range(3000):
        if np.isfinite(inputs.update(inputs.like).current_A[0]):
            break
        time.sleep(0.01)
    rig.chain.show(rig.log, 0)
    monitor = Monitor(rig.client, inputs, None, tmp_path / "seen.csv", None)
    (_, result), _ = monitor.watch(2)
    monitor.close()
    assert result.summaries[0].heat_W == pytest.approx(Rig().after(1).summaries[0].heat_W, abs=0.01)
    assert packtherm.read_log(rig.client.pack, tmp_path / "seen.csv").current_A[0] == 20


def test_the_recording_is_on_disk_while_it_runs_and_a_silent_cell_does_not_hold_it_up(tmp_path):
    rig = Rig()
    rig.chain.show(rig.log, 0)
    rounds = Monitor(rig.client, log_inputs(rig.log), None, tmp_path / "seen.csv", None).watch()
    for step in range(10):
        rig.chain.cut(3, step >= 5, step >= 5)
        next(rounds)
        assert len((tmp_path / "seen.csv").read_text().splitlines()) >= step + 2 * (step < 5)
    seen = packtherm.read_log(rig.client.pack, tmp_path / "seen.csv")
    assert seen.reading_C[:5] == pytest.approx(rig.log.reading_C[[0] * 5], abs=0.02)


def test_a_closed_terminal_leaves_all_three_files(tmp_path):
    images = built("single", "host")
    command = [sys.executable, "-m", "packtherm", "monitor", images.folder, "--emulate"]
    command += ["-o", "out.csv", "--readings", "seen.csv", "--field", "field.npz"]
    with subprocess.Popen(
        command,
        cwd=tmp_path,
        stdout=subprocess.PIPE,
        preexec_fn=lambda: signal.signal(signal.SIGHUP, signal.SIG_DFL),
    ) as process:
        assert all(b"1 of 1 cells" in process.stdout.readline() for _ in range(2))
        process.send_signal(signal.SIGHUP)
        assert process.wait(60) == 0
    assert len(packtherm.read_log(images.pack, tmp_path / "seen.csv")) >= 2
    assert np.isfinite(np.load(tmp_path / "field.npz")["temperature_C"]).all()
