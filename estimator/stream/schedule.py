"""Finds circuits that were not spread evenly through a run, or across the runs of a pool.

Trials speak for a changing source only if each circuit had the same chance all along. So each
*class* of trials is tested at every scale: blocks of 64, 128, 256, ... trials are paired with their
neighbours. If a pair of blocks of B trials holds k of the class, an even schedule splits those with

    z² = (k₁ - k₂)² (2B - 1) / (k (2B - k))

of mean 1, and the sum over a scale's pairs is tested as a χ². Only the order of the circuits
enters, and never a bit.
"""

from collections.abc import Iterable, Sequence
from typing import NamedTuple

import numpy as np
from scipy import special

from ..circuits.catalogue import BASE_CIRCUITS, CIRCUITS, Circuit
from ..data.histogram import Histogram, Ints
from ..data.statistics import g_test
from .bit_planes import WORD, Planes

INPUT, KEPT_PAIRS, DISTILLATIONS = "input", "kept", "distillations"
"""What can be uneven: the direct trials, the measurements of kept pairs, and the other circuits."""

_FALSE_ALARM = 1e-5  # for each class and scale; a long mixed run makes a few hundred such tests
_UNIT = 1 << 10  # sums of whole numbers do not depend on batching
_SCALES = 45  # enough for 10¹⁵ trials


class _Class(NamedTuple):
    about: str
    circuits: tuple[Circuit, ...]


def _every_class() -> list[_Class]:
    direct = tuple(each for each in BASE_CIRCUITS if not each.cnots)
    classes = [_Class(INPUT, direct), *(_Class(INPUT, (each,)) for each in direct)]
    for base in (each for each in BASE_CIRCUITS if each.cnots):
        variants = tuple(each for each in CIRCUITS if each.base is base)
        classes.append(_Class(DISTILLATIONS, variants))
        classes += [_Class(KEPT_PAIRS, (each,)) for each in variants if each is not base]
    return classes


_CLASSES = _every_class()


class ScheduleCheck:
    """Follows the order of the circuits, in memory that does not grow with the run."""

    def __init__(self) -> None:
        self._words = 0
        self._rows: list[int] = []  # the classes that have come so far
        # By scale and class: a block that waits for its neighbour, the sum of z², and its terms.
        self._books = np.zeros((3, _SCALES, 0), np.int64)

    def add(self, planes: Planes) -> None:
        for row, each in enumerate(_CLASSES):
            if row not in self._rows and not planes.circuits.keys().isdisjoint(each.circuits):
                self._rows.append(row)
                self._books = np.pad(self._books, ((0, 0), (0, 0), (0, 1)))
        waiting, sums, terms = self._books
        masks = [
            planes.of_any([each for each in _CLASSES[row].circuits if each in planes.circuits])
            for row in self._rows
        ]
        blocks = np.bitwise_count(masks).astype(np.int64)
        for scale in range(_SCALES):
            if self._words >> scale & 1:
                blocks = np.hstack([waiting[scale, :, None], blocks])
            if blocks.shape[1] % 2:
                waiting[scale], blocks = blocks[:, -1], blocks[:, :-1]
            if not blocks.size:
                break
            first, second = blocks[:, ::2], blocks[:, 1::2]
            blocks, size = first + second, 2.0 * (WORD << scale)
            variances = blocks * (size - blocks) / (size - 1)
            squares = (first - second).astype(float) ** 2 / np.maximum(variances, 0.5)
            sums[scale] += np.rint(squares * _UNIT).astype(np.int64).sum(axis=1)
            terms[scale] += np.count_nonzero(variances, axis=1)
        self._words += len(planes)

    def uneven(self, whole: Histogram) -> tuple[str, ...]:
        """Name what was uneven. ``whole`` also has the newest trials, which fill no word yet."""
        if len(whole.circuits) < 2:
            return ()
        books = np.zeros((3, _SCALES, len(_CLASSES)), np.int64)
        books[:, :, self._rows] = self._books
        waiting, sums, terms = books
        chances = special.chdtrc(np.maximum(terms, 1), sums / _UNIT)
        failed: np.ndarray = chances.min(axis=0) < _FALSE_ALARM
        # The blocks that still wait lie one after another, so each end of one splits the run.
        totals, before, size = _sizes(whole), np.zeros(len(_CLASSES), np.int64), 0
        for scale in reversed(range(_SCALES)):
            if self._words >> scale & 1:
                before, size = before + waiting[scale], size + (WORD << scale)
                failed |= _shares_differ([before, totals - before], [size, whole.trials - size])
        return _named(failed)


def uneven_across(runs: Sequence[Histogram]) -> tuple[str, ...]:
    """Name what had different shares in different runs."""
    return _named(_shares_differ([_sizes(each) for each in runs], [each.trials for each in runs]))


def _shares_differ(counts: Sequence[Ints], sizes: Sequence[int]) -> np.ndarray:
    """G-test each class's share in stretches of these sizes."""
    inside = np.array(counts)
    tables = np.stack([inside, np.array(sizes)[:, None] - inside], axis=1)
    g, free = g_test(tables[:, None])
    differ: np.ndarray = special.chdtrc(np.maximum(free, 1), g) < _FALSE_ALARM
    return differ


def _sizes(histogram: Histogram) -> Ints:
    trials = histogram.circuits
    return np.array([sum(trials.get(c.name, 0) for c in each.circuits) for each in _CLASSES])


def _named(failed: Iterable[bool]) -> tuple[str, ...]:
    return tuple(sorted({each.about for each, bad in zip(_CLASSES, failed, strict=True) if bad}))
