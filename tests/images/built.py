"""Builds that several test files share, made once in each process."""

import tempfile
from functools import cache

from packtherm.images.build import build
from packtherm.pack.examples import example_pack
from packtherm.pack.load import parse_pack

_scratch = tempfile.TemporaryDirectory(prefix="packtherm images é ")

# Four small cells on a cold plate. Cell 3 has no sensor, and one sensor reads 0.5 K high.
SMALL = """
format = 1
[pack]
name = "small"
cells = 4
[cell]
size_mm = [100, 30, 80]
grid = [3, 3, 3]
[core]
density_kg_per_m3 = 2300
specific_heat_J_per_kgK = 1000
conductivity_W_per_mK = [20, 1, 20]
[electrical]
capacity_Ah = 20
initial_soc = 0.9
resistance_mohm = 5
entropic_mV_per_K = 0.1
ocv_soc = [0, 1]
ocv_V = [3.2, 4.2]
[cooling]
h_W_per_m2K = 10
[[plates]]
face = "-z"
h_W_per_m2K = 300
temperature_C = 20
[[sensors]]
name = "top"
face = "+z"
cells = [1, 2, 4]
offset_K = 0.5
"""

# One cylinder, with no neighbour and no alarms.
SINGLE = """
format = 1
[pack]
name = "single"
cells = 1
[cell]
shape = "cylinder"
diameter_mm = 26
height_mm = 65
grid = [4, 3]
[core]
density_kg_per_m3 = 2100
specific_heat_J_per_kgK = 1100
conductivity_W_per_mK = [0.5, 30]
[electrical]
capacity_Ah = 2.3
resistance_mohm = 12
[cooling]
h_W_per_m2K = 30
[[sensors]]
name = "skin"
face = "side"
[alarms]
enabled = false
"""


LIMIT = "[limit]\nmax_C = 45\nhorizon_s = 60\n"
LIMIT += "[limit.charge]\nat_C = [25]\nsoc = [0, 1]\ncurrent_A = [[40, 10]]\n"


def pack_of(name, more=""):
    """An example, "small" or "single", with more tables."""
    text = {"small": SMALL, "single": SINGLE}.get(name) or example_pack(name).text
    return parse_pack(text + more, f"{name}.toml")


@cache
def built(name, board, more=""):
    return build(pack_of(name, more), board, tempfile.mkdtemp(dir=_scratch.name))
