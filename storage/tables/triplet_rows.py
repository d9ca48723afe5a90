"""Stream a table that has a row for each triplet."""

from collections.abc import Iterator

import numpy as np
from numpy.typing import NDArray

from distimator.core import BITS, SIDES
from distimator.estimator import Losses, Triplets

from .arrangement import Layout
from .by_id import sorted_by_id
from .rows import read_rows


def triplet_batches(layout: Layout, losses: dict[str, Losses]) -> Iterator[Triplets]:
    """Yield the rows in file order, without exact copies of an earlier row with the same id."""
    row_count = 0
    last_id = -1
    copy_lines = None
    for rows in read_rows(layout):
        size = len(rows["line"])
        ids = (
            rows["id"] if "id" in rows else np.arange(row_count, row_count + size, dtype=np.uint64)
        )
        row_count += size
        # Rising ids cannot repeat, so most files are read once and nothing is remembered.
        if copy_lines is None and (int(ids[0]) <= last_id or (ids[1:] <= ids[:-1]).any()):
            copy_lines = _copy_lines(layout)
            losses.update(dict.fromkeys(SIDES, Losses(duplicate=len(copy_lines))))
        last_id = int(ids[-1])
        batch = Triplets(
            id=ids,
            **{name: rows[name] for name in BITS},
            frame=rows.get("frame", np.zeros(size, np.uint8)),
            alice_time_ps=rows.get("alice_time_ps", np.zeros(size, np.int64)),
            bob_time_ps=rows.get("bob_time_ps", np.zeros(size, np.int64)),
        )
        wanted = ~rows.get("excluded", np.zeros(size, bool))
        if copy_lines is not None and len(copy_lines):
            nearest = copy_lines.take(copy_lines.searchsorted(rows["line"]), mode="clip")
            wanted &= nearest != rows["line"]
        if wanted.any():
            yield batch if wanted.all() else batch[wanted]


def _copy_lines(layout: Layout) -> NDArray[np.int64]:
    found = [np.empty(0, np.int64)]
    for _ in sorted_by_id([layout], lambda copies: found.append(copies["line"].copy())):
        pass
    return np.sort(np.concatenate(found))
