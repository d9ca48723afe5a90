"""The lemmas that the bounds rest on, each checked by numbers."""

import numpy as np
import pytest
from oracles import counts_of, tables
from scipy import special, stats

from distimator.estimator.bounds.affine import Affine
from distimator.estimator.bounds.binomials import Score, confidence_region, mixture_level

BINOMIALS = [(0, 1), (0, 30), (1, 2), (1, 30), (15, 30), (29, 30), (3, 10**8), (9000, 10**5)]
LARGE = [(20_000, 10**5), (10_001, 10**9), (0, 10**10), (1, 10**10), (7, 10**10), (10**6, 10**10)]


def points(score):
    return np.linspace(*score.span(40), 402)[1:-1]


def squared_normal_score(k, n, p):
    tail = np.minimum(stats.binom.cdf(k, n, p), stats.binom.sf(k - 1, n, p))
    return special.ndtri(np.minimum(tail, 0.5)) ** 2


@pytest.mark.parametrize("n", [1, 2, 5, 30, 1000])
def test_the_zubkov_serov_inequality(n):
    k, p = np.arange(n)[:, None], np.linspace(0, 1, 203)[1:-1]

    def signed_root(k):
        deviance = 2 * (special.kl_div(k, n * p) + special.kl_div(n - k, n - n * p))
        return np.sign(k - n * p) * np.sqrt(np.abs(deviance))

    tail = stats.binom.cdf(k, n, p)
    assert (special.ndtr(signed_root(k)) <= tail * (1 + 1e-9) + 1e-200).all()
    assert (tail <= special.ndtr(signed_root(k + 1)) * (1 + 1e-9) + 1e-200).all()


@pytest.mark.parametrize(("k", "n"), BINOMIALS + LARGE)
def test_the_score_never_exceeds_that_of_the_exact_binomial_test(k, n):
    score = Score(k, n, exact=True)
    p, rare = points(score), min(k, n - k)
    ours, exact = score.tangents(p)[0], squared_normal_score(rare, n, p)
    assert (ours <= exact * (1 + 1e-6) + 1e-9).all()
    if (k, n) in BINOMIALS:
        assert ours == pytest.approx(exact, rel=1e-6, abs=1e-9)
    for end in set(score.span(40)) - {0.0, 1.0}:
        assert squared_normal_score(rare, n, end) > 40


@pytest.mark.parametrize("exact", [True, False])
@pytest.mark.parametrize(("k", "n"), [*BINOMIALS, *LARGE, (4 * 10**14, 10**15)])
def test_a_score_lies_above_all_its_tangents(k, n, exact):
    score = Score(k, n, exact)
    p = points(score)
    value, rate = score.tangents(p)
    assert (value[:, None] + rate[:, None] * (p - p[:, None]) <= value + 1e-5).all()


@pytest.mark.parametrize(
    "cells", [(0, 0, 0, 1), (3, 0, 2, 9), (999, 1000, 5, 0), (10**6, 4, 50, 3000)]
)
def test_the_anytime_level_is_that_of_the_dirichlet_mixture(cells):
    n = np.array(cells)
    mixture = (special.gammaln(n + 0.5) - special.gammaln(0.5)).sum() - special.gammaln(n.sum() + 2)
    best = special.xlogy(n, n / n.sum()).sum()
    assert mixture_level(cells, 0.01) == pytest.approx(2 * (best - mixture - np.log(0.01)))


def test_the_exact_region_covers_by_enumeration_and_not_by_far():
    delta, found = 0.3, tables(24)
    t, u, v = np.random.default_rng(0).beta(0.7, 0.7, (3, 60))
    cells = np.column_stack([t * u, t * (1 - u), (1 - t) * v, (1 - t) * (1 - v)])
    missed = 0
    for table, chances in zip(
        found, stats.multinomial.pmf(np.array(found)[:, None], 24, cells), strict=True
    ):
        region = confidence_region(counts_of(table), "exact", delta)
        total = sum(
            score.tangents(1 - p if score.mirrored else p)[0]
            for score, p in zip(region.scores, (t, u, v), strict=True)
        )
        missed += chances * (total > region.level)
    assert delta / 3 < missed.max() <= delta


@pytest.mark.parametrize(
    "formula",
    [
        lambda x, y, power: x * y - 2 * x * x + (1 - y),
        lambda x, y, power: power(x * y, 1 / 3) - power(y, 1 / 2),
        lambda x, y, power: power(y, 1 / 2) * power(x, -1 / 6),
        lambda x, y, power: y * power(0.1 + 0.9 * x * x, -1),
    ],
)
def test_affine_forms_enclose_their_formula_at_every_point(formula):
    rng = np.random.default_rng(0)
    centres, halves = rng.random((2, 2000)), 10 ** rng.uniform(-5, 0, (2, 2000))
    x, y = (Affine(centres[k], halves * np.eye(2)[k, :, None], np.zeros(2000)) for k in range(2))
    form = formula(
        x, y, lambda value, exponent: value.power(exponent, floor=1e-12 * (exponent < 0))
    )
    for xi in [*np.clip(rng.normal(size=(50, 2, 2000)), -1, 1)]:
        at = centres + halves * xi
        valid = ((at > 0) & (at <= 1)).all(axis=0)
        gap = (
            formula(*at[:, valid], np.power) - (form.center + (form.slope * xi).sum(axis=0))[valid]
        )
        assert (np.abs(gap) <= form.error[valid] + 1e-12).all()
