"""A result as tables and lines of text, the same for the terminal, notebook, page and report."""

from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np

from ..data.histogram import trials_by_circuit
from ..data.packing import MIXED, PSI
from . import alarms
from .alarms import Standing
from .claims import AFTER_MEMORY
from .quantities import Quantities, evidence_of, settings_of
from .tables import (
    VOID,
    TextTable,
    budget_table,
    correlations_table,
    measured_table,
    raw_table,
    state_table,
)
from .tomography_tables import tomography_tables
from .verdict import Verdict, judge, what_to_turn
from .wording import bounded, confidence, correlation_words, decimals, four_counts, upper_bound


@dataclass(frozen=True, kw_only=True)
class Findings:
    """All that a view shows of one result.

    Attributes:
        lead: The fidelity to quote, as a sentence; or "".
        size: How many trials there were, and of what.
        tables: Any of ``state``, ``measured``, ``correlations``, ``raw`` and ``budget``; and
            ``tomography``, ``expectations`` and ``density_matrix``.
        facts: Labelled lines for all else that holds.
        facts_note: The confidence of their intervals, if they have any.
    """

    verdict: Verdict
    lead: str
    size: str
    tables: tuple[TextTable, ...]
    facts: tuple[tuple[str, str], ...]
    facts_note: str


def findings(
    result: Quantities,
    *,
    threshold: float | None = None,
    running: bool = False,
    heralded: bool = False,
) -> Findings:
    """Put a result into words. The options are those of :func:`verdict` and :func:`herald_note`."""
    judged = judge(result, threshold=threshold, running=running)
    level = confidence(settings_of(result).delta)
    weights = _weight_tables(result, judged)
    if note := herald_note(result, heralded=heralded):
        weights = [replace(each, note=f"{each.note} {note}") for each in weights]
    others = (table(result, judged) for table in (correlations_table, raw_table, budget_table))
    fidelities, predictions = (
        [
            *_other_fidelities(judged),
            *_turn_since_the_change(result),
            *_measurements(result, judged),
        ],
        [*_predictions(result, judged)],
    )
    return Findings(
        verdict=judged,
        lead=lead_in_words(result, judged),
        size=_size(result),
        tables=(*weights, *tomography_tables(result, judged), *filter(None, others)),
        facts=(
            *fidelities,
            *_standard_errors(result, judged),
            *_void_measurements(result, judged),
            *predictions,
        ),
        facts_note=f"Each interval has {level}." if fidelities or predictions else "",
    )


def lead_in_words(result: Quantities, judged: Verdict) -> str:
    """Return the fidelity to quote with its confidence and what it rests on, or ""."""
    if (claim := judged.lead) is None:
        return ""
    number, delta = bounded(claim.value, claim.low, claim.high), settings_of(result).delta
    return f"{claim.label} {number}, with {confidence(delta)}, {claim.basis}."


def herald_note(result: Quantities, *, heralded: bool = False) -> str:
    """Return what every table and figure of weights says if any herald was not 0, or else "".

    Args:
        heralded: Whether the rows are known to have such a herald. The counts keep only the heralds
            that matter to a circuit, and Φ− on every pair does not matter to ``double-zx``.
    """
    cells = result.histogram.cells()
    if (
        heralded
        or (cells.inverted != cells.unheralded).any()
        or np.isin(cells.heralds, (PSI, MIXED)).any()
    ):
        return (
            "Weights are relative to each pair's herald and the target, so "
            f"{result.target} means no error."
        )
    return ""


def is_all_direct(result: Quantities, judged: Verdict) -> bool:
    """Whether q rests on direct trials alone, so that the measured input would only repeat it."""
    source = result.measured.input
    if not (source and result.q_low and judged.holds("state")):
        return False
    return all(each.pairs == 1 for each in trials_by_circuit(evidence_of(result).total()))


def _weight_tables(result: Quantities, judged: Verdict) -> list[TextTable]:
    """A measurement comes first where it contradicts the state."""
    state = state_table(result, judged)
    measured = None if is_all_direct(result, judged) else measured_table(result, judged)
    contradicted = judged.lead and judged.lead.name.startswith("measured")
    return [*filter(None, [measured, state] if contradicted else [state, measured])]


def _size(result: Quantities) -> str:
    if set(result.circuits) <= {"double-zx"}:
        size = f"{result.triplets:,} trials: {four_counts(*result.counts.cells)}"
    else:
        circuits = ", ".join(f"{name} {trials:,}" for name, trials in result.circuits.items())
        size = f"{result.triplets:,} trials on {result.pairs:,} pairs: {circuits}"
    if beside := evidence_of(result).beside.trials:
        size += f"; and {beside:,} direct counts"
    return size


def _other_fidelities(judged: Verdict) -> Iterator[tuple[str, str]]:
    """Those that are in no table. A view shows the leading one by itself."""
    for claim in judged.claims[1:]:
        if claim.name in ("average", "since_change"):
            yield claim.label, f"{bounded(claim.value, claim.low, claim.high)}, {claim.basis}"


def _turn_since_the_change(result: Quantities) -> Iterator[tuple[str, str]]:
    if result.since_change and (advice := what_to_turn(result.since_change)):
        yield "Since the change", advice


def _measurements(result: Quantities, judged: Verdict) -> Iterator[tuple[str, str]]:
    """Each is None if it is void, so only its conditions are left to say."""
    measured, standing = result.measured, Standing([*result.warnings, *result.notes])

    def provided(*parts: str) -> str:
        codes = [code for part in parts for code in standing.conditions(part)]
        return f"; it holds only if {alarms.in_words(codes)}" if codes else ""

    only_repeats = judged.claim("distilled") and not measured.kept
    if (success := measured.success) and not only_repeats:
        number = bounded(success.value, success.low, success.high)
        words = f"{number}, the share of its trials that {measured.circuit} kept"
        yield "Measured success", words + provided(alarms.SUCCESS)
    if gain := measured.gain:
        words = f"{bounded(gain.value, gain.low, gain.high)}, in fidelity over the measured input"
        if (source := judged.claim("measured_input")) and source.after_memory:
            words += f", {AFTER_MEMORY}"
        yield "Measured gain", words + provided(alarms.MEASURED_INPUT, alarms.MEASURED_KEPT)


def _standard_errors(result: Quantities, judged: Verdict) -> Iterator[tuple[str, str]]:
    source, kept = result.measured.input, result.measured.kept
    errors = {
        "the fidelity": result.standard_error,
        "the measured input": None
        if is_all_direct(result, judged)
        else source and source.standard_error,
        "the measured kept pair": kept and kept.standard_error,
    }
    if known := [
        f"{error:.{decimals(error)}f} for {name}" for name, error in errors.items() if error
    ]:
        yield "Standard error", f"about {', '.join(known)}; approximate, and not a bound"


def _void_measurements(result: Quantities, judged: Verdict) -> Iterator[tuple[str, str]]:
    """A measurement that was made is never passed over in silence."""
    circuits = trials_by_circuit(evidence_of(result).total())
    if (why := judged.why("measured_input")) and any(each.is_direct for each in circuits):
        yield "Measured fidelity", f"{VOID}, because {why}"
    if (why := judged.why("measured_kept")) and any("kept" in each.bits for each in circuits):
        yield "Measured kept pair", f"{VOID}, because {why}"


def _predictions(result: Quantities, judged: Verdict) -> Iterator[tuple[str, str]]:
    if judged.holds("distilled"):
        if kept := result.distilled:
            within = f"within {upper_bound(kept.epsilon)}"
            yield "Distilled state", f"predicted for {kept.circuit}, {within}"
            success = bounded(kept.success_probability, kept.success_low, kept.success_high)
            yield "Predicted success", f"{success}, the probability that the pair is kept"
        if kept and (gain := result.gain):
            yield "Predicted gain", f"{bounded(gain.value, gain.low, gain.high)}, in fidelity"
        if best := result.best_circuit:
            choices = f"{best['by_fidelity']} by fidelity, {best['by_yield']} by yield"
            yield "Best circuit", f"{choices}, as predicted"
    if judged.holds("state"):
        if each := result.hashing_yield:
            number = bounded(each.value, each.low, each.high)
            yield "Hashing yield", f"{number}, which is also the six-state key fraction"
        if result.assumed_positive and result.q_low:
            names = ", ".join(map(correlation_words, result.assumed_positive))
            yield "Assumed positive", f"{names}, since no direct trial has measured the sign"
