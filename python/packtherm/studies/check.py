"""Designs a pack's filter, and says how far it can be trusted."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from packtherm.cell.design import PackDesign, design_pack
from packtherm.emit.literals import cells_text
from packtherm.filters.alarms import alarm_limits
from packtherm.model.discrete import build_model, hold_error
from packtherm.model.materials import wall_material
from packtherm.model.network import air_h_W_per_m2K
from packtherm.pack.pack import Pack
from packtherm.pack.sensors import air_faces
from packtherm.progress import Progress, silent
from packtherm.protocol.budget import chain_budget
from packtherm.studies.mismatch import typical_load_W
from packtherm.studies.worst_case import worst_case

POOR_ERROR_K = 2.0

_RISE_NOISES = 6.0


@dataclass(frozen=True)
class CellCheck:
    """One cell; `cell` and `kind` count from 1.

    The expected errors hold if the model is right: over all nodes, and at the least certain one.
    The mismatch errors are simulated under `[uncertainty]`, with their worst signs: rms over
    the field, and the hot spot's mean error.
    """

    cell: int
    kind: int
    sensors: int
    expected_rms_K: float
    worst_node_rms_K: float
    mismatch_rms_K: float
    mismatch_hot_spot_K: float


@dataclass(frozen=True)
class Check:
    """The design of a pack. `states` counts temperatures, and `sensors` those that are fed.

    `spectral_radius` is that of the whole coupled filter with its gains as emitted, and
    `settling_s` the time in which its slowest error falls to 1 / e. The two `pruning_` figures are
    what the `gains` kept, of `exact_gains`, cost in mean squared error and settling time.
    `baud`, `round_bytes` (on the host's link) and `round_s` are None without `firmware.chain`.
    """

    states: int
    sensors: int
    kinds: int
    substeps: int
    spectral_radius: float
    settling_s: float
    riccati_residual: float
    expected_rms_K: float
    gains: int
    exact_gains: int
    pruning_error_percent: float
    pruning_settling_percent: float
    mismatch_load_W: float
    mismatch_rms_K: float
    baud: int | None
    round_bytes: int | None
    round_s: float | None
    cells: tuple[CellCheck, ...]
    warnings: tuple[str, ...]


def _sensor_warnings(design: PackDesign, cells: list[CellCheck]) -> Iterator[str]:
    pack = design.pack
    bare = [cell.cell - 1 for cell in cells if not cell.sensors]
    errors_K = [max(c.worst_node_rms_K, c.mismatch_rms_K, c.mismatch_hot_spot_K) for c in cells]
    if poor := [index for index, error_K in enumerate(errors_K) if error_K > POOR_ERROR_K]:
        remedy = "" if pack.robust else 'set filter.kind = "robust", '
        yield (
            f"{cells_text(poor)}: the sensors cannot support an estimate: its error may be "
            f"{max(errors_K):.1f} K; {remedy}add sensors (packtherm place) or fit the parameters "
            "(packtherm fit)"
        )
    if pack.spec.alarms.enabled:
        if bare and len(bare) < len(cells):
            yield f"{cells_text(bare)}: no sensor, so a short there shows late or not at all"
        if not pack.robust:
            yield 'the alarm for abnormal heat needs filter.kind = "robust"'
        noise_K = max((s.noise_K for s in pack.sensors if not s.reference), default=0.0)
        if alarm_limits(design.model).rise_gap_K < _RISE_NOISES * noise_K:
            yield "alarms.rise_K_per_min is so low that sensor noise alone can raise the alarm"


def model_warnings(pack: Pack) -> Iterator[str]:
    """Those warnings that need neither a design nor a simulation."""
    if not any(pack.fed):
        yield "no sensor is fed to the filter: its output is the model's prediction alone"
    wall = wall_material(pack.spec.case).resistance_m2K_per_W
    strongest = max(
        (
            air_h_W_per_m2K(pack, cell, face)
            for index, cell in enumerate(pack.cells)
            for face in air_faces(pack.geometry, pack.cells, index)
        ),
        default=0.0,
    )
    if strongest * wall > 0.1:
        yield (
            f"cooling of {strongest:.0f} W/m2K is overstated by {strongest * wall:.0%}, as faces "
            "in air leave out the wall's resistance; describe such a face in [[plates]]"
        )
    if (lag := max(map(hold_error, build_model(pack).kinds))) > 0.01:
        yield f"pack.step_s is long: neighbours' held values make a rise lag by {lag:.1%}"


def check(pack: Pack, *, progress: Progress = silent) -> Check:
    """Designs the filter. Raises `CheckError` if none is stable, or its chain is too slow."""
    design = design_pack(pack, progress)
    chain = chain_budget(design.model) if pack.spec.firmware.chain else None
    performance, mismatch = design.performance, worst_case(design, progress)
    cells = [
        CellCheck(
            cell=index + 1,
            kind=design.model.kind_of[index] + 1,
            sensors=len(pack.fed[index]),
            expected_rms_K=float(variance_K2.mean() ** 0.5),
            worst_node_rms_K=float(variance_K2.max() ** 0.5),
            mismatch_rms_K=float(mismatch.field_rms_K[index]),
            mismatch_hot_spot_K=float(mismatch.hot_spot_mean_K[index]),
        )
        for index, variance_K2 in enumerate(performance.variance_K2)
    ]
    error, settling = performance.loss(design.exact)
    gains = [design.gains[kind] for kind in design.model.kind_of]
    return Check(
        states=performance.variance_K2.size,
        sensors=sum(map(len, pack.fed)),
        kinds=len(design.kinds),
        substeps=design.model.kinds[0].substeps,
        spectral_radius=performance.spectral_radius,
        settling_s=performance.settling_steps * pack.step_s,
        riccati_residual=max(kind.residual for kind in design.kinds),
        expected_rms_K=performance.mean_squared_error_K2**0.5,
        gains=sum(int(np.count_nonzero(K)) for K in gains),
        exact_gains=sum(K.size for K in gains),
        pruning_error_percent=100 * error,
        pruning_settling_percent=100 * settling,
        mismatch_load_W=typical_load_W(design.model),
        mismatch_rms_K=mismatch.pack_rms_K,
        baud=chain.baud if chain else None,
        round_bytes=chain.round_bytes if chain else None,
        round_s=chain.round_s if chain else None,
        cells=tuple(cells),
        warnings=(*_sensor_warnings(design, cells), *model_warnings(pack)),
    )
