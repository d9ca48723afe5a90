"""Keeps the terminal view in step with a recorder, at little cost to it."""

import contextlib
import math
import sys
import time
from collections.abc import Callable

from distimator.core import PathLike
from distimator.estimator import Tally, findings
from distimator.storage import Progress, RunEstimate, RunFile

from .. import words
from ..forecast import Forecast
from ..status import DEFAULT_PRECISION, Status
from .terminal import TerminalView

_REFRESH_S = 0.5
# A few more triplets hardly move the estimate, and making it is most of a slow run's work.
_FEW_TRIPLETS = 100
_USUAL_REST, _SLOW_REST = (0.9, 20), (4.9, 150)  # seconds, and multiples of an estimate's cost


def watch_in_terminal(
    path: PathLike,
    *,
    wait: Callable[[float], bool],
    progress: Callable[[], Progress],
    estimate: Callable[[], RunEstimate],
    reword: Callable[[str], str] = str,
) -> None:
    """Show a run until ``wait``, given a timeout in seconds, returns true or the terminal goes.

    Each alarm passes through ``reword``.
    """
    run, forecast = RunFile(path), Forecast()
    stop, notes = run.stop_rule, [each["text"] for each in run.events if each["kind"] == "note"]
    shown, made_at, cost_s = Tally(), -math.inf, 0.0
    # A terminal that has gone away must not end a run of days.
    with contextlib.suppress(OSError), TerminalView(run.path.name, notes, reword) as view:
        print(f"Recording to {words.printable(path)}", file=sys.stderr, flush=True)
        while not wait(_REFRESH_S):
            latest = progress()
            if time.monotonic() - made_at >= _rest_s(shown, latest.tally, cost_s):
                began_s = time.thread_time()
                result, shown, made_at = estimate(), latest.tally, time.monotonic()
                findings(result)  # which works out the error budget, as a part of the cost
                cost_s = time.thread_time() - began_s
                power = forecast.power(result, stop.precision or DEFAULT_PRECISION)
            view.show(
                Status(
                    progress=latest, result=result, stop=stop, now_unix_s=time.time(), power=power
                )
            )


def _rest_s(shown: Tally, latest: Tally, cost_s: float) -> float:
    if latest.alarms != shown.alarms or (latest.trials and not shown.trials):
        return 0.0
    least_s, costs = _SLOW_REST if latest.trials - shown.trials <= _FEW_TRIPLETS else _USUAL_REST
    return max(least_s, costs * cost_s)
