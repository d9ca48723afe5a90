"""The property of the whole: a claim without a condition misses no more often than δ allows.

benchmarks/claims.py makes the same count over many more runs.
"""

from collections import defaultdict

import numpy as np
import pytest
from scenarios import claims_and_truths
from scipy import stats

DELTA = 0.02


@pytest.mark.parametrize("seeds", [range(45), range(45, 90)])
def test_no_unconditional_claim_misses_more_often_than_delta_allows(seeds):
    misses = defaultdict(list)  # how far the truth is from each interval's middle, in half-widths
    for seed in seeds:
        for label, (name, low, high), truth in claims_and_truths(seed, DELTA):
            misses[name].append((abs(2 * truth - low - high) / (high - low), label))
    assert len(misses) == 5
    for name, found in misses.items():
        outside = [each for each in found if each[0] > 1]
        assert len(outside) <= stats.binom.isf(0.01, len(found), DELTA), (name, outside)
        assert max(found)[0] < 2, (name, max(found))

    # Silence or a vast interval would pass all that, so the claims must be many and narrow.
    distances = np.array([distance for found in misses.values() for distance, _ in found])
    assert len(distances) > 2 * len(seeds)
    assert (distances > 0.25).sum() > stats.binom.isf(0.01, len(distances), DELTA)
