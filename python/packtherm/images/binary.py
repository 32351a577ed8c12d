"""From a linked ELF to what goes into flash. ziglang has no objcopy that does this reliably."""

import struct
from dataclasses import dataclass

from packtherm.images.board_file import LARGEST_MEMORY_BYTES, MemoryTable

_PT_LOAD = 1
_ERASED = b"\xff"
_DATA, _END, _UPPER_ADDRESS = 0, 1, 4
_RECORD_BYTES = 16


@dataclass(frozen=True)
class Binary:
    """The content of flash from its origin, and the RAM in use, with the stack."""

    flash: bytes
    ram_bytes: int


def binary_of(elf: bytes, memory: MemoryTable) -> Binary:
    """Reads the segments of a 32-bit little-endian ELF file."""
    table, entry_bytes, entries = struct.unpack_from("<I10xHH", elf, 28)
    flash, ram_bytes = bytearray(), 0
    for entry in range(table, table + entries * entry_bytes, entry_bytes):
        kind, offset, runs_at, stored_at, stored, occupied = struct.unpack_from("<6I", elf, entry)
        start = stored_at - memory.flash_origin
        if kind == _PT_LOAD and stored and 0 <= start < LARGEST_MEMORY_BYTES:
            flash = flash.ljust(start + stored, _ERASED)
            flash[start : start + stored] = elf[offset : offset + stored]
        if kind == _PT_LOAD and 0 <= runs_at - memory.ram_origin < LARGEST_MEMORY_BYTES:
            ram_bytes = max(ram_bytes, runs_at + occupied - memory.ram_origin)
    return Binary(bytes(flash), ram_bytes)


def _record(kind: int, address: int, data: bytes) -> str:
    body = struct.pack(">BHB", len(data), address, kind) + data
    return f":{body.hex().upper()}{-sum(body) % 256:02X}\n"


def intel_hex(content: bytes, origin: int) -> bytes:
    """`content` as an Intel HEX file; `origin` is a multiple of 16."""
    lines = []
    for start in range(0, len(content), _RECORD_BYTES):
        upper, lower = divmod(origin + start, 1 << 16)
        if start == 0 or lower == 0:
            lines.append(_record(_UPPER_ADDRESS, 0, upper.to_bytes(2)))
        lines.append(_record(_DATA, lower, content[start : start + _RECORD_BYTES]))
    return "".join([*lines, _record(_END, 0, b"")]).encode()
