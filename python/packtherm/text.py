"""The one place where users' files are decoded."""

import codecs
import io
import re
import shutil
import tempfile
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from pathlib import Path
from typing import IO, TextIO

from packtherm.errors import InputError

_SMALL_FILE_CHARACTERS = 16_000_000
_MARKS = (  # UTF-32 first: its little-endian mark starts with UTF-16's.
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
    (codecs.BOM_UTF8, "utf-8-sig"),
)
_BINARY_KINDS = {
    b"PK\x03\x04": "a workbook or a zip archive",
    b"\xd0\xcf\x11\xe0": "an Excel 97 workbook",
    b"\x1f\x8b": "a gzip archive",
    b"%PDF-": "a PDF",
    b"{\\rtf": "rich text",
    b"MATLAB ": "a MATLAB file",
    b"PAR1\x15": "a Parquet file",
    b"BIO-LOGIC MODULAR": "a BioLogic .mpr file",
    b"NEWARE20": "a Neware .nda file",
}


def _windows_1252(error: UnicodeError) -> tuple[str, int]:
    assert isinstance(error, UnicodeDecodeError)
    return error.object[error.start : error.end].decode("cp1252", "replace"), error.end


codecs.register_error("packtherm-windows-1252", _windows_1252)


def _encoding(path: Path, start: bytes) -> str:
    for mark, encoding in _MARKS:
        if start.startswith(mark):
            return encoding
    kind = next((kind for magic, kind in _BINARY_KINDS.items() if start.startswith(magic)), None)
    if kind is None:
        # A logger that lost power may leave a few zero bytes, or many at the end.
        controls = re.findall(rb"[\x00-\x08\x0e-\x19]", start.rstrip(b"\0"))
        if len(controls) <= 0.02 * len(start):
            return "utf-8"
        for encoding, high in (("utf-16-le", start[1::2]), ("utf-16-be", start[::2])):
            if high.count(0) > 0.8 * len(high) and b"\0\0\0" not in start:
                return encoding
    raise InputError(f"{path}: this is {kind or 'binary data'}; save or export it as plain text")


def _seekable(stack: ExitStack, path: Path) -> IO[bytes]:
    raw = stack.enter_context(path.open("rb"))
    if raw.seekable():
        return raw
    copy = stack.enter_context(tempfile.TemporaryFile())  # noqa: SIM115
    shutil.copyfileobj(raw, copy)
    copy.seek(0)
    return copy


@contextmanager
def open_text(path: Path) -> Iterator[TextIO]:
    """A user's file as a seekable stream whose lines end in "\\n".

    A byte-order mark decides the encoding. Without one it is UTF-16 if every other byte is zero,
    else UTF-8, with bytes that are not UTF-8 taken as Windows-1252.
    """
    if path.is_dir():
        raise InputError(f"{path}: this is a folder; give the name of a file")
    try:
        with ExitStack() as stack:
            raw = _seekable(stack, path)
            encoding = _encoding(path, raw.read(2048))
            raw.seek(0)
            errors = "packtherm-windows-1252" if encoding.startswith("utf-8") else "strict"
            yield stack.enter_context(io.TextIOWrapper(raw, encoding, errors))
    except FileNotFoundError as error:
        raise InputError(f"{path}: no such file") from error
    except OSError as error:
        raise InputError(f"{path}: cannot read: {error.strerror or error}") from error
    except UnicodeDecodeError as error:
        raise InputError(
            f"{path}: starts as {error.encoding.upper()} but is damaged ({error.reason}); "
            "save it again as UTF-8"
        ) from error


def read_text(path: Path) -> str:
    """The whole of a small file, such as a pack file, decoded as by `open_text`."""
    with open_text(path) as stream:
        text = stream.read(_SMALL_FILE_CHARACTERS)
        if stream.read(1):
            raise InputError(f"{path}: over 16 MB, which is too large; is it a log?")
    return text.removeprefix("\ufeff").removesuffix("\x1a")
