"""The data as scores, with what the model says of their means.

There is one block for each circuit and calibration. Within a block the average mean of a score is

    ρ × (the product of one correlation from each pair) + e

where the ratio ρ and the error e are known only to lie in ranges. See "Scores" and "Settings that
are intervals" in docs/proofs.md.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple, Self

import numpy as np

from ..circuits.catalogue import BASE_CIRCUITS, CIRCUITS, Circuit
from ..circuits.parities import CHECKS, parity
from ..data.histogram import Cells
from ..data.packing import UNKNOWN
from ..model.apparatus import Monomials, Polynomial, product
from ..model.noise import Noise
from ..model.scoring import Scoring, kind_of, pull_sizes, scoring
from ..model.states import Array
from .affine import Affine
from .plain_intervals import mean_intervals

_LEAST_VARIANCE = 1e-13  # keeps the covariance of a certain outcome invertible


class Sample(NamedTuple):
    """All the trials of one calibration, with the target applied."""

    cells: Cells
    noise: Noise


class Response(NamedTuple):
    """How a block's k scores behave at each of n states.

    Attributes:
        means: E, of the shape (n, k).
        slopes: The derivatives of E by (a, b, c), of the shape (n, k, 3).
        weights: The inverse of the scores' covariance, of the shape (n, k, k).
    """

    means: Array
    slopes: Array
    weights: Array


@dataclass(frozen=True, kw_only=True, eq=False)
class Block:
    """The trials of one circuit under one calibration. Each has k scores, one for each parity.

    Attributes:
        scores: The distinct rows of scores that were seen, ``counts`` times each.
        possible: Every row that a trial could have given.
        ratio: The least and the greatest ρ, of the shape (2, k).
        slack: The largest |e|, of the shape (k,).
        pulls: The least and the greatest pull of relaxation on a, of the shape (2, pairs).
    """

    model: Scoring
    scores: Array
    counts: Array
    possible: Array
    ratio: Array
    pulls: Array
    slack: Array

    @classmethod
    def of(cls, cells: Cells, noise: Noise, delta: float) -> Self:
        """Score one circuit's cells. The ``slack`` is too small with probability ``delta``."""
        model = scoring(noise, CIRCUITS[cells.base[0]])
        scores, possible = model.scores(cells), model.possible
        slack = _readout_slack(model, cells, delta)
        agreements = cells.heralds == UNKNOWN
        if agreements.any():
            possible = np.vstack([possible, model.possible_agreements])
            slack += model.leak
        if _hides_its_heralds(model, cells.where(agreements)):
            plain, contrast, bias = _plain_agreements(model, cells)
            scores = np.where(agreements[:, None], plain / contrast, scores)
            possible = np.vstack([possible, _EVERY_SIGN_OF_TWO_CHECKS / contrast])
            slack += bias / contrast
        # Viewing each row as one value finds the distinct rows far faster than axis=0 does.
        rows = np.ascontiguousarray(scores).view(f"V{scores[0].nbytes}")
        _, first, which = np.unique(rows, return_index=True, return_inverse=True)
        return cls(
            model=model,
            scores=scores[first],
            counts=np.bincount(which.ravel(), cells.trials).astype(float),
            possible=possible,
            ratio=model.ratio,
            pulls=model.pulls(kind_of(cells)),
            slack=slack,
        )

    @property
    def circuit(self) -> Circuit:
        return self.model.circuit

    @property
    def trials(self) -> float:
        return float(self.counts.sum())

    @property
    def observed(self) -> Array:
        """The average of each score."""
        observed: Array = self.counts @ self.scores / self.trials
        return observed

    @property
    def uncertain(self) -> bool:
        """Whether its calibration leaves any doubt about the means."""
        return bool(np.ptp(self.ratio) or np.ptp(self.pulls, axis=0).any() or self.slack.any())

    def at_centre(self) -> Self:
        """Return the block as it would be if every setting were at the value we score with."""
        pulls = np.tile(self.pulls.mean(axis=0), (2, 1))
        slack = np.zeros_like(self.slack)
        return replace(self, ratio=np.ones_like(self.ratio), pulls=pulls, slack=slack)

    def enclosed_means(self, monomials: Monomials) -> list[Affine]:
        """Enclose each score's mean, over all settings, on the boxes that ``monomials`` holds."""
        means = []
        for terms, ratio, slack in zip(self.products, self.ratio.T, self.slack, strict=True):
            mean = monomials.value(terms) * Affine.between(*ratio)
            means.append(mean + Affine.between(-slack, slack))
        return means

    def pull_sizes(self) -> Array:
        """Return the most by which relaxation moves each product away from its monomial."""
        return pull_sizes(self.circuit, np.abs(self.pulls).max(axis=0))

    def response(self, states: Array) -> Response:
        """Return the model at physical states of the shape (n, 3).

        It leaves relaxation's pull out, so it depends on nothing that the data hold.
        """
        powers = self.model.powers
        # table[n, axis, p] is that correlation to the power p.
        table = np.cumprod(np.stack([np.ones_like(states), states, states, states], -1), axis=-1)
        factors = table[:, range(3), powers]
        lowered = table[:, range(3), np.maximum(powers - 1, 0)]
        means = factors.prod(axis=-1)
        slopes = powers * lowered * factors[..., [1, 2, 0]] * factors[..., [2, 0, 1]]
        covariance = self.model.second_moments(means) - means[:, :, None] * means[:, None]
        weights = np.linalg.inv(covariance + _LEAST_VARIANCE * np.eye(len(powers)))
        return Response(means, slopes, weights)

    def pulled_means(self, states: Array) -> Array:
        """Return the means at states of the shape (n, 3), with every setting at its centre."""
        if not self.pulls.any():
            means: Array = (states[:, None] ** self.model.powers).prod(axis=2)
            return means
        monomials = Monomials(list(states.T))
        return np.column_stack([monomials.value(each) for each in self.at_centre().products])

    @cached_property
    def products(self) -> list[Polynomial]:
        """Each score's product of correlations, with relaxation's pull as an unknown."""
        pulls = [Affine.between(*each) for each in self.pulls.T]
        return [product(parity(self.circuit, mask), pulls) for mask in self.model.masks]


def blocks_of(samples: Sequence[Sample], delta: float = 0.01) -> list[Block]:
    """Score the samples. A trial that also measures its kept pair counts by its checks alone.

    Some block's slack is too small with probability at most ``delta``.
    """
    share = delta / (len(BASE_CIRCUITS) * len(samples))
    return [
        Block.of(cells.where(cells.base == base), noise, share)
        for cells, noise in samples
        for base in np.unique(cells.base)
    ]


def seen_axes(blocks: Sequence[Block]) -> list[bool]:
    """Return which of a, b and c leave a trace in these circuits."""
    return [any(block.model.powers[:, axis].any() for block in blocks) for axis in range(3)]


def signed_axes(blocks: Sequence[Block]) -> list[bool]:
    """Return which of a, b and c are measured directly, sign and all."""
    return seen_axes([block for block in blocks if not block.circuit.cnots])


def _readout_slack(model: Scoring, cells: Cells, delta: float) -> Array:
    """Bound e. Each of its terms is an error in the bias, times a moment of the other bits."""
    slack = np.zeros(len(model.masks))
    if not model.readout.doubt.any():
        return slack
    for index, mask in enumerate(model.masks):
        leaks = model.readout.leaks(cells, mask)
        if not leaks:
            continue
        amounts, values, sizes = map(np.array, zip(*leaks, strict=True))
        if (cells.heralds != UNKNOWN).all():  # the raw outcomes show how large the moments are
            ends = mean_intervals(values.T, cells.trials, sizes, delta / len(model.masks))
            sizes = np.abs(ends).max(axis=0)
        slack[index] = amounts @ sizes / model.gain[index]
    return slack


_EVERY_SIGN_OF_TWO_CHECKS = np.array([[1, 1, 1], [1, -1, -1], [-1, 1, -1], [-1, -1, 1]])


def _hides_its_heralds(model: Scoring, agreements: Cells) -> bool:
    """Four counts do not say which trial had which heralds, and asymmetric readout needs that."""
    varied = len(set(agreements.inverted.tolist())) > 1
    return len(model.masks) > 1 and varied and not model.readout.symmetric(CHECKS)


def _plain_agreements(model: Scoring, cells: Cells) -> tuple[Array, Array, Array]:
    """Return each parity's sign, what shrinks its mean, and the most that the bias adds to it."""
    readout, masks = model.readout, np.array(model.masks)
    signs = (-1.0) ** np.bitwise_count(cells.differs[:, None] & masks)
    z_contrast, x_contrast = readout.contrast[:2].prod(axis=1)
    z_bias, x_bias = np.abs(readout.bias[:2].prod(axis=1))
    contrast = np.array([z_contrast, x_contrast, z_contrast * x_contrast]) * model.gain
    return signs, contrast, np.array([z_bias, x_bias, z_bias + x_bias + z_bias * x_bias])
