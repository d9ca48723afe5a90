"""Counts and health checks over a stream of batches, in constant memory."""

from collections.abc import Collection, Mapping
from dataclasses import replace

import numpy as np
from numpy.typing import ArrayLike

from distimator.core import InputError

from .bounds.pilot import PILOT_TRIALS
from .change_log import REMEMBERED, ChangeLog, Newest
from .circuits.catalogue import Define
from .data.alarm import Alarm, one_of_each_code
from .data.cells import Cells
from .data.packing import KEYS, Trials
from .model.noise import Noise
from .model.strata import Strata
from .results.alarms import About, about
from .results.settings import STEADY_OVER, Settings
from .stream.batch import CALIBRATION, Batch
from .stream.bit_planes import WORD
from .stream.dependence.detector import DependenceDetector
from .stream.health import HealthChecks
from .stream.mean.tracker import MeanTracker
from .stream.mean.waits import WindowWaits
from .stream.signs import negative_names
from .stream.sorting import SortedBatch, Stratified
from .stream.window_counts import Windows
from .tally import Tally
from .totals import Totals

_SLICE, _MOST_WAITING = 1 << 21, 256
_SLICE_WITH_COLUMNS = 1 << 17  # These take far more memory for each trial.


class OnlineEstimator:
    """Takes raw bits as they come. Its :meth:`tally` is the same however the stream is cut.

    Args:
        target: The Bell state that the source should make.
        noise: The calibration. The signs, the mean fidelity, a list of calibrations and waits from
            a column all need it to be known as the trials come.
        steady_over: The trials in a window. The mean fidelity needs the source steady within each.
        precision: The trace distance that the run is meant to reach, if it has one.
        cut_by: The columns by which the trials were cut or grouped, so that their effect is known.
        define: The lab's own circuits, as a file or a mapping of the same shape.
        only_kept: The trials are only those that passed.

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
        cut_by: Collection[str] = (),
        define: Define = None,
        only_kept: bool = False,
    ) -> None:
        settings = Settings.of(
            noise=noise,
            target=target,
            precision=precision,
            steady_over=steady_over,
            define=define,
            only_kept=only_kept,
        )
        self._settings = settings
        catalogue = self._catalogue = settings.define
        self._target, self._precision, self._noise = target, precision, settings.noise
        self._cut_by, window = tuple(cut_by), settings.steady_over
        self._windows, self._waits = Windows(window, catalogue), WindowWaits(window, catalogue)
        self._mean = MeanTracker(window, self._noise)
        self._health = HealthChecks(target, window, catalogue, only_kept=only_kept)
        self._dependence = DependenceDetector(target, catalogue)
        self._trials, self._recent = 0, Batch(Trials.none(catalogue))
        self._strata = Strata() if self._noise.varies else None
        self._first_calibration = 0
        self._pilot: Strata | None = None
        self._changes = ChangeLog()
        self._waiting: list[Batch] = []
        self._ids_below = 0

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
        id: ArrayLike | None = None,
        own: Mapping[str, ArrayLike] | None = None,
        **further: ArrayLike | None,
    ) -> None:
        """Add a batch of trials, given as equal-length columns of raw bits.

        ``circuit`` holds numbers or names, or is one name for every row; by default ``double-zx``.
        ``own`` has the lab's own columns by name. A list of noise settings needs each trial's
        ``id``. ``further`` are the bits ``alice_m2``, ``bob_m2`` and so on.
        """
        alice = {"alice_z": alice_z, "alice_x": alice_x, "alice_kept": alice_kept}
        bob = {"bob_z": bob_z, "bob_x": bob_x, "bob_kept": bob_kept}
        bits = {**alice, **bob, **further}
        trials = Trials.of(bits, frame=frame, circuit=circuit, catalogue=self._catalogue)
        batch = Batch.of(trials, self._noise, frame=frame, ids=id, own=own or {})
        if id is None or not len(batch):
            self._ids_below += len(batch)
        else:
            self._ids_below = max(self._ids_below, int(np.max(id)) + 1)
        # A pass costs milliseconds whatever its size, so small batches wait for the next ones.
        self._waiting.append(batch)
        waiting = sum(map(len, self._waiting))
        if waiting >= _slice_for(batch) // 2 or len(self._waiting) >= _MOST_WAITING:
            self.catch_up()

    def calibrate(self, noise: Noise) -> None:
        """Take a list of settings that agrees with the one so far on every trial up to now.

        Trials that came without ids count as numbered from 0.
        """
        self.catch_up()
        if self._trials and noise.below(self._ids_below) != self._noise.below(self._ids_below):
            raise InputError(
                "new noise settings must keep those of the trials so far, so a new from_id is at "
                f"least {self._ids_below:,}"
            )
        self._strata = self._totals().as_strata() if noise.varies else None
        self._noise = noise
        self._mean.calibrate(noise)

    def tally(self) -> Tally:
        """Return everything known so far; its ``estimate`` gives the state."""
        self.catch_up()
        health, histogram = self._health, self._windows.histogram()
        stretches, changes = health.stretches, self._changes
        alarms = one_of_each_code(
            changes.alarm_of_all(),
            health.alarms(),
            self._dependence.alarms(self._noise, self._cut_by),
        )
        settled, stratified = stretches.settled(), None
        if self._strata is not None:
            stratified = Stratified(
                noise=self._noise,
                whole=self._strata,
                since=self._strata - changes.at_alarm.as_strata() if settled else None,
                first=self._first_calibration,
                pilot=self._pilot,
            )
        return Tally(
            histogram=histogram,
            target=self._target,
            ones=histogram.ones,
            alarms=tuple(sorted(alarms, key=lambda alarm: (alarm.triplet, alarm.code))),
            before_change=changes.at_change.histogram.counts if stretches.changes else None,
            steady_since=histogram - changes.at_alarm.histogram if settled else None,
            precision=self._precision,
            mean=self._mean.sums if health.steady_in_windows else None,
            in_blocks=health.schedule.uneven(histogram),
            changes=stretches.changes,
            changed_at=stretches.changed_at,
            order_checked=True,
            negative=negative_names(stretches.signs),
            faded=self._mean.sums.faded > 0,
            stratified=stratified,
            only_kept=self._settings.only_kept,
        )

    def changes(self, *, after: int = 0) -> list[Alarm]:
        """Return an alarm for each change of the source that was noticed after so many trials.

        A tally has one alarm for them all. Only the first change and the latest 32 are remembered.
        """
        self.catch_up()
        # One that falls between two calibrations is found by another check, and only once.
        between = about(self._dependence.alarms(self._noise, self._cut_by), About.CHANGE)
        alarms = self._changes.alarms(after=after)
        alarms += [each for each in between if (each.triplet or 0) > after]
        return sorted(alarms, key=lambda alarm: alarm.triplet or 0)

    def __getstate__(self) -> object:
        self.catch_up()
        return self.__dict__

    def catch_up(self) -> None:
        """Count the batches that wait for a larger pass. That changes no result."""
        if self._waiting:
            batch, self._waiting = Batch.joined(self._waiting), []
            for start in range(0, len(batch), _slice_for(batch)):
                self._add(batch[start : start + _slice_for(batch)])

    def _add(self, batch: Batch) -> None:
        trials, done = SortedBatch(batch, self._noise), self._trials
        self._dependence.add(trials, done, self._windows.histogram)
        self._add_to_windows(trials)
        self._trials += len(batch)
        recent = Batch.joined([self._recent, batch])
        if self._strata is not None:
            self._strata += trials.strata
        if done < PILOT_TRIALS:
            self._note_the_pilot(recent)

        self._health.add(trials)
        if (stretches := self._health.stretches).changes:
            settings = replace(self._settings, noise=self._noise)
            newest = Newest(trials=recent, totals=self._totals(), settings=settings)
            self._changes.follow(stretches.take_changes(), newest, counted_before=done)
        self._recent = recent[-REMEMBERED - WORD :].copy()

    def _add_to_windows(self, trials: SortedBatch) -> None:
        waits, first = self._waits.add(trials, self._trials), 0
        for counts in self._windows.add(trials.labels):
            calibrations, keys = np.divmod(self._windows.keys, KEYS)
            cells = Cells.of(keys, np.ones_like(keys), self._catalogue, self._target)
            own_waits = None if waits is None else waits[first : first + len(counts)]
            self._mean.add(cells, counts, calibrations, own_waits)
            first += len(counts)

    def _note_the_pilot(self, from_the_start: Batch) -> None:
        first = self._first_calibration = int(from_the_start.column(CALIBRATION)[0])
        if self._trials >= PILOT_TRIALS and self._noise.calibrations[first].wait_columns:
            layers = SortedBatch(from_the_start[:PILOT_TRIALS], self._noise).strata.layers
            self._pilot = Strata({key: layers[key] for key in layers if key.calibration == first})

    def _totals(self) -> Totals:
        return Totals(self._windows.histogram(), self._strata)


def _slice_for(batch: Batch) -> int:
    has_floats = any(each.dtype.kind == "f" for each in batch.columns.values())
    return _SLICE_WITH_COLUMNS if has_floats or CALIBRATION in batch.columns else _SLICE
