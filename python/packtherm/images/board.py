"""Finds a board's folder and reads its description."""

import os
import re
import tomllib
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from pydantic import ValidationError

from packtherm.errors import InputError
from packtherm.images.board_file import HostFile, McuFile
from packtherm.pack.messages import explain
from packtherm.resources import resource
from packtherm.text import read_text

_DESCRIPTION = "board.toml"


@dataclass(frozen=True)
class Board:
    """A board. `bases` names the shipped folders that it builds on, nearest first, and starts
    with its own name unless it is a user's, whose folder is `own_folder`."""

    name: str
    spec: HostFile | McuFile
    own_folder: Path | None
    bases: tuple[str, ...]

    @property
    def _folders(self) -> list[Path]:
        own = [self.own_folder] if self.own_folder else []
        return [*own, *(resource("boards", base) for base in self.bases)]

    @property
    def sources(self) -> list[str]:
        """The names of the C files in all its folders, without hidden ones."""
        return sorted({path.name for folder in self._folders for path in folder.glob("[!.]*.c")})

    def file(self, name: str) -> Path | None:
        """The file of this name in the nearest folder that has one."""
        return next((at / name for at in self._folders if (at / name).is_file()), None)


def _tables(folder: Path) -> dict[str, Any]:
    path = folder / _DESCRIPTION
    try:
        return tomllib.loads(read_text(path))
    except (ValueError, RecursionError) as error:
        raise InputError(f"{path}: not valid TOML: {error}") from error


def _shipped() -> list[str]:
    return sorted(path.parent.name for path in resource("boards").glob(f"*/{_DESCRIPTION}"))


def board_names() -> list[str]:
    """The boards that ship with packtherm."""
    return [name for name in _shipped() if "cpu" in _tables(resource("boards", name))]


def _merged(folder: Path) -> tuple[dict[str, Any], tuple[str, ...]]:
    """The description with its bases' keys filled in, and the bases' names."""
    own = _tables(folder)
    if "base" not in own:
        return own, ()
    base = own.pop("base")
    if base not in _shipped():
        raise InputError(
            f"{folder / _DESCRIPTION}: base: found {base!r}; give one of {', '.join(_shipped())}"
        )
    tables, bases = _merged(resource("boards", base))
    for key, value in own.items():
        both_tables = isinstance(value, dict) and isinstance(tables.get(key), dict)
        tables[key] = tables[key] | value if both_tables else value
    return tables, (base, *bases)


def load_board(board: str | os.PathLike[str]) -> Board:
    """A shipped board by its name, or a user's by the path of its folder."""
    shipped = isinstance(board, str) and board in board_names()
    folder = resource("boards", board) if isinstance(board, str) and shipped else Path(board)
    if folder.name == _DESCRIPTION:
        folder = folder.parent
    if not os.path.isfile(folder / _DESCRIPTION):  # noqa: PTH113 (Path raises on a long name)
        raise InputError(
            f"there is no board {str(board)!r}; choose from {', '.join(board_names())}, "
            f"or give a folder that holds a {_DESCRIPTION}"
        )
    tables, bases = _merged(folder)
    schema = HostFile if tables.get("cpu") == "host" else McuFile
    try:
        spec = schema.model_validate(tables)
    except ValidationError as error:
        message = explain(str(folder / _DESCRIPTION), schema, error)
        raise InputError(message.replace(": : ", ": ")) from error
    folder = folder.resolve()
    if shipped:
        return Board(folder.name, spec, None, (folder.name, *bases))
    found = Board(folder.name, spec, folder, bases)
    if isinstance(spec, McuFile) and not found.file("link.ld"):
        raise InputError(f"{folder}: there is no link.ld; add one, or name a base that has one")
    if not found.sources:
        raise InputError(
            f"{folder}: there is no .c file; add drivers, or name a base that has them"
        )
    if odd := [name for name in found.sources if not re.fullmatch(r"\w[\w.-]*", name, re.ASCII)]:
        raise InputError(f"{folder / odd[0]}: name it with letters, digits, _ and - only")
    return found
