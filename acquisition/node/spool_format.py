"""What a spool file holds, field by field. docs/reference/nodes.md describes it.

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
from distimator.estimator import BUILT_IN, Catalogue

from ..wire.declaration import declaration_of, declared_catalogue, declared_row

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

_FRAMES = bytes([*range(64), NO_FRAME])
_STATE_1 = ("identity", "run", "committed", "head", "restart_cursor", "next_id")
_STATE_2 = (*_STATE_1, "began", "upgraded_at")


class Form(NamedTuple):
    """What some stored rows mean: their columns, and the circuits that their numbers stand for."""

    layout: Layout = ROW_COLUMNS
    catalogue: Catalogue = BUILT_IN

    @classmethod
    def of(cls, catalogue: Catalogue, own: Layout) -> "Form":
        return cls({**catalogue.row_columns, **own}, catalogue)

    def is_part_of(self, other: "Form") -> bool:
        """Whether the other form has each of its columns and circuits, unchanged."""
        has_columns = self.layout.items() <= other.layout.items()
        return has_columns and all(each in other.catalogue for each in self.catalogue.own)


_PLAIN = Form()
_FORM_2 = Form(OLD_LAYOUTS[2])  # a record of version 1 is widened to this as it is read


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
        forms: Those of the rows that are held, each with the cursor from which it applies.
    """

    identity: str = field(default_factory=lambda: uuid.uuid4().hex)
    run: str | None = None
    committed: int = 0
    head: int = 0
    restart_cursor: int = 0
    next_id: int = 0
    began: int = 0
    upgraded_at: int = 0
    forms: tuple[tuple[int, Form], ...] = ((0, _PLAIN),)

    def form_before(self, stop: int) -> Form:
        """Return the form of the record that ends at this cursor."""
        for start, form in reversed(self.forms):
            if start < stop:
                return form
        return self.forms[0][1]

    def held_forms(self) -> list[tuple[int, Form]]:
        """Return the entries of ``forms`` that some row past ``committed`` still has."""
        stops = [*(start for start, _ in self.forms[1:]), self.head]
        return [each for each, stop in zip(self.forms, stops, strict=True) if stop > self.committed]

    def going_on_with(self, form: Form) -> "SpoolState":
        """Return the state in which the rows from ``head`` on have this form."""
        return replace(self, forms=(*self.held_forms(), (self.head, form)))


class Record(NamedTuple):
    """A row of the table ``batches``: ``lost`` trials and then some rows, up to cursor ``stop``.

    The last two fields are not stored with it. They follow from the state's ``forms``.
    """

    stop: int
    lost: int
    watermark: bytes
    rows: bytes
    checksum: int
    form: Form
    size: int

    @property
    def start(self) -> int:
        return self.stop - self.lost - self.size


def encode_state(state: SpoolState) -> bytes:
    fields = {"version": VERSION, **{name: getattr(state, name) for name in _STATE_2}}
    fields["layouts"] = [[start, *_stated(form)] for start, form in state.forms]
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
            return SpoolState(**saved, forms=_forms_in(fields)), fields["version"]
    try:
        (copy,) = copies
        fields = json.loads(copy)
        saved = {name: fields[name] for name in _STATE_1}
        return SpoolState(**saved, upgraded_at=fields["head"], forms=((0, _FORM_2),)), 1
    except (ValueError, TypeError, KeyError):
        raise InputError("its state is damaged") from None


def _stated(form: Form) -> list[object]:
    columns = layouts.stated(form.layout)
    return [columns, declaration_of(form.catalogue)] if form.catalogue.own else [columns]


def _from_stated(columns: object, circuits: object = None) -> Form:
    catalogue = declared_catalogue(circuits or [])
    return Form(declared_row(columns, catalogue), catalogue)


def _forms_in(fields: dict[str, Any]) -> tuple[tuple[int, Form], ...]:
    if fields["version"] == 2:
        return ((0, _FORM_2),)
    try:
        return tuple((start, _from_stated(*stated)) for start, *stated in fields["layouts"])
    except InputError as error:
        raise InputError(f"it has rows that this distimator cannot read: {error}") from None


def records_of(batch: Outcomes, start: int, form: Form = _PLAIN) -> Iterator[Record]:
    """Cut a batch that begins at a cursor into records. Its rows are of this form."""
    by_name, layout = batch.columns(), form.layout
    columns = [np.ascontiguousarray(by_name[name], layout[name]) for name in layout if len(batch)]
    for first in range(0, max(len(batch), 1), RECORD_ROWS):
        end = min(first + RECORD_ROWS, len(batch))
        yield _sealed(
            start + batch.lost + end,
            0 if first else batch.lost,
            b"%d" % (batch.watermark if end == len(batch) else 0),
            b"".join([column[first:end].data for column in columns]),
            form,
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
        return _sealed(stop, lost, watermark, rows, _FORM_2)
    record = _sealed(stop, lost, watermark, rows, state.form_before(stop))
    return record if record.checksum == checksum else None


def rows_in(records: Sequence[Record], own: Layout, catalogue: Catalogue) -> Outcomes:
    """Join the records' rows, with these own columns and this catalogue's numbers.

    A value or a circuit that would change is an error.
    """
    filled = (record for record in records if record.size)
    batches = [
        _translated(_rows_of_form(list(alike), form), catalogue).with_own(own)
        for form, alike in itertools.groupby(filled, lambda record: record.form)
    ]
    rows = Outcomes.concatenate(batches or [Outcomes().under(catalogue).with_own(own)])
    if rows.bad_values:
        raise InputError("; ".join(rows.bad_values.values()))
    return rows


def first_id(record: Record) -> int:
    return int(_rows_of_form([record], record.form).id[0])


def _translated(rows: Outcomes, catalogue: Catalogue) -> Outcomes:
    """A row that names no circuit may be of any that its node had, and is given that name later."""
    for circuit in rows.catalogue.own:
        if catalogue.find(circuit.name) not in (None, circuit):
            is_of_it = rows.catalogue.base_numbers[rows.circuit] == rows.catalogue.number(
                circuit.name
            )
            if (is_of_it | (rows.circuit == NO_CIRCUIT)).any():
                raise InputError(
                    f"they were made when {circuit.name} had another definition, so give the new "
                    "circuit a new name"
                )
    return rows.under(catalogue)


def _rows_of_form(records: Sequence[Record], form: Form) -> Outcomes:
    """Records of one size go together, as a slow source makes many."""
    layout, catalogue = form
    tables = []
    for size, alike in itertools.groupby(records, lambda record: record.size):
        data = np.frombuffer(b"".join([record.rows for record in alike]), np.uint8)
        tables.append((size, data.reshape(-1, size * _row_bytes(*layout.values()))))
    columns: dict[str, Any] = {}
    high = 0  # where a column ends, in bytes for each row
    for name, dtype in layout.items():
        low, high = high, high + _row_bytes(dtype)
        column = b"".join([table[:, low * n : high * n].tobytes() for n, table in tables])
        usual = catalogue.row_columns.get(name, dtype)
        columns[name] = layouts.converted(name, np.frombuffer(column, dtype), usual)
    return Outcomes(**columns, define=catalogue)


@functools.cache
def _row_bytes(*dtypes: str) -> int:
    return sum(np.dtype(each).itemsize for each in dtypes)


def _sealed(stop: int, lost: int, watermark: bytes, rows: bytes, form: Form) -> Record:
    checksum = zlib.crc32(rows, zlib.crc32(struct.pack("<qq", stop, lost) + watermark))
    size = len(rows) // _row_bytes(*form.layout.values())
    return Record(stop, lost, watermark, rows, checksum, form, size)
