import pytest

from packtherm import InputError
from packtherm.cli import app
from packtherm.logs.write import write_log
from tests.report.support import data_in, simulated
from tests.support import make_pack, run_cli


@pytest.fixture
def folder(tmp_path):
    run, _ = simulated(make_pack(), tmp_path, rows=40)
    (tmp_path / "pack.toml").write_text(run.pack.text)
    write_log(run.pack, run.log, tmp_path / "log.csv")
    return tmp_path


@pytest.mark.parametrize("command", [["replay"], ["emulate", "--board", "host"]])
def test_the_command_writes_a_report_and_a_series(folder, command):
    options = "-o out.csv --report r.html --vtk f.pvd --vtk-every 20 --truth truth.npz"
    done = run_cli(*command, "pack.toml", "log.csv", *options.split(), cwd=folder)
    assert done.returncode == 0, done.stderr
    assert f"Hottest: {data_in(folder / 'r.html')['peak']['max_C']:.2f} °C" in done.stdout
    assert "true_temperature_C" in (folder / "f_frames" / "step_0000020.vtu").read_text()
    says_emulated = "Emulated, not run on hardware" in (folder / "r.html").read_text("utf-8")
    assert says_emulated == (command[0] == "emulate")


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        ("--truth truth.npz", "add --report or --vtk"),
        ("--vtk-every 5", "needs --vtk"),
        ("--report truth.npz --truth truth.npz", "also reads or writes it"),
        ("--vtk f.vtk", "end the name in .pvd"),
        ("--vtk f.pvd --vtk-every 0", "give more than 0"),
        ("--vtk f.pvd --report log.csv/r.html", "cannot write"),
    ],
)
def test_bad_options_are_named_and_nothing_is_written(folder, monkeypatch, options, cause):
    before = {path: path.read_bytes() for path in folder.iterdir()}
    monkeypatch.chdir(folder)
    with pytest.raises(InputError, match=cause):
        app(["replay", "pack.toml", "log.csv", "-o", "out.csv", *options.split()])
    assert {path: path.read_bytes() for path in folder.iterdir()} == before
