"""A result as tables and lines of text, the same for the terminal, notebook, page and report."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass

from ..bounds.intervals import BoundedState
from ..bounds.uncorrected import parity_means
from ..circuits.catalogue import CIRCUITS, circuit_number
from . import alarms
from .claims import AFTER_MEMORY, BEFORE_MEMORY, Claim, waits
from .quantities import Quantities, evidence_of, settings_of, state_of
from .verdict import Verdict, judge
from .wording import bounded, confidence, decimals, interval, upper_bound, weight_names

VOID = "void"
"""Stands in the place of an interval that does not hold, so that none can be copied out."""
_UNKNOWN = "-"
_CORRELATIONS = {"zz": "ZZ", "xx": "XX", "yy": "-YY"}
_EXPONENTS = {1: "", 2: "²", 3: "³"}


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
        tables: Any of ``state``, ``measured``, ``correlations``, ``raw`` and ``budget``.
        facts: Labelled lines for all else that holds.
    """

    verdict: Verdict
    size: str
    tables: tuple[TextTable, ...]
    facts: tuple[tuple[str, str], ...]


def findings(
    result: Quantities, *, threshold: float | None = None, running: bool = False
) -> Findings:
    """Put a result into words. The options are those of :func:`verdict`."""
    judged = judge(result, threshold=threshold, running=running)
    state, measured = _state(result, judged), _measured(result, judged)
    source = result.measured.input
    if (
        state
        and judged.holds("state")
        and source
        and source.trials == evidence_of(result).total().trials
    ):
        measured = None  # every trial was direct, so it would only repeat the state
    contradicted = judged.lead and judged.lead.name.startswith("measured")
    tables = [measured, state] if contradicted else [state, measured]
    tables += [_correlations(result, judged), _raw(result, judged), _budget(result, judged)]
    return Findings(
        verdict=judged,
        size=_size(result),
        tables=tuple(table for table in tables if table),
        facts=(
            *_other_fidelities(judged),
            *_void_measurements(result, judged),
            *_predictions(result, judged),
        ),
    )


def _size(result: Quantities) -> str:
    if set(result.circuits) <= {"double-zx"}:
        both, z_only, x_only, neither = result.counts.cells
        size = (
            f"{result.triplets:,} triplets: both {both:,}, Z only {z_only:,}, X only {x_only:,}, "
            f"neither {neither:,}"
        )
    else:
        circuits = ", ".join(f"{name} {trials:,}" for name, trials in result.circuits.items())
        size = f"{result.triplets:,} trials on {result.pairs:,} pairs: {circuits}"
    if beside := evidence_of(result).beside.trials:
        size += f"; and {beside:,} direct counts"
    return size


def _weights(title: str, state: BoundedState | None, *, holds: bool) -> list[tuple[str, ...]]:
    """Return two columns, each with its title on top: four weights, and their intervals."""
    if state is None:
        return []
    places = decimals(state.epsilon)
    values = [f"{weight:.{places}f}" for weight in state.q] if state.q else [_UNKNOWN] * 4
    spans = [interval(*ends, places) for ends in zip(state.q_low, state.q_high, strict=True)]
    return [(title, *values), ("interval", *(spans if holds else [VOID] * 4))]


def _table(name: str, title: str, columns: Sequence[Sequence[str]], note: str) -> TextTable:
    header, *rows = zip(*columns, strict=True)
    return TextTable(name=name, title=title, header=header, rows=tuple(rows), note=note)


def _state(result: Quantities, judged: Verdict) -> TextTable | None:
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
    if any(waits(result, pairs) for pairs in (1, 2, 3)):
        after = ", and the predicted pair after it" if result.distilled else ""
        note += f" q is {BEFORE_MEMORY}{after}."
    note += _provisos([judged.claim("state")])
    if not judged.holds("state"):
        note = f"Do not quote these weights. The estimate is void, because {judged.why('state')}."
    elif result.distilled and not judged.holds("distilled"):
        note += f" The predicted state is void, because {judged.why('distilled')}."
    return _table("state", "Bell state", [("", *weight_names(result.target)), *columns], note)


def _measured(result: Quantities, judged: Verdict) -> TextTable | None:
    columns, trials = [], []
    claims = [judged.claim("measured_input"), judged.claim("measured_kept")]
    if claims[0] and (source := result.measured.input):
        columns += _weights("input", source, holds=True)
        trials.append(f"{source.trials:,} direct trials")
    if claims[1] and (kept := result.measured.kept):
        columns += _weights("kept pair", kept, holds=True)
        circuit = f" of {result.measured.circuit}" if result.measured.circuit else ""
        trials.append(f"{kept.trials:,} kept pairs{circuit}")
    if not columns:
        return None
    each = "each " if len(trials) > 1 else ""
    note = f"From {' and '.join(trials)} alone, {each}with {confidence(settings_of(result).delta)}."
    if any(claim and claim.after_memory for claim in claims):
        note += f" They are as read, {AFTER_MEMORY}."
    note += _provisos(claims)
    columns.insert(0, ("", *weight_names(result.target)))
    return _table("measured", "Measured directly", columns, note)


def _provisos(claims: Sequence[Claim | None]) -> str:
    conditions = [code for claim in claims if claim for code in claim.conditions]
    return f" This holds only if {alarms.in_words(conditions)}." if conditions else ""


def _raw(result: Quantities, judged: Verdict) -> TextTable | None:
    """A result with no state still shows what was seen, unless even that cannot be trusted."""
    if result.uncorrected is None or not judged.holds("measured"):
        return None
    rows = tuple(
        (each.circuit.name, _monomial(each.powers), f"{each.mean:.4f}", f"{each.trials:,}")
        for each in parity_means(evidence_of(result).total().cells(result.target))
    )
    note = "Each is 1 for the target state. They have no noise correction, and no bounds."
    if (fidelity := result.uncorrected.fidelity) is not None:
        note += f" Taken as they are, they give an uncorrected fidelity of {fidelity:.4f}."
    header = ("", "measures", "mean", "trials")
    return TextTable(name="raw", title="Raw correlations", header=header, rows=rows, note=note)


def _monomial(powers: Sequence[int]) -> str:
    if sum(powers) == 1:
        return list(_CORRELATIONS.values())[powers.index(1)]
    factors = zip(("ZZ", "XX", "YY"), powers, strict=True)
    return " ".join(name + _EXPONENTS[power] for name, power in factors if power)


def _correlations(result: Quantities, judged: Verdict) -> TextTable | None:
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


def _budget(result: Quantities, judged: Verdict) -> TextTable | None:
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


def _void_measurements(result: Quantities, judged: Verdict) -> Iterator[tuple[str, str]]:
    """A measurement that was made is never passed over in silence."""
    circuits = [CIRCUITS[circuit_number(name)] for name in evidence_of(result).total().circuits]
    if (why := judged.why("measured_input")) and any(not each.cnots for each in circuits):
        yield "Measured fidelity", f"{VOID}, because {why}"
    if (why := judged.why("measured_kept")) and result.measured.circuit:
        yield "Measured kept pair", f"{VOID}, because {why}"


def _predictions(result: Quantities, judged: Verdict) -> Iterator[tuple[str, str]]:
    if judged.holds("distilled"):
        if kept := result.distilled:
            within = f"within {upper_bound(kept.epsilon)}"
            yield "Distilled state", f"predicted for {kept.circuit}, {within}"
            success = bounded(kept.success_probability, kept.success_low, kept.success_high)
            yield "Predicted success", f"{success}, the probability that the pair is kept"
        if gain := result.gain:
            yield "Predicted gain", f"{bounded(gain.value, gain.low, gain.high)}, in fidelity"
        if best := result.best_circuit:
            choices = f"{best['by_fidelity']} by fidelity, {best['by_yield']} by yield"
            yield "Best circuit", f"{choices}, as predicted"
    if judged.holds("state"):
        if each := result.hashing_yield:
            number = bounded(each.value, each.low, each.high)
            yield "Hashing yield", f"{number}, which is also the six-state key fraction"
        if result.assumed_positive and result.q_low:
            names = ", ".join(_CORRELATIONS[name] for name in result.assumed_positive)
            yield "Assumed positive", f"{names}, since no direct trial has measured the sign"
