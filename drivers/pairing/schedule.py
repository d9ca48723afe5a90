"""Which circuit a lab had set by hand when each trial was made."""

import numpy as np
from numpy.typing import NDArray

from distimator.core import Columns

_KEY = "circuit_schedule"


class Schedule:
    """The circuit of the trials that no node names, by id. It is ``double-zx`` until set.

    Attributes:
        chosen: Whether the user has set it, so that a resumed run is not to go on with its own.
    """

    def __init__(self, window: int) -> None:
        self.chosen = False
        self._window = window
        self._changes = [(0, 0)]  # from which id on, and the circuit's number
        self._paired = -1  # the id of the latest triplet
        self._new_run = False

    @property
    def circuit(self) -> int:
        """The number of the circuit that was set last."""
        return self._changes[-1][1]

    def change(self, from_id: int, circuit: int) -> None:
        earlier = [each for each in self._changes if each[0] < from_id]
        while len(earlier) > 1 and earlier[1][0] <= self._paired - self._window:
            del earlier[0]
        self._changes = [*earlier, (min(from_id, 2**64 - 1), circuit)]

    def of(self, ids: NDArray[np.uint64]) -> NDArray[np.uint8]:
        """Return the circuits of the triplets that are being made."""
        if len(ids):
            if self._new_run and int(ids[0]) <= self._paired:  # the sequencers have started again
                self.change(0, self.circuit)
            self._new_run, self._paired = False, int(ids[-1])
        if len(self._changes) == 1:
            return np.full(len(ids), self.circuit, np.uint8)
        from_ids, circuits = np.array(self._changes, np.uint64).T
        return circuits.astype(np.uint8)[np.searchsorted(from_ids[1:], ids, "right")]

    def begin_run(self) -> None:
        self._new_run = True

    def state(self) -> Columns:
        return {_KEY: np.array(self._changes, np.uint64)}

    def restore(self, state: Columns) -> None:
        """A run of format version 1 has no schedule, and knew only ``double-zx``."""
        self._changes = list(map(tuple, state[_KEY].tolist())) if _KEY in state else [(0, 0)]
        self._paired, self._new_run = -1, False
