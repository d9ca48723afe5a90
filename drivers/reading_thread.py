"""Read a detector without being held up by an adapter that hangs."""

import queue
import threading
from concurrent.futures import Future, wait

from .detector import Detector
from .outcomes import Outcomes

_GRACE_S = 1.0

_Call = tuple[float, Future[Outcomes]]


class ReadingThread:
    """Calls a detector's ``acquire``, always from the same daemon thread, one call at a time."""

    def __init__(self, detector: Detector) -> None:
        self._calls: queue.SimpleQueue[_Call | None] = queue.SimpleQueue()
        self._answer: Future[Outcomes] | None = None
        self._detector, self._open = detector, False
        self._turn = threading.Lock()

    @property
    def busy(self) -> bool:
        """Whether a call is overdue, so that its rows will come with a later one."""
        return self._answer is not None

    def acquire(self, *, timeout_s: float) -> Outcomes:
        """Return no rows if the detector is a second late, and wait no longer for it afterwards."""
        if self._answer is None:
            self._answer = Future()
            with self._turn:
                if not self._open:
                    self._open = True
                    threading.Thread(target=self._serve, name="detector", daemon=True).start()
                self._calls.put((timeout_s, self._answer))
            timeout_s += _GRACE_S
        if not wait([self._answer], timeout_s).done:
            return Outcomes()
        answer, self._answer = self._answer, None
        return answer.result()

    def close(self) -> None:
        """Let the thread end once its call returns. A later call starts another."""
        with self._turn:
            if self._open:
                self._open = False
                self._calls.put(None)

    def _serve(self) -> None:
        for timeout_s, answer in iter(self._calls.get, None):
            try:
                answer.set_result(self._detector.acquire(timeout_s=timeout_s))
            except BaseException as error:
                answer.set_exception(error)
