"""Extremes over a confidence region, found by covering it with boxes from outside.

A box is dropped only when it is shown to hold no state of the region, so the result can only be
too wide. Splitting the boxes that set the extremes makes it tight.
"""

import itertools
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ..counts import Counts
from ..model.apparatus import Apparatus, Value, flip_counts, weights
from ..model.noise import Interval, Noise
from .affine import Affine, Array
from .binomials import Region, Score, confidence_region, mixture_level

_FIRST_GRID = 8
_SPLITS = 4
_SPLIT_PER_EXTREME = 4
_MOST_SPLIT = 512  # boxes at once, when all are split
_STEPS = _FIRST_GRID << (_SPLITS + 1)  # box centres fall on whole steps
_CORNERS = np.array(list(itertools.product((-1, 1), repeat=3))).T
_ROUNDING = 1e-14
_LEVEL_ROUNDING = 1 + 1e-5
_LARGEST_MULTIPLE = 1e9  # each cut carries its own margin for rounding, which grows with it
_SIGN_SHARE = 0.01  # of delta, spent on the mean herald signs when readout is asymmetric

# Rows of Extremes: four weights and three correlations for each state, then one probability.
SOURCE, DISTILLED, SUCCESS = slice(0, 7), slice(7, 14), 14

# Once glibc has freed a block this large, it keeps the search's arrays between splits instead of
# handing them back to the system, which would take a third of an estimate's time.
np.empty(1 << 23, np.uint8)


@dataclass(frozen=True)
class Extremes:
    low: Array
    high: Array


def extremes(
    counts: Counts, method: str, delta: float, noise: Noise, *, over_intervals: bool, misfit: float
) -> Extremes | None:
    """Bound every reported quantity at once, or return None if no state fits the counts.

    Noise intervals are searched with ``over_intervals``, and otherwise taken at their middle.
    ``misfit`` is the deviance of the best state known. If it is large the region may be empty,
    and only splitting every box can show that.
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
        split = np.full(leaves.shape[1], misfit > region.level and leaves.shape[1] <= _MOST_SPLIT)
        highest = min(_SPLIT_PER_EXTREME, len(split))
        split[np.argpartition(tops, -highest, axis=1)[:, -highest:]] = True
        parents = np.repeat(np.flatnonzero(split), 8)
        children, child_tops = boxes.evaluate(np.vstack([_halved(leaves[:, split]), parents]))
        # Near a zero weight a child's own bound can be the worse one, and its parent's holds too.
        children, child_tops = children[:4], np.minimum(child_tops, tops[:, children[4]])
        leaves, tops = (
            np.hstack([leaves[:, ~split], children]),
            np.hstack([tops[:, ~split], child_tops]),
        )
    if not leaves.size:
        return None
    high, negated_low = np.split(tops.max(axis=1), 2)
    return Extremes(low=-negated_low, high=high)


def _halved(boxes: NDArray[np.intp]) -> NDArray[np.intp]:
    """Split boxes, given as columns of (three centres, half-width) in steps, into eight each."""
    half = boxes[3] // 2
    centres = boxes[:3, :, None] + _CORNERS[:, None, :] * half[:, None]
    return np.vstack([centres.reshape(3, -1), np.repeat(half, 8)])


def _enclosed_apparatus(
    counts: Counts, delta: float, noise: Noise, over_intervals: bool
) -> tuple[Apparatus, int, float]:
    """Return the apparatus with its unknowns as symbols, their number, and the delta left."""
    intervals: list[Interval] = []

    def note(interval: Interval) -> float:
        intervals.append(interval)
        return interval.middle

    middle = Apparatus.of(noise, value_of=note)
    symbols = 3 + over_intervals * sum(each.low < each.high for each in intervals)
    unused = iter(np.eye(symbols)[3:, :, None])

    def value_of(interval: Interval) -> Value:
        if not over_intervals or interval.low == interval.high:
            return interval.middle
        slope = next(unused) * (interval.high - interval.low) / 2
        return Affine(np.array([interval.middle]), slope, np.zeros(1))

    if not any(middle.bias) and symbols == 3:
        return middle, symbols, delta
    signs = []
    for flips in flip_counts(counts):
        score = Score(flips, counts.triplets, exact=False)
        level = mixture_level((flips, counts.triplets - flips), delta * _SIGN_SHARE / 3)
        low, high = score.span(level)
        sign = Affine(np.array([1 - low - high]), np.zeros((symbols, 1)), np.array([high - low]))
        signs.append(sign * (-1 if score.mirrored else 1))
    return Apparatus.of(noise, signs, value_of), symbols, delta * (1 - _SIGN_SHARE)


class _Boxes:
    """Bounds each quantity, and its negative, from above on boxes in (t, u, v)."""

    def __init__(self, region: Region, apparatus: Apparatus, symbols: int) -> None:
        self._scores, self._level = region.scores, region.level * _LEVEL_ROUNDING
        self._apparatus, self._symbols = apparatus, symbols
        spans = np.array([score.span(self._level) for score in region.scores])
        self._step = (spans[:, 1:] - spans[:, :1]) / _STEPS
        self._points = spans[:, :1] + self._step * np.arange(1, _STEPS)
        tangents = [score.tangents(p) for score, p in zip(region.scores, self._points, strict=True)]
        self._values, self._rates = np.array(tangents).transpose(1, 0, 2)

    def evaluate(self, boxes: NDArray[np.intp]) -> tuple[NDArray[np.intp], Array]:
        """Return the boxes that may hold a state of the region, and their upper bounds."""
        at = np.arange(3)[:, None], boxes[:3] - 1
        half = self._step * boxes[3]
        # A convex score lies above its tangent, so this form is at least 0 in the region.
        inside = np.vstack([self._level - self._values[at].sum(axis=0), -self._rates[at] * half])
        near = _top(inside) >= 0
        boxes, inside, centres, half = _chosen(near, boxes, inside, self._points[at], half)
        quantities, possible = self._quantities(centres, half)

        center, error = np.array([(q.center, q.error) for q in quantities]).transpose(1, 0, 2)
        slopes = np.array([q.slope for q in quantities]).transpose(1, 0, 2)
        error += np.abs(slopes[3:]).sum(axis=0) + _ROUNDING
        forms = np.concatenate([center[None], slopes[:3]])
        forms = np.concatenate([forms, -forms], axis=1)
        forms[0] += np.vstack([error, error])
        possible &= (_top(forms[:, 1:4]) >= 0).all(axis=0)  # no weight is negative
        boxes, inside, forms = _chosen(possible, boxes, inside, forms)
        cuts = forms[:, 1:4]

        tops = _top(_constrained(forms, inside))
        crossed = cuts[0] < np.abs(cuts[1:]).sum(axis=0)
        edge = crossed.any(axis=0)
        if edge.any():
            forms, inside, cuts = _chosen(edge, forms, inside, cuts)
            forms = np.concatenate([forms, inside[:, None]], axis=1)
            for weight in np.flatnonzero(crossed.any(axis=1)):
                forms = _constrained(forms, cuts[:, weight])
            tops[:, edge] = np.minimum(tops[:, edge], _top(_constrained(forms[:, :-1], inside)))
            edge[edge] = _top(forms[:, -1]) < 0
        boxes, tops = _chosen(~edge, boxes, tops)
        return boxes, tops

    def _quantities(self, centres: Array, half: Array) -> tuple[list[Affine], NDArray[np.bool_]]:
        axes = []
        for axis, score in enumerate(self._scores):
            slope = np.zeros((self._symbols, centres.shape[1]))
            slope[axis] = half[axis]
            rarer = Affine(centres[axis], slope, np.zeros(centres.shape[1]))
            axes.append(1 - rarer if score.mirrored else rarer)
        t, u, v = axes
        agreeing, differing = t * (2 * u - 1), (1 - t) * (2 * v - 1)
        z, x, p = self._apparatus.ideal(2 * t - 1, agreeing + differing, agreeing - differing)
        for ideal in (z, x, p):
            ideal.error = ideal.error + _ROUNDING  # before the roots can magnify it

        a_low, a_high = np.cbrt(np.clip([z.low, z.high], 0, 1))
        possible = (np.min([z.high, x.high, p.high], axis=0) >= 0) & (p.low <= a_high)
        possible &= (z.low <= 1) & (x.low <= 1)
        c_low = np.sqrt(np.clip(p.low / np.maximum(a_high, 1e-100), 0, 1))
        c_high = np.sqrt(np.clip(p.high / np.maximum(a_low, 1e-100), 0, 1))
        unseen = z.low < 1e-12  # c leaves no trace in a c² when a is 0
        c = p.power(1 / 2) * z.power(-1 / 6, floor=1e-12)
        a, b = z.power(1 / 3), x.power(1 / 2)
        # The cuts cannot narrow a plain interval, so keep it within the physical states here.
        room = 1 - np.maximum(np.maximum((b - a).low, (a - b).low), 0)
        c_high = np.minimum(np.where(unseen, 1, c_high), room)
        possible &= c_low <= room + _ROUNDING
        source = a, b, c.or_interval(c_low, c_high, also=unseen)
        kept, _ = self._apparatus.distilled(*source)
        return [*weights(*source), *source, *weights(*kept), *kept, t * u], possible


def _top(forms: Array) -> Array:
    """Return the largest value on the box of linear forms, given as (constant, three slopes)."""
    top: Array = forms[0] + np.abs(forms[1:]).sum(axis=0)
    return top


def _constrained(forms: Array, cut: Array) -> Array:
    """Add to each form the multiple λ ≥ 0 of ``cut`` that lowers its top most.

    Where the cut is at least 0 this can only raise the form, so any λ gives a valid bound. The top
    is convex and piecewise linear in λ, with a kink where each slope cancels, so the best λ is a
    weighted median of the three kinks.
    """
    size = np.abs(cut[1:])
    kinks = forms[1:] * (-1 / np.where(size > 1e-100, cut[1:], np.inf))[:, None]
    needed = (size.sum(axis=0) - cut[0]) / 2
    best = np.where(needed > 0, _LARGEST_MULTIPLE, 0.0)
    for kink, (i, j, k) in zip(kinks, ((0, 1, 2), (1, 2, 0), (2, 0, 1)), strict=True):
        passed = (kinks[j] <= kink) * size[j] + (kinks[k] <= kink) * size[k]
        best = np.minimum(best, np.where(passed >= needed - size[i], kink, np.inf))
    constrained: Array = np.maximum(best, 0) * cut[:, None]
    constrained += forms
    return constrained


def _chosen(mask: NDArray[np.bool_], *arrays: NDArray[Any]) -> list[NDArray[Any]]:
    """Select boxes. Indexing by the mask would transpose the memory, and slow all later work."""
    index = np.flatnonzero(mask)
    return [array.take(index, axis=-1) for array in arrays]
