"""Libraries that only some formats need."""

import gc
import importlib
import sys
import traceback
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

from packtherm.errors import InputError, PackthermError


def library(module: str, extra: str, path: Path, kind: str) -> Any:
    """The module, or a refusal that says how to install it."""
    try:
        return importlib.import_module(module)
    except ImportError as error:
        raise InputError(
            f"{path}: this is {kind}, which needs a further library; in the clone of packtherm, "
            f'run pip install ".[{extra}]"'
        ) from error


@contextmanager
def blaming(path: Path, kind: str) -> Iterator[None]:
    """Turns whatever a library raises on a damaged file into a refusal."""
    try:
        yield
    except (PackthermError, KeyboardInterrupt, SystemExit, MemoryError):
        raise
    except BaseException as error:  # A panic in Rust is no Exception.
        cause = " ".join(str(error).split())[:200] or type(error).__name__
        # A reader that was half built may fail once more as it is collected, and print that.
        hook, sys.unraisablehook = sys.unraisablehook, lambda _: None
        traceback.clear_frames(error.__traceback__)
        gc.collect()
        sys.unraisablehook = hook
        raise InputError(
            f"{path}: cannot be read as {kind} ({cause}); copy or export it again"
        ) from error
