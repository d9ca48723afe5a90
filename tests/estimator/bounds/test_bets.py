"""The steps of the proof for bets, and the search against the region's definition."""

import itertools
from types import SimpleNamespace

import numpy as np
import pytest
from any_circuit import DIRECT, Mix, bell_mixture, covers, rotated, werner
from oracles import SIGNS, distance

from distimator.estimator import CIRCUITS, Noise, estimate
from distimator.estimator.bounds.bets import Design, designs, half_spaces
from distimator.estimator.bounds.blocks import blocks_of
from distimator.estimator.bounds.plain_intervals import mean_intervals
from distimator.estimator.bounds.shares import BETS

READOUT = {side: {"readout_z": [0.9, 0.99], "readout_x": [0.98, 0.93]} for side in ("alice", "bob")}


def means_at(blocks, states):
    return (states[:, None] ** np.vstack([block.model.powers for block in blocks])).prod(axis=2)


@pytest.mark.parametrize("name", ["double-zx", "single-y", "direct-x"])
def test_no_bet_gains_on_average_against_the_true_state(name):
    """After one trial the wealths, weighted by their shares, must average at most delta."""
    mix = Mix({name: 1}, rotated(bell_mixture((0.8, 0.11, 0.06, 0.03)), 0.4), READOUT)
    truth = (mix.q @ SIGNS)[None, 1:]
    anchors, design = (
        np.vstack([truth, truth + 0.05, [0.1, 0.9, 0.1]]),
        Design(sizes=[20], delta=0.3),
    )
    mean = 0
    for outcome, chance in enumerate(mix.chances):
        cells = mix.histogram(np.arange(len(mix.chances)) == outcome).cells()
        blocks = blocks_of([(cells, Noise(**READOUT))])
        for grid in range(3):
            slopes, floors = half_spaces(blocks, design, anchors, grid)
            mean += chance * np.exp(floors - slopes @ means_at(blocks, truth)[0]).sum(axis=1)
    assert (mean <= 0.3).all()
    assert mean[0] > 0.29


@pytest.mark.parametrize("precision", [None, 0.01])
def test_the_shares_of_delta_sum_to_at_most_one_over_a_whole_run(precision):
    spent = {}
    for circuits in range(1, 13):
        sizes = np.ones(circuits)
        for turn in itertools.count():
            if sizes.sum() > 1e15:
                break
            blocks = [SimpleNamespace(trials=n, circuit=CIRCUITS[k]) for k, n in enumerate(sizes)]
            spent |= {
                (*d.sizes, d.precision): d.delta for d in designs(blocks, "anytime", 1, precision)
            }
            sizes[turn % circuits] *= 1.2
    assert 0.95 < sum(spent.values()) <= 1


@pytest.mark.parametrize("precision", [None, 0.01])
def test_a_watched_design_does_not_know_where_one_calibration_ended(precision):
    def designed(*sizes):
        blocks = [SimpleNamespace(trials=n, circuit=CIRCUITS[0]) for n in sizes]
        return designs(blocks, "anytime", 0.01, precision)

    assert designed(10, 9990) == designed(7000, 3000)


def test_a_plain_interval_misses_as_seldom_as_it_says_while_watched():
    rng, misses = np.random.default_rng(0), np.zeros(2)
    for _ in range(100):
        ones = (rng.random(3000) < 0.9).cumsum()
        sizes = np.arange(1, 3001)
        n = 1 + np.argmax(np.abs(ones - 0.9 * sizes)[20:] / np.sqrt(sizes[20:])) + 20
        counts = np.array([ones[n - 1], n - ones[n - 1]])
        low, high = mean_intervals(np.array([[1.0], [-1.0]]), counts, np.ones(1), 0.2)[:, 0]
        middle = (counts[0] - counts[1]) / n
        misses += [not low <= middle + (0.8 - middle) * k <= high for k in (1, 3)]
    assert misses[0] <= 20 < 50 < misses[1]


@pytest.mark.parametrize(
    ("shares", "q", "trials", "excess"),
    [
        ({"double-yz": 1}, (0.62, 0.15, 0.05, 0.18), 10**5, 1.06),
        ({"double-zx": 9, **dict.fromkeys(DIRECT, 1)}, (0.1, 0.8, 0.06, 0.04), 10**4, 1.06),
        ({"single-z": 1, "single-x": 2, "single-y": 1}, werner(0.9), 10**11, 1.06),
        ({"double-xz": 1}, (0.9, 0.1, 0, 0), 3000, 1.3),
        (dict.fromkeys(DIRECT, 1), werner(0.8), 300, 1.1),
    ],
)
def test_the_bounds_hold_every_state_that_no_bet_rules_out_and_little_more(
    shares, q, trials, excess
):
    rng = np.random.default_rng(0)
    histogram = Mix(shares, q, READOUT).drawn(trials, rng)
    result = estimate(histogram, noise=Noise(**READOUT))
    blocks = blocks_of([(histogram.cells(), Noise(**READOUT))])
    (design,) = designs(blocks, "exact", 0.01 * BETS, None)
    pitch, found = design.pitch(0), (result.q @ SIGNS)[None, 1:]
    for scale in (2.4, 0.5, 0.1):  # each round looks closer about the farthest states so far
        farthest = found[np.argsort(np.abs((found - found[0]) @ SIGNS[1:]).sum(axis=1))[-20:]]
        states = rng.choice(farthest, 3000) + scale * result.epsilon * rng.uniform(-1, 1, (3000, 3))
        states = states[(1 + states @ SIGNS[1:] >= 0).all(axis=1)]
        steps = np.floor(np.arcsin(states) / pitch) + np.array([[[0]], [[1]]])
        anchors = np.sin(np.clip(steps * pitch, -np.pi / 2, np.pi / 2).mean(axis=0))
        slopes, floors = half_spaces(blocks, design, anchors, 0)
        allowed = ((slopes @ means_at(blocks, states)[:, :, None])[:, :, 0] >= floors).all(axis=1)
        found = np.vstack([found, states[allowed]])
    inside = (1 + found @ SIGNS[1:]) / 4
    assert len(inside) > 100
    assert all(covers(result, each) for each in inside)
    assert result.epsilon <= excess * distance(inside, result.q).max()
