"""What a run's events say: its segments and its outages."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any

from .progress import Episode

Event = Mapping[str, Any]


@dataclass(frozen=True, kw_only=True)
class Segment:
    """The rows from ``start`` up to ``stop``. Estimates leave out an excluded one.

    ``fixed_size`` is true for a block that got all the triplets that were asked for.
    """

    name: str
    start: int
    stop: int
    excluded: bool = False
    fixed_size: bool = False


def segments_of(events: Sequence[Event], rows: int) -> list[Segment]:
    marks = [
        {"row": 0, "name": "", "excluded": False},
        *(e for e in events if e["kind"] == "segment"),
    ]
    stops = [mark["row"] for mark in marks[1:]] + [rows]
    return [
        Segment(
            name=mark["name"],
            start=mark["row"],
            stop=stop,
            excluded=mark["excluded"],
            fixed_size=mark.get("size") == stop - mark["row"],
        )
        for mark, stop in zip(marks, stops, strict=True)
        if stop > mark["row"]
    ]


def episodes_of(events: Sequence[Event]) -> list[Episode]:
    found: dict[tuple[str, str | None, float], Episode] = {}
    for event in events:
        if event["kind"] in ("outage", "recovered"):
            code, side, start = key = event["code"], event["side"], event["start_unix_s"]
            episode = Episode(code=code, side=side, start_unix_s=start, row=event["row"])
            found[key] = replace(found.get(key, episode), end_unix_s=event.get("end_unix_s"))
    return list(found.values())
