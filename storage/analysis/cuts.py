"""From the counted rows of a source to their estimate, with what a cut takes from the rest."""

from collections.abc import Iterator, Sequence
from dataclasses import replace

from distimator.estimator import About, Alarm, Losses, Tally, about, as_cut, check_losses

from ..run_file.accidentals import accidental_share
from .conditions import conditions_in, stored_name
from .counting import RowCounter
from .data import Data
from .places import placed
from .run_estimate import RunEstimate, run_estimate
from .saved import saved_alarms
from .selection import Selection

Spans = Sequence[tuple[int, int]]

_EDGE_ROWS = 24  # a fair bit looks stuck over so many once in 50,000 times
_BEYOND_EDGE_ROWS = 1024
_STUCK_SEEN_WITHIN = 64  # ids; a bit may have stuck so long before its alarm says that it did


def estimate_of_rows(data: Data, counter: RowCounter) -> RunEstimate:
    """Estimate from all that ``data`` selects: a whole source, a cut, a group or a cut-off."""
    tally, origin = counter.tally(), data.origin()
    if not data.selection.where:
        data.counted[data.selection] = tally
    if tally.trials and data.selection != Selection():
        tally = _within_its_source(data, tally, counter)
        tally = replace(tally, alarms=placed(tally.alarms, counter.spans, data.look_up))
        if data.run is not None:
            origin = replace(origin, accidental_share=accidental_share(data.run, counter.spans))
        if origin.fixed_size is False and _ends_at_the_cut(data, counter.spans):
            origin = replace(origin, fixed_size=True)
    alarms = [*_recorded_alarms(data), *data.table.warnings, *_of_cuts_on_columns(data)]
    return run_estimate(tally.with_alarms(alarms), origin, data.settings)


def _within_its_source(data: Data, tally: Tally, counter: RowCounter) -> Tally:
    """Add a stuck bit that the cut has too little of, and what it inherits from the whole."""
    if counter.scattered:
        tally = tally.with_alarms(_stuck_among(data, counter.last_row))
    else:
        tally = tally.with_alarms(_stuck_at_edges(data, counter.spans, tally.trials))
    whole = _tally_of(data, Selection())
    if whole.histogram == tally.histogram:
        return tally
    settings = data.settings
    if settings.delta not in data.wholes:
        data.wholes[settings.delta] = whole.estimate(
            delta=settings.delta,
            noise=settings.noise,
            circuits=settings.circuits,
            define=data.catalogue,
        )
    return as_cut(tally, data.wholes[settings.delta], _place_in_whole(data, counter.spans))


def _of_cuts_on_columns(data: Data) -> Iterator[Alarm]:
    """We cannot tell a column that is known before the bits from one that follows from them."""
    names = [
        each.column
        for each in conditions_in(data.selection.where)
        if stored_name(each.column, data.own_columns) in data.own_columns
    ]
    if names:
        yield Alarm(
            code="cut_on_column",
            message=f"The trials were picked by {' and '.join(dict.fromkeys(names))}. That is "
            "valid for what is fixed before the bits, such as a wait or a herald's arrival time, "
            "and not for the readout's own photon count.",
        )


def _recorded_alarms(data: Data) -> list[Alarm]:
    """Return what the recorder saw, and the bits cannot show."""
    if data.run is None:
        alarms = saved_alarms(data.table.saved or {}, data.name)
        return about(alarms, About.LOSSES, About.RECORDING)
    alarms = list(data.run.progress.tally.alarms)
    if data.selection.picks_blocks(data.run):  # the pause that ends a block gives its losses
        blocks = data.selection.of_segments(data.run)
        ends = data.run.log.unmatched_at
        if all(each.stop in ends for each in blocks):
            own = {"both": Losses(unmatched=sum(ends[each.stop] for each in blocks))}
            trials = sum(each.stop - each.start for each in blocks)
            return [*about(alarms, About.RECORDING), *check_losses(trials, own)]
    return about(alarms, About.LOSSES, About.RECORDING)


def _ends_at_the_cut(data: Data, spans: Spans) -> bool:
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


def _tally_of(data: Data, selection: Selection) -> Tally:
    if selection not in data.counted:
        recorded = _recorders_own(data) if selection == Selection() else None
        data.counted[selection] = recorded or _counted(data.with_selection(selection))
    return data.counted[selection]


def _recorders_own(data: Data) -> Tally | None:
    """The recorder's own tally spares a pass over the file, if it was made with these settings."""
    run, settings = data.run, data.settings
    if run is None or "circuit" in data.given or settings.only_kept:
        return None
    tally = run.progress.tally
    alike = (run.target, run.noise) == (settings.target, settings.noise)
    return tally if alike and tally.order_checked and tally.trials == run.log.counted else None


def _counted(data: Data) -> Tally:
    counter = RowCounter(data)
    for batch in data.batches(("row",)):
        counter.add(batch)
    return counter.tally()


def _stuck_among(data: Data, last_row: int) -> Iterator[Alarm]:
    """A scattered cut has too few rows of any stretch to show that it was stuck or copied."""
    around = _tally_of(data, replace(data.selection, where=()))
    for alarm in about(around.alarms, About.DETECTOR):
        ((last_id, _),) = data.look_up([last_row])
        if alarm.id is None or alarm.id <= last_id + _STUCK_SEEN_WITHIN:
            yield replace(alarm, began=None, triplet=None)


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
