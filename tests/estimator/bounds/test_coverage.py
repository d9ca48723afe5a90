"""How often any reported bound misses the truth. A large delta gives misses to count."""

import numpy as np
import pytest
from oracles import SIGNS, PauliModel, counts_of, holds, scatter, tables
from reference import NOISE
from scipy import special, stats

from distimator.estimator import Noise, estimate

STATES = [
    (0.62, 0.15, 0.05, 0.18),
    (1, 0, 0, 0),
    (0.9, 0.1, 0, 0),
    (0.9, 0, 0.1, 0),
    (0.85, 0.1, 0.05, 0),
    (0.501, 0.167, 0.166, 0.166),
    (0.501, 0, 0, 0.499),
]


def most_misses(runs, delta):
    """A valid bound exceeds this count once in ten thousand seeds."""
    return stats.binom.isf(1e-4, runs, delta)


@pytest.mark.parametrize(("method", "triplets"), [("exact", 10), ("anytime", 7)])
def test_coverage_by_enumeration(method, triplets):
    delta, rng = 0.5, np.random.default_rng(0)
    states = np.vstack([STATES, scatter(rng, np.array(STATES, float), 1, 600)])
    assert (states @ SIGNS >= -1e-15).all()
    cells, kept = PauliModel()(states)
    missed = np.zeros(len(states))
    for table in tables(triplets):
        result = estimate(counts_of(table), method=method, delta=delta)
        chance = stats.multinomial.pmf(table, triplets, cells)
        missed += chance * np.logical_not(holds(result, states, kept, cells[:, 0]))
    assert delta / 10 < missed.max() <= delta


@pytest.mark.parametrize(
    ("q", "settings"), [*((q, None) for q in STATES), (STATES[0], NOISE), (STATES[1], NOISE)]
)
def test_coverage_by_simulation(q, settings):
    runs, delta, rng = 60, 0.1, np.random.default_rng(0)
    (cells, kept), noise = PauliModel(settings)(q), Noise.from_dict(settings)
    misses = 0
    for size in np.geomspace(1e3, 1e12, runs).astype(int):
        result = estimate(counts_of(rng.multinomial(size, cells)), delta=delta, noise=noise)
        misses += not holds(result, q, kept, cells[0])
    assert misses <= most_misses(runs, delta)


@pytest.mark.parametrize("q", [STATES[0], STATES[4]])
def test_only_anytime_survives_a_watcher_who_stops_at_the_worst_moment(q):
    runs, delta, rng = 50, 0.2, np.random.default_rng(0)
    cells, kept = PauliModel()(q)
    misses = {"exact": 0, "anytime": 0}
    for _ in range(runs):
        path = np.eye(4, dtype=int)[rng.choice(4, 30_000, p=cells)].cumsum(axis=0)
        sizes = path.sum(axis=1)
        deviance = 2 * special.kl_div(path, sizes[:, None] * cells).sum(axis=1)
        mixture = special.gammaln(path + 0.5).sum(axis=1) - special.gammaln(sizes + 2)
        worst = {
            "exact": 100 + deviance[100:].argmax(),
            "anytime": (mixture - special.xlogy(path, cells).sum(axis=1)).argmax(),
        }
        for method, moment in worst.items():
            result = estimate(counts_of(path[moment]), method=method, delta=delta)
            misses[method] += not holds(result, q, kept, cells[0])
    assert misses["anytime"] <= runs * delta
    assert misses["exact"] > most_misses(runs, delta)
