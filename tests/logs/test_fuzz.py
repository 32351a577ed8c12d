import subprocess
import sys

import pytest

from tests.docs_blocks import ROOT

COUNT = 450


@pytest.mark.skipif(sys.platform == "win32", reason="Windows has no caps on memory and time")
def test_a_damaged_file_is_read_or_refused_within_caps_on_memory_and_time(tmp_path):
    command = [sys.executable, "-m", "tests.logs.fuzz", tmp_path, "0", str(COUNT)]
    result = subprocess.run(command, cwd=ROOT, capture_output=True, text=True)
    assert (result.returncode, result.stderr) == (0, ""), f"see the files in {tmp_path}"
    assert 0.2 * COUNT < int(result.stdout) < 0.9 * COUNT
