"""Finds a change in any circuit's coincidence rates: the newest trials against all earlier ones."""

import math
from collections.abc import Sequence

import numpy as np
from scipy import special

from ..data.histogram import Ints
from ..data.statistics import g_test
from .bit_planes import WORD

_KEPT = 32  # checkpoints at each stride; they also serve to place a change
_THRESHOLD = 15.5  # set by simulation; docs/benchmarks.md has the false-alarm rate
_NEAR_LEVELS = 16
_STEADY_CHANCE = 0.005
_STEADY_SPLITS = np.array([[0.25], [0.5], [0.75], [0.9]])


class DriftDetector:
    """G-tests of windows of 128, 256, ... trials, each checked about eight times as it fills.

    The tests fall at fixed positions in the stream, so batching cannot change the verdict. Memory
    grows with the logarithm of the length. One detector watches one steady stretch. Its totals
    have the shape (circuits, 4, points), and count from the start of that stretch.
    """

    def __init__(self, circuits: int) -> None:
        self.words = 0
        self._checkpoints = [np.zeros((circuits, 4, 1), np.int64)]  # a stride of 2**level words

    @property
    def totals(self) -> Ints:
        return self._checkpoints[0][..., -1]

    def insert(self, rows: Sequence[int]) -> None:
        """Make room for new circuits before these rows."""
        self._checkpoints = [np.insert(points, rows, 0, axis=0) for points in self._checkpoints]

    def advance(self, totals: Ints) -> int | None:
        """Take the totals after each of the next words.

        At the first change, stop and return how many trials came before it.
        """
        series = self._extended(totals)
        alarms = [
            position
            for level, points in enumerate(series)
            if (position := _first_alarm(points, level, self.words, self.words + totals.shape[2]))
        ]
        if alarms:
            totals = totals[..., : min(alarms) - self.words]
            series = self._extended(totals)
        self.words += totals.shape[2]
        self._checkpoints = [points[..., -_KEPT:].copy() for points in series]
        if not alarms:
            return None
        sizes, g, _ = self._splits()
        return int(sizes[g.argmax()])

    def passes_as_steady(self) -> bool:
        """Whether the stretch passes a test that is far stricter than the alarm's."""
        sizes, g, free = self._splits()
        if not len(sizes):
            return False
        at = np.abs(sizes - _STEADY_SPLITS * self.words * WORD).argmin(axis=1)
        chance = special.chdtrc(np.maximum(free[at], 1), g[at]).min()
        return bool(chance >= _STEADY_CHANCE / len(at))

    def _splits(self) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """Test the trials before each checkpoint against those after it."""
        before = np.concatenate(self._checkpoints, axis=2)
        sizes = before.sum(axis=(0, 1))
        inner = (sizes > 0) & (sizes < self.words * WORD)
        before = before[..., inner]
        return sizes[inner], *g_test(np.array([before, self.totals[..., None] - before]))

    def _extended(self, totals: Ints) -> list[Ints]:
        series = []
        for level in range((self.words + totals.shape[2]).bit_length()):
            stride = 1 << level
            known = level < len(self._checkpoints)
            kept = self._checkpoints[level] if known else np.zeros_like(totals[..., :1])
            new = totals[..., (-self.words - 1) % stride :: stride]
            series.append(np.concatenate([kept, new], axis=2) if new.size else kept)
        return series


def _first_alarm(points: Ints, level: int, begun: int, end: int) -> int:
    """Test each new window at one stride; return the first alarm's position, or 0."""
    last, alarms = end >> level, []
    new = last - (begun >> level)
    if new < 1:
        return 0
    now = points[..., -new:].astype(np.float32)
    # Differences of nearby totals are exact in 32 bits, which halves the work at short strides.
    near = points.astype(np.int32) if level < _NEAR_LEVELS else points
    size = now.sum(axis=1, keepdims=True)
    rates, scale = now / np.maximum(size, 1), 1 / np.maximum(now, 1)
    for span in (8,) if level else (2, 4, 8):
        tests = min(new, last - 2 * span + 1)
        if tests < 1:
            continue
        before = points[..., -tests - span : -span]
        window = (near[..., -tests:] - near[..., -tests - span : -span]).astype(np.float32)
        # G is at most twice Pearson's statistic, which needs no logarithm and so screens cheaply.
        inside = window.sum(axis=1, keepdims=True)
        share = inside[:, 0] / np.maximum(size[:, 0, -tests:], 1)
        window -= inside * rates[..., -tests:]
        window *= window
        window *= scale[..., -tests:]
        pearson = (window.sum(axis=1) / np.maximum(share * (1 - share), 1e-30)).sum(axis=0)
        steps = np.arange(last - tests + 1.0, last + 1)
        suspects = np.flatnonzero(2.1 * pearson > _threshold(steps[0], level))
        if suspects.size:
            earlier = before[..., suspects]
            g, free = g_test(np.array([earlier, points[..., suspects - tests] - earlier]))
            limits = _threshold(steps[suspects], level)
            # More circuits make G larger by chance, so compare the chances.
            over = np.flatnonzero(g > limits)
            chances = special.chdtrc(np.maximum(free[over], 3), g[over])
            over = over[chances <= special.chdtrc(3, limits[over])]
            alarms += [int(step) << level for step in steps[suspects[over[:1]]]]
    return min(alarms, default=0)


def _threshold(steps: np.ndarray, level: int) -> np.ndarray:
    """It rises with the number of tests made, so that long runs stay as quiet as short ones."""
    length = np.log(steps)
    limits: np.ndarray = _THRESHOLD + 2 * length + 4 * np.log(length + math.log(WORD << level))
    return limits
