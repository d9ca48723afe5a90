"""A part of a run: its own tally, with what it inherits from the whole.

The inheritance goes into the tally, so that a part keeps it when it is saved, pooled or compared.
"""

import math
from collections.abc import Iterable
from dataclasses import replace

from .bounds import shares
from .data.alarm import Alarm
from .inference import inheritance
from .results.alarms import About, about
from .results.estimate import Estimate
from .results.quantities import evidence_of
from .stream.bit_planes import WORD
from .stream.signs import named_signs, negative_names, wrong_target
from .tally import Tally


def as_cut(tally: Tally, whole: Estimate, start: int | None) -> Tally:
    """Return the tally of trials that a user picked out of a run.

    Args:
        start: Where they begin among the whole's trials, if they follow each other there.
    """
    faults = inheritance.alarms_for_cut(whole)
    if start is not None:
        faults += inheritance.changes_within(whole, start, start + tally.trials)
    return _inheriting(tally, whole, faults, start)


def as_window(
    tally: Tally, whole: Estimate, start: int, segment: Iterable[Alarm] | None = None
) -> Tally:
    """Return the tally of the whole's trials from ``start`` on.

    Args:
        segment: The alarms of the segment that holds the window, if the run has several. The steps
            between segments can make a whole look restless although no segment is.
    """
    around = whole.warnings if segment is None else tuple(segment)
    if restless := inheritance.too_fast_for_windows(around):
        tally = replace(tally, mean=None).with_alarms(restless)
    faults = inheritance.alarms_for_window(whole, start, start + tally.trials)
    return _inheriting(tally, whole, faults, start)


def recent_delta(delta: float, window: int, *, is_cut_at_a_change: bool) -> float:
    """Return the δ of a run's newest trials. A change is always placed at the end of a word."""
    return delta * shares.of_newest_trials(math.ceil(window / WORD), is_cut=is_cut_at_a_change)


def _inheriting(tally: Tally, whole: Estimate, faults: Iterable[Alarm], start: int | None) -> Tally:
    if signs := inheritance.signs_for_part(tally.histogram, whole):
        evidence = evidence_of(whole)
        alarm, *_ = about(evidence.alarms, About.SIGN) or [
            wrong_target(evidence.signs, tally.target)
        ]
        faults = [inheritance.of_the_whole(alarm), *faults]
        tally = replace(tally, negative=negative_names({**named_signs(tally.negative), **signs}))
    stop = None if start is None else start + tally.trials
    return tally.with_alarms([*faults, *inheritance.doubts_for_part(tally.histogram, whole, stop)])
