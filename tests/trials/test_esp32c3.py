"""The filter, for the ESP32-C3's instruction set, with the compiler family that ESP-IDF uses."""

from tests.emit.test_c import STRICT
from tests.integrations.support import generated, home_design, run


def test_the_filter_compiles_for_rv32imc(tmp_path):
    design = home_design()
    core = ["-march=rv32imc", "-mabi=ilp32", "-ffreestanding"]
    sources = generated(design, tmp_path)
    run("riscv64-unknown-elf-gcc", *core, *STRICT, "-c", *sources, cwd=tmp_path)
    assert len(list(tmp_path.glob("*.o"))) == len(sources)
