"""Counts each outcome in the two parts of each window. The windows fall at fixed positions.

The parts give the means u and v of docs/proofs.md, "The mean fidelity", under "The curvature".
"""

from collections.abc import Iterator
from functools import lru_cache

import numpy as np
from numpy.typing import NDArray

from ..circuits.catalogue import Catalogue
from ..data.cells import Ints
from ..data.histogram import Histogram
from ..data.packing import KEYS, OUTCOMES, USUAL_KEYS

_FIRST_PART = 0.65  # The proof asks more of a window's first part, so that has the larger share.
PARTS = 2
_STEP = 2**15  # The indices of this many trials stay in the processor's cache.
_MOST_COUNTS = 2**20  # This limits the memory that a long batch of short windows takes.


class Windows:
    """Cuts a stream into windows of ``size`` trials, and also keeps its whole histogram.

    Attributes:
        keys: The labels that have come so far, as in ``SortedBatch``. New ones are added at the
            end, and those of a past calibration are dropped.
    """

    def __init__(self, size: int, catalogue: Catalogue) -> None:
        self.keys = np.empty(0, np.int64)
        self._size, self._catalogue = size, catalogue
        self._trials_in_open = 0
        # By key, these count all the full windows together, and each part of the open one.
        self._closed = np.empty(0, np.int64)
        self._open = np.empty((PARTS, 0), np.int64)
        self._dropped = Histogram()

    def add(self, keys: np.ndarray) -> Iterator[Ints]:
        """Yield the counts of the windows that are now full, with the shape (windows, 2, keys)."""
        self._drop_calibrations_before(int(keys.min()) // KEYS if keys.itemsize == 8 else 0)
        # Keys of one byte are so few that each can have a column, which saves looking them up.
        only_outcomes = keys.itemsize == 1
        if only_outcomes:
            columns, width = keys, OUTCOMES
        else:
            columns = self._columns_of(keys)
            width = len(self.keys)
        windows_at_once = max(_MOST_COUNTS // (PARTS * width), 1)
        trials_at_once = windows_at_once * self._size
        for start in range(0, len(keys), trials_at_once):
            counts = self._count(columns[start : start + trials_at_once], width)
            if only_outcomes:
                counts = self._by_known_key(counts)
            counts[0] += self._open
            full, self._open = counts[:-1], counts[-1].copy()
            if len(full):
                self._closed += np.einsum("wpk->k", full)
                yield full

    def histogram(self) -> Histogram:
        """Return the counts of every trial so far."""
        counts = self._closed + self._open.sum(axis=0)
        recent = Histogram.of_keys(self.keys % KEYS, counts.tolist(), self._catalogue)
        return recent + self._dropped if self._dropped.trials else recent

    def _drop_calibrations_before(self, calibration: int) -> None:
        """Keep the columns few, however often the run is calibrated."""
        past = (self.keys < calibration * KEYS) & ~self._open.any(axis=0)
        if past.any():
            keys, counts = self.keys[past] % KEYS, self._closed[past]
            self._dropped += Histogram.of_keys(keys, counts, self._catalogue)
            self.keys, self._closed = self.keys[~past], self._closed[~past]
            self._open = self._open[:, ~past]

    def _count(self, columns: np.ndarray, width: int) -> Ints:
        """Count the next trials, from the open window up to the one that will then be open.

        Args:
            columns: The column in which each trial is counted, of the shape (trials,).
            width: The number of columns.

        Returns:
            Counts of the shape (windows, 2, width).
        """
        windows_filled, left_over = divmod(self._trials_in_open + len(columns), self._size)
        # The array is flat for now, so that one bincount serves many windows.
        counts = np.zeros((windows_filled + 1) * PARTS * width, np.int64)
        offsets = _offsets(self._size, width)
        for start in range(0, len(columns), _STEP):
            window, position = divmod(self._trials_in_open + start, self._size)
            step = columns[start : start + _STEP]
            found = np.bincount(offsets[position : position + len(step)] + step)
            first = window * PARTS * width
            counts[first : first + len(found)] += found
        self._trials_in_open = left_over
        return counts.reshape(-1, PARTS, width)

    def _by_known_key(self, counts: Ints) -> Ints:
        """Turn counts with a column for each raw outcome into counts in the order of ``keys``."""
        totals = counts.reshape(-1, OUTCOMES).sum(axis=0)
        self._admit(np.flatnonzero(totals))
        by_key = counts.take(self.keys, axis=2, mode="clip")
        by_key[:, :, self.keys >= OUTCOMES] = 0  # Only earlier batches had such keys.
        return by_key

    def _columns_of(self, keys: np.ndarray) -> np.ndarray:
        """Return the place of each trial's key in ``self.keys``, which gains any that it lacks."""
        highest = max(int(keys.max()), int(self.keys.max(initial=0)))
        if highest >= USUAL_KEYS:  # Further bits or a calibration make them too large for a table.
            seen, which = np.unique(keys.astype(np.int64, copy=False), return_inverse=True)
            self._admit(seen)
            order = self.keys.argsort()
            return order[np.searchsorted(self.keys, seen, sorter=order)].take(which)
        not_known = len(self.keys)
        column_of_key = np.full(highest + 1, not_known, np.min_scalar_type(not_known))
        column_of_key[self.keys] = np.arange(len(self.keys))
        starts = range(0, len(keys), _STEP)
        columns = np.hstack([column_of_key.take(keys[start : start + _STEP]) for start in starts])
        if columns.max() < not_known:
            return columns
        # New keys are rare, so it is cheaper to start again than to look for them in every batch.
        self._admit(np.flatnonzero(np.bincount(keys)))
        return self._columns_of(keys)

    def _admit(self, keys: Ints) -> None:
        """Give a column to each of these keys that has none yet."""
        new = sorted(set(keys.tolist()) - set(self.keys.tolist()))
        if new:
            self.keys = np.hstack([self.keys, new])
            self._closed = np.pad(self._closed, (0, len(new)))
            self._open = np.pad(self._open, ((0, 0), (0, len(new))))


def part_of(positions: NDArray[np.intp], size: int) -> NDArray[np.intp]:
    """Return the part in which each position of a window lies."""
    return np.where(positions < int(_FIRST_PART * size), 0, 1)


@lru_cache(maxsize=2)
def _offsets(size: int, width: int) -> NDArray[np.intp]:
    """Return where each trial's row begins in the flat counts, from the start of a window on."""
    window, position = np.divmod(np.arange(size + _STEP), size)
    offsets: NDArray[np.intp] = (PARTS * window + part_of(position, size)) * width
    return offsets
