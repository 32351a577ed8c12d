"""Core temperatures of two cylindrical cells, estimated from one surface sensor."""

from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np

import packtherm
from benchmarks.validation.common import rms
from packtherm.arrays import Floats
from packtherm.fitting.document import with_values
from packtherm.fitting.fit import Fit
from packtherm.fitting.parameters import KeyPath
from packtherm.pack.load import parse_pack

SETTLED_S = 300.0
AUTHORS_END_S = 2550.0
SURFACE, CORE = 0, 1

_FITTED = ("cooling", "conductivity.r", "resistance", "noise")
_H, _FACE_H = ("cooling", "h_W_per_m2K"), ("cooling", "face_h_W_per_m2K")
_RADIAL, _AXIAL = (("core", "conductivity_W_per_mK", axis) for axis in (0, 1))
_OHMS = ("electrical", "resistance_mohm")
# Every fit starts from the authors' values and from these, never from the example's fitted ones.
_FIRST_NOISE: dict[KeyPath, float] = {
    ("filter", "sensor_noise_K"): 0.1,
    ("filter", "node_noise_K"): 0.01,
    ("filter", "heat_noise_W"): 0.01,
}


@dataclass(frozen=True)
class Run:
    """One measured run. `first` holds the values that its fits start from."""

    name: str
    example: str
    files: tuple[str, ...]
    first: dict[KeyPath, float]
    split_s: float


UNINSULATED = Run(
    "32113, uninsulated",
    "cylinder-32113",
    ("richardson2016_32113_core/uninsulated_2.csv",),
    {_H: 56.2, (*_FACE_H, "-z"): 7.2, (*_FACE_H, "+z"): 97.9, _RADIAL: 0.35, _OHMS: 7.0},
    1600.0,
)
INSULATED = Run(
    "32113, insulated",
    "cylinder-32113",
    ("richardson2016_32113_core/insulated_2.csv",),
    {_H: 16.9, (*_FACE_H, "-z"): 23.3, (*_FACE_H, "+z"): 154.9, _RADIAL: 0.35, _AXIAL: 19.0}
    | {_OHMS: 7.0},
    1300.0,
)
SMALL = Run(
    "26650",
    "cylinder-26650",
    tuple(f"richardson2015_26650_core/cycle1_{n}.csv" for n in ("temperature", "current_voltage")),
    {_H: 39.3, _RADIAL: 0.404, _OHMS: 15.0},
    3000.0,
)


@dataclass(frozen=True)
class Study:
    """A run fitted whole, and fitted before `run.split_s` only; errors are [row], at the core."""

    run: Run
    log: packtherm.Log
    whole: Fit
    whole_error_K: Floats
    split_error_K: Floats

    def between(self, errors_K: Floats, start_s: float, end_s: float = np.inf) -> float:
        """The rms of some errors over a stretch of the run."""
        return rms(errors_K[(self.log.time_s >= start_s) & (self.log.time_s <= end_s)])

    @property
    def fitted_K(self) -> float:
        """The error once settled, when the whole run is fitted."""
        return self.between(self.whole_error_K, SETTLED_S)

    @property
    def unseen_K(self) -> float:
        """The error on the part that the fit did not see."""
        return self.between(self.split_error_K, self.run.split_s)


def core_error_K(pack: packtherm.Pack, log: packtherm.Log) -> Floats:
    """[row] the generated C's core temperature less the thermocouple's, from the surface alone."""
    surface_only = np.where(np.arange(len(pack.sensors)) == SURFACE, log.reading_C, np.nan)
    found = packtherm.replay(pack, replace(log, reading_C=surface_only), filter="c")
    return found.core_C[:, 0] - log.reading_C[:, CORE]


def _start(run: Run) -> packtherm.Pack:
    return with_values(packtherm.example_pack(run.example), run.first | _FIRST_NOISE)


def read_run(data: Path, run: Run, pack: packtherm.Pack) -> packtherm.Log:
    """A run's log."""
    return packtherm.read_log(pack, *(data / name for name in run.files))


def study(data: Path, run: Run) -> Study:
    """Fits a run twice, and replays it with each fit."""
    pack = _start(run)
    log = read_run(data, run, pack)
    whole, split = (packtherm.fit(pack, log, _FITTED, until_s=end) for end in (None, run.split_s))
    return Study(run, log, whole, core_error_K(whole.pack, log), core_error_K(split.pack, log))


def _unseen_K(data: Path, run: Run, text: str, fitted: tuple[str, ...]) -> float:
    pack = parse_pack(text, run.name)
    log = read_run(data, run, pack)
    found = packtherm.fit(pack, log, fitted, until_s=run.split_s)
    return rms(core_error_K(found.pack, log)[log.time_s >= run.split_s])


def unseen_with_voltage_K(data: Path, run: Run) -> float:
    """The unseen error with the heat I (3.3 V - V) in place of I² R."""
    table = "[electrical]\ninitial_soc = 0.5\nocv_soc = [0, 1]\nocv_V = [3.3, 3.3]\n"
    fitted = tuple("heat_capacity" if name == "resistance" else name for name in _FITTED)
    return _unseen_K(data, run, _start(run).text.replace("[electrical]\n", table), fitted)


def unseen_without_can_K(data: Path, run: Run) -> float:
    """The unseen error of a bare core."""
    before, rest = _start(run).text.split("[case]\n")
    return _unseen_K(data, run, before + rest[rest.index("[electrical]") :], _FITTED)


def authors_error_K(data: Path, run: Run) -> Floats:
    """[row, time | error] of the authors' own filter, from their saved results."""
    path = data / run.files[0]
    saved = path.with_name(f"authors_kf_estimate_{path.name}")
    return np.loadtxt(saved, delimiter=",", skiprows=1, usecols=(0, 2))


def biot_error_K(log: packtherm.Log) -> Floats:
    """[row] error of the steady formula core = surface + Bi / 2 (surface - air) on the 26650."""
    biot = SMALL.first[_H] * 0.0129 / SMALL.first[_RADIAL]
    surface_C = log.reading_C[:, SURFACE]
    return surface_C + biot / 2 * (surface_C - log.sink_C[:, 0]) - log.reading_C[:, CORE]
