"""A chain of MCUs as an `Estimator`."""

import os
import tempfile
from collections.abc import Iterator
from contextlib import contextmanager

from packtherm.arrays import Bools
from packtherm.chain.client import ChainClient
from packtherm.chain.emulator import emulated_port, require_emulator
from packtherm.errors import InputError
from packtherm.filters.estimates import Estimates, blank_estimates
from packtherm.images.board import load_board
from packtherm.images.board_file import McuFile
from packtherm.images.build import build
from packtherm.images.manifest import Images
from packtherm.logs.log import Log
from packtherm.pack.pack import Pack
from packtherm.progress import Progress, silent
from packtherm.protocol.messages import Block

_SUMMARISED = ("max_C", "core_C", "mean_C", "heat_W", "extra_heat_W", "max_node")


class ChainFilter:
    """An `Estimator` that takes one round of a client in lock step for each row."""

    def __init__(self, client: ChainClient) -> None:
        self._client = client

    def advance(self, log: Log, keep_field: Bools) -> Estimates:
        """See `Estimator`."""
        pack = self._client.pack
        found = blank_estimates(pack, log, keep_field)
        frames = iter(found.field_C)
        for row, keep in enumerate(keep_field):
            blocks = Block.INNOVATIONS | Block.FIELD if keep else Block.INNOVATIONS
            result = self._client.round(log, row, blocks)
            found.status[row], found.alarm[row] = result.status, result.alarm
            for cell, summary in result.summaries.items():
                for name in _SUMMARISED:
                    getattr(found, name)[row, cell] = getattr(summary, name)
            field_C = next(frames) if keep else None
            for answer in result.answers:
                if answer.block == Block.INNOVATIONS:
                    found.innovation_K[row, list(pack.fed[answer.cell])] = answer.values
                elif field_C is not None:
                    field_C[answer.cell] = answer.values.reshape(pack.geometry.grid)
        return found


def require_injection(pack: Pack) -> None:
    """Raises `InputError` if the pack's images cannot take their readings from a log."""
    if not pack.spec.firmware.injection:
        raise InputError(
            f"{pack.source}: firmware.injection is false, so these images take no readings from a "
            "log, and cannot be emulated; set it to true for tests"
        )


@contextmanager
def emulated_client(images: Images) -> Iterator[ChainClient]:
    """Starts the images in their emulator, afresh, and yields a client in lock step with them."""
    require_injection(images.pack)
    with emulated_port(images) as port:
        yield ChainClient(images, port, restart=True, inject=True, lock_step=True)


@contextmanager
def emulated_chain(
    pack: Pack, board: str | os.PathLike[str], *, progress: Progress = silent
) -> Iterator[ChainFilter]:
    """Builds the pack's images for a board and runs them, as a filter to hand to `replay`."""
    found = load_board(board)
    machine = found.spec.qemu_machine if isinstance(found.spec, McuFile) else None
    require_injection(pack)
    require_emulator(found.name, found.spec.cpu == "host", machine, len(pack.cells))
    with (
        tempfile.TemporaryDirectory(prefix="packtherm-") as folder,
        emulated_client(build(pack, board, folder, progress=progress)) as client,
    ):
        yield ChainFilter(client)
