"""The sets of circuits whose three scores fix the fidelity, and those scores' sums in a window."""

import copy
from collections.abc import Sequence
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from ...circuits.catalogue import BUILT_IN, Catalogue
from ...circuits.circuit import Circuit
from ...circuits.parities import check_masks, parity
from ...data.cells import Cells, Ints
from ...model.noise import Noise
from ...model.scoring import scoring
from ...model.states import Array
from ...model.waits import without_timed_waits
from .parabolas import DIRECT, DOUBLE, SINGLE, Shape
from .waits import GRAIN as GRAIN_OF_WAITS


def _powers(circuit: Circuit) -> np.ndarray:
    return np.array([parity(circuit, mask).powers for mask in check_masks(circuit)])


def _first_with_only(powers: np.ndarray) -> Circuit:
    return next(each for each in BUILT_IN.bases if np.array_equal(_powers(each), [powers]))


MEASURING = tuple(map(_first_with_only, np.eye(3)))
_SQUARING = tuple(map(_first_with_only, 2 * np.eye(3)))

# Each shape is proven for these exponents of a, b and c in the three scores, in any order of axes.
_SHAPES = (
    (DOUBLE, [(3, 0, 1), (0, 2, 0), (0, 0, 2)]),
    (SINGLE, [(2, 0, 0), (0, 2, 0), (0, 0, 2)]),
    (DIRECT, [(1, 0, 0), (0, 1, 0), (0, 0, 1)]),
)


@lru_cache(maxsize=256)
def _shape_of(circuits: tuple[Circuit, ...]) -> Shape | None:
    by_axis = np.vstack([_powers(each) for each in circuits]).T.tolist()
    found = sorted(map(tuple, by_axis))
    return next((shape for shape, proven in _SHAPES if sorted(proven) == found), None)


def groups_among(circuits: Sequence[Circuit]) -> list[tuple[Circuit, ...]]:
    """Return the sets of these circuits that give a window's fidelity, with the direct one last."""
    alone = [(circuit,) for circuit in circuits if _shape_of((circuit,))]
    return [*alone, *(each for each in (_SQUARING, MEASURING) if set(each) <= set(circuits))]


ROW, COLUMN = np.triu_indices(3)
"""The six pairs of scores whose products are summed."""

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

    def times(self, scales: Array) -> "Moments":
        """Multiply each window's scores by its own three scales."""
        squared = scales[:, ROW] * scales[:, COLUMN]
        return Moments(self.sizes, self.sums * scales, self.products * squared)

    def where(self, chosen: np.ndarray) -> "Moments":
        """Keep each column contiguous, which makes all later work much faster."""
        return Moments(*(np.asfortranarray(each[chosen]) for each in self))


class Group:
    """One circuit whose three scores have a proven shape, or three with one score each.

    It serves the windows whose trials had these ``calibrations``.

    Attributes:
        together: Whether one trial gives all three scores.
        possible, given: For each outcome that a trial can have, its scores and which it has.
        gaps: The largest squared differences between two outcomes' scores, one in each row.
        reach: The largest size of each score.
        slack: η, the most by which a score's mean can differ from its monomial.
        wander: ω, the most by which that mean can differ between two trials in one state.
        scales: What undoes the waits in each of a window's two parts. Once :meth:`with_waits` has
            set them, they and the last two have a row for each window.
    """

    def __init__(self, circuits: tuple[Circuit, ...], *calibrations: Noise) -> None:
        if (shape := _shape_of(circuits)) is None:
            raise ValueError(f"no mean is proven for {circuits}")
        self.circuits, self.shape = circuits, shape
        self.together = len(circuits) == 1
        self._models = [
            [scoring(without_timed_waits(noise), each) for each in circuits]
            for noise in calibrations
        ]
        self._gives = np.ones((1, 3)) if self.together else np.eye(3)
        by_circuit = [
            np.vstack([_rounded(models[k].every_score()) for models in self._models]) * gives
            for k, gives in enumerate(self._gives)
        ]
        self.possible = np.vstack(by_circuit)
        self.given = np.repeat(self._gives, [len(each) for each in by_circuit], axis=0)
        # Two outcomes of one trial share its calibration.
        alike = [
            _rounded(model.every_score()) * gives
            for models in self._models
            for model, gives in zip(models, self._gives, strict=True)
        ]
        self.gaps = _widest([((each - each[:, None]) ** 2).reshape(-1, 3) for each in alike])
        self.reach = np.abs(self.possible).max(axis=0)
        self.scales = np.ones((2, 1, 3))
        rounding = 0.0 if calibrations == (Noise(),) else _GRAIN
        slacks = [np.hstack([each.slack() for each in models]) for models in self._models]
        self.slack = np.max(slacks, axis=0) + rounding
        if len(calibrations) == 1:
            varying = np.hstack([each.varying_slack() for each in self._models[0]])
            self.wander = 2 * varying + rounding
        else:
            self.wander = 2 * self.slack

    @property
    def usable(self) -> np.ndarray:
        """Whether the noise leaves enough of the scores to be worth summing."""
        reach = self.reach * self.scales.max(axis=0)
        usable: np.ndarray = ((reach <= _LARGEST_SCORE) & (self.slack < 1)).all(axis=1)
        return usable

    def moments(
        self, cells: Cells, counts: Ints, calibration_of_cell: Ints | int = 0
    ) -> tuple[Moments, Moments]:
        """Sum over each window's two parts. ``counts`` has the shape (windows, 2, cells)."""
        given, scores = np.zeros((2, len(cells.trials), 3))
        for calibration, models in enumerate(self._models):
            for model, gives in zip(models, self._gives, strict=True):
                own = cells.ran(model.circuit) & (calibration_of_cell == calibration)
                given[own], scores[own] = gives, _rounded(model.scores(cells.where(own))) * gives
        features = np.hstack([given, scores, scores[:, ROW] * scores[:, COLUMN]])
        totals = counts.reshape(-1, counts.shape[2]).astype(float) @ features
        first, second = totals[::2], totals[1::2]
        return Moments(*np.split(first, [3, 6], axis=1)), Moments(*np.split(second, [3, 6], axis=1))

    def with_waits(
        self, waits: Array, parts: tuple[Moments, Moments], catalogue: Catalogue
    ) -> "Group":
        """Return the group for windows with these sums from :class:`WindowWaits`.

        A part's scores are divided by the mean gain of its waits, and so are their errors.
        """
        numbers = [catalogue.bases.index(circuit) for circuit in self.circuits]
        places = [(numbers[0], k) for k in range(3)] if self.together else [(n, 0) for n in numbers]
        own = np.stack([waits[:, :, number, :, score] for number, score in places], axis=-1)
        loss, doubt = own.transpose(2, 1, 0, 3)  # Each has the shape (parts, windows, scores).
        trials = np.maximum([part.sizes for part in parts], 1)
        mean_gain = np.maximum(1 - loss / trials, 1 / (2 * _LARGEST_SCORE))
        mean_doubt = np.where(loss + doubt > 0, doubt / trials + GRAIN_OF_WAITS, 0)

        group = copy.copy(self)
        group.scales = 1 / mean_gain
        larger_scale = group.scales.max(axis=0)  # of the window's two parts
        # Uncertain lifetimes and relaxation's pull add an error of their own.
        slack_of_waits = (1 + self.slack) * (mean_doubt * group.scales).max(axis=0)
        group.slack = self.slack * larger_scale + slack_of_waits
        group.wander = self.wander * larger_scale + 2 * slack_of_waits
        return group

    def where(self, chosen: np.ndarray) -> "Group":
        """Keep some of the windows."""
        if self.slack.ndim == 1:
            return self
        group = copy.copy(self)
        group.scales = self.scales[:, chosen]
        group.slack, group.wander = self.slack[chosen], self.wander[chosen]
        return group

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
