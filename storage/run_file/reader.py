"""Reads a run file, whether it is closed, still being written, or was left by a crash."""

import json
from collections.abc import Iterator, Mapping, Sequence
from functools import cached_property
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import NDArray

from distimator.core import (
    REAL,
    SIDES,
    WHOLE,
    Columns,
    InputError,
    Leftover,
    PathLike,
    checks,
    layouts,
    leftover_layout,
    own_columns,
)
from distimator.estimator import Catalogue, Noise, OnlineEstimator, StopRule, inputs_of

from .checksums import BLOCK_ROWS
from .columns import fixed_columns, own_by_side
from .contents import Contents, opened
from .events import EventLog, Segment as Segment, episodes_of
from .in_pandas import as_table, without_pandas
from .progress import Episode

if TYPE_CHECKING:
    import pandas as pd
    import xarray as xr

BATCH_ROWS = 1 << 21
_BATCH_BYTES = 1 << 25  # Wider rows come in smaller batches.
_TIMES = ("alice_time_ps", "bob_time_ps")


class RunFile:
    """A run as of its latest commit. It holds no file open; make a new one to see newer rows.

    Rows are checked against their checksums as they are read, and damage raises an error.

    Attributes:
        header: The run's id, settings, station snapshot, versions and whether it was simulated.
        progress: Its size, counts, losses, alarms and end.
        recorded: False for a file that another program wrote with only the ``/triplets`` group.
        version: The file's format version.
        fixed_columns: The NumPy type of each column that its circuits need, such as ``alice_m2``.
        own_columns: The NumPy type of each of the lab's own columns, such as ``alice_attempts``.
            A missing value is NaN, or in a column of integers -2⁶³.
    """

    def __init__(self, path: PathLike) -> None:
        self.path = Path(path)
        with opened(self.path) as contents:
            self.recorded, self.version = contents.recorded, contents.version
            self.checkpoint, doubtful = contents.checkpoint()
            self.progress, lengths = self.checkpoint.progress, self.checkpoint.lengths
            self.header, spoilt = contents.header()
            self._schema = contents.schema
            self.fixed_columns = dict(fixed_columns(self.catalogue))
            self.own_columns = dict(self._schema.own)
            problem = None
            if doubtful and not contents.stream.mark and contents.lengths() != lengths:
                problem = "its last commit record cannot be read"
            if spoilt := spoilt + contents.missing():
                problem = f"/{spoilt[0]} is not as it was recorded"
            if problem:
                raise InputError(f"{path} is damaged: {problem}; run `distimator recover`")
        if contents.stream.short or not contents.verified:
            # Opened anew, since HDF5 reads nothing that was written after it opened a file.
            with opened(self.path) as contents:
                for name, table in self._schema.table_of.items():
                    contents.read(self.checkpoint, name, max(lengths[table] - 1, 0), lengths[table])

    def __len__(self) -> int:
        return self.checkpoint.lengths["triplets"]

    @property
    def catalogue(self) -> Catalogue:
        """What the numbers in its ``circuit`` column stand for: ``run.catalogue[64].name``."""
        return self.header.catalogue

    @property
    def define(self) -> Catalogue:
        """The same, under the name of the argument that takes it."""
        return self.catalogue

    @property
    def target(self) -> str:
        return str(self.header.settings.get("target", "phi+"))

    @property
    def delta(self) -> float:
        return float(self.header.settings.get("delta", 0.01))

    @property
    def noise(self) -> Noise:
        """The settings that the run began with, and every calibration that it was given since."""
        if stratified := self.progress.tally.stratified:
            return stratified.noise  # This copy outlives damage to the events.
        noise = Noise.from_dict(self.header.settings.get("noise"))
        for from_id, calibration in self.log.calibrations:
            noise = noise.calibrated_again(from_id, calibration)
        return noise

    @property
    def precision(self) -> float | None:
        """The precision that the run began with. The anytime bound is tuned to it for good."""
        return checks.saved_precision(self.header.settings.get("precision"))

    @property
    def steady_over(self) -> int:
        """The longest stretch of trials that the mean fidelity assumes to be steady."""
        return int(self.header.settings.get("steady_over", 1000))

    @property
    def predict(self) -> str | None:
        """The distillation whose kept pair the run was asked to describe, if any."""
        return self.header.settings.get("predict")

    @property
    def circuits(self) -> dict[str, float] | None:
        """The chance with which each circuit was declared to be drawn, if any were."""
        return self.header.settings.get("circuits")

    @property
    def method(self) -> str:
        """The method asked for when recording, or else the tightest that the stop allows."""
        default = "exact" if self.progress.fixed_size else "anytime"
        return str(self.header.settings.get("method") or default)

    @property
    def stop_rule(self) -> StopRule:
        """The rule of the latest session."""
        rule = self.log.stop
        return StopRule(**{**rule, "precision": checks.saved_precision(rule.get("precision"))})

    @cached_property
    def log(self) -> EventLog:
        """The events with their index, for our own use."""
        log = EventLog()
        log.extend(self.events_since(None), len(self))
        return log

    def refreshed(self) -> "RunFile":
        """Return the run as of its newest commit, at a cost that does not grow with the run.

        The new look takes over this one's ``events``, and adds to that list.
        """
        later = RunFile(self.path)
        same_run = later.header.run_id == self.header.run_id
        is_ahead = later.checkpoint.lengths["events"] >= self.checkpoint.lengths["events"]
        # Recovery from damage rewrites the events, and ends the run.
        if same_run and is_ahead and not later.progress.ended and "log" in vars(self):
            new = later.events_since(self)
            later.log = vars(self).pop("log")
            later.log.extend(new, len(later))
        return later

    @property
    def events(self) -> list[dict[str, Any]]:
        """Starts, ends, alarms, notes and segments, each with ``kind``, ``unix_s`` and ``row``."""
        return self.log.events

    def events_since(self, earlier: "RunFile | None") -> list[dict[str, Any]]:
        """Return only the events added since an earlier look at the same run."""
        start = 0 if earlier is None else earlier.checkpoint.lengths["events"]
        lines = self._rows("events", start).tobytes().splitlines()
        return [json.loads(line) for line in lines]

    @property
    def segments(self) -> list[Segment]:
        """The stretches that cover the run, in order. One name can label several."""
        return self.log.segments

    @property
    def episodes(self) -> list[Episode]:
        """Every outage, oldest first."""
        return episodes_of(self.events)

    def history(self, *, points: int | None = None) -> NDArray[np.void]:
        """Return ``unix_s``, the fields of ``Counts`` and ``trials`` at each commit of new ones.

        With ``points``, return at most that many, at a power-of-two stride, so that the same ones
        come back as the run grows.
        """
        length = self.checkpoint.lengths["history"]
        stride = 1 << (length // (points + 1)).bit_length() if points else 1
        if stride < BLOCK_ROWS or length < stride:
            return self._rows("history")[stride - 1 :: stride].copy()
        with opened(self.path) as contents:
            ends = range(stride, length + 1, stride)
            return np.concatenate(
                [contents.read(self.checkpoint, "history", n - 1, n) for n in ends]
            )

    def unmatched(self, side: str) -> NDArray[np.void]:
        """Return one node's rows that are in no trial. ``why`` is a ``Leftover``.

        The node's own columns are further fields, without its name before them.
        """
        row = {**self.catalogue.row_columns, **own_by_side(self.header.columns)[side]}
        dtype = list(leftover_layout(row).items())
        waiting = self.checkpoint.pairing.get(f"{side}_waiting", np.empty(0, dtype)).copy()
        waiting["why"] = Leftover.AFTER_STOP
        parts = self._rows(f"unmatched/{side}"), waiting
        return np.concatenate([layouts.leftovers_as(each, dtype) for each in parts])

    def batches(
        self,
        columns: Sequence[str] | None = None,
        segments: Sequence[Segment] | None = None,
    ) -> Iterator[Columns]:
        """Stream the trials, of the whole file or of some segments, in bounded memory.

        By default each batch has every column. An own one may be asked for without its node's name,
        if only one node has it.
        """
        columns = self._names if columns is None else columns
        columns = [columns] if isinstance(columns, str) else columns
        stored = {name: self._find(name) for name in columns}
        whole = [Segment(name="", start=0, stop=len(self))]
        return self._batches(stored, whole if segments is None else segments)

    def recount(self) -> OnlineEstimator:
        """Return an estimator with the run's settings that has seen every counted trial."""
        estimator = OnlineEstimator(
            target=self.target,
            noise=self.noise,
            steady_over=self.steady_over,
            precision=self.precision,
            define=self.catalogue,
        )
        counted = [each for each in self.segments if not each.excluded]
        needed = [name for name in self._names if name not in _TIMES]
        for batch in self.batches(needed, counted):
            estimator.update(**inputs_of(batch))
        return estimator

    def to_pandas(self) -> "pd.DataFrame":
        """Load every trial, with its ``segment`` and whether that is ``excluded``.

        An own column of integers is of pandas's type ``Int64``, which can mark a missing value.
        """
        import pandas as pd

        with opened(self.path) as contents:
            columns = {name: self._column(contents, name, 0, len(self)) for name in self._names}
        table = as_table(columns, self.own_columns)
        segments = self.segments
        which = np.repeat(
            np.arange(len(segments)), [each.stop - each.start for each in segments] or 0
        )
        table["segment"] = pd.Categorical([each.name for each in segments]).take(which)
        table["excluded"] = np.array([each.excluded for each in segments], bool)[which]
        return table

    def to_xarray(self) -> "xr.Dataset":
        """Load every trial, along the dimension ``id``."""
        table = self.to_pandas().astype({"segment": object}).set_index("id")
        import xarray as xr

        columns = {name: ("id", without_pandas(column)) for name, column in table.items()}
        attributes = {"run_id": self.header.run_id, "simulated": int(self.header.simulated)}
        return xr.Dataset(
            columns, {"id": table.index.to_numpy()}, {**attributes, "target": self.target}
        )

    @property
    def _names(self) -> list[str]:
        return [*self.fixed_columns, *self.own_columns]

    def _find(self, name: str) -> str:
        if name not in self._names and not any(f"{s}_{name}" in self._names for s in SIDES):
            raise InputError(f"a run has no column {name!r}; it has {', '.join(self._names)}")
        return own_columns.find_column(name, self._names)

    def _batches(self, stored: Mapping[str, str], segments: Sequence[Segment]) -> Iterator[Columns]:
        row_bytes = sum(
            self._schema.dtypes[f"triplets/{name}"].itemsize for name in stored.values()
        )
        rows = BATCH_ROWS
        while rows * row_bytes > _BATCH_BYTES:
            rows //= 2
        with opened(self.path) as contents:
            for part in segments:
                for start in range(part.start, min(part.stop, len(self)), rows):
                    stop = min(start + rows, part.stop, len(self))
                    yield {
                        asked: self._column(contents, name, start, stop)
                        for asked, name in stored.items()
                    }

    def _column(self, contents: Contents, name: str, start: int, stop: int) -> NDArray[Any]:
        """Return a column of the trials in its usual type, whichever it is stored in."""
        column = contents.read(self.checkpoint, f"triplets/{name}", start, stop)
        if self.own_columns.get(name) == REAL:
            return column.astype(REAL, copy=False)
        if name in self.own_columns:
            return own_columns.own_values(name, column, WHOLE)
        if self.header.columns["triplets"][name] == self.fixed_columns[name]:
            return column
        return layouts.converted(name, column, self.fixed_columns[name])

    def _rows(self, name: str, start: int = 0) -> NDArray[Any]:
        if (length := self.checkpoint.lengths[self._schema.table_of[name]]) <= start:
            return np.empty(0, self._schema.dtypes[name])
        with opened(self.path) as contents:
            return contents.read(self.checkpoint, name, start, length)
