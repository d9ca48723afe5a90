"""Pairs the two nodes' rows by triplet id."""

import math
from typing import Any

import numpy as np
from numpy.typing import NDArray

from distimator.core import SIDES, Leftover

from ..outcomes import Outcomes
from .backlog import Backlog
from .coincidences import Coincidences, Records, from_records, join, to_records
from .id_stream import IdStream


class IdPairing:
    """Takes rows only as far as both nodes have come, so that few are ever held.

    A held row is given up once the other node is ``window`` ids past it, or has promised by a
    watermark that it will not come.
    """

    def __init__(self, window: int) -> None:
        self.failure: str | None = None
        self._window = window
        self._streams = [IdStream(window), IdStream(window)]
        self._held = [Outcomes(), Outcomes()]

    def pair(self, alice: Backlog, bob: Backlog, limit: int, *, force: bool) -> Coincidences:
        backlogs = (alice, bob)
        leftovers: list[list[Records]] = [[], []]
        common = min(self._reach(side, backlogs[side], limit) for side in (0, 1))
        for side, backlog in enumerate(backlogs):
            count = _leading(backlog.rows.id[:limit], common)
            if force and len(backlog) >= len(backlogs[1 - side]):
                count = max(count, len(backlog) // 2)
            self._admit(side, backlog.take(count), leftovers[side])

        ids = [held.id for held in self._held]
        if len(ids[0]) <= limit and np.array_equal(ids[0], ids[1]):
            partners, self._held = self._held, [held[:0] for held in self._held]
            return join(partners[0], partners[1], leftovers)

        partners = []
        for side, held in enumerate(self._held):
            paired = np.isin(ids[side], ids[1 - side], assume_unique=True)
            horizon = self._horizon(1 - side, backlogs[1 - side])
            if force:
                horizon = max(horizon, self._streams[side].top - self._window)
            alone = ~paired
            alone[_leading(held.id, horizon - 1) :] = False
            paired[np.flatnonzero(paired)[limit:]] = False
            partners.append(held[paired])
            leftovers[side].append(to_records(held[alone], Leftover.NO_PARTNER))
            self._held[side] = held[~(paired | alone)]
        return join(partners[0], partners[1], leftovers)

    def held(self) -> tuple[int, int]:
        return len(self._held[0]), len(self._held[1])

    def state(self) -> dict[str, NDArray[Any]]:
        state = {}
        for side, stream, held in zip(SIDES, self._streams, self._held, strict=True):
            state[f"{side}_recent"] = to_records(stream.recent, Leftover.NO_PARTNER)
            state[f"{side}_waiting"] = to_records(held, Leftover.NO_PARTNER)
        return state

    def restore(self, state: dict[str, NDArray[Any]]) -> None:
        self._streams = [IdStream(self._window, from_records(state[f"{s}_recent"])) for s in SIDES]
        self._held = [from_records(state[f"{side}_waiting"]) for side in SIDES]

    def _reach(self, side: int, backlog: Backlog, limit: int) -> float:
        """Return the highest id that this node will have passed once its next rows are taken."""
        reach = self._streams[side].top
        if len(backlog):
            reach = max(reach, int(backlog.rows.id[:limit].max()))
        if len(backlog) > limit:
            return reach
        return math.inf if backlog.ended else max(reach, backlog.watermark - 1)

    def _horizon(self, side: int, backlog: Backlog) -> float:
        """Return the id below which this node has no more rows to give."""
        promised = math.inf if backlog.ended else backlog.watermark
        if promised and len(backlog):
            promised = min(promised, int(backlog.rows.id.min()))
        return max(promised, self._streams[side].top - self._window)

    def _admit(self, side: int, rows: Outcomes, leftovers: list[Records]) -> None:
        stream, held = self._streams[side], self._held[side]
        admitted = stream.admit(rows)
        if len(admitted.duplicates):
            leftovers.append(to_records(admitted.duplicates, Leftover.DUPLICATE))
        if len(admitted.restarted):
            leftovers.append(to_records(admitted.restarted, Leftover.IDS_RESTARTED))
            self.failure = (
                f"{SIDES[side]}'s triplet ids restarted (id {admitted.restarted.id[0]} came after "
                f"{stream.top}), so nothing later is matched; restart both sequencers together "
                "and begin a new run with --from-now"
            )
        merged = Outcomes.concatenate([held, admitted.new])
        if len(held) and len(admitted.new) and admitted.new.id[0] < held.id[-1]:
            merged = merged[np.argsort(merged.id, kind="stable")]
        self._held[side] = merged


def _leading(ids: NDArray[np.uint64], highest: float) -> int:
    """Count the ids that come before the first one above ``highest``."""
    if highest < 0:
        return 0
    above = ids > np.uint64(min(highest, 2**64 - 1))
    return int(above.argmax()) if above.any() else len(ids)
