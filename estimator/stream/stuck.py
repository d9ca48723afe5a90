"""Finds a bit that no longer varies, among the trials that measure it."""

from collections.abc import Iterator, Mapping
from typing import NamedTuple

import numpy as np

from distimator.core import CHECK_BITS, EVERY_BIT, SIDES

from ..data.alarm import Alarm
from ..data.cells import Ints
from ..data.histogram import Histogram
from .bit_planes import WORD, Planes

# A stuck bit may still read its other value this often in 64 readings. A sound bit with a 70/30
# bias looks like that about once in 10⁹ trials.
_EXCEPTIONS = 2


class _Stuck(NamedTuple):
    """The value at which a bit stuck, and the trials before and after the stretch that shows it."""

    value: int
    began: int
    raised: int


class StuckDetector:
    """Looks at each bit of each node in stretches that hold about 64 readings of it.

    A stretch ends with the word in which the bit's readings reach another multiple of 64, so the
    stretches do not depend on batching. If one holds n readings, of which k are 1, the bit is stuck
    when

        min(k, n - k) ≤ min(⌊n / 8⌋ - 6, 2)

    That allows two exceptions from 64 readings on, one from 56 and none from 48. A shorter stretch
    cannot raise the alarm. Among ``only_kept`` trials, a check may rightly never vary.
    """

    def __init__(self, *, only_kept: bool) -> None:
        self._words = 0
        self._watches = {bit: _BitWatch() for bit in (("kept",) if only_kept else EVERY_BIT)}
        self._has_raw_rule = False
        self._stuck: dict[str, _Stuck] = {}

    def add(self, planes: Planes) -> None:
        self._has_raw_rule |= any(each.has_raw_rule for each in planes.circuits)
        for bit, watch in self._watches.items():
            if (measured := planes.reading(bit)) is None:
                continue
            alice, bob = planes.raw[:, EVERY_BIT.index(bit)] & measured
            counts = np.bitwise_count([measured, alice, bob])
            for side, stuck in watch.add(counts, self._words).items():
                self._stuck.setdefault(f"{side}_{bit}", stuck)
        self._words += len(planes)

    def alarms(self) -> Iterator[Alarm]:
        """Yield one alarm that names every stuck bit, placed where the first of them stuck."""
        if self._stuck:
            began, raised = min((stuck.began, stuck.raised) for stuck in self._stuck.values())
            values = {name: stuck.value for name, stuck in self._stuck.items()}
            yield _alarm(values, began, raised, has_raw_rule=self._has_raw_rule)


class _BitWatch:
    """Cuts the readings of one bit into stretches, and tests them at both nodes.

    Counts come in threes: the readings, Alice's ones and Bob's ones.
    """

    def __init__(self) -> None:
        self._totals = np.zeros(3, np.int64)
        # The open stretch began after this many words, when the totals were these.
        self._start_word = 0
        self._start_totals = np.zeros(3, np.int64)

    def add(self, counts: np.ndarray, words_before: int) -> dict[str, _Stuck]:
        """Take counts of the shape (3, words), and return each node's first stuck stretch."""
        if self._each_word_is_a_sound_stretch(counts):
            # Only differences of the totals are used, so these words need not be added to them.
            self._start_word = words_before + counts.shape[1]
            return {}

        running = self._totals[:, None] + counts.cumsum(axis=1, dtype=np.int64)
        multiples = np.diff(running[0] // WORD, prepend=self._totals[0] // WORD)
        last_words = np.flatnonzero(multiples)
        # Stretch i runs from boundary i to boundary i + 1.
        boundary_words = np.hstack([self._start_word, words_before + last_words + 1])
        boundary_totals = np.hstack([self._start_totals[:, None], running.take(last_words, axis=1)])
        self._totals = running[:, -1].copy()
        self._start_word = int(boundary_words[-1])
        self._start_totals = boundary_totals[:, -1].copy()

        readings, alice_ones, bob_ones = np.diff(boundary_totals)
        allowed = _exceptions_allowed(readings)
        found = {}
        for side, ones in zip(SIDES, (alice_ones, bob_ones), strict=True):
            is_stuck = np.minimum(ones, readings - ones) <= allowed
            if is_stuck.any():
                first = int(is_stuck.argmax())
                found[side] = _Stuck(
                    value=_usual_value(ones[first], readings[first]),
                    began=int(boundary_words[first]) * WORD,
                    raised=int(boundary_words[first + 1]) * WORD,
                )
        return found

    def _each_word_is_a_sound_stretch(self, counts: np.ndarray) -> bool:
        """Recognise the usual case cheaply: every trial reads the bit, and it varies."""
        readings, ones = counts[0], counts[1:]
        at_a_boundary = (self._start_totals == self._totals).all() and self._totals[0] % WORD == 0
        return bool(
            at_a_boundary
            and readings.min() == WORD
            and ones.min() > _EXCEPTIONS
            and ones.max() < WORD - _EXCEPTIONS
        )


def check_balance(histogram: Histogram, target: str, *, only_kept: bool) -> Iterator[Alarm]:
    """Look for stuck bits in totals that have no order.

    A bit with n ≥ 64 readings, of which k are 1, is stuck when min(k, n - k) / n ≤ 2 / 64.
    """
    stuck, cells = {}, histogram.cells(target)
    for name, ones, readings in cells.readings():
        if only_kept and _is_check(name):
            continue
        exceptions = min(ones, readings - ones)
        if readings >= WORD and exceptions * WORD <= _EXCEPTIONS * readings:
            stuck[name] = _usual_value(ones, readings)
    if stuck:
        has_raw_rule = any(each.has_raw_rule for each in cells.circuits)
        yield _alarm(stuck, began=None, raised=WORD, has_raw_rule=has_raw_rule)


def may_be_stuck(histogram: Histogram, target: str) -> bool:
    """Whether some bit that is in use has yet to show that it varies."""
    return any(
        min(ones, readings - ones) <= _EXCEPTIONS
        for _, ones, readings in histogram.cells(target).readings()
    )


def _exceptions_allowed(readings: Ints) -> Ints:
    """Allow one exception less for every 8 readings that a stretch falls short of 64."""
    return np.minimum(_EXCEPTIONS + (readings - WORD) // 8, _EXCEPTIONS)


def _usual_value(ones: int, readings: int) -> int:
    return 1 if 2 * ones > readings else 0


def _is_check(column: str) -> bool:
    return column.partition("_")[2] in CHECK_BITS


def _alarm(
    stuck: Mapping[str, int], began: int | None, raised: int, *, has_raw_rule: bool
) -> Alarm:
    details = " and ".join(f"{name} is stuck at {value}" for name, value in sorted(stuck.items()))
    message = (
        f"{details}. Check the detector, its threshold and its cable. Stuck bits can fake a "
        "perfect fidelity."
    )
    if has_raw_rule and not began and all(map(_is_check, stuck)):
        message += " If these are just the trials that passed, say so with `only_kept`."
    return Alarm(code="stuck_detector", message=message, triplet=raised, began=began)
