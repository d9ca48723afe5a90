"""Counts each outcome in the two parts of each window. The windows fall at fixed positions."""

from collections.abc import Iterator
from functools import lru_cache

import numpy as np
from numpy.typing import NDArray

from ..data.histogram import Histogram, Ints
from ..data.packing import Trials

_FIRST_PART = 0.65  # of a window; the proof of the mean fidelity asks more of it than of the second
_STEP = 1 << 15  # trials; so few that their indices stay in the processor's cache
_MOST_COUNTS = 1 << 20  # held at once
_OUTCOMES = 64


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
        most = max(_MOST_COUNTS // (2 * width), 1) * self._size
        for start in range(0, len(keys), most):
            counts = self._count(columns[start : start + most], width)
            if keys.itemsize == 1:
                self._admit(np.flatnonzero(counts.reshape(-1, width).sum(axis=0)))
                counts = counts.take(self.keys, axis=2, mode="clip")
                counts[:, :, self.keys >= width] = 0
            counts[0] += self._open
            self._open = counts[-1].copy()
            if len(counts) > 1:
                self._closed += np.einsum("wpk->k", counts[:-1])
                yield counts[:-1]

    def histogram(self) -> Histogram:
        return Histogram.of_keys(
            self.keys.tolist(), (self._closed + self._open.sum(axis=0)).tolist()
        )

    def _count(self, columns: np.ndarray, width: int) -> Ints:
        """Count by window and part, from the open window up to the one that will be open."""
        size, end = self._size, self._filled + len(columns)
        counts = np.zeros((end // size + 1) * 2 * width, np.int64)
        offsets = _offsets(size, width)
        for start in range(0, len(columns), _STEP):
            window, at = divmod(self._filled + start, size)
            part = columns[start : start + _STEP]
            found = np.bincount(offsets[at : at + len(part)] + part)
            counts[window * 2 * width :][: len(found)] += found
        self._filled = end % size
        return counts.reshape(-1, 2, width)

    def _densely(self, keys: np.ndarray) -> tuple[np.ndarray, int]:
        """Return each trial's place in ``keys``, and how many places there are."""
        table = np.full(
            max(int(keys.max()), int(self.keys.max(initial=0))) + 1, len(self.keys), np.uint16
        )
        table[self.keys] = np.arange(len(self.keys))
        columns = np.hstack(
            [table.take(keys[at : at + _STEP]) for at in range(0, len(keys), _STEP)]
        )
        if columns.max() < len(self.keys):
            return columns, len(self.keys)
        self._admit(np.flatnonzero(np.bincount(keys)))
        return self._densely(keys)

    def _admit(self, keys: Ints) -> None:
        if new := sorted({*keys.tolist()} - {*self.keys.tolist()}):
            self.keys = np.hstack([self.keys, new])
            self._closed = np.pad(self._closed, (0, len(new)))
            self._open = np.pad(self._open, ((0, 0), (0, len(new))))


@lru_cache(maxsize=2)
def _offsets(size: int, width: int) -> NDArray[np.intp]:
    """Return where each trial's counts begin, for trials from the start of a window on."""
    windows, at = np.divmod(np.arange(size + _STEP), size)
    offsets: NDArray[np.intp] = (2 * windows + (at >= int(_FIRST_PART * size))) * width
    return offsets
