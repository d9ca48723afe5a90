"""What the apparatus makes of a state, under one calibration. A trial is drawn as one code."""

import itertools
from collections.abc import Mapping, Sequence

import numpy as np
from numpy.typing import NDArray

from distimator.core import equal_rows
from distimator.estimator import Noise, circuit_number

from .density_matrix import IMPOSSIBLE, Experiment, Matrix, rotated
from .draws import Draws
from .sampling import Sampler
from .waits import Columns, WaitingTrials, waits_of

# These are the positions in a code of Alice's bits and of Bob's. Their order decides which bits a
# seed gives, and a simulated run resumes from its seed.
_BIT_SHIFTS = {"z": (5, 3), "x": (4, 2), "kept": (1, 0)}
_FRAME_SHIFT, _CIRCUIT_SHIFT = 6, 12
# In the order of an Experiment's axes: Alice's z, x and kept, then Bob's.
_OUTCOME_SHIFTS = [each[side] for side in (0, 1) for each in _BIT_SHIFTS.values()]
_BITS_OF_OUTCOME = np.array(list(itertools.product((0, 1), repeat=6)))
_CODE_OF_OUTCOME = (_BITS_OF_OUTCOME << _OUTCOME_SHIFTS).sum(axis=1)


def decoded(
    codes: NDArray[np.int32], side: int, *, with_circuit: bool
) -> dict[str, NDArray[np.uint8]]:
    """Return one node's columns. ``with_circuit`` adds ``kept`` and ``circuit``."""
    bits = codes.astype(np.uint8)
    names = ("z", "x", "kept") if with_circuit else ("z", "x")
    columns = {name: (bits & 1 << _BIT_SHIFTS[name][side] > 0).view(np.uint8) for name in names}
    columns["frame"] = (codes >> _FRAME_SHIFT & 63).astype(np.uint8)
    if with_circuit:
        columns["circuit"] = (codes >> _CIRCUIT_SHIFT).astype(np.uint8)
    return columns


class Setup:
    """Both nodes under one calibration. :class:`Source` gives the arguments.

    ``state`` and ``heralds`` are positions in q. A herald that is listed twice is twice as likely.
    """

    def __init__(
        self,
        noise: Noise,
        *,
        circuits: Mapping[str, float],
        state: int,
        heralds: Sequence[int],
        common_phase_rad: float,
        draws: Draws,
    ) -> None:
        self._state = state
        self._heralds, repeats = np.unique(heralds, return_counts=True)
        self._herald_shares = repeats / repeats.sum()
        self._shares = {circuit_number(name): share for name, share in circuits.items()}
        self._experiments = {
            circuit_number(name): Experiment(name, noise, common_phase_rad) for name in circuits
        }
        self._waits = {
            circuit: waits_of(noise, experiment.pairs, draws)
            for circuit, experiment in self._experiments.items()
        }

    def sampler(self, pair: Matrix) -> Sampler:
        """Return what draws the codes of such pairs, with every wait from a column taken as 0."""
        states = [self._heralded(pair, herald) for herald in self._heralds]
        codes, chances = [], []
        for circuit, experiment in self._experiments.items():
            given = experiment.probabilities(states)
            possible = np.nonzero(given > IMPOSSIBLE)
            chance = self._shares[circuit] * given[possible]
            code = np.full(len(chance), circuit << _CIRCUIT_SHIFT)
            for k, herald in enumerate(possible[: experiment.pairs]):
                chance *= self._herald_shares[herald]
                code |= self._heralds[herald] << _FRAME_SHIFT + 2 * k
            for bit, shift in zip(possible[experiment.pairs :], _OUTCOME_SHIFTS, strict=True):
                code |= bit << shift
            order = code.argsort()
            codes.append(code[order])
            chances.append(chance[order])
        return Sampler(np.concatenate(codes).astype(np.int32), np.concatenate(chances))

    def after_waits(
        self, pair: Matrix, codes: NDArray[np.int32], numbers: NDArray[np.float64], columns: Columns
    ) -> NDArray[np.int32]:
        """Draw the bits again, with these random numbers, for each trial's own waits.

        The circuit and the heralds stay, since their chances do not depend on a wait.
        """
        codes = codes.copy()
        states = {herald: self._heralded(pair, herald) for herald in self._heralds}
        for circuit_and_frame, rows in equal_rows(codes >> _FRAME_SHIFT):
            without_bits = circuit_and_frame << _FRAME_SHIFT
            circuit = without_bits >> _CIRCUIT_SHIFT
            experiment, waits = self._experiments[circuit], self._waits[circuit]
            if any(waits):
                pairs = [states[circuit_and_frame >> 2 * k & 3] for k in range(experiment.pairs)]
                own = {name: column[rows] for name, column in columns.items()}
                outcomes = WaitingTrials(experiment, pairs, waits).draw(numbers[rows], own)
                codes[rows] = without_bits | _CODE_OF_OUTCOME[outcomes]
        return codes

    def _heralded(self, pair: Matrix, herald: int) -> Matrix:
        return rotated(pair, herald ^ self._state)
