"""Holds trials 64 at a time, as the bits of machine words, so that counting them is cheap."""

from dataclasses import dataclass
from typing import Any, Self

import numpy as np
from numpy.typing import NDArray

from distimator.core import NODE_BITS, SIDES

from ..circuits.catalogue import BASE_CIRCUITS, CIRCUITS, Circuit
from ..circuits.parities import X_BIT, Z_BIT, target_flips
from ..data.packing import Trials

WORD = 64
Words = NDArray[np.uint64]
_ALL = ~np.uint64(0)


@dataclass(frozen=True, eq=False)
class Planes:
    """Each array has a word for every 64 trials, with the first in its lowest bit.

    Attributes:
        circuits: Which trials ran each circuit, of the shape (words,).
        raw: The raw bits, of the shape (nodes, 3, words). A node's are z, x and kept.
        differs: Where the nodes differ in z and in x, with the heralds and the target undone. The
            shape is (2, words).
        levels: Which trials had each level of waits, if any trial is timed.
    """

    circuits: dict[Circuit, Words]
    raw: Words
    differs: Words
    levels: dict[int, Words]

    @classmethod
    def of(cls, trials: Trials, target: int, levels: NDArray[np.uint8] | None = None) -> Self:
        """Pack a whole number of words. ``target`` is the position of a Bell state in q."""
        alice, bob = (_raw_planes(trials, side) for side in SIDES)
        circuits = _circuit_planes(trials)

        alice_z, alice_x, _ = alice
        bob_z, bob_x, _ = bob
        z_differs, x_differs = alice_z ^ bob_z, alice_x ^ bob_x
        if trials.heralds.any():
            z_differs ^= _packed(trials.inverted(Z_BIT))
            x_differs ^= _packed(trials.inverted(X_BIT))
        for circuit, ran in circuits.items():
            flips = target_flips(target)[circuit.number]
            if flips & Z_BIT:
                z_differs ^= ran
            if flips & X_BIT:
                x_differs ^= ran
            if "x" not in circuit.bits:
                x_differs &= ~ran
        by_level = {} if levels is None else {k: _packed(levels == k) for k in _present(levels)}
        return cls(circuits, np.array([alice, bob]), np.array([z_differs, x_differs]), by_level)

    def __getitem__(self, words: slice) -> "Planes":
        return Planes(
            {circuit: ran[words] for circuit, ran in self.circuits.items()},
            self.raw[..., words],
            self.differs[..., words],
            {level: had[words] for level, had in self.levels.items()},
        )

    def __len__(self) -> int:
        """Return the number of words."""
        return int(self.raw.shape[-1])

    def of_any(self, circuits: list[Circuit]) -> Words:
        """Return the trials that ran any of these circuits."""
        if not circuits:
            return np.zeros(len(self), np.uint64)
        union: Words = np.bitwise_or.reduce([self.circuits[circuit] for circuit in circuits])
        return union

    def kinds(self) -> dict[int, Words]:
        """Return the trials of each *kind*, among which a steady source gives steady rates.

        A kind is a circuit, with or without a measured kept pair, and a level of waits.
        """
        by_base: dict[int, list[Circuit]] = {}
        for circuit in self.circuits:
            by_base.setdefault(circuit.base.number, []).append(circuit)
        kinds = {}
        for number, circuits in by_base.items():
            ran = self.of_any(circuits)
            for level, had in (self.levels or {0: ran}).items():
                if (both := ran & had).any():
                    kinds[level * len(BASE_CIRCUITS) + number] = both
        return dict(sorted(kinds.items()))

    @staticmethod
    def circuit_of(kind: int) -> Circuit:
        return BASE_CIRCUITS[kind % len(BASE_CIRCUITS)]

    def agreements(self, mask: Words) -> NDArray[np.uint8]:
        """Count the trials in ``mask`` by the checks that differ: none, z, x, and both.

        Returns:
            Counts of the shape (4, words).
        """
        z, x = self.differs
        cells: Words = np.array([~(z | x), z & ~x, x & ~z, z & x]) & mask
        counts: NDArray[np.uint8] = np.bitwise_count(cells)
        return counts


def _raw_planes(trials: Trials, side: str) -> list[Words]:
    return [_packed(trials.read_one(f"{side}_{bit}")) for bit in NODE_BITS]


def _circuit_planes(trials: Trials) -> dict[Circuit, Words]:
    lowest, highest = int(trials.circuit.min()), int(trials.circuit.max())
    if lowest == highest:
        return {CIRCUITS[lowest]: np.full(len(trials) // WORD, _ALL)}
    planes = {}
    for number in range(lowest, highest + 1):
        ran = _packed(trials.circuit == number)
        if ran.any():
            planes[CIRCUITS[number]] = ran
    return planes


def _present(values: NDArray[np.uint8]) -> list[int]:
    return list(np.flatnonzero(np.bincount(values)).tolist())


def _packed(bits: NDArray[Any]) -> Words:
    """Return words with a 1 for each entry that is not 0."""
    return np.packbits(bits, bitorder="little").view("<u8")
