"""Counts the trials between the changes that the drift check finds.

A *position* is a number of trials from the start of the stream. Every count begins and ends at a
position that the trials alone fix, so none depends on how the stream was cut into batches.
"""

from collections.abc import Collection, Sequence
from dataclasses import dataclass, replace

from .changes import Change, Plateau, alarm_of_all
from .data.alarm import Alarm
from .data.histogram import Histogram
from .results.settings import Settings
from .stream.batch import Batch
from .stream.bit_planes import WORD
from .totals import Totals

REMEMBERED = 4096  # trials; two plateaus part at most this far before the alarm between them
_KEPT = 32  # the latest changes, and also the first


@dataclass(frozen=True, kw_only=True)
class Newest:
    """The stream's newest ``trials``, and its ``totals`` up to the last of them."""

    trials: Batch
    totals: Totals
    settings: Settings

    @property
    def position(self) -> int:
        return self.totals.histogram.trials

    def totals_at(self, positions: Collection[int]) -> dict[int, Totals]:
        """Go back from the end, and take off the trials after each position."""
        found, totals, stop = {}, self.totals, len(self.trials)
        for position in sorted(positions, reverse=True):
            start = len(self.trials) - (self.position - position)
            totals = totals.minus(Totals.of(self.trials[start:stop], self.settings.noise))
            found[position], stop = totals, start
        return found


class ChangeLog:
    """The first change and the latest ones, each with the plateau before it and after it.

    Attributes:
        at_change, at_alarm: The stream's totals at the latest change, and at its alarm.
    """

    def __init__(self) -> None:
        self.at_change = self.at_alarm = Totals(Histogram())
        self._changes: list[Change] = []

    def follow(
        self, found: Sequence[tuple[int, int]], newest: Newest, *, counted_before: int
    ) -> None:
        """Take a batch's new changes, as the positions where each began and was noticed."""
        if found:
            self._add(found, newest)
        self._lengthen_last_plateau(newest, counted_before)

    def alarms(self, *, after: int) -> list[Alarm]:
        """Return the alarm of each change that was noticed after this position."""
        return [each.alarm() for each in self._changes if each.noticed > after]

    def alarm_of_all(self) -> list[Alarm]:
        return [alarm_of_all(self._changes[0], self._changes[-1])] if self._changes else []

    def _add(self, found: Sequence[tuple[int, int]], newest: Newest) -> None:
        earlier = self._changes[-1].number if self._changes else 0
        numbered = list(enumerate(found, earlier + 1))
        # A restless source can change thousands of times in one batch. Only those that may be kept
        # are counted, with one neighbour each, which says where a plateau ends or begins.
        wanted = numbered[:2] + numbered[2:][-(_KEPT + 1) :]
        parted_at = {noticed: max(began, noticed - REMEMBERED) for _, (began, noticed) in wanted}
        totals = newest.totals_at({*parted_at.keys(), *parted_at.values()})

        for number, (began, noticed) in wanted:
            at_change, at_alarm = totals[parted_at[noticed]], totals[noticed]
            before = Plateau(at_change.minus(self.at_change), newest.settings)
            after = Plateau(at_alarm.minus(at_change), newest.settings)
            if self._changes:  # The plateau after the previous change is now complete.
                self._changes[-1] = replace(self._changes[-1], after=before)
            self._changes.append(
                Change(number=number, began=began, noticed=noticed, before=before, after=after)
            )
            self.at_change, self.at_alarm = at_change, at_alarm
        del self._changes[1:-_KEPT]

    def _lengthen_last_plateau(self, newest: Newest, counted_before: int) -> None:
        """It reaches 64, 128, 256, ... trials past its alarm, so that it is seldom fitted again."""
        last = self._changes[-1]
        words = (newest.position - last.noticed) // WORD
        if not words:
            return
        end = last.noticed + WORD * 2 ** (words.bit_length() - 1)
        if end > counted_before:
            after = Plateau(newest.totals_at([end])[end].minus(self.at_change), newest.settings)
            self._changes[-1] = replace(last, after=after)
