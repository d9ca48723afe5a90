"""A run's options, checked before anything is opened."""

import math
from collections.abc import Callable, Mapping, Sequence
from typing import Any, TypedDict

from qcodes.station import Station

from distimator.core import InputError, checks
from distimator.estimator import (
    MAX_TRIPLETS,
    Alarm,
    Catalogue,
    Define,
    Noise,
    Settings,
    StopRule,
)

_MAX_TEXT = 10_000
_NAMING_NO_CIRCUIT = ("method", "delta", "noise", "target", "precision", "steady_over")


class RunOptions(TypedDict, total=False):
    """The settings of a run.

    A resumed run must repeat ``method``, ``delta``, ``noise``, ``target`` and ``predict``. It keeps
    its ``steady_over``, ``circuits`` and ``define``, and its bound stays tuned to the ``precision``
    that it began with.

    Attributes:
        trials, duration_s, precision, fidelity: When to stop; see ``StopRule``.
        triplets: Another name for ``trials``.
        method: For the final result. By default the tightest that the stop allows.
        delta, noise, target, predict: As for ``estimate``.
        steady_over: How many trials the mean fidelity may assume to be steady (1000).
        circuit: The circuit of trials for which neither node names one.
        circuits: A mix such as ``"double-zx:9,direct:1"``. It declares that each trial's circuit is
            drawn at random with these chances. A simulator declares its own, unless this is
            ``"none"``.
        define: The lab's own circuits, as a file or a mapping of the same shape. Those that the
            detectors or the nodes declare need not be given again.
        resume: Carry on in an existing file.
        paused: Begin paused, as for a sweep.
        notes: Stored as the run begins.
        from_now: Skip the rows that remote nodes spooled before the run began.
        station: Its snapshot is stored. By default, QCoDeS's default station.
        on_alarm: Called with each new alarm, in a thread of its own. Each change of the source is
            one, and has the fidelity ``before`` and ``after``.
        on_event: Called with each alarm, each recovery and the end, in order, as the dictionary
            that ``run --on-alarm`` sends. The next event waits for it, but the run does not.
        silent_after_s: The least time without a row that counts as a silent node (10).
        min_free_mb: The run stops when less disk than this is free (64).
    """

    trials: int | None
    triplets: int | None
    duration_s: float | None
    precision: float | None
    fidelity: float | None
    method: str | None
    delta: float
    noise: Noise | None
    target: str
    steady_over: int | None
    predict: str | None
    circuit: str | None
    circuits: str | Mapping[str, float] | None
    define: Define
    resume: bool
    paused: bool
    notes: Sequence[str]
    from_now: bool
    station: Station | None
    on_alarm: Callable[[Alarm], None] | None
    on_event: Callable[[dict[str, Any]], None] | None
    silent_after_s: float
    min_free_mb: float


def checked(options: RunOptions) -> StopRule:
    """Return when to stop. Names of circuits are checked later, since a node may define them."""
    checks.keywords(options, RunOptions.__annotations__)
    stop = StopRule(
        triplets=trials_by_either_name(options.get("trials"), options.get("triplets")),
        duration_s=options.get("duration_s"),
        precision=options.get("precision"),
        fidelity=options.get("fidelity"),
    )
    Settings.of(**{name: options.get(name) for name in _NAMING_NO_CIRCUIT})
    method = options.get("method")
    if stop.watches and method not in (None, "anytime"):
        raise InputError(f"stopping on the data needs method anytime, not {method}")
    if isinstance(notes := options.get("notes", ()), str):
        raise InputError("`notes` is a list of texts, and not one text")
    for note in notes:
        check_text("note", note)
    for name in ("on_alarm", "on_event"):
        if (function := options.get(name)) is not None and not callable(function):
            raise InputError(f"{name} must be a function, got {function!r}")
    for name in ("silent_after_s", "min_free_mb"):
        checks.number(name, options.get(name, 0), 0, math.inf)
    return stop


def stored_settings(options: RunOptions, catalogue: Catalogue) -> dict[str, Any]:
    """Return the settings that the run file keeps."""
    given = {name: options.get(name) for name in Settings.names()}
    settings = Settings.of(**given | {"define": catalogue})
    # What is None here is left to the run: its stop chooses the method, and a resume its window.
    stored: dict[str, Any] = {
        "method": options.get("method"),
        "delta": settings.delta,
        "noise": settings.noise.to_dict(),
        "target": settings.target,
        "precision": settings.precision,
        "steady_over": options.get("steady_over") and settings.steady_over,
    }
    if settings.predict:
        stored["predict"] = settings.predict
    if options.get("circuits") is not None:
        stored["circuits"] = settings.circuits
    return stored


def trials_by_either_name(trials: int | None, triplets: int | None) -> int | None:
    if trials is None:
        return triplets
    if triplets is not None:
        raise InputError("trials and triplets are two names for one number; give only one")
    return checks.whole("trials", trials, 0, MAX_TRIPLETS)


def check_text(what: str, text: str) -> None:
    if not isinstance(text, str) or len(text) > _MAX_TEXT:
        raise InputError(f"a {what} is text of at most {_MAX_TEXT:,} characters")
