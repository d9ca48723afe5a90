"""Guesses each window's mean scores from earlier windows. A bad guess costs width, not validity."""

import numpy as np

from ..model.states import Array

_POOLS = 4  # of the last 1, 2, 4 and 8 windows
_LONGEST = 1 << _POOLS - 1
_RECORD = 8  # windows over which the pools' guesses are compared
PAST = _LONGEST + _RECORD
_AGREEING_SIGMAS = 3.0
_LIFT_SIGMAS = 2.5
_FIRST_GUESS = 0.6


def guessed_means(series: Array, reach: Array) -> Array:
    """Guess each row after the first ``PAST``. Rows hold three scores' trials, then their sums.

    A longer pool is less noisy but slower, so each window takes the one that did best of late.
    """
    total, sizes, means = np.zeros((len(series) - _LONGEST, 6)), [], []
    for lag in range(1, _LONGEST + 1):
        total = total + series[_LONGEST - lag : -lag]
        if lag.bit_count() == 1:
            sizes.append(np.maximum(total[:, :3], 1))
            means.append(np.where(total[:, :3] > 0, total[:, 3:] / sizes[-1], _FIRST_GUESS))
    # A pool that reaches back past a step gives way to the one before it.
    guesses, counts, agreed = [means[0]], [sizes[0]], np.ones(len(total), bool)
    for longer in range(1, _POOLS):
        for shorter in range(longer):
            variance = (1 / sizes[shorter] - 1 / sizes[longer]) * reach**2
            gap = means[longer] - means[shorter]
            agreed &= _across(gap * gap - _AGREEING_SIGMAS**2 * variance > 0) == 0
        guesses.append(np.where(agreed[:, None], means[longer], guesses[-1]))
        counts.append(np.where(agreed[:, None], sizes[longer], counts[-1]))
    seen = series[_LONGEST:]
    errors = _across((seen[:, 3:] - np.array(guesses) * seen[:, :3]) ** 2)
    records = sum(errors[:, _RECORD - lag : -lag] for lag in range(1, _RECORD + 1))
    best = _POOLS - 1 - np.argmin(np.asarray(records)[::-1], axis=0), np.arange(_RECORD, len(total))
    guess, count = np.array(guesses)[best], np.array(counts)[best]
    # The bounds curve sharply at small means, so a guess that is too low costs more.
    lift = np.where(count > 1, _LIFT_SIGMAS**2 * reach**2 / count, 0)
    lifted: Array = np.sqrt(np.maximum(guess, 0) ** 2 + lift)
    return lifted


def _across(values: np.ndarray) -> Array:
    return np.asarray(1.0 * values[..., 0] + values[..., 1] + values[..., 2])
