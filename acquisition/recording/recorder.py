"""Records a run in the background, and takes notes, pauses and blocks while it does."""

import contextlib
import datetime
import logging
import queue
import shutil
import threading
from collections.abc import Callable, Sequence
from concurrent.futures import Future, wait
from pathlib import Path
from typing import Any, Self, TypedDict, Unpack

from qcodes.station import Station

from distimator.core import InputError, PathLike
from distimator.drivers import CoincidenceChannel
from distimator.estimator import Alarm, Estimate, Noise, OnlineEstimator, StopRule, Tally
from distimator.storage import Origin, Progress, RunEstimate, RunFile

from .exclusive import exclusive_use
from .ledger import Ledger
from .loop import Block, Loop
from .session import begin_run, resume_run

_MAX_TEXT = 10_000
_CALLBACK_GRACE_S = 5.0
_log = logging.getLogger(__name__)


class RunOptions(TypedDict, total=False):
    """The settings of a run. A resumed run must repeat ``method`` to ``target``.

    Attributes:
        triplets, duration_s, precision, fidelity: When to stop; see ``StopRule``.
        method: For the final result. By default the tightest that the stop allows.
        delta, noise, target: As for ``estimate``.
        resume: Carry on in an existing file.
        paused: Begin paused, as for a sweep.
        notes: Stored as the run begins.
        from_now: Skip the rows that remote nodes spooled before the run began.
        station: Its snapshot is stored. By default, QCoDeS's default station.
        on_alarm: Called with each new alarm, in a thread of its own.
        silent_after_s: The least time without a row that counts as a silent node (10).
        min_free_mb: The run stops when less disk than this is free (64).
    """

    triplets: int | None
    duration_s: float | None
    precision: float | None
    fidelity: float | None
    method: str | None
    delta: float
    noise: Noise | None
    target: str
    resume: bool
    paused: bool
    notes: Sequence[str]
    from_now: bool
    station: Station | None
    on_alarm: Callable[[Alarm], None] | None
    silent_after_s: float
    min_free_mb: float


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
        if unknown := set(options) - set(RunOptions.__annotations__):
            raise TypeError(f"a recorder has no option {min(unknown)!r}")
        self.path = (Path(path) if path is not None else _new_name()).absolute()
        stop = StopRule(
            triplets=options.get("triplets"),
            duration_s=options.get("duration_s"),
            precision=options.get("precision"),
            fidelity=options.get("fidelity"),
        )
        method, target = options.get("method"), options.get("target", "phi+")
        self._delta, self._noise = options.get("delta", 0.01), options.get("noise") or Noise()
        Tally(target=target).estimate(
            method=method or "exact", delta=self._delta, noise=self._noise
        )
        if stop.watches and method not in (None, "anytime"):
            raise InputError(f"stopping on the data needs method anytime, not {method}")
        for note in options.get("notes", ()):
            _check_text("note", note)
        min_free_mb = options.get("min_free_mb", 64)
        if (
            self.path.parent.is_dir()
            and (free := shutil.disk_usage(self.path.parent).free) < min_free_mb * 1e6
        ):
            raise OSError(
                f"the disk is nearly full: {self.path.parent} has {free / 1e6:.0f} MB free"
            )

        settings = {
            "method": method,
            "delta": self._delta,
            "noise": self._noise.to_dict(),
            "target": target,
        }
        self._on_alarm = options.get("on_alarm")
        self._callbacks: list[threading.Thread] = []
        with contextlib.ExitStack() as held:
            held.enter_context(exclusive_use(channel.detectors.values()))
            if options.get("resume"):
                writer = resume_run(channel, self.path, settings)
            else:
                station = options.get("station") or Station.default
                from_now = options.get("from_now", False)
                writer = begin_run(channel, self.path, settings, station=station, from_now=from_now)
            held.callback(writer.close)
            self.run_id = RunFile(self.path).header.run_id
            silent_after_s = options.get("silent_after_s", 10.0)
            ledger = Ledger(channel, writer, silent_after_s=silent_after_s, on_alarm=self._alarm)
            for note in options.get("notes", ()):
                writer.add_event("note", text=note, details={})
            self._loop = Loop(channel, ledger, stop, min_free_mb=min_free_mb)
            if options.get("paused"):
                self._loop.pause()
            self._held = held.pop_all()
        self._commands: queue.SimpleQueue[tuple[Callable[[], object], Future[None]]] = (
            queue.SimpleQueue()
        )
        self._stop_reason: str | None = None
        self._finished: Future[None] = Future()
        self._latest: tuple[Tally, Estimate] | None = None
        threading.Thread(target=self._record, name="distimator-recorder").start()

    @property
    def progress(self) -> Progress:
        """The run as of its latest commit."""
        return self._loop.ledger.progress

    def estimate(self) -> Estimate:
        """Return the anytime estimate from what is on the disk so far."""
        tally, latest = self.progress.tally, self._latest
        if latest is None or latest[0] != tally:
            latest = self._latest = tally, tally.estimate(delta=self._delta, noise=self._noise)
        return latest[1]

    def note(self, text: str, **details: Any) -> None:
        """Store a timestamped note."""
        _check_text("note", text)
        self._do(lambda: self._loop.ledger.writer.add_event("note", text=text, details=details))

    def pause(self) -> None:
        """Go on storing triplets, in an excluded segment, until the next one begins."""
        self._do(self._loop.pause)

    def begin_segment(self, name: str) -> None:
        """Label the triplets from now on. Those already under way go into an excluded segment."""
        _check_text("segment name", name)
        self._do(lambda: self._loop.begin_segment(name))

    def take_block(self, triplets: int, name: str) -> Estimate:
        """Record a segment of exactly this many fresh triplets, pause, and return its estimate."""
        _check_text("segment name", name)
        if triplets < 1:
            raise InputError(f"a block holds at least one triplet, got {triplets}")
        block = Block(
            missing=triplets, estimator=OnlineEstimator(target=self.progress.tally.target)
        )
        try:
            self._do(lambda: self._loop.begin_segment(name, block))
            self._await(block.done)
        except KeyboardInterrupt:
            self._do(self._loop.pause)
            raise
        return block.done.result().estimate(method="exact", delta=self._delta, noise=self._noise)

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
        self._finished.result()
        for thread in self._callbacks:
            if thread is not threading.current_thread():
                thread.join(_CALLBACK_GRACE_S)
        run = RunFile(self.path)
        return RunEstimate.of(
            self.progress.tally, Origin.of(run), method=run.method, delta=run.delta, noise=run.noise
        )

    def __enter__(self) -> Self:
        return self

    def __exit__(self, kind: type[BaseException] | None, *_: object) -> None:
        self.request_stop("interrupted" if kind is KeyboardInterrupt else "stopped")
        self.stop()

    def _record(self) -> None:
        try:
            with self._held:
                end = None
                while end is None:
                    self._obey()
                    if not threading.main_thread().is_alive():
                        self.request_stop()
                    end = (self._stop_reason, None) if self._stop_reason else self._loop.step()
                self._loop.finish(*end)
        except BaseException as error:
            self._finished.set_exception(error)
        else:
            self._finished.set_result(None)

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
        done: Future[None] = Future()
        self._commands.put((command, done))
        self._await(done)

    def _await(self, done: Future[Any]) -> None:
        while not wait([done], 0.2).done:
            if self._finished.done() and not done.done():
                self._finished.result()
                raise RuntimeError(
                    f"the run has ended: {self.progress.failure or self.progress.ended}"
                )
        done.result()

    def _alarm(self, alarm: Alarm) -> None:
        def call(callback: Callable[[Alarm], None]) -> None:
            try:
                callback(alarm)
            except Exception:
                _log.exception("the on_alarm function failed; the run goes on")

        if self._on_alarm:
            thread = threading.Thread(target=call, args=(self._on_alarm,), daemon=True)
            thread.start()
            self._callbacks = [*filter(threading.Thread.is_alive, self._callbacks), thread]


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


def _new_name() -> Path:
    stem = f"run-{datetime.datetime.now():%Y%m%d-%H%M%S}"
    path, copy = Path(f"{stem}.h5"), 1
    while path.exists():
        copy += 1
        path = Path(f"{stem}-{copy}.h5")
    return path


def _check_text(what: str, text: str) -> None:
    if not isinstance(text, str) or len(text) > _MAX_TEXT:
        raise InputError(f"a {what} is text of at most {_MAX_TEXT:,} characters")
