"""What both bounds on measured pairs start from."""

from typing import NamedTuple

import numpy as np

from ...model.states import Array
from ..polytope import FACES

SIGNS = -np.sign(FACES).astype(int)
"""s, for each face and basis. To bound a gauge from above, bet that it is lower."""

MOST_AFFORDED = 0.999
"""A bet that a later calibration could cost this much of its wealth is dropped for good."""

PASSES = 5
"""How often, at most, a box that holds the mean is used to find a smaller one."""


def has_settled(box: Array, before: Array) -> bool:
    """Whether a pass gained so little that another is not worth its time. Each pass is a bound."""
    return bool((box[1] - box[0] > 0.995 * (before[1] - before[0])).all())


class MeasuredScores(NamedTuple):
    """The scores of the pairs that were measured.

    Attributes:
        values, counts: The scores y, and how often each came in each basis: (m,) and (3, m).
        reach, limit: The largest size that a score can have, and L, that of its mean.
        pairs: T, the number of pairs that they speak for, measured or not.
        tuned_for: The reach and the limit that set the bets. A later calibration may pass them.
    """

    values: Array
    counts: Array
    reach: float
    limit: float
    pairs: int
    tuned_for: tuple[float, float]
