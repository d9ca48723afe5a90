"""From each trial's columns to its waits, and to the factors R, P and D of ``decay.py``.

With x and y the two nodes' waits over T1, and u and v those over T2,

    R = exp(-x - y)        P = (1 - exp(-x)) (1 - exp(-y))        D = exp(-u - v)

A pair is *timed* if either node takes its wait from a column. All of its T1 and T2 noise is then
dealt with here, and none of it in ``apparatus.py``.
"""

import itertools
import math
from collections.abc import Callable, Iterator, Sequence
from dataclasses import replace
from functools import lru_cache, reduce

import numpy as np

from distimator.core import MOST_PAIRS, SIDES

from ..circuits.parities import Parity
from .decay import UNIT, Decay, DecaySums, TermSums
from .node_noise import Memory
from .noise import Noise
from .noise_values import BySize, Interval, for_pairs
from .states import Array

ColumnOf = Callable[[str, str], Array]
"""Gives the values of a column, by its name and by the node whose settings name it."""

_LEVEL_EDGES = (0.2, 0.5, 1.0, 2.0, 4.0)  # in the sum of all of a trial's waits over T2
NOT_TIMED, UNKNOWN_WAIT = 0, len(_LEVEL_EDGES) + 2
LEVELS = UNKNOWN_WAIT + 1
"""Trials are sorted into levels by their waits, so that those which waited less count for more."""

_FOR_EVER_S = 1e150  # Unlike infinity, this is 0 in units of an infinite lifetime.


@lru_cache(maxsize=256)
def timed_pairs(noise: Noise, pairs: int) -> tuple[int, ...]:
    """Return which pairs are timed in a trial of this many."""
    both = zip(noise.alice.memories(pairs), noise.bob.memories(pairs), strict=True)
    return tuple(k for k, (one, other) in enumerate(both) if one.from_column or other.from_column)


@lru_cache(maxsize=256)
def without_timed_waits(noise: Noise) -> Noise:
    """Return one calibration as it would be if the timed pairs did not wait at all."""
    if not noise.wait_columns:
        return noise
    nodes = []
    for node in (noise.alice, noise.bob):
        lists = [
            tuple(
                Interval(0.0, 0.0) if pair in timed_pairs(noise, pairs) else wait
                for pair, wait in enumerate(for_pairs(node.wait_s, pairs))
            )
            for pairs in range(MOST_PAIRS, 0, -1)
        ]
        nodes.append(replace(node, wait_s=BySize(tuple(lists))))
    return Noise(alice=nodes[0], bob=nodes[1])


def terms_of(of: Parity, pairs: int, timed: Sequence[int]) -> list[str]:
    """Return the terms in a parity's mean. The first is its gain, and each other has some pull."""
    letters = ["-"] * pairs
    for pair, axis in of.factors:
        if pair in timed:
            letters[pair] = "RP" if axis == 0 else "D"
    return ["".join(each) for each in itertools.product(*letters)]


class TrialWaits:
    """The waits of some trials that have one size and one calibration.

    A wait that is missing or negative is taken to be anything from 0 to for ever.

    Attributes:
        levels: Each trial's, from 1 up to UNKNOWN_WAIT.
    """

    def __init__(self, noise: Noise, pairs: int, column_of: ColumnOf) -> None:
        self._pairs, self._timed = pairs, timed_pairs(noise, pairs)
        # By pair and letter, an array whose first and last row are the ends of the factor's range.
        self._factors: dict[int, dict[str, Array]] = {}
        decays, is_unknown, relaxed = [], [], []
        for pair in self._timed:
            over_t1, over_t2 = [], []
            memories = [getattr(noise, side).memories(pairs)[pair] for side in SIDES]
            for side, memory in zip(SIDES, memories, strict=True):
                wait_s = _wait_range(memory, side, column_of)
                over_t1.append(wait_s / [[memory.t1_s.high], [memory.t1_s.low]])
                over_t2.append(wait_s / [[memory.t2_s.high], [memory.t2_s.low]])
                is_unknown.append(wait_s[1] == _FOR_EVER_S)
            both_relax = all(math.isfinite(memory.t1_s.low) for memory in memories)
            self._factors[pair] = _factors(over_t1, over_t2, both_relax=both_relax)
            decays.append((over_t2[0] + over_t2[1]).mean(axis=0))
            relaxed += [each[1] for each in over_t1]
        self._polarisation = -np.expm1(-reduce(np.maximum, relaxed))
        known_levels = 1 + np.searchsorted(_LEVEL_EDGES, sum(decays))
        self.levels = np.where(reduce(np.logical_or, is_unknown), UNKNOWN_WAIT, known_levels)

    def gain(self, of: Parity) -> tuple[Array, Array]:
        """Return each trial's gain for a parity, and a doubt.

        The parity's mean is within that doubt of the gain times its monomial.
        """
        first, *with_pulls = terms_of(of, self._pairs, self._timed)
        ends = self._product(first)
        doubt = (ends[-1] - ends[0]) / 2
        for term in filter(self._can_arise, with_pulls):
            doubt = doubt + self._product(term)[-1]
        return (ends[0] + ends[-1]) / 2, doubt

    def sums(self) -> Iterator[tuple[int, DecaySums]]:
        """Yield each level that occurs, with the sums over its trials."""
        order = np.argsort(self.levels.astype(np.uint8), kind="stable")
        levels, starts = np.unique(self.levels[order], return_index=True)

        def by_level(values: Array) -> list[int]:
            whole = np.rint(np.broadcast_to(values, order.shape) * UNIT).astype(np.int64)
            return list(np.add.reduceat(whole[order], starts).tolist())

        letters = [["-", *self._factors.get(pair, ())] for pair in range(self._pairs)]
        found = {}
        for term in map("".join, itertools.product(*letters)):
            ends = self._product(term)
            if len(ends) == 1:
                exact = by_level(ends[0])
                found[term] = [exact, exact, by_level(ends[0] ** 2), [0] * len(levels)]
            else:
                middle, radius = (ends[1] + ends[0]) / 2, (ends[1] - ends[0]) / 2
                found[term] = [by_level(each) for each in (*ends, middle**2, radius**2)]
        polarisation = by_level(self._polarisation)
        for k, level in enumerate(levels.tolist()):
            terms = {term: TermSums(*(each[k] for each in sums)) for term, sums in found.items()}
            yield level, DecaySums(terms=terms, polarisation=polarisation[k])

    def _can_arise(self, term: str) -> bool:
        return all(each == "-" or each in self._factors[pair] for pair, each in enumerate(term))

    def _product(self, term: str) -> Array:
        product: Array = np.ones((1, len(self.levels)))
        for pair, letter in enumerate(term):
            if letter != "-":
                product = product * self._factors[pair][letter]
        return product


@lru_cache(maxsize=2048)
def decay_of(noise: Noise, pairs: int) -> Decay | None:
    """Return what the timed pairs of a trial suffer, or None if it has none.

    Settings that come without the decay of such trials leave their waits unknown.
    """
    if not timed_pairs(noise, pairs):
        return None
    if noise.decay is not None and noise.decay.pairs == pairs:
        return noise.decay
    ((level, sums),) = TrialWaits(noise, pairs, lambda *_: np.full(1, np.nan)).sums()
    return sums.mean(trials=1, level=level)


def _wait_range(memory: Memory, side: str, column_of: ColumnOf) -> Array:
    """Return the least and the greatest wait of each trial, as two rows."""
    if (source := memory.from_column) is None:
        return np.array(memory.wait_s)[:, None]
    with np.errstate(over="ignore", invalid="ignore"):
        total = np.sum([column_of(name, side) for name in source.columns], axis=0)
        wait_s = source.offset + source.scale * total
    is_known = (wait_s >= 0) & (wait_s < _FOR_EVER_S)
    return np.where(is_known, wait_s, [[0.0], [_FOR_EVER_S]])


def _factors(over_t1: list[Array], over_t2: list[Array], *, both_relax: bool) -> dict[str, Array]:
    """Return the ends of each factor's range, in one row if they are the same."""
    (x, y), (u, v) = over_t1, over_t2
    factors = {"R": np.exp(-x - y)[::-1], "D": np.exp(-u - v)[::-1]}
    if both_relax:
        factors["P"] = np.expm1(-x) * np.expm1(-y)
    return {letter: ends[:1] if np.array_equal(*ends) else ends for letter, ends in factors.items()}
