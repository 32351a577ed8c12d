"""A small pack, and a way to read text as its log."""

from packtherm.logs.read import read_log
from packtherm.pack.load import parse_pack
from packtherm.pack.log_table import LogTable

OCV = "ocv_soc = [0, 1]\nocv_V = [3.3, 3.3]\n"


def small_pack(more="", cells=1, step_s=1.0, electrical="resistance_mohm = 2\n" + OCV, name="top"):
    return parse_pack(
        f"""format = 1
[pack]
cells = {cells}
step_s = {step_s}
ambient_C = 21
[cell]
size_mm = [100, 30, 80]
grid = [3, 3, 3]
[core]
density_kg_per_m3 = 2200
specific_heat_J_per_kgK = 1000
conductivity_W_per_mK = [20, 1, 20]
[electrical]
capacity_Ah = 50
{electrical}
[cooling]
h_W_per_m2K = 20
[[sensors]]
name = "{name}"
face = "+z"
{more}
""",
        "pack.toml",
    )


def read(folder, *contents, pack=None, reader=read_log, **options):
    """Reads one file for each of `contents`, which are text or bytes."""
    paths = [folder / f"log{number or ''}.csv" for number in range(len(contents))]
    for path, content in zip(paths, contents, strict=True):
        path.write_bytes(content if isinstance(content, bytes) else content.encode())
    return reader(pack or small_pack(), *paths, options=LogTable(**options))


def table(header, *columns):
    rows = (",".join("" if v != v else str(v) for v in row) for row in zip(*columns, strict=True))
    return "\n".join([header, *rows]) + "\n"
