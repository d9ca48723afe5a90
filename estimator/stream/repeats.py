"""Finds a stretch of bits that comes again, as when a buffer is read twice with fresh ids.

Each node's own bit ``z`` is a coin, so 128 of them in a row never recur by chance. Some stretches
are kept as landmarks, and the rest of the stream is searched for them. A shorter buffer that is
read only twice leaves no such stretch, but makes the bits agree too often at one distance.
"""

from collections.abc import Iterator
from functools import cache
from typing import NamedTuple

import numpy as np
from numpy.lib.stride_tricks import as_strided

from distimator.core import SIDES

from ..data.alarm import Alarm
from .bit_planes import WORD, Planes, Words

_BYTE = 8  # trials
# A stretch has two words, and may begin anywhere in the word before them. That is sure to find only
# a buffer of three words or more, so an echo is looked for up to that distance.
_WORDS_AHEAD = 3
_MOST_LANDMARKS = 192
# With so many changes, a stretch has at least 16 of each value. Then a coin of any bias gives it
# with a chance below 2⁻⁶⁹, and a bit that is stuck is left to its own alarm.
_LEAST_CHANGES = 32
# Reading each buffer twice raises the agreement at its length by 0.25. Fair coins pass the limit
# with a chance of about e⁻⁴⁶ over 16 landmarks, and e⁻⁹² over 32. Older ones would dilute an echo.
_ECHO, _LEAST_ECHO_WORDS, _MOST_ECHO_WORDS = 0.15, 16, 32


class _Repeat(NamedTuple):
    """The word at which it showed, its first copied trial, and how far back the original lies."""

    word: int
    began: int
    distance: int


class RepeatDetector:
    """Watches both nodes. Whenever it has 192 landmarks of one, it drops one of every two.

    They lie at fixed positions, so the alarm does not depend on batching, and at irregular ones, so
    that no buffer keeps in step with them. A buffer that sticks is noticed within one length of it
    and 1/48 of the run so far.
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
        self._spacing = 1
        # A row of words from each of the places that the stream has passed.
        self._landmarks: Words = np.empty((0, 1 + _WORDS_AHEAD), np.uint64)

    def add(self, bits: Words) -> None:
        words = np.concatenate([self._waiting, bits]).astype("<u8", copy=False)
        while len(words) > _WORDS_AHEAD and self.repeat is None:
            until_thinning = _MOST_LANDMARKS * self._spacing - self._words_done
            ready = min(len(words) - _WORDS_AHEAD, until_thinning)
            self._watch(words[: ready + _WORDS_AHEAD])
            self._words_done += ready
            words = words[ready:]
            if ready == until_thinning:
                self._thin()
        self._waiting = words[:_WORDS_AHEAD].copy()

    @property
    def _places(self) -> np.ndarray:
        return _landmark_places(self._spacing)

    def _thin(self) -> None:
        kept = np.isin(self._places, _landmark_places(2 * self._spacing))
        self._landmarks, self._spacing = self._landmarks[kept], 2 * self._spacing

    def _watch(self, words: Words) -> None:
        """Take the landmarks among ``words``, and search them. The last few are only read ahead."""
        ahead = self._places[len(self._landmarks) :] - self._words_done
        chosen = ahead[ahead < len(words) - _WORDS_AHEAD]
        new = words[chosen[:, None] + np.arange(1 + _WORDS_AHEAD)]
        self._landmarks = np.concatenate([self._landmarks, new])
        echo = self._echo(len(new)) if len(new) else None
        self.repeat = min(filter(None, [echo, self._search(words)]), default=None)

    def _echo(self, new: int) -> _Repeat | None:
        """Look for a peak in the bits' autocorrelation, which a buffer makes at its own length.

        Each of the ``new`` landmarks is judged together with those just before it.
        """
        recent = self._landmarks[-(new + _MOST_ECHO_WORDS) :]
        differing = _moving_sum(_differing_at_each_distance(recent), _MOST_ECHO_WORDS)[-new:]
        words_compared = _moving_sum(np.ones(len(recent), np.int32), _MOST_ECHO_WORDS)[-new:]
        # How much more often the bits agree at the best distance than at an average one.
        peak = (differing.mean(axis=1) - differing.min(axis=1)) / (WORD * words_compared)
        echoes = np.flatnonzero((peak > _ECHO) & (words_compared >= _LEAST_ECHO_WORDS))
        if not len(echoes):
            return None
        first = echoes[0]
        word = int(self._places[len(self._landmarks) - new + first])
        return _Repeat(word=word, began=0, distance=int(differing[first].argmin()) + 1)

    def _search(self, words: Words) -> _Repeat | None:
        """Find the first byte at which an earlier landmark begins, at any of eight shifts.

        With those shifts a repeat at any distance is found, though only bytes are looked at.
        """
        heads, tails = _shifted(self._landmarks[:, :3], _BYTE).swapaxes(0, 1).reshape(2, -1)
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
        originals = self._places[nearest // _BYTE] * WORD + nearest % _BYTE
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


@cache
def _landmark_places(spacing: int) -> np.ndarray:
    """Choose one word in each ``spacing`` words, and where possible one that was chosen before."""
    if spacing == 1:
        return np.arange(_MOST_LANDMARKS)
    rng, half = np.random.default_rng(spacing), np.arange(_MOST_LANDMARKS // 2)
    kept = 2 * half + rng.integers(2, size=len(half))
    kept[0] = 0  # a file that is joined twice repeats its very beginning
    later = (len(half) + half) * spacing + rng.integers(spacing, size=len(half))
    return np.append(_landmark_places(spacing // 2)[kept], later)


def _differing_at_each_distance(landmarks: Words) -> np.ndarray:
    """Count the bits of each first word that differ from those 1, 2, ... 191 trials later."""
    later = _shifted(landmarks, WORD).reshape(len(landmarks), -1)[:, 1:]
    differing: np.ndarray = np.bitwise_count(later ^ landmarks[:, :1])
    return differing


def _moving_sum(rows: np.ndarray, length: int) -> np.ndarray:
    """Add to each row those just before it, up to ``length`` rows in all."""
    running = rows.cumsum(axis=0, dtype=np.int32)
    sums = running.copy()
    sums[length:] -= running[:-length]
    return sums


def _shifted(rows: Words, shifts: int) -> Words:
    """Return the words that begin 0, 1, ... trials into each row, as (rows, words - 1, shifts)."""
    low, high, by = rows[:, :-1, None], rows[:, 1:, None], np.arange(shifts, dtype=np.uint64)
    # A shift by a whole word is undefined, so that one takes two steps.
    shifted: Words = (low >> by) | (high << np.uint64(1) << (np.uint64(WORD - 1) - by))
    return shifted


def _changes(words: Words) -> np.ndarray:
    """Count the neighbouring trials that differ, within each word."""
    changes: np.ndarray = np.bitwise_count((words ^ (words >> np.uint64(1))) << np.uint64(1))
    return changes
