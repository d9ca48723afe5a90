"""The little that every short view shows: the fidelity to quote, its weights, and what is wrong."""

from dataclasses import dataclass

from ..data.alarm import Alarm
from .claims import state_behind
from .findings import herald_note, lead_in_words
from .quantities import Quantities, evidence_of
from .tables import TextTable, correlations_table, weights_table
from .verdict import Verdict, judge
from .wording import briefly

_MOST_WARNINGS, _MOST_CIRCUITS, _MOST_ROWS = 3, 3, 4
_TITLES = {
    "measured_input": "measured",
    "since_change": "since the change",
    "measured_kept": "kept pair",
    "distilled": "predicted",
}


@dataclass(frozen=True, kw_only=True)
class Brief:
    """One result, in few words. It gives one fidelity, so that there is none to choose.

    Attributes:
        size: How many trials there were, and of what.
        lead: The fidelity to quote, as a sentence with its confidence and its conditions; or "".
        phase: The phase of the single pairs, if it is known and holds; or "".
        table: At most four rows: the weights behind ``lead``, or else the correlations.
        warnings: The first few, with the root cause first.
        unexplained: The codes of the other warnings, and of the notes.
    """

    verdict: Verdict
    size: str
    lead: str
    phase: str
    table: TextTable | None
    warnings: tuple[Alarm, ...]
    unexplained: str


def brief(result: Quantities) -> Brief:
    """Put a result into few words."""
    judged = judge(result)
    warnings = (*judged.alarms, *judged.caveats)
    others = {"More warnings": warnings[_MOST_WARNINGS:], "Notes": judged.notes}
    return Brief(
        verdict=judged,
        size=_size(result),
        lead=lead_in_words(result, judged),
        phase=_phase(result),
        table=_table(result, judged),
        warnings=warnings[:_MOST_WARNINGS],
        unexplained=" ".join(
            f"{kind}: {', '.join(each.code for each in some)}."
            for kind, some in others.items()
            if some
        ),
    )


def _size(result: Quantities) -> str:
    size = f"{result.triplets:,} trials"
    if len(result.circuits) > _MOST_CIRCUITS:
        size += f" of {len(result.circuits)} circuits"
    elif result.circuits:
        size += f" of {', '.join(result.circuits)}"
    if beside := evidence_of(result).beside.trials:
        size += f", and {beside:,} direct counts"
    return size


def _phase(result: Quantities) -> str:
    if not (result.tomography and (phase := result.tomography.phase)):
        return ""
    sentence = f"Phase {briefly(phase.value, phase.low, phase.high)} rad"
    if conditions := result.tomography.conditions:
        sentence += f", which depends on {', '.join(conditions)}"
    return f"{sentence}."


def _table(result: Quantities, judged: Verdict) -> TextTable | None:
    """Weights of any other state than the leading one would show a second fidelity."""
    if (claim := judged.lead) is None:
        return None
    if claim.name == "state" and (partial := correlations_table(result, judged)):
        return partial if len(partial.rows) <= _MOST_ROWS else None
    state, _ = state_behind(result, claim)
    title = _TITLES.get(claim.name, "weight") + (", heralds undone" if herald_note(result) else "")
    return weights_table(title, state, result.target) if state else None
