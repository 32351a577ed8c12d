"""Hashes that name a design. They come from the pack's values, so they match on any machine."""

import hashlib
import json
from typing import Literal, TypeAlias

from packtherm.pack.pack import Pack

Numeric: TypeAlias = Literal["float", "fixed"]

REVISION = 4
"""Raise it when a pack file comes to give other numbers, or another message between cells."""

_NOT_IN_THE_CODE = {"log", "firmware"}


def _hash32(*parts: object) -> int:
    return int.from_bytes(hashlib.sha256(json.dumps(parts, sort_keys=True).encode()).digest()[:4])


def pack_hash(pack: Pack, numeric: Numeric, revision: int = REVISION) -> int:
    """Names the generated code of a whole pack. Comments and layout of the file do not count."""
    left_out = _NOT_IN_THE_CODE | ({"uncertainty"} if revision == 1 else set())
    tables = pack.whole.spec.model_dump(exclude=left_out, exclude_defaults=True)
    return _hash32(revision, numeric, tables)


def design_hash(pack: Pack, numeric: Numeric, kind: int, revision: int = REVISION) -> int:
    """Names the code of one kind of cell (from 0), or of a module."""
    return _hash32(pack_hash(pack, numeric, revision), kind)
