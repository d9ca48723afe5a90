"""What a spool file holds, field by field. docs/nodes.md describes it.

Version 1 had no checksums, no ``began``, and rows without ``circuit`` and ``kept``. Version 2 had
no ``layouts``.
"""

import functools
import itertools
import json
import struct
import uuid
import zlib
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field, replace
from typing import Any, NamedTuple

import numpy as np

from distimator.core import (
    NO_CIRCUIT,
    NO_FRAME,
    OLD_LAYOUTS,
    ROW_COLUMNS,
    InputError,
    Layout,
    layouts,
)
from distimator.drivers import Outcomes

VERSION = 3
APPLICATION_ID = 0x44535431
CREATE = (
    f"PRAGMA application_id = {APPLICATION_ID}",
    "CREATE TABLE IF NOT EXISTS state (one INTEGER PRIMARY KEY, json TEXT)",
    "CREATE TABLE IF NOT EXISTS batches "
    "(stop INTEGER PRIMARY KEY, lost, watermark TEXT, rows BLOB)",
)
UPGRADE = "ALTER TABLE batches ADD COLUMN checksum"
RECORD_ROWS = 4096  # so many rows share a checksum, and one flipped bit costs no more

_LAYOUTS_2 = ((0, OLD_LAYOUTS[2]),)  # a record of version 1 is widened to this as it is read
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
        layouts: Those of the rows that are held, each with the cursor from which it applies.
    """

    identity: str = field(default_factory=lambda: uuid.uuid4().hex)
    run: str | None = None
    committed: int = 0
    head: int = 0
    restart_cursor: int = 0
    next_id: int = 0
    began: int = 0
    upgraded_at: int = 0
    layouts: tuple[tuple[int, Layout], ...] = ((0, ROW_COLUMNS),)

    def layout_before(self, stop: int) -> Layout:
        """Return the layout of the record that ends at this cursor."""
        for start, layout in reversed(self.layouts):
            if start < stop:
                return layout
        return self.layouts[0][1]

    def held_layouts(self) -> list[tuple[int, Layout]]:
        """Return the entries of ``layouts`` that some row past ``committed`` still has."""
        stops = [*(start for start, _ in self.layouts[1:]), self.head]
        return [
            each for each, stop in zip(self.layouts, stops, strict=True) if stop > self.committed
        ]

    def going_on_with(self, layout: Layout) -> "SpoolState":
        """Return the state in which the rows from ``head`` on have this layout."""
        return replace(self, layouts=(*self.held_layouts(), (self.head, layout)))


class Record(NamedTuple):
    """A row of the table ``batches``: ``lost`` trials and then some rows, up to cursor ``stop``.

    The last two fields are not stored with it. They follow from the state's ``layouts``.
    """

    stop: int
    lost: int
    watermark: bytes
    rows: bytes
    checksum: int
    layout: Layout
    size: int

    @property
    def start(self) -> int:
        return self.stop - self.lost - self.size


def encode_state(state: SpoolState) -> bytes:
    fields = {"version": VERSION, **{name: getattr(state, name) for name in _STATE_2}}
    fields["layouts"] = [[start, layouts.stated(layout)] for start, layout in state.layouts]
    text = json.dumps(fields).encode()
    return b"%08x %s" % (zlib.crc32(text), text)  # release 0.1.0 refuses this, as it should


def decode_state(copies: Sequence[Any]) -> tuple[SpoolState, int]:
    """Return the state from its first sound copy, and the spool's version."""
    for copy in copies:
        if isinstance(copy, bytes) and copy[:8] == b"%08x" % zlib.crc32(copy[9:]):
            fields = json.loads(copy[9:])
            if fields["version"] > VERSION:
                raise InputError("a newer release of distimator wrote it")
            saved = {name: fields[name] for name in _STATE_2}
            return SpoolState(**saved, layouts=_layouts_in(fields)), fields["version"]
    try:
        (copy,) = copies
        fields = json.loads(copy)
        saved = {name: fields[name] for name in _STATE_1}
        return SpoolState(**saved, upgraded_at=fields["head"], layouts=_LAYOUTS_2), 1
    except (ValueError, TypeError, KeyError):
        raise InputError("its state is damaged") from None


def _layouts_in(fields: dict[str, Any]) -> tuple[tuple[int, Layout], ...]:
    if fields["version"] == 2:
        return _LAYOUTS_2
    try:
        return tuple(
            (start, layouts.checked_row(layouts.from_stated(pairs)))
            for start, pairs in fields["layouts"]
        )
    except InputError as error:
        raise InputError(f"it has columns that this distimator cannot read: {error}") from None


def records_of(batch: Outcomes, start: int, layout: Layout = ROW_COLUMNS) -> Iterator[Record]:
    """Cut a batch that begins at a cursor into records. Its rows have the layout's columns."""
    by_name = batch.columns()
    columns = [np.ascontiguousarray(by_name[name], layout[name]) for name in layout if len(batch)]
    for first in range(0, max(len(batch), 1), RECORD_ROWS):
        end = min(first + RECORD_ROWS, len(batch))
        yield _sealed(
            start + batch.lost + end,
            0 if first else batch.lost,
            b"%d" % (batch.watermark if end == len(batch) else 0),
            b"".join([column[first:end].data for column in columns]),
            layout,
        )


def sound_record(stored: Sequence[Any], state: SpoolState) -> Record | None:
    """Return a stored record in the present version's form, or None if it is damaged."""
    if tuple(map(type, stored[:4])) != (int, int, bytes, bytes):
        return None
    stop, lost, watermark, rows, checksum = stored
    if checksum is None and stop <= state.upgraded_at:
        size, spare = divmod(len(rows), _row_bytes(*OLD_LAYOUTS[1].values()))
        bits, frames = rows[8 * size : 10 * size], rows[10 * size : 11 * size]
        impossible = bits.translate(None, b"\0\1") or frames.translate(None, _FRAMES)
        if spare or impossible or lost < 0 or not watermark.isdigit():
            return None
        rows += bytes([NO_CIRCUIT]) * size + bytes(size)
        return _sealed(stop, lost, watermark, rows, OLD_LAYOUTS[2])
    record = _sealed(stop, lost, watermark, rows, state.layout_before(stop))
    return record if record.checksum == checksum else None


def rows_in(records: Sequence[Record], own: Layout) -> Outcomes:
    """Join the records' rows, with these own columns. A value that would change is an error."""
    filled = (record for record in records if record.size)
    batches = [
        _rows_of_layout(list(alike), layout).with_own(own)
        for layout, alike in itertools.groupby(filled, lambda record: record.layout)
    ]
    rows = Outcomes.concatenate(batches or [Outcomes().with_own(own)])
    if rows.bad_values:
        raise InputError("; ".join(rows.bad_values.values()))
    return rows


def _rows_of_layout(records: Sequence[Record], layout: Layout) -> Outcomes:
    """Records of one size go together, as a slow source makes many."""
    tables = []
    for size, alike in itertools.groupby(records, lambda record: record.size):
        data = np.frombuffer(b"".join([record.rows for record in alike]), np.uint8)
        tables.append((size, data.reshape(-1, size * _row_bytes(*layout.values()))))
    columns: dict[str, Any] = {}
    high = 0  # where a column ends, in bytes for each row
    for name, dtype in layout.items():
        low, high = high, high + _row_bytes(dtype)
        column = b"".join([table[:, low * n : high * n].tobytes() for n, table in tables])
        usual = ROW_COLUMNS.get(name, dtype)
        columns[name] = layouts.converted(name, np.frombuffer(column, dtype), usual)
    return Outcomes(**columns)


@functools.cache
def _row_bytes(*dtypes: str) -> int:
    return sum(np.dtype(each).itemsize for each in dtypes)


def _sealed(stop: int, lost: int, watermark: bytes, rows: bytes, layout: Layout) -> Record:
    checksum = zlib.crc32(rows, zlib.crc32(struct.pack("<qq", stop, lost) + watermark))
    size = len(rows) // _row_bytes(*layout.values())
    return Record(stop, lost, watermark, rows, checksum, layout, size)
