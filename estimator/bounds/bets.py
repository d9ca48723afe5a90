"""Bets on the gauges. Each one that has not won confines the scores' means to a half-space.

States are sorted into cells of a grid, and each cell has its own bets. The true state lies in one
cell, so only that cell's bets can go wrong. Nothing about a bet depends on the outcomes.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from ..circuits.catalogue import BASE_CIRCUITS
from ..model.states import NORMALS, Array, correlations, weights
from .blocks import Block

# Shares of delta, in the order of polytope.FACES. People quote the fidelity, above all its floor.
_SHARES = np.array([0.08, *[0.7 / 12] * 6, 0.22, *[0.7 / 12] * 6])
_MOST_LOST = 0.8  # of the wealth, in one trial
_ONE_CIRCUIT = 0.85
_OWN_PRECISION = 0.85
_FIRST_EDGE = 0.74  # trials


@dataclass(frozen=True, kw_only=True)
class Design:
    """What a family of bets is made for.

    Attributes:
        sizes: The trials of each circuit.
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
    """Return the families of bets that apply now. Over a run their deltas sum to ``delta``."""
    sizes = [block.trials for block in blocks]
    if method == "exact":
        return [Design(sizes=sizes, delta=delta)]
    # A watched run is cut into epochs, in which no circuit's count passes a step of a ladder.
    alone = len(sizes) == 1
    steps = 2 if alone else 10  # in a decade; the bets of a mix need its shares closely
    rungs = [int(steps * math.log10(size / _FIRST_EDGE)) for size in sizes]
    per_decade = steps * len(sizes)
    share = (0.16 if 2 <= sum(rungs) // per_decade < 7 else 0.2 / 11) / per_decade
    share *= _ONE_CIRCUIT if alone else (1 - _ONE_CIRCUIT) / (len(BASE_CIRCUITS) - 1)
    middles = [_FIRST_EDGE * 10 ** ((rung + 0.5) / steps) for rung in rungs]
    if precision is None or not alone:
        return [Design(sizes=middles, delta=delta * share)]
    return [
        Design(sizes=middles, delta=delta * share * (1 - _OWN_PRECISION)),
        Design(
            sizes=[max(precision, 1e-8) ** -2],
            delta=delta * _ONE_CIRCUIT * _OWN_PRECISION,
            precision=precision,
        ),
    ]


def half_spaces(
    blocks: Sequence[Block], design: Design, anchors: Array, coarseness: int
) -> tuple[Array, Array]:
    """Return ``slopes`` and ``floors``, with ``slopes @ means ≥ floors`` in each anchor's cell.

    For anchors of shape (n, 3), the shapes are (n, 14, scores) and (n, 14). Row k bounds face k.
    """
    share = 0.94 if not coarseness else 0.06 / (coarseness * (coarseness + 1))
    levels = -np.log(design.delta * share * _SHARES)
    responses = [
        block.response(inside(anchors, min(design.pitch(coarseness) ** 2 / 16, 0.03)))
        for block in blocks
    ]
    gains = [inverse @ slopes for _, slopes, inverse in responses]
    information = sum(
        size * slopes.swapaxes(1, 2) @ gain
        for size, (_, slopes, _), gain in zip(design.sizes, responses, gains, strict=True)
    )
    ridge = 1e-12 * np.trace(information, axis1=1, axis2=2)[:, None, None] * np.eye(3)
    directions = np.linalg.inv(information + ridge) @ NORMALS.T
    variances = np.tile(np.maximum((directions * (information @ directions)).sum(axis=1), 1e-60), 2)
    # To bound a gauge from above, bet that it is lower than the candidate says.
    stakes = (
        np.sqrt(2 * levels / variances)
        if design.precision is None
        else design.precision / variances
    )
    gradients = [np.concatenate([-(g := gain @ directions), g], axis=2) for gain in gains]
    centres = [
        (means[:, None] @ g)[:, 0] for (means, _, _), g in zip(responses, gradients, strict=True)
    ]
    for block, gradient, centre in zip(blocks, gradients, centres, strict=True):
        worst = centre - (block.possible @ gradient).min(axis=1)
        stakes = np.minimum(stakes, _MOST_LOST / np.maximum(worst, 1e-100))
    floors, slopes = -levels * (1 + 1e-6), []
    for block, gradient, centre in zip(blocks, gradients, centres, strict=True):
        winnings = block.scores @ gradient
        winnings -= centre[:, None]
        winnings *= stakes[:, None]
        floors = floors + block.counts @ np.log1p(winnings) + block.trials * stakes * centre
        slopes.append(block.trials * stakes[:, None] * gradient)
    return np.concatenate(slopes, axis=1).swapaxes(1, 2), floors


def inside(states: Array, margin: float) -> Array:
    """Move rows of (a, b, c) into the physical states, with no weight much below ``margin``."""
    q = np.maximum(weights(*states.T), margin)
    return np.column_stack(correlations(list(q / q.sum(axis=0))))
