"""Fits the state, and finds the region of all the states that fit."""

import itertools
from collections.abc import Sequence
from dataclasses import replace

import numpy as np
from scipy import special

from ..circuits.parities import OddAxes, parity, single_checks
from ..model.states import physical_weights
from . import shares
from .blocks import Block, Sample, blocks_of, sight
from .designs import Tuning
from .least_squares import best_fit
from .search import Piece, Region, search

# The chance of a χ² below which we look harder for a contradiction.
_WORTH_A_LOOK = 0.01
_AT_THE_EDGE = 1e-9  # a weight


class Fit:
    """The data of one or more calibrations, fitted.

    Attributes:
        point: The (a, b, c) that fits best.
        sight: What the circuits show of it.
        uncertain: Whether a calibration adds a systematic error.
    """

    def __init__(self, samples: Sequence[Sample], tuning: Tuning) -> None:
        self._tuning = tuning
        for_slack = tuning.delta * shares.READOUT_SLACK * tuning.share_of_one(len(samples))
        self.blocks = blocks_of(samples, for_slack)
        self.sight = sight(self.blocks)
        self.uncertain = any(block.uncertain for block in self.blocks)
        self.point, misfit = best_fit(self.blocks, self.sight.signed)
        scores = sum(len(block.model.masks) for block in self.blocks)
        chance = float(special.chdtrc(max(scores - self.sight.rank, 1), misfit))
        self._fits_badly = chance < _WORTH_A_LOOK

    def region(self) -> Region | None:
        """Return the states that fit under some setting, if there are any."""
        return search(self.blocks, self._tuning, self.sight.signed, may_be_empty=self._fits_badly)

    def statistical_epsilon(self) -> float:
        """Return what ``epsilon`` would be if the settings were known. It is a guide, not a bound.

        That is the region at their centres. But those may ask for a state that is not physical, and
        then few states fit, or none, however few the trials were. So an estimate at the edge of the
        physical states is also given the region of scores that fit it.
        """
        known = [block.at_centre() for block in self.blocks]
        regions = [self._search(known, self.sight.signed)]
        if regions[0] is None or min(physical_weights(self.point)) < _AT_THE_EDGE:
            regions.append(
                self._search([block.fitting(self.point) for block in known], self.sight.signed)
            )
        return max((each.hull.about(self.point).epsilon for each in regions if each), default=1.0)

    def needed_signs(self) -> list[OddAxes]:
        """Return what is negative in the states that would fit if any sign were allowed.

        Only those correlations and products count whose sign some check shows, by odd powers.
        """
        circuits = {block.circuit for block in self.blocks}
        odd = {parity(each, bit).odd_axes for each in circuits for bit in single_checks(each)}
        shown = sorted(odd - {()})
        if all(self.sight.signed) or not shown:
            return []
        region = self._search(self.blocks, [True] * 3)
        return negative_in(region, shown) if region else []

    def direct_trials_disagree(self, *, nothing_fits: bool) -> bool:
        """The one test of contradiction for a steady source.

        It says whether the direct trials and the distillations each fit a state, but not the same.
        """
        direct = [block for block in self.blocks if block.circuit.is_direct]
        others = [block for block in self.blocks if not block.circuit.is_direct]
        if not (direct and others):
            return False
        if not (nothing_fits or self._fits_badly):
            return False
        of_a_part = replace(self._tuning, declared=None)
        measured, inferred = (
            search(each, of_a_part, self.sight.signed) for each in (direct, others)
        )
        if not (measured and inferred):
            return False
        both = itertools.product(measured.pieces, inferred.pieces)
        return nothing_fits or not any(one.states.meets(other.states) for one, other in both)

    def _search(self, blocks: Sequence[Block], signed: Sequence[bool]) -> Region | None:
        return search(blocks, self._tuning, signed)


def negative_in(region: Region, products: Sequence[OddAxes]) -> list[OddAxes]:
    """Return the products that are negative in every piece, or failing that in some piece."""
    by_piece = {axes: [_is_negative(piece, axes) for piece in region.pieces] for axes in products}
    in_all = [axes for axes, found in by_piece.items() if all(found)]
    return in_all or [axes for axes, found in by_piece.items() if any(found)]


def _is_negative(piece: Piece, axes: OddAxes) -> bool:
    """A product is greatest at a corner of the box."""
    corners = itertools.product(*piece.states.box.T[list(axes)])
    return bool(max(np.prod(corner) for corner in corners) < 0)
