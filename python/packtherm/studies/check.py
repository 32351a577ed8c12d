"""Designs a pack's filter, and says how far it can be trusted."""

import math
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from packtherm.cell.design import PackDesign
from packtherm.emit.literals import cells_text
from packtherm.filters.design import Design
from packtherm.filters.load import SUSTAINED_RISE_K, design_load
from packtherm.model.discrete import build_model, hold_error
from packtherm.model.heat import Resistances
from packtherm.model.materials import wall_material
from packtherm.model.network import air_h_W_per_m2K
from packtherm.module.voltage_config import VoltagePace
from packtherm.pack.pack import Pack
from packtherm.pack.sensors import air_faces
from packtherm.progress import Progress, silent
from packtherm.protocol.budget import chain_budget
from packtherm.scopes import design_filter
from packtherm.studies.advice import advise

POOR_ERROR_K = 2.0

_RISE_NOISES = 6.0
_COLD_C = 10.0  # A resistance at or below this temperature shows how it rises in the cold.
_USUAL_DROP_V = (0.002, 2.0)  # At 1C and 25 °C; common cells drop 0.02 to 0.3 V.


@dataclass(frozen=True)
class CellCheck:
    """One cell; `cell` and `kind` count from 1.

    The expected errors hold if the model is right: over all nodes, and at the least certain one.
    The mismatch errors are simulated under `[uncertainty]`, with their worst signs: rms over
    the field, and the hot spot's mean error. The margins are those that the filter gives then.
    """

    cell: int
    kind: int
    sensors: int
    expected_rms_K: float
    worst_node_rms_K: float
    mismatch_rms_K: float
    mismatch_hot_spot_K: float
    max_margin_K: float = math.nan
    min_margin_K: float = math.nan


@dataclass(frozen=True)
class Check:
    """The design of a pack. `states` counts temperatures, and `sensors` those that are fed.

    `spectral_radius` is that of the whole coupled filter with its gains as emitted, and
    `settling_s` the time in which its slowest error falls to 1 / e. The two `pruning_` figures are
    what the `gains` kept, of `exact_gains`, cost in mean squared error and settling time.
    `baud`, `round_bytes` (on the host's link) and `round_s` are None without a chain.

    `hot_spot_K` is the mismatch error of `hot_spot_cell`, the worst; `why` and `next_step` are
    sentences. The trials last `simulated_s`, and their load is a current of `mismatch_load_A`;
    `load` says in a sentence where that comes from.
    `grid_error_K` is what the grid alone reads the hot spot too high. A module keeps `modes` a
    cell, which miss the full grid's hottest or coldest spot by up to `reduction_error_K`.
    Lumped groups miss a cell's hottest spot by up to `lumping_error_K` with the file's own values.

    The margins hold the truth in `coverage_percent` of the packs within `[uncertainty]`, or at all
    its corners. Its keys are `fitted` or `assumed`, and `margins` says all this in a sentence.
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
    hot_spot_K: float = math.nan
    hot_spot_cell: int = 1
    why: str = ""
    next_step: str = ""
    mismatch_load_A: float = math.nan
    simulated_s: float = math.nan
    grid_error_K: float = math.nan
    modes: int | None = None
    reduction_error_K: float | None = None
    load: str = ""
    coverage_percent: float | None = None
    fitted: tuple[str, ...] = ()
    assumed: tuple[str, ...] = ()
    margins: str = ""
    lumping_error_K: float | None = None


def _sensor_warnings(design: Design, cells: list[CellCheck]) -> Iterator[str]:
    pack = design.pack.whole
    bare = [cell.cell - 1 for cell in cells if not cell.sensors]
    errors_K = [max(c.worst_node_rms_K, c.mismatch_rms_K, c.mismatch_hot_spot_K) for c in cells]
    if poor := [index for index, error_K in enumerate(errors_K) if error_K > POOR_ERROR_K]:
        remedy = "" if pack.robust else 'set filter.kind = "robust", '
        fit = "" if pack.spec.uncertainty.fitted else " or fit the parameters (packtherm fit)"
        yield (
            f"{cells_text(poor)}: the sensors cannot support an estimate: its error may be "
            f"{max(errors_K):.1f} K; {remedy}add sensors (packtherm place){fit}"
        )
    if pack.spec.alarms.enabled:
        if bare and len(bare) < len(cells):
            but = ", but for its voltage" if VoltagePace.of(pack) else ""
            yield f"{cells_text(bare)}: no sensor, so a short there shows late or not at all{but}"
        if not pack.robust:
            yield 'the alarm for abnormal heat needs filter.kind = "robust"'
        noise_K = max((s.noise_K for s in pack.sensors if not s.reference), default=0.0)
        if design.tuning.rise_gap_K < _RISE_NOISES * noise_K:
            yield "alarms.rise_K_per_min is so low that sensor noise alone can raise the alarm"


def _branch_warnings(pack: Pack) -> Iterator[str]:
    for sink in (sink for sink in pack.sinks if len(sink.branches) > 1):
        branch_of = {cell: branch for branch in sink.branches for cell in branch.cells}
        between = [
            cell
            for cell, branch in sorted(branch_of.items())
            for plate in pack.cells[cell].plates
            if plate.name == sink.name and plate.cells and branch_of[plate.cells[0] - 1] != branch
        ]
        if between:
            yield (
                f'{cells_text(sorted(set(between)))}: between two branches of "{sink.name}", but '
                "modelled as if one of them took all the heat; give these plates different names, "
                "or, if they are alike, write them as one plate with abreast"
            )


def model_warnings(pack: Pack) -> Iterator[str]:
    """Those warnings that need neither a design nor a simulation."""
    if not any(pack.fed):
        yield "no sensor is fed to the filter: its output is the model's prediction alone"
    yield from _branch_warnings(pack)
    resistances = Resistances(pack)
    capacity_Ah = np.array([cell.electrical.capacity_Ah for cell in pack.cells])
    drops_V = (resistances(np.full(len(pack.cells), 25.0)) * capacity_Ah)[resistances.known]
    if len(odd_V := drops_V[drops_V != drops_V.clip(*_USUAL_DROP_V)]):
        yield (
            f"a cell would drop {1000 * odd_V[0]:.3g} mV at 1C, which is unusual; check that "
            "electrical.resistance_mohm is in milliohms, and capacity_Ah that of one cell"
        )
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
    if not pack.module and (lag := max(map(hold_error, build_model(pack).kinds))) > 0.01:
        yield f"pack.step_s is long: neighbours' held values make a rise lag by {lag:.1%}"


def _cold_warnings(pack: Pack) -> Iterator[str]:
    """With an OCV table the heat comes from the voltage, but the limit still goes by I²R."""
    tables = [cell.electrical for cell in pack.cells]
    cells = [
        index
        for index, table in enumerate(tables)
        if table.resistance_mohm
        and (pack.spec.limit or not table.ocv_V)
        and min(table.resistance_at_C or [math.inf]) > _COLD_C
    ]
    if cells:
        where = f"{cells_text(cells)}: " * (len(cells) < len(tables))
        effect = (
            "the current limit will be too high"
            if all(tables[index].ocv_V for index in cells)
            else "the heat will be too low, and a healthy cell may raise ABNORMAL_HEAT"
        )
        yield (
            f"{where}electrical.resistance_mohm has no value for the cold ({_COLD_C:g} °C or "
            f"below), where a cell's resistance is several times higher, so there {effect}; if the "
            "pack runs cold, give a list with electrical.resistance_at_C, from the data sheet or "
            "from cold logs (packtherm fit --fit resistance)"
        )


def _load_text(pack: Pack, pack_A_per_root_W: float) -> str:
    load = design_load(pack)

    def size(heat_W: float) -> str:
        current_A = pack_A_per_root_W * math.sqrt(heat_W)
        c_rate = current_A / (pack.parallel * pack.spec.electrical.capacity_Ah)
        return f"{heat_W:g} W a cell (about {float(f'{current_A:.3g}'):g} A, {c_rate:.2g}C)"

    if pack.spec.uncertainty.load_W:
        return f"{size(load.sustained_W)}, as uncertainty.load_W states"
    reason = "which is hard service for cells of this size"
    if load.peak_s:
        reason = (
            f"which is what the cooling sustains at a rise of {SUSTAINED_RISE_K:g} K; the margins "
            f"also cover {size(load.peak_W)} for {load.peak_s:.0f} s"
        )
    return (
        f"assumed {size(load.sustained_W)}, charging and discharging in turn, {reason}; set "
        "uncertainty.load_W to state the real load"
    )


def _assumed(pack: Pack) -> tuple[str, ...]:
    """The errors that no fit has determined, and that act on this pack."""
    stated = pack.spec.uncertainty
    idle = {"coverage_percent", *stated.fitted}
    idle |= {"heat_spread_percent", "cooling_spread_percent"} if len(pack.cells) == 1 else set()
    idle |= set() if any(pack.fed) else {"sensor_offset_K"}
    return tuple(
        key
        for key, value in stated
        if key.endswith(("_percent", "_K")) and value and key not in idle
    )


def _margins_text(pack: Pack) -> str:
    stated = pack.spec.uncertainty
    text = "cover every corner of [uncertainty], and would be narrower with coverage_percent"
    if stated.coverage_percent:
        text = f"hold the truth in {stated.coverage_percent:g} % of the packs within [uncertainty]"
    if not stated.fitted:
        return f"{text}; its errors are all assumed"
    assumed = ", ".join(_assumed(pack)) or "none"
    return f"{text}; fitted to logs: {', '.join(stated.fitted)}; assumed: {assumed}"


def _cells(design: Design) -> list[CellCheck]:
    found = design.calibration
    return [
        CellCheck(
            cell=cell + 1,
            kind=design.kind_of[index] + 1,
            sensors=len(design.pack.whole.fed[cell]),
            expected_rms_K=float(variance_K2.mean() ** 0.5),
            worst_node_rms_K=float(variance_K2.max() ** 0.5),
            mismatch_rms_K=float(found.wrong_field_K[index]),
            mismatch_hot_spot_K=float(found.wrong_hot_spot_K[index]),
            max_margin_K=float(found.margin_K[index, 0]),
            min_margin_K=float(found.margin_K[index, 1]),
        )
        for index, variance_K2 in enumerate(design.facts.variance_K2)
        for cell in design.pack.members([index])
    ]


def check(pack: Pack, *, progress: Progress = silent) -> Check:
    """Designs the filter. Raises `CheckError` if none is stable, or its chain is too slow."""
    design, chain = design_filter(pack, progress), None
    if isinstance(design, PackDesign) and pack.spec.firmware.chain:
        chain = chain_budget(design.model)
    progress("Trying wrong parameters", 0, 1)
    facts, cells, load_W = design.facts, _cells(design), design.tuning.typical_W / design.pack.lump
    progress("Trying wrong parameters", 1, 1)
    worst = max(cells, key=lambda cell: round(cell.mismatch_hot_spot_K, 6))
    why, next_step = advise(design, (worst.cell - 1) // design.pack.lump)
    ohm = float(np.median(Resistances(pack)(np.full(len(cells), 25.0))))
    A_per_root_W = pack.parallel / math.sqrt(max(ohm, 1e-9))
    return Check(
        states=facts.states,
        sensors=sum(map(len, pack.fed)),
        kinds=max(design.kind_of) + 1,
        substeps=facts.substeps,
        spectral_radius=facts.spectral_radius,
        settling_s=facts.settling_s,
        riccati_residual=facts.riccati_residual,
        expected_rms_K=float(facts.variance_K2.mean()) ** 0.5,
        gains=facts.gains,
        exact_gains=facts.exact_gains,
        pruning_error_percent=facts.pruning_error_percent,
        pruning_settling_percent=facts.pruning_settling_percent,
        mismatch_load_W=load_W,
        mismatch_rms_K=float(np.mean([cell.mismatch_rms_K**2 for cell in cells])) ** 0.5,
        baud=chain.baud if chain else None,
        round_bytes=chain.round_bytes if chain else None,
        round_s=chain.round_s if chain else None,
        cells=tuple(cells),
        warnings=(*_sensor_warnings(design, cells), *model_warnings(pack), *_cold_warnings(pack)),
        hot_spot_K=worst.mismatch_hot_spot_K,
        hot_spot_cell=worst.cell,
        why=why,
        next_step=next_step,
        mismatch_load_A=A_per_root_W * math.sqrt(load_W),
        simulated_s=design.trials.duration_s,
        grid_error_K=design.calibration.grid_K,
        modes=facts.modes,
        reduction_error_K=facts.reduction_K,
        load=_load_text(pack, A_per_root_W),
        coverage_percent=pack.spec.uncertainty.coverage_percent,
        fitted=tuple(pack.spec.uncertainty.fitted),
        assumed=_assumed(pack),
        margins=_margins_text(pack),
        lumping_error_K=float(design.calibration.lumping_K.max()) if design.pack.lump > 1 else None,
    )
