"""Opens whatever was given to analyze, and reads its rows."""

import contextlib
import copy
import os
import sys
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace
from functools import cached_property, partial
from pathlib import Path
from typing import Any, Self

import numpy as np
from numpy.typing import NDArray

from distimator.core import BITS, FURTHER_COLUMNS, KEPT_BITS, Columns, InputError
from distimator.estimator import (
    HERALD,
    Catalogue,
    Estimate,
    Histogram,
    Settings,
    Tally,
    wait_columns_among,
)

from ..run_file.columns import fixed_columns
from ..run_file.events import clipped
from ..run_file.reader import RunFile, Segment
from ..tables import Table, join_tables, open_table
from .conditions import stored_name
from .grouping import SEGMENT, Grouping
from .options import checked, settings_from
from .run_estimate import Origin
from .saved import saved_origin
from .selection import Selection
from .sources import DataLike, files_of, is_pair, is_run_file

_OF_DOUBLE_ZX = (*BITS, "frame")
_COUNTED = (*_OF_DOUBLE_ZX, "circuit", *KEPT_BITS, *FURTHER_COLUMNS)
_OF_READING = ("sheet", "columns", "dataset", "circuit", "define", "target")
_ROWS_AT_ONCE = 1 << 18


class OnlyCountsError(InputError):
    """Rows were asked of data that are only counts."""


class Data:
    """One source, with the settings that it implies filled in.

    Attributes:
        given: The options that the caller gave.
        histogram: Set if the data are counts, which have no rows.
        catalogue: What the batches' circuit numbers stand for: the source's own, then ``define``.
        fixed_columns: The columns that all its rows have, with any further bits.
        own_columns: The layout of the lab's own columns.
        counted, wholes: Tallies by their selection, and the uncut source's estimate by its delta.
            Every cut of the same source shares them.
    """

    def __init__(self, source: DataLike, options: Mapping[str, Any]) -> None:
        self.given = checked(options, [source])
        self.selection: Selection = self.given.get("selection", Selection())
        self.files = files_of(source)
        opened = self._opened(source)
        self.run = opened if isinstance(opened, RunFile) else None
        self.table = opened if isinstance(opened, Table) else Table()
        self.name = self.files[0]
        with self._named_in_errors(()):
            self.catalogue = opened.catalogue.joined(Catalogue.of(self.given.get("define")))
        self.fixed_columns = tuple(fixed_columns(opened.catalogue))
        if self.selection.ids and not _is_readable(self.table):
            self.table = self._table(source, self.selection.ids)
            self.table.left_out["the rows outside the range of ids, as some are not trials"] = False
        self.own_columns = self.table.own_columns if self.run is None else self.run.own_columns
        self.grouping = Grouping.of(self.given["by"]) if "by" in self.given else None
        self.table.settle([*self.given, *self.table.settings])
        self.histogram: Histogram | None = self.table.histogram
        if self.run is None:
            if self.selection.segments or (self.grouping and self.grouping.column == SEGMENT):
                raise InputError(f"{self.name} is a table, and only run files have segments")
            if self.selection != Selection() or self.grouping:
                self.require_rows()
        self.settings = self._settings()
        if self.histogram is None:
            self.table.uses([*self.cut_by, *self._wait_columns()])
        self.counted: dict[Selection, Tally] = {}
        self.wholes: dict[float, Estimate] = {}
        self._cursor: Iterator[Columns] = iter(())
        self._held: Columns | None = None

    @property
    def cut_by(self) -> list[str]:
        """The stored columns by which the trials are cut or grouped."""
        names = list(self.selection.columns)
        if self.grouping and self.grouping.column != SEGMENT:
            names.append(self.grouping.column)
        with self._named_in_errors(names):
            stored = [stored_name(name, self.own_columns) for name in names]
        return [*stored, HERALD] if "frame" in stored else stored

    def with_selection(self, selection: Selection) -> Self:
        """Return the same source with these cuts, and with its own place in a table."""
        other = copy.copy(self)
        other.selection, other._cursor, other._held = selection, iter(()), None
        if (selection.segments, selection.by_herald) != (
            self.selection.segments,
            self.selection.by_herald,
        ):
            other.settings = other._settings()
        return other

    def with_settings(self, **changes: Any) -> Self:
        other = self.with_selection(self.selection)
        other.settings = replace(self.settings, **changes)
        return other

    def follow(self, run: RunFile) -> None:
        """Take a later look at the same run, which may have been calibrated again."""
        self.run = run
        if "noise" not in self.given and run.noise != self.settings.noise:
            self.settings = replace(self.settings, noise=run.noise)

    def require_rows(self) -> None:
        if self.histogram is not None:
            raise OnlyCountsError(f"{self.name} holds only counts, so it has no rows to pick from")

    def origin(self) -> Origin:
        """A table's losses are known once its rows have been read."""
        if self.run is not None:
            return Origin.of(self.run, self.selection)
        table = self.table
        found = Origin(
            files=self.files,
            ended="imported",
            losses=dict(table.losses),
            selection=self.selection,
            excluded=table.excluded,
            ignored=table.ignored,
        )
        if table.saved is None:
            return found
        saved = saved_origin(table.saved, self.files)
        if self.histogram is not None:
            return saved
        # An export has its rows as well, and what is cut or left out of them is decided anew.
        return replace(
            saved,
            selection=self.selection,
            threshold=saved.threshold if self.selection == Selection() else None,
            excluded=found.excluded,
            ignored=found.ignored,
        )

    def batches(
        self, extra: Sequence[str] = (), segments: Sequence[Segment] | None = None
    ) -> Iterator[Columns]:
        """Stream the selected trials. The extra column ``row`` numbers them in the file."""
        self.require_rows()
        if self.run is not None and segments is None:
            segments = self.selection.of_segments(self.run)
        counted = self._every_counted if extra or self.cut_by else self._counted()
        names = [*counted, *extra, *self.own_columns]
        names += [name for name in self.cut_by if name != HERALD]
        if self.settings.noise.later:
            names.append("id")
        batches = self._uncut(names, segments)
        by_time = self.selection.seconds and self.run  # a run may begin with excluded rows
        return self._cut(batches, int(self._first_times[0]) if by_time else None)

    def between(self, start: int, stop: int, extra: Sequence[str]) -> Iterator[Columns]:
        """Stream the selected trials among a range of the file's rows."""
        if self.run is not None:
            segments = clipped(self.selection.of_segments(self.run), start, stop)
            return self.batches(extra, segments) if segments else iter(())
        edges = range(start, stop, _ROWS_AT_ONCE)
        batches = (self.rows(edge, min(edge + _ROWS_AT_ONCE, stop)) for edge in edges)
        return self._cut(batches, int(self._first_times[0]))

    def rows(self, start: int, stop: int) -> Columns:
        """Read a few rows, whatever the cuts. A table is read on from the previous call."""
        if self.run is not None:
            span = Segment(name="", start=start, stop=min(stop, len(self.run)))
            names = (*self._every_counted, "id", "alice_time_ps", *self.own_columns)
            parts = list(self._uncut(names, [span]))
            return {name: np.concatenate([part[name] for part in parts]) for name in parts[0]}
        if self._held is None or self._held["row"][0] > start:
            self._cursor = self._uncut(("row",), None)
            self._held = next(self._cursor)
        held = self._held
        while held["row"][-1] < stop - 1 and (batch := next(self._cursor, None)):
            kept = held["row"] >= start
            held = {name: np.concatenate([held[name][kept], batch[name]]) for name in held}
        self._held, first = held, int(held["row"][0])
        return {name: column[start - first : stop - first] for name, column in held.items()}

    def look_up(self, rows: list[int]) -> list[tuple[int, float | None]]:
        found = [self.rows(row, row + 1) for row in rows]
        return [(int(each["id"][0]), self.seconds(int(each["alice_time_ps"][0]))) for each in found]

    def seconds(self, time_ps: int) -> float | None:
        """Count from the first trial, as cuts do. None without a clock that runs forwards."""
        start_ps = int(self._first_times[0])
        timed = time_ps > start_ps or (time_ps == start_ps and self._first_times.any())
        return (time_ps - start_ps) / 1e12 if timed else None

    def _cut(self, batches: Iterator[Columns], origin_ps: int | None) -> Iterator[Columns]:
        target = self.settings.target
        return self.selection.applied(batches, origin_ps, self.own_columns, target, self.catalogue)

    def _wait_columns(self) -> list[str]:
        with self._named_in_errors([name for name, _ in self.settings.noise.wait_columns]):
            return wait_columns_among(self.settings.noise, self.own_columns)

    @contextlib.contextmanager
    def _named_in_errors(self, columns: Sequence[str]) -> Iterator[None]:
        try:
            yield
        except InputError as error:
            for name in columns:
                if found := [each for each in self.table.left_out if f"column {name!r}" in each]:
                    raise InputError(
                        f"{self.name}: {found[0]} was left out; only columns of numbers can be used"
                    ) from None
            raise InputError(f"{self.name}: {error}") from None

    @property
    def _every_counted(self) -> Sequence[str]:
        return [name for name in _COUNTED if name in self.fixed_columns]

    def _counted(self) -> Sequence[str]:
        """Spare a run the columns that its recorder's tally shows to be all 0 or unused."""
        if self.run is None or self.selection.segments or "circuit" in self.given:
            return self._every_counted
        tally, segments = self.run.progress.tally, self.selection.of_segments(self.run)
        complete = tally.trials == sum(each.stop - each.start for each in segments)
        return (
            _OF_DOUBLE_ZX
            if complete and set(tally.histogram.circuits) == {"double-zx"}
            else self._every_counted
        )

    @cached_property
    def _first_times(self) -> NDArray[np.int64]:
        return self.rows(0, 1024)["alice_time_ps"].copy()

    def _uncut(self, names: Sequence[str], segments: Sequence[Segment] | None) -> Iterator[Columns]:
        batches: Iterator[Columns]
        if self.run is None:
            batches = (each.columns() for each in self.table.batches() if len(each))
        else:
            batches = self.run.batches([n for n in dict.fromkeys(names) if n != "row"], segments)
            if "circuit" in self.given:
                number = self.catalogue.number(self.given["circuit"])
                batches = map(partial(_as_circuit, self.run, number), batches)
        spans = iter([(each.start, each.stop) for each in segments or ()] or [(0, sys.maxsize)])
        row = stop = 0
        for batch in batches:  # none crosses a segment's edge
            if row == stop:
                row, stop = next(spans)
            start, row = row, row + len(batch["frame"])
            yield {**batch, "row": np.arange(start, row)} if "row" in names else batch

    def _opened(self, source: DataLike) -> RunFile | Table:
        for each in source if is_pair(source) else [source]:  # type: ignore[attr-defined]
            if isinstance(each, str | os.PathLike) and not Path(each).is_file():
                if Path(each).is_dir():
                    raise IsADirectoryError(f"{each} is a folder; name the files in it")
                raise FileNotFoundError(f"there is no file {each}")
        if isinstance(source, RunFile):
            return source
        if isinstance(source, str | os.PathLike) and is_run_file(source):
            return RunFile(source)
        return self._table(source)

    def _table(self, source: DataLike, ids: tuple[int | None, int | None] | None = None) -> Table:
        reading = {name: self.given[name] for name in _OF_READING if name in self.given}
        reading.update(ids=ids, only_kept=self.given.get("only_kept", False))
        if is_pair(source):
            return join_tables(*source, **reading)  # type: ignore[misc]
        return open_table(source, bit_order=self.given.get("bit_order"), **reading)

    def _settings(self) -> Settings:
        implied = self._table_settings() if self.run is None else self._run_settings(self.run)
        settings = settings_from(implied | self.given | {"define": self.catalogue})
        if implied.get("only_kept"):  # No option can bring back the trials that failed.
            settings = replace(settings, only_kept=True)
        sizes = {self.catalogue.named(name).pairs for name in settings.circuits or ()}
        if self.selection.by_herald and len(sizes) > 1:
            # More pairs share a herald less often, so such a cut changes the circuits' chances.
            return replace(settings, circuits=None)
        return settings

    def _table_settings(self) -> dict[str, Any]:
        settings = dict(self.table.settings)
        if settings.get("delta") == 1:  # a saved result has that if method paper failed
            asked = (self.table.saved or {}).get("asked_delta")
            settings["delta"] = asked if isinstance(asked, float) else None
        return settings

    def _run_settings(self, run: RunFile) -> dict[str, Any]:
        settings = {name: getattr(run, name, None) for name in Settings.names()}
        if self.selection.picks_blocks(run):
            settings["method"] = "exact"  # as when the block was taken
        return settings


def bits_of(batch: Columns) -> Columns:
    """Return those of a batch's columns that the estimator takes."""
    return {name: batch[name] for name in _COUNTED if name in batch}


def _is_readable(table: Table) -> bool:
    """A cut inherits from the rows around it, but only if all of them are trials."""
    try:
        for _ in table.batches():
            pass
    except InputError:
        return False
    return True


def _as_circuit(run: RunFile, number: int, batch: Columns) -> Columns:
    """Only a run file of version 1 names no circuit."""
    circuits = batch["circuit"]
    if run.version == 1 and not circuits.any():
        return {**batch, "circuit": np.full_like(circuits, number)}
    if len(others := circuits[circuits != number]):
        raise InputError(
            f"{run.path} says that it has trials of {run.catalogue[others[0]].name}, so leave out "
            "`circuit`, which is for data that name none"
        )
    return batch
