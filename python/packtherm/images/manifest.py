"""A folder of built images, and its `images.json`."""

import hashlib
import os
import zlib
from dataclasses import dataclass
from pathlib import Path
from typing import Literal, Self

from pydantic import Field, ValidationError, model_validator

from packtherm.emit.identity import REVISION, Numeric, design_hash
from packtherm.errors import InputError
from packtherm.pack.load import load_pack
from packtherm.pack.pack import Pack
from packtherm.pack.table import Table
from packtherm.text import read_text

MANIFEST = "images.json"
OPENOCD_CONFIG = "openocd.cfg"


def image_hash(pack: Pack, numeric: Numeric, kind: int, revision: int = REVISION) -> int:
    """Names the image of one kind (from 0): its design hash, and the `[firmware]` table."""
    settings = pack.spec.firmware.model_dump_json(exclude_defaults=True)
    return zlib.crc32(settings.encode(), design_hash(pack, numeric, kind, revision))


class Image(Table):
    """One kind's image. `ram_bytes` includes the stack; a host's program has no sizes."""

    image_hash: int
    flash_bytes: int | None
    ram_bytes: int | None


class Manifest(Table):
    """What `build` made. Kinds count from 1, and `sha256` has each image file.

    Images of the generator's first `revision` know neither extended ticks nor copies of a tick.
    """

    format: Literal[1] = 1
    pack_file: str
    board: str
    numeric: Numeric
    compiler: str
    baud: int = Field(gt=0)
    on_host: bool
    board_flash_bytes: int | None = None
    board_ram_bytes: int | None = None
    qemu_machine: str | None = None
    uarts: tuple[int, int] | None = None
    kind_of_cell: list[int]
    images: list[Image] = Field(min_length=1)
    sha256: dict[str, str]
    revision: int = Field(1, ge=1, le=REVISION)

    @model_validator(mode="after")
    def _has_each_kind(self) -> Self:
        if not all(1 <= kind <= len(self.images) for kind in self.kind_of_cell):
            raise ValueError("a cell's kind has no image")
        return self


@dataclass(frozen=True)
class Images:
    """A folder that `build` wrote, and the pack that it was built for."""

    folder: Path
    pack: Pack
    manifest: Manifest

    def file(self, cell: int, suffix: str) -> Path:
        """A cell's (from 0) image. Raises `InputError` unless it is as it was built."""
        path = self.folder / f"kind{self.manifest.kind_of_cell[cell]}{suffix}"
        built = self.manifest.sha256.get(path.name)
        if not path.is_file() or hashlib.sha256(path.read_bytes()).hexdigest() != built:
            raise InputError(f"{path}: missing or changed since it was built; run packtherm build")
        return path


def load_images(folder: str | os.PathLike[str]) -> Images:
    """The images that `build` wrote into a folder."""
    folder = Path(folder)
    if not os.path.isfile(folder / MANIFEST):  # noqa: PTH113 (Path raises on a long name)
        raise InputError(
            f"{folder}: this is no folder of images, as it has no {MANIFEST}; "
            "make one with packtherm build PACK --board BOARD -o DIR"
        )
    try:
        manifest = Manifest.model_validate_json(read_text(folder / MANIFEST))
    except ValidationError as error:
        raise InputError(
            f"{folder / MANIFEST}: damaged, or from another version; run packtherm build again"
        ) from error
    pack = load_pack(folder / manifest.pack_file)
    built = manifest.images[0].image_hash, len(manifest.kind_of_cell)
    if built != (image_hash(pack, manifest.numeric, 0, manifest.revision), len(pack.cells)):
        raise InputError(f"{pack.source}: changed since the images were built; build them again")
    return Images(folder, pack, manifest)
