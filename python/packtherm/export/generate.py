"""Designs a pack's filter and writes its folder, or says how a folder has drifted from its pack."""

import os
from pathlib import Path

from packtherm.emit.folder import design_drift, write_design
from packtherm.emit.identity import Numeric
from packtherm.emit.sources import check_numeric
from packtherm.export.self_test import self_test_files
from packtherm.pack.pack import Pack
from packtherm.progress import Progress, silent
from packtherm.scopes import design_filter


def generate(
    pack: Pack,
    folder: str | os.PathLike[str],
    *,
    numeric: Numeric = "float",
    self_test: bool = False,
    progress: Progress = silent,
) -> list[Path]:
    """Designs the filter and writes its C sources into `folder`; returns the files' paths.

    `self_test` adds a test for the target, which takes a C compiler for this machine to record.
    Writing is all or nothing. Files of an earlier run are replaced or removed, and no others.
    """
    numeric = check_numeric(numeric)
    design = design_filter(pack, progress)
    more = self_test_files(design, numeric, progress) if self_test else {}
    return write_design(design, Path(folder), numeric, more)


def drift(
    pack: Pack,
    folder: str | os.PathLike[str],
    *,
    numeric: Numeric = "float",
    self_test: bool = False,
    progress: Progress = silent,
) -> list[str]:
    """What `generate` would change in `folder`, one line a file. It writes nothing."""
    numeric = check_numeric(numeric)
    design = design_filter(pack, progress)
    more = self_test_files(design, numeric, progress) if self_test else {}
    return design_drift(design, Path(folder), numeric, more)
