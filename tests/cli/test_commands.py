import csv
import json
import os
import subprocess
import sys

import numpy as np
import pytest
import typer.main

from packtherm.cli import app
from tests.support import pack_text, run_cli

COMMANDS = typer.main.get_command(app).commands


@pytest.fixture(scope="module")
def work(tmp_path_factory):
    """A pack, its generated code and a simulated log, in a path with spaces and accents."""
    folder = tmp_path_factory.mktemp("cli") / "essai n° 1 é"
    folder.mkdir()
    (folder / "my pack.toml").write_text(pack_text())
    assert run_cli("generate", folder / "my pack.toml", "-o", folder / "généré").returncode == 0
    simulated = run_cli(
        "simulate",
        "my pack.toml",
        "-o",
        "log.csv",
        "--field",
        "truth.npz",
        "--scale",
        "heat=1.2",
        "--grid",
        "5,4,4",
        cwd=folder,
    )
    assert simulated.returncode == 0
    return folder


def test_help_loads_nothing_heavy():
    probe = "import sys, packtherm.cli; print(*{'numpy', 'pydantic', 'jinja2'} & set(sys.modules))"
    assert subprocess.check_output([sys.executable, "-c", probe], text=True) == "\n"


@pytest.mark.parametrize("name", COMMANDS)
def test_each_commands_help_has_an_example_of_that_command(name):
    assert f"Example:\n  packtherm {name} " in COMMANDS[name].help.replace(
        "\n      ", "\n  "
    ).replace("\n    ", "\n")


@pytest.mark.parametrize(
    ("arguments", "keys"),
    [
        (["check", "my pack.toml"], {"states", "sensors", "spectral_radius", "expected_rms_K"}),
        (["verify", "généré"], {"max_error_K", "passed"}),
        (["compare", "my pack.toml"], {"time_s", "filters"}),
        (
            ["cost", "généré", "--cpu", "cortex-m4f"],
            {"instructions", "flash_bytes", "ram_bytes", "stack_bytes"},
        ),
        (["place", "my pack.toml", "--sensors", "1", "--faces", "-x"], {"lines", "curve"}),
    ],
    ids=lambda value: value[0] if isinstance(value, list) else "",
)
def test_json_is_one_object_with_the_promised_keys(work, arguments, keys):
    done = run_cli(*arguments, "--json", cwd=work)
    assert done.returncode == 0
    assert keys <= set(json.loads(done.stdout))


def test_replay_writes_the_promised_columns_and_a_field_close_to_the_truth(work):
    done = run_cli(
        "replay",
        "my pack.toml",
        "log.csv",
        "-o",
        "out.csv",
        "--filter",
        "c",
        "--field",
        "field.npz",
        cwd=work,
    )
    with (work / "out.csv").open() as file:
        rows = list(csv.DictReader(file))
    assert list(rows[0])[:7] == [
        "time_s",
        "cell1_max_C",
        "cell1_core_C",
        "cell1_mean_C",
        "cell1_extra_heat_W",
        "cell1_alarm",
        "cell2_max_C",
    ]
    field, truth = np.load(work / "field.npz"), np.load(work / "truth.npz")
    assert field["temperature_C"].shape == (1370, 3, 4, 3, 3)
    assert field["time_s"].tolist() == [float(row["time_s"]) for row in rows]
    assert field["temperature_C"][300:] == pytest.approx(truth["temperature_C"][300:], abs=0.5)
    assert [float(row["cell2_max_C"]) for row in rows] == pytest.approx(
        field["temperature_C"][:, 1].max((1, 2, 3)), abs=1e-4
    )
    assert f"Hottest: {field['temperature_C'].max():.2f} °C" in done.stdout


def test_a_simulated_short_is_named_by_replay(work):
    run_cli(
        "simulate",
        "my pack.toml",
        "-o",
        "short.csv",
        "--short",
        "cell=3,power_W=15,start_s=900,x_mm=60,y_mm=20,z_mm=45",
        cwd=work,
    )
    said = run_cli("replay", "my pack.toml", "short.csv", "-o", os.devnull, cwd=work).stdout
    assert said.splitlines()[2].startswith("Alarm: cell 3, abnormal heat, from 9")


def test_replay_warns_when_the_model_does_not_fit_the_log(work):
    (work / "wrong.toml").write_text(
        pack_text(
            filter={"kind": "paper", "node_noise_K": 0.001}, electrical={"resistance_mohm": 20.0}
        )
    )
    assert (
        "the estimates are in doubt"
        in run_cli("replay", "wrong.toml", "log.csv", "-o", os.devnull, cwd=work).stderr
    )


def test_generate_check_exits_with_1_on_drift_only(work):
    arguments = ["generate", "my pack.toml", "-o", "généré", "--check"]
    assert run_cli(*arguments, cwd=work).returncode == 0
    drifted = run_cli(*arguments, "--numeric", "fixed", cwd=work)
    assert (drifted.returncode, "holds float code, not fixed" in drifted.stderr) == (1, True)


def test_nothing_is_emitted_for_a_filter_that_is_not_stable(tmp_path):
    (tmp_path / "pack.toml").write_text(pack_text(sensors=[], cooling={"h_W_per_m2K": 0.0}))
    done = run_cli("generate", "pack.toml", "-o", "out", cwd=tmp_path)
    assert (done.returncode, "not stable" in done.stderr) == (1, True)
    assert not (tmp_path / "out").exists()


@pytest.mark.parametrize(
    ("line", "message"),
    [
        (["init", "log.csv"], "this file exists"),
        (["init", "new.toml", "--example", "nope"], "choose from"),
        (["check", "log.csv"], "not valid TOML"),
        (["check", "généré"], "folder"),
        (["generate", "my pack.toml", "-o", "log.csv"], "is a file, not a folder"),
        (["simulate", "my pack.toml", "-o", "other.toml"], "not a pack file"),
        (["verify", "."], "no manifest.json here"),
        (["replay", "my pack.toml", "log.csv", "-o", "log.csv"], "also reads or writes it"),
        (
            ["replay", "my pack.toml", "log.csv", "-o", "new/x.csv", "--field", "généré"],
            "this is a folder",
        ),
        (
            ["replay", "my pack.toml", "log.csv", "-o", "x.csv", "--numeric", "fixed"],
            "choose the filter c",
        ),
        (["simulate", "my pack.toml", "-o", "x.csv", "--scale", "heat=lots"], "write heat=NUMBER"),
        (
            ["simulate", "my pack.toml", "-o", "x.csv", "--short", "cell=1"],
            "needs a cell and a power",
        ),
    ],
    ids=lambda value: value if isinstance(value, str) else value[0],
)
def test_bad_input_exits_with_2_names_its_cause_and_changes_nothing(work, line, message):
    def snapshot():
        return {path: path.is_file() and path.read_bytes() for path in work.rglob("*")}

    before = snapshot()
    done = run_cli(*line, cwd=work)
    assert (done.returncode, done.stdout) == (2, "")
    assert message in done.stderr
    assert snapshot() == before


def test_a_name_cannot_steer_the_terminal(tmp_path):
    (tmp_path / "pack.toml").write_text(
        pack_text().replace('"small"', '"\\u001b[2J"\nprefix = "a"')
    )
    assert "\\x1b[2J: cells 3" in run_cli("check", tmp_path / "pack.toml").stdout
