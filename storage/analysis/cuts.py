"""What a cut cannot tell from its own rows, and takes from the rest of its source."""

from collections.abc import Iterator, Sequence
from dataclasses import replace

from distimator.estimator import About, Alarm, Tally, about, as_cut

from .counting import RowCounter
from .data import Data
from .selection import Selection

Spans = Sequence[tuple[int, int]]

_EDGE_ROWS = 24  # a fair bit looks stuck over so many once in 50,000 times
_BEYOND_EDGE_ROWS = 1024


def within_its_source(data: Data, tally: Tally, spans: Spans) -> Tally:
    """Add a bit that is stuck at either end of the cut, and what it inherits from the whole."""
    tally = tally.with_alarms(_stuck_at_edges(data, spans, tally.trials))
    whole = _uncut_tally(data)
    if whole.histogram == tally.histogram:
        return tally
    settings = data.settings
    result = whole.estimate(delta=settings.delta, noise=settings.noise, circuits=settings.circuits)
    return as_cut(tally, result, _place_in_whole(data, spans))


def ends_at_the_cut(data: Data, spans: Spans) -> bool:
    """Whether the cut set the number of trials, and not the run's end or a pause."""
    start, stop = spans[0][0], spans[-1][1]
    if sum(end - begin for begin, end in spans) < stop - start:
        return False
    after = data.rows(stop - 1, stop + 1)
    is_last_row = len(after["id"]) == 1
    next_id = int(after["id"][-1]) + 1 if is_last_row else int(after["id"][-1])
    reached = next_id, data.seconds(int(after["alice_time_ps"][-1])) or 0.0
    cuts = zip((data.selection.ids, data.selection.seconds), reached, strict=True)
    return any(span and span[1] is not None and span[1] <= value for span, value in cuts)


def _place_in_whole(data: Data, spans: Spans) -> int | None:
    """Count the whole's trials before a cut, unless it has holes or lies in an excluded segment."""
    start, stop = spans[0][0], spans[-1][1]
    if sum(end - begin for begin, end in spans) < stop - start:
        return None
    return start if data.run is None else data.run.log.counted_before(start)


def _uncut_tally(data: Data) -> Tally:
    """The recorder's own tally spares a pass over the file, if it was made with these settings."""
    run, settings = data.run, data.settings
    if run is not None and "circuit" not in data.given:
        tally = run.progress.tally
        alike = (run.target, run.noise) == (settings.target, settings.noise)
        if alike and tally.order_checked and tally.trials == run.log.counted:
            return tally
    uncut = data.with_selection(Selection())
    counter = RowCounter(uncut)
    for batch in uncut.batches():
        counter.add(batch)
    return counter.tally()


def _stuck_at_edges(data: Data, spans: Spans, trials: int) -> Iterator[Alarm]:
    """A cut may hold too few rows of a stuck stretch to show it, so look outwards from each end."""
    (start, first_stop), (last_start, stop) = spans[0], spans[-1]
    head = data.rows(max(start - _BEYOND_EDGE_ROWS, 0), min(start + _EDGE_ROWS, first_stop))
    tail = data.rows(max(stop - _EDGE_ROWS, last_start), stop + _BEYOND_EDGE_ROWS)
    for rows, step, began in ((head, -1, 0), (tail, 1, max(trials - _EDGE_ROWS, 0))):
        counter = RowCounter(data)
        counter.add({name: column[::step] for name, column in rows.items() if name != "row"})
        for alarm in about(counter.tally().alarms, About.DETECTOR):
            if (alarm.began or 0) < _EDGE_ROWS:
                yield replace(alarm, began=began, triplet=trials)
