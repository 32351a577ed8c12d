"""Seeded chains and modules in any build, some cells without sensors."""

from typing import Any, TypeVar

import numpy as np
import tomlkit

from packtherm.pack.load import parse_pack
from packtherm.pack.pack import Pack

_Choice = TypeVar("_Choice")


class _Dice:
    def __init__(self, seed: int) -> None:
        self._random = np.random.default_rng(seed)

    def chance(self, probability: float) -> bool:
        return self._random.random() < probability

    def number(self, low: float, high: float) -> float:
        return round(self._random.uniform(low, high), 3)

    def count(self, low: int, high: int) -> int:
        return int(self._random.integers(low, high + 1))

    def pick(self, *choices: _Choice) -> _Choice:
        return choices[self.count(0, len(choices) - 1)]


def _prismatic(dice: _Dice, cells: int) -> dict[str, Any]:
    size = [dice.number(60, 220), dice.number(12, 90), dice.number(60, 220)]
    conductivity = [dice.number(10, 35) for _ in range(3)]
    conductivity[dice.count(0, 2)] = dice.number(0.5, 2)
    tables: dict[str, Any] = {
        "cell": {"size_mm": size, "grid": [dice.count(2, 6) for _ in range(3)]},
        "core": {"conductivity_W_per_mK": conductivity},
        "electrical": {"capacity_Ah": dice.number(20, 200), "resistance_mohm": dice.number(0.5, 2)},
        "sensors": [
            {
                "name": f"s{index}",
                "cells": [dice.count(1, cells)],
                "face": "+z" if index % 2 else "-x",
                "at_mm": [
                    dice.number(0, length) for length in (size[:2] if index % 2 else size[1:])
                ],
                "offset_K": dice.number(-1, 1) * dice.chance(0.3),
            }
            for index in range(dice.count(0, 2 * cells))
        ],
    }
    if dice.chance(0.5):
        tables["gap"] = {"thickness_mm": 1.0, "conductivity_W_per_mK": dice.number(0.05, 2)}
    if dice.chance(0.4):
        tables["plates"] = [
            {"face": "-z", "h_W_per_m2K": dice.number(100, 2000), "temperature_C": 20}
        ]
    if dice.chance(0.3):
        tables["tabs"] = [{"face": "+z", "size_mm": [20, 10], "heat_fraction": 0.05}]
    return tables


def _cylinder(dice: _Dice) -> dict[str, Any]:
    size = {"diameter_mm": dice.number(18, 46), "height_mm": dice.number(65, 120)}
    return {
        "cell": {"shape": "cylinder", **size, "grid": [dice.count(2, 8), dice.count(2, 10)]},
        "core": {"conductivity_W_per_mK": [dice.number(0.3, 1), dice.number(10, 35)]},
        "electrical": {"capacity_Ah": dice.number(2, 20), "resistance_mohm": dice.number(5, 20)},
        "sensors": [{"name": "can", "face": "side", "cells": [1], "at_mm": [dice.number(0, 65)]}],
    }


def _tables(dice: _Dice, cells: int, cylinders: float) -> dict[str, Any]:
    tables: dict[str, Any] = {
        "format": 1,
        "pack": {"cells": cells, "step_s": (0.5, 1, 1, 2)[dice.count(0, 3)]},
        "cooling": {"h_W_per_m2K": dice.number(4, 60), "emissivity": dice.number(0, 0.9)},
        "filter": {
            "kind": "robust" if dice.chance(0.6) else "paper",
            "gain": "pruned" if dice.chance(0.8) else "exact",
        },
        "alarms": {"enabled": dice.chance(0.8)},
    }
    tables |= _cylinder(dice) if dice.chance(cylinders) else _prismatic(dice, cells)
    bulk = {"density_kg_per_m3": 2400, "specific_heat_J_per_kgK": dice.number(850, 1150)}
    tables["core"] |= bulk
    tables["electrical"]["entropic_mV_per_K"] = dice.number(-0.3, 0.3)
    if dice.chance(0.7):
        tables["case"] = bulk | {"thickness_mm": 0.8, "conductivity_W_per_mK": dice.number(15, 170)}
    if dice.chance(0.6):
        tables["electrical"] |= {"ocv_soc": [0, 0.1, 0.5, 1], "ocv_V": [3, 3.5, 3.7, 4.2]}
        tables["electrical"] |= {"initial_soc": dice.number(0.3, 1)} if dice.chance(0.5) else {}
    if dice.chance(0.3):
        aged = {"electrical": {"resistance_mohm": 3}, "core": {"specific_heat_J_per_kgK": 800}}
        tables["overrides"] = [{"cells": [cells], **aged}]
    return tables


def random_pack(seed: int) -> Pack:
    """A chain of 1 to 8 cells."""
    dice = _Dice(seed)
    return parse_pack(tomlkit.dumps(_tables(dice, dice.count(1, 8), 0.15)), f"random pack {seed}")


def _block(dice: _Dice, diameter_mm: float) -> dict[str, Any]:
    filler = dice.pick("air", "holders", "potting")
    block = {"pitch_mm": round(diameter_mm + dice.number(0.5, 3), 3), "filler": filler}
    block |= {"arrangement": dice.pick("square", "staggered")}
    block |= {"conductivity_W_per_mK": dice.number(0.2, 2)} if filler != "air" else {}
    return block | ({"holder_mm": 8} if filler == "holders" else {})


def random_module(seed: int) -> Pack:
    """A module of 1 to 12 cells, with any of what only that scope can do."""
    dice = _Dice(seed)
    rows, per_row = dice.pick((1, 1), (1, 2), (1, 5), (1, 8), (2, 2), (2, 3), (3, 2), (3, 4))
    cells = rows * per_row
    tables = _tables(dice, cells, 0.35)
    parallel = dice.pick(*(size for size in (1, 1, 2, 3, 4) if cells % size == 0))
    step_s = dice.pick(0.1, 0.5, 1, 1, 2, 10, 30, 60)
    tables["pack"] |= {"rows": rows, "parallel": parallel, "step_s": step_s}
    tables["filter"]["scope"] = "module"
    if modes := dice.pick(0, 0, 0, 1, 2, 16):
        tables["filter"]["modes"] = modes
    if "diameter_mm" in tables["cell"]:
        tables["sensors"][0]["cells"] = sorted({dice.count(1, cells) for _ in range(3)})
        if dice.chance(0.8):
            tables["block"] = _block(dice, tables["cell"]["diameter_mm"])
    if dice.chance(0.12):
        tables["sensors"] = []
    for sensor in tables["sensors"][: dice.pick(0, 0, 1, 3)]:
        sensor |= {"joint_mohm": dice.number(0.02, 0.2), "joint_K_per_W": dice.number(1, 8)}
    if dice.chance(0.4):
        tables["fan"] = {"towards": dice.pick("+x", "-x", "+y", "-y")}
        tables["fan"] |= {"flow_W_per_K": dice.number(2, 50)} if dice.chance(0.7) else {}
    if "plates" in tables and dice.chance(0.7):
        tables["plates"][0]["flow_W_per_K"] = dice.number(10, 200)
    if dice.chance(0.4):
        tables["heaters"] = [{"face": "-z", "cells": list(range(1, dice.count(1, cells) + 1))}]
    if "overrides" not in tables and dice.chance(0.5):
        mohm = tables["electrical"]["resistance_mohm"]
        tables["electrical"] |= {"resistance_at_C": [-20, 0, 25, 45]}
        tables["electrical"] |= {"resistance_mohm": [mohm * f for f in (6, 2.2, 1, 0.75)]}
    if dice.chance(0.4):
        tables["limit"] = {"max_C": dice.number(40, 60), "horizon_s": dice.pick(60, 600)}
    if dice.chance(0.4):
        pair = {"polarisation_mohm": dice.number(0.2, 1), "polarisation_s": dice.number(5, 200)}
        tables["electrical"] |= pair
    return parse_pack(tomlkit.dumps(tables), f"random module {seed}")
