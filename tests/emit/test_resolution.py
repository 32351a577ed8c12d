"""Fixed point is refused where it is too coarse for a pack, and only there."""

import numpy as np
import pytest

from packtherm import CheckError, generate
from packtherm.emit import resolution
from packtherm.native import equivalence
from packtherm.native.verify import TOLERANCE_K
from packtherm.scopes import design_filter
from tests.support import OCV, make_pack

LIMIT = {"max_C": 50.0}


def small(size_Ah, capacity_Ah=None, drop_V=0.027, more=None, **changes):
    """Two cells as large as ones of `size_Ah`, which drop `drop_V` at 1C."""
    capacity_Ah = capacity_Ah or size_Ah
    size_mm = (np.array([40.0, 10.0, 32.0]) * size_Ah ** (1 / 3)).tolist()
    return make_pack(
        pack={"cells": 2},
        cell={"size_mm": size_mm, "grid": [2, 3, 2]},
        electrical={"capacity_Ah": capacity_Ah, "resistance_mohm": 1000 * drop_V / capacity_Ah}
        | (more or {}),
        **{"filter": {"scope": "module"}} | changes,
    )


@pytest.mark.parametrize(
    ("pack", "cause", "remedy"),
    [
        (small(0.03, limit=LIMIT), "the unexplained heat", "float"),
        (small(3, 0.25, 0.3, limit=LIMIT), "carries about 0.88 A", "or remove [limit]"),
    ],
    ids=["a light cell", "a small current"],
)
def test_fixed_point_is_refused_with_the_cause_and_the_remedy(pack, cause, remedy, tmp_path):
    with pytest.raises(CheckError, match="use --numeric float") as refusal:
        generate(pack, tmp_path / "generated", numeric="fixed")
    assert cause in str(refusal.value)
    assert str(refusal.value).splitlines()[0].endswith(remedy)
    assert not (tmp_path / "generated").exists()


@pytest.mark.parametrize(
    ("pack", "warned"),
    [
        (small(1.0, limit=LIMIT), False),
        (small(0.5, limit=LIMIT), True),
        (small(0.03, filter={"scope": "module", "kind": "paper"}), True),
        (small(3, drop_V=0.0005, more=OCV, limit=LIMIT), True),
        (small(3, drop_V=0.0005, limit=LIMIT), False),
        (small(3, 0.25, 0.1, more={"entropic_mV_per_K": 0.3}, limit=LIMIT), True),
    ],
    ids=[
        "ample",
        "marginal",
        "no unexplained heat",
        "a small heat",
        "I²R alone",
        "reversible heat",
    ],
)
def test_a_pack_that_may_work_is_at_most_warned_of(pack, warned):
    design = design_filter(pack)
    resolution.require_resolution(design)
    assert any(resolution.resolution_warnings(design)) == warned


def test_the_tolerances_are_those_of_verify():
    own = resolution._TOLERANCE_K, resolution._HEAT_TIME_S, resolution._LIMIT_PART
    assert own == (TOLERANCE_K["fixed"], equivalence._HEAT_TIME_S, equivalence._LIMIT_PART)
