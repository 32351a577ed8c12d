"""The bytes that `Filter.save` gives: a mark, a line that names the code, the state, and a hash."""

import hashlib
import json
from dataclasses import asdict, dataclass

from packtherm.errors import InputError

_MARK = b"packtherm state\n"
_HASH_BYTES = 32


@dataclass(frozen=True)
class Owner:
    """The code that a state belongs to. `design` is the hash of the pack file's values."""

    filter: str
    numeric: str
    revision: int
    design: str
    code: str


_DIFFERENCES = {
    "filter": "by the filter {theirs}, and this one is {ours}",
    "numeric": "with numeric {theirs}, and this filter has {ours}",
    "revision": "by code of the generator's revision {theirs}, and this is of revision {ours}",
    "design": "for a pack file with other values",
    "code": "by other code for the same pack file, or on another kind of machine",
}


def seal(owner: Owner, state: bytes) -> bytes:
    """The state with its owner, and a hash of both."""
    content = _MARK + json.dumps(asdict(owner)).encode() + b"\n" + state
    return content + hashlib.sha256(content).digest()


def damaged() -> InputError:
    """The error for a state that has changed since it was saved."""
    return InputError("the saved state is damaged or cut short; go on with a new Filter")


def unseal(owner: Owner, saved: bytes) -> bytes:
    """The state itself. Raises `InputError` unless it is whole, and `owner` saved it."""
    if not saved.startswith(_MARK):
        raise InputError("these bytes are no saved state; give those that Filter.save returned")
    content, check = saved[:-_HASH_BYTES], saved[-_HASH_BYTES:]
    if hashlib.sha256(content).digest() != check:
        raise damaged()
    header, _, state = content[len(_MARK) :].partition(b"\n")
    try:
        saver = dict(json.loads(header))
    except (TypeError, ValueError) as error:
        raise damaged() from error
    for key, ours in asdict(owner).items():
        if (theirs := saver.get(key)) != ours:
            how = _DIFFERENCES[key].format(theirs=theirs, ours=ours)
            raise InputError(f"the state was saved {how}; go on with a new Filter")
    return state
