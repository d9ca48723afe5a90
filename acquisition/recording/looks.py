"""Looks at a growing run file again and again, each time at the same cost."""

import contextlib
import threading
from collections.abc import Iterator
from pathlib import Path

from distimator.storage import RunFile


class Looks:
    """Each look takes over the events that the one before has read, so they take turns."""

    def __init__(self, path: Path) -> None:
        self._path, self._turn = path, threading.RLock()
        self._run: RunFile | None = None

    @contextlib.contextmanager
    def newest(self) -> Iterator[RunFile]:
        with self._turn:
            self._run = RunFile(self._path) if self._run is None else self._run.refreshed()
            yield self._run
