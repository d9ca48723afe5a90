"""The plain intervals of a run's scores. They give the search its start, and test the fit.

A bet looks along one direction, so the bets alone can miss that a rare outcome came far too seldom
or too often. See "Plain intervals" in docs/proofs.md.
"""

from collections import Counter
from collections.abc import Sequence

import numpy as np

from ..circuits.catalogue import BASE_CIRCUITS
from ..model.states import Array
from . import shares
from .blocks import Block, Enclosure, seen_axes
from .designs import Tuning
from .forms import with_worst_settings
from .plain_intervals import mean_intervals
from .polytope import Polytope

_ROUNDING = 1e-14


class Screen:
    """Intervals that hold together, for the mean of each score and of each pattern's sum."""

    def __init__(self, blocks: Sequence[Block], tuning: Tuning) -> None:
        self._blocks = blocks
        self._sums = [_sums_of_scores(block) for block in blocks]
        self._intervals = []
        calibrations = Counter(block.circuit.number for block in blocks)
        for block, sums in zip(blocks, self._sums, strict=True):
            # Any circuit may yet join a watched run, so there each of them has a share.
            rivals = len(BASE_CIRCUITS) * calibrations[block.circuit.number]
            share = shares.PLAIN_INTERVALS / (len(blocks) if tuning.method == "exact" else rivals)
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
        """Bound |a|, |b| and |c| by each score's interval, given their signs."""
        blocks, seen = self._blocks, seen_axes(self._blocks)
        powers = np.vstack([block.model.powers for block in blocks])
        slack = np.hstack([block.slack for block in blocks])
        pulls = np.hstack([block.pull_sizes() for block in blocks])
        ratio = np.hstack([block.ratio for block in blocks])
        intervals = np.hstack(
            [ends[:, : len(b.slack)] for b, ends in zip(blocks, self._intervals, strict=True)]
        )

        # Undo the calibration's ranges and the signs, to leave a range for each |a|ⁱ |b|ʲ |c|ᵏ.
        lowest, highest = (intervals + np.array([-slack, slack]))[:, None] / ratio
        monomials = np.array([lowest.min(axis=0) - pulls, highest.max(axis=0) + pulls])
        least, most = np.sort(monomials * (signs**powers).prod(axis=1), axis=0)
        if (most < 0).any():
            return None

        # Solve each for one factor, with the others at the ends of what is known of them so far.
        low, high = np.zeros(3), np.ones(3)
        for axis in np.tile(np.flatnonzero(seen), 2):
            rows = powers[:, axis] > 0
            root = 1 / powers[rows, axis]
            others = np.where(np.arange(3) == axis, 0, powers[rows])
            strong = np.maximum((high**others).prod(axis=1), 1e-100)
            weak = np.maximum((low**others).prod(axis=1), 1e-100)
            low[axis] = max(low[axis], ((np.maximum(least[rows], 0) / strong) ** root).max())
            high[axis] = min(high[axis], ((most[rows] / weak) ** root).min())
            if low[axis] > high[axis] + _ROUNDING:
                return None
        low = np.where(seen, low, -1)
        low, high = np.sort(np.array([low - _ROUNDING, high + _ROUNDING]) * signs, axis=0)
        return Polytope.in_box(low, high)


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
