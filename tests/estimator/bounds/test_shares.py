"""Every union bound spends all of δ, and no more."""

import numpy as np
import pytest

from distimator.estimator.bounds import shares
from distimator.estimator.bounds.polytope import FACES

GROUPS = {
    "the region": [shares.BETS, shares.PLAIN_INTERVALS, shares.READOUT_SLACK],
    "a cell's bets": shares.BET_FACES,
    "the grids": [shares.grid(k) for k in range(10**5)],
    "the number of circuits": [shares.circuits_in_use(m) for m in range(1, 13)],
    "the decades": [shares.decade(k) for k in range(shares.DECADES)],
    **{f"{n} sets of calibrations": shares.calibration_sets(n) for n in (1, 2, 7)},
    "three binomials": [shares.HERALD_SIGNS, shares.BINOMIALS],
    "measured faces": shares.MEASURED_FACES,
    "measured stakes": shares.MEASURED_STAKES,
    "the two means": [shares.MEAN_FROM_WINDOWS, shares.MEAN_FROM_DIRECT_TRIALS],
    "a floor's parts": [shares.LINEAR_PART, shares.CURVATURE],
    "linear stakes": shares.LINEAR_STAKES,
    "changes": [shares.kth_of_many(k) for k in range(1, 10**5)],
}


@pytest.mark.parametrize("group", GROUPS)
def test_the_shares_sum_to_one(group):
    assert min(GROUPS[group]) > 0
    assert 1 - 1e-4 < np.sum(GROUPS[group]) <= 1 + 1e-12


def test_every_face_has_a_share():
    assert len(shares.BET_FACES) == len(shares.MEASURED_FACES) == len(FACES)
