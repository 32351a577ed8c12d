"""Hashes that name a design. They come from the pack's values, so they match on any machine."""

import hashlib
import json
from typing import Literal, TypeAlias

from packtherm.pack.pack import Pack

Numeric: TypeAlias = Literal["float", "fixed"]

REVISION = 1
"""Raise it when a pack file comes to give other numbers, or another message between cells."""

_NOT_IN_THE_CODE = {"log", "uncertainty", "firmware"}


def _hash32(*parts: object) -> int:
    return int.from_bytes(hashlib.sha256(json.dumps(parts, sort_keys=True).encode()).digest()[:4])


def pack_hash(pack: Pack, numeric: Numeric) -> int:
    """Names the generated code of a whole pack. Comments and layout of the file do not count."""
    tables = pack.spec.model_dump(exclude=_NOT_IN_THE_CODE, exclude_defaults=True)
    return _hash32(REVISION, numeric, tables)


def design_hash(pack: Pack, numeric: Numeric, kind: int) -> int:
    """Names the code of one kind of cell (from 0)."""
    return _hash32(pack_hash(pack, numeric), kind)
