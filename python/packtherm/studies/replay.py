"""Runs an estimator over a log."""

from collections.abc import Callable, Iterator
from dataclasses import fields, replace
from typing import Literal, TypeAlias, get_args

import numpy as np

from packtherm.arrays import Bools
from packtherm.emit.identity import Numeric
from packtherm.emit.sources import check_numeric
from packtherm.errors import InputError
from packtherm.estimates import Estimates, Estimator, chunks
from packtherm.filters.design import Design
from packtherm.limits.margins import LONG_REST_S
from packtherm.logs.log import Log
from packtherm.model.limits import HIGH_C, LOW_C
from packtherm.native.library import CompiledFilter, compile_design
from packtherm.pack.pack import Pack
from packtherm.progress import Progress, silent
from packtherm.scopes import design_filter
from packtherm.spill import release

FilterName: TypeAlias = Literal["ckf", "dkf", "ss-dkf", "c"]
_FULL_FLOW = 0.9  # A flow meter's reading wavers.


def make_estimator(
    design: Design,
    name: str,
    numeric: Numeric = "float",
    start_C: float | None = None,
    rested: bool = False,
) -> Estimator:
    """One of the `FilterName`s. Only the generated C, "c", comes in fixed point. A `rested` one has
    been told of a long sleep."""
    if name not in get_args(FilterName):
        raise InputError(f"there is no filter {name!r}; use {', '.join(get_args(FilterName))}")
    if start_C is not None and not LOW_C <= start_C <= HIGH_C:
        raise InputError(f"the first guess is {start_C:g} °C; give {LOW_C:g} to {HIGH_C:g}")
    if check_numeric(numeric) != "float" and name != "c":
        raise InputError(f"the {name} filter has no fixed-point form; choose the filter c")
    estimator = (
        CompiledFilter(compile_design(design, check_numeric(numeric)), start_C)
        if name == "c"
        else design.reference(name, start_C)
    )
    if rested:
        estimator.sleep(LONG_REST_S)
    return estimator


def check_log(pack: Pack, log: Log) -> None:
    """Raises `InputError` for a log that this pack's filter cannot run on."""
    if not len(log):
        raise InputError("the log has no rows")
    shapes = (log.voltage_V.shape[1], log.sink_C.shape[1], log.reading_C.shape[1])
    if shapes != (len(pack.cells), len(pack.sinks), len(pack.sensors)):
        raise InputError(f"{pack.source}: the log was read for another pack; read it for this one")
    if pack.module or log.flow is None:
        return
    awake = True if log.asleep is None else ~log.asleep
    for plate, flow in zip(pack.sinks[1:], log.flow.T[1:], strict=True):
        if (slow := (flow < _FULL_FLOW) & awake).any():
            raise InputError(
                f"{pack.source}: {plate.name}_flow is {flow[slow][0]:g} at {log.time_s[slow][0]:g} "
                's, which a filter for each cell cannot model; set scope = "module" under [filter]'
            )


def stream(
    pack: Pack,
    log: Log,
    estimator: Estimator,
    wants_field: Callable[[slice], Bools | bool],
    progress: Progress = silent,
) -> Iterator[tuple[Log, Estimates]]:
    """The log and its estimates, a run of rows at a time; `field_rows` count within the run.

    `wants_field` says for a run of rows where the field is needed. Reference sensors are scored
    here, from the field, so no estimator ever sees them.
    """
    check_log(pack, log)
    references = {i: sensor for i, sensor in enumerate(pack.sensors) if sensor.reference}
    weights = {i: pack.geometry.weights(sensor.position_mm) for i, sensor in references.items()}
    for rows in chunks(pack, len(log)):
        progress("Estimating", rows.start, len(log))
        part = log[rows]
        scored = np.asarray(~np.isnan(part.reading_C[:, list(references)]).all(1))
        found = estimator.advance(part, scored | wants_field(rows))
        field_C = found.field_C.reshape(-1, len(pack.cells), pack.geometry.nodes)
        for index, sensor in references.items():
            reading_C = part.reading_C[found.field_rows, index] - sensor.offset_K
            error_K = reading_C - field_C[:, sensor.cell] @ weights[index]
            found.innovation_K[found.field_rows, index] = error_K
        yield part, found
        release()
    progress("Estimating", len(log), len(log))


def collect(
    pack: Pack, log: Log, estimator: Estimator, field: bool = False, progress: Progress = silent
) -> Estimates:
    """All the estimates of a log in memory; with `field`, the field of every row too."""
    parts, start = [], 0
    for part, found in stream(pack, log, estimator, lambda _: field, progress):
        kept = slice(None if field else 0)
        field_rows, field_C = found.field_rows[kept] + start, found.field_C[kept].copy()
        parts.append(replace(found, field_rows=field_rows, field_C=field_C))
        start += len(part)
    names = (member.name for member in fields(Estimates))
    return Estimates(**{name: np.concatenate([getattr(p, name) for p in parts]) for name in names})


def replay(
    pack: Pack,
    log: Log,
    *,
    filter: FilterName = "ss-dkf",
    numeric: Numeric = "float",
    start_C: float | None = None,
    field: bool = False,
    progress: Progress = silent,
    rested: bool = False,
) -> Estimates:
    """Estimates the temperatures over a log. With `field`, the field of every row is kept.

    The filter starts from its first readings, or uniformly at `start_C`. `rested` says that the
    pack had rested for long before the log begins, so the margins start narrow.
    """
    estimator = make_estimator(design_filter(pack, progress), filter, numeric, start_C, rested)
    return collect(pack, log, estimator, field, progress)
