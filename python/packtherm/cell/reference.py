"""The float64 reference of the cell scope: what the generated C must do, for all cells at once.

    predict   T <- F T + F_lower T_lower + F_upper T_upper + G u
    correct   T <- T + K (y - H T)

`runtime/step.py` has the checks around them.
"""

import numpy as np
from scipy import sparse

from packtherm.arrays import Bools, Floats, Ints
from packtherm.cell.corrections import Correction
from packtherm.cell.prediction import Prediction
from packtherm.cell.relay import Relay, beside
from packtherm.diagnostics.peers import Peers
from packtherm.estimates import Status
from packtherm.limits.margins import Corrected
from packtherm.model.coupled import block_diagonal
from packtherm.model.discrete import PackModel
from packtherm.model.limits import MAX_INNOVATION_K, MAX_LIFT_K
from packtherm.model.network import LOWER, UPPER
from packtherm.runtime.config import Config
from packtherm.runtime.step import Mcu, Reference, Row, flag


class ChainReference(Reference):
    """It starts from its first readings, or uniformly at `start_C`.

    A cell's temperatures are its field plus its lift, which the next predictions work in.
    """

    def __init__(
        self, config: Config, model: PackModel, correction: Correction, start_C: float | None = None
    ) -> None:
        super().__init__(config, start_C)
        cells, slots = len(model.cells), self._slots.count
        self._model, self._correction, self._prediction = model, correction, Prediction(model)
        self._relay = Relay(cells, model.pack.step_s, config.checks.tuning.abnormal_W)
        padded = [np.pad(cell.H, ((0, slots - len(cell.H)), (0, 0))) for cell in model.cells]
        self._H = block_diagonal([sparse.csr_array(H) for H in padded])
        self._mean_weights = model.kinds[0].mean_weights
        self._linked = np.ones((cells, 2), bool)
        self._linked[0, LOWER] = self._linked[-1, UPPER] = False
        self._field_C = np.repeat(self._mean_C[:, None], model.pack.geometry.nodes, 1)
        self._lift_K, self._moved_K = np.zeros((2, cells))
        self._borrowed_W, self._borrowed_K = np.zeros((2, cells))
        self._measuring, self._borrows = np.zeros((2, cells), bool)
        self._trusted, self._messages = np.zeros((2, cells, 2), bool)

    def _take_inputs(self, row: Row, reading_C: Floats) -> Floats:
        """Sorts the messages. A cell that goes by readings takes no field from one that still goes
        by a guess."""
        heard = self._linked & self._started & (True if row.heard is None else row.heard)
        self._trusted = heard & beside(self._initialised)
        self._messages = np.where(self._initialised[:, None], self._trusted, heard)
        if self._started and self._model.kinds[0].face_nodes:
            for side, bit in ((LOWER, Status.LOWER_SILENT), (UPPER, Status.UPPER_SILENT)):
                flag(row.status, bit, self._linked[:, side] & ~self._messages[:, side])
        self._measuring[[*self._checks]] = [check.measuring for check in self._checks.values()]
        heat_W = self._heat_W + self._extra_W
        self._relay.receive(heard & self._pack.robust, self._measuring, heat_W, self._mean_C)
        has_source, self._borrowed_W, self._borrowed_K = self._relay.borrowed()
        self._borrows = has_source & (~self._measuring | ~self._initialised)
        return reading_C

    def _initialise_or_predict(self, row: Row, usable_C: Floats) -> Bools:
        """A field that is a guess starts afresh from the readings, or else from the neighbours that
        have had some."""
        if self._started:
            borrows = self._borrows & self._correction.borrows
            self._predict(self._messages, self._borrowed_K * borrows)
        fresh = np.zeros(len(usable_C), bool)
        for cell in np.flatnonzero(~self._initialised).tolist():
            beside_C = np.where(self._trusted[cell], beside(self._mean_C)[cell], np.nan)
            known_C = beside_C if np.isnan(usable_C[cell]).all() else usable_C[cell]
            if not np.isnan(known_C).all():
                self._field_C[cell], self._lift_K[cell], fresh[cell] = np.nanmean(known_C), 0, True
                if cell in self._checks:
                    self._checks[cell].restart()
        return fresh

    def _predict(self, messages: Bools, borrowed_K: Floats | float) -> None:
        heat_W, wanted_K = self._heat_W + self._extra_W, self._lift_K + borrowed_K
        lift_K = np.minimum(np.maximum(wanted_K, -MAX_LIFT_K), MAX_LIFT_K)
        self._field_C = self._prediction(self._field_C, heat_W, self._sink_C, messages)
        self._field_C += lift_K[:, None]
        self._lift_K = wanted_K - lift_K

    def _hold(self, row: Row) -> None:
        if not self._started:  # Cells without a field start at the ambient.
            self._field_C[~self._initialised] = self._sink_C[0]
        if self._correction.borrows:
            self._extra_W = np.where(self._borrows, self._borrowed_W, self._extra_W)

    def _innovations_K(self, reading_C: Floats) -> Floats:
        predicted_C = (self._H @ self._field_C.ravel()).reshape(reading_C.shape)
        return np.asarray(reading_C - predicted_C - self._lift_K[:, None])

    def _shift(self, shift_K: Floats) -> None:
        self._lift_K += shift_K
        self._moved_K = shift_K

    def _correct(self, innovation_K: Floats, weights: Floats) -> Floats:
        correction = self._correction(np.minimum(innovation_K, MAX_INNOVATION_K), weights)
        self._field_C += correction[:, :-1]
        max_W = self._config.checks.heat_limit_W
        self._extra_W = np.minimum(np.maximum(self._extra_W + correction[:, -1], -max_W), max_W)
        correction_K: Floats = correction[:, :-1] @ self._mean_weights
        self._moved_K = self._moved_K + correction_K
        return correction_K

    def _peers(self, correction_K: Floats) -> dict[int, Peers]:
        found = {cell: self._relay.peers(cell, float(self._extra_W[cell])) for cell in self._checks}
        return {cell: peers for cell, peers in found.items() if peers}

    def _undo(self, cell: int, undo_K: float) -> None:
        peers = self._checks[cell].peers
        self._extra_W[cell] = peers.extra_W if peers else max(self._extra_W[cell], 0.0)
        self._lift_K[cell] += undo_K
        self._moved_K[cell] += undo_K

    def _other_extras_W(self, mcu: Mcu) -> list[float]:
        return self._relay.extras_W(mcu.cells.start)

    def _find_spots(self, row: Row) -> None:
        found, at, field_C = row.found, row.index, self._field_C + self._lift_K[:, None]
        self._mean_C = field_C @ self._mean_weights
        found.core_C[at] = field_C @ self._model.core_weights
        found.max_C[at], found.max_node[at] = field_C.max(1), field_C.argmax(1)
        found.min_C[at] = field_C.min(1)
        if row.fields_C is not None:
            row.fields_C.append(field_C)

    def _cooling(self) -> tuple[Floats, float]:
        return np.ones(len(self._sink_C)), 0.0

    def _corrected(self) -> Ints:
        """The fitted margins already allow for a cell that has no sensors."""
        cut_off = self._config.balances & ~self._borrows
        corrected = np.where(cut_off, Corrected.NOT_AT_ALL, Corrected.BY_SENSORS)
        for cell, check in self._checks.items():
            unproven = Corrected.BY_PEERS if check.peers else Corrected.NOT_AT_ALL
            corrected[cell] = Corrected.BY_SENSORS if check.proven else unproven
        return corrected

    def _own_bound_K(self) -> Floats:
        """[cell] the error bound with what the sensors add; 0 for a cell without any."""
        bound_K = np.zeros(len(self._mean_C))
        for cell, check in self._checks.items():
            bound_K[cell] = self._margins.error_bound_K[cell] + check.margin_K
        return bound_K

    def _measured_bound_K(self) -> Floats:
        return np.maximum(self._own_bound_K(), self._relay.bound_K() * ~self._measuring)

    def _finish(self, row: Row, in_use: Bools) -> None:
        flag(row.status, Status.UNCORRECTED, ~(in_use | (self._borrows & (not self._slept_steps))))
        self._relay.send(self._extra_W, self._moved_K, self._own_bound_K())

    def _idle(self) -> None:
        self._heat_W = np.zeros(len(self._heat_W))

    def _rest(self, steps: int) -> None:
        extra_W, silent = self._extra_W, np.zeros_like(self._linked)
        for _ in range(steps):
            self._predict(silent, 0.0)
            self._heat_W, self._extra_W = np.zeros((2, len(extra_W)))
        self._extra_W = extra_W

    def _fade_heat(self, kept: float) -> None:
        self._extra_W = self._extra_W * kept
        self._relay.fade(kept)
