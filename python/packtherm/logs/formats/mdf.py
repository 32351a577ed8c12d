"""ASAM MDF measurements (.mf4)."""

import logging
from contextlib import ExitStack
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

from packtherm.arrays import Floats
from packtherm.errors import InputError
from packtherm.logs.formats.extras import blaming, library
from packtherm.logs.formats.signals import Signal, Signals

_KIND = "an MF4 file"


def _load(path: Path, file: Any, group: int, index: int, most: int | None) -> tuple[Floats, Floats]:
    with blaming(path, _KIND):
        signal = file.get(
            group=group, index=index, record_count=most, ignore_invalidation_bits=True
        )
        if signal.samples.dtype.kind not in "biuf":  # Numbers that the file translates to words.
            signal = file.get(group=group, index=index, record_count=most, raw=True)
        if signal.samples.dtype.kind not in "biuf" or signal.samples.ndim > 1:
            return np.empty(0), np.empty(0)
        values = signal.samples.astype(np.float64)
        if signal.invalidation_bits is not None:
            values[np.asarray(signal.invalidation_bits, bool)] = np.inf
        return np.asarray(signal.timestamps, np.float64), values


def open_mdf(path: Path, stack: ExitStack) -> Signals | None:
    """Its channels, each read when it is asked for; None if it holds raw CAN frames instead."""
    asammdf = library("asammdf", "mf4", path, _KIND)
    logging.getLogger("asammdf").setLevel(logging.CRITICAL)
    with blaming(path, _KIND):
        file = stack.enter_context(asammdf.MDF(stack.enter_context(path.open("rb"))))
        signals = [
            Signal(
                channel.name,
                file.get_channel_unit(group=number, index=index),
                group.channel_group.acq_name or f"group{number + 1}",
                partial(_load, path, file, number, index),
            )
            for number, group in enumerate(file.groups)
            for index, channel in enumerate(group.channels)
            if group.channel_group.cycles_nr and index != file.masters_db.get(number)
        ]
        start = file.header.start_time
    decoded = [s for s in signals if not s.name.startswith(("CAN_", "LIN_"))]
    if not decoded and any(signal.name.startswith("CAN_DataFrame") for signal in signals):
        return None
    if not decoded:
        raise InputError(f"{path}: the measurement has no channel with values")
    source = Signals(path, "MF4", decoded)
    source.zero_s, source.zone_s = start.timestamp(), 0.0
    return source
