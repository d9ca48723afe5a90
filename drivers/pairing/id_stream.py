"""Tells one node's new rows from its repeats and strays, and notices when its ids start again."""

import numpy as np
from numpy.typing import NDArray

from distimator.core import Leftover

from ..outcomes import Outcomes
from .backlog import Backlog
from .coincidences import Aside
from .strays import JUMP, STRAYS_IN_A_ROW, TELLING_ROWS, highest_id

_ROWS_AFTER_A_STRAY = 256  # one stray suggests more, and each makes us sort the rows again


class IdStream:
    """Remembers the last ``window`` ids of one node, and holds its rows that await a partner.

    A row that does not raise the highest id is harmless in two cases: it is an exact copy of a
    remembered row, or it fills a hole in the window and did not happen after the newest row.
    Any other is a misfit. Then either a few ids were strays, or the counter has restarted.

    Attributes:
        recent, held: In order of id. ``recent`` has no own columns, which keeps a checkpoint
            small, so a copy is told by its fixed ones.
        restarted: Whether the counter has restarted, with the next row of the backlog.
    """

    def __init__(self, window: int, recent: Outcomes, held: Outcomes) -> None:
        self.recent, self.held = recent, held
        self.restarted = False
        self._window = window
        self._memory = window + TELLING_ROWS

    @property
    def top(self) -> int:
        """The highest id so far, or -1."""
        return int(self.recent.id[-1]) if len(self.recent) else -1

    def sure_top(self, coming: NDArray[np.uint64]) -> int:
        """Return the highest id that is surely no stray, once ``coming`` have come as well."""
        return highest_id(self.recent.id[-TELLING_ROWS:].tolist() + coming[-TELLING_ROWS:].tolist())

    def admit(self, backlog: Backlog, count: int) -> list[Aside]:
        """Take up to ``count`` rows. Hold the new ones, and return those that are set aside."""
        aside: list[Aside] = []
        step = count
        while count:
            rows = backlog.rows[: min(count, step)]
            fitting = len(backlog.take(self._admit_fitting(rows, aside)))
            count -= fitting
            step = 4 * step if fitting == len(rows) else _ROWS_AFTER_A_STRAY
            if fitting == len(rows) or self._undo_jump(backlog.rows.id[0], aside):
                continue
            stray = self._fell_alone(backlog)
            if not stray:
                self.restarted = stray is not None
                break
            aside.append(Aside(backlog.take(1), Leftover.STRAY_ID))
            count -= 1
        return aside

    def _admit_fitting(self, rows: Outcomes, aside: list[Aside]) -> int:
        """Admit the rows before the first misfit, and return how many they are."""
        if int(rows.id[0]) > self.top and (rows.id[1:] > rows.id[:-1]).all():
            self.recent = Outcomes.concatenate([self.recent, rows[-self._memory :].with_own({})])
            self.recent = self.recent[-self._memory :]
            self.held = Outcomes.concatenate([self.held, rows])
            return len(rows)

        known = len(self.recent)
        seen = Outcomes.concatenate([self.recent, rows])
        _, firsts, group = np.unique(seen.id, return_index=True, return_inverse=True)
        original = firsts[group]
        repeat = original != np.arange(len(seen))
        behind = np.maximum.accumulate(seen.id) - seen.id
        misfit = behind > self._window
        for name in seen.catalogue.row_columns:
            column = getattr(seen, name)
            misfit |= column != column[original]
        newest_ps = np.maximum.accumulate(seen.time_ps)
        misfit[1:] |= (behind[1:] > 0) & ~repeat[1:] & (seen.time_ps[1:] > newest_ps[:-1])

        end = int(misfit.argmax()) if misfit.any() else len(seen)
        firsts = firsts[firsts < end]
        self.recent = seen[firsts[-self._memory :]].with_own({})
        held = Outcomes.concatenate([self.held, seen[firsts[firsts >= known]]])
        self.held = held[np.argsort(held.id, kind="stable")]
        aside.append(Aside(seen[np.flatnonzero(repeat[:end])], Leftover.DUPLICATE))
        return end - known

    def _undo_jump(self, misfit: np.uint64, aside: list[Aside]) -> bool:
        """If the misfit goes on from before the last few rows, set those aside as strays."""
        ids = self.recent.id
        above = ids[ids > misfit]
        # If some are far ahead, the others may just have overtaken the misfit.
        if len(far := above[above - misfit > max(self._window, JUMP)]):
            above = far
        elif misfit in ids:
            return False
        below = len(ids) - len(above)
        # With nothing before them, several rows are rather the last ones before a restart.
        if not 0 < len(above) <= (STRAYS_IN_A_ROW if below else 1):
            return False
        stray = self.held.id >= above[0]
        aside.append(Aside(self.held[stray], Leftover.STRAY_ID))
        self.recent, self.held = self.recent[:below], self.held[~stray]
        return True

    def _fell_alone(self, backlog: Backlog) -> bool | None:
        """Say whether the ids go on after the misfit, or None while the next row has not come.

        A counter that had restarted could not pass so many of its earlier ids in one step.
        """
        misfit, *following = backlog.rows.id[:2].tolist()
        many = np.count_nonzero(self.recent.id > np.uint64(misfit)) >= STRAYS_IN_A_ROW
        if not many and self.top - misfit <= JUMP:
            return False
        if not following:
            return False if backlog.ended else None
        return bool(following[0] > self.top and (many or following[0] - self.top <= JUMP))


class RestartWatch:
    """Tells a node where its ids restart, by the very rules that the channel applies.

    Args:
        window: The channel's ``reorder_window``.
        cursor: That of the first batch to come.
        recent: The :attr:`recent` rows of an earlier watch.
    """

    def __init__(self, window: int, cursor: int = 0, recent: Outcomes | None = None) -> None:
        self._window, self._backlog = window, Backlog(cursor)
        self._stream = IdStream(window, recent or Outcomes(), Outcomes())

    @property
    def recent(self) -> Outcomes:
        return self._stream.recent

    @property
    def next_id(self) -> int:
        """One more than the highest id since the last restart, not counting strays."""
        return self._stream.sure_top(self.recent.id[:0]) + 1

    def follow(self, batch: Outcomes) -> int | None:
        """Return the cursor of the row with which the ids last restarted, if this batch shows one.

        That row may be the last one of the batch before.
        """
        self._backlog.put(batch)
        restart = None
        while True:
            self._stream.admit(self._backlog, len(self._backlog))
            self._stream.held = Outcomes()
            if not self._stream.restarted:
                return restart
            restart = self._backlog.cursor
            self._stream = IdStream(self._window, Outcomes(), Outcomes())
