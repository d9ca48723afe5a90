"""Waits that differ from trial to trial, because they come from a column.

A wait t takes a qubit's density matrix ρ to a sum of three parts:

    |0><0| tr ρ  +  exp(-t/T1) ρ₁₁ (|1><1| - |0><0|)  +  exp(-t/T2) (ρ₀₁ |0><1| + ρ₁₀ |1><0|)

Only their weights depend on t, and all that follows the wait is linear. So each part is followed
once, and a trial has their sum with the weights of its own wait.
"""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from numpy.typing import NDArray

from distimator.core import MOST_PAIRS, InputError
from distimator.estimator import ColumnWait, Memory, Noise

from .draws import Draws

Columns = Mapping[str, NDArray[Any]]
"""The drawn columns by their stored names, with a value for each trial."""

PARTS = np.array(
    [
        np.outer([1, 1, 0, 0], [1, 0, 0, 0]),
        np.outer([0, 1, 0, 0], [-1, 1, 0, 0]),
        np.diag([0, 0, 1, 1]),
    ]
)
"""Each part as a transfer matrix, which acts on the expectations of I, Z, X and Y."""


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


def waits_of(noise: Noise, pairs: int, draws: Draws) -> list[tuple[Wait | None, Wait | None]]:
    """List Alice's and Bob's wait for each pair. None is one that is no column's."""
    return [
        (_wait(hers, "alice", draws), _wait(his, "bob", draws))
        for hers, his in zip(noise.alice.memories(pairs), noise.bob.memories(pairs), strict=True)
    ]


def needed_columns(noise: Noise, draws: Draws) -> set[str]:
    """Return the columns from which one calibration takes waits. Refuse any that cannot be had."""
    sizes = range(1, MOST_PAIRS + 1) if noise.wait_columns else ()
    waits = [wait for pairs in sizes for both in waits_of(noise, pairs, draws) for wait in both]
    return {name for wait in waits if wait for name in wait.source.columns}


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
