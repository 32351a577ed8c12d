import json
import re
import sys

import numpy as np
import pytest

from packtherm import Status
from packtherm.cli import main
from packtherm.pack.load import load_pack
from tests.fitting.support import WRONG, cylinder, measured
from tests.logs.support import table

FLAGS = ["--map", "cell1_side_C=T1", "--unit", "I=mA", "--positive-current", "charge"]


@pytest.fixture
def packtherm_says(tmp_path, monkeypatch, capsys):
    """Runs a command in a folder with a wrong pack file and a foreign log in two files."""
    log = measured(cylinder())
    side_C, core_C = log.reading_C.T
    (tmp_path / "cell.toml").write_bytes(
        cylinder(WRONG).text.replace("\n", "\r\n").encode("utf-16")
    )
    (tmp_path / "a.csv").write_text(
        table("Time (min),I,T1", log.time_s / 60, -1000 * log.current_A, side_C)
    )
    (tmp_path / "b.csv").write_text(table("time_s,cell1_core_K", log.time_s, core_C + 273.15))
    monkeypatch.chdir(tmp_path)

    def run(*arguments):
        monkeypatch.setattr(sys, "argv", ["packtherm", *arguments])
        with pytest.raises(SystemExit) as ended:
            main()
        return ended.value.code, *capsys.readouterr()

    return run


def test_inspect_prints_one_object(packtherm_says):
    status, out, _ = packtherm_says("inspect", "a.csv", "--unit", "I=mA", "--json")
    found = json.loads(out)
    assert (status, found["rows"], found["temperature_columns"]) == (0, 800, ["T1"])
    assert (found["duration_s"], found["max_abs_current_A"]) == pytest.approx((3196, 12))


def test_inspect_says_what_it_assumed(packtherm_says):
    status, out, err = packtherm_says("inspect", "a.csv")
    assert (status, out.split(";")[0]) == (0, "800 rows over 3196 s")
    assert 'took "I" as A, "T1" as C' in err


def test_a_foreign_log_is_fitted_and_replayed(packtherm_says):
    log = ["a.csv", "--with", "b.csv", *FLAGS]
    status, out, _ = packtherm_says("fit", "cell.toml", *log, "-o", "new.toml", "--json")
    values = {each["name"]: each["value"] for each in json.loads(out)["parameters"]}
    assert (status, values["cooling"]) == (0, load_pack("new.toml").spec.cooling.h_W_per_m2K)
    assert values["cooling"] == pytest.approx(40, rel=0.03)
    status, out, _ = packtherm_says("replay", "new.toml", *log, "-o", "out.csv")
    assert status == 0
    assert float(out.split("cell1_core")[1].split()[1]) < 0.07


def test_fit_shows_intervals_and_the_unseen_error(packtherm_says):
    chosen = ["--fit", "cooling,heat_capacity", "--until", "2000"]
    status, out, err = packtherm_says(
        "fit", "cell.toml", "a.csv", *FLAGS, *chosen, "-o", "new.toml"
    )
    assert status == 0
    assert "progress: Fitting" in err
    assert re.search(r"conductivity_percent +20 +\d+ ", out)
    assert all(words in out for words in ("95 % interval", "heat_capacity", "model, unseen"))


def test_a_poor_fit_is_written_but_ends_with_1(packtherm_says, tmp_path):
    (tmp_path / "c.csv").write_text(
        table("time_s,I,T1", range(0, 800, 4), [-9000] * 200, [20, 20, 26, 26] * 50)
    )
    chosen = ["--fit", "cooling", "--ambient=20,20", "--json"]
    status, out, err = packtherm_says(
        "fit", "cell.toml", "a.csv", "c.csv", *FLAGS, *chosen, "-o", "n"
    )
    assert (status, json.loads(out)["poor"]) == (1, True)
    assert "log 2: the model explains this log poorly" in err
    assert load_pack("n").spec.cooling != load_pack("cell.toml").spec.cooling


@pytest.mark.parametrize(
    ("arguments", "cause"),
    [
        (["-o", "new/pack.toml"], "no column cell1_side_C"),
        (["-o", "new/pack.toml", "--map", "T1"], "write it as in --map"),
        (["-o", "new/pack.toml", *FLAGS, "--fit", "colour"], 'no parameter "colour"'),
        (["-o", "cell.toml", *FLAGS], "also reads"),
    ],
)
def test_a_refused_fit_writes_nothing(packtherm_says, tmp_path, arguments, cause):
    before = {path: path.read_bytes() for path in tmp_path.iterdir()}
    status, out, err = packtherm_says("fit", "cell.toml", "a.csv", *arguments)
    assert (status, out) == (2, "")
    assert cause in err
    assert {path: path.read_bytes() for path in tmp_path.iterdir()} == before


def test_inspect_takes_codes_an_interval_a_gap_and_further_files(packtherm_says, tmp_path):
    (tmp_path / "c.csv").write_text("Current (A),T1 (C)\n1,25\n1,-5\n1,0x7F\n1\n1,26\n")
    (tmp_path / "d.csv").write_text("Current (A),T1 (C)\n1,27\n1,28\n")
    flags = ["--missing", "-5,0x7F", "--interval", "100", "--skip-bad-lines", "--with", "d.csv"]
    flags += ["--positive-current", "discharge", "--max-gap", "50", "--json"]
    found = json.loads(packtherm_says("inspect", "c.csv", *flags)[1])
    assert (found["rows"], found["duration_s"]) == (6, 500)
    assert found["discharged_Ah"] == pytest.approx(5 / 3600)
    assert [found["columns"][-1][key] for key in ("low", "high", "missing")] == [25, 28, 2]


def test_replay_says_what_an_mcu_would_see_and_raw_keeps_it(packtherm_says, tmp_path):
    side_C = [25 + row % 3 / 10 for row in range(200)]
    side_C[100] = 6553.5
    (tmp_path / "c.csv").write_text(table("time_s,I,T1", range(0, 800, 4), [0] * 200, side_C))
    statuses, hinted = [], []
    for more in ([], ["--raw"]):
        log = ["c.csv", *FLAGS, "--map", "cell1_core_C=", *more]
        _, out, err = packtherm_says("replay", "cell.toml", *log, "-o", "out.csv")
        hinted.append("--raw" in out + err)
        found = np.genfromtxt(tmp_path / "out.csv", delimiter=",", names=True)
        statuses.append(Status(int(found["cell1_status"][100])))
    assert hinted == [True, False]
    assert [Status.SATURATED in each for each in statuses] == [False, True]


def test_validate_ends_with_1_for_a_wrong_pack_and_writes_its_report(packtherm_says, tmp_path):
    (tmp_path / "<b>.csv").write_text((tmp_path / "a.csv").read_text())
    log = ["<b>.csv", "--with", "b.csv", *FLAGS]
    status, out, _ = packtherm_says("validate", "cell.toml", *log, "--report", "v.html")
    assert (status, "The coverage falls short" in out) == (1, True)
    page = (tmp_path / "v.html").read_text("utf-8")
    assert all(words in page for words in ("Fall short", "cell1_core", "&lt;b&gt;.csv"))
    assert "<b>.csv" not in page


def test_validate_ends_with_0_for_a_right_pack(packtherm_says, tmp_path):
    (tmp_path / "right.toml").write_text(cylinder().text)
    status, out, _ = packtherm_says("validate", "right.toml", "a.csv", *FLAGS, "--json")
    found = json.loads(out)
    assert (status, found["passed"], found["required_percent"]) == (0, True, 99)
    assert [score["name"] for score in found["sensors"]] == ["cell1_side"]
