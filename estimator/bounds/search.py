"""Encloses the states that no bet rules out. See "The search" in docs/proofs.md.

The search is a branch and bound in (a, b, c), for one pattern of signs at a time. A box is dropped
only when it is shown to hold no such state, so the result can only be too wide.
"""

import itertools
import math
from collections.abc import Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from ..model.states import Array
from .bets import half_spaces
from .blocks import Block, sight
from .boxes import Boxes
from .designs import Design, Tuning, designs
from .forms import at_a_corner, constrained, top
from .grid import Lattice, lattice
from .polytope import FACES, Polytope
from .screen import Screen

_MOST_CELLS, _LEAST_CELLS = 1800, 64  # over all patterns of signs, and for each
_MOST_CELLS_OF_ALL_BLOCKS = 150_000  # which limits the memory that many calibrations take
_REFINEMENTS = 4
_SPLIT_PER_FACE = 6
_MOST_HALVINGS, _MOST_TO_HALVE = 5, 200  # to show that a piece is empty
_MOST_CUTS = 14
_ENOUGH_IF_QUOTED, _ENOUGH_OTHERWISE = 0.002, 0.01  # of a gauge's interval
_WEIGHTS = 4  # the first faces, which are cuts too: no weight is negative


class Piece(NamedTuple):
    """The part of a region with one pattern of signs. It lies in ``states``, and in the boxes."""

    states: Polytope
    boxes: Boxes


class Region(NamedTuple):
    """The states that fit some blocks."""

    blocks: Sequence[Block]
    pieces: Sequence[Piece]

    @property
    def hull(self) -> Polytope:
        return Polytope.around([piece.states for piece in self.pieces])

    @property
    def is_split_by_a_sign(self) -> bool:
        """Whether some correlation may be positive or negative, but not 0."""
        lows, highs = np.stack([piece.states.box for piece in self.pieces], axis=1)
        has_both = (lows > 0).any(axis=0) & (highs < 0).any(axis=0)
        has_zero = ((lows <= 0) & (highs >= 0)).any(axis=0)
        return bool((has_both & ~has_zero).any())


class _Judged(NamedTuple):
    """Boxes that may hold a state of the region.

    Attributes:
        tops: Bounds each face over the states in a box that no bet rules out.
        doubt: About how much of each top would go if the box were split.
    """

    boxes: Boxes
    tops: Array
    doubt: Array


def search(
    blocks: Sequence[Block], tuning: Tuning, signed: Sequence[bool], *, may_be_empty: bool = False
) -> Region | None:
    """Return the confidence region, or None if no state fits.

    Args:
        signed: Which of a, b and c may be negative. Any other that is seen is assumed not to be.
        may_be_empty: Whether the best fit is so poor that it pays to try to drop every box.
    """
    if tuning.method == "anytime":
        scorings = 2 ** sum(block.scores_may_change for block in blocks)
        tuning = replace(tuning, delta=tuning.delta / scorings)
    screen = Screen(blocks, tuning)
    searcher = _Searcher(blocks, screen)
    choices = [(1, -1) if signed[axis] and searcher.seen[axis] else (1,) for axis in range(3)]
    starts = [screen.start(np.array(signs)) for signs in itertools.product(*choices)]
    left = [states for states in starts if states]
    most_cells = min(_MOST_CELLS, _MOST_CELLS_OF_ALL_BLOCKS / len(blocks))
    for design in designs(blocks, tuning):
        volumes = np.array([np.ptp(np.arcsin(states.box), axis=0).prod() for states in left])
        budgets = np.maximum(most_cells * volumes / volumes.sum(), _LEAST_CELLS)
        narrowed = [
            searcher.narrowed(states, design, budget)
            for states, budget in zip(left, budgets, strict=True)
        ]
        pieces = [piece for piece in narrowed if piece]
        left = [piece.states for piece in pieces]
    if may_be_empty:
        pieces = [piece for piece in pieces if not searcher.is_empty(piece)]
    return Region(blocks, pieces) if pieces else None


class _Searcher:
    def __init__(self, blocks: Sequence[Block], screen: Screen) -> None:
        self._blocks, self._screen = blocks, screen
        self.seen = np.array(sight(blocks).seen)

    def narrowed(self, states: Polytope, design: Design, most_cells: float) -> Piece | None:
        """Cut states down by one family of bets, and again while that lets a finer grid fit."""
        piece, coarseness = None, math.inf
        while coarseness > 0:
            cells = lattice(states.box, design, self.seen, most_cells)
            if cells.coarseness >= coarseness:
                break
            piece = self._on_cells(states, design, cells)
            if piece is None:
                break
            states, coarseness = piece.states, cells.coarseness
        return piece

    def is_empty(self, piece: Piece) -> bool:
        """Try harder to drop every box: halve them all, and test their cuts several at a time.

        Near a zero weight, each of a few cuts can leave a part of a box that the others rule out.
        """
        boxes = piece.boxes
        for _ in range(_MOST_HALVINGS):
            if len(boxes) > _MOST_TO_HALVE:
                return False
            boxes = self._judged(boxes.halved(self.seen)[0])[0].boxes
            if not len(boxes):
                return True
            weights, least = boxes.faces()[:, :_WEIGHTS], np.zeros(len(boxes))
            for cuts in self._screen.cuts(boxes.means(self._blocks)):
                # Every three of them are tried, so a circuit with many offers only its tightest.
                tightest = np.sort(top(cuts[..., boxes.middle()]).argsort()[:_MOST_CUTS])
                offered = np.concatenate([cuts[:, tightest], weights], axis=1)
                tops = at_a_corner(cuts, offered, boxes.middle())
                least = np.minimum(least, tops.min(axis=0))
            boxes = boxes.take(least >= 0)
        return not len(boxes)

    def _on_cells(self, states: Polytope, design: Design, cells: Lattice) -> Piece | None:
        cells = cells.where(states.may_meet(cells.centres, cells.halves))
        bets = half_spaces(self._blocks, design, cells)
        each_cell = np.arange(len(cells.centres))
        judged, _ = self._judged(Boxes(cells.centres, cells.halves, each_cell, *bets))
        whole_cells = judged.boxes
        earlier = np.full(len(FACES), np.inf)
        for _ in range(_REFINEMENTS):
            if not len(judged.boxes):
                break
            best = np.minimum(judged.tops.max(axis=0), states.tops)
            enough = np.tile(_good_enough(widths=best[:7] + best[7:]), 2)
            chosen = _worth_splitting(judged, best, enough)
            if (earlier - best <= enough).all() or not chosen.any():
                break
            earlier, judged = best, self._split(judged, chosen)
        if not len(judged.boxes):
            return None
        left = Polytope.under(np.minimum(judged.tops.max(axis=0), states.tops))
        if left is None:
            return None
        boxes = whole_cells.take(np.isin(whole_cells.cell, judged.boxes.cell)).within(left)
        return Piece(left, boxes) if len(boxes) else None

    def _split(self, judged: _Judged, chosen: NDArray[np.bool_]) -> _Judged:
        """Halve the chosen boxes along every axis that is seen."""
        halves, parents = judged.boxes.take(chosen).halved(self.seen)
        children, kept = self._judged(halves)
        # A parent's bound holds for its children too, and can be the better one.
        tops = np.minimum(children.tops, judged.tops[chosen][parents[kept]])
        return _Judged(
            boxes=judged.boxes.take(~chosen).joined(children.boxes),
            tops=np.vstack([judged.tops[~chosen], tops]),
            doubt=np.vstack([judged.doubt[~chosen], children.doubt]),
        )

    def _judged(self, boxes: Boxes) -> tuple[_Judged, NDArray[np.intp]]:
        """Drop the boxes that hold no state, and bound the rest. Also return which were kept."""
        means = boxes.means(self._blocks)
        by_bets, faces = boxes.cuts(means), boxes.faces()
        every_cut = [by_bets, faces[:, :_WEIGHTS], *self._screen.cuts(means)]
        kept = np.flatnonzero(np.all([top(cuts).min(axis=0) >= 0 for cuts in every_cut], axis=0))
        boxes = boxes.take(kept)

        # Each face is bounded with the cut of its own bet.
        bounded = constrained(faces.take(kept, axis=-1), by_bets[:, : len(FACES)].take(kept, -1))
        curvature = 3 * boxes.halves[:, self.seen].max(axis=1) ** 2
        doubt = np.abs(bounded[1:]).sum(axis=0) + curvature
        return _Judged(boxes, top(bounded).T, doubt.T), kept


def _good_enough(widths: Array) -> Array:
    """Return how much slack each gauge may keep. People quote the fidelity, and the widest one."""
    is_quoted = widths > 0.95 * widths.max()
    is_quoted[0] = True
    return widths * np.where(is_quoted, _ENOUGH_IF_QUOTED, _ENOUGH_OTHERWISE)


def _worth_splitting(judged: _Judged, best: Array, enough: Array) -> NDArray[np.bool_]:
    """Choose, for each face, the few boxes whose own size may be what holds its bound up."""
    holds_up = (judged.doubt > enough) & (judged.tops > best - judged.doubt)
    worth = np.where(holds_up, judged.tops, -np.inf)
    highest = np.argsort(-worth, axis=0)[:_SPLIT_PER_FACE]
    chosen = np.zeros(len(judged.boxes), bool)
    chosen[highest[np.isfinite(np.take_along_axis(worth, highest, 0))]] = True
    return chosen
