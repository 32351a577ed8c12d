"""Snapshots of object graphs, with all that a reference filter may be built of."""

import json
from collections import deque
from dataclasses import dataclass
from enum import Enum
from typing import NamedTuple

import numpy as np
import pytest
from scipy import sparse

from packtherm import Status
from packtherm.native import snapshot
from packtherm.native.snapshot import Tracked


class Phase(Enum):
    STARTING = "starting"
    HEALTHY = "healthy"


class Pair(NamedTuple):
    low: float
    values: np.ndarray


@dataclass(frozen=True, slots=True)
class Record:
    ratio: float
    phase: Phase


SHARED = np.arange(100_000.0)


class Machine:
    def __init__(self):
        self.table, self.matrix = SHARED, sparse.eye_array(3)
        self.field = np.zeros((2, 3))
        self.first_row, self.parts = self.field[0], [Record(0.0, Phase.STARTING)]
        self.by_cell, self.recent, self.last = {0: [], (1, 2): set()}, deque(maxlen=2), None
        self.bump, self.itself = self.add, self

    def add(self, amount):
        self.field += amount


@pytest.fixture(autouse=True)
def _classes_count_as_packtherms(monkeypatch):
    for kind in (Phase, Pair, Record, Machine):
        monkeypatch.setattr(kind, "__module__", snapshot.__name__)
        monkeypatch.setattr(snapshot, kind.__name__, kind, raising=False)


def test_values_types_views_and_shared_objects_come_back():
    saved, restored = Tracked(Machine), Tracked(Machine)
    old, new = saved.root, restored.root
    old.add(2.0)
    old.parts.append(Record(float("inf"), Phase.HEALTHY))
    old.by_cell[0].append(Status.SATURATED | Status.GUESSED)
    old.by_cell[1, 2].add(old.parts[1])
    old.recent.extend([np.float32(0.1), np.True_, 2**70])
    old.last = Pair(-0.0, np.array([np.nan, 1], np.float32))
    old.later = old.last.values
    restored.restore(saved.save())

    new.bump(1.0)
    assert new.first_row.tolist() == [3, 3, 3] and old.first_row.tolist() == [2, 2, 2]
    assert new.parts == old.parts and new.by_cell == old.by_cell
    assert type(new.by_cell[0][0]) is Status and type(new.recent[0]) is np.bool_
    assert new.recent == old.recent and new.recent.maxlen == 2
    assert type(new.last) is Pair and new.later is new.last.values
    np.testing.assert_array_equal(new.later, old.later, strict=True)
    assert new.table is SHARED and new.itself is new and new.matrix.nnz == 3
    assert len(saved.save()) < 2000


def test_the_layout_changes_with_an_attributes_name():
    def renamed():
        machine = Machine()
        machine.latest = vars(machine).pop("last")
        return machine

    assert Tracked(Machine).layout == Tracked(Machine).layout != Tracked(renamed).layout


def test_what_cannot_be_saved_is_not_dropped_silently():
    tracked = Tracked(Machine)
    tracked.root.last = sparse.eye_array(2)
    with pytest.raises(TypeError, match="cannot be saved"):
        tracked.save()


@pytest.mark.parametrize(
    "contents",
    [
        {"99": ["object", "pathlib:Path", {}]},
        {"99": ["object", "packtherm.native.filter:Path", {}]},
        {"99": ["array", "|O", [1], "AAAAAAAAAAA="]},
        {"1": ["array", "<f8", [], "AAAAAAAAAAA="]},
        {"0": ["object", "", {"last": ["number", 99]}]},
        [1],
    ],
)
def test_a_snapshot_makes_no_foreign_object_and_changes_no_shared_one(contents):
    with pytest.raises(ValueError):
        Tracked(Machine).restore(json.dumps(contents).encode())
    assert SHARED[1] == 1
