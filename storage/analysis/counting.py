"""Streams some of a source's rows through the estimator, and remembers where they lie."""

from dataclasses import replace

import numpy as np

from distimator.core import Columns, InputError
from distimator.estimator import OnlineEstimator, Tally, inputs_of

from .data import Data
from .places import placed


class RowCounter:
    """A whole run, a cut and a window are all counted by one of these.

    Attributes:
        spans: The ranges of the file's rows that were counted. They are taken from the batches'
            column ``row``, if they have it.
    """

    def __init__(self, data: Data) -> None:
        settings, self._data = data.settings, data
        self._estimator = OnlineEstimator(
            target=settings.target,
            noise=settings.noise,
            steady_over=settings.steady_over,
            precision=settings.precision,
        )
        self.spans: list[tuple[int, int]] = []

    def add(self, batch: Columns) -> None:
        try:
            self._estimator.update(**inputs_of(batch))
        except InputError as error:
            raise InputError(f"{self._data.name}: {error}") from None
        for start, stop in _spans(batch["row"]) if "row" in batch else ():
            if self.spans and self.spans[-1][1] == start:
                start = self.spans.pop()[0]
            self.spans.append((start, stop))

    def tally(self) -> Tally:
        """Return the tally, with the id and the time of each alarm whose rows are known."""
        tally = self._estimator.tally()
        return replace(tally, alarms=placed(tally.alarms, self.spans, self._data.look_up))


def _spans(rows: np.ndarray) -> list[tuple[int, int]]:
    if not len(rows):
        return []
    jumps = np.flatnonzero(np.diff(rows) > 1)
    starts, lasts = rows[np.append(0, jumps + 1)], rows[np.append(jumps, -1)]
    return list(zip(starts.tolist(), (lasts + 1).tolist(), strict=True))
