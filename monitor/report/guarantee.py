"""What kind of bound a claim has and what it assumes, in words for a paper.

docs/reference/statistics.md states each of these, and docs/proofs.md proves it.
"""

from distimator.estimator import About, Claim, about, settings_of, wording
from distimator.storage import RunEstimate

from .corrections import circuits_behind, is_measured
from .procedure import uses_declared_chances
from .prose import Wordings, sentences


def is_the_papers(claim: Claim | None, result: RunEstimate) -> bool:
    """Method paper bounds only the state. Every other fidelity has a bound of ours."""
    return claim is not None and claim.name == "state" and result.method == "paper"


def bound(claim: Claim, result: RunEstimate) -> Wordings:
    if is_the_papers(claim, result):
        kind = "the Hoeffding bound of Casapao et al."
        if result.q_uncorrected:  # The paper has no noise.
            kind += ", extended to this correction"
    elif claim.name == "average":
        kind = "a finite-sample bound on the mean"
    else:
        kind = "a finite-sample bound from test martingales"
    return [f"The interval is {kind}, valid {_validity(claim, result)}."]


def assumptions(claim: Claim, result: RunEstimate) -> Wordings:
    fair = "and that losses, cuts and the choice of circuits do not depend on the outcomes"
    mean = result.average if claim.name == "average" else None
    if is_measured(claim) or (mean and mean.window == 1):
        chances = " as declared" if uses_declared_chances(result) else ""
        source = f"bases drawn at random{chances}, or else a steady source of independent pairs"
        return [f"It assumes {source}, {fair}."]
    if mean:
        signs = "Every correlation is assumed to keep the target's sign."
        return [
            sentences(
                f"It assumes independent pairs, {fair}.",
                signs if mean.assumes_signs else "",
                "A step inside a window is covered only by an unproven allowance.",
            )
        ]
    steady = (claim.name == "since_change" and result.since_change) or result
    since = "" if steady is result else " since the change"
    needs = f"It assumes independent pairs in one unchanging state{since}, {fair}."
    weights = "Only the state's Bell-diagonal part, which has the same fidelity, is estimated."
    signs = _signs(steady.assumed_positive)
    if not circuits_behind(claim, result):
        return [needs]
    return [sentences(needs, signs, weights), sentences(needs, signs)]


def _validity(claim: Claim, result: RunEstimate) -> str:
    at_any_stop = "whenever the run is stopped"
    if claim.name == "average" and any(run.method != "anytime" for run in result.parts):
        # A pool's mean may rest on its runs' own bounds, and is then no better than they are.
        return "for each run's own stopping rule, or a fixed size where none was recorded"
    if result.method == "anytime" or claim.name in ("average", "since_change"):
        return at_any_stop
    stopped_freely = settings_of(result).only_kept or about(result.warnings, About.STOPPING)
    if is_measured(claim) and stopped_freely:
        return at_any_stop
    return "only if the size or duration was fixed in advance"


def _signs(assumed: tuple[str, ...]) -> str:
    if not assumed:
        return ""
    names = wording.listed([each.upper() for each in assumed])
    if len(assumed) == 1:
        return f"The {names} correlation is assumed to have the target's sign."
    return f"The {names} correlations are assumed to have the target's signs."
