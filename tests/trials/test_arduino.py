"""The sketch of docs/integrations.md, with the generated folder as its library, in simavr."""

import re

import numpy as np

from benchmarks.chain.simulator import ntc_ratio
from tests.integrations.support import (
    ROWS,
    assert_as_reference,
    c_table,
    generated,
    home_design,
    measured,
    program,
    run,
)

# Goes before the sketch. Each look at the clock is a step later, and the last one ends the run.
PLAYER = """
#include <avr/sleep.h>
const int rows[][3] PROGMEM = %s;
long row = -1;
unsigned long played_ms() {
    if (++row == sizeof rows / sizeof *rows) { Serial.flush(); cli(); sleep_mode(); }
    return 1000 * (row + 1);
}
#define millis played_ms
#define analogRead(pin) ((int)pgm_read_word(&rows[row][(pin) - A0]))
"""
BUILDER = (
    "arduino-builder -compile -fqbn arduino:avr:mega:cpu=atmega2560 -tools /usr/bin"
    " -hardware /usr/share/arduino/hardware -hardware /usr/share/arduino-builder"
    " -prefs compiler.cpp.extra_flags=-DDECIMAL_DIG=__DECIMAL_DIG__"  # Debian's core needs it.
)


def test_the_sketch_runs_on_a_mega(tmp_path):
    design = home_design(8)
    generated(design, tmp_path / "libraries" / "pack")
    current_A, voltage_V, reading_C = measured(design)
    current_A = np.nan_to_num(current_A)
    counts = np.rint(1024 * ntc_ratio(reading_C))
    rows = np.c_[512 + 2 * current_A, np.nan_to_num(counts, nan=1023)].astype(int)
    sketch, built = tmp_path / "bms" / "bms.ino", tmp_path / "built"
    sketch.parent.mkdir()
    built.mkdir()
    sketch.write_text(PLAYER % c_table(rows) + program("cpp"))
    said = run(*BUILDER.split(), "-libraries", tmp_path / "libraries", "-build-path", built, sketch)
    print(*said.splitlines()[-2:], sep="\n")
    said = run("simavr", "-m", "atmega2560", "-f", 16000000, built / "bms.ino.elf", timeout=900)
    max_C = np.array(re.findall(r"\d+\.\d{3}", said), float)
    assert len(max_C) == ROWS
    reading_C = 1 / (1 / 298.15 + np.log(counts / (1024 - counts)) / 3435) - 273.15
    assert_as_reference(design, max_C, current_A, voltage_V * np.nan, reading_C)
