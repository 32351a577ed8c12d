"""The ESPHome configuration of docs/integrations.md itself runs among the trials."""

import re
import shutil

from tests.integrations.support import generated, home_design, program, run


def test_the_files_that_it_includes_build_by_themselves(tmp_path):
    needed = {path.name for path in generated(home_design(), tmp_path / "generated")}
    for name in re.findall(r"generated/[\w.]+", program("yaml")):
        shutil.copy(tmp_path / name, tmp_path)
    assert {path.name for path in tmp_path.glob("*.c")} == needed
    run("gcc", "-fsyntax-only", *tmp_path.glob("*.c"))
