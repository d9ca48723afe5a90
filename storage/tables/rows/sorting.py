"""Sort rows by id through a temporary file, and find the ids that repeat."""

import tempfile
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from itertools import pairwise
from typing import IO

import numpy as np
from numpy.typing import NDArray

from distimator.core import ALL_BITS, Columns

from ..meaning.arrangement import Arrangement
from .conversion import NO_BIT

_SORTED_AT_ONCE = 2**18
_SAMPLE_STEP = 2**8
_VALUES = [
    *((name, "u1") for name in (*ALL_BITS, "frame", "circuit", "excluded")),
    ("alice_time_ps", "i8"),
    ("bob_time_ps", "i8"),
]
_RECORD = np.dtype([("id", "u8"), ("line", "i8"), ("table", "u1"), *_VALUES], align=True)

Records = NDArray[np.void]


def sorted_by_id(
    tables: Mapping[Arrangement, Iterable[Columns]], on_copies: Callable[[Records], None]
) -> Iterator[Records]:
    """Yield the rows of all the tables, by id and then by table. No id spans two batches.

    A record has the columns of Triplets, its "line", and "table", which indexes ``tables``.
    Exact copies of an earlier row go to ``on_copies``. Any other repeat of an id is an error.
    """

    def in_order(parts: list[Records]) -> Records:
        records = _joined(parts)
        # Parts come by table and line, which a stable sort keeps.
        records = records.take(records["id"].argsort(kind="stable"))
        return _without_copies(records, list(tables), on_copies)

    with tempfile.TemporaryFile() as file:
        run_ends, samples = [0], [np.empty(0, np.uint64)]
        for parts in _gathered(tables.values()):
            run = in_order(parts)
            file.write(run.tobytes())
            run_ends.append(run_ends[-1] + len(run))
            samples.append(run["id"][::_SAMPLE_STEP].copy())
        step = max(_SORTED_AT_ONCE // _SAMPLE_STEP, 1)
        dividers = np.unique(np.sort(np.concatenate(samples))[step::step])
        cuts = [
            [start, *(start + _read(file, start, stop)["id"].searchsorted(dividers)), stop]
            for start, stop in pairwise(run_ends)
        ]
        for share in range(len(dividers) + 1):
            parts = [_read(file, cut[share], cut[share + 1]) for cut in cuts]
            if any(map(len, parts)):
                yield in_order(parts)


def _gathered(tables: Iterable[Iterable[Columns]]) -> Iterator[list[Records]]:
    parts: list[Records] = []
    for table, batches in enumerate(tables):
        for rows in batches:
            parts.append(_records(rows, table))
            if sum(map(len, parts)) >= _SORTED_AT_ONCE:
                yield parts
                parts = []
    if parts:
        yield parts


def _records(rows: Columns, table: int) -> Records:
    records = np.zeros(len(rows["line"]), _RECORD)
    records["table"] = table
    for name in ALL_BITS:
        records[name] = NO_BIT
    for name in rows.keys() & set(_RECORD.names or ()):
        records[name] = rows[name]
    return records


def _joined(parts: Iterable[Records]) -> Records:
    # As bytes, because NumPy copies records a field at a time.
    return np.concatenate([part.view(np.uint8) for part in parts]).view(_RECORD)


def _read(file: IO[bytes], start: int, stop: int) -> Records:
    file.seek(start * _RECORD.itemsize)
    return np.frombuffer(file.read((stop - start) * _RECORD.itemsize), _RECORD)


def _without_copies(
    records: Records, arrangements: Sequence[Arrangement], on_copies: Callable[[Records], None]
) -> Records:
    ids, tables = records["id"], records["table"]
    repeats = np.flatnonzero((ids[1:] == ids[:-1]) & (tables[1:] == tables[:-1])) + 1
    if not len(repeats):
        return records
    later, earlier = records[repeats], records[repeats - 1]
    differs = np.any([later[name] != earlier[name] for name, _ in _VALUES], axis=0)
    if differs.any():
        clash, first = later[differs][0], earlier[differs][0]
        table = arrangements[clash["table"]]
        reason = (
            f"id {clash['id']} is also on {table.grid.unit} {first['line']}, with other values; "
            "give each triplet its own id, or each run its own file"
        )
        raise table.refusal(reason, int(clash["line"]), "id")
    on_copies(later)
    return np.delete(records, repeats)
