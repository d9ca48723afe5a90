"""Follows the fidelity window by window, for its mean over a run. docs/proofs.md has the proof."""

from functools import lru_cache

import numpy as np

from ...circuits.catalogue import BASE_CIRCUITS, Circuit
from ...data.histogram import Cells, Ints
from ...model.noise import Noise
from ...model.scoring import scoring
from ...model.states import Array
from .centres import PAST, guessed_means
from .parabolas import DOUBLE, SINGLE, Parabola
from .sums import CURVATURE_STAKES, UNIT, FloorSums, MeanSums

_GROUPS = [
    *((circuit,) for circuit in BASE_CIRCUITS if circuit.family == "double"),
    tuple(circuit for circuit in BASE_CIRCUITS if circuit.family == "single"),
]
"""The sets of circuits that fix the fidelity."""

_LEAST_SHARE = 0.25  # of the most used group's trials; rarer ones would only widen the interval
_MOST_UNEVEN = 20  # a group's trials in a window, over those of one score in one half
_GRAIN = 2.0**-14  # scores are rounded to this, so that their sums are exact
_LARGEST_SCORE = 32
_UNSTEADY_CHI2 = 30.0
_MOST_FLATTERY = 0.29  # a window that is part perfect and part fully mixed reads 0.25 too high
_TURNED_SIGMAS = 3.5
_ROW, _COLUMN = np.triu_indices(3)


class MeanTracker:
    """Keeps ``sums`` over every whole window so far."""

    def __init__(self, window: int, noise: Noise) -> None:
        self.sums = MeanSums(window=window, noise=noise)
        self._pasts: dict[int, Array] = {}

    def add(self, cells: Cells, counts: Ints) -> None:
        """Take counts of the shape (windows, 2 halves, cells)."""
        halves, moments = counts.reshape(-1, counts.shape[2]).astype(float), {}
        present = set(cells.base.tolist())
        for index, circuits in enumerate(_GROUPS):
            if present >= {circuit.number for circuit in circuits}:
                group = _group(circuits, self.sums.noise)
                if group.usable:
                    moments[index] = (
                        group,
                        (halves @ group.features(cells)).reshape(len(counts), 2, -1),
                    )
        self.sums += MeanSums(
            window=self.sums.window, noise=self.sums.noise, faded=_turned(cells, counts)
        )
        # Which windows count depends on the order of the circuits alone, never on the bits.
        sizes = {index: group.trials(each) for index, (group, each) in moments.items()}
        for index, (group, each) in moments.items():
            chosen = sizes[index] >= np.maximum(
                _LEAST_SHARE * np.max(list(sizes.values()), axis=0), 1
            )
            if chosen.any():
                parts = np.asfortranarray(each[chosen])
                whole = parts[:, 0, :6] + parts[:, 1, :6]
                series = np.vstack([self._pasts.get(index, np.zeros((PAST, 6))), whole])
                self._pasts[index] = series[-PAST:].copy()
                self.sums += group.sums(parts, np.asfortranarray(series), self.sums)


class _Group:
    """Three scores that fix the fidelity: of one double selection, or of the three single ones.

    Moments have 12 columns: each score's trials, its sum, and the sums of their products.
    """

    def __init__(self, circuits: tuple[Circuit, ...], noise: Noise) -> None:
        self._circuits, self._models = circuits, [scoring(noise, each) for each in circuits]
        self._together = len(circuits) == 1
        self._shape = DOUBLE if self._together else SINGLE
        # Which of the three scores each circuit gives.
        self._gives = np.ones((1, 3)) if self._together else np.eye(3)
        possible = [
            _rounded(m.possible) * row for m, row in zip(self._models, self._gives, strict=True)
        ]
        self._possible = np.vstack(possible)
        self._given = np.repeat(self._gives, [len(each) for each in possible], axis=0)
        gaps = np.unique(
            np.vstack([((p - p[:, None]) ** 2).reshape(-1, 3) for p in possible]), axis=0
        )
        self._gaps = gaps[(gaps[:, None] <= gaps).all(axis=2).sum(axis=1) == 1]  # the widest
        self._spread = np.abs(self._possible).max(axis=0)
        self._slack = np.hstack([each.slack() for each in self._models]) + _GRAIN * (
            noise != Noise()
        )
        self.usable = self._spread.max() <= _LARGEST_SCORE and self._slack.max() < 1

    def features(self, cells: Cells) -> Array:
        given, scores = np.zeros((2, len(cells.trials), 3))
        for circuit, model, row in zip(self._circuits, self._models, self._gives, strict=True):
            chosen = cells.base == circuit.number
            given[chosen], scores[chosen] = row, _rounded(model.scores(cells.where(chosen))) * row
        return np.hstack([given, scores, scores[:, _ROW] * scores[:, _COLUMN]])

    def trials(self, moments: Array) -> Array:
        """Return each window's trials, or 0 where a score is too rare in one of its halves."""
        sizes = moments[:, 0, :3] + moments[:, 1, :3]
        trials = sizes[:, 0] if self._together else sizes.sum(axis=1)
        return np.where(
            _MOST_UNEVEN * np.asfortranarray(moments[:, :, :3]).min(axis=(1, 2)) >= trials,
            trials,
            0,
        )

    def sums(self, moments: Array, series: Array, like: MeanSums) -> MeanSums:
        """Sum over windows. ``series`` has their first six columns, after those of the past."""
        centres = self._shape.centre(guessed_means(series, self._spread))
        whole, trials = moments[:, 0] + moments[:, 1], self.trials(moments)
        sizes, means = whole[:, :3], whole[:, 3:6] / whole[:, :3]
        errors = np.sqrt(whole[:, 6:][:, _ROW == _COLUMN]) / sizes
        # An odd power shows its own sign, and a negative one is as bad as a faded one.
        faded = (means + errors * self._together * np.array([4, 0, 0]) < errors).any(axis=1)
        below, above = (
            self._floor_sums(bound(centres), moments, centres, trials)
            for bound in (self._shape.floor, self._shape.negated_ceiling)
        )
        # Where a window is seen not to be steady, allow for the most that pooling it can flatter.
        first, second = (moments[:, h, 3:6] / moments[:, h, :3] for h in (0, 1))
        variances = self._spread**2 * (1 / moments[:, 0, :3] + 1 / moments[:, 1, :3])
        unsteady = _across((first - second) ** 2 / variances) > _UNSTEADY_CHI2
        below += FloorSums(linear=-_total(_MOST_FLATTERY * trials * unsteady))
        return MeanSums(
            window=like.window,
            noise=like.noise,
            circuits=tuple((c.name, int(sizes[:, k].sum())) for k, c in enumerate(self._circuits)),
            fidelity=_total(trials * self._shape.fidelity(means)),
            estimated=len(trials),
            faded=int(faded.sum()),
            below=below,
            above=above,
        )

    def _floor_sums(
        self, bound: Parabola, moments: Array, centres: Array, trials: Array
    ) -> FloorSums:
        level, slope, curvature = self._with_slack(bound)
        whole = moments[:, 0] + moments[:, 1]
        sizes, sums = whole[:, :3], whole[:, 3:6]
        bets = slope * trials[:, None] / sizes
        i, j = _ROW, _COLUMN
        products = whole[:, 6:] - centres[:, i] * sums[:, j] - centres[:, j] * sums[:, i]
        products += sizes[:, i] * centres[:, i] * centres[:, j]
        twice = np.where(i == j, 1, 2 * self._together)
        losses = sum(
            bets[:, k] * (centres[:, k] * self._given[:, k, None] - self._possible[:, k, None])
            for k in range(3)
        )
        return FloorSums(
            linear=-_total(-trials * level - _across(bets * (sums - sizes * centres))),
            squares=_total(_across(twice * bets[:, i] * bets[:, j] * products)),
            worst=_total(np.max(losses, keepdims=True)),
            curvature=self._curvature_sums(curvature, moments, centres, trials),
        )

    def _with_slack(self, bound: Parabola) -> Parabola:
        """Let a bound hold where a score's mean is only near its monomial."""
        if not self._slack.any():
            return bound
        (level, slope, curvature), slack = bound, self._slack
        share = np.minimum(20 * slack, 1)
        cost = np.abs(slope) * slack + curvature * (1 + 1 / share) * slack**2
        return Parabola(level - _across(cost), slope, curvature * (1 + share))

    def _curvature_sums(
        self, curvature: Array, moments: Array, centres: Array, trials: Array
    ) -> tuple[int, ...]:
        """Estimate the squared distance to the centre from the product of a window's two halves."""
        first, second = (moments[:, h, 3:6] / moments[:, h, :3] - centres for h in (0, 1))
        first_noise, second_noise = (
            np.max([_across(curvature * gap / moments[:, h, :3]) for gap in self._gaps], axis=0) / 4
            for h in (0, 1)
        )
        wanted = CURVATURE_STAKES[:, None] * trials
        room = 1 - 2 * wanted * first_noise
        affordable = (room >= 0).all(axis=1)
        stakes = 2 * wanted[affordable] / (1 + np.sqrt(room[affordable]))
        evidence = stakes * _across(curvature * first * second)
        evidence += stakes * stakes * (second_noise * _across(curvature * first * first) / 2)
        return tuple(np.ceil(evidence * UNIT).astype(np.int64).sum(axis=1).tolist())


_group = lru_cache(maxsize=64)(_Group)


def _turned(cells: Cells, counts: Ints) -> int:
    """Count the windows whose direct trials show a negative correlation."""
    turned = np.zeros(len(counts), bool)
    for circuit in BASE_CIRCUITS:
        if not circuit.cnots and (chosen := cells.circuit == circuit.number).any():
            seen = counts[:, 0, chosen] + counts[:, 1, chosen]
            total = seen @ (1 - 2 * cells.differs[chosen])
            turned |= total < -_TURNED_SIGMAS * np.sqrt(seen.sum(axis=1))
    return int(turned.sum())


def _rounded(scores: Array) -> Array:
    return np.rint(scores / _GRAIN) * _GRAIN


def _across(columns: Array) -> Array:
    """Sum each row in one fixed order."""
    return np.asarray(sum(columns.T))


def _total(values: Array) -> int:
    return int(np.ceil(values * UNIT).astype(np.int64).sum())
