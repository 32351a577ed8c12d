"""A small cylinder whose true parameters are known, and logs of it."""

from dataclasses import replace

import numpy as np

import packtherm
from packtherm.logs.log import blank_log
from packtherm.pack.load import parse_pack

TEXT = """# My cell
format = 1

[pack]
cells = 1
step_s = 4
ambient_C = 20

[cell]
shape = "cylinder"
diameter_mm = 26
height_mm = 65
grid = [5, 3]

[core]  # from the data sheet
density_kg_per_m3 = 2100
specific_heat_J_per_kgK = 1100  # a guess
conductivity_W_per_mK = [0.4, 20]  # r, z

[electrical]
capacity_Ah = 2.5
resistance_mohm = 15

# With the fan on.
[cooling]
h_W_per_m2K = 40

[[sensors]]
name = "side"  # taped on
face = "side"

[[sensors]]
name = "core"
at_mm = [0, 32.5]
reference = true

[filter]
sensor_noise_K = 0.05

[alarms]
enabled = false
"""
WRONG = {"= 40": "= 20", "[0.4,": "[0.9,", "= 1100": "= 1500"}
TRUE = {"cooling": 40, "conductivity.r": 0.4, "heat_capacity": 1100}


def cylinder(changes=None):
    text = TEXT
    for old, new in (changes or {}).items():
        assert old in text
        text = text.replace(old, new)
    return parse_pack(text, "cell.toml")


def measured(pack, seed=0, rows=800, **truth):
    """A log of bursts of current with rests between them."""
    amps = np.resize(np.repeat([12.0, -12, 12, -12, 0, 0, 0], 25), rows)
    profile = replace(blank_log(pack, rows), current_A=amps)
    return packtherm.simulate(pack, profile, truth=packtherm.Truth(**truth), seed=seed).log


def by_name(found):
    return {estimate.parameter.name: estimate for estimate in found.estimates}
