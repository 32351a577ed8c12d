"""Random packs within `[uncertainty]`, as `Packs` that a closed loop can charge."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from packtherm.arrays import Bools, Floats, Ints
from packtherm.charging.conditions import Conditions
from packtherm.charging.fields import Fields
from packtherm.charging.loop import Now
from packtherm.filters.population import TruePacks, random_packs
from packtherm.filters.trials import Ranked, Trials
from packtherm.model.heat import electrical_models, group_capacity_Ah
from packtherm.model.network import KELVIN
from packtherm.model.reduced import Scales
from packtherm.pack.construction import BY_TEMPERATURE
from packtherm.pack.pack import Pack

_DESIGN_SEEDS = 1000  # The margins are fitted to packs of a lower seed.


@dataclass(frozen=True, eq=False)
class Population:
    """The packs of one study."""

    pack: Pack
    conditions: Conditions

    @cached_property
    def true(self) -> Ranked:
        """Their thermal model, before its errors."""
        return Trials(self.pack).true

    @cached_property
    def errors(self) -> TruePacks:
        """How each differs from the pack file."""
        return random_packs(self.pack, self.conditions.packs, _DESIGN_SEEDS + self.conditions.seed)

    def some(self, step_s: float, chosen: Ints | None = None) -> "Sample":
        """All the packs or the `chosen` ones, to be stepped at `step_s`."""
        chosen = np.arange(self.conditions.packs) if chosen is None else chosen
        errors = TruePacks(**{name: each[chosen] for name, each in vars(self.errors).items()})
        # A cell's own share of the heat's error is its resistance's, which the voltage shows.
        scales: Scales = replace(errors.scales, heat=errors.scales.heat / errors.heat_spread)
        return Sample(self, errors, Fields(self.true, scales, step_s), step_s)


@dataclass(frozen=True, eq=False)
class Sample:
    """Some packs of a population, which can be charged again and again."""

    population: Population
    errors: TruePacks
    fields: Fields
    step_s: float

    def at_rest(self, repeats: int = 1) -> "SimulatedPacks":
        """Each pack `repeats` times at each start temperature."""
        return SimulatedPacks(self, repeats)


class SimulatedPacks:
    """See `Packs`. A group is an OCV behind a resistance and an RC pair, and its cells share the
    current by their conductance."""

    def __init__(self, sample: Sample, repeats: int) -> None:
        pack, conditions = sample.population.pack, sample.population.conditions
        self.pack, self.step_s, self._fields = pack, sample.step_s, sample.fields
        self.sink_C = np.tile(conditions.sink_C(pack), (repeats, 1))
        errors, runs = sample.errors, (len(sample.errors.common), len(self.sink_C))
        self._factor = errors.heat_spread[:, None].copy()
        if conditions.weak_cell:
            self._factor[..., conditions.weak_cell - 1] *= 1 + conditions.weak_percent / 100
        self._capacity_As = 3600 * group_capacity_Ah(pack)
        self._tables = electrical_models(pack)
        self._offset_K = errors.offset_K[:, None] + [sensor.offset_K for sensor in pack.sensors]
        self._joint_K_per_A2 = errors.joint[:, None, None] * [
            s.joint_K_per_A2 for s in pack.sensors
        ]
        # A heat that no voltage shows, and air that is warmer or colder than the ambient.
        self._unseen_V, air_W_per_K = (
            errors.heat_V[:, None],
            sample.population.true.model.sink_W_per_K[:, 0],
        )
        self._air_W = (errors.air_K * air_W_per_K * errors.scales.cooling / errors.common[:, :1])[
            :, None
        ]
        self._joint_kept = np.exp([-self.step_s / sensor.joint_time_s for sensor in pack.sensors])
        self._joint_K = np.zeros((*runs, len(pack.sensors)))
        self._pair_V = np.zeros((*runs, len(self._capacity_As)))
        self._states = self._fields.uniform(np.broadcast_to(self.sink_C[:, 0], runs))
        self._observe(self._pair_V + conditions.from_soc)

    def _by_cell(self, by_group: Floats) -> Floats:
        return by_group.repeat(self.pack.parallel, axis=2)

    def _by_group(self, by_cell: Floats) -> Floats:
        """The sum over each group's cells."""
        return np.asarray(by_cell.reshape(*self._pair_V.shape, -1).sum(3))

    def _circuits(self) -> tuple[Floats, Floats, Floats]:
        """[pack, run, cell] the series resistance, the pair's, and the pair's time constant."""
        found = np.empty((len(BY_TEMPERATURE), *self._mean_C.shape))
        for table, cells in self._tables:
            at_C, mean_C = table.resistance_curve[0], self._mean_C[..., cells]
            for values, key in zip(found, BY_TEMPERATURE, strict=True):
                values[..., cells] = np.interp(mean_C, at_C, table.by_temperature(key))
        return found[0] / 1000, found[1] / 1000, np.maximum(found[2], 1e-3)

    def _observe(self, soc: Floats) -> None:
        """Sets `now`, and the circuit's values for the next step."""
        self._mean_C, max_C, min_C, sensed_C = self._fields.temperatures_C(self._states)
        series_ohm, pair_ohm, pair_s = self._circuits()
        siemens = 1 / ((series_ohm + pair_ohm) * self._factor)
        share = siemens / self._by_cell(self._by_group(siemens))
        weights = share**2 * self._factor
        self._series_ohm = self._by_group(series_ohm * weights)
        self._pair_ohm = self._by_group(pair_ohm * weights)
        self._pair_steps = self._by_group(pair_s * share) / self.step_s
        self._ocv_V, self._V_per_K = np.full(soc.shape, np.nan), np.empty(soc.shape)
        for table, cells in self._tables:
            groups = [
                cell // self.pack.parallel for cell in cells if cell % self.pack.parallel == 0
            ]
            points = table.ocv_soc or [0.0]
            slopes = np.broadcast_to(table.entropic_mV_per_K, len(points)) / 1000
            self._V_per_K[..., groups] = np.interp(soc[..., groups], points, slopes)
            if table.ocv_V:
                self._ocv_V[..., groups] = np.interp(soc[..., groups], points, table.ocv_V)
        W_per_A2 = (series_ohm + pair_ohm / 2) * weights
        K_per_A2 = W_per_A2 * self._fields.K_per_J[:, None] * self.step_s
        reading_C = sensed_C + self._offset_K + self._joint_K
        self.now = Now(max_C, min_C, share, K_per_A2, soc, reading_C)

    def _voltage_V(self, current_A: Floats) -> Floats:
        return np.asarray(self._ocv_V + self._pair_V + current_A * self._series_ohm)

    def max_current_A(self, max_V: float) -> Floats:
        """See `Packs`. It allows for the pair's change within the step."""
        kept = np.exp(-1 / self._pair_steps)
        room_V = max_V - self._ocv_V - self._pair_V * kept
        return np.asarray((room_V / (self._series_ohm + self._pair_ohm * (1 - kept))).min(2))

    def advance(self, current_A: Floats, running: Bools, heater_W: Floats) -> Floats:
        """See `Packs`."""
        current_A, runs = current_A[..., None], running.shape
        first_V, steady_V = self._voltage_V(current_A), current_A * self._pair_ohm
        change_V = (steady_V - self._pair_V) * -np.expm1(-1 / self._pair_steps)
        over_V = current_A * self._series_ohm + steady_V - change_V * self._pair_steps
        net_V = self._by_cell(over_V) + self._by_cell(self._V_per_K) * (self._mean_C + KELVIN)
        heaters_W = heater_W[..., None].repeat(len(self.pack.heaters), axis=2)
        sink_C = np.broadcast_to(self.sink_C, (*runs, len(self.pack.sinks)))
        heat_W = current_A * self.now.share * (net_V + self._unseen_V) + self._air_W
        inputs = np.concatenate([heat_W, heaters_W, sink_C], axis=2)
        self._states = self._fields.advance(self._states, inputs, running)
        self._pair_V += change_V
        steady_K = self._joint_K_per_A2 * current_A**2
        self._joint_K = steady_K + (self._joint_K - steady_K) * self._joint_kept
        self._observe(self.now.soc + current_A * self.step_s / self._capacity_As)
        return np.array([first_V, self._voltage_V(current_A)])
