"""Sums by the value of one column, in bins that need not be known beforehand."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from ...model.states import Array
from ..batch import distinct

_MOST_BINS = 64
_FINEST, _LARGEST = -200, 1e200  # an exponent of 2, and a value; their ratio must not overflow
_FEW_VALUES = 16


class Bins:
    """The bins are as narrow as a power of 2 can make them, with at most 64 of them occupied.

    That width follows from the values alone, and not from their order or batching. A column of a
    few distinct values has a bin for each. Missing values share a last bin, whose edge is infinite.

    Attributes:
        edges: The lower edge of each occupied bin, in order.
        sums: For each bin, whatever was added, of the shape (bins, ...).
    """

    def __init__(self, shape: tuple[int, ...]) -> None:
        self.edges: Array = np.empty(0)
        self.sums: Array = np.zeros((0, *shape))
        self._exponent = _FINEST

    def places(self, values: NDArray[Any]) -> NDArray[np.intp]:
        """Make room for these values, and return the bin of each."""
        if values.dtype.kind == "f":
            values = self._floored(values)
        seen, which = distinct(values)
        seen = seen.astype(float)
        every_edge = np.concatenate([self.edges, seen])
        self._widen(every_edge)
        edges = np.unique(self._floored(every_edge))
        if not np.array_equal(edges, self.edges):
            sums = np.zeros((len(edges), *self.sums.shape[1:]))
            np.add.at(sums, np.searchsorted(edges, self._floored(self.edges)), self.sums)
            self.edges, self.sums = edges, sums
        return np.searchsorted(edges, self._floored(seen)).take(which)

    @property
    def has_few_values(self) -> bool:
        return self._exponent == _FINEST and len(self.edges) <= _FEW_VALUES

    def even_groups(self, sizes: Array, count: int) -> NDArray[np.intp]:
        """Number the bins so that neighbours make about ``count`` groups of equal size."""
        middles = (sizes.cumsum() - sizes / 2) / sizes.sum()
        return np.unique((middles * count).astype(np.intp), return_inverse=True)[1]

    def _widen(self, values: Array) -> None:
        """Find the least exponent that leaves few enough bins, by bisection."""

        def is_enough(exponent: int) -> bool:
            return len(np.unique(self._floored(values, exponent))) <= _MOST_BINS

        if is_enough(self._exponent):
            return
        too_fine, enough = self._exponent, int(np.log2(_LARGEST))
        while enough - too_fine > 1:
            middle = (too_fine + enough) // 2
            too_fine, enough = (too_fine, middle) if is_enough(middle) else (middle, enough)
        self._exponent = enough

    def _floored(self, values: Array, exponent: int | None = None) -> Array:
        width = 2.0 ** (self._exponent if exponent is None else exponent)
        edges = np.floor(np.clip(values, -_LARGEST, _LARGEST) / width) * width
        return np.where(np.isfinite(values), edges, np.inf)
