"""How many of a node's rows did not become trials."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass

from .alarm import Alarm

_UNMATCHED_SHARE = 0.001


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


def check_losses(trials: int, losses: Mapping[str, Losses]) -> Iterator[Alarm]:
    """Warn when more than one row in a thousand is in no trial."""
    alone = sum(each.unmatched + each.lost for each in losses.values())
    if alone > _UNMATCHED_SHARE * trials:
        yield Alarm(
            code="unmatched",
            message="More than one row in a thousand is unmatched or lost. Check the triggers and "
            "ids. The estimate is biased if a loss depends on the outcome.",
        )
