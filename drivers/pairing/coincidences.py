"""What every way of pairing two nodes' rows has in common."""

from dataclasses import dataclass
from typing import Any, Protocol

import numpy as np
from numpy.typing import NDArray

from distimator.core import LEFTOVER_DTYPE, NO_FRAME, Leftover
from distimator.estimator import Triplets

from ..outcomes import COLUMNS, Outcomes
from .backlog import Backlog

_RECORDED = [name for name in COLUMNS if name in dict(LEFTOVER_DTYPE)]

Records = NDArray[np.void]
"""Rows of one node as ``LEFTOVER_DTYPE`` records."""


@dataclass(frozen=True, kw_only=True, eq=False)
class Coincidences:
    """The result of one read: triplets in order of id, and Alice's and Bob's leftover rows."""

    triplets: Triplets
    leftovers: tuple[Records, Records]


class Pairing(Protocol):
    """Turns two backlogs into triplets. Each row that it takes is paired, left over or held."""

    failure: str | None
    """Once set, it says why nothing more can be paired, and what to do."""

    def pair(self, alice: Backlog, bob: Backlog, limit: int, *, force: bool) -> Coincidences:
        """Take the rows that can be decided, for at most ``limit`` triplets.

        With ``force`` a backlog is full, and rows must leave it even though their partners may
        still come.
        """

    def held(self) -> tuple[int, int]:
        """Return how many rows of each node were taken and still await a partner."""

    def state(self) -> dict[str, NDArray[Any]]:
        """Return all that is needed to carry on in another process. It must stay small."""

    def restore(self, state: dict[str, NDArray[Any]]) -> None:
        """Carry on from :meth:`state`."""


def to_records(rows: Outcomes, why: Leftover) -> Records:
    records = np.empty(len(rows), LEFTOVER_DTYPE)
    for name in _RECORDED:
        records[name] = getattr(rows, name)
    records["why"] = why
    return records


def from_records(records: Records) -> Outcomes:
    return Outcomes(**{name: records[name] for name in _RECORDED})  # type: ignore[arg-type]


def join(alice: Outcomes, bob: Outcomes, leftovers: list[list[Records]]) -> Coincidences:
    """Make triplets, under Alice's ids, from rows that are partners one for one.

    Either node may report the heralds. If both do and they differ, neither can be believed.
    """
    frame = np.minimum(alice.frame, bob.frame)
    other = np.maximum(alice.frame, bob.frame)
    conflict = (other != frame) & (other != NO_FRAME)
    if conflict.any():
        leftovers = [
            [*earlier, to_records(rows[conflict], Leftover.HERALD_CONFLICT)]
            for earlier, rows in zip(leftovers, (alice, bob), strict=True)
        ]
        alice, bob, frame = alice[~conflict], bob[~conflict], frame[~conflict]
    frame *= frame != NO_FRAME
    triplets = Triplets(
        id=alice.id,
        alice_z=alice.z,
        alice_x=alice.x,
        bob_z=bob.z,
        bob_x=bob.x,
        frame=frame,
        alice_time_ps=alice.time_ps,
        bob_time_ps=bob.time_ps,
    )
    of_alice, of_bob = (np.concatenate([np.empty(0, LEFTOVER_DTYPE), *side]) for side in leftovers)
    return Coincidences(triplets=triplets, leftovers=(of_alice, of_bob))
