"""A generated folder, read back."""

import os
from dataclasses import dataclass
from pathlib import Path

from packtherm.emit.identity import REVISION, pack_hash
from packtherm.emit.manifest import Manifest, code_lines, digest, read_manifest
from packtherm.emit.sources import render_sources
from packtherm.errors import CheckError
from packtherm.filters.design import Design
from packtherm.native.library import Library, compile_folder
from packtherm.pack.load import load_pack
from packtherm.progress import Progress
from packtherm.scopes import design_filter


@dataclass(frozen=True)
class OpenedFolder:
    """`design` is made afresh from the folder's pack file: nothing is taken from the C."""

    path: Path
    manifest: Manifest
    design: Design

    @property
    def outdated(self) -> bool:
        """Whether an earlier revision of the generator wrote the code."""
        return self.manifest.revision < REVISION

    def compile(self) -> Library:
        """Builds its very files for this machine."""
        manifest = self.manifest
        return compile_folder(self.design, manifest.numeric, self.path, None, manifest.revision)


def open_folder(folder: str | os.PathLike[str], progress: Progress) -> OpenedFolder:
    """Raises `InputError` for what is no generated folder, `CheckError` for an incomplete one."""
    path = Path(folder)
    manifest = read_manifest(path)
    if not 1 <= manifest.revision <= REVISION:
        raise CheckError(
            f"{path}: this code is of the generator's revision {manifest.revision}, and this "
            f"packtherm knows none beyond {REVISION}; upgrade it, or run packtherm generate again"
        )
    needed = [*_filter_files(manifest), manifest.pack_file]
    if missing := [name for name in needed if not (path / name).is_file()]:
        raise CheckError(f"{path}: {', '.join(missing)} missing; run packtherm generate again")
    pack = load_pack(path / manifest.pack_file)
    if f"{pack_hash(pack, manifest.numeric, manifest.revision):08x}" != manifest.pack_hash:
        raise CheckError(
            f"{pack.source}: this is not the pack that the code beside it was generated from; "
            "run packtherm generate again"
        )
    return OpenedFolder(path, manifest, design_filter(pack, progress))


def _filter_files(manifest: Manifest) -> list[str]:
    example = f"{manifest.prefix}_example.c"
    ours = [
        n for n in manifest.files if n.startswith((f"{manifest.prefix}_", f"{manifest.prefix}."))
    ]
    return [name for name in ours if name.endswith((".c", ".h")) and name != example]


def edits(folder: OpenedFolder) -> list[str]:
    """Where the filter's code differs from what was generated. Comments and layout do not count."""
    found = []
    fresh: dict[str, bytes] = {}
    for name in _filter_files(folder.manifest):
        content, known = (folder.path / name).read_bytes(), folder.manifest.files[name]
        if digest(name, content) == known:
            continue
        fresh = fresh or render_sources(folder.design, folder.manifest.numeric)
        where = ""
        if digest(name, fresh.get(name, b"")) == known:
            expected, lines = b"".join(code_lines(name, fresh[name])), code_lines(name, content)
            at = 0
            for number, line in enumerate(lines, start=1):
                if not expected.startswith(line, at):
                    where = f", first in line {number}"
                    break
                at += len(line)
        found.append(f"{name} was edited after it was generated{where}")
    return found
