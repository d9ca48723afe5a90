"""Numbers and users' text, made fit to show."""

import math
import re

from distimator.estimator import BELL_STATES, Estimate, bell_index
from distimator.storage import Selection

# Control codes, line separators, what reverses the text's direction, and undecodable bytes.
_CONTROL = re.compile("[\x00-\x1f\x7f-\x9f\u2028-\u202e\u2066-\u2069\ud800-\udfff]")
_ENDS = {
    "triplets": "reached its number of triplets",
    "duration": "reached its duration",
    "precision": "reached its precision",
    "fidelity_met": "the fidelity threshold is shown to be met",
    "fidelity_missed": "the fidelity threshold is shown to be missed",
    "no_fit": "no state near the target fits, so there is no bound to wait for",
    "uncorrelated": "the nodes' bits are unrelated, so the bound will not narrow",
    "end_of_data": "the data ended",
    "interrupted": "interrupted",
    "terminated": "terminated",
    "stopped": "stopped by its user",
    "crashed": "the recorder died, and the file was recovered",
    "disk_full": "the disk was nearly full",
    "ids_restarted": "a node's triplet ids restarted",
}


def printable(text: object, *, lines: bool = False) -> str:
    """Spell out control characters, so that a note or file name cannot drive a terminal.

    With ``lines``, tabs and line ends stay, for a page that has room for them.
    """
    plain = re.sub("\r\n?|[\u2028\u2029]", "\n", str(text)) if lines else str(text)
    kept = "\t\n" if lines else ""
    return _CONTROL.sub(lambda c: c[0] if c[0] in kept else ascii(c[0])[1:-1], plain)


def duration(seconds: float) -> str:
    for unit, size, least in (("days", 86400, 2), ("h", 3600, 1.5), ("min", 60, 1.5)):
        if seconds >= least * size:
            return f"{seconds / size:,.1f} {unit}"
    return f"{seconds:.1f} s" if seconds < 10 else f"{seconds:.0f} s"


def decimals(epsilon: float) -> int:
    """Return enough decimal places to show two digits of a bound."""
    return min(max(4, 1 - math.floor(math.log10(max(epsilon, 1e-15)))), 14)


def interval(low: float, high: float, places: int) -> str:
    """Round outwards, so that what is shown still holds."""
    scale = 10**places
    low, high = math.floor(low * scale) / scale, math.ceil(high * scale) / scale
    return f"[{low:.{places}f}, {high:.{places}f}]"


def upper_bound(value: float) -> str:
    places = decimals(value)
    return f"{math.ceil(value * 10**places) / 10**places:.{places}f}"


def confidence(delta: float) -> str:
    return f"{100 * (1 - delta):.10g}% confidence" if delta > 1e-8 else f"delta {delta:g}"


def weight_names(target: str) -> list[str]:
    """Name the Bell state of each weight, for a pair heralded as the target."""
    return [BELL_STATES[k ^ bell_index(target)] for k in range(4)]


def ending(reason: str) -> str:
    return _ENDS.get(reason, reason)


def cuts(selection: Selection) -> str:
    parts = []
    for name, span in (("id", selection.ids), ("seconds", selection.seconds)):
        if span and span != (None, None):
            low = "" if span[0] is None else f"{span[0]:,} ≤ "
            parts.append(low + name + ("" if span[1] is None else f" < {span[1]:,}"))
    if selection.segments:
        parts.append(f"segments {', '.join(selection.segments)}")
    return "; ".join(parts)


def verdict(result: Estimate) -> str:
    """Say whether the pairs are shown to be good enough to distil."""
    if result.status == "no_data":
        return "No triplets yet."
    if result.status == "model_mismatch":
        return "No physical state fits these counts. Check the wiring and the noise settings."
    if not result.bound_valid:
        return "Do not trust the bound: see the alarms."
    if result.status == "ok":
        return "Fidelity is above 1/2."
    if result.q is None and result.method == "paper":
        return "The paper's method fails on these counts; method exact needs far fewer triplets."
    if result.q_high is None or result.q_high[0] <= 0.5:
        return "Fidelity is not above 1/2."
    if any(alarm.code == "uncorrelated" for alarm in result.warnings):
        return "Fidelity is not shown to be above 1/2: the nodes' bits look unrelated."
    return "Too few triplets to show that fidelity is above 1/2."


def symbol(name: str) -> str:
    """Write a Bell state's name in Greek, and leave any other text as it is."""
    return {"phi+": "Φ+", "phi-": "Φ−", "psi+": "Ψ+", "psi-": "Ψ−"}.get(name, name)
