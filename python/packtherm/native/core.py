"""Calls functions of an ELF file on an emulated core, and counts what they use."""

import io
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from packtherm.errors import CheckError, InputError
from packtherm.native.toolchain import INSTALL_EXTRA

FLASH_ADDRESS, RAM_ADDRESS = 0x0800_0000, 0x2000_0000
_REGION_BYTES = 0x0100_0000
SCRATCH_ADDRESS = RAM_ADDRESS + _REGION_BYTES // 2
"""Free memory, for what a function writes out."""

_STACK_TOP = RAM_ADDRESS + _REGION_BYTES
_STACK_BYTES = 0x1_0000
_PAINT = 0xA5
_RETURN_ADDRESS = FLASH_ADDRESS + _REGION_BYTES - 16
_MOST_INSTRUCTIONS = 200_000_000


@dataclass(frozen=True)
class Call:
    """What one call returned and used. `blocks` has the addresses of the instructions it ran."""

    result: int
    instructions: int
    stack_bytes: int
    blocks: list[list[int]] = field(repr=False)


class Core:
    """One program in Unicorn. `symbols` maps names to (address, size)."""

    def __init__(self, elf: Path, cpu: str) -> None:
        try:
            import unicorn
            from elftools.elf.elffile import ELFFile
            from unicorn import arm_const as arm
            from unicorn import riscv_const as riscv
        except ImportError as error:
            raise InputError(f"{error.name} is needed to run the code; {INSTALL_EXTRA}") from error
        self._failure: type[Exception] = unicorn.UcError
        self._thumb = cpu.startswith("cortex")
        self._unicorn: Any
        if self._thumb:
            self._unicorn = unicorn.Uc(unicorn.UC_ARCH_ARM, unicorn.UC_MODE_THUMB)
            models = {
                "cortex-m4f": arm.UC_CPU_ARM_CORTEX_M4,
                "cortex-m3": arm.UC_CPU_ARM_CORTEX_M3,
                "cortex-m0plus": arm.UC_CPU_ARM_CORTEX_M0,
            }
            self._unicorn.ctl_set_cpu_model(models[cpu])
            self._sp, self._link, self._first = (
                arm.UC_ARM_REG_SP,
                arm.UC_ARM_REG_LR,
                arm.UC_ARM_REG_R0,
            )
        else:
            self._unicorn = unicorn.Uc(unicorn.UC_ARCH_RISCV, unicorn.UC_MODE_RISCV32)
            self._sp, self._link = riscv.UC_RISCV_REG_SP, riscv.UC_RISCV_REG_RA
            self._first = riscv.UC_RISCV_REG_A0
        self._unicorn.mem_map(
            FLASH_ADDRESS, _REGION_BYTES, unicorn.UC_PROT_READ | unicorn.UC_PROT_EXEC
        )
        self._unicorn.mem_map(
            RAM_ADDRESS, _REGION_BYTES, unicorn.UC_PROT_READ | unicorn.UC_PROT_WRITE
        )
        self._unicorn.hook_add(unicorn.UC_HOOK_BLOCK, self._count)
        self._decoded: dict[tuple[int, int], list[int]] = {}
        self._blocks: list[list[int]] = []
        self._instructions = self._lowest_sp = 0

        self.flash_bytes = self.ram_bytes = 0
        image: Any = ELFFile(io.BytesIO(elf.read_bytes()))
        self._image = image
        for section in image.iter_sections():
            if section["sh_flags"] & 2:  # It takes up memory.
                self.write(section["sh_addr"], section.data())
                self.flash_bytes += section["sh_size"] * (section["sh_type"] != "SHT_NOBITS")
                self.ram_bytes += section["sh_size"] * (section["sh_addr"] >= RAM_ADDRESS)
        self.symbols: dict[str, tuple[int, int]] = {
            symbol.name: (symbol["st_value"], symbol["st_size"])
            for symbol in image.get_section_by_name(".symtab").iter_symbols()
        }

    @property
    def debug_info(self) -> Any:
        """The program's DWARF, as pyelftools reads it."""
        return self._image.get_dwarf_info()

    def write(self, address: int, content: bytes) -> None:
        """Puts bytes into memory."""
        self._unicorn.mem_write(address, content)

    def read(self, address: int, size: int) -> bytes:
        """Takes bytes from memory."""
        return bytes(self._unicorn.mem_read(address, size))

    def call(self, function: str, argument: int = 0) -> Call:
        """Runs a function of at most one argument to its end."""
        self._instructions, self._lowest_sp, self._blocks = 0, _STACK_TOP, []
        self.write(_STACK_TOP - _STACK_BYTES, bytes([_PAINT]) * _STACK_BYTES)
        self._unicorn.reg_write(self._sp, _STACK_TOP)
        self._unicorn.reg_write(self._link, _RETURN_ADDRESS | self._thumb)
        self._unicorn.reg_write(self._first, argument)
        try:
            self._unicorn.emu_start(self.symbols[function][0], _RETURN_ADDRESS)
        except self._failure as error:
            raise CheckError(f"the code crashed on the emulated core: {error}") from error
        if self._instructions > _MOST_INSTRUCTIONS:
            raise CheckError(f"the code was still running after {_MOST_INSTRUCTIONS} instructions")
        # The paint misses what is reserved but not written; the pointer misses pushes in a leaf.
        written = len(self.read(_STACK_TOP - _STACK_BYTES, _STACK_BYTES).lstrip(bytes([_PAINT])))
        stack_bytes = max(-(-written // 4) * 4, _STACK_TOP - self._lowest_sp)
        result = self._unicorn.reg_read(self._first)
        return Call(result, self._instructions, stack_bytes, self._blocks)

    def _count(self, _: object, address: int, size: int, __: object) -> None:
        """Counts by block, since a hook on each instruction misses those that an IT block skips."""
        block = self._decoded.setdefault((address, size), [])
        if not block:
            code, at = self.read(address, size), 0
            while at < size:
                block.append(address + at)
                wide = code[at + 1] >= 0xE8 if self._thumb else code[at] & 3 == 3
                at += 4 if wide else 2
        self._blocks.append(block)
        self._instructions += len(block)
        self._lowest_sp = min(self._lowest_sp, self._unicorn.reg_read(self._sp))
        if self._instructions > _MOST_INSTRUCTIONS:
            self._unicorn.emu_stop()
