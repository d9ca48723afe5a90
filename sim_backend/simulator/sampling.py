"""Random numbers that follow from a seed and an id, and outcomes drawn with them."""

from functools import cached_property

import numpy as np
from numpy.typing import NDArray

# Released runs resume from their seed, so a stream keeps its number. Faults have 1 to 6.
OUTCOME_STREAM, FIRST_FAULT_STREAM, PHASE_STREAM, BY_TRIAL_STREAM, TAG_STREAM = 0, 1, 7, 8, 0x7A65
_BUCKET_BITS = 16
_WORTH_A_TABLE = 1 << 14
_UNDECIDED = -1


def random_words(seed: int, stream: int, start: int, count: int) -> NDArray[np.uint64]:
    """Return one random word for each id from ``start``, the same however the ids are batched."""
    generator = np.random.PCG64([seed, stream])
    generator.advance(start)
    return generator.random_raw(count)


def column_stream(column: str) -> int:
    """Return a drawn column's own stream. Its stored name, as a number, is above all the others."""
    return int.from_bytes(column.encode())


def uniform(words: NDArray[np.uint64]) -> NDArray[np.float64]:
    """Turn random words into numbers from 0 up to 1."""
    return (words >> 11).astype(np.float64) / 2**53


class Sampler:
    """Draws codes with these chances. A large batch is looked up in a table, and not searched."""

    def __init__(self, codes: NDArray[np.int32], chances: NDArray[np.float64]) -> None:
        cumulative = chances.cumsum()
        self._codes, self._edges = codes, cumulative / cumulative[-1]
        self.nbytes = codes.nbytes + cumulative.nbytes

    def draw(self, words: NDArray[np.uint64]) -> NDArray[np.int32]:
        if len(words) < _WORTH_A_TABLE:
            return self._search(uniform(words))
        codes = self._table.take((words >> (64 - _BUCKET_BITS)).view(np.int64))
        undecided = np.flatnonzero(codes == _UNDECIDED)
        codes[undecided] = self._search(uniform(words[undecided]))
        return codes

    @cached_property
    def _table(self) -> NDArray[np.int32]:
        """The code of each bucket of words that holds no edge."""
        firsts = self._search(np.arange(2**_BUCKET_BITS) / 2**_BUCKET_BITS)
        self.nbytes += firsts.nbytes
        return np.where(firsts == np.append(firsts[1:], self._codes[-1]), firsts, _UNDECIDED)

    def _search(self, numbers: NDArray[np.floating]) -> NDArray[np.int32]:
        return self._codes[np.searchsorted(self._edges, numbers, side="right")]
