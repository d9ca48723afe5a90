"""Encloses the states that no bet rules out, for any mix of circuits.

The search is in (a, b, c), one pattern of signs at a time. A box is dropped only when it is shown
to hold no such state, so the result can only be too wide.
"""

import itertools
import math
from collections.abc import Sequence

import numpy as np

from ..circuits.catalogue import BASE_CIRCUITS
from ..model.apparatus import Monomials
from ..model.states import NORMALS, OFFSETS, Array
from .affine import Affine
from .bets import Design, designs, half_spaces
from .blocks import Block, seen_axes
from .forms import constrained, top
from .plain_intervals import mean_intervals
from .polytope import FACES, Polytope

BETS_SHARE, MEANS_SHARE, SLACK_SHARE = 0.96, 0.03, 0.01  # of delta
_MOST_CELLS, _LEAST_CELLS = 1800, 64  # over all patterns of signs, and for each
_REFINEMENTS = 4
_SPLIT_PER_FACE = 6
_GOOD_ENOUGH = 0.005  # of a gauge's interval
_CORNERS = np.array(list(itertools.product((-1, 1), repeat=3)))
_ROUNDING = 1e-14

Lattice = tuple[Array, Array, Array, int]
"""Each cell's anchor, the centre and half-widths of its share of a box, and the coarseness."""


def search(
    blocks: Sequence[Block],
    *,
    method: str,
    delta: float,
    signed: Sequence[bool],
    precision: float | None = None,
) -> list[Polytope]:
    """Return the parts of the confidence region; none if no state fits.

    Correlations that are seen, and not ``signed``, are assumed not to be negative.
    """
    means = np.hstack(
        [
            mean_intervals(
                block.scores,
                block.counts,
                np.abs(block.possible).max(axis=0),
                # A circuit may yet join a watched run.
                delta * MEANS_SHARE / len(blocks if method == "exact" else BASE_CIRCUITS),
            )
            for block in blocks
        ]
    )
    seen = seen_axes(blocks)
    choices = [(1, -1) if signed[axis] and seen[axis] else (1,) for axis in range(3)]
    starts = [
        _start(blocks, means, np.array(s), np.array(seen)) for s in itertools.product(*choices)
    ]
    parts = [part for part in starts if part]
    for design in designs(blocks, method, delta * BETS_SHARE, precision):
        volumes = np.array([np.ptp(np.arcsin(part.box), axis=0).prod() for part in parts])
        budgets = np.maximum(_MOST_CELLS * volumes / volumes.sum(), _LEAST_CELLS)
        narrowed = [
            _on_finer_grids(part, blocks, means, design, np.array(seen), budget)
            for part, budget in zip(parts, budgets, strict=True)
        ]
        parts = [part for part in narrowed if part]
    return parts


def _start(
    blocks: Sequence[Block], means: Array, signs: Array, seen: np.ndarray
) -> Polytope | None:
    """Bound the sizes of a, b and c by each score alone, given their signs."""
    powers = np.vstack([block.model.powers for block in blocks])
    slack, pulls, ratio = (
        np.hstack(each)
        for each in zip(*((b.slack, b.pull_sizes(), b.ratio) for b in blocks), strict=True)
    )
    ends = (means + np.array([-slack, slack]))[:, None] / ratio
    ends = np.array([ends[0].min(axis=0) - pulls, ends[1].max(axis=0) + pulls])
    least, most = np.sort(ends * (signs**powers).prod(axis=1), axis=0)
    if (most < 0).any():
        return None
    low, high = np.zeros(3), np.ones(3)
    for _ in range(2):
        for axis in np.flatnonzero(seen):
            rows, others = powers[:, axis] > 0, powers * (np.arange(3) != axis)
            root = 1 / powers[rows, axis]
            strong, weak = (
                np.maximum((e ** others[rows]).prod(axis=1), 1e-100) for e in (high, low)
            )
            low[axis] = max(low[axis], ((np.maximum(least[rows], 0) / strong) ** root).max())
            high[axis] = min(high[axis], ((most[rows] / weak) ** root).min())
            if low[axis] > high[axis] + _ROUNDING:
                return None
    low = np.where(seen, low, -1)
    low, high = np.sort(np.array([low - _ROUNDING, high + _ROUNDING]) * signs, axis=0)
    return Polytope.under(np.hstack([np.ones(4), high / 2, np.ones(4), -low / 2]))


def _on_finer_grids(
    part: Polytope,
    blocks: Sequence[Block],
    means: Array,
    design: Design,
    seen: np.ndarray,
    budget: float,
) -> Polytope | None:
    """Cut a part down by one family of bets, and again if that lets a finer grid fit the budget."""
    left: Polytope | None = part
    used = math.inf
    while left and used and (grid := _cells(left.box, design, seen, budget))[3] < used:
        left, used = _narrowed(left, blocks, means, design, seen, grid), grid[3]
    return left


def _narrowed(
    part: Polytope,
    blocks: Sequence[Block],
    means: Array,
    design: Design,
    seen: np.ndarray,
    grid: Lattice,
) -> Polytope | None:
    anchors, centres, halves, coarseness = grid
    near = (
        centres @ FACES.T - halves @ np.abs(FACES.T) + np.hstack([OFFSETS, -OFFSETS]) <= part.tops
    ).all(1)
    anchors, centres, halves = anchors[near], centres[near], halves[near]
    slopes, floors = half_spaces(blocks, design, anchors, coarseness)
    cell: np.ndarray = np.arange(len(anchors))
    kept, tops, doubt = _bounds(blocks, means, slopes, floors, centres, halves)
    cell, centres, halves = cell[kept], centres[kept], halves[kept]
    earlier = np.full(len(FACES), np.inf)
    for _ in range(_REFINEMENTS):
        if not len(cell):
            break
        best = np.minimum(tops.max(axis=0), part.tops)
        enough = _GOOD_ENOUGH * np.tile(best[:7] + best[7:], 2)
        if (earlier - best <= enough).all():
            break
        earlier = best
        # A box is worth splitting if its own size may be what holds a bound up.
        worth = np.where((doubt > enough) & (tops > best - doubt), tops, -np.inf)
        chosen = np.argsort(-worth, axis=0)[:_SPLIT_PER_FACE]
        split = np.zeros(len(cell), bool)
        split[chosen[np.isfinite(np.take_along_axis(worth, chosen, 0))]] = True
        if not split.any():
            break
        corners = _CORNERS[(_CORNERS[:, ~seen] > 0).all(axis=1)] * seen
        parents = np.repeat(np.flatnonzero(split), len(corners))
        small = halves[parents] / (1 + seen)
        middles = centres[parents] + np.tile(corners, (split.sum(), 1)) * small
        within = cell[parents]
        kept, new_tops, new_doubt = _bounds(
            blocks, means, slopes[within], floors[within], middles, small
        )
        new = (
            within[kept],
            middles[kept],
            small[kept],
            np.minimum(new_tops, tops[parents[kept]]),
            new_doubt,
        )
        cell, centres, halves, tops, doubt = (
            np.concatenate([old[~split], added])
            for old, added in zip((cell, centres, halves, tops, doubt), new, strict=True)
        )
    return Polytope.under(np.minimum(tops.max(axis=0), part.tops)) if len(cell) else None


def _cells(box: Array, design: Design, seen: np.ndarray, budget: float) -> Lattice:
    """Tile a box by the finest grid within the budget."""
    angles = np.arcsin(box)
    for coarseness in itertools.count():
        pitch = min(design.pitch(coarseness), np.pi / 2)
        first, last = (
            np.floor(angles[0] / pitch + 1e-13 / pitch),
            np.ceil((angles[1] - 1e-13) / pitch),
        )
        sizes = np.where(seen, np.maximum(last - first, 1), 1)
        if sizes.prod() <= budget:
            break
    axes = []
    for axis in range(3):
        steps = np.clip((first[axis] + np.arange(sizes[axis] + 1)) * pitch, -np.pi / 2, np.pi / 2)
        edges = np.hstack([box[0, axis], np.sin(steps[1:-1]), box[1, axis]])
        anchor = np.sin((steps[1:] + steps[:-1]) / 2) * seen[axis]
        axes.append(np.array([anchor, (edges[1:] + edges[:-1]) / 2, np.diff(edges) / 2]))
    index = np.indices(tuple(sizes.astype(int))).reshape(3, -1)
    anchors, centres, halves = np.stack([axes[k][:, index[k]] for k in range(3)], axis=-1)
    return anchors, centres, halves, coarseness


def _bounds(
    blocks: Sequence[Block],
    means: Array,
    slopes: Array,
    floors: Array,
    centres: Array,
    halves: Array,
) -> tuple[np.ndarray, Array, Array]:
    """Return the boxes that may hold a state, their top on each face, and how loose that may be."""
    monomials = Monomials(Affine.on_boxes(centres.T, halves.T))
    enclosed = [mean for block in blocks for mean in block.enclosed_means(monomials)]
    values = np.array([[each.center, *each.slope] for each in enclosed]).transpose(2, 0, 1)
    errors = np.array([each.error for each in enclosed]).T + _ROUNDING
    cuts = (slopes @ values).transpose(2, 0, 1)
    margins = (np.abs(slopes) @ errors[:, :, None])[:, :, 0]
    cuts[0] += margins - floors
    radii = np.abs(values[:, :, 1:]).sum(axis=2) + errors
    possible = ((values[:, :, 0] + radii >= means[0]) & (values[:, :, 0] - radii <= means[1])).all(
        1
    )
    possible &= (top(cuts) >= 0).all(axis=1)
    possible &= (
        OFFSETS[:4] + centres @ NORMALS[:4].T + halves.sum(1, keepdims=True) / 4 >= -_ROUNDING
    ).all(1)
    kept = np.flatnonzero(possible)
    cuts, centres, halves = cuts[:, kept], centres[kept], halves[kept]
    gauges = np.array(
        [
            centres @ FACES.T + np.hstack([OFFSETS, -OFFSETS]),
            *(halves.T[:, :, None] * FACES.T[:, None]),
        ]
    )
    bounded = constrained(gauges, cuts)
    # What the box's own slopes and curvature add to the bound would shrink if it were split.
    curvature = (
        6 * halves.max(axis=1, where=np.abs(values[kept, :, 1:]).any(axis=1), initial=0) ** 2
    )
    doubt = np.abs(bounded[1:]).sum(axis=0) + curvature[:, None] / 2
    return kept, top(bounded) + _ROUNDING, doubt
