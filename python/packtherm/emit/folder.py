"""Writes a generated folder, or says how it has drifted from its pack."""

from pathlib import Path

from packtherm.emit.identity import Numeric
from packtherm.emit.manifest import MANIFEST, build_manifest, digest, pack_file_name, read_manifest
from packtherm.emit.packaging import library_files
from packtherm.emit.sources import render_sources
from packtherm.errors import InputError
from packtherm.files import write_folder
from packtherm.filters.design import Design
from packtherm.pack.load import pack_text
from packtherm.pack.pack import Pack


def folder_files(
    design: Design, numeric: Numeric, more: dict[str, bytes] | None = None
) -> dict[str, bytes]:
    """The whole content of a generated folder, by name, with `more` files listed as ours."""
    files = render_sources(design, numeric) | (more or {})
    files[pack_file_name(design.pack.prefix)] = pack_text(design.pack).encode()
    manifest = build_manifest(design, numeric, files)
    return files | {MANIFEST: (manifest.model_dump_json(indent=2) + "\n").encode()}


def _listed(folder: Path) -> dict[str, str]:
    """The files that an earlier run put there and that still exist, with their digests."""
    if not (folder / MANIFEST).exists():
        return {}
    listed = read_manifest(folder).files | {MANIFEST: ""}
    return {name: known for name, known in listed.items() if (folder / name).is_file()}


def _libraries(pack: Pack, folder: Path, listed: dict[str, str]) -> dict[str, bytes]:
    """The descriptions of the folder as a library, but for those that the user has written."""
    return {
        name: content
        for name, content in library_files(pack.prefix).items()
        if name in listed
        or not (folder / name).is_file()
        or (folder / name).read_bytes() == content
    }


def _stale(folder: Path, listed: dict[str, str], files: dict[str, bytes]) -> list[str]:
    """Our old files that have no successor. One that was edited since is the user's."""
    return [
        name
        for name, known in listed.items()
        if name not in files and digest(name, (folder / name).read_bytes()) == known
    ]


def write_design(
    design: Design, folder: Path, numeric: Numeric, more: dict[str, bytes] | None = None
) -> list[Path]:
    """Writes the folder of a design, with `more` files beside its own; returns the paths."""
    listed = _listed(folder)
    files = folder_files(design, numeric, _libraries(design.pack, folder, listed) | (more or {}))
    for name, content in files.items():
        path = folder / name
        if name not in listed and path.is_file() and path.read_bytes() != content:
            raise InputError(
                f"{path}: packtherm did not write this file and will not replace it; "
                "move it, or generate into another folder"
            )
    write_folder(folder, files, _stale(folder, listed, files))
    return [folder / name for name in files]


def design_drift(
    design: Design, folder: Path, numeric: Numeric, more: dict[str, bytes]
) -> list[str]:
    """What `write_design` would change in `folder`, one line a file. It writes nothing."""
    listed = _listed(folder)
    files = folder_files(design, numeric, _libraries(design.pack, folder, listed) | more)
    found = [f"{name} is stale" for name in _stale(folder, listed, files)]
    if (folder / MANIFEST).exists() and (held := read_manifest(folder).numeric) != numeric:
        return [f"it holds {held} code, not {numeric}; see the option numeric"]
    for name, content in files.items():
        if not (folder / name).is_file():
            found.append(f"{name} is missing")
        elif (folder / name).read_bytes().replace(b"\r\n", b"\n") != content:
            found.append(f"{name} differs")
    return sorted(found)
