"""The data as scores, circuit by circuit, with what the model says of their means."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Self

import numpy as np

from ..circuits.catalogue import BASE_CIRCUITS, CIRCUITS
from ..circuits.parities import parity
from ..data.histogram import Cells
from ..data.packing import UNKNOWN
from ..model.apparatus import Monomials, Polynomial, product
from ..model.noise import Noise
from ..model.scoring import Scoring, kind_of, scoring
from ..model.states import Array
from .affine import Affine
from .plain_intervals import mean_intervals

_LEAST_VARIANCE = 1e-13


@dataclass(frozen=True, kw_only=True, eq=False)
class Block:
    """The trials of one circuit. A score's mean is ``ratio`` × its product, within ``slack``.

    Attributes:
        scores: The distinct rows of scores that were seen, ``counts`` times each.
        possible: Every row that a trial could have given.
        ratio, pulls: Two rows each, for the least and the greatest value.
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
        """Score one circuit's cells. ``slack`` fails with probability ``delta``."""
        model = scoring(noise, CIRCUITS[cells.base[0]])
        readout, agreements = model.readout, cells.heralds == UNKNOWN
        scores = model.scores(cells)
        _, first, which = np.unique(scores.view(f"V{scores[0].nbytes}"), True, True)
        slack = np.zeros(len(model.masks))
        for index, mask in enumerate(model.masks if readout.doubt.any() else ()):
            if leaks := readout.leaks(cells, mask):
                amounts, values, sizes = map(np.array, zip(*leaks, strict=True))
                if not agreements.any():
                    ends = mean_intervals(values.T, cells.trials, sizes, delta / len(model.masks))
                    sizes = np.abs(ends).max(axis=0)
                slack[index] = amounts @ sizes / model.gain[index]
        return cls(
            model=model,
            scores=scores[first],
            counts=np.bincount(which.ravel(), cells.trials).astype(float),
            possible=np.vstack(
                [model.possible, *[model.possible_agreements] * int(agreements.any())]
            ),
            ratio=model.ratio,
            pulls=model.pulls(kind_of(cells)),
            slack=slack + model.leak * agreements.any(),
        )

    @classmethod
    def joined(cls, blocks: Sequence[Self]) -> Self:
        """Pool one circuit's trials from several calibrations."""
        ratios, pulls = (
            np.array([getattr(b, name) for b in blocks]) for name in ("ratio", "pulls")
        )
        return cls(
            model=max((block.model for block in blocks), key=lambda each: each.possible.max()),
            scores=np.vstack([block.scores for block in blocks]),
            counts=np.hstack([block.counts for block in blocks]),
            possible=np.vstack([block.possible for block in blocks]),
            ratio=np.array([ratios.min(axis=(0, 1)), ratios.max(axis=(0, 1))]),
            pulls=np.array([pulls.min(axis=(0, 1)), pulls.max(axis=(0, 1))]),
            slack=np.array([block.slack for block in blocks], float).max(axis=0),
        )

    @property
    def trials(self) -> float:
        return float(self.counts.sum())

    @property
    def uncertain(self) -> bool:
        return bool(np.ptp(self.ratio) or np.ptp(self.pulls, axis=0).any() or self.slack.any())

    def at_centre(self) -> Self:
        """Return the block as it would be if every setting were at the value we score with."""
        pulls = np.tile(self.pulls.mean(axis=0), (2, 1))
        return replace(self, ratio=np.ones_like(self.ratio), pulls=pulls, slack=0 * self.slack)

    def enclosed_means(self, monomials: Monomials) -> list[Affine]:
        """Enclose each score's mean on boxes, over all settings."""
        means = []
        for terms, ratio, slack in zip(self.products, self.ratio.T, self.slack, strict=True):
            mean = monomials.value(terms) * Affine.between(*ratio)
            means.append(mean + Affine.between(-slack, slack))
        return means

    def pull_sizes(self) -> Array:
        """Return the most by which relaxation moves each product away from its monomial."""
        sizes = 1 + np.abs(self.pulls).max(axis=0)
        factors = [parity(self.model.circuit, mask).factors for mask in self.model.masks]
        return np.array([math.prod(sizes[k] for k, axis in f if not axis) - 1 for f in factors])

    def response(self, states: Array) -> tuple[Array, Array, Array]:
        """Return the means, their derivatives and the inverse covariance at physical states.

        For states of shape (n, 3), the shapes are (n, scores), (n, scores, 3), (n, scores, scores).
        They leave relaxation's pull out, so they depend on nothing that the data hold.
        """
        powers = self.model.powers
        table = np.cumprod(np.stack([np.ones_like(states), states, states, states], -1), axis=-1)
        factors, lowered = (
            table[:, range(3), each] for each in (powers, np.maximum(powers - 1, 0))
        )
        means = factors.prod(axis=-1)
        slopes = powers * lowered * factors[..., [1, 2, 0]] * factors[..., [2, 0, 1]]
        covariance = self.model.second_moments(means) - means[:, :, None] * means[:, None]
        return means, slopes, np.linalg.inv(covariance + _LEAST_VARIANCE * np.eye(len(powers)))

    def pulled_means(self, states: Array) -> Array:
        """Return the means at states of shape (n, 3), with every setting at its centre."""
        if not self.pulls.any():
            means: Array = (states[:, None] ** self.model.powers).prod(axis=2)
            return means
        monomials = Monomials(list(states.T))
        return np.column_stack([monomials.value(each) for each in self.at_centre().products])

    @cached_property
    def products(self) -> list[Polynomial]:
        pulls = [Affine.between(*each) for each in self.pulls.T]
        return [product(parity(self.model.circuit, mask), pulls) for mask in self.model.masks]


def blocks_of(parts: Sequence[tuple[Cells, Noise]], delta: float = 0.01) -> list[Block]:
    """Score every circuit. A trial that also measures its kept pair counts by its checks alone."""
    groups = [
        (int(base), cells.where(cells.base == base), noise)
        for cells, noise in parts
        for base in np.unique(cells.base)
    ]
    by_circuit: dict[int, list[Block]] = {}
    for base, cells, noise in groups:
        by_circuit.setdefault(base, []).append(
            Block.of(cells, noise, delta / len(BASE_CIRCUITS) / len(parts))
        )
    return [
        each[0] if len(each) == 1 else Block.joined(each) for _, each in sorted(by_circuit.items())
    ]


def seen_axes(blocks: Sequence[Block]) -> list[bool]:
    """Return which of a, b and c leave a trace in these circuits."""
    return [any(block.model.powers[:, axis].any() for block in blocks) for axis in range(3)]


def signed_axes(blocks: Sequence[Block]) -> list[bool]:
    """Return which of a, b and c are measured directly, sign and all."""
    return seen_axes([block for block in blocks if block.model.circuit.family == "direct"])
