import base64
import html
import json
import re
from contextlib import nullcontext
from dataclasses import replace

import numpy as np

from packtherm import Status, simulate
from packtherm.report.digest import Digest
from packtherm.report.page import report_file
from packtherm.report.run import Run
from packtherm.report.truth import open_truth
from packtherm.scopes import design_filter
from packtherm.studies.recorders import field_file, record
from packtherm.studies.replay import make_estimator
from tests.support import steady_heat

MODULE = {"scope": "module"}


def simulated(pack, folder=None, *, heat_W=15.0, rows=400, truth=None, seed=0, **more):
    """A run and its simulation. With a folder, the run has its truth."""
    found = simulate(pack, steady_heat(pack, heat_W, rows), truth=truth, seed=seed, field=True)
    run = Run(design_filter(pack), found.log, "log.csv", "SS-DKF", **more)
    if folder:
        with field_file(pack, found.log.time_s, folder / "truth.npz") as writer:
            writer.write(found.field_C)
        run = replace(run, truth=folder / "truth.npz")
    return run, found


class Altered:
    """The reference filter, with `change(estimates)` applied to each run of rows."""

    def __init__(self, run, change=lambda _: None):
        self._filter = make_estimator(run.design, "ss-dkf", start_C=run.start_C)
        self._change = change
        self.fields_asked = 0

    def advance(self, log, keep_field):
        found = self._filter.advance(log, keep_field)
        self.fields_asked += keep_field.sum()
        self._change(found)
        return found


def lose(cell, from_s, to_s):
    """A change: what a chain gives while a node is silent."""

    def change(found):
        lost = (found.time_s >= from_s) & (found.time_s < to_s)
        for values in (found.max_C, found.core_C, found.mean_C, found.heat_W, found.extra_heat_W):
            values[lost, cell] = np.nan
        for values in (found.min_C, found.max_margin_K, found.min_margin_K):
            values[lost, cell] = np.nan
        found.field_C[lost[found.field_rows], cell] = np.nan
        found.status[lost, cell] = Status.NO_REPORT

    return change


def write_report(run, folder, estimator=None):
    path = folder / "report.html"
    record(run.pack, run.log, estimator or Altered(run), [report_file(run, path)])
    return path


def digested(run, change=lambda _: None):
    with open_truth(run) as truth:
        digest = Digest(run, truth, None)
        record(run.pack, run.log, Altered(run, change), [nullcontext(digest)])
    return digest


def answers_in(path):
    """The words of the first screen."""
    page = path.read_text("utf-8").split("<noscript>")[0].split("<body>")[1]
    return " ".join(html.unescape(re.sub("<.*?>", " ", page)).split())


def data_in(path):
    return json.loads(re.search(r'id="data">(.*?)</script>', path.read_text("utf-8"))[1])


def unpacked(table):
    counts = np.frombuffer(base64.b64decode(table["counts"]), "<u2").reshape(len(table["low"]), -1)
    values = np.array(table["low"])[:, None] + counts * np.array(table["step"])[:, None]
    return np.where(counts == 0xFFFF, np.nan, values)
