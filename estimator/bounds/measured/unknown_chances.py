"""Bounds the mean of measured pairs whose bases are drawn at random, with unknown chances.

Averaging each bet over its centres cancels the chances, at a price of up to 4.8 nats. See "Unknown
chances" in docs/proofs.md.
"""

import numpy as np

from ...model.states import Array
from .. import shares
from ..forms import constrained, top
from ..polytope import FACE_OFFSETS, FACES, box_under
from .scores import MOST_AFFORDED, PASSES, SIGNS, MeasuredScores, has_settled

BLUR = 0.25
"""w: the half-width of the centres over which the wealth is averaged."""


def stakes_and_levels(
    reach: float, limit: float, delta: float, blur: float = BLUR
) -> tuple[Array, Array]:
    """Return the ladder of stakes λ, and for each stake and face ln(1/δ′) + k ln((L + w)/w′).

    Args:
        reach, limit: The largest size of a score, and L, that of its mean.
        blur: w′, the half-width of the centres about the mean whose wealth is counted.
    """
    stakes = 0.95 / (reach + limit + BLUR) * 2.0 ** -np.arange(len(shares.MEASURED_STAKES))
    chances = delta * np.outer(shares.MEASURED_STAKES, shares.MEASURED_FACES)
    return stakes, np.abs(SIGNS).sum(axis=1) * np.log((limit + BLUR) / blur) - np.log(chances)


def log_wealth(
    values: Array, counts: Array, stakes: Array, means: Array, blur: float = BLUR
) -> Array:
    """Return Σ ½ [ln(1 + λ s (y - θ - w′)) + ln(1 + λ s (y - θ + w′))] over each basis's trials.

    Args:
        values, counts: The scores y, and how often each came in each basis: (m,) and (3, m).
        means: θ, of the shape (3,).

    Returns:
        The shape (3 bases, stakes, 14 faces). A bet's log wealth is the sum over the bases.
    """
    gaps = values - means[:, None, None] - np.array([-blur, blur])[:, None]  # (bases, 2, m)
    by_sign = np.zeros((3, 3, len(stakes)))  # indexed by the sign itself, and then the basis
    for sign in (1, -1):
        terms = np.log1p(sign * stakes[:, None, None, None] * gaps) * counts[:, None]
        by_sign[sign] = terms.sum(axis=3).mean(axis=2).T
    return np.array([by_sign[SIGNS[:, axis], axis].T for axis in range(3)])


def tops(scores: MeasuredScores, delta: float) -> Array | None:
    """Bound each face over the means against which no bet has won, if there are any."""
    values, counts, reach, limit, _, (first_reach, first_limit) = scores
    # The centres were laid out for the first calibration, and may not reach w beyond the mean.
    blur = BLUR - max(limit - first_limit, 0)
    if blur <= 0:
        return np.full(len(FACES), np.inf)
    stakes, levels = stakes_and_levels(first_reach, first_limit, delta, blur)
    affordable = stakes * (reach + first_limit + BLUR) < MOST_AFFORDED
    if not affordable.any():
        return np.full(len(FACES), np.inf)
    stakes, levels = stakes[affordable], levels[affordable]
    box = np.array([[-limit] * 3, [limit] * 3])
    for _ in range(PASSES):
        # The log wealth is concave in each mean, so on the box it lies above its chords.
        low, high = (log_wealth(values, counts, stakes, end, blur) for end in box)
        at_centre = levels * (1 + 1e-6) - (low + high).sum(axis=0) / 2
        cuts = np.array([at_centre, *(low - high) / 2])
        if (top(cuts) < 0).any():
            return None
        centre, half = box.mean(axis=0), np.ptp(box, axis=0) / 2
        faces = np.array([FACE_OFFSETS + FACES @ centre, *(FACES * half).T])
        found: Array = top(constrained(faces[:, None] + np.zeros_like(cuts), cuts)).min(axis=0)
        found += 1e-14
        box, before = np.clip(box_under(found), -limit, limit), box
        if has_settled(box, before):
            break
    return found
