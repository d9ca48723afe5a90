"""The fidelity's error as a textbook gives it, from the chances of density matrices alone."""

import numpy as np
from any_circuit import Mix, bell_mixture, chances
from oracles import SIGNS
from scipy import stats

Z_99 = stats.norm.isf(0.005)


def standard_error(shares, q, trials):
    return np.sqrt(covariance(shares, q, trials).sum()) / 4


def covariance(shares, q, trials):
    """Return the Cramér-Rao bound on (a, b, c), by numerical derivatives of the chances."""
    steps, here = 1e-6 * SIGNS[1:] / 4, _chances_of_what_is_read(shares, q)
    slopes = np.array([_chances_of_what_is_read(shares, q + step) - here for step in steps]) / 1e-6
    information = trials * (slopes / here) @ slopes.T
    return np.linalg.inv(information)


def _chances_of_what_is_read(shares, q):
    """A mix has a row for every bit of every pair, also for those that nobody reads."""
    mix = Mix(shares, q)
    _, outcome = np.unique(np.column_stack([*mix.columns.values()]), axis=0, return_inverse=True)
    return np.bincount(outcome, mix.chances)


def standard_error_of_measuring(q, pairs):
    """Return that of a state whose three correlations are each measured on a third of the pairs."""
    return np.sqrt((1 - (q @ SIGNS)[1:] ** 2).sum() / (pairs / 3)) / 4


def kept_by(name, q):
    """Return the weights of the pair that a distillation keeps, and how often it does."""
    correlations = []
    for basis, sign in (("z", 1), ("x", 1), ("y", -1)):
        rows, chance = chances(f"{name}+{basis}", [bell_mixture(q)] * 3)
        passed = chance * (rows[:, :2] == rows[:, 3:5]).all(axis=1)
        correlations.append(sign * passed @ (-1.0) ** (rows[:, 2] ^ rows[:, 5]) / passed.sum())
    return np.array([1, *correlations]) @ SIGNS / 4, passed.sum()


def times_the_textbook(state, error):
    """Return the width of a state's 99% fidelity interval over that of ± 2.58 standard errors."""
    return (state.q_high[0] - state.q_low[0]) / (2 * Z_99 * error)
