"""Stores what the channel finds, estimates from what is stored, and acknowledges what is synced."""

import time
from dataclasses import dataclass, replace
from functools import cache, partial

import numpy as np

from distimator.core import InputError, Leftover, checks
from distimator.drivers import CoincidenceChannel, Coincidences
from distimator.estimator import (
    Alarm,
    Losses,
    Noise,
    Settings,
    Tally,
    Triplets,
    check_losses,
    inputs_of,
    wait_columns_among,
)
from distimator.storage import Episode, NodePosition, Progress, RunFile, RunWriter, placed

from ..wire.beginning import remotes
from .accidentals import AccidentalsBook
from .notifying import Notifier
from .outages import Outages, recovery

_COMMIT_S = 0.25
_HEARTBEAT_S = 1.0
_COMMIT_ROWS = 1 << 19
_UNMATCHED_ROWS = 10  # so that a ragged first second does not latch an alarm
# Yesterday's leftovers say nothing about today's link.
_NO_LOSS = (Leftover.DUPLICATE, Leftover.AFTER_STOP, Leftover.BEFORE_RESTART)


@dataclass(frozen=True)
class Label:
    """What a segment's event says. ``size`` is that of a block, as it was asked for."""

    name: str
    excluded: bool = False
    size: int | None = None


class Ledger:
    """The recorder's books. One thread uses it; ``progress`` may be read from any."""

    def __init__(
        self,
        channel: CoincidenceChannel,
        writer: RunWriter,
        notifier: Notifier,
        *,
        silent_after_s: float,
    ) -> None:
        self.writer, self.run = writer, RunFile(writer.path)
        self.progress = writer.checkpoint.progress
        self.noise, self.estimator = self.run.noise, self.run.recount()
        self.ids_restarted = False
        self._channel, self._notifier = channel, notifier
        segments = self.run.segments
        self._label = Label(segments[-1].name, segments[-1].excluded) if segments else Label("")
        self._counted = [(each.start, each.stop) for each in segments if not each.excluded]
        pair_by = channel.settings["pair_by"]
        self._outages = Outages(silent_after_s, self.progress, self.run.episodes, pair_by)
        self._accidentals = AccidentalsBook(self.progress) if pair_by == "time" else None
        earlier = self.progress.losses.values()
        self._lost = sum(each.lost for each in earlier)
        # The rows unmatched or lost among counted trials. An earlier session's may be a pause's.
        self._alone: float = self.counts_every_row * sum(e.unmatched + e.lost for e in earlier)
        self._value_at = cache(writer.value_at)
        self._ids_below = self._value_at("id", writer.stored - 1) + 1 if writer.stored else 0
        self._committed_at = time.monotonic()
        self._began = self._committed_at - self.progress.elapsed_s
        self._last_triplet_unix_s = self.progress.last_triplet_unix_s
        self._cursors = channel.cursors()

    @property
    def elapsed_s(self) -> float:
        return time.monotonic() - self._began

    @property
    def accidental_share(self) -> float | None:
        return self._accidentals.counted_share if self._accidentals else None

    @property
    def counts_every_row(self) -> bool:
        return sum(stop - start for start, stop in self._counted) == self.writer.stored

    def add_triplets(self, triplets: Triplets, label: Label, accidental_share: float) -> None:
        if not len(triplets):
            return
        book = self._accidentals
        if label != self._label or (label.size and label is not self._label):
            more: dict[str, float] = {"size": label.size} if label.size else {}
            if book:
                more["by_chance"] = book.mark()
            self.writer.add_event("segment", name=label.name, excluded=label.excluded, **more)
        elif book and book.share_changes(len(triplets), accidental_share):
            self.writer.add_event("background", by_chance=book.mark())
        if book:
            book.add(len(triplets), accidental_share, excluded=label.excluded)
        self._label, start = label, self.writer.stored
        self.writer.add_triplets(triplets)
        self._ids_below = max(self._ids_below, int(triplets.id.max()) + 1)
        self._outages.count(len(triplets))
        self._last_triplet_unix_s = time.time()
        if not label.excluded:
            self.estimator.update(**inputs_of(triplets.columns()))
            if self._counted and self._counted[-1][1] == start:
                start = self._counted.pop()[0]
            self._counted.append((start, self.writer.stored))

    def calibrate(self, calibration: Noise, from_id: int | None) -> int:
        """Begin a calibration, by default with the next trial. Return the id where it begins."""
        if from_id is None:
            from_id = max(self._ids_below, self._channel.next_id())
        elif from_id < self._ids_below:
            raise InputError(
                f"the trials up to id {self._ids_below - 1:,} are already counted, so `from_id` "
                f"cannot be {from_id:,}; for earlier ones, analyze the run with a list of settings"
            )
        noise = self.noise.calibrated_again(
            checks.whole("from_id", from_id, 0, 2**64 - 1), calibration
        )
        run = self.run
        Settings.of(
            noise=noise,
            method=run.header.settings.get("method"),
            predict=run.predict,
            circuits=run.circuits,
            define=run.catalogue,
        )
        wait_columns_among(noise, run.own_columns)
        self.estimator.calibrate(noise)
        self.writer.add_event("calibration", from_id=from_id, noise=calibration.to_dict())
        self.noise = noise
        return from_id

    def add_leftovers(self, found: Coincidences) -> None:
        self.writer.add_leftovers(found.leftovers)
        for rows in filter(len, found.leftovers):
            self.ids_restarted |= bool(np.any(rows["why"] == Leftover.IDS_RESTARTED))

    def charge(self, found: Coincidences, ids: range, share: float) -> float:
        """Hold a read's losses among these ids against the counted trials, and return how many.

        Lost rows, and rows paired by time, have no such id, so ``share`` of them are taken.
        """
        before, self._lost = self._lost, sum(e.lost for e in self._channel.losses().values())
        alone, by_time = share * (self._lost - before), self._channel.settings["pair_by"] == "time"
        for rows in filter(len, found.leftovers):
            own = rows["id"][~np.isin(rows["why"], _NO_LOSS)]
            among = int(np.sum((own >= ids.start) & (own <= ids.stop - 1))) if ids else 0
            alone += share * len(own) if by_time else among
        self._alone += alone
        return alone

    def commit_due_in_s(self) -> float:
        if self.writer.waiting_rows >= _COMMIT_ROWS:
            return 0.0
        changed = self.writer.waiting_rows or self._channel.cursors() != self._cursors
        return self._committed_at + (_COMMIT_S if changed else _HEARTBEAT_S) - time.monotonic()

    def commit(
        self,
        *,
        paused: bool,
        ended: str | None = None,
        failure: str | None = None,
        fixed_size: bool = False,
    ) -> None:
        channel, losses = self._channel, self._channel.losses()
        episodes = self._note_outages()
        begun = [each.code for each in episodes if each.end_unix_s is None]
        tally, raised = self._tally(begun, ended=bool(ended))
        for alarm in raised:
            self.writer.add_event(
                "alarm",
                code=alarm.code,
                message=alarm.message,
                triplet=alarm.triplet,
                began=alarm.began,
                id=alarm.id,
                time_s=alarm.time_s,
                before=alarm.before,
                after=alarm.after,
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
            accidental_share=self.accidental_share,
            by_chance=self._accidentals.stored if self._accidentals else None,
            paused=paused,
            ended=ended,
            failure=failure,
            fixed_size=fixed_size,
            episodes=self._outages.latest,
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
        if not self.writer.displaced:
            for side, remote in remotes(channel).items():
                remote.commit(self._cursors[side])
        for each in episodes:
            if each.end_unix_s is not None:
                self._notifier.recovered(recovery(each))
        for alarm in raised:
            self._notifier.alarm(alarm)

    def _tally(self, begun: list[str], *, ended: bool) -> tuple[Tally, list[Alarm]]:
        """Return the tally with every alarm so far, and the new alarms in their order.

        ``begun`` has the codes of the outages that have just begun.
        """
        known, tally = self.progress.tally.alarms, self.estimator.tally()
        tally = tally.with_alarms(self._outages.alarm(code, tally.trials) for code in begun)
        tally = tally.with_alarms(known)
        if ended or self._alone >= _UNMATCHED_ROWS:
            alarms = check_losses(tally.trials, {"both": Losses(unmatched=round(self._alone))})
            tally = tally.with_alarms(replace(each, triplet=tally.trials) for each in alarms)
        tally = replace(tally, alarms=placed(tally.alarms, self._counted, self._look_up))
        old = {(alarm.code, alarm.triplet) for alarm in known if alarm.code not in begun}
        # The tally has one alarm for all changes of the source, but each is news of its own.
        changes = self.estimator.changes(after=self.progress.tally.trials)
        old |= {(alarm.code, alarm.triplet) for alarm in changes}
        new = [alarm for alarm in tally.alarms if (alarm.code, alarm.triplet) not in old]
        new += placed(changes, self._counted, self._look_up)
        return tally, sorted(new, key=lambda alarm: alarm.triplet or 0)

    def _look_up(self, rows: list[int]) -> list[tuple[int, float | None]]:
        time_ps = partial(self._value_at, "alice_time_ps")
        first_ps = time_ps(0)
        timed = first_ps or time_ps(min(self.writer.stored - 1, 1023))
        since_ps = [time_ps(row) - first_ps for row in rows]
        return [
            (self._value_at("id", row), ps / 1e12 if ps > 0 or (ps == 0 and timed) else None)
            for row, ps in zip(rows, since_ps, strict=True)
        ]

    def _note_outages(self) -> list[Episode]:
        changed = self._outages.update(self._channel.silence_s())
        for each in changed:
            self.writer.add_event(
                "recovered" if each.end_unix_s else "outage",
                code=each.code,
                side=each.side,
                start_unix_s=each.start_unix_s,
                end_unix_s=each.end_unix_s,
            )
        return changed


def _next_id(recent: np.ndarray | None) -> int:
    return int(recent["id"][-1]) + 1 if recent is not None and len(recent) else 0
