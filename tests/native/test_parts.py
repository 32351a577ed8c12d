"""The breakdown of `cost` by part."""

import pytest

from packtherm import InputError, cost, generate
from packtherm.native.cost import link
from packtherm.native.parts import PartCost, PartMap
from packtherm.native.toolchain import cross_compiler
from tests.support import OCV, make_pack

# A step of the names in the templates, whose parts run a known number of instructions.
PROGRAM = """/* template module/module.c.j2. */
#define NOPS(count) __asm__ volatile(".rept " #count "; nop; .endr")
static const struct { char gain[1000]; } p_tile[] = {{{1}}, {{2}}};
static __attribute__((noinline)) void p_mul(void) { NOPS(30); }
static inline void p_predict(void) { NOPS(100); p_mul(); }
static inline void p_correct(void) { NOPS(200); p_mul(); p_mul(); }
char cell_step(int i) { p_predict(); p_correct(); NOPS(1); return p_tile[i].gain[i]; }
"""


def test_inlined_code_tables_and_calls_of_arithmetic_go_to_their_part(tmp_path):
    (source := tmp_path / "a.c").write_text(PROGRAM)
    core = link(cross_compiler("cortex-m3"), "cortex-m3", tmp_path, [source])
    addresses = [address for block in core.call("cell_step").blocks for address in block]
    parts = {each.part: each for each in PartMap(core, [source], "p").costs(addresses)}
    # A call takes 4 bytes, and runs 32 instructions with the return.
    assert parts["prediction"] == PartCost("prediction", 100 + 32, 200 + 4)
    assert parts["correction"] == PartCost("correction", 200 + 64, 400 + 8 + 2000)
    assert parts["shared arithmetic"].instructions == 0
    assert parts["shared arithmetic"].flash_bytes >= 62


def test_a_module_built_for_size_needs_no_c_library_and_its_parts_add_up(tmp_path):
    module = {"scope": "module", "modes": 2}
    pack = make_pack(filter=module, electrical=OCV, limit={"max_C": 50.0})
    generate(pack, tmp_path, numeric="fixed")
    (kind,) = cost(tmp_path, "cortex-m0plus", optimise="size").kinds
    assert kind.same_bits
    assert sum(part.instructions for part in kind.parts) == kind.instructions
    assert sum(part.flash_bytes for part in kind.parts) == kind.flash_bytes
    flash = {part.part: part.flash_bytes / kind.flash_bytes for part in kind.parts}
    assert min(flash[name] for name in ("voltage alarms", "current limit", "margins")) > 0.02
    assert flash["inputs and sequencing"] + flash["shared arithmetic"] < 0.2
    with pytest.raises(InputError, match="give speed or size"):
        cost(tmp_path, "cortex-m0plus", optimise="s")
