"""What a run's events say: its segments and its outages."""

import bisect
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any

from distimator.estimator import Noise

from .progress import Episode

Event = Mapping[str, Any]


@dataclass(frozen=True, kw_only=True)
class Segment:
    """The rows from ``start`` up to ``stop``. Estimates leave out an excluded one.

    ``fixed_size`` is true for a block that got all the trials that were asked for.
    """

    name: str
    start: int
    stop: int
    excluded: bool = False
    fixed_size: bool = False

    @property
    def rows(self) -> int:
        return self.stop - self.start


def clipped(segments: Iterable[Segment], start: int, stop: int) -> list[Segment]:
    """Return what lies of these segments in the rows from ``start`` up to ``stop``."""
    return [
        replace(each, start=max(each.start, start), stop=min(each.stop, stop))
        for each in segments
        if max(each.start, start) < min(each.stop, stop)
    ]


class EventLog:
    """A run's events, indexed as they are added. No question about one segment reads the others.

    Attributes:
        stop: The rule of the latest session, as its event has it.
        unmatched_at: For the row at which each block ended, the rows that it lost.
        by_chance: Some rows, each with how many trials before it are expected by chance.
        calibrations: The settings that were given during the run, each after its first id.
    """

    def __init__(self) -> None:
        self.events: list[dict[str, Any]] = []
        self.stop: Mapping[str, Any] = {}
        self.unmatched_at: dict[int, int] = {}
        self.by_chance: list[tuple[int, float]] = [(0, 0.0)]
        self.calibrations: list[tuple[int, Noise]] = []
        self._rows = 0
        self._mark: Event = {"row": 0, "name": "", "excluded": False}  # of the open segment
        self._closed: list[Segment] = []
        self._named: dict[str, list[Segment]] = {}
        self._counted_before = [0]  # each closed segment, and the open one

    def extend(self, events: Iterable[dict[str, Any]], rows: int) -> None:
        """Add the next events of a run that now has so many rows."""
        self._rows = rows
        for event in events:
            self.events.append(event)
            if event["kind"] == "segment":
                self._close(event["row"])
                self._mark = event
            elif event["kind"] == "start":
                self.stop = event["stop"]
            elif event["kind"] == "calibration":
                self.calibrations.append((event["from_id"], Noise.from_dict(event["noise"])))
            if "unmatched" in event:
                self.unmatched_at[event["row"]] = event["unmatched"]
            if "by_chance" in event:
                self.by_chance.append((event["row"], event["by_chance"]))

    @property
    def segments(self) -> list[Segment]:
        return [*self._closed, *self._open(self._rows)]

    @property
    def counted(self) -> int:
        """How many rows lie in segments that are not excluded."""
        open_rows = sum(each.rows for each in self._open(self._rows) if not each.excluded)
        return self._counted_before[-1] + open_rows

    @property
    def excluded(self) -> int:
        return self._rows - self.counted

    def named(self, name: str) -> list[Segment]:
        open_one = [each for each in self._open(self._rows) if each.name == name]
        return [*self._named.get(name, ()), *open_one]

    def keep_only_latest(self, name: str) -> None:
        """Let the name stand for its latest segment alone, until another is given it."""
        if closed := self._named.get(name):
            self._named[name] = closed[-1:] if self.named(name) == closed else []

    def counted_before(self, row: int) -> int | None:
        """Return a row's place among the counted ones, or None if it is excluded."""
        index = bisect.bisect(self._closed, row, key=lambda each: each.stop)
        for segment in self._closed[index : index + 1] or self._open(self._rows):
            if not segment.excluded:
                return self._counted_before[index] + row - segment.start
        return None

    def _open(self, stop: int) -> list[Segment]:
        """Return the latest segment as it would be if it ended here, unless it is empty."""
        mark = self._mark
        segment = Segment(
            name=mark["name"],
            start=mark["row"],
            stop=stop,
            excluded=mark["excluded"],
            fixed_size=mark.get("size") == stop - mark["row"],
        )
        return [segment] if segment.rows > 0 else []

    def _close(self, stop: int) -> None:
        for segment in self._open(stop):
            self._closed.append(segment)
            self._named.setdefault(segment.name, []).append(segment)
            counted = 0 if segment.excluded else segment.rows
            self._counted_before.append(self._counted_before[-1] + counted)


def episodes_of(events: Sequence[Event]) -> list[Episode]:
    found: dict[tuple[str, str | None, float], Episode] = {}
    for event in events:
        if event["kind"] in ("outage", "recovered"):
            code, side, start = key = event["code"], event["side"], event["start_unix_s"]
            episode = Episode(code=code, side=side, start_unix_s=start, row=event["row"])
            found[key] = replace(found.get(key, episode), end_unix_s=event.get("end_unix_s"))
    return list(found.values())
