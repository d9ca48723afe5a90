"""Estimates from a run file or an imported table, by the same path as a live run."""

import os
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any, TypedDict, Unpack

import h5py

from distimator.core import BITS, Columns, InputError, PathLike
from distimator.estimator import Alarm, Noise, OnlineEstimator, Tally, check_balance

from ..run_file.reader import RunFile
from ..run_file.schema import TRIPLET_COLUMNS
from ..tables import Table, join_tables, open_table
from .run_estimate import Origin, RunEstimate
from .selection import Selection

Source = PathLike | tuple[PathLike, PathLike]
"""A run file, a table, or Alice's and Bob's tables."""

_NEEDED = (*BITS, "frame")
_RUN_SUFFIXES = (".h5", ".hdf5", ".hdf")
# The bits cannot show these, so they come from the recorder's own account.
_RECORDED_ALARMS = ("silent_node", "unmatched")
_ENDS_CHOSEN_BY_DATA = ("precision", "fidelity_met", "fidelity_missed", "no_fit", "uncorrelated")
_OPTIONAL_STOPPING = Alarm(
    code="optional_stopping",
    message="The data chose when this run stopped, so only method anytime holds for all of it.",
)


class Options(TypedDict, total=False):
    """What is not given comes from the run file; a table has exact, 0.01, no noise and phi+.

    ``bit_order`` and ``sheet`` are for tables.
    """

    method: str | None
    delta: float | None
    noise: Noise | None
    target: str | None
    selection: Selection | None
    bit_order: Sequence[str] | None
    sheet: str | None


@dataclass(frozen=True, kw_only=True)
class Window:
    """Consecutive selected triplets: the first and last one's ids, and times on Alice's clock."""

    first_id: int
    last_id: int
    first_time_ps: int
    last_time_ps: int
    estimate: RunEstimate


def analyze(
    source: Source, *, on_progress: Callable[[int], None] | None = None, **options: Unpack[Options]
) -> RunEstimate:
    """Stream a file through the estimator and its health checks. The file is never changed.

    ``on_progress`` is called with the number of triplets in each batch.
    """
    data = _Data(source, options)
    estimator = OnlineEstimator(target=data.target)
    if data.table is not None and data.table.counts is not None:
        return data.result(data.tally_of_counts(data.table))
    for batch in data.batches(()):
        data.feed(estimator, batch)
        if on_progress:
            on_progress(len(batch["frame"]))
    tally = estimator.tally()
    if data.run is not None:
        recorded = data.run.progress.tally.alarms
        tally = tally.with_alarms(alarm for alarm in recorded if alarm.code in _RECORDED_ALARMS)
        if (
            data.run.progress.ended in _ENDS_CHOSEN_BY_DATA
            and options.get("method") not in (None, "anytime")
            and tally.counts == data.run.progress.tally.counts
        ):
            tally = tally.with_alarms([_OPTIONAL_STOPPING])
    return data.result(tally)


def analyze_windows(source: Source, size: int, **options: Unpack[Options]) -> Iterator[Window]:
    """Estimate each ``size`` triplets on their own. The last window may be shorter."""
    if size < 1:
        raise InputError(f"a window holds at least one triplet, got {size}")
    data = _Data(source, options)
    filled = 0
    for batch in data.batches(("id", "alice_time_ps")):
        while len(batch["id"]):
            part = {name: column[: size - filled] for name, column in batch.items()}
            batch = {name: column[size - filled :] for name, column in batch.items()}
            if not filled:
                estimator, first = OnlineEstimator(target=data.target), part
            data.feed(estimator, part)
            filled = (filled + len(part["id"])) % size
            if not filled:
                yield data.window(estimator, first, part)
    if filled:
        yield data.window(estimator, first, part)


class _Data:
    """One source, with the options that it implies filled in."""

    def __init__(self, source: Source, options: Options) -> None:
        self.selection = options.get("selection") or Selection()
        self.run: RunFile | None = None
        self.table: Table | None = None
        self.files = files_of(source)
        for file in self.files:
            if Path(file).is_dir():
                raise IsADirectoryError(f"{file} is a folder; name the files in it")
            if not Path(file).is_file():
                raise FileNotFoundError(f"there is no file {file}")
        if isinstance(source, tuple):
            self.table = join_tables(*source, sheet=options.get("sheet"))
        elif is_run_file(source):
            self.run = RunFile(source)
        else:
            self.table = open_table(
                source, bit_order=options.get("bit_order"), sheet=options.get("sheet")
            )
        run = self.run
        defaults: dict[str, Any] = {
            "method": "exact",
            "delta": 0.01,
            "noise": Noise(),
            "target": "phi+",
            **(self.table.settings if self.table else {}),
        }
        self._settings: dict[str, Any] = {
            name: given if (given := options.get(name)) is not None else getattr(run, name, default)
            for name, default in defaults.items()
        }
        self.target: str = self._settings.pop("target")
        self.result(Tally())  # refuse wrong options before a long read

    def batches(self, extra: tuple[str, ...]) -> Iterator[Columns]:
        if self.run is not None:
            columns = tuple(dict.fromkeys((*_NEEDED, *extra, *self.selection.columns)))
            batches = self.run.batches(columns, self.selection.of_segments(self.run))
            return self.selection.applied(batches, self._origin_ps(self.run))
        assert self.table is not None
        if self.table.counts is not None:
            raise InputError(f"{self.files[0]} holds only counts, so it has no rows to pick from")
        if self.selection.segments:
            raise InputError(f"{self.files[0]} is a table, and only run files have segments")
        return self.selection.applied((each.columns() for each in self.table.batches()), None)

    def feed(self, estimator: OnlineEstimator, batch: Columns) -> None:
        try:
            estimator.update(**{name: batch[name] for name in _NEEDED})
        except ValueError as error:
            raise InputError(f"{self.files[0]}: {error}") from None

    def tally_of_counts(self, table: Table) -> Tally:
        if self.selection != Selection():
            self.batches(())
        assert table.counts is not None
        alarms = check_balance(table.outcome_counts) if table.outcome_counts else ()
        return Tally(counts=table.counts, target=self.target).with_alarms(alarms)

    def result(self, tally: Tally) -> RunEstimate:
        return RunEstimate.of(tally, self._origin(), **self._settings)

    def window(self, estimator: OnlineEstimator, first: Columns, last: Columns) -> Window:
        origin = replace(self._origin(), losses={})
        return Window(
            first_id=int(first["id"][0]),
            last_id=int(last["id"][-1]),
            first_time_ps=int(first["alice_time_ps"][0]),
            last_time_ps=int(last["alice_time_ps"][-1]),
            estimate=RunEstimate.of(estimator.tally(), origin, **self._settings),
        )

    def _origin(self) -> Origin:
        if self.run is not None:
            return Origin.of(self.run, self.selection)
        assert self.table is not None
        return Origin(
            files=self.files,
            ended="imported",
            losses=dict(self.table.losses),
            selection=self.selection,
        )

    def _origin_ps(self, run: RunFile) -> int | None:
        if not self.selection.seconds or not len(run):
            return None
        return int(next(run.batches(("alice_time_ps",)))["alice_time_ps"][0])


def read_triplets(source: Source, **options: Unpack[Options]) -> Iterator[Columns]:
    """Stream all eight columns of the selected triplets, from a run file or a table."""
    return _Data(source, options).batches(tuple(TRIPLET_COLUMNS))


def files_of(source: Source) -> tuple[str, ...]:
    return tuple(os.fspath(each) for each in (source if isinstance(source, tuple) else (source,)))


def is_run_file(path: PathLike) -> bool:
    """Whether a file is HDF5 or named as if it were, so that it should not be read as a table."""
    return Path(path).suffix.lower() in _RUN_SUFFIXES or bool(h5py.is_hdf5(path))
