"""What their own waits did to some trials, on average. See "Waits" in docs/proofs.md.

A wait takes a pair's ⟨ZZ⟩ from a to R a ± P, and multiplies its ⟨XX⟩ and ⟨YY⟩ by D. A parity's mean
has one such factor for each pair, so a sum over trials needs only the sums of their products. A
*term* names one product, by a letter for each pair: R, P, D, or a dash for none of them.
"""

import math
from collections.abc import Mapping
from dataclasses import dataclass
from typing import NamedTuple

UNIT = 1 << 40
"""The sums are whole numbers of 1 / UNIT, so that batching cannot change them."""

_NOTHING_LEFT = 1e-9  # A gain of 0 could not be divided out.


class TermSums(NamedTuple):
    """Sums over trials. Lifetimes that are intervals leave each trial's product in a range.

    Attributes:
        low, high: Of the ends of that range.
        middle_squared, radius_squared: Of the squares of its middle and of its half-width.
    """

    low: int
    high: int
    middle_squared: int
    radius_squared: int


class MeanTerm(NamedTuple):
    """The range of a product's mean, and how far the trials lie from its middle, in rms."""

    low: float
    high: float
    spread: float


@dataclass(frozen=True, kw_only=True)
class Decay:
    """The means over some trials of one size, whose waits were of one ``level``.

    Attributes:
        terms: Each term with its mean. One that is left out is 0.
        polarisation: The mean of the largest chance that one of a trial's qubits has relaxed.
    """

    pairs: int
    level: int
    terms: tuple[tuple[str, MeanTerm], ...]
    polarisation: float


@dataclass(frozen=True, kw_only=True)
class DecaySums:
    """The sums behind a :class:`Decay`. They add."""

    terms: Mapping[str, TermSums]
    polarisation: int

    def __add__(self, other: "DecaySums") -> "DecaySums":
        return self._combined(other, sign=1)

    def __sub__(self, other: "DecaySums") -> "DecaySums":
        return self._combined(other, sign=-1)

    def _combined(self, other: "DecaySums", *, sign: int) -> "DecaySums":
        terms = {
            term: TermSums(*(x + sign * y for x, y in zip(sums, other.terms[term], strict=True)))
            for term, sums in self.terms.items()
        }
        return DecaySums(terms=terms, polarisation=self.polarisation + sign * other.polarisation)

    def mean(self, trials: int, level: int) -> Decay:
        terms = []
        for term, sums in sorted(self.terms.items()):
            low, high, middle_squared, radius_squared = (each / UNIT / trials for each in sums)
            variance = max(middle_squared - ((low + high) / 2) ** 2, 0)
            spread = math.sqrt(variance) + math.sqrt(radius_squared)
            least = 0.0 if "P" in term else _NOTHING_LEFT
            terms.append((term, MeanTerm(max(low, least), max(high, least), spread)))
        return Decay(
            pairs=len(terms[0][0]),
            level=level,
            terms=tuple(terms),
            polarisation=self.polarisation / UNIT / trials,
        )
