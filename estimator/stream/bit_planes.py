"""Holds trials 64 at a time, as the bits of machine words, so that counting them is cheap."""

from dataclasses import dataclass
from typing import Any, Self

import numpy as np
from numpy.typing import NDArray

from ..circuits.catalogue import CIRCUITS, Circuit
from ..circuits.parities import target_flips
from ..data.packing import Trials

WORD = 64
Words = NDArray[np.uint64]
_ALL = ~np.uint64(0)


@dataclass(frozen=True, eq=False)
class Planes:
    """Each array has a word for every 64 trials, with the first in its lowest bit.

    Attributes:
        circuits: Which trials ran each circuit.
        raw: The bits (z, x, kept) of Alice, and then of Bob.
        differs: Where the nodes differ in z and in x, with the heralds and the target undone.
    """

    circuits: dict[Circuit, Words]
    raw: Words
    differs: Words

    @classmethod
    def of(cls, trials: Trials, target: int) -> Self:
        """Pack a whole number of words."""
        raw = np.array([_packed(trials.outcome & 1 << bit) for bit in range(6)])
        first, last = int(trials.circuit.min()), int(trials.circuit.max())
        masks = (
            {first: np.full(raw.shape[1], _ALL)}
            if first == last
            else {number: _packed(trials.circuit == number) for number in range(first, last + 1)}
        )
        circuits = {CIRCUITS[number]: mask for number, mask in masks.items() if mask.any()}
        differs = raw[:2] ^ raw[3:5]
        if trials.heralds.any():
            differs ^= np.array([_packed(trials.heralds & bit) for bit in (1, 2)])
        for circuit, mask in circuits.items():
            for bit in range(2):
                if target_flips(target)[circuit.number] >> bit & 1:
                    differs[bit] ^= mask
            if "x" not in circuit.bits:
                differs[1] &= ~mask
        return cls(circuits, raw, differs)

    def __len__(self) -> int:
        return int(self.raw.shape[1])

    def of_any(self, circuits: list[Circuit]) -> Words:
        """Return the trials that ran any of these circuits."""
        masks = [self.circuits[circuit] for circuit in circuits]
        union: Words = np.bitwise_or.reduce(masks or [np.zeros(len(self), np.uint64)])
        return union

    def bases(self) -> dict[int, Words]:
        """Return the trials of each circuit, by number, with or without a measured kept pair."""
        numbers = sorted({circuit.base.number for circuit in self.circuits})
        return {n: self.of_any([c for c in self.circuits if c.base.number == n]) for n in numbers}

    def agreements(self, mask: Words) -> NDArray[np.uint8]:
        """Count some trials in each word by the bits that differ: none, z, x, and both."""
        z, x = self.differs
        cells: Words = np.array([~(z | x), z & ~x, x & ~z, z & x]) & mask
        counts: NDArray[np.uint8] = np.bitwise_count(cells)
        return counts


def _packed(bits: NDArray[Any]) -> Words:
    return np.packbits(bits, bitorder="little").view("<u8")
