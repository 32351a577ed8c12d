"""Runs built images as a chain: one QEMU, or one host process, for each cell."""

import ctypes
import selectors
import shutil
import signal
import socket
import subprocess
import sys
import tempfile
import time
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from typing import IO

from packtherm.chain.port import Port
from packtherm.errors import CheckError, InputError
from packtherm.images.manifest import Images

_QEMU = "qemu-system-arm"
_MOST_QEMUS = 128
_BOOT_S = 120.0
_GATHER_S = 0.0003  # QEMU writes byte by byte; relaying them in bunches is half again as fast.
_PR_SET_PDEATHSIG = 1


class _Wiring:
    """The host's port, and a relay between neighbours.

    QEMU stops reading while it writes, so two that are joined directly can wait for each other
    for ever. The relay always takes what is sent, and holds it until the other side can.
    """

    def __init__(self, errors: IO[bytes]) -> None:
        self.heard: set[socket.socket] = set()
        self._errors = errors
        self._selector = selectors.DefaultSelector()
        self._peer: dict[socket.socket, socket.socket | None] = {}
        self._unsent: dict[socket.socket, bytearray] = {}
        self._first: socket.socket

    def join(self, down: socket.socket | None, up: socket.socket) -> None:
        """Joins a node's up link to the down link of the one before it, or to the host."""
        if down is None:
            self._first = up
        for end, peer in ((up, down), (down, up)):
            if end is not None:
                end.setblocking(False)
                self._peer[end], self._unsent[end] = peer, bytearray()
                self._selector.register(end, selectors.EVENT_READ, end)

    def close(self) -> None:
        self._selector.close()

    def now_s(self) -> float:
        return time.monotonic()

    def write(self, data: bytes) -> None:
        self._send(self._first, data)

    def read(self, timeout_s: float) -> bytes:
        if len(self._peer) > 1:
            time.sleep(_GATHER_S)
        received = b""
        for key, events in self._selector.select(timeout_s):
            if events & selectors.EVENT_WRITE:
                self._send(key.data, b"")
            if events & selectors.EVENT_READ:
                data, peer = self._receive(key.data), self._peer[key.data]
                if peer is None:
                    received += data
                else:
                    self._send(peer, data)
        return received

    def _receive(self, end: socket.socket) -> bytes:
        try:
            data = end.recv(1 << 16)
        except ConnectionError:
            data = b""
        if not data:
            raise self._stopped()
        self.heard.add(end)
        return data

    def _send(self, end: socket.socket, data: bytes) -> None:
        unsent = self._unsent[end]
        unsent += data
        try:
            del unsent[: end.send(unsent)]
        except BlockingIOError:
            pass
        except ConnectionError as error:
            raise self._stopped() from error
        events = selectors.EVENT_READ | (selectors.EVENT_WRITE if unsent else 0)
        self._selector.modify(end, events, end)

    def _stopped(self) -> CheckError:
        self._errors.seek(0)
        said = self._errors.read(2000).decode(errors="replace").strip()
        return CheckError(f"an emulated MCU has stopped{': ' if said else ''}{said}")


def _stop(process: subprocess.Popen[bytes]) -> None:
    process.kill()
    process.wait()


def _die_with_parent() -> None:
    """QEMU would otherwise run on if this process were killed."""
    if sys.platform == "linux":
        ctypes.CDLL(None).prctl(_PR_SET_PDEATHSIG, signal.SIGKILL)


def _start_processes(images: Images, wiring: _Wiring, errors: IO[bytes], stack: ExitStack) -> None:
    host, up = socket.socketpair()
    wiring.join(None, stack.enter_context(host))
    for cell in range(len(images.pack.cells)):
        down, next_up = socket.socketpair()
        with up, down:
            program = images.file(cell, ".elf").resolve()
            process = subprocess.Popen(
                [program],
                stdin=up.fileno(),
                stdout=down.fileno(),
                stderr=errors,
                start_new_session=True,  # Ctrl-C is for us. It ends when its up link closes.
            )
        stack.callback(_stop, process)
        up = next_up
    up.close()


def _qemu_command(images: Images, cell: int, links: list[socket.socket]) -> list[str]:
    machine, uarts = images.manifest.qemu_machine, images.manifest.uarts
    assert machine and uarts
    command = [_QEMU, "-machine", machine, "-nodefaults", "-display", "none"]
    command += ["-kernel", images.file(cell, ".elf").name]
    for uart in range(1, max(uarts) + 1):
        if link := dict(zip(uarts, links, strict=False)).get(uart):
            command += ["-chardev", f"socket,id=uart{uart},fd={link.fileno()}"]
        command += ["-serial", f"chardev:uart{uart}" if link else "null"]
    return command


def _start_qemus(images: Images, wiring: _Wiring, errors: IO[bytes], stack: ExitStack) -> None:
    cells = len(images.pack.cells)
    previous = None
    ups = set()
    for cell in range(cells):
        pairs = [socket.socketpair() for _ in range(2 if cell + 1 < cells else 1)]
        ours = [stack.enter_context(pair[0]) for pair in pairs]
        theirs = [stack.enter_context(pair[1]) for pair in pairs]
        process = subprocess.Popen(
            _qemu_command(images, cell, theirs),
            cwd=images.folder,
            stdin=subprocess.DEVNULL,
            stdout=errors,
            stderr=errors,
            pass_fds=[end.fileno() for end in theirs],
            preexec_fn=_die_with_parent,
            start_new_session=True,  # Ctrl-C is for us, not for QEMU.
        )
        stack.callback(_stop, process)
        for end in theirs:
            end.close()
        wiring.join(previous, ours[0])
        ups.add(ours[0])
        previous = ours[-1]
    # A UART drops what comes before it is set up. A node sends a byte once it is.
    deadline_s = wiring.now_s() + _BOOT_S
    while not ups <= wiring.heard:
        if wiring.now_s() > deadline_s:
            raise CheckError(f"{images.folder}: the images did not start in {_BOOT_S:g} s")
        wiring.read(1.0)


def require_emulator(board: str, on_host: bool, qemu_machine: str | None, cells: int) -> None:
    """Raises `InputError` unless a chain of this board can be emulated here."""
    if sys.platform == "win32":
        raise InputError("emulation needs Linux; on Windows, use WSL")
    if on_host:
        return
    if not qemu_machine:
        raise InputError(f"the board {board} names no qemu_machine; emulate with --board host")
    if not shutil.which(_QEMU):
        raise InputError(f"{_QEMU} is not installed; install it, or emulate with --board host")
    if cells > _MOST_QEMUS:
        raise InputError(
            f"{cells} cells are too many for QEMU, whose limit here is {_MOST_QEMUS} instances; "
            "emulate with --board host"
        )


@contextmanager
def emulated_port(images: Images) -> Iterator[Port]:
    """Starts the chain, yields the host's end of it, and stops it."""
    manifest = images.manifest
    cells = len(images.pack.cells)
    require_emulator(manifest.board, manifest.on_host, manifest.qemu_machine, cells)
    with ExitStack() as stack:
        errors = stack.enter_context(tempfile.TemporaryFile())
        wiring = _Wiring(errors)
        stack.callback(wiring.close)
        try:
            (_start_processes if manifest.on_host else _start_qemus)(images, wiring, errors, stack)
        except OSError as error:
            raise InputError(f"cannot start {cells} emulated MCUs: {error}") from error
        yield wiring
