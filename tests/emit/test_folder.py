import json
import os
from pathlib import Path

import pytest

from packtherm import InputError, drift, generate, load_pack, verify
from tests.support import make_pack, pack_text, run_cli


def contents(folder):
    return {path.name: path.read_bytes() for path in folder.iterdir()}


def test_the_output_is_the_same_across_runs_folders_and_hash_seeds(tmp_path):
    found = []
    for seed in ("1", "2"):
        (tmp_path / seed).mkdir()
        (tmp_path / seed / f"{seed}.toml").write_text(pack_text("paper"))
        env = os.environ | {"PYTHONHASHSEED": seed, "OPENBLAS_NUM_THREADS": seed}
        run_cli("generate", f"{seed}.toml", "-o", f"out{seed}", cwd=tmp_path / seed, env=env)
        found.append(contents(tmp_path / seed / f"out{seed}"))
    assert "paper_kind3.c" in found[0]
    assert found[0] == found[1]


def test_the_manifest_says_which_cell_takes_which_kind_and_the_pack_is_beside_it(tmp_path):
    pack = make_pack(pack={"cells": 5})
    generate(pack, tmp_path)
    manifest = json.loads((tmp_path / "manifest.json").read_text())
    assert [kind["cells"] for kind in manifest["kinds"]] == [[1], [2, 3, 4], [5]]
    assert manifest["cells"][3] == {"cell": 4, "kind": "small_kind2", "sensors": ["cell4_top"]}
    assert load_pack(tmp_path / manifest["pack_file"]).spec == pack.spec


def test_a_smaller_pack_removes_our_old_files_and_nobody_elses(tmp_path):
    generate(make_pack(), tmp_path)
    for name in ("notes.txt", "small_kind9.c"):
        (tmp_path / name).write_text("mine")
    generate(make_pack(pack={"cells": 1}, alarms={"enabled": False}), tmp_path)
    assert sorted(path.name for path in tmp_path.glob("*.c")) == [
        "small_example.c",
        "small_heat.c",
        "small_kind1.c",
        "small_kind9.c",
        "small_store.c",
    ]
    assert (tmp_path / "notes.txt").read_text() == "mine"


@pytest.mark.parametrize("name", ["CMakeLists.txt", "manifest.json", "small.h"])
def test_a_users_file_that_has_one_of_our_names_is_not_replaced(tmp_path, name):
    (tmp_path / name).write_text("{}")
    with pytest.raises(InputError, match=name):
        generate(make_pack(), tmp_path)
    assert contents(tmp_path) == {name: b"{}"}


def test_a_manifest_cannot_point_outside_its_folder(tmp_path):
    generate(make_pack(), tmp_path / "out")
    path = tmp_path / "out" / "manifest.json"
    path.write_text(path.read_text().replace('"small.h"', '"../victim.h"'))
    with pytest.raises(InputError, match="not a manifest"):
        generate(make_pack(), tmp_path / "out")


def test_drift_names_what_differs_is_missing_or_stale_and_writes_nothing(tmp_path):
    pack = make_pack()
    generate(pack, tmp_path)
    assert drift(pack, tmp_path) == []
    (tmp_path / "small_heat.c").unlink()
    (tmp_path / "small.h").write_text("edited")
    before = contents(tmp_path)
    assert drift(pack, tmp_path) == ["small.h differs", "small_heat.c is missing"]
    assert "small_kind3.c is stale" in drift(make_pack(pack={"cells": 1}), tmp_path)
    assert contents(tmp_path) == before


@pytest.mark.parametrize("failing_call", [1, 2, 7, 20])
def test_a_failure_while_writing_leaves_the_folder_as_it_was(tmp_path, monkeypatch, failing_call):
    generate(make_pack(), tmp_path)
    before, calls, replace = contents(tmp_path), [], Path.replace

    def flaky(self, target):
        calls.append(target)
        if len(calls) == failing_call:
            raise OSError(28, "No space left on device")
        return replace(self, target)

    monkeypatch.setattr(Path, "replace", flaky)
    with pytest.raises(InputError, match="cannot write: No space left"):
        generate(make_pack(pack={"cells": 2}), tmp_path, numeric="fixed")
    assert contents(tmp_path) == before


def test_two_packs_of_one_name_verify_in_one_process(tmp_path):
    for h_W_per_m2K in (10.0, 50.0):
        generate(make_pack(cooling={"h_W_per_m2K": h_W_per_m2K}), tmp_path)
        assert verify(tmp_path).failures == ()
