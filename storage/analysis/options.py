"""The options that every way of analyzing takes, and their one check."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any, TypedDict

from distimator.core import checks
from distimator.estimator import Noise, Settings, circuit_number

from .grouping import Grouping
from .selection import Selection


class AnalysisOptions(TypedDict, total=False):
    """What is left out or None comes from the run file; a table has exact, 0.01 and phi+.

    Attributes:
        precision: The trace distance for which method anytime is made tightest.
        steady_over: The number of trials over which ``average`` takes the source as steady.
        predict: The distillation that ``distilled`` and ``measured.kept`` describe.
        circuits: Declares the chances with which the circuits were drawn, as for ``estimate``.
            ``"none"`` does without those that a file keeps.
        where: Cuts such as ``"attempts<200"``, which join those of ``selection``.
        by: A column to group by, with any edges as in ``"attempts:0,20,50"``; or ``"herald"``
            or ``"segment"``.
        circuit, bit_order, sheet, columns, dataset: How to read a table.
    """

    method: str | None
    delta: float | None
    noise: Noise | None
    target: str | None
    precision: float | None
    steady_over: int | None
    predict: str | None
    circuits: str | Mapping[str, float] | None
    selection: Selection | None
    where: str | Sequence[str] | None
    by: str | None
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
    if where := Selection(where=given.pop("where", ())).where:
        selection = given.get("selection", Selection())
        given["selection"] = replace(selection, where=(*selection.where, *where))
    if "by" in given:
        Grouping.of(given["by"])
    if "circuit" in given:
        circuit_number(given["circuit"])
    Settings.of(**only_settings(given))
    return given


def only_settings(options: Mapping[str, Any]) -> dict[str, Any]:
    """Leave out the options that say which rows to read, and how."""
    return {name: options[name] for name in Settings.names() if name in options}
