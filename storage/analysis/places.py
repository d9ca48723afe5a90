"""Says where in the data an alarm began: at which id, and how many seconds in."""

from collections.abc import Callable, Iterable, Sequence

import numpy as np

from distimator.estimator import Alarm

LookUp = Callable[[list[int]], Sequence[tuple[int, float | None]]]
"""Gives each row's id, and its seconds since the first trial if the data have times."""


def placed(
    alarms: Iterable[Alarm], spans: Sequence[tuple[int, int]], look_up: LookUp
) -> tuple[Alarm, ...]:
    """Add the id and time to each alarm that has only a count of trials.

    ``spans`` are the ranges of rows that were counted, in order.
    """
    alarms = tuple(alarms)
    counts = {
        alarm: count
        for alarm in alarms
        if alarm.id is None
        and (count := alarm.triplet if alarm.began is None else alarm.began) is not None
    }
    if not (counts and spans):
        return alarms
    totals = np.cumsum([stop - start for start, stop in spans])
    due = sorted(counts, key=counts.__getitem__)
    within = np.minimum([counts[alarm] for alarm in due], totals[-1] - 1)
    rows = [
        int(spans[span][1] - (totals[span] - count))
        for count, span in zip(within, totals.searchsorted(within, "right"), strict=True)
    ]
    found = {
        alarm: alarm.at(id=id_, time_s=seconds)
        for alarm, (id_, seconds) in zip(due, look_up(rows), strict=True)
    }
    return tuple(found.get(alarm, alarm) for alarm in alarms)
