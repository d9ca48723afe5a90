"""A run's options, checked before anything is opened."""

import math
from collections.abc import Callable, Sequence
from typing import Any, TypedDict

from qcodes.station import Station

from distimator.core import InputError, checks
from distimator.estimator import (
    Alarm,
    Noise,
    StopRule,
    check_options,
    circuit_number,
)

_MAX_TEXT = 10_000


class RunOptions(TypedDict, total=False):
    """The settings of a run.

    A resumed run must repeat ``method``, ``delta``, ``noise`` and ``target``. It keeps its
    ``steady_over``, and its bound stays tuned to the ``precision`` that it began with.

    Attributes:
        triplets, duration_s, precision, fidelity: When to stop; see ``StopRule``.
        method: For the final result. By default the tightest that the stop allows.
        delta, noise, target: As for ``estimate``.
        steady_over: How many triplets the mean fidelity may assume to be steady (1000).
        circuit: The circuit of trials for which neither node names one.
        resume: Carry on in an existing file.
        paused: Begin paused, as for a sweep.
        notes: Stored as the run begins.
        from_now: Skip the rows that remote nodes spooled before the run began.
        station: Its snapshot is stored. By default, QCoDeS's default station.
        on_alarm: Called with each new alarm, in a thread of its own.
        silent_after_s: The least time without a row that counts as a silent node (10).
        min_free_mb: The run stops when less disk than this is free (64).
    """

    triplets: int | None
    duration_s: float | None
    precision: float | None
    fidelity: float | None
    method: str | None
    delta: float
    noise: Noise | None
    target: str
    steady_over: int | None
    circuit: str | None
    resume: bool
    paused: bool
    notes: Sequence[str]
    from_now: bool
    station: Station | None
    on_alarm: Callable[[Alarm], None] | None
    silent_after_s: float
    min_free_mb: float


def checked(options: RunOptions) -> tuple[StopRule, dict[str, Any]]:
    """Return when to stop, and the settings that the run file keeps."""
    checks.keywords(options, RunOptions.__annotations__)
    stop = StopRule(
        triplets=options.get("triplets"),
        duration_s=options.get("duration_s"),
        precision=options.get("precision"),
        fidelity=options.get("fidelity"),
    )
    method, target = options.get("method"), options.get("target", "phi+")
    delta, noise = options.get("delta", 0.01), options.get("noise") or Noise()
    check_options(method=method or "exact", delta=delta, noise=noise, target=target)
    if stop.watches and method not in (None, "anytime"):
        raise InputError(f"stopping on the data needs method anytime, not {method}")
    if isinstance(notes := options.get("notes", ()), str):
        raise InputError("`notes` is a list of texts, and not one text")
    for note in notes:
        check_text("note", note)
    for name in ("silent_after_s", "min_free_mb"):
        checks.number(name, options.get(name, 0), 0, math.inf)
    if (circuit := options.get("circuit")) is not None:
        circuit_number(circuit)
    if (steady_over := options.get("steady_over")) is not None:
        check_options(steady_over=steady_over)
        steady_over = int(steady_over)
    return stop, {
        "method": method,
        "delta": delta,
        "noise": noise.to_dict(),
        "target": target,
        "precision": stop.precision,
        "steady_over": steady_over,
    }


def check_text(what: str, text: str) -> None:
    if not isinstance(text, str) or len(text) > _MAX_TEXT:
        raise InputError(f"a {what} is text of at most {_MAX_TEXT:,} characters")
