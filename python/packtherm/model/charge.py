"""The charge count of one cell or parallel group, corrected by its voltage.

V + I R is a measurement of the open-circuit voltage that is good at rest and poor under load. The
count has an uncertainty, which grows with time and charge; a scalar Kalman update weighs the two.
The capacity is learnt from the charge that was counted between two rests.
States of charge are in percent here, as in the generated C.
"""

import math
from bisect import bisect_left, bisect_right
from dataclasses import dataclass
from itertools import pairwise

import numpy as np

from packtherm.model.limits import steps_in
from packtherm.pack.construction import ElectricalTable

FULL = 100.0
MIN_UNCERTAINTY, MAX_UNCERTAINTY = 1.0, 50.0
"""Of the pack file's `initial_soc`, and of a state of charge that is a guess."""

GIVEN_UNCERTAINTY = 0.25
"""Of the BMS's own state of charge. The BMS answers for it, so this is only its rounding."""

GUESS_UNCERTAINTY, GUESS_PER_LOAD = 2000.0, 3.0
"""A start under load is no better than any later voltage. This makes the count their mean."""

DRIFT_PER_S, DRIFT_OF_CHARGE, DRIFT_ASLEEP_PER_S = 1 / 3600, 0.02, 1 / 256
"""How the uncertainty grows. A sleep counts for more, as the pack may be charged in it."""

LOAD_ERROR, LOAD_REACH = 3.0, 8.0
"""In multiples of the recent I R: how wrong V + I R commonly is, and how far V can lie from U."""

RELAXATION_S = 600.0
"""The time constant with which a load is forgotten."""

CORRELATION_S = 1800.0
"""The voltages of this long count as one measurement, since they share their error."""

REST, REVERSE, WILD = 1 / 512, 1 / 32, 1 / 4
"""In parts of the highest OCV; see `Chemistry`."""

SURPLUS_PARTS = 4
"""The voltage's heat clearly differs from I² R beyond one in so many parts of `reverse_V`."""

MAX_CONFIRMATIONS = 4
"""A count survives as many turns of impossible voltages as it had good ones, up to this."""

GIVEN_SOC_S = 64.0
"""Without an OCV curve there is no count, and a state of charge that was passed holds this long."""

CURVE_SHIFT = 2.0
"""A cell's OCV curve may lie this much charge beside the table, as with hysteresis at a knee."""

MIN_SOH, MAX_SOH = 0.25, 2.0
"""The range of a capacity that the BMS may pass, as a share of the pack file's."""

MIN_LEARNT_SOH, MAX_LEARNT_SOH = 0.55, 1.2
"""A capacity beyond these is not learnt. It comes from a wrong current, or an uncounted charge."""

MIN_SWING = 4
"""Two rests show the capacity once they lie so many times their errors apart."""

LEARNING_CYCLES = 8
"""A change of the capacity that those errors could explain is averaged over so many of them."""

_TURN_S, _MIN_TURNS = 8.0, 8


def plausible_V(table: ElectricalTable) -> tuple[float, float]:
    """The range outside which a voltage is a broken wire or another quantity, not this cell's."""
    assert table.ocv_V
    return table.ocv_V[0] / 4, table.ocv_V[-1] * 1.5


def usual_ohm(table: ElectricalTable) -> float:
    """A low guess at the resistance of any cell of this voltage and capacity."""
    return min((table.ocv_V or [4.0])[-1] / 64 / table.capacity_Ah, 10.0)


@dataclass(frozen=True)
class Schedule:
    """The voltage corrects a count once in `turns` steps, so that cells can take turns."""

    turns: int
    drift: float
    forgetting: float
    dilution: float

    @staticmethod
    def of(step_s: float) -> "Schedule":
        """The constants of one turn."""
        turns = max(_MIN_TURNS, steps_in(_TURN_S, step_s))
        turn_s = turns * step_s
        return Schedule(
            turns,
            drift=DRIFT_PER_S * turn_s,
            forgetting=math.exp(-turn_s / RELAXATION_S),
            dilution=math.sqrt(max(CORRELATION_S / turn_s, 1.0)),
        )


class Chemistry:
    """What a count needs of an `[electrical]` table with an OCV curve.

    rest_V:    how far a rested cell may lie from the curve
    reverse_V: how far a relaxing cell may lie on the side where the current would cool it
    wild_V:    an I R beyond this is no true current, unless the voltage follows it
    width:     for each segment of the curve, the charge that `rest_V` spans there
    """

    def __init__(self, table: ElectricalTable, capacity_Ah: float, step_s: float) -> None:
        assert table.ocv_soc and table.ocv_V
        self.soc, self.ocv_V = [FULL * soc for soc in table.ocv_soc], table.ocv_V
        slopes = np.broadcast_to(table.entropic_mV_per_K, len(self.soc)) / 1000
        self.entropic_V_per_K: list[float] = slopes.tolist()
        self.unknown_V_per_K = float(np.interp(FULL / 2, self.soc, slopes))
        self.initial_soc = table.initial_soc
        self.low_V, self.high_V = plausible_V(table)
        top_V = table.ocv_V[-1]
        self.rest_V, self.reverse_V, self.wild_V = top_V * REST, top_V * REVERSE, top_V * WILD
        self.min_ohm = usual_ohm(table) * table.capacity_Ah / capacity_Ah
        self.soc_per_A = FULL * step_s / (3600 * capacity_Ah)
        self.schedule = Schedule.of(step_s)
        self.uncertainty_per_A = DRIFT_OF_CHARGE * self.soc_per_A * self.schedule.turns
        self.width = [
            min(MAX_UNCERTAINTY, self.rest_V * (after - before) / max(high - low, 1e-9))
            for (before, after), (low, high) in zip(
                pairwise(self.soc), pairwise(self.ocv_V), strict=True
            )
        ]

    def at(self, soc: float) -> tuple[float, float, int]:
        """The OCV, dU/dT and segment at a state of charge. Beyond the curve its ends hold."""
        x, y, z = self.soc, self.ocv_V, self.entropic_V_per_K
        i = bisect_right(x, soc, 1, len(x) - 1) - 1
        part = (soc - x[i]) / (x[i + 1] - x[i])
        part = 0.0 if part < 0 else 1.0 if part > 1 else part
        return y[i] + part * (y[i + 1] - y[i]), z[i] + part * (z[i + 1] - z[i]), i

    def soc_at(self, ocv_V: float) -> tuple[float, int]:
        """The lowest state of charge on the curve that reaches a voltage, and its segment."""
        x, y = self.ocv_V, self.soc
        i = bisect_left(x, ocv_V, 1, len(x) - 1) - 1
        if not x[i] < ocv_V <= x[i + 1]:
            return y[i + (ocv_V > x[i])], i
        return y[i] + (ocv_V - x[i]) / (x[i + 1] - x[i]) * (y[i + 1] - y[i]), i


class ChargeCount:
    """One count. `soc` is NaN until it is known, and `cell` (from 0) sets its turn."""

    def __init__(self, chemistry: Chemistry, cell: int) -> None:
        self._chemistry, self._wait = chemistry, cell % chemistry.schedule.turns
        self._discharge_A = self._charge_A = self._surplus_V = self._turn_V = self._model_V = 0.0
        self._rate, self._soh_given, self._segment = 1.0, False, 0
        self.ocv_error_V = 0.0
        """How far the other groups' voltages show the counted OCV to be off."""
        self.set_soc(math.nan if chemistry.initial_soc is None else chemistry.initial_soc)
        self.uncertainty = MIN_UNCERTAINTY

    def set_soc(self, soc: float) -> None:
        """Takes a state of charge from 0 to 1; any other value leaves it to the next voltage."""
        self.soc = FULL * soc if 0 <= soc <= 1 else math.nan
        self.uncertainty, self._confirmations, self._woken = (
            GIVEN_UNCERTAINTY,
            MAX_CONFIRMATIONS,
            False,
        )
        # The last rest: its state of charge, that one's error, and the count since then.
        self._rest_soc, self._rest_error, self._rest_count = 0.0, MAX_UNCERTAINTY, 0.0

    def set_soh(self, soh: float) -> None:
        """Takes the capacity as a share of the file's. Any other value leaves it to be learnt."""
        self._soh_given = MIN_SOH <= soh <= MAX_SOH
        self._rate = 1 / soh if self._soh_given else self._rate

    @property
    def soh(self) -> float:
        """The capacity that the count goes by, as a share of the pack file's."""
        return 1 / self._rate

    @property
    def soc_error(self) -> float:
        """How far the count may be off."""
        cell = self._chemistry
        widths = min(abs(self.ocv_error_V), cell.wild_V) / cell.rest_V
        return min(self.uncertainty + widths * cell.width[self._segment], FULL)

    def sleep(self, duration_s: float, rested: bool = True) -> None:
        """Time has passed without current. The next voltage of a `rested` cell counts in full."""
        left = max(0.0, 1 - duration_s / (4 * RELAXATION_S)) ** 4
        self._discharge_A *= left
        self._charge_A *= left
        self._grow_uncertainty(DRIFT_ASLEEP_PER_S * duration_s)
        self._woken |= rested

    def feedback(self, input_error_W: float, parked: bool) -> None:
        """Starts anew if I² R would explain the temperatures better than the voltage's heat did.

        `input_error_W` is the heat that the inputs miss. A `parked` cell counts as rested.
        """
        if self._surplus_V * input_error_W < 0:
            self.set_soc(math.nan)
        self._woken |= parked

    def step(
        self, current_A: float, voltage_V: float, ohm: float, model_V: float
    ) -> tuple[float, float, bool]:
        """U - V (NaN without a usable voltage), dU/dT, and whether the current is believed.

        `model_V` is what the resistance and the RC pair make of U - V. It and `ohm` are 0 if the
        resistance is not known.
        """
        cell, self._surplus_V, self._model_V = self._chemistry, 0.0, model_V
        valid = cell.low_V <= voltage_V <= cell.high_V
        discharge_A, charge_A = max(self._discharge_A, current_A), max(self._charge_A, -current_A)
        if valid and math.isnan(self.soc):
            self._start(voltage_V, ohm, discharge_A, charge_A)
        if math.isnan(self.soc):
            self._discharge_A, self._charge_A = discharge_A, charge_A
            self._tick(current_A)
            return math.nan, cell.unknown_V_per_K, True
        ocv_V, entropic_V_per_K, self._segment = cell.at(self.soc)
        drop_V = ocv_V - voltage_V
        expected_V = abs(model_V if ohm else current_A * cell.min_ohm)
        if valid and expected_V > cell.wild_V and abs(drop_V) < expected_V / LOAD_REACH:
            return math.nan, entropic_V_per_K, False
        self._discharge_A, self._charge_A = discharge_A, charge_A
        surplus_V = (drop_V - model_V) * (-1 if current_A < 0 else 1)
        if valid and ohm and abs(surplus_V) > cell.reverse_V / SURPLUS_PARTS:
            self._surplus_V = surplus_V
        # A current heats a cell, unless the cell is still relaxing from a load the other way.
        sign = math.copysign(abs(current_A) * (ohm or cell.min_ohm) > cell.rest_V, current_A)
        heating_V = sign * drop_V - min(sign * model_V, 0.0)
        relaxing_V = self._load_V(charge_A if current_A > 0 else discharge_A, ohm) / 2
        cools = -heating_V > min(cell.reverse_V / SURPLUS_PARTS + relaxing_V, cell.reverse_V)
        if valid and heating_V < -cell.reverse_V:
            # On a knee of the curve, a small error of the count explains a large one of U - V.
            way = abs(cell.soc_at(voltage_V)[0] - self.soc)
            on_curve = cell.ocv_V[0] <= voltage_V <= cell.ocv_V[-1]
            explained = ohm and on_curve and way <= self.uncertainty + CURVE_SHIFT
            drop_V = model_V if explained else math.nan
        if valid and (self._wait == 0 or self._woken):
            # A voltage that would cool the cell is stuck if it has not changed since the last turn.
            if self._woken or not (cools and voltage_V == self._turn_V):
                before = self.soc
                self._correct_count(current_A, voltage_V, ohm, ocv_V, cools)
                self._rest_count += self.soc - before
                self._learn_capacity(voltage_V, ohm)
            self._turn_V = voltage_V
        self._tick(current_A)
        soc = self.soc - current_A * self._rate * cell.soc_per_A
        self.soc = 0.0 if soc < 0 else FULL if soc > FULL else soc
        return drop_V if valid else math.nan, entropic_V_per_K, True

    def _learn_capacity(self, voltage_V: float, ohm: float) -> None:
        """At a rest, compares the charge counted since an earlier one with what the OCVs show."""
        cell, load_A = self._chemistry, max(self._discharge_A, self._charge_A)
        on_curve = cell.ocv_V[0] - cell.rest_V <= voltage_V <= cell.ocv_V[-1] + cell.rest_V
        if self._soh_given or not on_curve or self._load_V(load_A, ohm) > cell.rest_V:
            return
        soc, segment = cell.soc_at(voltage_V + self._model_V)
        error = max(cell.width[segment], MIN_UNCERTAINTY)
        counted, errors = self._rest_count - self.soc, self._rest_error + error
        if far := abs(counted) > MIN_SWING * errors:
            rate = self._rate * (self._rest_soc - soc) / counted
            if 1 / MAX_LEARNT_SOH <= rate <= 1 / MIN_LEARNT_SOH:
                # What the errors could explain is averaged over several cycles.
                change, bound = rate - self._rate, errors / abs(counted)
                self._rate += change - min(max(change, -bound), bound) * (1 - 1 / LEARNING_CYCLES)
        if far or error <= self._rest_error:
            self._rest_soc, self._rest_error, self._rest_count = soc, error, self.soc

    def _grow_uncertainty(self, more: float) -> None:
        self.uncertainty = max(self.uncertainty, min(self.uncertainty + more, MAX_UNCERTAINTY))

    def _tick(self, current_A: float) -> None:
        cell, schedule = self._chemistry, self._chemistry.schedule
        if self._wait == 0:
            self._grow_uncertainty(schedule.drift + abs(current_A) * cell.uncertainty_per_A)
            self._rest_error = min(self._rest_error + schedule.drift, MAX_UNCERTAINTY)
            self._discharge_A *= schedule.forgetting
            self._charge_A *= schedule.forgetting
            self._wait = schedule.turns
        self._wait -= 1

    def _load_V(self, current_A: float, ohm: float) -> float:
        return min(current_A * max(ohm, self._chemistry.min_ohm), self._chemistry.wild_V)

    def _reach_V(self, current_A: float, ohm: float) -> float:
        return self._chemistry.reverse_V + LOAD_REACH * self._load_V(current_A, ohm)

    def _start(self, voltage_V: float, ohm: float, discharge_A: float, charge_A: float) -> None:
        """Takes the state of charge from a voltage, if the cell can have that voltage."""
        cell = self._chemistry
        lowest_V = cell.ocv_V[0] - self._reach_V(discharge_A, ohm)
        if not lowest_V <= voltage_V <= cell.ocv_V[-1] + self._reach_V(charge_A, ohm):
            return
        self.soc, self._segment = cell.soc_at(voltage_V + self._model_V)
        load = self._load_V(max(discharge_A, charge_A), ohm) / cell.wild_V
        self.uncertainty = (
            cell.width[self._segment] + GUESS_UNCERTAINTY * min(GUESS_PER_LOAD * load, 1.0) ** 2
        )
        self._confirmations, self._woken = 0, False

    def _correct_count(
        self, current_A: float, voltage_V: float, ohm: float, ocv_V: float, cools: bool
    ) -> None:
        cell, discharge_A, charge_A = self._chemistry, self._discharge_A, self._charge_A
        low_V, high_V = -self._reach_V(charge_A, ohm), self._reach_V(discharge_A, ohm)
        if cools or not low_V <= ocv_V - voltage_V <= high_V:
            if self._confirmations == 0 or self._woken:
                self._start(voltage_V, ohm, discharge_A, charge_A)
            else:
                self._confirmations -= 1
            return
        rested_V = min(max(voltage_V + self._model_V, 0.0), cell.high_V)
        way = cell.soc_at(rested_V)[0] - self.soc
        # The curve's slope is taken along the way to the measurement: a knee shows from afar.
        own = self.uncertainty * (abs(rested_V - ocv_V) + cell.rest_V)
        span = (abs(way) + cell.width[self._segment]) * (
            1.0 if self._woken else cell.schedule.dilution
        )

        def gain(load_A: float) -> float:
            noise_V = cell.rest_V + LOAD_ERROR * self._load_V(load_A, ohm)
            return (own / (own + noise_V * span)) ** 2

        # A past discharge can only have lowered the voltage, and a past charge only raised it.
        self.soc += way * gain(max(abs(current_A), charge_A if way > 0 else discharge_A))
        learnt = gain(max(discharge_A, charge_A))
        self.uncertainty *= 1 - learnt * (1 + learnt) / 2
        self._confirmations, self._woken = min(self._confirmations + 1, MAX_CONFIRMATIONS), False
