import signal
import subprocess
import sys

import pytest

from packtherm.files import replacing

WRITER = """
import sys, time
from pathlib import Path
from packtherm.files import replacing
with replacing(Path("new/a.csv")) as first, replacing(Path("b.csv")) as second:
    first.write_text("half")
    second.write_text("half")
    print(flush=True)
    time.sleep(60)
"""


@pytest.mark.skipif(sys.platform == "win32", reason="Windows ends a process without a signal")
def test_sigterm_while_writing_leaves_things_as_they_were(tmp_path):
    (tmp_path / "b.csv").write_text("old")
    with subprocess.Popen([sys.executable, "-c", WRITER], cwd=tmp_path, stdout=-1) as writer:
        writer.stdout.readline()
        writer.terminate()
    assert writer.returncode == 128 + signal.SIGTERM
    assert {path.name: path.read_text() for path in tmp_path.iterdir()} == {"b.csv": "old"}


@pytest.mark.parametrize("handler", [signal.SIG_DFL, signal.SIG_IGN, print])
def test_the_programs_own_handling_of_sigterm_is_kept(tmp_path, handler):
    before = signal.signal(signal.SIGTERM, handler)
    try:
        with replacing(tmp_path / "a") as scratch:
            scratch.touch()
            assert handler == signal.SIG_DFL or signal.getsignal(signal.SIGTERM) == handler
        assert signal.getsignal(signal.SIGTERM) == handler
    finally:
        signal.signal(signal.SIGTERM, before)
