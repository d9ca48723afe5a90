"""Pairs the two nodes' rows by trial id."""

import numpy as np
from numpy.typing import NDArray

from distimator.core import SIDES, Columns, Leftover
from distimator.estimator import Catalogue

from ..outcomes import Outcomes
from .backlog import Backlog
from .coincidences import Aside, Partners, from_records, to_records
from .id_stream import IdStream
from .strays import TELLING_ROWS

_HELD_IN_DOUBT = 1 << 14  # rows that are held for a node whose jump ahead may be a stray id


class IdPairing:
    """Takes rows only as far as both nodes have come, so that few are ever held.

    A held row is given up once the other node is ``window`` ids past it, or has promised by a
    watermark that it will not come.
    """

    def __init__(self, window: int) -> None:
        self.failure: str | None = None
        self._window = window
        self._streams = [IdStream(window, Outcomes(), Outcomes()) for _ in SIDES]

    def pair(self, alice: Backlog, bob: Backlog, limit: int, *, force: bool) -> Partners:
        backlogs, streams = (alice, bob), self._streams
        counts = self._due(backlogs, limit, force)
        leftovers = [streams[side].admit(backlogs[side], counts[side]) for side in (0, 1)]
        for side, stream in enumerate(streams):
            if stream.restarted:
                rows = backlogs[side].take(counts[side])
                leftovers[side].append(Aside(rows, Leftover.IDS_RESTARTED))
                self.failure = (
                    f"{SIDES[side]}'s trial ids restarted (id {rows.id[0]} came after "
                    f"{stream.top}), so nothing later is matched; restart both sequencers together "
                    "and begin a new run. If the sequencer hands over all its rows so far each "
                    "time, let it hand over only the new ones"
                )

        held = [stream.held for stream in streams]
        if len(held[0]) <= limit and np.array_equal(held[0].id, held[1].id):
            streams[0].held = streams[1].held = Outcomes()
            return Partners(held[0], held[1], leftovers)

        partners = []
        for side, stream in enumerate(streams):
            rows = held[side]
            paired = np.isin(rows.id, held[1 - side].id, assume_unique=True)
            horizon = self._horizon(1 - side, backlogs[1 - side])
            if force:
                horizon = max(horizon, stream.sure_top(rows.id[:0]) - self._window)
            alone = ~paired
            alone[_leading(rows.id, horizon - 1) :] = False
            paired[np.flatnonzero(paired)[limit:]] = False
            partners.append(rows[paired])
            leftovers[side].append(Aside(rows[alone], Leftover.NO_PARTNER))
            stream.held = rows[~(paired | alone)]
        return Partners(partners[0], partners[1], leftovers)

    def held(self) -> tuple[int, int]:
        return len(self._streams[0].held), len(self._streams[1].held)

    def state(self, catalogue: Catalogue) -> Columns:
        state = {}
        for side, stream in zip(SIDES, self._streams, strict=True):
            state[f"{side}_recent"] = to_records(
                Aside(stream.recent, Leftover.NO_PARTNER), catalogue
            )
            state[f"{side}_waiting"] = to_records(
                Aside(stream.held, Leftover.NO_PARTNER), catalogue
            )
        return state

    def restore(self, state: Columns, catalogue: Catalogue) -> None:
        for side, stream in zip(SIDES, self._streams, strict=True):
            stream.recent = from_records(state[f"{side}_recent"], catalogue)
            stream.held = from_records(state[f"{side}_waiting"], catalogue)

    def _due(self, backlogs: tuple[Backlog, Backlog], limit: int, force: bool) -> list[int]:
        """Return how many rows to take from each backlog."""
        reach, sure = zip(*(self._reach(s, backlogs[s], limit) for s in (0, 1)), strict=True)
        counts = []
        for side, stream in enumerate(self._streams):
            ids, other = backlogs[side].rows.id, 1 - side
            count = _leading_past_strays(ids, min(reach), limit, stream.top)
            room = max(self._window + _HELD_IN_DOUBT - len(stream.held), 0)
            if count > room:
                count = min(count, room + int(np.count_nonzero(_up_to(ids[:count], sure[other]))))
            if len(ids) > limit:  # rows that can have no partner do not count towards the limit
                awaited = self._streams[other].held.id[:1].tolist()
                hopeless = min([self._horizon(other, backlogs[other]), *awaited]) - 1
                count = max(count, _leading(ids, hopeless))
            if force and len(ids) >= len(backlogs[other]):
                count = max(count, len(ids) // 2)
            counts.append(count)
        return counts

    def _reach(self, side: int, backlog: Backlog, limit: int) -> tuple[float, float]:
        """Return the highest id of this node after its next rows: as it seems, and for sure."""
        stream, ids = self._streams[side], backlog.rows.id[:limit]
        promised = -1 if len(backlog) > limit else backlog.promised - 1
        highest = int(ids.max()) if len(ids) else -1
        return max(highest, stream.top, promised), max(stream.sure_top(ids), promised)

    def _horizon(self, side: int, backlog: Backlog) -> float:
        """Return the id below which this node has no more rows to give."""
        ids, promised = backlog.rows.id, backlog.promised
        if promised and len(ids):
            promised = min(promised, int(ids.min()))
        # Its next rows count before they are taken, or a late start would hold all the other's.
        front = ids[:TELLING_ROWS]
        passed = min([self._streams[side].sure_top(front) - self._window, *front.tolist()])
        return max(promised, passed)


def _up_to(ids: NDArray[np.uint64], highest: float) -> NDArray[np.bool_]:
    if highest < 0:
        return np.zeros(len(ids), np.bool_)
    return ids <= np.uint64(min(highest, 2**64 - 1))


def _leading(ids: NDArray[np.uint64], highest: float) -> int:
    """Count the ids that come before the first one above ``highest``."""
    within = _up_to(ids, highest)
    return len(ids) if within.all() else int(within.argmin())


def _leading_past_strays(ids: NDArray[np.uint64], highest: float, limit: int, top: int) -> int:
    """As :func:`_leading`, but never stop at ids that the following rows show to be too high."""
    count = 0
    while count <= limit:
        count += _leading(ids[count:limit], highest)
        if count == len(ids):
            break
        start = max(count - 1, 0)
        near = ids[start : count + TELLING_ROWS]
        before = max(top, int(ids[count - TELLING_ROWS]) if count >= TELLING_ROWS else -1)
        goes_on = (near < np.maximum.accumulate(near)) & ~_up_to(near, before)
        goes_on &= _up_to(near, highest)
        if not goes_on.any():
            break
        count = start + int(goes_on.argmax()) + 1
    return count
