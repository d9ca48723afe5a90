"""How many of a node's rows did not become triplets."""

from dataclasses import dataclass


@dataclass(frozen=True, kw_only=True)
class Losses:
    """What became of one node's rows, other than being matched.

    Attributes:
        unmatched: Stored alone: no partner, conflicting heralds, or after the ids restarted.
        duplicate: Copies of an earlier row.
        lost: Trials that the node knows gave no row.
        waiting: Stored, but the run stopped before their partner was due.
    """

    unmatched: int = 0
    duplicate: int = 0
    lost: int = 0
    waiting: int = 0
