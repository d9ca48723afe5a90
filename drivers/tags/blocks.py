"""Time tags: the clicks that users see, and the raw stream with its marks of loss."""

from dataclasses import dataclass
from enum import IntEnum

import numpy as np
from numpy.typing import NDArray

from distimator.core import InputError

Times = NDArray[np.int64]
Mask = NDArray[np.bool_]

EARLIEST_PS, LATEST_PS = -(2**63), 2**63 - 1

SYNC_CHANNEL = 0


@dataclass(frozen=True, kw_only=True, eq=False)
class Tags:
    """Clicks in the order in which they were recorded.

    Attributes:
        time_ps: When each happened, on the tagger's clock.
        channel: Inputs are 1, 2, ...; PicoQuant's sync is 0, Swabian's falling edges are negative.
        overflows: How many times the tagger began to lose clicks during this stretch.
    """

    time_ps: Times
    channel: NDArray[np.int32]
    overflows: int = 0

    def __len__(self) -> int:
        return len(self.time_ps)


class Kind(IntEnum):
    """What a tag stands for. The values up to MISSED are Swabian's."""

    CLICK = 0
    ERROR = 1  # an unknown number of tags is missing here
    OVERFLOW_BEGIN = 2
    OVERFLOW_END = 3
    MISSED = 4
    BLIND = 5  # like OVERFLOW_BEGIN, but the computer is losing the tags


@dataclass(frozen=True, kw_only=True, eq=False)
class TagBlock:
    """A stretch of a tagger's stream.

    Attributes:
        kind: None if all tags are clicks. Otherwise, for each: 0 a click, 1 an unknown loss,
            2 and 3 the start and end of an overflow, 4 a count of missed clicks.
        missed: Given with ``kind``: how many clicks of its channel a tag of kind 4 stands for.
        until_ps: A promise that no later block has a tag before this time.
    """

    time_ps: Times
    channel: NDArray[np.int32]
    kind: NDArray[np.uint8] | None = None
    missed: NDArray[np.uint16] | None = None
    until_ps: int | None = None

    def __post_init__(self) -> None:
        if (self.kind is None) != (self.missed is None):
            raise InputError("a block of tags needs both kind and missed, or neither")
        if self.time_ps.dtype != np.int64 or self.time_ps.shape != self.channel.shape:
            raise InputError(
                f"time_ps must be int64 and as long as channel, got {self.time_ps.dtype} of "
                f"shape {self.time_ps.shape} and channel of shape {self.channel.shape}"
            )

    def count(self, kind: int) -> int:
        """Return how many marks of one kind there are."""
        return 0 if self.kind is None else int(np.count_nonzero(self.kind == kind))

    def through_first(self, kind: int) -> "TagBlock":
        """Return the block up to and including its first mark of one kind."""
        if not self.count(kind):
            return self
        return self.select(slice(int(np.argmax(self.kind == kind)) + 1))

    def select(self, tags: slice | Mask | NDArray[np.intp]) -> "TagBlock":
        """Return some of the tags, without the promise of ``until_ps``."""
        return TagBlock(
            time_ps=self.time_ps[tags],
            channel=self.channel[tags],
            kind=None if self.kind is None else self.kind[tags],
            missed=None if self.missed is None else self.missed[tags],
        )

    def clicks(self) -> Tags:
        if self.kind is None:
            return Tags(time_ps=self.time_ps, channel=self.channel)
        click = self.kind == Kind.CLICK
        return Tags(
            time_ps=self.time_ps[click],
            channel=self.channel[click],
            overflows=self.count(Kind.OVERFLOW_BEGIN),
        )


def count_before(times: Times, limit_ps: int) -> int:
    if limit_ps > LATEST_PS:
        return len(times)
    return int(np.searchsorted(times, np.int64(max(limit_ps, EARLIEST_PS))))
