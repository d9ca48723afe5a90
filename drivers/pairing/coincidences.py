"""What every way of pairing two nodes' rows has in common."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple, Protocol

import numpy as np
from numpy.typing import NDArray

from distimator.core import (
    NO_CIRCUIT,
    NO_FRAME,
    SIDES,
    Columns,
    Layout,
    Leftover,
    layouts,
    leftover_dtype,
)
from distimator.estimator import Triplets, measures

from ..outcomes import Outcomes
from .backlog import Backlog

Records = NDArray[np.void]
"""Rows of one node as records: the fields of ``LEFTOVER_DTYPE``, and then its own columns."""


@dataclass(frozen=True, kw_only=True, eq=False)
class Coincidences:
    """The result of one read: triplets in order of id, and Alice's and Bob's leftover rows.

    Attributes:
        accidental_share: When pairing by time, the share of these triplets expected by chance. It
            is right on average, so for a few triplets it may pass 1.
    """

    triplets: Triplets
    leftovers: tuple[Records, Records]
    accidental_share: float = 0.0


class Partners(NamedTuple):
    """Rows that are partners one for one, and each node's rows that have none."""

    alice: Outcomes
    bob: Outcomes
    leftovers: list[list[Records]]
    accidental_share: float = 0.0


class Pairing(Protocol):
    """Finds the partners in two backlogs. Each row that it takes is paired, left over or held."""

    failure: str | None
    """Once set, it says why nothing more can be paired, and what to do."""

    def pair(self, alice: Backlog, bob: Backlog, limit: int, *, force: bool) -> Partners:
        """Take the rows that can be decided, for at most ``limit`` triplets.

        With ``force`` a backlog is full, and rows must leave it even though their partners may
        still come.
        """

    def held(self) -> tuple[int, int]:
        """Return how many rows of each node were taken and still await a partner."""

    def state(self) -> Columns:
        """Return all that is needed to carry on in another process. It must stay small."""

    def restore(self, state: Columns) -> None:
        """Carry on from :meth:`state`."""


def to_records(rows: Outcomes, why: Leftover) -> Records:
    records = np.empty(len(rows), leftover_dtype(rows.own_layout()))
    for name, column in rows.columns().items():
        records[name] = column
    records["why"] = why
    return records


def from_records(records: Records) -> Outcomes:
    """Also reads the records of format version 1, which lack the circuit and the kept bit."""
    names = [name for name in records.dtype.names or () if name != "why"]
    columns: dict[str, Any] = {name: records[name] for name in names}
    return Outcomes(**columns)


def join(
    partners: Partners, unnamed: NDArray[np.uint8], own: Sequence[Layout], *, both_carry_kept: bool
) -> Coincidences:
    """Make triplets, under Alice's ids. ``unnamed`` is each one's circuit if no node names it.

    ``own`` has each node's own columns, which its part of the result has whatever its rows had.

    Either node may report the heralds and the circuit. If both do and they differ, neither can be
    believed. Nor can a measurement of the kept pair whose bit one node cannot send.
    """
    alice, bob, leftovers, accidental_share = partners
    alice, bob = alice.with_own(own[0]), bob.with_own(own[1])
    circuit, circuits_differ = _either(alice.circuit, bob.circuit, NO_CIRCUIT)
    frame, frames_differ = _either(alice.frame, bob.frame, NO_FRAME)
    circuit += (unnamed - circuit) * (circuit == NO_CIRCUIT)  # much faster than np.where
    has_x, has_kept = measures(circuit, "x"), measures(circuit, "kept")
    if not both_carry_kept:
        circuits_differ |= has_kept
    triplets = Triplets(
        id=alice.id,
        alice_z=alice.z,
        alice_x=alice.x & has_x,
        bob_z=bob.z,
        bob_x=bob.x & has_x,
        frame=frame * (frame != NO_FRAME),
        alice_time_ps=alice.time_ps,
        bob_time_ps=bob.time_ps,
        circuit=circuit,
        alice_kept=alice.kept & has_kept,
        bob_kept=bob.kept & has_kept,
        own={
            f"{side}_{name}": rows.own[name]
            for side, rows, layout in zip(SIDES, (alice, bob), own, strict=True)
            for name in layout
        },
    )
    if (conflict := circuits_differ | frames_differ).any():
        triplets = triplets[~conflict]
        for aside, rows in zip(leftovers, (alice, bob), strict=True):
            aside.append(to_records(rows[conflict], Leftover.HERALD_CONFLICT))
            aside[-1]["why"][circuits_differ[conflict]] = Leftover.CIRCUIT_CONFLICT
    of_alice, of_bob = map(_joined, leftovers, own)
    return Coincidences(
        triplets=triplets, leftovers=(of_alice, of_bob), accidental_share=accidental_share
    )


def _joined(parts: list[Records], own: Layout) -> Records:
    dtype = leftover_dtype(own)
    filled = [layouts.leftovers_as(each, dtype) for each in parts if len(each)]
    return np.concatenate(filled) if filled else np.empty(0, dtype)


def _either(
    alice: NDArray[np.uint8], bob: NDArray[np.uint8], unknown: int
) -> tuple[NDArray[np.uint8], NDArray[np.bool_]]:
    """Return what either node reports, and where both do and differ. ``unknown`` is the highest."""
    known, other = np.minimum(alice, bob), np.maximum(alice, bob)
    return known, (other != known) & (other != unknown)
