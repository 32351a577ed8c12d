"""Both filters with wrong parameters: python -m benchmarks.filters.robustness"""

from dataclasses import replace

import packtherm
from benchmarks.filters.errors import Errors, errors_against
from benchmarks.markdown import table
from packtherm.cell.design import design_pack
from packtherm.pack.load import pack_from_tables, pack_tables
from packtherm.simulation.loads import varying_profile
from packtherm.simulation.truth import stated_errors
from packtherm.studies.replay import make_estimator

# 17 nodes along the axis that the layers stack on.
TRUE_GRIDS = {"paper-sparse": (17, 9, 9), "lfp280-module": (9, 17, 9)}


def robust_and_paper(name: str, sign: int, duration_s: float = 3600) -> list[Errors]:
    """The errors of an example's generated C, and of the paper's filter on the same readings."""
    pack = packtherm.example_pack(name)
    truth = replace(stated_errors(pack, sign), grid=TRUE_GRIDS[name])
    run = packtherm.simulate(
        pack, varying_profile(pack, 60, duration_s, 1), truth=truth, seed=1, field=True
    )
    papers = pack_from_tables(pack_tables(pack) | {"filter": {"kind": "paper"}}, name)
    return [errors_against(p, run, make_estimator(design_pack(p), "c")) for p in (pack, papers)]


if __name__ == "__main__":
    header = [
        "Pack",
        "Errors",
        "Robust: field",
        "Robust: hot spot",
        "Paper's: field",
        "Paper's: hot spot",
    ]
    rows = (
        [
            f"`{name}`",
            words,
            *(
                f"{figure:.2f}"
                for e in robust_and_paper(name, sign)
                for figure in (e.pack_rms_K, e.hot_spot_mean_K.mean())
            ),
        ]
        for name in TRUE_GRIDS
        for sign, words in ((1, "as stated"), (-1, "reversed"))
    )
    table("Error in K", header, rows)
