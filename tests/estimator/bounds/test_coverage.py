"""How often any reported bound misses the truth. A large delta gives misses to count.

benchmarks/coverage.py makes longer simulations.
"""

import numpy as np
import pytest
from any_circuit import DIRECT, Mix, bell_mixture, covers, rotated, werner
from oracles import SIGNS, PauliModel, counts_of, holds, scatter, tables
from reference import NOISE
from scipy import stats

from distimator.estimator import Histogram, Noise, estimate

STATES = [
    (0.62, 0.15, 0.05, 0.18),
    (1, 0, 0, 0),
    (0.9, 0.1, 0, 0),
    (0.9, 0, 0.1, 0),
    (0.85, 0.1, 0.05, 0),
    (0.501, 0.167, 0.166, 0.166),
    (0.501, 0, 0, 0.499),
]
RUNS, DELTA = 60, 0.45
MOST_MISSES = stats.binom.isf(1e-3, RUNS, DELTA)
SIZES = np.geomspace(1e2, 1e12, RUNS).astype(int)

TENTH_DIRECT = {"double-zx": 27, **dict.fromkeys(DIRECT, 1)}
SINGLES = dict.fromkeys(("single-z", "single-x", "single-y"), 1)
LOPSIDED = {
    side: {"readout_z": [0.85, 0.995], "readout_x": [0.99, 0.9]} for side in ("alice", "bob")
}
CLICK = 0.85 * bell_mixture((1, 0, 0, 0)) + 0.15 * np.diag([0, 1, 0, 0])
MIXES = {
    "negative correlations": (TENTH_DIRECT, (0.1, 0.7, 0.05, 0.15), None, [0]),
    "zero weights": (TENTH_DIRECT, (0, 0, 0.2, 0.8), None, [0]),
    "no correlation": (dict.fromkeys(DIRECT, 1), (0.25, 0.25, 0.25, 0.25), None, [0]),
    "a faint correlation": (SINGLES, (0.51, 0.44, 0, 0.05), None, [0]),
    "one correlation": ({"single-y": 1}, STATES[0], None, [0]),
    "a rotated source": ({"double-zx": 1}, rotated(bell_mixture(werner(0.95)), 0.4), LOPSIDED, [0]),
    "a polarised source, heralded": ({"double-xy": 3, "single-z": 1}, CLICK, LOPSIDED, [0, 2, 39]),
}


def test_these_simulations_would_reject_twice_the_allowed_rate():
    assert stats.binom.sf(MOST_MISSES, RUNS, 2 * DELTA) > 0.9999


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
    # One size is only a part of what a watched bound pays for.
    assert delta / (10 if method == "exact" else 1e5) < missed.max() <= delta


@pytest.mark.parametrize(
    ("q", "settings"), [*((q, None) for q in STATES), (STATES[0], NOISE), (STATES[1], NOISE)]
)
def test_coverage_of_four_counts(q, settings):
    rng, (cells, kept), noise = (
        np.random.default_rng(0),
        PauliModel(settings)(q),
        Noise.from_dict(settings),
    )
    results = [
        estimate(counts_of(rng.multinomial(n, cells)), delta=DELTA, noise=noise) for n in SIZES
    ]
    assert sum(not holds(result, q, kept, cells[0]) for result in results) <= MOST_MISSES
    if q == STATES[0]:
        assert sum(not covers(result, q, shrink=0.4) for result in results) > MOST_MISSES


@pytest.mark.parametrize("case", MIXES)
def test_coverage_of_mixes(case):
    shares, state, settings, frames = MIXES[case]
    mix, rng = Mix(shares, state, settings, frames=frames), np.random.default_rng(0)
    results = [
        estimate(mix.drawn(size, rng), delta=DELTA, noise=Noise.from_dict(settings))
        for size in SIZES
    ]
    assert sum(not covers(result, mix.q) for result in results) <= MOST_MISSES
    if results[-1].q:
        assert sum(not covers(result, mix.q, shrink=0.2) for result in results) > MOST_MISSES
        assert results[-1].epsilon < 1e-3


@pytest.mark.parametrize("q", [STATES[0], STATES[4]])
def test_only_anytime_survives_a_watcher_who_stops_at_the_worst_moment(q):
    runs, delta, rng = 40, 0.2, np.random.default_rng(0)
    cells, kept = PauliModel()(q)
    # This turns the cells' errors into the fidelity's.
    slopes = (PauliModel()(q + 1e-6 * SIGNS[1:] / 4)[0] - cells) / 1e-6
    to_fidelity = np.linalg.pinv(slopes).sum(axis=1)
    misses = {"exact": 0, "anytime": 0}
    for run in range(runs):
        path = np.eye(4, dtype=int)[rng.choice(4, 100_000, p=cells)].cumsum(axis=0)
        sizes = path.sum(axis=1, keepdims=True)
        errors = (path - sizes * cells) / np.sqrt(sizes) @ to_fidelity
        counts = counts_of(path[100 + np.abs(errors[100:]).argmax()])
        for method in misses:
            result = estimate(
                counts, method=method, delta=delta, precision=0.03 if run % 2 else None
            )
            misses[method] += not holds(result, q, kept, cells[0])
    assert misses["anytime"] <= runs * delta
    assert misses["exact"] > stats.binom.isf(1e-4, runs, delta)


def test_the_measured_state_is_the_mean_of_a_source_that_reacts_to_its_bits():
    """It turns to its opposite while the measured correlations run high, to fool a bound."""
    rng, states = np.random.default_rng(0), np.array([werner(0.95), (0.05, 0.05, 0.1, 0.8)])
    misses = [0, 0]
    for _ in range(RUNS):
        counts, used = np.zeros((3, 2), int), []
        for _ in range(30):
            used.append(states[int(counts[:, 0].sum() > 0.7 * counts.sum())])
            sizes = rng.multinomial(100, [0.5, 0.3, 0.2])
            agree = rng.binomial(sizes, (1 + (used[-1] @ SIGNS)[1:]) / 2)
            counts += np.column_stack([agree, sizes - agree])
        zz, xx, yy = counts.tolist()
        measured = estimate(Histogram.of_direct(zz=zz, xx=xx, yy=yy[::-1]), delta=DELTA).measured
        for index, shrink in enumerate((1, 0.1)):
            misses[index] += not covers(measured.input, np.mean(used, axis=0), shrink=shrink)
    assert misses[0] <= MOST_MISSES < misses[1]
