"""Tells one node's new rows from its repeats, and notices when its ids start again."""

from dataclasses import dataclass

import numpy as np

from ..outcomes import Outcomes


@dataclass(frozen=True, kw_only=True)
class Admitted:
    """A batch sorted into new rows (in order of id), copies, and all from a restart onwards."""

    new: Outcomes
    duplicates: Outcomes
    restarted: Outcomes


class IdStream:
    """Remembers the last ``window`` ids of one node.

    A row that does not raise the highest id is harmless in two cases: it is an exact copy of a
    remembered row, or it fills a hole in the window and did not happen after the newest row.
    Anything else means that the id now names another triplet.
    """

    def __init__(self, window: int, recent: Outcomes | None = None) -> None:
        self.window = window
        self.recent = Outcomes() if recent is None else recent

    @property
    def top(self) -> int:
        """The highest id so far, or -1."""
        return int(self.recent.id[-1]) if len(self.recent) else -1

    def admit(self, rows: Outcomes) -> Admitted:
        none = rows[:0]
        if not len(rows) or (int(rows.id[0]) > self.top and (rows.id[1:] > rows.id[:-1]).all()):
            self._remember(Outcomes.concatenate([self.recent, rows[-self.window - 1 :]]))
            return Admitted(new=rows, duplicates=none, restarted=none)

        known = len(self.recent)
        seen = Outcomes.concatenate([self.recent, rows])
        _, firsts, group = np.unique(seen.id, return_index=True, return_inverse=True)
        original = firsts[group]
        repeat = original != np.arange(len(seen))
        behind = np.maximum.accumulate(seen.id) - seen.id
        wrong = behind > self.window
        for column in seen.columns().values():
            wrong |= column != column[original]
        newest_ps = np.maximum.accumulate(seen.time_ps)
        wrong[1:] |= (behind[1:] > 0) & ~repeat[1:] & (seen.time_ps[1:] > newest_ps[:-1])

        end = int(wrong.argmax()) if wrong.any() else len(seen)
        firsts = firsts[firsts < end]
        self._remember(seen[firsts[-self.window - 1 :]])
        return Admitted(
            new=seen[firsts[firsts >= known]],
            duplicates=seen[np.flatnonzero(repeat[:end])],
            restarted=seen[end:],
        )

    def _remember(self, ordered: Outcomes) -> None:
        self.recent = ordered[-self.window - 1 :]
