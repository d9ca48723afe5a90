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
_MOST_LANDMARKS = 256
# With so many changes, a stretch has at least 16 of each value. Then a coin of any bias gives it
# with a chance below 2⁻⁶⁹, and a bit that is stuck is left to its own alarm.
_LEAST_CHANGES = 32
# Reading each buffer twice raises the agreement at its length by 0.25. Fair coins pass the limit
# with a chance of about e⁻⁴⁶ at the first look, and ever less after that.
_ECHO, _LEAST_ECHO_WORDS = 0.15, 16


class _Repeat(NamedTuple):
    """The word at which it showed, its first copied trial, and how far back the original lies."""

    word: int
    began: int
    distance: int


class RepeatDetector:
    """Watches both nodes. Whenever it has 256 landmarks of one, it drops every second.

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
    """Searches one node's bits."""

    def __init__(self) -> None:
        self.repeat: _Repeat | None = None
        self._words_done = 0
        self._waiting: Words = np.empty(0, np.uint64)
        # A row of three words for each multiple of the spacing so far.
        self._landmarks: Words = np.empty((0, 1 + _WORDS_AHEAD), np.uint64)
        self._spacing = 1
        # How often the landmarks' bits differ from those 1, 2, ... 127 trials later.
        self._compared, self._differing = 0, np.zeros(2 * WORD - 1, np.int64)

    def add(self, bits: Words) -> None:
        words = np.concatenate([self._waiting, bits]).astype("<u8", copy=False)
        while len(words) > _WORDS_AHEAD and self.repeat is None:
            until_thinning = _MOST_LANDMARKS * self._spacing - self._words_done
            ready = min(len(words) - _WORDS_AHEAD, until_thinning)
            self._watch(words[: ready + _WORDS_AHEAD])
            self._words_done += ready
            words = words[ready:]
            if ready == until_thinning:
                self._landmarks, self._spacing = self._landmarks[::2], 2 * self._spacing
        self._waiting = words[:_WORDS_AHEAD].copy()

    def _watch(self, words: Words) -> None:
        """Take the landmarks among ``words``, and search them. The last two are only read ahead."""
        chosen = np.arange(
            -self._words_done % self._spacing, len(words) - _WORDS_AHEAD, self._spacing
        )
        three = words[chosen[:, None] + np.arange(1 + _WORDS_AHEAD)]
        self._landmarks = np.concatenate([self._landmarks, three])
        echo = self._echo(self._words_done + chosen, three) if len(chosen) else None
        self.repeat = min(filter(None, [echo, self._search(words)]), default=None)

    def _echo(self, chosen: np.ndarray, three: Words) -> _Repeat | None:
        """Look for one distance at which the bits agree far more often than at most others."""
        later = _shifted(three, WORD).reshape(len(three), -1)[:, 1:]
        differing = np.bitwise_count(later ^ three[:, :1]).cumsum(axis=0, dtype=np.int64)
        differing += self._differing
        compared = self._compared + 1 + np.arange(len(three))
        self._compared, self._differing = int(compared[-1]), differing[-1].copy()
        excess = (differing.mean(axis=1) - differing.min(axis=1)) / (WORD * compared)
        for k in np.flatnonzero((excess > _ECHO) & (compared >= _LEAST_ECHO_WORDS))[:1]:
            return _Repeat(word=int(chosen[k]), began=0, distance=int(differing[k].argmin()) + 1)
        return None

    def _search(self, words: Words) -> _Repeat | None:
        """Find the first byte at which an earlier landmark begins, at any of eight shifts.

        With those shifts a repeat at any distance is found, though only bytes are looked at.
        """
        heads, tails = _shifted(self._landmarks, _BYTE).swapaxes(0, 1).reshape(2, -1)
        varied = np.flatnonzero(_changes(heads) + _changes(tails) >= _LEAST_CHANGES)
        ready = (len(words) - _WORDS_AHEAD) * _BYTE
        from_each_byte = as_strided(words, (ready + _BYTE,), (1,), writeable=False)
        # Their first 16 bits rule out most places at little cost.
        sieve = np.zeros(1 << 16, np.bool_)
        sieve[heads[varied].astype(np.uint16)] = True
        places = np.flatnonzero(sieve.take(from_each_byte[:ready].astype(np.uint16)))
        if not len(places):
            return None
        distinct, earliest = np.unique(heads[varied], return_index=True)
        nearest = varied[earliest][
            np.searchsorted(distinct, from_each_byte[places]) % len(distinct)
        ]
        originals = nearest // _BYTE * self._spacing * WORD + nearest % _BYTE
        trials = self._words_done * WORD + places * _BYTE
        same = (
            (heads[nearest] == from_each_byte[places])
            & (tails[nearest] == from_each_byte[places + _BYTE])
            & (originals < trials)
        )
        if not same.any():
            return None
        again, first = int(trials[same][0]), int(originals[same][0])
        return _Repeat(word=again // WORD, began=again, distance=again - first)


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
