"""Copies all that can be verified of a run file into a new one, and says what could not."""

import contextlib
import json
import time
from collections.abc import Iterator
from dataclasses import replace
from typing import Any

import numpy as np

from .appending import Appender
from .checkpoint import Checkpoint
from .contents import Contents
from .events import EventLog
from .json_text import to_json
from .schema import TABLES

Spans = list[tuple[int, int]]
"""The start and stop of each stretch of rows, in order."""

_PIECE_ROWS = 1 << 19


def survey(old: Contents, commit: Checkpoint) -> dict[str, Spans]:
    """Return the damaged rows of each table that has some."""
    damage: dict[str, Spans] = {}
    for table, datasets in old.schema.tables.items():
        pieces = list(_pieces([(0, commit.lengths[table])]))
        blocks = {
            b for n in datasets for piece in pieces for b in old.salvage(commit, n, *piece)[1]
        }
        for start, stop in sorted(blocks):
            spans = damage.setdefault(table, [])
            spans.append((spans.pop()[0] if spans and spans[-1][1] == start else start, stop))
    return damage


def copy_tables(
    old: Contents,
    commit: Checkpoint,
    damage: dict[str, Spans],
    appender: Appender,
    report: dict[str, Any] | None,
) -> Checkpoint:
    """Return the commit as it applies to the copy. A ``report`` becomes a ``damaged`` event."""
    lengths, tails = dict.fromkeys(TABLES, 0), {}
    for table, datasets in old.schema.tables.items():
        if table == "events" and report:
            events = _mended_events(old, commit, damage)
            events.append(
                {"kind": "damaged", "unix_s": time.time(), "row": lengths["triplets"], **report}
            )
            text = "".join(to_json(event) + "\n" for event in events).encode()
            tails[table] = appender.append(table, np.frombuffer(text, np.uint8))
            lengths[table] = len(text)
        elif table != "history" or not damage.keys() & {"triplets", "events"}:  # it counts them
            edges = [0, *(edge for span in damage.get(table, []) for edge in span)]
            sound = zip(edges[::2], [*edges[1::2], commit.lengths[table]], strict=True)
            for start, stop in _pieces(list(sound)):
                for name in datasets:
                    tails[name] = appender.append(name, old.read(commit, name, start, stop))
                lengths[table] += stop - start
    return replace(commit, lengths=lengths, tails=tails)


def _pieces(spans: Spans) -> Iterator[tuple[int, int]]:
    for start, stop in spans:
        for at in range(start, stop, _PIECE_ROWS):
            yield at, min(at + _PIECE_ROWS, stop)


def _mended_events(
    old: Contents, commit: Checkpoint, damage: dict[str, Spans]
) -> list[dict[str, Any]]:
    """Leave out the damaged events, and move the others to their rows in the copy."""
    text, _ = old.salvage(commit, "events", 0, commit.lengths["events"])
    for start, stop in damage.get("events", []):
        text[start:stop] = 0
    events: list[dict[str, Any]] = []
    gaps = []
    for line in text.tobytes().splitlines():
        if b"\0" in line:
            gaps.append(len(events))
        else:
            with contextlib.suppress(ValueError):
                events.append(json.loads(line))
    log = EventLog()
    log.extend(events, commit.lengths["triplets"])
    # If the sizes no longer add up, a lost event began a segment, and nobody knows which.
    for gap in reversed(gaps if log.counted != commit.progress.tally.trials else []):
        before = events[gap - 1] if gap else {"unix_s": 0.0, "row": 0}
        place = {"unix_s": before["unix_s"], "row": before["row"]}
        events.insert(gap, {"kind": "segment", **place, "name": "(damaged)", "excluded": True})
    for event in events:
        row = event["row"]
        event["row"] -= sum(min(b, row) - a for a, b in damage.get("triplets", []) if a < row)
    return events
