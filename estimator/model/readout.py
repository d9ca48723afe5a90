"""Turns raw bits into scores whose mean is what it was before the readout, for any state."""

import itertools
from collections.abc import Sequence

import numpy as np

from ..data.histogram import Cells
from ..data.packing import UNKNOWN
from .noise import Noise
from .states import Array


class Readout:
    """Both nodes' readout of the bits z, x and kept, at the middle of any interval.

    The arrays have the shape (bit, node).

    Attributes:
        bias, contrast: F0 - F1 and F0 + F1 - 1.
        doubt: The most by which either can differ from its value here.
    """

    def __init__(self, noise: Noise) -> None:
        ends = np.array([noise.alice.readouts, noise.bob.readouts]).swapaxes(0, 1)
        f0, f1 = np.moveaxis(ends.mean(axis=3), 2, 0)
        self.bias, self.contrast = f0 - f1, f0 + f1 - 1
        halves = np.ptp(ends, axis=3) / 2
        self.doubt: Array = halves.sum(axis=2)
        self._worst = 2 * halves.max(axis=2) / self.contrast

    def symmetric(self, mask: int) -> bool:
        """Whether these bits are known to be misread as often from 0 as from 1."""
        return not (self.bias[_bits(mask)].any() or self.doubt[_bits(mask)].any())

    def perfect(self, mask: int) -> bool:
        return bool((self.contrast[_bits(mask)] == 1).all())

    def scores(self, cells: Cells, mask: int) -> Array:
        """Score a parity. Where only the agreement is known, the pairs must be Bell-diagonal."""
        scores = np.ones(len(cells.trials))
        for bit in _bits(mask):
            alice, bob, sign = (
                _sign(each, bit) for each in (cells.alice, cells.bob, cells.inverted)
            )
            (of_alice, of_bob), contrast = self.bias[bit], self.contrast[bit].prod()
            raw, agreement = (alice - of_alice) * (bob - of_bob), alice * bob - of_alice * of_bob
            scores *= sign * np.where(cells.heralds == UNKNOWN, agreement, raw) / contrast
        return scores

    def reach(self, mask: int) -> float:
        """Return the largest size that a score can have."""
        return float(np.prod((1 + np.abs(self.bias[_bits(mask)])) / self.contrast[_bits(mask)]))

    def slack(self, mask: int) -> float:
        """Return the most that the intervals can move a score's mean, whatever the state."""
        return float(np.prod(1 + self._worst[_bits(mask)]) - 1)

    def spread(self, mask: int) -> float:
        """Return about the mean square of a score."""
        return float(np.prod((1 - self.bias[_bits(mask)] ** 2) / self.contrast[_bits(mask)] ** 2))

    def leaks(self, cells: Cells, mask: int) -> Sequence[tuple[float, Array, float]]:
        """Return the moments that a wrong bias mixes into a parity's score.

        Each comes as the most of it that is mixed in, its value in each cell, and its largest size.
        """
        scale = 1 / self.contrast[_bits(mask)].prod()
        sign = np.prod([_sign(cells.inverted, bit) for bit in _bits(mask)], axis=0)
        qubits = list(itertools.product(_bits(mask), (0, 1)))
        centred = [_sign(cells[3 + node], bit) - self.bias[bit, node] for bit, node in qubits]
        doubts = np.array([self.doubt[each] for each in qubits])
        sizes = np.array([1 + abs(self.bias[each]) for each in qubits])
        wrong = np.array(list(itertools.product((False, True), repeat=len(qubits))))[1:]
        return [
            (
                scale * doubts[each].prod(),
                sign * np.prod(np.array(centred)[~each], axis=0),
                sizes[~each].prod(),
            )
            for each in wrong
            if doubts[each].all()
        ]


def _bits(mask: int) -> list[int]:
    return [bit for bit in range(3) if mask >> bit & 1]


def _sign(masks: np.ndarray, bit: int) -> Array:
    signs: Array = 1.0 - 2 * (masks >> bit & 1)
    return signs
