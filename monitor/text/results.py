"""Many results as rows of text."""

from collections.abc import Iterable

from distimator.estimator import VOID, Claim, Estimate, Verdict, verdict, views, wording

from .. import words

INPUT_FIDELITY, KEPT_MEASURED = "input fidelity", "kept, measured"
PHASE = "phase (rad)"


def results_table(results: Iterable[tuple[str, Estimate]]) -> list[list[str]]:
    """Return a header, and for each labelled result the fidelity that it may claim.

    Where the kept pair leads, as under a rule on raw outcomes, it has a column too. So has the
    phase, where it is measured.
    """
    kept, phases = [], []
    rows = [["", "trials", "status", "fidelity", "interval", "epsilon", "method", "warnings"]]
    for label, result in results:
        judged, numbers, method = verdict(result), ["-"] * 3, result.method
        claim = views.input_claim(judged)
        if claim:
            value, _, span = words.bounded(claim.value, claim.low, claim.high).partition("[")
            numbers[:2] = value.strip() or "-", f"[{span}"
            if claim.name != "state":
                method = claim.label.lower() + _if_of_a_part(claim, result)
            elif result.q:
                numbers[2] = words.upper_bound(result.epsilon)
        codes = [each.code for each in (*judged.alarms, *judged.caveats)]
        if claim and claim.conditions:
            method += ", conditional"
            codes += [code for code in claim.conditions if code not in codes]
        if claim and claim.after_memory:
            method += ", after the memory"
        if result.tomography and result.tomography.phase:
            codes += [code for code in result.tomography.conditions if code not in codes]
        size = f"{result.triplets:,}"
        rows.append([label, size, judged.status, *numbers, method, " ".join(codes)])
        kept.append(_leading_kept_pair(judged))
        phases.append(_phase(result, judged))
    if any(kept):
        rows[0][rows[0].index("fidelity")] = INPUT_FIDELITY
    for title, cells in ((KEPT_MEASURED, kept), (PHASE, phases)):
        if any(cells):
            for row, cell in zip(rows, [title, *cells], strict=True):
                row.insert(-1, cell or "-")
    return rows


def _phase(result: Estimate, judged: Verdict) -> str:
    if not (result.tomography and views.measures_phase(result)):
        return ""
    if (phase := result.tomography.phase) is None:
        return "not known" if judged.holds("tomography") else VOID
    number = wording.briefly(phase.value, phase.low, phase.high)
    return f"{number}, conditional" if result.tomography.conditions else number


def _leading_kept_pair(judged: Verdict) -> str:
    if not (lead := judged.lead) or lead.name != "measured_kept":
        return ""
    number = words.bounded(lead.value, lead.low, lead.high)
    return f"{number}, conditional" if lead.conditions else number


def _if_of_a_part(claim: Claim, result: Estimate) -> str:
    trials = views.trials_if_of_a_part(result, claim) if claim.name == "average" else None
    return f" of {trials:,}" if trials else ""
