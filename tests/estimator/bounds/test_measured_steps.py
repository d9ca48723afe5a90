"""Each step of the proof for measured pairs with unknown chances, by exact sums."""

import itertools

import numpy as np
import pytest
from any_circuit import DIRECT, Mix, covers, werner
from scipy import stats

from distimator.estimator import Noise, pool_results
from distimator.estimator.bounds.blocks import Sample
from distimator.estimator.bounds.measured.pairs import Terms, measure_input
from distimator.estimator.bounds.measured.scores import SIGNS
from distimator.estimator.bounds.measured.unknown_chances import BLUR, log_wealth, stakes_and_levels
from distimator.estimator.bounds.polytope import FACE_OFFSETS, FACES
from distimator.storage import analyze

VALUES = np.array([-1.0, 1.0])


@pytest.mark.parametrize("limit", [1, 1.2])
def test_the_bets_of_all_stakes_and_faces_share_one_delta(limit):
    stakes, levels = stakes_and_levels(1.1, limit, 0.03)
    # Each bet keeps only the centres near the true mean, in each basis that it uses.
    near = (BLUR / (limit + BLUR)) ** np.count_nonzero(FACES, axis=1)
    assert (np.exp(-levels) / near).sum() == pytest.approx(0.03)
    assert 0.9 < stakes.max() * (1.1 + limit + BLUR) < 1


@pytest.mark.parametrize("bases", [(1 / 3, 1 / 3, 1 / 3), (0.6, 0.1, 0.05)])
def test_no_bet_gains_on_average_against_the_mean_of_a_source_that_changes(bases):
    """Three trials in three states, each measured in a random basis or not at all."""
    states = np.array([[0.9, 0.8, 0.7], [-0.5, 0.6, -0.2], [0.1, -0.9, 0.0]])
    stakes, _ = stakes_and_levels(1, 1, 0.01)
    outcomes, mean = [*itertools.product(range(3), range(2)), None], 0
    for run in itertools.product(outcomes, repeat=3):
        counts, chance = np.zeros((3, 2)), 1.0
        for state, outcome in zip(states, run, strict=True):
            if outcome is None:
                chance *= max(1 - sum(bases), 0)
            else:
                counts[outcome] += 1
                chance *= bases[outcome[0]] * (1 + VALUES[outcome[1]] * state[outcome[0]]) / 2
        mean += chance * np.exp(log_wealth(VALUES, counts, stakes, states.mean(axis=0)).sum(axis=0))
    assert (mean <= 1 + 1e-12).all()
    assert mean[5:] == pytest.approx(1, abs=1e-3)


def test_the_log_wealth_is_the_one_in_the_proof():
    counts, means = np.array([[3, 40], [7, 21], [12, 9]]), np.array([0.7, 0.4, -0.1])
    found = log_wealth(VALUES, counts, np.array([0.3]), means).sum(axis=0)[0]
    for signs, wealth in zip(SIGNS, found, strict=True):
        terms = [
            counts[j, k] * np.log(1 + 0.3 * signs[j] * (y - means[j] + w)) / 2
            for j, (k, y), w in itertools.product(range(3), enumerate(VALUES), (-BLUR, BLUR))
        ]
        assert wealth == pytest.approx(sum(terms))


@pytest.mark.parametrize("trials", [300, 30_000])
def test_the_bounds_hold_every_mean_that_no_bet_rules_out_and_little_more(trials):
    rng = np.random.default_rng(0)
    cells = Mix(dict.fromkeys(DIRECT, 1), werner(0.7)).drawn(trials, rng).cells()
    found = measure_input([Sample(cells, Noise())], Terms(delta=0.01))
    counts = np.array(list(cells.agreements().values()))[:, ::-1]
    stakes, levels = stakes_and_levels(1, 1, 0.01)
    low, high = found.states.box
    states = rng.uniform(
        low - 0.1 * (high - low), np.minimum(high + 0.1 * (high - low), 1), (1500, 3)
    )
    allowed = np.array(
        [
            each
            for each in states
            if (log_wealth(VALUES, counts, stakes, each).sum(0) < levels).all()
        ]
    )
    faces = FACE_OFFSETS + allowed @ FACES.T
    faces = faces[(faces[:, :4] >= 0).all(axis=1)]
    assert (faces <= found.states.tops).all()
    assert np.ptp(faces[:, 0]) > 0.8 * (found.state.q_high[0] - found.state.q_low[0])


def test_each_calibration_widens_a_measurement_by_its_own_share_of_the_pairs():
    def sample(trials, true, declared):
        readout = {"alice": {"readout_z": [true] * 2}}
        cells = Mix(dict.fromkeys(DIRECT, 1), werner(0.9), readout).expected(trials).cells()
        return Sample(cells, Noise(alice={"readout_z": [declared] * 2}))

    for true in (0.9, 0.98):
        samples = [sample(9 * 10**10, 1, 1), sample(10**10, true, [0.9, 0.98])]
        state = measure_input(samples, Terms(delta=0.01)).state
        assert (covers(state, werner(0.9)), covers(state, werner(0.9), shrink=0.7)) == (True, False)


def test_the_miss_rate_of_one_basis_is_below_delta_by_enumeration():
    delta, trials, missed = 0.9, 60, np.zeros(3)
    mix, chances = Mix({"direct-z": 1}, werner(1)), np.array([0.5, 0.8, 0.97])
    equal, different = (
        np.flatnonzero(mix.columns["alice_z"] ^ mix.columns["bob_z"] == k)[0] for k in (0, 1)
    )
    for count in range(trials + 1):
        table = np.zeros(len(mix.chances))
        table[[equal, different]] = count, trials - count
        zz = measure_input(
            [Sample(mix.histogram(table).cells(), Noise())], Terms(delta=delta)
        ).state.correlations["zz"]
        outside = (2 * chances - 1 < zz.low) | (2 * chances - 1 > zz.high)
        missed += outside * stats.binom.pmf(count, trials, chances)
    assert 0 < missed.max() <= 2 * 0.06 * delta


def counts_of(mean, trials=10**9):
    equal = round(trials * (1 + mean) / 2)
    return equal, trials - equal


def test_direct_counts_allow_for_what_asymmetric_readout_makes_of_relaxation():
    """Alice's qubit decays to 0, so Bob's bias adds to their agreement in Z."""
    left, bias, contrast = np.exp(-0.1), 0.095, 0.895
    noise = Noise(alice={"t1_s": 1.0, "wait_s": [0.1] * 3}, bob={"readout_z": [0.995, 0.9]})
    zz, xx = 0.84 * left * contrast + (1 - left) * bias, 0.84 * left**0.5 * contrast
    result = analyze(zz=counts_of(zz), xx=counts_of(xx), yy=counts_of(-xx), noise=noise)
    measured = result.measured.input.correlations["zz"]
    assert 0.84 * left - 0.003 < measured.low < 0.84 * left
    mean = pool_results([result]).average
    assert mean.low < 0.88 < mean.high


def test_direct_counts_allow_for_an_error_in_the_product_of_the_biases():
    noise = Noise(alice={"readout_z": [[0.97, 0.99]] * 2}, bob={"readout_z": [1, 0.3]})
    # Alice's readout is truly (0.99, 0.97).
    result = analyze(zz=counts_of(0.02 * 0.7 + 0.96 * 0.3 * 0.84), noise=noise)
    measured = result.measured.input.correlations["zz"]
    assert measured.low < 0.84 < measured.high
