"""Keeps two writers out of one run file. The lock dies with its process."""

import contextlib
from collections.abc import Iterator
from pathlib import Path

import filelock


@contextlib.contextmanager
def writer_lock(path: Path) -> Iterator[None]:
    """HDF5 drops its own lock when SWMR begins, so this one is on a file beside the run."""
    real = path.resolve()
    lock_path = real.with_name(real.name + ".lock")
    lock = filelock.FileLock(lock_path, thread_local=False, fallback_to_soft=False)
    try:
        lock.acquire(timeout=0)
    except filelock.Timeout:
        raise PermissionError(f"{path} is being written by another process or recorder") from None
    except PermissionError:
        raise PermissionError(f"there is no permission to write in {real.parent}") from None
    except (NotImplementedError, OSError) as error:
        raise OSError(
            f"{path} cannot be locked ({error}); a run file needs a local disk, not a network drive"
        ) from error
    try:
        yield
    finally:
        with contextlib.suppress(OSError):  # Windows removes it at release
            lock_path.unlink()
        lock.release()
