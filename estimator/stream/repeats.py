"""Finds a stretch of bits that comes again, as when a buffer is read twice with fresh ids.

Each node's own bit ``z`` is a coin, so 128 of them in a row never recur by chance. Some stretches
are kept as landmarks, and the rest of the stream is searched for them. A shorter buffer that is
read only twice leaves no such stretch, but makes the bits agree too often at one distance.
"""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
from numpy.lib.stride_tricks import as_strided

from distimator.core import SIDES

from ..data.alarm import Alarm
from .bit_planes import WORD, Planes, Words

_BYTE = 8  # trials
_WORDS_AHEAD = 2  # a stretch has two words, and may begin anywhere in the word before them
_LANDMARKS_PER_DOUBLING = 128
# With so many changes, a stretch has at least 16 of each value. Then a coin of any bias gives it
# with a chance below 2⁻⁶⁹, and a bit that is stuck is left to its own alarm.
_LEAST_CHANGES = 32
_SIEVE_BITS = 20
# Reading each buffer twice raises the agreement at its length by 0.25. Fair coins pass the limit
# with a chance of about e⁻⁴⁶ at the first look, and ever less after that.
_ECHO, _LEAST_ECHO_WORDS = 0.15, 16


class _Repeat(NamedTuple):
    """The word at which it showed, its first copied trial, and how far back the original lies."""

    word: int
    began: int
    distance: int


class RepeatDetector:
    """Watches both nodes. It keeps 128 landmarks for each doubling of the run.

    They lie at fixed positions, so the alarm does not depend on batching. A buffer that sticks is
    noticed within one length of it and 1/128 of the run so far.
    """

    def __init__(self) -> None:
        self._watches = {side: _Watch() for side in SIDES}

    def add(self, planes: Planes) -> None:
        for watch, bits in zip(self._watches.values(), planes.raw[:, 0], strict=True):
            if watch.repeat is None:
                watch.add(bits)

    def alarms(self) -> Iterator[Alarm]:
        found = {side: watch.repeat for side, watch in self._watches.items() if watch.repeat}
        if not found:
            return
        word, began, distance = min(found.values())
        whose = "Both nodes'" if len(found) == len(SIDES) else f"{next(iter(found)).title()}'s"
        yield Alarm(
            code="repeated_rows",
            message=f"{whose} bits repeat those of {distance:,} trials earlier. "
            "Check that a buffer is emptied when it is read, and that no file was joined twice. "
            "Copies of a trial make an interval narrow and wrong.",
            triplet=(word + 1 + _WORDS_AHEAD) * WORD,
            began=began,
        )


class _Watch:
    """Searches one node's bits.

    A landmark is kept at eight shifts of one trial each. So the stream need only be looked at from
    every eighth trial, where its bytes begin, and a repeat at any distance is still found.
    """

    def __init__(self) -> None:
        self.repeat: _Repeat | None = None
        self._words_done = 0
        self._waiting: Words = np.empty(0, np.uint64)
        # Each landmark's two words and its first trial, in the order of the first word.
        self._heads: Words = np.empty(0, np.uint64)
        self._tails: Words = np.empty(0, np.uint64)
        self._trials = np.empty(0, np.int64)
        # How often the landmarks' bits differ from those 1, 2, ... 127 trials later.
        self._landmarks, self._differing = 0, np.zeros(2 * WORD - 1, np.int64)

    def add(self, bits: Words) -> None:
        words = np.concatenate([self._waiting, bits]).astype("<u8", copy=False)
        ready = max(len(words) - _WORDS_AHEAD, 0)
        if ready:
            stop = self._words_done + ready
            chosen = np.fromiter(_landmark_words(self._words_done, stop), np.int64)
            echo = None
            if len(chosen):
                three = words[(chosen - self._words_done)[:, None] + np.arange(1 + _WORDS_AHEAD)]
                self._keep_landmarks(chosen, three)
                echo = self._echo(chosen, three)
            self.repeat = min(filter(None, [echo, self._search(words, ready)]), default=None)
        self._words_done += ready
        self._waiting = words[ready:].copy()

    def _keep_landmarks(self, chosen: np.ndarray, three: Words) -> None:
        """``three`` has a row for each chosen word: that word, and the two after it."""
        heads, tails = _shifted(three, _BYTE).swapaxes(0, 1).reshape(2, -1)
        trials = (chosen[:, None] * WORD + np.arange(_BYTE)).ravel()
        varied = _changes(heads) + _changes(tails) >= _LEAST_CHANGES
        heads = np.concatenate([self._heads, heads[varied]])
        order = np.argsort(heads, kind="stable")  # of equal heads, the earliest comes first
        self._heads = heads[order]
        self._tails = np.concatenate([self._tails, tails[varied]])[order]
        self._trials = np.concatenate([self._trials, trials[varied]])[order]

    def _echo(self, chosen: np.ndarray, three: Words) -> _Repeat | None:
        """Look for one distance at which the bits agree far more often than at most others."""
        later = _shifted(three, WORD).reshape(len(three), -1)[:, 1:]
        differing = np.bitwise_count(later ^ three[:, :1]).cumsum(axis=0, dtype=np.int64)
        differing += self._differing
        landmarks = self._landmarks + 1 + np.arange(len(three))
        self._landmarks, self._differing = int(landmarks[-1]), differing[-1].copy()
        excess = (differing.mean(axis=1) - differing.min(axis=1)) / (WORD * landmarks)
        for k in np.flatnonzero((excess > _ECHO) & (landmarks >= _LEAST_ECHO_WORDS))[:1]:
            return _Repeat(word=int(chosen[k]), began=0, distance=int(differing[k].argmin()) + 1)
        return None

    def _search(self, words: Words, ready: int) -> _Repeat | None:
        if not len(self._heads):
            return None
        from_each_byte = as_strided(words, (ready * _BYTE + _BYTE,), (1,), writeable=False)
        places = self._sieve(words, ready * _BYTE)
        nearest = np.searchsorted(self._heads, from_each_byte[places]) % len(self._heads)
        trials = self._words_done * WORD + places * _BYTE
        same = (
            (self._heads[nearest] == from_each_byte[places])
            & (self._tails[nearest] == from_each_byte[places + _BYTE])
            & (self._trials[nearest] < trials)
        )
        if not same.any():
            return None
        again, first = int(trials[same][0]), int(self._trials[nearest[same][0]])
        return _Repeat(word=again // WORD, began=again, distance=again - first)

    def _sieve(self, words: Words, places: int) -> np.ndarray:
        """Return those of the first bytes at which a landmark may begin, by its first 20 bits."""
        if places < len(self._heads):
            return np.arange(places)
        lowest = (1 << _SIEVE_BITS) - 1
        known = np.zeros(lowest + 1, np.bool_)
        known[self._heads.view(np.int64) & lowest] = True
        octets = words.view(np.uint8).astype(np.int32)
        first_bits = octets[:places] | octets[1 : places + 1] << 8 | octets[2 : places + 2] << 16
        return np.flatnonzero(known.take(first_bits & lowest))


def _landmark_words(start: int, stop: int) -> Iterator[int]:
    """Yield every word at first, then every second one, then every fourth, and so on."""
    word = start
    while True:
        spacing = 1 << max((word // _LANDMARKS_PER_DOUBLING).bit_length() - 1, 0)
        word += -word % spacing
        if word >= stop:
            return
        yield word
        word += 1


def _shifted(three: Words, shifts: int) -> Words:
    """Return the two words that begin 0, 1, ... trials into each row, as (rows, 2, shifts)."""
    low, high, by = three[:, :2, None], three[:, 1:, None], np.arange(shifts, dtype=np.uint64)
    # A shift by a whole word is undefined, so that one takes two steps.
    shifted: Words = (low >> by) | (high << np.uint64(1) << (np.uint64(WORD - 1) - by))
    return shifted


def _changes(words: Words) -> np.ndarray:
    """Count the neighbouring trials that differ, within each word."""
    changes: np.ndarray = np.bitwise_count((words ^ (words >> np.uint64(1))) << np.uint64(1))
    return changes
