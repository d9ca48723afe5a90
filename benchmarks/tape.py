"""A source that cannot make a row twice: it wipes its tape behind itself."""

from pathlib import Path

import numpy as np

from distimator.drivers import Detector, Outcomes
from distimator.estimator import Catalogue

DEFINE = {
    "cz": {"pairs": 2, "alice": "CZ 0 1\nMX 1"},
    "five-pair": {
        "pairs": 5,
        "alice": "SQRT_X 0 1 2 3\nCX 0 1 2 3\nM 1 3\nSQRT_X 0 2\nCX 0 2\nM 2\nCX 4 0\nMX 4",
    },
}
CATALOGUE = Catalogue.of(DEFINE)
ROW = np.dtype(list(CATALOGUE.row_columns.items()))
BITS = ("z", "x", "m2", "m3", "kept")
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


def make_tapes(triplets: int, seed: int, circuit: str):
    """Return both nodes' rows, with 1% missing at each. Every tenth has its kept pair measured."""
    random, tapes = np.random.default_rng(seed), {}
    shared = random.integers(0, 2, (len(BITS), triplets))
    frames = random.integers(0, 4 ** CATALOGUE.named(circuit).pairs, triplets)
    for side in ("alice", "bob"):
        rows = np.zeros(triplets, ROW)
        rows["id"], rows["frame"] = np.arange(triplets), frames
        rows["circuit"] = np.where(
            rows["id"] % 10, CATALOGUE.number(circuit), CATALOGUE.number(f"{circuit}+z")
        )
        for bit, values in zip(BITS, shared ^ (random.random(shared.shape) < 0.08), strict=True):
            rows[bit] = values * CATALOGUE.measures(rows["circuit"], bit)
        rows["time_ps"] = random.integers(1, 10**6, triplets).cumsum()
        tapes[side] = rows[random.random(triplets) > 0.01]
    return tapes


def write_tapes(folder: Path, tapes) -> None:
    """Write the rows, and a gate that lets none out yet."""
    for side, rows in tapes.items():
        rows.tofile(folder / f"{side}.tape")
    np.zeros(1, "<u8").tofile(folder / "gate")


def check_every_bit(tables, catalogue, tapes):
    """Each row of each tape is stored once, matched or not, with all that it had."""
    for side, tape in tapes.items():
        alone = tables[f"unmatched/{side}"]
        order = np.argsort(np.concatenate([tables["triplets/id"], alone["id"]]))
        for name in catalogue.row_columns:
            column = name if name in ("id", "frame", "circuit") else f"{side}_{name}"
            stored = np.concatenate([tables[f"triplets/{column}"], alone[name]])[order]
            if name == "circuit":
                stored = CATALOGUE.numbers_from(catalogue)[stored]
            assert np.array_equal(stored, tape[name]), column
        assert not any(tape[name].any() for name in ROW.names if name not in catalogue.row_columns)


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
            define=CATALOGUE,
            watermark=int(rows["id"][-1]) + 1,
        )
