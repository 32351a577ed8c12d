"""The flashed binaries, from reset, against a model of the chips' registers."""

import math

import numpy as np
import pytest

from packtherm import build
from packtherm.estimates import Alarm, Status
from packtherm.images.board import load_board
from packtherm.model.discrete import build_model
from packtherm.protocol import messages
from packtherm.protocol.budget import RELAY_S, chain_budget
from packtherm.protocol.frames import Frame, Parser, encode
from packtherm.protocol.messages import Block, FrameType, Summary
from tests.images.built import built, pack_of
from tests.images.register_model import Stm32

both_chips = pytest.mark.parametrize("board", ["stm32f405", "stm32f100"])
SENSORS = 25
CYCLES_PER_INSTRUCTION = 2  # Ample: a Cortex-M3 without wait states takes 1, or 2 for a load.


def divider(temperature_C):
    ohm = 10e3 * math.exp(3435 * (1 / (temperature_C + 273.15) - 1 / 298.15))
    return ohm / (ohm + 10e3)


class Bench:
    """Cell 1 of the paper's pack: 25 NTCs on four multiplexers, and its voltage halved."""

    def __init__(self, board, images=None, **chip):
        self.images = images or built("paper", board)
        self.voltage_level = 3.712 / 2 / chip.get("supply_V", 3.3)
        self.levels = [divider(25)] * SENSORS
        self.chip = Stm32(board, self.images.file(0, ".bin").read_bytes(), self.analog, **chip)
        self.step = 0

    def analog(self, pin):
        if pin == "PA1":
            return self.voltage_level
        address = sum(self.chip.output(f"PB{12 + bit}") << bit for bit in range(4))
        return self.levels[4 * address + ["PC0", "PC1", "PC2", "PC3"].index(pin)]

    def tick(self, blocks=0):
        self.step += 1
        self.chip.receive(1, encode(messages.tick(self.step, blocks, 1, 1, 0, 10.0, [25.0])))
        return self.heard()

    def heard(self):
        reports = [messages.report_in(frame) for frame in Parser().feed(bytes(self.chip.sent[1]))]
        self.chip.sent[1].clear()
        return reports


@both_chips
def test_each_sensor_is_read_through_its_multiplexer_from_counts_to_degrees(board):
    bench = Bench(board)
    true_C = np.random.default_rng(0).permutation(np.linspace(-40, 104, SENSORS))
    bench.levels = [round(divider(t) * 4096) / 4096 for t in true_C]
    summary, readings = bench.tick(Block.READINGS)

    ohm = 10e3 / (1 / np.array(bench.levels) - 1)
    exact_C = 1 / (np.log(ohm / 10e3) / 3435 + 1 / 298.15) - 273.15
    assert readings.values[1:] == pytest.approx(exact_C, abs=0.015)
    assert readings.values[1:] == pytest.approx(true_C, abs=0.1)
    assert readings.values[0] == pytest.approx(3.712, abs=0.003)
    # No cell has all these temperatures, so the filter sets the coldest aside and waits for the
    # warmest to be confirmed. The driver doubts none.
    by_filter = Status.SENSOR_SUSPECT | Status.READING_MISSING
    assert Status(summary.status) == Status.RESTARTED | by_filter
    # The delay loop's two instructions take three cycles or more.
    assert bench.chip.least_settling * 1.5 / bench.chip.core_Hz >= 100e-6


def voltage_V(bench):
    return bench.tick(Block.READINGS)[1].values[0]


@both_chips
@pytest.mark.parametrize("supply_V", [2.4, 3.0, 3.25, 3.6])
def test_the_cells_voltage_is_right_on_any_supply(board, supply_V):
    assert voltage_V(Bench(board, supply_V=supply_V)) == pytest.approx(3.712, abs=0.003)


@pytest.mark.parametrize(("internal_V", "calibration"), [(1.18, None), (1.21, 0xFFFF), (1.21, 0)])
def test_the_f405_uses_its_factory_calibration_unless_that_is_blank(internal_V, calibration):
    bench = Bench("stm32f405", supply_V=3.0, internal_V=internal_V, calibration=calibration)
    assert voltage_V(bench) == pytest.approx(3.712, abs=0.003)


@pytest.mark.parametrize(("internal_V", "level"), [(0.0, 0.6), (2.9, 0.6), (1.2, 1.0)])
def test_a_broken_internal_reference_or_a_clipped_input_gives_no_voltage(internal_V, level):
    bench = Bench("stm32f100", supply_V=3.0, internal_V=internal_V)
    bench.voltage_level = level
    assert np.isnan(voltage_V(bench))


def test_a_stated_reference_beats_the_internal_one_unless_it_is_far_off(tmp_path):
    (tmp_path / "board.toml").write_text('base = "stm32f100"\n[analog]\nreference_V = 3.3')
    images = build(pack_of("single"), tmp_path, tmp_path / "images")
    for chip in ({"internal_V": 1.23}, {"supply_V": 3.0}):
        assert voltage_V(Bench("stm32f100", images, **chip)) == pytest.approx(3.712, abs=0.003)


@both_chips
def test_open_and_shorted_sensors_are_named_and_a_short_drives_the_alarm_pin(board):
    bench = Bench(board)
    bench.levels[17] = 1.0
    (summary,) = bench.tick()
    assert summary.status & Status.SENSOR_OPEN
    assert (summary.bad_sensor, summary.alarm, bench.chip.output("PC8")) == (18, 0, False)
    bench.levels[6] = 0.0
    (summary,) = bench.tick()
    assert summary.status & Status.SENSOR_SHORTED
    assert (summary.bad_sensor, summary.alarm) == (7, Alarm.HOT_READING)
    assert bench.chip.output("PC8")
    assert summary.max_C == pytest.approx(25, abs=0.1)


@both_chips
@pytest.mark.parametrize("crystal_Hz", [8e6, None])
def test_clock_and_baud_rate_are_right_with_or_without_the_crystal(board, crystal_Hz):
    chip = Bench(board, crystal_Hz=crystal_Hz).chip
    assert chip.core_Hz == {"stm32f405": 48e6, "stm32f100": 24e6}[board]
    assert [chip.baud(1), chip.baud(2)] == pytest.approx([115200] * 2, rel=0.005)
    assert chip.get("SYSTICK", "RVR") + 1 == chip.core_Hz / 100


@both_chips
def test_a_dead_adc_is_reported_and_does_not_hang_the_node(board):
    (summary,) = Bench(board, adc_works=False).tick()
    assert summary.status & Status.ADC_FAILED
    assert summary.status & Status.GUESSED


@both_chips
def test_the_watchdog_is_started_and_is_fed_only_while_time_passes(board):
    bench = Bench(board)
    chip = bench.chip
    assert chip.watchdog_keys == [0xCCCC, 0x5555]
    assert 4 * 2 ** chip.get("IWDG", "PR") * chip.get("IWDG", "RLR") / 32e3 == 1.0
    bench.tick()
    assert len(chip.watchdog_keys) == 2
    chip.pass_time(0.1)
    assert chip.watchdog_keys[2:] == [0xAAAA] * 10


@both_chips
def test_without_ticks_the_node_steps_by_its_own_timer(board):
    bench = Bench(board)
    bench.tick()
    bench.chip.pass_time(1.25)
    assert bench.heard() == []
    bench.chip.pass_time(1.05)
    summaries = bench.heard()
    assert [summary.step for summary in summaries] == [2, 3]
    assert all(summary.status & Status.OWN_TIME for summary in summaries)


def test_the_slowest_board_keeps_within_the_budgets_allowances_and_its_stack():
    bench = Bench("stm32f100")
    chip, budget = bench.chip, chain_budget(build_model(bench.images.pack))
    (summary,) = bench.tick()
    assert isinstance(summary, Summary)

    def seconds_to_answer(uart, frame):
        """From a frame's last byte to the first that it causes on the up link."""
        wire = encode(frame)
        chip.receive(uart, wire[:-1])
        chip.first_sent_at.clear()
        start = chip.instructions
        chip.receive(uart, wire[-1:])
        return (chip.first_sent_at[1] - start) * CYCLES_PER_INSTRUCTION / chip.core_Hz

    relay_s = seconds_to_answer(2, Frame(FrameType.SUMMARY, 1, bytes(range(1, 44))))
    step_s = seconds_to_answer(1, messages.tick(2, 0, 1, 0, 2560, 10.0, [25.0]))
    conversions_s = (SENSORS + 3) * 4 * 252 / 12e6
    assert relay_s <= RELAY_S
    assert step_s + conversions_s <= budget.compute_s
    assert chip.stack_used_bytes <= load_board("stm32f100").spec.memory.stack_bytes / 2
