"""Saves and restores a graph of Python objects, whatever their attributes are called.

A snapshot is JSON that holds only data, and describes the graph by how it differs from a new one.
Restoring changes a new graph to match. It imports nothing and calls no constructor, and it makes
instances only of packtherm's own classes.

The graph may hold numbers, strings, enums, numpy arrays, the built-in containers and instances of
packtherm's classes. Two kinds of object are taken as constant, and are not saved: those that all
new graphs share, such as a design, and those of any other type, such as a sparse matrix, provided
that a new graph has them too. A view that is taken of an array later comes back as a copy.
"""

import base64
import hashlib
import json
import sys
from collections import deque
from collections.abc import Callable
from enum import Enum
from typing import Any, Generic, TypeVar

import numpy as np

_Root = TypeVar("_Root")
_SEQUENCES: dict[str, Any] = {kind.__name__: kind for kind in (list, set, deque)}
_FROZEN_SEQUENCES: dict[str, Any] = {kind.__name__: kind for kind in (tuple, frozenset)}


def _is_ours(kind: type) -> bool:
    """Whether it is a class of packtherm's whose instances hold nothing but attributes."""
    return all(
        base.__module__.startswith(("packtherm.", "abc", "typing")) for base in kind.__mro__[:-1]
    )


def _name(kind: type) -> str:
    return f"{kind.__module__}:{kind.__qualname__}"


def _find_class(name: str) -> Any:
    module, _, path = name.partition(":")
    found: Any = sys.modules[module] if module.startswith("packtherm.") else None
    for part in path.split("."):
        found = vars(found)[part]
    if not isinstance(found, type) or _name(found) != name:
        raise ValueError(f"{name} is no class of packtherm")
    return found


def _attributes(item: object) -> dict[str, Any]:
    found = dict(getattr(item, "__dict__", {}))
    for base in type(item).__mro__:
        slots = (name for name in vars(base).get("__slots__", ()) if not name.startswith("__"))
        found |= {name: getattr(item, name) for name in slots if hasattr(item, name)}
    return found


def _is_value(item: object) -> bool:
    """Whether it cannot change, and has no parts that could."""
    return item is None or isinstance(item, bool | int | float | str | Enum | np.generic)


def _parts(item: object) -> dict[Any, Any]:
    if isinstance(item, dict):
        return item
    if isinstance(item, list | tuple | deque):
        return dict(enumerate(item))
    return _attributes(item) if _is_ours(type(item)) else {}


def _pack_array(array: np.ndarray) -> list[Any]:
    if array.dtype.kind not in "biuf":
        raise TypeError(f"an array of {array.dtype} cannot be saved")
    return [array.dtype.str, array.shape, base64.b64encode(array.tobytes()).decode()]


def _unpack_array(dtype: str, shape: list[int], content: str) -> np.ndarray:
    if np.dtype(dtype).kind not in "biuf":
        raise ValueError(f"an array of {dtype} cannot be restored")
    return np.frombuffer(base64.b64decode(content), dtype).reshape(shape).copy()


class Tracked(Generic[_Root]):
    """`root` is a new graph from `make`, which must give the same graph each time.

    `layout` is a hash of the new graph's classes, attribute names and shapes. A snapshot fits only
    a graph of the same layout.
    """

    def __init__(self, make: Callable[[], _Root]) -> None:
        twin, self.root = make(), make()
        self._originals: list[tuple[Any, Any]] = []  # Each object, and its twin that never changes.
        self._number_of: dict[int, int] = {}
        self._layout = hashlib.sha256()
        self._number(self.root, twin)
        self.layout = self._layout.hexdigest()

    def _number(self, item: object, twin: object) -> None:
        if _is_value(item) or id(item) in self._number_of:
            return
        if not isinstance(item, tuple):
            self._number_of[id(item)] = len(self._originals)
            self._originals.append((item, twin))
            self._layout.update(f"{_name(type(item))}{getattr(item, 'shape', '')}".encode())
        if item is not twin or isinstance(item, tuple):
            twins = _parts(twin)
            for key, part in _parts(item).items():
                self._layout.update(key.encode() if isinstance(key, str) else b",")
                self._number(part, twins.get(key))

    def save(self) -> bytes:
        """A snapshot. Raises `TypeError` if the graph has come to hold what cannot be saved."""
        numbers, contents = dict(self._number_of), {}

        def content(item: Any, number: int) -> list[Any]:
            original = number < len(self._originals)
            twin = self._originals[number][1] if original else None
            if item is twin:
                return ["constant"]
            if type(item) is np.ndarray:
                same = twin is not None and item.tobytes() == twin.tobytes()
                return ["constant"] if same else ["array", *_pack_array(item)]
            if type(item) is dict or (original and isinstance(item, dict)):
                return ["dict", [[encode(key), encode(value)] for key, value in item.items()]]
            if type(item) in _SEQUENCES.values():
                return [type(item).__name__, list(map(encode, item)), getattr(item, "maxlen", None)]
            if _is_ours(type(item)):
                values = {name: encode(value) for name, value in _attributes(item).items()}
                return ["object", _name(type(item)), values]
            if original:
                return ["constant"]
            raise TypeError(f"a {_name(type(item))} cannot be saved")

        def encode(item: Any) -> Any:
            if isinstance(item, Enum):
                return ["enum", _name(type(item)), encode(item.value)]
            if isinstance(item, np.generic):
                return ["scalar", *_pack_array(np.asarray(item))]
            if _is_value(item):
                return item
            if type(item) in _FROZEN_SEQUENCES.values():
                return [type(item).__name__, list(map(encode, item))]
            if isinstance(item, tuple):
                return ["named tuple", _name(type(item)), list(map(encode, item))]
            number = numbers.setdefault(id(item), len(numbers))
            if number not in contents:
                contents[number] = ["constant"]  # Stands in meanwhile, which ends any cycle.
                contents[number] = content(item, number)
            return ["number", number]

        # An original that only a bound method or a view still reaches is saved as well.
        for item, _ in self._originals:
            encode(item)
        changed = {number: each for number, each in contents.items() if each != ["constant"]}
        return json.dumps(changed, separators=(",", ":")).encode()

    def restore(self, snapshot: bytes) -> None:
        """Makes a graph that is still new equal to a saved one.

        Raises `ValueError` for what is no snapshot, after which the graph must be thrown away.
        """
        try:
            self._restore({int(number): each for number, each in json.loads(snapshot).items()})
        except (AttributeError, LookupError, RecursionError, TypeError) as error:
            raise ValueError(f"this is no snapshot: {error}") from error

    def _restore(self, contents: dict[int, list[Any]]) -> None:
        items = {number: item for number, (item, _) in enumerate(self._originals)}
        for number, (kind, *details) in contents.items():
            if number in items:
                if items[number] is self._originals[number][1]:
                    raise ValueError("a snapshot cannot change what other graphs share")
            elif kind == "array":
                items[number] = _unpack_array(*details)
            elif kind == "object":
                if not _is_ours(found := _find_class(details[0])):
                    raise ValueError(f"{details[0]} cannot be restored")
                items[number] = object.__new__(found)
            elif kind == "deque":
                items[number] = deque(maxlen=details[1])
            else:
                items[number] = {} if kind == "dict" else _SEQUENCES[kind]()

        def decode(value: Any) -> Any:
            match value:
                case ["number", number]:
                    return items[number]
                case ["scalar", *details]:
                    return _unpack_array(*details)[()]
                case ["enum", name, member] if issubclass(found := _find_class(name), Enum):
                    return found(decode(member))
                case ["named tuple", name, parts]:
                    return tuple.__new__(_find_class(name), map(decode, parts))
                case [kind, parts]:
                    return _FROZEN_SEQUENCES[kind](map(decode, parts))
                case list() | dict():
                    raise ValueError("a snapshot holds no such value")
            return value

        # Objects are filled first, since a set or a dictionary may need their hashes.
        for number, (kind, *details) in sorted(contents.items(), key=lambda c: c[1][0] != "object"):
            item = items[number]
            if kind == "object":
                for name in _attributes(item).keys() - details[1].keys():
                    object.__delattr__(item, name)
                for name, value in details[1].items():
                    object.__setattr__(item, name, decode(value))
            elif kind == "array":
                if item.flags.writeable:  # A read-only view follows the array that it is taken of.
                    item[...] = _unpack_array(*details)
            else:
                item.clear()
                parts = details[0]
                if kind == "dict":
                    item.update((decode(key), decode(value)) for key, value in parts)
                else:
                    (item.update if kind == "set" else item.extend)(map(decode, parts))
