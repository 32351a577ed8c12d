"""The real node code on simulated wires: addresses, images, time, charge and injection."""

import struct
import subprocess
from pathlib import Path

import numpy as np
import pytest

from benchmarks.chain.losses import last_cells_shares
from benchmarks.chain.round import long_pack, rounds
from benchmarks.chain.simulator import Nodes, SimulatedChain, node_sources
from packtherm.chain.client import ChainClient
from packtherm.estimates import Alarm, Status
from packtherm.images.build import build
from packtherm.pack.load import parse_pack
from packtherm.protocol import messages
from packtherm.protocol.frames import Frame, Parser, encode
from packtherm.protocol.messages import Block, Flag, FrameType
from packtherm.simulation.simulate import simulate
from tests.chain.support import Rig, nodes_of
from tests.images.built import LIMIT, SINGLE, built

SEALED = "[firmware]\ninjection = false\n"


def test_96_cells_finish_each_round_inside_a_second_at_115200_baud(tmp_path):
    nodes = Nodes(build(long_pack(96), "host", tmp_path))
    found, chain = rounds(nodes, 10)
    assert (len(nodes.kinds), nodes.budget.baud) == (3, 115200)
    assert all(len(result.summaries) == 96 and not result.status.any() for result in found)
    assert chain.overruns == 0
    # The wire alone needs this long for the summaries, and check must not promise too much.
    longest_s = max(result.elapsed_s for result in found)
    assert 96 * 47 * 10 / 115200 < longest_s <= nodes.budget.round_s + 1e-4 < 1


def test_with_1_percent_lost_on_each_link_cell_96_gets_its_ticks_and_is_heard(tmp_path):
    text = SINGLE.replace("cells = 1", "cells = 96") + "[firmware]\nbaud = 230400\n"
    nodes = Nodes(build(parse_pack(text, "long.toml"), "host", tmp_path))
    ticks, summaries = last_cells_shares(nodes, 0.01, 100)
    assert ticks >= 0.99 and summaries >= 0.96


def test_copies_of_ticks_and_summaries_are_no_fault_and_fit_the_budget():
    rig = Rig()
    rig.client.summary_twice = True
    found = rig.rounds(20)[2:]
    assert not any(result.status.any() for result in found) and rig.chain.overruns == 0
    longest_s = max(result.elapsed_s for result in found)
    assert longest_s <= rig.nodes.budget.asking_s([], everyone=False, twice=True)


def test_a_host_that_knows_no_extension_gets_each_summary_once_and_short():
    chain = SimulatedChain(nodes_of("small"))
    chain.write(encode(messages.tick(0, Flag.RESTART, 1, 0, 0, 1.0, [25.0, 25.0])))
    assert [len(frame.payload) for frame in Parser().feed(chain.wait(1.0))] == [35] * 4


def test_asking_for_values_takes_no_longer_than_the_budget_says():
    rig = Rig()
    rig.after(1)
    for cell in (None, 0, 3):
        result = rig.after(1, Block.FIELD | Block.READINGS, cell)
        fields = {a.cell: a.values for a in result.answers if a.block == Block.FIELD}
        assert sorted(fields) == ([0, 1, 2, 3] if cell is None else [cell])
        assert all(field.max() == result.summaries[at].max_C for at, field in fields.items())
        assert result.elapsed_s <= rig.nodes.budget.asking_s([27, 2], everyone=cell is None)


def test_a_wrong_image_is_named_and_nobody_uses_its_values():
    rig = Rig()
    kinds = rig.nodes.images.manifest.kind_of_cell
    rig.chain.boot(1, image=rig.nodes.kinds[kinds[0] - 1])
    rig.chain.wait(0.01)
    result = rig.after(3)
    assert f"cell 2 runs kind{kinds[0]} but needs kind{kinds[1]}" in result.faults[0]
    assert sorted(result.summaries) == [0, 2, 3]
    assert result.status[1] == Status.WRONG_IMAGE | Status.NO_REPORT
    assert result.status[0] & Status.UPPER_SILENT and result.status[2] & Status.LOWER_SILENT


def test_an_image_of_another_pack_is_named_and_still_passes_on_the_others():
    rig = Rig()
    rig.chain.boot(0, image=nodes_of("single").kinds[0])
    rig.chain.wait(0.01)
    result = rig.after(3)
    assert "cell 1 runs an image of another pack" in result.faults[0]
    assert sorted(result.summaries) == [1, 2, 3]


def test_a_chain_with_too_many_mcus_is_named():
    rig = Rig()
    client = ChainClient(built("single", "host"), rig.chain)
    faults = client.round(Rig("single").log, 0).faults
    assert "the chain has more MCUs than the pack's 1 cells" in faults


def test_without_the_host_nodes_keep_one_time_and_say_that_they_are_degraded():
    rig = Rig()
    rig.after(5)
    reports = [messages.report_in(frame) for frame in Parser().feed(rig.chain.wait(300))]
    assert all(report.status & Status.OWN_TIME for report in reports)
    for number in range(1, 5):
        steps = [report.step for report in reports if report.number == number]
        assert steps == list(range(5, 5 + len(steps))) and 295 < len(steps) < 305
    # Their clocks differ by seconds over this time, and yet they still hear each other.
    deaf = Status.LOWER_SILENT | Status.UPPER_SILENT | Status.NEIGHBOUR_STALE
    assert not any(report.status & deaf for report in reports[-40:])


def test_after_lost_ticks_a_node_says_for_a_while_that_it_is_recovering():
    rig = Rig()
    rig.after(5)
    rig.chain.cut(1, up=False)
    rig.after(10)
    rig.chain.cut(1, False, False)
    status = np.array([result.status for result in rig.rounds(50)])
    assert (status & Status.RECOVERING != 0).sum(0).tolist() == [0, 40, 40, 40]
    assert not status[-1].any()


def test_a_new_host_takes_over_and_only_a_restart_clears_alarms():
    rig = Rig()
    rig.forced[0, 1] = 0
    rig.after(2)
    rig.forced.clear()
    rig.chain.wait(20)
    rig.new_host()
    result = rig.after(5)
    assert len(result.summaries) == 4 and not (result.status & Status.OWN_TIME).any()
    assert result.alarm[0] == Alarm.HOT_READING and rig.chain.alarm_pin(0)
    rig.chain.wait(20)
    rig.new_host(restart=True)
    assert not rig.after(1).alarm.any() and not rig.chain.alarm_pin(0)


def test_the_host_keeps_an_alarm_that_a_reset_has_wiped():
    rig = Rig()
    rig.forced[1, 1] = 0
    rig.after(2)
    rig.forced.clear()
    rig.chain.boot(1)
    result = rig.after(3)
    assert result.summaries[1].alarm == 0 and result.alarm[1] == Alarm.HOT_READING


def test_a_node_that_never_had_a_host_still_raises_its_alarm_pin():
    chain = SimulatedChain(nodes_of("small"))
    for cell, ratio in enumerate([32768, 32768, 32768, 9000]):  # 25 °C, and 82 °C
        chain.ratios(cell)[1] = ratio
    chain.wait(3)
    assert [chain.alarm_pin(cell) for cell in range(4)] == [False, False, False, True]


def test_a_chain_that_never_had_a_host_raises_no_alarm_over_udds():
    nodes = nodes_of("paper-sparse")
    chain, log = SimulatedChain(nodes), simulate(nodes.images.pack).log
    for row in range(len(log)):
        chain.show(log, row)
        chain.wait(1.0)
    assert not any(map(chain.alarm_pin, range(3)))


def test_the_margins_of_a_cell_without_a_sensor_widen_with_its_neighbours():
    """The doubt travels in the face frames."""
    clean, rig = Rig(), Rig()
    rig.after(100)
    rig.forced = {(1, 1): 65535, (3, 1): 65535}
    widened_K = rig.after(200).summaries[2].max_margin_K
    assert widened_K > clean.after(300).summaries[2].max_margin_K + 0.3


def test_a_host_that_does_not_ask_for_both_limits_knows_only_that_without_a_table():
    rig = Rig(more=LIMIT)
    rig.client.both_limits = False
    heard = rig.after(3)
    assert heard.discharge_limit_A == heard.limit_A > 0 and np.isnan(heard.charge_limit_A)


def test_the_limit_outlasts_a_few_lost_reports_and_is_0_while_a_cell_stays_silent():
    rig = Rig(more=LIMIT)
    heard = rig.after(20)
    assert heard.limit_A == min(summary.limit_A for summary in heard.summaries.values()) > 0
    rig.chain.cut(3)
    limits_A = [result.limit_A for result in rig.rounds(6)]
    assert all(0 < limit_A <= heard.summaries[3].limit_A for limit_A in limits_A[:4])
    assert limits_A[4:] == [0, 0]
    rig.chain.cut(3, False, False)
    assert rig.after(3).limit_A > 0


# At 20 A the cell makes 2 W of ohmic heat. An error of 1 % in its charge adds 0.2 W.
@pytest.mark.parametrize("trouble", ["reboot", "lost ticks"])
def test_the_charge_count_survives(trouble):
    clean, rig = Rig(), Rig()
    rig.after(200)
    if trouble == "reboot":
        rig.chain.boot(1, off_s=5)
    rig.chain.cut(1, down=trouble == "lost ticks", up=False)
    rig.after(100)
    rig.chain.cut(1, False, False)
    expected_W = clean.after(303).summaries[1].heat_W
    assert rig.after(3).summaries[1].heat_W == pytest.approx(expected_W, abs=0.01)


def test_a_node_that_joins_in_mid_drive_takes_its_charge_from_the_voltage_not_initial_soc():
    clean, rig = Rig(), Rig(restart=False)
    rig.row = 600  # From initial_soc, the heat would be 3.3 W too high.
    result = rig.after(3)
    assert result.status[0] & Status.RESTARTED
    assert result.summaries[0].heat_W == pytest.approx(
        clean.after(603).summaries[0].heat_W, abs=0.05
    )


def test_injection_shows_in_every_report_and_leaves_no_trace_when_it_lapses():
    rig = Rig(inject=True)
    rig.forced = {(cell, 1): 49000 for cell in range(4)}  # 0 °C on the real sensors
    injected = rig.rounds(5)
    assert all((result.status & Status.INJECTED).all() for result in injected)
    assert injected[-1].summaries[0].mean_C > 24
    reports = [messages.report_in(frame) for frame in Parser().feed(rig.chain.wait(15))]
    first = [report for report in reports if report.number == 1]
    assert [bool(report.status & Status.INJECTED) for report in first[:12]] == [True] * 10 + [
        False
    ] * 2
    assert first[10].status & Status.RESTARTED and first[10].mean_C < 1


def test_an_image_built_without_injection_ignores_it():
    rig = Rig("single", SEALED, current_A=1.0, inject=True)
    rig.forced[0, 1] = 49000
    result = rig.after(3)
    assert result.status[0] == 0 and result.summaries[0].mean_C < 1


@pytest.mark.parametrize("poison", [np.nan, np.inf, -np.inf])
def test_a_neighbours_nan_or_infinity_leaves_the_cell_finite(poison):
    """The test plays cell 1: it hands the first MCU the number 2, and sends it face frames."""
    nodes = nodes_of("small")
    manifest, chain = nodes.images.manifest, SimulatedChain(nodes)
    chain.boot(0, image=nodes.kinds[manifest.kind_of_cell[1] - 1])
    chain.ratios(0)[1] = 32768
    chain.wait(0.01)
    sender = struct.pack("<HI", 1, manifest.images[manifest.kind_of_cell[0] - 1].image_hash)

    def step(number, values):
        face = sender + struct.pack("<4fHB10f", *values[:4], 1, 3, *values[4:])
        tick = messages.tick(number, Flag.RESTART * (number == 0), 1, 0, 0, 0.0, [25.0, 25.0])
        chain.write(encode(Frame(tick.type, number, b"\2" + tick.payload[1:])))
        chain.write(encode(Frame(FrameType.FACE, number, face)))
        reports = map(messages.report_in, Parser().feed(chain.wait(1.0)))
        return next(report for report in reports if report and report.number == 2)

    sound = [0.0, 25.0, 0.0, 0.0, *[25.0] * 9, 0.0]
    step(0, sound)
    assert not step(1, sound).status & Status.LOWER_SILENT
    for place in range(len(sound) + 1):
        summary = step(2 + place, [poison if at == place else v for at, v in enumerate(sound)])
        assert [summary.max_C, summary.mean_C] == pytest.approx([24.5, 24.5], abs=1)


@pytest.mark.parametrize("board", ["stm32f405", "stm32f100"], ids=["float", "fixed"])
def test_a_node_survives_sound_frames_with_any_content_under_sanitizers(board, tmp_path):
    sources = [*node_sources(built("small", board), 2), Path(__file__).with_name("fuzz_node.c")]
    checks = "-fsanitize=address,undefined,float-cast-overflow"
    flags = ["-O1", checks, "-fno-sanitize-recover=all"]
    subprocess.run(["gcc", *flags, *sources, "-o", tmp_path / "fuzz"], check=True)
    done = subprocess.run([tmp_path / "fuzz", "100000"], capture_output=True, text=True)
    assert done.returncode == 0, done.stdout + done.stderr
    assert int(done.stdout) > 10000
