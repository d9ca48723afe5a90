"""A source that cannot make a row twice: it wipes its tape behind itself."""

from pathlib import Path

import numpy as np

from distimator.core import ROW_COLUMNS
from distimator.drivers import Detector, Outcomes
from distimator.estimator import circuit_number

ROW = np.dtype([(name, dtype) for name, dtype in ROW_COLUMNS.items() if name != "frame"])
WIPED = 9
OWN_COLUMNS = ("stamp:int", "wait_s")


def own_values(ids):
    """Own columns that follow from the ids: integers that no float holds, and reals with gaps."""
    ids = np.asarray(ids, np.int64)
    return {"stamp": 2**60 + 3 * ids, "wait_s": np.where(ids % 7, ids / 1024, np.nan)}


def check_own_values(tables):
    """Every stored row, matched or not, has the own values of its id."""
    for side in ("alice", "bob"):
        alone = tables[f"unmatched/{side}"]
        for name, expected in own_values(tables["triplets/id"]).items():
            assert np.array_equal(tables[f"triplets/{side}_{name}"], expected, equal_nan=True), name
        for name, expected in own_values(alone["id"]).items():
            assert np.array_equal(alone[name], expected, equal_nan=True), name


def write_tapes(folder: Path, triplets: int, seed: int) -> None:
    """Write both nodes' rows, with 1% missing at each, and a gate that lets none out yet."""
    random = np.random.default_rng(seed)
    shared = random.integers(0, 2, (3, triplets))
    for side in ("alice", "bob"):
        rows = np.zeros(triplets, ROW)
        rows["id"] = np.arange(triplets)
        rows["z"], rows["x"], rows["kept"] = shared ^ (random.random((3, triplets)) < 0.08)
        rows["circuit"] = np.where(rows["id"] % 10, 0, circuit_number("double-zx+z"))
        rows["time_ps"] = random.integers(1, 10**6, triplets).cumsum()
        rows[random.random(triplets) > 0.01].tofile(folder / f"{side}.tape")
    np.zeros(1, "<u8").tofile(folder / "gate")


class Tape(Detector):
    """Hands over the rows whose ids are below the gate, as a sequencer's FIFO would."""

    own_columns = OWN_COLUMNS

    def __init__(self, name, folder, **kwargs):
        super().__init__(name, **kwargs)
        self._rows = np.memmap(Path(folder, f"{name}.tape"), ROW, "r+")
        self._ids = np.array(self._rows["id"])
        self._gate = np.memmap(Path(folder, "gate"), "<u8", "r")
        self._given = self._spooled = self._wiped = 0

    def continue_from(self, next_id):
        self._given = int(np.searchsorted(self._ids, next_id))

    def read(self, *, timeout_s):
        # A node spools what it has gathered after an empty read, and before it reads again.
        self._rows["z"][self._wiped : self._spooled] = WIPED
        self._wiped = self._spooled
        stop = min(int(np.searchsorted(self._ids, self._gate[0])), self._given + 50_000)
        if stop <= self._given:
            self._spooled = self._given
            return Outcomes(ended="end_of_data" if self._given == len(self._rows) else None)
        rows, self._given = np.array(self._rows[self._given : stop]), stop
        return Outcomes(
            **{name: rows[name] for name in ROW.names},
            own=own_values(rows["id"]),
            watermark=int(rows["id"][-1]) + 1,
        )
