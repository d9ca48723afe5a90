"""The settings that every way of analyzing takes, and their one check."""

from collections.abc import Mapping, Sequence
from typing import Any, TypedDict

from distimator.core import checks
from distimator.estimator import STEADY_OVER, Noise, OnlineEstimator, check_options, circuit_number

from .selection import Selection

DEFAULTS: Mapping[str, Any] = {
    "method": "exact",
    "delta": 0.01,
    "noise": Noise(),
    "target": "phi+",
    "precision": None,
    "steady_over": STEADY_OVER,
}


class AnalysisOptions(TypedDict, total=False):
    """What is left out or None comes from the run file; a table has exact, 0.01 and phi+.

    Attributes:
        precision: The trace distance for which method anytime is made tightest.
        steady_over: The number of trials over which ``average`` takes the source as steady.
        circuit, bit_order, sheet, columns, dataset: How to read a table.
    """

    method: str | None
    delta: float | None
    noise: Noise | None
    target: str | None
    precision: float | None
    steady_over: int | None
    selection: Selection | None
    circuit: str | None
    bit_order: Sequence[str] | None
    sheet: str | None
    columns: Mapping[str, str] | Sequence[str] | None
    dataset: str | None


def checked(options: Mapping[str, Any]) -> dict[str, Any]:
    """Return the options that are given. A wrong name or value raises before any file is read."""
    checks.keywords(options, AnalysisOptions.__annotations__)
    given = {name: value for name, value in options.items() if value is not None}
    if not isinstance(given.get("selection", Selection()), Selection):
        raise TypeError(f"selection must be Selection(ids=...), got {given['selection']!r}")
    if "circuit" in given:
        circuit_number(given["circuit"])
    check_settings({**DEFAULTS, **given})
    return given


def check_settings(settings: Mapping[str, Any]) -> None:
    check_options(**{name: settings[name] for name in DEFAULTS})


def new_estimator(settings: Mapping[str, Any]) -> OnlineEstimator:
    names = ("target", "noise", "steady_over", "precision")
    return OnlineEstimator(**{name: settings[name] for name in names})
