"""Finds a change in how often a node's own bits read 1, within one calibration.

A Bell-diagonal pair gives each node fair coins, so that rate is (1 + F1 - F0) / 2. It moves when
the readout does, whatever happens to the source's fidelity.
"""

import bisect
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from distimator.core import EVERY_BIT, SIDES

from ..data.alarm import Alarm
from ..data.cells import Ints
from .bit_planes import WORD, Planes, TrialKind, Words
from .drift import DriftDetector
from .trend import TrendTest

_STEP_WORDS = 8  # A readout changes too little to show in fewer trials.


class _Row(NamedTuple):
    """One or two bits whose patterns are counted together, in trials of a kind or of any kind."""

    bits: tuple[str, ...]
    kind: TrialKind | None = None


class ReadoutDriftDetector:
    """Runs the tests of ``drift.py`` and ``trend.py`` on each node's bits, two at a time."""

    def __init__(self) -> None:
        self._alarm: Alarm | None = None
        self._words = self._origin = 0
        self._stretch = 1
        self.restart()

    def restart(self, skipped_words: int = 0) -> None:
        """Compare the trials from now on only with each other."""
        if self._words > self._origin:  # an empty stretch made no test
            self._stretch += 1
        self._words += skipped_words
        self._origin = self._words
        self._rows: list[_Row] = []
        self._drifts = [DriftDetector(0, unit=_STEP_WORDS * WORD) for _ in SIDES]
        self._trends = [TrendTest(self._stretch) for _ in SIDES]
        self._waiting = np.zeros((len(SIDES), 0, 4, 0), np.uint8)

    def add(self, planes: Planes) -> None:
        self._words += len(planes)
        if self._alarm:
            return
        patterns = dict(_patterns(planes))
        if new := sorted(patterns.keys() - self._rows):
            places = [bisect.bisect(self._rows, each) for each in new]
            self._rows = sorted([*self._rows, *new])
            self._waiting = np.insert(self._waiting, places, 0, axis=1)
            for drift, trend in zip(self._drifts, self._trends, strict=True):
                drift.insert(places)
                trend.insert(places)
        counts = np.zeros((len(SIDES), len(self._rows), 4, len(planes)), np.uint8)
        for row, each in patterns.items():
            counts[:, self._rows.index(row)] = each
        counts = np.concatenate([self._waiting, counts], axis=3)
        steps = counts.shape[3] // _STEP_WORDS
        self._waiting = counts[..., steps * _STEP_WORDS :].copy()
        if steps:
            # Floats hold such small counts exactly, and a product sums them many times faster.
            whole = counts[..., : steps * _STEP_WORDS].astype(np.float32).reshape(-1, _STEP_WORDS)
            sums = whole @ np.ones(_STEP_WORDS, np.float32)
            by_step = sums.astype(np.int64).reshape(*counts.shape[:3], steps)
            alarms = [self._advance(node, by_step[node]) for node in range(len(SIDES))]
            self._alarm = min(filter(None, alarms), key=lambda a: a.triplet or 0, default=None)

    def alarms(self) -> Iterator[Alarm]:
        if self._alarm:
            yield self._alarm

    def _advance(self, node: int, counts: Ints) -> Alarm | None:
        drift, trend_after = self._drifts[node], self._trends[node].advance(counts)
        totals = counts[..., :trend_after].cumsum(axis=2) + drift.totals[..., None]
        if drift.advance(totals) is None and trend_after is None:
            return None
        before, after = drift.around_the_change()
        earlier, later = self._rates(before), self._rates(after)
        bit = max(earlier.keys() & later.keys(), key=lambda b: _surprise(earlier[b], later[b]))
        was, now = (ones / readings for ones, readings in (earlier[bit], later[bit]))
        trials_before = before[["z" in row.bits for row in self._rows]].sum()
        return Alarm(
            code="readout_drift",
            message=f"{SIDES[node]}_{bit} read 1 in {was:.1%} of the trials, and then in "
            f"{now:.1%}, with no new calibration. Calibrate the readout again. A source whose "
            "qubits are polarised can also do this.",
            triplet=(self._origin + drift.words * _STEP_WORDS) * WORD,
            began=self._origin * WORD + int(trials_before),
        )

    def _rates(self, totals: Ints) -> dict[str, tuple[int, int]]:
        """Return how often each bit read 1, and out of how many."""
        found: dict[str, tuple[int, int]] = {}
        for row, counts in zip(self._rows, totals.tolist(), strict=True):
            for place, bit in enumerate(row.bits if sum(counts) else ()):
                ones, readings = found.get(bit, (0, 0))
                ones += sum(count for pattern, count in enumerate(counts) if pattern >> place & 1)
                found[bit] = ones, readings + sum(counts)
        return found


def _surprise(one: tuple[int, int], other: tuple[int, int]) -> float:
    """Return about the χ² of the difference between two rates."""
    return (one[0] / one[1] - other[0] / other[1]) ** 2 / (1 / one[1] + 1 / other[1])


def _patterns(planes: Planes) -> Iterator[tuple[_Row, np.ndarray]]:
    """Count the trials by the bits that a node read as 1: (nodes, 4 patterns, words)."""
    raw = dict(zip(EVERY_BIT, planes.raw.swapaxes(0, 1), strict=True))
    never = np.zeros_like(raw["z"])
    for kind, ran in planes.kinds().items():
        for start in range(0, kind.circuit.checks, 2):
            bits = kind.circuit.bits[start : start + 2]
            second = raw[bits[1]] if len(bits) == 2 else never
            yield _Row(bits, kind), _counted(raw[bits[0]], second, ran)
    if (kept := planes.reading("kept")) is not None:
        yield _Row(("kept",)), _counted(raw["kept"], never, kept)


def _counted(first: Words, second: Words, among: Words) -> np.ndarray:
    first, second = first & among, second & among
    both = np.bitwise_count(first & second)
    only_first, only_second = np.bitwise_count(first) - both, np.bitwise_count(second) - both
    neither = np.bitwise_count(among) - both - only_first - only_second
    return np.stack([neither, only_first, only_second, both], axis=1)
