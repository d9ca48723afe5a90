"""A node's rows on its own disk, kept until a recorder has synced them."""

import contextlib
import itertools
import logging
import shutil
import sqlite3
from collections.abc import Generator
from dataclasses import replace
from pathlib import Path

from distimator.core import InputError, Layout, PathLike, layouts
from distimator.drivers import REORDER_WINDOW, Outcomes
from distimator.estimator import BUILT_IN, Catalogue

from ..wire.declaration import check_declarable
from .counter import Counter, falls_far
from .spool_file import SpoolFile
from .spool_format import Form, Record, SpoolState, first_id, records_of, rows_in, sound_record

_RECORDS_IN_A_READ = 4096  # so that a read takes milliseconds, however small the records are
_SMALL_RECORD_ROWS = 64  # a record of this size shares its page, so adding to it costs nothing
_WORTH_A_WRITE_ROWS = 1024
_FLOOD_ROWS = 16_384  # in one batch
_NOTHING = Outcomes()
_log = logging.getLogger(__name__)


class Spool:
    """Rows by cursor. They are synced before they can be read, for as long as the disk allows.

    No trouble with the file raises once it is open. Damaged rows read as lost, a deleted file is
    made again, and rows that cannot be written are kept in memory.

    Args:
        declared, defined: The own columns and the circuits of the rows to come. A spool whose rows
            cannot be served beside those is refused, and left as it is.

    Attributes:
        problem: Why the file cannot be written, while that is so.
        damage: The latest damage found, in words.
    """

    def __init__(
        self,
        path: PathLike,
        initial: SpoolState | None = None,
        declared: Layout | None = None,
        defined: Catalogue = BUILT_IN,
    ) -> None:
        self.path = Path(path).resolve()
        self._file = SpoolFile(self.path, initial or SpoolState())
        self.state = self._saved = self._file.state
        self.problem: str | None = None
        self.damage: str | None = None
        self._unwritten: list[Record] = []
        self._growing = _NOTHING  # the newest record, while rows may still be added to it
        self._named: set[int] = set()
        self._torn = False  # the file's own structure is damaged
        self._may_rebuild = True
        self._flood = False
        try:
            self._check_held_rows(declared or {}, defined)
        except InputError as error:
            self._file.close()
            raise InputError(
                f"the spool {self.path} holds rows that cannot be served with this detector's: "
                f"{error}. Record them with the node as it was, or give this one another `spool`"
            ) from None
        self._defined, self._ids = defined, self._counter(defined)

    @property
    def size_mb(self) -> float:
        return self._file.used_bytes / 1e6

    def free_mb(self) -> float:
        try:
            return shutil.disk_usage(self.path.parent).free / 1e6
        except OSError:
            return float("inf")  # the folder is gone, which the next write reports

    def own_layout(self, declared: Layout) -> Layout:
        """Return the own columns of the rows that are held, together with these."""
        own: dict[str, str] = {}
        for _, form in self.state.held_forms():
            own |= layouts.own_part(form.layout)
        return layouts.checked_own({**own, **declared})

    def catalogue(self, defined: Catalogue) -> Catalogue:
        """Return these circuits, and after them those that only the held rows have."""
        for _, form in reversed(self.state.held_forms()):
            gone = [each for each in form.catalogue.own if not defined.find(each.name)]
            defined = defined.with_circuits(gone) if gone else defined
        return defined

    def append(self, batch: Outcomes) -> None:
        state = self.state
        if len(batch):
            if (form := Form.of(batch.catalogue, batch.own_layout())) != state.forms[-1][1]:
                state, self._growing = state.going_on_with(form), _NOTHING
            if batch.catalogue != self._defined:  # The hardware has said it as it was opened.
                self._defined, self._ids = batch.catalogue, self._counter(batch.catalogue)
        start, head = state.head, state.head + batch.lost + len(batch)
        began = self._ids.follow(batch.with_own({}), start)
        if began is not None:
            state = replace(state, began=max(began, state.committed))
            if falls_far(batch, state.next_id):
                state = replace(state, restart_cursor=head)
            # The watermark may be a promise about the earlier ids.
            batch = Outcomes.concatenate([batch[:], Outcomes(lost=batch.lost)])
        # Losses go to the front of a record, so joining two moves rows to other cursors.
        movable = (self._ids.rising or not len(batch)) and not self._unwritten
        if (
            movable
            and self._growing is not _NOTHING
            and len(batch) + len(self._growing) <= _SMALL_RECORD_ROWS
        ):
            start -= self._growing.lost + len(self._growing)
            batch = Outcomes.concatenate([self._growing, batch])
        self._growing = batch if movable and len(batch) < _SMALL_RECORD_ROWS else _NOTHING
        if len(batch) >= _FLOOD_ROWS and not self._flood:
            self._file.repack(flood=True)
        self._flood = len(batch) >= (_SMALL_RECORD_ROWS if self._flood else _FLOOD_ROWS)
        self._unwritten += records_of(batch, start, state.forms[-1][1])
        self.state = replace(state, head=head, next_id=self._ids.next_id)
        self._write()

    def read(
        self,
        cursor: int,
        max_rows: int,
        own: Layout | None = None,
        catalogue: Catalogue | None = None,
    ) -> Outcomes:
        """Return what follows the cursor. Losses come only at the front of a batch.

        Args:
            own, catalogue: The own columns and the numbers to give the rows; by default, those of
                all that are held.
        """
        own = self.own_layout({}) if own is None else own
        catalogue = self.catalogue(self._defined) if catalogue is None else catalogue
        if cursor >= self.state.head or not max_rows:
            return rows_in([], own, catalogue)
        if len(self._growing):
            self._growing = _NOTHING  # a cursor that has been read keeps its meaning
        found: list[Record] = []
        with contextlib.closing(self._records(cursor)) as records:
            for record in itertools.islice(records, _RECORDS_IN_A_READ):
                if record.lost and found and (found[-1].size or len(found) > 1):
                    break
                found.append(record)
                if record.stop - cursor - found[0].lost >= max_rows:
                    break
        if self._torn and self._rebuild():
            return self.read(cursor, max_rows, own, catalogue)
        first = found[-1].stop - sum(record.size for record in found)
        skip = max(cursor - first, 0)
        whole = found[-1].stop - first - skip <= max_rows
        watermark = int(found[-1].watermark) if whole else 0
        news = Outcomes(lost=max(first - cursor, 0), watermark=watermark)
        rows = rows_in(found, own, catalogue)
        return Outcomes.concatenate([rows[skip : skip + max_rows], news])

    def commit(self, cursor: int) -> None:
        """Free the rows below a cursor. Forgetting that is harmless, so a few wait for a write."""
        self.state = replace(self.state, committed=max(cursor, self.state.committed))
        if cursor - self._saved.committed >= _WORTH_A_WRITE_ROWS:
            self._write()

    def update(self, **changes: str | int | None) -> None:
        """Change fields of the state, and sync it."""
        self.state = replace(self.state, **changes)  # type: ignore[arg-type]
        self._growing = _NOTHING
        self._write()

    def tidy(self) -> None:
        """Write what waits, notice a file that is gone, and shrink one that is drained."""
        self._may_rebuild = self._may_rebuild or not self._torn
        if self.state != self._saved or self.problem or not self._file.is_in_place():
            self._write()
        self._file.repack(flood=self._flood)

    def close(self) -> None:
        self.tidy()
        self._file.close()
        if rows := sum(each.size for each in self._unwritten if each.stop > self.state.committed):
            _log.error("%d rows could not be written to %s, and are lost", rows, self.path)

    def _check_held_rows(self, declared: Layout, defined: Catalogue) -> None:
        """Only a changed type or definition fails for some rows, so only then are they read."""
        own, catalogue = self.own_layout(declared), self.catalogue(defined)
        check_declarable(catalogue)
        if not all(form.is_part_of(Form.of(catalogue, own)) for _, form in self.state.held_forms()):
            with contextlib.closing(self._records(self.state.committed)) as records:
                for record in records:
                    rows_in([record], own, catalogue)

    def _counter(self, defined: Catalogue) -> Counter:
        """Return one that knows the latest rows, by the numbers that the next ones will have."""
        state, rows = self.state, _NOTHING
        recent = max(state.head - REORDER_WINDOW, state.committed, state.began)
        with contextlib.suppress(InputError):  # A recorder is told why, when it asks for them.
            rows = rows_in(list(self._records(recent)), {}, self.catalogue(defined))
        return Counter(state.head, state.next_id, rows[recent - state.head :])

    def _write(self) -> None:
        try:
            self._file.write(self.state, self._unwritten, free=True)
            self._saved, self._unwritten, self.problem = self.state, [], None
        except sqlite3.Error as error:
            self.problem = str(error)
            self._torn |= getattr(error, "sqlite_errorcode", 0) & 0xFF == sqlite3.SQLITE_CORRUPT
            # The state alone needs no new page. With the head saved, no cursor is used twice.
            for free in (False, True):
                with contextlib.suppress(sqlite3.Error):
                    self._file.write(self.state, free=free)
                    self._saved = self.state
        if (self._torn or not self._file.is_in_place()) and not self._rebuild():
            self.problem = self.problem or (None if self._torn else "its file is gone")

    def _rebuild(self) -> bool:
        """Copy every sound record to a new file at the path, and keep any file that was there."""
        if not self._may_rebuild:
            return False
        self._may_rebuild = False
        new = self.path.with_name(f"{self.path.name}.new")
        names = (self.path.with_name(f"{self.path.name}.old{n}") for n in itertools.count(1))
        old = next(name for name in names if not name.exists())
        try:
            new.unlink(missing_ok=True)
            with contextlib.closing(SpoolFile(new, self.state)) as copy:
                copy.write(self.state, self._records(self.state.committed, scan=True), free=False)
        except (sqlite3.Error, OSError, InputError) as error:
            _log.warning("the spool %s could not be made again: %s", self.path, error)
            with contextlib.suppress(OSError):
                new.unlink()
            return False
        self._file.close()
        try:
            with contextlib.suppress(FileNotFoundError):
                self.path.rename(old)
            new.rename(self.path)
        except PermissionError:  # on Windows, while another program has the file open
            return False
        finally:
            self._file = SpoolFile(self.path, self.state)
        why = "damaged" if self._torn else "replaced" if old.exists() else "deleted"
        kept = f"; the other file is now {old.name}" if old.exists() else ""
        _log.warning("the spool %s was %s, and has been made again%s", self.path, why, kept)
        self._saved, self._unwritten, self.problem = self.state, [], None
        self._torn, self._may_rebuild = False, True
        return True

    def _records(self, cursor: int, *, scan: bool = False) -> Generator[Record, None, None]:
        """Yield records that cover each cursor from here on. A damaged stretch is one of losses.

        Damage can mislead a search for the cursor, but not a ``scan`` from the first record.
        """
        end = self._unwritten[0].start if self._unwritten else self.state.head
        unsound = 0
        for stored in self._file.stored(-(2**63) if scan else cursor, end):
            record = sound_record(stored, self.state)
            if record is None:
                unsound += 1
                self._torn |= not stored or not cursor < stored[0] <= end
            elif cursor < record.stop <= end:
                if record.start > cursor:
                    place = f"before id {first_id(record)}" if record.size else "before a gap"
                    yield self._lose(cursor, record.start, place, unsound=unsound, scan=scan)
                yield record
                cursor, unsound = record.stop, 0
        if cursor < end:
            place = f"up to id {self.state.next_id - 1}"
            yield self._lose(cursor, end, place, unsound=unsound, scan=scan)
        yield from (record for record in self._unwritten if record.stop > cursor)

    def _lose(self, start: int, stop: int, place: str, *, unsound: int, scan: bool) -> Record:
        self._torn |= not unsound  # no record is there to explain the gap
        if (scan or not self._torn or not self._may_rebuild) and stop not in self._named:
            self._named.add(stop)
            self.damage = (
                f"the {stop - start:,} rows {place} (cursors {start} to {stop - 1}) are damaged or "
                f"missing in the spool {self.path}, and count as lost"
            )
            _log.warning("%s", self.damage)
        return next(records_of(Outcomes(lost=stop - start), start))
