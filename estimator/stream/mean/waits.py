"""Undoes the trials' own waits, by their mean gain in each part of each window.

The waits do not depend on the bits, so a part's scores may be divided by that mean. See "Waits"
under "The mean fidelity" in docs/proofs.md.
"""

import numpy as np

from ...circuits.catalogue import Catalogue
from ...model.states import Array
from ..sorting import SortedBatch
from ..window_counts import PARTS, part_of

GRAIN = 2.0**-30
"""Gains are rounded to this, so that their sums are exact."""

_SCORES = 3  # No circuit that gives a window's mean has more.


class WindowWaits:
    """Sums the ``loss`` and the ``doubt`` of :class:`WaitGains`, from the first timed trial on."""

    def __init__(self, window: int, catalogue: Catalogue) -> None:
        self._window, self._circuits = window, len(catalogue.bases)
        self._places = catalogue.table(lambda circuit: catalogue.bases.index(circuit.base))
        self._open: Array | None = None

    def add(self, trials: SortedBatch, done: int) -> Array | None:
        """Take the trials after the first ``done``, and return the sums of each window now full.

        Returns:
            The shape (windows, parts, the catalogue's bases, loss and doubt, scores). None if all
            are 0.
        """
        if trials.gains is None and self._open is None:
            return None
        windows, places = np.divmod(
            done % self._window + np.arange(len(trials.batch)), self._window
        )
        full = (done % self._window + len(trials.batch)) // self._window
        sums = np.zeros((full + 1, PARTS, self._circuits, 2, _SCORES))
        if trials.gains is not None:
            parts = PARTS * windows + part_of(places, self._window)
            index, size = parts * self._circuits + self._places[trials.bases], sums[..., 0, 0].size
            for which, values in enumerate(trials.gains):
                for score in range(_SCORES):
                    found = np.bincount(index, np.rint(values[score] / GRAIN) * GRAIN, size)
                    sums[..., which, score] = found.reshape(sums.shape[:3])
        if self._open is not None:
            sums[0] += self._open
        self._open = sums[-1].copy()
        return sums[:-1]
