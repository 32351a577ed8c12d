"""Reads a pack file."""

import os
import re
import tomllib
import unicodedata
from pathlib import Path
from typing import Any

import tomlkit
from pydantic import ValidationError

from packtherm.errors import InputError
from packtherm.pack.messages import explain
from packtherm.pack.pack import Pack
from packtherm.pack.resolve import resolve
from packtherm.pack.schema import FORMAT, PackFile
from packtherm.text import read_text


def load_pack(path: str | os.PathLike[str]) -> Pack:
    """Reads and validates a pack file. Raises `InputError`, naming the key and the remedy."""
    return parse_pack(read_text(Path(path)), str(path))


def _culprit(text: str, error: Exception) -> str:
    """The line at which TOML failed; a character that may be invisible there is named."""
    if not (place := re.search(r"line (\d+), column (\d+)", str(error))):
        return ""
    line = text.split("\n")[int(place[1]) - 1]
    found = line[int(place[2]) - 1 :][:1]
    odd = "" if found.isascii() else f"; retype the {unicodedata.name(found, 'mark').lower()}"
    return f": {line[:100]!r}{odd}"


def parse_pack(text: str, source: str) -> Pack:
    """The pack that a pack file's text describes; `source` names it in messages."""
    try:
        tables = tomllib.loads(text)
    except (ValueError, RecursionError) as error:
        raise InputError(f"{source}: not valid TOML: {error}{_culprit(text, error)}") from error
    return pack_from_tables(tables, source, text)


def pack_from_tables(tables: dict[str, Any], source: str, text: str = "") -> Pack:
    """The pack that parsed TOML describes."""
    version = tables.get("format")
    if version is None:
        raise InputError(
            f"{source}: format: missing; a pack file starts with format = {FORMAT} "
            "(packtherm init writes one)"
        )
    if type(version) is not int or version != FORMAT:
        raise InputError(
            f"{source}: format: found {version!r}; this packtherm reads format = {FORMAT} "
            "(without quotes), and a higher number needs a newer packtherm"
        )
    try:
        spec = PackFile.model_validate(tables)
    except ValidationError as error:
        raise InputError(explain(source, PackFile, error)) from error
    return resolve(spec, source, text)


def pack_tables(pack: Pack) -> dict[str, Any]:
    """A fresh copy of the pack's tables, to change and hand to `pack_from_tables`."""
    return pack.whole.spec.model_dump(exclude_unset=True)


def pack_text(pack: Pack) -> str:
    """The pack's file; one is written out for a pack that was made from tables."""
    return pack.text or tomlkit.dumps(pack_tables(pack))
