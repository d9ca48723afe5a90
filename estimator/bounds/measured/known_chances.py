"""Bounds the mean of measured pairs whose bases are drawn with declared chances.

A score over its basis's chance is unbiased for the pair's correlation, whatever the source does. So
for a stake λ and centres m, the wealth

    W = Π (1 + λ sⱼ (y - mⱼ) / pⱼ) × exp(-λ T Σ sⱼ (θ̄ⱼ - mⱼ))

is a supermartingale, and so is its average over many λ and m. That average falls as Σ sⱼ θ̄ⱼ rises,
which bounds each face directly. See "Declared chances" in docs/proofs.md.
"""

from typing import NamedTuple

import numpy as np

from ...model.states import NORMALS, Array
from .. import shares
from ..polytope import FACE_OFFSETS, FACES, box_under
from .scores import MOST_AFFORDED, PASSES, SIGNS, MeasuredScores, has_settled

# A centre is one of the four Bell states, mixed with white noise to one of these strengths.
_STRENGTHS = np.array([0.2, 0.55, 0.78, 0.92, 0.98])
_CENTRES = (np.sign(NORMALS[:4, None]) * _STRENGTHS[:, None]).reshape(-1, 3)
_MOST_LOST = 0.95  # of the wealth, in one trial
_FIRST_SIZE = 150  # measured pairs
_PRICE_OF_MIXING = 2  # about, in nats
_IF_CHANCES_ARE_WRONG = 5  # times δ, for a steady source
_NEWTON_STEPS = 3
_ROUNDING = 1e-6


class Mixture(NamedTuple):
    """The bets whose wealths are averaged.

    Attributes:
        stakes: λ, of the shape (faces, bets).
        centres: m, of the shape (bets, 3).
        weights: In the average, of the shape (bets,), or (faces, bets) once some are dropped.
    """

    stakes: Array
    centres: Array
    weights: Array


def mixture(chances: Array, reach: float, levels: Array, planned: float | None) -> Mixture:
    """Give each centre the best stake for each of a ladder of sizes. No outcome has a say.

    Args:
        chances: pⱼ. At least one is not 0.
        levels: ln(1/δ′) for each face.
        planned: About how many pairs there will be, if the run's size was fixed beforehand.
    """
    if planned is None:
        by_size = shares.SIZES_IF_WATCHED
        sizes = _FIRST_SIZE / chances.sum() * 4.0 ** np.arange(len(by_size))
    else:
        by_size, sizes = shares.SIZES_IF_FIXED, planned * np.array([0.25, 1, 4])
    by_centre = np.outer(shares.CENTRES_BY_BELL_STATE, shares.CENTRES_BY_STRENGTH)

    # These have the shape (faces, centres). A basis that is never drawn has no bound anyway.
    variances = SIGNS**2 / np.where(chances > 0, chances, 1) @ (reach**2 - _CENTRES**2).T
    best_for_one = np.sqrt(2 * (levels[:, None] + _PRICE_OF_MIXING) / variances)
    largest = _MOST_LOST / _worst_losses(chances, reach, _CENTRES)

    stakes = np.minimum(best_for_one[..., None] / np.sqrt(sizes), largest[..., None])
    return Mixture(
        stakes=stakes.reshape(len(levels), -1),
        centres=np.repeat(_CENTRES, len(sizes), axis=0),
        weights=np.outer(by_centre, by_size).ravel(),
    )


def _worst_losses(chances: Array, reach: float, centres: Array) -> Array:
    """Return the most that one trial can lose for a stake of 1, of the shape (faces, bets)."""
    scales = (SIGNS / np.where(chances > 0, chances, 1)).T[..., None]
    losses: Array = (np.abs(scales) * reach + scales * centres.T[:, None]).max(axis=0)
    return losses


def _affordable(bets: Mixture, chances: Array, reach: float) -> Mixture:
    """Drop the bets that scores of this reach could ruin. They stay as harmless stand-ins."""
    largest = MOST_AFFORDED / _worst_losses(chances, reach, bets.centres)
    weights = np.where(bets.stakes <= largest, bets.weights, 0)
    return Mixture(np.minimum(bets.stakes, largest), bets.centres, weights)


def log_wealth_at_zero(scores: MeasuredScores, chances: Array, bets: Mixture) -> Array:
    """Return ln W where Σ sⱼ θ̄ⱼ = 0, of the shape (faces, bets)."""
    log_wealth: Array = scores.pairs * bets.stakes * (SIGNS @ bets.centres.T)
    for axis in np.flatnonzero(chances):
        gaps = scores.values[:, None, None] - bets.centres[:, axis]
        winnings = bets.stakes * SIGNS[:, axis, None] / chances[axis] * gaps
        log_wealth += np.tensordot(scores.counts[axis], np.log1p(winnings), axes=1)
    return log_wealth


def tops(
    scores: MeasuredScores, chances: Array, delta: float, planned: float | None
) -> Array | None:
    """Bound each face over the means against which its bets have not won, if there are any."""
    levels = -np.log(delta * shares.DECLARED_FACES) * (1 + _ROUNDING)
    first_reach, _ = scores.tuned_for
    bets = mixture(chances, first_reach, levels, planned)
    if scores.reach > first_reach:
        bets = _affordable(bets, chances, scores.reach)
        if not bets.weights.any(axis=1).all():
            return np.full(len(FACES), np.inf)
    with np.errstate(divide="ignore"):
        at_zero = log_wealth_at_zero(scores, chances, bets) + np.log(bets.weights)
    is_blind = (SIGNS[:, chances == 0] != 0).any(axis=1)
    box = np.array([[-scores.limit] * 3, [scores.limit] * 3])
    for _ in range(PASSES):
        starts = at_zero - _luck_of_the_draw(scores, chances, bets, box)
        floors = _least_root(starts, scores.pairs * bets.stakes, levels)
        # Each face is its offset, less a multiple of Σ sⱼ θ̄ⱼ.
        found: Array = FACE_OFFSETS - np.abs(FACES).max(axis=1) * floors + 1e-14
        found[is_blind] = np.inf
        box, before = np.clip(box_under(found), *box), box
        if has_settled(box, before):
            break
    return None if (box[0] > box[1]).any() else found


def _luck_of_the_draw(scores: MeasuredScores, chances: Array, bets: Mixture, box: Array) -> Array:
    """Return what each bet gives up of its gain from bases that did not come as often as declared.

    That gain is λ Σ sⱼ (nⱼ/pⱼ - T)(θ̄ⱼ - mⱼ), at its greatest over the box. A bet keeps at most ln 5
    of it. That seldom binds if the chances are right. If they are wrong by too little to be
    noticed, a steady source is still missed with probability at most 5δ.
    """
    sizes = scores.counts.sum(axis=1)
    excess = np.where(chances > 0, sizes / np.where(chances > 0, chances, 1) - scores.pairs, 0)
    middle, half = box.mean(axis=0), np.ptp(box, axis=0) / 2
    at_middle = (SIGNS * excess) @ (middle - bets.centres).T
    gained = bets.stakes * (at_middle + (np.abs(SIGNS * excess) @ half)[:, None])
    given_up: Array = np.maximum(gained - np.log(_IF_CHANCES_ARE_WRONG), 0)
    return given_up


def _least_root(starts: Array, rates: Array, levels: Array) -> Array:
    """For each face, return an x no greater than where ln Σ exp(starts - rates x) = level.

    The left side is convex and falls. We begin where one term alone reaches the level, and from
    that side Newton's method never passes the root.
    """
    x: Array = ((starts - levels[:, None]) / rates).max(axis=1)
    for _ in range(_NEWTON_STEPS):
        terms = np.exp(starts - levels[:, None] - rates * x[:, None])
        total = terms.sum(axis=1)
        x = x + np.log(total) * total / (terms * rates).sum(axis=1)
    return x
