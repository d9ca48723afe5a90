"""The groups and the cut-offs of ``by``, as tables for the terminal and the report."""

from collections.abc import Mapping, Sequence

from distimator.core import number_text
from distimator.estimator import Bounded, Claim, TextTable, in_words, verdict
from distimator.storage import RunComparison, RunEstimate, column_in

from .. import words
from .results import INPUT_FIDELITY, KEPT_MEASURED, PHASE, results_table

_UNUSUAL_CLAIMS = {"average": "the mean", "measured_input": "direct trials"}


def groups_table(result: RunEstimate) -> TextTable | None:
    if not result.groups:
        return None
    header, *rows = results_table((str(each.group), each) for each in result.groups)
    own = dict(zip(header, zip(*rows, strict=True), strict=True))
    fidelity = INPUT_FIDELITY if INPUT_FIDELITY in own else "fidelity"
    shown = _with_something_to_say(
        {
            **{name: own[name] for name in ("", "trials")},
            "share": [f"{group.share:.1%}" for group in result.groups],
            **{name: own[name] for name in ("status", fidelity, "interval")},
            "kept, predicted": [_text(verdict(g).claim("distilled")) for g in result.groups],
            KEPT_MEASURED: own.get(KEPT_MEASURED, ()),
            PHASE: own.get(PHASE, ()),
            "method": own["method"] if set(own["method"]) != {result.method} else (),
            "warnings": own["warnings"],
        }
    )
    note = f"Each group by itself has {words.confidence(result.asked_delta)}."
    if PHASE in shown:
        note += " So has each phase."
    if any(group.origin.selection.where for group in result.groups):
        note += " The column must be fixed before the bits, and not follow from them."
    note += _whose_kept_pair(result)
    return TextTable(
        name="groups",
        title=f"Groups by {column_in(result.by)}",
        header=tuple(shown),
        rows=tuple(zip(*shown.values(), strict=True)),
        note=note,
    )


def cutoffs_table(result: RunEstimate) -> TextTable | None:
    if not (cutoffs := result.cutoffs):
        return None
    every_column = {
        f"{column_in(result.by)} below": [number_text(each.below) for each in cutoffs],
        "retained": [f"{each.share:.1%}" for each in cutoffs],
        "fidelity": [_text(each.fidelity) for each in cutoffs],
        "from": [_UNUSUAL_CLAIMS.get(each.claim or "", "") for each in cutoffs],
        "kept, predicted": [_text(each.distilled) for each in cutoffs],
        "kept, measured": [_text(each.measured_kept) for each in cutoffs],
        "warnings": [" ".join(dict.fromkeys([*c.warnings, *c.conditions])) for c in cutoffs],
    }
    shown = _with_something_to_say(every_column)
    note = (
        f"Each column's intervals hold together, with {words.confidence(result.asked_delta)}, so "
        "they still hold for the cut-off that you pick."
    )
    note += _whose_kept_pair(result)
    if conditions := [code for each in cutoffs for code in each.conditions]:
        note += f" Those with a warning hold only if {in_words(conditions)}."
    rows = tuple(zip(*shown.values(), strict=True))
    return TextTable(name="cutoffs", title="Cut-offs", header=tuple(shown), rows=rows, note=note)


def comparisons_table(comparison: RunComparison) -> TextTable | None:
    if not comparison.groups:
        return None
    rows = tuple(
        (
            str(each.group),
            _text(each.a),
            _text(each.b),
            words.bounded(each.difference, each.low, each.high),
            " ".join(each.conditions),
        )
        for each in comparison.groups
    )
    return TextTable(
        name="groups",
        title=f"Groups by {column_in(comparison.results[0].by)}",
        header=("", "A", "B", "B less A", "conditions"),
        rows=rows,
        note=f"Each line by itself has {words.confidence(comparison.delta)}.",
    )


def _whose_kept_pair(result: RunEstimate) -> str:
    circuits = [each.distilled.circuit for each in result.groups if each.distilled]
    return f" The kept pair is that of {circuits[0]}." if circuits else ""


def _with_something_to_say(columns: Mapping[str, Sequence[str]]) -> dict[str, Sequence[str]]:
    return {
        name: cells
        for name, cells in columns.items()
        if name in ("", "fidelity") or not set(cells) <= {"-", ""}
    }


def _text(fidelity: Bounded | Claim | None) -> str:
    return "-" if fidelity is None else words.bounded(fidelity.value, fidelity.low, fidelity.high)
