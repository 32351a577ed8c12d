"""The margins, as they follow each cell's load and what the filter has to go on."""

import numpy as np

from packtherm.arrays import Bools, Floats
from packtherm.filters.design import Design

MOST_MARGIN_K = 200.0
_UNSURE_K = 0.3
SLEEP_K = 10.0
"""How far the surroundings may change while the MCU sleeps."""

STANDING = 0.1873  # No round flow gives this, so rounding does not decide.
"""A coolant with less exchange says little of how far a cell has warmed; the air says that."""


def unsure_K(design: Design) -> float:
    """What a lasting gap in an input adds: the heat may be off by all of a typical load."""
    usual_K = design.calibration.margins[:, 0, [1, 2, 5]].sum(1).max() * design.tuning.typical_W
    return round(_UNSURE_K + min(float(usual_K), MOST_MARGIN_K), 2)


class Trust:
    """Each is [cell]:

    heat_W:  the heat that arises, smoothed
    load_W:  that and the heat that the sinks exchange; it rises quickly and falls slowly
    rise_K:  the distance from the sinks, by conductance; it falls no faster than the pack cools
    now_W, inflow_W: this step's own heat, and what heaters and warmer sinks drive in
    start_K: the same distance at the last start, when the field's shape was unknown; it fades
    drift_K: how far the estimate may have strayed since readings last held it
    """

    def __init__(self, design: Design) -> None:
        self._tuning, self._margins = design.tuning, design.calibration.margins
        self._first_K, self._unsure_K = design.tuning.start_K, unsure_K(design)
        self._sink_W_per_K = design.trials.own.model.sink_W_per_K
        self._shares, self._start_bits = (
            design.trials.own.model.sink_shares,
            design.calibration.start_bits,
        )
        self._terms = np.zeros(self._margins[:, 0].shape)
        self._terms[:, 0] = 1
        _, self.heat_W, self.load_W, self._spread_K, self.rise_K = self._terms.T[:5]
        self._now_W, self._inflow_W, self.start_K = self._terms.T[5:]
        self.drift_K = np.full(len(self._margins), self._first_K)
        self._asleep = False

    def widen(self, cells: Bools | int | slice, by_K: Floats | float) -> None:
        """The estimate of some cells has been seen to be so far off."""
        self.drift_K[cells] = np.maximum(self.drift_K[cells], np.minimum(by_K, MOST_MARGIN_K))

    def anchor(self, cells: int | slice) -> None:
        """A field that was a guess has been set from readings, as at a start."""
        self.drift_K[cells] = self._first_K

    def sleep(self, steps: int) -> None:
        """The model has run alone, and it may be wrong about all of the cooling."""
        target_K = np.maximum(self.drift_K, np.minimum(self.rise_K + SLEEP_K, MOST_MARGIN_K))
        kept = (1 - 2.0**-self._tuning.thermal_bits) ** steps
        self.drift_K = target_K + (self.drift_K - target_K) * kept
        self._asleep = True

    def step(
        self,
        heat_W: Floats,
        heater_W: Floats | float,
        drops_K: Floats,
        exchange: Floats,
        restarted: Bools,
        unread_K_per_W: Floats,
        unsure: Bools,
    ) -> None:
        """`drops_K` [cell, sink] is mean minus sink, and `exchange` [sink] the part of cooling.

        `unread_K_per_W` is `Tuning`'s for a cell without readings, and otherwise 0. A cell is
        `unsure` if one of its inputs is missing.
        """
        tuning, most_W = self._tuning, self._tuning.most_load_W
        inflow_W = heater_W + (np.maximum(-drops_K, 0) * self._sink_W_per_K) @ exchange
        self._now_W[:], self._inflow_W[:] = np.minimum(heat_W, most_W), np.minimum(inflow_W, most_W)
        drops_K = np.abs(drops_K)
        heat_W = np.minimum(heat_W + heater_W, most_W)
        flow_W = np.minimum(heat_W + (drops_K * self._sink_W_per_K) @ exchange, tuning.most_load_W)
        rise, fall = 2.0**-tuning.load_rise_bits, 2.0**-tuning.load_fall_bits
        self.load_W += (flow_W - self.load_W) * np.where(flow_W > self.load_W, rise, fall)
        self.heat_W += (heat_W - self.heat_W) * 2.0**-tuning.heat_bits
        away_K = (drops_K * self._shares).sum(1)
        if exchange[1:].min(initial=1) < STANDING:
            away_K = np.maximum(away_K, drops_K[:, 0])
        away_K = np.minimum(away_K, MOST_MARGIN_K)
        self.rise_K[:] = np.maximum(away_K, self.rise_K * (1 - 2.0**-tuning.thermal_bits))
        self.start_K[:] = np.maximum(
            away_K * restarted, self.start_K * (1 - 2.0**-self._start_bits)
        )
        target_K = unsure * self._unsure_K + unread_K_per_W * self.load_W
        rate = np.where(unread_K_per_W > 0, 2.0**-tuning.blind_bits, 2.0**-tuning.recover_bits)
        drift_K = np.minimum(self.drift_K + (target_K - self.drift_K) * rate, MOST_MARGIN_K)
        drift_K, self._asleep = self.drift_K if self._asleep else drift_K, False
        self.drift_K = np.maximum(drift_K, restarted * self._first_K)

    def margins_K(self, spread_K: Floats, doubt_K: Floats) -> Floats:
        """[hot | cold, cell], for the distance between the spots; `doubt_K` has the drift."""
        self._spread_K[:] = spread_K
        usual_K = np.einsum("cst,ct->sc", self._margins, self._terms)
        return np.asarray(np.minimum(usual_K + doubt_K, MOST_MARGIN_K))
