"""Arrays that move to a temporary file when they are large, so that long logs fit in memory."""

import math
import mmap
import os
import tempfile
import weakref
from typing import TypeVar

import numpy as np
from numpy.typing import NDArray

from packtherm.errors import InputError

IN_MEMORY_BYTES = 16_000_000

_Scalar = TypeVar("_Scalar", bound=np.generic)
_spilled: weakref.WeakSet[mmap.mmap] = weakref.WeakSet()


def long_array(shape: tuple[int, ...], dtype: type[_Scalar]) -> NDArray[_Scalar]:
    """Zeros, with each column in one piece. Call `release` now and then while going through it."""
    size = math.prod(shape) * np.dtype(dtype).itemsize
    if size <= IN_MEMORY_BYTES:
        return np.zeros(shape, dtype, order="F")
    try:
        with tempfile.TemporaryFile() as file:
            file.truncate(size)
            if hasattr(os, "posix_fallocate"):  # Or a full disk would show as a bus error.
                os.posix_fallocate(file.fileno(), 0, size)
            memory = mmap.mmap(file.fileno(), size)
    except OSError as error:
        raise InputError(
            f"{tempfile.gettempdir()}: cannot hold {size / 1e6:.0f} MB of a long log: "
            f"{error.strerror}; point TMPDIR at a folder with room"
        ) from error
    if hasattr(mmap, "MADV_RANDOM"):  # Reading ahead in every column at once would undo the saving.
        memory.madvise(mmap.MADV_RANDOM)
    _spilled.add(memory)
    return np.frombuffer(memory, dtype).reshape(shape, order="F")


def release() -> None:
    """Hands back the memory that spilled arrays occupy. Their values stay, in their files."""
    if hasattr(mmap, "MADV_DONTNEED"):
        for memory in list(_spilled):
            memory.madvise(mmap.MADV_DONTNEED)
