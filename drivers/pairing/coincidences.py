"""What every way of pairing two nodes' rows has in common."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple, Protocol

import numpy as np
from numpy.typing import NDArray

from distimator.core import (
    NO_CIRCUIT,
    SIDES,
    Columns,
    Layout,
    Leftover,
    layouts,
    leftover_dtype,
)
from distimator.estimator import BUILT_IN, Catalogue, Triplets

from ..outcomes import Outcomes
from .backlog import Backlog

Records = NDArray[np.void]
"""Rows of one node as records: the fields of ``LEFTOVER_DTYPE``, any further bits, and its own."""


@dataclass(frozen=True, kw_only=True, eq=False)
class Coincidences:
    """The result of one read: trials in order of id, and Alice's and Bob's leftover rows.

    Attributes:
        accidental_share: When pairing by time, the share of these trials expected by chance. It
            is right on average, so for a few trials it may pass 1.
    """

    triplets: Triplets
    leftovers: tuple[Records, Records]
    accidental_share: float = 0.0


class Aside(NamedTuple):
    """Rows of one node that are in no trial, and the ``Leftover`` of all of them or of each."""

    rows: Outcomes
    why: Leftover | NDArray[np.int64]


class Partners(NamedTuple):
    """Rows that are partners one for one, and each node's rows that have none."""

    alice: Outcomes
    bob: Outcomes
    leftovers: list[list[Aside]]
    accidental_share: float = 0.0


class Pairing(Protocol):
    """Finds the partners in two backlogs. Each row that it takes is paired, left over or held."""

    failure: str | None
    """Once set, it says why nothing more can be paired, and what to do."""

    def pair(self, alice: Backlog, bob: Backlog, limit: int, *, force: bool) -> Partners:
        """Take the rows that can be decided, for at most ``limit`` trials.

        With ``force`` a backlog is full, and rows must leave it even though their partners may
        still come.
        """

    def held(self) -> tuple[int, int]:
        """Return how many rows of each node were taken and still await a partner."""

    def state(self, catalogue: Catalogue) -> Columns:
        """Return all that is needed to carry on in another process. It must stay small."""

    def restore(self, state: Columns, catalogue: Catalogue) -> None:
        """Carry on from :meth:`state`."""


def to_records(aside: Aside, catalogue: Catalogue) -> Records:
    rows = aside.rows.under(catalogue)
    records = np.empty(len(rows), leftover_dtype(rows.own_layout(), catalogue.row_columns))
    for name, column in rows.columns().items():
        records[name] = column
    records["why"] = aside.why
    return records


def from_records(records: Records, catalogue: Catalogue = BUILT_IN) -> Outcomes:
    """Also reads the records of format version 1, which lack the circuit and the kept bit."""
    names = [name for name in records.dtype.names or () if name != "why"]
    columns: dict[str, Any] = {name: records[name] for name in names}
    columns["frame"] = layouts.converted("frame", records["frame"], catalogue.row_columns["frame"])
    return Outcomes(**columns, define=catalogue)


def either(alice: NDArray[Any], bob: NDArray[Any]) -> tuple[NDArray[Any], NDArray[np.bool_]]:
    """Return what either node reports, and where both do and differ. Unknown is the highest."""
    known, other = np.minimum(alice, bob), np.maximum(alice, bob)
    return known, (other != known) & (other != layouts.unknown_in(other.dtype))


def circuits_of(
    partners: Partners, unnamed: NDArray[np.uint8]
) -> tuple[NDArray[np.uint8], NDArray[np.bool_]]:
    """Return each trial's circuit, or ``unnamed`` if no node names it, and where they differ."""
    circuit, differ = either(partners.alice.circuit, partners.bob.circuit)
    circuit += (unnamed - circuit) * (circuit == NO_CIRCUIT)  # much faster than np.where
    return circuit, differ


def join(
    partners: Partners,
    circuit: NDArray[np.uint8],
    doubted: NDArray[np.bool_],
    own: Sequence[Layout],
) -> Coincidences:
    """Make trials, under Alice's ids, of partners that have the same catalogue.

    Either node may report the heralds. If both do and they differ, neither can be believed.

    Args:
        circuit: That of each trial. A bit that it does not measure becomes 0.
        doubted: The trials that cannot be taken as of that circuit, and are set aside.
        own: Each node's own columns, which its part of the result has whatever its rows had.
    """
    alice, bob, leftovers, accidental_share = partners
    alice, bob, catalogue = alice.with_own(own[0]), bob.with_own(own[1]), alice.catalogue
    nodes = dict(zip(SIDES, (alice, bob), strict=True))
    frame, frames_differ = either(alice.frame, bob.frame)
    has = {bit: catalogue.measures(circuit, bit) for bit in ("x", "kept", *alice.further)}
    triplets = Triplets(
        id=alice.id,
        alice_z=alice.z,
        alice_x=alice.x & has["x"],
        bob_z=bob.z,
        bob_x=bob.x & has["x"],
        frame=frame * (frame != layouts.unknown_in(frame.dtype)),
        alice_time_ps=alice.time_ps,
        bob_time_ps=bob.time_ps,
        circuit=circuit,
        alice_kept=alice.kept & has["kept"],
        bob_kept=bob.kept & has["kept"],
        further={
            f"{side}_{bit}": column & has[bit]
            for side, rows in nodes.items()
            for bit, column in rows.further.items()
        },
        own={
            f"{side}_{name}": rows.own[name]
            for (side, rows), layout in zip(nodes.items(), own, strict=True)
            for name in layout
        },
    )
    if (conflict := doubted | frames_differ).any():
        triplets = triplets[~conflict]
        why = np.where(doubted[conflict], Leftover.CIRCUIT_CONFLICT, Leftover.HERALD_CONFLICT)
        for aside, rows in zip(leftovers, (alice, bob), strict=True):
            aside.append(Aside(rows[conflict], why))
    of_alice, of_bob = (_joined(*each, catalogue) for each in zip(leftovers, own, strict=True))
    return Coincidences(
        triplets=triplets, leftovers=(of_alice, of_bob), accidental_share=accidental_share
    )


def _joined(parts: list[Aside], own: Layout, catalogue: Catalogue) -> Records:
    dtype = leftover_dtype(own, catalogue.row_columns)
    filled = [to_records(each, catalogue) for each in parts if len(each.rows)]
    filled = [layouts.leftovers_as(each, dtype) for each in filled]
    return np.concatenate(filled) if filled else np.empty(0, dtype)
