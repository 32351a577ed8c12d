"""`replay`, through the built images in an emulator."""

import os
import tempfile
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import replace
from pathlib import Path

import numpy as np

from packtherm.arrays import Bools
from packtherm.cell.design import PackDesign, require_cell_scope
from packtherm.chain.client import ChainClient
from packtherm.chain.emulator import emulated_port, require_emulator
from packtherm.errors import InputError
from packtherm.estimates import Estimates, blank_estimates
from packtherm.images.board import board_names, load_board
from packtherm.images.board_file import McuFile
from packtherm.images.build import build_design, prepare
from packtherm.images.manifest import Images
from packtherm.logs.log import Log
from packtherm.pack.pack import Pack
from packtherm.progress import Progress, silent
from packtherm.protocol.messages import Block
from packtherm.studies.replay import collect


class ChainFilter:
    """An `Estimator` that takes one round of a client in lock step for each of `rows` rows."""

    def __init__(self, client: ChainClient, rows: int = 0, progress: Progress = silent) -> None:
        self._client, self._rows, self._progress = client, rows, progress

    def advance(self, log: Log, keep_field: Bools) -> Estimates:
        """See `Estimator`."""
        pack = self._client.pack
        found = blank_estimates(pack, log, keep_field)
        for row, (keep, frames) in enumerate(zip(keep_field, np.cumsum(keep_field), strict=True)):
            blocks = Block.INNOVATIONS | Block.FIELD if keep else Block.INNOVATIONS
            result = self._client.round(log, row, blocks)
            result.fill(found, row)
            for answer in result.answers:
                if answer.block == Block.FIELD:
                    found.field_C[frames - 1, answer.cell].flat = answer.values
                else:
                    found.innovation_K[row, list(pack.fed[answer.cell])] = answer.values
            self._progress("Emulating", result.step + 1, self._rows)
        return found


def require_injection(pack: Pack) -> None:
    """Raises `InputError` if the pack's images cannot take their readings from a log."""
    if not pack.spec.firmware.injection:
        raise InputError(
            f"{pack.source}: firmware.injection is false, so its images take no readings from a "
            "log; for a bench test, set it to true, then build and flash again"
        )


@contextmanager
def emulated_client(images: Images) -> Iterator[ChainClient]:
    """Starts the images in their emulator, afresh, and yields a client in lock step with them."""
    require_injection(images.pack)
    with emulated_port(images) as port:
        yield ChainClient(images, port, restart=True, inject=True, lock_step=True)


def _injectable(pack: Pack) -> Pack:
    firmware = pack.spec.firmware.model_copy(update={"injection": True})
    return replace(pack, spec=pack.spec.model_copy(update={"firmware": firmware}))


@contextmanager
def emulated_build(
    pack: Pack, board: str | os.PathLike[str], progress: Progress = silent
) -> Iterator[tuple[PackDesign, ChainClient]]:
    """Builds images that take injected readings, whatever the pack says, and starts them."""
    require_cell_scope(pack)
    found = load_board(board)
    machine = found.spec.qemu_machine if isinstance(found.spec, McuFile) else None
    require_emulator(found.name, found.spec.cpu == "host", machine, len(pack.cells))
    design = prepare(_injectable(pack), found, progress)
    with (
        tempfile.TemporaryDirectory(prefix="packtherm-") as folder,
        emulated_client(build_design(design, found, Path(folder), progress)) as client,
    ):
        yield design, client


@contextmanager
def emulated_folder(images: Images, progress: Progress = silent) -> Iterator[ChainClient]:
    """`emulated_client`. Images that take no injected readings are built again with them: for the
    same board if it is a shipped one, and else for the host."""
    if images.pack.spec.firmware.injection:
        with emulated_client(images) as client:
            yield client
    else:
        board = images.manifest.board if images.manifest.board in board_names() else "host"
        with emulated_build(images.pack, board, progress) as (_, client):
            yield client


def emulate(
    pack: Pack,
    log: Log,
    board: str | os.PathLike[str],
    *,
    field: bool = False,
    progress: Progress = silent,
) -> Estimates:
    """What `replay` gives, from one emulated MCU for each cell. Each status has `INJECTED` set."""
    with emulated_build(pack, board, progress) as (_, client):
        return collect(pack, log, ChainFilter(client, len(log), progress), field)
