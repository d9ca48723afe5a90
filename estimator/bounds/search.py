"""Encloses the states that no bet rules out. See "The search" in docs/proofs.md.

The search is a branch and bound in (a, b, c), for one pattern of signs at a time. A box is dropped
only when it is shown to hold no such state, so the result can only be too wide.
"""

import itertools
import math
from collections import Counter
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from ..circuits.catalogue import BASE_CIRCUITS
from ..model.apparatus import Monomials
from ..model.states import NORMALS, OFFSETS, Array
from . import shares
from .affine import Affine
from .bets import Design, designs, half_spaces
from .blocks import Block, seen_axes
from .forms import constrained, top
from .grid import Lattice, lattice
from .plain_intervals import mean_intervals
from .polytope import FACE_OFFSETS, FACES, Polytope, lowest_on_boxes

_MOST_CELLS, _LEAST_CELLS = 1800, 64  # over all patterns of signs, and for each
_REFINEMENTS = 4
_SPLIT_PER_FACE = 6
_GOOD_ENOUGH = 0.005  # of a gauge's interval
_CORNERS = np.array(list(itertools.product((-1, 1), repeat=3)))
_ROUNDING = 1e-14


class _Boxes(NamedTuple):
    """Boxes that may hold a state of the region, one in each row.

    Attributes:
        cell: The cell whose bets judge it.
        tops: Bounds each face over the states in it that no bet rules out.
        doubt: About how much of each top would go if the box were split.
    """

    cell: NDArray[np.intp]
    centres: Array
    halves: Array
    tops: Array
    doubt: Array


def search(
    blocks: Sequence[Block],
    *,
    method: str,
    delta: float,
    signed: Sequence[bool],
    precision: float | None = None,
) -> list[Polytope]:
    """Return the pieces of the confidence region, one for each pattern of signs that survives.

    Args:
        signed: Which of a, b and c may be negative. Any other that is seen is assumed not to be.
    """
    searcher = _Searcher(blocks, plain_intervals(blocks, method, delta * shares.PLAIN_INTERVALS))
    choices = [(1, -1) if signed[axis] and searcher.seen[axis] else (1,) for axis in range(3)]
    starts = [searcher.start(np.array(signs)) for signs in itertools.product(*choices)]
    pieces = [piece for piece in starts if piece]
    for design in designs(blocks, method, delta * shares.BETS, precision):
        volumes = np.array([np.ptp(np.arcsin(piece.box), axis=0).prod() for piece in pieces])
        budgets = np.maximum(_MOST_CELLS * volumes / volumes.sum(), _LEAST_CELLS)
        narrowed = [
            searcher.narrowed(piece, design, budget)
            for piece, budget in zip(pieces, budgets, strict=True)
        ]
        pieces = [piece for piece in narrowed if piece]
    return pieces


def plain_intervals(blocks: Sequence[Block], method: str, delta: float) -> Array:
    """Return the least and the greatest average mean of every score, which hold together."""
    calibrations = Counter(block.circuit.number for block in blocks)
    intervals = []
    for block in blocks:
        # Any circuit may yet join a watched run, so there each of them has a share.
        rivals = len(BASE_CIRCUITS) * calibrations[block.circuit.number]
        share = delta / (len(blocks) if method == "exact" else rivals)
        reach = np.abs(block.possible).max(axis=0)
        intervals.append(mean_intervals(block.scores, block.counts, reach, share))
    return np.hstack(intervals)


class _Searcher:
    def __init__(self, blocks: Sequence[Block], intervals: Array) -> None:
        self._blocks, self._intervals = blocks, intervals
        self.seen = np.array(seen_axes(blocks))

    def start(self, signs: Array) -> Polytope | None:
        """Bound |a|, |b| and |c| by each score's plain interval, given their signs."""
        blocks = self._blocks
        powers = np.vstack([block.model.powers for block in blocks])
        slack = np.hstack([block.slack for block in blocks])
        pulls = np.hstack([block.pull_sizes() for block in blocks])
        ratio = np.hstack([block.ratio for block in blocks])

        # Undo the calibration's ranges and the signs, to leave a range for each |a|ⁱ |b|ʲ |c|ᵏ.
        lowest, highest = (self._intervals + np.array([-slack, slack]))[:, None] / ratio
        monomials = np.array([lowest.min(axis=0) - pulls, highest.max(axis=0) + pulls])
        least, most = np.sort(monomials * (signs**powers).prod(axis=1), axis=0)
        if (most < 0).any():
            return None

        # Solve each for one factor, with the others at the ends of what is known of them so far.
        low, high = np.zeros(3), np.ones(3)
        for axis in np.tile(np.flatnonzero(self.seen), 2):
            rows = powers[:, axis] > 0
            root = 1 / powers[rows, axis]
            others = np.where(np.arange(3) == axis, 0, powers[rows])
            strong = np.maximum((high**others).prod(axis=1), 1e-100)
            weak = np.maximum((low**others).prod(axis=1), 1e-100)
            low[axis] = max(low[axis], ((np.maximum(least[rows], 0) / strong) ** root).max())
            high[axis] = min(high[axis], ((most[rows] / weak) ** root).min())
            if low[axis] > high[axis] + _ROUNDING:
                return None
        low = np.where(self.seen, low, -1)
        low, high = np.sort(np.array([low - _ROUNDING, high + _ROUNDING]) * signs, axis=0)
        return Polytope.in_box(low, high)

    def narrowed(self, piece: Polytope, design: Design, most_cells: float) -> Polytope | None:
        """Cut a piece down by one family of bets, and again while that lets a finer grid fit."""
        left: Polytope | None = piece
        coarseness = math.inf
        while left and coarseness > 0:
            cells = lattice(left.box, design, self.seen, most_cells)
            if cells.coarseness >= coarseness:
                break
            left, coarseness = self._on_cells(left, design, cells), cells.coarseness
        return left

    def _on_cells(self, piece: Polytope, design: Design, cells: Lattice) -> Polytope | None:
        near = (lowest_on_boxes(cells.centres, cells.halves) <= piece.tops).all(axis=1)
        bets = half_spaces(self._blocks, design, cells.anchors[near], cells.coarseness)
        boxes, _ = self._judged(
            bets, np.arange(near.sum()), cells.centres[near], cells.halves[near]
        )
        earlier = np.full(len(FACES), np.inf)
        for _ in range(_REFINEMENTS):
            if not len(boxes.cell):
                break
            best = np.minimum(boxes.tops.max(axis=0), piece.tops)
            enough = _GOOD_ENOUGH * np.tile(best[:7] + best[7:], 2)
            chosen = _worth_splitting(boxes, best, enough)
            if (earlier - best <= enough).all() or not chosen.any():
                break
            earlier, boxes = best, self._split(boxes, chosen, bets)
        if not len(boxes.cell):
            return None
        return Polytope.under(np.minimum(boxes.tops.max(axis=0), piece.tops))

    def _split(self, boxes: _Boxes, chosen: NDArray[np.bool_], bets: tuple[Array, Array]) -> _Boxes:
        """Halve the chosen boxes along every axis that is seen."""
        corners = _CORNERS[(_CORNERS[:, ~self.seen] > 0).all(axis=1)] * self.seen
        parents = np.repeat(np.flatnonzero(chosen), len(corners))
        halves = boxes.halves[parents] / np.where(self.seen, 2, 1)
        centres = boxes.centres[parents] + np.tile(corners, (chosen.sum(), 1)) * halves
        children, kept = self._judged(bets, boxes.cell[parents], centres, halves)
        # A parent's bound holds for its children too, and can be the better one.
        children = children._replace(tops=np.minimum(children.tops, boxes.tops[parents[kept]]))
        columns = zip(boxes, children, strict=True)
        return _Boxes._make(np.concatenate([old[~chosen], new]) for old, new in columns)

    def _judged(
        self, bets: tuple[Array, Array], cell: NDArray[np.intp], centres: Array, halves: Array
    ) -> tuple[_Boxes, NDArray[np.intp]]:
        """Drop the boxes that hold no state, and bound the rest. Also return which were kept."""
        slopes, floors = bets[0][cell], bets[1][cell]
        monomials = Monomials(Affine.on_boxes(centres.T, halves.T))
        enclosed = [mean for block in self._blocks for mean in block.enclosed_means(monomials)]
        # Each mean is a linear form on each box: (boxes, scores, a constant and three slopes).
        means = np.array([[each.center, *each.slope] for each in enclosed]).transpose(2, 0, 1)
        errors = np.array([each.error for each in enclosed]).T + _ROUNDING

        # Each bet becomes a cut: a linear form that is at least 0 wherever the bet has not won.
        cuts = (slopes @ means).transpose(2, 0, 1)
        cuts[0] += (np.abs(slopes) @ errors[:, :, None])[:, :, 0] - floors
        no_bet_won = (top(cuts) >= 0).all(axis=1)
        middles, radii = means[:, :, 0], np.abs(means[:, :, 1:]).sum(axis=2) + errors
        low, high = self._intervals
        in_intervals = ((middles + radii >= low) & (middles - radii <= high)).all(axis=1)
        weights = OFFSETS[:4] + centres @ NORMALS[:4].T + halves.sum(axis=1, keepdims=True) / 4
        physical = (weights >= -_ROUNDING).all(axis=1)
        kept = np.flatnonzero(no_bet_won & in_intervals & physical)
        centres, halves = centres[kept], halves[kept]

        # Each face is bounded with the cut of its own bet.
        face_slopes = halves.T[:, :, None] * FACES.T[:, None]
        faces = np.array([centres @ FACES.T + FACE_OFFSETS, *face_slopes])
        bounded = constrained(faces, cuts[:, kept])
        matters = np.abs(means[kept, :, 1:]).any(axis=1)
        curvature = 3 * halves.max(axis=1, where=matters, initial=0) ** 2
        doubt = np.abs(bounded[1:]).sum(axis=0) + curvature[:, None]
        return _Boxes(cell[kept], centres, halves, top(bounded) + _ROUNDING, doubt), kept


def _worth_splitting(boxes: _Boxes, best: Array, enough: Array) -> NDArray[np.bool_]:
    """Choose, for each face, the few boxes whose own size may be what holds its bound up."""
    holds_up = (boxes.doubt > enough) & (boxes.tops > best - boxes.doubt)
    worth = np.where(holds_up, boxes.tops, -np.inf)
    highest = np.argsort(-worth, axis=0)[:_SPLIT_PER_FACE]
    chosen = np.zeros(len(boxes.cell), bool)
    chosen[highest[np.isfinite(np.take_along_axis(worth, highest, 0))]] = True
    return chosen
