"""Keeps a second recorder in this process from taking a detector's rows from the first."""

import contextlib
import threading
from collections.abc import Collection, Iterator

from distimator.drivers import Detector

_lock = threading.Lock()
_in_use: set[Detector] = set()


@contextlib.contextmanager
def exclusive_use(detectors: Collection[Detector]) -> Iterator[None]:
    with _lock:
        if busy := [each.name for each in detectors if each in _in_use]:
            raise ConnectionRefusedError(
                f"another recorder is reading {' and '.join(busy)}; stop it first"
            )
        _in_use.update(detectors)
    try:
        yield
    finally:
        with _lock:
            _in_use.difference_update(detectors)
