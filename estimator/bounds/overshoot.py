"""By how much a bet that is settled only once may lower its mark.

Markov's inequality, P(W ≥ 1/δ′) ≤ δ′, is tight only if a wealth that passes the mark lands exactly
on it. But ln W is a sum of independent terms, and spreads out. By the Berry-Esseen theorem,

    P(W ≥ κ/δ′) ≤ δ′        with κ = min(1, (1/√(2π) + 1.12 R) / s)

Here R is the largest range of a term, and s² is the variance of ln W under the law that is tilted
by W. See "The overshoot" in docs/proofs.md.
"""

import math
from collections.abc import Sequence

import numpy as np

from ..model.states import Array
from ..model.waits import NOT_TIMED
from .blocks import Block
from .grid import Lattice
from .stakes import Stakes

_BERRY_ESSEEN = 0.56  # for terms that need not be identically distributed (Shevtsova, 2010)
_ROUNDING = 1e-12


def overshoot(blocks: Sequence[Block], stakes: Sequence[Stakes], cells: Lattice) -> Array:
    """Return κ, of the shape (bets, cells). It holds for every state in a cell, and any setting."""
    variances, ranges = [], []
    for block, on_block in zip(blocks, stakes, strict=True):
        variance, term_range = tilted_variance(block, on_block, cells)
        variances.append(block.trials * variance)
        ranges.append(term_range)
    spread = np.sqrt(np.sum(variances, axis=0))
    peak = 1 / math.sqrt(2 * math.pi) + 2 * _BERRY_ESSEEN * np.max(ranges, axis=0)
    kappa: Array = peak / np.maximum(spread, peak)
    return kappa


def tilted_variance(block: Block, stakes: Stakes, cells: Lattice) -> tuple[Array, Array]:
    """Return a floor on the tilted variance of one trial's term ln(1 + x), and the term's range R.

    Here x = g · (y - e) are the trial's winnings. That variance is at least

        Var(x) × [(R/2) / sinh(R/2)]² / (1 + E x)²

    Both results have the shape (bets, cells). The floor is on the average over the block's trials.
    """
    winnings = stakes.winnings(block.possible)
    term_range = np.log1p(winnings.max(axis=0)) - np.log1p(winnings.min(axis=0)) + _ROUNDING
    deviation, mean = _deviation_and_mean(block, stakes, cells)
    if block.model.level != NOT_TIMED:  # that ceiling holds only for their average
        mean = np.maximum(winnings.max(axis=0), 0)
    flattened = (term_range / 2) / np.sinh(term_range / 2)
    return (deviation * flattened / (1 + mean)) ** 2, term_range


def _deviation_and_mean(block: Block, stakes: Stakes, cells: Lattice) -> tuple[Array, Array]:
    """Return a floor on the standard deviation of a trial's winnings, and a ceiling on their mean.

    Readout only adds to the variance that the pattern of agreements already has. So we work with
    the winnings x̃ that each pattern gives on average. The chance of a pattern is linear in the
    scores' means E, and so is the mean of x̃².
    """
    model, stake_sizes = block.model, np.abs(stakes.g)
    # Throughout a cell, E is within this radius of the middle.
    middle = model.means(cells.centres).T[:, None]
    largest = model.means(np.abs(cells.centres) + cells.halves).T[:, None]
    radius = largest - np.abs(middle) + block.wander[:, None, None] + _ROUNDING

    # Under symmetric readout the pattern as read fixes the scores. Otherwise take the true one.
    signs = model.patterns
    shrink = model.shrink if model.readout.symmetric(model.masks[-1]) else model.gain
    squared_winnings = stakes.winnings(signs / shrink) ** 2

    # The least mean of x̃². A pattern has the chance (1 + Σ signs × shrink × E) / patterns.
    slopes = np.tensordot((signs * shrink).T, squared_winnings, axes=1) / len(signs)
    least_rise = (slopes * middle - np.abs(slopes) * radius).sum(axis=0)
    least_mean_square = squared_winnings.mean(axis=0) + least_rise

    # The greatest size of the mean of x̃, which is g · (E - e).
    mean_at_middle = (stakes.g * middle).sum(axis=0) - stakes.at_centre
    greatest_mean = np.abs(mean_at_middle) + (stake_sizes * radius).sum(axis=0)

    # An error in the readout's calibration moves the true winnings from x̃ by at most this.
    misread = np.tensordot(block.misread, stake_sizes, axes=1)
    # Trials that bring their own waits have means that scatter about their average.
    scattered = greatest_mean + np.tensordot(model.spread(), stake_sizes, axes=1)
    least_deviation = np.sqrt(np.maximum(least_mean_square - scattered**2, 0))
    return np.maximum(least_deviation - misread, 0), greatest_mean + misread
