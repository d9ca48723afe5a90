"""Linear forms on a box, stacked along the first axis as a constant and three slopes."""

import numpy as np

from ..model.states import Array

_LARGEST_MULTIPLE = 1e9  # each cut carries its own margin for rounding, which grows with it


def top(forms: Array) -> Array:
    """Return each form's largest value on the box."""
    largest: Array = forms[0] + np.abs(forms[1:]).sum(axis=0)
    return largest


def constrained(forms: Array, cut: Array) -> Array:
    """Add to each form the multiple λ ≥ 0 of ``cut`` that lowers its top most.

    Where the cut is at least 0 this can only raise the form, so any λ gives a valid bound. The top
    is convex and piecewise linear in λ, with a kink where each slope cancels, so the best λ is a
    weighted median of the three kinks.
    """
    size = np.abs(cut[1:])
    kinks = forms[1:] * (-1 / np.where(size > 1e-100, cut[1:], np.inf))
    needed = (size.sum(axis=0) - cut[0]) / 2
    best = np.where(needed > 0, _LARGEST_MULTIPLE, 0.0)
    for kink, (i, j, k) in zip(kinks, ((0, 1, 2), (1, 2, 0), (2, 0, 1)), strict=True):
        passed = (kinks[j] <= kink) * size[j] + (kinks[k] <= kink) * size[k]
        best = np.minimum(best, np.where(passed >= needed - size[i], kink, np.inf))
    lowered: Array = np.maximum(best, 0) * cut
    lowered += forms
    return lowered
