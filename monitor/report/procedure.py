"""What was run and which of it was used, in sentences for a paper's methods."""

from collections import defaultdict
from collections.abc import Iterator, Mapping, Sequence

from distimator.estimator import (
    BUILT_IN,
    About,
    Circuit,
    about,
    settings_of,
    trials_by_circuit,
    voids,
    wording,
)
from distimator.storage import RunEstimate, Selection, column_in

from .. import words
from .evidence import ReportEvidence
from .logbook import LOST_TO_DAMAGE, NO_STOP_RULE
from .prose import IN_THE_REPORT, Wordings, counted, quoted, sentences, summaries

# A few hundred trials pass the tests for a change almost whatever the source does.
_ENOUGH_TO_TEST = 1000


def runs_of(result: RunEstimate) -> Sequence[RunEstimate]:
    return result.parts or (result,)


def counts_beside(result: RunEstimate) -> int:
    """Return the direct counts that were given with other data, and are none of their trials."""
    return sum(map(sum, result.direct_counts.values())) if result.direct else 0


def is_cut(result: RunEstimate) -> bool:
    return any(words.cuts(run.origin.selection) for run in runs_of(result))


def size(result: RunEstimate) -> str:
    """Write as in "2,000 simulated trials on 6,000 pairs"."""
    kinds = {
        "selected": is_cut(result),
        "successful": settings_of(result).only_kept,
        "simulated": result.origin.simulated,
    }
    noun = " ".join([*(kind for kind, applies in kinds.items() if applies), "trial"])
    return f"{counted(result.triplets, noun)} on {counted(result.pairs, 'pair')}"


def trials(result: RunEstimate) -> Wordings:
    pooled = f", pooled from {counted(len(result.parts), 'run')}" if result.parts else ""
    if beside := counts_beside(result):
        pooled += f", and {counted(beside, 'separate direct measurement')}"
    return [f"We analyzed {size(result)}{pooled}."]


def circuits(result: RunEstimate) -> Wordings:
    if not (run := trials_by_circuit(result.histogram)):
        return [""]
    chances, declaration = _declared(result) if len(run) > 1 else ({}, "")
    families: dict[tuple[str, ...], dict[Circuit, int]] = defaultdict(dict)
    for circuit, number in run.items():
        families[_family(circuit)][circuit] = number
    names, described = [], []
    for family in sorted(families.values(), key=lambda each: -sum(each.values())):
        details = []
        if len(families) > 1:
            details.append(counted(sum(family.values()), "trial"))
            if chances:
                details.append(f"probability {sum(chances[each.name] for each in family):.3g}")
        if measured := sum(n for each, n in family.items() if each.kept_basis is not None):
            details.append(f"output pair, if kept, read out in {measured:,}")
        names.append(_name(sorted(family)))
        described.append(f"{names[-1]} ({'; '.join(details)})" if details else names[-1])
    fullest, shorter = summaries(described, "circuit type")[0], summaries(names, "circuit type")
    return [
        *(sentences(f"The trials used {each}.", declaration) for each in (fullest, shorter[0])),
        *(f"The trials used {each}." for each in shorter),
    ]


def stopping(evidence: ReportEvidence) -> Wordings:
    result, logbook = evidence.result, evidence.logbook
    fixed = [run.origin.fixed_size for run in runs_of(result)]
    if not result.triplets:
        return [""]
    if False in fixed:
        short = "The number of trials was not fixed in advance."
    elif None in fixed:
        short = "No stopping rule was recorded."
        return ["Not every run has a recorded stopping rule." if any(fixed) else short]
    elif is_cut(result):
        short = "The run's plan, or the cut, set the size."
    else:
        short = "The size or duration was fixed in advance."
    if not (logbook and logbook.stop_rules) or logbook.stop_rules[-1] == NO_STOP_RULE:
        return [short]
    sessions = len(logbook.stop_rules)
    subject = "The run" if sessions == 1 else f"The last of {sessions:,} recording sessions"
    free = "; its final size was not fixed in advance" if False in fixed else ""
    return [f"{subject} was set to {logbook.stop_rules[-1]}{free}.", short]


def cuts(evidence: ReportEvidence) -> Wordings:
    result, stored = evidence.result, evidence.stored
    selections = list(dict.fromkeys(run.origin.selection for run in runs_of(result)))
    excluded, origin = "", result.origin
    if origin.excluded:
        excluded = f"We left out {counted(origin.excluded, 'trial')} as paused or excluded."
    if len(selections) > 1:
        return [sentences("The runs were cut in different ways.", excluded)]
    if not (made := list(_cuts(selections[0]))):
        return [excluded or ("The analysis made no cuts." if result.triplets else "")]
    among = "" if stored is None else f" from {stored:,} stored trials"
    lists = summaries(made, "cut")
    return [sentences(f"The data were selected{among} by {each}.", excluded) for each in lists]


def losses(evidence: ReportEvidence) -> Wordings:
    """Losses belong to a whole run, so one that was pooled in several cuts counts once."""
    runs = runs_of(evidence.result)
    origins = {run.origin.run_id or run.origin.files: run.origin for run in runs}.values()
    nodes = [node for each in origins for node in each.losses.values()]
    unmatched, lost = sum(each.unmatched for each in nodes), sum(each.lost for each in nodes)
    said = []
    if unmatched or lost:
        said.append(
            f"In all, {unmatched:,} of the nodes' records were unmatched, and {lost:,} lost."
        )
    if evidence.logbook and LOST_TO_DAMAGE in dict(evidence.logbook.rows_dropped):
        said.append("Some were dropped from a damaged file.")
    if any(each.simulated is None for each in origins):
        said.append("Losses before the data were saved are unknown.")
    elif not said and evidence.result.triplets:
        said.append("No record was unmatched or lost.")
    if share := max(run.origin.accidental_share or 0 for run in runs):
        about_or_below = "about" if len(runs) == 1 else "up to about"
        said.append(f"Accidental coincidences, {about_or_below} {100 * share:.2g}%, were left in.")
    short = f"Any losses are {IN_THE_REPORT}."
    if unmatched or lost:
        short = f"Losses include {counted(unmatched + lost, 'unmatched or lost record')}."
    return [sentences(*said), short] if len(said) > 1 else [sentences(*said)]


def groups(result: RunEstimate) -> Wordings:
    if not result.by:
        return [""]
    column = quoted(column_in(result.by)) or "one column"
    return [f"The report also gives {counted(len(result.groups), 'group')} by {column}.", ""]


def checks(result: RunEstimate) -> Wordings:
    """Release 0.2.0 tested a recorded run for drift without marking its tally."""
    runs = runs_of(result)
    if any(not (run.tally.order_checked or run.origin.run_id) for run in runs):
        return ["Counts without time order cannot show drift within a run."]
    if changes := sum(run.tally.changes for run in runs):
        return [f"A test for drift found {counted(changes, 'change')} of the source.", ""]
    is_quiet = not about(result.warnings, About.CHANGE, About.DETECTOR)
    if is_quiet and all(run.triplets >= _ENOUGH_TO_TEST for run in runs):
        return ["Tests of these trials for source drift and stuck detectors raised no alarm.", ""]
    return [""]


def uses_declared_chances(result: RunEstimate) -> bool:
    refuted = any("declaration" in voids(each.code) for each in result.warnings)
    return bool(settings_of(result).circuits) and not refuted


def _declared(result: RunEstimate) -> tuple[Mapping[str, float], str]:
    """Return the chances that the bounds use, and what to say of them."""
    if not (chances := settings_of(result).circuits):
        return {}, ""
    if not uses_declared_chances(result):
        return {}, "The circuits did not fit their declared probabilities, which were not used."
    return chances, "The circuits were declared to be drawn at random."


def _family(circuit: Circuit) -> tuple[str, ...]:
    """Circuits that differ only in their bases are described together."""
    if circuit.base not in BUILT_IN:
        return "own", circuit.base.name
    return (circuit.base.name.partition("-")[0],)


def _name(family: Sequence[Circuit]) -> str:
    first = family[0].base
    if first not in BUILT_IN:
        return f"the custom circuit {quoted(first.name)} on {counted(first.pairs, 'pair')}"
    if first.has_raw_rule:
        return "two-pair extreme-photon-loss (EPL) distillation"
    # Our names end in the bases, as double-zx and direct-xy do.
    bases = list(dict.fromkeys(each.base.name.partition("-")[2].upper() for each in family))
    if first.pairs == 1:
        if len(bases) > 3:
            return f"direct measurements of single pairs in {len(bases)} Pauli settings"
        settings = [each if len(each) == 2 else 2 * each for each in bases]
        return f"direct measurements of single pairs in {wording.listed(settings)}"
    if first.pairs == 2:
        parities = wording.listed([2 * each for each in bases], "or")
        return f"two-pair recurrence distillation with a {parities} parity check"
    if len(bases) > 1:
        return f"three-pair double-selection distillation in {len(bases)} choices of bases"
    parities = wording.listed([2 * each for each in bases[0]])
    return f"three-pair double-selection distillation with {parities} parity checks"


def _cuts(selection: Selection) -> Iterator[str]:
    ranges = (selection.ids, "trial ids", ""), (selection.seconds, "times", " s")
    for span, name, unit in ranges:
        start, stop = span or (None, None)
        ends = [] if start is None else [f"from {start:,}{unit}"]
        ends += [] if stop is None else [f"below {stop:,}{unit}"]
        if ends:
            yield f"{name} {' to '.join(ends)}"
    if selection.segments:
        names = [quoted(each) for each in dict.fromkeys(selection.segments)]
        if all(names) and len(names) <= 3:
            yield f"the segment {wording.listed(names, 'or')}"
        else:
            yield counted(len(names), "named segment")
    yield from map(quoted, selection.where)
