"""The mean fidelity: from the windows or from the direct trials, and each checked by the other."""

from collections.abc import Sequence
from dataclasses import replace

from ..bounds import shares
from ..bounds.blocks import Sample
from ..bounds.intervals import MeasuredState
from ..bounds.measured.pairs import Terms, measure_input
from ..data.alarm import Alarm
from ..model.noise_values import SAFE_TAIL
from ..model.states import CORRELATIONS
from ..results import alarms
from ..results.alarms import DIRECT_MEAN, WINDOW_MEAN, Standing
from ..results.estimate import Estimate, verdict
from ..results.evidence import Evidence
from ..results.quantities import evidence_of, settings_of
from ..stream.mean.groups import MEASURING
from ..stream.mean.sums import Average, joined
from ..stream.schedule import INPUT
from .causes import direct_mismatch

_MOSTLY_FADED, _LEAST_WINDOWS = 0.7, 10
_USEFUL_WIDTH = 0.2

_SIGN_UNKNOWN = Alarm(
    code="sign_unknown",
    message="A correlation faded to 0 or may be negative, and the windows cannot see its sign. If "
    "it was ever negative, as a free phase makes it, the mean fidelity is too high. Add direct "
    "trials.",
)
_SIGNS_PARTLY_CHECKED = Alarm(
    code="signs_partly_checked",
    message="The direct trials are too few, or too uneven, to settle the signs in every window. "
    "The mean fidelity takes them to be positive throughout.",
)
DIRECT_DIFFERS = Alarm(
    code="direct_differs",
    message="The direct trials give another fidelity than the distillations. They were not spread "
    "evenly through the run, so a change of the source can explain that. So can pairs that are not "
    "independent, as with an unlocked phase.",
)


def share_of_each_run(evidence: Evidence, delta: float) -> float:
    """Return the δ of a pool's run without windows. The data may choose which runs those are."""
    for_all_runs = delta * shares.MEAN_FROM_WINDOWS * (1 - shares.POOLED_WINDOWS)
    return for_all_runs / max(evidence.runs_pooled, 1)


def mean_fidelity(
    result: Estimate,
    samples: Sequence[Sample],
    terms: Terms,
    raised: Sequence[Alarm],
    runs: Sequence[Estimate],
) -> tuple[Average | None, list[Alarm]]:
    """Return the mean that holds on the fewest conditions, and the alarms that arose on the way.

    Both means have their own share of δ, so the choice between them may look at the data.

    Args:
        runs: The results of a pool's runs without windows, each at :func:`share_of_each_run`.
    """
    evidence, delta = evidence_of(result), terms.delta
    if not evidence.ordered:
        return None, []
    standing = Standing(raised)
    has_windows = standing.holds(WINDOW_MEAN) and _stream_was_cautious_enough(result)
    windows = _from_windows(evidence, delta, runs) if has_windows else None
    terms = replace(terms, delta=delta * shares.MEAN_FROM_DIRECT_TRIALS, fixed_size=False)
    measured = measure_input(samples, terms, before_memory=True)
    direct = measured.state if measured else None

    found = []
    agree = not (windows and direct) or _overlap(windows, direct, evidence)
    if windows and windows.assumes_signs and not agree:
        # Direct trials that cannot speak for the run cannot overrule the windows either.
        found.append(direct_mismatch() if standing.holds(DIRECT_MEAN) else DIRECT_DIFFERS)
    doubts = _doubts_of_sign(result) if windows and windows.assumes_signs else []
    standing = Standing([*raised, *found, *doubts])

    stand_in = _as_average(direct) if standing.holds(DIRECT_MEAN) else None
    if windows is None or not standing.holds(WINDOW_MEAN):
        return stand_in, found
    if stand_in and agree and _serves_better(stand_in, windows, standing):
        return stand_in, found
    return windows, [*found, *doubts]


def _stream_was_cautious_enough(result: Estimate) -> bool:
    """The windows took a counted readout at SAFE_TAIL, which only a tiny δ cannot afford."""
    evidence = evidence_of(result)
    allotment = evidence.allotment(settings_of(result))
    counted = [noise for noise in evidence.calibrations if noise.counted_readouts]
    return all(allotment.tail(noise) >= SAFE_TAIL for noise in counted)


def _from_windows(evidence: Evidence, delta: float, runs: Sequence[Estimate]) -> Average | None:
    """Join the windows' mean to the fidelity of each run that has none, weighted by trials."""
    means, blind = [], 0
    if evidence.mean is not None:
        share = shares.MEAN_FROM_WINDOWS * (shares.POOLED_WINDOWS if evidence.runs_pooled else 1)
        if (mean := evidence.mean.average(delta * share, evidence.free_stops)) is None:
            return None
        means.append(mean)
    for run in runs:
        if mean := _as_one_window(run):
            means.append(mean)
        else:
            blind += run.triplets
    return joined(means, blind) if means else None


def _as_one_window(run: Estimate) -> Average | None:
    """Return a run's fidelity, unless it has a condition that the pool's mean would not carry."""
    for claim in verdict(run).claims:
        carried = all(WINDOW_MEAN in alarms.rule_of(code).doubts for code in claim.conditions)
        if claim.name in ("state", "average") and claim.value is not None and carried:
            return Average(
                fidelity=claim.value,
                low=claim.low,
                high=claim.high,
                window=max(run.triplets, 2),  # a window of 1 is the mark of direct trials
                trials=run.triplets,
                circuits=tuple(run.circuits),
            )
    return None


def _overlap(windows: Average, direct: MeasuredState, evidence: Evidence) -> bool:
    """The test of contradiction for a source that may change: do the two means meet?

    Direct trials that are spread evenly also speak for an unfinished window, whose fidelity may be
    anything. Others speak for no more than the windows do.
    """
    unfinished = 0 if INPUT in evidence.uneven else evidence.total().trials - windows.trials
    whole = joined([windows], blind=unfinished)
    return direct.q_low[0] <= whole.high and whole.low <= direct.q_high[0]


def _doubts_of_sign(result: Estimate) -> list[Alarm]:
    """Say if a correlation may have been negative in some window, though none is shown to be."""
    evidence = evidence_of(result)
    seen = [each for each in result.correlations.values() if each.value]
    if any(each.value and each.value < 0 for each in seen):
        return [_SIGN_UNKNOWN]
    sums = evidence.mean
    mostly_faded = sums and sums.faded >= _MOSTLY_FADED * max(sums.estimated, _LEAST_WINDOWS)
    if mostly_faded or evidence.faded_while_changing:
        return [_SIGN_UNKNOWN]
    # The result no longer lists these signs as assumed, although some windows assume them.
    in_some_windows = INPUT in evidence.uneven and len(result.assumed_positive) < len(CORRELATIONS)
    if in_some_windows or any(each.low < -1e-9 for each in seen):
        return [_SIGNS_PARTLY_CHECKED]
    return []


def _serves_better(direct: Average, windows: Average, standing: Standing) -> bool:
    own, theirs = set(standing.conditions(DIRECT_MEAN)), set(standing.conditions(WINDOW_MEAN))
    if own < theirs:
        return direct.high - direct.low <= max(_USEFUL_WIDTH, windows.high - windows.low)
    # Windows whose circuits have no proof of their own count as unknown, and widen their mean.
    is_narrower = direct.high - direct.low < windows.high - windows.low
    return own == theirs and (2 * direct.trials > windows.trials or is_narrower)


def _as_average(direct: MeasuredState | None) -> Average | None:
    if direct is None or direct.q is None:
        return None
    return Average(
        fidelity=direct.q[0],
        low=direct.q_low[0],
        high=direct.q_high[0],
        window=1,
        trials=direct.trials,
        circuits=tuple(circuit.name for circuit in MEASURING),
    )
