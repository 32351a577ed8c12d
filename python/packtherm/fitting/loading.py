"""What a log puts into the model, in terms that hold for every variant of a pack."""

from dataclasses import dataclass, fields

import numpy as np

from packtherm.arrays import Floats
from packtherm.logs.log import Log
from packtherm.model.heat import HeatModel
from packtherm.model.limits import HIGH_C, LOW_C, MAX_CURRENT_A
from packtherm.pack.pack import Pack
from packtherm.simulation.inputs import held


def plausible_C(values_C: Floats) -> Floats:
    """The values, with NaN for what no temperature can be."""
    return np.where((values_C >= LOW_C) & (values_C <= HIGH_C), values_C, np.nan)


def sensed_C(pack: Pack, log: Log) -> Floats:
    """[row, cell] the mean of the readings: the cells' temperature, until a model knows better."""
    readings_C = plausible_C(log.reading_C)
    counts = (~np.isnan(readings_C)).sum(1)
    mean_C = np.nansum(readings_C, 1) / np.where(counts, counts, np.nan)
    first_C = mean_C[counts.argmax()] if counts.any() else pack.spec.pack.ambient_C
    return np.broadcast_to(held(mean_C[:, None], np.array([first_C])), log.heat_W.shape)


@dataclass(frozen=True)
class Loading:
    """With s its share of its group's current, R the group's resistance and T its own, in kelvin,
    a cell makes

        fixed_W + s (measured_W + ohmic_A2 R - (tabled_W_per_K + current_A dU/dT) T)

    where dU/dT is the pack file's, if that is one number. Those five are [row, cell], and may be
    averaged over rows. `sink_C` and `flow` are [row, sink], and `heater_W` is [row, heater].
    """

    fixed_W: Floats
    measured_W: Floats
    ohmic_A2: Floats
    tabled_W_per_K: Floats
    current_A: Floats
    sink_C: Floats
    flow: Floats
    heater_W: Floats

    def averaged(self, span: int) -> "Loading":
        """One row for each `span` rows."""
        if span == 1:
            return self
        starts = np.arange(0, len(self.flow), span)
        counts = np.diff(starts, append=len(self.flow))[:, None]
        arrays = (getattr(self, field.name) for field in fields(self))
        return Loading(*(np.add.reduceat(each, starts) / counts for each in arrays))


def voltage_terms(pack: Pack, log: Log, mean_C: Floats) -> tuple[Floats, Floats]:
    """[row, cell] U - V where a filter would believe it, else NaN, and dU/dT from its table."""
    drop_V, V_per_K = np.full(log.heat_W.shape, np.nan), np.zeros(log.heat_W.shape)
    tabled = np.array([len(cell.electrical.entropic_mV_per_K) > 1 for cell in pack.cells])
    if tabled.any() or any(cell.electrical.ocv_V for cell in pack.cells):
        heat = HeatModel(pack)
        for row, amps in enumerate(log.current_A.tolist()):
            soc = np.nan if log.soc is None else log.soc[row]
            heat.step(amps, log.voltage_V[row], mean_C[row], soc)
            drop_V[row, heat.measured] = 0.0
            np.divide(
                heat.irreversible_W, heat.cell_A, drop_V[row], where=heat.measured & bool(amps)
            )
            V_per_K[row] = heat.entropic_V_per_K * tabled
    return drop_V, V_per_K


def loading(pack: Pack, log: Log) -> Loading:
    """The log's inputs. What is missing holds its last value, as in a filter."""
    drop_V, V_per_K = voltage_terms(pack, log, sensed_C(pack, log))
    amps = np.where(abs(log.current_A) <= MAX_CURRENT_A, log.current_A, np.nan)[:, None]
    given, measured = ~np.isnan(log.heat_W), ~np.isnan(drop_V)
    resistive = np.array([cell.electrical.resistance_mohm is not None for cell in pack.cells])
    unknown = np.isnan(amps) | ~(measured | resistive)
    terms = (
        np.where(given, own, np.where(unknown, np.nan, worked))
        for own, worked in (
            (log.heat_W, log.ripple_W),
            (0.0, np.where(measured, amps * drop_V, 0.0)),
            (0.0, np.where(measured, 0.0, amps**2)),
            (0.0, amps * V_per_K),
            (0.0, amps),
        )
    )
    fixed_W, measured_W, ohmic_A2, W_per_K, current_A = (
        held(each, np.zeros(len(pack.cells))) for each in terms
    )
    sink_C = held(plausible_C(log.sink_C), np.array([sink.default_C for sink in pack.sinks]))
    flow = np.ones_like(sink_C) if log.flow is None else held(log.flow, np.ones(len(pack.sinks)))
    heater_W = np.zeros((len(log), len(pack.heaters)))
    if log.heater_W is not None:
        heater_W = held(log.heater_W, heater_W[0])
    flow = np.clip(flow, 0, 1)
    return Loading(fixed_W, measured_W, ohmic_A2, W_per_K, current_A, sink_C, flow, heater_W)
