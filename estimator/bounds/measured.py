"""The mean state of pairs that were measured directly, in bases drawn at random.

It needs no steady source and no independent pairs, and holds at all sizes at once.
"""

import numpy as np

from ..model.states import NORMALS, OFFSETS, Array
from .forms import constrained, top
from .least_squares import nearest
from .polytope import FACES, Polytope

_BLUR = 0.25  # the half-width of the centres over which the wealth is averaged
_RUNGS = 2.0 ** -np.arange(24)
_RUNG_SHARES = np.where(np.arange(24) < 8, 0.1, 0.2 / 16)
_FACE_SHARES = np.array([0.14, *[0.06] * 6] * 2)
_PASSES = 5


def measured_region(
    scores: Array, trials: np.ndarray, axes: np.ndarray, *, reach: float, slack: float, delta: float
) -> tuple[Polytope | None, Array]:
    """Return the states that fit, if any do, and the best of them.

    Each score came in ``trials`` trials, and its mean is within ``slack`` of the correlation
    ``axes``. No score could have exceeded ``reach`` in size.
    """
    values, which = np.unique(scores, return_inverse=True)
    counts = np.zeros((3, len(values)))
    np.add.at(counts, (axes, which), trials)
    sizes = counts.sum(axis=1)
    limit = 1 + slack  # on a score's mean
    signs = -np.sign(FACES)  # to bound a gauge from above, bet that it is lower
    stakes = 0.95 / (reach + limit + _BLUR) * _RUNGS[:, None]
    levels = np.abs(signs).sum(axis=1) * np.log(limit / _BLUR + 1)
    levels = levels - np.log(delta * _RUNG_SHARES[:, None] * _FACE_SHARES)
    box = np.array([[-limit] * 3, [limit] * 3])
    for _ in range(_PASSES):
        # The log wealth is concave in each mean, so on the box it lies above its chords.
        gaps = values - (box[:, None, :, None] + np.array([-_BLUR, _BLUR])[:, None, None])
        wealth = np.array(
            [
                (np.log1p(s * stakes[..., None, None, None] * gaps) * counts).sum(-1).mean(2)
                for s in (-1, 0, 1)
            ]
        )
        ends = np.stack([wealth[signs[:, k].astype(int) + 1, :, :, k] for k in range(3)])
        low, high = ends.transpose(3, 0, 2, 1)  # each (axis, rung, face)
        cuts = np.array([levels * (1 + 1e-6) - (low + high).sum(axis=0) / 2, *(low - high) / 2])
        if (top(cuts) < 0).any():
            return None, np.zeros(3)
        centre, half = box.mean(axis=0), np.ptp(box, axis=0) / 2
        gauges = np.array([FACES @ centre, *(FACES * half).T])[:, None] + np.zeros_like(cuts)
        tops = top(constrained(gauges, cuts)).min(axis=0) + 1e-14
        box = np.clip(np.array([-tops[11:], tops[4:7]]) * 2, -limit, limit)
    region = Polytope.under(
        tops + np.hstack([OFFSETS, -OFFSETS]) + slack * np.abs(FACES).sum(axis=1)
    )
    means = counts @ values / np.maximum(sizes, 1)
    return region, nearest(means, np.diag(sizes + 1e-6), NORMALS[:4], OFFSETS[:4])
