"""How a run stands at one commit."""

from collections.abc import Mapping
from dataclasses import dataclass, field

from distimator.core import SIDES
from distimator.estimator import Losses, Tally

_ENDS = {
    "triplets": "reached its number of trials",
    "duration": "reached its duration",
    "precision": "reached its precision",
    "fidelity_met": "the fidelity threshold is shown to be met",
    "fidelity_missed": "the fidelity threshold is shown to be missed",
    "accidentals": "accidental coincidences keep its fidelity below the threshold",
    "void": "its bound reached the goal, but an alarm voids that bound",
    "no_fit": "no state near the target fits, so there is no bound to wait for",
    "uncorrelated": "the nodes' bits are unrelated, so the bound will not narrow",
    "end_of_data": "the data ended",
    "interrupted": "interrupted",
    "terminated": "terminated",
    "stopped": "stopped by its user",
    "crashed": "the recorder died, and the file was recovered",
    "disk_full": "the disk was nearly full",
    "ids_restarted": "a node's trial ids restarted",
    "closed": "its instruments were closed",
    "file_lost": "its file was deleted or replaced",
}


@dataclass(frozen=True, kw_only=True)
class Episode:
    """A stretch of time in which no trials were stored, although they were expected.

    Attributes:
        code: ``silent_node``, or ``nothing_stored`` if both nodes sent rows.
        side: The silent node.
        end_unix_s: None while it lasts, or if it lasted until the run ended.
        row: How many trials were stored before it.
    """

    code: str
    side: str | None
    start_unix_s: float
    end_unix_s: float | None = None
    row: int = 0


@dataclass(frozen=True, kw_only=True)
class Progress:
    """A run at one commit. A live view needs nothing else.

    Attributes:
        unix_s: When it was written. A working recorder writes one at least every second.
        stored: Trials in the file; ``tally`` leaves out those of excluded segments.
        elapsed_s: Time spent recording, over all sessions.
        rate: Recent trials a second.
        accidental_share: When pairing by time, the share of counted trials expected by chance.
        by_chance: How many of all stored trials are expected so.
        ended: Why the run ended, or None while it has not; ``failure`` explains a bad end.
        fixed_size: Whether it ended at a size or duration that was fixed beforehand.
        episodes: The latest outages, oldest first. ``RunFile.episodes`` has them all.
    """

    unix_s: float = 0.0
    stored: int = 0
    elapsed_s: float = 0.0
    rate: float = 0.0
    last_triplet_unix_s: float | None = None
    tally: Tally = field(default_factory=Tally)
    losses: Mapping[str, Losses] = field(default_factory=lambda: dict.fromkeys(SIDES, Losses()))
    accidental_share: float | None = None
    by_chance: float | None = None
    paused: bool = False
    ended: str | None = None
    failure: str | None = None
    fixed_size: bool = False
    episodes: tuple[Episode, ...] = ()


def ending(reason: str) -> str:
    """Put a run's ``ended`` into words."""
    return _ENDS.get(reason, reason)
