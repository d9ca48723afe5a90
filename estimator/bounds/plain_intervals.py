"""Intervals for the mean of a bounded score. They hold at all sizes at once."""

import numpy as np

from ..model.states import Array

LADDER: Array = np.ldexp(1.0, np.arange(-24, 4))
_SIDES = np.array([[1], [-1]])  # The upper end for a score is the lower end for its negative.
_ROUNDING = 1e-14


def mean_intervals(
    values: Array, counts: np.ndarray, reach: Array, delta: float, ladder: Array = LADDER
) -> Array:
    """Return a confidence sequence for the mean of each score.

    Scale a score to x in [0, 1], with the sample mean x̄ over n trials and the true mean m. For a
    stake λ > 0, Ville's inequality shows that except with probability δ′, at all n,

        λ n x̄ - n ln(1 + m (e^λ - 1)) < ln(1/δ′)

    which solves to

        m > (exp(λ x̄ - ln(1/δ′)/n) - 1) / (e^λ - 1)

    Every stake, side and score has an equal share δ′ of δ, so the best stake may be taken. If the
    mean changes from trial to trial, m is its average. See docs/proofs.md, "Plain intervals".

    Args:
        values: The rows of scores that were seen, of the shape (rows, scores).
        counts: How often each row came, of the shape (rows,).
        reach: The largest size that each score can have, of the shape (scores,).
        delta: The probability that any of the intervals ever fails.
        ladder: The stakes λ. They must not depend on the outcomes.

    Returns:
        The lower ends and the upper ends, of the shape (2, scores).
    """
    trials, stakes = counts.sum(), ladder[:, None, None]  # The axes are (stake, side, score).
    bets = len(_SIDES) * len(stakes) * values.shape[1]
    level = np.log(bets / delta)
    sample_means = counts @ values / trials
    scaled_means = (1 + _SIDES * (sample_means / reach)) / 2
    floor_by_stake = np.expm1(stakes * scaled_means - level / trials) / np.expm1(stakes)
    floor = np.maximum(floor_by_stake.max(axis=0), 0)
    ends: Array = _SIDES * (2 * floor - 1 - _ROUNDING) * reach
    return ends
