"""The sets of circuits whose three scores fix the fidelity, and those scores' sums in a window."""

from functools import lru_cache
from typing import NamedTuple

import numpy as np

from ...circuits.catalogue import BASE_CIRCUITS, Circuit
from ...data.histogram import Cells, Ints
from ...model.noise import Noise
from ...model.scoring import scoring
from ...model.states import Array
from .parabolas import DIRECT, DOUBLE, SINGLE


def _family(name: str) -> tuple[Circuit, ...]:
    return tuple(circuit for circuit in BASE_CIRCUITS if circuit.family == name)


DISTILLING = [*((circuit,) for circuit in _family("double")), _family("single")]
MEASURING = _family("direct")

ROW, COLUMN = np.triu_indices(3)
"""The six pairs of scores whose products are summed."""

_SHAPES = {"double": DOUBLE, "single": SINGLE, "direct": DIRECT}
_GRAIN = 2.0**-14  # scores are rounded to this, so that their sums are exact
_LARGEST_SCORE = 32


class Moments(NamedTuple):
    """Sums over some trials of each window.

    Attributes:
        sizes, sums: Each score's trials, and its sum over them: (windows, 3).
        products: The sums of the products of two scores, by ROW and COLUMN: (windows, 6).
    """

    sizes: Array
    sums: Array
    products: Array

    @property
    def means(self) -> Array:
        return self.sums / self.sizes

    def plus(self, other: "Moments") -> "Moments":
        return Moments(*(mine + theirs for mine, theirs in zip(self, other, strict=True)))

    def where(self, chosen: np.ndarray) -> "Moments":
        """Keep each column contiguous, which makes all later work much faster."""
        return Moments(*(np.asfortranarray(each[chosen]) for each in self))


class Group:
    """One double selection, the three single ones, or the three direct measurements.

    Attributes:
        together: Whether one trial gives all three scores.
        possible, given: For each outcome that a trial can have, its scores and which it has.
        gaps: The largest squared differences between two outcomes' scores, one in each row.
        reach: The largest size of each score.
        slack: η, the most by which a score's mean can differ from its monomial.
        wander: ω, the most by which that mean can differ between two trials in one state.
    """

    def __init__(self, circuits: tuple[Circuit, ...], noise: Noise) -> None:
        self.circuits, self.shape = circuits, _SHAPES[circuits[0].family]
        self.together = len(circuits) == 1
        self._models = [scoring(noise, each) for each in circuits]
        self._gives = np.ones((1, 3)) if self.together else np.eye(3)
        by_circuit = [
            _rounded(model.possible) * gives
            for model, gives in zip(self._models, self._gives, strict=True)
        ]
        self.possible = np.vstack(by_circuit)
        self.given = np.repeat(self._gives, [len(each) for each in by_circuit], axis=0)
        self.gaps = _widest([((each - each[:, None]) ** 2).reshape(-1, 3) for each in by_circuit])
        self.reach = np.abs(self.possible).max(axis=0)
        rounding = 0.0 if noise == Noise() else _GRAIN
        self.slack = np.hstack([each.slack() for each in self._models]) + rounding
        self.wander = 2 * np.hstack([each.varying_slack() for each in self._models]) + rounding

    @property
    def usable(self) -> bool:
        """Whether the noise leaves enough of the scores to be worth summing."""
        return bool(self.reach.max() <= _LARGEST_SCORE and self.slack.max() < 1)

    def moments(self, cells: Cells, counts: Ints) -> tuple[Moments, Moments]:
        """Sum over each window's two parts. ``counts`` has the shape (windows, 2, cells)."""
        given, scores = np.zeros((2, len(cells.trials), 3))
        for circuit, model, gives in zip(self.circuits, self._models, self._gives, strict=True):
            own = cells.base == circuit.number
            given[own], scores[own] = gives, _rounded(model.scores(cells.where(own))) * gives
        features = np.hstack([given, scores, scores[:, ROW] * scores[:, COLUMN]])
        totals = counts.reshape(-1, counts.shape[2]).astype(float) @ features
        first, second = totals[::2], totals[1::2]
        return Moments(*np.split(first, [3, 6], axis=1)), Moments(*np.split(second, [3, 6], axis=1))

    def trials(self, moments: Moments) -> Array:
        return moments.sizes[:, 0] if self.together else across(moments.sizes)


group_of = lru_cache(maxsize=64)(Group)


def across(columns: Array) -> Array:
    """Sum each row in one fixed order, so that the number of rows cannot change its rounding."""
    return np.asarray(sum(columns.T))


def _rounded(scores: Array) -> Array:
    return np.rint(scores / _GRAIN) * _GRAIN


def _widest(gaps: list[Array]) -> Array:
    """Keep the rows that no other row reaches in every column."""
    rows = np.unique(np.vstack(gaps), axis=0)
    widest: Array = rows[(rows[:, None] <= rows).all(axis=2).sum(axis=1) == 1]
    return widest
