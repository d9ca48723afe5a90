"""One circuit's scores under one calibration: a number for each parity of each trial.

A parity's score is the product of (r - μ)/λ over its raw bits r = ±1, times the heralds' sign, over
the gain of the gates and memories. Under Pauli noise its mean is the monomial aⁱbʲcᵏ, for every
two-qubit state and any heralds. See "The model" in docs/proofs.md.
"""

import math
from functools import lru_cache

import numpy as np

from ..circuits.catalogue import Circuit
from ..circuits.parities import check_masks, parity
from ..data.histogram import Cells
from ..data.packing import PHI, PSI, UNKNOWN
from .apparatus import EITHER_KIND, Apparatus, highest, lowest
from .noise import Noise
from .noise_values import Interval
from .readout import Readout
from .states import Array


class Scoring:
    """The arrays have one entry for each parity of the checks.

    Attributes:
        powers: The exponents of (a, b, c) in each score's mean.
        gain: What the gates and memories leave, at the settings with which we score.
        ratio: The least and greatest true gain and contrast, over those with which we score.
        leak: The most by which relaxation and readout can move the score of a mere agreement.
        possible: The scores of every outcome that a trial can have, one in each row.
    """

    def __init__(self, noise: Noise, circuit: Circuit) -> None:
        self.circuit, self.readout, self.masks = circuit, Readout(noise), check_masks(circuit)
        parities = [parity(circuit, mask) for mask in self.masks]
        self.powers = np.array([each.powers for each in parities])
        middle = Apparatus.of(noise, circuit)
        self._ends = [Apparatus.of(noise, circuit, value_of=end) for end in (lowest, highest)]
        self.gain: Array = np.array([middle.gain(each) for each in parities], float)
        self._gains = np.array([[end.gain(each) for each in parities] for end in self._ends])
        self.ratio: Array = np.array(
            [[end.shrink(mask) / middle.shrink(mask) for mask in self.masks] for end in self._ends]
        )
        self.leak: Array = np.array([self._ends[1].leaks[m] / middle.shrink(m) for m in self.masks])
        self.possible = np.unique(self.scores(_every_outcome(circuit, PHI)), axis=0)
        self.possible_agreements = np.unique(self.scores(_every_outcome(circuit, UNKNOWN)), axis=0)

    def scores(self, cells: Cells) -> Array:
        """Return a row of scores for each cell."""
        return np.column_stack([self.readout.scores(cells, m) for m in self.masks]) / self.gain

    def pulls(self, kind: Interval) -> Array:
        """Return the least and greatest pull of relaxation on each pair, as two rows."""
        ends = np.array(
            [[pull * sign for pull in end.pulls] for end in self._ends for sign in kind]
        )
        return np.array([ends.min(axis=0), ends.max(axis=0)])

    def slack(self) -> Array:
        """Return η: the most by which a score's mean can differ from its monomial, in any state."""
        low, high = self._gains / self.gain
        slack: Array = np.maximum(1 - low, high - 1) + self.varying_slack()
        return slack

    def varying_slack(self) -> Array:
        """Return the part of η that can differ from trial to trial in one and the same state.

        That is the pull of relaxation and an error in the readout, whose signs follow the heralds.
        """
        highest_gain = self._gains[1] / self.gain
        misread = np.array([self.readout.slack(mask) for mask in self.masks]) / self.gain
        slack: Array = highest_gain * self.pulled() + misread
        return slack

    def pulled(self) -> Array:
        """Return the most by which relaxation's pull moves each product of correlations."""
        return pull_sizes(self.circuit, self.pulls(EITHER_KIND)[1])

    def second_moments(self, means: Array) -> Array:
        """Return about the mean products of the scores, given their means in the last axis."""
        # The product of two parities is the parity of the bits that only one of them has.
        before = np.concatenate([np.ones_like(means[..., :1]), means * self.gain], axis=-1)
        masks = np.array(self.masks)
        spread = [[self.readout.spread(one & other) for one in self.masks] for other in self.masks]
        moments: Array = before[..., masks ^ masks[:, None]] * spread
        return moments / np.outer(self.gain, self.gain)


scoring = lru_cache(maxsize=256)(Scoring)


def pull_sizes(circuit: Circuit, largest: Array) -> Array:
    """Return how far each parity's product moves if each pair's a moves by at most ``largest``."""
    moves = []
    for mask in check_masks(circuit):
        factors = parity(circuit, mask).factors
        moves.append(math.prod(1 + largest[pair] for pair, axis in factors if axis == 0) - 1)
    return np.array(moves, float)


def kind_of(cells: Cells) -> Interval:
    """Return whether these trials' pairs were all heralded as Φ (1), all as Ψ (-1), or neither."""
    for heralds, sign in ((PHI, 1.0), (PSI, -1.0)):
        if (cells.heralds == heralds).all():
            return Interval(sign, sign)
    return EITHER_KIND


def mean_signs(cells: Cells) -> list[float]:
    """Return, by mask, the mean sign that the heralds give to a parity of the checks."""
    odd = np.bitwise_count(cells.inverted & np.arange(4)[:, None]) & 1
    return [float(each) for each in 1 - 2 * (odd @ cells.trials) / max(cells.trials.sum(), 1)]


def _every_outcome(circuit: Circuit, heralds: int) -> Cells:
    inverted, alice, bob = np.indices((1 << len(circuit.checks),) * 3).reshape(3, -1)
    ones = np.ones_like(alice)
    return Cells(circuit.number * ones, heralds * ones, inverted, alice, bob, ones)
