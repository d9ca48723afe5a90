"""Which circuit a lab had set by hand when each trial was made."""

from collections.abc import Sequence

import numpy as np
from numpy.typing import NDArray

from distimator.core import Columns, InputError
from distimator.estimator import DOUBLE_ZX, Catalogue, Circuit

from .feed import Feed

_KEY = "circuit_schedule"


class CircuitSettings:
    """The circuit of the trials that no node names, by id. It is ``double-zx`` until set.

    Args:
        feeds: The nodes whose ids the trials go by.

    Attributes:
        running: Whether rows have been read. Until then a circuit is set for all of them.
    """

    def __init__(self, feeds: Sequence[Feed], window: int) -> None:
        self.running = False
        self._feeds, self._window = feeds, window
        self._changes = [(0, DOUBLE_ZX)]  # each with the id from which it holds
        self._chosen = False
        self._paired = -1  # the id of the latest trial
        self._new_run = False

    @property
    def circuit(self) -> Circuit:
        """The circuit that was set last."""
        return self._changes[-1][1]

    @property
    def by_default(self) -> bool:
        """Whether nobody has ever set one."""
        return not self._chosen and self._changes == [(0, DOUBLE_ZX)]

    def next_id(self) -> int:
        for feed in self._feeds:
            feed.collect()
        return max(max(feed.latest + 1, feed.detector.id_frontier()) for feed in self._feeds)

    def set(self, circuit: Circuit) -> None:
        if circuit != self.circuit:
            from_id = self.next_id() if self.running else 0
            if late := [feed.detector.name for feed in self._feeds if feed.overdue]:
                raise TimeoutError(
                    f"{late[0]}'s detector does not answer, so it is not known which trials are "
                    "already made; the circuit was not changed"
                )
            self._change(from_id, circuit)
        self._chosen = True

    def of(self, ids: NDArray[np.uint64], catalogue: Catalogue) -> NDArray[np.uint8]:
        """Return the circuits of the trials that are being made."""
        if len(ids):
            if self._new_run and int(ids[0]) <= self._paired:  # the sequencers have started again
                self._change(0, self.circuit)
            self._new_run, self._paired = False, int(ids[-1])
        if len(self._changes) == 1:
            return np.full(len(ids), catalogue.number(self.circuit.name), np.uint8)
        from_ids, circuits = self._numbered(catalogue).T
        return np.asarray(circuits[np.searchsorted(from_ids[1:], ids, "right")], np.uint8)

    def state(self, catalogue: Catalogue) -> Columns:
        return {_KEY: self._numbered(catalogue)}

    def begin(self, state: Columns | None, catalogue: Catalogue) -> None:
        """Begin a run, or carry on a saved one. One of format version 1 knew only ``double-zx``."""
        self._new_run = not state
        if not state:
            return
        saved = [(0, DOUBLE_ZX)]
        if _KEY in state:
            saved = [(from_id, catalogue[number]) for from_id, number in state[_KEY].tolist()]
        wanted, left_at = self.circuit, saved[-1][1]
        changes = self._chosen and wanted != left_at
        recorded = max(feed.latest for feed in self._feeds) + 1
        frontiers = [feed.detector.id_frontier() for feed in self._feeds if changes]
        # Paired by time, Alice's last rows may stay unread for good, so they cannot be asked for.
        if len(frontiers) == 2 and min(frontiers) > recorded:
            raise InputError(
                f"the run was left at the circuit {left_at.name}, and the nodes hold "
                f"trials that may be of that one or of {wanted.name}; stop the "
                "sequencers, resume once without `circuit` to store those, and change it then"
            )
        self._changes, self._paired, self.running = saved, -1, True
        if changes:
            self._change(max(recorded, *frontiers), wanted)

    def _numbered(self, catalogue: Catalogue) -> NDArray[np.uint64]:
        changes = [(from_id, catalogue.number(each.name)) for from_id, each in self._changes]
        return np.array(changes, np.uint64)

    def _change(self, from_id: int, circuit: Circuit) -> None:
        earlier = [each for each in self._changes if each[0] < from_id]
        while len(earlier) > 1 and earlier[1][0] <= self._paired - self._window:
            del earlier[0]
        self._changes = [*earlier, (min(from_id, 2**64 - 1), circuit)]
