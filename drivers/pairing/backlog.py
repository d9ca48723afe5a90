"""Rows that the channel has read from one detector and not yet paired."""

import math

from ..outcomes import Outcomes

READ_AHEAD_ROWS = 1 << 17
"""The channel reads no further ahead from a detector that can wait."""


class Backlog:
    """A queue in order of arrival. Its ``cursor`` counts the rows and losses that have left it.

    A spooled node keeps everything past the cursor, so a crash loses nothing that waits here.
    """

    def __init__(self, cursor: int = 0) -> None:
        self.cursor = self._received = cursor
        self.watermark = 0
        self.ended: str | None = None
        self.lost = 0
        self._batches = [Outcomes()]
        self._length = 0
        self._losses: list[tuple[int, int]] = []  # (cursor at which it happened, rows lost)

    def __len__(self) -> int:
        return self._length

    @property
    def rows(self) -> Outcomes:
        """Everything that waits, oldest first."""
        if len(self._batches) > 1:
            self._batches = [Outcomes.concatenate(self._batches)]
        return self._batches[0]

    @property
    def promised(self) -> float:
        """No row that is yet to be put has an id below this."""
        return math.inf if self.ended else self.watermark

    def put(self, batch: Outcomes) -> None:
        if batch.lost:
            self._losses.append((self._received, batch.lost))
        if len(batch):
            self._batches.append(batch)
        self._received += batch.lost + len(batch)
        self._length += len(batch)
        # The newest counts, not the highest, which an adapter may have taken from a stray id.
        self.watermark = batch.watermark or self.watermark
        self.ended = batch.ended
        self._advance(0)

    def take(self, count: int) -> Outcomes:
        """Remove and return the oldest rows."""
        rows = self.rows
        taken, self._batches = rows[:count], [rows[count:]]
        self._length -= len(taken)
        self._advance(len(taken))
        return taken

    def _advance(self, rows: int) -> None:
        self.cursor += rows
        passed = 0
        for position, lost in self._losses:
            if position > self.cursor:
                break
            self.cursor += lost
            self.lost += lost
            passed += 1
        del self._losses[:passed]
