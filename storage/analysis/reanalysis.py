"""Estimates from a run file or an imported table, by the same path as a live run."""

from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any, Unpack

import numpy as np

from distimator.core import Columns, InputError, checks
from distimator.estimator import (
    Alarm,
    Histogram,
    Losses,
    OnlineEstimator,
    Tally,
    check_losses,
    direct_counts,
    voids,
)

from ..run_file.schema import TRIPLET_COLUMNS
from .data import Data, DataLike, bits_of
from .options import DEFAULTS, AnalysisOptions, new_estimator
from .places import placed
from .pooling import pooled
from .run_estimate import Origin, RunEstimate
from .saved import saved_alarms, saved_direct, saved_parts, saved_tally
from .selection import Selection
from .windows import PLACED, cut, multiples

Advance = Callable[[int], None]

# The bits raise these again. Of the rest, those that void nothing are the recorder's own.
_HARMLESS_AND_IN_THE_BITS = ("uncorrelated", "sign_unknown")
_EDGE_ROWS = 24  # a fair bit looks stuck over so many once in 50,000 times
_BEYOND_EDGE_ROWS = 1024
_STUCK_SEEN_WITHIN = 64
_SHORT_WINDOW = 512


@dataclass(frozen=True, kw_only=True)
class Window:
    """Consecutive selected triplets: the first and last one's ids, and times on Alice's clock."""

    first_id: int
    last_id: int
    first_time_ps: int
    last_time_ps: int
    estimate: RunEstimate


def analyze(
    source: DataLike = None,
    *,
    xx: tuple[int, int] | None = None,
    yy: tuple[int, int] | None = None,
    zz: tuple[int, int] | None = None,
    on_progress: Advance | None = None,
    **options: Unpack[AnalysisOptions],
) -> RunEstimate:
    """Stream data through the estimator and its health checks. A file is never changed.

    Args:
        source: A run file, a table or a saved result; a DataFrame, a mapping of arrays, a counts
            dictionary or a QCoDeS dataset; or a tuple of Alice's and Bob's tables. Leave it out
            to estimate from ``xx``, ``yy`` and ``zz`` alone.
        xx, yy, zz: Direct counts of (equal, different) outcomes.
        on_progress: Called with the number of triplets in each batch.
        options: See :class:`AnalysisOptions`.
    """
    direct = direct_counts(xx=xx, yy=yy, zz=zz)
    if source is None:
        if not direct:
            raise InputError("give data to analyze, or direct counts as `xx`, `yy` or `zz`")
        result = _analyzed(Data(Histogram.of_direct(**direct), options), None)
        return replace(result, origin=replace(result.origin, files=())).beside(direct)
    data = Data(source, options)
    if data.histogram is not None and not direct:
        direct = saved_direct(data.table.saved or {}, data.name)
    return _analyzed(data, on_progress).beside(direct)


def analyze_windows(
    source: DataLike,
    size: int,
    *,
    on_progress: Advance | None = None,
    **options: Unpack[AnalysisOptions],
) -> Iterator[Window]:
    """Estimate each ``size`` triplets on their own. The last window may be shorter.

    The data are read twice, because some faults that void a window show only in the whole.
    """
    size = checks.whole("a window's size", size, 1)
    data = Data(source, options)
    data.require_rows()
    return _windows(data, size, on_progress)


def read_triplets(source: DataLike, **options: Unpack[AnalysisOptions]) -> Iterator[Columns]:
    """Stream all columns of the selected triplets, from a run file or a table."""
    return Data(source, options).batches(tuple(TRIPLET_COLUMNS))


def _analyzed(data: Data, advance: Advance | None) -> RunEstimate:
    saved = data.table.saved
    if data.histogram is None:
        return _result(data, *_streamed(data, advance))
    if saved is None:
        chosen = {name: data.settings[name] for name in ("target", "precision")}
        tally = Tally.of(data.histogram, **chosen)
    elif parts := saved_parts(saved):
        whole = pooled([_saved_part(part, data.given) for part in parts])
        return replace(whole, origin=data.origin())
    else:
        tally = saved_tally(saved, data.name, data.histogram, data.settings)
    return _result(data, tally.with_alarms(data.table.warnings), data.origin())


def _saved_part(part: Mapping[str, Any], given: Mapping[str, Any]) -> RunEstimate:
    result = analyze(part, **{name: given[name] for name in given.keys() & DEFAULTS})
    files = tuple(map(str, part.get("files") or result.origin.files))
    return replace(result, origin=replace(result.origin, files=files))


def _result(data: Data, tally: Tally, origin: Origin) -> RunEstimate:
    settings = {name: data.settings[name] for name in ("method", "delta", "noise")}
    return RunEstimate.of(tally, origin, **settings)


def _streamed(data: Data, advance: Advance | None) -> tuple[Tally, Origin]:
    estimator, selection = new_estimator(data.settings), data.selection
    spans: list[tuple[int, int]] = []
    for batch in data.batches(("row",) if selection.columns else ()):
        _feed(data, estimator, batch)
        if selection.columns:
            spans += _spans(batch["row"])
        if advance:
            advance(len(batch["frame"]))
    tally, origin = estimator.tally(), data.origin()
    if not selection.columns:
        segments = [] if data.run is None else selection.of_segments(data.run)
        spans = [(each.start, each.stop) for each in segments] or [(0, tally.trials)]
    if tally.trials and selection != Selection():
        tally = tally.with_alarms(_stuck_at_edges(data, spans, tally.trials))
        if origin.fixed_size is False and _ends_at_the_cut(data, spans):
            origin = replace(origin, fixed_size=True)
    tally = replace(tally, alarms=placed(tally.alarms, spans, data.look_up))
    return tally.with_alarms([*_recorded_alarms(data), *data.table.warnings]), origin


def _feed(data: Data, estimator: OnlineEstimator, batch: Columns) -> None:
    try:
        estimator.update(**bits_of(batch))
    except InputError as error:
        raise InputError(f"{data.name}: {error}") from None


def _spans(rows: np.ndarray) -> list[tuple[int, int]]:
    if not len(rows):
        return []
    jumps = np.flatnonzero(np.diff(rows) > 1)
    starts, lasts = rows[np.append(0, jumps + 1)], rows[np.append(jumps, -1)]
    return list(zip(starts.tolist(), (lasts + 1).tolist(), strict=True))


def _stuck_at_edges(data: Data, spans: Sequence[tuple[int, int]], trials: int) -> Iterator[Alarm]:
    """A cut may hold too few rows of a stuck stretch to show it, so look outwards from each end."""
    (start, first_stop), (last_start, stop) = spans[0], spans[-1]
    head = data.rows(max(start - _BEYOND_EDGE_ROWS, 0), min(start + _EDGE_ROWS, first_stop))
    tail = data.rows(max(stop - _EDGE_ROWS, last_start), stop + _BEYOND_EDGE_ROWS)
    for rows, step, began in ((head, -1, 0), (tail, 1, max(trials - _EDGE_ROWS, 0))):
        estimator = OnlineEstimator()
        _feed(data, estimator, {name: column[::step] for name, column in rows.items()})
        for alarm in estimator.tally().alarms:
            if alarm.code == "stuck_detector" and (alarm.began or 0) < _EDGE_ROWS:
                yield replace(alarm, began=began, triplet=trials)


def _ends_at_the_cut(data: Data, spans: Sequence[tuple[int, int]]) -> bool:
    """Whether the cut set the number of trials, and not the run's end or a pause."""
    start, stop = spans[0][0], spans[-1][1]
    if sum(end - begin for begin, end in spans) < stop - start:
        return False
    after = data.rows(stop - 1, stop + 1)
    next_id = int(after["id"][-1]) + (len(after["id"]) == 1)
    reached = next_id, data.seconds(int(after["alice_time_ps"][-1])) or 0.0
    cuts = zip((data.selection.ids, data.selection.seconds), reached, strict=True)
    return any(span and span[1] is not None and span[1] <= value for span, value in cuts)


def _recorded_alarms(data: Data) -> list[Alarm]:
    """Return what the recorder saw, and the bits cannot show."""
    if data.run is not None:
        alarms = list(data.run.progress.tally.alarms)
        if data.selection.picks_blocks(data.run):  # the pause that ends a block gives its losses
            blocks = data.selection.of_segments(data.run)
            ends = {e["row"]: e["unmatched"] for e in data.run.events if "unmatched" in e}
            if all(each.stop in ends for each in blocks):
                own = {"both": Losses(unmatched=sum(ends[each.stop] for each in blocks))}
                alarms = [each for each in alarms if each.code != "unmatched"]
                alarms += check_losses(sum(each.stop - each.start for each in blocks), own)
    else:
        alarms = saved_alarms(data.table.saved or {}, data.name)
    return [a for a in alarms if not voids(a.code) and a.code not in _HARMLESS_AND_IN_THE_BITS]


def _windows(data: Data, size: int, advance: Advance | None) -> Iterator[Window]:
    whole = _analyzed(data, advance)
    faults = [
        alarm
        for alarm in whole.warnings
        if "windows" in voids(alarm.code) and alarm.code != "optional_stopping"
    ]
    margin = _STUCK_SEEN_WITHIN if size < _SHORT_WINDOW else 0
    trials = 0
    for batch in data.batches(PLACED):
        edges = multiples(size, trials, len(batch["row"]))
        for begin, last, part in cut(data, batch, trials, edges):
            if not begin.triplet % size:
                estimator, first, spans = new_estimator(data.settings), begin, []
            _feed(data, estimator, part)
            spans += _spans(part["row"])
            trials = last.triplet + 1
            if trials % size == 0 or trials == whole.tally.trials:
                tally = estimator.tally()
                tally = replace(tally, alarms=placed(tally.alarms, spans, data.look_up))
                earlier = (alarm for alarm in faults if (alarm.began or 0) < trials + margin)
                full = trials % size == 0
                origin = replace(
                    whole.origin, losses={}, fixed_size=full or whole.origin.fixed_size
                )
                yield Window(
                    first_id=first.id,
                    last_id=last.id,
                    first_time_ps=first.time_ps,
                    last_time_ps=last.time_ps,
                    estimate=_result(data, tally.with_alarms(earlier), origin),
                )
                if advance:
                    advance(tally.trials)
