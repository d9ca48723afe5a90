"""What reading any of the formats gives: counts, or a stream of trials."""

from collections.abc import Callable, Iterable, Iterator, Mapping
from dataclasses import dataclass, field
from typing import Any

from distimator.core import SIDES
from distimator.estimator import Alarm, Histogram, Losses, Triplets

from ..problems import Ignored, needing

_NAMED_IN_WARNING = 6


@dataclass(kw_only=True, eq=False)
class Table:
    """Data that was recorded elsewhere. It holds none of its files open between readings.

    What was left out is known in full once ``batches`` is exhausted.

    Attributes:
        histogram: Set for counts, which have no batches. The target is not applied.
        losses: The rows that are copies or have no partner, by side.
        excluded: How many trials the data themselves mark as excluded.
        saved: A result of ours that the file holds, as plain data.
        settings: That result's settings, to use unless others are given.
    """

    name: str = ""
    histogram: Histogram | None = None
    losses: dict[str, Losses] = field(default_factory=lambda: dict.fromkeys(SIDES, Losses()))
    excluded: int = 0
    left_out: Ignored = field(default_factory=dict)
    saved: Mapping[str, Any] | None = field(default=None, repr=False)
    settings: dict[str, Any] = field(default_factory=dict)
    reader: Callable[["Table"], Iterator[Triplets]] | None = field(default=None, repr=False)

    @property
    def ignored(self) -> tuple[str, ...]:
        """The columns, lines, sheets and arrays that were not read, in words."""
        return tuple(self.left_out)

    @property
    def warnings(self) -> tuple[Alarm, ...]:
        """One ``ignored_data``, if something that was not read could change the answer."""
        doubts = [what for what, matters in self.left_out.items() if matters]
        if not doubts:
            return ()
        if len(doubts) > _NAMED_IN_WARNING:
            doubts[_NAMED_IN_WARNING:] = [f"{len(doubts) - _NAMED_IN_WARNING} more"]
        message = (
            f"This was left out, and could change the answer: {'; '.join(doubts)}. Heralds are "
            "read from a column frame, circuits from circuit, and flags from excluded or included. "
            "Use `columns` to give a column one of these names, or to skip it."
        )
        return (Alarm(code="ignored_data", message=message),)

    def settle(self, options: Iterable[str]) -> None:
        """Stop warning of what the file says about these options, which the user has given."""
        ends = tuple(needing(name) for name in options if name != "circuit")
        self.left_out |= {what: False for what in self.left_out if what.endswith(ends)}

    def batches(self) -> Iterator[Triplets]:
        """Read the trials from the start, in bounded memory; a bad row raises InputError.

        One table comes in file order, and a joined pair in order of id. Ids default to the row
        number, from 0. Frames and times default to 0.
        """
        if self.reader is not None:
            self.losses.update(dict.fromkeys(SIDES, Losses()))
            self.excluded = 0
            yield from self.reader(self)
