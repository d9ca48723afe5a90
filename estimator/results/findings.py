"""A result as tables and lines of text, the same for the terminal, notebook, page and report."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

from .verdict import Verdict, verdict
from .wording import bounded, confidence, decimals, interval, upper_bound, weight_names

if TYPE_CHECKING:
    from .estimate import Estimate

VOID = "void"
"""Stands in the place of an interval that does not hold, so that none can be copied out."""
_UNKNOWN = "-"
_CORRELATIONS = {"zz": "ZZ", "xx": "XX", "yy": "-YY"}


@dataclass(frozen=True, kw_only=True)
class TextTable:
    """Text in rows, each headed by its first cell. ``note`` says how to read it."""

    name: str
    title: str
    header: tuple[str, ...]
    rows: tuple[tuple[str, ...], ...]
    note: str = ""


@dataclass(frozen=True, kw_only=True)
class Findings:
    """All that a view shows of one result.

    Attributes:
        size: How many trials there were, and of what.
        tables: Those of ``state``, ``measured``, ``correlations`` and ``budget`` that apply.
        facts: Labelled lines for all else that holds.
    """

    verdict: Verdict
    size: str
    tables: tuple[TextTable, ...]
    facts: tuple[tuple[str, str], ...]


def findings(
    result: "Estimate", *, threshold: float | None = None, running: bool = False
) -> Findings:
    """Put a result into words. The options are those of :func:`verdict`."""
    judged = verdict(result, threshold=threshold, running=running)
    state, measured = _state(result, judged), _measured(result, judged)
    source = result.measured.input
    if state and judged.holds("state") and source and source.trials == result.triplets:
        measured = None  # every trial was direct, so it would only repeat the state
    contradicted = judged.lead and judged.lead.name.startswith("measured")
    tables = [measured, state] if contradicted else [state, measured]
    tables += [_correlations(result, judged), _budget(result, judged)]
    return Findings(
        verdict=judged,
        size=_size(result),
        tables=tuple(table for table in tables if table),
        facts=(*_other_fidelities(judged), *_predictions(result, judged)),
    )


def _size(result: "Estimate") -> str:
    if set(result.circuits) <= {"double-zx"}:
        both, z_only, x_only, neither = result.counts.cells
        return (
            f"{result.triplets:,} triplets: both {both:,}, Z only {z_only:,}, X only {x_only:,}, "
            f"neither {neither:,}"
        )
    circuits = ", ".join(f"{name} {trials:,}" for name, trials in result.circuits.items())
    return f"{result.triplets:,} trials on {result.pairs:,} pairs: {circuits}"


def _weights(title: str, state: Any, *, holds: bool) -> list[tuple[str, ...]]:
    """Return two columns, each with its title on top: four weights, and their intervals."""
    if not (state and state.q_low and state.q_high):
        return []
    places = decimals(state.epsilon)
    values = [f"{weight:.{places}f}" for weight in state.q] if state.q else [_UNKNOWN] * 4
    spans = [interval(*ends, places) for ends in zip(state.q_low, state.q_high, strict=True)]
    return [(title, *values), ("interval", *(spans if holds else [VOID] * 4))]


def _table(name: str, title: str, columns: Sequence[Sequence[str]], note: str) -> TextTable:
    header, *rows = zip(*columns, strict=True)
    return TextTable(name=name, title=title, header=header, rows=tuple(rows), note=note)


def _state(result: "Estimate", judged: Verdict) -> TextTable | None:
    if not (columns := _weights("q", result, holds=judged.holds("state"))):
        return None
    places = decimals(result.epsilon)
    if result.q_uncorrected:
        columns.append(("uncorrected", *(f"{each:.{places}f}" for each in result.q_uncorrected)))
    columns += _weights("distilled", result.distilled, holds=judged.holds("distilled"))
    note = f"Trace distance at most {upper_bound(result.epsilon)}"
    if result.epsilon_systematic:
        note += (
            f" ({result.epsilon_statistical:.{places}f} statistical + "
            f"{result.epsilon_systematic:.{places}f} systematic)"
        )
    note = f"{note if result.q else 'The intervals hold together'}, with "
    note += f"{confidence(result.delta)} (method {result.method})."
    if not judged.holds("state"):
        note = f"Do not quote these weights. The estimate is void, because {judged.why('state')}."
    elif not judged.holds("distilled"):
        note += f" The distilled state is void, because {judged.why('distilled')}."
    return _table("state", "Bell state", [("", *weight_names(result.target)), *columns], note)


def _measured(result: "Estimate", judged: Verdict) -> TextTable | None:
    holds, (source, kept) = judged.holds("measured"), (result.measured.input, result.measured.kept)
    columns = _weights("input", source, holds=holds) + _weights("kept pair", kept, holds=holds)
    if not columns:
        return None
    trials = [f"{source.trials:,} direct trials"] if source else []
    trials += [f"{kept.trials:,} kept pairs"] if kept else []
    note = f"From {' and '.join(trials)} alone, {'each ' * (len(trials) > 1)}with "
    note += f"{confidence(result.delta)}."
    if not holds:
        note = f"Do not quote these weights. They are void, because {judged.why('measured')}."
    columns.insert(0, ("", *weight_names(result.target)))
    return _table("measured", "Measured directly", columns, note)


def _correlations(result: "Estimate", judged: Verdict) -> TextTable | None:
    """Only a partial state needs them, since it has no weights."""
    if result.q or not result.correlations or not judged.holds("state"):
        return None
    rows = tuple(
        (
            _CORRELATIONS[name],
            _UNKNOWN if each.value is None else f"{each.value:.4f}",
            interval(each.low, each.high, 4),
        )
        for name, each in result.correlations.items()
    )
    return TextTable(
        name="correlations",
        title="Correlations",
        header=("", "value", "interval"),
        rows=rows,
        note="Each is 1 for the target state. A dash marks one that these circuits do not fix.",
    )


def _budget(result: "Estimate", judged: Verdict) -> TextTable | None:
    if not (result.budget and judged.holds("state")):
        return None
    places = decimals(result.epsilon)
    return TextTable(
        name="budget",
        title="Error budget",
        header=("setting", "shift", "systematic"),
        rows=tuple(
            (line.setting, f"{line.shift:+.{places}f}", f"{line.systematic:.{places}f}")
            for line in result.budget
        ),
        note="How far the correction for each setting moves the fidelity, and what the setting's "
        "own uncertainty adds to the error.",
    )


def _other_fidelities(judged: Verdict) -> Iterator[tuple[str, str]]:
    """Those that are in no table. A view shows the leading one by itself."""
    for claim in judged.claims[1:]:
        if claim.name in ("average", "since_change"):
            yield claim.label, f"{bounded(claim.value, claim.low, claim.high)}, {claim.basis}"


def _predictions(result: "Estimate", judged: Verdict) -> Iterator[tuple[str, str]]:
    if judged.holds("distilled"):
        if kept := result.distilled:
            within = f"within {upper_bound(kept.epsilon)}"
            yield "Distilled state", f"a prediction for {kept.circuit}, {within}"
            success = bounded(kept.success_probability, kept.success_low, kept.success_high)
            yield "Pair kept", f"with probability {success}"
        if gain := result.gain:
            yield "Gain in fidelity", bounded(gain.value, gain.low, gain.high)
        if best := result.best_circuit:
            yield "Best circuit", f"{best['by_fidelity']} by fidelity, {best['by_yield']} by yield"
    if judged.holds("state"):
        if each := result.hashing_yield:
            number = bounded(each.value, each.low, each.high)
            yield "Hashing yield", f"{number}, which is also the six-state key fraction"
        if result.assumed_positive and result.q_low:
            names = ", ".join(_CORRELATIONS[name] for name in result.assumed_positive)
            yield "Assumed positive", f"{names}, since no direct trial has measured the sign"
