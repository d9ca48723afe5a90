"""Keeps two writers out of one run file. The lock dies with its process."""

import contextlib
import os
from pathlib import Path
from typing import Self

import filelock


class WriterLock:
    """HDF5 drops its own lock when SWMR begins, so this one is on a file beside the run.

    Attributes:
        was_there: Whether the lock's file existed before, as it does after a crash.
    """

    def __init__(self, path: Path) -> None:
        self._run, real = path, path.resolve()
        self._path = real.with_name(real.name + ".lock")
        self._held = contextlib.ExitStack()
        self.was_there = self._path.exists()
        self._take()

    def keep(self) -> bool:
        """Take the lock again if its file was deleted. Return whether it is ours."""
        with contextlib.suppress(OSError):
            if not names(self._path, self._identity):
                self._take()
            return True
        return False

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        with self._held, contextlib.suppress(OSError):  # Windows removes it at release
            if names(self._path, self._identity):
                self._path.unlink()

    def _take(self) -> None:
        lock = filelock.FileLock(self._path, thread_local=False, fallback_to_soft=False)
        try:
            lock.acquire(timeout=0)
        except filelock.Timeout:
            raise being_written(self._run) from None
        except PermissionError:
            raise PermissionError(
                f"there is no permission to write in {self._path.parent}"
            ) from None
        except (NotImplementedError, OSError) as error:
            raise OSError(
                f"{self._run} cannot be locked ({error}); a run file needs a local disk, not a "
                "network drive"
            ) from error
        self._held.callback(lock.release)
        self._identity = self._path.stat()


def being_written(path: Path) -> PermissionError:
    return PermissionError(f"{path} is being written by another process or recorder")


def names(path: Path, identity: os.stat_result) -> bool:
    """Whether the path still leads to that very file."""
    if os.name == "nt":  # nobody can delete or replace an open file there
        return True
    try:
        return os.path.samestat(path.stat(), identity)
    except OSError:
        return False
