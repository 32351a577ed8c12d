"""Renders the files that join a pack's filter, the portable firmware and a board."""

import csv
import io
from itertools import groupby

from packtherm.cell.design import PackDesign
from packtherm.diagnostics.thresholds import SETTLE_S
from packtherm.emit.sources import filter_sources
from packtherm.emit.templates import render
from packtherm.errors import InputError
from packtherm.estimates import Alarm, Status
from packtherm.images.board import Board
from packtherm.images.board_file import McuFile, MemoryTable, port_and_number
from packtherm.images.manifest import image_hash
from packtherm.images.ntc import ntc_curve
from packtherm.model.discrete import PackModel
from packtherm.model.limits import steps_in
from packtherm.native.toolchain import CPUS, Cpu
from packtherm.pack.pack import Pack
from packtherm.protocol.budget import chain_budget
from packtherm.protocol.messages import scaled

HOST_FULL_SCALE_V = 8.0
"""The host has no ADC. This is for a simulated one."""

MEMORY_SCRIPT = "fw_memory.ld"
_RESERVED_PREFIXES = ("fw", "stm32")
_MOST_BAUD_ERROR = 0.01
_LONGEST_STEP_S = 0.4
_CHAIN_STATUS = [bit for bit in Status if bit >= Status.OWN_TIME and bit != Status.NO_REPORT]


def require_fit(model: PackModel, board: Board) -> None:
    """Raises `InputError`, with the numbers, unless the board has the inputs and the links for
    the pack; `CheckError` if the chain does not fit its step."""
    pack = model.pack
    if not pack.spec.firmware.chain:
        raise InputError(f"{pack.source}: firmware.chain is false; remove it to build a chain")
    if pack.prefix.split("_")[0] in _RESERVED_PREFIXES:
        raise InputError(
            f"{pack.source}: the firmware's own names start with {pack.prefix.split('_')[0]}; "
            "set another pack.prefix"
        )
    ntc_curve(pack)
    budget, spec = chain_budget(model), board.spec
    if not isinstance(spec, McuFile):
        return
    unfit = f"{pack.source} does not fit the board {board.name}"
    for cell, fed in enumerate(pack.fed):
        if len(fed) > spec.pins.most_sensors:
            raise InputError(
                f"{unfit}: cell {cell + 1} has {len(fed)} sensors, and the board reads "
                f"{spec.pins.most_sensors} ({len(spec.pins.sensors)} pins, {len(spec.pins.select)} "
                "select lines); use fewer, or add to pins.sensors or pins.select in your own board"
            )
    full_V = max(max(cell.electrical.ocv_V or [0.0]) for cell in pack.cells)
    if full_V > 0.95 * spec.analog.full_scale_V:
        raise InputError(
            f"{unfit}: a full cell has {full_V:g} V, and the voltage input's range ends at "
            f"{spec.analog.full_scale_V:g} V; raise analog.voltage_divider in your own board"
        )
    if budget.compute_s > _LONGEST_STEP_S:
        raise InputError(
            f"{unfit}: computing a step may take {budget.compute_s:.2f} s, and the watchdog allows "
            f"{_LONGEST_STEP_S} s; use a coarser cell.grid or a shorter pack.step_s"
        )
    if (baud := budget.baud) > spec.chip.max_baud:
        raise InputError(
            f"{unfit}: the chain runs at {baud} baud, and the board keeps up with "
            f"{spec.chip.max_baud}; lower firmware.baud, lengthen pack.step_s or change board"
        )
    divisor = min(max(round(spec.chip.uart_clock_Hz / baud), 16), 0xFFFF)
    nearest = round(spec.chip.uart_clock_Hz / divisor)
    if abs(nearest / baud - 1) > _MOST_BAUD_ERROR:
        raise InputError(
            f"{unfit}: its UARTs cannot run at {baud} baud; "
            f"the nearest is firmware.baud = {nearest}"
        )


def memory_script(pack: Pack, memory: MemoryTable) -> bytes:
    """The start of the linker script."""
    return render("firmware/memory.ld.j2", name=pack.name, memory=memory).encode()


def _wiring(model: PackModel, spec: McuFile) -> bytes:
    pack, pins = model.pack, spec.pins.sensors
    text = io.StringIO()
    rows = csv.writer(text, lineterminator="\n")
    rows.writerow(["cell", "image", "sensor", "pin", "multiplexer_address"])
    for cell, (kind, fed) in enumerate(zip(model.kind_of, pack.fed, strict=True)):
        inputs = [
            (pack.sensors[sensor].name, pins[slot % len(pins)], str(slot // len(pins)))
            for slot, sensor in enumerate(fed)
        ]
        rows.writerows([cell + 1, f"kind{kind + 1}", *each] for each in inputs or [("", "", "")])
    return text.getvalue().encode()


def firmware_sources(design: PackDesign, board: Board) -> dict[str, bytes]:
    """What a build needs beside the filter's sources, and the wiring list, by name."""
    model, pack, spec, table = design.model, design.pack, board.spec, design.pack.spec.firmware
    settling_s = max(SETTLE_S, design.performance.settled_steps * pack.step_s)
    mcu = spec if isinstance(spec, McuFile) else None
    cpu = CPUS[mcu.cpu] if mcu else Cpu((), ())
    numbered = groupby(enumerate(model.kind_of, 1), key=lambda pair: pair[1])
    context = {
        "name": pack.name,
        "p": pack.prefix,
        "P": pack.prefix.upper(),
        "hashes": [image_hash(pack, spec.numeric, kind) for kind in range(len(model.kinds))],
        "stretches": [(max(cells)[0], kind + 1) for kind, cells in numbered],
        "baud": chain_budget(model).baud,
        "injection": table.injection,
        "settle_steps": min(steps_in(settling_s, pack.step_s), 2**31),
        "stuck_steps": table.stuck_s and steps_in(table.stuck_s, pack.step_s),
        "ambient_scaled_C": scaled(pack.sinks[0].default_C),
        "limit_scaled_C": scaled(pack.spec.alarms.limit_C),
        "full_scaled_V": scaled(mcu.analog.full_scale_V if mcu else HOST_FULL_SCALE_V),
        "status_bits": _CHAIN_STATUS,
        "hot_reading": Alarm.HOT_READING.value,
        "ntc": ntc_curve(pack),
        "pack_sources": [*filter_sources(model.pack, []), "fw_config.c"],
        "cpu": spec.cpu,
        "flags": cpu,
        "board": board,
    }
    names = ["config.h", "config.c", "build.cmake"]
    if mcu:
        names.append("pins.h")
        context |= {"mcu": mcu, "port_and_number": port_and_number}
        context["channel"] = {pin: index for index, pin in enumerate(mcu.chip.adc_pins)}
    files = {f"fw_{name}": render(f"firmware/{name}.j2", **context).encode() for name in names}
    if mcu:
        files |= {MEMORY_SCRIPT: memory_script(pack, mcu.memory), "wiring.csv": _wiring(model, mcu)}
    return files
