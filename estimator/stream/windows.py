"""Counts each outcome in each half of each window. The windows fall at fixed positions."""

from collections.abc import Iterator

import numpy as np

from ..histogram import Histogram, Ints
from ..trials import Trials

_MOST_COUNTS = 1 << 20  # held at once


class Windows:
    """Attributes:
    keys: The cells of the histogram that have come so far.
    """

    def __init__(self, size: int) -> None:
        self.keys = np.empty(0, np.int64)
        self._size, self._filled = size, 0
        self._closed = np.empty(0, np.int64)
        self._open = np.empty((2, 0), np.int64)

    def add(self, trials: Trials) -> Iterator[Ints]:
        """Yield the counts of the windows that are now full, with the shape (windows, 2, keys)."""
        keys = trials.keys()
        columns = self._columns(keys)
        if columns.max() == len(self.keys):
            self._admit(np.flatnonzero(np.bincount(keys)))
            columns = self._columns(keys)
        width = len(self.keys)
        step = max(_MOST_COUNTS // (2 * width), 1) * self._size
        for start in range(0, len(keys), step):
            part = columns[start : start + step]
            full, filled = divmod(self._filled + len(part), self._size)
            edges: Ints = np.arange(2 * full + 3) * self._size // 2 - self._filled
            sizes: np.ndarray = np.diff(np.clip(edges, 0, len(part)))
            index = np.repeat(np.arange(2 * full + 2) * width, sizes)
            index += part
            counts = np.bincount(index, minlength=(2 * full + 2) * width).reshape(-1, 2, width)
            counts[0] += self._open
            self._open, self._filled = counts[-1].copy(), filled
            if full:
                self._closed += counts[:-1].sum(axis=(0, 1))
                yield counts[:-1]

    def histogram(self) -> Histogram:
        return Histogram.of_keys(
            self.keys.tolist(), (self._closed + self._open.sum(axis=0)).tolist()
        )

    def _columns(self, keys: np.ndarray) -> np.ndarray:
        """Number the cells densely. One that is new gets the number after the last."""
        table = np.full(
            max(int(keys.max()), self.keys.max(initial=0)) + 1, len(self.keys), np.uint32
        )
        table[self.keys] = np.arange(len(self.keys))
        return table.take(keys)

    def _admit(self, keys: Ints) -> None:
        new = np.setdiff1d(keys, self.keys)
        self.keys = np.hstack([self.keys, new])
        self._closed = np.pad(self._closed, (0, len(new)))
        self._open = np.pad(self._open, ((0, 0), (0, len(new))))
