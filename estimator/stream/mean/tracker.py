"""Follows the fidelity window by window, for its mean over a run.

Every whole window counts by all its trials, whichever circuits give its estimate. So a stretch with
many direct trials weighs as much as one with few.
"""

import itertools
from collections.abc import Iterator, Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from ...circuits.catalogue import Catalogue
from ...circuits.parities import Z_BIT, direct_axis
from ...data.cells import Cells, Ints
from ...model.noise import Noise
from ...model.states import Array
from ..signs import largest_offset
from .centres import PAST, guessed_means
from .groups import COLUMN, MEASURING, ROW, Group, Moments, across, group_of, groups_among
from .parabolas import DOUBLE, Parabola
from .sums import UNIT, FloorSums, MeanSums
from .terms import curvature_terms, linear_terms, with_slack

_LEAST_SHARE = 0.25  # of the most used group's trials; rarer ones would only widen the interval
_MOST_STOOD_FOR = 50  # trials of a window, for each trial of one score in one of its parts
_STEP_CHI2 = 30.0
_MOST_FLATTERY = 0.29  # a window that is part perfect and part fully mixed reads 0.25 too high
_NEGATIVE_SIGMAS = 3.5


class _Source(NamedTuple):
    """A group, with its moments in the two parts of each window."""

    group: Group
    parts: tuple[Moments, Moments]


class MeanTracker:
    """Keeps ``sums`` over every whole window so far."""

    def __init__(self, window: int, noise: Noise) -> None:
        self._window, self._noise = window, noise
        self.sums = MeanSums(window=window, noise=noise)
        self._pasts: dict[str, Array] = {}

    def calibrate(self, noise: Noise) -> None:
        """Take a longer list of calibrations, which changes nothing for the trials so far."""
        self._noise, self.sums = noise, replace(self.sums, noise=noise)

    def add(
        self,
        cells: Cells,
        counts: Ints,
        calibrations: Ints | None = None,
        waits: Array | None = None,
    ) -> None:
        """Take some more windows.

        Args:
            counts: Of the shape (windows, 2 parts, cells).
            calibrations: Each cell's place among the noise's calibrations. By default the first.
            waits: What :class:`WindowWaits` gave for these windows.
        """
        every = self._noise.calibrations
        if calibrations is None or not calibrations.any():
            self._add(cells, counts, every[:1], np.zeros_like(cells.trials), waits)
            return
        for windows, had in _alike_in_calibrations(counts, calibrations):
            own = np.isin(calibrations, had)
            self._add(
                cells.where(own),
                counts[windows][..., own],
                [every[index] for index in had.tolist()],
                np.searchsorted(had, calibrations[own]),
                None if waits is None else waits[windows],
            )

    def _add(
        self, cells: Cells, counts: Ints, noises: Sequence[Noise], which: Ints, waits: Array | None
    ) -> None:
        """Take windows that each had all of these calibrations. ``which`` is each cell's."""
        sources = []
        for circuits in groups_among(cells.bases):
            group = group_of(circuits, *noises)
            if group.usable.all():
                moments = group.moments(cells, counts, which)
                sources.append(_source(group, moments, waits, cells.catalogue))
        weights = self._weights(sources, len(counts))
        covered = int(np.count_nonzero(weights.any(axis=0)))
        self.sums += MeanSums(
            window=self._window,
            noise=self._noise,
            covered=covered * self._window,
            blind=(len(counts) - covered) * self._window,
            faded=_count_negative(cells, counts, noises),
        )
        for (group, (first, second)), own in zip(sources, weights, strict=True):
            if (chosen := own > 0).any():
                parts = first.where(chosen), second.where(chosen)
                self.sums += self._sums_of(group.where(chosen), parts, own[chosen])

    def _weights(self, sources: list[_Source], windows: int) -> Array:
        """Share each window's trials among its groups, with the shape (groups, windows).

        The order of the circuits alone decides this, and never a bit. Direct trials serve only
        where no distillation does, so that elsewhere they remain a check on it.
        """
        sizes = np.zeros((len(sources), windows))
        for row, (group, (first, second)) in enumerate(sources):
            rarest = np.min([*first.sizes.T, *second.sizes.T], axis=0)
            usable = (_MOST_STOOD_FOR * rarest >= self._window) & group.usable
            if group.circuits == MEASURING:
                usable &= ~sizes.any(axis=0)
            sizes[row] = np.where(usable, group.trials(first) + group.trials(second), 0)
        sizes[sizes < _LEAST_SHARE * sizes.max(axis=0, initial=0)] = 0
        weights: Array = self._window * sizes / np.maximum(sizes.sum(axis=0), 1)
        return weights

    def _sums_of(self, group: Group, parts: tuple[Moments, Moments], weights: Array) -> MeanSums:
        whole = parts[0].plus(parts[1])
        centres = self._centres(group, whole)

        def floor_sums(bound: Parabola, allowance: Array | float) -> FloorSums:
            bound = with_slack(bound, group.slack)
            linear = linear_terms(group, bound, whole, centres, weights)
            curvature = curvature_terms(group, bound, parts, centres, weights)
            return FloorSums(
                linear=-_rounded_up(allowance - linear.tangent).sum().item(),
                squares=_rounded_up(linear.squares).sum().item(),
                worst=_rounded_up(linear.worst).max().item(),
                curvature=tuple(_rounded_up(curvature).sum(axis=1).tolist()),
            )

        # Where a window is seen not to be steady, allow for the most that pooling it can flatter.
        flattery = np.where(_has_a_step(group, parts), _MOST_FLATTERY * weights, 0)
        distils = group.circuits != MEASURING
        return MeanSums(
            window=self._window,
            noise=self._noise,
            circuits=tuple(each.name for each in group.circuits),
            fidelity=_rounded_up(weights * group.shape.fidelity(whole.means)).sum().item(),
            estimated=len(weights) if distils else 0,
            faded=_count_faded(group, whole) if distils else 0,
            below=floor_sums(group.shape.floor(centres), flattery),
            above=floor_sums(group.shape.negated_ceiling(centres), 0.0),
        )

    def _centres(self, group: Group, whole: Moments) -> Array:
        """Choose each window's centre from the group's earlier windows."""
        name = group.circuits[0].name
        past = self._pasts.get(name, np.zeros((PAST, 6)))
        series = np.vstack([past, np.hstack([whole.sizes, whole.sums])])
        self._pasts[name] = series[-PAST:].copy()
        return group.shape.centre(guessed_means(np.asfortranarray(series), group.reach))


def _alike_in_calibrations(counts: Ints, calibrations: Ints) -> Iterator[tuple[slice, Ints]]:
    """Yield each stretch of windows that had the same calibrations, and which those are."""
    every, totals = np.unique(calibrations), counts.sum(axis=1)
    had = np.column_stack([totals[:, calibrations == each].any(axis=1) for each in every])
    changes = np.flatnonzero((had[1:] != had[:-1]).any(axis=1)) + 1
    for start, stop in itertools.pairwise([0, *changes.tolist(), len(had)]):
        yield slice(start, stop), every[had[start]]


def _source(
    group: Group, parts: tuple[Moments, Moments], waits: Array | None, catalogue: Catalogue
) -> _Source:
    if waits is None:
        return _Source(group, parts)
    group = group.with_waits(waits, parts, catalogue)
    return _Source(group, (parts[0].times(group.scales[0]), parts[1].times(group.scales[1])))


def _count_negative(cells: Cells, counts: Ints, noises: Sequence[Noise]) -> int:
    """Count the windows whose direct trials look as if a correlation were negative."""
    negative = np.zeros(len(counts), bool)
    direct = [each for each in cells.circuits if each.is_direct]
    for axis, circuit in enumerate(MEASURING):
        if (own := cells.among(each for each in direct if direct_axis(each) == axis)).any():
            seen = counts[:, 0, own] + counts[:, 1, own]
            sizes, sums = seen.sum(axis=1), seen @ (1 - 2 * cells.differs[own])
            offset = sizes * max(largest_offset(noise, circuit, Z_BIT) for noise in noises)
            negative |= sums + offset < -_NEGATIVE_SIGMAS * np.sqrt(sizes)
    return int(negative.sum())


def _has_a_step(group: Group, parts: tuple[Moments, Moments]) -> np.ndarray:
    """Test each window's first part against its second."""
    first, second = parts
    variances = group.reach**2 * sum(
        scale**2 / part.sizes for part, scale in zip(parts, group.scales, strict=True)
    )
    return across((first.means - second.means) ** 2 / variances) > _STEP_CHI2


def _count_faded(group: Group, whole: Moments) -> int:
    """Count the windows in which an even power is under one standard error above 0.

    A correlation can turn there unseen. An odd power shows its sign, so it must be well below 0.
    """
    errors = np.sqrt(whole.products[:, ROW == COLUMN]) / whole.sizes
    sigmas = np.array([-3 if group.shape is DOUBLE else 1, 1, 1])
    return int((whole.means < sigmas * errors).any(axis=1).sum())


def _rounded_up(values: Array) -> Ints:
    return np.ceil(values * UNIT).astype(np.int64)
