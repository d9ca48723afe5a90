"""Shows that long work is moving, on standard error. Short work shows nothing."""

import contextlib
import sys
import time
from collections.abc import Callable, Iterator

_QUIET_S = 2.0


@contextlib.contextmanager
def progress_bar(unit: str, total: int | None = None) -> Iterator[Callable[[int], None]]:
    """Give a function to call with each number of units done."""
    from rich.console import Console
    from rich.progress import BarColumn, Progress, TimeElapsedColumn

    console = Console(file=sys.stderr)
    bar = Progress(
        BarColumn(), "{task.description}", TimeElapsedColumn(), console=console, transient=True
    )
    task, done, due = bar.add_task("", total=total), 0, time.monotonic() + _QUIET_S

    def advance(count: int) -> None:
        nonlocal done, due
        done += count
        line = f"{done:,}{f' of {total:,}' if total else ''} {unit}"
        bar.update(task, completed=done, description=line)
        if time.monotonic() >= due:
            due = time.monotonic() + _QUIET_S
            if console.is_interactive:
                bar.start()
            else:  # a log gets a line now and then
                console.print(line, markup=False, highlight=False)

    try:
        yield advance
    finally:
        if bar.live.is_started:
            bar.stop()
