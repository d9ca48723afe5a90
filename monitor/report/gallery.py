"""A report's figures, each with its caption or the reason why it is left out."""

import base64
from dataclasses import dataclass

from distimator.estimator import Estimate, Tomography, in_words, is_all_direct, settings_of, verdict

from .. import figures, words
from ..text.groups import cutoffs_table, groups_table
from .evidence import ReportEvidence
from .history import History

TITLES = {
    "density-matrix": "Density matrix",
    "weights": "Bell weights",
    "distillation": "Input and output",
    "convergence": "Convergence",
    "fidelity-time": "Fidelity against time",
    "groups": "Fidelity by group",
    "cutoffs": "Fidelity against the cut-off",
}
_ALWAYS = ("weights", "distillation", "convergence", "fidelity-time")
_NO_STATE = "these data give no state to draw"
_TOO_FEW = "it needs all nine settings of tomography"


@dataclass(frozen=True, kw_only=True)
class Exhibit:
    """Without a ``chart``, the ``caption`` says why there is none."""

    stem: str
    title: str
    chart: figures.Chart | None
    caption: str

    @property
    def address(self) -> str:
        """As an image, each drawing keeps its ids and styles apart from the others'."""
        svg = self.chart.svg if self.chart else b""
        return "data:image/svg+xml;base64," + base64.b64encode(svg).decode()


def exhibits(evidence: ReportEvidence) -> list[Exhibit]:
    result, history = evidence.result, evidence.history
    drawn = [
        (figures.weights_chart(result, note=evidence.herald_note), _weights(result), _NO_STATE),
        (
            figures.distillation_chart(result, note=evidence.herald_note),
            _distillation(result),
            "these data neither predict nor measure a kept pair",
        ),
    ]
    if history is None:
        why = "counts have no time axis" if result.triplets else "there are no trials"
        drawn += [(None, "", why)] * 2
    else:
        windows = figures.windows_chart(history.windows, result, timed=history.timed)
        convergence = figures.convergence_chart(history.convergence, result)
        drawn += [
            (convergence, _which_pairs(result) + _band(history, result), _NO_STATE),
            (windows, _which_pairs(result) + _windows(history), _NO_STATE),
        ]
    by_stem = dict(zip(_ALWAYS, drawn, strict=True))
    if found := result.tomography:
        matrix = figures.density_matrix_chart(result), _density_matrix(found, result), _TOO_FEW
        by_stem = {"density-matrix": matrix, **by_stem}
    if table := groups_table(result):
        by_stem["groups"] = figures.groups_chart(result), table.note, _NO_STATE
    if table := cutoffs_table(result):
        by_stem["cutoffs"] = figures.cutoffs_chart(result), table.note, _NO_STATE
    return [
        Exhibit(stem=stem, title=TITLES[stem], chart=chart, caption=caption if chart else missing)
        for stem, (chart, caption, missing) in by_stem.items()
    ]


def _which_pairs(result: Estimate) -> str:
    """Where the page leads with the kept pair, a bare "fidelity" would be taken for that pair's."""
    lead = verdict(result).lead
    return "This is of the input pairs. " if lead and lead.name == "measured_kept" else ""


def _density_matrix(found: Tomography, result: Estimate) -> str:
    caption = (
        "The real and imaginary parts of the most likely physical state, with the readout "
        "corrected as the noise settings say, and each herald undone. Alice's qubit is the first. "
        f"The dashed outline is the target, {words.symbol(result.target)}, and dark bars are "
        "negative."
    )
    if why := verdict(result).why("tomography"):
        return f"It is void, because {why}. Do not quote it. {caption}"
    if found.conditions:
        return f"{caption} It holds only if {in_words(found.conditions)}."
    return caption


def _weights(result: Estimate) -> str:
    judged, confidence = verdict(result), words.confidence(settings_of(result).delta)
    caption = f"The estimate's bars hold together, with {confidence} (method {result.method})."
    if why := judged.why("state"):
        caption = f"The estimate is void and has no bars, because {why}."
    if result.q_low is None:
        caption = "All circuits together give no estimate."
    if judged.claim("measured_input") and not is_all_direct(result, judged):
        caption += f" The measured bars come from the direct trials alone, with {confidence}."
    if result.q_uncorrected:
        caption += " Raw values have no noise correction."
    return caption + _proviso(result, "state", "measured_input")


def _distillation(result: Estimate) -> str:
    judged, confidence = verdict(result), words.confidence(settings_of(result).delta)
    parts = []
    if why := judged.why("distilled"):
        parts.append(f"The predicted output is void and has no bars, because {why}.")
    elif result.distilled:
        parts.append(
            f"The output of one round of {result.distilled.circuit} is predicted from the input. "
            f"Their bars hold together, with {confidence} (method {result.method})."
        )
    if judged.claim("measured_kept"):
        parts.append(f"The measured output comes from the kept pairs alone, with {confidence}.")
    return " ".join(parts) + _proviso(result, "distilled", "measured_kept")


def _proviso(result: Estimate, *names: str) -> str:
    claims = filter(None, map(verdict(result).claim, names))
    conditions = [code for claim in claims for code in claim.conditions]
    return f" The bars hold only if {in_words(conditions)}." if conditions else ""


def _band(history: History, result: Estimate) -> str:
    judged, confidence = verdict(result), words.confidence(history.convergence[0].delta)
    if not figures.steady_trials(result):
        return f"The curve is void and has no band, because {judged.why('state')}."
    if why := judged.why("state"):
        return (
            f"The band stops at the first change, because {why}. It holds with {confidence} "
            "(method anytime) only if the source was steady until then. The rest is void."
        )
    wider = " It is wider than an exact interval." if result.method == "exact" else ""
    return (
        f"For a steady source the band holds at all sizes at once, with {confidence} "
        f"(method anytime).{wider}{_proviso(result, 'state')}"
    )


def _windows(history: History) -> str:
    stretch, first = history.windows[0]
    intervals = (
        f"The intervals are pointwise: each has {words.confidence(first.delta)} on its own "
        f"(method {first.method}), if the source is steady within it."
    )
    verdicts = [verdict(estimate) for _, estimate in history.windows]
    states = filter(None, (each.claim("state") for each in verdicts))
    if conditions := [code for claim in states for code in claim.conditions]:
        intervals += f" Some hold only if {in_words(conditions)}."
    if void := [each.why("state") for each in verdicts if not each.holds("state")]:
        why = " or ".join(dict.fromkeys(void))
        if len(void) == len(verdicts):
            intervals = f"They are void and have no bars, because {why}."
        else:
            intervals += f" Void, and marked with a cross: {len(void)} of them, because {why}."
    clock = (
        "Time is on Alice's clock, from the file's first trial."
        if history.timed
        else "The trials have no times that run forwards, so they are shown by number."
    )
    return f"{len(history.windows)} windows of about {stretch.trials:,} trials. {intervals} {clock}"
