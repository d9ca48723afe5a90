"""Follows a run file, once for all open pages. A table is read once."""

import time
from dataclasses import replace
from pathlib import Path

from distimator.core import InputError, PathLike
from distimator.estimator import Alarm, StopRule
from distimator.storage import (
    OnlyCountsError,
    Progress,
    Recent,
    RunEstimate,
    RunFile,
    Timeline,
    analyze,
    estimate_of_commit,
    is_run_file,
    recent_of,
)

from ..pacing import PacedEstimate
from ..status import DEFAULT_PRECISION, Status
from .axis import Axis
from .deaths import Deaths
from .plot import Plot, Zoom, plot
from .trend import Trend

_FRESH_S = 0.5
_UNREADABLE_AFTER_S = 3.0  # until then a failed read is only a missed update
_READ_ROWS, _READ_S = 1 << 19, 0.3  # so that the numbers are not kept waiting by a long file


class Follower:
    """Holds the run as of the latest :meth:`refresh`.

    Attributes:
        run: None for a table or another program's file, which has no recorder to follow.
        unreadable: Why the file has not been read for a while, if it has not.
        caught_up: Whether the plot has seen every stored row.
        drawn: Whether the latest plot reaches that far too, and has no hole.
        busy: Whether the next plot would differ, even if the run did not.
    """

    status: Status
    _recent: tuple[object, Recent] | None

    def __init__(self, path: PathLike, *, precision: float | None = None) -> None:
        self.path, self._precision = Path(path), precision
        self.unreadable: str | None = None
        run = RunFile(path) if is_run_file(path) else None
        self.run = run if run is not None and run.recorded else None
        self._begin()
        self._look(self.run, time.time())
        self._was_going = not self.status.progress.ended
        self._tried_at = self._read_at = time.monotonic()

    @property
    def precision(self) -> float:
        return self._precision or self.status.stop.precision or DEFAULT_PRECISION

    @property
    def notes(self) -> list[tuple[float, str]]:
        """Each note's time and text, the newest first."""
        events = reversed(self.run.events) if self.run is not None else ()
        return [(each["unix_s"], each["text"]) for each in events if each["kind"] == "note"]

    @property
    def saw_it_end(self) -> bool:
        return self._was_going and bool(self.status.progress.ended)

    def refresh(self, *, even_if_fresh: bool = False) -> None:
        """Look at the file again, unless that has just been done."""
        fresh = time.monotonic() - self._tried_at < _FRESH_S
        if self.run is None or (fresh and not even_if_fresh):
            return
        now_unix_s = time.time()  # before reading, which must not age the commit
        try:
            earlier, run = self.run, RunFile(self.path)
            if run.header.run_id != earlier.header.run_id or len(run) < len(earlier):
                self.run = run  # another run, or an older copy, has taken the name
                self._begin()
            self._look(run, now_unix_s)
            self._was_going |= not run.progress.ended
            self._read_at, self.unreadable = time.monotonic(), None
        except (OSError, InputError) as error:
            self.status = replace(self.status, now_unix_s=time.time())
            if time.monotonic() - self._read_at > _UNREADABLE_AFTER_S:
                self.unreadable = str(error)
        self._tried_at = time.monotonic()

    def plot(self, zoom: Zoom = (None, None)) -> Plot | str:
        """Return the plot of what has been read, or else the reason why there is none."""
        self.drawn, self.busy = True, False
        if isinstance(self._timeline, str):
            return self._timeline
        try:
            return self._plot(self._timeline, zoom)
        except (OSError, InputError) as error:
            if isinstance(error, OSError) and self._last_plot and self._last_plot[0] == zoom:
                return self._last_plot[1]  # the banner says so if the file stays away
            return f"The trials cannot be read: {error}"

    def recent(self) -> Recent | None:
        """Return what a run's newest trials give alone. None for a table, or without its rows."""
        if self.run is None or self.unreadable:
            return None
        whole = self.status.result
        seen = len(self.run), len(self.run.events), whole.warnings
        if self._recent is None or self._recent[0] != seen:
            try:
                self._recent = seen, recent_of(self.run, whole)
            except (OSError, InputError):  # the plot says why the rows cannot be read
                return None
        return self._recent[1]

    def _begin(self) -> None:
        run = self.run
        self._paced, self._deaths = PacedEstimate(), Deaths()
        self.caught_up, self.drawn, self.busy = True, True, False
        self._last_plot: tuple[Zoom, Plot] | None = None
        self._recent = None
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

    def _plot(self, timeline: Timeline, zoom: Zoom) -> Plot | str:
        run, status, deadline = self.run, self.status, time.monotonic() + _READ_S
        self.caught_up = timeline.read(run, limit=_READ_ROWS)
        while not self.caught_up and (not timeline.trials or time.monotonic() < deadline):
            self.caught_up = timeline.read(run, limit=_READ_ROWS)
        if not timeline.trials:
            return "Nothing to plot yet." if status.is_live else "Nothing to plot."
        deaths = [] if run is None else self._deaths.of(run, status)
        trials = timeline.trials if self.caught_up else status.progress.tally.trials
        axis = Axis(timeline, run, trials=trials, deaths=deaths)
        made = plot(axis, self._trend, status.result, self._every_alarm(), zoom)
        self.drawn = made.curves.complete and not made.pending
        self.busy = not (self.caught_up and made.curves.settled)
        self._last_plot = zoom, made
        return made

    def _look(self, run: RunFile | None, now_unix_s: float) -> None:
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
