import itertools
import math

import numpy as np
import pytest
import skfem
from skfem.models import laplace

from packtherm import InputError
from packtherm.model.assembly import pack_network
from packtherm.model.block import shape_factor
from tests.support import PAD, cylinder, make_pack

MODULE = {"scope": "module"}
PLATE = {"face": "-z", "h_W_per_m2K": 500.0}
POTTED = {"pitch_mm": 36.0, "filler": "potting", "conductivity_W_per_mK": 0.5}
JOINT = {"name": "pole", "face": "+z", "joint_mohm": 0.1, "joint_K_per_W": 5.0}


def block(cells=9, rows=3, **changes):
    return cylinder(pack={"cells": cells, "rows": rows}, block=POTTED | changes)


REFUSED = [
    ({"pack": {"cells": 7, "rows": 2}}, "pack.rows: 7 cells do not fill 2 equal rows"),
    ({"pack": {"parallel": 2}}, "pack.parallel: 3 cells do not fill groups of 2"),
    (block(pitch_mm=31.0), "block: pitch_mm is 31, so the cylinders overlap"),
    (block(filler="holders", holder_mm=51.0), "the two holders overlap"),
    (block(filler="holders"), "needs holder_mm"),
    (block(filler="air"), "takes no conductivity_W_per_mK"),
    ({"block": POTTED}, "block: this table is for cylinders"),
    ({"row_gap": PAD}, "row_gap: there is one row"),
    ({"plates": [PLATE | {"cells": [1, 2, 1]}]}, "plates[1]: cells names cell 1 twice"),
    (
        {"plates": [PLATE | {"cells": [1, 2], "flow_W_per_K": 9.0}, PLATE | {"cells": [2, 3]}]},
        'plates: the path of "coolant" names cell 2 twice',
    ),
    ({"plates": [PLATE | {"flow_W_per_K": f} for f in (1.0, 2.0)]}, "has two flows"),
    (
        {
            "plates": [
                PLATE | {"cells": [1]},
                *(PLATE | {"cells": [n], "flow_W_per_K": 9.0} for n in (2, 3)),
            ]
        },
        "its first plate has no flow_W_per_K",
    ),
    ({"plates": [PLATE | {"abreast": 2}]}, "add flow_W_per_K"),
    ({"plates": [PLATE | {"name": "ambient", "flow_W_per_K": 1.0}]}, "belongs in [fan]"),
    ({"pack": {"cells": 4, "rows": 2}, "plates": [PLATE | {"face": "+x"}]}, "against its neighb"),
    ({"heaters": [{"face": "-z", "cells": [4]}]}, "heaters[1]: cells names cell 4"),
    ({"heaters": [{"face": "-z", "name": "heat"}]}, "the cells' own heat"),
    ({"heaters": [{"face": "side"}]}, "no face"),
    ({"sensors": [{"name": "pole", "face": "+z", "joint_mohm": 0.1}]}, "needs joint_K_per_W"),
]


@pytest.mark.parametrize(("changes", "message"), REFUSED, ids=[row[1][:40] for row in REFUSED])
def test_a_layout_that_cannot_exist_is_refused(changes, message):
    with pytest.raises(InputError) as refusal:
        make_pack(filter=MODULE, **changes)
    assert message in str(refusal.value)


@pytest.mark.parametrize(
    "changes",
    [
        {"pack": {"rows": 3}},
        {"pack": {"parallel": 3}},
        block(3, 1),
        {"fan": {"still_percent": 10.0}},
        {"heaters": [{"face": "-z"}]},
        {"plates": [PLATE | {"flow_W_per_K": 9.0}]},
        {"sensors": [JOINT]},
    ],
)
def test_what_a_chain_cannot_model_is_refused_for_the_module_scope(changes):
    with pytest.raises(InputError, match='scope = "module"'):
        make_pack(**changes)
    assert make_pack(filter=MODULE, **changes).module


@pytest.mark.parametrize("arrangement", ["square", "staggered"])
def test_cylinders_touch_just_those_that_stand_one_pitch_away(arrangement):
    pack = make_pack(filter=MODULE, **block(20, 5, arrangement=arrangement))
    pairs = itertools.combinations(enumerate(pack.origins_mm), 2)
    apart_mm = {(a, b): math.dist(here, there) for (a, here), (b, there) in pairs}
    assert min(apart_mm.values()) == pytest.approx(36)
    touching = sorted((pair.first, pair.second) for pair in pack.contacts)
    assert touching == [pair for pair, mm in apart_mm.items() if mm < 36.001]


@pytest.mark.parametrize("pitch_mm", [34.0, 48.0])
def test_the_shape_factor_of_a_square_block_is_that_of_finite_elements(pitch_mm):
    """A quarter of one cylinder's square, with the plane between two cylinders at 0."""
    mesh = skfem.MeshQuad.init_tensor(np.linspace(0, 1, 25), np.linspace(0, np.pi / 2, 97))
    out, angle = mesh.p
    r = 16 + out * (pitch_mm / 2 / np.maximum(np.cos(angle), np.sin(angle)) - 16)
    x, y = r * np.cos(angle), r * np.sin(angle)
    K = laplace.assemble(
        skfem.Basis(skfem.MeshQuad(np.array([x, y]), mesh.t), skfem.ElementQuad1())
    )
    inner = (out == 0) | (x < 1e-9)
    held = np.flatnonzero(inner | (x > pitch_mm / 2 - 1e-9))
    T = skfem.solve(*skfem.condense(K, x=1.0 * inner, D=held))
    pack = make_pack(filter=MODULE, **block(pitch_mm=pitch_mm))
    assert shape_factor(pack.spec.block, pack.geometry) == pytest.approx(T @ K @ T, rel=0.02)


def test_potting_keeps_the_air_from_an_inner_cell_and_adds_its_heat_capacity():
    mass = {"density_kg_per_m3": 1000.0, "specific_heat_J_per_kgK": 1500.0}
    bodies = pack_network(make_pack(filter=MODULE, **block(**mass))).bodies
    end_m2, side_m2 = np.pi * 0.016**2, np.pi * 0.032 * 0.1
    open_m2 = [bodies[cell].sink_W_per_K.sum() / 20 - 2 * end_m2 for cell in (0, 1, 4)]
    assert open_m2 == pytest.approx([side_m2 / 2, side_m2 / 4, 0])
    capacity_J_per_K = 0.1 * (2.2e6 * end_m2 + 1.5e6 * (0.036**2 - end_m2))
    assert bodies[4].capacity_J_per_K.sum() == pytest.approx(capacity_J_per_K)


def test_rows_with_an_open_gap_see_the_air_and_not_each_other():
    rows = {"pack": {"cells": 4, "rows": 2}, "gap": PAD, "filter": MODULE}
    shut, apart = make_pack(**rows), make_pack(**rows, row_gap={"open": True, "thickness_mm": 9.0})
    assert (shut.origins_mm[3], apart.origins_mm[3]) == ((121, 31, 0), (129, 31, 0))
    assert (len(shut.contacts), len(apart.contacts)) == (4, 2)
    less, more = (pack_network(pack).bodies[0].sink_W_per_K.sum() for pack in (shut, apart))
    assert more - less == pytest.approx(20 * 0.03 * 0.09)


def test_streams_meet_the_cells_in_the_stated_order():
    duct = {"name": "duct", "face": "side", "h_W_per_m2K": 40.0, "flow_W_per_K": 5.0}
    duct |= {"cells": [6, 3, 5, 2], "abreast": 2}
    pack = make_pack(
        filter=MODULE, **block(6, 2), plates=[duct], fan={"flow_W_per_K": 1.0, "towards": "-x"}
    )
    assert [branch.stages for sink in pack.sinks for branch in sink.branches] == [
        ((3, 4, 5), (0, 1, 2)),
        ((5, 2), (4, 1)),
    ]
    between = PLATE | {"face": "+y", "cells": [3, 1], "flow_W_per_K": 5.0}
    pack = make_pack(filter=MODULE, pack={"cells": 4}, gap=PAD, plates=[between])
    assert pack.sinks[1].branches[0].stages == ((2, 3), (0, 1))


def test_a_heater_spreads_evenly_over_all_its_patches():
    heaters = [{"face": "-z", "cells": [1]}, {"face": "+x", "cells": [3]}]
    bodies = pack_network(make_pack(filter=MODULE, heaters=heaters)).bodies
    assert [body.heater_share.sum() for body in bodies] == pytest.approx([4 / 7, 0, 3 / 7])
