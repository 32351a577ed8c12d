"""The host's end of the chain: a serial port, or something that behaves like one."""

import time
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Protocol

import serial

from packtherm.errors import CheckError, InputError

_READ_S = 0.005
_WRITE_S = 10.0


class Port(Protocol):
    """A stream of bytes to and from the first node, with the clock that it runs on."""

    def now_s(self) -> float:
        """Seconds from any fixed moment."""

    def write(self, data: bytes) -> None:
        """Sends bytes."""

    def read(self, timeout_s: float) -> bytes:
        """Waits for bytes, but not much beyond the timeout. It may give up sooner."""


class _SerialPort:
    def __init__(self, device: serial.Serial) -> None:
        self._device = device

    def now_s(self) -> float:
        return time.monotonic()

    def write(self, data: bytes) -> None:
        with self._lost_as_error():
            self._device.write(data)

    def read(self, timeout_s: float) -> bytes:
        with self._lost_as_error():
            return self._device.read(self._device.in_waiting or 1)

    @contextmanager
    def _lost_as_error(self) -> Iterator[None]:
        try:
            yield
        except OSError as error:
            raise CheckError(f"{self._device.port}: the port was lost: {error}") from error


@contextmanager
def serial_port(name: str, baud: int) -> Iterator[Port]:
    """Opens a serial port, such as /dev/ttyUSB0 or COM3, at 8N1."""
    try:
        device = serial.Serial(name, baud, timeout=_READ_S, write_timeout=_WRITE_S, exclusive=True)
    except (OSError, ValueError) as error:
        cause = getattr(error, "strerror", None) or error
        raise InputError(f"{name}: cannot open it as a serial port: {cause}") from error
    with device:
        yield _SerialPort(device)
