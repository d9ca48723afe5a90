"""Linear forms on a box, stacked along the first axis as a constant and three slopes.

A form is f(ξ) = f₀ + f₁ξ₁ + f₂ξ₂ + f₃ξ₃, where ξ runs over [-1, 1]³. An array of forms has the
shape (4, ...), or (4 + K, ...) with further slopes along K unknown settings. A *cut* is
 a form that is at least 0 throughout the confidence region.
"""

import itertools
from functools import cache

import numpy as np
from numpy.typing import NDArray

from ..model.states import Array

ON_A_BOX = 4

# Each cut carries its own margin for rounding, which grows with the multiple.
_LARGEST_MULTIPLE = 1e9
_FLAT = 1e-100  # Dividing by a smaller slope than this could overflow.
_FAR = 1000
_AXIS_AND_OTHERS = ((0, 1, 2), (1, 2, 0), (2, 0, 1))


def top(forms: Array) -> Array:
    """Return each form's largest value on the box, which is f₀ + Σ |fₖ|."""
    largest: Array = forms[0] + np.abs(forms[1:]).sum(axis=0)
    return largest


def with_worst_settings(forms: Array) -> Array:
    """Drop any slopes after the box's three, with each of those symbols at its worse end."""
    if len(forms) == ON_A_BOX:
        return forms
    worst = forms[:ON_A_BOX].copy()
    worst[0] += np.abs(forms[ON_A_BOX:]).sum(axis=0)
    return worst


def constrained(forms: Array, cut: Array) -> Array:
    """Add to each form the multiple λ ≥ 0 of ``cut`` that lowers its top most.

    This is Lagrangian duality. Where the cut g is at least 0, f ≤ f + λg, so any λ gives a valid
    bound. We minimise

        top(f + λg) = f₀ + λg₀ + Σ |fₖ + λgₖ|

    It is convex and piecewise linear in λ, with a kink at each -fₖ/gₖ. Its slope starts at
    g₀ - Σ |gₖ| and rises by 2 |gₖ| at kink k. The best λ is the first kink after which the slope is
    not negative: a weighted median. See docs/proofs.md, "The search".

    Args:
        forms: The forms f, of the shape (4, ...). Slopes along settings have no say in λ.
        cut: The forms g, of a shape that broadcasts against theirs.

    Returns:
        The forms f + λg.
    """
    weights = np.abs(cut[1:ON_A_BOX])
    kinks = forms[1:ON_A_BOX] * (-1 / np.where(weights > _FLAT, cut[1:ON_A_BOX], np.inf))
    # The slope stops being negative once kinks of this much weight have been passed.
    needed = (weights.sum(axis=0) - cut[0]) / 2
    best = np.where(needed > 0, _LARGEST_MULTIPLE, 0.0)
    for axis, one, other in _AXIS_AND_OTHERS:
        kink = kinks[axis]
        # This is the search's inner loop, where a product with a mask is faster than np.where.
        passed = (kinks[one] <= kink) * weights[one] + (kinks[other] <= kink) * weights[other]
        is_far_enough = passed >= needed - weights[axis]
        best = np.minimum(best, np.where(is_far_enough, kink, np.inf))
    lowered: Array = np.maximum(best, 0) * cut
    lowered += forms
    return lowered


def at_a_corner(forms: Array, cuts: Array, typical: int) -> Array:
    """Bound each form with the three cuts that meet where it is greatest.

    Any multiples λ ≥ 0 give a valid bound: the top of f + Σ λⱼ gⱼ. Three cuts can cancel all of a
    form's slopes along the box. The three that do best on the ``typical`` box serve on every box.

    Args:
        forms, cuts: Of the shapes (4 + K, forms, boxes) and (4 + K, cuts, boxes).

    Returns:
        The bounds, of the shape (forms, boxes).
    """
    # On a far larger box, three cuts that fail to enclose a form cannot pass for good ones.
    stretch = np.ones((len(forms), 1))
    stretch[1:ON_A_BOX] = _FAR
    far_forms, far_cuts = forms[..., typical] * stretch, cuts[..., typical] * stretch
    triples = _triples(cuts.shape[1])
    by_triple = _top_with(far_forms[:, :, None], [far_cuts[:, None, each] for each in triples])
    return _top_with(forms, [cuts[:, each] for each in triples[:, by_triple.argmin(axis=1)]])


def _top_with(forms: Array, three_cuts: list[Array]) -> Array:
    """Return the top of f + Σ λⱼ gⱼ. Cramer's rule gives the λ that cancel the slopes of f."""
    u, v, w = (cut[1:ON_A_BOX] for cut in three_cuts)
    cofactors = [_cross(v, w), _cross(w, u), _cross(u, v)]
    determinant = (u * cofactors[0]).sum(axis=0)
    determinant[np.abs(determinant) < _FLAT] = np.inf
    total = forms
    for cut, cofactor in zip(three_cuts, cofactors, strict=True):
        multiple = -(forms[1:ON_A_BOX] * cofactor).sum(axis=0) / determinant
        total = total + np.clip(multiple, 0, _LARGEST_MULTIPLE) * cut
    return top(total)


def _cross(u: Array, v: Array) -> Array:
    """Return the cross product along the first axis, in a third of the time of NumPy's."""
    return np.array([u[i] * v[j] - u[j] * v[i] for _, i, j in _AXIS_AND_OTHERS])


@cache
def _triples(count: int) -> NDArray[np.intp]:
    return np.array(list(itertools.combinations(range(count), 3))).T
