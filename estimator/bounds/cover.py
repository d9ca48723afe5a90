"""Extremes over the region of the four counts of ``double-zx``, covered with boxes from outside.

A box is dropped only when it is shown to hold no state of the region, so the result can only be
too wide. Splitting the boxes that set the extremes makes it tight. The steps are those of
"Covering the region" in docs/proofs.md, "Three binomials".
"""

import itertools
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ..circuits.catalogue import CIRCUITS
from ..circuits.parities import parity
from ..data.counts import Counts
from ..model.apparatus import EITHER_KIND, Apparatus, Distillation
from ..model.noise import Noise
from ..model.states import Array, Value, weights
from . import shares
from .affine import Affine
from .binomials import Score, ScoreRegion, confidence_region, mixture_level
from .forms import constrained, top
from .prediction import Symbols, quantities_of

_FIRST_GRID = 8
_SPLITS = 4
_SPLIT_PER_EXTREME = 4
_MOST_SPLIT = 512  # When all boxes are to be split, there may be at most this many.
_STEPS = _FIRST_GRID << (_SPLITS + 1)  # Every box's centre then falls on a whole step.
_CORNERS = np.array(list(itertools.product((-1, 1), repeat=3))).T
_ROUNDING = 1e-14
_LEVEL_ROUNDING = 1 + 1e-5
_LEAST_A_CUBED = 1e-12  # Below this, c leaves no trace in a c².

# A box is a column of its three centres and its half-width, in steps. A child also has its parent.
_CENTRES, _HALF, _PARENT = slice(0, 3), 3, 4
_ERROR_WEIGHTS = slice(1, 4)  # Among the quantities, these are the weights of Φ-, Ψ+ and Ψ-.


def extremes(
    counts: Counts, method: str, delta: float, noise: Noise, *, over_intervals: bool, misfit: float
) -> Array | None:
    """Return the top of every quantity and of its negative, or None if no state fits.

    The columns are the source's seven gauges, and then those of :func:`quantities_of`.

    Noise intervals are searched with ``over_intervals``, and otherwise taken at their middle.
    ``misfit`` is the deviance of the best state known. If it is large the region may be empty,
    and only splitting every box can show that.

    Returns:
        An array of the shape (2, quantities).
    """
    apparatus, symbols, delta = _enclosed_apparatus(counts, delta, noise, over_intervals)
    region = confidence_region(counts, method, delta)
    boxes = _Boxes(region, apparatus, symbols)
    half = _STEPS // (2 * _FIRST_GRID)
    centres = np.indices((_FIRST_GRID,) * 3).reshape(3, -1) * 2 * half + half
    leaves, tops = boxes.evaluate(np.vstack([centres, np.full(centres.shape[1], half)]))
    for _ in range(_SPLITS):
        if not leaves.size:
            break
        split_all = misfit > region.level and leaves.shape[1] <= _MOST_SPLIT
        split = np.full(leaves.shape[1], split_all)
        highest = min(_SPLIT_PER_EXTREME, len(split))
        split[np.argpartition(tops, -highest, axis=1)[:, -highest:]] = True
        parents = np.repeat(np.flatnonzero(split), 8)
        children, child_tops = boxes.evaluate(np.vstack([_halved(leaves[:, split]), parents]))
        # Near a zero weight a child's own bound can be the worse one, and its parent's holds too.
        child_tops = np.minimum(child_tops, tops[:, children[_PARENT]])
        leaves = np.hstack([leaves[:, ~split], children[:_PARENT]])
        tops = np.hstack([tops[:, ~split], child_tops])
    if not leaves.size:
        return None
    found: Array = tops.max(axis=1).reshape(2, -1)
    return found


def _halved(boxes: NDArray[np.intp]) -> NDArray[np.intp]:
    """Split each box into eight."""
    half = boxes[_HALF] // 2
    centres = boxes[_CENTRES, :, None] + _CORNERS[:, None, :] * half[:, None]
    return np.vstack([centres.reshape(3, -1), np.repeat(half, 8)])


def _enclosed_apparatus(
    counts: Counts, delta: float, noise: Noise, over_intervals: bool
) -> tuple[Apparatus, int, float]:
    """Return the apparatus with its unknowns as symbols, their number, and the delta left.

    Under asymmetric readout, the heralds' three mean signs get confidence sequences of their own.
    """
    symbols = Symbols(noise, CIRCUITS[0], used=over_intervals)
    if not any(Apparatus.of(noise).bias) and symbols.count == 3:
        return Apparatus.of(noise, kind=EITHER_KIND, value_of=symbols), 3, delta
    signs: list[Value] = [1.0]
    for flips in counts.flips:
        score = Score(flips, counts.triplets, exact=False)
        level = mixture_level((flips, counts.triplets - flips), delta * shares.HERALD_SIGNS / 3)
        low, high = score.span(level)
        sign = Affine.between(1 - 2 * high, 1 - 2 * low)
        signs.append(-1 * sign if score.mirrored else sign)
    apparatus = Apparatus.of(noise, signs=signs, kind=EITHER_KIND, value_of=symbols)
    return apparatus, symbols.count, delta * shares.BINOMIALS


class _Boxes:
    """Bounds each quantity, and its negative, from above on boxes in (t, u, v)."""

    def __init__(self, region: ScoreRegion, apparatus: Apparatus, symbols: int) -> None:
        self._scores, self._level = region.scores, region.level * _LEVEL_ROUNDING
        self._apparatus, self._symbols = apparatus, symbols
        self._distillation = Distillation(apparatus)
        self._pulled = [_largest_pull(apparatus, mask) for mask in (1, 2, 3)]
        spans = np.array([score.span(self._level) for score in region.scores])
        self._step = (spans[:, 1:] - spans[:, :1]) / _STEPS
        self._points = spans[:, :1] + self._step * np.arange(1, _STEPS)
        tangents = [score.tangents(p) for score, p in zip(region.scores, self._points, strict=True)]
        self._values, self._rates = np.array(tangents).transpose(1, 0, 2)

    def evaluate(self, boxes: NDArray[np.intp]) -> tuple[NDArray[np.intp], Array]:
        """Return the boxes that may hold a state of the region, and their upper bounds.

        The bounds have the shape (2 × quantities, boxes), with the negatives in the second half.
        """
        at = np.arange(3)[:, None], boxes[_CENTRES] - 1
        half = self._step * boxes[_HALF]
        # A convex score lies above its tangent, so this form is at least 0 in the region.
        inside = np.vstack([self._level - self._values[at].sum(axis=0), -self._rates[at] * half])
        near = top(inside) >= 0
        boxes, inside, centres, half = _chosen(near, boxes, inside, self._points[at], half)

        quantities, possible = self._quantities(centres, half)
        forms = _upper_forms(quantities)
        possible &= (top(forms[:, _ERROR_WEIGHTS]) >= 0).all(axis=0)
        boxes, inside, forms = _chosen(possible, boxes, inside, forms)
        tops = top(constrained(forms, inside[:, None]))

        # Where a weight may be negative on part of a box, it gives a further cut.
        cuts = forms[:, _ERROR_WEIGHTS]
        crossed = cuts[0] < np.abs(cuts[1:]).sum(axis=0)
        on_edge = crossed.any(axis=0)
        empty = np.zeros_like(on_edge)
        if on_edge.any():
            forms, inside, cuts = _chosen(on_edge, forms, inside, cuts)
            # The region's own form goes last. If the cuts make it negative, the box is empty.
            forms = np.concatenate([forms, inside[:, None]], axis=1)
            for weight in np.flatnonzero(crossed.any(axis=1)):
                forms = constrained(forms, cuts[:, weight, None])
            edge_tops = top(constrained(forms[:, :-1], inside[:, None]))
            tops[:, on_edge] = np.minimum(tops[:, on_edge], edge_tops)
            empty[on_edge] = top(forms[:, -1]) < 0
        boxes, tops = _chosen(~empty, boxes, tops)
        return boxes, tops

    def _quantities(self, centres: Array, half: Array) -> tuple[list[Affine], NDArray[np.bool_]]:
        """Enclose every quantity, and say which boxes may hold a physical state.

        The parities' means are 2t - 1 and t (2u - 1) ± (1 - t)(2v - 1). With the noise undone they
        are (z, x, p) = (a³, b², a c²), so a = z^(1/3), b = x^(1/2) and c = p^(1/2) z^(-1/6).
        """
        rarer = Affine.on_boxes(centres, half, self._symbols)
        t, u, v = (1 - p if s.mirrored else p for p, s in zip(rarer, self._scores, strict=True))
        agreeing, differing = t * (2 * u - 1), (1 - t) * (2 * v - 1)
        z, x, p = self._apparatus.ideal([2 * t - 1, agreeing + differing, agreeing - differing])
        for ideal, pulled in zip((z, x, p), self._pulled, strict=True):
            # The margin is added now, because the roots can magnify a rounding error.
            ideal.error = ideal.error + pulled + _ROUNDING

        a_low, a_high = np.cbrt(np.clip([z.low, z.high], 0, 1))
        possible = (np.min([z.high, x.high, p.high], axis=0) >= 0) & (p.low <= a_high)
        possible &= (z.low <= 1) & (x.low <= 1)
        c_low = np.sqrt(np.clip(p.low / np.maximum(a_high, 1e-100), 0, 1))
        c_high = np.sqrt(np.clip(p.high / np.maximum(a_low, 1e-100), 0, 1))
        unseen = z.low < _LEAST_A_CUBED
        c = p.power(1 / 2) * z.power(-1 / 6, floor=_LEAST_A_CUBED)
        a, b = z.power(1 / 3), x.power(1 / 2)
        # The cuts cannot narrow a plain interval, so keep it within the physical states here.
        room = 1 - np.maximum(np.maximum((b - a).low, (a - b).low), 0)
        c_high = np.minimum(np.where(unseen, 1, c_high), room)
        possible &= c_low <= room + _ROUNDING
        source = a, b, c.or_interval(c_low, c_high, also=unseen)
        kept, _ = self._distillation(*source)
        gauges = [*weights(*source), *(each * 0.5 for each in source)]
        return [*gauges, *quantities_of(source, kept, t * u)], possible


def _largest_pull(apparatus: Apparatus, mask: int) -> Value:
    """Bound how far relaxation moves a parity. Four counts do not say which way it pulled."""
    growth: Value = 1
    for pair, axis in parity(CIRCUITS[0], mask).factors:
        pull = apparatus.pulls[pair]
        if axis == 0 and isinstance(pull, Affine):
            growth = growth * (1 + (pull.radius + abs(pull.center)))
    return growth - 1


def _upper_forms(quantities: list[Affine]) -> Array:
    """Return forms above each quantity and then above each negative, as (4, forms, boxes)."""
    center = np.array([each.center for each in quantities])
    error = np.array([each.error for each in quantities])
    slopes = np.array([each.slope for each in quantities]).transpose(1, 0, 2)
    # The symbols after the box's three are unknown settings, which may take their worst values.
    error += np.abs(slopes[3:]).sum(axis=0) + _ROUNDING
    forms = np.concatenate([center[None], slopes[:3]])
    forms = np.concatenate([forms, -forms], axis=1)
    forms[0] += np.vstack([error, error])
    return forms


def _chosen(mask: NDArray[np.bool_], *arrays: NDArray[Any]) -> list[NDArray[Any]]:
    """Select boxes. Indexing by the mask would transpose the memory, and slow all later work."""
    index = np.flatnonzero(mask)
    return [array.take(index, axis=-1) for array in arrays]
