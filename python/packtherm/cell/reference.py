"""The float64 reference of the cell scope: what the generated C must do, for all cells at once.

    predict   T <- F T + F_lower T_lower + F_upper T_upper + G u
    correct   T <- T + K (y - H T)

`_step` has these two, and names each guard around them.
"""

import numpy as np
from scipy import sparse

from packtherm.arrays import Bools, Floats
from packtherm.cell.corrections import Correction
from packtherm.cell.prediction import Prediction
from packtherm.cell.relay import Relay, beside
from packtherm.estimates import Status
from packtherm.filters.design import Design
from packtherm.filters.reference import UNSURE, Reference, Row, flag
from packtherm.filters.watch import agreed_K
from packtherm.model.coupled import block_diagonal
from packtherm.model.discrete import PackModel
from packtherm.model.limits import MAX_INNOVATION_K, MAX_LIFT_K
from packtherm.model.network import LOWER, UPPER


class ChainReference(Reference):
    """It starts from its first readings, or uniformly at `start_C`.

    A cell's temperatures are its field plus its lift, which the next predictions work in.
    """

    def __init__(
        self, design: Design, model: PackModel, correction: Correction, start_C: float | None = None
    ) -> None:
        super().__init__(design, start_C)
        cells, slots = len(model.cells), self._slots.count
        self._model, self._correction, self._prediction = model, correction, Prediction(model)
        self._relay = Relay(cells, model.pack.step_s, design.tuning.abnormal_W)
        padded = [np.pad(cell.H, ((0, slots - len(cell.H)), (0, 0))) for cell in model.cells]
        self._H = block_diagonal([sparse.csr_array(H) for H in padded])
        self._mean_weights = model.kinds[0].mean_weights
        self._linked = np.ones((cells, 2), bool)
        self._linked[0, LOWER] = self._linked[-1, UPPER] = False
        self._anchored = np.full(cells, start_C is not None)
        self._field_C = np.repeat(self._mean_C[:, None], model.pack.geometry.nodes, 1)
        self._lift_K, self._agreed_K = np.zeros((2, cells))

    def _step(self, row: Row) -> None:
        heat_W = self._given_heat_W(row)
        reading_C, usable, measuring = self._hear(row)
        trusted, messages = self._listen(row, measuring)
        borrows, borrowed_W, borrowed_K = self._relay.borrowed()
        borrows &= (~measuring | ~self._anchored) & self._pack.robust

        if self._started:
            self._predict(messages, borrowed_K * (borrows & self._correction.borrows))
        self._hold(row, heat_W)
        fresh = self._anchor(np.where(usable, reading_C, np.nan), trusted)
        if self._correction.borrows:
            self._extra_W = np.where(borrows, borrowed_W, self._extra_W)

        predicted_C = (self._H @ self._field_C.ravel()).reshape(usable.shape)
        innovation_K = reading_C - predicted_C - self._lift_K[:, None]
        shift_K = self._level(innovation_K)
        row.watched.innovation_K[row.index] = innovation_K = innovation_K - shift_K[:, None]
        fed_K = np.minimum(np.nan_to_num(innovation_K), MAX_INNOVATION_K)
        correction = self._correction(fed_K, self._weigh(innovation_K))
        self._field_C += correction[:, :-1]
        most_W = self._design.heat_limit_W
        self._extra_W = np.minimum(np.maximum(self._extra_W + correction[:, -1], -most_W), most_W)

        sent_K, corrected = self._close(row, correction[:, :-1] @ self._mean_weights, shift_K)
        corrected |= borrows & (not self._slept)
        flag(row.status, Status.UNCORRECTED, ~corrected)
        flag(row.status, Status.GUESSED, ~self._anchored)
        doubt_K = self._report(row, fresh | (not self._started), measuring, borrows)
        self._relay.send(self._extra_W, sent_K, doubt_K)

    def _listen(self, row: Row, measuring: Bools) -> tuple[Bools, Bools]:
        """[cell, side] which messages come from anchored cells, and which fields may be used: a
        cell that goes by readings takes none from one that still goes by a guess."""
        heard = self._linked & self._started & (True if row.heard is None else row.heard)
        trusted = heard & beside(self._anchored)
        messages = np.where(self._anchored[:, None], trusted, heard)
        if self._started and self._model.kinds[0].face_nodes:
            for side, bit in ((LOWER, Status.LOWER_SILENT), (UPPER, Status.UPPER_SILENT)):
                flag(row.status, bit, self._linked[:, side] & ~messages[:, side])
        self._relay.receive(heard & self._pack.robust, measuring)
        return trusted, messages

    def _predict(self, messages: Bools, borrowed_K: Floats | float) -> None:
        heat_W, wanted_K = self._heat_W + self._extra_W, self._lift_K + borrowed_K
        lift_K = np.minimum(np.maximum(wanted_K, -MAX_LIFT_K), MAX_LIFT_K)
        self._field_C = self._prediction(self._field_C, heat_W, self._sink_C, messages)
        self._field_C += lift_K[:, None]
        self._lift_K = wanted_K - lift_K

    def _rest(self, steps: int, lost: bool) -> None:
        for _ in range(steps):
            self._predict(np.zeros_like(self._linked), 0.0)
        self._anchored &= not lost
        self._relay.sleep()

    def _hold(self, row: Row, heat_W: Floats) -> None:
        """Keeps the inputs for the coming step. Cells without a field start at the ambient."""
        self._heat_W = heat_W
        self._sink_C = np.where(np.isnan(row.sink_C), self._sink_C, row.sink_C)
        if not self._started:
            self._field_C[~self._anchored] = self._sink_C[0]

    def _anchor(self, reading_C: Floats, trusted: Bools) -> Bools:
        """Restarts the cells that have run on a guess and now have something better."""
        before = self._anchored.copy()
        for cell in np.flatnonzero(~before):
            beside_C = np.where(trusted[cell], beside(self._mean_C)[cell], np.nan)
            for known_C in (reading_C[cell], beside_C):
                if not np.isnan(known_C).all():
                    self._field_C[cell], self._lift_K[cell] = np.nanmean(known_C), 0.0
                    self._anchored[cell] = True
                    self._trust.anchor(int(cell))
                    if watch := self._watches.get(int(cell)):
                        watch.anchor()
                    break
        return np.asarray(self._anchored & ~before)

    def _level(self, innovation_K: Floats) -> Floats:
        """Lifts the cells whose readings have come back, and says how far."""
        shift_K = np.zeros(len(innovation_K))
        for cell, watch in self._watches.items():
            own_K = innovation_K[cell, : len(watch.sensors)].tolist()
            shift_K[cell] = watch.level(own_K, float(self._trust.drift_K[cell])) or 0.0
        self._lift_K += shift_K
        return shift_K

    def _weigh(self, innovation_K: Floats) -> Floats:
        weights = self._judge(innovation_K, self._agreed_K)
        for cell, watch in self._watches.items():
            round = watch.round
            self._agreed_K[cell] = agreed_K(self._agreed_K[cell], round.judged, round.warmest_K)
        return weights

    def _close(self, row: Row, correction_K: Floats, shift_K: Floats) -> tuple[Floats, Bools]:
        """Judges each cell against its peers, and undoes what a sensor that is set aside did.

        Returns all that the readings moved each mean, and which cells had any in use.
        """
        sent_K, corrected = correction_K + shift_K, np.zeros(len(shift_K), bool)
        for cell, watch in self._watches.items():
            peers, extra_W = self._relay.peers(cell), float(self._extra_W[cell])
            load_W = float(self._trust.load_W[cell])
            watch.close(load_W, extra_W, float(correction_K[cell]), float(shift_K[cell]), peers)
            corrected[cell] = watch.round.in_use > 0
            if watch.round.dropped and not corrected[cell]:
                self._extra_W[cell] = peers.heat_W if peers else max(extra_W, 0.0)
                self._lift_K[cell] += watch.undo_K
                sent_K[cell] += watch.undo_K
            self._testify(row, cell)
            if peers:
                row.watched.peer_heat_W[row.index, cell] = peers.heat_W
        return sent_K, corrected

    def _report(self, row: Row, fresh: Bools, measuring: Bools, borrows: Bools) -> Floats:
        """Fills in the estimates. Returns what each cell adds to the margins that go by it."""
        found, at, tuning = row.found, row.index, self._design.tuning
        field_C = self._field_C + self._lift_K[:, None]
        self._mean_C, found.core_C[at] = (
            field_C @ self._mean_weights,
            field_C @ self._model.core_weights,
        )
        found.max_C[at], found.max_node[at] = field_C.max(1), field_C.argmax(1)
        found.min_C[at] = field_C.min(1)
        if row.fields_C is not None:
            row.fields_C.append(field_C)

        expected = self._sensed | (self._pack.robust and self._sensed.any())
        unread = np.where(borrows, tuning.lone_K_per_W * self._sensed, tuning.blind_K_per_W)
        self._trust.step(
            self._flowing_W(row),
            0.0,
            self._mean_C[:, None] - self._sink_C,
            np.ones(len(self._sink_C)),
            fresh,
            unread * (expected & ~measuring),
            row.status & UNSURE != 0,
        )
        own_K = self._trust.drift_K.copy()
        for cell, watch in self._watches.items():
            own_K[cell] += watch.doubt_K
        doubt_K = np.maximum(own_K, self._relay.doubt_K() * ~measuring)
        spread_K = found.max_C[at] - found.min_C[at]
        found.max_margin_K[at], found.min_margin_K[at] = self._trust.margins_K(spread_K, doubt_K)
        row.watched.load_W[at] = self._trust.load_W
        return np.asarray(own_K * self._sensed)
