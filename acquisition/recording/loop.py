"""The recording loop: read, store, commit, until the stop rule says enough."""

import sys
from concurrent.futures import Future
from dataclasses import dataclass, field

import numpy as np

from distimator.drivers import END_OF_DATA, CoincidenceChannel
from distimator.estimator import OnlineEstimator, StopRule, Tally, Triplets
from distimator.storage import RunFile

from .ledger import Ledger
from .session import remotes

_READ_S = 0.25
_PAUSED, _STALE = "(paused)", "(stale)"
_STOP_FIELDS = ("triplets", "duration_s", "precision", "fidelity")  # as the start event has them


@dataclass(kw_only=True)
class Block:
    """A segment of a fixed size, which someone is waiting for."""

    missing: int
    estimator: OnlineEstimator
    done: Future[Tally] = field(default_factory=Future)


class Loop:
    """One session of a run. Every method is called from the recorder's own thread."""

    def __init__(
        self, channel: CoincidenceChannel, ledger: Ledger, stop: StopRule, *, min_free_mb: float
    ) -> None:
        run = RunFile(ledger.writer.path)
        self.ledger = ledger
        self.segment: str | None = ""  # None while paused
        self.block: Block | None = None
        self._channel, self._stop, self._min_free_mb = channel, stop, min_free_mb
        self._delta, self._noise = run.delta, run.noise
        # A run that was looked at and then extended no longer has a size fixed beforehand.
        rule = {name: getattr(stop, name) for name in _STOP_FIELDS}
        rules = [event["stop"] for event in run.events if event["kind"] == "start"]
        self._planned = not stop.watches and all(each == rule for each in rules)
        self._stale_below = 0
        self._next_look = 0 if stop.watches else sys.maxsize
        self._counted = ledger.progress.tally.counts.triplets
        ledger.writer.add_event("start", stop=rule)
        self.commit()

    def step(self) -> tuple[str, str | None] | None:
        """Record for a moment. Return the reason and any failure, once the run should end."""
        if end := self._end():
            return end
        limits = [
            self._next_look - self._counted,
            self.block.missing if self.block else sys.maxsize,
        ]
        if self._stop.triplets is not None:
            limits.append(int(self._stop.triplets) - self.ledger.writer.stored)
        timeout_s = max(min(self.ledger.commit_due_in_s(), _READ_S), 0)
        try:
            found = self._channel.read(timeout_s=timeout_s, max_triplets=min(limits))
        except Exception as error:  # whatever a driver raises, what was read must be kept
            self._channel.log.debug("read failed", exc_info=True)
            return "failed", f"a detector failed with {type(error).__name__}: {error}"
        self.ledger.add_leftovers(found)
        self._store(found.triplets)
        if self.block and not self.block.missing:
            block, self.block, self.segment = self.block, None, None
            self.commit()
            block.done.set_result(block.estimator.tally())
        elif self.ledger.commit_due_in_s() <= 0:
            self.commit()
        return None

    def commit(self) -> None:
        self.ledger.commit(paused=self.segment is None)

    def pause(self) -> None:
        if self.block:
            self.block.done.set_exception(RuntimeError("the block was cut short by a pause"))
        self.segment = self.block = None

    def begin_segment(self, name: str, block: Block | None = None) -> None:
        """Count only triplets that begin from now on, under this name."""
        if self.block:
            raise RuntimeError("a block is still being taken")
        next_ids = {side: latest + 1 for side, latest in self._channel.latest_ids().items()}
        for side, remote in remotes(self._channel).items():
            next_ids[side] = remote.status()["next_id"]
        by_id = self._channel.settings["pair_by"] == "id"
        # The next triplet may already hold a pair that was made before now.
        self._stale_below = (max(next_ids.values()) if by_id else next_ids["alice"]) + 1
        self.segment, self.block = name, block

    def finish(self, reason: str, failure: str | None) -> None:
        self.ledger.add_leftovers(self._channel.flush())
        fixed_size = self._planned and reason in ("triplets", "duration")
        self.ledger.commit(paused=False, ended=reason, failure=failure, fixed_size=fixed_size)
        if reason != "disk_full":  # then the nodes keep their rows for this run to resume
            for remote in remotes(self._channel).values():
                remote.release(restarted=self.ledger.ids_restarted)

    def _store(self, triplets: Triplets) -> None:
        if self.segment is None:
            self.ledger.add_triplets(triplets, _PAUSED, excluded=True)
            return
        stale = int(np.count_nonzero(triplets.id < self._stale_below)) if self._stale_below else 0
        self.ledger.add_triplets(triplets[:stale], _STALE, excluded=True)
        fresh = triplets[stale:]
        self.ledger.add_triplets(fresh, self.segment, excluded=False)
        self._counted += len(fresh)
        if self.block:
            self.block.estimator.update(**fresh.bits())
            self.block.missing -= len(fresh)

    def _end(self) -> tuple[str, str | None] | None:
        stop, ledger = self._stop, self.ledger
        if self._counted >= self._next_look:
            result = ledger.estimator.tally().estimate(delta=self._delta, noise=self._noise)
            if verdict := stop.verdict(result):
                return verdict, None
            self._next_look = stop.next_look(result)
        if stop.triplets is not None and ledger.writer.stored >= stop.triplets:
            return "triplets", None
        if stop.duration_s is not None and ledger.elapsed_s >= stop.duration_s:
            return "duration", None
        if (ended := self._channel.ended) == END_OF_DATA:
            return END_OF_DATA, None
        if ended:
            return "ids_restarted" if ledger.ids_restarted else "failed", ended
        if (free_mb := ledger.writer.free_mb()) < self._min_free_mb:
            return (
                "disk_full",
                f"the disk is nearly full ({free_mb:.0f} MB free); make room and --resume",
            )
        return None
