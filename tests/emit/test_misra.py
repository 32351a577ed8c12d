"""cppcheck's MISRA C:2012 checks on the generated C, against docs/misra.md."""

import re
import subprocess

import pytest

from packtherm.emit.folder import write_design
from packtherm.scopes import design_filter
from tests.docs_blocks import ROOT
from tests.emit.test_c import filter_files
from tests.support import OCV, PAD, make_pack, tool

CHECK = "-q --std=c99 --platform=arm32-wchar_t4 --addon=misra --enable=style --max-configs=1"
TABLE = {"at_C": [0.0, 40.0], "soc": [0.0, 1.0], "current_A": [[20, 10], [80, 40]]}
LIMIT = {"max_C": 50.0, "horizon_s": 60.0, "charge": TABLE}
PACKS = {
    "cell": make_pack(pack={"cells": 2}, electrical=OCV, gap=PAD, limit=LIMIT),
    "module": make_pack("nmc-coolant", limit=LIMIT),
}


@pytest.mark.parametrize("scope", PACKS)
def test_each_rule_that_cppcheck_reports_is_a_listed_deviation(scope, tmp_path):
    page = (ROOT / "docs" / "misra.md").read_text()
    listed = set(re.findall(r"\d+\.\d+", " ".join(re.findall(r"^\| ([\d., ]+) \|", page, re.M))))
    design = design_filter(PACKS[scope])
    for numeric in ("float", "fixed"):
        write_design(design, tmp_path / numeric, numeric)
        command = [tool("cppcheck"), *CHECK.split(), *filter_files(tmp_path / numeric)]
        said = subprocess.run(command, capture_output=True, text=True, check=True).stderr
        reported = set(re.findall(r"\[misra-c2012-([\d.]+)\]", said))
        assert reported and reported - listed == set()
