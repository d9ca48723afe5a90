"""Streams some of a source's rows through the estimator, and remembers where they lie."""

from dataclasses import replace

import numpy as np

from distimator.core import Columns, InputError
from distimator.estimator import OnlineEstimator, Tally, inputs_of

from .data import Data
from .places import placed

_MOST_SPANS = 4096
_FEW_SPANS = 16


class RowCounter:
    """A whole run, a cut, a window and a group are all counted by one of these.

    Attributes:
        spans: The ranges of the file's rows that were counted. They are taken from the batches'
            column ``row``, if they have it. Those of a ``scattered`` cut may be joined, and then
            give only its number of rows from each start on.
        last_row: The last row that was counted, by that column.
    """

    def __init__(self, data: Data) -> None:
        settings, self._data = data.settings, data
        self._noise = settings.noise
        self._estimator = OnlineEstimator(
            target=settings.target,
            noise=settings.noise,
            steady_over=settings.steady_over,
            precision=settings.precision,
            cut_by=data.cut_by,
            define=data.catalogue,
            only_kept=settings.only_kept,
        )
        self.spans: list[tuple[int, int]] = []
        self.last_row = -1

    @property
    def scattered(self) -> bool:
        """Whether a cut on a column has picked rows from here and there."""
        return bool(self._data.selection.where) and len(self.spans) > _FEW_SPANS

    def add(self, batch: Columns) -> None:
        if not len(batch["frame"]):
            return
        try:
            if self._noise is not self._data.settings.noise:  # a live run was calibrated again
                self._noise = self._data.settings.noise
                self._estimator.calibrate(self._noise)
            self._estimator.update(**inputs_of(batch))
        except InputError as error:
            raise InputError(f"{self._data.name}: {error}") from None
        if "row" in batch:
            self._note(batch["row"])

    def catch_up(self) -> None:
        """Count the rows that still wait, which frees their memory."""
        self._estimator.catch_up()

    def tally(self) -> Tally:
        """Return the tally, with the id and the time of each alarm whose rows are known."""
        tally = self._estimator.tally()
        return replace(tally, alarms=placed(tally.alarms, self.spans, self._data.look_up))

    def _note(self, rows: np.ndarray) -> None:
        firsts = np.append(0, np.flatnonzero(np.diff(rows) > 1) + 1)
        may_join = bool(self._data.selection.where)
        if may_join:
            firsts = firsts[:: 1 + len(firsts) // _MOST_SPANS]
        sizes = np.diff(firsts, append=len(rows))
        for start, size in zip(rows[firsts].tolist(), sizes.tolist(), strict=True):
            stop = start + size
            if self.spans and self.spans[-1][1] == start:
                start = self.spans.pop()[0]
            self.spans.append((start, stop))
        if may_join and len(self.spans) > 2 * _MOST_SPANS:
            pairs = [self.spans[k : k + 2] for k in range(0, len(self.spans), 2)]
            self.spans = [(two[0][0], two[0][0] + sum(b - a for a, b in two)) for two in pairs]
        self.last_row = int(rows[-1])
