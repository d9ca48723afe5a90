"""A bet at a fixed size wins at a lower mark. Each step of that proof, by exact sums."""

import itertools

import numpy as np
import pytest
from any_circuit import DIRECT, Mix, bell_mixture, rotated
from cells import cells_holding, means_at
from oracles import SIGNS
from scipy import stats

from distimator.estimator import Counts, Histogram, Noise
from distimator.estimator.bounds.blocks import blocks_of
from distimator.estimator.bounds.designs import Design
from distimator.estimator.bounds.overshoot import overshoot, tilted_variance
from distimator.estimator.bounds.stakes import place_bets

Q = (0.8, 0.11, 0.06, 0.03)
POLARISED = 0.8 * rotated(bell_mixture(Q), 0.4) + 0.2 * np.diag([1, 0, 0, 0])


def readout(z, x):
    return {side: {"readout_z": z, "readout_x": x} for side in ("alice", "bob")}


SYMMETRIC, LOPSIDED = readout([0.96] * 2, [0.93] * 2), readout([0.95, 0.995], [0.99, 0.96])
RANGES = readout([[0.95, 0.96], [0.985, 0.995]], [[0.98, 0.99], [0.96, 0.97]])


def agreements_of(mix, outcome):
    """Return one trial of double-zx as the four counts would give it."""
    counts = mix.histogram(np.arange(len(mix.chances)) == outcome).counts
    return Histogram.of_counts(Counts(**vars(counts)))


@pytest.mark.parametrize(
    ("name", "state", "true", "declared", "as_counts", "least"),
    [
        ("double-zx", Q, None, None, False, 0.7),
        ("double-zx", POLARISED, SYMMETRIC, SYMMETRIC, False, 0.8),
        ("double-yz", POLARISED, LOPSIDED, LOPSIDED, False, 0.3),
        ("double-zx", POLARISED, LOPSIDED, RANGES, False, 0.1),
        ("double-zx", POLARISED, LOPSIDED, RANGES, True, 0.01),
        ("single-x", POLARISED, LOPSIDED, RANGES, False, 0.4),
        ("direct-z", POLARISED, SYMMETRIC, SYMMETRIC, False, 0.9),
    ],
)
def test_the_floor_lies_below_the_tilted_variance_and_not_by_far(
    name, state, true, declared, as_counts, least
):
    mix, noise = Mix({name: 1}, state, true, frames=[27]), Noise.from_dict(declared)
    each = np.eye(len(mix.chances), dtype=int)
    trials = [
        agreements_of(mix, k) if as_counts else mix.histogram(row) for k, row in enumerate(each)
    ]
    blocks = [blocks_of([(trial.cells(), noise)])[0] for trial in trials]
    design = Design(sizes=[3000], delta=0.01, looked_at_once=True)
    cells = cells_holding((mix.q @ SIGNS)[None, 1:], design)
    (stakes,), _ = place_bets(blocks[:1], design, cells)
    floor, term_range = tilted_variance(blocks[0], stakes, cells)

    factors = 1 + stakes.winnings(np.vstack([block.scores for block in blocks]))[:, :, 0]
    tilted = mix.chances[:, None] * factors / (mix.chances @ factors)
    terms = np.log(factors)
    variance = (tilted * (terms - (tilted * terms).sum(axis=0)) ** 2).sum(axis=0)
    assert (np.ptp(terms, axis=0) <= term_range[:, 0]).all()
    assert (floor[:, 0] <= variance + 1e-30).all()
    assert floor[0, 0] >= least * variance[0]


def chances_to_win(blocks, design, truth, counts, chances):
    """Return each bet's chance to pass its mark, and to pass κ/2 of it, as shares of its δ′.

    ``counts`` has a table for each block: a row for every run, with a column for each score.
    """
    cells = cells_holding(truth[None], design)
    stakes, deltas = place_bets(blocks, design, cells)
    log_wealth = 0
    for block, on_block, table in zip(blocks, stakes, counts, strict=True):
        expected = on_block.winnings(means_at([block], truth[None]).T)[0, :, 0]
        log_wealth += table @ (np.log1p(on_block.winnings(block.scores)[:, :, 0]) - expected)
    marks = np.log(overshoot(blocks, stakes, cells) / deltas)[:, 0]
    return [chances @ (log_wealth >= marks - np.log(k)) / deltas[:, 0] for k in (1, 4)]


@pytest.mark.parametrize("q", [(0.62, 0.15, 0.05, 0.18), Q, (0.9, 0.1, 0, 0)])
def test_no_bet_on_double_selection_wins_more_often_than_its_share(q):
    trials, histogram = 90, Mix({"double-zx": 1}, (0.4, 0.2, 0.2, 0.2)).expected(90)
    (block,) = blocks_of([(histogram.cells(), Noise())])
    truth = (q @ SIGNS)[1:] * (1 - 1e-12)
    cell_chances = (1 + block.scores @ means_at([block], truth[None])[:, 0]) / 4
    firsts = np.indices((trials + 1,) * 3).reshape(3, -1).T
    tables = np.column_stack([firsts, trials - firsts.sum(axis=1)])
    tables = tables[tables[:, 3] >= 0]
    chances = stats.multinomial.pmf(tables, trials, cell_chances)
    design = Design(sizes=[trials], delta=0.3, looked_at_once=True)
    used, with_a_lower_mark = chances_to_win([block], design, truth, [tables], chances)
    assert used.max() <= 1 < with_a_lower_mark.max()


@pytest.mark.parametrize(("trials", "least"), [(200, 0.25), (10**5, 0.8)])
def test_no_bet_on_direct_trials_wins_more_often_than_its_share_and_some_nearly_do(trials, least):
    """Two bases are measured, so that the terms are not identically distributed."""
    truth, sizes = (Q @ SIGNS)[1:], [trials, trials // 2]
    histogram = Histogram.of_direct(zz=(sizes[0] - 9, 9), xx=(sizes[1] - 9, 9))
    blocks = blocks_of([(histogram.cells(), Noise())])
    laws = [stats.binom(n, (1 + mean) / 2) for n, mean in zip(sizes, truth, strict=False)]
    ranges = [np.arange(law.ppf(1e-7), law.isf(1e-7) + 1) for law in laws]
    ranges[1] = ranges[1][:: 1 + trials // 10**4]
    agreed = np.array(list(itertools.product(*ranges))).T
    chances = np.prod([law.pmf(k) for law, k in zip(laws, agreed, strict=True)], axis=0)
    counts = [
        np.where(block.scores.T > 0, k[:, None], n - k[:, None])
        for block, k, n in zip(blocks, agreed, sizes, strict=True)
    ]
    design = Design(sizes=sizes, delta=0.1, looked_at_once=True)
    used, _ = chances_to_win(blocks, design, truth, counts, chances / chances.sum())
    assert least < used.max() <= 1


def test_the_mark_falls_about_sixfold_in_a_long_run():
    histogram = Mix(dict.fromkeys(DIRECT, 1), Q).expected(10**9)
    blocks = blocks_of([(histogram.cells(), Noise())])
    design = Design(sizes=[each.trials for each in blocks], delta=0.01, looked_at_once=True)
    cells = cells_holding((Q @ SIGNS)[None, 1:], design)
    kappa = overshoot(blocks, place_bets(blocks, design, cells)[0], cells)
    assert 1 / 9 < kappa[0, 0] < 1 / 6
