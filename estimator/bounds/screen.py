"""The plain intervals of a run's scores. They give the search its start, and test the fit.

A bet looks along one direction, so the bets alone can miss that a rare outcome came far too seldom
or too often. See "Plain intervals" in docs/proofs.md.
"""

from collections import Counter
from collections.abc import Sequence

import numpy as np
from numpy.typing import NDArray

from ..model.states import Array
from . import shares
from .blocks import Block, Enclosure, sight
from .designs import Tuning
from .forms import with_worst_settings
from .plain_intervals import mean_intervals
from .polytope import Polytope

_ROUNDING = 1e-14
_NOT_ZERO = 1e-100


class Screen:
    """Intervals that hold together, for the mean of each score and of each pattern's sum."""

    def __init__(self, blocks: Sequence[Block], tuning: Tuning) -> None:
        self._blocks = blocks
        self._sums = [_sums_of_scores(block) for block in blocks]
        self._intervals = []
        calibrations = Counter(block.circuit for block in blocks)
        for block, sums in zip(blocks, self._sums, strict=True):
            # Any circuit may yet join a watched run, so there each of them has a share.
            of_circuit = tuning.share_of_one(calibrations[block.circuit])
            if_watched = of_circuit * shares.of_each_circuit(len(calibrations))
            of_block = 1 / len(blocks) if tuning.method == "exact" else if_watched
            share = shares.PLAIN_INTERVALS * of_block
            possible = block.possible @ sums.T
            middle, reach = (
                (possible.max(axis=0) + possible.min(axis=0)) / 2,
                np.ptp(possible, 0) / 2,
            )
            values = block.scores @ sums.T - middle
            ends = mean_intervals(values, block.counts, reach, tuning.delta * share)
            self._intervals.append(middle + ends)

    def cuts(self, means: Sequence[Enclosure]) -> list[Array]:
        """Return each block's intervals as cuts, of the shape (4, both ends of each, boxes)."""
        cuts = []
        for (forms, errors), sums, ends in zip(means, self._sums, self._intervals, strict=True):
            signed_sums, (low, high) = np.vstack([sums, -sums]), ends
            of_block = with_worst_settings(signed_sums @ forms)
            of_block[0] += np.abs(signed_sums) @ errors + np.hstack([-low, high])[:, None]
            cuts.append(of_block)
        return cuts

    def start(self, signs: Array) -> Polytope | None:
        """Return a box that holds the states with these signs of (a, b, c), if any can fit."""
        seen = sight(self._blocks).seen
        powers = np.vstack([block.model.powers for block in self._blocks])
        sign_of_monomials = (signs**powers).prod(axis=1)
        least, most = np.sort(self._monomials() * sign_of_monomials, axis=0)
        if (most < 0).any():
            return None
        sizes = _sizes_of_factors(powers, least, most, seen)
        if sizes is None:
            return None
        low, high = sizes
        low = np.where(seen, low, -1)
        low, high = np.sort(np.array([low - _ROUNDING, high + _ROUNDING]) * signs, axis=0)
        return Polytope.in_box(low, high)

    def _monomials(self) -> Array:
        """Return the least and greatest aⁱbʲcᵏ that each score's interval allows, in two rows.

        A score's mean is ρ × (monomial + relaxation's pull) + e, so undo e, ρ and the pull in turn.
        """
        ranges = []
        for block, intervals in zip(self._blocks, self._intervals, strict=True):
            low, high = intervals[:, : len(block.model.masks)]
            least = ((low - block.slack) / block.ratio).min(axis=0)
            most = ((high + block.slack) / block.ratio).max(axis=0)
            ranges.append([least - block.pull, most + block.pull])
        return np.hstack(ranges)


def _sizes_of_factors(
    powers: NDArray[np.int64], least: Array, most: Array, seen: Sequence[bool]
) -> tuple[Array, Array] | None:
    """Bound |a|, |b| and |c|, given that each |a|ⁱ |b|ʲ |c|ᵏ lies between ``least`` and ``most``.

    Each is solved for one factor, with the others at the ends of what is known of them so far. So
    a³ bounds a, and then ac² bounds c. Return None if the ranges contradict each other.
    """
    low, high = np.zeros(3), np.ones(3)
    for axis in np.tile(np.flatnonzero(seen), 2):
        rows = powers[:, axis] > 0
        root = 1 / powers[rows, axis]
        of_others = np.where(np.arange(3) == axis, 0, powers[rows])
        others_at_most = np.maximum((high**of_others).prod(axis=1), _NOT_ZERO)
        others_at_least = np.maximum((low**of_others).prod(axis=1), _NOT_ZERO)
        low[axis] = max(low[axis], ((np.maximum(least[rows], 0) / others_at_most) ** root).max())
        high[axis] = min(high[axis], ((most[rows] / others_at_least) ** root).min())
        if low[axis] > high[axis] + _ROUNDING:
            return None
    return low, high


def _sums_of_scores(block: Block) -> Array:
    """Return the weights of the sums that get an interval, one in each row.

    First come the scores themselves. With several checks each pattern of agreements follows: its
    sum is, but for a scale and a shift, 1 if the trial had that pattern and 0 if not.
    """
    model = block.model
    each_score = np.eye(len(model.masks))
    if len(model.masks) == 1:
        return each_score
    return np.vstack([each_score, model.patterns * model.shrink])
