"""Counts each outcome in the two parts of each window. The windows fall at fixed positions."""

from collections.abc import Iterator

import numpy as np

from ..histogram import Histogram, Ints
from ..trials import Trials

_FIRST_PART = 0.65  # of a window; the proof of the mean fidelity asks more of it than of the second
_OUTCOMES = 64
_MOST_COUNTS = 1 << 20  # held at once


class Windows:
    """Also keeps the histogram of the whole stream.

    Attributes:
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
        # Keys of one byte are few enough to be counted as they are.
        columns, width = (keys, _OUTCOMES) if keys.itemsize == 1 else self._densely(keys)
        step = max(_MOST_COUNTS // (2 * width), 1) * self._size
        for start in range(0, len(keys), step):
            part = columns[start : start + step]
            full, filled = divmod(self._filled + len(part), self._size)
            windows, second = divmod(np.arange(2 * full + 3), 2)
            edges = windows * self._size + second * int(_FIRST_PART * self._size) - self._filled
            sizes: np.ndarray = np.diff(np.clip(edges, 0, len(part)))
            index = np.repeat(np.arange(2 * full + 2, dtype=np.uint32) * width, sizes)
            index += part
            counts = np.bincount(index, minlength=(2 * full + 2) * width).reshape(-1, 2, width)
            if keys.itemsize == 1:
                self._admit(np.flatnonzero(counts.any(axis=(0, 1))))
                counts = counts.take(self.keys, axis=2, mode="clip") * (self.keys < _OUTCOMES)
            counts[0] += self._open
            self._open, self._filled = counts[-1].copy(), filled
            if full:
                self._closed += counts[:-1].sum(axis=(0, 1))
                yield counts[:-1]

    def histogram(self) -> Histogram:
        return Histogram.of_keys(
            self.keys.tolist(), (self._closed + self._open.sum(axis=0)).tolist()
        )

    def _densely(self, keys: np.ndarray) -> tuple[np.ndarray, int]:
        """Return each trial's place in ``keys``, and how many places there are."""
        table = np.full(
            max(int(keys.max()), self.keys.max(initial=0)) + 1, len(self.keys), np.uint32
        )
        table[self.keys] = np.arange(len(self.keys))
        columns = table.take(keys)
        if columns.max() < len(self.keys):
            return columns, len(self.keys)
        self._admit(np.flatnonzero(np.bincount(keys)))
        return self._densely(keys)

    def _admit(self, keys: Ints) -> None:
        if new := sorted({*keys.tolist()} - {*self.keys.tolist()}):
            self.keys = np.hstack([self.keys, new])
            self._closed = np.pad(self._closed, (0, len(new)))
            self._open = np.pad(self._open, ((0, 0), (0, len(new))))
