"""The share of accidental coincidences in any part of a run."""

import bisect
from collections.abc import Iterable

from .reader import RunFile


def accidental_share(run: RunFile, spans: Iterable[tuple[int, int]]) -> float | None:
    """Return it for the rows from each start up to its stop, or None if they were paired by id."""
    total = run.progress.by_chance
    if total is None:  # up to release 0.2.0, a file has only the share of its whole run
        return run.progress.accidental_share
    marks = run.log.by_chance

    def expected_before(row: int) -> float:
        place = bisect.bisect(marks, row, key=lambda mark: mark[0])
        start, at_start = marks[place - 1]
        stop, at_stop = marks[place] if place < len(marks) else (len(run), total)
        return at_start + (at_stop - at_start) * (row - start) / max(stop - start, 1)

    rows, expected = 0, 0.0
    for start, stop in spans:
        rows += stop - start
        expected += expected_before(stop) - expected_before(start)
    return min(max(expected / max(rows, 1), 0.0), 1.0)
