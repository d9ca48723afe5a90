"""A result as a paper would print it: one sentence, and one paragraph of methods.

Both only draw the verdict's leading claim. Each topic of the paragraph has wordings from the
fullest to the shortest, and gives way in turn until the whole is short enough. No condition, cut or
caveat goes unmentioned even then, and the shortest wordings of all the topics fit together.
"""

import importlib.metadata
from collections import defaultdict
from collections.abc import Sequence

from distimator.estimator import (
    Claim,
    Verdict,
    in_words,
    settings_of,
    trials_by_circuit,
    verdict,
    wording,
)
from distimator.storage import RunEstimate

from .. import words
from . import guarantee, procedure
from .corrections import Corrections, circuits_behind, corrections
from .evidence import ReportEvidence
from .prose import IN_THE_REPORT, Wordings, counted, sentences

_MOST_WORDS = 299
_GIVING_WAY = (
    *("software", "groups", "checks", "assumptions", "stopping", "corrections", "circuits"),
    *("cuts", "losses", "tomography", "correlations", "void", "remarks", "result"),
)
_AUTHORS = (
    "J. C. A. Casapao, A. G. Maity, N. Benchasattabuse, M. Hajdušek, A. Soeda, R. Van Meter and "
    "D. Elkouss"
)
_PAPER = "“A double selection entanglement distillation-based state estimator”, arXiv:2505.24280"


def lead_sentence(evidence: ReportEvidence) -> str:
    """Return the fidelity to quote with every one of its conditions, or else why there is none."""
    result, judged = evidence.result, verdict(evidence.result)
    if (claim := judged.lead) is None:
        return _no_fidelity(result, judged)
    size = procedure.size(result)
    if beside := procedure.counts_beside(result):
        size += f" and {counted(beside, 'separate direct measurement')}"
    return f"In {size}, {_finding(claim, evidence)}{_provisos(claim.conditions)[0]}."


def methods_paragraph(evidence: ReportEvidence) -> str:
    """Return what was done and found, in fewer than 300 words."""
    result, judged = evidence.result, verdict(evidence.result)
    topics = {
        "trials": procedure.trials(result),
        "circuits": procedure.circuits(result),
        "stopping": procedure.stopping(evidence),
        "cuts": procedure.cuts(evidence),
        "losses": procedure.losses(evidence),
    }
    if claim := judged.lead:
        finding = words.sentence(_finding(claim, evidence)).removesuffix(".")
        topics |= {
            "checks": procedure.checks(result),
            "void": _void(result, judged),
            "result": [f"{finding}{each}." for each in _provisos(claim.conditions)],
            "bound": guarantee.bound(claim, result),
            "assumptions": guarantee.assumptions(claim, result),
            "corrections": corrections(claim, Corrections.of(claim, result)),
            "remarks": _remarks(claim, result),
            "correlations": _correlations(claim, result),
            "tomography": _tomography(claim, result),
            "groups": procedure.groups(result),
        }
    else:
        topics["result"] = [_no_fidelity(result, judged)]
    return _short_enough(topics | {"software": _software(claim, result)})


def _short_enough(topics: dict[str, Wordings]) -> str:
    chosen = {name: wordings[0] for name, wordings in topics.items()}
    for name in _GIVING_WAY:
        for shorter in topics.get(name, ())[1:]:
            if len(sentences(*chosen.values()).split()) > _MOST_WORDS:
                chosen[name] = shorter
    return sentences(*chosen.values())


def _finding(claim: Claim, evidence: ReportEvidence) -> str:
    """Write what was estimated and its interval, as a clause."""
    result = evidence.result
    undone, (subject, basis) = Corrections.of(claim, result), _subject(claim, result)
    asides = []
    if evidence.herald_note:
        asides.append("with each pair's herald undone")
    if undone.kinds:
        asides.append(f"corrected for {undone.errors}")
    if undone.has_memory:
        asides.append(f"{'after' if claim.after_memory else 'before'} the memory's noise")
    aside = f" ({'; '.join(asides)})" if asides else ""
    value, _, interval = wording.bounded(claim.value, claim.low, claim.high).partition("[")
    number = f"was estimated as {value.strip()}, within" if value else "lay within"
    return (
        f"{subject} to the Bell state {words.symbol(result.target)}{aside} {number} [{interval} "
        f"at {_confidence(result)}{basis}"
    )


def _subject(claim: Claim, result: RunEstimate) -> tuple[str, str]:
    """Return what a claim is of, and the clause that says which of the trials it rests on."""
    run = trials_by_circuit(result.histogram)
    pairs = "the input pairs" if any(each.pairs > 1 for each in run) else "the pairs"
    if claim.name == "measured_kept" and (kept := result.measured.kept):
        basis = f", from direct measurement of {counted(kept.trials, 'kept pair')}"
        if len({each.base for each in run if each.keeps_a_pair}) > 1:
            basis += f" of the circuit “{result.measured.circuit}”"
        return "the mean fidelity of the distilled pairs", basis
    if claim.name == "measured_input" and (direct := result.measured.input):
        basis = f", from {counted(direct.trials, 'directly measured pair')} alone"
        return f"the mean fidelity of {pairs}", basis
    if claim.name == "since_change" and (since := result.since_change):
        basis = f", over the last {since.triplets:,} trials, after the source had changed"
        return f"the fidelity of {pairs}", basis
    if claim.name == "average" and (mean := result.average):
        if mean.window == 1:
            basis = f"over the run, from {counted(mean.trials, 'directly measured pair')}"
        else:
            span = (
                "all the trials"
                if mean.trials == result.triplets
                else f"{mean.trials:,} of the trials"
            )
            window = f"{'up to ' if result.parts else ''}{mean.window:,}"
            basis = f"over {span}, taking the source as steady within each window of {window}"
        return f"the mean fidelity of {pairs}", f", {basis}"
    used = sum(run.get(each, 0) for each in circuits_behind(claim, result))
    basis = ""
    if guarantee.is_the_papers(claim, result):
        if used < result.triplets + procedure.counts_beside(result):
            basis = f", from {counted(used, 'double-selection trial')} alone"
    elif 0 < used < result.triplets:
        basis = f", leaving out the {counted(result.triplets - used, 'trial')} in unequal bases"
    return f"the fidelity of {pairs}", basis


def _confidence(result: RunEstimate) -> str:
    return wording.confidence(settings_of(result).delta).replace("delta", "failure probability")


def _provisos(conditions: Sequence[str]) -> list[str]:
    """Spell out ever fewer conditions, the gravest for longest, and count the rest."""
    # Two alarms may have the same words, and then count as one condition.
    codes = list({in_words([code]): code for code in conditions}.values())
    if not codes:
        return [""]
    provisos = [in_words(codes)]
    for size in range(len(codes) - 1, 0, -1):
        rest = counted(len(codes) - size, "more condition")
        provisos.append(f"{in_words(codes[:size])}, and under {rest} {IN_THE_REPORT}")
    counted_only = f"; this holds only under {counted(len(codes), 'condition')} {IN_THE_REPORT}"
    return [*(f"; this holds only if {each}" for each in provisos), counted_only]


def _no_fidelity(result: RunEstimate, judged: Verdict) -> str:
    if result.status == "no_data":
        why = "there are no trials"
    elif cause := judged.why("state") or judged.why("measured_kept"):
        why = cause
    elif settings_of(result).only_kept:
        why = "only the trials that passed were saved, and their kept pairs give none"
    elif result.status == "model_mismatch":
        why = "no physical state fits the outcomes"
    elif result.method == "paper":
        why = "the bound of Casapao et al. fails on these outcomes"
    else:
        why = "the usable trials give no estimate"
    data = "these simulated data" if result.origin.simulated else "these data"
    return f"No fidelity can be quoted from {data}, because {why}."


def _void(result: RunEstimate, judged: Verdict) -> Wordings:
    """Name only what these circuits could have given."""
    run = trials_by_circuit(result.histogram)
    could_give = {
        "state": ("the estimate of one state for all the trials", True),
        "distilled": (
            "the prediction of the kept pair",
            judged.holds("state") and any(each.is_predictable for each in run),
        ),
        "measured_input": ("the direct estimate", any(each.is_direct for each in run)),
        "measured_kept": ("the measured kept pair", any("kept" in each.bits for each in run)),
        "tomography": ("the tomography", True),
    }
    by_cause = defaultdict(list)
    for part, (name, applies) in could_give.items():
        if applies and (why := judged.why(part)):
            by_cause[why].append(name)
    said = [
        words.sentence(
            f"{wording.listed(names)} {'is' if len(names) == 1 else 'are'} void, because {why}"
        )
        for why, names in by_cause.items()
    ]
    if not said:
        return [""]
    return [sentences(*said), f"Other estimates are void, for reasons {IN_THE_REPORT}."]


def _remarks(claim: Claim, result: RunEstimate) -> Wordings:
    remarks = wording.remarks_on(claim, result)
    shorter = [
        sentences(*remarks[:size], f"Further caveats are {IN_THE_REPORT}.")
        for size in reversed(range(len(remarks)))
    ]
    return [sentences(*remarks), *shorter]


def _correlations(claim: Claim, result: RunEstimate) -> Wordings:
    """Where the circuits do not fix the fidelity, what they do fix is the finding."""
    if claim.value is not None:
        return [""]
    partial = "These circuits bound the fidelity without fixing it."
    fixed = [
        f"{wording.correlation_words(name).lstrip('-')} = {wording.bounded(**vars(each))}"
        for name, each in {**result.correlations, **result.products}.items()
        if each.value is not None and claim.name == "state"
    ]
    if not fixed:
        return [partial]
    same = "Under the same guarantee, and with each correlation signed to be 1 for the target"
    return [f"{partial} {same}, they give {wording.listed(fixed)}.", partial]


def _tomography(claim: Claim, result: RunEstimate) -> Wordings:
    """A void tomography has neither number. One that holds may have conditions of its own."""
    if not (found := result.tomography):
        return [""]
    gave = []
    if phase := found.phase:
        angle = wording.briefly(phase.value, phase.low, phase.high)
        gave.append(f"a phase of {angle} rad on the first qubit's |1⟩")
    if aligned := found.aligned_fidelity:
        fidelity = wording.bounded(**vars(aligned))
        gave.append(f"a predicted fidelity of {fidelity} after the best local rotation")
    if not gave:
        return [""]
    proviso = _provisos(found.conditions)[0]
    if found.conditions and set(found.conditions) == set(claim.conditions):
        proviso = "; the same conditions apply"
    when = " after the memory's noise" if Corrections.of(claim, result).has_memory else ""
    return [
        f"Maximum-likelihood tomography of the single pairs{when}, assuming a steady source and "
        f"ideal bases, gave {wording.listed(gave)}, at a separate {_confidence(result)}{proviso}.",
        "The report also gives a tomography.",
    ]


def _software(claim: Claim | None, result: RunEstimate) -> Wordings:
    used = f"The analysis used distimator {importlib.metadata.version('distimator')}"
    if result.method == "paper" and (claim is None or guarantee.is_the_papers(claim, result)):
        credit = "which implements the estimator of"
    else:
        credit = "which adds its own bounds to the work of"
    return [f"{used}, {credit} {who}, {_PAPER}." for who in (_AUTHORS, "Casapao et al.")]
