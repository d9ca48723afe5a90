"""Reads a growing dataset straight from the file, even when HDF5 no longer can.

HDF5 rewrites a dataset's header and chunk index in place, so a power cut can leave them half old
and half new. HDF5 then rejects them by their checksums. But a chunk never moves, so every address
on the way to a committed row is the same in the old bytes and the new. This follows only those
addresses. The caller verifies the rows by checksums of its own.

The structures are those of the HDF5 File Format Specification 3.0: the version 4 layout message,
and the extensible array of appendix C.
"""

import io
from typing import Any

import numpy as np
from numpy.typing import NDArray

from .object_headers import LAYOUT, bytes_at, messages

_EXTENSIBLE_ARRAY = bytes([4, 32, 4, 4, 16, 10])  # the index type, and the shape that HDF5 gives it
_IN_INDEX_BLOCK, _SMALLEST_BLOCK, _PAGE = 4, 16, 1024  # in chunks
_FIRST_BLOCK_OF_LEVEL = (0, 1, 2, 4, 6)  # the index block points at four levels' blocks itself
_INDEX_PREFIX, _BLOCK_PREFIX, _CHECKSUM = 14, 18, 4  # in bytes
_READ_AHEAD = 4096


class Chunks:
    """The one-dimensional dataset whose object header is at ``address``.

    ``chunk_rows`` is 0 if the dataset is not laid out as a run file's are.
    """

    def __init__(self, stream: io.FileIO, address: int) -> None:
        self._stream = stream
        self._size = stream.seek(0, io.SEEK_END)
        self._pieces: dict[int, bytes] = {}
        self._blocks: dict[tuple[int, int], int] = {}
        self.chunk_rows, self._index_block = 0, 0
        layout = next((body for kind, body in messages(stream, address) if kind == LAYOUT), b"")
        if layout[:4] == bytes([4, 2, 0, 2]) and layout[-14:-8] == _EXTENSIBLE_ARRAY:
            self.chunk_rows = int.from_bytes(layout[5 : 5 + layout[4]], "little")
            self._index_block = self._address(int.from_bytes(layout[-8:], "little") + 60)

    def read(self, dtype: np.dtype[Any], start: int, stop: int) -> NDArray[Any]:
        """Return these rows, with zeros for any that cannot be found."""
        rows = np.zeros(stop - start, dtype)
        target, width, at = rows.view(np.uint8).data, dtype.itemsize, start
        while at < stop and self.chunk_rows:
            chunk, within = divmod(at, self.chunk_rows)
            end = min(at - within + self.chunk_rows, stop)
            if (address := self._chunk_address(chunk)) < self._size:
                self._stream.seek(address + within * width)
                self._stream.readinto(target[(at - start) * width : (end - start) * width])
            at = end
        return rows

    def _chunk_address(self, chunk: int) -> int:
        entries = self._index_block + _INDEX_PREFIX
        if chunk < _IN_INDEX_BLOCK:
            return self._address(entries + 8 * chunk)
        chunk, entries = chunk - _IN_INDEX_BLOCK, entries + 8 * _IN_INDEX_BLOCK
        # Each level holds twice the chunks of the one before, in blocks of equal size.
        level = (chunk // _SMALLEST_BLOCK + 1).bit_length() - 1
        block_size = _SMALLEST_BLOCK << ((level + 1) // 2)
        block, entry = divmod(chunk - _SMALLEST_BLOCK * (2**level - 1), block_size)
        pages = block_size // _PAGE if block_size > _PAGE else 0
        if (level, block) not in self._blocks:
            if level < 4:
                blocks = entries + 8 * _FIRST_BLOCK_OF_LEVEL[level]
            else:
                level_block = self._address(entries + 8 * (_FIRST_BLOCK_OF_LEVEL[4] + level - 4))
                blocks = level_block + _BLOCK_PREFIX + 2 ** (level // 2) * -(-pages // 8)
            self._blocks[level, block] = self._address(blocks + 8 * block) + _BLOCK_PREFIX
        between_pages = _CHECKSUM * (1 + entry // _PAGE) if pages else 0
        return self._address(self._blocks[level, block] + 8 * entry + between_pages)

    def _address(self, at: int) -> int:
        """An address that is missing leads past the end of the file, as HDF5's own do."""
        piece, within = divmod(at, _READ_AHEAD)
        if piece not in self._pieces:
            self._pieces[piece] = bytes_at(self._stream, piece * _READ_AHEAD, _READ_AHEAD + 8)
        return int.from_bytes(self._pieces[piece][within : within + 8].ljust(8, b"\xff"), "little")
