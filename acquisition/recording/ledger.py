"""Stores what the channel finds, estimates from what is stored, and acknowledges what is synced."""

import time
from collections.abc import Callable
from dataclasses import replace

import numpy as np

from distimator.core import BITS, Leftover
from distimator.drivers import CoincidenceChannel, Coincidences
from distimator.estimator import Alarm, OnlineEstimator, Triplets, check_losses
from distimator.storage import NodePosition, Progress, RunFile, RunWriter, Selection

from .session import remotes

_COMMIT_S = 0.25
_HEARTBEAT_S = 1.0
_COMMIT_ROWS = 1 << 19
_SILENT_INTERVALS = 20  # mean intervals; a working Poisson source is that late once in 5·10⁸ rows
_UNMATCHED_ROWS = 10  # so that a ragged first second does not latch an alarm


class Ledger:
    """The recorder's books. One thread uses it; ``progress`` may be read from any."""

    def __init__(
        self,
        channel: CoincidenceChannel,
        writer: RunWriter,
        *,
        silent_after_s: float,
        on_alarm: Callable[[Alarm], None],
    ) -> None:
        self.writer = writer
        self.progress = writer.checkpoint.progress
        self.ids_restarted = False
        self._channel = channel
        self._silent_after_s, self._on_alarm = silent_after_s, on_alarm
        run = RunFile(writer.path)
        self.estimator = OnlineEstimator(target=run.target)
        for batch in run.batches((*BITS, "frame"), Selection().of_segments(run)):
            self.estimator.update(**batch)
        marks = [(e["name"], e["excluded"]) for e in run.events if e["kind"] == "segment"]
        self._segment = marks[-1] if marks else ("", False)
        self._committed_at = time.monotonic()
        self._began = self._committed_at - self.progress.elapsed_s
        self._last_triplet_unix_s = self.progress.last_triplet_unix_s
        self._cursors = channel.cursors()

    @property
    def elapsed_s(self) -> float:
        return time.monotonic() - self._began

    def add_triplets(self, triplets: Triplets, segment: str, *, excluded: bool) -> None:
        if not len(triplets):
            return
        if self._segment != (segment, excluded):
            self._segment = segment, excluded
            self.writer.add_event("segment", name=segment, excluded=excluded)
        self.writer.add_triplets(triplets)
        self._last_triplet_unix_s = time.time()
        if not excluded:
            self.estimator.update(**triplets.bits())

    def add_leftovers(self, found: Coincidences) -> None:
        self.writer.add_leftovers(found.leftovers)
        self.ids_restarted |= any(
            np.any(r["why"] == Leftover.IDS_RESTARTED) for r in found.leftovers
        )

    def commit_due_in_s(self) -> float:
        new = self.writer.stored - self.progress.stored
        if new >= _COMMIT_ROWS:
            return 0.0
        changed = new or self._channel.cursors() != self._cursors
        return self._committed_at + (_COMMIT_S if changed else _HEARTBEAT_S) - time.monotonic()

    def commit(
        self,
        *,
        paused: bool,
        ended: str | None = None,
        failure: str | None = None,
        fixed_size: bool = False,
    ) -> None:
        channel, known = self._channel, self.progress.tally.alarms
        losses = channel.losses()
        tally = self.estimator.tally().with_alarms(known).with_alarms(self._silences())
        if ended or sum(each.unmatched + each.lost for each in losses.values()) >= _UNMATCHED_ROWS:
            alarms = check_losses(self.writer.stored, losses)
            tally = tally.with_alarms(
                replace(each, triplet=tally.counts.triplets) for each in alarms
            )
        raised = [alarm for alarm in tally.alarms if alarm not in known]
        for alarm in raised:
            self.writer.add_event(
                "alarm", code=alarm.code, message=alarm.message, triplet=alarm.triplet
            )
        if ended:
            self.writer.add_event("end", reason=ended, failure=failure)
        progress = Progress(
            unix_s=time.time(),
            stored=self.writer.stored,
            elapsed_s=self.elapsed_s,
            rate=channel.rate.get(),
            last_triplet_unix_s=self._last_triplet_unix_s,
            tally=tally,
            losses=losses,
            accidental_share=channel.accidental_share.get()
            if channel.settings["pair_by"] == "time"
            else None,
            paused=paused,
            ended=ended,
            failure=failure,
            fixed_size=fixed_size,
        )
        self._cursors, state = channel.cursors(), channel.state()
        nodes = {
            side: replace(
                self.writer.checkpoint.nodes.get(side, NodePosition()),
                cursor=cursor,
                next_id=_next_id(state.get(f"{side}_recent")),
            )
            for side, cursor in self._cursors.items()
        }
        self.writer.commit(progress, nodes, state)
        self.progress, self._committed_at = progress, time.monotonic()
        for side, remote in remotes(channel).items():
            remote.commit(self._cursors[side])
        for alarm in raised:
            self._on_alarm(alarm)

    def _silences(self) -> list[Alarm]:
        usual_s = self.elapsed_s / self.writer.stored if self.writer.stored else 0.0
        limit_s = max(self._silent_after_s, _SILENT_INTERVALS * usual_s)
        silent = [side for side, s in self._channel.silence_s().items() if s > limit_s]
        if not silent:
            return []
        message = (
            f"No row came from {' or '.join(silent)} for {limit_s:.0f} s. Check the node, its "
            "network link and its sequencer. Rows that a node has spooled are not lost."
        )
        return [
            Alarm(code="silent_node", message=message, triplet=self.progress.tally.counts.triplets)
        ]


def _next_id(recent: np.ndarray | None) -> int:
    return int(recent["id"][-1]) + 1 if recent is not None and len(recent) else 0
