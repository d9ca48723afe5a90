"""Turn a stream of tags into rows, with the same result wherever the stream is cut."""

from collections import Counter
from dataclasses import replace
from typing import Any

import numpy as np
from numpy.typing import NDArray

from distimator.core import Columns, InputError

from ..outcomes import Outcomes
from .blocks import EARLIEST_PS, LATEST_PS, Kind, Mask, TagBlock, Times, count_before
from .gating import read_trials
from .wiring import Wiring

DISORDER_PS = 1_000_000
"""How far out of order a tagger may deliver its tags."""

REJECTIONS = {
    "overflowed": "Trials during which the tagger was losing tags.",
    "overlapped": "Trials so close to another that both could claim a click.",
    "double_click": "Trials in which two detectors of one readout or herald clicked.",
    "no_click": "Trials in which no detector of a readout or herald clicked.",
}
"""Why a trial gives no row. It is counted under the first reason that applies."""

_ROLLS_OVER_PS = LATEST_PS - 86_400 * 10**12  # the last day that 64 bits can count
_ROLLED_OVER_PS = 2**62


class TagStage:
    """Numbers the triggers, and reads each trial once all its windows have passed.

    Attributes:
        wiring: It may be replaced by the same one under another catalogue.
        next_id: The number of the next trigger.
        first_wanted: Trials below this number give neither a row nor a loss.
        blind: Whether tags may be missing anywhere, so that no trial can be believed.
        rejected: How many trials gave no row, for each of ``REJECTIONS``.
    """

    def __init__(self, wiring: Wiring) -> None:
        self.next_id = 0
        self.first_wanted = 0
        self.blind = False
        self.rejected: Counter[str] = Counter()
        self.wiring = wiring
        self._spacing_ps = wiring.spacing_ps
        self._opens_ps = min(0, *(readout.delay_ps for readout in wiring.readouts))
        self._closes_ps = max(1, *(readout.end_ps for readout in wiring.readouts))
        self._decided = 0
        self._begin_time(np.zeros(1, np.bool_))

    def _begin_time(self, losing: Mask) -> None:
        self._complete_ps = EARLIEST_PS
        self._previous_trigger_ps: int | None = None
        self._triggers: Times = np.empty(0, np.int64)
        self._ids = np.empty(0, np.uint64)
        self._clicks = {channel: np.empty(0, np.int64) for channel in self.wiring.detectors}
        self._marks: Times = np.empty(0, np.int64)
        # Entry k says whether tags were being lost just before mark k; the last entry is for now.
        self._losing = losing

    def feed(self, block: TagBlock) -> Outcomes:
        """Take the next stretch of the stream, and return the trials that it completes."""
        times = block.time_ps
        if len(times) and times[-1] < _ROLLED_OVER_PS and self._in_last_day(times):
            return self._roll_over(block)
        if len(block.time_ps):
            self._store(self._in_order(block))
        if block.until_ps is not None:
            self._complete_ps = max(self._complete_ps, block.until_ps)
        elif len(block.time_ps):
            self._complete_ps = max(self._complete_ps, int(block.time_ps.max()) - DISORDER_PS)
        due_ps = self._complete_ps - max(self._closes_ps, self._spacing_ps)
        return self._decide(count_before(self._triggers, due_ps + 1))

    def finish(self, *, cut_short: bool = False) -> Outcomes:
        """Decide the trials that still wait, since the stream has ended.

        Clicks may be missing from a window that was still open. That turns a bright count into a
        dark one, so such a trial is lost if clicks are counted, or the stream was ``cut_short``.
        """
        if cut_short or any(readout.counts_clicks for readout in self.wiring.readouts):
            seen = [int(t[-1]) + 1 for t in (self._triggers, *self._clicks.values()) if len(t)]
            end_ps = min(max([self._complete_ps, *seen]), LATEST_PS)
            self._mark(np.array([end_ps]), np.array([Kind.BLIND], np.uint8))
        return self._decide(len(self._triggers))

    def _in_last_day(self, times: Times) -> bool:
        return max(self._complete_ps, int(times[0])) > _ROLLS_OVER_PS

    def _roll_over(self, block: TagBlock) -> Outcomes:
        """Count on when the tagger's clock has run out. A trial that spans that moment is lost."""
        after = block.time_ps < _ROLLED_OVER_PS
        earlier = [self.feed(block.select(~after))]
        self._complete_ps, losing = LATEST_PS, self._losing[-1:]
        earlier.append(self.finish(cut_short=True))
        self._begin_time(losing)
        later = replace(block.select(after), until_ps=block.until_ps)
        self._mark(later.time_ps.min(keepdims=True), np.array([Kind.ERROR], np.uint8))
        return Outcomes.concatenate([*earlier, self.feed(later)])

    def _in_order(self, block: TagBlock) -> TagBlock:
        times = block.time_ps
        reached_ps, next_ps = self._complete_ps, int(times[0])
        if (times[1:] < times[:-1]).any():
            latest = np.maximum.accumulate(times)
            behind = (latest - times).view(np.uint64)
            worst = int(behind.argmax())
            next_ps = int(times.min())
            if behind[worst] > DISORDER_PS:
                reached_ps, next_ps = int(latest[worst]), int(times[worst])
            block = block.select(np.argsort(times, kind="stable"))
        if next_ps < reached_ps:
            raise InputError(
                f"the tags go back in time, from {reached_ps} to {next_ps} ps; the tagger was "
                "reset or recordings were joined, so treat each part as a run of its own"
            )
        return block

    def _store(self, block: TagBlock) -> None:
        tags = block.clicks()
        for channel, earlier in self._clicks.items():
            self._clicks[channel] = _merge(earlier, tags.time_ps.compress(tags.channel == channel))
        triggers = tags.time_ps.compress(tags.channel == self.wiring.trigger)
        numbers, total = np.arange(len(triggers), dtype=np.uint64), len(triggers)
        if block.kind is not None and block.missed is not None:
            # Triggers that the tagger missed keep their numbers, or all later rows would shift.
            on_trigger = block.channel == self.wiring.trigger
            missed = np.cumsum(block.missed * (on_trigger & (block.kind == Kind.MISSED)))
            numbers += missed[on_trigger & (block.kind == Kind.CLICK)].astype(np.uint64)
            total += int(missed[-1])
            mark = block.kind != Kind.CLICK
            self._mark(block.time_ps[mark], block.kind[mark])
        self._triggers = _merge(self._triggers, triggers)
        self._ids = np.concatenate([self._ids, numbers + np.uint64(self.next_id)])
        self.next_id += total

    def _mark(self, times: Times, kinds: NDArray[np.uint8]) -> None:
        begins = (kinds == Kind.OVERFLOW_BEGIN) | (kinds == Kind.BLIND)
        switches = begins | (kinds == Kind.OVERFLOW_END)
        states = np.append(self._losing[-1], begins[switches])
        self._marks = np.maximum.accumulate(np.concatenate([self._marks, times]))
        self._losing = np.concatenate([self._losing, states[np.cumsum(switches)]])

    def _decide(self, count: int) -> Outcomes:
        decided = int(self._ids[count]) if count < len(self._ids) else self.next_id
        trials = max(0, decided - max(self._decided, self.first_wanted))
        skipped = int(np.searchsorted(self._ids[:count], np.uint64(self.first_wanted)))
        self.rejected["overflowed"] += trials - (count - skipped)
        columns: dict[str, Any] = self._read_trials(skipped, count) if count > skipped else {}
        self._decided = decided
        self._forget(count)
        lost = trials - len(columns.get("id", ()))
        if not columns:
            return Outcomes(lost=lost, watermark=decided)
        return Outcomes(**columns, lost=lost, watermark=decided, define=self.wiring.catalogue)

    def _read_trials(self, start: int, stop: int) -> Columns:
        triggers = self._triggers[start:stop]
        columns, silent, double = read_trials(self.wiring, self._clicks, triggers)
        faults = (self._overflowed(triggers), self._overlapped(stop)[start:], double, silent)
        good = np.ones(len(triggers), np.bool_)
        for reason, fault in zip(REJECTIONS, faults, strict=True):
            self.rejected[reason] += int(np.count_nonzero(good & fault))
            good &= ~fault
        columns |= {"id": self._ids[start:stop], "time_ps": triggers}
        return {name: column.compress(good) for name, column in columns.items()}

    def _overflowed(self, triggers: Times) -> Mask:
        if self.blind or not len(self._marks):
            return np.full(len(triggers), self.blind or self._losing[0])
        marks, since = self._marks - triggers[0], triggers - triggers[0]
        first = np.searchsorted(marks, since + self._opens_ps)
        touched: Mask = np.searchsorted(marks, since + self._closes_ps) > first
        touched |= self._losing[first]
        return touched

    def _overlapped(self, count: int) -> Mask:
        close = np.zeros(count + 1, np.bool_)  # entry k: trigger k is too close to the one before
        gaps = np.diff(self._triggers[: count + 1])
        close[1 : len(gaps) + 1] = gaps < self._spacing_ps
        if self._previous_trigger_ps is not None:
            close[0] = int(self._triggers[0]) - self._previous_trigger_ps < self._spacing_ps
        return close[:-1] | close[1:]

    def _forget(self, count: int) -> None:
        if count:
            self._previous_trigger_ps = int(self._triggers[count - 1])
        self._triggers, self._ids = self._triggers[count:], self._ids[count:]
        oldest_ps = min([self._complete_ps, *self._triggers[:1].tolist()]) + self._opens_ps
        for channel, clicks in self._clicks.items():
            self._clicks[channel] = clicks[count_before(clicks, oldest_ps) :]
        passed = count_before(self._marks, oldest_ps)
        self._marks, self._losing = self._marks[passed:], self._losing[passed:]


def _merge(earlier: Times, later: Times) -> Times:
    merged = np.concatenate([earlier, later])
    if len(earlier) and len(later) and later[0] < earlier[-1]:
        merged.sort()
    return merged
