"""`Filter`, which steps the generated C or the reference from the user's own loop."""

import copy
import json
import os
import platform
from dataclasses import dataclass, fields
from functools import cached_property
from numbers import Real
from pathlib import Path
from typing import Any, Literal

import numpy as np
from numpy.typing import ArrayLike, NDArray

from packtherm.arrays import Floats
from packtherm.emit.identity import REVISION, Numeric, pack_hash
from packtherm.emit.sources import check_numeric, render_sources
from packtherm.errors import InputError
from packtherm.estimates import Estimates
from packtherm.filters.design import Design
from packtherm.logs.log import Log
from packtherm.model.limits import HIGH_C, LOW_C
from packtherm.native.library import CompiledFilter, Library, code_digest, compile_design
from packtherm.native.opened import open_folder
from packtherm.native.saved import Owner, damaged, seal, unseal
from packtherm.native.snapshot import Tracked
from packtherm.native.step_inputs import StepInputs
from packtherm.pack.pack import Pack
from packtherm.progress import Progress, silent
from packtherm.scopes import design_filter

_UNKNOWN_SLEEP_S = 2**32 - 1  # The C API's UINT32_MAX.
_NO_FIELD = np.zeros(1, bool)


@dataclass(frozen=True, kw_only=True, eq=False)
class FilterOutput:
    """The results of one step, which are one row of `Estimates`. The arrays are yours to keep.

    max_C, min_C:               [cell], the hottest and the coldest spot
    max_margin_K, min_margin_K: [cell], how far the truth may lie from either, either way
    core_C, mean_C:             [cell], at the centre, and over the core's volume
    heat_W, extra_heat_W:       [cell], the heat that the model goes by, and the unexplained heat
    max_node:                   [cell], the index of the hottest node
    status, alarm:              [cell], `Status` and `Alarm` bits
    innovation_K:               [sensor], reading minus prediction; NaN for a reference sensor
    limit_A:                    the thermal limit on either sign; NaN without `[limit]`
    charge_limit_A, discharge_limit_A: the lesser of that sign's thermal limit and its table
    """

    max_C: Floats
    min_C: Floats
    max_margin_K: Floats
    min_margin_K: Floats
    core_C: Floats
    mean_C: Floats
    heat_W: Floats
    extra_heat_W: Floats
    max_node: NDArray[np.uint16]
    status: NDArray[np.uint32]
    alarm: NDArray[np.uint8]
    innovation_K: NDArray[np.float32]
    limit_A: float
    charge_limit_A: float = np.nan
    discharge_limit_A: float = np.nan


_OUTPUTS = tuple(member.name for member in fields(FilterOutput))


class _Compiled:
    """The generated C, which steps on whatever the one row of `log` holds."""

    def __init__(self, library: Library, log: Log, start_C: float | None) -> None:
        self._filter = CompiledFilter(library, start_C)
        self.step, self.sleep = self._filter.bind(log, _NO_FIELD), self._filter.sleep
        self.code = f"{library.code} {platform.machine()} {len(self._filter.state)}"

    def save(self) -> bytes:
        return bytes(self._filter.state)

    def restore(self, state: bytes) -> None:
        self._filter.state[:] = state  # Raises `ValueError` for another length.


class _Reference:
    """The float64 reference, with the methods of `_Compiled`."""

    def __init__(self, design: Design, log: Log, start_C: float | None) -> None:
        self._design, self._log, self._start_C = design, log, start_C
        self._tracked = Tracked(lambda: design.reference(start_C=start_C))

    @cached_property
    def code(self) -> str:
        """The generated C holds all of the design's numbers, so its digest names them."""
        return f"{code_digest(render_sources(self._design, 'float'))} {self._tracked.layout}"

    def step(self) -> Estimates:
        # The reference may keep the arrays that it is given, so it gets its own.
        return self._tracked.root.advance(copy.deepcopy(self._log), _NO_FIELD)

    def sleep(self, duration_s: int) -> None:
        self._tracked.root.sleep(duration_s)

    def save(self) -> bytes:
        return json.dumps(self._start_C).encode() + b"\n" + self._tracked.save()

    def restore(self, state: bytes) -> None:
        # A snapshot says how the reference differs from a new one with the same first guess.
        first_line, _, snapshot = state.partition(b"\n")
        start_C = None if first_line == b"null" else float(first_line)
        tracked = Tracked(lambda: self._design.reference(start_C=start_C))
        tracked.restore(snapshot)
        self._start_C, self._tracked = start_C, tracked


class Filter:
    """A pack's filter, to be stepped from your own loop. A chain's cells all step together.

    `source` is a `Pack`, or a folder from `generate`, whose very files are then compiled.
    `filter` is "c" for the generated C, or "ss-dkf" for its float64 reference, which needs no
    compiler. `numeric` is "float" or "fixed"; the default is a folder's own, or else "float". The
    filter starts from its first readings, or uniformly at `start_C`.
    """

    def __init__(
        self,
        source: Pack | str | os.PathLike[str],
        *,
        filter: Literal["c", "ss-dkf"] = "c",
        numeric: Numeric | None = None,
        start_C: float | None = None,
        progress: Progress = silent,
    ) -> None:
        if filter not in ("c", "ss-dkf"):
            raise InputError(f"filter is {filter!r}; give c, or ss-dkf for the reference")
        if numeric is not None and check_numeric(numeric) != "float" and filter != "c":
            raise InputError(f"the {filter} filter has no fixed-point form; choose the filter c")
        if start_C is not None:
            if not isinstance(start_C, Real) or not LOW_C <= start_C <= HIGH_C:
                raise InputError(f"start_C is {start_C!r}; give {LOW_C:g} to {HIGH_C:g}")
            start_C = float(start_C)

        folder, self._revision = None, REVISION
        self._numeric: Numeric = numeric or "float"
        design: Design
        if isinstance(source, Pack):
            design = design_filter(source, progress)
        elif isinstance(source, str | os.PathLike) and not Path(source).is_file():
            folder = open_folder(source, progress)
            design, self._revision = folder.design, folder.manifest.revision
            if filter == "c":
                self._numeric = folder.manifest.numeric
            if numeric not in (None, self._numeric):
                raise InputError(
                    f"{folder.path}: this code was generated with numeric {self._numeric}; leave "
                    f"numeric out, or generate it again with numeric {numeric}"
                )
            if filter != "c" and self._revision != REVISION:
                raise InputError(
                    f"{folder.path}: this code is of an earlier release, whose reference is not "
                    "kept; choose the filter c, or run packtherm generate again"
                )
        else:
            raise InputError(
                f"the source is {source!r:.80}; give a Pack from load_pack, or a generated folder"
            )

        self._pack, self._name, self._inputs = (
            design.pack.whole,
            filter,
            StepInputs(design.pack.whole),
        )
        self._engine: _Compiled | _Reference
        if filter == "c":
            library = folder.compile() if folder else compile_design(design, self._numeric)
            self._engine = _Compiled(library, self._inputs.log, start_C)
        else:
            self._engine = _Reference(design, self._inputs.log, start_C)

    @property
    def pack(self) -> Pack:
        """The pack that it was designed for."""
        return self._pack

    def step(
        self,
        *,
        current_A: float | None = None,
        voltage_V: ArrayLike | None = None,
        reading_C: ArrayLike | None = None,
        sink_C: ArrayLike | None = None,
        flow: ArrayLike | None = None,
        heater_W: ArrayLike | None = None,
        heat_W: ArrayLike | None = None,
        added_heat_W: ArrayLike | None = None,
        soc: float | None = None,
        balancing: ArrayLike | None = None,
        group_soc: ArrayLike | None = None,
        group_soh: ArrayLike | None = None,
    ) -> FilterOutput:
        """Advances by `pack.step_s` and corrects by the readings; the first call only corrects.

        Readings are taken now, and all else holds until the next step. An input that is left out
        takes the default in brackets, not its last value. NaN or None among the values is a missing
        one. Measurements reach the filter as they are, however implausible, as on an MCU.

        current_A:    the pack's, discharge positive (missing)
        voltage_V:    [group of cells in parallel] (missing)
        reading_C:    [sensor], in the order of `pack.sensors` (missing)
        sink_C:       [sink], the air and then each coolant's inlet (the pack file's)
        flow:         [sink], 0 to 1 of the fan's or the pump's stated flow (1)
        heater_W:     [heater] (0)
        heat_W:       [cell], replaces the heat from current and voltage (not given)
        added_heat_W: [cell], adds to the heat from current and voltage (0)
        soc:          the BMS's own state of charge, 0 to 1 (not known)
        balancing:    [group], whether the BMS drains or feeds it (False)
        group_soc:    [group], its own state of charge, 0 to 1 (`soc`)
        group_soh:    [group], its capacity as a share of the file's (as last given, or learnt)

        Raises `InputError` for inputs of the wrong shape or kind, and then takes no step.
        """
        self._inputs.set(
            current_A=current_A,
            voltage_V=voltage_V,
            reading_C=reading_C,
            sink_C=sink_C,
            flow=flow,
            heater_W=heater_W,
            heat_W=heat_W,
            added_heat_W=added_heat_W,
            soc=soc,
            balancing=balancing,
            group_soc=group_soc,
            group_soh=group_soh,
        )
        found = self._engine.step()
        results: dict[str, Any] = {}
        for name in _OUTPUTS:
            row = getattr(found, name)[0]
            results[name] = row.copy() if row.ndim else float(row)
        return FilterOutput(**results)

    def sleep(self, duration_s: float | None) -> None:
        """Call this on waking, with the whole seconds by which the next step is late.

        `None` says that the time is not known. The model runs through a sleep without heat or flow.
        """
        if duration_s is None:
            duration_s = _UNKNOWN_SLEEP_S
        if not isinstance(duration_s, Real) or not 0 <= duration_s < np.inf or duration_s % 1:
            raise InputError(
                f"the sleep is {duration_s!r:.60}; give whole seconds from 0, or None if not known"
            )
        if self._revision < 2:
            raise InputError(
                "this code is of the first release, and cannot sleep; generate it again"
            )
        self._engine.sleep(min(int(duration_s), _UNKNOWN_SLEEP_S))

    def _owner(self) -> Owner:
        design = f"{pack_hash(self._pack, self._numeric, self._revision):08x}"
        return Owner(self._name, self._numeric, self._revision, design, self._engine.code)

    def save(self) -> bytes:
        """All that the filter remembers, for `restore` on a `Filter` with the same code."""
        return seal(self._owner(), self._engine.save())

    def restore(self, state: bytes) -> None:
        """Goes on from a state that `save` gave. If time has passed since, call `sleep` next.

        Raises `InputError`, and changes nothing, if the state is damaged or other code saved it.
        """
        if not isinstance(state, bytes | bytearray | memoryview):
            raise InputError(
                f"the state is {state!r:.60}; give the bytes that Filter.save returned"
            )
        content = unseal(self._owner(), bytes(state))
        try:
            self._engine.restore(content)
        except ValueError as error:
            raise damaged() from error
