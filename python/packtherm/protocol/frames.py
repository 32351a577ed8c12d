"""COBS framing with a version, a step number and a CRC. `firmware/fw_frame.c` is the other side."""

import struct
import zlib
from dataclasses import dataclass

from cobs import cobs

VERSION = 1
_HEADER = struct.Struct("<BBI")
_CRC = struct.Struct("<I")
_LONGEST_BYTES = 1 << 16


@dataclass(frozen=True)
class Frame:
    """One frame, without its framing."""

    type: int
    step: int
    payload: bytes


def wire_bytes(payload_bytes: int) -> int:
    """The most that a frame with this much payload takes on a link."""
    size = _HEADER.size + payload_bytes + _CRC.size
    return size + size // 254 + 2


def encode(frame: Frame) -> bytes:
    """The frame as it goes on a link."""
    body = _HEADER.pack(VERSION, frame.type, frame.step) + frame.payload
    return bytes(cobs.encode(body + _CRC.pack(zlib.crc32(body)))) + b"\0"


class Parser:
    """Finds the frames in a stream of bytes. It counts the damaged ones, and notes the version of
    any that is sound but of another protocol."""

    def __init__(self) -> None:
        self.damaged = 0
        self.other_version: int | None = None
        self._rest = b""

    def feed(self, data: bytes) -> list[Frame]:
        """The sound frames that `data` completes."""
        *pieces, rest = (self._rest + data).split(b"\0")
        self._rest = rest[:_LONGEST_BYTES]
        frames = [self._decode(piece) for piece in pieces if piece]
        self.damaged += frames.count(None)
        return [frame for frame in frames if frame]

    def _decode(self, piece: bytes) -> Frame | None:
        try:
            whole = bytes(cobs.decode(piece))
        except cobs.DecodeError:
            return None
        body, crc = whole[: -_CRC.size], whole[-_CRC.size :]
        if len(body) < _HEADER.size or crc != _CRC.pack(zlib.crc32(body)):
            return None
        version, frame_type, step = _HEADER.unpack_from(body)
        if version != VERSION:
            self.other_version = version
            return None
        return Frame(frame_type, step, body[_HEADER.size :])
