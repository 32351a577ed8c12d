"""What a log puts into the model, in terms that hold for every variant of a pack."""

from dataclasses import dataclass, fields

import numpy as np

from packtherm.arrays import Floats, Ints
from packtherm.logs.log import Log
from packtherm.model.charge import FULL
from packtherm.model.heat import HeatModel, Polarisation, Resistances
from packtherm.model.limits import HIGH_C, LOW_C, MAX_CURRENT_A
from packtherm.pack.pack import Pack
from packtherm.simulation.inputs import held

_IDLE_C_RATE = 0.005
_RELAXED_S = 1200.0  # After so long without current, the charge count sleeps until the next load.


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

        fixed_W + s (measured_W + ohmic_A2 R - current_A T dU/dT(soc))

    Those five are [row, cell], and may be averaged over rows. `sink_C` and `flow` are [row, sink],
    and `heater_W` is [row, heater].
    """

    fixed_W: Floats
    measured_W: Floats
    ohmic_A2: Floats
    current_A: Floats
    soc: Floats
    sink_C: Floats
    flow: Floats
    heater_W: Floats

    def averaged(self, starts: Ints) -> "Loading":
        """One row for the rows from each of `starts` to the next."""
        if len(starts) == len(self.flow):
            return self
        counts = np.diff(starts, append=len(self.flow))[:, None]
        arrays = (getattr(self, field.name) for field in fields(self))
        return Loading(*(np.add.reduceat(each, starts) / counts for each in arrays))


def _awake_rows(pack: Pack, log: Log) -> Ints:
    """The rows that follow a current closely enough for the charge count to need them."""
    idle_A = _IDLE_C_RATE * pack.spec.electrical.capacity_Ah * pack.parallel
    rows = np.arange(len(log))
    last_load = np.maximum.accumulate(np.where(np.abs(log.current_A) > idle_A, rows, 0))
    return np.flatnonzero((rows - last_load) * pack.step_s < _RELAXED_S)


def _circuit(pack: Pack, log: Log, mean_C: Floats) -> tuple[Floats, Floats]:
    """[row, group] the resistance, or 0 if it is not known, and the lasting current that would
    give the same U - V as the log's does with the RC pair."""
    resistances, groups = Resistances(pack), (len(log), -1, pack.parallel)
    ohm, known = resistances(mean_C), resistances.known.reshape(groups[1:]).all(1)
    amps = np.where(abs(log.current_A) <= MAX_CURRENT_A, log.current_A, 0.0)
    return known / (1 / ohm).reshape(groups).sum(2), Polarisation(pack).run(amps, mean_C, ohm)


def voltage_terms(pack: Pack, log: Log, mean_C: Floats) -> tuple[Floats, Floats]:
    """[row, cell] U - V where a filter would believe it, and the state of charge; else NaN."""
    drop_V, soc = np.full((2, len(log), len(pack.cells) // pack.parallel), np.nan)
    rows = _awake_rows(pack, log)
    slept_s = (np.diff(rows, prepend=-1) - 1) * pack.step_s
    ohm, lasting_A = _circuit(pack, log, mean_C)
    passed = [np.broadcast_to(each, soc.shape) for each in log.passed(slice(None))]
    for group, count in HeatModel(pack).counts.items():
        columns = [log.current_A, log.voltage_V[:, group * pack.parallel], ohm[:, group]]
        columns += [ohm[:, group] * lasting_A[:, group], *(each[:, group] for each in passed)]
        found, table = [], np.array([slept_s, *(each[rows] for each in columns)]).T.tolist()
        for gap_s, amps, volts, own_ohm, model_V, given_soc, given_soh in table:
            if gap_s:
                count.sleep(gap_s, rested=False)
            if 0 <= given_soc <= 1:
                count.set_soc(given_soc)
            if given_soh > 0:
                count.set_soh(given_soh)
            known = abs(amps) <= MAX_CURRENT_A
            own_V = count.step(amps, volts, own_ohm, model_V)[0] if known else np.nan
            found.append((own_V, count.soc / FULL))
        drop_V[rows, group], soc[rows, group] = np.transpose(found)
    return drop_V.repeat(pack.parallel, 1), soc.repeat(pack.parallel, 1)


def loading(pack: Pack, log: Log) -> Loading:
    """The log's inputs. What is missing holds its last value, as in a filter."""
    drop_V, soc = voltage_terms(pack, log, mean_C := sensed_C(pack, log))
    amps = np.where(abs(log.current_A) <= MAX_CURRENT_A, log.current_A, np.nan)[:, None]
    given, measured = ~np.isnan(log.heat_W), ~np.isnan(drop_V)
    resistive = np.array([cell.electrical.resistance_mohm is not None for cell in pack.cells])
    unknown = np.isnan(amps) | ~(measured | resistive)
    lasting_A = _circuit(pack, log, mean_C)[1].repeat(pack.parallel, 1)
    terms = (
        np.where(given, own, np.where(unknown, np.nan, worked))
        for own, worked in (
            (log.heat_W, log.ripple_W),
            (0.0, np.where(measured, amps * drop_V, 0.0)),
            (0.0, np.where(measured, 0.0, amps * lasting_A)),
            (0.0, amps),
        )
    )
    fixed_W, measured_W, ohmic_A2, current_A = (
        held(each, np.zeros(len(pack.cells))) for each in terms
    )
    sink_C = held(plausible_C(log.sink_C), np.array([sink.default_C for sink in pack.sinks]))
    flow = np.ones_like(sink_C) if log.flow is None else held(log.flow, np.ones(len(pack.sinks)))
    heater_W = np.zeros((len(log), len(pack.heaters)))
    if log.heater_W is not None:
        heater_W = held(log.heater_W, heater_W[0])
    flow, soc = np.clip(flow, 0, 1), held(soc, np.full(len(pack.cells), 0.5))
    return Loading(fixed_W, measured_W, ohmic_A2, current_A, soc, sink_C, flow, heater_W)
