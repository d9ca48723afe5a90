"""A result as one flat row, and rows as a DataFrame. See docs/reference/notebooks.md."""

import math
from collections.abc import Iterable, Mapping, Sequence
from typing import TYPE_CHECKING, Any

from ...bounds.intervals import Bounded
from ...bounds.tomography.phase import Phase
from ...data.histogram import trials_by_circuit
from ..claims import Claim, any_waits, state_behind
from ..quantities import Quantities, settings_of
from ..verdict import Verdict, judge

if TYPE_CHECKING:
    import pandas as pd

Row = Mapping[str, Any]
"""Numbers and texts by their column. A number that is void or not known is NaN."""

_OF_KEPT_PAIRS = ("measured_kept", "distilled")
_ERRORS = ("phase_flip", "bit_flip", "both_flips")
_ENDS = ("", "_low", "_high")
_NEARLY_ALL = 0.95

BLANK_ROW: Row = {
    **dict.fromkeys(("fidelity", "fidelity_low", "fidelity_high", "standard_error"), math.nan),
    **dict.fromkeys(_ERRORS, math.nan),
    "trials": 0,
    "status": "",
    "claim": "",
    "confidence": math.nan,
    "warnings": "",
    "conditions": "",
}
# Where a row lacks one of these, pandas would otherwise round its column or make it untyped.
_NULLABLE: Mapping[str, Any] = {
    **dict.fromkeys(("first_id", "last_id"), "UInt64"),
    **dict.fromkeys(("first_time_ps", "last_time_ps", "claim_trials"), "Int64"),
    "after_memory": "boolean",
}


def row_of(result: Quantities) -> Row:
    """Flatten what the verdict lets a result claim. Its ``fidelity`` is that of the input pairs."""
    judged = judge(result)
    row, kept = dict(row_of_claim(result, input_claim(judged))), judged.claim("measured_kept")
    conditions = [*row["conditions"].split(), *(kept.conditions if kept else ())]
    if kept or any("kept" in each.bits for each in trials_by_circuit(result.histogram)):
        row |= bounded_columns("kept_fidelity", kept)
    if result.tomography and measures_phase(result):
        phase = result.tomography.phase if judged.holds("tomography") else None
        row |= bounded_columns("phase", phase)
        conditions += result.tomography.conditions if phase else ()
    return row | {"conditions": code_list(conditions)}


def row_of_claim(result: Quantities, claim: Claim | None) -> Row:
    """Return the columns that every row has, for one fidelity of the input pairs."""
    judged = judge(result)
    row = {
        **BLANK_ROW,
        **bounded_columns("fidelity", claim),
        "trials": result.triplets,
        "status": judged.status,
        "confidence": 1 - settings_of(result).delta,
        "warnings": code_list(each.code for each in (*judged.alarms, *judged.caveats)),
    }
    if any_waits(result):
        row["after_memory"] = claim.after_memory if claim else None
    if claim is None:
        return row
    state, error = state_behind(result, claim) if judged.claim(claim.name) else (None, None)
    if state and state.q:
        row |= dict(zip(_ERRORS, state.q[1:], strict=True))
    if error is not None:
        row["standard_error"] = error
    if trials := trials_if_of_a_part(result, claim):
        row["claim_trials"] = trials
    return row | {"claim": claim.name, "conditions": code_list(claim.conditions)}


def data_frame(rows: Sequence[Row], blank: Row = BLANK_ROW) -> "pd.DataFrame":
    """Put rows into a table. If there are none, ``blank`` gives it its columns and their types."""
    import pandas as pd

    columns: dict[str, Any] = {}
    for name in dict.fromkeys(name for row in rows or [blank] for name in row):
        if name in _NULLABLE:
            columns[name] = pd.array([row.get(name) for row in rows], dtype=_NULLABLE[name])
        else:
            columns[name] = [row.get(name, math.nan) for row in rows]
    table = pd.DataFrame(columns)
    return table if rows else table.astype({n: _NULLABLE.get(n, type(blank[n])) for n in blank})


def bounded_columns(name: str, number: Bounded | Claim | Phase | None) -> dict[str, float]:
    """Return the columns NAME, NAME_low and NAME_high."""
    three = (number.value, number.low, number.high) if number else (None, None, None)
    return {name + end: math.nan if x is None else x for end, x in zip(_ENDS, three, strict=True)}


def bounded_in(row: Row, name: str) -> tuple[float, float, float]:
    """Return the value and the bounds that :func:`bounded_columns` put into a row."""
    value, low, high = (row.get(name + end, math.nan) for end in _ENDS)
    return value, low, high


def code_list(codes: Iterable[str]) -> str:
    return " ".join(dict.fromkeys(codes))


def codes_in(rows: Iterable[Row], column: str) -> list[str]:
    return list(dict.fromkeys(code for row in rows for code in row[column].split()))


def input_claim(judged: Verdict) -> Claim | None:
    """Return the leading fidelity that is not of the kept pairs."""
    return next((each for each in judged.claims if each.name not in _OF_KEPT_PAIRS), None)


def measures_phase(result: Quantities) -> bool:
    """Whether it has XX, YY, XY and YX, even if its phase is void or not known."""
    return result.tomography is not None and result.tomography.best_fit.phase is not None


def trials_if_of_a_part(result: Quantities, claim: Claim) -> int | None:
    """The mean leaves out the last, partial window, which can be much of a short stretch."""
    if claim.name == "since_change" and result.since_change:
        return result.since_change.triplets
    mean = result.average
    if claim.name != "average" or mean is None or mean.window == 1:
        return None
    return mean.trials if mean.trials < _NEARLY_ALL * result.triplets else None
