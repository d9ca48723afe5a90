"""What a spool file holds, field by field. docs/nodes.md describes it.

Version 1 had no checksums, no ``began``, and rows without ``circuit`` and ``kept``.
"""

import itertools
import json
import struct
import uuid
import zlib
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field
from typing import Any, NamedTuple

import numpy as np

from distimator.core import NO_CIRCUIT, NO_FRAME, InputError
from distimator.drivers import Outcomes

VERSION = 2
APPLICATION_ID = 0x44535431
CREATE = (
    f"PRAGMA application_id = {APPLICATION_ID}",
    "CREATE TABLE IF NOT EXISTS state (one INTEGER PRIMARY KEY, json TEXT)",
    "CREATE TABLE IF NOT EXISTS batches "
    "(stop INTEGER PRIMARY KEY, lost, watermark TEXT, rows BLOB)",
)
UPGRADE = "ALTER TABLE batches ADD COLUMN checksum"
RECORD_ROWS = 4096  # so many rows share a checksum, and one flipped bit costs no more

_COLUMNS = {
    "id": "<u8",
    "z": "u1",
    "x": "u1",
    "frame": "u1",
    "time_ps": "<i8",
    "circuit": "u1",
    "kept": "u1",
}
_EDGES = (0, 8, 9, 10, 11, 19, 20, 21)  # where each column begins, in bytes for each row
_ROW_BYTES, _ROW_BYTES_1 = 21, 19
_FRAMES = bytes([*range(64), NO_FRAME])
_STATE_1 = ("identity", "run", "committed", "head", "restart_cursor", "next_id")
_STATE_2 = (*_STATE_1, "began", "upgraded_at")


@dataclass(frozen=True, kw_only=True)
class SpoolState:
    """A cursor counts rows and known losses since the spool began.

    Attributes:
        identity: Tells this spool's cursors from any other's.
        run: The run that has claimed the node.
        committed: Everything below this cursor is safe in a run file.
        head: The cursor after the newest row.
        restart_cursor: Rows below this cursor may be from before a restart at either node.
        next_id: One more than the highest id since the last restart.
        began: The cursor at which the ids last restarted; 0 if they never have.
        upgraded_at: The records up to this cursor are of version 1.
    """

    identity: str = field(default_factory=lambda: uuid.uuid4().hex)
    run: str | None = None
    committed: int = 0
    head: int = 0
    restart_cursor: int = 0
    next_id: int = 0
    began: int = 0
    upgraded_at: int = 0


class Record(NamedTuple):
    """A row of the table ``batches``: ``lost`` trials and then some rows, up to cursor ``stop``."""

    stop: int
    lost: int
    watermark: bytes
    rows: bytes
    checksum: int

    @property
    def size(self) -> int:
        return len(self.rows) // _ROW_BYTES

    @property
    def start(self) -> int:
        return self.stop - self.lost - self.size


def encode_state(state: SpoolState) -> bytes:
    fields = {"version": VERSION, **{name: getattr(state, name) for name in _STATE_2}}
    text = json.dumps(fields).encode()
    return b"%08x %s" % (zlib.crc32(text), text)  # release 0.1.0 refuses this, as it should


def decode_state(copies: Sequence[Any]) -> tuple[SpoolState, int]:
    """Return the state from its first sound copy, and the spool's version."""
    for copy in copies:
        if isinstance(copy, bytes) and copy[:8] == b"%08x" % zlib.crc32(copy[9:]):
            fields = json.loads(copy[9:])
            if fields["version"] > VERSION:
                raise InputError("a newer release of distimator wrote it")
            return SpoolState(**{name: fields[name] for name in _STATE_2}), VERSION
    try:
        (copy,) = copies
        fields = json.loads(copy)
        saved = {name: fields[name] for name in _STATE_1}
        return SpoolState(**saved, upgraded_at=fields["head"]), 1
    except (ValueError, TypeError, KeyError):
        raise InputError("its state is damaged") from None


def records_of(batch: Outcomes, start: int) -> Iterator[Record]:
    """Cut a batch that begins at a cursor into records."""
    columns = [np.ascontiguousarray(getattr(batch, name), t) for name, t in _COLUMNS.items()]
    for first in range(0, max(len(batch), 1), RECORD_ROWS):
        end = min(first + RECORD_ROWS, len(batch))
        yield _sealed(
            start + batch.lost + end,
            0 if first else batch.lost,
            b"%d" % (batch.watermark if end == len(batch) else 0),
            b"".join([column[first:end].data for column in columns]),
        )


def sound_record(stored: Sequence[Any], state: SpoolState) -> Record | None:
    """Return a stored record in the present version's form, or None if it is damaged."""
    if tuple(map(type, stored[:4])) != (int, int, bytes, bytes):
        return None
    stop, lost, watermark, rows, checksum = stored
    if checksum is None and stop <= state.upgraded_at:
        size, spare = divmod(len(rows), _ROW_BYTES_1)
        bits, frames = rows[8 * size : 10 * size], rows[10 * size : 11 * size]
        impossible = bits.translate(None, b"\0\1") or frames.translate(None, _FRAMES)
        if spare or impossible or lost < 0 or not watermark.isdigit():
            return None
        return _sealed(stop, lost, watermark, rows + bytes([NO_CIRCUIT]) * size + bytes(size))
    record = _sealed(stop, lost, watermark, rows)
    return record if record.checksum == checksum else None


def rows_in(records: Sequence[Record], rows: slice = slice(None), **news: Any) -> Outcomes:
    """Join the records' rows. Those of one size go together, as a slow source makes many."""
    tables = [
        (length // _ROW_BYTES, np.frombuffer(b"".join(alike), np.uint8).reshape(-1, length))
        for length, alike in itertools.groupby((each.rows for each in records if each.rows), len)
    ]
    for (name, dtype), low, high in zip(_COLUMNS.items(), _EDGES, _EDGES[1:], strict=False):
        column = b"".join([table[:, low * n : high * n].tobytes() for n, table in tables])
        news[name] = np.frombuffer(column, dtype)[rows]
    return Outcomes(**news)


def _sealed(stop: int, lost: int, watermark: bytes, rows: bytes) -> Record:
    checksum = zlib.crc32(rows, zlib.crc32(struct.pack("<qq", stop, lost) + watermark))
    return Record(stop, lost, watermark, rows, checksum)
