"""Follows a sequencer's counter through the rows that its node spools."""

import numpy as np

from distimator.drivers import REORDER_WINDOW, Outcomes, RestartWatch

_PIECE_ROWS = 1024  # each restart costs a sort of the rows after it
_PLAIN_ROWS = 64
_RESTARTS_IN_A_BATCH = 4  # ids that restart more often than this are not worth following


class Counter:
    """Finds where the ids start again, also across a restart of the node itself.

    Args:
        next_id: One more than the highest id that an earlier process saw.
        recent: The last of that process's rows, as far as the spool still has them.

    Attributes:
        next_id: One more than the highest id since the last restart, strays aside.
        rising: Whether the last rows went on upwards from those before them.
    """

    def __init__(self, cursor: int, next_id: int, recent: Outcomes) -> None:
        self.next_id, self.rising = next_id, True
        self._fell, self._last_id, self._first = cursor, next_id - 1, True
        self._plain: list[Outcomes] = []
        recent = recent[np.unique(recent.id, return_index=True)[1]]
        self._watch = RestartWatch(REORDER_WINDOW, cursor, recent)

    def follow(self, batch: Outcomes, cursor: int) -> int | None:
        """Return the cursor at which the ids last restarted, if the batch at a cursor shows one."""
        # A lone row that just counts on shows nothing, and a slow source gives little else.
        if len(batch) == 1 and self.rising and len(self._plain) < _PLAIN_ROWS:
            row_id = int(batch.id[0])
            if self._last_id < self.next_id <= row_id < self.next_id + REORDER_WINDOW:
                self._plain.append(batch)
                self.next_id, self._last_id, self._first = row_id + 1, row_id, False
                return None
        if self._plain:
            self._watch.follow(Outcomes.concatenate(self._plain))
            self._plain = []
        began = self._watch.follow(Outcomes(lost=batch.lost)) if batch.lost else None
        if not len(batch):
            return began
        ids, start = batch.id, cursor + batch.lost
        falls = [self._fell, start] if int(ids[0]) <= self._last_id else [self._fell]
        if len(ids) > 1:
            falls += (start + 1 + np.flatnonzero(ids[1:] <= ids[:-1])).tolist()
        behind = int(ids[0]) < self.next_id
        self.rising = len(falls) == 1 and not behind
        # Rows may come again after a restart of the node, but none comes late.
        if self._first and behind and ids[0] not in self._watch.recent.id:
            began, self._watch = start, RestartWatch(REORDER_WINDOW, start)
        self._fell, self._last_id, self._first = falls[-1], int(ids[-1]), False

        step, restarts = len(batch) if self.rising else _PIECE_ROWS, 0
        for first in range(0, len(batch), step):
            if (shown := self._watch.follow(batch[first : first + step])) is not None:
                # The first new rows may equal old ones by chance, so go back to where the ids fell.
                began = max((fall for fall in falls if fall <= shown), default=shown)
                restarts += 1
            if restarts > _RESTARTS_IN_A_BATCH:
                began, self._watch = self._fell, RestartWatch(REORDER_WINDOW, start + len(batch))
                break
        self.next_id = max(self._watch.next_id, self.next_id if began is None else 0)
        return began


def falls_far(batch: Outcomes, next_id: int) -> bool:
    """Say whether an id falls by more than the window, which alone moves ``restart_cursor``."""
    highest = np.maximum(np.maximum.accumulate(batch.id), np.uint64(max(next_id - 1, 0)))
    return bool((highest - batch.id > REORDER_WINDOW).any())
