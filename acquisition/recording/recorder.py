"""Records a run in the background, and takes notes, pauses and blocks while it does."""

import contextlib
import copy
import datetime
import queue
import threading
from collections.abc import Callable, Mapping
from concurrent.futures import Future, wait
from dataclasses import replace
from pathlib import Path
from typing import Any, Self, Unpack

from distimator.core import InputError, PathLike, checks
from distimator.drivers import CoincidenceChannel
from distimator.estimator import MAX_TRIPLETS, Catalogue, Noise, Tally
from distimator.storage import (
    Progress,
    RunEstimate,
    RunFile,
    Selection,
    analyze,
    estimate_of_commit,
    unused_name,
)

from .exclusive import exclusive_use
from .ledger import Ledger
from .looks import Looks
from .loop import AwaitedBlock, End, Loop
from .notifying import Notifier
from .options import RunOptions, check_text, checked
from .session import open_run


class Recorder:
    """Starts recording at once, in its own thread, so no interrupt can land inside a write.

    Leaving a ``with`` block stops it. ``path`` defaults to a new timestamped name.
    """

    def __init__(
        self,
        channel: CoincidenceChannel,
        path: PathLike | None = None,
        **options: Unpack[RunOptions],
    ) -> None:
        stop = checked(options)
        if path is None:
            path = unused_name(f"run-{datetime.datetime.now():%Y%m%d-%H%M%S}", ".h5")
        self.path = Path(path).absolute()
        self._notifier = Notifier(self.path, options, self.estimate)
        self._commands: queue.SimpleQueue[tuple[Callable[[], object], Future[None]]] = (
            queue.SimpleQueue()
        )
        self._stop_reason: str | None = None
        self._finished: Future[None] = Future()
        self._latest: tuple[Tally, RunEstimate] | None = None
        self._for_estimates, self._for_blocks = Looks(self.path), Looks(self.path)
        self._thread = threading.Thread(target=self._record, name="distimator-recorder")
        min_free_mb = options.get("min_free_mb", 64)
        with contextlib.ExitStack() as held:
            held.enter_context(exclusive_use(channel.detectors.values()))
            writer = open_run(channel, self.path, options, min_free_mb=min_free_mb)
            held.callback(writer.close)
            silent_after_s = options.get("silent_after_s", 10.0)
            ledger = Ledger(channel, writer, self._notifier, silent_after_s=silent_after_s)
            self.run_id = ledger.run.header.run_id
            for note in options.get("notes", ()):
                writer.add_event("note", text=note, details={})
            self._loop = Loop(channel, ledger, stop, min_free_mb=min_free_mb)
            if options.get("paused"):
                self._loop.pause()
            self._loop.commit()
            channel.in_reading_thread = self._do
            held.callback(setattr, channel, "in_reading_thread", None)
            self._held = held.pop_all()
        self._thread.start()
        self._notifier.start()

    @property
    def progress(self) -> Progress:
        """The run as of its latest commit."""
        return self._loop.ledger.progress

    @property
    def catalogue(self) -> Catalogue:
        """The circuits that the run can hold: ours, and those defined when it began."""
        return self._loop.ledger.run.catalogue

    def estimate(self) -> RunEstimate:
        """Return the anytime estimate from what is on the disk so far."""
        progress, latest = self.progress, self._latest
        if latest is None or latest[0] != progress.tally:
            with contextlib.ExitStack() as held:
                try:
                    run = held.enter_context(self._for_estimates.newest())
                except (InputError, OSError):  # it was deleted or replaced, and the run is ending
                    run = copy.copy(self._loop.ledger.run)
                run.progress = progress
                latest = self._latest = progress.tally, estimate_of_commit(run, "anytime")
        return latest[1]

    def note(self, text: str, **details: Any) -> None:
        """Store a timestamped note."""
        check_text("note", text)
        self._do(lambda: self._loop.ledger.writer.add_event("note", text=text, details=details))

    def calibrate(self, noise: Noise | Mapping[str, Any], *, from_id: int | None = None) -> int:
        """Correct the trials from now on with these settings, which replace all earlier ones.

        Args:
            noise: One set of settings for both nodes, as a ``Noise`` or as in a noise file.
            from_id: The first trial that they are for, if not the next. It must not be stored yet.

        Returns:
            The id from which they apply. The run file keeps both.
        """
        if noise is None:
            raise TypeError("a calibration needs noise settings; a perfect apparatus is Noise()")
        calibration = noise if isinstance(noise, Noise) else Noise.from_dict(noise)
        if calibration.later:
            raise InputError("a calibration is one set of noise settings, and not a list of them")
        if from_id is not None:
            from_id = checks.whole("from_id", from_id)
        begun: list[int] = []
        self._do(lambda: begun.append(self._loop.ledger.calibrate(calibration, from_id)))
        return begun[0]

    def pause(self) -> None:
        """Go on storing trials, in an excluded segment, until the next one begins."""
        self._do(self._loop.pause)

    def begin_segment(self, name: str, *, circuit: str | None = None) -> None:
        """Label the trials from now on. Those already under way go into an excluded segment.

        A lab that sets its circuit by hand names it here, once the sequencers are running it.
        """
        check_text("segment name", name)
        self._do(lambda: self._loop.begin_segment(name, circuit))

    def take_block(
        self,
        triplets: int,
        name: str,
        *,
        circuit: str | None = None,
        run_trials: Callable[[int], object] | None = None,
    ) -> RunEstimate:
        """Record a segment of exactly this many fresh trials, pause, and return its estimate.

        Args:
            run_trials: For sequencers that run on command, so that no pair is made between blocks.
                Once the block has begun, it is called with the number of trials to run. That is one
                more than ``triplets``, since a segment leaves out its first. If rows can get lost
                it must run more, because the block waits until it is full.
        """
        check_text("segment name", name)
        block = AwaitedBlock(size=checks.whole("triplets", triplets, 1, MAX_TRIPLETS))
        try:
            self._do(lambda: self._loop.begin_segment(name, circuit, block))
            if run_trials:
                self._run_or_pause(run_trials, block.size + 1)
            self._await(block.done)
        except KeyboardInterrupt:
            self._do(self._loop.pause)
            raise
        with self._for_blocks.newest() as run:
            ids = None
            if len(run.log.named(name)) > 1:
                ids = block.first_id, block.last_id + 1
                run.log.keep_only_latest(name)  # so that the others' rows are not read in vain
            return analyze(run, selection=Selection(segments=(name,), ids=ids), method="exact")

    def request_stop(self, reason: str = "stopped") -> None:
        """Ask the run to end, without waiting. It is safe in a signal handler."""
        self._stop_reason = self._stop_reason or reason

    def wait(self, timeout_s: float | None = None) -> bool:
        """Return whether the run has ended, waiting up to the timeout for that."""
        while timeout_s is None and not self._finished.done():
            wait([self._finished], 0.2)  # on Windows, Ctrl-C cannot break an endless wait
        return bool(wait([self._finished], timeout_s).done)

    def stop(self) -> RunEstimate:
        """End the run if it has not ended, close the file, and return the final result."""
        self.request_stop()
        self.wait()
        self._notifier.wait()
        self._finished.result()
        self.path = self._loop.ledger.writer.path
        return self._final_estimate()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, kind: type[BaseException] | None, *_: object) -> None:
        self.request_stop("interrupted" if kind is KeyboardInterrupt else "stopped")
        self.stop()

    def _final_estimate(self) -> RunEstimate:
        last = self.progress
        try:
            run = RunFile(self._loop.ledger.writer.path)
        except InputError as error:
            raise OSError(last.failure or str(error)) from error
        # A recorder that could no longer write has left no word of its end in the file.
        run.progress = replace(run.progress, ended=last.ended, failure=last.failure)
        return estimate_of_commit(run, run.method)

    def _record(self) -> None:
        try:
            with self._held:
                try:
                    self._loop.finish(*self._record_until_the_end())
                except Exception as error:
                    self._loop.give_up(error)
                    if not isinstance(error, OSError):
                        raise
        except BaseException as error:
            self._finished.set_exception(error)
        else:
            self._finished.set_result(None)
        self._notifier.end(self.progress, self._final_estimate)
        self._notifier.wait()  # A script may end without calling stop.

    def _record_until_the_end(self) -> End:
        while True:
            self._obey()
            if not threading.main_thread().is_alive():
                self.request_stop()
            if end := (self._stop_reason, None) if self._stop_reason else self._loop.step():
                return end

    def _obey(self) -> None:
        while not self._commands.empty():
            command, done = self._commands.get()
            try:
                command()
            except Exception as error:  # the caller's to handle; the run goes on
                done.set_exception(error)
            else:
                self._loop.commit()
                done.set_result(None)

    def _do(self, command: Callable[[], object]) -> None:
        if threading.current_thread() is self._thread:
            command()
        else:
            done: Future[None] = Future()
            self._commands.put((command, done))
            self._await(done)

    def _run_or_pause(self, run_trials: Callable[[int], object], count: int) -> None:
        """If the sequencers fail to start, give the block up, so that another may be taken."""
        try:
            run_trials(count)
        except Exception:
            self.pause()
            raise

    def _await(self, done: Future[Any]) -> None:
        while not wait([done], 0.2).done:
            if self._finished.done() and not done.done():
                self._finished.result()
                raise RuntimeError(
                    f"the run has ended: {self.progress.failure or self.progress.ended}"
                )
        done.result()


def record(
    channel: CoincidenceChannel,
    path: PathLike | None = None,
    **options: Unpack[RunOptions],
) -> RunEstimate:
    """Record until the stop rule is met, or until Ctrl-C, and return the result either way.

    ``result.origin.ended`` says why it ended, and ``result.origin.failure`` what went wrong.
    """
    recorder = Recorder(channel, path, **options)
    try:
        recorder.wait()
    except KeyboardInterrupt:
        recorder.request_stop("interrupted")
    return recorder.stop()
