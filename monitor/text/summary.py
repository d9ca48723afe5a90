"""Finished results as plain text."""

from collections.abc import Iterable, Iterator, Sequence
from dataclasses import replace

from distimator.estimator import (
    VOID,
    Brief,
    DirectCheck,
    Estimate,
    Findings,
    Round,
    TextTable,
    Verdict,
    brief,
    findings,
    verdict,
    views,
)
from distimator.storage import Origin, RunComparison, RunEstimate, comparison_in_words

from .. import words
from .groups import comparisons_table, cutoffs_table, groups_table
from .results import results_table


def describe(result: Estimate, *, details: bool = False) -> str:
    """Lay out one result in at most 14 lines, or with ``details`` in full.

    The groups and cut-offs of ``by`` follow either form.
    """
    lines = _in_full(result) if details else _in_brief(result)
    if isinstance(result, RunEstimate):
        for table in filter(None, [groups_table(result), cutoffs_table(result)]):
            lines += _titled(table)
    return "\n".join(map(words.printable, lines))


def _origin(result: Estimate) -> Origin:
    return result.origin if isinstance(result, RunEstimate) else Origin(files=("Counts",))


def _in_brief(result: Estimate) -> list[str]:
    short, origin = brief(result), _origin(result)
    heading = [f"{_name(origin)}: {short.size}", "; ".join(_trials_left_out(origin))]
    answer = [short.lead, _status(short.verdict), short.phase]
    return [
        *filter(None, [*heading, *answer]),
        *weight_lines(short),
        *(f"WARNING {each.code}: {each.message}" for each in short.warnings),
        f"{short.unexplained} For the rest, add `details=True`.".lstrip(),
    ]


def weight_lines(short: Brief) -> list[str]:
    table = short.table
    return [f"  {line}" for line in views.columns([table.header, *table.rows])] if table else []


def _in_full(result: Estimate) -> list[str]:
    found, origin = findings(result), _origin(result)
    direct = direct_table(result) if isinstance(result, RunEstimate) else None
    lines = [_name(origin), found.size, *_trials_left_out(origin)]
    if (share := origin.accidental_share) is not None:
        lines.append(f"Paired by time; a share of {share:.2g} is expected to be accidental.")
    lines.append(_status(found.verdict))
    lines += [f"WARNING {alarm.code}: {alarm.message}" for alarm in found.verdict.alarms]
    return lines + finding_lines(found, [*found.tables, *filter(None, [direct])])


def _status(judged: Verdict) -> str:
    return f"Status {judged.status}. {judged.headline} {judged.advice}".rstrip()


def _titled(table: TextTable) -> list[str]:
    return ["", f"{table.title}:", *views.columns([table.header, *table.rows]), table.note]


def finding_lines(found: Findings, tables: Sequence[TextTable]) -> list[str]:
    """Lay out the leading fidelity unless it heads the weights, the tables, and the rest."""
    blocks = []
    if found.lead and found.verdict.claims[0].name != "state":
        blocks.append([found.lead])
    for table in tables:
        title = [] if table.name == "state" and table is tables[0] else [f"{table.title}:"]
        note = [table.note] if table.note else []
        blocks.append([*title, *views.columns([table.header, *table.rows]), *note])
    blocks.append(views.columns(found.facts))
    remarks = ("WARNING", found.verdict.caveats), ("NOTE", found.verdict.notes)
    blocks.append(
        [f"{kind} {each.code}: {each.message}" for kind, some in remarks for each in some]
    )
    return [line for block in blocks if block for line in ("", *block)]


def direct_table(result: RunEstimate) -> TextTable | None:
    """State the direct counts, beside what the other data predict, if there are other data."""
    counts = {
        basis.upper(): f"{equal:,} equal, {different:,} different"
        for basis, (equal, different) in result.direct_counts.items()
    }
    if not counts:
        return None
    table = TextTable(
        name="direct", title="Direct counts", header=("", "counts"), rows=tuple(counts.items())
    )
    if not result.direct:
        return table
    judged, confidence = verdict(result), words.confidence(result.asked_delta)
    rows = tuple(
        (
            check.basis,
            counts[check.basis],
            words.bounded(check.measured, check.measured_low, check.measured_high),
            *_against_prediction(check, result, judged),
        )
        for check in result.direct
    )
    return replace(
        table,
        header=("", "counts", "measured", "predicted", ""),
        rows=rows,
        note=f"The measured correlations hold together, with {confidence}. "
        "They are not corrected for readout errors.",
    )


def _against_prediction(check: DirectCheck, result: Estimate, judged: Verdict) -> tuple[str, str]:
    """The verdict says whether the counts contradict the rest. This only shows where."""
    if result.q_low is None or (check.predicted_low, check.predicted_high) == (-1, 1):
        return "-", "no estimate"
    if not judged.holds("state"):
        contradicts = not (check.agrees or judged.holds("windows")) and judged.holds("measured")
        return VOID, "DISAGREES" if contradicts else VOID
    predicted = words.interval(check.predicted_low, check.predicted_high, 4)
    return predicted, "agrees" if check.agrees else "corrects it"


def describe_many(results: Iterable[tuple[str, Estimate]]) -> str:
    """Lay out labelled results, a line each, with the fidelity that each may claim."""
    return "\n".join(views.columns(results_table(results)))


def describe_comparison(comparison: RunComparison) -> str:
    rows, warnings = [], []
    for letter, result, claim in zip("AB", comparison.results, comparison.claims, strict=True):
        name, judged = _name(result.origin), verdict(result)
        cuts = words.cuts(result.origin.selection)
        label, number = claim.label.lower(), words.bounded(claim.value, claim.low, claim.high)
        rows.append([letter, f"{name}, {cuts}" if cuts else name, label, number])
        warnings += [
            words.printable(f"WARNING {each.code} in {letter}: {each.message}")
            for each in (*judged.alarms, *judged.caveats)
        ]
    return "\n".join(
        [
            *views.columns(rows),
            "",
            *comparison_in_words(comparison),
            *warnings,
            *(_titled(table) if (table := comparisons_table(comparison)) else ()),
        ]
    )


def describe_rounds(rounds: Sequence[Round]) -> str:
    header = ["round", "predicted fidelity", "predicted success", "pairs kept for each raw pair"]
    rows = [header] + [
        [str(k), f"{r.fidelity:.6f}", f"{r.success_probability:.4f}", f"{r.pair_yield:.3g}"]
        for k, r in enumerate(rounds, 1)
    ]
    if not rounds:
        return "No round is needed for that fidelity."
    return "\n".join(["Further rounds, each of double selection:", *views.columns(rows)])


def _name(origin: Origin) -> str:
    remarks = ["imported" if origin.simulated is None else words.source(origin.simulated)]
    if origin.ended is None and origin.simulated is not None:
        remarks.append("still recording, or its recorder died")
    elif origin.ended not in (None, "imported", "unknown"):
        remarks.append(words.ending(origin.ended or ""))
    if origin.saved:
        remarks.append("from a saved result")
    return f"{', '.join(origin.files) or 'Direct counts'} ({'; '.join(remarks)})"


def _trials_left_out(origin: Origin) -> Iterator[str]:
    if cuts := words.cuts(origin.selection):
        yield f"Cuts: {cuts}"
    if origin.excluded:
        rows = "rows of the whole file" if cuts else "rows"
        yield f"Not counted: {origin.excluded:,} {rows} that were paused or marked as excluded"
    yield from (f"Left out: {each}" for each in origin.ignored)
    for side, losses in origin.losses.items():
        if counted := [f"{n:,} {kind}" for kind, n in vars(losses).items() if n]:
            yield f"{side}'s other rows: {', '.join(counted)}"
