"""Adds rows to a run file's datasets, with their checksums."""

from collections.abc import Mapping
from functools import cache
from typing import Any

import h5py
import numpy as np
from numpy.typing import NDArray

from .checksums import BLOCK_ROWS, block_sums
from .schema import SLOTS, Schema, checksums_of


class Appender:
    """Writes to a file that ``lay_out`` has made, and whose tables have these lengths."""

    def __init__(self, file: h5py.File, schema: Schema, lengths: Mapping[str, int]) -> None:
        self._schema = schema
        self.datasets = {name: file[name] for name in schema.growing}
        self._lengths = {name: lengths[table] for name, table in schema.table_of.items()}
        self._tails = {
            name: self.datasets[name][length - length % BLOCK_ROWS : length]
            for name, length in self._lengths.items()
        }
        self._slot_sizes = {name: len(self.datasets[name]) for name in SLOTS}

    def growth(self, name: str, rows: int) -> int:
        """Return the bytes of the new chunks that so many more rows would take."""
        (dtype, chunk), length = self._schema.growing[name], self._lengths[name]
        return int((-length // chunk - -(length + rows) // chunk) * chunk * dtype.itemsize)

    def append(self, name: str, *parts: NDArray[Any]) -> int:
        """Add rows, and return the checksum of the last block."""
        tail, start = self._tails[name], self._lengths[name]
        blocks = np.concatenate([tail, *parts], dtype=self._schema.dtypes[name], casting="unsafe")
        self._write(name, start, blocks[len(tail) :], grow=True)
        self._lengths[name] += len(blocks) - len(tail)
        sums, full = block_sums(blocks), len(blocks) // BLOCK_ROWS
        if full:
            self._write(checksums_of(name), start // BLOCK_ROWS, sums[:full], grow=True)
        self._tails[name] = blocks[full * BLOCK_ROWS :].copy()
        return int(sums[-1])

    def fill_slot(self, slot: str, record: NDArray[np.uint8]) -> None:
        self._write(slot, 0, record, grow=len(record) > self._slot_sizes[slot])
        self._slot_sizes[slot] = max(self._slot_sizes[slot], len(record))

    def _write(self, name: str, start: int, values: NDArray[Any], *, grow: bool) -> None:
        """h5py's slicing costs several times the write itself, for the few rows of a slow run."""
        dataset = self.datasets[name].id
        if grow:
            dataset.set_extent((start + len(values),))
        space = dataset.get_space()
        space.select_hyperslab((start,), values.shape)
        dataset.write(h5py.h5s.create_simple(values.shape), space, values, _type_of(values.dtype))


@cache
def _type_of(dtype: np.dtype[Any]) -> Any:
    return h5py.h5t.py_create(dtype)
