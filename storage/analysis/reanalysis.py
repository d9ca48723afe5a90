"""Estimates from a run file or an imported table, by the same path as a live run."""

from collections.abc import Callable, Generator, Iterator, Mapping
from dataclasses import replace
from functools import partial
from typing import Any, Unpack

from distimator.core import Columns, InputError, checks
from distimator.estimator import (
    Histogram,
    Tally,
    direct_counts,
)

from .counting import RowCounter
from .cuts import estimate_of_rows
from .data import Data
from .early_stops import check_ran_to_end
from .groups import with_groups
from .naming import subject_of
from .options import AnalysisOptions, only_settings
from .pooling import pooled
from .run_estimate import RunEstimate, run_estimate
from .saved import saved_direct, saved_parts, saved_tally
from .sources import DataLike
from .stretches import PLACED
from .window_series import Window, WindowSeries
from .windows import WindowCutter, WindowEstimator

Advance = Callable[[int], None]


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
        xx, yy, zz: Direct counts of (equal, different) outcomes. They count as direct trials.
        on_progress: Called with the number of trials in each batch.
        options: See :class:`AnalysisOptions`.
    """
    direct = direct_counts(xx=xx, yy=yy, zz=zz)
    if source is None:
        if not direct:
            raise InputError("give data to analyze, or direct counts as `xx`, `yy` or `zz`")
        result = _analyzed(Data(Histogram.of_direct(**direct), options), None)
        return replace(result, origin=replace(result.origin, files=())).beside(direct)
    data = Data(source, options)
    if data.histogram is not None:
        direct = saved_direct(data.table.saved or {}, data.name) | direct
    result = _analyzed(data, on_progress)
    if data.grouping:
        result = with_groups(result, data, data.grouping, on_progress)
    return result.beside(direct)


def analyze_windows(
    source: DataLike,
    size: int,
    *,
    on_progress: Advance | None = None,
    **options: Unpack[AnalysisOptions],
) -> WindowSeries:
    """Estimate each ``size`` trials on their own. The last window may be shorter.

    The data are read twice, because a window inherits what only the whole can show.
    """
    size = checks.whole("a window's size", size, 1)
    data = Data(source, options)
    data.require_rows()
    if data.grouping:
        raise InputError("give either `by` or a `window`; `where` narrows the windows to a group")
    title = f"{subject_of(data.files, data.selection)}, in windows of {size:,} trials"
    return WindowSeries(partial(_windows, data, size, on_progress), data.seconds, title)


def read_triplets(source: DataLike, **options: Unpack[AnalysisOptions]) -> Iterator[Columns]:
    """Stream all columns of the selected trials, from a run file or a table.

    An own circuit is numbered by its place among the file's definitions, and then ``define``.
    """
    data = Data(source, options)
    return data.batches(data.fixed_columns)


def _analyzed(data: Data, advance: Advance | None) -> RunEstimate:
    result = _estimated(data, advance)
    if data.run is None and data.table.saved is None:
        check_ran_to_end(result.histogram, result.target, data.name)
    return result


def _estimated(data: Data, advance: Advance | None) -> RunEstimate:
    saved, settings = data.table.saved, data.settings
    if data.histogram is None:
        return estimate_of_rows(data, _streamed(data, advance))
    if saved is None:
        tally = Tally.of(
            data.histogram,
            target=settings.target,
            precision=settings.precision,
            only_kept=settings.only_kept,
        )
    elif parts := saved_parts(saved):
        whole = pooled([_saved_part(part, data.given) for part in parts])
        return replace(whole, origin=data.origin())
    else:
        tally = saved_tally(saved, data.name, data.histogram, settings)
    return run_estimate(tally.with_alarms(data.table.warnings), data.origin(), settings)


def _saved_part(part: Mapping[str, Any], given: Mapping[str, Any]) -> RunEstimate:
    result = analyze(part, **only_settings(given))
    files = tuple(map(str, part.get("files") or result.origin.files))
    return replace(result, origin=replace(result.origin, files=files))


def _streamed(data: Data, advance: Advance | None) -> RowCounter:
    counter, selection, trials = RowCounter(data), data.selection, 0
    # Numbering the rows costs time, and only a cut by a column leaves their places open.
    for batch in data.batches(("row",) if selection.columns else ()):
        counter.add(batch)
        trials += len(batch["frame"])
        if advance:
            advance(len(batch["frame"]))
    if trials and not selection.columns:
        segments = [] if data.run is None else selection.of_segments(data.run)
        counter.spans = [(each.start, each.stop) for each in segments] or [(0, trials)]
    return counter


def _windows(data: Data, size: int, advance: Advance | None) -> Generator[Window, None, None]:
    whole = _analyzed(data, advance)
    total, estimator = whole.triplets, WindowEstimator(data)
    cutter = WindowCutter(data, range(size, total, size), total)
    for batch in data.batches(PLACED):
        for window in cutter.add(batch):
            stretch = window.stretch
            fixed_size = stretch.trials == size or whole.origin.fixed_size
            yield Window(
                first_id=stretch.first.id,
                last_id=stretch.last.id,
                first_time_ps=stretch.first.time_ps,
                last_time_ps=stretch.last.time_ps,
                estimate=estimator.estimate(
                    window, whole, method=data.settings.method, fixed_size=fixed_size
                ),
            )
            if advance:
                advance(stretch.trials)
