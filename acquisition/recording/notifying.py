"""Tells a lab's own functions of alarms, recoveries and the end, and never holds up the run."""

import logging
import queue
import threading
import time
from collections.abc import Callable
from dataclasses import replace
from pathlib import Path
from typing import Any

from distimator.estimator import About, Alarm, brief, not_about, verdict
from distimator.storage import Progress, RunEstimate, ending

from .options import RunOptions

_GRACE_S = 5.0  # for functions that are still at work when the run is closed
_LEAST_REST_S, _REST_IN_COSTS = 1.0, 20  # between two looks at the estimate
_log = logging.getLogger(__name__)

Event = dict[str, Any]


class Notifier:
    """Calls ``on_alarm`` in a new thread for each alarm, and ``on_event`` in order, in one thread.

    The recorder's checks raise most alarms. Some, such as ``direct_mismatch``, show only in an
    estimate, so that thread also looks at ``estimate`` now and then.
    """

    def __init__(
        self, path: Path, options: RunOptions, estimate: Callable[[], RunEstimate]
    ) -> None:
        self._on_alarm, self._on_event = options.get("on_alarm"), options.get("on_event")
        self._path, self._estimate = path, estimate
        self._waiting: queue.SimpleQueue[Event | None] = queue.SimpleQueue()
        self._from_estimates: set[str] = set()
        self._from_recorder: set[str] = set()
        self._callbacks: set[threading.Thread] = set()  # those still at work
        self._thread = threading.Thread(target=self._work, name="distimator-events", daemon=True)
        self._ending: tuple[Progress, Callable[[], RunEstimate]] | None = None

    def start(self) -> None:
        if self._on_alarm or self._on_event:
            self._thread.start()

    def alarm(self, alarm: Alarm) -> None:
        """In a slow run, an estimate may have shown it before the recorder's own check did."""
        self._from_recorder.add(alarm.code)
        if alarm.code not in self._from_estimates:
            self._call_on_alarm(alarm)
            self._queue("alarm", alarm)

    def recovered(self, what: Alarm) -> None:
        self._queue("recovered", what)

    def end(self, progress: Progress, result: Callable[[], RunEstimate]) -> None:
        self._ending = progress, result
        self._waiting.put(None)

    def wait(self) -> None:
        """Give the functions a few seconds to finish, once the run has ended."""
        deadline = time.monotonic() + _GRACE_S
        _join(self._thread, deadline)
        for thread in self._callbacks.copy():
            _join(thread, deadline)
        is_busy = self._thread.is_alive() and self._thread is not threading.current_thread()
        if self._on_event and is_busy:
            _log.warning("on_event is still at work; its later events are lost if Python exits now")

    def _queue(self, kind: str, what: Alarm) -> None:
        if self._on_event:
            self._waiting.put(self._event(kind, what))

    def _event(self, kind: str, what: Alarm) -> Event:
        """Hooks rely on these keys, which docs/reference/alarms.md lists."""
        return {
            "kind": kind,
            "code": what.code,
            "message": what.message,
            "before": what.before,
            "after": what.after,
            "id": what.id,
            "time_s": what.time_s,
            "unix_s": time.time(),
            "file": str(self._path),
        }

    def _work(self) -> None:
        look_at = time.monotonic() + _LEAST_REST_S
        while True:
            try:
                event = self._waiting.get(timeout=max(look_at - time.monotonic(), 0))
            except queue.Empty:
                began = time.monotonic()
                self._look_at(self._estimate)
                now = time.monotonic()
                look_at = now + max(_LEAST_REST_S, _REST_IN_COSTS * (now - began))
                continue
            if event is None:
                self._tell_the_end()
                return
            self._deliver(event)

    def _look_at(self, estimate: Callable[[], RunEstimate]) -> RunEstimate | None:
        """Report, once each, the alarms that the recorder's own checks do not raise."""
        try:
            result = estimate()
        except Exception:  # The file may be gone, and the end must still be told.
            _log.debug("no estimate to look for alarms in", exc_info=True)
            return None
        known = (
            self._from_estimates | self._from_recorder | {each.code for each in result.tally.alarms}
        )
        # The recorder waits for enough lost rows, so that a ragged first second wakes nobody.
        for alarm in not_about(verdict(result).alarms, About.LOSSES):
            if alarm.code not in known:
                self._from_estimates.add(alarm.code)
                self._call_on_alarm(alarm)
                self._deliver(self._event("alarm", alarm))
        return result

    def _tell_the_end(self) -> None:
        assert self._ending
        progress, estimate = self._ending
        reason = progress.ended or "failed"
        end = Alarm(code=reason, message=f"The run ended: {progress.failure or ending(reason)}.")
        if result := self._look_at(estimate):
            short = brief(result)
            words = end.message, f"It has {short.size}.", short.verdict.headline, short.lead
            end = replace(end, message=" ".join(filter(None, words)))
        self._deliver(self._event("end", end))

    def _deliver(self, event: Event) -> None:
        if self._on_event:
            _call("on_event", self._on_event, event)

    def _call_on_alarm(self, alarm: Alarm) -> None:
        def call(function: Callable[[Alarm], None]) -> None:
            _call("on_alarm", function, alarm)
            self._callbacks.discard(threading.current_thread())

        if self._on_alarm:
            thread = threading.Thread(target=call, args=(self._on_alarm,), daemon=True)
            self._callbacks.add(thread)
            thread.start()


def _call(name: str, function: Callable[[Any], object], argument: object) -> None:
    try:
        function(argument)
    except (Exception, SystemExit):
        _log.exception("the %s function failed; the run goes on", name)


def _join(thread: threading.Thread, deadline: float) -> None:
    """A function may itself stop the run, and cannot wait for itself."""
    if thread.is_alive() and thread is not threading.current_thread():
        thread.join(max(deadline - time.monotonic(), 0))
