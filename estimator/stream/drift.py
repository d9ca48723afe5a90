"""Finds a change in the coincidence rates: the newest triplets against all earlier ones."""

import math

import numpy as np
from numpy.typing import NDArray
from scipy import special

from ..bounds.affine import Array
from .bit_planes import WORD

Totals = NDArray[np.int64]
"""Shape (7, points): the fields of ``Counts``, summed from the start of the steady stretch."""

_KEPT = 32  # checkpoints at each stride; they also serve to place a change
_THRESHOLD = 14.0  # set by simulation; docs/benchmarks.md has the false-alarm rate


class DriftDetector:
    """G-tests of windows of 128, 256, ... triplets, each checked about eight times as it fills.

    The tests fall at fixed positions in the stream, so batching cannot change the verdict. Memory
    grows with the logarithm of the length. One detector watches one steady stretch.
    """

    def __init__(self) -> None:
        self.words = 0
        self._checkpoints: list[Totals] = []  # [level] has a stride of 2**level words

    @property
    def totals(self) -> NDArray[np.int64]:
        return self._checkpoints[0][:, -1] if self.words else np.zeros(7, np.int64)

    def advance(self, totals: Totals) -> NDArray[np.int64] | None:
        """Take the totals after each of the next words.

        At the first change, stop and return the totals before it.
        """
        series = self._extended(totals)
        alarms = [
            position
            for level, points in enumerate(series)
            for span in ((8,) if level else (2, 4, 8))
            if (position := self._first_alarm(points, level, span, self.words + totals.shape[1]))
        ]
        if alarms:
            totals = totals[:, : min(alarms) - self.words]
            series = self._extended(totals)
        self.words += totals.shape[1]
        self._checkpoints = [points[:, -_KEPT:].copy() for points in series]
        if not alarms:
            return None
        before = np.hstack(self._checkpoints)
        before = before[:, (before[:4].sum(axis=0) % (self.words * WORD)) > 0]
        fits = _g_statistic(before[:4].astype(float), self.totals[:4, None].astype(float))
        return before[:, fits.argmax()]

    def _extended(self, totals: Totals) -> list[Totals]:
        series = []
        for level in range((self.words + totals.shape[1]).bit_length()):
            stride = 1 << level
            kept = (
                self._checkpoints[level]
                if level < len(self._checkpoints)
                else np.zeros((7, 1), np.int64)
            )
            new = totals[:, (-self.words - 1) % stride :: stride]
            series.append(np.hstack([kept, new]) if new.size else kept)
        return series

    def _first_alarm(self, points: Totals, level: int, span: int, end: int) -> int:
        """Test each new window of ``span`` strides; return the first alarm's position, or 0."""
        last = end >> level
        first = max((self.words >> level) + 1, 2 * span)
        tests = last - first + 1
        if tests < 1:
            return 0
        cells = points[:4, -tests - span :].astype(float)
        now, before = cells[:, span:], cells[:, :-span]
        steps = np.arange(first, last + 1.0)
        share = span / steps
        # G is at most twice Pearson's statistic, which needs no logarithm and so screens cheaply.
        surplus = now * (1 - share) - before
        pearson = (surplus * surplus / (now + 1e-9)).sum(axis=0) / (share * (1 - share))
        suspects = np.flatnonzero(2 * pearson > _threshold(first, level))
        if not suspects.size:
            return 0
        for index, g in zip(
            suspects, _g_statistic(before[:, suspects], now[:, suspects]), strict=True
        ):
            if g > _threshold(first + int(index), level):
                return int(first + index) << level
        return 0


def _threshold(step: int, level: int) -> float:
    """It rises with the number of tests made, so that long runs stay as quiet as short ones."""
    return _THRESHOLD + 2 * math.log(step) + 4 * math.log(math.log(float(step << level) * WORD))


def _g_statistic(before: Array, total: Array) -> Array:
    shares = total / total.sum(axis=0)
    g: Array = 2 * sum(
        special.kl_div(part, shares * part.sum(axis=0)).sum(axis=0)
        for part in (before, total - before)
    )  # type: ignore[assignment]
    return g
