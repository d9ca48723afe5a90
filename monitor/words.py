"""Users' text, times and a run's circumstances, made fit to show."""

import re
import time

from distimator.estimator import in_words as in_words, time_unit as time_unit, wording
from distimator.storage import Selection, ending as ending

bounded, confidence, decimals = wording.bounded, wording.confidence, wording.decimals
interval, upper_bound, weight_names = wording.interval, wording.upper_bound, wording.weight_names

# Control codes, line separators, what reverses the text's direction, and undecodable bytes.
_CONTROL = re.compile("[\x00-\x1f\x7f-\x9f\u2028-\u202e\u2066-\u2069\ud800-\udfff]")
_SYMBOLS = {"phi+": "Φ+", "phi-": "Φ−", "psi+": "Ψ+", "psi-": "Ψ−"}


def printable(text: object, *, lines: bool = False) -> str:
    """Spell out control characters, so that a note or file name cannot drive a terminal.

    With ``lines``, tabs and line ends stay, for a page that has room for them.
    """
    plain = re.sub("\r\n?|[\u2028\u2029]", "\n", str(text)) if lines else str(text)
    kept = "\t\n" if lines else ""
    return _CONTROL.sub(lambda c: c[0] if c[0] in kept else ascii(c[0])[1:-1], plain)


def symbol(name: str) -> str:
    """Write a Bell state's name in Greek, and leave any other text as it is."""
    return _SYMBOLS.get(name, name)


def sentence(text: str) -> str:
    return f"{text[:1].upper()}{text[1:].rstrip('.')}."


def duration(seconds: float) -> str:
    for unit, size, least in (("days", 86400, 2), ("h", 3600, 1.5), ("min", 60, 1.5)):
        if seconds >= least * size:
            return f"{seconds / size:,.1f} {unit}"
    return f"{seconds:.1f} s" if seconds < 10 else f"{seconds:.0f} s"


def clock(unix_s: float) -> str:
    return time.strftime("%d %b %H:%M:%S", time.localtime(unix_s))


def cuts(selection: Selection) -> str:
    parts = []
    for name, span in (("id", selection.ids), ("seconds", selection.seconds)):
        if span and span != (None, None):
            low = "" if span[0] is None else f"{span[0]:,} ≤ "
            parts.append(low + name + ("" if span[1] is None else f" < {span[1]:,}"))
    if selection.segments:
        parts.append(f"segments {', '.join(selection.segments)}")
    return "; ".join([*parts, *selection.where])


def source(simulated: bool | None) -> str:
    return {True: "SIMULATED", False: "HARDWARE", None: "IMPORTED"}[simulated]
