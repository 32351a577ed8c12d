"""All-or-nothing writing of files."""

import os
import secrets
import shutil
import signal
import sys
import tempfile
import threading
from collections.abc import Iterable, Iterator, Mapping
from contextlib import ExitStack, contextmanager, suppress
from pathlib import Path

from packtherm.errors import InputError


def stop_signals() -> list[signal.Signals]:
    """The signals that ask a process to end, besides Ctrl-C, as far as this system has them."""
    return [each for each in signal.Signals if each.name in ("SIGHUP", "SIGTERM", "SIGBREAK")]


def _exit(number: int, _: object) -> None:
    if not isinstance(sys.exception(), SystemExit):  # A repeated signal must not stop the clean-up.
        sys.exit(128 + number)


@contextmanager
def cleaning_up_on_signals() -> Iterator[None]:
    """Makes the `stop_signals` raise `SystemExit`, which removes scratch files on its way.

    A signal that the program already handles or ignores is left to it.
    """
    with ExitStack() as stack:
        if threading.current_thread() is threading.main_thread():
            for number in stop_signals():
                if signal.getsignal(number) == signal.SIG_DFL:
                    stack.callback(signal.signal, number, signal.signal(number, _exit))
        yield


@contextmanager
def _staging(folder: Path, target: Path) -> Iterator[Path]:
    """A scratch folder inside `folder`. A failure also removes the folders made for it."""
    made: list[Path] = []
    # Not from tempfile: on Windows, files keep the owner-only rights of such a folder.
    scratch = folder / f".packtherm-{secrets.token_hex(6)}"
    try:
        made = [path for path in (folder, *folder.parents) if not path.exists()]
        with cleaning_up_on_signals():
            folder.mkdir(parents=True, exist_ok=True)
            try:
                scratch.mkdir()
                yield scratch
            finally:
                shutil.rmtree(scratch, ignore_errors=True)
    except BaseException as error:
        for path in made:
            with suppress(OSError):
                path.rmdir()
        if isinstance(error, FileExistsError):
            raise InputError(f"{target}: cannot write: {folder} is a file, not a folder") from error
        if isinstance(error, OSError):
            raise InputError(f"{target}: cannot write: {error.strerror or error}") from error
        raise


@contextmanager
def replacing(path: Path) -> Iterator[Path]:
    """Yields a scratch path to write to. It becomes `path` only if the block ends well."""
    if path.is_dir():
        raise InputError(f"{path}: this is a folder; give the name of a file")
    if path.exists() and not path.is_file():  # A pipe or a device cannot be swapped.
        with tempfile.TemporaryDirectory() as private, _staging(Path(private), path) as scratch:
            yield scratch / path.name
            with (scratch / path.name).open("rb") as source, path.open("wb") as sink:
                shutil.copyfileobj(source, sink)
        return
    real = Path(os.path.realpath(path))
    with _staging(real.parent, path) as scratch:
        yield scratch / path.name
        (scratch / path.name).replace(real)


def write_folder(folder: Path, files: Mapping[str, bytes], remove: Iterable[str] = ()) -> None:
    """Writes `files` into `folder` and deletes `remove`, or leaves the folder as it was.

    Names hold no folder part. Other files in the folder are not touched, nor are files whose
    content is already right, so that a build system sees no change.
    """
    with _staging(folder, folder) as scratch:
        new, old = scratch / "new", scratch / "old"
        new.mkdir()
        old.mkdir()
        changed = [name for name in remove if (folder / name).is_file()]
        for name, content in files.items():
            target = folder / name
            if target.is_dir():
                raise InputError(f"{target}: a folder is in the way of this file")
            if not target.exists() or target.read_bytes() != content:
                (new / name).write_bytes(content)
                changed.append(name)
        placed: list[str] = []
        try:
            for name in changed:
                if (folder / name).exists():
                    (folder / name).replace(old / name)
                if name in files:
                    placed.append(name)
                    (new / name).replace(folder / name)
        except BaseException:
            for name in placed:
                (folder / name).unlink(missing_ok=True)
            for saved in old.iterdir():
                saved.replace(folder / saved.name)
            raise
