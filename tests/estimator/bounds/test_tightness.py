"""How wide the bounds are, and how good the estimate is, beside answers found another way."""

import itertools

import numpy as np
import pytest
from any_circuit import Mix
from oracles import PauliModel, counts_of, distance, holds, in_region, scatter
from reference import CIRCUIT, ESTIMATES, NOISE
from scipy import special
from textbook import standard_error, times_the_textbook

from distimator.estimator import Noise, circuit_shares, estimate

INTERIOR = [
    ((3669, 2119, 1909, 2303), None),
    ((711, 45, 159, 85), None),
    ((710_820_000, 45_180_000, 158_980_000, 85_020_000), None),
    ((5915, 1101, 1956, 1028), NOISE),
]
BOUNDARY = [
    ((1000, 0, 0, 0), None),
    ((820, 180, 0, 0), None),
    ((7560, 0, 2440, 0), None),
    ((9700, 110, 190, 0), None),
    ((738_500, 17_800, 81_500, 162_200), None),
    ((71, 5, 16, 8), None),
    ((8080, 870, 820, 230), NOISE),
]
FAINT = [
    ((1, 0, 0, 0), None),
    ((2, 1, 3, 0), None),
    ((30, 22, 25, 23), None),
    ((14344, 826, 14550, 741), None),
    ((1255, 421, 1263, 457), NOISE),
    ((23, 17, 18, 19), NOISE),
]


LOW, HIGH = (0.62, 0.15, 0.05, 0.18), (0.88, 0.02, 0.05, 0.05)
TENTH_DIRECT = "double-zx:9,direct:1"


@pytest.mark.parametrize("circuits", ["double-zx", TENTH_DIRECT, "direct"])
@pytest.mark.parametrize("q", [LOW, HIGH])
def test_the_fidelity_is_within_125_percent_of_the_textbook(q, circuits):
    shares = circuit_shares(circuits)
    mix, error_of_one = Mix(shares, q), standard_error(shares, q, 1)
    for trials in (3000, 4000, 10**4, 10**6, 10**12):
        result, error = estimate(mix.expected(trials)), error_of_one / trials**0.5
        assert 1 < times_the_textbook(result, error) <= 1.25
        assert result.standard_error == pytest.approx(error, rel=0.02)


def test_a_few_direct_trials_do_not_spoil_a_small_sample():
    rng, mix = np.random.default_rng(0), Mix(circuit_shares(TENTH_DIRECT), HIGH)
    results = [estimate(mix.drawn(200, rng)) for _ in range(60)]
    assert np.mean([each.q_high[0] - each.q_low[0] < 0.2 for each in results]) >= 0.9


@pytest.mark.parametrize("case", ESTIMATES)
def test_the_bounds_are_narrower_than_the_region_of_three_exact_binomial_tests(case):
    result = estimate(counts_of(case["counts"]))
    assert result.q == pytest.approx(case["q"], abs=1e-9)
    assert 0.85 < result.epsilon / case["exact_epsilon_by_dense_search"] < 1
    low, high = case["exact_fidelity_interval"]
    assert low < result.q_low[0] < result.q_high[0] < high


@pytest.mark.parametrize(("cells", "settings"), INTERIOR + BOUNDARY + FAINT)
def test_no_state_is_more_likely_than_the_estimate(cells, settings):
    rng, model = np.random.default_rng(0), PauliModel(settings)
    result = estimate(counts_of(cells), noise=Noise.from_dict(settings))

    def likelihood(q):
        return special.xlogy(cells, model(q)[0]).sum(axis=-1)

    best = np.array([[0.7, 0.1, 0.1, 0.1]])
    for scale in np.geomspace(1, 1e-4, 12):
        states = np.vstack([best, scatter(rng, best, scale, 1500)])
        best = states[np.argsort(likelihood(states))[-10:]]
    assert likelihood(best[-1]) <= likelihood(result.q) + 0.005


@pytest.mark.parametrize("method", ["exact", "anytime", "paper"])
@pytest.mark.parametrize("size", [10**5, 10**13])
def test_four_times_the_triplets_about_halve_the_bound(method, size):
    small, large = (
        estimate(counts_of(np.round(np.multiply(CIRCUIT[2]["cells"], n))), method=method)
        for n in (size, 4 * size)
    )
    assert large.epsilon / small.epsilon == pytest.approx(0.5, abs=0.03)


def node(cnot, dephasing, f0, f1):
    readout = {"readout_z": [f0, 0.99], "readout_x": [0.95, f1]}
    return {"cnot_depolarizing": cnot, "memory_dephasing": [dephasing] * 3, **readout}


RANGES = [0.005, 0.02], [0.01, 0.01], [0.92, 0.95], [0.97, 0.995]
UNCERTAIN = Noise.from_dict({"alice": node(*RANGES), "bob": node(0.01, 0, [0.9, 0.91], 0.99)})


@pytest.mark.parametrize("size", [10**4, 10**10])
def test_noise_intervals_cover_the_estimate_at_each_of_their_corners_and_little_more(size):
    cells = np.round(np.multiply(CIRCUIT[5]["cells"], size)).astype(int)
    result, farthest, kept_ends = estimate(counts_of(cells), noise=UNCERTAIN), 0, []
    for *alice, bob in sorted(set(itertools.product(*RANGES, [0.9, 0.91]))):
        corner = {"alice": node(*alice), "bob": node(0.01, 0, bob, 0.99)}
        own = estimate(counts_of(cells), noise=Noise.from_dict(corner))
        chances, kept = PauliModel(corner)(own.q)
        assert holds(result, own.q, kept, chances[0])
        farthest = max(farthest, distance(own.q, result.q) + own.epsilon)
        kept_ends += [own.distilled.q_low[0], own.distilled.q_high[0]]
    assert result.epsilon < 1.25 * farthest
    assert result.distilled.q_high[0] - result.distilled.q_low[0] < 2 * np.ptp(kept_ends)


@pytest.mark.parametrize("trials", [10**3, 10**5, 10**9])
def test_the_error_is_split_truthfully_when_the_settings_centre_fits_no_state(trials):
    """The readout is at the good end of its interval, so the centre overcorrects a zero weight."""

    def readout(z):
        return {side: {"readout_z": [z, z]} for side in ("alice", "bob")}

    histogram = Mix({"double-zx": 1}, (0.95, 0.05, 0, 0), readout(0.995)).expected(trials)
    result = estimate(histogram, noise=Noise(**readout([0.95, 1])))
    known = estimate(histogram, noise=Noise(**readout(0.995)))
    assert result.epsilon_statistical + result.epsilon_systematic == pytest.approx(result.epsilon)
    assert 0.6 < result.epsilon_statistical / known.epsilon < 2.5


def test_more_triplets_shrink_only_the_statistical_part():
    small, large = (
        estimate(counts_of(np.round(np.multiply(CIRCUIT[5]["cells"], n))), noise=UNCERTAIN)
        for n in (10**6, 10**10)
    )
    assert large.epsilon_statistical == pytest.approx(small.epsilon_statistical / 100, rel=0.05)
    assert large.epsilon_systematic == pytest.approx(
        small.epsilon_systematic, abs=small.epsilon_statistical
    )
    assert large.epsilon_systematic > 100 * large.epsilon_statistical
    assert estimate(small.counts, noise=Noise.from_dict(NOISE)).epsilon_systematic == 0


@pytest.mark.parametrize("method", ["exact", "anytime"])
@pytest.mark.parametrize(
    "cells",
    [
        (83_500, 0, 15_800, 700),
        (15_793, 0, 14_915, 478),
        (270_326, 0, 51_176, 2178),
        (369_084, 60_709, 0, 545),
    ],
)
def test_counts_that_no_state_fits_give_no_estimate(cells, method):
    assert estimate(counts_of(cells), method=method).status == "model_mismatch"


def test_an_estimate_is_given_only_near_a_state_that_fits():
    rng, model, statuses = np.random.default_rng(0), PauliModel(), set()
    for q in rng.dirichlet([6, 0.3, 0.3, 0.3], 150):
        chances = model(q)[0] * rng.choice([0, 0.5, 1, 1, 1, 1], 4) + 1e-12
        cells = rng.multinomial(10 ** rng.uniform(3, 6), chances / chances.sum())
        result = estimate(counts_of(cells), method="anytime")
        statuses.add(result.status)
        if result.q:
            fitted = np.maximum(model([result.q])[0], 0)
            assert in_region(cells, fitted, 1e-4), cells
    assert {"ok", "model_mismatch"} <= statuses
