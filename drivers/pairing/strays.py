"""How far a node has really come, when an id may have a stray bit."""

from collections.abc import Sequence
from itertools import pairwise
from statistics import median_low

import numpy as np
from numpy.typing import NDArray

STRAYS_IN_A_ROW = 8
"""More rows than this that jump ahead together show that the counter itself has jumped."""

JUMP = 1024
"""A step in the ids up to this size raises no doubt."""

TELLING_ROWS = STRAYS_IN_A_ROW + 2
_USUAL_STEPS = 64  # a Poisson source makes a step of so many medians once in 2⁶⁴


def highest_id(ids: NDArray[np.uint64] | Sequence[int]) -> int:
    """Return the highest of a node's newest ids, or -1, leaving out a jump that may yet be undone.

    Args:
        ids: In order of arrival. Only the last ``TELLING_ROWS`` matter.
    """
    newest = sorted(map(int, ids[-TELLING_ROWS:]))
    if len(newest) == TELLING_ROWS:
        del newest[0]  # it may be a stray as well
    elif len(newest) < 2:
        newest.insert(0, -1)
    usual = median_low([1, *(high - low for low, high in pairwise(newest))])
    allowed = max(JUMP, _USUAL_STEPS * usual)
    return next((low for low, high in pairwise(newest) if high - low > allowed), newest[-1])
