"""Finds a slow, steady change in a node's rates of ones, which no single window would show.

This is the score test of a rate that is linear in the trial's number, with each kind of trial about
its own mean. The false-alarm rate is not proven; docs/benchmarks.md measures it under "Alarms".
"""

import math
from collections.abc import Sequence

import numpy as np

from ..data.cells import Ints
from ..model.states import Array

# The ones in each pattern of two bits: in the first, in the second, and in both, as one detector
# often reads both.
_ONES = np.array([[0, 1, 0, 1], [0, 0, 1, 1], [0, 1, 1, 2]], float)
_LEAST_VARIANCE = 0.05  # The normal law would overrate the rare ones of a bit that hardly varies.
_FIRST_LOOK, _LOOKS_PER_DOUBLING = 8, 16  # in steps
_THRESHOLD, _RISE_PER_DOUBLING = 17.0, 0.5  # These were set by simulation.


class TrendTest:
    """Watches one node in one stretch. Looks fall at fixed steps, so batching has no say.

    Args:
        stretch: Its number in the run, from 1. Later ones ask more, so that many stay quiet too.
    """

    def __init__(self, stretch: int) -> None:
        self._steps, self._threshold = 0, _THRESHOLD + 3 * math.log(stretch)
        # By kind and pattern, the sums over the trials of 1, of their step, and of its square.
        self._sums = np.zeros((3, 0, 4))

    def insert(self, rows: Sequence[int]) -> None:
        """Make room for new kinds before these rows."""
        self._sums = np.insert(self._sums, rows, 0, axis=1)

    def advance(self, counts: Ints) -> int | None:
        """Take counts of the shape (kinds, 4, steps). Return after how many a trend shows."""
        steps = np.arange(self._steps + 1.0, self._steps + counts.shape[2] + 1)
        terms = np.array([counts, counts * steps, counts * steps**2])
        terms[..., 0] += self._sums
        sums = terms.cumsum(axis=3)
        self._steps, self._sums = int(steps[-1]), sums[..., -1].copy()
        fractions, doublings = np.frexp(steps)
        is_look = (fractions * 2 * _LOOKS_PER_DOUBLING % 1 == 0) & (steps >= _FIRST_LOOK)
        looks = np.flatnonzero(is_look)
        limits = self._threshold + _RISE_PER_DOUBLING * doublings[looks]
        over = looks[_chi_squared(sums[..., looks]) > limits]
        return int(over[0]) + 1 if len(over) else None


def _chi_squared(sums: Array) -> Array:
    """Return (slope / its standard error)² of the rate of ones against time, at each look.

    Of the three ways to count ones, the one with the steepest trend is taken.
    """
    trials, sum_of_steps, sum_of_squared_steps = sums.sum(axis=2)
    trials = np.maximum(trials, 1)
    # These have the axes (way to count, kind, look).
    ones, ones_times_steps = np.einsum("wp,mkpl->mwkl", _ONES, sums[:2])
    squared_ones = np.einsum("wp,kpl->wkl", _ONES**2, sums[0])

    variance_of_ones = np.maximum(squared_ones / trials - (ones / trials) ** 2, _LEAST_VARIANCE)
    spread_of_steps = sum_of_squared_steps - sum_of_steps**2 / trials
    covariance = (ones_times_steps - ones * sum_of_steps / trials).sum(axis=1)
    its_variance_if_steady = (variance_of_ones * spread_of_steps).sum(axis=1)
    largest: Array = (covariance**2 / np.maximum(its_variance_if_steady, 1)).max(axis=0)
    return largest
