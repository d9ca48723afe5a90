"""Counts and health checks over a stream of batches, in constant memory."""

import numpy as np
from numpy.typing import ArrayLike

from .data.alarm import Alarm
from .data.counts import Counts
from .data.histogram import Cells, Histogram
from .data.packing import Trials
from .data.triplets import bell_index
from .model.noise import Noise
from .model.states import CORRELATIONS
from .results.settings import STEADY_OVER, Settings
from .stream.bit_planes import WORD, Planes
from .stream.mean.tracker import MeanTracker
from .stream.repeats import RepeatDetector
from .stream.schedule import ScheduleCheck
from .stream.stretches import Stretches
from .stream.stuck import StuckDetector
from .stream.unsteady import UnsteadyDetector
from .stream.window_counts import Windows
from .tally import Tally

_SLICE, _MOST_WAITING = 1 << 20, 256
_REMEMBERED = 4096  # trials; `before_change` reaches at most this far back from an alarm
_FRAME = 1024


class OnlineEstimator:
    """Takes raw bits as they come. Its :meth:`tally` is the same however the stream is cut.

    Args:
        target: The Bell state that the source should make.
        noise: The calibration for the signs and the mean fidelity, which
            has to be known as the trials come.
        steady_over: The trials in a window. The mean fidelity needs the source steady within each.
        precision: The trace distance that the run is meant to reach, if it has one.

    >>> online = OnlineEstimator()
    >>> online.update(alice_z=[0, 1, 1], bob_z=[0, 1, 0], circuit="direct-z")
    >>> online.tally().estimate().circuits
    {'direct-z': 3}
    """

    def __init__(
        self,
        *,
        target: str = "phi+",
        noise: Noise | None = None,
        steady_over: int = STEADY_OVER,
        precision: float | None = None,
    ) -> None:
        settings = Settings.of(
            noise=noise, target=target, precision=precision, steady_over=steady_over
        )
        self._target, self._precision, window = target, precision, settings.steady_over
        self._windows, self._mean = Windows(window), MeanTracker(window, settings.noise)
        self._stuck, self._schedule = StuckDetector(), ScheduleCheck()
        self._repeats = RepeatDetector()
        self._stretches = Stretches(target, settings.noise)
        # Changes within the usual frame raise the alarm. Those within a window also end the mean.
        about_a_window = window * _FRAME // STEADY_OVER
        self._own_frame = max(2 ** (about_a_window.bit_length() - 1), WORD)
        self._unsteady = {frame: UnsteadyDetector(frame) for frame in {_FRAME, self._own_frame}}
        self._trials, self._recent = 0, Trials.none()
        self._before_change: Counts | None = None
        self._before_alarm = Histogram()
        self._waiting: list[Trials] = []

    def update(
        self,
        *,
        alice_z: ArrayLike,
        bob_z: ArrayLike,
        alice_x: ArrayLike | None = None,
        bob_x: ArrayLike | None = None,
        frame: ArrayLike | None = None,
        circuit: ArrayLike | None = None,
        alice_kept: ArrayLike | None = None,
        bob_kept: ArrayLike | None = None,
    ) -> None:
        """Add a batch of trials, given as equal-length columns of raw bits.

        ``circuit`` holds numbers or names, or is one name for every row; by default ``double-zx``.
        """
        trials = Trials.of(
            alice=(alice_z, alice_x, alice_kept),
            bob=(bob_z, bob_x, bob_kept),
            frame=frame,
            circuit=circuit,
        )
        # A pass costs milliseconds whatever its size, so small batches wait for the next ones.
        self._waiting.append(trials)
        if sum(map(len, self._waiting)) >= _SLICE // 2 or len(self._waiting) >= _MOST_WAITING:
            self._catch_up()

    def tally(self) -> Tally:
        """Return everything known so far; its ``estimate`` gives the state."""
        self._catch_up()
        alarms = [*self._stretches.alarms(), *self._stuck.alarms(), *self._repeats.alarms()]
        unsteady = {frame: d.noticed_at for frame, d in self._unsteady.items() if d.noticed_at}
        if unsteady:
            alarms.append(
                Alarm(
                    code="unsteady",
                    message="Nearby trials fail together, so the source changes faster than a "
                    "window. Check its locks, and what happens between relocks.",
                    triplet=min(unsteady.values()),
                )
            )
        histogram, settled = self._windows.histogram(), self._stretches.settled()
        steady_in_windows = all(frame > self._own_frame for frame in unsteady)
        signs = self._stretches.signs
        return Tally(
            histogram=histogram,
            target=self._target,
            ones=histogram.ones,
            alarms=tuple(sorted(alarms, key=lambda alarm: (alarm.triplet, alarm.code))),
            before_change=self._before_change,
            steady_since=histogram - self._before_alarm if settled else None,
            precision=self._precision,
            mean=self._mean.sums if steady_in_windows else None,
            in_blocks=self._schedule.uneven(histogram),
            changes=self._stretches.changes,
            order_checked=True,
            negative=tuple(name for axis, name in enumerate(CORRELATIONS) if signs.get(axis)),
            faded=self._mean.sums.faded > 0,
        )

    def __getstate__(self) -> object:
        self._catch_up()
        return self.__dict__

    def _catch_up(self) -> None:
        if self._waiting:
            trials, self._waiting = Trials.joined(self._waiting), []
            for start in range(0, len(trials), _SLICE):
                self._add(trials[start : start + _SLICE])

    def _add(self, trials: Trials) -> None:
        for counts in self._windows.add(trials):
            keys = self._windows.keys
            self._mean.add(Cells.of(keys, np.ones_like(keys), self._target), counts)
        recent, unchecked = Trials.joined([self._recent, trials]), len(trials) + self._trials % WORD
        self._trials += len(trials)
        if unchecked >= WORD:
            planes = Planes.of(
                recent[-unchecked:][: unchecked // WORD * WORD], bell_index(self._target)
            )
            changes = self._stretches.changes
            self._stuck.add(planes)
            self._repeats.add(planes)
            self._stretches.add(planes)
            self._schedule.add(planes)
            for detector in self._unsteady.values():
                detector.add(planes)
            if self._stretches.changes > changes:
                noticed = self._stretches.noticed_at
                changed = max(self._stretches.changed_at, noticed - _REMEMBERED)
                self._before_change = self._until(changed, recent).counts
                self._before_alarm = self._until(noticed, recent)
        self._recent = Trials.joined([Trials.none(), recent[-_REMEMBERED - WORD :]])  # a copy

    def _until(self, position: int, recent: Trials) -> Histogram:
        """Return the histogram as it was at a position among the most recent trials."""
        since = np.bincount(recent[len(recent) + position - self._trials :].keys())
        seen = np.flatnonzero(since)
        return self._windows.histogram() - Histogram.of_keys(seen, since[seen])
