"""Finds a bit that no longer varies, among the trials that measure it."""

from collections.abc import Iterator, Mapping

import numpy as np

from distimator.core import NODE_BITS, SIDES

from ..circuits.catalogue import measures
from ..data.alarm import Alarm
from ..data.histogram import Histogram
from ..data.packing import UNKNOWN
from .bit_planes import WORD, Planes

_EXCEPTIONS = 2  # in 64; a 70/30 bias looks like this once in 10⁹ trials


class StuckDetector:
    """Looks at each bit in stretches of whole words, which hold about 64 readings of it."""

    def __init__(self) -> None:
        self._words = 0
        # For each bit: its readings and ones so far, and those and the word at the stretch's start.
        self._totals = np.zeros((3, 3), np.int64)
        self._starts = np.zeros((3, 4), np.int64)
        self._stuck: dict[str, tuple[int, int, int]] = {}

    def add(self, planes: Planes) -> None:
        for place, bit in enumerate(NODE_BITS):
            if circuits := [circuit for circuit in planes.circuits if bit in circuit.bits]:
                used = planes.of_any(circuits)
                self._check(place, np.bitwise_count([used, *(planes.raw[place::3] & used)]))
        self._words += len(planes)

    def alarms(self) -> Iterator[Alarm]:
        if self._stuck:
            began, raised = min(each[1:] for each in self._stuck.values())
            yield _alarm({name: each[0] for name, each in self._stuck.items()}, began, raised)

    def _check(self, place: int, counts: np.ndarray) -> None:
        aligned = (self._starts[place, :3] == self._totals[place]).all() and not self._totals[
            place, 0
        ] % WORD
        if (
            aligned
            and counts[0].min() == WORD
            and _EXCEPTIONS < counts[1:].min() <= counts[1:].max() < WORD - _EXCEPTIONS
        ):
            self._starts[place, 3] = self._words + counts.shape[1]  # each word is a sound stretch
            return
        totals = self._totals[place, :, None] + counts.cumsum(axis=1, dtype=np.int64)
        ends = np.flatnonzero(np.diff(totals[0] >> 6, prepend=self._totals[place, 0] >> 6))
        closed = np.vstack([totals.take(ends, axis=1), self._words + ends + 1])
        marks = np.hstack([self._starts[place, :, None], closed])
        self._totals[place], self._starts[place] = totals[:, -1], marks[:, -1]
        size, *ones = np.diff(marks[:3])
        allowed = np.minimum((size >> 3) - 6, _EXCEPTIONS)
        for side, count in zip(SIDES, ones, strict=True):
            stuck = np.minimum(count, size - count) <= allowed
            if stuck.any():
                at = int(stuck.argmax())
                began, raised = (marks[3, at : at + 2] * WORD).tolist()
                value = int(2 * count[at] > size[at])
                self._stuck.setdefault(f"{side}_{NODE_BITS[place]}", (value, began, raised))


def check_balance(histogram: Histogram) -> Iterator[Alarm]:
    """Look for stuck bits in totals that have no order."""
    stuck = {
        name: int(2 * ones > size)
        for name, ones, size in _readings(histogram)
        if size >= WORD and min(ones, size - ones) * WORD <= _EXCEPTIONS * size
    }
    if stuck:
        yield _alarm(stuck, None, WORD)


def may_be_stuck(histogram: Histogram) -> bool:
    """Whether some bit that is in use has yet to show that it varies."""
    return any(min(ones, size - ones) <= _EXCEPTIONS for _, ones, size in _readings(histogram))


def _readings(histogram: Histogram) -> Iterator[tuple[str, int, int]]:
    """Yield each bit that was read, how often it read 1, and out of how many."""
    cells = histogram.cells()
    for place, bit in enumerate(NODE_BITS):
        used = cells.where(measures(cells.circuit, bit) & (cells.heralds != UNKNOWN))
        for side, bits in zip(SIDES, (used.alice, used.bob), strict=True):
            if size := int(used.trials.sum()):
                yield f"{side}_{bit}", int(used.trials @ (bits >> place & 1)), size


def _alarm(stuck: Mapping[str, int], began: int | None, raised: int) -> Alarm:
    details = " and ".join(f"{name} is stuck at {value}" for name, value in sorted(stuck.items()))
    return Alarm(
        code="stuck_detector",
        message=f"{details}. Check the detector, its threshold and its cable. Stuck bits can fake "
        "a perfect fidelity.",
        triplet=raised,
        began=began,
    )
