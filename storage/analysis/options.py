"""The options that every way of analyzing takes, and their one check."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any, TypedDict

from distimator.core import checks
from distimator.estimator import Catalogue, Define, Noise, Settings, check_covers

from .grouping import Grouping
from .selection import Selection
from .sources import DataLike, may_define_circuits

_NAMING_CIRCUITS = ("circuit", "circuits", "predict")


class AnalysisOptions(TypedDict, total=False):
    """What is left out or None comes from the run file; a table has exact, 0.01 and phi+.

    Attributes:
        precision: The trace distance for which method anytime is made tightest.
        steady_over: The number of trials over which ``average`` takes the source as steady.
        predict: The distillation that ``distilled`` and ``measured.kept`` describe.
        circuits: Declares the chances with which the circuits were drawn, as for ``estimate``.
            ``"none"`` does without those that a file keeps.
        define: The lab's own circuits, as a file or a mapping of the same shape. They join those
            that a run file, an export or a saved result holds.
        only_kept: The trials are only those that passed. They give ``measured.kept`` alone.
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
    define: Define
    only_kept: bool | None
    selection: Selection | None
    where: str | Sequence[str] | None
    by: str | None
    circuit: str | None
    bit_order: Sequence[str] | None
    sheet: str | None
    columns: Mapping[str, str] | Sequence[str] | None
    dataset: str | None


def checked(options: Mapping[str, Any], sources: Sequence[DataLike]) -> dict[str, Any]:
    """Return the options that are given. A wrong name or value raises before any data are read.

    Only a circuit's name may have to wait until its source is open, which may define it.
    """
    checks.keywords(options, AnalysisOptions.__annotations__)
    given = {name: value for name, value in options.items() if value is not None}
    if not isinstance(given.get("selection", Selection()), Selection):
        raise TypeError(f"selection must be Selection(ids=...), got {given['selection']!r}")
    if where := Selection(where=given.pop("where", ())).where:
        selection = given.get("selection", Selection())
        given["selection"] = replace(selection, where=(*selection.where, *where))
    if "by" in given:
        Grouping.of(given["by"])
    if "define" in given:
        given["define"] = Catalogue.of(given["define"])
    waiting = _NAMING_CIRCUITS if any(map(may_define_circuits, sources)) else ()
    settings_from({name: value for name, value in given.items() if name not in waiting})
    return given


def settings_from(options: Mapping[str, Any]) -> Settings:
    """Return the settings among the options, whose ``define`` has every circuit that they name."""
    settings = Settings.of(**only_settings(options))
    if "circuit" in options:
        check_covers(settings.noise, [settings.define.named(options["circuit"])])
    return settings


def only_settings(options: Mapping[str, Any]) -> dict[str, Any]:
    """Leave out the options that say which rows to read, and how."""
    return {name: options[name] for name in Settings.names() if name in options}
