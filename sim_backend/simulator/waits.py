"""The outcomes of trials in which the pairs wait for a time that differs from trial to trial.

A wait t takes a qubit's density matrix ρ to a sum of three parts:

    |0><0| tr ρ  +  exp(-t/T1) ρ₁₁ (|1><1| - |0><0|)  +  exp(-t/T2) (ρ₀₁ |0><1| + ρ₁₀ |1><0|)

Only their weights depend on t, and all that follows the wait is linear. So the circuit is run once
on each *term*, which is a choice of one part for every qubit. A trial's chances are then the sum
over the terms, each with the product of its parts' weights at that trial's own waits.
"""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from numpy.typing import NDArray

from distimator.core import SIDES, InputError
from distimator.estimator import ColumnWait, Memory, Noise

from .density_matrix import IMPOSSIBLE, Experiment, Matrix
from .draws import Draws

Columns = Mapping[str, NDArray[Any]]
"""The drawn columns by their stored names, with a value for each trial."""

# What each part makes of ρ, as [part, new element, old element] in the order ρ₀₀, ρ₀₁, ρ₁₀, ρ₁₁.
_PARTS = np.array(
    [
        np.outer([1, 0, 0, 0], [1, 0, 0, 1]),
        np.outer([-1, 0, 0, 1], [0, 0, 0, 1]),
        np.diag([0, 1, 1, 0]),
    ]
).reshape(3, 2, 2, 2, 2)
_UNCHANGED = np.eye(4).reshape(1, 2, 2, 2, 2)
_CHUNK_NUMBERS = 1 << 16  # in the largest array, so that the work stays in the processor's cache


@dataclass(frozen=True)
class Wait:
    """How long one qubit waits in each trial, and its lifetimes."""

    source: ColumnWait
    t1_s: float
    t2_s: float

    def weights(self, columns: Columns) -> NDArray[np.float64]:
        """Return the weights of the three parts, as [part, trial]."""
        total = np.sum([columns[name] for name in self.source.columns], axis=0)
        wait_s = self.source.offset + self.source.scale * total
        return np.array(
            [np.ones(len(wait_s)), np.exp(-wait_s / self.t1_s), np.exp(-wait_s / self.t2_s)]
        )


def waits_of(noise: Noise, pairs: int, draws: Draws) -> list[Wait | None]:
    """List Alice's and Bob's qubit of pair 0, and so on. None is one whose wait is no column's."""
    return [
        _wait(getattr(noise, side).memories(pairs)[pair], side, draws)
        for pair in range(pairs)
        for side in SIDES
    ]


def needed_columns(noise: Noise, draws: Draws) -> set[str]:
    """Return the columns from which one calibration takes waits. Refuse any that cannot be had."""
    waits = [wait for pairs in (1, 2, 3) for wait in waits_of(noise, pairs, draws) if wait]
    return {name for wait in waits for name in wait.source.columns}


def _wait(memory: Memory, side: str, draws: Draws) -> Wait | None:
    if (given := memory.from_column) is None:
        return None
    columns = tuple(draws.find(name, side) for name in given.columns)
    shortest_s = given.offset + given.scale * sum(map(draws.lowest, columns))
    if shortest_s < 0:
        raise InputError(
            f"with these `draws`, {side}.wait_s from {' and '.join(given.columns)} could be as low "
            f"as {shortest_s:g} s; a wait must be 0 or more"
        )
    t1_s = memory.t1_s.middle
    return Wait(replace(given, columns=columns), t1_s, min(memory.t2_s.middle, 2 * t1_s))


class WaitingTrials:
    """One circuit on pairs in given states, for any waits.

    Args:
        experiment: The circuit and all other noise, which acts after these waits.
        pairs: The density matrix of each pair before it waits.
        waits: As from :func:`waits_of`.
    """

    def __init__(
        self, experiment: Experiment, pairs: Sequence[Matrix], waits: Sequence[Wait | None]
    ) -> None:
        parts = [_UNCHANGED if wait is None else _PARTS for wait in waits]
        split = [_split(pair, parts[2 * k], parts[2 * k + 1]) for k, pair in enumerate(pairs)]
        by_term = experiment.probabilities_by_pair(split).reshape(*map(len, parts), 64)
        # Most terms add nothing to any outcome, and most circuits have fewer than 64 outcomes.
        matters = np.abs(by_term) > IMPOSSIBLE
        terms = np.nonzero(matters.any(axis=-1))
        self._outcomes = np.flatnonzero(matters[terms].any(axis=0))
        self._cumulative = by_term[terms][:, self._outcomes].T.cumsum(axis=0)
        self._waiting = [(wait, part) for wait, part in zip(waits, terms, strict=True) if wait]

    def draw(self, numbers: NDArray[np.float64], columns: Columns) -> NDArray[np.intp]:
        """Turn each trial's random number, from 0 up to 1, into its outcome.

        An outcome's six binary digits are Alice's z, x and kept, then Bob's.

        The last digits of a matrix product may differ with the size of a batch, and so between the
        nodes. That moves each edge between two outcomes by some 1e-16, so the nodes disagree about
        fewer than one trial in 10¹³. Rounding the edges would not make that any rarer.
        """
        places = np.empty(len(numbers), np.intp)
        step = _CHUNK_NUMBERS // max(self._cumulative.shape)
        for first in range(0, len(numbers), step):
            rows = slice(first, first + step)
            chunk = {name: column[rows] for name, column in columns.items()}
            weights = np.ones((self._cumulative.shape[1], len(numbers[rows])))
            for wait, part in self._waiting:
                weights *= wait.weights(chunk)[part]
            edges = self._cumulative @ weights
            places[rows] = np.count_nonzero(edges[:-1] <= numbers[rows] * edges[-1], axis=0)
        return self._outcomes[places]


def _split(pair: Matrix, alice: NDArray[Any], bob: NDArray[Any]) -> list[Matrix]:
    """Return what each choice of a part for Alice's qubit and one for Bob's makes of a pair."""
    of_alice = np.einsum("pACac,abcd->pAbCd", alice, pair.reshape(2, 2, 2, 2))
    return list(np.einsum("qBDbd,pAbCd->pqABCD", bob, of_alice).reshape(-1, 4, 4))
