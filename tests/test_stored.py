"""Files as released versions wrote them. Add a folder for a new format; never rewrite one."""

from pathlib import Path

import numpy as np
import pytest

from packtherm import verify
from tests.support import run_cli

FORMATS = pytest.mark.parametrize(
    "folder", sorted(Path(__file__).with_name("stored").iterdir()), ids=lambda path: path.name
)


@FORMATS
def test_a_stored_pack_and_log_still_give_the_stored_estimates(folder, tmp_path):
    run_cli("replay", folder / "pack.toml", folder / "log.csv", "-o", tmp_path / "estimates.csv")
    old, new = (
        np.genfromtxt(at / "estimates.csv", delimiter=",", names=True) for at in (folder, tmp_path)
    )
    for name in old.dtype.names:
        # The limit aims LIMIT_BAND_K below max_C, which that of the stored estimates did not.
        allowed = 0.005 * old[name].max() if name == "limit_A" else 0.01
        assert new[name] == pytest.approx(old[name], abs=allowed)


@FORMATS
def test_stored_code_still_builds_against_todays_harness_and_verifies(folder):
    assert verify(folder / "generated").failures == ()
