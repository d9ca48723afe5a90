"""Test martingales against each candidate state. See "Bets" in docs/proofs.md.

For a stake vector g and a centre e that do not depend on the outcomes, the *wealth*

    W = Π (1 + g · (yₜ - e)) exp(-g · (Eₜ - e))

is a non-negative supermartingale when Eₜ is the true mean of trial t's scores yₜ. By Ville's
inequality it ever reaches 1/δ′ with probability at most δ′. The logarithm of W is linear in the
blocks' means E, so each bet that has not won confines them to a half-space.

A grid sorts the states into cells, and each cell has its own 14 bets, one for each face. The true
state lies in one cell, so only that cell's bets can go wrong.
"""

import math
from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from ..model.states import NORMALS, Array, correlations, weights
from . import shares
from .blocks import Block

_MOST_LOST = 0.8  # of the wealth, in one trial
_FIRST_RUNG = 0.74  # trials
_RUNGS_IN_A_DECADE, _RUNGS_FOR_A_MIX = 2, 10  # the bets of a mix need its shares closely
_ROUNDING = 1 + 1e-6


@dataclass(frozen=True, kw_only=True)
class Design:
    """What a family of bets is tuned for. A poor design costs width, and never validity.

    Attributes:
        sizes: The trials of each block.
        precision: A half-width, which sets the stakes in place of the sizes.
        delta: The chance that any of its bets wins against the true state.
    """

    sizes: Sequence[float]
    delta: float
    precision: float | None = None

    def pitch(self, coarseness: int) -> float:
        """Return a cell's width in arcsin(a). Few trials leave a large region, so it is wider."""
        trials = sum(self.sizes)
        return float(2.0**coarseness * max(0.3 * trials**-0.25, 2.5 * trials**-0.5))


def designs(
    blocks: Sequence[Block], method: str, delta: float, precision: float | None
) -> list[Design]:
    """Return the families of bets that apply now. Over a whole run their deltas sum to ``delta``.

    Method ``exact`` is tuned for the actual sizes. Method ``anytime`` rounds each circuit's trials
    to a rung of a geometric ladder, and pays for every *epoch* in which no rung changes.
    """
    if method == "exact":
        return [Design(sizes=[block.trials for block in blocks], delta=delta)]
    totals = Counter[int]()
    for block in blocks:
        totals[block.circuit.number] += int(block.trials)
    alone = len(totals) == 1
    steps = _RUNGS_IN_A_DECADE if alone else _RUNGS_FOR_A_MIX
    rungs = {each: int(steps * math.log10(total / _FIRST_RUNG)) for each, total in totals.items()}
    epochs_in_a_decade = steps * len(totals)
    of_this_mix = delta * shares.circuits_in_use(len(totals))
    of_this_decade = of_this_mix * shares.decade(sum(rungs.values()) // epochs_in_a_decade)
    of_this_epoch = of_this_decade / epochs_in_a_decade
    middles = {each: _FIRST_RUNG * 10 ** ((rung + 0.5) / steps) for each, rung in rungs.items()}
    sizes = _shared_evenly(middles, blocks)
    if precision is None or not alone:
        return [Design(sizes=sizes, delta=of_this_epoch)]
    at_precision = dict.fromkeys(totals, max(precision, 1e-8) ** -2)
    return [
        Design(sizes=sizes, delta=of_this_epoch * (1 - shares.OWN_PRECISION)),
        Design(
            sizes=_shared_evenly(at_precision, blocks),
            delta=of_this_mix * shares.OWN_PRECISION,
            precision=precision,
        ),
    ]


def _shared_evenly(by_circuit: dict[int, float], blocks: Sequence[Block]) -> list[float]:
    """The data may choose where one run ends and the next begins, so a design must not know it."""
    calibrations = Counter(block.circuit.number for block in blocks)
    return [by_circuit[b.circuit.number] / calibrations[b.circuit.number] for b in blocks]


def half_spaces(
    blocks: Sequence[Block], design: Design, anchors: Array, coarseness: int
) -> tuple[Array, Array]:
    """Play each cell's bets, and return what they leave: ``slopes @ E ≥ floors``.

    That is ln W < ln(1/δ′), written as

        Σ g · Eₜ > Σ ln(1 + g · (yₜ - e)) + Σ g · e - ln(1/δ′)

    Args:
        anchors: A state in each of n cells, of the shape (n, 3). Its means are the centres e.
        coarseness: Which grid the cells belong to. Each grid has its own share of δ.

    Returns:
        ``slopes`` of the shape (n, 14, scores), and ``floors`` of the shape (n, 14). E lists the
        average mean of every score, block after block.
    """
    levels = -np.log(design.delta * shares.grid(coarseness) * shares.BET_FACES)
    margin = min(design.pitch(coarseness) ** 2 / 16, 0.03)
    means, directions, variances = _least_squares(blocks, design, inside(anchors, margin))
    centres = [(e[:, None] @ g)[:, 0] for e, g in zip(means, directions, strict=True)]

    # These stakes are the best for a normal variable. The cap keeps every factor positive.
    if design.precision is None:
        stakes = np.sqrt(2 * levels / variances)
    else:
        stakes = design.precision / variances
    for block, direction, centre in zip(blocks, directions, centres, strict=True):
        worst_loss = centre - (block.possible @ direction).min(axis=1)
        stakes = np.minimum(stakes, _MOST_LOST / np.maximum(worst_loss, 1e-100))

    floors, slopes = -levels * _ROUNDING, []
    for block, direction, centre in zip(blocks, directions, centres, strict=True):
        winnings = block.scores @ direction
        winnings -= centre[:, None]
        winnings *= stakes[:, None]
        floors = floors + block.counts @ np.log1p(winnings) + block.trials * stakes * centre
        slopes.append(block.trials * stakes[:, None] * direction)
    return np.concatenate(slopes, axis=1).swapaxes(1, 2), floors


def _least_squares(
    blocks: Sequence[Block], design: Design, states: Array
) -> tuple[list[Array], list[Array], Array]:
    """Return the weighted least-squares estimator of each gauge, linearised at n states.

    With the slopes J and the covariance Σ of each block, the information is I = Σ n Jᵀ Σ⁻¹ J. A
    trial then counts towards a gauge with the gradient ∇ in the direction Σ⁻¹ J I⁻¹ ∇.

    Returns:
        Each block's means (n, k) and directions (n, k, 14), and the variances (n, 14).
    """
    responses = [block.response(states) for block in blocks]
    gains = [each.weights @ each.slopes for each in responses]
    information = sum(
        size * each.slopes.swapaxes(1, 2) @ gain
        for size, each, gain in zip(design.sizes, responses, gains, strict=True)
    )
    # The ridge stands in for a correlation that no circuit sees.
    ridge = 1e-12 * np.trace(information, axis1=1, axis2=2)[:, None, None] * np.eye(3)
    solved = np.linalg.inv(information + ridge) @ NORMALS.T
    variances = np.maximum((solved * (information @ solved)).sum(axis=1), 1e-60)
    directions = []
    for gain in gains:
        upwards = gain @ solved
        # To bound a gauge from above, bet that it is lower than the candidate says.
        directions.append(np.concatenate([-upwards, upwards], axis=2))
    return [each.means for each in responses], directions, np.tile(variances, 2)


def inside(states: Array, margin: float) -> Array:
    """Move rows of (a, b, c) into the physical states, with no weight much below ``margin``."""
    q = np.maximum(weights(*states.T), margin)
    return np.column_stack(correlations(list(q / q.sum(axis=0))))
