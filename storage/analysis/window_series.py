"""The windows that ``analyze_windows`` returns: one at a time, or all as a table, plot or view."""

import itertools
from collections.abc import Callable, Generator, Iterator
from dataclasses import dataclass
from functools import cached_property
from typing import TYPE_CHECKING

from distimator.estimator import time_unit, views, wording

from .run_estimate import RunEstimate

if TYPE_CHECKING:
    import pandas as pd
    from matplotlib.axes import Axes

_PLACE = ("first_id", "last_id", "first_time_ps", "last_time_ps")


@dataclass(frozen=True, kw_only=True)
class Window(views.Viewable):
    """Consecutive selected trials: the first and last one's ids, and times on Alice's clock."""

    first_id: int
    last_id: int
    first_time_ps: int
    last_time_ps: int
    estimate: RunEstimate

    def to_pandas(self) -> "pd.DataFrame":
        """Return one row: the ids and times, and the columns of any result."""
        return views.data_frame([self._row()])

    def plot(self, axes: "Axes | None" = None) -> "Axes":
        """Draw the weights behind the leading claim, on these axes or else in a new figure."""
        simulated = self.estimate._is_simulated()
        return views.plot_weights(self.estimate, axes, subject=self._subject(), simulated=simulated)

    def _row(self) -> views.Row:
        return {**{name: getattr(self, name) for name in _PLACE}, **self.estimate._row()}

    def _view(self) -> views.View:
        return self.estimate._view(self._subject())

    def _subject(self) -> str:
        return f"{self.estimate._subject()}, ids {self.first_id} to {self.last_id}"


class WindowSeries(views.Viewable, Iterator[Window]):
    """An iterator of windows, which keeps none of them.

    Its table, plot and view are always of every window, however far a loop has come, and they
    leave the loop where it is. The first of them reads the data, and keeps a row for each window.
    """

    def __init__(
        self,
        read: Callable[[], Generator[Window, None, None]],
        seconds: Callable[[int], float | None],
        title: str,
    ) -> None:
        """``read`` begins a pass over the data, and ``seconds`` places a time within the run."""
        self._read, self._seconds, self._title = read, seconds, title
        self._loop = read()

    def __next__(self) -> Window:
        return next(self._loop)

    def close(self) -> None:
        """End the loop, and let go of the file that it reads."""
        self._loop.close()

    def to_pandas(self) -> "pd.DataFrame":
        """Return a row for each window. What is void is NaN."""
        blank = {**dict.fromkeys(_PLACE, 0), **views.BLANK_ROW}
        return views.data_frame(self._listing.rows, blank)

    def plot(self, axes: "Axes | None" = None) -> "Axes":
        """Draw the fidelity against time, or against id without a clock that runs forwards."""
        rows = self._listing.rows
        times = [row[end] for row in rows for end in ("first_time_ps", "last_time_ps")]
        seconds = [each for each in map(self._seconds, times) if each is not None]
        forwards = all(early <= late for early, late in itertools.pairwise(times))
        if forwards and len(seconds) == len(times) and any(seconds):
            unit = time_unit(seconds[-1])
            ends = [each / unit.seconds for each in seconds]
            axis = f"Time since the first trial ({unit.name})"
        else:
            ends, axis = [row[end] for row in rows for end in ("first_id", "last_id")], "Trial id"
        middles = [(first + last) / 2 for first, last in zip(ends[::2], ends[1::2], strict=True)]
        return self._listing.plot(axes, axis, middles)

    def __repr__(self) -> str:
        """Debuggers ask for this unbidden, so it reads nothing."""
        return views.one_line(self, self._title)

    def _view(self) -> views.View:
        return self._listing.view()

    @cached_property
    def _listing(self) -> views.Listing:
        rows, note, simulated = [], "", False
        for window in self._read():
            rows.append(window._row())
            note = f"Each window by itself has {wording.confidence(window.estimate.asked_delta)}."
            simulated = window.estimate._is_simulated()
        return views.Listing(
            title=f"{self._title}: {len(rows):,} in all." if rows else f"{self._title}: no trials.",
            rows=rows,
            labels=[f"ids {row['first_id']} to {row['last_id']}" for row in rows],
            note=note,
            simulated=simulated,
        )
