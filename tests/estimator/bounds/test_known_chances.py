"""Measured pairs with declared chances: each step by exact sums, and then width and coverage."""

import itertools

import numpy as np
import pytest
from any_circuit import Mix, covers, werner
from oracles import SIGNS as BELL_SIGNS
from scipy import special, stats
from textbook import kept_by, standard_error_of_measuring, times_the_textbook

from distimator.estimator import Histogram, circuit_shares, estimate
from distimator.estimator.bounds import shares
from distimator.estimator.bounds.measured import known_chances
from distimator.estimator.bounds.measured.scores import SIGNS, MeasuredScores
from distimator.estimator.bounds.polytope import FACE_OFFSETS, FACES

VALUES = np.array([-1.0, 1.0])
LOW, HIGH = (0.62, 0.15, 0.05, 0.18), (0.88, 0.02, 0.05, 0.05)
CHECKED = "double-zx:8,double-zx+:1,direct:1"


def counted(counts, pairs):
    return MeasuredScores(VALUES, np.array(counts, float), 1.0, 1.0, pairs, tuned_for=(1.0, 1.0))


def log_wealth(seen, chances, bets, mean):
    at_zero = known_chances.log_wealth_at_zero(seen, chances, bets)
    return at_zero - seen.pairs * bets.stakes * (SIGNS @ mean)[:, None]


@pytest.mark.parametrize("planned", [None, 3])
@pytest.mark.parametrize("chances", [(1 / 3, 1 / 3, 1 / 3), (0.6, 0.1, 0.05)])
def test_no_bet_gains_on_average_against_a_source_that_reacts_to_its_bits(chances, planned):
    """Three trials. The state is the first until some pair agrees, and then the second."""
    states, chances = np.array([[0.9, 0.8, 0.7], [-0.5, 0.6, -0.2]]), np.array(chances)
    bets = known_chances.mixture(chances, 1.0, np.full(14, 5.0), planned)
    outcomes, mean = [*itertools.product(range(3), range(2)), None], 0
    for run in itertools.product(outcomes, repeat=3):
        counts, chance, used = np.zeros((3, 2)), 1.0, []
        for outcome in run:
            used.append(states[int(counts[:, 1].any())])
            if outcome is None:
                chance *= max(1 - chances.sum(), 0)
            else:
                counts[outcome] += 1
                chance *= chances[outcome[0]] * (1 + VALUES[outcome[1]] * used[-1][outcome[0]]) / 2
        mean += chance * np.exp(log_wealth(counted(counts, 3), chances, bets, np.mean(used, 0)))
    assert bets.weights.sum() == pytest.approx(1)
    assert 0.99 < mean.max() <= 1 + 1e-12


def test_each_top_is_where_the_average_wealth_reaches_its_mark():
    chances, seen = np.full(3, 0.1), counted([[80, 920], [70, 930], [95, 905]], 10_000)
    tops = known_chances.tops(seen, chances, 0.01, None)
    levels = -np.log(0.01 * shares.DECLARED_FACES)
    bets = known_chances.mixture(chances, 1.0, levels, None)
    for face, (normal, top) in enumerate(zip(FACES, tops - FACE_OFFSETS, strict=True)):
        wealths = log_wealth(seen, chances, bets, normal * top / (normal @ normal))[face]
        assert 0 <= special.logsumexp(wealths, b=bets.weights) - levels[face] < 0.01


def missed_in_one_basis(mean, sizes, chances_of_sizes, delta):
    """Return the chance that ⟨ZZ⟩ is bounded too high or too low, as shares of each side's δ′."""
    missed = np.zeros(2)
    for size, chance in zip(sizes, chances_of_sizes, strict=True):
        law = stats.binom(size, (1 + mean) / 2)
        for agreed in np.arange(law.ppf(1e-6), law.isf(1e-6) + 1):
            seen = counted([[size - agreed, agreed], [0, 0], [0, 0]], 1000)
            tops = known_chances.tops(seen, np.array([0.1, 0, 0]), delta, 1000)
            is_out = [True] * 2 if tops is None else tops[[4, 11]] < [mean / 2, -mean / 2]
            missed += chance * law.pmf(agreed) * np.array(is_out)
    return missed / (delta * shares.DECLARED_FACES[4])


@pytest.mark.parametrize("size", [60, 150])
def test_wrong_chances_cost_a_steady_source_at_most_five_deltas(size, monkeypatch):
    """A hundred trials were expected. Without its guard the bound would fail."""
    assert missed_in_one_basis(0.8, [size], [1], 0.5).max() <= 5
    monkeypatch.setattr(known_chances, "_IF_CHANCES_ARE_WRONG", 1e100)
    assert missed_in_one_basis(0.8, [size], [1], 0.5).max() > 5


@pytest.mark.parametrize(
    ("method", "trials"), [("exact", 10**4), ("exact", 10**9), ("anytime", 10**5)]
)
@pytest.mark.parametrize("q", [LOW, HIGH])
def test_the_measured_fidelities_are_within_165_percent_of_the_textbook(q, method, trials):
    rng, mix = np.random.default_rng(0), Mix(circuit_shares(CHECKED), q)
    kept, success = kept_by("double-zx", q)
    errors = [standard_error_of_measuring(np.array(q), trials / 10)]
    errors.append(standard_error_of_measuring(kept, trials / 10 * success))
    ratios = []
    for _ in range(5):
        measured = estimate(mix.drawn(trials, rng), method=method, circuits=CHECKED).measured
        ratios.append([*map(times_the_textbook, (measured.input, measured.kept), errors)])
        found = [measured.input.standard_error, measured.kept.standard_error]
        assert found == pytest.approx(errors, rel=0.25)
    assert (np.median(ratios, axis=0) <= 1.65).all()


@pytest.mark.parametrize("method", ["exact", "anytime"])
def test_they_cover_the_mean_of_a_source_that_reacts_to_its_bits(method):
    """It turns poor while the kept pairs have agreed often, so it also sets how many are kept."""
    runs, delta, mix = 30, 0.45, "double-zx+:1,direct:1"
    rng, states = np.random.default_rng(0), [werner(0.95), (0.55, 0.3, 0.1, 0.05)]
    mixes = [Mix(circuit_shares(mix), q) for q in states]
    kept, success = map(np.array, zip(*(kept_by("double-zx", q) for q in states), strict=True))
    columns = mixes[0].columns
    is_distillation = np.char.startswith(columns["circuit"], "double")
    passed = is_distillation & (columns["alice_z"] == columns["bob_z"])
    passed &= columns["alice_x"] == columns["bob_x"]
    agreed = passed & (columns["alice_kept"] == columns["bob_kept"])
    misses = np.zeros((2, 2))
    for _ in range(runs):
        counts, used, passes = np.zeros(len(passed), int), np.zeros(2), np.zeros(2)
        for _ in range(40):
            state = int(counts[agreed].sum() > 0.64 * counts[passed].sum())
            drawn = rng.multinomial(100, mixes[state].chances)
            counts, used[state] = counts + drawn, used[state] + 1
            passes[state] += drawn[passed].sum()
        result = estimate(mixes[0].histogram(counts), method=method, delta=delta, circuits=mix)
        truths = np.average(states, 0, used), np.average(kept, 0, passes)
        for row, shrink in zip(misses, (1, 0.15), strict=True):
            both = zip((result.measured.input, result.measured.kept), truths, strict=True)
            row += [not covers(found, truth, shrink=shrink) for found, truth in both]
    assert success[0] > success[1]
    assert misses[0].max() <= stats.binom.isf(1e-3, runs, delta) < misses[1].min()


def test_a_basis_that_is_never_drawn_leaves_the_others_bounded():
    histogram = Histogram.of_direct(zz=(920, 80), xx=(930, 70))
    measured = estimate(histogram, circuits="direct-z,direct-x").measured.input
    zz, _, yy = measured.correlations.values()
    assert (measured.q, measured.standard_error, yy.value) == (None, None, None)
    assert 0.75 < zz.low < (HIGH @ BELL_SIGNS)[1] < zz.high < 0.91
