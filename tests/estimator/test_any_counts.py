"""Whatever the counts, the result is a physical state or a status."""

import json

import numpy as np
import pytest
from hypothesis import given, settings, strategies as st
from oracles import counts_of, tables
from reference import NOISE

from distimator.core import BELL_STATES
from distimator.estimator import Histogram, Noise, estimate

UNCERTAIN = {"bob": {"readout_z": [[0.6, 0.9], [0.8, 1]], "cnot_depolarizing": [0, 0.5]}}
RELAXING = {"alice": {"t1_s": [2, 1, 3], "t2_s": [1.4, 1.9, 3], "wait_s": [0.1, 0.05, 0]}}
MOSTLY_IMPOSSIBLE = {"bob": {"t1_s": [[1, 10]] * 3, "t2_s": [[19, 20]] * 3, "wait_s": [0.3] * 3}}
UP_TO_20 = [table for triplets in range(21) for table in tables(triplets)]
COUNT = st.one_of(st.integers(0, 3), st.integers(0, 10**4), st.integers(0, 10**15 // 4))


def check(result):
    json.dumps(result.to_dict(), allow_nan=False)
    assert (result.status == "no_data") == (result.triplets == 0)
    if result.q is None:
        assert result.status != "ok"
        assert result.epsilon == 1
        return
    assert (result.status == "ok") == (result.q_low[0] > 0.5)
    for bounds in (result, result.distilled):
        assert sum(bounds.q) == pytest.approx(1)
        assert (np.diff([bounds.q_low, bounds.q, bounds.q_high], axis=0) >= 0).all()
        assert bounds.epsilon > 0
        if result.method != "paper":
            assert 0 <= min(bounds.q_low) <= max(*bounds.q_high, bounds.epsilon) <= 1


def test_every_table_up_to_20_triplets_by_method_paper():
    assert len(UP_TO_20) == 10_626
    for table in UP_TO_20:
        check(estimate(counts_of(table), method="paper"))


@pytest.mark.parametrize("method", ["exact", "anytime"])
def test_every_table_up_to_4_triplets_and_a_sample_up_to_20(method):
    """benchmarks/estimator.py --sweep tries them all."""
    for table in [*UP_TO_20[:70], *np.random.default_rng(0).choice(UP_TO_20[70:], 100, False)]:
        check(estimate(counts_of(table), method=method))


@settings(max_examples=300)
@given(
    cells=st.tuples(COUNT, COUNT, COUNT, COUNT),
    method=st.sampled_from(["exact", "anytime", "paper"]),
    delta=st.sampled_from([0.01, 1e-100, 0.999]),
    noise=st.sampled_from([None, NOISE, UNCERTAIN, RELAXING]),
    target=st.sampled_from(BELL_STATES),
    flipped=st.sampled_from([0, 0.5, 1]),
)
def test_tables_of_any_size(cells, method, delta, noise, target, flipped):
    noise = Noise.from_dict(NOISE if method == "paper" and noise else noise)
    counts = counts_of(cells, z_flipped=int(flipped * sum(cells)))
    check(estimate(counts, method=method, delta=delta, noise=noise, target=target))


@pytest.mark.parametrize("method", ["exact", "anytime"])
@pytest.mark.parametrize(
    ("cells", "status"),
    [
        ((7108, 452, 1590, 850), "ok"),
        ((3, 0, 1, 0), "inconclusive"),
        ((2500, 2500, 2500, 2500), "inconclusive"),
        ((1590, 850, 7108, 452), "inconclusive"),
        ((0, 10_000, 0, 0), "model_mismatch"),
        ((9000, 0, 0, 1000), "model_mismatch"),
        ((756_000, 0, 64_000, 180_000), "model_mismatch"),
        ((9 * 10**11, 6 * 10**10, 4 * 10**10, 0), "model_mismatch"),
    ],
)
def test_statuses(cells, status, method):
    assert estimate(counts_of(cells), method=method).status == status


@pytest.mark.parametrize("noise", [RELAXING, MOSTLY_IMPOSSIBLE])
@pytest.mark.parametrize("cells", [(10, 0, 0, 0), (100, 0, 0, 0), (9000, 200, 500, 300)])
def test_a_t2_above_twice_t1_gives_no_negative_variance(cells, noise):
    """The budget takes T2 away to see what T1 does alone, and intervals may reach there too."""
    result = estimate(counts_of(cells), noise=Noise.from_dict(noise))
    check(result)
    assert result.status == "model_mismatch" or result.q[0] > 0.95


@pytest.mark.parametrize("delta", [0.85, 0.999])
def test_one_correlation_fits_at_a_loose_delta(delta):
    zz = estimate(Histogram.of_direct(zz=(90_000, 10_000)), delta=delta).correlations["zz"]
    assert 0.79 < zz.low < 0.8 < zz.high < 0.81
