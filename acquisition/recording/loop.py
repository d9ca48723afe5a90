"""The recording loop: read, store, commit, until the stop rule says enough."""

import contextlib
import errno
import logging
import sys
from concurrent.futures import Future
from dataclasses import dataclass, field, replace

import numpy as np

from distimator.drivers import CLOSED, END_OF_DATA, CoincidenceChannel, Coincidences
from distimator.estimator import StopRule, Triplets, check_covers

from ..wire.beginning import remotes
from .ledger import Label, Ledger

End = tuple[str, str | None]
"""Why a run ends, and what went wrong if something did."""

_READ_S, _BLOCK_READ_S = 0.25, 0.05  # someone is waiting for a block, or may begin one
_PAUSED, _STALE = Label("(paused)", excluded=True), Label("(stale)", excluded=True)
_STOP_FIELDS = ("triplets", "duration_s", "precision", "fidelity")  # as the start event has them
_TO_BE_RESUMED = ("disk_full", "file_lost")  # the nodes keep their rows for this run
_log = logging.getLogger(__name__)


@dataclass(kw_only=True)
class AwaitedBlock:
    """A segment of a fixed size, which someone is waiting for."""

    size: int
    taken: int = 0
    alone: float = 0  # rows among its trials that were unmatched or lost
    first_id: int = 2**64
    last_id: int = 0
    done: Future[None] = field(default_factory=Future)


class Loop:
    """One session of a run. Every method is called from the recorder's own thread."""

    def __init__(
        self, channel: CoincidenceChannel, ledger: Ledger, stop: StopRule, *, min_free_mb: float
    ) -> None:
        self.ledger = ledger
        self._label = Label("")
        self._block: AwaitedBlock | None = None
        self._channel, self._stop, self._min_free_mb = channel, stop, min_free_mb
        # A run that was looked at and then extended no longer has a size fixed beforehand.
        rule = {name: getattr(stop, name) for name in _STOP_FIELDS}
        rules = [event["stop"] for event in ledger.run.events if event["kind"] == "start"]
        self._planned = not stop.watches and all(each == rule for each in rules)
        self._stale_below = self._next_id = 0
        self._next_look = 0 if stop.watches else sys.maxsize
        self._counted = ledger.progress.tally.trials
        ledger.writer.add_event("start", stop=rule)

    def step(self) -> End | None:
        """Record for a moment, unless the run should end."""
        if end := self._end():
            return end
        writer = self.ledger.writer
        limits = [writer.rows_allowed()]
        if self._label is not _PAUSED:  # stale rows bring the next look no nearer
            stale = max(self._stale_below - self._next_id, 0)
            limits.append(self._next_look - self._counted + stale)
        if self._stop.triplets is not None:
            limits.append(int(self._stop.triplets) - writer.stored)
        patience_s = _BLOCK_READ_S if self._block or self._label is _PAUSED else _READ_S
        timeout_s = max(min(self.ledger.commit_due_in_s(), patience_s), 0)
        try:
            found = self._channel.read(timeout_s=timeout_s, max_triplets=min(limits))
        except Exception as error:  # whatever a driver raises, what was read must be kept
            _log.debug("read failed", exc_info=True)
            return "failed", f"a detector failed with {type(error).__name__}: {error}"
        self.ledger.add_leftovers(found)
        block = self._block
        self._store(found)
        if block and not self._block:
            self.commit()
            block.done.set_result(None)
        elif self.ledger.commit_due_in_s() <= 0:
            self.commit()
        return None

    def commit(self) -> None:
        self.ledger.commit(paused=self._label is _PAUSED)

    def pause(self, **details: int) -> None:
        if self._block:
            self._block.done.set_exception(RuntimeError("the block was cut short by a pause"))
        if self._label is not _PAUSED:
            self.ledger.writer.add_event("pause", **details)
        self._label, self._block = _PAUSED, None

    def begin_segment(
        self, name: str, circuit: str | None, block: AwaitedBlock | None = None
    ) -> None:
        """Count only trials that begin from now on, under this name."""
        if self._block:
            raise RuntimeError("a block is still being taken")
        if circuit is not None:
            named = self.ledger.run.catalogue.named(circuit)
            check_covers(self.ledger.noise.calibrations[-1], [named])
            self._channel.circuit.set(circuit)
        # The next trial may already hold a pair that was made before now.
        self._stale_below = self._channel.next_id() + 1
        if self._label is _PAUSED:
            self.ledger.writer.add_event("resume")
        self._label, self._block = Label(name, size=block.size if block else None), block

    def finish(self, reason: str, failure: str | None) -> None:
        ledger = self.ledger
        ledger.add_leftovers(self._channel.flush())
        # Whoever pauses a run, perhaps after a look at it, chooses how many trials count.
        fixed = self._planned and reason in ("triplets", "duration") and ledger.counts_every_row
        ledger.commit(paused=False, ended=reason, failure=failure, fixed_size=fixed)
        if ledger.writer.displaced and reason != "file_lost":
            self.finish("file_lost", ledger.writer.displaced)
        elif reason not in _TO_BE_RESUMED:
            for remote in remotes(self._channel).values():
                remote.release(restarted=ledger.ids_restarted)

    def give_up(self, error: Exception) -> None:
        """End the run as of its last commit. The nodes keep all that came after."""
        full = isinstance(error, OSError) and error.errno in (errno.ENOSPC, errno.EFBIG)
        reason = "disk_full" if full else "failed"
        failure = f"storing stopped: {getattr(error, 'strerror', None) or error}"
        self.ledger.progress = replace(self.ledger.progress, ended=reason, failure=failure)
        with contextlib.suppress(Exception):
            self.ledger.writer.abandon(reason, failure)

    def _store(self, found: Coincidences) -> None:
        triplets, block, start, stop = found.triplets, self._block, 0, 0
        ids = range(0)  # those of the trials that count
        if len(triplets):
            self._next_id = int(triplets.id[-1]) + 1
        if self._label is not _PAUSED:
            if self._stale_below and len(old := np.flatnonzero(triplets.id < self._stale_below)):
                start = int(old[-1]) + 1
            stop, ids = len(triplets), range(self._stale_below, 2**64)
            if block and (end := start + block.size - block.taken) <= stop:
                stop, ids = end, range(ids.start, int(triplets.id[end - 1]))
        share = (stop - start) / len(triplets) if len(triplets) else self._next_id in ids
        alone = self.ledger.charge(found, ids, share)
        if block:
            block.alone += alone
        self.ledger.add_triplets(triplets[:start], _STALE, found.accidental_share)
        self._count(triplets[start:stop], found.accidental_share)
        self.ledger.add_triplets(triplets[stop:], _PAUSED, found.accidental_share)

    def _count(self, fresh: Triplets, accidental_share: float) -> None:
        self.ledger.add_triplets(fresh, self._label, accidental_share)
        self._counted += len(fresh)
        if (block := self._block) and len(fresh):
            block.taken += len(fresh)
            block.first_id = min(block.first_id, int(fresh.id.min()))
            block.last_id = max(block.last_id, int(fresh.id.max()))
            if block.taken == block.size:
                self._block = None
                self.pause(unmatched=round(block.alone))

    def _end(self) -> End | None:
        stop, ledger, run = self._stop, self.ledger, self.ledger.run
        if ledger.writer.displaced:
            return "file_lost", ledger.writer.displaced
        if self._counted >= self._next_look:
            # The run must stop on the very bound that it will report.
            result = ledger.estimator.tally().estimate(
                delta=run.delta,
                noise=ledger.noise,
                predict=run.predict,
                circuits=run.circuits,
                define=run.catalogue,
                accidental_share=ledger.accidental_share,
            )
            if verdict := stop.verdict(result):
                return verdict, None
            self._next_look = stop.next_look(result)
        if stop.triplets is not None and ledger.writer.stored >= stop.triplets:
            return "triplets", None
        if stop.duration_s is not None and ledger.elapsed_s >= stop.duration_s:
            return "duration", None
        if (ended := self._channel.ended) == END_OF_DATA:
            return END_OF_DATA, None
        if ended and ended.endswith(CLOSED):
            return "closed", f"the run could not go on, because {ended}"
        if ended:
            return "ids_restarted" if ledger.ids_restarted else "failed", ended
        if why := ledger.writer.lack_of_room(self._min_free_mb):
            return "disk_full", f"{why} and `resume`"
        return None
