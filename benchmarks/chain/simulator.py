"""A chain of the real node code in one process, on simulated time. See `wires.c`."""

import subprocess
import weakref
from enum import IntFlag
from pathlib import Path
from typing import Any

import cffi
import numpy as np

from packtherm.arrays import Floats
from packtherm.emit.sources import filter_sources
from packtherm.images.manifest import Images
from packtherm.images.sources import HOST_FULL_SCALE_V
from packtherm.logs.log import Log
from packtherm.model.discrete import build_model
from packtherm.protocol.budget import RELAY_S, chain_budget
from packtherm.resources import resource

_ffi = cffi.FFI()
_ffi.cdef("""
    void *chain_new(uint32_t, double, double, double, uint64_t);
    void chain_free(void *);
    void chain_boot(void *, uint32_t, double, double);
    int32_t *chain_ratios(void *, uint32_t);
    bool chain_alarm(void *, uint32_t);
    uint32_t chain_ticks(void *, uint32_t);
    void chain_spoil(void *, uint32_t, double);
    void chain_cut(void *, uint32_t, bool, bool);
    uint32_t chain_overruns(void *);
    double chain_now_s(void *);
    void chain_write(void *, const char *, uint32_t);
    uint32_t chain_read(void *, double, uint8_t *, uint32_t);
""")


class Spoil(IntFlag):
    """What can happen to a frame. A delay or a repeat takes up to 2.5 steps."""

    DROP = 1
    DELAY = 2
    REPEAT = 4
    CORRUPT = 8


def node_sources(images: Images, kind: int) -> list[str]:
    """Compiler arguments for one kind's node, without `main` and without a board."""
    prefix, folder = images.pack.prefix, images.folder
    firmware = [path for path in resource("firmware").glob("*.c") if path.name != "fw_main.c"]
    names = ["fw_config.c", *filter_sources(images.pack, [f"{prefix}_kind{kind}"])]
    generated = [folder / name for name in names]
    options = [f"-DFW_KIND={kind}", "-I", resource("firmware"), "-I", folder]
    return list(map(str, [*options, *firmware, *generated]))


class Nodes:
    """Each kind's node, compiled from the sources beside a build's images."""

    def __init__(self, images: Images) -> None:
        self.images = images
        self.budget = chain_budget(build_model(images.pack))
        self.kinds: list[Any] = []
        board = Path(__file__).with_name("wires.c")
        for kind in range(1, len(images.manifest.images) + 1):
            library = images.folder / f"simulated{kind}.so"
            flags = ["-std=c99", "-O1", "-shared", "-fPIC", "-fvisibility=hidden"]
            sources = [*node_sources(images, kind), str(board)]
            subprocess.run(["gcc", *flags, *sources, "-lm", "-o", str(library)], check=True)
            self.kinds.append(_ffi.dlopen(str(library)))


def ntc_ratio(temperature_C: Floats) -> Floats:
    """What the default NTC, 10 kΩ and 3435 K under 10 kΩ, gives: 0 to 1."""
    return np.asarray(1 / (1 + np.exp(3435 * (1 / 298.15 - 1 / (temperature_C + 273.15)))))


class SimulatedChain:
    """A `Port`, and a hand on the wires. Cells count from 0, and link i lies above cell i.

    The nodes take the time that the budget allows them, and their clocks differ by up to 1 %.
    """

    def __init__(self, nodes: Nodes, seed: int = 0) -> None:
        self._nodes, self._c = nodes, nodes.kinds[0]
        budget = nodes.budget
        self._chain = self._c.chain_new(budget.cells, budget.baud, RELAY_S, budget.compute_s, seed)
        weakref.finalize(self, self._c.chain_free, self._chain)
        self._clock_rates = np.random.default_rng(seed).uniform(0.99, 1.01, budget.cells)
        self._buffer = _ffi.new("uint8_t[]", 4096)
        for cell in range(budget.cells):
            self.boot(cell)
        self.wait(0.01)

    def now_s(self) -> float:
        return float(self._c.chain_now_s(self._chain))

    def write(self, data: bytes) -> None:
        for frame in data.split(b"\0")[:-1]:
            self._c.chain_write(self._chain, frame + b"\0", len(frame) + 1)

    def read(self, timeout_s: float) -> bytes:
        until_s = np.nextafter(self.now_s() + timeout_s, np.inf)
        count = self._c.chain_read(self._chain, until_s, self._buffer, len(self._buffer))
        return bytes(_ffi.buffer(self._buffer, count))

    def wait(self, duration_s: float) -> bytes:
        """Lets time pass, and returns what reached the host."""
        until_s, heard = self.now_s() + duration_s, b""
        while self.now_s() < until_s:
            heard += self.read(until_s - self.now_s())
        return heard

    def boot(self, cell: int, off_s: float = 0.0, image: Any = None) -> None:
        """Cuts an MCU's power for a while. It then runs its own image, or one of `Nodes.kinds`."""
        image = image or self._nodes.kinds[self._nodes.images.manifest.kind_of_cell[cell] - 1]
        image.chain_boot(self._chain, cell, off_s, self._clock_rates[cell])

    def ratios(self, cell: int) -> Any:
        """What a cell's ADC reads, of 65536: the voltage, then each sensor. Negative: it fails."""
        return self._c.chain_ratios(self._chain, cell)

    def show(self, log: Log, row: int) -> None:
        """Puts a row's voltages and readings on the ADCs."""
        sensors = ntc_ratio(log.reading_C[row])
        for cell, fed in enumerate(self._nodes.images.pack.fed):
            levels = np.r_[log.voltage_V[row, cell] / HOST_FULL_SCALE_V, sensors[list(fed)]]
            self.ratios(cell)[0 : len(levels)] = [round(65536 * x) for x in np.nan_to_num(levels)]

    def spoil(self, faults: Spoil, rate: float) -> None:
        """From now on, this share of the frames on every link meets one of `faults`."""
        self._c.chain_spoil(self._chain, faults, rate)

    def cut(self, link: int, down: bool = True, up: bool = True) -> None:
        """Cuts, or mends, each direction of a link."""
        self._c.chain_cut(self._chain, link, down, up)

    def ticks(self, cell: int) -> int:
        """The steps that a cell has taken on the host's tick."""
        return int(self._c.chain_ticks(self._chain, cell))

    def alarm_pin(self, cell: int) -> bool:
        return bool(self._c.chain_alarm(self._chain, cell))

    @property
    def overruns(self) -> int:
        """How often more bytes waited for a node than a board must hold."""
        return int(self._c.chain_overruns(self._chain))
