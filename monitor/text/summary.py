"""Finished results as plain text."""

from collections.abc import Iterable, Iterator, Sequence

from distimator.estimator import Claim, Estimate, Findings, Round, TextTable, findings, verdict
from distimator.storage import Origin, RunComparison, RunEstimate

from .. import words


def describe(result: RunEstimate) -> str:
    """Lay out one result in full."""
    found = findings(result)
    judged, direct = found.verdict, direct_table(result)
    lines = [*_origin_lines(result.origin, found.size)]
    lines.append(f"Status {judged.status}. {judged.headline} {judged.advice}".rstrip())
    lines += [f"WARNING {alarm.code}: {alarm.message}" for alarm in judged.alarms]
    lines += finding_lines(found, [*found.tables, *filter(None, [direct])])
    return "\n".join(map(words.printable, lines))


def finding_lines(found: Findings, tables: Sequence[TextTable]) -> list[str]:
    """Lay out the leading fidelity unless it heads the weights, the tables, and the rest."""
    lead = found.verdict.lead
    blocks = [[_claim_line(lead)]] if lead and lead.name != "state" else []
    for table in tables:
        title = [] if table.name == "state" and table is tables[0] else [f"{table.title}:"]
        blocks.append([*title, *columns([table.header, *table.rows]), table.note])
    blocks.append(columns(found.facts))
    remarks = ("WARNING", found.verdict.caveats), ("NOTE", found.verdict.notes)
    blocks.append(
        [f"{kind} {each.code}: {each.message}" for kind, some in remarks for each in some]
    )
    return [line for block in blocks if block for line in ("", *block)]


def direct_table(result: RunEstimate) -> TextTable | None:
    """Set direct counts beside what the other data predict, if they predict anything."""
    if not result.direct:
        return None
    predicts, holds = result.q_low is not None, verdict(result).holds("measured")
    rows = tuple(
        (
            check.basis,
            "{:,} equal, {:,} different".format(*result.direct_counts[check.basis.lower()]),
            words.bounded(check.measured, check.measured_low, check.measured_high),
            words.interval(check.predicted_low, check.predicted_high, 4) if predicts else "-",
            "no estimate"
            if not predicts
            else "DISAGREES"
            if not check.agrees
            else "agrees"
            if holds and result.bound_valid
            else "void",
        )
        for check in result.direct
    )
    delta = result.delta if result.delta < 1 else 0.01  # where the paper's method has failed
    return TextTable(
        name="direct",
        title="Direct counts",
        header=("", "counts", "measured", "predicted", ""),
        rows=rows,
        note=f"The measured correlations hold together, with {words.confidence(delta)}. They are "
        "not corrected for readout errors.",
    )


def describe_many(results: Iterable[tuple[str, Estimate]]) -> str:
    """Lay out labelled results, a line each, with the fidelity that each may claim."""
    rows = [["", "triplets", "status", "fidelity", "interval", "epsilon", "method", "warnings"]]
    for label, result in results:
        judged, numbers, method = verdict(result), ["-"] * 3, result.method
        claim = next((each for each in judged.claims if each.name != "measured_kept"), None)
        if claim:
            value, _, span = words.bounded(claim.value, claim.low, claim.high).partition("[")
            numbers[:2] = value.strip() or "-", f"[{span}"
            if claim.name != "state":
                method = claim.label.lower()
            elif result.q:
                numbers[2] = words.upper_bound(result.epsilon)
        codes = " ".join(each.code for each in (*judged.alarms, *judged.caveats))
        rows.append([label, f"{result.triplets:,}", judged.status, *numbers, method, codes])
    return "\n".join(columns(rows))


def describe_comparison(comparison: RunComparison) -> str:
    low, high, rows, warnings = comparison.low, comparison.high, [], []
    sides = comparison.results, (comparison.a, comparison.b), comparison.averaged
    for letter, result, side, averaged in zip("AB", *sides, strict=True):
        name, judged = _name(result.origin), verdict(result)
        cuts = words.cuts(result.origin.selection)
        label = "mean fidelity" if averaged else "fidelity"
        number = words.bounded(side.value, side.low, side.high)
        rows.append([letter, f"{name}, {cuts}" if cuts else name, label, number])
        warnings += [
            words.printable(f"WARNING {each.code} in {letter}: {each.message}")
            for each in (*judged.alarms, *judged.caveats)
        ]
    answer = "These data do not show which is better."
    if low > 0 or high < 0:
        answer = "B is better than A." if low > 0 else "B is worse than A."
    difference = words.bounded(comparison.difference, low, high)
    return "\n".join(
        [
            *columns(rows),
            "",
            answer,
            f"B's fidelity less A's is {difference}, with {words.confidence(comparison.delta)}.",
            *warnings,
        ]
    )


def describe_rounds(rounds: Sequence[Round]) -> str:
    rows = [["round", "fidelity", "success", "pairs kept for each raw pair"]] + [
        [str(k), f"{r.fidelity:.6f}", f"{r.success_probability:.4f}", f"{r.pair_yield:.3g}"]
        for k, r in enumerate(rounds, 1)
    ]
    return "\n".join(columns(rows)) if rounds else "No round is needed for that fidelity."


def columns(rows: Sequence[Sequence[str]]) -> list[str]:
    cells = [[words.printable(cell) for cell in row] for row in rows]
    widths = [max(map(len, column)) for column in zip(*cells, strict=True)]
    return ["  ".join(map(str.ljust, row, widths)).rstrip() for row in cells]


def _claim_line(claim: Claim) -> str:
    return f"{claim.label} {words.bounded(claim.value, claim.low, claim.high)}, {claim.basis}."


def _name(origin: Origin) -> str:
    remarks = ["imported" if origin.simulated is None else words.source(origin.simulated)]
    if origin.ended is None and origin.simulated is not None:
        remarks.append("still recording, or its recorder died")
    elif origin.ended not in (None, "imported", "unknown"):
        remarks.append(words.ending(origin.ended or ""))
    remarks += ["from a saved result"] * origin.saved
    return f"{', '.join(origin.files) or 'Direct counts'} ({'; '.join(remarks)})"


def _origin_lines(origin: Origin, size: str) -> Iterator[str]:
    yield _name(origin)
    if cuts := words.cuts(origin.selection):
        yield f"Cuts: {cuts}"
    yield size
    if origin.excluded:
        yield f"Not counted: {origin.excluded:,} rows that were paused or marked as excluded"
    yield from (f"Left out: {each}" for each in origin.ignored)
    for side, losses in origin.losses.items():
        if counted := [f"{n:,} {kind}" for kind, n in vars(losses).items() if n]:
            yield f"{side}'s other rows: {', '.join(counted)}"
    if (share := origin.accidental_share) is not None:
        yield f"Paired by time; a share of {share:.2g} is expected to be accidental."
