"""Sort rows by id through a temporary file, and find the ids that repeat."""

import tempfile
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from itertools import pairwise
from typing import IO

import numpy as np
from numpy.typing import NDArray

from distimator.core import FURTHER_COLUMNS, NO_BIT, ROW_COLUMNS, SIDES, Columns, own_columns

from ..meaning.arrangement import Arrangement
from ..names import BIT_NAMES, LABELS, NODE_BASES
from .heralds import NAMED_HERALDS

_SORTED_AT_ONCE = 2**18  # records without own columns; of wider ones, as many bytes
_SAMPLE_STEP = 2**8
_PLACE = {"id": ROW_COLUMNS["id"], "line": "<i8", "table": "u1"}
_VALUES = {
    name if name in LABELS else f"{side}_{name}": dtype
    for name, dtype in (ROW_COLUMNS | {"excluded": "u1"}).items()
    for side in SIDES
    if name not in _PLACE
}
"""What a copy must repeat: each node's part of a trial, and the labels that they share."""

Records = NDArray[np.void]


def sorted_by_id(
    tables: Mapping[Arrangement, Iterable[Columns]], on_copies: Callable[[Records], None]
) -> Iterator[Records]:
    """Yield the rows of all the tables, by id and then by table. No id spans two batches.

    A record has the columns of Triplets, its "line", and "table", which indexes ``tables``.
    Own columns go by their keys. Copies of an earlier row go to ``on_copies``, even if their own
    columns differ, as the time of logging may. Any other repeat of an id is an error.
    """
    values = _VALUES | {name: dtype for table in tables for name, dtype in _further(table).items()}
    own = {column.key: column.dtype for table in tables for column in table.own}
    if any("frame" in table.columns for table in tables):
        own[NAMED_HERALDS] = "u1"
    record = _record(values | own)
    at_once = _SORTED_AT_ONCE * _record(_VALUES).itemsize // record.itemsize

    def in_order(parts: list[Records]) -> Records:
        records = _joined(parts)
        # Parts come by table and line, which a stable sort keeps.
        records = records.take(records["id"].argsort(kind="stable"))
        return _without_copies(records, list(values), list(tables), on_copies)

    with tempfile.TemporaryFile() as file:
        run_ends, samples = [0], [np.empty(0, np.uint64)]
        for parts in _gathered(tables.values(), record, at_once):
            run = in_order(parts)
            file.write(run.tobytes())
            run_ends.append(run_ends[-1] + len(run))
            samples.append(run["id"][::_SAMPLE_STEP].copy())
        step = max(at_once // _SAMPLE_STEP, 1)
        dividers = np.unique(np.sort(np.concatenate(samples))[step::step])
        cuts = []
        for start, stop in pairwise(run_ends):
            inner = _read(file, record, start, stop)["id"].searchsorted(dividers)
            cuts.append(np.concatenate([[start], start + inner, [stop]]))
        for share in range(len(dividers) + 1):
            parts = [_read(file, record, cut[share], cut[share + 1]) for cut in cuts]
            if any(map(len, parts)):
                yield in_order(parts)


def _further(table: Arrangement) -> dict[str, str]:
    """Return what a table may add to those values: further bits, bases, and a wider frame."""
    names = [name for name in FURTHER_COLUMNS if name in table.bits]
    names += [name for name in NODE_BASES if name in table.columns]
    return {"frame": table.request.catalogue.row_columns["frame"], **dict.fromkeys(names, "u1")}


def _record(columns: own_columns.Layout) -> np.dtype[np.void]:
    fields = [(name, np.dtype(dtype)) for name, dtype in {**_PLACE, **columns}.items()]
    # With the widest fields first, aligning them leaves no gaps.
    return np.dtype(sorted(fields, key=lambda field: -field[1].itemsize), align=True)


def _gathered(
    tables: Iterable[Iterable[Columns]], record: np.dtype[np.void], at_once: int
) -> Iterator[list[Records]]:
    parts: list[Records] = []
    for table, batches in enumerate(tables):
        for rows in batches:
            parts.append(_records(rows, record, table))
            if sum(map(len, parts)) >= at_once:
                yield parts
                parts = []
    if parts:
        yield parts


def _records(rows: Columns, record: np.dtype[np.void], table: int) -> Records:
    records = np.zeros(len(rows["line"]), record)
    records["table"] = table
    names = set(record.names or ())
    for name in names.intersection(BIT_NAMES):
        records[name] = NO_BIT
    for name in names.intersection(rows):
        records[name] = rows[name]
    return records


def _joined(parts: Sequence[Records]) -> Records:
    # As bytes, because NumPy copies records a field at a time.
    return np.concatenate([part.view(np.uint8) for part in parts]).view(parts[0].dtype)


def _read(file: IO[bytes], record: np.dtype[np.void], start: int, stop: int) -> Records:
    file.seek(start * record.itemsize)
    return np.frombuffer(file.read((stop - start) * record.itemsize), record)


def _without_copies(
    records: Records,
    values: Sequence[str],
    arrangements: Sequence[Arrangement],
    on_copies: Callable[[Records], None],
) -> Records:
    ids, tables = records["id"], records["table"]
    repeats = np.flatnonzero((ids[1:] == ids[:-1]) & (tables[1:] == tables[:-1])) + 1
    if not len(repeats):
        return records
    later, earlier = records[repeats], records[repeats - 1]
    differs = np.any([later[name] != earlier[name] for name in values], axis=0)
    if differs.any():
        clash, first = later[differs][0], earlier[differs][0]
        table = arrangements[clash["table"]]
        reason = (
            f"id {clash['id']} is also on {table.grid.unit} {first['line']}, with other values; "
            "give each trial its own id, or each run its own file"
        )
        raise table.refusal(reason, int(clash["line"]), "id")
    on_copies(later)
    return np.delete(records, repeats)
