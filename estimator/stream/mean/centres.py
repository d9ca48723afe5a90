"""Guesses each window's mean scores from earlier windows. A bad guess costs width, not validity."""

import numpy as np

from ...model.states import Array

_POOLS = 4  # of the last 1, 2, 4 and 8 windows
_LONGEST = 2 ** (_POOLS - 1)
_RECORD = 8  # windows over which the pools' guesses are compared
PAST = _LONGEST + _RECORD
"""How many earlier windows a guess needs."""

_AGREEING_SIGMAS = 3.0
_LIFT_SIGMAS = 2.5
_FIRST_GUESS = 0.6


def guessed_means(series: Array, reach: Array) -> Array:
    """Guess the means of each window after the first ``PAST``, from the windows before it alone.

    A longer pool is less noisy but slower, so each window takes the one that did best of late.

    Args:
        series: Each window's trials of three scores, and then their sums: (windows, 6).
        reach: The largest size of each score.
    """
    rows, largest_variance = series.T, reach[:, None] ** 2
    pools = _pooled_guesses(rows, largest_variance)
    sizes, sums = rows[:3, _LONGEST:], rows[3:, _LONGEST:]
    misses = (sums - pools[:, :3] * sizes) ** 2
    errors = misses[:, 0] + misses[:, 1] + misses[:, 2]
    records = sum(errors[:, _RECORD - lag : -lag] for lag in range(1, _RECORD + 1))
    best = _POOLS - 1 - np.argmin(np.asarray(records)[::-1], axis=0)  # the longest of equals
    guess, variance = np.split(np.choose(best, pools[:, :, _RECORD:]), 2)
    # The bounds curve sharply at small means, so a guess that is too low costs more.
    lift = np.where(variance < largest_variance, _LIFT_SIGMAS**2 * variance, 0)
    lifted: Array = np.sqrt(np.maximum(guess, 0) ** 2 + lift).T
    return lifted


def _pooled_guesses(rows: Array, largest_variance: Array) -> Array:
    """Return each pool's three means and their three variances: (pools, 6, later windows)."""
    total = np.zeros((6, rows.shape[1] - _LONGEST))
    means, variances = [], []
    for lag in range(1, _LONGEST + 1):
        total += rows[:, _LONGEST - lag : -lag]
        if lag.bit_count() == 1:
            sizes = np.maximum(total[:3], 1)
            means.append(np.where(total[:3] > 0, total[3:] / sizes, _FIRST_GUESS))
            variances.append(largest_variance / sizes)
    # A pool that reaches back past a step gives way to the one before it.
    guesses = [np.vstack([means[0], variances[0]])]
    agreed = np.ones(total.shape[1], bool)
    for longer in range(1, _POOLS):
        for shorter in range(longer):
            gap, variance = means[longer] - means[shorter], variances[shorter] - variances[longer]
            agreed &= (gap * gap <= _AGREEING_SIGMAS**2 * variance).all(axis=0)
        guesses.append(np.where(agreed, np.vstack([means[longer], variances[longer]]), guesses[-1]))
    return np.array(guesses)
