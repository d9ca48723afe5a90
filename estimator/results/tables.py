"""A result's numbers as tables of text, each with a note on how to read it."""

from collections.abc import Sequence
from dataclasses import dataclass

from distimator.core import BELL_STATES

from ..bounds.budget import is_wait
from ..bounds.intervals import BoundedState
from ..bounds.uncorrected import parity_means
from ..circuits.circuit import Circuit
from ..circuits.parities import KEPT, target_flips
from ..data.histogram import trials_by_circuit
from ..data.triplets import bell_index
from . import alarms
from .claims import AFTER_MEMORY, BEFORE_MEMORY, Claim, any_waits
from .quantities import Quantities, evidence_of, settings_of, state_of
from .verdict import Verdict
from .wording import (
    confidence,
    correlation_words,
    decimals,
    four_counts,
    interval,
    product_words,
    upper_bound,
    weight_names,
)

VOID = "void"
"""Stands in the place of an interval that does not hold, so that none can be copied out."""
UNKNOWN = "-"
_OF_CROSSED_BASES = " In crossed bases, perfect pairs give equal and different bits alike."


@dataclass(frozen=True, kw_only=True)
class TextTable:
    """Text in rows, each headed by its first cell. ``note`` says how to read it."""

    name: str
    title: str
    header: tuple[str, ...]
    rows: tuple[tuple[str, ...], ...]
    note: str = ""


def _weights(title: str, state: BoundedState | None, *, holds: bool) -> list[tuple[str, ...]]:
    """Return two columns, each with its title on top: four weights, and their intervals."""
    if state is None:
        return []
    places = decimals(state.epsilon)
    values = [f"{weight:.{places}f}" for weight in state.q] if state.q else [UNKNOWN] * 4
    spans = [interval(*ends, places) for ends in zip(state.q_low, state.q_high, strict=True)]
    return [(title, *values), ("interval", *(spans if holds else [VOID] * 4))]


def _table(name: str, title: str, columns: Sequence[Sequence[str]], note: str) -> TextTable:
    header, *rows = zip(*columns, strict=True)
    return TextTable(name=name, title=title, header=header, rows=tuple(rows), note=note)


def weights_table(title: str, state: BoundedState, target: str) -> TextTable:
    """Return one state that holds, with nothing beside it."""
    columns = [("", *weight_names(target)), *_weights(title, state, holds=True)]
    return _table("weights", "Weights", columns, note="")


def state_table(result: Quantities, judged: Verdict) -> TextTable | None:
    if not (columns := _weights("q", state_of(result), holds=judged.holds("state"))):
        return None
    places = decimals(result.epsilon)
    if result.q_uncorrected:
        columns.append(("uncorrected", *(f"{each:.{places}f}" for each in result.q_uncorrected)))
    columns += _weights("predicted distilled", result.distilled, holds=judged.holds("distilled"))
    note = f"Trace distance at most {upper_bound(result.epsilon)}"
    if result.epsilon_systematic:
        note += (
            f" ({result.epsilon_statistical:.{places}f} statistical + "
            f"{result.epsilon_systematic:.{places}f} systematic)"
        )
    note = f"{note if result.q else 'The intervals hold together'}, with "
    note += f"{confidence(settings_of(result).delta)} (method {result.method})."
    if any_waits(result):
        after = ", and the predicted pair after it" if result.distilled else ""
        note += f" q is {BEFORE_MEMORY}{after}."
    note += _provisos([judged.claim("state")])
    if not judged.holds("state"):
        note = f"Do not quote these weights. The estimate is void, because {judged.why('state')}."
    elif result.distilled and not judged.holds("distilled"):
        note += f" The predicted state is void, because {judged.why('distilled')}."
    return _table("state", "Bell state", [("", *weight_names(result.target)), *columns], note)


def measured_table(result: Quantities, judged: Verdict) -> TextTable | None:
    columns, trials = [], []
    claims = [judged.claim("measured_input"), judged.claim("measured_kept")]
    if claims[0] and (source := result.measured.input):
        columns += _weights("input", source, holds=True)
        trials.append(f"{source.trials:,} direct trials")
    if claims[1] and (kept := result.measured.kept):
        columns += _weights("kept pair", kept, holds=True)
        circuit = result.measured.circuit or "the distillation"
        trials.append(f"the {kept.trials:,} pairs that {circuit} kept and that were measured")
    if not columns:
        return None
    each = "each " if len(trials) > 1 else ""
    note = f"Only from {', and '.join(trials)}, {each}with {confidence(settings_of(result).delta)}."
    if any(claim and claim.after_memory for claim in claims):
        note += f" They are as read, {AFTER_MEMORY}."
    if claims[1] and result.measured.circuit:
        note += _if_relabelled(settings_of(result).define.named(result.measured.circuit), result)
    note += _provisos(claims)
    columns.insert(0, ("", *weight_names(result.target)))
    return _table("measured", "Measured directly", columns, note)


def _if_relabelled(circuit: Circuit, result: Quantities) -> str:
    """Two Ψ- pairs leave a Ψ+ pair, for example, while the table's first row is the target's."""
    target = bell_index(result.target)
    in_z, in_x, _ = (bool(target_flips(each, target) & KEPT) for each in circuit.measuring_kept())
    if (left := BELL_STATES[2 * in_z + in_x]) == result.target:
        return ""
    return f" Perfect pairs would leave a {left} pair, which has the row {result.target} here."


def _provisos(claims: Sequence[Claim | None]) -> str:
    conditions = [code for claim in claims if claim for code in claim.conditions]
    return f" This holds only if {alarms.in_words(conditions)}." if conditions else ""


def raw_table(result: Quantities, judged: Verdict) -> TextTable | None:
    """A result with no state still shows what was seen, unless even that cannot be trusted."""
    if result.uncorrected is None or not judged.holds("measured"):
        return None
    rows = tuple(
        (each.circuit.name, product_words(each.powers), f"{each.mean:.4f}", f"{each.trials:,}")
        for each in parity_means(evidence_of(result).total().cells(result.target))
    )
    note = "Each is 1 for the target state. They have no noise correction, and no bounds."
    if (fidelity := result.uncorrected.fidelity) is not None:
        note += f" Taken as they are, they give an uncorrected fidelity of {fidelity:.4f}."
    header = ("", "measures", "mean", "trials")
    return TextTable(name="raw", title="Raw correlations", header=header, rows=rows, note=note)


def correlations_table(result: Quantities, judged: Verdict) -> TextTable | None:
    """Only a partial state needs them, since it has no weights."""
    if result.q or not result.correlations or not judged.holds("state"):
        return None
    rows = tuple(
        (
            correlation_words(name),
            UNKNOWN if each.value is None else f"{each.value:.4f}",
            interval(each.low, each.high, 4),
        )
        for name, each in {**result.correlations, **result.products}.items()
    )
    return TextTable(
        name="correlations",
        title="Correlations",
        header=("", "value", "interval"),
        rows=rows,
        note="Each is 1 for the target state. A dash marks one that these circuits do not fix. "
        f"The intervals hold together, with {confidence(settings_of(result).delta)}.",
    )


def budget_table(result: Quantities, judged: Verdict) -> TextTable | None:
    if not (result.budget and judged.holds("state")):
        return None
    places = decimals(result.epsilon)
    lines, rows = result.budget, []
    for line in lines:
        shift = UNKNOWN if is_wait(line) else f"{line.shift:+.{places}f}"
        rows.append((line.setting, shift, f"{line.systematic:.{places}f}"))
    correction, doubt = sum(each.shift for each in lines), sum(each.systematic for each in lines)
    rows.append(("total", f"{correction:+.{places}f}", f"{doubt:.{places}f}"))
    note = (
        "Each setting's share of the correction to the fidelity, and about what its own "
        "uncertainty adds to the fidelity's error."
    )
    if any(map(is_wait, lines)):
        note += " A wait acts through T1 and T2, so its shift is in theirs."
    header = ("setting", "shift", "systematic")
    return TextTable(
        name="budget", title="Error budget", header=header, rows=tuple(rows), note=note
    )


def circuits_table(result: Quantities) -> TextTable:
    """Count each circuit's trials, and their outcomes. Direct counts beside them are left out."""
    cells, rows = result.histogram.cells(result.target), []
    for circuit, trials in trials_by_circuit(result.histogram).items():
        own = cells.where(cells.among([circuit]))
        passed = int(own.trials[own.passed].sum())
        outcomes = f"{passed:,} right, {trials - passed:,} wrong"
        if circuit.has_raw_rule:
            outcomes = f"{passed:,} kept by its rule, {trials - passed:,} not"
        elif circuit.is_crossed:
            outcomes = f"{passed:,} equal, {trials - passed:,} different"
        elif circuit.checks == 2:
            _, x_only, z_only, neither = own.agreements()[circuit.base].tolist()
            outcomes = four_counts(passed, z_only, x_only, neither)
        if circuit.kept_basis is not None:
            right = int(own.trials[own.passed & (own.differs & KEPT == 0)].sum())
            outcomes += f"; of the {passed:,} pairs kept, {right:,} right"
        rows.append((circuit.name, f"{trials:,}", f"{trials * circuit.pairs:,}", outcomes))
    return TextTable(
        name="circuits",
        title="Counts",
        header=("Circuit", "Trials", "Pairs", "Outcomes"),
        rows=tuple(rows),
        note="An outcome is right if perfect pairs would give it, with their heralds and the "
        "target. Where a circuit has two checks, each count names those that were right."
        + (_OF_CROSSED_BASES if result.tomography else ""),
    )
