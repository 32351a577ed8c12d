"""What a design of either scope offers."""

from abc import ABC, abstractmethod
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from packtherm.arrays import Floats
from packtherm.diagnostics.config import Tuning
from packtherm.filters.calibration import Calibration, calibrate
from packtherm.filters.configure import configure
from packtherm.filters.trials import Surrogate, Trials
from packtherm.filters.tuning import tune
from packtherm.model.assembly import PackNetwork
from packtherm.pack.pack import Pack
from packtherm.runtime.config import Config
from packtherm.runtime.step import Reference


@dataclass(frozen=True, eq=False)
class Facts:
    """What `check` states of a design; `Check` has the meanings. `variance_K2` is [cell, node]."""

    states: int
    substeps: int
    spectral_radius: float
    settling_s: float
    riccati_residual: float
    variance_K2: Floats
    gains: int
    exact_gains: int
    pruning_error_percent: float
    pruning_settling_percent: float
    modes: int | None = None
    reduction_K: float | None = None


class Design(ABC):
    """A stable filter for a pack. All that takes trials is worked out when first asked for."""

    @property
    @abstractmethod
    def pack(self) -> Pack:
        """The pack that it was designed for."""

    @property
    @abstractmethod
    def facts(self) -> Facts:
        """Its size, stability and error with a right model."""

    @property
    @abstractmethod
    def surrogate(self) -> Surrogate:
        """The filter as the trials run it."""

    @property
    @abstractmethod
    def heat_limit_W(self) -> float:
        """Where heat inputs and the unexplained heat saturate."""

    @property
    @abstractmethod
    def kind_of(self) -> tuple[int, ...]:
        """For each cell, the number (from 0) of the code that it runs in."""

    @property
    @abstractmethod
    def margin_groups(self) -> Sequence[Sequence[int]]:
        """The cells (from 0) that share their margins, as they share their code."""

    @abstractmethod
    def reference(self, name: str = "ss-dkf", start_C: float | None = None) -> Reference:
        """The filter in float64: "ss-dkf" is the emitted one, "ckf" and "dkf" its rivals."""

    @cached_property
    def trials(self) -> Trials:
        """The wrong packs that it is tried on."""
        return Trials(self.pack)

    @property
    def network(self) -> PackNetwork:
        """The pack on its own grid."""
        return self.trials.own.model.network

    @property
    def capacity_J_per_K(self) -> float:
        """The heat capacity of the lightest cell."""
        return float(self.trials.own.model.cell_J_per_K.min())

    @property
    def noise_K2(self) -> Floats:
        """[cell] the steady variance with a right model."""
        return np.asarray(self.facts.variance_K2.mean(1))

    @cached_property
    def tuning(self) -> Tuning:
        """The numbers of its sensor checks and alarms."""
        return tune(self.surrogate)

    @cached_property
    def calibration(self) -> Calibration:
        """Its margins, and its errors under `[uncertainty]`."""
        return calibrate(
            self.trials, self.surrogate, self.tuning, self.noise_K2, self.margin_groups
        )

    @cached_property
    def config(self) -> Config:
        """All that the run-time code needs, besides the model and the gain."""
        return configure(self.trials.own.model, self.tuning, self.calibration, self.heat_limit_W)
