"""`manifest.json`: what a generated folder holds, and which cell takes which kind."""

import hashlib
import re
from collections.abc import Mapping
from pathlib import Path
from typing import Annotated, Literal

from pydantic import BaseModel, Field, ValidationError

from packtherm.emit.identity import REVISION, Numeric, design_hash, pack_hash
from packtherm.emit.sources import kind_names
from packtherm.errors import InputError
from packtherm.filters.design import Design
from packtherm.pack.messages import explain
from packtherm.text import read_text

MANIFEST = "manifest.json"

_FileName = Annotated[str, Field(pattern=r"^\w[\w.]*$")]


class KindEntry(BaseModel):
    """One kind of cell, or the module; `name` starts its files' and functions' names."""

    name: _FileName
    design_hash: str
    cells: list[int]


class CellEntry(BaseModel):
    """One cell, with its sensors in the order of `reading_C`."""

    cell: int
    kind: _FileName
    sensors: list[str]


class Manifest(BaseModel):
    """`files` maps each generated file to its `digest`."""

    format: Literal[1]
    generator: Literal["packtherm"]
    revision: int
    name: str
    prefix: _FileName
    numeric: Numeric
    pack_file: _FileName
    pack_hash: str
    kinds: list[KindEntry]
    cells: list[CellEntry]
    files: dict[_FileName, str]


def code_lines(name: str, content: bytes) -> list[bytes]:
    """A file's lines without white space and, in C, without comments."""
    if name.endswith((".c", ".h")):
        content = re.sub(
            rb"/\*.*?\*/|//[^\n]*", lambda m: b"\n" * m[0].count(b"\n"), content, flags=re.DOTALL
        )
    return [b"".join(line.split()) for line in content.split(b"\n")]


def digest(name: str, content: bytes) -> str:
    """A hash that formatters and line endings do not change."""
    return hashlib.sha256(b"".join(code_lines(name, content))).hexdigest()


def pack_file_name(prefix: str) -> str:
    """The name of the pack file's copy in a generated folder."""
    return f"{prefix}_pack.toml"


def build_manifest(design: Design, numeric: Numeric, files: Mapping[str, bytes]) -> Manifest:
    """The manifest for `files`."""
    pack = design.pack
    names = kind_names(pack, max(design.kind_of) + 1)
    return Manifest(
        format=1,
        generator="packtherm",
        revision=REVISION,
        name=pack.name,
        prefix=pack.prefix,
        numeric=numeric,
        pack_file=pack_file_name(pack.prefix),
        pack_hash=f"{pack_hash(pack, numeric):08x}",
        kinds=[
            KindEntry(
                name=name,
                design_hash=f"{design_hash(pack, numeric, number):08x}",
                cells=[cell + 1 for cell, kind in enumerate(design.kind_of) if kind == number],
            )
            for number, name in enumerate(names)
        ],
        cells=[
            CellEntry(cell=cell + 1, kind=names[kind], sensors=[pack.sensors[i].name for i in fed])
            for cell, (kind, fed) in enumerate(zip(design.kind_of, pack.fed, strict=True))
        ],
        files={name: digest(name, files[name]) for name in sorted(files)},
    )


def read_manifest(folder: Path) -> Manifest:
    """The manifest of a generated folder. Raises `InputError` if it has none, or a broken one."""
    path = folder / MANIFEST
    if not path.is_file():
        raise InputError(
            f"{folder}: no {MANIFEST} here; give a folder that packtherm generate wrote"
        )
    try:
        return Manifest.model_validate_json(read_text(path))
    except ValidationError as error:
        raise InputError(
            f"{path}: not a manifest that this packtherm wrote; generate into an empty folder\n"
            + explain(str(path), Manifest, error)
        ) from error
