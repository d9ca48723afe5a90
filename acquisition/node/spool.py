"""A node's rows on its own disk, kept until a recorder has synced them."""

import json
import shutil
import sqlite3
import uuid
from dataclasses import asdict, dataclass, field, replace
from pathlib import Path

import numpy as np

from distimator.core import InputError, PathLike
from distimator.drivers import REORDER_WINDOW, Outcomes

from ..wire.messages import MAX_ROWS, ROW_BYTES, ROW_COLUMNS, column_frames, rows_from

_APPLICATION_ID = 0x44535431
_SCHEMA = f"""
    PRAGMA application_id = {_APPLICATION_ID};
    CREATE TABLE IF NOT EXISTS state (one INTEGER PRIMARY KEY, json TEXT);
    CREATE TABLE IF NOT EXISTS batches (stop INTEGER PRIMARY KEY, lost, watermark TEXT, rows BLOB);
"""


@dataclass(frozen=True, kw_only=True)
class SpoolState:
    """A cursor counts rows and known losses since the spool began.

    Attributes:
        identity: Tells this spool's cursors from any other's.
        run: The run that has claimed the node.
        committed: Everything below this cursor is safe in a run file.
        head: The cursor after the newest row.
        restart_cursor: The ids restarted somewhere below this cursor.
        next_id: One more than the highest id since the last restart.
    """

    identity: str = field(default_factory=lambda: uuid.uuid4().hex)
    run: str | None = None
    committed: int = 0
    head: int = 0
    restart_cursor: int = 0
    next_id: int = 0


class Spool:
    """An SQLite file with a row for each batch. Every change is synced before it returns."""

    def __init__(self, path: PathLike, initial: SpoolState | None = None) -> None:
        self.path = Path(path)
        try:
            self._db = sqlite3.connect(path, timeout=0, check_same_thread=False)
        except sqlite3.Error as error:
            raise OSError(f"the spool {path} cannot be opened: {error}") from error
        try:
            self.state = self._load() or initial or SpoolState()
            self.update()
        except (sqlite3.Error, ValueError) as error:
            self._db.close()
            if getattr(error, "sqlite_errorname", "") == "SQLITE_BUSY":
                raise OSError(f"the spool {path} is in use by another node") from None
            raise InputError(f"{path} cannot serve as a spool: {error}") from error

    @property
    def size_mb(self) -> float:
        pages, free, size = (
            self._db.execute(f"PRAGMA {name}").fetchone()[0]
            for name in ("page_count", "freelist_count", "page_size")
        )
        return float((pages - free) * size / 1e6)

    def free_mb(self) -> float:
        return shutil.disk_usage(self.path.resolve().parent).free / 1e6

    def append(self, batch: Outcomes) -> None:
        state = self.state
        head, lost = state.head, batch.lost
        with self._db:
            if not len(batch):  # one record for a gap, however long it grows
                query = "SELECT lost FROM batches WHERE stop = ? AND length(rows) = 0"
                for (earlier,) in self._db.execute(query, (head,)).fetchall():
                    self._db.execute("DELETE FROM batches WHERE stop = ?", (head,))
                    head, lost = head - earlier, lost + earlier
            for start in range(0, max(len(batch), 1), MAX_ROWS):
                rows = batch[start : start + MAX_ROWS]
                head += lost + len(rows)
                watermark = batch.watermark if start + MAX_ROWS >= len(batch) else 0
                record = head, lost, str(watermark), b"".join(column_frames(rows))
                self._db.execute("INSERT INTO batches VALUES (?, ?, ?, ?)", record)
                lost = 0
            next_id, restarted = _follow_ids(batch.id, state.next_id)
            restart_cursor = head if restarted else state.restart_cursor
            state = replace(state, head=head, next_id=next_id, restart_cursor=restart_cursor)
            self._save(state)
        self.state = state

    def read(self, cursor: int, max_rows: int) -> Outcomes:
        """Return what follows the cursor. Losses come only at the front of a batch."""
        found: list[Outcomes] = []
        query = "SELECT * FROM batches WHERE stop > ? ORDER BY stop LIMIT 1"
        while max_rows > 0 and cursor < self.state.head:
            stop, _, watermark, blob = self._db.execute(query, (cursor,)).fetchone()
            rows = _unpacked(blob)
            lost = max(stop - cursor - len(rows), 0)
            if lost and found:
                break
            rows = rows[len(rows) - (stop - cursor - lost) :]
            news = Outcomes(lost=lost, watermark=int(watermark) if len(rows) <= max_rows else 0)
            found += [rows[:max_rows], news]
            cursor, max_rows = stop, max_rows - len(rows)
            if max_rows < len(rows):
                break  # the next batch is likely as large, and would be read twice
        return Outcomes.concatenate(found or [Outcomes()])

    def update(self, **changes: str | int | None) -> None:
        """Change fields of the state, and free the batches below ``committed``."""
        state = replace(self.state, **changes)  # type: ignore[arg-type]
        with self._db:
            self._db.execute("DELETE FROM batches WHERE stop <= ?", (state.committed,))
            self._save(state)
        self.state = state

    def close(self) -> None:
        self._db.close()

    def _load(self) -> SpoolState | None:
        (application,) = self._db.execute("PRAGMA application_id").fetchone()
        if (
            application != _APPLICATION_ID
            and self._db.execute("SELECT 1 FROM sqlite_master").fetchone()
        ):
            raise InputError("it is another program's database")
        # A rollback journal writes new rows once, where a write-ahead log would write them twice.
        self._db.executescript(
            "PRAGMA page_size = 16384; PRAGMA locking_mode = EXCLUSIVE; PRAGMA synchronous = FULL;"
            "PRAGMA journal_mode = DELETE; PRAGMA secure_delete = OFF; PRAGMA cache_size = -16000;"
            + _SCHEMA
        )
        saved = self._db.execute("SELECT json FROM state").fetchone()
        return SpoolState(**json.loads(saved[0])) if saved else None

    def _save(self, state: SpoolState) -> None:
        self._db.execute("REPLACE INTO state VALUES (1, ?)", (json.dumps(asdict(state)),))


def _unpacked(blob: bytes) -> Outcomes:
    count, frames, rest = len(blob) // ROW_BYTES, [], memoryview(blob)
    for dtype in ROW_COLUMNS.values():
        size = count * np.dtype(dtype).itemsize
        frames.append(rest[:size])
        rest = rest[size:]
    return rows_from(frames)


def _follow_ids(ids: np.ndarray, next_id: int) -> tuple[int, bool]:
    """Return the next id after this batch, and whether the counter restarted in it."""
    if not len(ids):
        return next_id, False
    if int(ids[0]) >= next_id and (ids[1:] >= ids[:-1]).all():
        return int(ids[-1]) + 1, False
    highest = np.maximum(np.maximum.accumulate(ids), np.uint64(max(next_id - 1, 0)))
    restarted = bool((highest - ids > REORDER_WINDOW).any())
    return int((ids if restarted else highest)[-1]) + 1, restarted
