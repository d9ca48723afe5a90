"""Guesses each window's mean scores from earlier windows. A bad guess costs width, not validity."""

import numpy as np

from ...model.states import Array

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
    rows, size = series.T, reach[:, None] ** 2
    total, sizes, means = np.zeros((6, len(series) - _LONGEST)), [], []
    for lag in range(1, _LONGEST + 1):
        total += rows[:, _LONGEST - lag : -lag]
        if lag.bit_count() == 1:
            sizes.append(np.maximum(total[:3], 1))
            means.append(np.where(total[:3] > 0, total[3:] / sizes[-1], _FIRST_GUESS))
    # A pool that reaches back past a step gives way to the one before it.
    noises = [size / each for each in sizes]
    guesses, agreed = [np.vstack([means[0], noises[0]])], np.ones(total.shape[1], bool)
    for longer in range(1, _POOLS):
        for shorter in range(longer):
            gap, variance = means[longer] - means[shorter], noises[shorter] - noises[longer]
            agreed &= (gap * gap <= _AGREEING_SIGMAS**2 * variance).all(axis=0)
        guesses.append(np.where(agreed, np.vstack([means[longer], noises[longer]]), guesses[-1]))
    seen, pools = rows[:, _LONGEST:], np.array(guesses)
    misses = (seen[3:] - pools[:, :3] * seen[:3]) ** 2
    errors = misses[:, 0] + misses[:, 1] + misses[:, 2]
    records = sum(errors[:, _RECORD - lag : -lag] for lag in range(1, _RECORD + 1))
    best = _POOLS - 1 - np.argmin(np.asarray(records)[::-1], axis=0)
    guess, noise = np.split(np.choose(best, pools[:, :, _RECORD:]), 2)
    # The bounds curve sharply at small means, so a guess that is too low costs more.
    lift = np.where(noise < size, _LIFT_SIGMAS**2 * noise, 0)
    lifted: Array = np.sqrt(np.maximum(guess, 0) ** 2 + lift).T
    return lifted
