"""Method ``paper`` against the published algorithm and figures."""

import numpy as np
import pytest
from oracles import SIGNS, PauliModel, counts_of, distance, holds
from reference import ESTIMATES, FIGURE_3, NOISE

from distimator.estimator import Noise, estimate

COUNTS = counts_of(ESTIMATES[1]["counts"])


@pytest.mark.parametrize("case", ESTIMATES)
def test_the_estimate_and_its_bounds_are_the_published_ones(case):
    result = estimate(counts_of(case["counts"]), method="paper")
    assert result.q == pytest.approx(case["q"], abs=1e-9)
    assert result.epsilon == pytest.approx(case["paper_epsilon"], abs=1e-8)
    room = case["counts"][0] / result.triplets - 2 * result.epsilon
    expected = 2 * result.epsilon / room if room > 2 * result.epsilon else 1
    assert result.distilled.epsilon == pytest.approx(expected)


def test_given_widths_set_the_failure_probability():
    result = estimate(COUNTS, method="paper", widths=(0.02, 0.018, 0.015))
    assert result.delta == pytest.approx(4 * np.exp(-8) + 4 * np.exp(-6.48) + 2 * np.exp(-4.5))
    even = estimate(COUNTS, method="paper", widths=[np.sqrt(np.log(1000) / 20_000)] * 3)
    assert even.delta == pytest.approx(0.01)
    assert even.epsilon == pytest.approx(ESTIMATES[1]["paper_epsilon"])


@pytest.mark.parametrize("cells", [(7, 1, 1, 1), (2500,) * 4, (0, 0, 900, 100), (600, 0, 0, 400)])
def test_it_fails_where_an_inverse_leaves_its_range(cells):
    result = estimate(counts_of(cells), method="paper")
    assert (result.status, result.q, result.epsilon, result.delta) == ("inconclusive", None, 1, 1)


def test_probabilities_are_clipped_so_that_a_good_source_is_not_refused():
    result = estimate(counts_of((10_000, 0, 0, 0)), method="paper")
    assert (result.status, result.q) == ("ok", (1, 0, 0, 0))


def test_a_negative_weight_is_reported_as_it_is():
    assert min(estimate(counts_of((9000, 600, 400, 0)), method="paper").q) < 0


@pytest.mark.parametrize("case", FIGURE_3)
def test_the_errors_are_those_of_figure_3(case):
    draws = np.random.default_rng(0).multinomial(10_000, PauliModel()(case["q"])[0], 2000)
    errors = distance([estimate(counts_of(n), method="paper").q for n in draws], case["q"])
    assert round(errors.mean(), 3) == case["paper_mean"]
    assert errors.mean() == pytest.approx(case["mean"], rel=0.04)
    assert errors.std() == pytest.approx(case["sd"], rel=0.1)


@pytest.mark.parametrize("settings", [None, NOISE])
def test_every_bound_holds_for_every_state_in_the_hoeffding_box(settings):
    rng, model, width = np.random.default_rng(0), PauliModel(settings), 0.002
    marginals = np.array([[1, 1, 0, 0], [1, 0, 1, 0], [1, 0, 0, 0]]).T
    corners = width * (2 * np.indices((2, 2, 2)).reshape(3, -1).T - 1) * 0.999
    checked = 0
    for q in rng.dirichlet([8, 1, 1, 1], 60):
        if q[0] < 0.6:
            continue
        cells, kept = model(q)
        for z, x, both in cells @ marginals + corners:
            seen = np.round(1e9 * np.array([both, z - both, x - both, 1 - z - x + both]))
            if seen.min() >= 0:
                noise = Noise.from_dict(settings)
                result = estimate(counts_of(seen), method="paper", widths=[width] * 3, noise=noise)
                checked += result.q is not None
                assert result.q is None or holds(result, q, kept, cells[0])
    assert checked > 300


def test_the_kept_pair_moves_no_faster_than_the_proof_of_its_bound_needs():
    rng, model = np.random.default_rng(0), PauliModel()
    first = rng.integers(0, 2, (5000, 3)) * 0.9 + rng.uniform(0, 0.1, (5000, 3))
    second = np.clip(
        first + rng.normal(0, 0.05, first.shape) * (rng.random(first.shape) < 0.4), 0, 1
    )
    (cells, kept), (other_cells, other_kept) = (
        model(np.insert(points, 0, 1, axis=1) @ SIGNS / 4) for points in (first, second)
    )
    epsilon = np.abs(first - second).sum(axis=1) / 2 + 1e-12
    assert (np.abs(cells - other_cells)[:, 0] <= 2 * epsilon).all()
    physical = (np.insert(second, 0, 1, axis=1) @ SIGNS >= 0).all(axis=1)
    assert (distance(kept, other_kept) <= 1.5 * epsilon / cells[:, 0])[physical].all()
