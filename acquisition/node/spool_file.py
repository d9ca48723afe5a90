"""The SQLite file under a spool. It knows records, and nothing of what they hold."""

import contextlib
import itertools
import os
import sqlite3
from collections.abc import Iterable, Iterator
from pathlib import Path
from typing import Any

from distimator.core import InputError

from . import spool_format
from .spool_format import Record, SpoolState

# A lone row rewrites two pages, in the file and in its journal; a flood pays for each page.
_SMALL_PAGE_BYTES, _LARGE_PAGE_BYTES = 4096, 32768
_SETTINGS = f"""
    PRAGMA page_size = {_SMALL_PAGE_BYTES}; PRAGMA synchronous = FULL; PRAGMA secure_delete = OFF;
    PRAGMA cache_size = -8000; PRAGMA temp_store = MEMORY; PRAGMA journal_size_limit = 262144;
"""
# On macOS a plain sync leaves the data in the drive's own cache. Elsewhere these change nothing.
_FULL_SYNC = "PRAGMA fullfsync = ON; PRAGMA checkpoint_fullfsync = ON;"
_WORTH_SHRINKING_BYTES = 1 << 18
_QUICK_TO_COPY_BYTES = 1 << 23


class SpoolFile:
    """Holds the file's lock until it is closed. Every write is synced before it returns.

    A rollback journal writes new rows once, where a write-ahead log would write them twice.

    Attributes:
        state: As found in the file; ``initial`` for a new one.
    """

    def __init__(self, path: Path, initial: SpoolState) -> None:
        self.path = path
        try:
            self._db = sqlite3.connect(
                path, timeout=0, check_same_thread=False, isolation_level=None
            )
        except sqlite3.Error as error:
            raise OSError(f"the spool {path} cannot be opened: {error}") from error
        self._db.text_factory = bytes  # damaged text must reach its checksum
        try:
            self.state = self._load(initial)
        except (sqlite3.Error, InputError, UnicodeDecodeError) as error:
            self._db.close()
            code = getattr(error, "sqlite_errorcode", 0) & 0xFF
            if code == sqlite3.SQLITE_BUSY:
                raise OSError(f"the spool {path} is in use by another node") from None
            if code in (sqlite3.SQLITE_FULL, sqlite3.SQLITE_IOERR):
                raise OSError(f"the spool {path} cannot be written: {error}") from None
            raise InputError(f"{path} cannot serve as a spool: {error}") from error
        self._opened = path.stat()

    @property
    def used_bytes(self) -> int:
        pages = self._pragma("page_count") - self._pragma("freelist_count")
        return pages * self._pragma("page_size")

    def is_in_place(self) -> bool:
        """Say whether the path still names this file, as it must for a write to be of use."""
        try:
            return os.path.samestat(self.path.stat(), self._opened)
        except FileNotFoundError:
            return False

    def write(self, state: SpoolState, records: Iterable[Record] = (), *, free: bool) -> None:
        """Save the state and records, which replace any from their first cursor on."""
        with self._transaction():
            records = iter(records)
            if first := next(records, None):
                self._db.execute("DELETE FROM batches WHERE stop > ?", (first.start,))
                stored = (record[:5] for record in itertools.chain([first], records))
                self._db.executemany("REPLACE INTO batches VALUES (?, ?, ?, ?, ?)", stored)
            if free:  # last, since a page that is freed and used again must be journalled
                self._db.execute("DELETE FROM batches WHERE stop <= ?", (state.committed,))
            self._save(state)

    def stored(self, after: int, head: int) -> Iterator[tuple[Any, ...]]:
        """Yield what is stored past a cursor, unchecked, and ``()`` where SQLite cannot read."""
        query = "SELECT * FROM batches WHERE stop > ? ORDER BY stop"
        try:
            with contextlib.closing(self._db.execute(query, (after,))) as rows:
                for row in rows:
                    yield row
                    after = row[0] if after < row[0] <= head else after
            return
        except sqlite3.DatabaseError:
            yield ()
        # Go on by single records, in steps that grow while the damage lasts.
        readable = after
        while after < head:
            with contextlib.suppress(sqlite3.DatabaseError):
                if row := self._db.execute(f"{query} LIMIT 1", (after,)).fetchone():
                    yield row
                    if after < row[0] <= head:
                        readable = after = row[0]
                        continue
            after += 1 + (after - readable) // 64

    def repack(self, *, flood: bool) -> None:
        """Give free pages back and fit their size to the rate, if that is quick."""
        wanted = _LARGE_PAGE_BYTES if flood else _SMALL_PAGE_BYTES
        with contextlib.suppress(sqlite3.Error):  # it needs some room itself
            used, page = self.used_bytes, self._pragma("page_size")
            spare = self._pragma("freelist_count") * page
            worth_it = page != wanted or spare > max(_WORTH_SHRINKING_BYTES, 4 * used)
            if worth_it and used < _QUICK_TO_COPY_BYTES:
                self._db.executescript(f"PRAGMA page_size = {wanted}; VACUUM")

    def close(self) -> None:
        self._db.close()

    def _load(self, initial: SpoolState) -> SpoolState:
        self._db.execute("PRAGMA locking_mode = EXCLUSIVE")
        self._db.executescript(_FULL_SYNC)  # before the first read, which may undo a torn write
        tables = self._db.execute("SELECT count(*) FROM sqlite_master").fetchone()[0]
        if tables and self._pragma("application_id") != spool_format.APPLICATION_ID:
            raise InputError("it is another program's database")
        self._db.executescript(_SETTINGS)
        with self._transaction():
            # Release 0.1.0 made the tables one by one, and may have been killed between them.
            for statement in spool_format.CREATE if tables < 2 else ():
                self._db.execute(statement)
            copies = [copy for (copy,) in self._db.execute("SELECT json FROM state LIMIT 2")]
            state, version = initial, 1
            if copies or self._db.execute("SELECT 1 FROM batches").fetchone():
                state, version = spool_format.decode_state(copies)
            if version == 1:
                self._db.execute(spool_format.UPGRADE)
                self._save(state)
        return state

    def _save(self, state: SpoolState) -> None:
        text = spool_format.encode_state(state)
        self._db.execute("DELETE FROM state")
        self._db.execute("INSERT INTO state VALUES (1, ?), (2, ?)", (text, text))

    @contextlib.contextmanager
    def _transaction(self) -> Iterator[None]:
        with self._db:
            self._db.execute("BEGIN EXCLUSIVE")
            yield

    def _pragma(self, name: str) -> int:
        return int(self._db.execute(f"PRAGMA {name}").fetchone()[0])
