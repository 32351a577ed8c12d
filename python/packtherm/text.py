"""The one place where users' files are decoded."""

import codecs
import io
import re
import shutil
import tempfile
from collections.abc import Iterator
from contextlib import AbstractContextManager, ExitStack, contextmanager
from pathlib import Path
from typing import IO, TextIO

from packtherm.errors import InputError

_SMALL_FILE_CHARACTERS = 16_000_000
_AS_WINDOWS_1252 = "packtherm-windows-1252"
_NOT_UTF_8 = re.compile("[\udc80-\udcff]")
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


codecs.register_error(_AS_WINDOWS_1252, _windows_1252)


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
def _open(path: Path, not_utf_8: str) -> Iterator[TextIO]:
    if path.is_dir():
        raise InputError(f"{path}: this is a folder; give the name of a file")
    try:
        with ExitStack() as stack:
            raw = _seekable(stack, path)
            encoding = _encoding(path, raw.read(2048))
            raw.seek(0)
            errors = not_utf_8 if encoding.startswith("utf-8") else "strict"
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


def open_text(path: Path) -> AbstractContextManager[TextIO]:
    """A user's file as a seekable stream whose lines end in "\\n".

    A byte-order mark decides the encoding. Without one it is UTF-16 if every other byte is zero,
    else UTF-8, with bytes that are not UTF-8 taken as Windows-1252.
    """
    return _open(path, _AS_WINDOWS_1252)


def read_text(path: Path) -> str:
    """The whole of a small file, such as a pack file, decoded as by `open_text`.

    Text that is plainly in another code page is refused, unless it is in a `#` comment.
    """
    with _open(path, "surrogateescape") as stream:
        text = stream.read(_SMALL_FILE_CHARACTERS)
        if stream.read(1):
            raise InputError(f"{path}: over 16 MB, which is too large; is it a log?")
    for number, line in enumerate(text.split("\n"), start=1):
        if any(map(_NOT_UTF_8.search, re.findall(r"[^\x00-\x7f]{3,}", line.split("#")[0]))):
            raise InputError(
                f"{path}: line {number} is neither UTF-8 nor Western European text, and its code "
                "page is not known; save the file as UTF-8"
            )
    text = text.encode("utf-8", "surrogateescape").decode("utf-8", _AS_WINDOWS_1252)
    return text.removeprefix("\ufeff").removesuffix("\x1a")
