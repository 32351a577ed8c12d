"""Why a cell's hot spot may be wrong, and what would help most."""

from packtherm.emit.literals import cells_text
from packtherm.filters.calibration import CAUSES
from packtherm.filters.design import Design

_TELLING_PART = 0.25
_FIT = "fit the pack to a log (packtherm fit), which narrows uncertainty.{}_percent"
_VALIDATE = "hold the margins against other logs (packtherm validate)"
_FITTED = f"{_VALIDATE}; to narrow them further, add or move sensors (packtherm place)"
_WORDS = {
    "heat": "the heat",
    "cooling": "the cooling",
    "conductivity": "the conductivity",
    "heat_capacity": "the heat capacity",
    "spread": "differences between the cells",
    "grid": "the grid",
    "modes": "the reduction to modes",
    "model": "what the model's form cannot explain",
    "lump": "lumping the groups",
    "sensors": "noise and the sensors' offsets",
}


def _remedy(design: Design, cause: str, cell: int) -> str:
    pack = design.pack
    if not any(pack.fed):
        return "add sensors; packtherm place says where"
    if cause == "spread" and not pack.fed[cell]:
        where = cells_text(pack.members([cell]))
        return f"a sensor is missing on or beside {where}; packtherm place says where"
    if not pack.robust and cause in CAUSES:
        return 'set filter.kind = "robust", which learns the heat that the model misses'
    fitted = pack.spec.uncertainty.fitted
    if cause == "spread" and "cooling_spread_percent" in fitted:
        return _FITTED
    return {
        "model": f"look for a path of heat that the pack file leaves out, and {_VALIDATE}",
        "spread": "measure how alike the cells are, and lower the spreads in [uncertainty]",
        "grid": "use a finer cell.grid" + ", which costs the MCU nothing" * pack.module,
        "lump": "remove filter.lump, if the MCU has room for a model of each cell",
        "modes": "raise filter.modes",
        "sensors": "calibrate the sensors, and lower uncertainty.sensor_offset_K",
    }.get(cause, _FITTED if fitted else _FIT.format(cause))


def advise(design: Design, cell: int) -> tuple[str, str]:
    """The largest causes of the error in a cell (from 0), and the remedy for the first."""
    found, reduction_K = design.calibration, design.facts.reduction_K or 0.0
    # Errors that meet do more than each alone, so the worst trial's is shared out among them.
    left_K = found.hot_mean_K[cell] - abs(found.grid_K) - reduction_K - found.lumping_K[cell]
    together = max(1.0, left_K / max(found.causes_K[cell].sum(), 0.01))
    sizes_K = dict(zip(CAUSES, (together * found.causes_K[cell]).tolist(), strict=True))
    sizes_K |= {"grid": abs(found.grid_K), "modes": reduction_K, "sensors": found.random_K[cell]}
    sizes_K["model"] = design.pack.spec.uncertainty.model_K
    sizes_K["lump"] = found.lumping_K[cell]
    ranked = sorted(sizes_K, key=lambda cause: -sizes_K[cause])
    telling = [c for c in ranked[:3] if sizes_K[c] >= _TELLING_PART * sizes_K[ranked[0]]]
    why = ", ".join(f"{_WORDS[cause]} ({sizes_K[cause]:.1f} K)" for cause in telling)
    return why, _remedy(design, ranked[0], cell)
