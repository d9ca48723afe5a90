"""Each step of the proof for the mean fidelity, by exact sums over every outcome of a window.

A cautious bound hides a wrong step from simulated coverage, so none of these simulates.
"""

import itertools

import numpy as np
import pytest
from any_circuit import Mix, werner
from scipy import special, stats

from distimator.estimator import DOUBLE_ZX, Noise, OnlineEstimator
from distimator.estimator.stream.mean.groups import COLUMN, ROW, Group, Moments
from distimator.estimator.stream.mean.parabolas import Parabola
from distimator.estimator.stream.mean.sums import UNIT, FloorSums, MeanSums, level
from distimator.estimator.stream.mean.terms import (
    CURVATURE_STAKES,
    curvature_terms,
    linear_terms,
    with_slack,
)

SCORES = np.array([[1, 1, 1], [1, -1, -1], [-1, 1, -1], [-1, -1, 1]], float)
CENTRE = np.array([0.8**3, 0.85**2, 0.8 * 0.75**2])


def every_part(trials, means):
    """Return the moments of every table of so many trials of double-zx, and their chances."""
    tables = [
        each for each in itertools.product(range(trials + 1), repeat=4) if sum(each) == trials
    ]
    tables = np.array(tables, float)
    sizes = np.full((len(tables), 3), float(trials))
    moments = Moments(sizes, tables @ SCORES, tables @ (SCORES[:, ROW] * SCORES[:, COLUMN]))
    return moments, stats.multinomial.pmf(tables, trials, (1 + SCORES @ means) / 4)


def parabola(group, windows):
    centres = np.tile(CENTRE, (windows, 1))
    return group.shape.floor(centres), centres


@pytest.mark.parametrize("means", [CENTRE, CENTRE - 0.3, [0.9, 0.9, 0.85]])
def test_the_linear_part_is_a_supermartingale_and_nearly_a_martingale(means):
    group, (whole, chances) = Group((DOUBLE_ZX,), Noise()), every_part(12, np.array(means))
    bound, centres = parabola(group, len(chances))
    terms = linear_terms(group, bound, whole, centres, np.full(len(chances), 20.0))
    truth = 20 * (bound.level[0] + bound.slope[0] @ (means - CENTRE))
    assert chances @ terms.tangent == pytest.approx(truth)
    winnings = 20 / 12 * (SCORES - CENTRE) @ bound.slope[0]
    assert terms.worst == pytest.approx(-winnings.min())
    assert chances @ terms.squares == pytest.approx(12 * (1 + SCORES @ means) / 4 @ winnings**2)
    for stake, least in ((0.9 / terms.worst[0], 0), (0.02, 0.995)):
        loss = stake * terms.worst[0]
        psi = (-np.log1p(-loss) - loss) / loss**2
        wealth = np.exp(stake * (terms.tangent - truth) - psi * stake**2 * terms.squares)
        assert least < chances @ wealth <= 1


def curvature_wealth(group, first_means, second_means):
    """Return, for each stake, the mean of exp(Γ n ⟨d, d⟩ - the window's term)."""
    (first, p), (second, q) = every_part(7, first_means), every_part(5, second_means)
    i, j = np.indices((len(p), len(q))).reshape(2, -1)
    bound, centres = parabola(group, len(i))
    parts = first.where(i), second.where(j)
    terms = curvature_terms(group, bound, parts, centres, np.full(len(i), 12.0))
    truth = 12 * bound.curvature[0] @ (first_means - CENTRE) ** 2
    return np.exp(CURVATURE_STAKES[: len(terms), None] * truth - terms) @ (p[i] * q[j])


@pytest.mark.parametrize("means", [CENTRE, np.zeros(3), CENTRE - 0.3, [0.9, 0.9, 0.85]])
def test_the_curvature_is_a_supermartingale_and_nearly_a_martingale(means):
    wealth = curvature_wealth(Group((DOUBLE_ZX,), Noise()), np.array(means), np.array(means))
    assert (len(wealth) > 8, wealth.max() <= 1, wealth[0] > 0.9999) == (True, True, True)


def test_the_curvature_holds_when_the_two_parts_of_a_window_have_other_means():
    group, first = Group((DOUBLE_ZX,), Noise()), CENTRE - 0.3
    assert curvature_wealth(group, first, first + 0.1).max() > 1
    group.wander = np.full(3, 0.1)
    for shift in itertools.product((-0.1, 0.1), repeat=3):
        assert curvature_wealth(group, first, first + shift).max() <= 1


def test_relaxation_under_uneven_heralds_moves_a_mean_by_no_more_than_is_allowed_for():
    """Two qubits that decay with the chance g add ±g² to ⟨ZZ⟩, by their herald."""
    node = {"t1_s": 1.0, "wait_s": [0.3, 0.2, 0.1]}
    group = Group((DOUBLE_ZX,), Noise(alice=node, bob=node))
    decay = -np.expm1(-np.array(node["wait_s"]))
    as_phi, as_psi = (np.prod(1 + sign * (decay / (1 - decay)) ** 2) for sign in (1, -1))
    assert as_phi - as_psi <= group.wander[0] < 1.1 * (as_phi - as_psi)


def test_a_parabola_with_slack_lies_below_the_plain_one_for_every_allowed_error():
    rng, slack = np.random.default_rng(0), np.array([0.002, 0.03, 0.2])
    plain = Parabola(rng.normal(size=500), rng.normal(size=(500, 3)), rng.random((500, 3)) * 5)
    loose, gaps = with_slack(plain, slack), rng.normal(size=(500, 3))
    # The linear part and the curvature may each meet another error.
    for one, other in itertools.product(itertools.product((-1, 1), repeat=3), repeat=2):
        linear, curved = gaps + one * slack, gaps + other * slack
        floor = loose.level + (loose.slope * linear - loose.curvature * curved**2).sum(axis=1)
        assert (
            floor <= plain.level + (plain.slope * gaps - plain.curvature * gaps**2).sum(1)
        ).all()


@pytest.mark.parametrize("delta", [0.3, 1e-6])
def test_a_floor_spends_at_most_its_delta_on_its_two_parts(delta):
    """With nothing but a ladder's top rung to choose from, each part shows its own level."""
    huge = 10**9 * UNIT
    no_curvature = FloorSums(curvature=(-huge,))
    linear_level = -no_curvature.floor(delta)
    curvature_level = -FloorSums(curvature=(0,)).floor(delta) - linear_level
    curvature_level *= CURVATURE_STAKES[0]
    spent = np.exp(-linear_level) / 0.085 + np.exp(-curvature_level) * len(CURVATURE_STAKES)
    assert spent == pytest.approx(delta)
    more = FloorSums(curvature=(3 * UNIT,)).floor(delta) - FloorSums(curvature=(0,)).floor(delta)
    assert more == pytest.approx(-3 / CURVATURE_STAKES[0])


@pytest.mark.parametrize("free_stops", [0, 1, 7, 499])
def test_the_level_is_passed_by_a_product_of_peaks_with_the_chance_delta(free_stops):
    """The worst peak is 1/U. A product of n passes e^L if a Poisson count of mean L is below n."""
    assert stats.poisson.cdf(free_stops, level(1e-4, free_stops)) == pytest.approx(1e-4)


def test_both_parts_of_a_floor_pay_for_free_stops():
    linear = FloorSums(curvature=(-(10**9) * UNIT,)).floor(0.1, 3)
    curvature = FloorSums(curvature=(0,)).floor(0.1, 3) - linear
    assert -linear == pytest.approx(level(0.1 * 0.75 * 0.085, 3))
    each_stake = 0.1 * 0.25 / len(CURVATURE_STAKES)
    assert -curvature * CURVATURE_STAKES[0] == pytest.approx(level(each_stake, 3))


def test_the_two_sides_of_the_mean_share_one_delta():
    below, above = (
        FloorSums(linear=sign * 800 * UNIT, curvature=(-(10**9) * UNIT,)) for sign in (1, -1)
    )
    mean = MeanSums(window=100, noise=Noise(), covered=1000, below=below, above=above).average(0.1)
    levels = 1000 * np.array([0.8 - mean.low, mean.high - 0.8])
    assert np.exp(-levels).sum() / (0.75 * 0.085) == pytest.approx(0.1)


def test_the_linear_error_has_the_psi_of_its_worst_loss():
    sums = FloorSums(squares=4 * UNIT, worst=UNIT * 3 // 2, curvature=(-(10**9) * UNIT,))
    psi = -(special.log1p(-0.75) + 0.75) / 0.75**2  # the stake 1 could be ruined, so 1/2 is best
    assert sums.floor(0.1) == pytest.approx(np.log(0.1 * 0.75 * 0.085) / 0.5 - psi * 0.5 * 4)


def test_the_mean_holds_where_every_centre_is_wrong_and_there_is_no_noise_to_hide_in():
    """The tangent at the last window's state overshoots, and only the curvature makes up for it."""
    window, online, fidelities = 2**16, OnlineEstimator(steady_over=2**16), [0.97, 0.72] * 6
    rng = np.random.default_rng(0)
    for fidelity in fidelities:
        rows = Mix({"double-zx": 1}, werner(fidelity)).rows(window, rng)
        online.update(**{name: rows[name] for name in ("alice_z", "alice_x", "bob_z", "bob_x")})
    sums = online.tally().mean
    tangents = sums.below.linear / UNIT / sums.covered
    assert sums.average(0.01).low < np.mean(fidelities) < tangents - 0.005
