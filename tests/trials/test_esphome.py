"""The configuration of docs/integrations.md, in ESPHome's host build. ESPHOME names the program."""

import os
import re

import numpy as np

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

IDS = ["amps", *(f"v{n}" for n in range(1, 17)), *(f"t{n}" for n in range(1, 5))]

# A BMS that publishes a row at the start, and the next one after each step.
BMS = """
packages: {filter: !include filter.yaml}
host:
esphome:
  name: bms
  on_boot: {priority: 700, then: [script.execute: play]}
script:
  - id: play
    then:
      - lambda: |-
          static const float rows[][%(count)d] = %(rows)s;
          static size_t row = 0;
          if (row == sizeof rows / sizeof *rows) exit(0);
          sensor::Sensor *sensors[] = {%(pointers)s};
          for (int i = 0; i < %(count)d; i++) sensors[i]->publish_state(rows[row][i]);
          row++;
sensor:
  - id: !extend alarms
    on_value: [lambda: 'printf("alarms %%.0f\\n", x);']
  - id: !extend hot_spot
    on_value: [lambda: 'printf("hot %%.5f\\n", x);', script.execute: play]
"""


def test_the_configuration_runs_in_the_host_build(tmp_path):
    design = home_design()
    generated(design, tmp_path / "generated")
    current_A, voltage_V, reading_C = with_failing_cells(*measured(design))
    voltage_V, reading_C = voltage_V.round(3), reading_C[np.arange(ROWS) // 5 * 5].round(1)
    rows = c_table(np.c_[-current_A, voltage_V, reading_C]).replace("nan", "NAN")
    bms = BMS % {"count": len(IDS), "rows": rows, "pointers": ", ".join(f"id({n})" for n in IDS)}
    bms += "".join(f"  - {{platform: template, id: {n}, update_interval: never}}\n" for n in IDS)
    (tmp_path / "bms.yaml").write_text(bms)
    (tmp_path / "filter.yaml").write_text(program("yaml").replace("interval: 1s", "interval: 5ms"))
    # The rest of its build would download a toolchain.
    run(os.environ.get("ESPHOME", "esphome"), "compile", "--only-generate", tmp_path / "bms.yaml")
    source = tmp_path / ".esphome" / "build" / "bms" / "src"
    run("gcc", "-c", *source.glob("*.c"), cwd=tmp_path)
    files = [*source.rglob("*.cpp"), *tmp_path.glob("*.o")]
    run("g++", "-std=gnu++20", "-DUSE_HOST", "-I", source, *files, "-o", tmp_path / "bms")
    said = run(tmp_path / "bms", env={"HOME": str(tmp_path)}, timeout=300)
    max_C = np.array(re.findall(r"^hot (\S+)", said, re.M), float)
    alarm = assert_as_reference(design, max_C, current_A, voltage_V, reading_C)
    raised = np.array(re.findall(r"^alarms (\S+)", said, re.M), int)
    assert (raised == np.bitwise_or.reduce(alarm, axis=1)).all()
    assert raised[-1] != alarm[-1].max()  # Different cells have different alarms.
