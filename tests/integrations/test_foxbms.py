"""The adapter of docs/integrations.md, on foxBMS's kind of core."""

import subprocess
from pathlib import Path

import numpy as np

from packtherm import Alarm
from tests.integrations.support import (
    ROWS,
    assert_as_reference,
    c_table,
    generated,
    home_design,
    measured,
    program,
    run,
    with_failing_cells,
)
from tests.support import tool

CORE = "-mcpu=cortex-r5 -mbig-endian -mfpu=vfpv3-d16 -mfloat-abi=hard -nostdlib -ffreestanding"
OPTIONS = "-std=c11 -O2 -Wall -Wextra -Wconversion -Werror"
INVALID, STOPPED = 9999, 9998


def test_the_adapter_runs_on_a_big_endian_cortex_r5f_within_its_tasks_stack(tmp_path):
    design = home_design()
    here, sources = Path(__file__).parent, generated(design, tmp_path)
    mA, mV, ddegC = (
        np.rint(x * by)
        for x, by in zip(with_failing_cells(*measured(design)), (1000, 1000, 10), strict=True)
    )
    mA[40:50] = mV[140:170] = ddegC[160:260] = np.inf  # The drivers stop for a while.
    rows = np.nan_to_num(np.c_[mA, mV, ddegC], nan=INVALID, posinf=STOPPED).astype(int)
    mA, mV, ddegC = (np.where(np.isinf(x), np.nan, x) for x in (mA, mV, ddegC))
    (tmp_path / "rows.h").write_text(f"#define ROWS {c_table(rows)}\n")
    (tmp_path / "adapter.c").write_text(program("c"))
    sources += [tmp_path / "adapter.c", here / "foxbms_task.c"]
    flags = [*CORE.split(), *OPTIONS.split(), "-I", here, "-I", tmp_path]
    run(tool("arm-none-eabi-gcc"), *flags, *sources, "-o", tmp_path / "task")
    said = subprocess.check_output([tool("qemu-armeb"), "-cpu", "cortex-r5f", tmp_path / "task"])
    *steps, stack_bytes = np.frombuffer(said, ">f4")
    print(f"stack: {stack_bytes:g} bytes")
    max_C, alarm = np.reshape(steps, (ROWS, 2, -1)).swapaxes(0, 1)
    assert (alarm == assert_as_reference(design, max_C, mA / 1000, mV / 1000, ddegC / 10)).all()
    assert not alarm[:440].any()
    assert int(alarm[-1, 7]) & Alarm.VOLTAGE_DROP
    assert int(alarm[-1, design.pack.sensors[0].cell]) & Alarm.HOT_READING
    assert 0 < stack_bytes <= 1024
