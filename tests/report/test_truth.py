from dataclasses import replace

import numpy as np
import pytest

from packtherm import InputError, replay
from tests.report.support import data_in, simulated, unpacked, write_report
from tests.support import make_pack


@pytest.fixture(scope="module")
def case():
    return simulated(make_pack(), rows=600)


def test_the_errors_are_those_of_the_filters_against_the_truth(case, tmp_path):
    run, true = case
    path = tmp_path / "mine.npz"
    np.savez_compressed(path, time_s=run.log.time_s, temperature_C=true.field_C.astype(float))
    data = data_in(write_report(replace(run, truth=path), tmp_path))
    shown_K = dict(data["filters"]["rms_K"])
    for name in ("ckf", "dkf", "ss-dkf"):
        error_K = replay(run.pack, run.log, filter=name, field=True).field_C - true.field_C
        rms_K = np.sqrt((error_K**2).reshape(600, -1).mean(1))
        assert shown_K[name.upper()] == pytest.approx(rms_K, abs=1e-4)
    assert unpacked(data["series"]["high"]["error_K"])[0] == pytest.approx(rms_K, abs=1e-4)


def test_a_filter_that_is_too_slow_is_left_out_and_named(tmp_path):
    run, _ = simulated(make_pack(pack={"cells": 48}), tmp_path, rows=20)
    path = write_report(run, tmp_path)
    assert list(dict(data_in(path)["filters"]["rms_K"])) == ["DKF", "SS-DKF"]
    assert "left out: CKF" in path.read_text("utf-8")


def saved(time=lambda t: t, field=lambda f: f):
    return lambda path, t, f: np.savez(path, time_s=time(t), temperature_C=field(f))


def cut_short(path, time_s, field_C):
    saved()(path, time_s, field_C)
    path.write_bytes(path.read_bytes()[:50_000])


def damaged(path, time_s, field_C):
    saved()(path, time_s, field_C)
    content = bytearray(path.read_bytes())
    content[50_000] ^= 1
    path.write_bytes(content)


@pytest.mark.parametrize(
    ("write", "cause"),
    [
        (lambda *_: None, "cannot read"),
        (lambda path, *_: path.write_text("time_s\n0\n"), "not a whole NPZ"),
        (lambda path, time_s, _: np.savez(path, time_s=time_s), "not a whole NPZ"),
        (cut_short, "not a whole NPZ"),
        (damaged, "not a whole NPZ"),
        (saved(field=lambda f: f[:, :2]), r"shape \(600, 2, 4, 3, 3\)"),
        (saved(field=np.asfortranarray), "C order"),
        (saved(field=lambda f: np.where(f == f.max(), np.nan, f)), "not finite"),
        (saved(time=lambda t: t + 1), "times are not the log's"),
    ],
)
def test_a_truth_that_does_not_fit_is_refused_and_the_old_report_stays(
    case, tmp_path, write, cause
):
    run, true = case
    write(tmp_path / "truth.npz", run.log.time_s, true.field_C)
    (tmp_path / "report.html").write_text("old")
    with pytest.raises(InputError, match=f"truth.npz: .*{cause}"):
        write_report(replace(run, truth=tmp_path / "truth.npz"), tmp_path)
    assert (tmp_path / "report.html").read_text() == "old"
