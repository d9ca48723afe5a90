"""Follows a run file, once for all open pages. A table is read once."""

import time
from dataclasses import replace
from pathlib import Path

from distimator.core import InputError, PathLike
from distimator.estimator import Alarm, StopRule
from distimator.storage import (
    OnlyCountsError,
    Progress,
    RunEstimate,
    RunFile,
    Timeline,
    analyze,
    estimate_of_commit,
    is_run_file,
)

from ..pacing import PacedEstimate
from ..status import DEFAULT_PRECISION, Status
from .axis import Axis
from .plot import Plot, plot
from .trend import Point, Trend

_FRESH_S = 0.5
_UNREADABLE_AFTER_S = 3.0  # until then a failed read is only a missed update
_READ_ROWS, _READ_S = 1 << 20, 0.3  # so that the numbers are not kept waiting by a long file


class Follower:
    """Holds the run as of the latest :meth:`refresh`.

    Attributes:
        run: None for a table or another program's file, which has no recorder to follow.
        unreadable: Why the file has not been read for a while, if it has not.
        caught_up: Whether the plot has seen every stored row.
    """

    status: Status

    def __init__(self, path: PathLike, *, precision: float | None = None) -> None:
        self.path, self._precision = Path(path), precision
        self.unreadable: str | None = None
        run = RunFile(path) if is_run_file(path) else None
        self.run = run if run is not None and run.recorded else None
        self._begin()
        self._look(self.run)
        self._tried_at = self._read_at = time.monotonic()

    @property
    def precision(self) -> float:
        return self._precision or self.status.stop.precision or DEFAULT_PRECISION

    @property
    def notes(self) -> list[tuple[float, str]]:
        """Each note's time and text, the newest first."""
        events = reversed(self.run.events) if self.run is not None else ()
        return [(each["unix_s"], each["text"]) for each in events if each["kind"] == "note"]

    def refresh(self) -> None:
        """Look at the file again, unless that has just been done."""
        if self.run is None or time.monotonic() - self._tried_at < _FRESH_S:
            return
        try:
            earlier, run = self.run, RunFile(self.path)
            if run.header.run_id != earlier.header.run_id or len(run) < len(earlier):
                self.run = run  # another run, or an older copy, has taken the name
                self._begin()
            self._look(run)
            self._read_at, self.unreadable = time.monotonic(), None
        except (OSError, InputError) as error:
            self.status = replace(self.status, now_unix_s=time.time())
            if time.monotonic() - self._read_at > _UNREADABLE_AFTER_S:
                self.unreadable = str(error)
        self._tried_at = time.monotonic()

    def plot(self, zoom: tuple[float | None, float | None] = (None, None)) -> Plot | str:
        """Return the plot, or else the reason why there is none."""
        if isinstance(self._timeline, str):
            return self._timeline
        timeline, deadline = self._timeline, time.monotonic() + _READ_S
        try:
            self.caught_up = timeline.read(self.run, limit=_READ_ROWS)
            while not self.caught_up and time.monotonic() < deadline:
                self.caught_up = timeline.read(self.run, limit=_READ_ROWS)
            if not self.caught_up:
                return f"Reading the file: {timeline.trials:,} triplets so far."
            if not timeline.trials:
                return "Nothing to plot yet." if self.status.is_live else "Nothing to plot."
            axis, whole = Axis(timeline, self.run), self.status.result
            return plot(axis, self._trend, whole, self._every_alarm(), zoom)
        except (OSError, InputError) as error:
            self.caught_up = True
            return f"The triplets cannot be read: {error}"

    def latest(self) -> Point | None:
        """Return the newest trials' own fidelity, while a run goes on."""
        if not (self.status.is_live and self.caught_up):
            return None
        try:
            return self._trend.latest(self.status.result)
        except (OSError, InputError):  # the plot says why the rows cannot be read
            return None

    def _begin(self) -> None:
        run = self.run
        self._paced, self.caught_up = PacedEstimate(), True
        # The commits of a version-1 file lack the raw outcomes, which its rows still have.
        self._analyzed = (
            analyze(self.path) if run is None or (run.version < 2 and run.progress.ended) else None
        )
        self._timeline: Timeline | str
        try:
            self._timeline = Timeline(self.path)
            self._trend = Trend(self._timeline)
        except OnlyCountsError:
            self._timeline = "Counts have no order, so there is nothing to plot."

    def _look(self, run: RunFile | None) -> None:
        now_unix_s = time.time()  # before the estimates, which must not age the commit
        if run is None:
            assert self._analyzed
            result, stop = self._analyzed, StopRule()
            stored, losses = result.triplets + result.origin.excluded, result.origin.losses
            progress = Progress(stored=stored, tally=result.tally, losses=losses, ended="imported")
        elif self._analyzed and run.version < 2 and run.progress.ended:
            result, stop = self._analyzed, run.stop_rule
            progress = replace(run.progress, tally=result.tally)
        else:
            stop, progress = run.stop_rule, run.progress
            precision = self._precision or stop.precision or DEFAULT_PRECISION
            self._paced.follow(progress, lambda: _estimate(run), precision)
            result = self._paced.result
        self.run = run
        self.status = Status(
            progress=progress,
            result=result,
            stop=stop,
            now_unix_s=now_unix_s,
            power=self._paced.power,
        )

    def _every_alarm(self) -> list[Alarm]:
        """A result has one alarm of each code, but the file has each time that it was raised."""
        return [
            Alarm(
                code=each["code"], message="", triplet=each.get("triplet"), began=each.get("began")
            )
            for each in (self.run.events if self.run is not None else ())
            if each["kind"] == "alarm"
        ] + list(self.status.result.warnings)


def _estimate(run: RunFile) -> RunEstimate:
    """A run that goes on is being watched. One that has ended gets what ``analyze`` gives."""
    return estimate_of_commit(run, run.method if run.progress.ended else "anytime")
