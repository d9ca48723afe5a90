"""Where in the nodes' spools a new run begins, when the sequencers may have restarted since.

Rows may be paired only if both nodes count on from the last run, or both have started afresh.
"""

import contextlib
import functools
import logging
import time
from collections.abc import Mapping

from distimator.core import SIDES, InputError
from distimator.drivers import REORDER_WINDOW, CoincidenceChannel
from distimator.storage import NodePosition

from .messages import Message
from .remote import RemoteDetector

_LOOK_S = 0.25
_PATIENCE_S = 1.5
_log = logging.getLogger(__name__)


def remotes(channel: CoincidenceChannel) -> dict[str, RemoteDetector]:
    return {s: d for s, d in channel.detectors.items() if isinstance(d, RemoteDetector)}


def first_positions(
    channel: CoincidenceChannel, statuses: Mapping[str, Message], *, from_now: bool
) -> dict[str, NodePosition]:
    """Return where a new run claims each node, or refuse nodes that it cannot begin with."""
    if [statuses.get(side, {}).get("snapshot", {}).get("name") for side in SIDES] == [
        "bob",
        "alice",
    ]:
        raise InputError(
            "the node given as alice is named bob, and bob's alice; swap the addresses"
        )
    for side, status in statuses.items():
        if status["claimed"]:
            raise ConnectionRefusedError(
                f"{side}'s node is serving another run; stop or resume that run, or if its file is "
                "lost, free the nodes with the command 'distimator free'"
            )
    doubtful = [s for s, each in statuses.items() if each["restart_cursor"] > each["committed"]]
    if doubtful and not from_now and not _new_simulation(statuses):
        restarted = [side for side in doubtful if _restarted(statuses[side])]
        if restarted != doubtful or not _can_follow(channel, statuses):
            raise ConnectionRefusedError(
                f"{doubtful[0]}'s node holds rows from both sides of a restart of the trial ids; "
                "restart both sequencers, or if they already count alike, skip those rows with "
                "`from_now`"
            )
    cursor = "head" if from_now else "committed"
    return {
        s: NodePosition(spool=each["spool"], cursor=each[cursor]) for s, each in statuses.items()
    }


def begin_at_restart(channel: CoincidenceChannel) -> None:
    """Keep claimed nodes' rows from the channel until it is known which of them belong together."""
    nodes = remotes(channel)
    statuses = {side: remote.status() for side, remote in nodes.items()}
    used = any(each["committed"] or each["began"] for each in statuses.values())
    if used and _can_follow(channel, statuses) and not _new_simulation(statuses):
        beginning = _Beginning(nodes, statuses)
        for side, remote in nodes.items():
            remote.hold_back(functools.partial(beginning.first_cursor, side))


class _Beginning:
    def __init__(self, nodes: dict[str, RemoteDetector], statuses: dict[str, Message]) -> None:
        self._nodes, self._then, self._now = nodes, statuses, dict(statuses)
        self._looked = time.monotonic()
        self._told = False

    def first_cursor(self, side: str, timeout_s: float) -> int | str | None:
        """Return where this node's pairing begins; or why it cannot; or None if it is too early."""
        if (verdict := self._verdict(side)) is not None:
            return verdict
        time.sleep(max(min(timeout_s, self._looked + _LOOK_S - time.monotonic()), 0))
        if time.monotonic() >= self._looked + _LOOK_S:
            for each, remote in self._nodes.items():
                with contextlib.suppress(ConnectionError):  # the run rides out a node's absence
                    self._now[each] = remote.status(timeout_s=_PATIENCE_S)
            self._looked = time.monotonic()
        return self._verdict(side)

    def _verdict(self, side: str) -> int | str | None:
        if any(self._now[each]["spool"] != then["spool"] for each, then in self._then.items()):
            return 0  # that node refuses the read, and says why
        restarted = [each for each in self._now if self._has_restarted(each)]
        behind = [s for s, then in self._then.items() if s not in restarted and then["committed"]]
        if restarted and behind:
            return self._wait_for(behind[0], restarted[0])
        if side in restarted:
            return int(self._now[side]["began"])
        # Rows left at one node alone are held, until the other's first rows show how it counts.
        holding = all(
            self._counts_on(s) or t["head"] > t["committed"] for s, t in self._then.items()
        )
        ended = any(each["ended"] for each in self._now.values())
        return 0 if restarted or holding or ended or self._counts_on(side) else None

    def _wait_for(self, behind: str, ahead: str) -> str | None:
        problem = f"{ahead}'s trial ids have restarted, and {behind}'s have not"
        if self._counts_on(behind) or self._now[behind]["ended"]:
            return (
                f"{problem}; restart both sequencers and begin a new run, with `from_now` if they "
                "already count alike"
            )
        if not self._told:
            self._told = True
            _log.warning("%s; the run waits for that", problem)
        return None

    def _has_restarted(self, side: str) -> bool:
        return _restarted({**self._now[side], "committed": self._then[side]["committed"]})

    def _counts_on(self, side: str) -> bool:
        return bool(self._now[side]["next_id"] > self._then[side]["next_id"])


def _restarted(status: Message) -> bool:
    """Say whether no run has had any row since the node's ids last restarted."""
    return bool(status["began"] and status["began"] >= status["committed"])


def _new_simulation(statuses: Mapping[str, Message]) -> bool:
    """A new simulator that runs ahead has no rows from an earlier experiment."""
    return all(each["simulated"] and not each["committed"] for each in statuses.values())


def _restarted_midway(statuses: Mapping[str, Message]) -> bool:
    """Say whether, before any run, one node's ids restarted while the other's went on.

    The other's count then matches all of that node's rows better than those since the restart.
    """
    restarted = [each for each in statuses.values() if each["began"]]
    others = [each for each in statuses.values() if not each["began"]]
    if not restarted or not others or restarted[0]["committed"] or others[0]["committed"]:
        return False
    return bool(others[0]["next_id"] - restarted[0]["next_id"] > restarted[0]["began"] / 2)


def _can_follow(channel: CoincidenceChannel, statuses: Mapping[str, Message]) -> bool:
    """A node finds restarts for a channel that pairs by id, with the usual window."""
    return (
        channel.settings["pair_by"] == "id"
        and channel.settings["reorder_window"] <= REORDER_WINDOW
        and all(each["version"] > 1 for each in statuses.values())
        and not _restarted_midway(statuses)
    )
