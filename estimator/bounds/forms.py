"""Linear forms on a box, stacked along the first axis as a constant and three slopes.

A form is f(ξ) = f₀ + f₁ξ₁ + f₂ξ₂ + f₃ξ₃, where ξ runs over [-1, 1]³. An array of forms has the
shape (4, ...). A *cut* is a form that is at least 0 throughout the confidence region.
"""

import numpy as np

from ..model.states import Array

# Each cut carries its own margin for rounding, which grows with the multiple.
_LARGEST_MULTIPLE = 1e9
_FLAT = 1e-100  # Dividing by a smaller slope than this could overflow.
_AXIS_AND_OTHERS = ((0, 1, 2), (1, 2, 0), (2, 0, 1))


def top(forms: Array) -> Array:
    """Return each form's largest value on the box, which is f₀ + Σ |fₖ|."""
    largest: Array = forms[0] + np.abs(forms[1:]).sum(axis=0)
    return largest


def constrained(forms: Array, cut: Array) -> Array:
    """Add to each form the multiple λ ≥ 0 of ``cut`` that lowers its top most.

    This is Lagrangian duality. Where the cut g is at least 0, f ≤ f + λg, so any λ gives a valid
    bound. We minimise

        top(f + λg) = f₀ + λg₀ + Σ |fₖ + λgₖ|

    It is convex and piecewise linear in λ, with a kink at each -fₖ/gₖ. Its slope starts at
    g₀ - Σ |gₖ| and rises by 2 |gₖ| at kink k. The best λ is the first kink after which the slope is
    not negative: a weighted median. See docs/proofs.md, "Three binomials", step 3 of "Covering the
    region", and "The search".

    Args:
        forms: The forms f, of the shape (4, ...).
        cut: The forms g, of a shape that broadcasts against theirs.

    Returns:
        The forms f + λg.
    """
    weights = np.abs(cut[1:])
    kinks = forms[1:] * (-1 / np.where(weights > _FLAT, cut[1:], np.inf))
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
