"""`replay`, through the built images in an emulator."""

import os
import tempfile
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

import numpy as np

from packtherm.arrays import Bools
from packtherm.chain.client import ChainClient
from packtherm.chain.emulator import emulated_port, require_emulator
from packtherm.errors import InputError
from packtherm.filters.estimates import Estimates, blank_estimates
from packtherm.gains.design import PackDesign
from packtherm.images.board import load_board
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
            "log; set it to true for tests"
        )


@contextmanager
def emulated_client(images: Images) -> Iterator[ChainClient]:
    """Starts the images in their emulator, afresh, and yields a client in lock step with them."""
    require_injection(images.pack)
    with emulated_port(images) as port:
        yield ChainClient(images, port, restart=True, inject=True, lock_step=True)


@contextmanager
def emulated_filter(
    pack: Pack, board: str | os.PathLike[str], rows: int, progress: Progress
) -> Iterator[tuple[PackDesign, ChainFilter]]:
    """Designs the filter, builds its images for a board, and starts them."""
    found = load_board(board)
    machine = found.spec.qemu_machine if isinstance(found.spec, McuFile) else None
    require_injection(pack)
    require_emulator(found.name, found.spec.cpu == "host", machine, len(pack.cells))
    design = prepare(pack, found, progress)
    with (
        tempfile.TemporaryDirectory(prefix="packtherm-") as folder,
        emulated_client(build_design(design, found, Path(folder), progress)) as client,
    ):
        yield design, ChainFilter(client, rows, progress)


def emulate(
    pack: Pack,
    log: Log,
    board: str | os.PathLike[str],
    *,
    field: bool = False,
    progress: Progress = silent,
) -> Estimates:
    """What `replay` gives, from one emulated MCU for each cell. Each status has `INJECTED` set."""
    with emulated_filter(pack, board, len(log), progress) as (_, estimator):
        return collect(pack, log, estimator, field)
