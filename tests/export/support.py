"""Two small packs that have every kind of input, and an FMU's inputs and outputs for a log."""

import csv
from dataclasses import replace

import numpy as np

from packtherm import load_pack, read_log
from packtherm.logs.write import write_log
from packtherm.native.scenarios import warm_drive
from packtherm.scopes import design_filter
from packtherm.studies.recorders import estimates_file, record
from tests.docs_blocks import ROOT

PACKS = {
    name: load_pack(ROOT / "tests" / "golden" / f"{name}.toml") for name in ("module", "chain")
}


def columns(path):
    with path.open() as stream:
        names = next(csv.reader(stream))
    return dict(zip(names, np.genfromtxt(path, delimiter=",", skip_header=1).T, strict=True))


def replayed(pack, folder, warmer_K=0.0, rows=120):
    """The columns of a log with lapses and every optional input, and of its estimates."""
    log, row = warm_drive(pack, rows), np.arange(rows)
    cells, groups = np.ones(len(pack.cells)), np.arange(len(pack.cells) // pack.parallel)
    reading_C, asleep = log.reading_C + warmer_K, (row >= 70) & (row < 75)
    reading_C[30:35, 0] = reading_C[asleep] = np.nan
    reading_C[100:, -1] += 2 * np.arange(rows - 100)
    log = replace(
        log,
        reading_C=reading_C,
        heat_W=np.outer(np.where(row // 10 == 5, 4.0, np.nan), cells.cumsum()),
        ripple_W=np.outer(row % 3, cells.cumsum() / 4),
        soc=np.where(row // 10 == 2, 0.6, np.nan),
        group_soc=np.outer(np.where(row // 10 == 4, 0.1, np.nan), groups + 5),
        group_soh=np.outer(np.where(row > 10, 0.1, np.nan), groups + 7),
        balancing=np.outer(row > 40, cells.cumsum() == 3) if pack.module else None,
        asleep=asleep,
    )
    write_log(pack, log, folder / "log.csv")
    log = read_log(pack, folder / "log.csv", raw=True)
    write_log(pack, log, folder / "log.csv")  # as the reader has filled it in
    reference = design_filter(pack).reference()
    record(pack, log, reference, [estimates_file(pack, folder / "estimates.csv")])
    return columns(folder / "log.csv"), columns(folder / "estimates.csv")


def assert_as_replay(found, expected):
    """Both are columns by name. Bits must be equal, and temperatures within 0.01 K."""
    assert {*found, "time_s"} == set(expected)
    worst_K = 0.0
    for name, values in found.items():
        if name.endswith(("_C", "_K")):
            worst_K = max(worst_K, np.abs(values - expected[name]).max())
        else:
            exact = name.endswith(("alarm", "status"))
            np.testing.assert_allclose(values, expected[name], atol=0.0 if exact else 0.05)
    print(f"largest difference: {worst_K:.5f} K")
    assert worst_K <= 0.01
