"""Test martingales against each candidate state. See "Bets" in docs/proofs.md.

For a stake vector g and a centre e that do not depend on the outcomes, the *wealth*

    W = Π (1 + g · (yₜ - e)) exp(-g · (Eₜ - e))

is a non-negative supermartingale when Eₜ is the true mean of trial t's scores yₜ. By Ville's
inequality it ever reaches 1/δ′ with probability at most δ′. At a fixed size the same holds of a
lower mark, κ/δ′. The logarithm of W is linear in the blocks' means E, so each bet that has not won
confines them to a half-space.

A grid sorts the states into cells, and each cell has its own bets. The true state lies in one cell,
so only that cell's bets can go wrong.
"""

from collections.abc import Sequence

import numpy as np

from ..model.states import Array
from .blocks import Block
from .designs import Design
from .grid import Lattice
from .overshoot import overshoot
from .stakes import place_bets

_ROUNDING = 1 + 1e-6
_ROWS_AT_ONCE = 64  # Four checks with asymmetric readout have thousands of distinct scores.


def half_spaces(blocks: Sequence[Block], design: Design, cells: Lattice) -> tuple[Array, Array]:
    """Play each cell's bets, and return what they leave: Σ slopes × E ≥ floors, over the scores.

    That is ln W < ln(κ/δ′), written as

        Σ g · Eₜ > Σ ln(1 + g · (yₜ - e)) + Σ g · e - ln(κ/δ′)

    Returns:
        ``slopes`` of the shape (scores, bets, cells), and ``floors`` of the shape (bets, cells).
        E lists the average mean of every score, block after block.
    """
    stakes, deltas = place_bets(blocks, design, cells)
    levels = -np.log(deltas) * _ROUNDING
    if design.looked_at_once:
        levels += np.log(overshoot(blocks, stakes, cells))
    floors, slopes = -levels, []
    for block, on_block in zip(blocks, stakes, strict=True):
        for start in range(0, len(block.counts), _ROWS_AT_ONCE):
            rows = slice(start, start + _ROWS_AT_ONCE)
            gains = np.log1p(on_block.winnings(block.scores[rows]))
            floors += np.tensordot(block.counts[rows], gains, axes=1)
        floors += block.trials * on_block.at_centre
        slopes.append(block.trials * on_block.g)
    if not np.isfinite(floors).all():  # it would rule its cell out, and nobody would know
        raise FloatingPointError("the wealth of a bet is not a number")
    return np.concatenate(slopes), floors
