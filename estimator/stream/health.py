"""Runs every check that follows the raw bits in their order, 64 trials at a time."""

from collections.abc import Iterator

import numpy as np
from numpy.typing import NDArray

from ..circuits.catalogue import Catalogue
from ..data.alarm import Alarm
from ..data.packing import Trials
from ..data.triplets import bell_index
from ..model.noise import Noise
from .batch import CALIBRATION
from .bit_planes import WORD, Planes
from .readout_drift import ReadoutDriftDetector
from .repeats import RepeatDetector
from .schedule import ScheduleCheck
from .sorting import SortedBatch
from .stretches import Stretches
from .stuck import StuckDetector
from .unsteady import UnsteadyDetector

_FRAME, _USUAL_WINDOW = 1024, 1000


class HealthChecks:
    """Trials wait here until they fill a word.

    Attributes:
        highest_calibration: The latest that any trial has had, or -1.
    """

    def __init__(self, target: str, window: int, catalogue: Catalogue, *, only_kept: bool) -> None:
        self.stretches, self.schedule = Stretches(target, Noise()), ScheduleCheck()
        self.highest_calibration = -1
        self._target = bell_index(target)
        self._stuck, self._repeats = StuckDetector(only_kept=only_kept), RepeatDetector()
        self._readout = ReadoutDriftDetector()
        # Changes within the usual frame raise the alarm. Those within a window also end the mean.
        about_a_window = window * _FRAME // _USUAL_WINDOW
        self._own_frame = max(2 ** (about_a_window.bit_length() - 1), WORD)
        self._unsteady = {frame: UnsteadyDetector(frame) for frame in {_FRAME, self._own_frame}}
        self._waiting, self._waiting_levels = Trials.none(catalogue), np.empty(0, np.uint8)
        self._skips_a_word = False

    @property
    def steady_in_windows(self) -> bool:
        return all(frame > self._own_frame for frame in self._unsteady_at())

    def add(self, sorted_batch: SortedBatch) -> None:
        """Cut the trials wherever a later calibration first comes."""
        batch, levels, start = sorted_batch.batch, sorted_batch.levels, 0
        for stop, calibration in self._new_calibrations(batch.columns.get(CALIBRATION)):
            self._add(batch.trials[start:stop], None if levels is None else levels[start:stop])
            self._restart(sorted_batch.calibrations[calibration])
            self.highest_calibration, start = calibration, stop
        self._add(batch.trials[start:], None if levels is None else levels[start:])

    def alarms(self) -> Iterator[Alarm]:
        yield from self.stretches.alarms()
        # Bits that are stuck or copied change the rate of ones too, and have a better alarm.
        yield from [*self._stuck.alarms(), *self._repeats.alarms()] or self._readout.alarms()
        if unsteady := self._unsteady_at():
            yield Alarm(
                code="unsteady",
                message="Nearby trials fail together, so the source changes faster than a "
                "window. Check its locks, and what happens between relocks.",
                triplet=min(unsteady.values()),
            )

    def _unsteady_at(self) -> dict[int, int]:
        return {frame: each.noticed_at for frame, each in self._unsteady.items() if each.noticed_at}

    def _new_calibrations(self, of_trials: NDArray[np.uint16] | None) -> list[tuple[int, int]]:
        """Return each trial whose calibration is later than any before it, with that one."""
        if of_trials is None:
            return [(0, 0)] if self.highest_calibration < 0 else []
        highest = np.maximum.accumulate(np.append(self.highest_calibration, of_trials))
        return [(row, int(of_trials[row])) for row in np.flatnonzero(np.diff(highest)).tolist()]

    def _restart(self, calibration: Noise) -> None:
        """A word with trials of two calibrations belongs to neither stretch."""
        self.stretches.restart(calibration, skipped_words=0)
        self._readout.restart()
        self._skips_a_word = len(self._waiting) > 0

    def _add(self, trials: Trials, levels: NDArray[np.uint8] | None) -> None:
        if levels is not None or self._waiting_levels.any():
            own = np.zeros(len(trials), np.uint8) if levels is None else levels
            levels = np.concatenate([self._waiting_levels, own])
        if len(self._waiting):
            trials = Trials.joined([self._waiting, trials])
        ready = len(trials) // WORD * WORD
        self._waiting = trials[ready:].copy()
        if levels is None:
            self._waiting_levels = np.zeros(len(self._waiting), np.uint8)
        else:
            levels, self._waiting_levels = levels[:ready], levels[ready:].copy()
        if ready:
            self._check(Planes.of(trials[:ready], self._target, levels))

    def _check(self, planes: Planes) -> None:
        self._stuck.add(planes)
        self._repeats.add(planes)
        self.schedule.add(planes)
        for detector in self._unsteady.values():
            detector.add(planes)
        if self._skips_a_word:
            self.stretches.restart(self.stretches.noise, skipped_words=1)
            self._readout.restart(skipped_words=1)
            planes, self._skips_a_word = planes[1:], False
        if len(planes):
            self.stretches.add(planes)
            self._readout.add(planes)
