"""Notices when trials stop coming, and when they come again."""

import time
from collections.abc import Mapping, Sequence
from dataclasses import replace

from distimator.estimator import Alarm
from distimator.storage import Episode, Progress

_LATE_INTERVALS = 20  # mean intervals; a working Poisson source is that late once in 5·10⁸ rows
_SHOWN = 50  # ended episodes in each checkpoint
_WITHOUT_PARTNERS = {
    "id": "Check that they number their trials alike, and agree on the heralds and the circuit.",
    "time": "The run waits for a peak in their time differences, as the source may be off. If it "
    "is on, check the wiring, that the times are in picoseconds, and the clocks.",
}


class Outages:
    """Keeps a run's episodes. ``least_s`` is the shortest gap that can count as one."""

    def __init__(
        self, least_s: float, progress: Progress, earlier: Sequence[Episode], pair_by: str = "id"
    ) -> None:
        self._least_s, self._episodes = least_s, list(earlier)
        self._advice = _WITHOUT_PARTNERS[pair_by]
        self._open = {each.side: k for k, each in enumerate(earlier) if each.end_unix_s is None}
        self._stored, self._stored_at = progress.stored, time.monotonic()
        self._expected_since = self._stored_at
        idle_s = sum((each.end_unix_s or progress.unix_s) - each.start_unix_s for each in earlier)
        self._working_s = max(progress.elapsed_s - idle_s, 0.0) if progress.stored else 0.0

    @property
    def limit_s(self) -> float:
        return max(self._least_s, _LATE_INTERVALS * self._working_s / max(self._stored, 1))

    @property
    def latest(self) -> tuple[Episode, ...]:
        older = [self._episodes[k] for k in self._open.values() if k < len(self._episodes) - _SHOWN]
        return (*older, *self._episodes[-_SHOWN:])

    def count(self, triplets: int) -> None:
        now = time.monotonic()
        if self._stored:  # an outage counts only up to the limit, or it would hide the next
            self._working_s += min(now - self._stored_at, self.limit_s)
        self._stored, self._stored_at, self._expected_since = self._stored + triplets, now, now

    def update(self, silence_s: Mapping[str, float]) -> list[Episode]:
        """Return the episodes that have just begun or ended."""
        now, limit_s = time.monotonic(), self.limit_s
        changed = []
        for side, quiet_s in silence_s.items():
            if (quiet_s > limit_s) != (side in self._open):
                changed.append(self._toggle("silent_node", side, quiet_s))
            if side in self._open and None not in self._open:
                self._expected_since = now
        # Both nodes must have sent rows for that long, or it is they who have fallen silent.
        barren_s = now - self._expected_since
        if None in self._open:
            if self._stored > self._episodes[self._open[None]].row:
                changed.append(self._toggle("nothing_stored", None, now - self._stored_at))
        elif barren_s - max(silence_s.values()) > limit_s:
            changed.append(self._toggle("nothing_stored", None, barren_s))
        return changed

    def alarm(self, code: str, triplet: int) -> Alarm:
        """Return the one alarm that stands for all the episodes of a kind."""
        now = [side for side in self._open if side]
        past = [each.side for each in self._episodes if each.code == code and each.end_unix_s]
        gap = _seconds(self.limit_s)
        if code == "silent_node":
            message = (
                f"No row came from {' or '.join(now)} for {gap}. Check the node, its network link "
                "and its sequencer. Rows that a node has spooled are not lost."
            )
            times = {side: past.count(side) for side in past}
            message += "".join(
                f" Before that, {s} was silent {_times(n)}." for s, n in times.items()
            )
        else:
            message = f"Both nodes sent rows for {gap}, and no trial came of them. {self._advice}"
            if past:
                message += f" It had happened {_times(len(past))} before."
        return Alarm(code=code, message=message, triplet=triplet)

    def _toggle(self, code: str, side: str | None, ago_s: float) -> Episode:
        when = time.time() - ago_s
        if side in self._open:
            k = self._open.pop(side)
            self._episodes[k] = replace(self._episodes[k], end_unix_s=when)
            return self._episodes[k]
        self._open[side] = len(self._episodes)
        self._episodes.append(Episode(code=code, side=side, start_unix_s=when, row=self._stored))
        return self._episodes[-1]


def recovery(episode: Episode) -> Alarm:
    """Say that an episode is over."""
    what = f"Rows come from {episode.side}" if episode.side else "Trials are stored"
    gap_s = (episode.end_unix_s or time.time()) - episode.start_unix_s
    return Alarm(code=episode.code, message=f"{what} again, after {_seconds(gap_s)}.")


def _seconds(seconds: float) -> str:
    return f"{seconds:,.3g} s" if seconds < 100 else f"{seconds:,.0f} s"


def _times(count: int) -> str:
    return "once" if count == 1 else f"{count:,} times"
