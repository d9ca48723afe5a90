"""Users' text, times and a run's circumstances, made fit to show."""

import time

from distimator.estimator import in_words as in_words, time_unit as time_unit, views, wording
from distimator.storage import cuts_in_words, ending as ending

bounded, confidence, decimals = wording.bounded, wording.confidence, wording.decimals
interval, upper_bound, weight_names = wording.interval, wording.upper_bound, wording.weight_names
printable, symbol, cuts = views.printable, views.symbol, cuts_in_words


def sentence(text: str) -> str:
    return f"{text[:1].upper()}{text[1:].rstrip('.')}."


def duration(seconds: float) -> str:
    for unit, size, least in (("days", 86400, 2), ("h", 3600, 1.5), ("min", 60, 1.5)):
        if seconds >= least * size:
            return f"{seconds / size:,.1f} {unit}"
    return f"{seconds:.1f} s" if seconds < 10 else f"{seconds:.0f} s"


def clock(unix_s: float) -> str:
    return time.strftime("%d %b %H:%M:%S", time.localtime(unix_s))


def source(simulated: bool | None) -> str:
    return {True: "SIMULATED", False: "HARDWARE", None: "IMPORTED"}[simulated]
