"""Intervals for the mean of a bounded score. They hold at all sizes at once."""

import numpy as np

from ..model.states import Array

_STAKES = 2.0 ** np.arange(-24, 4)[:, None, None]


def mean_intervals(values: Array, counts: np.ndarray, reach: Array, delta: float) -> Array:
    """Return two rows that hold the mean of each column, except with probability ``delta``.

    Row k of ``values`` came ``counts[k]`` times, and no value can exceed ``reach`` in size. If the
    mean changes from trial to trial, this bounds its average.
    """
    trials = counts.sum()
    level = np.log(2 * len(_STAKES) * values.shape[1] / delta)
    # Scaled to [0, 1], and mirrored for the upper end.
    shares = (1 + np.array([[1], [-1]]) * (counts @ values / trials / reach)) / 2
    least = (np.expm1(_STAKES * shares - level / trials) / np.expm1(_STAKES)).max(axis=0)
    ends: Array = np.array([[1], [-1]]) * (2 * np.maximum(least, 0) - 1 - 1e-14) * reach
    return ends
